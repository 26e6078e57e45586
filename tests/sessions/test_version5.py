"""Sessions with the overall gain removed, which recordings hold from version 5 on.

`version5` is a data folder with one, of simulated EEG at three times its size. Never regenerate it.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from tests.sessions.conftest import CHANNELS
from zserver import Pipeline, Protocol, Scoring
from zserver.sessions.goals import _obstacle
from zserver.sessions.last_session import last_session
from zserver.sessions.methods import methods_summary
from zserver.sessions.replay import Replay
from zserver.sessions.store import Store

SCORING = Scoring(20, "closed", remove_gain=True)


def version_of(store, session):
    return store.journal_path(session.id).read_bytes()[16]


def test_a_stored_session_opens_and_tells_its_gain(tmp_path):
    store = Store(shutil.copytree(Path(__file__).parent / "version5", tmp_path / "data"))
    (session,) = store.sessions()
    assert store.recording(session["id"]).rewards()["on"].sum() == 729
    methods = methods_summary(store, session["id"])
    assert "3.03 from 18.0 s" in methods and "hides a truly global deviation" in methods
    assert last_session(store, session["person_id"]).scoring().remove_gain


def test_a_session_replays_through_a_gap_and_the_option_being_turned_on(store, begin, feed, eeg):
    session = begin()
    feed(session, 0, 4, samples_uv=3 * eeg)
    session.set_scoring(SCORING)
    assert not feed(session, 4, 9, samples_uv=3 * eeg).valid.any()
    rewards = feed(session, 10, 26, after_gap=True, samples_uv=3 * eeg, stop=True)
    assert rewards.on.any() and Replay(store, session.id).run()["identical"]
    events = store.recording(session.id).events
    assert [e["factor"] for e in events if e["kind"] == "gain"] == [pytest.approx(3, rel=0.2)]
    assert "withheld" not in [event["kind"] for event in events]
    assert version_of(store, session) == 5 and "remove_gain = True" in methods_summary(store, session.id)


def test_a_goal_is_not_carried_between_the_two_scales():
    protocol = Protocol(method="guided", select=("abs_power/theta/P4",))
    both = [Pipeline(CHANNELS, 256, replace(SCORING, remove_gain=on), protocol) for on in (True, False)]
    for earlier in both:
        goal = {"targets": [{"id": protocol.select[0]}], "scale": earlier.norm.meaning | {"target": 0}}
        for later in both:
            assert (_obstacle({"person_id": 1, "goal": goal}, 1, later) is None) == (later is earlier)
