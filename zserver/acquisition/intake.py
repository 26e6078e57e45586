"""One connection's samples on their way to the receiver: their unit, their times, and what is too old."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition import lsl
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.description import Description
from zserver.acquisition.layout import Layout
from zserver.acquisition.source import ThreadedSource
from zserver.acquisition.timeline import SILENCE_S, Timeline
from zserver.settings import InputOptions

RATE_TOLERANCE = 0.01

_PROBE_S = 0.5
_REVIEW_S = 1.0


class Intake:
    def __init__(
        self,
        source: ThreadedSource,
        description: Description,
        rate_hz: float,
        warnings: tuple[str, ...] = (),
        clock_correction: Callable[[float], float] = lambda last_s: last_s,
    ) -> None:
        """`clock_correction` gives this machine's clock less the sender's, from its last value."""
        self._source, self._rate_hz, self._warnings = source, rate_hz, warnings
        self._clock_correction = clock_correction
        self._timeline = Timeline(rate_hz, source.last_time_s)
        self._probe = UnitProbe(description, source.options, rate_hz)
        # As sent, since the first ones wait here until their unit is known.
        self._unscored: list[Chunk] = []
        self._correction_s = self._review_s = 0.0
        self.idle_since_s = lsl.clock()

    @property
    def eeg_columns(self) -> tuple[int, ...]:
        """Empty until they are known."""
        return self._probe.layout.columns if self._probe.layout else ()

    @property
    def overdue_s(self) -> float:
        """How long the sender has counted as silent. It is negative until then."""
        return lsl.clock() - self.idle_since_s - self._timeline.silence_s

    def process(self, raw: NDArray[Any], stamps_s: NDArray[np.float64], lost_s: Sequence[float]) -> None:
        """(samples, columns) as they arrive. `lost_s` is what a counter shows to be lost before each."""
        source, timeline, probe, now_s = self._source, self._timeline, self._probe, lsl.clock()
        if layout := probe.process(raw):
            source.receiver.on_layout(layout)
            timeline.restart()
        # Taking up a new layout is slow, and these samples have waited for it.
        ready = probe.layout is not None and layout is None
        samples_uv = probe.layout.to_microvolts(raw) if probe.layout else raw
        flowing = timeline.process(
            samples_uv, stamps_s, now_s, now_s - self.idle_since_s, self._correction_s, ready, lost_s
        )
        if flowing is None:
            if source.status.state == "live":
                source.report("connecting", "The signal was interrupted; catching up with the present.")
            self._unscored += timeline.unscored(
                raw.astype(float), stamps_s, now_s, self._correction_s, lost_s
            )
            while self._unscored and probe.layout:
                chunk = self._unscored.pop(0)
                source.receiver.on_unscored(
                    chunk._replace(samples_uv=probe.layout.to_microvolts(chunk.samples_uv))
                )
        source.last_time_s = timeline.last_time_s
        # A stream that is live already is reviewed after its samples have gone on, not before.
        live = source.status.state == "live"
        if flowing and live:
            source.receiver.on_chunk(flowing)
        if now_s >= self._review_s or not live:
            self._correction_s = self._clock_correction(self._correction_s)
            if flowing:
                self._review_s = now_s + _REVIEW_S
                warnings = self._warnings + _timing_warnings(timeline, self._rate_hz)
                source.report("live", f"Receiving {source.name!r}.", warnings, timeline.measured_rate_hz)
        if flowing and not live:
            source.receiver.on_chunk(flowing)
        self.idle_since_s = lsl.clock()


class UnitProbe:
    """Decides the layout from the first samples, and keeps looking for as long as the unit is in doubt."""

    def __init__(self, description: Description, options: InputOptions, rate_hz: float) -> None:
        self._description, self._options = description, options
        self._needed = round(_PROBE_S * rate_hz)
        self._pieces: list[NDArray[Any]] = []
        self.layout: Layout | None = None

    def process(self, raw: NDArray[Any]) -> Layout | None:
        """The layout, if these samples give a new one."""
        if self.layout and self.layout.unit_certain:
            return None
        self._pieces.append(raw.copy())
        if sum(map(len, self._pieces)) < self._needed:
            return None
        layout = self._description.layout(self._options, np.concatenate(self._pieces))
        if self._needed < layout.samples_needed:
            self._needed = layout.samples_needed
            return None
        self._pieces = []
        if self.layout and not layout.unit_certain:
            return None
        self.layout = layout
        return layout


def _timing_warnings(timeline: Timeline, rate_hz: float) -> tuple[str, ...]:
    warnings = []
    if (measured_hz := timeline.measured_rate_hz) and abs(measured_hz / rate_hz - 1) > RATE_TOLERANCE:
        warnings.append(
            f"{measured_hz:.1f} samples arrive each second, not {rate_hz:g}, which shifts every frequency. "
            f"Check the connection for losses; if that is the true rate, set `rate_hz` to {measured_hz:.0f}."
        )
    if timeline.burst_s > SILENCE_S:
        warnings.append(
            f"Samples come in bursts {timeline.burst_s:.1f} s apart, which delays feedback as much. "
            "Set the connector to send smaller chunks, or the latency timer of a USB dongle to 1 ms."
        )
    if timeline.lost_recently:
        warnings.append(
            "Samples were lost in the last minute. Check the radio link, the cable and the network."
        )
    return tuple(warnings)
