"""Live source scores: the inverse applied to the engine's band signals, for the scores asked for only."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from zserver.bands import BANDS, RATE_HZ
from zserver.engine.jit import kernel, summing_kernel
from zserver.engine.links import MIN_ODDS, MIN_POWER
from zserver.engine.measures import COHERENCE_TIME_S
from zserver.engine.montage import montage_weights
from zserver.engine.sources.head import head
from zserver.engine.sources.inverse import inverse_operator, power_forms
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
        raise ZServerError(
            f"{error} Source scores are written like source_power/theta/BA40R or source_coherence/alpha/"
            f"BA9L-BA40R. A pair is any area's left and right, or two of BA{', '.join(map(str, NETWORK_AREAS))}."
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
        self._forms = np.ascontiguousarray(doubled[:, *np.tril_indices(_N_SITES)])
        self._weights = weights @ restore
        self._products = np.empty((_N_BANDS, self._forms.shape[1]))
        self._signals = np.empty((_N_BANDS, len(weights)), np.complex128)
        self._parts = np.empty((2, _N_SITES))
        # A row for each score: measure, band, first area, second area.
        self._plan = np.empty((0, 4), np.uint16)
        self._averages = np.empty((0, _COUNT + 1))
        self._floors = self._ceilings = np.empty(0, np.float32)
        self._has_pairs = False

    def add(self, scores: Sequence[Score]) -> None:
        """Append columns, which are computed from the next sample on."""
        area = {area.name: index for index, area in enumerate(head().areas)}
        band = {band.name: index for index, band in enumerate(BANDS)}
        plan = [
            (MEASURES.index(s.measure), band[s.band], area[s.places[0]], area[s.places[-1]]) for s in scores
        ]
        self._plan = np.vstack([self._plan, np.array(plan, np.uint16).reshape(-1, 4)])
        self._averages = np.vstack([self._averages, np.zeros((len(plan), _COUNT + 1))])
        is_power = self._plan[:, 0] == _POWER
        self._floors = np.where(is_power, MIN_POWER, MIN_ODDS).astype(np.float32)
        self._ceilings = np.where(is_power, np.inf, 1 / MIN_ODDS).astype(np.float32)
        self._has_pairs = not is_power.all()

    def reset(self, columns: Sequence[int] | slice = slice(None)) -> None:
        """Start the coherence averages of these columns afresh."""
        self._averages[columns] = 0

    def process(self, bands: NDArray[np.complex64]) -> NDArray[np.float32]:
        """From y (n, 19 sites, bands) to (n, scores): a power, a coherence's odds, or tan(phase / 2).

        Every area draws on every site, so a band that is withheld at one site gives NaN in all areas.
        """
        raw = np.empty((len(bands), len(self._plan)), np.float32)
        _powers(bands, self._plan, self._forms, self._parts, self._products, raw)
        if self._has_pairs:
            _pairs(bands, self._plan, self._weights, self._signals, self._averages, raw)
        return raw

    def links(self, raw: NDArray[np.float32]) -> NDArray[np.float32]:
        """The link values of what `process` gave; see `zserver.engine.links`."""
        return np.log(np.minimum(np.maximum(np.abs(raw), self._floors), self._ceilings))

    def values(self, raw: NDArray[np.float32]) -> NDArray[np.float32]:
        """Power in (mA/m²)², coherence from 0 to 1, and phase in degrees, positive where the first leads."""
        measure = self._plan[:, 0]
        of_pairs = np.where(measure == _PHASE, np.degrees(2 * np.arctan(raw)), 1 - 1 / (1 + np.abs(raw)))
        return np.where(measure == _POWER, raw, of_pairs)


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
                form, product, total = forms[plan[column, 2]], products[plan[column, 1]], 0.0
                for k in range(len(form)):
                    total += form[k] * product[k]
                out[row, column] = total


@kernel
def _pairs(
    bands: NDArray, plan: NDArray, weights: NDArray, signals: NDArray, averages: NDArray, out: NDArray
) -> None:
    for row in range(len(bands)):
        for band in range(_N_BANDS):
            for area in range(len(weights)):
                real = imaginary = 0.0
                for site in range(_N_SITES):
                    real += weights[area, site] * bands[row, site, band].real
                    imaginary += weights[area, site] * bands[row, site, band].imag
                signals[band, area] = complex(real, imaginary)
        for column in range(len(plan)):
            measure, band = plan[column, 0], plan[column, 1]
            if measure == _POWER:
                continue
            first, second = signals[band, plan[column, 2]], signals[band, plan[column, 3]]
            cross = first * second.conjugate()
            if measure == _PHASE:
                size = np.sqrt(cross.real**2 + cross.imag**2)
                # Two forms of the half-angle tangent, each free of cancellation on its own side.
                near = cross.real >= 0
                out[row, column] = (
                    cross.imag / (size + cross.real) if near else (size - cross.real) / cross.imag
                )
                continue
            out[row, column] = np.nan
            if np.isnan(cross.real):
                continue
            mean = averages[column]
            mean[_CROSS_RE] += _SMOOTHING * (cross.real - mean[_CROSS_RE])
            mean[_CROSS_IM] += _SMOOTHING * (cross.imag - mean[_CROSS_IM])
            mean[_FIRST] += _SMOOTHING * (first.real**2 + first.imag**2 - mean[_FIRST])
            mean[_SECOND] += _SMOOTHING * (second.real**2 + second.imag**2 - mean[_SECOND])
            mean[_COUNT] += 1
            if mean[_COUNT] > _WARM_UP:
                # Lagged coherence is Im² / (P₁·P₂ − Re²), so both odds have the same denominator.
                lagged = mean[_CROSS_IM] ** 2
                shared = lagged + mean[_CROSS_RE] ** 2
                unshared = mean[_FIRST] * mean[_SECOND] - shared
                out[row, column] = (lagged if measure == _LAGGED else shared) / unshared
