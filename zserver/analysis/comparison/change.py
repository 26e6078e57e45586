"""When a difference between two recordings is a clear change, and how to say so.

The EEG drifts with alertness, so two halves of one recording often pass the test alone. docs/statistics.md
gives the figures that these limits were chosen on.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.analysis.comparison.statistics import Array
from zserver.analysis.fft.measures import BIN_BANDS, UNITS
from zserver.bands import GAMMA_BANDS, MAIN_BANDS
from zserver.scores import Score
from zserver.wording import listed

CLEAR_P = 0.01
#: The size that matters, as a factor or in the measure's unit. About 1 % of scores drift so far in a sitting.
FACTORS = {"abs_power": 2, "rel_power": 2, "ratio": 3, "voxel_power": 2}
STEPS = {"asymmetry": 40, "coherence": 0.25, "phase": 45}
#: Two sites with less coherence than this have no steady lag.
MIN_PHASE_COHERENCE = 0.2
RULE = (
    f"A change is clear if its corrected p is under {CLEAR_P} and it is large: a factor of "
    f"{FACTORS['abs_power']} in power or {FACTORS['ratio']} in a ratio, {STEPS['asymmetry']} points of "
    f"asymmetry, {STEPS['coherence']} of coherence or {STEPS['phase']}° of phase."
)

_GAMMA = {band.name for band in (*GAMMA_BANDS, *BIN_BANDS) if band.low_hz >= GAMMA_BANDS[0].low_hz}
_MAIN = {band.name for band in MAIN_BANDS}


def sizes(scores: Sequence[Score], columns: dict[str, Array], root: bool) -> Array:
    """Each difference as a multiple of the size that matters. With `root`, the values are roots of power."""
    factors = np.array([FACTORS.get(score.measure, np.nan) for score in scores])
    steps = np.array([STEPS.get(score.measure, np.nan) for score in scores])
    with np.errstate(divide="ignore", invalid="ignore"):
        folds = (2 if root else 1) * np.log(columns["a"] / columns["b"]) / np.log(factors)
    return np.where(np.isnan(factors), columns["difference"] / steps, folds)


def is_clear(
    scores: Sequence[Score], columns: dict[str, Array], size: Array, with_gamma: bool
) -> NDArray[np.bool_]:
    """Gamma is largely muscle, and counts only where it was asked for."""
    least = np.minimum(columns["a"], columns["b"])
    incoherent = {
        score._replace(measure="phase")
        for score, value in zip(scores, least, strict=True)
        if score.measure == "coherence" and value < MIN_PHASE_COHERENCE
    }
    sound = [score not in incoherent and (with_gamma or score.band not in _GAMMA) for score in scores]
    return (columns["p_corrected"] < CLEAR_P) & (np.abs(size) >= 1) & np.array(sound)


def leading(scores: Sequence[Score], size: Array) -> tuple[str, str, str]:
    """The main change among the sizes that are not 0, such as ("Alpha power", "higher", "at O1 and O2").

    Absolute power in a main band is preferred, since a change in it echoes in every other measure.
    """
    groups: dict[tuple[Score, bool], dict[str, float]] = defaultdict(dict)
    for score, own in zip(scores, size.tolist(), strict=True):
        if abs(own) > 0:
            groups[score._replace(places=()), own > 0]["–".join(score.places)] = abs(own)

    def weight(key: tuple[Score, bool]) -> tuple[bool, bool, float]:
        measure, band, _ = key[0]
        total = sum(groups[key].values()) * (2 if band in _MAIN else 1)
        return measure == "abs_power", measure in FACTORS, total

    kind, higher = max(groups, key=weight)
    places = sorted(groups[kind, higher], key=groups[kind, higher].__getitem__, reverse=True)
    where = (
        f"in {len(places):,} of the voxels" if kind.measure == "voxel_power" else f"at {listed(places, 5)}"
    )
    return kind.quantity, "higher" if higher else "lower", where


def ticks(measure: str) -> dict[float, str]:
    """Labels for a colour bar in sizes that matter."""
    if measure in FACTORS:
        return {
            n: f"{'×' if n > 0 else '÷'} {FACTORS[measure] ** abs(n)}" if n else "same" for n in range(-2, 3)
        }
    unit = UNITS.get(measure, "")
    return {n: f"{n * STEPS[measure]:+g}{unit}".replace("-", "−") if n else "same" for n in range(-2, 3)}
