"""The public sets: what is known of them without going online. All else is read from OpenNeuro."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

#: The p-factor is a standardised score of psychiatric symptoms. This leaves out the highest quarter or so.
MAX_P_FACTOR = 0.5


@dataclass(frozen=True)
class PublicSet:
    id: str
    #: The snapshot, which OpenNeuro never changes.
    version: str
    name: str
    licence: str
    credit: str
    #: The age of the youngest in whole years, and how many people there are of that age and each one after.
    youngest: int
    people_by_age: tuple[int, ...]
    #: How many of them are taken, unless `max_p_factor` is changed.
    usable: int
    #: Of everybody's resting recordings.
    bytes: int
    #: Where a person's resting recordings lie, and the eyes conditions in each.
    recordings: Mapping[str, tuple[str, ...]]
    #: By eyes condition: its task, or TASK:EVENT, as `CohortOptions` has them.
    tasks: Mapping[str, str]
    note: str
    #: Whether it has mastoid electrodes, which stand in for the ears that none of the sets has.
    mastoids: bool = True
    has_p_factor: bool = False

    @property
    def ages(self) -> list[int]:
        """Each person's, in whole years, rising."""
        return [age for age, count in enumerate(self.people_by_age, self.youngest) for _ in range(count)]

    @property
    def people(self) -> int:
        return sum(self.people_by_age)

    def describe(self) -> dict[str, Any]:
        """As JSON values."""
        fields = ("id", "version", "name", "people", "usable", "bytes", "licence", "credit", "note")
        return {name: getattr(self, name) for name in fields} | {
            "ages": [self.youngest, self.ages[-1]],
            "eyes": list(self.tasks),
            "doi": f"10.18112/openneuro.{self.id}.v{self.version}",
        }


_SETS = (
    PublicSet(
        "ds005505", "1.0.1", "Healthy Brain Network, release 1", "CC BY-SA 4.0",
        "Shirazi et al. 2024, doi:10.1101/2024.10.03.615261, and doi:10.1038/sdata.2017.181",
        youngest=5,
        people_by_age=(9, 16, 15, 14, 21, 10, 10, 7, 9, 9, 7, 5, 0, 1, 2, 0, 1),
        usable=98,
        bytes=15_119_658_544,
        recordings={"{person}/eeg/{person}_task-RestingState_eeg.set": ("closed", "open")},
        tasks={
            "closed": "RestingState:instructed_toCloseEyes",
            "open": "RestingState:instructed_toOpenEyes",
        },
        note="A community sample with many diagnoses, not screened as healthy. Those with the most "
        "psychiatric symptoms are left out. Mastoids stand in for ears.",
        has_p_factor=True,
    ),
    PublicSet(
        "ds003775", "1.2.1", "SRM Resting-state EEG", "CC0",
        "Hatlestad-Hall, Rygvold and Andersson 2022, doi:10.1016/j.dib.2022.108647",
        youngest=17,
        people_by_age=(
            1, 3, 7, 2, 4, 0, 2, 6, 1, 1, 2, 1, 5, 3, 6, 5, 3, 2, 3, 2, 3, 1, 5, 2, 0, 3, 3, 1,
            1, 5, 1, 1, 0, 4, 2, 2, 0, 3, 1, 1, 0, 2, 0, 2, 0, 1, 1, 1, 4, 0, 0, 0, 1, 0, 1,
        ),
        usable=111,
        bytes=3_493_605_120,
        recordings={"{person}/ses-t1/eeg/{person}_ses-t1_task-resteyesc_eeg.edf": ("closed",)},
        tasks={"closed": "resteyesc"},
        note="Eyes closed only. It has no ears or mastoids, so it adds nothing to linked-ears norms.",
        mastoids=False,
    ),
    PublicSet(
        "ds005385", "1.0.3", "Dortmund Vital Study", "CC0",
        "Wascher, Schneider, Gajewski and Getzmann; the study is in Gajewski et al. 2022, doi:10.2196/32352",
        youngest=20,
        people_by_age=(
            13, 6, 7, 14, 17, 14, 23, 17, 8, 18, 16, 17, 13, 14, 6, 11, 11, 13, 4, 6, 15, 8, 9, 6, 5, 9,
            12, 12, 17, 18, 19, 17, 12, 18, 13, 7, 14, 14, 13, 13, 15, 9, 14, 7, 11, 9, 7, 12, 7, 4, 14,
        ),
        usable=517,
        bytes=29_606_465_536,
        recordings={
            "{person}/ses-1/eeg/{person}_ses-1_task-EyesClosed_acq-pre_eeg.edf": ("closed",),
            "{person}/ses-1/eeg/{person}_ses-1_task-EyesOpen_acq-pre_eeg.edf": ("open",),
        },
        tasks={"closed": "EyesClosed", "open": "EyesOpen"},
        note="Recordings that are probably not continuous are left out. Mastoids stand in for ears.",
    ),
)  # fmt: skip
SETS = {one.id: one for one in _SETS}


def list_sets() -> list[dict[str, Any]]:
    return [one.describe() for one in SETS.values()]
