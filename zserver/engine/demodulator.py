"""Complex demodulation: y = LP(x · e^(−i2πf₀t)) per channel and band, LP a 6th-order Butterworth."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ, Band
from zserver.engine.design import butterworth
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel
from zserver.engine.lanes import LANES_64, Vector, every_lane, load, padded, store, store_some
from zserver.engine.state import Array1, Array2, Array3, Array4, State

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
    #: (vectors,): the band of each one's first lane.
    first_bands: Array1[np.int64]
    #: (vectors, a1 and a2 of each section, lanes)
    coefficients: Annotated[Array3[np.float64], (ORDER, LANES_64)]
    #: (vectors, real and imaginary, two of state for each section, lanes)
    memory: Annotated[Array4[np.float64], (2, ORDER, LANES_64)]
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
        band_of = np.arange(width + -width % LANES_64).reshape(-1, LANES_64) % len(bands)
        self.coefficients = padded(len(band_of), ORDER, LANES_64)
        self.coefficients[:] = sections[band_of, :, 1:].reshape(-1, LANES_64, ORDER).swapaxes(1, 2)
        self.memory, self.first_bands = padded(len(band_of), 2, ORDER, LANES_64), band_of[:, 0].copy()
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
def _two(rows: NDArray, section: int) -> tuple[Vector, Vector]:
    return load(rows, (2 * section, 0)), load(rows, (2 * section + 1, 0))


@inline
def _filter_tile(
    coefficients: NDArray,
    memory: NDArray,
    repeated: NDArray,
    oscillators: NDArray,
    places: tuple[int, int, int],
    out: NDArray,
) -> None:
    """One vector's real or imaginary part. `places` are the part, the first lane, and its band."""
    part, lane, band = places
    a, b, c = _two(coefficients, 0), _two(coefficients, 1), _two(coefficients, 2)
    (a1, a2), (b1, b2), (c1, c2) = _two(memory, 0), _two(memory, 1), _two(memory, 2)
    for t in range(len(out)):
        y = load(repeated, (t, lane)) * load(oscillators, (t, part, band))
        y, a1, a2 = _section(y, a, a1, a2)
        y, b1, b2 = _section(y, b, b1, b2)
        y, c1, c2 = _section(y, c, c1, c2)
        store_some(out, (t, part, lane), y, out.shape[2] - lane)
    for row, state in enumerate((a1, a2, b1, b2, c1, c2)):
        store(memory, (row, 0), state)


@kernel
def demodulate(filters: Demodulator, samples_uv: NDArray, out: NDArray) -> None:
    n_bands, period, repeated, start = filters.n_bands, len(filters.oscillators), filters.repeated, 0
    coefficients, memory, first_bands = filters.coefficients, filters.memory, filters.first_bands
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
        oscillators, tile = filters.oscillators[turn:], out[start : start + rows]
        for vector in range(len(memory)):
            for part in range(2):
                places = part, vector * LANES_64, first_bands[vector]
                _filter_tile(coefficients[vector], memory[vector, part], repeated, oscillators, places, tile)
        start += rows
        filters.count += rows
