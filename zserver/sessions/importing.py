"""Importing a person's export: it is laid out as a data folder of its own, which is then merged."""

import hashlib
import json
from pathlib import Path
from typing import Any

from zserver.sessions import archive
from zserver.sessions.export import PERSON_VERSION
from zserver.sessions.filing import UPLOADS
from zserver.sessions.merge import ITEMS, check_session_id, merge
from zserver.sessions.named_files import NORMS
from zserver.sessions.store import Row, Store
from zserver.sessions.text import MAX_NAME_LENGTH, check_text

#: A thousand sessions take a few megabytes.
MAX_ABOUT_BYTES = 200 * 2**20


def import_person(store: Store, path: Path | str, name: str | None = None) -> dict[str, Any]:
    """What `merge` did, and the `person_id`. Someone who is new here gets `name` in place of their own."""
    name = None if name is None else check_text("name", name, MAX_NAME_LENGTH)
    with store.filing(), store.scratch() as folder:
        archive.unpack(path, archive.PERSON, folder)
        here = {row["id"] for row in store.read("SELECT id FROM sessions")}
        with archive.refusing_damage():
            about = _read_about(folder / archive.PERSON)
            source = Store(folder)
            person_id = _lay_out_person(source, about, name)
            warnings = _lay_out_items(source, about, person_id)
            for session in about["sessions"][::-1]:
                warnings += _lay_out_session(source, session, person_id, session["id"] in here)
        merged = merge(source, store, rename=False)
    merged.warnings += warnings
    return merged.describe() | {"person_id": merged.people[person_id]}


def _read_about(path: Path) -> Row:
    if path.stat().st_size > MAX_ABOUT_BYTES:
        raise archive.damaged(f"{path.name} has over {MAX_ABOUT_BYTES >> 20} MB")
    about = json.loads(path.read_bytes())
    if about["export_version"] > PERSON_VERSION:
        raise archive.from_newer_zserver()
    return about


def _lay_out_person(source: Store, about: Row, name: str | None) -> int:
    person = about["person"]
    added = source.add_person(name or person["name"], person["birth_year"], person["notes"])
    # With the time of creation, the id tells the same person after a change of name.
    source.write(
        "UPDATE people SET id = ?, created = ? WHERE id = ?", person["id"], person["created"], added["id"]
    )
    if about.get("display"):
        source.set_display(person["id"], about["display"])
    for visit in about.get("ratings", ()):
        answers = json.dumps({key: visit[key] for key in ("ratings", "effects", "note")}, ensure_ascii=False)
        row = person["id"], visit["taken"], answers
        source.write("INSERT INTO ratings (person_id, taken, answers) VALUES (?, ?, ?)", *row)
    if (source.folder / "baselines").is_dir():
        (source.folder / NORMS.folder).mkdir(exist_ok=True)
        (source.folder / "baselines").rename(NORMS.folder_of(source.folder, person["id"]))
    return person["id"]


def _lay_out_items(source: Store, about: Row, person_id: int) -> list[str]:
    warnings = []
    for items in ITEMS:
        present = items.ids(source)
        for item_id in present:
            items.file(source, item_id, person_id)
        absent = sorted(set(about.get(items.kind, ())) - set(present))
        warnings += [f"The {items.noun} {item_id} is missing from the file." for item_id in absent]
    return warnings


def _lay_out_session(source: Store, session: Row, person_id: int, is_here: bool) -> list[str]:
    check_session_id(session["id"])
    journal = source.journal_path(session["id"])
    if journal.is_file() or is_here:
        columns = ("id", "started", "protocol", "notes", "allocation", "unblinded")
        source.write(
            f"INSERT INTO sessions (person_id, {', '.join(columns)}) VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(person_id, *(session[column] for column in columns)),
        )
        return []
    if not (session["blinded"] and journal.with_name("eeg.bdf").is_file()):
        return [f"Session {session['id']} is left out: the file does not have its recording."]
    _keep_eeg(source, session, person_id)
    return [
        f"Session {session['id']} was blinded, so the export has only its EEG, now filed as a recording. "
        "To move the session itself, use a backup, or export again after unblinding."
    ]


def _keep_eeg(source: Store, session: Row, person_id: int) -> None:
    exported = source.journal_path(session["id"]).parent
    start = json.loads((exported / "session.json").read_bytes())["events"][0]
    recorded = {
        "purpose": "session",
        **{key: start["scoring"][key] for key in ("eyes", "age")},
        "started": session["started"],
        "simulated": start["source"].get("simulated", False),
        "baseline": None,
    }
    # The id follows from the session's, so that a second import finds it there.
    folder = source.folder / UPLOADS.kind / hashlib.sha256(session["id"].encode()).hexdigest()[:16]
    name = f"Blinded session {session['id']}.bdf"
    (folder / "files").mkdir(parents=True, exist_ok=True)
    (exported / "eeg.bdf").replace(folder / "files" / name)
    UPLOADS.write_note(folder, {"name": name, "uploaded": session["started"], "recorded": recorded})
    UPLOADS.file(source, folder.name, person_id)
