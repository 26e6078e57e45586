"""The commands as a user runs them: real processes, real LSL, a real WebSocket."""

import queue
import sys

import numpy as np
import pytest

from tests.live import PATIENCE_S, play, receive, serve, subscribe
from zserver.server import run

GAME = "http://localhost:3000"


def clean_second(feed):
    """128 valid frames in a row."""
    frames = []
    while len(frames) < 128:
        frame = receive(feed, "frame")
        frames = [*frames, frame] if frame["valid"] and None not in frame["z"] else []
    return frames


def test_a_played_recording_gives_every_score_and_a_reward_at_every_sample(resting_edf, tmp_path):
    with (
        play(resting_edf) as name,
        serve(tmp_path, "--stream", name, "--age", 20, "--eyes", "closed") as server,
        server.feed() as feed,
    ):
        hello = receive(feed, "hello")
        ids = subscribe(feed, "*")
        receive(feed, "frame", lambda frame: frame["reward"]["on"])
        frames = clean_second(feed)
    z = np.array([frame["z"] for frame in frames])
    assert len(hello["channels"]) == 19
    assert hello["norms"]["coverage"]["status"] == "measured"
    assert hello["bands"][2]["delay_s"] == pytest.approx(0.307, abs=0.03)
    assert len(set(ids)) == 5700
    assert z.shape == (128, 5700)
    assert abs(z.mean()) < 0.5 < z.std() < 1.5
    # A loaded machine may make the server skip a backlog, so the rate is read from the stamps.
    steps = np.diff([frame["sample"] for frame in frames])
    assert np.median(steps) == 1
    assert steps.sum() / (frames[-1]["t"] - frames[0]["t"]) == pytest.approx(128, rel=0.02)


def test_the_demo_needs_nothing_and_says_that_it_is_simulated(tmp_path):
    with (
        serve(tmp_path, "--no-browser", "--allow-origin", GAME, command="demo") as server,
        server.feed() as feed,
    ):
        assert server.wait_for("scoring")["simulated"]
        assert len(subscribe(feed, "*", rate=16)) == 5700
        assert 0 < receive(feed, "frame", lambda frame: frame["reward"]["on"])["reward"]["level"] <= 1
        assert subscribe(feed, "source_power/theta/BA40R", rate=16) == ["source_power/theta/BA40R"]
        assert abs(receive(feed, "frame", lambda frame: frame["z"][0] is not None)["z"][0]) < 10
        for page in ("/", "/display"):
            assert server.http.get(page).headers["content-type"].startswith("text/html")
        assert server.http.get("/clients/js/zserver.js").headers["content-type"].startswith("text/javascript")
        with server.feed(origin=GAME) as game:
            assert receive(game, "hello")["role"] == "display"
            # It stops reading, and its buffers fill while the other client gets its frames.
            subscribe(game, "*")
            start = receive(game, "frame")["sample"]
            receive(feed, "frame", lambda frame: frame["sample"] > start + 192)
            server.process.terminate()
            server.process.wait(PATIENCE_S)
        assert "ERROR" not in server.output()
    # Windows has no polite signal: it ends the process outright, with the code 1.
    assert server.process.returncode == (1 if sys.platform == "win32" else 0)


def test_a_slow_start_says_why(monkeypatch):
    monkeypatch.setattr(run, "SLOW_START_S", 0)
    said = queue.Queue()
    with run._explaining_delay(said.put):
        assert "compiles" in said.get(timeout=PATIENCE_S)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--person", "Ada"], "--stream"),
        (["--age", 3, "--eyes", "closed"], "baseline"),
        (["--allow-origin", "*"], "http://localhost:3000"),
    ],
)
def test_bad_options_are_refused_with_a_remedy(cli, tmp_path, arguments, remedy):
    assert remedy in cli("serve", "--port", 0, "--data-dir", tmp_path, *arguments, fails=True).stderr
