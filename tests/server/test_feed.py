import json
import socket
import struct

import numpy as np
import pytest

from tests.live import PATIENCE_S, amplifier, receive, serve, subscribe, unique_name, until
from zserver.acquisition import lsl
from zserver.server.status import public_status


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its amplifier sends eight of the engine's samples at once."""
    name = unique_name()
    arguments = ("--stream", name, "--age", 20, "--eyes", "closed", "--lsl-out", name)
    with (
        amplifier(name, samples_per_push=16),
        serve(tmp_path_factory.mktemp("data"), *arguments, "--lsl-scores", "abs_power/alpha/O?") as server,
    ):
        server.wait_for("scoring")
        yield server


def samples(feed, count):
    """Those of `count` valid frames in a row. A test machine that stalls breaks the stream for a moment."""
    run = []
    for _ in range(PATIENCE_S * 128):
        frame = receive(feed, "frame")
        run = [*run, frame["sample"]] if frame["valid"] else []
        if len(run) == count:
            return run
    raise AssertionError("the stream keeps breaking")


def test_each_client_gets_its_own_rate_though_chunks_hold_several_samples(server):
    with server.feed() as fast, server.feed() as slow:
        assert subscribe(fast) == subscribe(slow, rate=32) == []
        assert set(np.diff(samples(fast, 128))) == {1}
        assert set(np.diff(samples(slow, 32))) == {4}


def test_binary_frames_follow_the_documented_layout_and_equal_json(server):
    with server.feed() as binary, server.feed() as text:
        reasons = {reason["code"]: reason["name"] for reason in receive(text, "hello")["reasons"]}
        ids = subscribe(text, "*/alpha/O1", "phase/beta/O2-O1", values=True)
        receive(text, "frame", lambda frame: frame["valid"])
        assert subscribe(binary, *ids, values=True, encoding="binary") == ids
        raw = receive(binary, bytes, lambda raw: raw[1] & 1)
        version, flags, reason, n, sample, t, level, inside, *_ = struct.unpack_from("<BBHIQd6f", raw)
        frame = receive(text, "frame", lambda frame: frame["sample"] >= sample)
    reward = frame["reward"]
    assert (version, flags, n, sample, t) == (1, 5 + 2 * reward["on"], 3, frame["sample"], frame["t"])
    assert (reasons[reason], level, inside) == (
        reward["reason"],
        *np.float32([reward["level"], reward["inside"]]),
    )
    np.testing.assert_array_equal(
        np.frombuffer(raw, "<f4", offset=48), np.float32(frame["z"] + frame["value"])
    )


@pytest.mark.parametrize(
    ("message", "named"),
    [
        ("{", "JSON"),
        ("[]", "object"),
        (b"\xff", "JSON"),
        ('{"type": "dance"}', "subscribe"),
        ('{"type": "subscribe", "rate": 0}', "rate"),
        ('{"type": "subscribe", "select": "*"}', "select"),
        ('{"type": "subscribe", "encoding": "xml"}', "encoding"),
        ('{"type": "subscribe", "select": ["abs_power/alpha/Xx"]}', "Xx"),
    ],
)
def test_a_bad_request_is_explained_and_the_subscription_stays(server, message, named):
    with server.feed() as feed:
        feed.send('{"type": "subscribe", "select": ["abs_power/alpha/Cz"], "rate": 60}')
        assert receive(feed, "subscribed")["rate"] == 60
        feed.send(message)
        assert named in receive(feed, "error")["message"]
        assert len(receive(feed, "frame")["z"]) == 1


def test_a_client_that_stops_reading_delays_nobody_and_resumes_near_the_present(server):
    small = socket.socket()
    small.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    small.connect(("127.0.0.1", server.port))
    with server.feed(sock=small, max_queue=1) as stalled, server.feed() as healthy:
        subscribe(stalled, "*", encoding="binary")
        subscribe(healthy)
        seen = samples(healthy, 3 * 128)
        backlog = 0
        while struct.unpack_from("<Q", receive(stalled, bytes), 8)[0] < seen[-1]:
            backlog += 1
    assert set(np.diff(seen)) == {1}
    assert backlog < 128


def test_the_console_gets_traces_details_quality_and_the_servers_clock(server):
    with server.feed() as feed:
        hello = receive(feed, "hello")
        subscribe(feed, traces=True, details=True)
        first, second = receive(feed, "traces"), receive(feed, "traces")
        assert (
            np.shape(second["samples_uv"])
            == np.shape(second["faults"])
            == (second["sample"] - first["sample"], 19)
        )
        assert len(receive(feed, "details")["slope"]) == len(hello["protocol_ids"]) == 190
        assert set(receive(feed, "status", lambda status: status["quality"])["quality"]) == set(
            hello["channels"]
        )
        before_s = lsl.clock()
        feed.send(json.dumps({"type": "ping", "id": 7}))
        pong = receive(feed, "pong")
        assert pong["id"] == 7
        assert before_s <= pong["t"] <= lsl.clock()


def test_the_lsl_outlets_carry_what_the_feed_does(server):
    pylsl, name = lsl.library(), server.call("GET", "/v1/status")["stream"]["name"]
    with server.feed() as feed:
        subscribe(feed, "abs_power/alpha/O?")
        for suffix, expected in (
            ("scores", lambda frame: frame["z"]),
            ("rewards", lambda frame: [frame["valid"], frame["reward"]["on"], frame["reward"]["level"]]),
        ):
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-{suffix}", timeout=60)[0])
            sample, t = until(
                lambda inlet=inlet: np.isfinite((got := inlet.pull_sample(60))[0]).all() and got
            )
            inlet.close_stream()
            frame = receive(feed, "frame", lambda frame, t=t: frame["t"] >= t - 1e-6)
            np.testing.assert_array_equal(sample[: len(expected(frame))], np.float32(expected(frame)))


def test_a_lost_stream_ends_the_reward_and_is_resumed_with_its_new_channels(tmp_path):
    name = unique_name()
    arguments = ("--stream", name, "--age", 20, "--eyes", "closed", "--person", "Ada")
    with serve(tmp_path, *arguments) as server, server.feed() as feed:
        assert "firewall" in server.wait_for(lambda status: "No stream" in status["message"])["message"]
        assert len(subscribe(feed, "abs_power/alpha/*")) == 19
        with amplifier(name):
            last = receive(feed, "frame", lambda frame: frame["reward"]["on"])
        messages = []
        while not messages or messages[-1].get("state") != "waiting":
            messages.append(json.loads(feed.recv(60)))
        last = [message for message in messages if message["type"] == "frame"][-1]
        assert (last["valid"], last["reward"]["on"], last["reward"]["level"]) == (False, False, 0)
        assert set(last["z"]) == {None}

        with amplifier(name, ["C3", "C4"]):
            assert receive(feed, "subscribed")["ids"] == ["abs_power/alpha/C3", "abs_power/alpha/C4"]
            assert len(receive(feed, "frame", lambda frame: frame["valid"])["z"]) == 2
            assert [row["state"] for row in server.call("GET", "/v1/sessions")] == ["running", "finished"]


@pytest.mark.parametrize(("withheld", "is_fault"), [({"gain": ""}, False), ({"gain": "", "line": ""}, True)])
def test_a_trainee_is_not_told_of_a_fault_because_the_gain_is_being_measured(withheld, is_fault):
    status = {"state": "scoring", "session": None, "simulated": False, "display": {}, "withheld": withheld}
    shown = public_status(status)
    assert (shown["signal_fault"], shown["measuring_gain"]) == (is_fault, True)
