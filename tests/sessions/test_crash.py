"""Set ZSERVER_TEST_KILLS=20 for the full check; each kill costs a server's start-up."""

import os
import time

import mne
import numpy as np

from tests.live import receive, serve, subscribe, unique_name
from zserver.acquisition.simulator import SimulatedAmplifier
from zserver.sessions.export import export_session
from zserver.sessions.replay import Replay
from zserver.sessions.store import Store


def run_until_killed(server, seconds):
    """The session's id, and each marker's text with how long before the kill it was accepted."""
    session_id = server.wait_for(lambda status: status["session"])["session"]["id"]
    with server.feed() as feed:
        subscribe(feed)
        receive(feed, "frame")
    marked, end = {}, time.monotonic() + seconds
    while time.monotonic() < end:
        text = f"mark {len(marked)}"
        server.call("POST", "/v1/session/markers", {"text": text})
        marked[text] = time.monotonic()
        time.sleep(0.1)
    received_s = server.call("GET", "/v1/status")["session"]["elapsed_s"]
    server.process.kill()
    killed = time.monotonic()
    server.process.wait()
    return session_id, received_s, {text: killed - moment for text, moment in marked.items()}


def test_a_killed_server_loses_at_most_the_last_second(tmp_path):
    name, folder, runs = unique_name(), tmp_path / "data", []
    options = ("--stream", name, "--age", 20, "--eyes", "closed", "--person", "Ada")
    lengths_s = np.random.default_rng(0).uniform(1.2, 5, int(os.environ.get("ZSERVER_TEST_KILLS", 2)))
    with SimulatedAmplifier(name):
        for seconds in lengths_s:
            with serve(folder, *options) as server:
                states = {s["id"]: s["state"] for s in server.call("GET", "/v1/sessions")}
                assert all(states[session_id] == "interrupted" for session_id, *_ in runs)
                runs.append(run_until_killed(server, seconds))

    store = Store(folder)
    for session_id, received_s, marker_ages_s in runs:
        export_session(store, session_id, tmp_path / "out.bdf")
        annotations = mne.io.read_raw(tmp_path / "out.bdf", verbose="warning").annotations
        lost_s = received_s - store.session(session_id)["seconds"]
        lost_ages_s = [age_s for text, age_s in marker_ages_s.items() if text not in annotations.description]
        print(
            f"{received_s:.2f} s: lost {lost_s:.3f} s of EEG, {max(lost_ages_s, default=0):.3f} s of events"
        )
        assert lost_s <= 1 and max(lost_ages_s, default=0) <= 1 < max(marker_ages_s.values())
        assert Replay(store, session_id).run()["identical"]
