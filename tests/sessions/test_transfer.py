"""Export and import of a person, and backup and restore of everyone."""

import json
import shutil
import sqlite3
import unicodedata
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.live import until
from tests.sessions.records import ZIPS, contents_of, files_of, records_of, write_zip
from zserver.acquisition.files import open_recording
from zserver.cli.main import app
from zserver.errors import ZServerError
from zserver.sessions import archive
from zserver.sessions.assessments import file_under
from zserver.sessions.backup import back_up, restore
from zserver.sessions.export import export_person
from zserver.sessions.filing import ASSESSMENTS, UPLOADS
from zserver.sessions.importing import import_person
from zserver.sessions.named_files import NORMS, PROTOCOLS
from zserver.sessions.ratings import Answers, add_ratings
from zserver.sessions.replay import Replay
from zserver.sessions.store import Store
from zserver.sessions.uploads import list_uploads, new_upload, upload_path

NAME = "Simulated trainee"
EVERYTHING = {"people": 1, "ratings": 1, "sessions": 1, "baselines": 1, "recordings": 2, "assessments": 1}


@pytest.fixture
def full(release1):
    """One person, whose id is 1, with records of every kind."""
    store = Store(release1)
    for items in (UPLOADS, ASSESSMENTS):
        file_under(store, items, items.ids(store)[0], 1)
    recorded = {
        "purpose": "baseline",
        "started": "2026-12-01T10:00:00+00:00",
        "baseline": "Simulated baseline",
    }
    with new_upload(store, "Zoë.bdf", 1, recorded) as (_, path):
        path.write_bytes(b"the baseline's EEG")
    add_ratings(store, 1, Answers(ratings=[{"own_words": "Sleep", "rating": 7}], effects=[], note="Müde"))
    store.set_display(1, {"mode": "bars"})
    return store


@pytest.fixture
def exported(full, tmp_path):
    assert export_person(full, 1, tmp_path / "person.zip") == []
    return tmp_path / "person.zip"


@pytest.fixture
def backup(full, tmp_path):
    assert back_up(full, tmp_path / "backup.zip") == []
    return tmp_path / "backup.zip"


def save_named(store, files, name, person_id, content):
    path = files.new_path(store.folder, name, person_id)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)


def test_an_export_imports_whole_and_a_second_time_changes_nothing(full, exported, store):
    assert import_person(store, exported) == {
        "added": EVERYTHING,
        "skipped": {},
        "warnings": [],
        "person_id": 1,
    }
    assert records_of(store) == records_of(full)
    assert Replay(store, store.sessions()[0]["id"]).run()["identical"]

    store.set_notes(store.sessions()[0]["id"], "Written later")
    store.update_person(1, name="Married name")
    before, again = records_of(store), import_person(store, exported)
    assert (again["added"], again["skipped"], records_of(store)) == ({}, EVERYTHING, before)


def test_a_deleted_person_comes_back_under_a_new_id_and_can_be_deleted_without_trace(full, exported):
    full.delete_person(1)
    merged = import_person(full, exported)
    assert (merged["added"], merged["person_id"]) == (EVERYTHING, 2)
    assert NORMS.contents(full.folder) == [{"name": "Simulated baseline", "person_id": 2}]
    assert Replay(full, full.sessions(2)[0]["id"]).run()["identical"]
    full.delete_person(2)
    assert files_of(full.folder) == {} and NAME.encode() not in full.database.read_bytes()


def test_a_taken_name_is_refused_and_another_keeps_the_people_and_their_baselines_apart(exported, store):
    save_named(store, NORMS, "simulated baseline", store.add_person(NAME.upper())["id"], b"theirs")
    before = records_of(store)
    with pytest.raises(ZServerError) as refusal:
        import_person(store, exported)
    assert (refusal.value.code, refusal.value.parameter, records_of(store)) == ("name-taken", "name", before)

    assert import_person(store, exported, "Another")["added"] == EVERYTHING
    assert NORMS.contents(store.folder) == [
        {"name": "Simulated baseline (2)", "person_id": 2},
        {"name": "simulated baseline", "person_id": 1},
    ]
    assert list_uploads(store, 2)[0]["recorded"]["baseline"] == "Simulated baseline (2)"
    assert [(person["name"], person["sessions"]) for person in store.people()] == [
        ("Another", 1),
        (NAME.upper(), 0),
    ]
    assert import_person(store, exported)["added"] == {}


def test_two_people_made_in_one_millisecond_stay_two(store, tmp_path, monkeypatch):
    monkeypatch.setattr("zserver.sessions.store.now", lambda: "2026-01-01T00:00:00.000+00:00")
    ada, _ = (store.add_person(name)["id"] for name in ("Ada", "Bo"))
    export_person(store, ada, tmp_path / "ada.zip")
    store.delete_person(ada)
    assert import_person(store, tmp_path / "ada.zip")["added"] == {"people": 1}


def test_a_blinded_session_is_imported_as_its_eeg_alone_and_is_restored_blinded(
    store, begin, feed, eeg, tmp_path
):
    donor = begin("Donor")
    feed(donor, 0, 20, stop=True)
    blinded = begin(sham_of=donor.id, sham_chance=1, source={"simulated": True})
    feed(blinded, 0, 2, stop=True)
    export_person(store, blinded.person_id, tmp_path / "ada.zip")
    assert import_person(store, tmp_path / "ada.zip")["added"] == {}

    other = Store(tmp_path / "other")
    merged = import_person(other, tmp_path / "ada.zip")
    assert merged["added"] == {"people": 1, "recordings": 1} and "blinded" in merged["warnings"][0]
    (upload,) = list_uploads(other, merged["person_id"])
    assert upload["recorded"]["simulated"]
    assert open_recording(upload_path(other, upload["id"])).read() == pytest.approx(eeg[:512], abs=1e-3)
    assert import_person(other, tmp_path / "ada.zip")["added"] == {}

    back_up(store, tmp_path / "backup.zip")
    restore(other, tmp_path / "backup.zip")
    assert other.session(blinded.id)["blinded"] and other.unblind(blinded.id)["allocation"] == "sham"


@pytest.mark.parametrize("system", ["Windows", "macOS"])
def test_an_export_that_was_unpacked_and_zipped_again_reads_like_a_clean_one(full, exported, store, system):
    contents = contents_of(exported)
    if system == "Windows":
        contents = {f"My export/{name}".replace("/", "\\"): content for name, content in contents.items()}
        contents |= {"My export\\": b"", "My export\\baselines\\Thumbs.db": b"x"}
    else:
        contents = {f"a/b/{name}".replace("ë", "e??"): content for name, content in contents.items()}
        contents |= {"a/": b"", "__MACOSX/a/b/._person.json": b"x", "a/b/baselines/.DS_Store": b"x"}
    # macOS writes the accent as a character of its own, in UTF-8 that it does not declare.
    packed = write_zip(exported, contents).read_bytes()
    exported.write_bytes(packed.replace(b"Zoe??", unicodedata.normalize("NFD", "Zoë").encode()))
    assert import_person(store, exported)["warnings"] == []
    assert records_of(store) == records_of(full)


def changed_about(contents, **fields):
    return contents | {"person.json": json.dumps(json.loads(contents["person.json"]) | fields)}


def changed_file(contents, suffix, change):
    return {name: change(content) if name.endswith(suffix) else content for name, content in contents.items()}


SPOILED = {
    "some other zip": lambda contents: {"holiday.jpg": b"x"},
    "a backup": lambda contents: {"zserver.sqlite": b"x"},
    "several": lambda contents: {"a/person.json": b"{}", "b/person.json": b"{}"},
    "leads out.*\\.\\.": lambda contents: contents | {"../outside.txt": b"x"},
    "leads out.*C:": lambda contents: contents | {"C:\\outside.txt": b"x"},
    "same name": lambda contents: contents | {"kept": b"x"},
    "newer": lambda contents: changed_about(contents, export_version=3),
    "newer zserver": lambda contents: changed_file(
        contents, ".zsession", lambda old: old[:16] + b"c" + old[17:]
    ),
    "by a newer": lambda contents: changed_file(contents, "upload.json", lambda old: b'{"version": 99}'),
    "damaged": lambda contents: contents | {"person.json": b"[]"},
    "cannot be read": lambda contents: changed_about(contents, ratings=[{"taken": 1}]),
    "session's id": lambda contents: changed_about(contents, sessions=[{"id": "../x"}]),
}


def test_a_bad_file_is_refused_with_its_cause_and_leaves_nothing(exported, store, tmp_path, monkeypatch):
    def refused(path, cause):
        with pytest.raises(ZServerError, match=cause):
            import_person(store, path)
        assert (store.people(), files_of(store.folder)) == ([], {})

    contents, packed, bad = contents_of(exported), exported.read_bytes(), tmp_path / "bad.zip"
    for cause, spoil in SPOILED.items():
        refused(write_zip(bad, spoil(contents)), cause)
    middle = len(packed) // 2
    for content in (
        b"",
        b"text",
        packed[:middle],
        packed[middle:],
        packed[:middle] + b"!" * 9 + packed[middle + 9 :],
    ):
        bad.write_bytes(content)
        refused(bad, "damaged")
    # The index's first entry claims a comment so long that it covers the others.
    at = packed.index(b"PK\x01\x02") + 32
    bad.write_bytes(packed[:at] + b"\xff\xff" + packed[at + 2 :])
    refused(bad, "damaged")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**6))
    refused(exported, "free disk space")
    monkeypatch.setattr(archive, "MAX_BYTES", 10**5)
    refused(exported, "unpacks to more than")


def test_an_import_that_fails_halfway_is_undone(exported, store, monkeypatch):
    move = shutil.move

    def failing(source, target):
        if target.name == "summary.json":
            raise OSError(28, "No space left on device")
        move(source, target)

    monkeypatch.setattr(shutil, "move", failing)
    with pytest.raises(OSError, match="No space"):
        import_person(store, exported)
    assert (store.people(), list(store.folder.glob("*/*"))) == ([], [])


def test_a_backup_during_a_session_restores_whole_and_a_later_one_completes_it(
    store, begin, feed, eeg, backup, tmp_path
):
    restore(store, backup)
    save_named(store, PROTOCOLS, "Calm", None, b"select = 'abs_power/*'")
    with new_upload(store, "unfiled.edf", None) as (_, path):
        path.write_bytes(b"EEG")
    (store.folder / "tokens.json").write_text("secret")
    session = begin()
    feed(session, 0, 8)
    until(lambda: store.session(session.id)["seconds"] == 8)
    assert back_up(store, tmp_path / "during.zip") == []
    with pytest.raises(ZServerError, match="session is running"):
        restore(store, tmp_path / "during.zip")
    assert not [name for name in contents_of(tmp_path / "during.zip") if "lock" in name or "token" in name]
    (store.folder / "tokens.json").unlink()

    other = Store(tmp_path / "other")
    assert restore(other, tmp_path / "during.zip")["warnings"] == []
    expected = records_of(store)
    assert expected[1][0]["state"] == "running"
    expected[1][0]["state"] = "interrupted"
    assert records_of(other) == expected
    assert np.array_equal(other.recording(session.id).samples(), eeg[: 8 * 256])
    replay = Replay(other, session.id).run()
    assert (replay["identical"], replay["samples"]) == (True, 8 * 128)

    feed(session, 8, 10, stop=True)
    assert restore(store, tmp_path / "during.zip")["added"] == {}
    back_up(store, tmp_path / "after.zip")
    assert restore(other, tmp_path / "after.zip")["added"] == {"sessions": 1}
    assert records_of(other) == records_of(store) and other.session(session.id)["state"] == "finished"


def test_a_restore_loses_nothing_and_mixes_nobody_up(backup, store, begin, feed):
    feed(begin(NAME), 0, 1, stop=True)
    before = files_of(store.folder)
    assert restore(store, backup)["added"] == EVERYTHING
    assert [(p["id"], p["name"], p["sessions"]) for p in store.people()] == [
        (1, NAME, 1),
        (2, f"{NAME} (restored)", 1),
    ]
    assert restore(store, backup)["added"] == {}
    store.delete_person(2)
    assert files_of(store.folder) == before


def test_a_restore_mends_what_was_lost_or_damaged(full, backup):
    full.update_person(1, name="Married name")
    before = records_of(full)
    journal = full.journal_path(full.sessions()[0]["id"])
    journal.write_bytes(journal.read_bytes()[:9000].ljust(journal.stat().st_size))
    shutil.rmtree(full.folder / "kept")
    ASSESSMENTS.delete(full, ASSESSMENTS.ids(full)[0])
    assert restore(full, backup)["added"] == {"sessions": 1, "assessments": 1}
    assert records_of(full) == before


def test_a_backup_that_is_newer_or_broken_is_refused(full, backup, store):
    contents = contents_of(backup)
    with closing(sqlite3.connect(full.database)) as connection:
        connection.execute("PRAGMA user_version = 99")
    for cause, change in (
        ("newer", {"backup.json": '{"backup_version": 2}'}),
        ("newer", {"zserver.sqlite": full.database.read_bytes()}),
        ("damaged", {"zserver.sqlite": b"not a database" * 99}),
    ):
        with pytest.raises(ZServerError, match=cause):
            restore(store, write_zip(backup, contents | change))
    assert (store.people(), files_of(store.folder)) == ([], {})


def test_the_commands_back_up_restore_export_and_import(full, tmp_path):
    def run(*words, folder=full.folder):
        return (
            CliRunner()
            .invoke(app, [*map(str, words), "--data-dir", str(folder)], catch_exceptions=False)
            .stdout
        )

    run("backup", "--out", tmp_path / "b.zip")
    assert (
        json.loads(run("restore", tmp_path / "b.zip", "--json", folder=tmp_path / "b"))["added"] == EVERYTHING
    )
    with pytest.raises(ZServerError, match="lost with it"):
        run("backup", "--out", full.folder / "b.zip")
    run("sessions", "export-person", NAME, "--bids", "--out", tmp_path / "bids.zip")
    assert "participants.tsv" in contents_of(tmp_path / "bids.zip")
    assert "sessions 1" in run(
        "sessions", "import-person", ZIPS / "person1.zip", "--name", "Bo", folder=tmp_path / "c"
    )
    assert Store(tmp_path / "c").person(1)["name"] == "Bo"
