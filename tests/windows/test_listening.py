import asyncio
import errno
import gc
import socket
import threading
from contextlib import contextmanager

import httpx
import pytest
from starlette.responses import PlainTextResponse
from websockets.sync.client import connect

from tests.live import PATIENCE_S, until
from tests.windows.proactor import Completions, ProactorLoop, windows_error
from zserver import ZServerError
from zserver.server import listening
from zserver.server.access import Access
from zserver.server.listening import Address, SecondServer, Server, configure, listen, url_of
from zserver.server.tablets import Tablets


async def greet(scope, receive, send):
    if scope["type"] == "http":
        return await PlainTextResponse("hello")(scope, receive, send)
    await receive()
    await send({"type": "websocket.accept"})
    await send({"type": "websocket.send", "text": "hello"})
    await receive()


@contextmanager
def on_proactor(kind):
    """Yields a server's listening socket, after one connection to it was aborted."""
    address, completions = Address("127.0.0.1", 0), Completions()
    server, listener = kind(configure(greet, address, lifespan=False)), listen(address)

    def run():
        with asyncio.Runner(loop_factory=lambda: ProactorLoop(completions)) as runner:
            runner.run(server.serve([listener]))

    thread = threading.Thread(target=run)
    thread.start()
    try:
        completions.aborts = 1
        with socket.create_connection(listener.getsockname()):
            until(lambda: not completions.aborts)
        yield listener
    finally:
        server.should_exit = True
        thread.join()
    assert listener.fileno() == -1


@pytest.mark.parametrize("kind", [Server, SecondServer])
def test_the_server_still_answers_after_an_aborted_connection(kind, caplog):
    with on_proactor(kind) as listener:
        place = "{}:{}".format(*listener.getsockname())
        assert httpx.get(f"http://{place}", trust_env=False, timeout=PATIENCE_S).text == "hello"
        with connect(f"ws://{place}", proxy=None, open_timeout=PATIENCE_S) as feed:
            assert feed.recv(PATIENCE_S) == "hello"
        gc.collect()
    assert caplog.text == ""


def test_asyncio_by_itself_would_stop_listening(monkeypatch, caplog):
    """If this fails, this Python has mended the fault."""
    monkeypatch.setattr(listening, "drops_listeners", lambda loop: False)
    with on_proactor(Server) as listener:
        until(lambda: listener.fileno() == -1)
    assert "Accept failed on a socket" in caplog.text


def test_a_port_that_windows_has_reserved_is_called_so(monkeypatch):
    def refuse(*arguments, **options):
        raise windows_error(OSError, 10013, errno.EACCES, "An attempt was made to access a socket")

    monkeypatch.setattr(socket, "create_server", refuse)
    with pytest.raises(ZServerError, match="Port 8765 is reserved"):
        listen(Address("127.0.0.1", 8765))


def test_no_link_carries_a_containers_id_or_address(monkeypatch, tmp_path):
    monkeypatch.setattr(socket, "gethostname", lambda: "3f2a9c1b7d4e")
    monkeypatch.setattr("zserver.server.tablets.local_addresses", lambda: ["172.17.0.2"])
    address, access = Address("0.0.0.0", 8765), Access.decide(tmp_path, "0.0.0.0", False, [], [])
    assert url_of(address) == "http://localhost:8765"

    tablets = Tablets(address, access, tmp_path, None)
    assert (tablets.describe()["display_url"], tablets.hosts()) == (None, [])
    with pytest.raises(ZServerError, match="container") as refusal:
        asyncio.run(tablets.open(greet, None))
    assert refusal.value.parameter == "tablet_address"
    assert Tablets(address, access, tmp_path, "192.168.1.23").link().startswith("http://192.168.1.23:8765/")
