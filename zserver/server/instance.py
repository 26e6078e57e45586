"""One server to a data folder, and how a second start finds its console."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from zserver.errors import ZServerError
from zserver.saving import atomic_write

RECORD_VERSION = 1
#: Named as the locks are, which no backup takes along: it ends with the server, and may hold a token.
_RECORD = "server-link.lock"


class FolderInUseError(ZServerError):
    """Another server has this data folder."""


@contextlib.contextmanager
def only_server(data_dir: Path) -> Iterator[None]:
    """The system lets go of the lock however the process ends."""
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = FileLock(data_dir / "server.lock", timeout=0, mode=0o600)
    try:
        lock.acquire()
    except Timeout:
        raise FolderInUseError(
            f"Another zserver is using {data_dir}. Stop it, or give another `data_dir`."
        ) from None
    try:
        # A server that crashed has left its record.
        withdraw_link(data_dir)
        yield
    finally:
        withdraw_link(data_dir)
        lock.release()


def publish_link(data_dir: Path, link: str) -> None:
    """Call while holding the folder, once its port listens. A full disk must not keep the server down."""
    with contextlib.suppress(OSError, ZServerError), atomic_write(data_dir / _RECORD) as file:
        file.write(json.dumps({"version": RECORD_VERSION, "pid": os.getpid(), "link": link}).encode())


def withdraw_link(data_dir: Path) -> None:
    # Windows refuses while another start is reading it.
    with contextlib.suppress(OSError):
        (data_dir / _RECORD).unlink()


def published_link(data_dir: Path) -> str | None:
    """The console of the server that holds the folder. None while it has no port yet, or is stopping."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((data_dir / _RECORD).read_bytes())
        if record["version"] == RECORD_VERSION and psutil.pid_exists(record["pid"]):
            return str(record["link"])
    return None
