"""Exports of one session, or of everything kept about a person."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

from zserver.errors import ZServerError, check_choice
from zserver.saving import atomic_write
from zserver.sessions.export_csv import TABLES, write_csv
from zserver.sessions.export_edf import write_edf
from zserver.sessions.methods import methods_summary
from zserver.sessions.named_files import NORMS
from zserver.sessions.store import Store

SUFFIXES = (".edf", ".bdf", ".csv", ".json", ".md")


def export_session(store: Store, session_id: str, path: Path | str, table: str = "samples") -> list[str]:
    """Write the format that the file's suffix names, and return warnings. `table` is for CSV."""
    suffix = Path(path).suffix.lower()
    check_choice("The suffix of `out`", suffix, SUFFIXES)
    check_choice("`table`", table, TABLES)
    if table != "samples" and suffix != ".csv":
        raise ZServerError(f"`table` is {table}, which is for CSV; end the file's name in .csv.")
    session = store.session(session_id)
    with atomic_write(path) as file:
        warnings = _write(store, session_id, suffix, table, file)
    if session["state"] != "finished":
        warnings.append(f"The session is {session['state']}; the export holds all that reached the disk.")
    elif (seconds := store.recording(session_id).digest()["seconds"]) < session["seconds"]:
        warnings.append(
            f"The recording has been damaged: only {seconds:.0f} of its {session['seconds']:.0f} s can be "
            f"read. Restore {store.journal_path(session_id)} from a backup."
        )
    return warnings


def export_person(store: Store, person_id: int, path: Path | str) -> list[str]:
    """Write a zip file with the person, their trends and baselines, and each session's files."""
    check_choice("The suffix of `out`", Path(path).suffix.lower(), [".zip"])
    sessions, warnings, kept = store.sessions(person_id), [], set()
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        about = {"person": store.person(person_id), "sessions": sessions, "trends": store.trends(person_id)}
        archive.writestr("person.json", _json(about | {"display": store.display_of(person_id)}))
        for session in sessions:
            try:
                kept |= _add_session(store, session, archive)
            except ZServerError as error:
                # One damaged session must not keep a person from the rest of their data.
                warnings.append(f"Session {session['id']} is exported only in part. {error}")
        for name in sorted(kept):
            if store.kept_path(name).is_file():
                archive.write(store.kept_path(name), f"kept/{name}")
        for baseline in NORMS.folder_of(store.folder, person_id).glob(f"*{NORMS.suffix}"):
            archive.write(baseline, f"baselines/{baseline.name}")
        if warnings:
            archive.writestr("warnings.txt", "\n".join(warnings))
    return warnings


def _add_session(store: Store, session: dict[str, Any], archive: zipfile.ZipFile) -> set[str]:
    """Returns the names of the kept files that the session used."""
    session_id = session["id"]
    journal = store.journal_path(session_id)
    # The journal holds what each sample earned beside what was given, which would unblind the session.
    if journal.is_file() and not session["blinded"]:
        archive.write(journal, f"sessions/{session_id}/{journal.name}")
    tables = (f"{table}.csv" for table in TABLES if table != "samples")
    for name in ("session.json", "methods.md", *tables, "eeg.bdf"):
        content = io.BytesIO()
        _write(store, session_id, Path(name).suffix, Path(name).stem, content)
        archive.writestr(f"sessions/{session_id}/{name}", content.getvalue())
    return {name for event in store.events(session_id) for name in event.get("kept", {}).values() if name}


def _write(store: Store, session_id: str, suffix: str, table: str, file: BinaryIO) -> list[str]:
    if suffix == ".csv":
        write_csv(store, session_id, table, file)
    elif suffix == ".json":
        file.write(_json({**store.session(session_id), "events": store.events(session_id)}))
    elif suffix == ".md":
        file.write(methods_summary(store, session_id).encode())
    else:
        return write_edf(store.recording(session_id), store.events(session_id), file, bdf=suffix == ".bdf")
    return []


def _json(value: dict[str, Any]) -> bytes:
    return json.dumps({"export_version": 1, **value}, indent=1, ensure_ascii=False).encode()
