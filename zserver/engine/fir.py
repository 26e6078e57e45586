"""A bank of FIR filters run on every channel: the low-delay bands, and the amplifier's equaliser."""

import numpy as np
from numpy.typing import NDArray

from zserver.engine.jit import summing_kernel


class FirBank:
    def __init__(self, taps: NDArray[np.floating], n_channels: int) -> None:
        """`taps` is (groups, filters, length), the weight of the newest sample first."""
        self._taps = np.ascontiguousarray(taps, np.float32)
        self._history = np.zeros((n_channels, 2 * taps.shape[2]), np.float32)
        self._count = 0

    def reset(self) -> None:
        self._history[:] = 0
        self._count = 0

    def process(self, samples_uv: NDArray[np.float64]) -> NDArray[np.float32]:
        """From (n, channels) to (n, groups, channels × filters), the filters varying fastest."""
        groups, filters, _ = self._taps.shape
        out = np.empty((len(samples_uv), groups, len(self._history) * filters), np.float32)
        _convolve(samples_uv, self._count, self._taps, self._history, out)
        self._count += len(samples_uv)
        return out


@summing_kernel
def _convolve(samples: NDArray, count: int, taps: NDArray, history: NDArray, out: NDArray) -> None:
    groups, filters, length = taps.shape
    for row in range(len(samples)):
        newest = length - 1 - (count + row) % length
        for channel in range(len(history)):
            # Written twice, so that the last `length` samples are always contiguous.
            history[channel, newest] = history[channel, newest + length] = samples[row, channel]
        for channel in range(len(history)):
            past = history[channel, newest : newest + length]
            for group in range(groups):
                for index in range(filters):
                    total = np.float32(0)
                    for lag in range(length):
                        total += taps[group, index, lag] * past[lag]
                    out[row, group, channel * filters + index] = total
