"""The JavaScript and Python clients and their examples, against a real server fed over LSL."""

import json
import math
import re
import shutil
import ssl
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve as serve_socket

from clients.python import zserver_client
from clients.python.zserver_client import NEUTRAL, Feed, FeedError, decode_frame
from tests.live import PATIENCE_S, ROOT, free_port, serve, until

#: Node has WebSocket by default from version 22, and behind this flag from 20.10.
NODE = [shutil.which("node"), "--experimental-websocket", "--no-warnings"]
needs_node = pytest.mark.skipif(NODE[0] is None, reason="Node is not on PATH")
EXAMPLES = {
    "python": [sys.executable, "-u", ROOT / "clients" / "python" / "example.py"],
    "js": [*NODE, ROOT / "clients" / "js" / "example.js"],
}
SCORE = r"abs_power/alpha/Cz Z -?\d\.\d\d, reward o(n|ff) \([a-z-]+\)"
IMPORT = f"import {{ Feed }} from {json.dumps((ROOT / 'clients' / 'js' / 'zserver.js').as_uri())};"


def demo(folder, port=None):
    return serve(folder, "--no-browser", command="demo", port=port)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with demo(tmp_path_factory.mktemp("data")) as server:
        yield server


@contextmanager
def printing(command):
    """Runs a program, and yields a function that reads its output until a line matches."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        watchdog = threading.Timer(3 * PATIENCE_S, process.kill)
        watchdog.start()
        try:
            yield lambda pattern: next(line for line in process.stdout if re.match(pattern, line))
        finally:
            watchdog.cancel()
            process.kill()


def run_js(script):
    command = [*NODE, "--input-type=module", "-e", IMPORT + script]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=PATIENCE_S).stdout)


def assert_same_frame(binary, text):
    assert binary.keys() == text.keys()
    assert (binary["sample"], binary["t"], binary["valid"]) == (text["sample"], text["t"], text["valid"])
    assert binary["reward"].pop("reason") == text["reward"].pop("reason")
    assert binary["reward"] == pytest.approx(text["reward"], abs=1e-4)
    for name in ("z", "value"):
        np.testing.assert_allclose(np.array(binary[name], float), np.array(text[name], float), rtol=1e-6)


@needs_node
def test_both_examples_wait_for_a_server_and_outlive_its_restart(tmp_path):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with printing([*EXAMPLES["python"], url]) as python, printing([*EXAMPLES["js"], url]) as js:
        assert python("Waiting for the server") and js("Waiting for the server")
        for _ in range(2):
            with demo(tmp_path, port):
                assert python(SCORE) and js(SCORE)
            assert python("No signal: reward off") and js("No signal: reward off")


def test_the_python_example_prints_scores(server):
    with printing([*EXAMPLES["python"], server.url]) as wait_for:
        assert wait_for(SCORE)


def test_python_decodes_a_binary_frame_as_its_json_twin(server):
    with Feed(server.url) as binary, Feed(server.feed_url) as text:
        binary.subscribe(["*/alpha/*z"], values=True, encoding="binary", rate=8)
        text.subscribe(["*/alpha/*z"], values=True, rate=8)
        feeds = [(m for m in feed if m["type"] == "frame" and m["valid"]) for feed in (binary, text)]
        frames = [next(feed) for feed in feeds]
        while frames[0]["sample"] != frames[1]["sample"]:
            behind = frames[1]["sample"] < frames[0]["sample"]
            frames[behind] = next(feeds[behind])
    frame, twin = frames
    assert len(frame["ids"]) == len(frame["z"]) > 3
    assert_same_frame(frame, twin)


@needs_node
def test_js_decodes_a_binary_frame_as_its_json_twin(server):
    binary, text = run_js(f"""
        const seen = [new Map(), new Map()];
        const feeds = ["binary", "json"].map((encoding, side) => {{
          const feed = new Feed("{server.url}");
          feed.subscribe({{ select: ["*/alpha/*z"], values: true, rate: 8, encoding }});
          feed.on("frame", (frame) => {{
            seen[side].set(frame.sample, {{ ...frame, z: [...frame.z], value: [...frame.value] }});
            if (!frame.valid || !seen[1 - side].has(frame.sample)) return;
            console.log(JSON.stringify(seen.map((frames) => frames.get(frame.sample))));
            feeds.forEach((one) => one.close());
          }});
          return feed;
        }});""")
    assert len(binary["z"]) > 3
    assert_same_frame(binary, text)


@pytest.fixture
def mute_server():
    """Gives one rewarded frame with a withheld score, then hangs without closing, as a dead link does."""

    def hang(socket):
        socket.send(json.dumps({"type": "of-a-later-version"}))
        socket.send(json.dumps({"type": "frame", "z": [None], "reward": {"on": True}}))
        for _ in socket:
            pass

    def admit(socket, request):
        return socket.respond(401, "No.") if request.headers.get("Authorization") == "Bearer wrong" else None

    with serve_socket(hang, "127.0.0.1", 0, process_request=admit) as listener:
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{listener.socket.getsockname()[1]}"


def test_python_goes_neutral_and_reconnects_when_the_link_falls_silent(mute_server, monkeypatch):
    monkeypatch.setattr(zserver_client, "SILENCE_S", 1.5)
    with Feed(mute_server) as feed:
        messages = [message for _, message in zip(range(6), feed, strict=False)]
        until(lambda: feed.reward is NEUTRAL)
    assert [message["type"] for message in messages[2:]] == ["frame", "stale", "close", "open"]
    assert math.isnan(messages[2]["z"][0])


@needs_node
def test_js_goes_neutral_and_reconnects_when_the_link_falls_silent(mute_server):
    events = run_js(f"""
        const [feed, events] = [new Feed("{mute_server}"), []];
        for (const type of ["open", "frame", "stale", "close"]) feed.on(type, ({{ z }}) => {{
          events.push(`${{type}} ${{feed.reward.on}} ${{z ?? ""}}`.trim());
          if (events.length === 5) console.log(JSON.stringify(events)), feed.close();
        }});""")
    assert events == ["open false", "frame true NaN", "stale false", "close false", "open false"]


@pytest.fixture
def choosy_server():
    """Refuses a subscription until its channel is there, then grants 60 frames a second and sends one."""

    def converse(socket):
        for channels in (["Cz"], ["Cz", "O1"]):
            socket.send(json.dumps({"type": "hello", "channels": channels}))
            socket.recv()
        socket.send(json.dumps({"type": "subscribed", "ids": [], "rate": 60}))
        socket.send(json.dumps({"type": "frame", "z": [], "reward": {"on": True}}))
        with suppress(ConnectionClosed):
            while True:  # A live link, so that only the reward's own age can end it.
                socket.send(json.dumps({"type": "status"}))
                time.sleep(0.1)

    with serve_socket(converse, "127.0.0.1", 0) as listener:
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{listener.socket.getsockname()[1]}"


def test_python_asks_again_when_channels_change_and_goes_stale_by_the_granted_rate(choosy_server):
    with Feed(choosy_server) as feed:
        feed.subscribe(["*/O1"], rate=0.001)
        types = [message["type"] for _, message in zip(range(30), feed, strict=False)]
    assert [name for name in types if name != "status"][3:] == ["subscribed", "frame", "stale"]


@needs_node
def test_js_asks_again_when_channels_change_and_goes_stale_by_the_granted_rate(choosy_server):
    assert run_js(f"""
        const feed = new Feed("{choosy_server}");
        feed.subscribe({{ select: ["*/O1"], rate: 0.001 }});
        feed.on("stale", () => (console.log(feed.connected), feed.close()));""")


def test_python_raises_what_retrying_cannot_mend(mute_server):
    with Feed(mute_server, token="wrong") as feed, pytest.raises(FeedError, match="token"):
        list(feed)
    with pytest.raises(FeedError, match="version 2"):
        decode_frame(b"\x02" + bytes(47))
    with pytest.raises(ValueError, match="https"):
        Feed(mute_server, tls=ssl.create_default_context())


def test_python_can_be_a_display_and_logs_a_refused_subscription(server, caplog):
    with Feed(server.url, view="display") as feed:
        feed.subscribe(["alpha"])
        until(lambda: "No score matches 'alpha'" in caplog.text)
        assert feed.hello["role"] == "display"


@needs_node
def test_js_warns_of_an_error_that_nothing_listens_for(server):
    assert "No score matches 'alpha'" in run_js(f"""
        const feed = new Feed("{server.url}");
        console.warn = (text) => (console.log(JSON.stringify(text)), feed.close());
        feed.subscribe({{ select: ["alpha"] }});""")
