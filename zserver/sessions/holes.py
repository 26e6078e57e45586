"""Reading a journal across damage: lost samples keep their place in time, and lost events are put back."""

import math
from collections import deque
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from zserver.acquisition.chunk import Chunk
from zserver.bands import RATE_HZ
from zserver.sessions.frames import Damage
from zserver.sessions.journal import NO_REWARDS, Caution, Copy, Event, Record, Stretch, read_journal

#: A sample's time and one float32.
_LEAST_ROW_BYTES = 12
#: A hole may be this much longer than its bytes could hold, since bytes may also be missing altogether.
_MAX_MISSING_S = 3600


class Lost(Stretch):
    """Stands in for samples that damage has destroyed: all NaN, and without rewards."""


class _Sequel(NamedTuple):
    """What the records after a hole tell of where they begin. None where they do not tell."""

    row: int | None
    sample: int | None
    time_s: float | None
    #: The bounds that the rewards set on `row`.
    least_row: float
    most_row: float
    #: Whether the file ended before they told more.
    is_last: bool


class Reading:
    """One pass through a journal, with events of its own for what has befallen the file.

    Those are `mended`, `caution`, and `hole`, which `Lost` stretches follow for its `seconds`.
    """

    def __init__(self, path: Path, start: Event) -> None:
        self._path, self._rate_hz, self._channels = path, start["rate_hz"], len(start["channels"])
        self._latest = start
        #: The numbers of the raw sample and the engine sample at which the present record begins.
        self.row, self._sample = 0, start["sample"]
        self._time_s: float | None = None
        #: The copies of events that are lost, in order. They are sought at the first hole.
        self._spares: deque[Event] = deque()
        self._has_all_events: bool | None = None

    def records(self) -> Iterator[Record]:
        for record in read_journal(self._path):
            if isinstance(record, Stretch):
                yield from self._spares_until("row", self.row)
                yield record
                self._advance(record)
            elif isinstance(record, dict):
                yield from self._spares_until("number", record.get("number", 0))
                self._latest = record
                yield record
            elif isinstance(record, Damage):
                yield from [self.event("mended")] if record.mended else self._hole(record)
            elif isinstance(record, Caution):
                yield self.event("caution", **record._asdict())
            elif not isinstance(record, Copy):
                yield record
        yield from self._spares

    def event(self, kind: str, **fields: Any) -> Event:
        """An event at the present place. Its clock is reckoned from the last recorded event's."""
        time_s = self.row / self._rate_hz
        since = timedelta(seconds=time_s - self._latest["time_s"])
        clock = (datetime.fromisoformat(self._latest["clock"]) + since).isoformat(timespec="milliseconds")
        return {
            "kind": kind,
            "sample": self._sample,
            "row": self.row,
            "time_s": time_s,
            "clock": clock,
        } | fields

    def _advance(self, stretch: Stretch) -> None:
        if rows := len(stretch.chunk.times_s):
            self.row += rows
            self._sample += len(stretch.rewards)
            self._time_s = stretch.chunk.times_s[-1]

    def _spares_until(self, key: str, limit: int) -> Iterator[Event]:
        while self._spares and self._spares[0][key] <= limit:
            self._latest = self._spares.popleft()
            yield self._latest

    def _hole(self, damage: Damage) -> Iterator[Record]:
        if self._has_all_events is None:
            self._find_spares()
        sequel = _read_sequel(self._path, damage.end)
        rows = self._rows_lost(damage, sequel)
        samples = round(rows * RATE_HZ / self._rate_hz)
        if sequel.sample is not None:
            samples = max(0, min(samples + 1, sequel.sample - self._sample))
        seconds = rows / self._rate_hz
        yield self.event("hole", seconds=seconds, samples=samples, has_all_events=self._has_all_events)

        end, until_s = self.row + rows, math.inf if sequel.time_s is None else sequel.time_s
        if self._time_s is None and rows:
            self._time_s = (sequel.time_s or 0.0) - (rows + 1) / self._rate_hz
        while self.row < end:
            yield from self._spares_until("row", self.row)
            stop = min(
                end, self.row + math.ceil(self._rate_hz), self._spares[0]["row"] if self._spares else end
            )
            steps_s = np.arange(1, stop - self.row + 1) / self._rate_hz
            times_s = np.minimum((self._time_s or 0.0) + steps_s, until_s)
            yield (lost := Lost(Chunk(np.full((len(times_s), self._channels), np.nan), times_s), NO_REWARDS))
            self._advance(lost)
        self._sample += samples

    def _rows_lost(self, damage: Damage, sequel: _Sequel) -> int:
        """Exact if an event follows. Else the times tell, and the rewards keep that within 1/128 s."""
        most = (damage.end - damage.start) // _LEAST_ROW_BYTES
        if sequel.row is not None:
            row = sequel.row
        elif sequel.time_s is None:
            row = self._spares[-1]["row"] if self._spares and sequel.is_last else self.row
        elif self._time_s is None:
            row = self.row
        else:
            row = self.row + min(most, round((sequel.time_s - self._time_s) * self._rate_hz) - 1)
        rows = min(max(row, sequel.least_row), sequel.most_row) - self.row
        return int(max(0, min(rows, most + _MAX_MISSING_S * self._rate_hz)))

    def _find_spares(self) -> None:
        """Events have had numbers and copies since version 4."""
        events, copies = {}, {}
        for record in read_journal(self._path):
            if isinstance(record, Copy):
                copies[record.event["number"]] = record.event
            elif isinstance(record, dict) and "number" in record:
                events[record["number"]] = record
        self._spares.extend(copies[number] for number in sorted(copies.keys() - events.keys()))
        last = (events | copies).get(len(events | copies) - 1)
        self._has_all_events = last is not None and last["kind"] == "stop"


def _read_sequel(path: Path, offset: int) -> _Sequel:
    """Reads on from a hole until it has met an event and a sample, or the next hole."""
    row = sample = time_s = None
    rows, samples, least_row, most_row, is_last = 0, 0, 0.0, math.inf, False
    for record in read_journal(path, offset):
        if isinstance(record, Stretch) and len(record.chunk.times_s):
            time_s = float(record.chunk.times_s[0]) if time_s is None else time_s
            # Each reward names a row of its own stretch.
            if len(named := record.rewards["row"]):
                most_row = min(most_row, int(named[0]) - rows)
                least_row = max(least_row, int(named[-1]) - rows - len(record.chunk.times_s) + 1)
            rows, samples = rows + len(record.chunk.times_s), samples + len(record.rewards)
        elif isinstance(record, dict) and row is None:
            row, sample = record["row"] - rows, record["sample"] - samples
        if (isinstance(record, Damage) and not record.mended) or (row is not None and time_s is not None):
            break
    else:
        is_last = True
    return _Sequel(row, sample, time_s, least_row, most_row, is_last)
