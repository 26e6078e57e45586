"""Folders, exports and backups that earlier releases and formats wrote still open whole."""

import sqlite3
from contextlib import closing

import pytest

from tests.sessions.records import ZIPS, files_of, records_of
from zserver.acquisition.files import open_recording
from zserver.analysis.comparison.files import load_analysis
from zserver.norms.table import load_table
from zserver.sessions.assessments import (
    ANALYSIS,
    assessment_summary,
    assessment_z,
    file_under,
    list_assessments,
)
from zserver.sessions.backup import restore
from zserver.sessions.filing import ASSESSMENTS, UPLOADS
from zserver.sessions.importing import import_person
from zserver.sessions.named_files import NORMS
from zserver.sessions.ratings import complaints_of, ratings_of
from zserver.sessions.replay import Replay
from zserver.sessions.store import Store
from zserver.sessions.uploads import list_uploads, upload_path


def rows_of(folder):
    with closing(sqlite3.connect(folder / "zserver.sqlite")) as connection:
        connection.row_factory = sqlite3.Row
        tables = ("people", "sessions", "kept")
        return [dict(row) for table in tables for row in connection.execute(f"SELECT * FROM {table}")]


def test_a_release_1_folder_migrates_with_nothing_lost(release1):
    files, rows = files_of(release1), rows_of(release1)
    store = Store(release1)
    assert all(old.items() <= new.items() for old, new in zip(rows, rows_of(release1), strict=True))

    (person,), (session,) = store.people(), store.sessions()
    assert (person["name"], person["birth_year"], session["notes"]) == (
        "Simulated trainee",
        2000,
        "Simulated.",
    )
    replay = Replay(store, session["id"]).run()
    assert replay["identical"] and replay["summary"]["reward_rate"] == pytest.approx(0.7578125)
    assert NORMS.contents(release1) == [{"name": "Simulated baseline", "person_id": person["id"]}]
    assert load_table(NORMS.find(release1, "Simulated baseline")).name == "Simulated baseline"

    (upload,), (assessment,) = list_uploads(store), list_assessments(store)
    assert (upload["person_id"], assessment["person_id"], list_uploads(store, person["id"])) == (
        None,
        None,
        [],
    )
    assert open_recording(upload_path(store, upload["id"])).duration_s == 30
    assert "abs_power/alpha/P4" in assessment_z(store, assessment["id"])
    assert load_analysis(ASSESSMENTS.folder(store, assessment["id"]) / ANALYSIS)
    file_under(store, UPLOADS, upload["id"], person["id"])
    file_under(store, ASSESSMENTS, assessment["id"], person["id"])
    assert len(list_uploads(store, person["id"])) == len(list_assessments(store, person["id"])) == 1
    assert files_of(release1) == files and len(files) == 11


def test_a_release_1_folder_that_was_zipped_by_hand_restores(release1, store):
    assert restore(store, ZIPS / "release1-folder.zip")["warnings"] == []
    assert records_of(store) == records_of(Store(release1))


def test_an_export_of_release_1_imports_and_replays(release1, store):
    merged = import_person(store, ZIPS / "person1.zip")
    assert (merged["added"], merged["warnings"]) == ({"people": 1, "sessions": 1, "baselines": 1}, [])
    assert store.people() == Store(release1).people()
    assert files_of(store.folder).items() <= files_of(release1).items()
    assert Replay(store, store.sessions()[0]["id"]).run()["identical"]


@pytest.mark.parametrize(("read", "name"), [(restore, "backup1.zip"), (import_person, "person2.zip")])
def test_a_backup_of_schema_3_and_an_export_of_version_2_open_with_their_notes(store, read, name):
    assert read(store, ZIPS / name)["warnings"] == []
    assert store.display_of(1) == {"mode": "garden", "sound": "rain"}
    assert complaints_of(store, 1) == ("attention",) and ratings_of(store, 1)[0]["effects"] == ["Headache"]
    (upload,), (listed,) = list_uploads(store, 1), list_assessments(store, 1)
    summary = assessment_summary(store, listed["id"])
    assert (summary["source"]["recording"], summary["practitioner"]) == (upload["id"], "Nobody")
    assert (upload["recorded"]["started"], upload["recorded"]["simulated"]) == (summary["taken"], True)
    assert open_recording(upload_path(store, upload["id"])).duration_s == 24
    assert Replay(store, store.sessions(1)[0]["id"]).run()["identical"]
