"""`version3` is a data folder with a recording of version 3. Never regenerate it.

Its EEG is simulated, with blinks throughout, light muscle at 23 s, and a repeat from 30 s on.
"""

import shutil
from pathlib import Path

from zserver.sessions.replay import Replay
from zserver.sessions.store import Store


def test_a_session_with_corrected_blinks_and_a_false_signal_still_opens_and_replays(tmp_path):
    store = Store(shutil.copytree(Path(__file__).parent / "version3", tmp_path / "data"))
    (session,) = store.sessions()
    assert "repeating" in store.events(session["id"])[2]["faults"]
    assert store.recording(session["id"]).rewards()["on"].sum() == 3206
    assert sum(block.signal.removed_uv.any() for block in Replay(store, session["id"]).blocks()) > 0
    # Another processor may decide a borderline sample the other way.
    assert Replay(store, session["id"]).run()["differing_samples"] <= 3
