"""Learns how one person's eye movements spread over the head, and the spatial filter that finds them.

With R the channels' covariance while the eyes move and C that while they are still, the eyes' sources are
the generalised eigenvectors R·w = λ·C·w with large λ. Each source is wᵀx, and its topography is C·w.
"""

import numpy as np
from numpy.typing import NDArray

from zserver.engine.artifacts.usual import BLOCK, JumpWatch, block_powers, blocks_of, middle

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


class _Covariance:
    def __init__(self, n_channels: int, memory: int) -> None:
        self.matrix, self.count, self._memory = np.zeros((n_channels, n_channels)), 0, memory

    def add(self, blocks: NDArray[np.float64]) -> None:
        """A plain mean at first, and then one that forgets. `blocks` is (blocks, BLOCK, channels)."""
        if len(blocks):
            self.count = min(self.count + len(blocks), self._memory)
            rows = blocks.reshape(-1, blocks.shape[2])
            self.matrix += (rows.T @ rows / BLOCK - len(blocks) * self.matrix) / self.count


class Topography:
    def __init__(self, near_eyes: NDArray[np.bool_]) -> None:
        #: (2, sources, channels): each source's weights, and how much of it to subtract from each channel.
        self.filter = np.zeros((2, MAX_SOURCES, len(near_eyes)))
        #: Per channel: the largest share of its signal that the filter subtracts from any channel.
        self.leaks = np.zeros(len(near_eyes))
        self._near_eyes, self._watch = near_eyes, JumpWatch(np.take(JUMP_TIMES, near_eyes))
        self._forget()

    def learn(
        self, samples_uv: NDArray, smooth_uv: NDArray, usual_uv: NDArray, moving: NDArray, still: NDArray
    ) -> None:
        """From a step, as it came and without its fast part. `usual_uv` is the latter's `UsualLevel`.

        `moving`, (blocks, 2), marks the blocks with a blink and with a glance; `still`, those with neither.
        """
        if self._watch.jumped(usual_uv):
            self._forget()
            return
        ratios = np.sqrt(block_powers(smooth_uv)) / (usual_uv + 1e-6)
        largest, typical = ratios.max(axis=1), np.sort(ratios)[:, len(usual_uv) // 2]
        # A movement of the head or of a cable also reaches the forehead, but is not much larger there.
        ocular = self._near_eyes[ratios.argmax(axis=1)] & (largest > OCULAR_TIMES * typical)
        for covariance, chosen in zip((self._blinks, self._glances), moving.T & ocular, strict=True):
            if chosen.any():
                scale = LARGEST_TIMES / np.maximum(largest[chosen], LARGEST_TIMES)
                covariance.add(blocks_of(smooth_uv)[chosen] * scale[:, None, None])
        still = still & (largest < WILD_TIMES)
        self._still.add(blocks_of(samples_uv)[still])
        self._still_smooth.add(blocks_of(smooth_uv)[still])
        if self._blinks.count + self._glances.count >= MIN_MOVING and self._still.count >= MIN_STILL:
            self._design()

    def _forget(self) -> None:
        n_channels = len(self._near_eyes)
        #: The strongest source's RMS while the eyes are still; 0 while there is no filter to use.
        self.blink_rms = 0.0
        # Apart, or the many blinks would drown the few glances.
        self._blinks, self._glances = (_Covariance(n_channels, MOVING_MEMORY) for _ in range(2))
        self._still, self._still_smooth = (_Covariance(n_channels, STILL_MEMORY) for _ in range(2))

    def _design(self) -> None:
        # C is of the whole signal, so that the filter adds no muscle or mains from one channel to another.
        still = self._still.matrix
        still = still + (LOADING * middle(still.diagonal()) + 1e-6) * np.eye(len(still))
        whiten = np.linalg.inv(np.linalg.cholesky(still))
        rises, vectors = np.linalg.eigh(whiten @ (self._blinks.matrix + self._glances.matrix) @ whiten.T)
        rises, weights = rises[: -MAX_SOURCES - 1 : -1], vectors.T[: -MAX_SOURCES - 1 : -1] @ whiten
        patterns = weights @ still
        ocular = (rises > MIN_RISE) & self._near_eyes[np.abs(patterns).argmax(axis=1)]
        self.filter[0] = weights
        self.filter[1] = patterns * (ocular * (1 - 1 / np.maximum(rises, 1)))[:, None]
        self.leaks = np.abs(self.filter[1].T @ weights).max(axis=0)
        self.blink_rms = ocular[0] * float(weights[0] @ self._still_smooth.matrix @ weights[0]) ** 0.5
