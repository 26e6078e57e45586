"""Who is taken from a set, and who comes first in a smaller sample."""

import hashlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

#: People are balanced over steps of this size in ln(age), which is how far apart norms are fitted.
AGE_STEP = 0.2
#: So many of each of two sets come first, from the ages that both have. Their gains are compared there.
OVERLAP_PEOPLE = 5


class Person(NamedTuple):
    set_id: str
    id: str
    age: float


def why_not_taken(row: Mapping[str, str], max_p_factor: float) -> str | None:
    """From a row of participants.tsv, with its columns' names in lower case."""
    if not 0 < _number(row.get("age")) <= 120:
        return "no age"
    if row.get("commercial_use", "").lower() == "no":
        return "no consent to commercial use"
    if row.get("restingstate", "available").lower() != "available":
        return "a resting recording that the set marks as doubtful"
    # Those without a p-factor stay. They are all of that set's adults, who tie its gain to the other sets'.
    if _number(row.get("p_factor")) > max_p_factor:
        return f"a p-factor above {max_p_factor:g}"
    if _number(row.get("late_ses1")) > 0:
        return "a recording that is probably not continuous"
    return None


def in_sample_order(people: Sequence[Person]) -> list[Person]:
    """Any number of the first is a sample balanced by age, so a larger sample holds every smaller one."""
    # Ids may follow the order of recruitment, and their hashes do not.
    shuffled = sorted(people, key=lambda one: hashlib.sha256(f"{one.set_id}/{one.id}".encode()).digest())
    order = _in_overlaps(shuffled)
    waiting: dict[tuple[int, str], list[Person]] = {}
    for person in shuffled:
        if person not in order:
            waiting.setdefault(_cell(person), []).append(person)
    by_cell, by_step = Counter(map(_cell, order)), Counter(_cell(person)[0] for person in order)
    while waiting:
        cell = min(waiting, key=lambda cell: (by_step[cell[0]], by_cell[cell], cell))
        order.append(waiting[cell].pop())
        by_cell[cell] += 1
        by_step[cell[0]] += 1
        if not waiting[cell]:
            del waiting[cell]
    return order


def _in_overlaps(people: Sequence[Person]) -> list[Person]:
    """For each two sets, their people nearest to the youngest age that both have."""
    by_set = [[one for one in people if one.set_id == name] for name in sorted({p.set_id for p in people})]
    chosen = []
    for pair in combinations(by_set, 2):
        meeting = max(min(one.age for one in own) for own in pair)
        for own in pair:
            chosen += sorted(own, key=lambda one: abs(math.log(one.age / meeting)))[:OVERLAP_PEOPLE]
    return list(dict.fromkeys(chosen))


def _cell(person: Person) -> tuple[int, str]:
    return math.floor(math.log(person.age) / AGE_STEP), person.set_id


def _number(cell: str | None) -> float:
    try:
        return float(cell or "")
    except ValueError:
        return math.nan
