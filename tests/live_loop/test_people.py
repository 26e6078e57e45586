"""Nothing of one person carries over to another, and a person's own last session comes back."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from zserver import Protocol, Scoring, ZServerError, load_protocol
from zserver.acquisition.files import Recording
from zserver.live.display import DisplayChoice
from zserver.live.loop import LiveLoop
from zserver.live.repeat import repeat_last_session
from zserver.norms.build import build_baseline
from zserver.norms.table import save_table
from zserver.sessions import last_session
from zserver.sessions.named_files import NORMS
from zserver.sessions.plan import Plan
from zserver.sessions.store import Store

ADULT, THETA = Scoring(20, "closed"), Protocol(select=("abs_power/theta/P4",))
SITES = ["C4", "P4"]


@pytest.fixture
def people(store, bench, live):
    bench.connect(SITES)
    return store.add_person("Ada")["id"], store.add_person("Bo")["id"]


@pytest.fixture
def adas_baseline(store, bench, people):
    bench.send(40)
    path = NORMS.new_path(store.folder, "Ada at rest", people[0])
    save_table(build_baseline(Recording.from_array(np.concatenate(bench.sent_uv), SITES, 256)), path)
    return Scoring(norms=path)


def train(live, bench, person_id, **plan):
    live.start_session(person_id, Plan(**plan))
    bench.send(2)
    live.stop_session()


def refusal(action, *arguments):
    with pytest.raises(ZServerError) as refused:
        action(*arguments)
    return refused.value.code, refused.value.parameter


def test_choosing_the_next_person_clears_all_that_was_the_last_ones(live, bench, people):
    (ada, bo), first = people, live.protocol
    live.set_scoring(ADULT, ada)
    live.set_protocol(THETA, ada)
    live.choose_display(DisplayChoice(mode="race"), None)
    live.start_session(ada, Plan())
    bench.send(4)
    assert refusal(live.choose_person, bo)[0] == "session-running"
    live.stop_session()
    live.choose_person(ada)
    assert live.protocol == THETA and live.status()["session"]["person"] == "Ada"

    live.choose_person(bo)
    status = live.status()
    assert (status["scoring"], status["session"], status["display"]["choice"]) == (None, None, None)
    assert status["person"] == {"id": bo, "protocol_chosen": False} and live.protocol == first
    assert "Ada" not in str(status) and not bench.updates[-1].block.rewards.valid.any()
    assert refusal(live.start_session, bo, Plan())[0] == "not-scoring"


def test_a_programs_settings_for_nobody_serve_a_study_unless_the_age_is_the_last_persons(
    live, bench, store, people
):
    (ada, bo), elder = people, store.add_person("Cy", 1950)["id"]
    live.set_scoring(ADULT)
    live.set_protocol(THETA)
    train(live, bench, ada)
    assert refusal(live.start_session, elder, Plan()) == ("other-person", "scoring")
    train(live, bench, bo)
    assert "not given again" in live.status()["warnings"][0]
    live.set_scoring(ADULT)
    train(live, bench, ada)
    assert live.protocol == THETA and "not given again" not in str(live.status()["warnings"])


@pytest.mark.parametrize("name", ["chosen for her", "suggested"])
def test_one_persons_norms_and_protocol_are_refused_for_the_next(live, bench, people, name):
    ada, bo = people
    live.set_scoring(ADULT, ada)
    live.set_protocol(THETA.model_copy(update={"name": name}), ada if name == "chosen for her" else None)
    train(live, bench, ada)
    live.change_protocol({"percent": 60})
    assert refusal(live.start_session, bo, Plan()) == ("other-person", "scoring")
    live.set_scoring(ADULT)
    assert refusal(live.start_session, bo, Plan()) == ("other-person", "protocol")
    live.set_protocol(THETA)
    train(live, bench, bo)


def test_a_baseline_scores_nobody_but_its_person(live, bench, store, people, adas_baseline):
    ada, bo = people
    assert refusal(live.set_scoring, adas_baseline, bo) == ("other-person", "norms")
    live.set_scoring(adas_baseline)
    assert refusal(live.start_session, bo, Plan()) == ("other-person", "norms")
    live.choose_person(bo)
    assert live.status()["scoring"] is None

    live.set_scoring(ADULT, bo)
    live.start_session(bo, Plan())
    assert refusal(live.set_scoring, adas_baseline) == ("other-person", "norms")
    another = NORMS.new_path(store.folder, "Again", ada)
    assert refusal(live.start_baseline, another, 40, Scoring())[0] == "session-running"
    live.stop_session()
    assert len(store.sessions()) == 1
    with pytest.raises(ZServerError, match="none yet"):
        NORMS.find(store.folder, "A guess")


@pytest.mark.parametrize("norms", ["population", "baseline", "none"])
def test_a_repeat_restores_the_session_as_it_ended_after_a_restart(
    live, bench, store, people, request, norms
):
    ada, bo = people
    scoring = {"population": Scoring(20, "open", filter="low-delay", artifacts="withhold")}.get(norms)
    if norms == "baseline":
        scoring = request.getfixturevalue("adas_baseline")
    amplitudes = {
        "version": 2,
        "rule": [{"select": ["amplitude/alpha/P4"], "direction": "up", "threshold": 5}],
    }
    live.set_protocol(THETA if scoring else Protocol(**amplitudes), ada)
    if scoring:
        live.set_scoring(scoring, ada)
    live.choose_display(DisplayChoice(mode="garden"), None)
    live.start_session(ada, Plan(baseline_s=12, rounds=3, round_s=50, rest_s=4))
    bench.send(2)
    protocol = live.change_protocol({"sustain": 0.5})
    live.close()

    restarted = LiveLoop(Store(store.folder), load_protocol())
    restarted.choose_source(bench)
    bench.connect(SITES)
    restarted.set_scoring(Scoring(60, "closed"))
    assert refusal(repeat_last_session, restarted, store, bo)[0] == "no-session"
    repeated = repeat_last_session(restarted, store, ada)
    assert repeated["plan"] == {"baseline_s": 12, "rounds": 3, "round_s": 50, "rest_s": 4}
    assert restarted.protocol == protocol and restarted.status()["display"]["choice"]["mode"] == "garden"
    train(restarted, bench, ada, **repeated["plan"])
    restarted.close()
    again, first = (store.recording(one["id"]).events for one in store.sessions(ada))
    assert again[0]["scoring"] == first[0]["scoring"] and again[0]["measured"] == first[0]["measured"]


def test_a_repeat_a_year_later_is_scored_a_year_older(live, bench, store, people):
    live.set_scoring(ADULT)
    train(live, bench, people[0])
    store.write("UPDATE sessions SET started = strftime('%Y-%m-%dT%H:%M:%S+00:00', 'now', '-366 days')")
    assert last_session.last_session(store, people[0]).scoring().age == 21


def test_a_session_of_release_1_can_be_repeated(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "sessions" / "version1", tmp_path / "old")
    store = Store(tmp_path / "old")
    session = store.sessions()[0]
    last, events = last_session.last_session(store, session["person_id"]), store.events(session["id"])
    ended_with = [event for event in events if "protocol" in event][-1]
    assert last.protocol().model_dump(mode="json").items() >= ended_with["protocol"].items()
    assert (last.scoring().eyes, last.describe()["id"]) == (ended_with["scoring"]["eyes"], session["id"])
