from itertools import cycle, islice

import numpy as np
import pytest

from zserver import Chunk, Pipeline, Protocol, Scoring, ZServerError, load_protocol
from zserver.acquisition.simulator import RATE_HZ
from zserver.acquisition.trainee import LearningTrainee
from zserver.feedback.verdicts import Reason
from zserver.sessions.methods import methods_summary
from zserver.sessions.plan import Plan
from zserver.sessions.replay import Replay
from zserver.sites import SITES

ADULT, SMR = Scoring(20, "closed"), load_protocol("smr-with-inhibits")


def test_it_goes_from_traces_to_rewards_and_withdraws_the_reward_when_the_source_falls_silent(live, bench):
    assert live.status()["state"] == "waiting"
    bench.connect(["C4", "P4"])
    assert bench.send(1) == [] and bench.previews[-1] == ("C4", "P4") and live.status()["state"] == "no-norms"
    live.set_scoring(ADULT)
    assert bench.send(4)[-1].rewards.on.all() and live.status()["state"] == "scoring"
    bench.become("silent")
    last = bench.updates[-1].block
    assert (last.first_sample, last.rewards.on.tolist(), last.rewards.valid.tolist()) == (
        511,
        [False],
        [False],
    )


def test_a_session_holds_its_source_and_is_saved_when_the_channels_change(live, bench, store):
    bench.connect(["C4", "P4"])
    live.set_scoring(ADULT)
    live.start_session(store.add_person("Ada")["id"], Plan())
    bench.send(5)
    for change in (lambda: live.choose_source(None), live.clear_scoring):
        with pytest.raises(ZServerError) as refusal:
            change()
        assert refusal.value.code == "session-running"
    bench.connect(["Cz"])
    assert "channels or the rate changed" in live.status()["warnings"][0]
    live.close()
    assert [(session["state"], session["seconds"]) for session in store.sessions()] == [("finished", 5)]


def test_rules_are_scored_recorded_and_replayed_with_no_norms(live, bench, store):
    bench.connect(["Cz"])
    live.set_protocol(SMR)
    assert live.status()["state"] == "scoring" and live.settings()[1]["norms"]["coverage"]["status"] == "none"
    live.start_session(store.add_person("Ada")["id"], Plan(baseline_s=15, rounds=2, round_s=10))
    blocks = bench.send(22)
    live.set_scoring(Scoring(9))
    blocks += bench.send(3)
    assert not any(Reason.LEARNING in block.rewards.reason for block in blocks)
    # What a feed asks for must not change the rewards, since a replay does not know of it.
    live.select(["amplitude/*/Cz"])
    for refused in (
        Protocol(),
        Protocol(rule=[{"select": "amplitude/alpha/Pz", "direction": "up", "threshold": 1}]),
    ):
        with pytest.raises(ZServerError):
            live.set_protocol(refused)
    assert live.protocol == SMR
    live.change_protocol({"bands": {"smr": [11.5, 14.5]}, "baseline": 0})
    bench.send(10)
    live.close()

    (session,) = store.sessions()
    value, met = (
        np.concatenate([getattr(block.rules, name) for block in blocks]) for name in ("value", "met")
    )
    smr, theta, _, moved = session["rules"]
    assert (smr["bands"], moved["bands"], theta["unit"]) == ({"smr": [12, 15]}, {"smr": [11.5, 14.5]}, "uV")
    assert theta["baseline"]["value"] == pytest.approx(np.nanmean(value[: 15 * 128, 1]), abs=0.001)
    assert smr["rounds"][0]["met"] == pytest.approx(met[15 * 128 :, 0].mean(), abs=0.001)
    replay = Replay(store, session["id"]).run()
    assert replay["identical"] and replay["rules"] == session["rules"] and session["summary"]["points"] > 0
    assert "`amplitude/smr/Cz` was above" in methods_summary(store, session["id"])


def test_a_blinded_session_shows_no_rule_and_no_progress(live, bench, store):
    bench.connect(["Cz", "P4"])
    live.set_scoring(ADULT)
    person_id = store.add_person("Ada")["id"]
    live.start_session(person_id, Plan())
    bench.send(14)
    live.stop_session()
    live.set_protocol(SMR)
    live.start_session(person_id, Plan(sham_of=store.sessions()[0]["id"], baseline_s=14))
    assert all(block.rules is None for block in bench.send(16)) and not any(u.details for u in bench.updates)
    live.set_protocol(Protocol(method="guided", baseline=0))
    bench.send(12)
    guide = live.status()["guide"]
    assert guide["state"] == "training" and "progress" not in guide and "now_z" not in guide["targets"][0]
    live.stop_session()
    assert store.sessions()[0]["rules"] == []


def test_before_there_is_a_stream_a_protocol_may_name_any_electrode_but_no_nonsense(live):
    def at(place):
        return Protocol(rule=[{"select": f"amplitude/alpha/{place}", "direction": "up", "threshold": 1}])

    live.set_protocol(at("AF7-TP9"))
    with pytest.raises(ZServerError, match="Nowhere"):
        live.set_protocol(at("Nowhere"))
    live.set_protocol(Protocol())
    assert len(live.select(["*"]).selection.ids) == 5700


def test_a_false_signal_is_named_in_the_status_and_kept_with_the_session(live, bench, store):
    bench.connect(("C3", "C4", "P3", "P4"))
    live.set_scoring(ADULT)
    live.start_session(store.person_named("Ada")["id"], Plan())
    bench.send(5)
    real, stuck = bench._chunks, list(islice(LearningTrainee().chunks(), 800, 816))
    bench._chunks = (new._replace(samples_uv=old.samples_uv) for new, old in zip(real, cycle(stuck)))
    assert not bench.send(14)[-1].rewards.valid.any()
    status = live.status()
    assert "the same 2 s" in status["withheld"]["repeating"] and "the same 2 s" in status["warnings"][0]

    bench._chunks = real
    assert bench.send(6)[-1].rewards.valid.all() and not live.status()["withheld"]
    live.stop_session()
    session_id = status["session"]["id"]
    faults = [list(event["faults"]) for event in store.events(session_id) if event["kind"] == "withheld"]
    assert faults == [["repeating"], []] and "the same 2 s" in methods_summary(store, session_id)
    assert Replay(store, session_id).run()["identical"]


def test_the_gain_is_measured_announced_and_measured_again_for_a_session(live, bench, store):
    bench.connect(["C4", "P4"])
    live.set_scoring(Scoring(20, "closed", remove_gain=True))
    assert not any(block.rewards.valid.any() for block in bench.send(11))
    status, (before, hello) = live.status(), live.settings()
    assert status["withheld"]["gain"] in status["warnings"] and hello["norms"]["gain"]["factor"] is None
    assert bench.send(3)[-1].rewards.valid.all() and not live.status()["withheld"]
    after, hello = live.settings()
    assert after > before and 0.7 < hello["norms"]["gain"]["factor"] < 1.4
    live.start_session(store.add_person("Ada")["id"], Plan())
    assert "gain" in live.status()["withheld"]


def test_scores_are_computed_only_when_a_listener_is_due_them_and_are_then_the_whole_ones(live, bench):
    scoring = Scoring(22, "closed")
    bench.connect(SITES)
    live.set_scoring(scoring)
    live.send_scores_at(())
    bench.send(6)
    assert sum(update.has_scores for update in bench.updates) == 6
    live.send_scores_at((4 / 128,))
    blocks = bench.send(2)
    assert [update.has_scores for update in bench.updates] == [True, False] * 8
    samples_uv = np.concatenate(bench.sent_uv)
    pipeline = Pipeline(SITES, RATE_HZ, scoring, live.protocol)
    whole = pipeline.process(Chunk(samples_uv, np.arange(len(samples_uv)) / RATE_HZ))
    assert np.isfinite(blocks[0].z).any(axis=0)[-2000]
    for block in blocks:
        rows = slice(block.first_sample, block.first_sample + 16)
        np.testing.assert_array_equal(block.rewards.level, whole.rewards.level[rows])
        np.testing.assert_array_equal(block.z, whole.z[rows, : block.z.shape[1]])
