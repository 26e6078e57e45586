"""Samples that came too late for feedback are recorded all the same."""

import numpy as np
import pytest

from zserver.acquisition.chunk import Chunk
from zserver.sessions.replay import Replay


def backlog(eeg, start_s, end_s, after_gap=False):
    rows = np.arange(start_s * 256, end_s * 256)
    return Chunk(eeg[rows], 1000 + rows / 256, after_gap)


@pytest.fixture
def stalled(begin, feed, eeg):
    """A session of 21 s, of which 8 to 13 s were not scored."""
    session = begin(round_s=60)
    feed(session, 0, 8)
    session.record_unscored(backlog(eeg, 8, 11))
    session.record_unscored(backlog(eeg, 11, 13))
    feed(session, 13, 21, after_gap=True, stop=True)
    return session


def test_the_recording_holds_every_sample_and_replays_exactly(store, stalled, eeg):
    np.testing.assert_array_equal(store.recording(stalled.id).samples(), eeg[: 21 * 256])
    saved = store.session(stalled.id)
    assert (saved["state"], saved["seconds"], saved["summary"]["seconds"]) == ("finished", 21, 16)
    assert "gap" not in [event["kind"] for event in store.events(stalled.id)]
    replayed = Replay(store, stalled.id).run()
    assert replayed["identical"] and replayed["summary"] == saved["summary"]


def test_samples_lost_before_or_after_a_backlog_are_gaps(store, begin, feed, eeg):
    session = begin()
    feed(session, 0, 1)
    session.record_unscored(backlog(eeg, 2, 3, after_gap=True))
    feed(session, 4, 5, after_gap=True, stop=True)
    session.record_unscored(backlog(eeg, 5, 6))
    assert [event["time_s"] for event in store.events(session.id) if event["kind"] == "gap"] == [1, 2]
    assert session.status()["seconds"] == 3
