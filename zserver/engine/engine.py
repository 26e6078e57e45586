"""The engine: an amplifier's samples in, every score at every 128 Hz sample out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import MAIN_BANDS, Band
from zserver.engine.amplitudes import Amplitudes
from zserver.engine.artifacts.brain_check import BrainCheck
from zserver.engine.demodulator import Demodulator, group_delay_s
from zserver.engine.frontend import FrontEnd, Signal
from zserver.engine.hold import CLEAN, Hold
from zserver.engine.links import MIN_POWER
from zserver.engine.low_delay import LowDelayFilters
from zserver.engine.measures import MAX_CHANNELS, Measures
from zserver.engine.zmap import ZMap
from zserver.errors import ZServerError, check_choice
from zserver.scores import surface_scores
from zserver.settings import FILTERS
from zserver.signal_path import SignalPath

#: Raised whenever the same EEG would give other link values, which makes older norm tables wrong.
ENGINE_VERSION = 1


class Scored(NamedTuple):
    signal: Signal
    #: (n, scores), NaN where withheld.
    z: NDArray[np.float32]
    #: (n, scores) in the measures' own units. They are given even where Z is withheld.
    value: NDArray[np.float32] | None
    #: (n, channels): the `Fault` flags that any of the channel's filters still remembers.
    faults: NDArray[np.uint16]
    #: (n, channels, bands): the band signals y over the engine's `gain`, NaN where withheld.
    bands: NDArray[np.complex64] | None
    #: (2, n, amplitudes) in µV, if any were asked for: as they are, and with NaN where withheld.
    amplitudes: NDArray[np.float32] | None


class Engine:
    def __init__(self, channels: Sequence[str], rate_hz: float, path: SignalPath | None = None) -> None:
        """`channels` are those that are recorded. Until `set_zmap`, link values stand in for Z scores."""
        path = path or SignalPath()
        check_choice("`filter`", path.filter, FILTERS)
        self._front_end = front_end = FrontEnd(channels, rate_hz, path)
        self.channels = front_end.channels
        #: As it was given, but naming just the channels that could be derived.
        self.path = replace(path, channels=self.channels)
        if len(self.channels) > MAX_CHANNELS:
            raise ZServerError(
                f"{len(self.channels)} channels are to be scored, and the limit is {MAX_CHANNELS}. "
                "Skip some with - in `channels`."
            )
        self._measures = Measures(len(self.channels), path.bands)
        self.scores = surface_scores(self.channels)
        filters = Demodulator if path.filter == "butterworth" else LowDelayFilters
        self._filters = filters(len(self.channels), path.bands)
        self._hold = Hold(len(self.channels), path.bands, self._filters.settling_s)
        self._amplitudes = Amplitudes(self.path, front_end.gain_at)
        self._brain_check = None if path.artifacts == "fixed" else BrainCheck(front_end, rate_hz)
        #: Set it before the first samples, which are divided by it. Z scores and the limits for artifacts
        #: then follow it, while values and traces are given as recorded.
        self.gain = 1.0

    @property
    def withheld(self) -> dict[str, str]:
        """The lasting faults for which scores are being withheld: a sentence for each, by its name."""
        return self._brain_check.withheld if self._brain_check else {}

    def delays_s(self, own_bands: Sequence[Band] | None = None) -> dict[str, float]:
        """Each band's delay, the resampler's included. `own_bands` stand in for the path's."""
        by_edges = {band[1:]: s for band, s in zip(self.path.bands, self._filters.delays_s, strict=True)}
        return {
            band.name: float(by_edges.get(band[1:], group_delay_s(band))) + self._front_end.delay_s
            for band in (*self.path.bands, *(self.path.own_bands if own_bands is None else own_bands))
        }

    def set_amplitudes(self, own_bands: tuple[Band, ...], ids: Sequence[str]) -> None:
        """Give these amplitudes from the next sample on. If the bands differ, their filters start afresh."""
        if own_bands != self.path.own_bands:
            self.path = replace(self.path, own_bands=own_bands)
            self._amplitudes = Amplitudes(self.path, self._front_end.gain_at)
        self._amplitudes.watch(ids)

    def set_zmap(self, zmap: ZMap) -> None:
        """Change norms from the next sample on, leaving the filters as they are."""
        self._measures.set_zmap(zmap)

    def reset(self) -> None:
        for stage in (self._front_end, self._filters, self._hold, self._measures, self._amplitudes):
            stage.reset()
        if self._brain_check:
            self._brain_check.reset()

    def screen(self, samples_uv: NDArray[np.float64], times_s: NDArray[np.float64] | None) -> Signal:
        """The part of `process` before the band filters, which is all that learns the person."""
        samples_uv = np.ascontiguousarray(samples_uv, np.float64)
        if self.gain != 1:
            samples_uv = samples_uv / self.gain
        signal = self._front_end.process(samples_uv)
        if self._brain_check and times_s is not None:
            self._brain_check.mark(samples_uv, times_s, signal)
        return signal

    def main_band_links(
        self, samples_uv: NDArray[np.float64], times_s: NDArray[np.float64] | None = None
    ) -> tuple[NDArray[np.float32], NDArray[np.uint16]]:
        """In place of `process`: ln power (n, channels, main bands), NaN where withheld, and the faults."""
        signal = self.screen(samples_uv, times_s)
        power = 2 * np.square(self._filters.process(signal.samples_uv)).sum(axis=1)
        status, faults = self._hold.process(signal)
        links = np.where(status == CLEAN, np.log(np.maximum(power, MIN_POWER)), np.nan)
        return links.reshape(*faults.shape, len(self.path.bands))[..., : len(MAIN_BANDS)], faults

    def process(
        self,
        samples_uv: NDArray[np.float64],
        values: bool = False,
        bands: bool = False,
        times_s: NDArray[np.float64] | None = None,
    ) -> Scored:
        """Take (n, recorded channels) at the amplifier's rate. Any chunking gives the same output.

        With the samples' times, the `BrainCheck` runs. Norm building gives none: it screens whole files.
        """
        signal = self.screen(samples_uv, times_s)
        parts = self._filters.process(signal.samples_uv)
        status, faults = self._hold.process(signal)
        z, value = self._measures.process(parts, status, values)
        y = None
        if bands:
            y = np.where(status == CLEAN, parts[:, 0] + 1j * parts[:, 1], np.nan)
            y = y.reshape(len(z), len(self.channels), len(self.path.bands))
        amplitudes = self._amplitudes.process(signal, parts, status)
        if self.gain != 1:
            for in_uv in (signal.samples_uv, signal.removed_uv, amplitudes):
                if in_uv is not None:
                    in_uv *= self.gain
            if value is not None:
                # Absolute power comes first, and is the only measure with a unit.
                value[:, : status.shape[1]] *= self.gain**2
        return Scored(signal, z, value, faults, y, amplitudes)
