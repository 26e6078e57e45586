"""Real servers, LSL streams and WebSockets for tests, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest
from websockets.sync.client import connect

ROOT = Path(__file__).parent.parent
#: Generous, since a first run compiles the engine. Nothing waits this long unless it fails.
PATIENCE_S = 120


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _can_listen_on(address):
    with suppress(OSError), socket.create_server((address, 0)):
        return True
    return False


#: For tests in which a second loopback address stands in for the local network.
needs_second_address = pytest.mark.skipif(
    not _can_listen_on("127.0.0.2"), reason="on macOS, first run: sudo ifconfig lo0 alias 127.0.0.2"
)


def unique_name():
    return f"test-{uuid.uuid4().hex[:12]}"


def until(check, what="the condition"):
    """The first true result of `check`."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := check()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


@contextmanager
def running(*arguments, log=None, env=None):
    """`zserver` in a process of its own, ended on the way out."""
    confined = {"LSLAPICFG": str(ROOT / "zserver" / "acquisition" / "loopback.cfg")}
    command = [sys.executable, "-m", "zserver", *map(str, arguments)]
    environment = os.environ | (env or {}) | confined
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=log, stderr=log) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()


class Server:
    def __init__(self, process, port, http, log):
        self.process, self.port, self.http, self._log = process, port, http, log
        self.url = f"http://127.0.0.1:{port}"
        self.feed_url = f"ws://127.0.0.1:{port}/v1/feed"

    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def call(self, method, path, body=None):
        """The JSON answer of a route that must succeed."""
        response = self.http.request(method, path, json=body)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def wait_for(self, check):
        """The first status that passes `check`, which may be the name of a state."""
        passes = check if callable(check) else lambda status: status["state"] == check
        return until(lambda: passes(status := self.call("GET", "/v1/status")) and status, check)

    def feed(self, query="", **options):
        """A WebSocket to the feed, for use in a `with` statement."""
        defaults = {"max_size": None, "proxy": None, "close_timeout": 0.2, "open_timeout": PATIENCE_S}
        return connect(self.feed_url + query, **defaults | options)

    def is_ready(self):
        assert self.process.poll() is None, self.output()
        try:
            return self.http.get("/v1/health").is_success
        except httpx.TransportError:
            return False


@contextmanager
def serve(data_dir, *arguments, port=None, command="serve", env=None):
    """A ready server. It must not print a traceback. Give `port` to restart one at the same address."""
    port = port or free_port()
    # The server closes a connection after 5 idle seconds, which must not fall in the middle of a request.
    client = {"timeout": PATIENCE_S, "trust_env": False, "limits": httpx.Limits(keepalive_expiry=1)}
    # On Windows, a worker that outlives the server for a moment keeps the log from being deleted.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        log = Path(folder) / "server.log"
        with (
            log.open("ab") as file,
            running(
                command, "--port", port, "--data-dir", data_dir, *arguments, log=file, env=env
            ) as process,
            httpx.Client(base_url=f"http://127.0.0.1:{port}", **client) as http,
        ):
            server = Server(process, port, http, log)
            until(server.is_ready, "the server")
            yield server
        assert "Traceback" not in server.output(), server.output()


@contextmanager
def play(file, *arguments, name=None):
    """Plays a recording over LSL in a loop, and yields the stream's name."""
    name = name or unique_name()
    with running("play", file, "--name", name, "--loop", *arguments, log=subprocess.DEVNULL):
        yield name


def receive(feed, kind, check=lambda message: True):
    """The next message of this type that passes `check`. The kind of a binary frame is `bytes`."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        assert time.monotonic() < deadline, f"gave up waiting for {kind}"
        message = feed.recv(PATIENCE_S)
        if isinstance(message, str):
            message = json.loads(message)
        if (bytes if isinstance(message, bytes) else message["type"]) == kind and check(message):
            return message


def subscribe(feed, *select, **fields):
    """Subscribes, and returns the ids."""
    feed.send(json.dumps({"type": "subscribe", "select": select, **fields}))
    return receive(feed, "subscribed")["ids"]


@contextmanager
def amplifier(name, channels=None, samples_per_push=2, seed=0):
    """Simulated EEG over LSL from a thread of this process. `channels` relabels the first few sites."""
    from zserver.acquisition import lsl, simulator
    from zserver.acquisition.outlet import Outlet
    from zserver.sites import SITES

    channels, stopping = channels or SITES, threading.Event()

    def send(outlet):
        start_s = lsl.clock()
        for chunk in simulator.simulate(seed, excess=0):
            for first in range(0, len(chunk.times_s), samples_per_push):
                rows = slice(first, first + samples_per_push)
                times_s = start_s + chunk.times_s[rows]
                if stopping.wait(max(0, times_s[-1] - lsl.clock())):
                    return
                outlet.push(chunk.samples_uv[rows, : len(channels)].copy(), times_s)

    with Outlet(name, channels, simulator.RATE_HZ, reference="linked-ears") as outlet:
        thread = threading.Thread(target=send, args=(outlet,))
        thread.start()
        try:
            yield name
        finally:
            stopping.set()
            thread.join()
