"""The low-delay band filters: one causal complex FIR per band, designed in `zserver.norms.wiener`."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from zserver.bands import BANDS, RATE_HZ, Band
from zserver.engine.fir import FirBank
from zserver.folders import shipped

FILTER_FILE = "low-delay-filters.npz"
FORMAT_VERSION = 1


class LowDelayFilters(FirBank):
    """Gives the band signals at their own frequency. No measure depends on that common rotation."""

    def __init__(self, n_channels: int, bands: Sequence[Band]) -> None:
        """The filters exist for the standard bands only."""
        rows = [BANDS.index(band) for band in bands]
        taps, lags_s = (stored[rows] for stored in _stored_filters())
        #: Per band: the lag at which the envelope best follows its zero-phase ideal on real EEG.
        self.delays_s = lags_s
        self.settling_s = np.full(len(bands), taps.shape[1] / RATE_HZ)
        super().__init__(np.stack([taps.real, taps.imag]), n_channels)


@cache
def _stored_filters() -> tuple[NDArray, NDArray]:
    """Read once, since measuring the gain makes engines between two chunks, where no disk may be used."""
    with np.load(shipped("norms") / FILTER_FILE) as stored:
        return stored["taps"], stored["lag_s"]
