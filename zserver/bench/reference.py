"""The measures as their definitions state them, in float64 with SciPy and NumPy.

It is the tests' independent answer, and scores nobody. It has no resampler and no artifact gate.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from zserver.bands import BANDS, RATE_HZ
from zserver.engine.zmap import ZMap
from zserver.scores import RATIO_BANDS, channel_pairs


class Reference:
    def __init__(self, n_channels: int, zmap: ZMap) -> None:
        self.zmap, self.count = zmap, 0
        self.first, self.second = np.array(channel_pairs(n_channels), int).reshape(-1, 2).T
        self.slower, self.faster = np.array(RATIO_BANDS).T
        self.high_pass = signal.butter(2, 0.5, "high", fs=RATE_HZ, output="sos")
        self.low_passes = [
            signal.butter(6, (b.high_hz - b.low_hz) / 2, fs=RATE_HZ, output="sos") for b in BANDS
        ]
        self.centres_hz = np.array([band.centre_hz for band in BANDS])
        self.high_state: NDArray | None = None
        self.low_state = np.zeros((len(BANDS), 3, 2, n_channels), complex)
        self.cross_state = np.zeros((1, len(self.first), len(BANDS)), complex)
        self.power_state = np.zeros((1, n_channels, len(BANDS)))

    def demodulate(self, x: NDArray) -> NDArray:
        """y, shaped (samples, channels, bands)."""
        if self.high_state is None:
            self.high_state = signal.sosfilt_zi(self.high_pass)[:, :, None] * x[0]
        x, self.high_state = signal.sosfilt(self.high_pass, x, axis=0, zi=self.high_state)
        time_s = (self.count + np.arange(len(x))) / RATE_HZ
        self.count += len(x)
        y = x[:, :, None] * np.exp(-2j * np.pi * np.outer(time_s, self.centres_hz))[:, None]
        for band, sos in enumerate(self.low_passes):
            y[..., band], self.low_state[band] = signal.sosfilt(sos, y[..., band], 0, self.low_state[band])
        return y

    def process(self, x: NDArray, values: bool = False) -> tuple[NDArray, NDArray | None]:
        """Z scores and, if asked for, values, both (samples, scores)."""
        y = self.demodulate(x)
        power = 2 * np.abs(y) ** 2
        share = power / power[..., :5].sum(axis=2, keepdims=True)
        ratio = power[..., self.slower] / power[..., self.faster]
        amplitude = 2 * np.abs(y)
        one, two = amplitude[:, self.first], amplitude[:, self.second]
        cross = y[:, self.first] * y[:, self.second].conj()
        mean_cross, self.cross_state = average(cross, self.cross_state)
        mean_power, self.power_state = average(power / 2, self.power_state)
        coherence = np.abs(mean_cross) ** 2 / (mean_power[:, self.first] * mean_power[:, self.second])
        angle = np.angle(cross)
        odds = np.concatenate([share[..., :5] / (1 - share[..., :5]), share[..., 5:]], axis=2)
        links = [power, odds, ratio, one / two, coherence / (1 - coherence), np.tan(np.abs(angle) / 2)]
        z = self.zmap(np.log(side_by_side(links)))
        if not values:
            return z, None
        return z, side_by_side(
            [power, 100 * share, ratio, 200 * (one - two) / (one + two), coherence, np.degrees(angle)]
        )


def average(x: NDArray, state: NDArray) -> tuple[NDArray, NDArray]:
    keep = np.exp(-1 / RATE_HZ)
    return signal.lfilter([1 - keep], [1, -keep], x, axis=0, zi=state) if x.size else (x, state)


def side_by_side(measures: list[NDArray]) -> NDArray:
    return np.concatenate([measure.reshape(len(measure), -1) for measure in measures], axis=1)
