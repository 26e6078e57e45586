"""Starting and stopping the server."""

import contextlib
import gc
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from zserver.acquisition.inlet import StreamReader
from zserver.acquisition.source import Source
from zserver.acquisition.trainee import LearningTrainee
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.live import worker
from zserver.live.loop import LiveLoop
from zserver.server.access import Access, is_loopback
from zserver.server.listening import Address, Server, configure, listen, url_of
from zserver.server.narrator import narrating
from zserver.sessions.store import Store
from zserver.settings import InputOptions, Scoring

#: A client that connects as soon as the server is up should find a stream that was there already.
STREAM_PATIENCE_S = 2.0
#: A start that takes longer than this is probably compiling.
SLOW_START_S = 4.0
#: How long another thread may keep the interpreter from the feed. Python's default is 5 ms.
SWITCH_INTERVAL_S = 0.0005


@dataclass(frozen=True)
class Setup:
    address: Address
    protocol: Protocol
    data_dir: Path | None = None
    stream: str | None = None
    options: InputOptions = field(default_factory=InputOptions)
    #: None waits for norms to be chosen in the console.
    scoring: Scoring | None = None
    person: str | None = None
    require_token: bool = False
    allow_origins: Sequence[str] = ()
    allow_hosts: Sequence[str] = ()
    lsl_name: str | None = None
    lsl_scores: Sequence[str] = ()
    osc: str | None = None
    osc_scores: Sequence[str] = ()
    #: This computer's address as tablets reach it, where it cannot find that out by itself.
    tablet_address: str | None = None
    #: The demo's simulated person, who sends the stream.
    trainee: LearningTrainee | None = None
    #: A board that is read directly, in place of `stream`.
    board: Source | None = None


def serve(setup: Setup, say: Callable[[str], None], on_ready: Callable[[str], object] | None = None) -> None:
    """Run until interrupted. `say` gets news for the terminal, and `on_ready` the console's address."""
    store = Store(setup.data_dir)
    live = LiveLoop(store, setup.protocol, setup.trainee)
    with contextlib.ExitStack() as stack:
        stack.enter_context(_only_server(store.folder))
        host = setup.address.host
        names = [*setup.allow_hosts]
        if setup.tablet_address and not is_loopback(host):
            names.append(setup.tablet_address)
        access = Access.decide(store.folder, host, setup.require_token, setup.allow_origins, names)
        stack.callback(worker.stop_workers)
        stack.callback(live.close)
        # Like Ctrl+C, a polite kill then unwinds this stack, which saves the session.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        listener = stack.enter_context(listen(setup.address))
        address = setup.address._replace(port=listener.getsockname()[1])
        with _explaining_delay(say):
            # Whatever is wrong with the options is refused here, before the server starts.
            source = setup.board if setup.stream is None else StreamReader(setup.stream, setup.options)
            outlets = setup.lsl_name, setup.lsl_scores, setup.osc, setup.osc_scores
            live.set_up(source, setup.scoring, setup.person, *outlets)

        # The stream is being found and checked meanwhile.
        from zserver.server.app import create_app
        from zserver.server.tablets import Tablets

        store.clear_scratch()
        tablets = Tablets(address, access, store.folder, setup.tablet_address)
        console_url, display_url = _links(url_of(address), access)
        display_url = tablets.link() or display_url
        server = Server(configure(create_app(live, store, access, tablets), address))
        _tune_interpreter()
        _await_stream(live)
        say(f"Console: {console_url}\nDisplay: {display_url}\nData:    {store.folder}\nCtrl+C stops it.")
        if access.beyond_loopback and not setup.address.tls_cert:
            say("Warning: without --tls-cert, others on this network can read the tokens and the data.")
        stack.enter_context(narrating(live, say))
        if on_ready:
            threading.Thread(target=on_ready, args=(console_url,), daemon=True).start()
        server.run([listener])


@contextlib.contextmanager
def _only_server(data_dir: Path) -> Iterator[None]:
    """The system lets go of the lock however the process ends."""
    lock = FileLock(data_dir / "server.lock", timeout=0, mode=0o600)
    try:
        lock.acquire()
    except Timeout:
        raise ZServerError(
            f"Another zserver is using {data_dir}. Stop it, or give another --data-dir."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def _explaining_delay(say: Callable[[str], None]) -> Iterator[None]:
    timer = threading.Timer(
        SLOW_START_S, say, ["Preparing the engine. The first start compiles it, in about half a minute."]
    )
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _links(url: str, access: Access) -> tuple[str, str]:
    """A token goes after the #, which a browser never sends on."""
    if access.tokens is None:
        return f"{url}/", f"{url}/display"
    return f"{url}/#token={access.tokens.control}", f"{url}/display#token={access.tokens.display}"


def _tune_interpreter() -> None:
    # A full collection of all that was imported would stop the feed for tens of milliseconds.
    gc.freeze()
    sys.setswitchinterval(SWITCH_INTERVAL_S)


def _await_stream(live: LiveLoop) -> None:
    deadline_s = time.monotonic() + STREAM_PATIENCE_S
    while live.status()["state"] == "waiting" and time.monotonic() < deadline_s:
        time.sleep(0.01)
