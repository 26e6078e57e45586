"""Learns how one person's eye movements spread over the head, and the spatial filter that finds them.

With R the channels' covariance while the eyes move and C that while they are still, the eyes' sources are
the generalised eigenvectors R·w = λ·C·w with large λ. Each source is wᵀx, and its topography is C·w.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dsygvx

from zserver.engine.artifacts.usual import (
    BLOCK,
    N_BLOCKS,
    JumpWatch,
    add_products,
    has_jumped,
    middle,
    ranked,
    squares,
)
from zserver.engine.jit import inline, kernel
from zserver.engine.lanes import padded
from zserver.engine.state import Array1, Array2, Array3, State

#: Blinks, sideways glances, and the difference between one blink and the next.
MAX_SOURCES = 4
#: A source counts if moving eyes raise its power by this factor.
MIN_RISE = 2.5
#: The blocks needed before any filter is trusted, and those over which the covariances forget.
MIN_MOVING, MIN_STILL = 2, 8
MOVING_MEMORY, STILL_MEMORY = 80, 120
#: A block is no sample of still EEG if a channel has this many times its usual RMS.
WILD_TIMES = 5.0
#: An eye movement stands this many times further out near the eyes than at the typical channel.
OCULAR_TIMES = 1.7
#: A movement counts as at most this many times the usual RMS, so that one huge event cannot rule the rest.
LARGEST_TIMES = 15.0
#: All is learned anew when a channel's usual level has changed by the first factor. Near the eyes it takes
#: the second, since a bout of blinking raises the level there.
JUMP_TIMES = (5.0, 20.0)
#: Added to C's diagonal, as a share of its median, so that a dead channel or a montage leaves it invertible.
LOADING = 0.01

#: The covariances. Blinks and glances are kept apart, or the many blinks would drown the few glances.
_BLINKS, _GLANCES, _STILL, _STILL_SMOOTH = range(4)


class Topography(State):
    #: (2, sources, channels): each source's weights, and how much of it to subtract from each channel.
    filter: Array3[np.float64]
    #: Per channel: the largest share of its signal that the filter subtracts from any channel.
    leaks: Array1[np.float64]
    #: The strongest source's RMS while the eyes are still; 0 while there is no filter to use.
    blink_rms: float
    near_eyes: Array1[np.bool_]
    watch: JumpWatch
    #: Each covariance, the blocks that it rests on, and what each block of this step weighs in it.
    covariances: Array3[np.float64]
    counts: Array1[np.int64]
    block_weights: Array2[np.float64]
    #: R and C.
    moving: Array2[np.float64]
    still: Array2[np.float64]
    ratios: Array1[np.float64]

    def __init__(self, near_eyes: NDArray[np.bool_]) -> None:
        n = len(near_eyes)
        self.filter, (self.leaks, self.ratios) = padded(2, MAX_SOURCES, n), np.zeros((2, n))
        self.near_eyes, self.watch = near_eyes, JumpWatch(np.take(JUMP_TIMES, near_eyes))
        self.covariances, self.counts = squares(4, n), np.zeros(4, np.int64)
        self.block_weights = np.zeros((4, N_BLOCKS))
        self.moving, self.still = np.zeros((2, n, n))

    def design(self) -> None:
        """Make the filter anew, once `learn_topography` has said that it can be."""
        n = len(self.still)
        rises, vectors, _, _, failed = dsygvx(
            self.moving.T, self.still.T, range="I", il=n - MAX_SOURCES + 1, iu=n
        )
        if not failed:
            _set_filter(self, rises, vectors.T)


@inline
def _weigh_blocks(topography: Topography, powers: NDArray, usual_uv: NDArray, marks: NDArray) -> None:
    ratios, weights = topography.ratios, topography.block_weights
    for block in range(N_BLOCKS):
        peak = 0
        for i in range(len(ratios)):
            ratios[i] = np.sqrt(powers[block, i]) / (usual_uv[i] + 1e-6)
            peak = i if ratios[i] > ratios[peak] else peak
        # A movement of the head or of a cable also reaches the forehead, but is not much larger there.
        ocular = topography.near_eyes[peak] and ratios[peak] > OCULAR_TIMES * ranked(ratios, len(ratios) // 2)
        weight = ocular * (LARGEST_TIMES / max(ratios[peak], LARGEST_TIMES)) ** 2
        weights[_BLINKS, block], weights[_GLANCES, block] = marks[block, 1] * weight, marks[block, 2] * weight
        weights[_STILL, block] = weights[_STILL_SMOOTH, block] = (
            not marks[block, 0] and ratios[peak] < WILD_TIMES
        )


@inline
def _add_blocks(topography: Topography, which: int, step: NDArray) -> None:
    """A plain mean at first, and then one that forgets."""
    matrix, weights, n_new = topography.covariances[which], topography.block_weights[which], 0
    for weight in weights:
        n_new += weight > 0
    if n_new:
        count = min(topography.counts[which] + n_new, MOVING_MEMORY if which < _STILL else STILL_MEMORY)
        topography.counts[which], kept = count, 1 - n_new / count
        for i in range(matrix.size):
            matrix.flat[i] *= kept
        for block in range(N_BLOCKS):
            if weights[block]:
                add_products(
                    step[block * BLOCK : (block + 1) * BLOCK], weights[block] / (BLOCK * count), matrix
                )


@kernel
def learn_topography(
    topography: Topography, step_uv: NDArray, powers: NDArray, usual_uv: NDArray, marks: NDArray
) -> bool:
    """From a step as it came and without its fast part, (2, STEP, channels). Says if it is time to `design`.

    `powers` are the latter's blocks', and `usual_uv` its `UsualLevel`. `marks`, (blocks, 3), says which
    blocks have a movement going on, a blink, and a glance.
    """
    covariances, counts, moving, still = (
        topography.covariances,
        topography.counts,
        topography.moving,
        topography.still,
    )
    if has_jumped(topography.watch, usual_uv):
        counts[:], topography.blink_rms = 0, 0.0
        covariances[:] = 0
        return False
    _weigh_blocks(topography, powers, usual_uv, marks)
    for which in range(len(counts)):
        _add_blocks(topography, which, step_uv[0 if which == _STILL else 1])
    # C is of the whole signal, so that the filter adds no muscle or mains from one channel to another.
    diagonal = topography.ratios
    for i in range(len(still)):
        diagonal[i] = covariances[_STILL, i, i]
        for j in range(len(still)):
            moving[i, j] = covariances[_BLINKS, i, j] + covariances[_GLANCES, i, j]
            still[i, j] = covariances[_STILL, i, j]
    loading = LOADING * middle(diagonal) + 1e-6
    for i in range(len(still)):
        still[i, i] += loading
    return counts[_BLINKS] + counts[_GLANCES] >= MIN_MOVING and counts[_STILL] >= MIN_STILL


@inline
def _dot(first: NDArray, second: NDArray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def _set_filter(topography: Topography, rises: NDArray, vectors: NDArray) -> None:
    """From the sources' λ and w, the weakest first."""
    weights, shares, n = topography.filter[0], topography.filter[1], len(topography.still)
    for source in range(MAX_SOURCES):
        vector, rise, peak = vectors[MAX_SOURCES - 1 - source], rises[MAX_SOURCES - 1 - source], 0
        for i in range(n):
            weights[source, i], shares[source, i] = vector[i], _dot(vector, topography.still[i])
            peak = i if abs(shares[source, i]) > abs(shares[source, peak]) else peak
        ocular, power = rise > MIN_RISE and topography.near_eyes[peak], 0.0
        for i in range(n):
            shares[source, i] *= ocular * (1 - 1 / max(rise, 1.0))
        if source == 0:
            for i in range(n):
                power += vector[i] * _dot(vector, topography.covariances[_STILL_SMOOTH, i])
            topography.blink_rms = ocular * np.sqrt(max(power, 0.0))
    for i in range(n):
        largest = 0.0
        for other in range(n):
            leak = 0.0
            for source in range(MAX_SOURCES):
                leak += shares[source, other] * weights[source, i]
            largest = max(largest, abs(leak))
        topography.leaks[i] = largest
