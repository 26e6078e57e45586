"""The page that stands in for the console while the server loads. It imports nothing heavy."""

import asyncio
import socket
import threading
from collections.abc import Sequence
from pathlib import Path

import uvicorn
from starlette.responses import JSONResponse, Response
from starlette.types import Receive, Scope, Send

from zserver.errors import ZServerError
from zserver.folders import shipped
from zserver.server.access import Access
from zserver.server.guard import Guard
from zserver.server.listening import Address, configure

#: The page asks this until it says `ready`, which only the real server does.
PROGRESS_PATH = "/progress.json"

_PAGE = "starting.html", "text/html"
_FILES = {
    f"/clients/web/{name}": (name, kind)
    for name, kind in {
        "starting.js": "text/javascript",
        "starting.css": "text/css",
        "console.css": "text/css",
        "base.css": "text/css",
        "icon.svg": "image/svg+xml",
        "lib/dom.js": "text/javascript",
        "lib/wording.js": "text/javascript",
    }.items()
} | {"/": _PAGE, "/display": _PAGE}


class ProgressPage:
    """Answers on the server's own socket, from a thread, so that its address never changes or goes dead."""

    def __init__(self, listener: socket.socket, steps: Sequence[str], log: Path | None = None) -> None:
        self.listener = listener
        self._steps, self._log = steps, log
        self._step = 0
        self._failure: str | None = None
        self._failure_shown = threading.Event()
        access = Access(tokens=None, origins=frozenset(), hosts=frozenset(), beyond_loopback=False)
        address = Address(*listener.getsockname())
        self._server = uvicorn.Server(configure(Guard(self._answer, access), address, lifespan=False))
        self._thread = threading.Thread(target=self._serve, name="progress-page", daemon=True)
        self._thread.start()

    def begin(self, step: str) -> None:
        self._step = self._steps.index(step)

    def fail(self, message: str, patience_s: float) -> None:
        """Returns once a page has the message, or none has come for it in time."""
        self._failure = message
        if self._thread.is_alive():
            self._failure_shown.wait(patience_s)

    def close(self) -> None:
        """The listener stays open, and requests wait in its queue for the real server."""
        self._server.should_exit = True
        self._thread.join()

    def _serve(self) -> None:
        # Windows would tie the socket for good to a loop of its default kind, and refuse the real server's.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(self._server.serve([self.listener.dup()]))

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._response(scope["path"])(scope, receive, send)

    def _response(self, path: str) -> Response:
        if path in _FILES:
            name, kind = _FILES[path]
            content = (shipped("clients") / "web" / name).read_bytes()
            return Response(content, media_type=kind, headers={"Cache-Control": "no-store"})
        if path == PROGRESS_PATH:
            if failure := self._failure:
                self._failure_shown.set()
            progress = {"steps": self._steps, "step": self._step, "failure": failure}
            return JSONResponse({"ready": False, **progress, "log": self._log and str(self._log)})
        refusal = ZServerError("The server is still starting; try again shortly.", code="starting")
        return JSONResponse({"detail": str(refusal), **refusal.describe()}, 503, {"Retry-After": "1"})
