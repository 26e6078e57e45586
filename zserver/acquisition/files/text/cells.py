"""The numbers and clock times in a table's cells."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from zserver.errors import ZServerError
from zserver.textfiles import parse_number

DAY_S = 86_400
TIME_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"}
_CLOCK = re.compile(r"(?<![\d:+])(?:(\d{1,2}):)?(\d{1,2}):(\d\d)(?:[.,:](\d+))?\s*([ap]\.?m)?", re.I)
#: Such as 1,234, which is a thousand times more in one country than in another.
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return not math.isnan(_number(cell, ""))


def is_marker(cell: str) -> bool:
    """Whether a cell of a marker column holds one. Between markers it is blank or zero."""
    return bool(cell.strip("0.,")) and not is_missing(cell)


def is_clock(cell: str) -> bool:
    return len(cell) < 40 and bool(_CLOCK.search(cell))


def decimal_mark(cells: Sequence[str]) -> str:
    """The decimal mark that these cells prove, or "" if none does."""
    marked = (cell for cell in cells if ("," in cell or "." in cell) and not _DOUBTFUL.fullmatch(cell))
    votes = Counter(max(",.", key=cell.rfind) for cell in marked if is_number(cell))
    return votes.most_common(1)[0][0] if votes else ""


def read_numbers(cells: Sequence[str], decimal: str) -> NDArray[np.float64]:
    """NaN where a cell is no number. The mark that is not `decimal` groups thousands."""
    # Both quick ways fail if any cell is blank or unusual.
    with suppress(ValueError):
        if decimal != ",":
            return np.array(cells, dtype=np.float64)
        if not any("." in cell for cell in cells):
            return np.array([cell.replace(",", ".") for cell in cells], dtype=np.float64)
    return np.array([_number(cell, decimal) for cell in cells])


def read_clock(cell: str) -> float:
    """The time of day in seconds, or NaN. Ignoring the date avoids guessing the order of day and month."""
    found = _CLOCK.search(cell)
    if not found:
        return math.nan
    hours = int(found[1] or 0)
    if found[5]:
        hours = hours % 12 + 12 * found[5].lower().startswith("p")
    return 3600 * hours + 60 * int(found[2]) + float(f"{found[3]}.{found[4] or 0}")


def unix_unit_s(values: NDArray[np.float64]) -> float | None:
    """The seconds in one unit, if most of these are Unix times from 2001 to 2096 that lie within a day."""
    for unit_s in TIME_UNITS_S:
        times_s = values[(values * unit_s > 1e9) & (values * unit_s < 4e9)] * unit_s
        if len(times_s) > len(values) / 2 and np.median(np.abs(times_s - np.median(times_s))) < DAY_S:
            return unit_s
    return None


def _number(cell: str, decimal: str) -> float:
    if decimal and (doubtful := _DOUBTFUL.fullmatch(cell)) and doubtful[1] != decimal:
        cell = cell.replace(doubtful[1], "")
    try:
        return parse_number(cell)
    except ZServerError:
        return math.nan
