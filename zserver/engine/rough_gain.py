"""A first guess at an unknown amplifier's gain, from raw samples and with no limit in µV.

It is exactly proportional to the signal. So whatever is done to the signal after dividing by it, the search
for artifacts above all, comes out the same for any gain.
"""

import numpy as np
from numpy.typing import NDArray

from zserver.bands import MAIN_BANDS
from zserver.engine.conditioner import ABSURD_UV

#: The geometric mean of the main bands' powers in an adult's resting EEG, roughly.
USUAL_POWER_UV2 = 7.0


def rough_gain(samples_uv: NDArray[np.float64], rate_hz: float) -> float | None:
    """From (samples, channels). None if no channel has a whole second of signal."""
    second = round(rate_hz)
    seconds = samples_uv[: len(samples_uv) // second * second].reshape(-1, second, samples_uv.shape[1])
    seconds = np.where(np.abs(seconds) < ABSURD_UV, seconds, np.nan)
    tapered = (seconds - seconds.mean(axis=1, keepdims=True)) * np.hanning(second)[:, None]
    # The bins are 1 Hz apart. The taper keeps 3/8 of the power, and half lies at negative frequencies.
    power = np.abs(np.fft.rfft(tapered, axis=1)) ** 2 * 16 / (3 * second**2)
    bands = [power[:, round(band.low_hz) : round(band.high_hz)].sum(axis=1) for band in MAIN_BANDS]
    levels = np.prod(bands, axis=0) ** (1 / len(bands))
    alive = levels[(np.ptp(seconds, axis=1) > 0) & (levels > 0)]
    return float(np.sqrt(np.median(alive) / USUAL_POWER_UV2)) if len(alive) else None
