"""One score of an assessment, and when it deviates."""

import math
from typing import NamedTuple

from zserver.scores import Score

DEVIANT_Z = 2.0


def is_steady(z: float, *halves: float) -> bool:
    """Whether a Z score deviates, the same way, in the whole recording and in each half."""
    return all(math.copysign(1, z) * part >= DEVIANT_Z for part in (z, *halves))


class Scored(NamedTuple):
    """One score of an assessment. NaN is unknown."""

    score: Score
    value: float
    z: float
    #: The live Z score, averaged over the same selections.
    instantaneous_z: float
    #: The Z scores of the first and the second half.
    halves: tuple[float, float]
    #: What the norm of `z` rests on, such as "measured". None without a Z score.
    basis: str | None = None

    @property
    def reliable(self) -> bool:
        return is_steady(self.z, *self.halves)

    def describe(self) -> dict[str, float | bool | str | None]:
        return {
            "value": self.value,
            "z": self.z,
            "instantaneous_z": self.instantaneous_z,
            "reliable": self.reliable,
            "basis": self.basis,
        }
