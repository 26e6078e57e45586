import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from zserver import ZServerError
from zserver.textfiles import parse_number, read_table, read_text, spreadsheet_safe

TABLE = "file,age\nJosé.edf,21.5\nb.edf,30\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "table.csv"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_in_any_encoding(path, encoding, ending):
    path.write_bytes(TABLE.replace("\n", ending).encode(encoding))
    assert read_text(path) == TABLE


@pytest.mark.parametrize(
    "text",
    [
        "file;age\nJosé.edf;21,5\nb.edf;30",
        "FILE\t Age \nJosé.edf\t21.5\nb.edf\t30\n",
        "sep=;\nOur cohort, 2024;\n;\nfile;age;\n\nJosé.edf;21,5;\n;;\nb.edf;30;\n",
        '"file", "age"\n# a remark\n"José.edf", "21,5"\nfile,age\nb.edf,30\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(path, text):
    path.write_text(text, encoding="utf-8")
    rows = read_table(path, ["file", "age"])
    assert [(row["file"], parse_number(row["age"])) for row in rows] == [("José.edf", 21.5), ("b.edf", 30)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"file,years\na,1\n", "no column named age"),
        (b"file,age\na,21,5\n", "Line 2 .* more cells"),
        (b"file,age,Age\na,1,2\n", "two columns named 'age'"),
        (b"PK\x03\x04\x00\x00\x00\x00file,age", "not a text file"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(ZServerError, match=cause):
        read_table(path, ["file", "age"])


@given(st.binary(max_size=60) | st.text('fileage,;"\n\r\t 1.', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_a_clear_error(path, content):
    path.write_bytes(b"file,age\n" + content)
    try:
        assert all(row.keys() == {"file", "age"} for row in read_table(path, ["file", "age"]))
    except ZServerError as error:
        assert path.name in str(error)


@pytest.mark.parametrize(
    "text", ["-1234.5", " −1234,5 ", "-1.234,5", "-1,234.5", "-1\xa0234,5", "-1,2345E+03"]
)
def test_numbers_are_read_in_every_spelling(text):
    assert parse_number(text) == -1234.5


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_0", "1,2,3", "12 5", "21 years"])
def test_what_is_no_finite_number_is_refused(text):
    with pytest.raises(ZServerError, match="not a number"):
        parse_number(text)


def test_a_formula_stays_text_in_a_spreadsheet():
    assert [spreadsheet_safe(text) for text in ("=1+1", " @x", "\t-2", "Ada")] == [
        "'=1+1",
        "' @x",
        "'\t-2",
        "Ada",
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reads its own code page")
@pytest.mark.parametrize(
    ("name", "encoding", "warns"),
    [
        ("Иванова", "cp1251", True),
        ("Γιώργος", "cp1253", True),
        ("Иванова", "utf-8", False),
        ("Jääskeläinen Conceição", "cp1252", False),
    ],
)
def test_a_code_page_that_would_garble_names_is_warned_of(path, caplog, name, encoding, warns):
    path.write_bytes(f"person\n{name}\n".encode(encoding))
    assert (read_table(path, ["person"]) != [{"person": name}]) == warns
    assert ("Save it as UTF-8" in caplog.text) == ("Windows-1252" in caplog.text) == warns


@pytest.mark.parametrize(
    ("name", "encoding", "named"),
    [
        ("山田 太郎", "cp932", "Shift-JIS"),
        ("林", "cp932", "Shift-JIS"),
        ("ソフト表", "cp932", "Shift-JIS"),
        ("김민수", "cp949", "EUC-KR"),
        ("张伟", "gbk", "GBK"),
        ("陳怡君", "cp950", "Big5"),
        ("“Müller–Lüdenscheidt”, 5 µV à 20 °C", "cp1252", ""),
    ],
)
def test_an_east_asian_code_page_is_read_and_named(path, caplog, name, encoding, named):
    path.write_bytes(("person;age\n" + "Ada;30\n" * 10_000 + f"{name};40\n").encode(encoding))
    assert read_table(path, ["person"])[-1] == {"person": name, "age": "40"}
    assert named in caplog.text and bool(named) == bool(caplog.text)
