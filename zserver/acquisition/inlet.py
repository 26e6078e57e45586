"""Reads one LSL stream on its own thread, through whatever the sender does."""

import logging
from typing import Any

from zserver.acquisition import lsl
from zserver.acquisition.connection import Connection
from zserver.acquisition.counters import CounterWatch
from zserver.acquisition.discovery import (
    WHAT_TO_CHECK,
    Description,
    find_streams,
    read_description,
    streams_named,
)
from zserver.acquisition.intake import Intake
from zserver.acquisition.source import ThreadedSource
from zserver.acquisition.timeline import LONGEST_BURST_S
from zserver.bands import MAX_RATE_HZ, MIN_RATE_HZ
from zserver.errors import ZServerError
from zserver.settings import InputOptions

_RETRY_S = 1.0
_LOOK_ELSEWHERE_S = LONGEST_BURST_S + 1
_REOPEN_S = 1.0

_log = logging.getLogger(__name__)


class StreamReader(ThreadedSource):
    """Finds the stream with this name or source id, and finds it again whenever it goes."""

    def __init__(self, name: str, options: InputOptions) -> None:
        super().__init__(name, options)
        self._host: str | None = None

    def _run(self) -> None:
        errors = lsl.library().util
        self.report("searching", f"Looking for the stream {self.name!r}.")
        found: list[Any] = []
        while not self._stopping.is_set():
            try:
                candidates, found = found or self._search(), []
                if candidates and not self._stopping.is_set():
                    found = self._read(candidates)
            except errors.LostError:
                self.report("lost", f"The stream {self.name!r} has gone. It is taken up again on its return.")
            except errors.TimeoutError:
                self.report("lost", f"The stream {self.name!r} does not answer. {WHAT_TO_CHECK}")
            except ZServerError as error:
                self.report("refused", str(error))
                self._stopping.wait(_RETRY_S)
            except Exception as error:
                # A dead thread would leave the last reward on.
                _log.exception("Reading the stream failed")
                self.report("lost", f"Reading the stream failed ({error!r}); trying again.")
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
            self.report("searching", f"No stream is named {self.name!r}. {advice}{WHAT_TO_CHECK}")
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
                self.report("connecting", f"Checking the signal of {self.name!r}.")
            return self._follow(description, rate_hz, _twin_warning(candidates))
        finally:
            self._connection.close()

    def _follow(self, description: Description, rate_hz: float, twins: tuple[str, ...]) -> list[Any]:
        # The connection may be replaced meanwhile, so it is looked up each time.
        intake = Intake(self, description, rate_hz, twins, lambda s: self._connection.clock_correction(s))
        counters = CounterWatch(rate_hz)
        while not self._stopping.is_set():
            raw, stamps_s = self._connection.pull()
            if len(stamps_s):
                intake.process(raw, stamps_s, counters.process(raw, intake.eeg_columns))
            elif (overdue_s := intake.overdue_s) > 0:
                self.report("silent", f"The stream {self.name!r} sends nothing. Check the amplifier.")
                if overdue_s > _REOPEN_S and (others := self._outlast_silence(intake.idle_since_s, rate_hz)):
                    return others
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


def _twin_warning(candidates: list[Any]) -> tuple[str, ...]:
    if len(candidates) == 1:
        return ()
    ids = ", ".join(repr(info.source_id()) for info in candidates)
    return (
        f"Several streams have this name, and the newest is read. `stream` also takes a source id: {ids}.",
    )
