"""`zserver start`, which the shortcut runs: the console in a browser, whether or not a server is up yet."""

import contextlib
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from zserver.cli.options import DataDir
from zserver.cli.output import say
from zserver.cli.serve import LOOPBACK, PORT, spare_the_feed
from zserver.errors import ZServerError
from zserver.folders import default_data_dir

#: Ports next to a taken one are tried first, so that the address is the same from day to day.
NEARBY_PORTS = 10
#: How long another server may hold the data folder without a console, as it starts or saves and stops.
FOLDER_PATIENCE_S = 30.0
#: How long a failure waits for a browser that is itself still starting.
BROWSER_PATIENCE_S = 30.0
#: A page that is open already asks for news several times within this.
OPEN_PAGE_PATIENCE_S = 1.0
#: A browser that BROWSER names may not return until it is closed.
OPENING_S = 3.0

_LOADING, _OPENING = "Loading the program", "Opening your records"


def start(
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The port. If it is taken, another is used.")
    ] = PORT,
    browser: Annotated[bool, typer.Option(help="Open the console in a browser.")] = True,
    data_dir: DataDir = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run in the background, and print to this file.")
    ] = None,
    detached: Annotated[bool, typer.Option("--detached", hidden=True)] = False,
) -> None:
    """Open the console, and start the server first unless it is running."""
    from zserver.cli import background

    folder = (data_dir or default_data_dir()).absolute()
    show = _open_browser if browser else lambda link: None
    patience_s = BROWSER_PATIENCE_S if browser else OPEN_PAGE_PATIENCE_S
    # Under pythonw there is no terminal to print to.
    if log is None and sys.__stderr__ is None:
        log = Path(tempfile.gettempdir()) / "zserver.log"
    if log is None:
        _open_or_serve(folder, port, show, patience_s, None)
    elif detached:
        _open_or_serve(folder, port, background.report_link, patience_s, log)
    else:
        options = ["--port", str(port), "--data-dir", str(folder), "--browser" if browser else "--no-browser"]
        background.start(options, log.absolute(), show)


def _open_or_serve(
    folder: Path, port: int, show: Callable[[str], None], patience_s: float, log: Path | None
) -> None:
    from zserver import warm_up
    from zserver.server.instance import publish_link
    from zserver.server.listening import Address, url_of
    from zserver.server.progress_page import ProgressPage

    with contextlib.ExitStack() as stack:
        refusal = None
        try:
            if link := _take_folder(folder, stack):
                say(f"zserver is running already.\nConsole: {link}")
                return show(link)
        except ZServerError as error:
            # It is raised below, once there is a page to show it on.
            refusal = error
        listener = stack.enter_context(_listen_near(port))
        address = Address(*listener.getsockname())
        link = f"{url_of(address)}/"
        page = ProgressPage(listener, [_LOADING, *warm_up.STEPS, _OPENING], log)
        stack.callback(page.close)
        threading.Thread(target=show, args=(link,), daemon=True).start()
        try:
            if refusal:
                raise refusal
            publish_link(folder, link)
            say(f"Starting at {link}\nThe first start compiles the engine, in about half a minute.")
            spare_the_feed()

            from zserver.feedback.protocol import CONSOLE_DEFAULT, load_protocol
            from zserver.server import run

            for words, step in warm_up.STEPS.items():
                page.begin(words)
                step()
            page.begin(_OPENING)
            run.serve(run.Setup(address, load_protocol(CONSOLE_DEFAULT), folder), say, page=page)
        except Exception as error:
            page.fail(_in_words(error), patience_s)
            raise


def _take_folder(folder: Path, stack: contextlib.ExitStack) -> str | None:
    """Hold the data folder until `stack` unwinds. If another server has it, return that one's console."""
    from zserver.server import instance

    deadline_s = time.monotonic() + FOLDER_PATIENCE_S
    while True:
        try:
            return stack.enter_context(instance.only_server(folder))
        except instance.FolderInUseError:
            if link := instance.published_link(folder):
                return link
            if time.monotonic() > deadline_s:
                raise
        except OSError as error:
            cause = f"Cannot keep data in {folder}: {error.strerror}."
            raise ZServerError(f"{cause} Check its permissions, and that the disk is not full.") from error
        time.sleep(0.1)


def _listen_near(port: int) -> socket.socket:
    from zserver.server.listening import Address, listen

    for nearby in range(port, min(port + NEARBY_PORTS, 1 << 16)):
        with contextlib.suppress(ZServerError):
            return listen(Address(LOOPBACK, nearby))
        say(f"Port {nearby} is taken, so another is used.")
    return listen(Address(LOOPBACK, 0))


def _open_browser(link: str) -> None:
    import webbrowser

    def open_link() -> None:
        if not webbrowser.open(link):
            say(f"No browser opened. Open {link} in one yourself.")

    opening = threading.Thread(target=open_link, daemon=True)
    opening.start()
    opening.join(OPENING_S)


def _in_words(error: Exception) -> str:
    from zserver.native import dll_failure

    if isinstance(error, ZServerError):
        return str(error)
    return dll_failure(error) or (
        f"{type(error).__name__}: {error}. Check that the disk is not full. If that is not it, install "
        "zserver again, which keeps your records."
    )
