"""How a fetch tells of its progress, and how it is stopped."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple, Protocol, TypeVar

from zserver.errors import ZServerError

T = TypeVar("T")

#: How often progress is told, and a stop noticed, while waiting.
TICK_S = 0.2
RESUMES = "What is finished is kept, and the same fetch goes on from there."


class Progress(NamedTuple):
    #: "listing", "downloading" or "fitting", which count sets, recordings and tables.
    stage: str
    done: float
    total: int
    text: str
    bytes_done: int = 0
    bytes_total: int = 0


Tell = Callable[[Progress], None]


class Stop(Protocol):
    def is_set(self) -> bool: ...


def stoppable(progress: Tell | None, stop: Stop | None) -> Tell:
    """Each report is also where the fetch may stop."""

    def tell(now: Progress) -> None:
        if stop is not None and stop.is_set():
            raise ZServerError(f"The fetch was stopped. {RESUMES}", code="stopped")
        if progress:
            progress(now)

    return tell


def with_trouble(text: str, trouble: str) -> str:
    return f"{text} Trying again ({trouble})." if trouble else text


def in_background(function: Callable[..., T], *arguments: object) -> Future[T]:
    """In a daemon thread, so that stopping never waits for a silent connection to time out."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="download", daemon=True).start()
    return future
