"""Exports of one session, or of everything kept about a person."""

import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from zserver.errors import ZServerError, check_choice
from zserver.saving import atomic_write
from zserver.sessions.archive import PERSON, files_in, new_member, new_zip
from zserver.sessions.edf_writer import write_eeg
from zserver.sessions.events import describe_events
from zserver.sessions.export_csv import TABLES, write_csv
from zserver.sessions.export_edf import session_eeg, write_edf
from zserver.sessions.filing import ASSESSMENTS, UPLOADS
from zserver.sessions.methods import methods_summary
from zserver.sessions.named_files import NORMS
from zserver.sessions.ratings import ratings_of
from zserver.sessions.store import Store

SUFFIXES = (".edf", ".bdf", ".csv", ".json", ".md")
#: Of a person's export. Version 1 has no ratings, uploads or assessments.
PERSON_VERSION = 2


def export_session(store: Store, session_id: str, path: Path | str, table: str = "samples") -> list[str]:
    """Write the format that the file's suffix names, and return warnings. `table` is for CSV."""
    suffix = Path(path).suffix.lower()
    check_choice("The suffix of `out`", suffix, SUFFIXES)
    check_choice("`table`", table, TABLES)
    if table != "samples" and suffix != ".csv":
        raise ZServerError(f"`table` is {table}, which is for CSV; end the file's name in .csv.")
    session = store.details(session_id)
    with atomic_write(path) as file:
        warnings = _write(store, session, suffix, table, file)
    if session["state"] != "finished":
        warnings.append(f"The session is {session['state']}; the export holds all that reached the disk.")
    return warnings + session["warnings"]


def export_person(store: Store, person_id: int, path: Path | str) -> list[str]:
    """Write a zip file with all that is kept about the person, and return warnings."""
    with store.filing(person_id), new_zip(store, path, bytes_of(store, person_id)) as archive:
        sessions, warnings, kept = store.sessions(person_id), [], set[str]()
        filed = {items.kind: sorted(items.ids(store, person_id)) for items in (UPLOADS, ASSESSMENTS)}
        about = {
            "export_version": PERSON_VERSION,
            "person": store.person(person_id),
            "sessions": sessions,
            "trends": store.trends(person_id),
            "display": store.display_of(person_id),
            "ratings": ratings_of(store, person_id),
        }
        archive.writestr(PERSON, _json(about | filed))
        for session in sessions:
            try:
                warnings += _add_session(store, session, archive, kept)
            except ZServerError as error:
                # One damaged session must not keep a person from the rest of their data.
                warnings.append(f"Session {session['id']} is exported only in part. {error}")
        for name in sorted(kept):
            if store.kept_path(name).is_file():
                archive.write(store.kept_path(name), f"kept/{name}")
        for baseline in NORMS.folder_of(store.folder, person_id).glob(f"*{NORMS.suffix}"):
            archive.write(baseline, f"baselines/{baseline.name}")
        for file in _filed_files(store, person_id):
            archive.write(file, file.relative_to(store.folder))
        if warnings:
            archive.writestr("warnings.txt", "\n".join(warnings))
    return warnings


def bytes_of(store: Store, person_id: int) -> int:
    """The size of the person's recordings and reports, which is roughly that of an export."""
    journals = [store.journal_path(session["id"]) for session in store.sessions(person_id)]
    return sum(path.stat().st_size for path in (*journals, *_filed_files(store, person_id)) if path.is_file())


def _filed_files(store: Store, person_id: int) -> Iterator[Path]:
    for items in (UPLOADS, ASSESSMENTS):
        for item_id in items.ids(store, person_id):
            yield from files_in(items.folder(store, item_id))


def _add_session(
    store: Store, session: dict[str, Any], archive: zipfile.ZipFile, kept: set[str]
) -> list[str]:
    """Returns warnings. It also adds to `kept` the names of the kept files that the session used."""
    session_id = session["id"]
    journal = store.journal_path(session_id)
    # The journal holds what each sample earned beside what was given, which would unblind the session.
    if journal.is_file() and not session["blinded"]:
        archive.write(journal, f"sessions/{session_id}/{journal.name}")
    kept |= store.recording(session_id).kept_names()
    details = store.details(session_id)
    tables = (f"{table}.csv" for table in TABLES if table != "samples")
    for name in ("session.json", "methods.md", *tables):
        with new_member(archive, f"sessions/{session_id}/{name}") as file:
            _write(store, details, Path(name).suffix, Path(name).stem, file)
    # Read first, so that a session without EEG leaves no empty file.
    eeg, annotations = session_eeg(store.recording(session_id), describe_events(details["events"]))
    with new_member(archive, f"sessions/{session_id}/eeg.bdf") as file:
        write_eeg(eeg, annotations, file, bdf=True)
    return [f"Session {session_id}: {warning}" for warning in details["warnings"]]


def _write(store: Store, details: dict[str, Any], suffix: str, table: str, file: IO[bytes]) -> list[str]:
    if suffix == ".csv":
        write_csv(store, details["id"], table, file)
    elif suffix == ".json":
        file.write(_json(details))
    elif suffix == ".md":
        file.write(methods_summary(store, details["id"]).encode())
    else:
        return write_edf(store.recording(details["id"]), details["events"], file, bdf=suffix == ".bdf")
    return []


def _json(value: dict[str, Any]) -> bytes:
    return json.dumps({"export_version": 1, **value}, indent=1, ensure_ascii=False).encode()
