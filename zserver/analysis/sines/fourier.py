"""Measuring a sine of known frequency over a whole number of its periods, with no window and no padding."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import make_interp_spline

#: A spline of this degree loses about 0.1 % of a sine's amplitude at 0.3 of the sampling rate.
_SPLINE_DEGREE = 7


class Line(NamedTuple):
    """One bin of a spectrum. Each field has the spectrum's shape without its frequency axis."""

    amplitude: NDArray[np.float64]
    #: Degrees, of a cosine that starts with the sweep.
    phase: NDArray[np.float64]
    #: The mean amplitude of the two neighbouring bins.
    noise: NDArray[np.float64]
    snr: NDArray[np.float64]
    p: NDArray[np.float64]
    corrected_amplitude: NDArray[np.float64]


def whole_periods(n_samples: int, rate_hz: float, frequency_hz: float) -> int:
    return math.floor(n_samples * frequency_hz / rate_hz + 1e-9)


def cut_sweeps(
    samples: NDArray[np.float64], rate_hz: float, frequency_hz: float, periods: int, hop: int | None = None
) -> NDArray[np.float64]:
    """Sweeps of `periods` periods, starting every `hop` periods, shaped (sweeps, points, channels).

    The signal is resampled where a sweep or a hop is not a whole number of samples. A sweep with a missing
    sample holds NaN.
    """
    hop = hop or periods
    period = rate_hz / frequency_hz
    total = whole_periods(len(samples), rate_hz, frequency_hz)
    steps = (periods, hop) if total >= periods + hop else (periods,)
    if any(abs(step * period - round(step * period)) > 1e-9 for step in steps):
        positions = np.arange(total * math.ceil(period)) * period / math.ceil(period)
        missing = ~np.isfinite(samples)
        filled = np.where(
            missing, np.ma.median(np.ma.array(samples, mask=missing), axis=0).filled(0), samples
        )
        spline = make_interp_spline(np.arange(len(samples)), filled, k=min(_SPLINE_DEGREE, len(samples) - 1))
        samples = np.where(missing[positions.astype(int)], np.nan, spline(positions))
        period = math.ceil(period)
    sweeps = np.lib.stride_tricks.sliding_window_view(samples, round(periods * period), axis=0)
    return sweeps[:: round(hop * period)][: (total - periods) // hop + 1].transpose(0, 2, 1)


def spectrum(sweeps: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Complex amplitudes (..., bins, channels) of sweeps (..., points, channels), without their mean."""
    bins = np.fft.rfft(sweeps, axis=-2) * (2 / sweeps.shape[-2])
    bins[..., 0, :] = 0
    return bins


def read_line(bins: NDArray[np.complex128], index: int) -> Line:
    amplitude = np.abs(bins[..., index, :])
    # With one period a sweep the neighbours are the offset and the next harmonic, and neither is noise.
    noise = np.abs(bins[..., [index - 1, index + 1], :]).mean(axis=-2) if index > 1 else amplitude * np.nan
    with np.errstate(invalid="ignore"):
        snr = amplitude / np.maximum(noise, amplitude * np.finfo(float).eps)
    phase = np.angle(bins[..., index, :], deg=True)
    return Line(amplitude, phase, noise, snr, snr_p_value(snr), remove_noise(amplitude, noise))


def snr_p_value(snr: ArrayLike) -> NDArray[np.float64]:
    """The chance that noise alone gives this SNR.

    The three amplitudes are Rayleigh. With the neighbours in polar coordinates the radius integrates out,
    leaving ∫ sin 2θ / (1 + SNR²·(1 + sin 2θ) / 4)² dθ from 0 to π/2.
    """
    nodes, weights = np.polynomial.legendre.leggauss(24)
    sine = np.sin(np.pi / 2 * (nodes + 1))
    integrand = sine / (1 + np.square(snr)[..., None] * (1 + sine) / 4) ** 2
    return np.minimum(integrand @ weights * np.pi / 4, 1)


def remove_noise(amplitude: ArrayLike, noise: ArrayLike) -> NDArray[np.float64]:
    """Response and noise add in power, not in amplitude."""
    return np.sqrt(np.maximum(np.square(amplitude) - np.square(noise), 0))
