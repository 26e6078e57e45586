"""Text files as people and spreadsheets save them: encodings, delimiters and numbers."""

import codecs
import csv
import io
import locale
import logging
import math
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from zserver.code_pages import east_asian_code_page, is_western
from zserver.errors import ZServerError

MAX_TEXT_BYTES = 64 * 2**20
DELIMITERS = ("\t", ";", ",", "|")
#: How far down a header may be, under titles, comments and blank rows.
MAX_TITLE_ROWS = 200

_SNIFFED_BYTES = 2**16
_FALLBACK = "zserver.windows-1252"
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[.,'’ ])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


class Row(dict[str, str]):
    """A table's row by lower-case column name."""

    #: Its line in the file, from 1.
    line = 0
    #: Each name as the header has it, in lower case.
    headings: dict[str, str]


def _log(warning: str) -> None:
    logging.getLogger(__name__).warning("Warning: %s", warning)


def open_text(path: Path | str, warn: Callable[[str], None] = _log) -> TextIO:
    """The file, decoded as Unicode or else in its likeliest code page, with any line ending as a newline."""
    path = Path(path)
    check_is_file(path)
    with path.open("rb") as file:
        encoding, doubt = _unicode_form(file.read(400)), ""
        if encoding is None:
            file.seek(0)
            encoding, doubt = _code_page(_foreign_lines(file))
    if doubt:
        warn(f"{path.name} {doubt} Save it as UTF-8 if its names look wrong.")
    return path.open(encoding=encoding, errors=_FALLBACK)


def decode(text: bytes) -> str:
    """Text from within a binary file."""
    return text.decode(_code_page(text)[0], _FALLBACK)


def is_text(path: Path) -> bool:
    check_is_file(path)
    with path.open("rb") as file:
        head = file.read(4096)
    return not re.search(r"[\0-\x08]", head.decode(_unicode_form(head) or "utf-8", "replace"))


def read_text(path: Path | str, warn: Callable[[str], None] = _log) -> str:
    check_is_file(Path(path))
    if Path(path).stat().st_size > MAX_TEXT_BYTES:
        raise ZServerError(
            f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MB; check that it is the right file."
        )
    doubts: list[str] = []
    with open_text(path, doubts.append) as file:
        # DOS programs end a file with Ctrl-Z, and joined files keep their byte-order marks.
        text = file.read().rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise ZServerError(f"{path} is not a text file. Save it as plain text or CSV.")
    for doubt in doubts:
        warn(doubt)
    return text


def read_table(
    path: Path | str, required_columns: Sequence[str], name_of: Callable[[str], str] = str
) -> list[Row]:
    """The rows under the first line that names every required column.

    Cells are trimmed, missing ones are empty, and blank rows and `#` comments are left out. `name_of` gives
    the column's name for a lower-case heading.
    """
    lines = read_text(path).split("\n")
    try:
        start, delimiter, header = _find_header(path, lines, required_columns, name_of)
        headings = dict(zip(map(name_of, header), header, strict=True))
        reader = csv.reader(
            io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter, skipinitialspace=True
        )
        rows, names = [], [*map(name_of, header)]
        for raw in reader:
            cells, line = [cell.strip() for cell in raw], start + 1 + reader.line_num
            is_comment = "".join(cells[:1]).startswith("#") and not any(cells[len(header) - 1 :])
            if not any(cells) or is_comment or [cell.lower() for cell in cells] == header:
                continue
            if any(cells[len(header) :]):
                raise ZServerError(
                    f"Line {line} of {path} has more cells than the header's "
                    f"{len(header)}. Put quotes around a value that holds {delimiter!r}."
                )
            cells += [""] * len(header)
            rows.append(Row((name, cell) for name, cell in zip(names, cells, strict=False) if name))
            rows[-1].line, rows[-1].headings = line, headings
    except csv.Error as error:
        raise ZServerError(
            f"{path} is not a table ({error}). Check its quotes, or save it as CSV."
        ) from error
    return rows


def split_cells(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line. The delimiter " " stands for any run of white space."""
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    line = " ".join(line.split()) if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def parse_number(text: str) -> float:
    """A finite number with a decimal point or comma. A lone comma or point is always the decimal mark."""
    spelled = " ".join(text.split()).replace("−", "-")
    if not _PLAIN.fullmatch(spelled):
        grouped = _GROUPED.fullmatch(spelled)
        spelled = spelled.replace(grouped["group"], "") if grouped else "nan"
    number = float(spelled.replace(",", "."))
    if not math.isfinite(number):
        raise ZServerError(f"{text[:40]!r} is not a number; write it like 12.5.")
    return number


def spreadsheet_safe(text: str) -> str:
    """A user's text for a CSV cell, with an apostrophe in front where a spreadsheet would run it."""
    return "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else text


def check_is_file(path: Path) -> None:
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        raise ZServerError(f"{path} {cause}. Check the path.")


def _unicode_form(head: bytes) -> str | None:
    """The one that the first bytes show. Unmarked UTF-8 cannot be told by them."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero half of each Latin character.
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if abs(even - odd) > len(head[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _foreign_lines(file: BinaryIO) -> bytes:
    """The first lines that are not plain ASCII, however far down they are."""
    found = b""
    while len(found) < _SNIFFED_BYTES and (
        block := file.read(_SNIFFED_BYTES) + file.readline(_SNIFFED_BYTES)
    ):
        if not block.isascii():
            found += b"".join(line for line in block.splitlines(keepends=True) if not line.isascii())
    return found


def _code_page(text: bytes) -> tuple[str, str]:
    """The codec for unmarked text, and what to tell the user if it is in doubt."""
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(text)
        return "utf-8", ""
    # On Windows, programs that do not write Unicode write the system's own code page.
    if sys.platform == "win32" and locale.getencoding() not in ("cp1252", "cp65001"):
        return locale.getencoding(), ""
    # Bytes that are not UTF-8 fall back on Windows-1252.
    if is_western(text):
        return "utf-8", ""
    if page := east_asian_code_page(text):
        return page.codec, f"is not Unicode, and was read as {page.name}, which fits it best."
    return "utf-8", "is not Unicode, and was read as Western (Windows-1252), which does not fit it well."


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


def _find_header(
    path: Path | str, lines: list[str], required: Sequence[str], name_of: Callable[[str], str]
) -> tuple[int, str, list[str]]:
    """The header's line index, its delimiter and its lower-case headings."""
    wanted = [name.lower() for name in required]
    fewest_missing = wanted
    for index, line in enumerate(lines[:MAX_TITLE_ROWS]):
        for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
            header = [cell.lower() for cell in split_cells(line, delimiter)]
            names = [*map(name_of, header)]
            missing = [name for name in wanted if name not in names]
            if any(header) and not missing:
                for name in filter(None, names):
                    if names.count(name) > 1:
                        raise ZServerError(f"{path} has two columns named {name!r}; remove or rename one.")
                return index, delimiter, header
            fewest_missing = min(fewest_missing, missing, key=len)
    raise ZServerError(
        f"{path} has no column named {', '.join(fewest_missing)}. "
        f"Its header row must name these columns: {', '.join(required)}."
    )
