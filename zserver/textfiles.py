"""Text files as people and spreadsheets save them: encodings, delimiters and numbers."""

import codecs
import csv
import io
import locale
import logging
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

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
#: Western words seldom have four accented letters in a row; Cyrillic, Greek or Chinese ones have no others.
_UNDECODED_WORD = re.compile("[\udc80-\udcff]{4}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[.,'’ ])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


def open_text(path: Path | str) -> TextIO:
    """The file, decoded as UTF-8, UTF-16, UTF-32 or else Windows-1252, with any line ending as a newline."""
    path = Path(path)
    check_is_file(path)
    with path.open("rb") as file:
        encoding = _encoding_of(file.read(_SNIFFED_BYTES))
    return path.open(encoding=encoding, errors=_FALLBACK)


def is_text(path: Path) -> bool:
    with open_text(path) as file:
        return not re.search(r"[\0-\x08]", file.read(4096))


def read_text(path: Path | str) -> str:
    with open_text(path) as file:
        text = file.read(MAX_TEXT_BYTES + 1)
    if len(text) > MAX_TEXT_BYTES:
        raise ZServerError(
            f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MB; check that it is the right file."
        )
    # DOS programs end a file with Ctrl-Z, and joined files keep their byte-order marks.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise ZServerError(f"{path} is not a text file. Save it as plain text or CSV.")
    if file.encoding == "utf-8" and _UNDECODED_WORD.search(
        Path(path).read_bytes().decode(errors="surrogateescape")
    ):
        logging.getLogger(__name__).warning(
            "Warning: %s is neither Unicode nor Western text, so its names may be garbled. Save it as UTF-8.",
            path,
        )
    return text


def read_table(path: Path | str, required_columns: Sequence[str]) -> list[dict[str, str]]:
    """The rows under the first line that names every required column, keyed by lower-case column name.

    Cells are trimmed, missing ones are empty, and blank rows and `#` comments are left out.
    """
    lines = read_text(path).split("\n")
    try:
        start, delimiter, header = _find_header(path, lines, required_columns)
        reader = csv.reader(
            io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter, skipinitialspace=True
        )
        rows = []
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            is_comment = "".join(cells[:1]).startswith("#") and not any(cells[len(header) - 1 :])
            if not any(cells) or is_comment or [cell.lower() for cell in cells] == header:
                continue
            if any(cells[len(header) :]):
                raise ZServerError(
                    f"Line {start + 1 + reader.line_num} of {path} has more cells than the header's "
                    f"{len(header)}. Put quotes around a value that holds {delimiter!r}."
                )
            cells += [""] * len(header)
            rows.append({name: cell for name, cell in zip(header, cells, strict=False) if name})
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


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero half of each Latin character.
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if abs(even - odd) > len(head[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # On Windows, programs that do not write Unicode write the system's own code page.
        return locale.getencoding() if sys.platform == "win32" else "utf-8"
    return "utf-8"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


def _find_header(path: Path | str, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's line index, its delimiter and its lower-case names."""
    wanted = [name.lower() for name in required]
    fewest_missing = wanted
    for index, line in enumerate(lines[:MAX_TITLE_ROWS]):
        for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
            header = [cell.lower() for cell in split_cells(line, delimiter)]
            missing = [name for name in wanted if name not in header]
            if any(header) and not missing:
                for name in filter(None, header):
                    if header.count(name) > 1:
                        raise ZServerError(f"{path} has two columns named {name!r}; remove or rename one.")
                return index, delimiter, header
            fewest_missing = min(fewest_missing, missing, key=len)
    raise ZServerError(
        f"{path} has no column named {', '.join(fewest_missing)}. "
        f"Its header row must name these columns: {', '.join(required)}."
    )
