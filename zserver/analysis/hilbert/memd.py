"""Multivariate empirical mode decomposition (MEMD), and its adaptive-projection form (APIT-MEMD)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from zserver.analysis.hilbert.envelopes import local_mean

DIRECTIONS = 128
ALPHA = 0.35
#: Sifting stops once the local mean is under SMALL of the amplitude for all but TOLERANCE of the time, and
#: under LARGE everywhere.
SMALL, LARGE, TOLERANCE = 0.075, 0.75, 0.075
MAX_SIFTS = 100


def hammersley_directions(count: int, channels: int) -> NDArray[np.float64]:
    """Unit vectors (count, channels), spread evenly: Hammersley points, through the Gaussian, normalised."""
    points = (np.arange(count)[:, None] + 0.5) / count
    if channels > 1:
        points = np.hstack([points, qmc.Halton(channels - 1, scramble=False).random(count + 1)[1:]])
    vectors = ndtri(points)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def adapt(directions: NDArray[np.float64], samples: NDArray[np.float64], alpha: float) -> NDArray[np.float64]:
    """Draw the half of the directions nearest the first principal component toward it, the rest away."""
    principal = np.linalg.eigh(samples.T @ samples)[1][:, -1]
    nearness = directions @ principal
    moved = directions + alpha * np.where(nearness > np.median(nearness), 1, -1)[:, None] * principal
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)


def decompose(
    samples: NDArray[np.float64],
    max_modes: int,
    alpha: float = ALPHA,
    directions: int = DIRECTIONS,
    on_progress: Callable[[int, int], None] | None = None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Modes (modes, samples, channels), fastest first, and the residue. With alpha 0 it is plain MEMD."""
    vectors = hammersley_directions(directions, samples.shape[1])
    # The envelopes are float32, so an amplifier's offset is kept out of them.
    offset = samples.mean(axis=0)
    residue = samples - offset
    modes: list[NDArray[np.float64]] = []
    while len(modes) < max_modes and (mode := _sift(residue, vectors, alpha)) is not None:
        modes.append(mode)
        residue = residue - mode
        if on_progress:
            on_progress(len(modes), max_modes)
    return np.array(modes).reshape(-1, *samples.shape), residue + offset


def _sift(
    samples: NDArray[np.float64], directions: NDArray[np.float64], alpha: float
) -> NDArray[np.float64] | None:
    """The fastest mode, or None if nothing oscillates."""
    mode = samples
    for sifts in range(MAX_SIFTS):
        envelopes = local_mean(mode, adapt(directions, mode, alpha) if alpha else directions)
        if envelopes is None:
            return mode if sifts else None
        mean, amplitude = envelopes
        size = np.linalg.norm(mean, axis=1)
        if np.mean(size > SMALL * amplitude) <= TOLERANCE and (size <= LARGE * amplitude).all():
            break
        mode = mode - mean
    return mode
