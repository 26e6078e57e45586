"""`version4` is a data folder with a recording of version 4. Never regenerate it.

Its EEG is simulated, and its folder could not sync. At 6 s come a gap and then 3 s that were not scored.
"""

import shutil
from pathlib import Path

import numpy as np

from zserver.sessions.replay import Replay
from zserver.sessions.store import Store


def test_a_session_with_unscored_samples_still_opens_replays_and_has_copies_of_its_events(tmp_path):
    store = Store(shutil.copytree(Path(__file__).parent / "version4", tmp_path / "data"))
    (session,) = store.sessions()
    recording = store.recording(session["id"])
    assert np.isfinite(recording.samples()).sum() == 2 * 16 * 256 and recording.rewards()["on"].sum() == 809
    (unscored,) = (event for event in recording.events if event["kind"] == "unscored")
    assert (unscored["time_s"], unscored["seconds"]) == (6, 3)
    assert "cannot confirm" in recording.digest()["warnings"][0]

    content = recording.path.read_bytes()
    recording.path.write_bytes(content.replace(b'{"kind": "protocol"', bytes(19), 1))
    replayed = Replay(store, session["id"]).run()
    # Another processor may decide a borderline sample the other way.
    assert replayed["holes"] == [{"time_s": 13, "seconds": 0}] and replayed["differing_samples"] <= 3
