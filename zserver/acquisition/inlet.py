"""Reads one LSL stream on its own thread, through whatever the sender does."""

import logging
import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition import lsl
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.connection import Connection
from zserver.acquisition.counters import CounterWatch
from zserver.acquisition.discovery import (
    WHAT_TO_CHECK,
    Description,
    find_streams,
    read_description,
    streams_named,
)
from zserver.acquisition.layout import Layout
from zserver.acquisition.source import Receiver, StreamStatus
from zserver.acquisition.timeline import LONGEST_BURST_S, SILENCE_S, Timeline
from zserver.bands import MAX_RATE_HZ, MIN_RATE_HZ
from zserver.errors import ZServerError
from zserver.settings import InputOptions

RATE_TOLERANCE = 0.01

_PROBE_S = 0.5
_REVIEW_S = 1.0
_RETRY_S = 1.0
_LOOK_ELSEWHERE_S = LONGEST_BURST_S + 1
_REOPEN_S = 1.0

_log = logging.getLogger(__name__)


class StreamReader:
    """A `Source` that finds the stream with this name or source id, and finds it again whenever it goes."""

    def __init__(self, name: str, options: InputOptions) -> None:
        self.name, self.options = name, options
        self.status = StreamStatus("searching", "")
        self._host: str | None = None
        self._last_time_s = -math.inf
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="lsl-inlet", daemon=True)

    def start(self, receiver: Receiver) -> None:
        lsl.library()
        self._receiver = receiver
        self._thread.start()

    def stop(self) -> None:
        """No callback comes after this returns. It may wait for an attempt to connect to end."""
        self._stopping.set()
        if self._thread.is_alive() and threading.current_thread() is not self._thread:
            self._thread.join()

    def _run(self) -> None:
        errors = lsl.library().util
        self._report("searching", f"Looking for the stream {self.name!r}.")
        found: list[Any] = []
        while not self._stopping.is_set():
            try:
                candidates, found = found or self._search(), []
                if candidates and not self._stopping.is_set():
                    found = self._read(candidates)
            except errors.LostError:
                self._report(
                    "lost", f"The stream {self.name!r} has gone. It is taken up again on its return."
                )
            except errors.TimeoutError:
                self._report("lost", f"The stream {self.name!r} does not answer. {WHAT_TO_CHECK}")
            except ZServerError as error:
                self._report("refused", str(error))
                self._stopping.wait(_RETRY_S)
            except Exception as error:
                # A dead thread would leave the last reward on.
                _log.exception("Reading the stream failed")
                self._report("lost", f"Reading the stream failed ({error!r}); trying again.")
                self._stopping.wait(_RETRY_S)

    def _search(self, silent: Connection | None = None) -> list[Any]:
        """A `silent` stream answers too. That does not end the search, but its samples do."""

        def wanted(streams: list[Any]) -> list[Any]:
            # A stream of the same name on another machine is another person's head.
            named = streams_named(self.name, streams)
            return [info for info in named if self._host in (None, info.hostname())]

        def enough(streams: list[Any]) -> bool:
            if silent:
                return self._stopping.is_set() or not silent.is_silent()
            return self._stopping.is_set() or any(info.type().lower() == "eeg" for info in wanted(streams))

        streams = find_streams(enough=enough)
        found = wanted(streams)
        if len({info.hostname() for info in found}) > 1:
            ids = ", ".join(f"{info.source_id()!r} on {info.hostname()}" for info in found)
            raise ZServerError(
                f"Several machines send {self.name!r}. Rename one, or give `stream` a source id: {ids}."
            )
        if not found and self.status.state in ("searching", "refused"):
            others = ", ".join(sorted({repr(info.name()) for info in streams}))
            advice = f"Give `stream` one of those found: {others}. " if others else ""
            self._report("searching", f"No stream is named {self.name!r}. {advice}{WHAT_TO_CHECK}")
        return found

    def _read(self, candidates: list[Any]) -> list[Any]:
        """Read the first candidate until stopped, or until it is silent and there are others to return."""
        info = candidates[0]
        rate_hz = self.options.rate_hz or info.nominal_srate()
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise ZServerError(
                f"The stream {self.name!r} has {rate_hz:g} samples a second. Set the amplifier to between "
                f"{MIN_RATE_HZ} and {MAX_RATE_HZ}, or give `rate_hz` if the declared rate is wrong."
            )
        self._connection = Connection(info, rate_hz)
        try:
            description = read_description(self._connection.info())
            # A stream whose channels cannot be read is refused before it is opened.
            description.layout(self.options)
            self._connection.open()
            self._host = info.hostname()
            if self.status.state != "refused":
                self._report("connecting", f"Checking the signal of {self.name!r}.")
            return self._follow(description, rate_hz, _twin_warning(candidates))
        finally:
            self._connection.close()

    def _follow(self, description: Description, rate_hz: float, twins: tuple[str, ...]) -> list[Any]:
        timeline = Timeline(rate_hz, self._last_time_s)
        probe = _UnitProbe(description, self.options, rate_hz)
        counters = CounterWatch(rate_hz)
        # As sent, since the first ones wait here until their unit is known.
        unscored: list[Chunk] = []
        correction_s = review_s = 0.0
        idle_since_s = lsl.clock()
        while not self._stopping.is_set():
            raw, stamps_s = self._connection.pull()
            now_s = lsl.clock()
            if not len(stamps_s):
                if now_s - idle_since_s > timeline.silence_s:
                    self._report("silent", f"The stream {self.name!r} sends nothing. Check the amplifier.")
                is_long = now_s - idle_since_s > timeline.silence_s + _REOPEN_S
                if is_long and (others := self._outlast_silence(idle_since_s, rate_hz)):
                    return others
                continue

            if layout := probe.process(raw):
                self._receiver.on_layout(layout)
                timeline.restart()
            # Taking up a new layout is slow, and these samples have waited for it.
            ready = probe.layout is not None and layout is None
            samples_uv = probe.layout.to_microvolts(raw) if probe.layout else raw
            counted_s = counters.process(raw, probe.layout.columns if probe.layout else ())
            flowing = timeline.process(
                samples_uv, stamps_s, now_s, now_s - idle_since_s, correction_s, ready, counted_s
            )
            if flowing is None:
                if self.status.state == "live":
                    self._report("connecting", "The signal was interrupted; catching up with the present.")
                unscored += timeline.unscored(raw.astype(float), stamps_s, now_s, correction_s, counted_s)
                while unscored and probe.layout:
                    chunk = unscored.pop(0)
                    chunk = chunk._replace(samples_uv=probe.layout.to_microvolts(chunk.samples_uv))
                    self._receiver.on_unscored(chunk)
            self._last_time_s = timeline.last_time_s
            # A stream that is live already is reviewed after its samples have gone on, not before.
            live = self.status.state == "live"
            if flowing and live:
                self._receiver.on_chunk(flowing)
            if now_s >= review_s or not live:
                correction_s = self._connection.clock_correction(correction_s)
                if flowing:
                    review_s = now_s + _REVIEW_S
                    warnings = twins + _timing_warnings(timeline, rate_hz)
                    self._report("live", f"Receiving {self.name!r}.", warnings, timeline.measured_rate_hz)
            if flowing and not live:
                self._receiver.on_chunk(flowing)
            idle_since_s = lsl.clock()
        return []

    def _outlast_silence(self, since_s: float, rate_hz: float) -> list[Any]:
        """Wait until samples come again, or return the other streams of this name.

        A sender may drop the connection during a network outage and keep its outlet. LSL has no keepalive,
        so that looks just like a pause, and only a new connection can tell the two apart.
        """
        reopen_s = since_s
        while not self._stopping.is_set() and self._connection.is_silent():
            found, uid = self._search(self._connection), self._connection.uid
            others, now_s = [info for info in found if info.uid() != uid], lsl.clock()
            if not self._connection.is_silent():
                break
            if others and now_s - since_s > _LOOK_ELSEWHERE_S:
                return others
            same = next((info for info in found if info.uid() == uid), None)
            if same is None:
                # It is out of reach, so it is opened as soon as it answers again.
                reopen_s = min(reopen_s, now_s)
            elif now_s >= reopen_s and self._reopen(same, rate_hz):
                # Ever more rarely, since a paused sender may keep each closed connection until it next sends.
                reopen_s = now_s + max(_REOPEN_S, (now_s - since_s) / 10)
        return []

    def _reopen(self, info: Any, rate_hz: float) -> bool:
        """The old connection stays until the new one is open, in case a pause ends meanwhile."""
        spare = Connection(info, rate_hz)
        try:
            spare.open()
            if self._connection.is_silent():
                spare, self._connection = self._connection, spare
        except RuntimeError:  # all of pylsl's errors
            return False
        finally:
            spare.close()
        return True

    def _report(
        self, state: str, message: str, warnings: tuple[str, ...] = (), rate_hz: float | None = None
    ) -> None:
        old, self.status = self.status, StreamStatus(state, message, warnings, rate_hz)
        same = (state, message, len(warnings)) == (old.state, old.message, len(old.warnings))
        if not same or (rate_hz is not None and old.measured_rate_hz is None):
            self._receiver.on_status(self.status)


class _UnitProbe:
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


def _twin_warning(candidates: list[Any]) -> tuple[str, ...]:
    if len(candidates) == 1:
        return ()
    ids = ", ".join(repr(info.source_id()) for info in candidates)
    return (
        f"Several streams have this name, and the newest is read. `stream` also takes a source id: {ids}.",
    )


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
            "Set the connector to send smaller chunks."
        )
    if timeline.lost_recently:
        warnings.append(
            "Samples were lost in the last minute. Check the radio link, the cable and the network."
        )
    return tuple(warnings)
