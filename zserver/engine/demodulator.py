"""Complex demodulation: y = LP(x · e^(−i2πf₀t)) per channel and band, LP a 6th-order Butterworth."""

import numpy as np
from numpy.typing import NDArray

from zserver.bands import BANDS, RATE_HZ
from zserver.engine.design import butterworth
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel

ORDER = 6
_N_BANDS = len(BANDS)
_HALF_WIDTHS_HZ = np.array([(band.high_hz - band.low_hz) / 2 for band in BANDS])
_SECTIONS = np.array([butterworth(ORDER, width, RATE_HZ) for width in _HALF_WIDTHS_HZ])

# Every centre is a multiple of 0.5 Hz, so a table of two seconds keeps the oscillators exact for ever.
_PERIOD = 2 * RATE_HZ
_ANGLES = 2 * np.pi * np.outer(np.arange(_PERIOD) / RATE_HZ, [band.centre_hz for band in BANDS])
_OSCILLATORS = np.stack([np.cos(_ANGLES), -np.sin(_ANGLES)], axis=1) * _SECTIONS[:, :, 0].prod(axis=1)


class Demodulator:
    #: Per band: the group delay at its centre, and the time in which it forgets all but 1 % of an event.
    delays_s = 1 / (2 * np.sin(np.pi / (2 * ORDER)) * RATE_HZ * np.tan(np.pi * _HALF_WIDTHS_HZ / RATE_HZ))
    settling_s = 2.7 / _HALF_WIDTHS_HZ

    def __init__(self, n_channels: int) -> None:
        # Real parts, then imaginary, in one flat row. Per section the rows are a1, a2 and two of state.
        self._filters = np.zeros((ORDER // 2, 4, 2 * n_channels * _N_BANDS))
        self._filters[:, :2] = np.tile(_SECTIONS[:, :, 1:].transpose(1, 2, 0), 2 * n_channels)
        self._mixed = np.empty(self._filters.shape[2])
        self._count = 0

    def reset(self) -> None:
        self._filters[:, 2:] = 0
        self._count = 0

    def process(self, samples_uv: NDArray[np.float64]) -> NDArray[np.float32]:
        """From (n, channels) to (n, 2, channels × bands): the real and imaginary parts of y."""
        out = np.empty((len(samples_uv), 2, len(self._mixed) // 2), np.float32)
        _demodulate(samples_uv, self._count, self._filters, self._mixed, out)
        self._count += len(samples_uv)
        return out


@inline
def _section(values: NDArray, a1: NDArray, a2: NDArray, s1: NDArray, s2: NDArray) -> None:
    for k in range(len(values)):
        x = values[k] + ANTI_DENORMAL
        y = x + s1[k]
        s1[k] = s2[k] + 2 * x - a1[k] * y
        s2[k] = x - a2[k] * y
        values[k] = y


@kernel
def _demodulate(samples: NDArray, count: int, filters: NDArray, mixed: NDArray, out: NDArray) -> None:
    n_channels, width = samples.shape[1], out.shape[2]
    for row in range(len(samples)):
        for part in range(2):
            oscillator = _OSCILLATORS[(count + row) % _PERIOD, part]
            for channel in range(n_channels):
                value, target = samples[row, channel], mixed[part * width + channel * _N_BANDS :]
                for band in range(_N_BANDS):
                    target[band] = value * oscillator[band]
        for index in range(len(filters)):
            _section(mixed, filters[index, 0], filters[index, 1], filters[index, 2], filters[index, 3])
        for part in range(2):
            source = mixed[part * width :]
            for k in range(width):
                out[row, part, k] = source[k]
