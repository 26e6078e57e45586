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
from zserver.bands import GAMMA_BANDS
from zserver.feedback.goal import may_be_artifact
from zserver.scores import Score
from zserver.wording import listed

#: The corrected p that a change of the size that matters needs, and one of twice that size.
CLEAR_P, CLEAR_P_IF_DOUBLE = 0.01, 0.05
#: The size that matters, as a factor or in the measure's unit. About 1 % of scores drift so far in a sitting.
FACTORS = {"abs_power": 2, "rel_power": 2, "ratio": 3, "voxel_power": 2}
STEPS = {"asymmetry": 40, "coherence": 0.25, "phase": 45}
#: Two sites with less coherence than this have no steady lag.
MIN_PHASE_COHERENCE = 0.2
RULE = (
    f"A change is clear if its corrected p is under {CLEAR_P} and it is large: a factor of "
    f"{FACTORS['abs_power']} in power or {FACTORS['ratio']} in a ratio, {STEPS['asymmetry']} points of "
    f"asymmetry, {STEPS['coherence']} of coherence or {STEPS['phase']}° of phase. "
    f"At twice that size, p under {CLEAR_P_IF_DOUBLE} is enough. Gamma, which is largely muscle, counts "
    "only in a planned comparison."
)
OTHER_EYES = "The eyes are closed in one assessment and open in the other, which alone changes the EEG."

_GAMMA = {band.name for band in (*GAMMA_BANDS, *BIN_BANDS) if band.low_hz >= GAMMA_BANDS[0].low_hz}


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
    needed_p = np.where(np.abs(size) >= 2, CLEAR_P_IF_DOUBLE, CLEAR_P)
    return (columns["p_corrected"] < needed_p) & (np.abs(size) >= 1) & np.array(sound)


def leading(scores: Sequence[Score], size: Array) -> tuple[str, str, str]:
    """The main change among the sizes that are not 0, such as ("Alpha power", "higher", "at O1 and O2").

    Absolute power comes first, since a change in it echoes in every other measure. What is often muscle or
    eye movement comes last, and is called so.
    """
    groups: dict[tuple[str, bool], dict[Score, float]] = defaultdict(dict)
    for score, own in zip(scores, size.tolist(), strict=True):
        if abs(own) > 0:
            groups[score.quantity, own > 0][score] = abs(own)

    def weight(members: dict[Score, float]) -> tuple[bool, bool, bool, float]:
        (measure, band, _), sound = (
            next(iter(members)),
            [own for s, own in members.items() if not _suspect(s)],
        )
        # The halves of alpha and the thirds of beta lead only where they say much more than the whole band.
        total = sum(sound or members.values()) / (2 if band[-1].isdigit() else 1)
        return bool(sound) and measure in FACTORS, measure == "abs_power", measure in FACTORS, total

    (what, higher), members = max(groups.items(), key=lambda group: weight(group[1]))
    largest_first = sorted(members, key=members.__getitem__, reverse=True)
    where = f"at {listed(('–'.join(score.places) for score in largest_first), 5)}"
    if largest_first[0].measure == "voxel_power":
        where = f"in {len(members):,} of the voxels"
    elif all(map(_suspect, members)):
        where += ", where that is often muscle or eye movement"
    return what, "higher" if higher else "lower", where


def _suspect(score: Score) -> bool:
    bands = score.band.split(":")
    return any(may_be_artifact(f"abs_power/{band}/{place}") for band in bands for place in score.places)


def ticks(measure: str) -> dict[float, str]:
    """Labels for a colour bar in sizes that matter."""
    if measure in FACTORS:
        return {
            n: f"{'×' if n > 0 else '÷'} {FACTORS[measure] ** abs(n)}" if n else "same" for n in range(-2, 3)
        }
    unit = UNITS.get(measure, "")
    return {n: f"{n * STEPS[measure]:+g}{unit}".replace("-", "−") if n else "same" for n in range(-2, 3)}
