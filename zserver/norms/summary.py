"""A recording's link values boiled down to a few quantiles a score, which is all that a fit needs."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

#: Quantiles are kept at these normal scores, so that the tails are as well described as the middle.
NODES = np.linspace(-3.5, 3.5, 36)
#: A score with fewer clean rows than this share of the best-covered score's is taken as missing.
MIN_CLEAN_SHARE = 0.15


def summarise(rows: NDArray[np.floating]) -> NDArray[np.float32]:
    """(nodes, scores) quantiles of (rows, scores), leaving out what is not finite. One row stays one row."""
    ordered = np.where(np.isfinite(rows), rows, np.nan).T.astype(np.float32, order="C")
    if len(rows) == 1:
        return ordered.T
    ordered.sort(axis=1)
    counts = np.isfinite(ordered).sum(axis=1, keepdims=True)
    last = np.maximum(counts - 1, 0)
    position = np.clip(ndtr(NODES) * counts - 0.5, 0, last)
    below = position.astype(int)
    low, high = (np.take_along_axis(ordered, index, axis=1) for index in (below, np.minimum(below + 1, last)))
    quantiles = low + (position - below) * (high - low)
    quantiles[counts[:, 0] < MIN_CLEAN_SHARE * counts.max()] = np.nan
    return quantiles.T.astype(np.float32, order="C")


def node_weights(n_nodes: int) -> NDArray[np.float32]:
    """The share of time that each of these evenly spaced quantiles stands for."""
    density = np.exp(-0.5 * np.linspace(NODES[0], NODES[-1], n_nodes) ** 2)
    return (density / density.sum()).astype(np.float32)


def moments(quantiles: NDArray[np.floating]) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    """Each score's mean and variance over time."""
    weights = node_weights(len(quantiles))
    mean = weights @ quantiles
    return mean, weights @ (quantiles - mean) ** 2
