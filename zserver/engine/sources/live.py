"""Live source scores: the inverse applied to the engine's band signals, for the scores asked for only."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from zserver.bands import BANDS, RATE_HZ
from zserver.engine.jit import inline, kernel, summing_kernel
from zserver.engine.links import MIN_ODDS, MIN_POWER
from zserver.engine.measures import COHERENCE_TIME_S
from zserver.engine.montage import montage_weights
from zserver.engine.sources.head import head
from zserver.engine.sources.inverse import inverse_operator, power_forms
from zserver.engine.zmap import ZMap
from zserver.errors import ZServerError
from zserver.scores import Score, ScoreSet
from zserver.sites import SITES

MEASURES = ("source_power", "source_coherence", "source_lagged_coherence", "source_phase")
_POWER, _COHERENCE, _LAGGED, _PHASE = range(len(MEASURES))

#: Pairs are scored among these areas, which are spread over the cortex, and between the left and right of
#: every area. 19 electrodes give 18 independent signals, so more pairs would only repeat these.
NETWORK_AREAS = (6, 7, 9, 10, 18, 21, 23, 24, 39, 40, 45, 48)

#: A coherence average that has just begun reads too high, so it is withheld for this long.
WARM_UP_S = 2.0

_WARM_UP = round(WARM_UP_S * RATE_HZ)
_SMOOTHING = 1 - np.exp(-1 / (COHERENCE_TIME_S * RATE_HZ))
_N_SITES, _N_BANDS = len(SITES), len(BANDS)
_CROSS_RE, _CROSS_IM, _FIRST, _SECOND, _COUNT = range(5)


def names_sources(pattern: str) -> bool:
    """Whether a selection pattern asks for source scores. `*` does not."""
    return re.search(r"^\s*source|[/-]ba\d", pattern, re.IGNORECASE) is not None


@cache
def source_scores() -> ScoreSet:
    """Every live source score that exists."""
    areas = head().areas
    singles: list[tuple[str, ...]] = [(area.name,) for area in areas]
    pairs = [
        (first.name, second.name)
        for first, second in combinations(areas, 2)
        if first.number == second.number or {first.number, second.number} <= set(NETWORK_AREAS)
    ]
    return ScoreSet(
        Score(measure, band.name, places)
        for measure in MEASURES
        for band in BANDS
        for places in (singles if measure == MEASURES[_POWER] else pairs)
    )


def select_sources(patterns: Sequence[str]) -> tuple[str, ...]:
    """The ids that match any pattern."""
    try:
        return source_scores().select(patterns).ids
    except ZServerError as error:
        numbers = ", ".join(map(str, NETWORK_AREAS))
        raise ZServerError(
            f"{error} Source scores are written like source_power/theta/BA40R or source_coherence/alpha/"
            f"BA9L-BA40R. A pair is any area's left and right, or two of BA{numbers}.",
            code="no-such-score",
            parameter="select",
        ) from error


@cache
def area_operators() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Per area, the quadratic form (areas, sites, sites) for its voxels' mean power, and the weights
    (areas, sites) for its signal: its mean current, along the line from the brain's centre through it."""
    voxels_mm, areas = head().voxels_mm, head().areas
    outward = np.array([voxels_mm[area.voxels].mean(axis=0) for area in areas]) - voxels_mm.mean(axis=0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    currents = np.array([inverse_operator()[area.voxels].mean(axis=0) for area in areas])
    forms = np.array([power_forms()[area.voxels].mean(axis=0) for area in areas])
    return forms, np.einsum("ad,ads->as", outward, currents)


class SourceMeasures:
    """A growing list of source scores. Each is computed alone, so none depends on which others are listed."""

    def __init__(self, montage: str) -> None:
        # The inverse ignores what all the sites share, and a montage loses only that, so it can be undone.
        restore = np.linalg.pinv(montage_weights(SITES, montage)[1], rcond=1e-9)
        forms, weights = area_operators()
        # A form is symmetric, so its lower triangle serves; P = 2·|y|².
        doubled = 2 * (restore.T @ forms @ restore) * (2 - np.eye(_N_SITES))
        lower = doubled[:, *np.tril_indices(_N_SITES)]
        # Padded to whole vectors, which spares the dot product a scalar remainder.
        self._forms = np.pad(lower, ((0, 0), (0, -lower.shape[1] % 64))).astype(np.float32, order="C")
        self._weights = np.ascontiguousarray((weights @ restore).T)
        self._products = np.zeros((_N_BANDS, self._forms.shape[1]), np.float32)
        self._signals = np.empty((2, _N_BANDS, len(weights)))
        self._parts = np.empty((2, _N_SITES), np.float32)
        # A row for each score: measure, band, first area, second area, and its row of the averages.
        self._plan = np.empty((0, 5), np.uint16)
        # A row for each band and pair with a coherence: both kinds of coherence share its averages.
        self._averaged = np.empty((0, 3), np.uint16)
        self._averages = np.empty((0, _COUNT + 1))
        self._floors = self._ceilings = np.empty(0, np.float32)
        self._has_pairs = False

    def add(self, scores: Sequence[Score]) -> None:
        """Append columns, which are computed from the next sample on."""
        area = {area.name: index for index, area in enumerate(head().areas)}
        band = {band.name: index for index, band in enumerate(BANDS)}
        averaged = {tuple(key): row for row, key in enumerate(self._averaged.tolist())}
        plan = []
        for score in scores:
            measure = MEASURES.index(score.measure)
            key = (band[score.band], area[score.places[0]], area[score.places[-1]])
            row = averaged.setdefault(key, len(averaged)) if measure in (_COHERENCE, _LAGGED) else 0
            plan.append((measure, *key, row))
        self._plan = np.vstack([self._plan, np.array(plan, np.uint16).reshape(-1, 5)])
        self._averaged = np.array(list(averaged), np.uint16).reshape(-1, 3)
        self._averages = np.pad(self._averages, ((0, len(averaged) - len(self._averages)), (0, 0)))
        is_power = self._plan[:, 0] == _POWER
        self._floors = np.where(is_power, MIN_POWER, MIN_ODDS).astype(np.float32)
        self._ceilings = np.where(is_power, np.inf, 1 / MIN_ODDS).astype(np.float32)
        self._has_pairs = not is_power.all()

    def continue_from(self, earlier: "SourceMeasures") -> None:
        """Take over the coherence averages of one whose scores are the first of these."""
        self._averages[: len(earlier._averages)] = earlier._averages

    def reset(self, columns: Sequence[int] | slice = slice(None)) -> None:
        """Start the coherence averages of these columns afresh."""
        plan = self._plan[columns]
        self._averages[plan[np.isin(plan[:, 0], (_COHERENCE, _LAGGED)), 4]] = 0

    def process(self, bands: NDArray[np.complex64], first: int = 0, step: int = 1) -> NDArray[np.float32]:
        """From y (n, 19 sites, bands) to (rows, scores): a power, a coherence's odds, or tan(phase / 2).

        The rows are the samples [first::step], with first < step; the averages take in every sample.
        Every area draws on every site, so a band that is withheld at one site gives NaN in all areas.
        """
        given = np.ascontiguousarray(bands[first::step])
        raw = np.empty((len(given), len(self._plan)), np.float32)
        _powers(given, self._plan, self._forms, self._parts, self._products, raw)
        if self._has_pairs:
            work = (self._weights, self._signals, self._averaged, self._averages)
            _pairs(bands, first, step, self._plan, *work, raw)
        return raw

    def links(self, raw: NDArray[np.float32]) -> NDArray[np.float32]:
        """The link values of what `process` gave; see `zserver.engine.links`."""
        return np.log(np.minimum(np.maximum(np.abs(raw), self._floors), self._ceilings))

    def z(self, raw: NDArray[np.float32], zmap: ZMap) -> NDArray[np.float32]:
        """`zmap(self.links(raw))`, with a fraction of its overhead for a single sample."""
        z = np.empty_like(raw)
        _to_z(raw, self._floors, self._ceilings, zmap.centre, zmap.gain, zmap.coefficients, z)
        return z

    def values(self, raw: NDArray[np.float32], gain: float = 1.0) -> NDArray[np.float32]:
        """Power in (mA/m²)², coherence from 0 to 1, and phase in degrees, positive where the first leads."""
        measure = self._plan[:, 0]
        odds = np.minimum(np.abs(raw), self._ceilings)
        of_pairs = np.where(measure == _PHASE, np.degrees(2 * np.arctan(raw)), odds / (1 + odds))
        return np.where(measure == _POWER, raw * gain**2, of_pairs)


@summing_kernel
def _powers(
    bands: NDArray, plan: NDArray, forms: NDArray, parts: NDArray, products: NDArray, out: NDArray
) -> None:
    real, imaginary = parts[0], parts[1]
    for row in range(len(bands)):
        for band in range(_N_BANDS):
            for i in range(_N_SITES):
                real[i], imaginary[i] = bands[row, i, band].real, bands[row, i, band].imag
                target = products[band, i * (i + 1) // 2 :]
                for j in range(i + 1):
                    target[j] = real[i] * real[j] + imaginary[i] * imaginary[j]
        for column in range(len(plan)):
            if plan[column, 0] == _POWER:
                form, product, total = forms[plan[column, 2]], products[plan[column, 1]], np.float32(0)
                for k in range(len(form)):
                    total += form[k] * product[k]
                out[row, column] = total


@kernel
def _to_z(
    raw: NDArray, floors: NDArray, ceilings: NDArray, centre: NDArray, gain: NDArray, c: NDArray, out: NDArray
) -> None:
    one = np.float32(1)
    for row in range(len(raw)):
        z = out[row]
        for k in range(len(z)):
            size = abs(raw[row, k])
            z[k] = np.log(floors[k] if size < floors[k] else ceilings[k] if size > ceilings[k] else size)
        for k in range(len(z)):
            x = (z[k] - centre[k]) * gain[k]
            u = -one if x < -one else one if x > one else x
            curve = ((((c[5, k] * u + c[4, k]) * u + c[3, k]) * u + c[2, k]) * u + c[1, k]) * u + c[0, k]
            z[k] = curve + (x - u) * (c[1, k] + c[3, k] + c[5, k])


@inline
def _area_signals(bands: NDArray, weights: NDArray, signals: NDArray) -> None:
    for band in range(_N_BANDS):
        real, imaginary = signals[0, band], signals[1, band]
        real[:] = 0
        imaginary[:] = 0
        for site in range(_N_SITES):
            y, weight = bands[site, band], weights[site]
            for area in range(len(weight)):
                real[area] += weight[area] * y.real
                imaginary[area] += weight[area] * y.imag


@inline
def _products(signals: NDArray, band: int, first: int, second: int) -> tuple[float, float, float, float]:
    """The real and imaginary parts of y₁·y₂*, then |y₁|² and |y₂|²."""
    re1, im1 = signals[0, band, first], signals[1, band, first]
    re2, im2 = signals[0, band, second], signals[1, band, second]
    return re1 * re2 + im1 * im2, im1 * re2 - re1 * im2, re1 * re1 + im1 * im1, re2 * re2 + im2 * im2


@inline
def _pair_scores(plan: NDArray, signals: NDArray, averages: NDArray, out: NDArray) -> None:
    for column in range(len(plan)):
        measure, mean = plan[column, 0], plan[column, 4]
        if measure == _POWER:
            continue
        re, im, _, _ = _products(signals, plan[column, 1], plan[column, 2], plan[column, 3])
        if measure == _PHASE:
            # Two forms of the half-angle tangent, each free of cancellation on its own side.
            size = np.sqrt(re * re + im * im)
            out[column] = im / (size + re) if re >= 0 else (size - re) / im
        elif np.isnan(re) or averages[mean, _COUNT] <= _WARM_UP:
            out[column] = np.nan
        else:
            # Lagged coherence is Im² / (P₁·P₂ − Re²), so both odds have the same denominator.
            lagged = averages[mean, _CROSS_IM] ** 2
            shared = lagged + averages[mean, _CROSS_RE] ** 2
            unshared = averages[mean, _FIRST] * averages[mean, _SECOND] - shared
            out[column] = (lagged if measure == _LAGGED else shared) / unshared


@kernel
def _pairs(
    bands: NDArray, first: int, step: int, plan: NDArray, weights: NDArray, signals: NDArray,
    averaged: NDArray, averages: NDArray, out: NDArray,
) -> None:  # fmt: skip
    for row in range(len(bands)):
        _area_signals(bands[row], weights, signals)
        for mean in range(len(averaged)):
            new = _products(signals, averaged[mean, 0], averaged[mean, 1], averaged[mean, 2])
            if not np.isnan(new[0]):
                for part in range(_COUNT):
                    averages[mean, part] += _SMOOTHING * (new[part] - averages[mean, part])
                averages[mean, _COUNT] += 1
        if row % step == first:
            _pair_scores(plan, signals, averages, out[row // step])
