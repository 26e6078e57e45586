"""Choosing a table's rows by conditions, such as group=control or age>=18."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from zserver.errors import ZServerError, check_choice
from zserver.textfiles import parse_number

#: Conditions as they are written, or else the value that each column must have.
Where = Sequence[str] | Mapping[str, str]

_TESTS: dict[str, Callable[[float, float], bool]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_CONDITION = re.compile(r"([^<>=]+?)\s*(!=|<=|>=|==?|<|>)(.*)", re.S)
_MISSING = ("", "n/a", "na", "nan")


class Condition(NamedTuple):
    #: In lower case, as is the value.
    column: str
    test: str
    value: str

    def __str__(self) -> str:
        return "".join(self)

    def holds(self, row: Mapping[str, str]) -> bool:
        cell, wanted = row.get(self.column, "").lower(), number_in(self.value)
        if wanted is None:
            same = cell == self.value or (cell in _MISSING and self.value in _MISSING)
            return same == (self.test == "=")
        if self.test in ("=", "!=") and cell not in _MISSING and number_in(cell) is None:
            return self.test == "!="
        number = blurred_number_in(cell)
        return number is not None and _TESTS[self.test](number, wanted)


def conditions_of(where: Where) -> list[Condition]:
    if isinstance(where, Mapping):
        return [Condition(column.lower(), "=", value.lower()) for column, value in where.items()]
    return [_parse(text) for text in where]


def keep(rows: Sequence[Mapping[str, str]], conditions: Sequence[Condition]) -> list[int]:
    """The indices of the rows that meet every condition. One that leaves no row is refused."""
    columns = sorted({column for row in rows for column in row})
    kept = list(range(len(rows)))
    for one in conditions if rows else ():
        check_choice("The column in `where`", one.column, columns)
        cells = sorted({rows[index].get(one.column, "").lower() for index in kept})
        if not (kept := [index for index in kept if one.holds(rows[index])]):
            shown = ", ".join(cells if len(cells) <= 20 else [*cells[:20], "…"])
            raise ZServerError(f"No row is left by {one} in `where`; the values there are: {shown}.")
    return kept


def number_in(text: str) -> float | None:
    try:
        return parse_number(text)
    except ZServerError:
        return None


def blurred_number_in(text: str) -> float | None:
    """Public data sets blur numbers, as 20-25 (the middle is taken) or 89+."""
    if (number := number_in(text.rstrip("+"))) is not None:
        return number
    low, high = (number_in(end) for end in text.replace("–", "-").partition("-")[::2])
    return None if low is None or high is None else (low + high) / 2


def _parse(text: str) -> Condition:
    if not (parts := _CONDITION.fullmatch(text.strip().lower())):
        raise ZServerError(
            f"`where` is {text!r}; write it as COLUMN=VALUE, or with one of != < <= > >=. "
            'A terminal needs quotes around those, as in "age>=18".'
        )
    condition = Condition(parts[1], parts[2].replace("==", "="), parts[3].strip())
    if condition.test not in ("=", "!=") and number_in(condition.value) is None:
        raise ZServerError(f"`where` is {text!r}; {condition.test} needs a number after it, as in age>=18.")
    return condition
