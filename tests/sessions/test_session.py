import errno
import shutil
from itertools import islice

import numpy as np
import pytest

from tests.live import until
from zserver import ZServerError
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.feedback.protocol import Protocol, load_protocol
from zserver.feedback.rewards import Reason
from zserver.norms.select import shipped_table
from zserver.sessions import recorder
from zserver.sessions.methods import methods_summary
from zserver.sessions.replay import Replay
from zserver.sessions.session import Session
from zserver.settings import Scoring
from zserver.sites import SITES


@pytest.mark.parametrize("rows", [37, 10_000])
def test_phases_have_their_length_and_only_rounds_reward(store, begin, feed, rows):
    session = begin(baseline_s=5, rounds=2, round_s=6, rest_s=2)
    rewards = feed(session, 0, 22, rows=rows)
    in_round = np.repeat([False, True, False, True, False], 128 * np.array([5, 6, 2, 6, 3]))
    np.testing.assert_array_equal(rewards.reason != Reason.NOT_TRAINING, in_round)
    assert not rewards.on[~in_round].any() and not rewards.level[~in_round].any()
    assert session.finished
    session.wait()

    saved, counted = store.session(session.id), in_round & rewards.valid
    assert [(r["phase"], r["seconds"]) for r in saved["rounds"]] == [
        ("baseline", 5), ("round", 6), ("rest", 2), ("round", 6)
    ]  # fmt: skip
    assert saved["state"] == "finished"
    assert saved["summary"] == pytest.approx(
        {
            "seconds": 12,
            "inside": rewards.inside[counted].mean(),
            "inside_fixed": rewards.inside_fixed[counted].mean(),
            "mean_abs_z": rewards.mean_abs_z[counted].mean(),
            "reward_rate": rewards.on[counted].mean(),
            "threshold": 1,
            "artifact": 1 - rewards.valid[in_round].mean(),
            "points": rewards.on.sum() / 128,
        }
    )
    assert rewards.points[-1] == saved["summary"]["points"] > 0


def test_a_pause_stops_the_reward_the_clock_and_the_threshold_but_not_the_recording(store, begin, feed):
    session = begin(round_s=30, protocol=Protocol(reward_rate=60))
    feed(session, 0, 6)
    session.pause()
    paused = feed(session, 6, 10)
    assert not paused.on.any() and np.ptp(paused.threshold) == 0
    assert session.status()["remaining_s"] == 24
    session.resume()
    feed(session, 10, 12, stop=True)
    saved = store.session(session.id)
    assert (saved["seconds"], saved["summary"]["seconds"]) == (12, 8)


def test_replay_is_exact_across_changes_and_dropouts_without_the_original_norms(
    store, begin, feed, eeg, tmp_path
):
    norms = shutil.copy(shipped_table(), tmp_path / "mine.npz")
    holed = eeg.copy()
    holed[256 * 20 : 256 * 20 + 30] = np.nan
    session = begin(
        scoring=Scoring(20, "closed", norms=norms), first_sample=5000, rounds=2, round_s=25, rest_s=2
    )
    live = [feed(session, 0, 10)]
    session.set_protocol(Protocol(reward_rate=60, sustain=0.1, points_per_second=0.3))
    live.append(feed(session, 10, 30, samples_uv=holed))
    session.set_scoring(Scoring(65, "closed", norms=norms))
    live += [feed(session, 30, 35), feed(session, 40, 55, after_gap=True, stop=True)]
    norms.unlink()

    assert live[1].valid[0] and live[2].valid[0]
    assert all(0 < part.on.mean() < 1 for part in live)
    changes = {e["kind"]: e["sample"] for e in store.events(session.id) if e["kind"] != "phase"}
    assert changes == {"start": 5000, "protocol": 6280, "scoring": 8840, "gap": 9480, "stop": 11400}
    replayed = [block.rewards for block in Replay(store, session.id).blocks()]
    for was, now in zip(zip(*live, strict=True), zip(*replayed, strict=True), strict=True):
        np.testing.assert_array_equal(np.concatenate(now), np.concatenate(was))
    assert Replay(store, session.id).run()["identical"]

    other = Replay(store, session.id, Protocol(method="percent", threshold=50)).run()
    assert not other["identical"] and other["summary"]["reward_rate"] == 1


def test_a_refused_protocol_leaves_the_running_one_and_no_event(store, begin):
    session = begin()
    before = session.pipeline.protocol
    with pytest.raises(ZServerError, match="No score matches"):
        session.set_protocol(load_protocol("theta-beta-cz"))
    assert session.pipeline.protocol == before
    session.stop()
    session.wait()
    assert [event["kind"] for event in store.events(session.id)] == ["start", "phase", "stop"]


def test_sham_gives_the_donors_rewards_and_looks_like_the_real_arm_until_unblinded(store, begin, feed):
    donor = begin("Donor")
    given = feed(donor, 0, 20, stop=True)
    sham, real = (begin(sham_of=donor.id, sham_chance=chance) for chance in (1, 0))
    got, earned = (feed(session, 30, 60, stop=True) for session in (sham, real))

    np.testing.assert_array_equal(got.on[got.valid], np.resize(given.on[given.valid], got.valid.sum()))
    assert not got.on[~got.valid].any() and (got.on != earned.on).any()
    for session, rewards in ((sham, got), (real, earned)):
        assert set(rewards.reason) == {Reason.REWARDED, Reason.INVALID, Reason.BLINDED}
        assert np.isnan(rewards.inside).all() and session.status()["progress"][0]["inside"] is None
        saved = store.session(session.id)
        assert saved["blinded"] and saved["allocation"] is None and saved["summary"]["mean_abs_z"] is None
        assert "still hidden" in methods_summary(store, session.id)
        with pytest.raises(ZServerError, match="Unblind it first"):
            Replay(store, session.id)

    store.delete_person(store.person_named("Donor")["id"])
    for session, allocation in ((sham, "sham"), (real, "real")):
        assert store.unblind(session.id)["allocation"] == allocation
        assert store.events(session.id)[-1]["kind"] == "unblind"
        assert Replay(store, session.id).run()["identical"]


class FillingDisk:
    """A file with room for so many more bytes."""

    def __init__(self, file, room):
        self._file, self.room, self.fileno, self.close = file, room, file.fileno, file.close

    def write(self, content):
        if self.room <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        written = self._file.write(content[: self.room])
        self.room -= written
        return written


def test_a_full_disk_warns_while_training_goes_on_and_freeing_it_loses_nothing(store, begin, feed, eeg):
    session = begin()
    disk = session._recorder._file = FillingDisk(session._recorder._file, room=20_001)
    feed(session, 0, 5)
    assert "NOT being saved" in until(lambda: session.warnings)[0]
    assert feed(session, 5, 15).on.any()
    disk.room = 10**9
    until(lambda: not session.warnings)
    feed(session, 15, 16, stop=True)
    np.testing.assert_array_equal(store.recording(session.id).samples(), eeg[: 16 * 256])


def test_a_disk_that_stays_full_bounds_memory_and_leaves_a_replayable_start(store, begin, feed, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_BACKLOG_BYTES", 1000)
    session = begin()
    disk = session._recorder._file = FillingDisk(session._recorder._file, room=0)
    feed(session, 0, 5)
    until(lambda: "too long" in "".join(session.warnings))
    disk.room = 10**9
    feed(session, 5, 10, stop=True)
    saved = store.session(session.id)
    assert saved["state"] == "interrupted" and 0 < saved["seconds"] <= 5 and session.warnings
    assert Replay(store, session.id).run()["identical"]


def test_source_scores_chosen_mid_session_are_kept_and_replayed(store):
    person_id = store.add_person("Ada")["id"]
    session = Session(store, person_id, SITES, RATE_HZ, Scoring(20, "closed"), Protocol())
    session.start()
    for second, chunk in enumerate(islice(simulate(), 12)):
        if second == 5:
            session.set_protocol(Protocol(select="source_power/theta/*", method="percent", reward_rate=60))
        rewards = session.process(chunk).rewards
    session.stop()
    session.wait()
    assert rewards.valid.any() and len(list((store.folder / "kept").iterdir())) == 2
    assert Replay(store, session.id).run()["identical"]
