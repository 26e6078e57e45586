"""Appends a session's records to its journal on its own threads, so training never waits for a disk."""

import contextlib
import logging
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from zserver.bands import RATE_HZ
from zserver.saving import sync
from zserver.sessions.frames import UNREADABLE
from zserver.sessions.journal import PREAMBLE, Caution, Copy, Event, Record, Stretch, encode

WRITE_EVERY_S = 0.1
SYNC_EVERY_S = 0.5
#: What waits in memory while the disk refuses writes: about an hour of 19 channels at 500 Hz.
MAX_BACKLOG_BYTES = 256 * 2**20
#: The most signal in one record, which bounds what damage to it loses.
RECORD_S = 0.25
#: An event is written again this much further on, so that a few bad blocks of the disk cannot take both.
COPY_AFTER_BYTES = 2**15

_CANNOT_SYNC = (
    "The data folder cannot confirm that a session has reached its disk, so a power cut or a lost "
    "connection could lose some of it. A folder on this computer's own disk is safer."
)

_log = logging.getLogger(__name__)


class Recorder:
    """`on_closed` runs on the writer's thread once the file is closed."""

    def __init__(self, path: Path, on_closed: Callable[[], None], rate_hz: float = RATE_HZ) -> None:
        self._path, self._on_closed = path, on_closed
        self._most_rows = math.ceil(RECORD_S * rate_hz)
        self._queue: deque[Record] = deque()
        self._backlog = bytearray(PREAMBLE)
        self._rows = self._encoded_bytes = 0
        #: Each event that has yet to be copied, after the size of the file at which that is due.
        self._to_copy: deque[tuple[int, Event]] = deque()
        self._overflowed = False
        #: Set while the disk refuses writes.
        self._refusal: str | None = None
        #: The warnings that last, by their cause.
        self._cautions: dict[str, str] = {}
        self._unwritten: deque[Caution] = deque()
        self._closing = threading.Event()
        self._file = open(path, "xb", buffering=0, opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
        self._write()
        # A sync can take seconds on a busy disk, and must not hold up the writes that survive a crash.
        self._syncer = threading.Thread(target=self._keep_syncing, name="session-sync", daemon=True)
        self._writer = threading.Thread(target=self._keep_writing, name="session-write", daemon=True)
        self._syncer.start()
        self._writer.start()

    @property
    def warnings(self) -> list[str]:
        return list(filter(None, (self._refusal, *self._cautions.copy().values())))

    @property
    def warning(self) -> str | None:
        return " ".join(self.warnings) or None

    def append(self, record: Record) -> None:
        rows = len(record.chunk.times_s) if isinstance(record, Stretch) else 0
        if rows > self._most_rows and isinstance(record, Stretch):
            self._queue.extend(record.pieces(self._rows, self._most_rows))
        else:
            self._queue.append(record)
        self._rows += rows

    def close(self) -> None:
        """Returns at once; `wait` blocks until everything is written."""
        self._closing.set()

    def wait(self) -> None:
        self._writer.join()

    def _keep_writing(self) -> None:
        try:
            while not self._closing.wait(WRITE_EVERY_S):
                with self._surviving():
                    self._write()
            with self._surviving():
                self._write()
            with self._surviving():
                self._finish()
        finally:
            self._on_closed()

    def _keep_syncing(self) -> None:
        while not self._closing.wait(SYNC_EVERY_S):
            self._sync()

    def _finish(self) -> None:
        self._queue.extend(Copy(event) for _, event in self._to_copy)
        self._to_copy.clear()
        with self._surviving():
            self._write()
        self._syncer.join()
        self._sync()
        # A network folder may report a failed write only now.
        with self._confirming():
            self._file.close()
        if self._backlog:
            self._refusal = None
            self._caution(
                "end", "The disk is full or failing, and the end of this session is NOT saved. Free space."
            )
        elif self._unwritten and self._encoded_bytes:
            # What went wrong in the last moments, so that the stored session says so too.
            with self._confirming(), self._path.open("ab") as file:
                file.write(encode(list(self._unwritten)))

    def _sync(self) -> None:
        with self._confirming():
            if not sync(self._file):
                self._caution("no sync", _CANNOT_SYNC, unsaved=False)

    @contextlib.contextmanager
    def _confirming(self) -> Iterator[None]:
        """The warning lasts: the system drops what it failed to store, so a later success proves nothing."""
        try:
            yield
        except Exception as error:
            self._caution(
                "sync",
                f"The disk failed to store this session ({_cause(error)}), so some of it may NOT be saved. "
                "Export it to another disk before you turn the computer off, and have this disk checked.",
            )

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        """An error that nobody foresaw must not end the recording, nor pass unseen."""
        try:
            yield
        except Exception as error:
            self._caution(
                "fault",
                f"The recorder met a fault ({_cause(error)}) and carried on. Check the session's recording.",
                unsaved=False,
            )

    def _write(self) -> None:
        if not self._overflowed and len(self._backlog) > MAX_BACKLOG_BYTES:
            self._overflowed, self._refusal = True, None
            self._caution(
                "full", "The disk has been full for too long: the rest of this session's EEG is NOT recorded."
            )
        for batch in self._batches():
            self._encode(batch)
            due = self._encoded_bytes + COPY_AFTER_BYTES
            self._to_copy.extend((due, record) for record in batch if isinstance(record, dict))
            while self._to_copy and self._to_copy[0][0] <= self._encoded_bytes:
                self._encode([Copy(self._to_copy.popleft()[1])])
        # The disk may fail before the session starts, and its opening record must still come first.
        if self._encoded_bytes:
            self._encode([self._unwritten.popleft() for _ in range(len(self._unwritten))])
        try:
            while self._backlog:
                del self._backlog[: self._file.write(self._backlog[: 2**20])]
        except Exception as error:
            if not self._overflowed and not self._refusal:
                self._refusal = (
                    f"This session is NOT being saved: {_cause(error)}. Training goes on. "
                    "Free some disk space before it ends, and nothing will be lost."
                )
                _log.error(self._refusal)
        else:
            self._refusal = None

    def _batches(self) -> Iterator[list[Record]]:
        """Takes what is waiting, in lists whose signal fits one record."""
        batch: list[Record] = []
        rows = 0
        for _ in range(len(self._queue)):
            record = self._queue[0]
            more = len(record.chunk.times_s) if isinstance(record, Stretch) else 0
            if rows + more > self._most_rows:
                yield batch
                batch, rows = [], 0
            self._queue.popleft()
            # A recording with a hole in it could not be replayed, so the signal ends here. Events go on.
            if not self._overflowed or isinstance(record, dict | Copy):
                batch.append(record)
                rows += more
        yield batch

    def _encode(self, batch: list[Record]) -> None:
        """If the batch fails, each record is tried alone. One that fails again leaves a hole."""
        encoded = self._try_encoding(batch) if batch else b""
        if encoded is None:
            singly = [self._try_encoding([record]) for record in batch]
            encoded = b"".join(one or UNREADABLE for one in singly)
            if None in singly:
                self._caution("omitted", "Some of this session could not be written, and is NOT saved.")
        self._backlog += encoded
        self._encoded_bytes += len(encoded)

    def _try_encoding(self, records: list[Record]) -> bytes | None:
        with self._surviving():
            return encode(records)
        return None

    def _caution(self, cause: str, warning: str, unsaved: bool = True) -> None:
        """Tell the console and the log, and the journal if it still takes anything. Once for each cause."""
        if cause not in self._cautions:
            self._cautions[cause] = warning
            self._unwritten.append(Caution(warning, unsaved))
            _log.error(warning, exc_info=cause == "fault")


def _cause(error: Exception) -> str:
    return (isinstance(error, OSError) and error.strerror) or type(error).__name__
