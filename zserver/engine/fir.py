"""A bank of FIR filters run on every channel: the low-delay bands, and the amplifier's equaliser."""

import numpy as np
from numpy.typing import NDArray

from zserver.engine.jit import summing_kernel
from zserver.engine.state import Array2, Array3, State


class FirBank(State):
    taps: Array3[np.float32]
    history: Array2[np.float32]
    count: int

    def __init__(self, taps: NDArray[np.floating], n_channels: int) -> None:
        """`taps` is (groups, filters, length), the weight of the newest sample first."""
        self.taps = np.ascontiguousarray(taps, np.float32)
        self.history = np.zeros((n_channels, 2 * taps.shape[2]), np.float32)

    def reset(self) -> None:
        self.history[:] = 0
        self.count = 0

    def process(self, samples_uv: NDArray[np.float64]) -> NDArray[np.float32]:
        """From (n, channels) to (n, groups, channels × filters), the filters varying fastest."""
        groups, filters, _ = self.taps.shape
        out = np.empty((len(samples_uv), groups, len(self.history) * filters), np.float32)
        convolve(self, samples_uv, out)
        return out


@summing_kernel
def convolve(bank: FirBank, samples: NDArray, out: NDArray) -> None:
    taps, history, count = bank.taps, bank.history, bank.count
    bank.count += len(samples)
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
