"""The rising polynomial that makes a score Gaussian, fitted to the score's pooled distribution."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from zserver.engine.zmap import DEGREE, ZMap
from zserver.norms.summary import node_weights

#: The histogram covers this many SDs of the link on each side.
SPAN_SD = 8
BINS = 128
#: The polynomial is fitted at these normal scores, and is a straight line beyond them.
TARGETS = np.linspace(-3.25, 3.25, 27)
#: A few dozen people show a score's tails badly, so its shape leans on its family's (the same measure and
#: band at every place) as if the family were this many more people.
FAMILY_PEOPLE = 40
#: The polynomial's slope is at least this share of its chord's, so a larger value always has a larger Z.
MIN_SLOPE = 0.1


class Histogram:
    """Each score's standardised link values, pooled over recordings."""

    def __init__(self, n_scores: int) -> None:
        self._counts = np.zeros((n_scores, BINS))

    def add(self, standardised: NDArray[np.floating], weights: NDArray[np.floating]) -> None:
        """Add one recording's (nodes, scores) quantiles, with a (scores,) weight that is 0 where missing."""
        # fmax turns NaN into bin 0, where it lands with no weight.
        bins = np.minimum(np.fmax((standardised + SPAN_SD) * (BINS / (2 * SPAN_SD)), 0), BINS - 1)
        cells = bins.astype(np.intp) + np.arange(0, self._counts.size, BINS)
        mass = np.outer(node_weights(len(standardised)), weights)
        self._counts += np.bincount(cells.ravel(), mass.ravel(), self._counts.size).reshape(-1, BINS)

    def gaussianiser(self, families: NDArray[np.intp], family_share: NDArray[np.floating]) -> ZMap:
        """The map from a standardised link to its normal score."""
        density = _normalised(self._counts)
        pooled = np.zeros((families.max() + 1, BINS))
        np.add.at(pooled, families, density)
        density += family_share[:, None] * (_normalised(pooled)[families] - density)
        quantiles = _quantiles(density)
        centre, gain = (quantiles[:, -1] + quantiles[:, 0]) / 2, 2 / (quantiles[:, -1] - quantiles[:, 0])
        return ZMap(centre, gain, _rising_polynomial((quantiles - centre[:, None]) * gain[:, None]))


def _normalised(counts: NDArray[np.floating]) -> NDArray[np.floating]:
    # The small floor gives a score that nobody has a flat distribution, which is discarded later.
    counts = counts + 1e-12
    return counts / counts.sum(axis=1, keepdims=True)


def _quantiles(density: NDArray[np.floating]) -> NDArray[np.floating]:
    """(scores, targets), in SDs of the link."""
    cumulative = np.cumsum(density, axis=1)
    rows = np.arange(len(density))[:, None]
    # Adding the row number makes all the rows one rising sequence, for a single search.
    bins = np.searchsorted((cumulative + rows).ravel(), ndtr(TARGETS) + rows) - rows * BINS
    position = bins + 1 - (cumulative[rows, bins] - ndtr(TARGETS)) / density[rows, bins]
    return position * (2 * SPAN_SD / BINS) - SPAN_SD


def _rising_polynomial(x: NDArray[np.floating]) -> NDArray[np.floating]:
    """(DEGREE + 1, scores) coefficients that take each row of x, which spans −1 to 1, near to TARGETS."""
    powers = np.polynomial.polynomial.polyvander(x, DEGREE)
    # The middle is known best, but equal weights would leave it bent and Gaussian ones would drop the tails.
    weighted = powers.swapaxes(1, 2) * np.exp(-(TARGETS**2) / 6)
    normal = weighted @ powers + 1e-9 * np.eye(DEGREE + 1)
    coefficients = np.linalg.solve(normal, (weighted @ TARGETS)[..., None])[..., 0].T

    slopes = np.polynomial.polynomial.polyval(
        np.linspace(-1, 1, 81), np.polynomial.polynomial.polyder(coefficients)
    )
    line_slope = TARGETS[-1]
    least = np.minimum(slopes.min(axis=1) / line_slope, MIN_SLOPE)
    line_share = (MIN_SLOPE - least) / (1 - least)
    coefficients *= 1 - line_share
    coefficients[1] += line_share * line_slope
    return coefficients
