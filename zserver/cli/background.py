"""`zserver start --log FILE`: the server in a process of its own, which outlives any terminal."""

import contextlib
import http.client
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit

from zserver.cli.output import say
from zserver.errors import ZServerError

#: A longer log is set aside, in place of the one that was set aside before.
MAX_LOG_BYTES = 1 << 20


def start(options: Sequence[str], log: Path, show: Callable[[str], None]) -> None:
    """Returns once the server is ready. `show` is given its console as soon as there is a page to see."""
    log.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(OSError):
        if log.stat().st_size > MAX_LOG_BYTES:
            log.replace(f"{log}.old")
    # It is private because the console's link may hold a token.
    with open(log, "ab", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        print_from = file.tell()
        server = _spawn(["start", *options, "--log", str(log), "--detached"], file)
    assert server.stdout
    with server.stdout:
        link = server.stdout.readline().decode().strip()
    if link:
        say(f"Console: {link}")
        show(link)
        while server.poll() is None and not _is_ready(link):
            time.sleep(0.1)
    else:
        server.wait()
        # Whoever pressed a shortcut has neither a terminal nor, by now, a page that could tell them.
        show(log.as_uri())
    if server.poll():
        printed = log.read_bytes()[print_from:].decode(errors="replace").strip()
        cause = printed.rpartition("\n")[2].removeprefix("Error: ")
        raise ZServerError(f"zserver did not start. {cause}\nThe log is {log}")


def report_link(link: str) -> None:
    """In the detached process: tell `start` the link. All later output goes to the log."""
    print(link, flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())


def _spawn(arguments: Sequence[str], log: IO[bytes]) -> subprocess.Popen[bytes]:
    python, flags = Path(sys.executable), 0
    if sys.platform == "win32":
        # Under pythonw, workers would have nowhere to print, and each program run would flash a window.
        # With a console that has no window, they all share it.
        python, flags = (
            python.with_name(python.name.replace("pythonw", "python")),
            subprocess.CREATE_NO_WINDOW,
        )
    command = [str(python), *["-I"] * sys.flags.isolated, "-m", "zserver", *arguments]
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=log,
        creationflags=flags,
        start_new_session=True,
    )


def _is_ready(link: str) -> bool:
    # Unlike urllib, this never goes through a proxy.
    with contextlib.closing(http.client.HTTPConnection(urlsplit(link).netloc, timeout=1)) as connection:
        try:
            connection.request("GET", "/v1/health")
            return connection.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False
