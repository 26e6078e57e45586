"""What a user says about the input and about scoring. The command line and the server both fill these."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zserver.errors import ZServerError, check_choice

EYES = ("closed", "open")
MONTAGES = ("linked-ears", "average", "laplacian")
FILTERS = ("butterworth", "low-delay")
#: Eye movements are removed, or only withheld. "fixed" is a gate of fixed limits, with no other check.
ARTIFACTS = ("correct", "withhold", "fixed")
#: The most characters in which a reference is named or described.
MAX_REFERENCE = 200
UV_PER_UNIT = {"uV": 1.0, "mV": 1e3, "V": 1e6, "nV": 1e-3}


@dataclass(frozen=True)
class InputOptions:
    """Overrides for what a stream or file leaves unsaid or gets wrong."""

    #: Names in column order, "-" to skip one; or a single device preset's name.
    channels: tuple[str, ...] | None = None
    rate_hz: float | None = None
    unit: str | None = None
    #: Microvolts per count, for data that is in no unit.
    scale: float | None = None
    #: What the channels are recorded against, such as "Cz", "A1", "linked-ears" or "average".
    reference: str | None = None

    def __post_init__(self) -> None:
        if self.unit is not None:
            check_choice("`unit`", self.unit, UV_PER_UNIT)
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise ZServerError(f"`rate_hz` is {self.rate_hz}; give the samples per second, such as 256.")
        if self.scale is not None and not 0 < self.scale < math.inf:
            raise ZServerError(f"`scale` is {self.scale}; give the microvolts per count, such as 0.1.")
        if self.reference is not None and not 0 < len(self.reference.strip()) <= MAX_REFERENCE:
            raise ZServerError("`reference` is empty or too long; give one such as Cz, A1 or linked-ears.")


def stored_input_options(fields: dict[str, Any]) -> InputOptions:
    """From their fields as JSON gives them back, with the channels as a list."""
    channels: Any = fields.get("channels") and tuple(fields["channels"])
    return InputOptions(**fields | {"channels": channels})


@dataclass(frozen=True)
class Scoring:
    """Which norms a person is scored against, and how the signal is prepared for them."""

    #: A personal baseline needs neither age nor eyes; population norms need both.
    age: float | None = None
    eyes: str | None = None
    #: None takes a personal baseline's own montage, else linked ears.
    montage: str | None = None
    filter: str = "butterworth"
    #: None takes the shipped table.
    norms: Path | None = None
    extrapolate: bool = False
    #: A profile written by `zserver calibrate`.
    amplifier: Path | None = None
    #: The table for live source scores. None takes the shipped one.
    source_norms: Path | None = None
    artifacts: str = "correct"
    #: Removes the overall level of power, for an amplifier of unknown gain. That hides a global deviation.
    remove_gain: bool = False

    def __post_init__(self) -> None:
        if self.age is not None and not 0 <= self.age <= 120:
            raise ZServerError(f"`age` is {self.age}; give the person's age in years, at most 120.")
        if self.eyes is not None:
            check_choice("`eyes`", self.eyes, EYES)
        if self.montage is not None:
            check_choice("`montage`", self.montage, MONTAGES)
        check_choice("`filter`", self.filter, FILTERS)
        check_choice("`artifacts`", self.artifacts, ARTIFACTS)
