"""Complex demodulation: y = LP(x · e^(−i2πf₀t)) per channel and band, LP a 6th-order Butterworth."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ, Band
from zserver.engine.design import butterworth
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel
from zserver.engine.lanes import LANES_64, Vector, every_lane, load, padded, store, store_some
from zserver.engine.state import Array2, Array3, State

ORDER = 6
#: An oscillator's frequency is rounded to a multiple of the first of these that fits, or else of the last.
#: A table of one period then keeps it exact for ever.
_STEPS_HZ = (0.5, 0.05)
#: The samples that one vector of filters takes before the next has its turn.
_TILE = 16


def group_delay_s(band: Band) -> float:
    """At the band's centre."""
    return 1 / (
        2 * math.sin(math.pi / (2 * ORDER)) * RATE_HZ * math.tan(math.pi * band.half_width_hz / RATE_HZ)
    )


class Demodulator(State):
    """Each lane of its vectors is one band of one channel."""

    n_bands: int
    count: int
    #: (period, real and imaginary, bands): the bands repeat, so that a vector can begin at any of them.
    oscillators: Array3[np.float64]
    #: (sections, a1 and a2, channels × bands)
    coefficients: Array3[np.float64]
    #: (sections, two of the real part and two of the imaginary, channels × bands)
    memory: Array3[np.float64]
    #: (_TILE, channels × bands): each sample once for every band.
    repeated: Array2[np.float64]

    def __init__(self, n_channels: int, bands: Sequence[Band]) -> None:
        self.delays_s = np.array([group_delay_s(band) for band in bands])
        #: Per band: the time in which it forgets all but 1 % of an event.
        self.settling_s = np.array([2.7 / band.half_width_hz for band in bands])
        self.n_bands, width = len(bands), n_channels * len(bands)
        sections = np.array([butterworth(ORDER, band.half_width_hz, RATE_HZ) for band in bands])
        oscillators = _oscillators(bands) * sections[:, :, 0].prod(axis=1)
        self.oscillators = oscillators.take(range(len(bands) + LANES_64), axis=2, mode="wrap")
        self.coefficients, self.memory = padded(ORDER // 2, 2, width), padded(ORDER // 2, 4, width)
        self.coefficients[..., :width] = np.tile(sections[:, :, 1:].transpose(1, 2, 0), n_channels)
        self.repeated = padded(_TILE, width + LANES_64)

    def reset(self) -> None:
        self.memory[:] = self.count = 0

    def process(self, samples_uv: NDArray[np.float64]) -> NDArray[np.float32]:
        """From (n, channels) to (n, 2, channels × bands): the real and imaginary parts of y."""
        out = np.empty((len(samples_uv), 2, samples_uv.shape[1] * self.n_bands), np.float32)
        demodulate(self, samples_uv, out)
        return out


def _oscillators(bands: Sequence[Band]) -> NDArray[np.float64]:
    """(samples of one period, 2, bands): the real and imaginary parts of e^(−i2πf₀t)."""
    centres_hz = np.array([band.centre_hz for band in bands])
    step_hz = next((step for step in _STEPS_HZ if not (centres_hz % step).any()), _STEPS_HZ[-1])
    times_s = np.arange(round(RATE_HZ / step_hz)) / RATE_HZ
    angles = 2 * np.pi * np.outer(times_s, np.round(centres_hz / step_hz) * step_hz)
    return np.stack([np.cos(angles), -np.sin(angles)], axis=1)


@inline
def _section(x: Vector, a: tuple[Vector, Vector], s1: Vector, s2: Vector) -> tuple[Vector, Vector, Vector]:
    """The output, and the new state."""
    x += ANTI_DENORMAL
    y = x + s1
    return y, s2 + 2 * x - a[0] * y, x - a[1] * y


@inline
def _two(array: NDArray, section: int, row: int, lane: int) -> tuple[Vector, Vector]:
    return load(array, (section, row, lane)), load(array, (section, row + 1, lane))


@inline
def _filter_tile(filters: Demodulator, lane: int, band: int, part: int, turn: int, out: NDArray) -> None:
    """One vector's real or imaginary part. `band` is its first lane's, and `turn` the oscillators' row."""
    oscillators, repeated, memory, row = filters.oscillators, filters.repeated, filters.memory, 2 * part
    coefficients = filters.coefficients
    a, b, c = _two(coefficients, 0, 0, lane), _two(coefficients, 1, 0, lane), _two(coefficients, 2, 0, lane)
    (a1, a2), (b1, b2), (c1, c2) = (
        _two(memory, 0, row, lane),
        _two(memory, 1, row, lane),
        _two(memory, 2, row, lane),
    )
    for t in range(len(out)):
        y = load(repeated, (t, lane)) * load(oscillators, (turn + t, part, band))
        y, a1, a2 = _section(y, a, a1, a2)
        y, b1, b2 = _section(y, b, b1, b2)
        y, c1, c2 = _section(y, c, c1, c2)
        store_some(out, (t, part, lane), y, out.shape[2] - lane)
    for section, (s1, s2) in enumerate(((a1, a2), (b1, b2), (c1, c2))):
        store(memory, (section, row, lane), s1)
        store(memory, (section, row + 1, lane), s2)


@kernel
def demodulate(filters: Demodulator, samples_uv: NDArray, out: NDArray) -> None:
    n_bands, period, repeated, start = filters.n_bands, len(filters.oscillators), filters.repeated, 0
    while start < len(samples_uv):
        turn = filters.count % period
        rows = min(len(samples_uv) - start, _TILE, period - turn)
        for band in range(0, n_bands, LANES_64):
            # Backward, since a vector reaches into the next channel, whose first one then mends that.
            first = (n_bands - 1) // LANES_64 * LANES_64 - band
            for t in range(rows):
                for channel in range(samples_uv.shape[1]):
                    store(
                        repeated, (t, channel * n_bands + first), every_lane(samples_uv[start + t, channel])
                    )
        band = 0
        for lane in range(0, out.shape[2], LANES_64):
            for part in range(2):
                _filter_tile(filters, lane, band, part, turn, out[start : start + rows])
            band = (band + LANES_64) % n_bands
        start += rows
        filters.count += rows
