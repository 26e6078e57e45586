"""The same Z scores as fast as plain NumPy gives them: the benchmarks' baseline, which scores nobody.

Each filter is one product of matrices, the measures are float32, and they go through in pieces that fit the
cache. It has no resampler, no artifact stage and no reward.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from zserver.bands import BANDS, MAIN_BANDS, RATE_HZ
from zserver.engine.zmap import ZMap
from zserver.scores import RATIO_BANDS, channel_pairs

#: The scores in a piece.
_PIECE = 50_000
_SMOOTHING = np.float32(1 - np.exp(-1 / RATE_HZ))
_N_BANDS, _N_MAIN = len(BANDS), len(MAIN_BANDS)
_SLOWER, _FASTER = np.array(RATIO_BANDS).T
_HIGH_PASS = signal.butter(2, 0.5, "high", fs=RATE_HZ, output="sos")
#: One period of every band's oscillator, (bands, samples, 1).
_CYCLES = np.outer([band.centre_hz for band in BANDS], np.arange(2 * RATE_HZ) / RATE_HZ)
_TURNS = np.exp(-2j * np.pi * _CYCLES)[..., None]


def _as_matrix(sos: NDArray, n: int) -> NDArray:
    """What takes n samples and the filter's state to its output and its next state."""
    unit = np.eye(n + 2 * len(sos))
    out, state = signal.sosfilt(sos, unit[:n], axis=0, zi=unit[n:].reshape(len(sos), 2, -1))
    return np.vstack([out, state.reshape(2 * len(sos), -1)])


@cache
def _filters(n: int) -> tuple[NDArray, NDArray]:
    low_passes = (signal.butter(6, band.half_width_hz, fs=RATE_HZ, output="sos") for band in BANDS)
    return _as_matrix(_HIGH_PASS, n), np.array([_as_matrix(sos, n) for sos in low_passes])


class Baseline:
    def __init__(self, n_channels: int, zmap: ZMap) -> None:
        self._first, self._second = np.array(channel_pairs(n_channels), int).reshape(-1, 2).T
        rows = np.vstack(
            [zmap.centre, zmap.gain, zmap.coefficients[1::2].sum(axis=0), zmap.coefficients[::-1]]
        )
        self._centre, self._gain, self._slope, *self._coefficients = rows.astype(np.float32)
        self._high, self._low = np.zeros((2, n_channels)), np.zeros((_N_BANDS, 6, n_channels), complex)
        self._mean_cross = np.zeros((len(self._first), _N_BANDS), np.complex64)
        self._mean_power = np.zeros((n_channels, _N_BANDS), np.float32)
        self._count = 0

    def process(self, samples_uv: NDArray) -> NDArray[np.float32]:
        y, z = self._demodulate(samples_uv), np.empty((len(samples_uv), len(self._centre)), np.float32)
        rows = max(1, _PIECE // z.shape[1])
        for start in range(0, len(z), rows):
            self._to_z(self._links(y[start : start + rows]), z[start : start + rows])
        return z

    def _demodulate(self, x: NDArray) -> NDArray[np.complex64]:
        """y, shaped (samples, channels, bands)."""
        n, (high_pass, low_passes) = len(x), _filters(len(x))
        if not self._count:
            self._high = signal.sosfilt_zi(_HIGH_PASS).T * x[0]
        x = high_pass @ np.concatenate([x, self._high])
        mixed = _TURNS.take(np.arange(self._count, self._count + n) % _TURNS.shape[1], axis=1) * x[:n]
        y = (low_passes @ np.concatenate([mixed, self._low], axis=1).view(float)).view(complex)
        self._high, self._low, self._count = x[n:], y[:, n:], self._count + n
        return y[:, :n].transpose(1, 2, 0).astype(np.complex64, order="C")

    def _links(self, y: NDArray[np.complex64]) -> NDArray[np.float32]:
        first, second = self._first, self._second
        squares = y.real**2 + y.imag**2
        logs = np.log(2 * squares)
        rest = np.repeat(squares[..., :_N_MAIN].sum(axis=2, keepdims=True), _N_BANDS, axis=2)
        rest[..., :_N_MAIN] -= squares[..., :_N_MAIN]
        cross = y.take(first, axis=1) * y.conj().take(second, axis=1)
        means, powers = np.multiply(cross, _SMOOTHING), np.multiply(squares, _SMOOTHING)
        for mean, power in zip(means, powers, strict=True):
            mean += (1 - _SMOOTHING) * self._mean_cross
            power += (1 - _SMOOTHING) * self._mean_power
            self._mean_cross, self._mean_power = mean, power
        shared = means.real**2 + means.imag**2
        coherence = shared / np.abs(powers.take(first, axis=1) * powers.take(second, axis=1) - shared)
        # ln tan(|phase| / 2), from the nearer end of the real axis.
        phase = np.copysign(np.log(np.abs(cross.imag) / (np.abs(cross) + np.abs(cross.real))), -cross.real)
        of_channels = logs, np.log(squares / rest), logs[..., _SLOWER] - logs[..., _FASTER]
        of_pairs = 0.5 * (logs.take(first, axis=1) - logs.take(second, axis=1)), np.log(coherence), phase
        return np.concatenate([*of_channels, *of_pairs], axis=1).reshape(len(y), -1)

    def _to_z(self, x: NDArray[np.float32], z: NDArray[np.float32]) -> None:
        x -= self._centre
        x *= self._gain
        inside = x.clip(-1, 1)
        z[:] = self._coefficients[0]
        for coefficient in self._coefficients[1:]:
            z *= inside
            z += coefficient
        x -= inside
        x *= self._slope
        z += x
