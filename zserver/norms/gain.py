"""A signal's overall gain against the norms: the global scale factor, as a factor of amplitude."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.bands import MAIN_BANDS
from zserver.norms.level import Level
from zserver.norms.select import Norm
from zserver.scores import Score

#: A channel whose ln power is this far from the middle channel's, over all bands, is taken to be faulty.
FAULTY_LN_POWER = 1.0
#: EEG falls with frequency. Where high beta comes this near to the mean ln power of delta, theta and alpha,
#: the signal is noise or muscle.
LEAST_FALL = 0.2
#: Without more of the five bands, the person's spectrum would pass for a gain.
MIN_BANDS = 3

_BANDS = [band.name for band in MAIN_BANDS]


def measured_gain(links: Mapping[str, float], level: Level, least_share: float = 0) -> float | None:
    """From ln powers by score id, NaN or absent where unknown. Faulty channels are left out.

    None if too few bands are known, or under `least_share` of the level's scores.
    """
    scores = [Score.parse(score_id) for score_id in level.ids]
    places = list(dict.fromkeys(score.places for score in scores))
    own, typical = np.full((2, len(places), len(_BANDS)), np.nan)
    cells = [places.index(score.places) for score in scores], [_BANDS.index(score.band) for score in scores]
    own[cells], typical[cells] = [links.get(name, np.nan) for name in level.ids], level.typical
    excess = np.ma.masked_invalid(own - typical)
    if excess.count() and scores[0].measure == "abs_power":
        excess[_faulty(excess, is_noise(own))] = np.ma.masked
    by_band = excess.mean(axis=0)
    if by_band.count() < MIN_BANDS or excess.count() < least_share * len(scores):
        return None
    return math.exp(by_band.mean() / 2)


def is_noise(ln_power: NDArray[np.floating]) -> NDArray[np.bool_]:
    """For each channel of (channels, main bands): whether its spectrum is too level to be EEG."""
    return ln_power[:, -1] > ln_power[:, :3].mean(axis=1) - LEAST_FALL


def describe_with_gain(norm: Norm, gain: float | None) -> dict[str, Any]:
    """`Norm.describe`, with the factor where one is removed. It is None while it is being measured."""
    return norm.describe() | ({"gain": {"factor": gain, "text": gain_in_words(gain)}} if norm.level else {})


def gain_in_words(gain: float | None) -> str:
    removed = "The overall gain is removed from the Z scores"
    if gain is not None:
        removed += f": the amplitude was {gain:.2f} times the norm's"
    return f"{removed}. This hides a truly global deviation, in which all power is high or low."


def _faulty(excess: np.ma.MaskedArray, noise: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each channel. Where all are like noise, that tells none from another."""
    known = excess.count(axis=1) > 0
    sound = known & ~noise if (known & ~noise).any() else known
    # Against each band's own median, so that a channel which lacks some bands compares with the rest.
    offsets = (excess - np.ma.median(excess[sound], axis=0)).mean(axis=1).filled(np.nan)
    # The lower median, since of two channels that disagree the larger is more often at fault.
    middle = np.quantile(offsets[sound], 0.5, method="lower")
    return ~sound | (np.abs(offsets - middle) > FAULTY_LN_POWER)
