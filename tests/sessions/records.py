"""What the tests of export, import and backup share."""

import csv
import zipfile
from pathlib import Path

from zserver.sessions.assessments import list_assessments
from zserver.sessions.ratings import ratings_of
from zserver.sessions.uploads import list_uploads

#: Written from simulated EEG by the release or format that each is named for. Never regenerate them.
#: To keep them small, the pictures were cut out of their reports.
ZIPS = Path(__file__).parent / "zips"


def files_of(folder):
    """The bytes of every file but the database and the locks."""
    files = (
        path for path in folder.rglob("*") if path.is_file() and not path.name.endswith(("lock", "sqlite"))
    )
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def records_of(store):
    """Everything that the store lists, and its files."""
    people = [
        (
            person,
            store.display_of(person["id"]),
            [visit | {"id": 0} for visit in ratings_of(store, person["id"])],
        )
        for person in store.people()
    ]
    sessions = [store.session(session["id"]) for session in store.sessions()]
    kept = store.read("SELECT * FROM kept ORDER BY session_id, sha256")
    return people, sessions, kept, list_uploads(store), list_assessments(store), files_of(store.folder)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def contents_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_zip(path, contents):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return path
