"""The six measures from cross-spectra, per band and per bin, and the scales that make them Gaussian."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from zserver.analysis.fft.spectra import BIN_HZ, FREQUENCIES_HZ, band_bins
from zserver.bands import BANDS, GAMMA_BANDS, MAIN_BANDS, Band
from zserver.scores import MEASURES, PAIR_MEASURES, RATIO_BANDS, RATIOS, Score, ScoreSet

FFT_BANDS = BANDS + GAMMA_BANDS
#: Each bin from 1 Hz to the splice filter's upper edge, as a band that is named for its frequency.
BIN_BANDS = tuple(Band(f"{hz:g}Hz", hz, hz + BIN_HZ) for hz in FREQUENCIES_HZ.tolist() if 1 <= hz < 40)
POWER_MEASURES = ("abs_power", "rel_power")
#: A ratio is between two bands, so a bin has none.
BIN_MEASURES = POWER_MEASURES + PAIR_MEASURES
UNITS = {"abs_power": "µV²", "rel_power": "%", "asymmetry": "%", "phase": "°"}


class Measures:
    """Some measures in some bands at some channels. `scores` are ordered by measure, band and place."""

    def __init__(
        self, channels: Sequence[str], bands: Sequence[Band] = FFT_BANDS, measures: Sequence[str] = MEASURES
    ) -> None:
        self.bands, self.measures = tuple(bands), tuple(measures)
        pairs = list(combinations(range(len(channels)), 2))
        self._first, self._second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        self.scores = ScoreSet(
            Score(measure, band, tuple(channels[index] for index in place))
            for measure in measures
            for band in (RATIOS if measure == "ratio" else [band.name for band in bands])
            for place in (pairs if measure in PAIR_MEASURES else [(i,) for i in range(len(channels))])
        )
        self.measure = np.array([score.measure for score in self.scores.scores])

    def values(self, cross: NDArray[np.complexfloating], top_hz: float) -> NDArray[np.float64]:
        """(..., scores) from cross-spectra (..., bins, channels, channels). NaN above `top_hz`."""
        summed = band_sums(cross, self.bands, top_hz)
        power = _diagonal(summed)
        main = _diagonal(band_sums(cross, MAIN_BANDS, top_hz))
        slow, fast = np.array(RATIO_BANDS).T
        first, second = np.sqrt(power[..., self._first]), np.sqrt(power[..., self._second])
        between = summed[..., self._first, self._second]
        with np.errstate(divide="ignore", invalid="ignore"):
            every = {
                "abs_power": power,
                "rel_power": 100 * power / main.sum(axis=-2, keepdims=True),
                "ratio": main[..., slow, :] / main[..., fast, :],
                "asymmetry": 200 * (first - second) / (first + second),
                "coherence": np.square(np.abs(between) / (first * second)),
                "phase": np.angle(between, deg=True),
            }
        return np.concatenate([every[name].reshape(*cross.shape[:-3], -1) for name in self.measures], axis=-1)

    def links(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values (..., scores) on scales where people are close to Gaussian."""
        links = np.empty_like(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            for name in self.measures:
                columns = self.measure == name
                links[..., columns] = _LINKS[name](values[..., columns])
        return np.where(np.isfinite(links), links, np.nan)


def band_sums(
    cross: NDArray[np.complexfloating], bands: Sequence[Band], top_hz: float
) -> NDArray[np.complex128]:
    """(..., bands, channels, channels) from (..., bins, channels, channels). NaN above `top_hz`."""
    sums = np.stack([cross[..., band_bins(b), :, :].sum(axis=-3, dtype=complex) for b in bands], axis=-3)
    sums[..., [band.high_hz > top_hz for band in bands], :, :] = np.nan
    return sums


def power_spectra(cross: NDArray[np.complexfloating]) -> NDArray[np.float64]:
    """(bins, channels) in µV²/Hz."""
    return _diagonal(cross) / BIN_HZ


def peak_alpha_hz(cross: NDArray[np.complexfloating]) -> NDArray[np.float64]:
    """Each channel's peak from 7 to 13 Hz that stands farthest out of the 1/f background, or NaN."""
    level = np.log(np.maximum(power_spectra(cross), 1e-30))
    hz = FREQUENCIES_HZ
    around = ((hz >= 2) & (hz <= 6)) | ((hz >= 15) & (hz <= 28))
    slope, offset = np.polyfit(np.log(hz[around]), level[around], 1)
    bins = np.flatnonzero((hz >= 7) & (hz <= 13))
    below, here, above = level[bins - 1], level[bins], level[bins + 1]
    background = offset + np.outer(np.log(hz[bins]), slope)
    is_peak = (here > below) & (here >= above) & (here - background > np.log(1.5))
    best = np.where(is_peak, here - background, -np.inf).argmax(axis=0), np.arange(level.shape[1])
    # The vertex of the parabola through the peak and its neighbours.
    bend = np.where(is_peak, below - 2 * here + above, np.nan)
    return hz[bins[best[0]]] + BIN_HZ * (below - above)[best] / (2 * bend[best])


def reliability(coefficients: NDArray[np.complex128]) -> dict[str, NDArray[np.float64]]:
    """Per channel, the smaller over the larger 1 to 30 Hz power of two halves of successive epochs.

    Split-half sets odd epochs against even; test-retest the first half against the second.
    """
    wide = Band("", MAIN_BANDS[0].low_hz, MAIN_BANDS[-1].high_hz)
    power = np.square(np.abs(coefficients[:, band_bins(wide)])).sum(axis=1)
    splits = {"split_half": (power[::2], power[1::2]), "test_retest": np.array_split(power, 2)}
    means = {name: np.array([half.mean(axis=0) for half in halves]) for name, halves in splits.items()}
    return {name: pair.min(axis=0) / np.maximum(pair.max(axis=0), 1e-30) for name, pair in means.items()}


def _diagonal(cross: NDArray[np.complexfloating]) -> NDArray[np.float64]:
    return np.diagonal(cross, axis1=-2, axis2=-1).real


#: Unlike instantaneous values, averages come arbitrarily near zero coherence and zero phase by chance.
#: A logarithm would make such chances look extreme, so phase takes an offset, and coherence the root of
#: Fisher's z, which is skewed without it.
PHASE_OFFSET_DEG = 0.5

_LINKS: dict[str, Callable[[NDArray[np.float64]], NDArray[np.float64]]] = {
    "abs_power": np.log,
    "rel_power": lambda percent: np.log(percent / (100 - percent)),
    "ratio": np.log,
    "asymmetry": lambda percent: np.log((200 + percent) / (200 - percent)),
    "coherence": lambda coherence: np.sqrt(np.arctanh(np.sqrt(np.minimum(coherence, 1 - 1e-9)))),
    "phase": lambda deg: np.log((np.abs(deg) + PHASE_OFFSET_DEG) / (180 + PHASE_OFFSET_DEG - np.abs(deg))),
}
