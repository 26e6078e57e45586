"""Filter designs in closed form. They are tested against scipy.signal, which takes a second to import."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ

#: The rate at which the resampler's impulse response is tabulated.
RESPONSE_RATE_HZ = 8192


def butterworth(order: int, cutoff_hz: float, rate_hz: float, high: bool = False) -> NDArray[np.float64]:
    """Sections (order / 2, 3) of g, a1, a2 in g·(1 ± 2z⁻¹ + z⁻²) / (1 + a1·z⁻¹ + a2·z⁻²), − for high-pass."""
    k = np.tan(np.pi * cutoff_hz / rate_hz)
    damping = 2 * np.sin(np.pi * np.arange(order - 1, 0, -2) / (2 * order))
    a0 = 1 + damping * k + k * k
    return np.column_stack(
        [(1 if high else k * k) / a0, 2 * (k * k - 1) / a0, (1 - damping * k + k * k) / a0]
    )


def minimum_phase(magnitude: NDArray[np.float64]) -> NDArray[np.float64]:
    """The least-delayed impulse response with this magnitude on an rfft grid, by folding the cepstrum."""
    cepstrum = np.fft.irfft(np.log(magnitude))
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))


@cache
def resampling_response() -> NDArray[np.float64]:
    """A minimum-phase low-pass, per second: flat to 40 Hz, and shut from 88 Hz, which folds onto 40 Hz."""
    length = round(0.1 * RESPONSE_RATE_HZ) | 1
    time_s = (np.arange(length) - length // 2) / RESPONSE_RATE_HZ
    linear = np.sinc(RATE_HZ * time_s) * np.kaiser(length, 7.2)
    magnitude = np.abs(np.fft.rfft(linear / linear.sum(), 2**16))
    return minimum_phase(np.maximum(magnitude, 1e-6))[:length] * RESPONSE_RATE_HZ
