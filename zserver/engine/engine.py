"""The engine: an amplifier's samples in, every score at every 128 Hz sample out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import BANDS
from zserver.engine.demodulator import Demodulator
from zserver.engine.frontend import FrontEnd, Signal
from zserver.engine.hold import CLEAN, Hold
from zserver.engine.low_delay import LowDelayFilters
from zserver.engine.measures import MAX_CHANNELS, Measures
from zserver.engine.zmap import ZMap
from zserver.errors import ZServerError, check_choice
from zserver.scores import surface_scores
from zserver.settings import FILTERS

#: Raised whenever the same EEG would give other link values, which makes older norm tables wrong.
ENGINE_VERSION = 1


class Scored(NamedTuple):
    signal: Signal
    #: (n, scores), NaN where withheld.
    z: NDArray[np.float32]
    #: (n, scores) in the measures' own units. They are given even where Z is withheld.
    value: NDArray[np.float32] | None
    #: (n, channels): the `Fault` flags that any of the channel's filters still remembers.
    faults: NDArray[np.uint8]
    #: (n, channels, bands): the band signals y, NaN where withheld.
    bands: NDArray[np.complex64] | None


class Engine:
    def __init__(self, front_end: FrontEnd, filter: str = "butterworth", zmap: ZMap | None = None) -> None:
        """Without a `zmap`, the engine gives link values in place of Z scores."""
        check_choice("--filter", filter, FILTERS)
        self.channels = front_end.channels
        if len(self.channels) > MAX_CHANNELS:
            raise ZServerError(
                f"{len(self.channels)} channels are to be scored, and the limit is {MAX_CHANNELS}. "
                "Skip some with - in --channels."
            )
        self.scores = surface_scores(self.channels)
        self._front_end = front_end
        self._filters = (Demodulator if filter == "butterworth" else LowDelayFilters)(len(self.channels))
        self._hold = Hold(len(self.channels), self._filters.settling_s)
        self._measures = Measures(len(self.channels))
        #: Each band's delay in seconds, the resampler's included.
        self.delays_s = {
            band.name: float(delay_s) + front_end.delay_s
            for band, delay_s in zip(BANDS, self._filters.delays_s, strict=True)
        }
        if zmap is not None:
            self.set_zmap(zmap)

    def set_zmap(self, zmap: ZMap) -> None:
        """Change norms from the next sample on, leaving the filters as they are."""
        self._measures.set_zmap(zmap)

    def reset(self) -> None:
        for stage in (self._front_end, self._filters, self._hold, self._measures):
            stage.reset()

    def process(self, samples_uv: NDArray[np.float64], values: bool = False, bands: bool = False) -> Scored:
        """Take (n, recorded channels) at the amplifier's rate. Any chunking gives the same output."""
        signal = self._front_end.process(samples_uv)
        parts = self._filters.process(signal.samples_uv)
        status, faults = self._hold.process(signal.samples_uv, signal.faults)
        z, value = self._measures.process(parts, status, values)
        y = None
        if bands:
            y = np.where(status == CLEAN, parts[:, 0] + 1j * parts[:, 1], np.nan)
            y = y.reshape(len(z), len(self.channels), len(BANDS))
        return Scored(signal, z, value, faults, y)
