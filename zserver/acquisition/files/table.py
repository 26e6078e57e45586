"""The shape of a text table of samples: its delimiter, header and decimal mark, and the numbers in it."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from zserver.acquisition.labels import parse_label
from zserver.errors import ZServerError
from zserver.textfiles import DELIMITERS, parse_number, split_cells

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"}
_UNIT = re.compile(r"[(\[]?([uµμmn]?v|(micro|milli)?volts?|m?s|secs?|(milli)?seconds?|-|)[)\]]?", re.I)
_CLOCK = re.compile(r"(?<![\d:+])(?:(\d{1,2}):)?(\d{1,2}):(\d\d)(?:[.,:](\d+))?\s*([ap]\.?m)?", re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


class Shape(NamedTuple):
    delimiter: str
    decimal: str
    #: One a column; empty without a header.
    names: list[str]
    #: The text above the header.
    preamble: str
    first_data_line: int
    #: Whether every comma in a number could as well mark thousands.
    doubtful_commas: bool


def find_shape(name: str, lines: Sequence[str]) -> Shape:
    """From the first lines of a file."""
    filled = [index for index, line in enumerate(lines) if re.search(r"\w", line)]
    rows = [index for index in filled if not is_comment(lines[index])]
    tail = [lines[index] for index in rows[-max(1, min(50, len(rows) // 2)) :]]
    delimiter = max((*DELIMITERS, " "), key=lambda mark: sum(_numbers_in(line, mark) for line in tail))
    cells = {index: split_cells(lines[index], delimiter) for index in rows}
    numeric = [index for index in rows if _is_data(cells[index])]
    if not numeric:
        raise ZServerError(
            f"{name} holds no rows of numbers. Export the raw EEG as EDF, or as CSV with a column a channel."
        )
    width = Counter(len(cells[index]) for index in numeric).most_common(1)[0][0]
    first = _first_data_line(numeric, cells)
    above = [index for index in filled if index < first]
    if delimiter == "," and width == 2 and above and parse_label(lines[above[-1]]).is_electrode:
        if not re.search(r"[,\s]", lines[above[-1]].strip()):
            # One named channel with decimal commas.
            delimiter, width = ";", 1
            cells = {index: split_cells(lines[index], delimiter) for index in rows}
    names, header = _read_header([lines[index] for index in above], delimiter, _width(cells[first]))
    if _numbers_columns(cells[first]) and not names:
        first += 1
    preamble = "".join(lines[index] for index in above[: len(above) - header])
    names += [""] * (width - len(names))
    decimal, doubtful = _decimal_mark([cell for index in numeric if index >= first for cell in cells[index]])
    return Shape(delimiter, decimal, names, preamble, first, doubtful)


def is_comment(line: str) -> bool:
    return line.lstrip('"').startswith(("%", "#", "//")) and not line.startswith("#N/A")


def read_number(cell: str, decimal: str) -> float | None:
    """NaN for a missing value, and None for a cell that is no number."""
    if cell.lower() in _MISSING:
        return math.nan
    thousands = _THOUSANDS.fullmatch(cell)
    try:
        return parse_number(cell.replace(thousands[1], "") if thousands and thousands[1] != decimal else cell)
    except ZServerError:
        return None


def read_clock(cell: str) -> float:
    """The time of day in a cell, in seconds. Ignoring the date avoids guessing the order of day and month."""
    found = _CLOCK.search(cell)
    if not found:
        return math.nan
    hours = int(found[1] or 0)
    if found[5]:
        hours = hours % 12 + 12 * found[5].lower().startswith("p")
    return 3600 * hours + 60 * int(found[2]) + float(f"{found[3]}.{found[4] or 0}")


def _is_number(cell: str) -> bool:
    number = read_number(cell, ".")
    return number is not None and not math.isnan(number)


def _numbers_in(line: str, delimiter: str) -> float:
    """How well a delimiter splits a line. A decimal comma, taken for one, leaves cells that are no numbers."""
    cells = split_cells(line, delimiter)
    good = sum(map(_is_number, cells))
    bad = sum(
        1 for cell in cells if re.search(r"\d\"?\s*[\t;,| ]\s*\"?[-+\d]", cell) and not _is_number(cell)
    )
    return (good - bad) / max(1, good + bad) + (len(cells) > 1 and good > 0)


def _is_data(cells: Sequence[str]) -> bool:
    words = sum(read_number(cell, ".") is None and math.isnan(read_clock(cell)) for cell in cells)
    return sum(map(_is_number, cells)) >= max(1, words)


def _width(cells: Sequence[str]) -> int:
    """The cells up to the last that is filled: spreadsheets pad titles to the table's width."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _first_data_line(numeric: list[int], cells: dict[int, list[str]]) -> int:
    """The first line that is mostly like the data, which a title such as `Rate,256` is not."""
    counts = {index: sum(map(_is_number, cells[index])) for index in numeric}
    usual = Counter(counts.values()).most_common(1)[0][0]
    leads = Counter(read_number(cells[index][0], ".") is None for index in numeric).most_common(1)[0][0]
    alike = (
        index
        for index in numeric
        if 2 * counts[index] >= usual and (leads or read_number(cells[index][0], ".") is not None)
    )
    return next(alike, numeric[0])


def _numbers_columns(cells: Sequence[str]) -> bool:
    """Whether the row is 0, 1, 2…, as pandas heads a table that has no names."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 2 and filled in ([str(n + first) for n in range(len(filled))] for first in (0, 1))


def _read_header(above: Sequence[str], delimiter: str, width: int) -> tuple[list[str], int]:
    """The names, with a row of units joined to them, and how many of the last lines they take."""
    units: list[str] = []
    for taken, line in enumerate(reversed(above[-5:]), start=1):
        line = line.lstrip("%#/ ").strip("\n")
        if delimiter == " ":
            line = re.sub(r"\s+(?=[(\[])", "", line)
        names = split_cells(line, delimiter)
        if all(map(_UNIT.fullmatch, names)):
            units = [unit.strip("()[]-") for unit in names]
        elif _width(names) >= width and not any(re.search(r"=|:\s*\d", name) for name in names[:2]):
            units += [""] * len(names)
            return [f"{a} ({b})" if b else a for a, b in zip(names, units, strict=False)], taken
    return [], 0


def _decimal_mark(cells: Sequence[str]) -> tuple[str, bool]:
    marked = [cell for cell in cells if ("," in cell or "." in cell) and _is_number(cell)]
    certain = Counter(max(",.", key=cell.rfind) for cell in marked if not _THOUSANDS.fullmatch(cell))
    if certain:
        return certain.most_common(1)[0][0], False
    commas = any("," in cell for cell in marked)
    return "," if commas else ".", commas
