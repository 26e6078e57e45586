import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from zserver import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.sessions import database
from zserver.sessions.journal import PREAMBLE
from zserver.sessions.store import NotFoundError, Store


@pytest.mark.parametrize("name", ["<b>", "=1+1", "../x", "'; DROP TABLE people; --", "Zoë 李"])
def test_a_name_stays_text(store, begin, name):
    session = begin(name)
    assert [(s["id"], s["person"]) for s in store.sessions()] == [(session.id, name)]
    assert [path.name for path in store.folder.parent.iterdir()] == ["data"]


def test_one_person_is_not_two_and_bad_details_are_refused(store):
    ada = store.add_person("Ada Lee", 1990)
    assert store.person_named(" ada  LEE ")["id"] == ada["id"]
    assert store.update_person(ada["id"], notes="left-handed") == ada | {"notes": "left-handed"}
    for fields, message in [
        (["ADA LEE"], "already"),
        ([" "], "empty"),
        (["a\0"], "control"),
        (["B", 90], "year"),
    ]:
        with pytest.raises(ZServerError, match=message):
            store.add_person(*fields)
    for missing in (lambda: store.person(10**30), lambda: store.recording("../x")):
        with pytest.raises(NotFoundError):
            missing()


def test_deleting_a_person_leaves_nothing_of_theirs_and_all_of_others(store, begin, feed):
    own, other = begin("Zebedee"), begin("Ada")
    feed(own, 0, 2, stop=True)
    with pytest.raises(ZServerError, match="still running"):
        store.delete_person(other.person_id)
    store.delete_person(own.person_id)
    feed(other, 0, 2, stop=True)
    assert [s["seconds"] for s in store.sessions()] == [2] and any((store.folder / "kept").iterdir())
    store.delete_person(other.person_id)
    (left,) = (path for path in store.folder.rglob("*") if path.is_file() and path.name != "filing.lock")
    assert b"zebedee" not in left.read_bytes().lower()


@pytest.mark.skipif(os.name == "nt", reason="Windows keeps the user's folder private with access lists")
def test_files_are_private_to_the_user(store, begin):
    begin()
    assert not [path for path in (store.folder, *store.folder.rglob("*")) if path.stat().st_mode & 0o077]


def test_a_second_user_of_the_folder_leaves_a_running_session_alone(store, begin, feed):
    session = begin()
    feed(session, 0, 2)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: Store(store.folder).add_person(f"Person {n}"), range(12)))
    assert Store(store.folder).session(session.id)["state"] == "running"
    feed(session, 2, 4, stop=True)
    saved = Store(store.folder).session(session.id)
    assert (saved["state"], saved["seconds"], len(store.people())) == ("finished", 4, 13)


def test_a_journal_cut_or_damaged_anywhere_gives_a_true_beginning(store, begin, feed, eeg):
    session = begin()
    for second in range(6):
        feed(session, second, second + 1)
        session.marker(str(second))
    feed(session, 6, 7, stop=True)
    path = store.journal_path(session.id)
    whole = path.read_bytes()
    for cut in np.random.default_rng(0).integers(5000, len(whole), 20).tolist():
        for tail in (b"", bytes(4096), bytes([whole[cut] ^ 1]) + whole[cut + 1 :]):
            path.write_bytes(whole[:cut] + tail)
            samples_uv = store.recording(session.id).samples()
            np.testing.assert_array_equal(samples_uv, eeg[: len(samples_uv)])
            assert 7 * 256 * cut / len(whole) - 1.5 * 256 < len(samples_uv)
    path.write_bytes(PREAMBLE)
    assert [(s["state"], s["seconds"]) for s in store.sessions()] == [("interrupted", 0)]


def test_a_migration_is_applied_whole_or_not_at_all(store, monkeypatch):
    store.add_person("Ada")
    first, addition = database.MIGRATIONS, "ALTER TABLE people ADD COLUMN hand TEXT"
    monkeypatch.setattr(database, "MIGRATIONS", (*first, (addition, "not SQL")))
    with pytest.raises(ZServerError):
        Store(store.folder)
    monkeypatch.setattr(database, "MIGRATIONS", (*first, (addition,)))
    assert Store(store.folder).people()[0]["name"] == "Ada"
    with closing(sqlite3.connect(store.folder / "zserver.sqlite")) as connection:
        assert connection.execute("SELECT hand FROM people").fetchall() == [(None,)]


def test_newer_formats_are_refused(store, begin, feed, monkeypatch):
    session = begin()
    feed(session, 0, 1, stop=True)
    store.journal_path(session.id).write_bytes(PREAMBLE[:-4] + b"\x63\0\0\0")
    with pytest.raises(ZServerError, match=r"version 99.*Upgrade"):
        store.recording(session.id)
    monkeypatch.setattr(database, "MIGRATIONS", ())
    with pytest.raises(ZServerError, match="Upgrade"):
        Store(store.folder)


def test_trends_ignore_the_threshold_and_never_mix_selections(store, begin, feed, eeg):
    for gain, threshold in ((2.5, 4), (2.5, 1), (1, 1)):
        session = begin(protocol=Protocol(select="abs_power/beta*/*", threshold=threshold))
        feed(session, 0, 30, samples_uv=eeg / gain, rows=512, stop=True)
    feed(begin(protocol=Protocol(select="phase/*")), 0, 15, rows=512, stop=True)
    trends = store.trends(session.person_id)
    loose, tight, better, _ = trends["sessions"]
    assert [s["series"] for s in trends["sessions"]] == [1, 1, 1, 2]
    assert loose["inside"] > tight["inside"] and loose["inside_fixed"] == pytest.approx(tight["inside_fixed"])
    change = trends["series"][0]["change_per_session"]["inside_fixed"]
    assert change == pytest.approx((better["inside_fixed"] - loose["inside_fixed"]) / 2) and change > 0
