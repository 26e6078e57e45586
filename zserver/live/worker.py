"""Heavy work in another process, where it cannot hold the interpreter lock that the feed needs."""

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

import psutil

from zserver.errors import ZServerError

T = TypeVar("T")

#: Two, so that a long report does not hold up an export. They start only when needed.
MAX_WORKERS = 2
_LOW_PRIORITY = 10

_lock = threading.Lock()
_pool: ProcessPoolExecutor | None = None


def new_pool(workers: int) -> ProcessPoolExecutor:
    """Its workers have low priority, and end with this process."""
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), become_worker)


def submit(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """Start a module-level function on picklable arguments."""
    global _pool
    with _lock:
        if _pool is not None:
            try:
                return _pool.submit(function, *arguments)
            except BrokenProcessPool:
                _pool.shutdown(wait=False)
        _pool = new_pool(MAX_WORKERS)
        return _pool.submit(function, *arguments)


async def run_in_worker(function: Callable[..., T], *arguments: Any) -> T:
    """The result of a module-level function, computed at low priority in another process."""
    try:
        # Starting a process takes some milliseconds, which the event loop cannot spare.
        return await asyncio.wrap_future(await asyncio.to_thread(submit, function, *arguments))
    except BrokenProcessPool:
        raise ZServerError(
            "The work was cut short, perhaps for lack of memory; try again.", code="cut-short"
        ) from None


def stop_workers() -> None:
    """End the workers without waiting for results that nobody is left to read."""
    global _pool
    with _lock:
        if _pool is not None:
            for process in multiprocessing.active_children():
                process.terminate()
            _pool.shutdown(cancel_futures=True)
            _pool = None


def give_way() -> None:
    """Leave the processor to work in real time, from now on."""
    if sys.platform == "win32":
        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(max(0, _LOW_PRIORITY - os.nice(0)))


def become_worker() -> None:
    # Ctrl+C reaches the whole process group; the server decides when its workers end.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    give_way()
    threading.Thread(target=_end_with_server, daemon=True).start()


def _end_with_server() -> None:
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    os._exit(0)
