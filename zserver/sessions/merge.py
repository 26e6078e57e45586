"""Adding one data folder's records to another: what is missing is added, and what is there stays."""

import contextlib
import filecmp
import hashlib
import itertools
import json
import re
import shutil
import sqlite3
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from zserver.errors import ZServerError
from zserver.sessions import archive
from zserver.sessions.assessments import list_assessments
from zserver.sessions.database import transaction
from zserver.sessions.filing import ASSESSMENTS, FORMAT_VERSION, ITEM_ID, UPLOADS, Items
from zserver.sessions.frames import Damage
from zserver.sessions.journal import JOURNAL_VERSION, PREAMBLE, read_journal
from zserver.sessions.named_files import AMPLIFIERS, NORMS, PROTOCOLS, NamedFiles, name_of
from zserver.sessions.ratings import ratings_of
from zserver.sessions.recording import SessionRecording
from zserver.sessions.store import CANNOT_OPEN, Row, Store
from zserver.sessions.text import MAX_NAME_LENGTH, check_text, name_key
from zserver.sessions.uploads import list_uploads, upload_path

ITEMS = (UPLOADS, ASSESSMENTS)
NAMED = (NORMS, AMPLIFIERS, PROTOCOLS)
#: Of a name that gets "(restored)" after it.
_STEM_LENGTH = MAX_NAME_LENGTH - 20


def merge(source: Store, target: Store, rename: bool) -> "Merge":
    """All or nothing. It moves files out of `source`, and the caller holds the target's `filing`.

    Someone whose name another person has in the target is renamed if `rename` is set, and else refused.
    """
    merging = Merge(source, target, rename)
    with archive.refusing_damage():
        merging.check_source()
    merging.run()
    return merging


def check_session_id(session_id: str) -> None:
    """It names a folder."""
    if not re.fullmatch(r"[\w-]{1,64}", session_id, re.ASCII):
        raise archive.damaged("a session's id is not one that zserver gives")


class Merge:
    def __init__(self, source: Store, target: Store, rename: bool) -> None:
        self._source, self._target, self._rename = source, target, rename
        #: Each person's id in the target, by their id in the source.
        self.people: dict[int, int] = {}
        self.warnings: list[str] = []
        self._added: Counter[str] = Counter()
        self._skipped: Counter[str] = Counter()
        #: Each file to move, by where it goes.
        self._moves: dict[Path, Path] = {}
        #: The new names of norms and amplifier profiles, by folder and old name.
        self._renamed: dict[tuple[str, str], str] = {}

    def describe(self) -> dict[str, Any]:
        return {"added": dict(self._added), "skipped": dict(self._skipped), "warnings": self.warnings}

    def check_source(self) -> None:
        """Read all of it once, so that nothing is added that would later break a list."""
        source = self._source
        for row in source.read("SELECT id, started, digest FROM sessions"):
            check_session_id(row["id"])
            datetime.fromisoformat(row["started"])
            _check_journal_version(source.journal_path(row["id"]))
            if row["digest"] is None:
                _note_kept_files(source, row["id"])
        for items in ITEMS:
            for item_id in items.ids(source):
                self._check_note(items, item_id)
        if source.read("PRAGMA foreign_key_check"):
            raise archive.damaged("some of its records belong to nobody")
        for person in source.people():
            if not 0 < person["id"] < 2**31:
                raise archive.damaged("a person's id is not one that zserver gives")
            check_text("name", person["name"], MAX_NAME_LENGTH)
            source.display_of(person["id"])
            source.sessions(person["id"])
            for visit in ratings_of(source, person["id"]):
                datetime.fromisoformat(visit["taken"])
        list_assessments(source)
        for upload in list_uploads(source):
            if not upload_path(source, upload["id"]).is_file():
                self.warnings.append(f"The file has no EEG for the recording {upload['name']}.")

    def run(self) -> None:
        # Comparing recordings is slow, so it is done before the database is locked.
        fuller = {
            row["id"] for row in self._source.read("SELECT id FROM sessions") if self._has_more_of(row["id"])
        }
        with archive.refusing_damage():
            for session_id in sorted(fuller):
                self._warn_of_damage(session_id)
        sessions = self._source.read("SELECT * FROM sessions ORDER BY rowid")
        with contextlib.ExitStack() as undo:
            with transaction(self._target.database, write=True) as connection:
                self._add_people(connection)
                self._add_ratings(connection)
                for session in sessions:
                    self._add_session(connection, session, session["id"] in fuller)
                self._add_kept_files(connection)
                for named in NAMED:
                    self._add_named_files(named)
                for items in ITEMS:
                    self._add_items(connection, items)
                for number, (target, source) in enumerate(self._moves.items()):
                    if target.exists():
                        _move(target, self._source.folder / f".replaced-{number}", undo)
                    _move(source, target, undo)
            undo.pop_all()

    def _check_note(self, items: Items, item_id: str) -> None:
        path = self._source.folder / items.kind / item_id / items.note_name
        try:
            version = json.loads(path.read_bytes())["version"] if ITEM_ID.fullmatch(item_id) else None
        except ValueError:
            version = None
        if version is None:
            # It was broken before it was zipped, which must not keep anyone from the rest.
            self.warnings.append(f"The {items.noun} {item_id} cannot be read, and is left out.")
            path.unlink()
        elif version > FORMAT_VERSION:
            raise archive.from_newer_zserver()

    def _add_people(self, connection: sqlite3.Connection) -> None:
        people = self._source.read("SELECT * FROM people ORDER BY id")
        same = {person["id"]: self._same_person(connection, person) for person in people}
        for person in people:
            if here := same[person["id"]]:
                self.people[person["id"]] = here["id"]
                self._skipped["people"] += 1
                if here["name"] != person["name"]:
                    self.warnings.append(f"{person['name']} is already here, as {here['name']}.")
                update = "UPDATE people SET display = coalesce(display, ?) WHERE id = ?"
                connection.execute(update, (person["display"], here["id"]))
                continue
            name = self._free_name(connection, person["name"])
            (last_id,) = connection.execute(
                "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'people'"
            ).fetchone()
            # An id is never given twice, since files and open pages may still refer to its first owner.
            self.people[person["id"]] = new_id = max(person["id"], last_id + 1)
            _insert(connection, "people", person | {"id": new_id, "name": name, "name_key": name_key(name)})
            self._added["people"] += 1

    def _same_person(self, connection: sqlite3.Connection, person: Row) -> Row | None:
        """Names change and ids differ between folders, but the millisecond of a person's creation travels.

        A program can add two people in one millisecond, so a name, an id or a record must agree as well.
        """
        records = "SELECT id FROM sessions WHERE person_id = ? UNION SELECT id FROM filed WHERE person_id = ?"
        own = {row["id"] for row in self._source.read(records, person["id"], person["id"])}

        def agreement(other: Row) -> tuple[bool, ...]:
            theirs = {row["id"] for row in connection.execute(records, (other["id"], other["id"]))}
            key = name_key(person["name"])
            renamed = other["name_key"].startswith(f"{key[:_STEM_LENGTH]} (restored")
            return other["name_key"] == key, renamed, bool(own & theirs), other["id"] == person["id"]

        rows = connection.execute("SELECT * FROM people WHERE created = ?", (person["created"],)).fetchall()
        best = max(map(dict, rows), key=agreement, default=None)
        return best if best and any(agreement(best)) else None

    def _free_name(self, connection: sqlite3.Connection, name: str) -> str:
        taken = {row["name_key"] for row in connection.execute("SELECT name_key FROM people")}
        if name_key(name) not in taken:
            return name
        if not self._rename:
            raise ZServerError(
                f"Another person here is named {name}. Import under another `name`.", code="name-taken"
            )
        names = (f"{name[:_STEM_LENGTH]} (restored{f' {n}' * (n > 1)})" for n in itertools.count(1))
        free = next(one for one in names if name_key(one) not in taken)
        self.warnings.append(f"Another person here is named {name}, so the backup's is now {free}.")
        return free

    def _add_ratings(self, connection: sqlite3.Connection) -> None:
        here = {tuple(row) for row in connection.execute("SELECT person_id, taken, answers FROM ratings")}
        for visit in self._source.read("SELECT person_id, taken, answers FROM ratings ORDER BY id"):
            visit["person_id"] = self.people[visit["person_id"]]
            if self._count("ratings", is_new=tuple(visit.values()) not in here):
                _insert(connection, "ratings", visit)

    def _has_more_of(self, session_id: str) -> bool:
        """Whether the target's recording is missing, or is a shorter or damaged copy of the source's."""
        source, target = self._source.journal_path(session_id), self._target.journal_path(session_id)
        if not source.is_file() or not target.is_file():
            return source.is_file()
        if source.stat().st_size < target.stat().st_size or filecmp.cmp(source, target, shallow=False):
            return False
        return _soundness(source) > _soundness(target)

    def _warn_of_damage(self, session_id: str) -> None:
        """A damaged recording is taken all the same, since it may be the only copy."""
        try:
            warnings = self._source.details(session_id)["warnings"]
        except ZServerError:
            warnings = [CANNOT_OPEN]
        self.warnings += [f"Session {session_id} in the file: {warning}" for warning in warnings]

    def _add_session(self, connection: sqlite3.Connection, session: Row, is_fuller: bool) -> None:
        session_id = session["id"]
        here = connection.execute("SELECT digest FROM sessions WHERE id = ?", (session_id,)).fetchone()
        if not here:
            _insert(connection, "sessions", session | {"person_id": self.people[session["person_id"]]})
        elif is_fuller:
            self.warnings.append(f"Session {session_id} was incomplete here, and got the file's recording.")
            digest = json.loads(here["digest"] or "{}")
            if digest.get("state") != "finished" or digest.get("warnings"):
                update = "UPDATE sessions SET digest = :digest, rewarded = :rewarded WHERE id = :id"
                connection.execute(update, session)
        self._count("sessions", is_new=is_fuller or not here)
        if is_fuller:
            self._moves[self._target.journal_path(session_id)] = self._source.journal_path(session_id)

    def _add_kept_files(self, connection: sqlite3.Connection) -> None:
        uses = self._source.read("SELECT session_id, sha256 FROM kept")
        connection.executemany("INSERT OR IGNORE INTO kept VALUES (:session_id, :sha256)", uses)
        coming = {path.stem: path for path in archive.files_in(self._source.folder / "kept")}
        here = {path.stem for path in archive.files_in(self._target.folder / "kept") if _is_intact(path)}
        for sha256 in sorted({use["sha256"] for use in uses} - here):
            # Other people's sessions would take a damaged copy for the file that its name promises.
            if sha256 in coming and _is_intact(coming[sha256]):
                self._moves[self._target.kept_path(coming[sha256].name)] = coming[sha256]
            else:
                ids = ", ".join(use["session_id"] for use in uses if use["sha256"] == sha256)
                self.warnings.append(f"The file lacks norms that these sessions need for a replay: {ids}.")

    def _add_named_files(self, named: NamedFiles) -> None:
        source_folder, target_folder = (store.folder / named.folder for store in (self._source, self._target))
        here, coming = archive.files_in(target_folder), archive.files_in(source_folder)
        taken = {_name_key(path) for path in here}
        members = {path: named.members(path) for path in coming}
        for path in sorted(set(coming).difference(*members.values())):
            owner = re.fullmatch(r"person-(\d+)", path.parent.name)
            if owner and int(owner[1]) not in self.people:
                self.warnings.append("A baseline of someone who had been deleted is left out.")
                continue
            target = target_folder / path.relative_to(source_folder)
            if owner:
                target = named.folder_of(self._target.folder, self.people[int(owner[1])]) / path.name
            same = next((one for one in here if _is_copy(one, path, target.parent)), None)
            if self._count("baselines" if owner and named is NORMS else named.folder, is_new=not same):
                strangers = (
                    place.exists() and not filecmp.cmp(place, member, shallow=False)
                    for place, member in _beside(target, members[path]).items()
                )
                if _name_key(target) in taken or any(strangers):
                    avoided = taken | set(map(_name_key, coming))
                    target = next(one for one in _numbered(target) if _name_key(one) not in avoided)
                    self.warnings.append(
                        f"The name {name_of(path)} is taken, so it is now {name_of(target)}."
                    )
                taken.add(_name_key(target))
                self._moves[target] = path
            places = _beside(same or target, members[path])
            self._moves |= {place: member for place, member in places.items() if not place.exists()}
            self._renamed[named.folder, name_of(path)] = name_of(same or target)

    def _add_items(self, connection: sqlite3.Connection, items: Items) -> None:
        owners = dict(connection.execute("SELECT id, person_id FROM filed WHERE kind = ?", (items.kind,)))
        here = set(items.ids(self._target))
        for item_id in sorted(items.ids(self._source)):
            note, folder = items.note(self._source, item_id), items.folder(self._source, item_id)
            owner = self.people.get(note.pop("person_id"))
            if item_id not in here:
                if self._follow_renames(note):
                    items.write_note(folder, note)
                if owner is not None:
                    filed = items.kind, item_id, owner
                    connection.execute("INSERT OR REPLACE INTO filed VALUES (?, ?, ?)", filed)
            elif owner is not None and owner != owners.get(item_id):
                self.warnings.append(
                    f"The {items.noun} {note['name']} is filed otherwise here, and stays so."
                )
            places = {
                self._target.folder / path.relative_to(self._source.folder): path
                for path in archive.files_in(folder)
            }
            missing = {target: path for target, path in places.items() if not target.exists()}
            self._count("recordings" if items is UPLOADS else items.kind, is_new=bool(missing))
            self._moves |= missing

    def _follow_renames(self, note: Row) -> bool:
        """A note's old name for a baseline would now mean another file. Returns whether it had one."""
        scoring, changed = (note.get("source") or {}).get("scoring") or {}, False
        places = (note.get("recorded") or {}, "baseline", NORMS), (scoring, "norms", NORMS)
        for fields, key, named in (*places, (scoring, "amplifier", AMPLIFIERS)):
            old = fields.get(key)
            if old and (new := self._renamed.get((named.folder, old), old)) != old:
                fields[key], changed = new, True
        return changed

    def _count(self, kind: str, is_new: bool) -> bool:
        (self._added if is_new else self._skipped)[kind] += 1
        return is_new


def _insert(connection: sqlite3.Connection, table: str, row: Row) -> None:
    """Only the target's own columns are named, whatever the source's database had."""
    known = [column["name"] for column in connection.execute(f"PRAGMA table_info({table})")]
    columns = [column for column in known if column in row]
    connection.execute(f"INSERT INTO {table} ({', '.join(columns)}) VALUES (:{', :'.join(columns)})", row)


def _move(source: Path, target: Path, undo: contextlib.ExitStack) -> None:
    for level in target.parents[::-1]:
        if not level.exists():
            level.mkdir(mode=0o700)
            undo.callback(level.rmdir)
    shutil.move(source, target)
    undo.callback(shutil.move, target, source)


def _check_journal_version(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        magic, version = file.read(len(PREAMBLE) - 4), int.from_bytes(file.read(4), "little")
        if magic == PREAMBLE[:-4] and version > JOURNAL_VERSION:
            raise archive.from_newer_zserver()


def _note_kept_files(store: Store, session_id: str) -> None:
    """An export does not list them, and a session may have changed its norms during a backup."""
    with contextlib.suppress(ZServerError):
        for name in store.recording(session_id).kept_names():
            store.write("INSERT OR IGNORE INTO kept VALUES (?, ?)", session_id, Path(name).stem)


def _soundness(journal: Path) -> tuple[int, int]:
    """Greater for more records that can be read, and then for less damage. Least if it cannot be opened."""
    try:
        SessionRecording(journal)
        counts = Counter(isinstance(record, Damage) for record in read_journal(journal))
    except ZServerError:
        return 0, 0
    return counts[False], -counts[True]


def _is_intact(kept: Path) -> bool:
    return hashlib.sha256(kept.read_bytes()).hexdigest() == kept.stem


def _name_key(path: Path) -> tuple[str, str]:
    return name_of(path).casefold(), path.suffix


def _beside(main: Path, members: list[Path]) -> dict[Path, Path]:
    """The members of a family, by their places beside a main table that may have another name now."""
    return {main.with_stem(main.stem + Path(member.stem).suffix): member for member in members}


def _numbered(path: Path) -> Iterator[Path]:
    return (path.with_stem(f"{path.stem} ({number})") for number in itertools.count(2))


def _is_copy(here: Path, coming: Path, folder: Path) -> bool:
    """Whether it is the same owner's file with the same bytes, under its name or a numbered one."""
    alike = re.fullmatch(re.escape(name_of(coming)) + r"( \(\d+\))?", name_of(here), re.I)
    return bool(alike) and here.parent == folder and filecmp.cmp(here, coming, shallow=False)
