"""What a fetch will download and needs, to be stated before anything goes online."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from zserver.errors import ZServerError, check_choice
from zserver.fetch.catalogue import MAX_P_FACTOR, SETS, PublicSet
from zserver.fetch.sample import Person, in_sample_order

MIN_PEOPLE_A_SET = 10
#: Each process needs about 1 GB of memory, and more would only wait for downloads.
DEFAULT_JOBS = 4
#: The most that downloads take on disk at once. The largest recording has 262 MB.
DOWNLOAD_BYTES = 600_000_000
#: One recording's summaries for every kind of table, in one eyes condition.
SUMMARY_BYTES = 4_700_000
#: The time that one core takes to make them.
SUMMARY_S = 16
#: A family of tables for all ages, in the work folder and in two more places.
TABLES_BYTES = 150_000_000


@dataclass(frozen=True)
class Plan:
    sets: tuple[PublicSet, ...]
    #: The size of the sample. None takes everybody.
    sample: int | None
    max_p_factor: float
    #: By set: about how many people it gives. Their real ages are only known once online.
    shares: dict[str, int]

    @property
    def people(self) -> int:
        return sum(self.shares.values())

    @property
    def bytes(self) -> int:
        return sum(one.bytes * self.shares[one.id] // one.people for one in self.sets)

    @property
    def summaries(self) -> int:
        return sum(len(one.tasks) * self.shares[one.id] for one in self.sets)

    @property
    def disk_bytes(self) -> int:
        return disk_needed(self.bytes, self.summaries)

    @property
    def licence(self) -> str:
        """That of the tables."""
        return next((one.licence for one in self.sets if one.licence != "CC0"), "CC0")

    @property
    def terms(self) -> str:
        if self.licence == "CC0":
            return "The data are CC0, so the tables may be used and shared freely."
        return (
            f"The tables inherit the licence {self.licence}: anyone may use them, in paid practice too, "
            "but whoever shares them must keep their credits and that licence."
        )

    @property
    def credit(self) -> str:
        sets = (
            f"{one.name} ({one.licence}), doi:{one.describe()['doi']}: {one.credit}." for one in self.sets
        )
        return " ".join(["EEG from OpenNeuro.", *sets, "Age curves: Bosch-Bayard et al. 2020.", self.terms])

    def statement(self) -> list[str]:
        """What the user agrees to, a paragraph an item."""
        lines = [
            f"This downloads about {size_text(self.bytes)} from OpenNeuro: the resting EEG of about "
            f"{self.people} people. Each recording is summarised and deleted, so it needs "
            f"{size_text(self.disk_bytes)} of disk, and about {self.summaries * SUMMARY_S / 3600:.1f} hours "
            "of one processor core. Nothing about you or your trainees is sent."
        ]
        for one in self.sets:
            ages = f"aged {one.youngest} to {one.ages[-1]}"
            lines.append(
                f"{one.name} ({one.id}), licence {one.licence}: {self.shares[one.id]} of its {one.people} "
                f"people {ages}. {one.note}"
                + (f" The highest p-factor taken is {self.max_p_factor:g}." if one.has_p_factor else "")
            )
        return [*lines, self.terms]

    def describe(self) -> dict[str, Any]:
        """As JSON values."""
        fields = ("people", "bytes", "disk_bytes", "licence", "max_p_factor")
        return {name: getattr(self, name) for name in fields} | {
            "sets": [one.describe() | {"taken": self.shares[one.id]} for one in self.sets],
            "statement": self.statement(),
        }


def plan_fetch(sets: Sequence[str], people: int | None = None, max_p_factor: float = MAX_P_FACTOR) -> Plan:
    """This goes nowhere online. `sets` are ids, or "all"."""
    if not sets:
        raise ZServerError(f"Name the sets to fetch: all, or some of {', '.join(SETS)}.", parameter="sets")
    for name in sets:
        check_choice("The set", name, (*SETS, "all"))
    chosen = tuple(one for one in SETS.values() if one.id in sets or "all" in sets)
    if people is not None and people < (least := MIN_PEOPLE_A_SET * len(chosen)):
        raise ZServerError(f"`people` is {people}; give {least} or more, or choose fewer sets.")
    if not math.isfinite(max_p_factor):
        raise ZServerError(f"`max_p_factor` is {max_p_factor}; give a number, such as {MAX_P_FACTOR}.")
    expected = []
    for one in chosen:
        ages = one.ages
        count = one.people if max_p_factor > MAX_P_FACTOR and one.has_p_factor else one.usable
        expected += [Person(one.id, str(n), ages[-1 - n * len(ages) // count] + 0.5) for n in range(count)]
    shares = Counter(person.set_id for person in in_sample_order(expected)[:people])
    return Plan(chosen, people, max_p_factor, {one.id: shares[one.id] for one in chosen})


def disk_needed(download_bytes: int, summaries: int) -> int:
    return min(download_bytes, DOWNLOAD_BYTES) + summaries * SUMMARY_BYTES + TABLES_BYTES


def size_text(n_bytes: int) -> str:
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"
