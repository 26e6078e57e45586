"""The games' scores and records, against rounds whose answers can be counted by hand."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from zserver.sessions.scoreboard import Scoreboard, pack_rounds, unpack_rounds
from zserver.sessions.store import Store


def rewarded(seconds, *stretches_s):
    samples = np.zeros(round(128 * seconds), bool)
    for start_s, end_s in stretches_s:
        samples[round(128 * start_s) : round(128 * end_s)] = True
    return samples


def test_rounds_of_any_length_survive_packing():
    rounds = [np.random.default_rng(n).random(n) < 0.5 for n in (0, 1, 7, 8, 1001)]
    assert [one.tolist() for one in unpack_rounds(pack_rounds(rounds))] == [one.tolist() for one in rounds]


def test_a_ring_is_passed_only_if_the_reward_is_on_as_it_comes():
    game = Scoreboard([], 10, False).describe([rewarded(10, (1.6, 2.9), (4, 6.1))], 0)
    assert (game["rings"], game["best"], game["rival"]) == (2, None, "pacer")
    assert game["earned_s"] == pytest.approx(3.4, abs=0.01)
    assert game["rival_s"][:2] == [4, 4.4]


def test_the_best_is_of_rounds_before_this_one_cut_to_its_length():
    board = Scoreboard([rewarded(60, (15, 60)), rewarded(20, (0, 3))], 20, False)
    first, second = rewarded(20, (0, 12)), rewarded(4, (0, 4))
    game = board.describe([first], 0)
    assert (game["best"], game["course_s"], game["played"]) == ({"earned_s": 5, "rings": 3}, 48, 2)
    game = board.describe([first, second], 0)
    assert game["best"] == game["earlier"][0] == {"earned_s": 12, "rings": 8}
    assert (game["course_s"], game["played"]) == (60, 3)


@pytest.mark.parametrize(
    ("blinded", "at_s", "expected"),
    [
        (False, 2, [0, 0, 1, 2, 3, 3]),
        (False, 11, [3, 3, 3.25, 3.5, 3.75, 4]),
        (True, 2, [0.8, 1.2, 1.6, 2, 2.4, 2.8]),
    ],
)
def test_the_rival_drives_as_the_last_round_did_unless_that_could_show_a_sham(blinded, at_s, expected):
    skipped = rewarded(2, (0, 2))
    game = Scoreboard([rewarded(12, (3, 6)), skipped], 30, blinded).describe([rewarded(at_s + 0.5)], 0)
    assert (game["rival"], game["rival_s"]) == ("pacer" if blinded else "last-round", expected)
    assert (game["best"] is None, game["course_s"]) == (blinded, 5)


def test_records_are_the_persons_own_and_go_with_a_deleted_session(store, begin, feed):
    first = begin(rounds=2, round_s=12, rest_s=2)
    feed(first, 0, 6)
    first.pause()
    feed(first, 6, 9)
    first.resume()
    feed(first, 9, 30, stop=True)
    given = store.recording(first.id).rewards("round")["on"].reshape(2, -1).sum(axis=1) / 128
    assert min(given) > 1
    assert first.game()["elapsed_s"] == first.status()["progress"][-1]["seconds"] == 12
    assert [first.game()["earlier"][0]["earned_s"], first.game()["earned_s"]] == given.tolist()

    game = begin(round_s=12).game()
    assert (game["best"]["earned_s"], game["course_s"], game["played"]) == (max(given), sum(given), 2)
    assert begin("Grace", round_s=12).game()["best"] is None
    store.delete_session(first.id)
    assert begin(round_s=12).game()["best"] is None


def test_both_arms_of_a_blinded_session_start_from_the_same_game(store, begin, feed):
    donor = begin(round_s=20)
    feed(donor, 0, 21, stop=True)
    real, sham = (begin(round_s=20, sham_of=donor.id, sham_chance=chance) for chance in (0, 1))
    assert real.game() == sham.game()
    shown = feed(sham, 30, 45)
    assert sham.game()["earned_s"] == shown.on.sum() / 128 > 0


def test_a_store_of_schema_2_keeps_its_display_and_records(tmp_path):
    """`schema2` has one person with two rounds of simulated EEG. Never regenerate it."""
    store = Store(shutil.copytree(Path(__file__).parent / "schema2", tmp_path / "data"))
    (session,) = store.sessions()
    assert store.display_of(session["person_id"]) == {"mode": "garden", "sound": "rain"}
    played = store.rounds_played(session["person_id"])
    assert [len(one) for one in played] == [640, 640]
    assert np.concatenate(played).tolist() == store.recording(session["id"]).rewards("round")["on"].tolist()
    assert played[1].any()


def test_a_release_1_store_gains_a_display_and_keeps_its_sessions(tmp_path):
    store = Store(shutil.copytree(Path(__file__).parent / "version1", tmp_path / "data"))
    person = store.people()[0]
    assert store.display_of(person["id"]) is None
    store.set_display(person["id"], {"mode": "race", "sound": "off"})
    store.rounds_played(person["id"])
    assert Store(store.folder).display_of(person["id"])["mode"] == "race"
    assert store.people()[0] == person and len(store.sessions()) == 2
