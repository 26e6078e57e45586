"""A cohort's member, which is one recording or one condition within it, and the options that choose them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from zserver.acquisition.files.contents import Span
from zserver.norms.where import Where

MAX_AGE = 120


class Member(NamedTuple):
    path: Path
    person: str
    #: In years. None where a BIDS folder does not give it.
    age: float | None
    eyes: str
    #: In the cohort's own words; empty where only the file can tell.
    reference: str
    site: str
    #: A profile written by `zserver calibrate`.
    amplifier: Path | None
    #: The stretches to take, in order, each from its event on. None takes the whole file.
    spans: tuple[Span, ...] | None = None
    #: The event that begins them.
    event: str = ""
    #: Whether the mastoid sites TP9 and TP10 may stand in for ears that it lacks.
    mastoids: bool = False
    #: Why it cannot be used, where its sidecars already show that.
    fault: str = ""

    @property
    def name(self) -> str:
        """For lists of recordings, in which the conditions of one file must differ."""
        return f"{self.path.name} ({self.event})" if self.event else self.path.name


@dataclass(frozen=True)
class CohortOptions:
    #: For BIDS, the eyes condition of each task, such as "rest", "rest_acq-closed" or "rest:eyes closed".
    tasks: Mapping[str, str] = field(default_factory=dict)
    #: Keeps the rows that meet these, such as ["age>=18"] or {"group": "control"}.
    where: Where = field(default_factory=dict)
    #: Replaces every recording's stated reference.
    reference: str | None = None
    #: Each site's amplifier profile.
    amplifiers: Mapping[str, Path] = field(default_factory=dict)
    #: Lets the mastoid sites TP9 and TP10 stand in for ears.
    mastoids: bool = False
