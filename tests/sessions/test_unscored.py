"""Samples that came too late for feedback are recorded all the same."""

import mne
import numpy as np
import pytest

from tests.sessions.records import rows_of
from zserver.acquisition.chunk import Chunk
from zserver.analysis.film import SessionFilm
from zserver.sessions.export import export_session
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


def test_exports_mark_the_unscored_stretch_and_keep_the_rewards_in_place(store, stalled, eeg, tmp_path):
    rewards = store.recording(stalled.id).rewards()
    given = np.zeros(21 * 256, bool)
    given[rewards["row"]] = rewards["on"]
    assert given[8 * 256 - 2] and given[13 * 256 :].any() and not given[8 * 256 : 13 * 256].any()

    assert export_session(store, stalled.id, tmp_path / "out.bdf") == []
    raw = mne.io.read_raw(tmp_path / "out.bdf", verbose="warning")
    np.testing.assert_allclose(raw.get_data().T * 1e6, eeg[: 21 * 256], atol=1e-4)
    annotated = np.zeros(21 * 256, bool)
    for one in raw.annotations[raw.annotations.description == "reward"]:
        annotated[round(one["onset"] * 256) : round((one["onset"] + one["duration"]) * 256)] = True
    (unscored,) = raw.annotations[raw.annotations.description == "unscored"]
    assert (unscored["onset"], unscored["duration"]) == (
        8,
        5,
    ) and "BAD_gap" not in raw.annotations.description

    export_session(store, stalled.id, tmp_path / "out.csv")
    rows = rows_of(tmp_path / "out.csv")
    assert rows[8 * 256]["event"] == "unscored: 5.000 s"
    for exported in (annotated, np.array([row["reward"] == "1" for row in rows])):
        assert (exported[::2] == given[::2]).all() and not exported[8 * 256 : 13 * 256].any()


def test_the_review_scores_straight_through_unscored_samples(store, stalled, begin, feed):
    smooth = begin()
    feed(smooth, 0, 21, rows=512, stop=True)
    views = [SessionFilm(store, one.id).view(6, 10, ["abs_power/alpha/*"]) for one in (stalled, smooth)]
    np.testing.assert_array_equal(views[0]["z"], views[1]["z"])
    assert np.isfinite(views[0]["z"]).all()


def test_a_long_backlog_is_stored_in_short_records(store, stalled):
    assert max(len(one.chunk.times_s) for one in store.recording(stalled.id).stretches()) <= 256 / 4
