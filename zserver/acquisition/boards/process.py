"""The server's side of the driver's process."""

import contextlib
import pickle
import queue
import subprocess
import sys
import threading
from pathlib import Path

from zserver.acquisition.boards.driver import RELEASE_S, Failure, Request, Samples, Shape, joined

#: The driver is taken from this copy of zserver, whatever the working folder holds.
_PROGRAM = (
    "import sys; sys.path.append(sys.argv[1]); from zserver.acquisition.boards.driver import main; main()"
)
#: The shortcut's server ignores PYTHONPATH, which may name another program's libraries. So must its driver.
_ISOLATION = "-I" if sys.flags.isolated else "-P"
_PACKAGE_PARENT = Path(__file__).parents[3]
#: A pull returns as soon as there is a sample; this only bounds how late silence is noticed.
_WATCH_S = 0.025
#: The `Failure` code of a process that ended without a word.
CRASHED = "crashed"


class DriverError(Exception):
    def __init__(self, failure: Failure) -> None:
        self.failure = failure


class DriverProcess:
    """One connection to a board, for one reading thread. Use it in a `with` statement."""

    def __init__(self, request: Request) -> None:
        self._process = subprocess.Popen(
            [sys.executable, _ISOLATION, "-c", _PROGRAM, str(_PACKAGE_PARENT)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._pipe = self._process.stdin, self._process.stdout
        self._replies: queue.SimpleQueue[Shape | Samples | Failure] = queue.SimpleQueue()
        self._failure: Failure | None = None
        #: It is known once the board has started.
        self.shape: Shape | None = None
        with contextlib.suppress(OSError):
            pickle.dump(request, self._requests)
            self._requests.flush()
        # Pipes have no timeout on Windows, so a thread does the waiting.
        self._receiving = threading.Thread(target=self._receive, name="board-pipe", daemon=True)
        self._receiving.start()

    def __enter__(self) -> "DriverProcess":
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self._requests.close()
        # A driver that is still looking for its board has nothing to let go of.
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(RELEASE_S if self.shape else 0)
        self._process.kill()
        self._process.wait()

    def pull(self) -> Samples | None:
        """All that has arrived, after a short wait. A failure is raised only after the last samples."""
        pieces: list[Samples] = []
        with contextlib.suppress(queue.Empty):
            while self._failure is None:
                reply = self._replies.get(block=not pieces, timeout=_WATCH_S)
                if isinstance(reply, Samples):
                    pieces.append(reply)
                elif isinstance(reply, Shape):
                    self.shape = reply
                else:
                    self._failure = reply
        if self._failure and not pieces:
            raise DriverError(self._failure)
        return joined(pieces) if pieces else None

    def _receive(self) -> None:
        with self._pipe, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(self._pipe))
        self._replies.put(Failure(CRASHED))
