"""Handing over a file from the scratch folder: as the answer itself, or behind a link that works once.

A page cannot give its token to the browser's own downloads, and gigabytes do not fit in its memory. So it
asks for a link, and the browser saves the file straight to disk.
"""

import asyncio
import contextlib
import json
import secrets
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends
from fastapi.responses import FileResponse

from zserver.server.context import Records
from zserver.sessions.store import NotFoundError

LINK_LIFE_S = 300
_PREFIX = "/v1/downloads/"

#: By link: the file, its name for the user, and what removes it.
_waiting: dict[str, tuple[Path, str, contextlib.ExitStack]] = {}


async def _cleanup() -> AsyncIterator[contextlib.ExitStack]:
    """Unwound once the response has been sent."""
    stack = contextlib.ExitStack()
    try:
        yield stack
    finally:
        await asyncio.to_thread(stack.close)


Cleanup = Annotated[contextlib.ExitStack, Depends(_cleanup)]


async def _scratch(store: Records, cleanup: Cleanup) -> Path:
    return cleanup.enter_context(store.scratch())


Scratch = Annotated[Path, Depends(_scratch)]


def download(path: Path, name: str, warnings: list[str]) -> FileResponse:
    if not path.is_file():
        raise NotFoundError("A person was deleted meanwhile, and with them every waiting file. Ask again.")
    return FileResponse(path, filename=name, headers={"ZServer-Warnings": json.dumps(warnings)})


def offer(path: Path, name: str, warnings: list[str], cleanup: contextlib.ExitStack) -> dict[str, Any]:
    """Keep the file until its link is used or expires."""
    url, size = _PREFIX + secrets.token_urlsafe(32), path.stat().st_size
    _waiting[url] = path, name, cleanup.pop_all()
    asyncio.get_running_loop().call_later(LINK_LIFE_S, _expire, url)
    return {"url": url, "name": name, "bytes": size, "warnings": warnings}


def is_waiting(url: str) -> bool:
    return url in _waiting


def collect(secret: str, cleanup: contextlib.ExitStack) -> FileResponse:
    if not is_waiting(_PREFIX + secret):
        raise NotFoundError("This link has been used, or has expired. Ask for the file again.")
    path, name, removal = _waiting.pop(_PREFIX + secret)
    cleanup.push(removal)
    return download(path, name, [])


def _expire(url: str) -> None:
    if is_waiting(url):
        # Removing gigabytes takes long enough to stall the feed.
        asyncio.get_running_loop().run_in_executor(None, _waiting.pop(url)[2].close)
