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

from zserver.acquisition.inlet import StreamReader
from zserver.acquisition.source import Source
from zserver.acquisition.trainee import LearningTrainee
from zserver.feedback.protocol import Protocol
from zserver.live import worker
from zserver.live.loop import LiveLoop
from zserver.server.access import Access, is_loopback
from zserver.server.instance import only_server, publish_link, withdraw_link
from zserver.server.listening import Address, Server, configure, listen, url_of
from zserver.server.narrator import narrating
from zserver.server.progress_page import ProgressPage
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


def serve(
    setup: Setup,
    say: Callable[[str], None],
    on_ready: Callable[[str], object] | None = None,
    page: ProgressPage | None = None,
) -> None:
    """Run until interrupted or quit. `say` gets news for the terminal, and `on_ready` the console's address.

    A caller that shows a `page` meanwhile holds the data folder already, and the page's socket is taken over.
    """
    store = Store(setup.data_dir)
    live = LiveLoop(store, setup.protocol, setup.trainee)
    with contextlib.ExitStack() as stack:
        if not page:
            stack.enter_context(only_server(store.folder))
        host = setup.address.host
        names = [*setup.allow_hosts]
        if setup.tablet_address and not is_loopback(host):
            names.append(setup.tablet_address)
        access = Access.decide(store.folder, host, setup.require_token, setup.allow_origins, names)
        stack.callback(worker.stop_workers)
        stack.callback(live.close)
        _interrupt_on_signals()
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        listener = page.listener if page else stack.enter_context(listen(setup.address))
        address = setup.address._replace(port=listener.getsockname()[1])
        publish_link(store.folder, _links(_local_url(address), access)[0])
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

        def stop() -> None:
            # A start from now on waits for the folder, and does not open a console that is about to go.
            withdraw_link(store.folder)
            server.should_exit = True

        server = Server(configure(create_app(live, store, access, tablets, stop), address))
        _tune_interpreter()
        _await_stream(live)
        say(f"Console: {console_url}\nDisplay: {display_url}\nData:    {store.folder}\nCtrl+C stops it.")
        if access.beyond_loopback and not setup.address.tls_cert:
            say("Warning: without --tls-cert, others on this network can read the tokens and the data.")
        stack.enter_context(narrating(live, say))
        if on_ready:
            threading.Thread(target=on_ready, args=(console_url,), daemon=True).start()
        if page:
            page.close()
        server.run([listener])


def _interrupt_on_signals() -> None:
    """Like Ctrl+C, a polite kill, a closed terminal and Ctrl+Break then unwind, which saves the session."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for name in ("SIGHUP", "SIGBREAK"):
        # Each system has one of them, and nohup has asked for the first to be ignored.
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: signal.raise_signal(signal.SIGTERM))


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


def _local_url(address: Address) -> str:
    """For a browser on this computer. A certificate is made out to a name, which must then stay."""
    if address.is_everywhere and not address.tls_cert:
        address = address._replace(host="::1" if ":" in address.host else "127.0.0.1")
    return url_of(address)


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
