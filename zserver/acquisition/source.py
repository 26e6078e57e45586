"""What the live loop needs of anything that gives it EEG."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from zserver.acquisition import lsl
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.layout import Layout
from zserver.settings import InputOptions


@dataclass(frozen=True)
class StreamStatus:
    #: "searching", "connecting", "live", "silent", "lost" or "refused". Only "live" may earn a reward.
    state: str
    message: str
    #: About timing and identity. Those about channels and units are in the layout.
    warnings: tuple[str, ...] = ()
    measured_rate_hz: float | None = None


@dataclass(frozen=True)
class Receiver:
    """A source calls these one at a time, on a thread of its own."""

    #: Before the first chunk of every connection, and again if the unit is judged anew. It may raise
    #: ZServerError to refuse the stream.
    on_layout: Callable[[Layout], None]
    #: The first chunk after any interruption has `after_gap` set.
    on_chunk: Callable[[Chunk], None]
    #: With every change of status.
    on_status: Callable[[StreamStatus], None]
    #: Samples that are too old to feed back, in their place among the chunks. Here `after_gap` means only
    #: that samples were lost just before. A source that is never late need not call it.
    on_unscored: Callable[[Chunk], None] = lambda chunk: None


class Source(Protocol):
    name: str
    options: InputOptions
    status: StreamStatus

    def start(self, receiver: Receiver) -> None:
        """Returns at once. The source connects, and reconnects, in the background."""

    def stop(self) -> None:
        """The receiver gets no call after this returns."""


class ThreadedSource:
    """A `Source` whose `_run` reads on a thread of its own until `_stopping` is set."""

    def __init__(self, name: str, options: InputOptions) -> None:
        self.name, self.options = name, options
        self.status = StreamStatus("searching", "")
        #: Of the newest sample. Those of a later connection get no earlier time.
        self.last_time_s = -math.inf
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="source", daemon=True)

    def start(self, receiver: Receiver) -> None:
        # Every source's times are on LSL's clock, and a missing library is refused here.
        lsl.library()
        self.receiver = receiver
        self._thread.start()

    def stop(self) -> None:
        """No callback comes after this returns. It may wait for an attempt to connect to end."""
        self._stopping.set()
        if self._thread.is_alive() and threading.current_thread() is not self._thread:
            self._thread.join()

    def report(
        self, state: str, message: str, warnings: tuple[str, ...] = (), rate_hz: float | None = None
    ) -> None:
        old, self.status = self.status, StreamStatus(state, message, warnings, rate_hz)
        same = (state, message, len(warnings)) == (old.state, old.message, len(old.warnings))
        if not same or (rate_hz is not None and old.measured_rate_hz is None):
            self.receiver.on_status(self.status)

    def _run(self) -> None:
        raise NotImplementedError
