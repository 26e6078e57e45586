"""What the live loop needs of anything that gives it EEG."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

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
