"""The engine: an amplifier's samples in, every score at every 128 Hz sample out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from zserver.bands import MAIN_BANDS, Band
from zserver.engine.amplitudes import Amplitudes, measure_amplitudes
from zserver.engine.artifacts.brain_check import BrainCheck
from zserver.engine.artifacts.spectrum_check import check_spectrum
from zserver.engine.artifacts.stream_check import check_stream
from zserver.engine.artifacts.usual import STEP
from zserver.engine.demodulator import Demodulator, demodulate, group_delay_s
from zserver.engine.fir import FirBank, convolve
from zserver.engine.frontend import FrontEnd, Signal, advance_front_end
from zserver.engine.hold import CLEAN, Hold, hold_bands
from zserver.engine.jit import chain
from zserver.engine.links import MIN_POWER
from zserver.engine.low_delay import LowDelayFilters
from zserver.engine.measures import MAX_CHANNELS, Demand, Measures, measure
from zserver.engine.state import Array1, Array2, Array3, State
from zserver.engine.zmap import ZMap
from zserver.errors import ZServerError, check_choice
from zserver.scores import surface_scores
from zserver.settings import FILTERS
from zserver.signal_path import SignalPath

#: Raised whenever the same EEG would give other link values, which makes older norm tables wrong.
ENGINE_VERSION = 1

Arrays = TypeVar("Arrays", bound=tuple[NDArray, ...])
NO_VALUES = np.empty((0, 0), np.float32)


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


def copied(arrays: Arrays) -> Arrays:
    """A NamedTuple's own constructor would be a noticeable part of a single sample's work."""
    return tuple.__new__(type(arrays), map(np.ndarray.copy, arrays))


class Work(State):
    """The arrays that a chunk of one length passes through."""

    #: The amplifier's samples over the engine's `gain`, and their times. With none, there is no `BrainCheck`.
    samples_uv: Array2[np.float64]
    times_s: Array1[np.float64]
    signal: Signal
    #: (n, 2, channels × bands): the real and imaginary parts of y, and each band's `Hold` status.
    parts: Array3[np.float32]
    status: Array2[np.uint8]
    own_parts: Array3[np.float32]
    own_status: Array2[np.uint8]
    #: As in `Scored`.
    faults: Array2[np.uint16]
    amplitudes: Array3[np.float32]

    def __init__(self, engine: "Engine", n_rows: int, n_samples: int, timed: bool = True) -> None:
        """For so many of the amplifier's rows, which give so many samples."""
        self.samples_uv = np.empty((n_rows, engine.front_end.conditioner.n_inputs))
        self.times_s, self.signal = np.empty(n_rows * timed), engine.front_end.new_signal(n_samples)
        hold, own = engine.hold, engine.amplitudes.hold
        self.parts, self.status = (
            np.empty((n_samples, 2, len(hold.waiting)), np.float32),
            hold.new_status(n_samples),
        )
        if own:
            self.own_parts = np.empty((n_samples, 2, len(own.waiting)), np.float32)
            self.own_status = own.new_status(n_samples)
        else:
            self.own_parts, self.own_status = self.parts, self.status
        self.faults = np.empty_like(self.signal.faults)
        self.amplitudes = np.empty((2, n_samples, len(engine.amplitudes.plan)), np.float32)

    def bands(self) -> NDArray[np.complex64]:
        """As in `Scored`."""
        n, _, width = self.parts.shape
        y = np.where(self.status[:, :width] == CLEAN, self.parts[:, 0] + 1j * self.parts[:, 1], np.nan)
        return y.reshape(n, self.faults.shape[1], width // self.faults.shape[1])


class Engine(State):
    front_end: FrontEnd
    brain_check: BrainCheck | None
    #: The band filters are one of these two.
    demodulator: Demodulator | None
    fir: FirBank | None
    hold: Hold
    measures: Measures
    amplitudes: Amplitudes
    #: Set it before the first samples, which are divided by it. Z scores and the limits for artifacts
    #: then follow it, while values and traces are given as recorded.
    gain: float

    def __init__(self, channels: Sequence[str], rate_hz: float, path: SignalPath | None = None) -> None:
        """`channels` are those that are recorded. Until `set_zmap`, link values stand in for Z scores."""
        path = path or SignalPath()
        check_choice("`filter`", path.filter, FILTERS)
        self.front_end = front_end = FrontEnd(channels, rate_hz, path)
        self.channels = front_end.channels
        #: As it was given, but naming just the channels that could be derived.
        self.path = replace(path, channels=self.channels)
        if len(self.channels) > MAX_CHANNELS:
            raise ZServerError(
                f"{len(self.channels)} channels are to be scored, and the limit is {MAX_CHANNELS}. "
                "Skip some with - in `channels`."
            )
        self.measures = Measures(len(self.channels), path.bands)
        self.scores = surface_scores(self.channels)
        size, low_delay = (len(self.channels), path.bands), path.filter == "low-delay"
        self._filters = filters = LowDelayFilters(*size) if low_delay else Demodulator(*size)
        self.demodulator, self.fir = (filters, None) if isinstance(filters, Demodulator) else (None, filters)
        self.hold = Hold(len(self.channels), path.bands, self._filters.settling_s)
        self.amplitudes = Amplitudes(self.path, front_end.gain_at)
        self.brain_check = None if path.artifacts == "fixed" else BrainCheck(front_end, rate_hz)
        self._works: dict[tuple[int, int, bool], Work] = {}
        self._everything = self.measures.demand()
        self.gain = 1.0

    @property
    def withheld(self) -> dict[str, str]:
        """The lasting faults for which scores are being withheld: a sentence for each, by its name."""
        return self.brain_check.withheld if self.brain_check else {}

    def delays_s(self, own_bands: Sequence[Band] | None = None) -> dict[str, float]:
        """Each band's delay, the resampler's included. `own_bands` stand in for the path's."""
        by_edges = {band[1:]: s for band, s in zip(self.path.bands, self._filters.delays_s, strict=True)}
        return {
            band.name: float(by_edges.get(band[1:], group_delay_s(band))) + self.front_end.delay_s
            for band in (*self.path.bands, *(self.path.own_bands if own_bands is None else own_bands))
        }

    def set_amplitudes(self, own_bands: tuple[Band, ...], ids: Sequence[str]) -> None:
        """Give these amplitudes from the next sample on. If the bands differ, their filters start afresh."""
        if own_bands != self.path.own_bands:
            self.path = replace(self.path, own_bands=own_bands)
            self.amplitudes = Amplitudes(self.path, self.front_end.gain_at)
        self.amplitudes.watch(ids)
        self._works = {}

    def set_zmap(self, zmap: ZMap) -> None:
        """Change norms from the next sample on, leaving the filters as they are."""
        self.measures.set_zmap(zmap)

    def reset(self) -> None:
        for stage in (self.front_end, self._filters, self.hold, self.measures, self.amplitudes):
            stage.reset()
        if self.brain_check:
            self.brain_check.reset()

    def screen(self, samples_uv: NDArray[np.float64], times_s: NDArray[np.float64] | None) -> Signal:
        """The part of `process` before the band filters, which is all that learns the person."""
        work = self._work_for(samples_uv, times_s)
        self.run(work, _screen, self, work)
        return copied(work.signal)

    def main_band_links(
        self, samples_uv: NDArray[np.float64], times_s: NDArray[np.float64] | None = None
    ) -> tuple[NDArray[np.float32], NDArray[np.uint16]]:
        """In place of `process`: ln power (n, channels, main bands), NaN where withheld, and the faults."""
        work = self._work_for(samples_uv, times_s)
        self.run(work, _screen, self, work)
        _filter(self, work)
        power = 2 * np.square(work.parts).sum(axis=1)
        links = np.where(
            work.status[:, : power.shape[1]] == CLEAN, np.log(np.maximum(power, MIN_POWER)), np.nan
        )
        return links.reshape(*work.faults.shape, len(self.path.bands))[
            ..., : len(MAIN_BANDS)
        ], work.faults.copy()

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
        work = self._work_for(samples_uv, times_s)
        z = np.empty((len(work.faults), len(self.scores)), np.float32)
        value = np.empty_like(z) if values else NO_VALUES
        self.run(work, advance_engine, self, work, self._everything, z, value)
        self.restore_gain(work, value)
        y, amplitudes = (
            work.bands() if bands else None,
            work.amplitudes.copy() if len(self.amplitudes.plan) else None,
        )
        return Scored(copied(work.signal), z, value if values else None, work.faults.copy(), y, amplitudes)

    def run(self, work: Work, advance: Callable[..., int], *arguments: Any) -> None:
        """Call `advance_engine`, or a function that works as it does, until the chunk in `work` is done."""
        check, start = self.brain_check, 0
        while start := advance(*arguments, start):
            self.front_end.artifacts.learn()
            if check and len(work.times_s):
                check.end_step()
        if check:
            check.end_chunk()

    def remove_gain(self, work: Work) -> None:
        if (gain := self.gain) != 1:
            np.divide(work.samples_uv, gain, out=work.samples_uv)

    def restore_gain(self, work: Work, value: NDArray[np.float32]) -> None:
        """Bring the traces and the values back to what was recorded."""
        if (gain := self.gain) != 1:
            work.signal.samples_uv[:] *= gain
            work.signal.removed_uv[:] *= gain
            # Absolute power comes first, and is the only measure with a unit.
            # A cell that nobody wants may hold anything.
            with np.errstate(all="ignore"):
                value[:, : work.parts.shape[2]] *= gain**2

    def _work_for(self, samples_uv: NDArray[np.float64], times_s: NDArray[np.float64] | None) -> Work:
        n_samples = self.front_end.conditioner.rows_from(np.shape(samples_uv))
        size = len(samples_uv), n_samples, times_s is not None
        # Making one takes longer than scoring a short chunk.
        work = self._works.get(size) or Work(self, *size)
        self._works = {size: work} if n_samples <= STEP else {}
        work.samples_uv[:] = samples_uv
        self.remove_gain(work)
        if times_s is not None:
            work.times_s[:] = times_s
        return work


@chain
def _screen(engine: Engine, work: Work, start: int) -> int:
    check, signal, first_row = engine.brain_check, work.signal, engine.front_end.artifacts.row
    end = advance_front_end(engine.front_end, work.samples_uv, signal, start)
    if check and len(work.times_s) and end > start:
        made_uv, faults, spoiled = (
            signal.samples_uv[start:end],
            signal.faults[start:end],
            signal.spoiled[start:end],
        )
        check_spectrum(check.spectrum, made_uv, faults, spoiled, first_row)
    if end > start and engine.front_end.artifacts.row == 0:
        return end
    if check and len(work.times_s):
        check_stream(check.stream, work.samples_uv, work.times_s, signal)
    return 0


@chain
def _filter(engine: Engine, work: Work) -> None:
    if engine.demodulator:
        demodulate(engine.demodulator, work.signal.samples_uv, work.parts)
    else:
        convolve(engine.fir, work.signal.samples_uv, work.parts)
    hold_bands(engine.hold, work.signal, work.status, work.faults)


@chain
def advance_engine(engine: Engine, work: Work, demand: Demand, z: NDArray, value: NDArray, start: int) -> int:
    """Go on from this sample, at first 0. Gives the sample after a step that has ended, or else 0."""
    end = _screen(engine, work, start)
    if end:
        return end
    own = engine.amplitudes
    if own.filters:
        demodulate(own.filters, work.signal.samples_uv, work.own_parts)
        # The standard bands' faults are written over these.
        hold_bands(own.hold, work.signal, work.own_status, work.faults)
    _filter(engine, work)
    measure(engine.measures, work.parts, work.status, demand, z, value)
    if len(own.plan):
        measure_amplitudes(
            own.plan, work.parts, work.status, work.own_parts, work.own_status, engine.gain, work.amplitudes
        )
    return 0
