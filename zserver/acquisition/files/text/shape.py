"""The shape of a table of samples: its delimiter, its header, and where the data begin."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from zserver.acquisition.files.text.cells import is_clock, is_missing, is_number, read_numbers
from zserver.acquisition.labels import parse_label
from zserver.errors import ZServerError
from zserver.textfiles import DELIMITERS, split_cells

#: BioTrace gives each channel's rate in a row of its own.
_RATE = re.compile(r"(\d+ ?SPS)?", re.I)
_UNIT = re.compile(r"[(\[]?([uµμmn]?v|(micro|milli)?volts?|m?s|secs?|(milli)?seconds?|-|)[)\]]?", re.I)
_REMARK = re.compile(r'"?(%|//|#(?![A-Z/0]+[!?]|N/A)|```|<.*>|(?i:total|sum|mean|average)\b)')
_TWO_NUMBERS = re.compile(r'\d"?\s*[\t;,| ]\s*"?[-+\d]')


class Shape(NamedTuple):
    delimiter: str
    #: One a column; blank without a header.
    names: list[str]
    #: How many columns at the end hold markers that the header does not name.
    n_unnamed: int
    #: The columns in which the first rows have a number.
    numeric: set[int]
    #: The cells of the first rows of samples.
    first_rows: list[list[str]]
    #: The text above the header.
    preamble: str
    first_data_line: int


def find_shape(name: str, lines: Sequence[str]) -> Shape:
    """From the first lines of a file."""
    filled = {index: line for index, line in enumerate(lines) if re.search(r"\w", line)}
    body = {index: line for index, line in filled.items() if not is_remark(line)}
    delimiter = _find_delimiter(list(body.values()))
    split = {index: split_cells(line, delimiter) for index, line in body.items()}
    rows = {index: cells for index, cells in split.items() if _is_data(cells)}
    if not rows:
        raise ZServerError(
            f"{name} holds no rows of numbers. Export the raw EEG as EDF, or as CSV with a column a channel."
        )
    first = _first_data_line(rows)
    above = [line for index, line in filled.items() if index < first]
    width = Counter(map(_width, rows.values())).most_common(1)[0][0]
    names, taken = _read_header(above, delimiter, width, list(rows.values()))
    if not names and _numbers_the_columns(rows[first]):
        first += 1
    data = [cells for index, cells in rows.items() if index >= first]
    numeric = {column for cells in data for column, cell in enumerate(cells) if is_number(cell)}
    names = names or [""] * max(map(_width, data), default=width)
    n_unnamed = max(0, width - _width(names)) if any(names) else 0
    names += [""] * (width - len(names))
    return Shape(delimiter, names, n_unnamed, numeric, data, "".join(above[: len(above) - taken]), first)


def is_remark(line: str) -> bool:
    """Whether the line is a comment, BioTrace's closing line, or totals that were added in a spreadsheet."""
    return bool(_REMARK.match(line))


def _find_delimiter(lines: Sequence[str]) -> str:
    words = [line.strip() for line in lines if not is_number(line)]
    if len(words) == 1 and re.fullmatch(r"\w+", words[0]) and parse_label(words[0]).is_electrode:
        return ";"  # One named channel, so its commas are decimal marks.
    tail = lines[-max(1, min(50, len(lines) // 2)) :]
    return max((*DELIMITERS, " "), key=lambda mark: sum(_fit(split_cells(line, mark)) for line in tail))


def _fit(cells: Sequence[str]) -> float:
    """How well a line was split. A wrong delimiter leaves cells that hold parts of two numbers."""
    good = sum(map(is_number, cells))
    bad = sum(1 for cell in cells if _TWO_NUMBERS.search(cell) and not is_number(cell) and not is_clock(cell))
    return (good - bad) / max(1, good + bad) + (len(cells) > 1 and good > 0)


def _is_data(cells: Sequence[str]) -> bool:
    numbers = sum(map(is_number, cells))
    return numbers >= max(1, len(cells) - numbers - sum(is_missing(cell) or is_clock(cell) for cell in cells))


def _width(cells: Sequence[str]) -> int:
    """The cells up to the last that is filled: spreadsheets pad every row to the same width."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _first_data_line(rows: dict[int, list[str]]) -> int:
    """The first line with most of the usual count of numbers, which a title such as `Rate,256` lacks."""
    counts = {index: sum(map(is_number, cells)) for index, cells in rows.items()}
    usual = Counter(counts.values()).most_common(1)[0][0]
    return next(index for index, count in counts.items() if 2 * count > usual)


def _numbers_the_columns(cells: Sequence[str]) -> bool:
    """Whether the row is 0, 1, 2…, as pandas heads a table that has no names."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 2 and filled in ([str(n + first) for n in range(len(filled))] for first in (0, 1))


def _lacks_only_markers(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether this is a header, and the cells beyond it seldom change.

    Numbers that are split at their decimal commas would put signal there.
    """
    if not any(parse_label(name).is_electrode for name in names):
        return False
    beyond = [cells[_width(names) :] for cells in rows]
    first = read_numbers([cells[0] for cells in rows], "")
    # A time under a site's name, or R's row numbers, show that it is the first name that is missing.
    is_shifted = all(first[1:] > first[:-1]) and (parse_label(names[0]).is_electrode or first[0] == 1)
    return not is_shifted and sum(a != b for a, b in pairwise(beyond)) < len(rows) / 4


def _read_header(
    above: Sequence[str], delimiter: str, width: int, rows: list[list[str]]
) -> tuple[list[str], int]:
    """The names, with a row of units joined to them, and how many of the last lines they take."""
    units: list[str] = []
    for taken, line in enumerate(reversed(above[-5:]), start=1):
        line = line.lstrip("%#/ ")
        names = split_cells(re.sub(r"\s+(?=[(\[])", "", line) if delimiter == " " else line, delimiter)
        is_title = any(re.search(r"=|:\s*\d", name) for name in names[:4]) or line.startswith("title:")
        if all(map(_UNIT.fullmatch, names)):
            units = [unit.strip("()[]-") for unit in names]
        elif all(map(_RATE.fullmatch, names)):
            continue
        elif (
            not is_title
            and not _is_data(names)
            and (_width(names) >= width or _lacks_only_markers(names, rows))
        ):
            units += [""] * len(names)
            return [f"{a} ({b})" if b else a for a, b in zip(names, units, strict=False)], taken
        elif sum(parse_label(name).is_electrode for name in names) > max(1, len(names) / 2):
            raise ZServerError(
                f"The header names {_width(names)} columns, but the rows have {width}. Name every column; "
                "numbers with decimal commas need semicolons between them."
            )
    return [], 0
