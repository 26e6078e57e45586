"""The data folder: people and sessions in SQLite, each session's journal, and the norms that they used."""

import contextlib
import hashlib
import json
import secrets
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from zserver.errors import ZServerError
from zserver.folders import default_data_dir
from zserver.saving import atomic_write
from zserver.sessions import progress
from zserver.sessions.database import migrate, transaction
from zserver.sessions.events import file_warnings
from zserver.sessions.journal import Event
from zserver.sessions.named_files import NORMS
from zserver.sessions.recording import SessionRecording
from zserver.sessions.scoreboard import Round, pack_rounds, unpack_rounds
from zserver.sessions.text import MAX_NAME_LENGTH, MAX_NOTES_LENGTH, check_text, name_key

Row = dict[str, Any]

_PEOPLE = """SELECT id, name, birth_year, notes, created,
    (SELECT count(*) FROM sessions WHERE person_id = people.id) AS sessions FROM people"""
_SESSIONS = """SELECT sessions.id, person_id, started, protocol, sessions.notes, allocation, unblinded,
    digest, people.name AS person FROM sessions JOIN people ON people.id = person_id"""
CANNOT_OPEN = (
    "The recording cannot be opened: it is missing, empty, damaged at its opening or from a newer zserver. "
    "Restore it from a backup, or upgrade."
)
_UNREADABLE: Row = {"state": "interrupted", "seconds": 0.0, "summary": None, "rounds": [], "measured": ""}
#: Exports and backups on their way out or in. In the data folder, so that they are as private as the rest.
_SCRATCH = "exports"
#: What the digests that earlier versions saved may lack.
_ADDED_LATER: Row = {"scores": {}, "rules": [], "goal": None, "warnings": []}


class NotFoundError(ZServerError):
    """No person or session has this id."""

    def __init__(self, message: str) -> None:
        super().__init__(message, code="not-found")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Store:
    """Safe to use from several threads and processes at once.

    A running session holds a lock file, which the system releases if the process dies. That is how a
    crashed session is told from one that another process is still recording.
    """

    def __init__(self, data_dir: Path | str | None = None) -> None:
        self.folder = (default_data_dir() if data_dir is None else Path(data_dir)).absolute()
        self.database = self.folder / "zserver.sqlite"
        try:
            for folder in (self.folder, self.folder / "sessions", self.folder / "kept"):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            migrate(self.database)
        except OSError as error:
            raise ZServerError(
                f"Cannot keep data in {self.folder}: {error.strerror}. Give another `data_dir`."
            ) from error

    def people(self) -> list[Row]:
        return self.read(f"{_PEOPLE} ORDER BY name_key")

    def person(self, person_id: int) -> Row:
        # As text, so that a number too large for SQLite is simply not found.
        found = self.read(f"{_PEOPLE} WHERE id = ?", str(person_id))
        if not found:
            raise NotFoundError(f"There is no person {person_id}. Choose one from the list of people.")
        return found[0]

    def find_person(self, name: str) -> Row | None:
        key = name_key(check_text("name", name, MAX_NAME_LENGTH))
        return next(iter(self.read(f"{_PEOPLE} WHERE name_key = ?", key)), None)

    def person_named(self, name: str) -> Row:
        """The person with this name, who is added if there is none."""
        return self.find_person(name) or self.add_person(name)

    def add_person(self, name: str, birth_year: int | None = None, notes: str = "") -> Row:
        with transaction(self.database, write=True) as connection:
            person_id = connection.execute(
                "INSERT INTO people (name, name_key, birth_year, notes, created) VALUES (?, ?, ?, ?, ?)",
                (*_person_columns(connection, None, name, birth_year, notes), now()),
            ).lastrowid
        assert person_id is not None
        return self.person(person_id)

    def update_person(self, person_id: int, **fields: Any) -> Row:
        """Change any of name, birth_year and notes."""
        old = self.person(person_id)
        fields = {key: old[key] for key in ("name", "birth_year", "notes")} | fields
        with transaction(self.database, write=True) as connection:
            connection.execute(
                "UPDATE people SET name = ?, name_key = ?, birth_year = ?, notes = ? WHERE id = ?",
                (*_person_columns(connection, old["id"], **fields), old["id"]),
            )
        return self.person(person_id)

    def display_of(self, person_id: int) -> Row | None:
        """The display's mode and sound, as last chosen for this person."""
        (row,) = self.read("SELECT display FROM people WHERE id = ?", self.person(person_id)["id"])
        return json.loads(row["display"]) if row["display"] else None

    def set_display(self, person_id: int, choice: Row) -> None:
        person_id = self.person(person_id)["id"]
        self.write("UPDATE people SET display = ? WHERE id = ?", json.dumps(choice), person_id)

    def rounds_played(self, person_id: int) -> list[Round]:
        """The rounds of the person's past sessions, oldest first. Those listed by schema 1 have none."""
        own = "FROM sessions WHERE person_id = ?"
        for row in self.read(f"SELECT id {own} AND digest IS NULL", self.person(person_id)["id"]):
            self._digest(row["id"])
        rows = self.read(f"SELECT rewarded {own} ORDER BY started, rowid", person_id)
        return [one for row in rows if row["rewarded"] for one in unpack_rounds(row["rewarded"])]

    def delete_person(self, person_id: int) -> None:
        """Delete the person, all that is filed under them, and the kept files that only they used."""
        with self.filing(person_id), transaction(self.database, write=True) as connection:
            rows = connection.execute("SELECT id FROM sessions WHERE person_id = ?", (person_id,))
            self._delete_sessions(connection, [row["id"] for row in rows])
            filed = connection.execute("SELECT kind, id FROM filed WHERE person_id = ?", (person_id,))
            folders = [self.folder / row["kind"] / row["id"] for row in filed]
            for folder in (*folders, NORMS.folder_of(self.folder, person_id)):
                with contextlib.suppress(FileNotFoundError):
                    shutil.rmtree(folder)
            shutil.rmtree(self.folder / _SCRATCH, ignore_errors=True)
            connection.execute("DELETE FROM people WHERE id = ?", (person_id,))

    @contextlib.contextmanager
    def filing(self, person_id: int | None = None) -> Iterator[None]:
        """Hold this while writing a person's files: their deletion waits, and so leaves nothing behind.

        It raises if they have been deleted already. Only one block runs at a time, in all processes.
        """
        # With no time limit, since EEG that has just been recorded must outwait even a long backup.
        with FileLock(self.folder / "filing.lock", mode=0o600):
            if person_id is not None:
                self.person(person_id)
            yield

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Path]:
        """A temporary folder. Deleting anyone removes it early, unless `filing` is held."""
        (self.folder / _SCRATCH).mkdir(mode=0o700, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.folder / _SCRATCH, ignore_cleanup_errors=True) as folder:
            yield Path(folder)

    def clear_scratch(self) -> None:
        """Remove what a crash left there, unless another process is at work on the records."""
        with contextlib.suppress(Timeout), FileLock(self.folder / "filing.lock", timeout=0, mode=0o600):
            shutil.rmtree(self.folder / _SCRATCH, ignore_errors=True)

    def has_running_session(self) -> bool:
        return any(self._is_running(row["id"]) for row in self.read(f"{_SESSIONS} WHERE digest IS NULL"))

    def sessions(self, person_id: int | None = None) -> list[Row]:
        """Everyone's sessions or one person's, newest first, without the long list of `scores`."""
        return [{key: s[key] for key in s if key != "scores"} for s in self._whole_sessions(person_id)]

    def session(self, session_id: str) -> Row:
        return self._describe(self._session_row(session_id))

    def recording(self, session_id: str) -> SessionRecording:
        return SessionRecording(self.journal_path(self._session_row(session_id)["id"]))

    def events(self, session_id: str) -> list[Event]:
        return self.details(session_id)["events"]

    def details(self, session_id: str) -> Row:
        """The session with its `events`. This reads the whole recording, and so finds any new damage.

        The list shows that from then on, beside the figures from when the recording was whole.
        """
        session = self.session(session_id)
        try:
            recording = self.recording(session_id)
        except ZServerError:
            self._save_warnings(session, [CANNOT_OPEN])
            raise
        events, warnings = recording.events, file_warnings(recording.events)
        if recording.seconds < session["seconds"]:
            warnings.append(
                f"The recording is damaged: only {recording.seconds:.1f} of its {session['seconds']:.1f} s "
                "can be read. Restore it from a backup."
            )
        self._save_warnings(session, warnings)
        if session["unblinded"]:
            place = {key: events[-1][key] for key in ("sample", "row", "time_s")}
            events.append({"kind": "unblind", **place, "clock": session["unblinded"]})
        return session | {"warnings": warnings, "events": events}

    def trends(self, person_id: int) -> Row:
        return progress.trends(list(self._whole_sessions(person_id))[::-1])

    def set_notes(self, session_id: str, notes: str) -> Row:
        notes = check_text("notes", notes, MAX_NOTES_LENGTH, required=False)
        self.write("UPDATE sessions SET notes = ? WHERE id = ?", notes, self._session_row(session_id)["id"])
        return self.session(session_id)

    def unblind(self, session_id: str) -> Row:
        """Reveal whether a blinded session was sham, and record when."""
        if self._session_row(session_id)["allocation"] is None:
            raise ZServerError(f"Session {session_id} was not blinded, so there is nothing to reveal.")
        self._check_ended(session_id)
        self.write("UPDATE sessions SET unblinded = coalesce(unblinded, ?) WHERE id = ?", now(), session_id)
        return self.session(session_id)

    def delete_session(self, session_id: str) -> None:
        self._session_row(session_id)
        with transaction(self.database, write=True) as connection:
            self._delete_sessions(connection, [session_id])

    def open_session(self, person_id: int, protocol: str, allocation: str | None) -> tuple[str, FileLock]:
        """A new session's id, and the lock to hold for as long as it records."""
        self.person(person_id)
        session_id = f"{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
        with contextlib.ExitStack() as undo:
            self.journal_path(session_id).parent.mkdir(mode=0o700)
            undo.callback(shutil.rmtree, self.journal_path(session_id).parent, ignore_errors=True)
            lock = undo.enter_context(self._lock(session_id))
            self.write(
                "INSERT INTO sessions (id, person_id, started, protocol, allocation) VALUES (?, ?, ?, ?, ?)",
                *(session_id, person_id, now(), protocol, allocation),
            )
            undo.pop_all()
        return session_id, lock

    def journal_path(self, session_id: str) -> Path:
        return self.folder / "sessions" / session_id / "recording.zsession"

    def keep(self, session_id: str, path: Path) -> str:
        """Copy a file that the session needs, once for all sessions. Returns its name for `kept_path`."""
        content = path.read_bytes()
        sha256 = hashlib.sha256(content).hexdigest()
        self.write("INSERT OR IGNORE INTO kept VALUES (?, ?)", session_id, sha256)
        name = sha256 + path.suffix
        if not self.kept_path(name).is_file():
            with atomic_write(self.kept_path(name), keep_copy=False) as file:
                file.write(content)
        return name

    def kept_path(self, name: str) -> Path:
        return self.folder / "kept" / Path(name).name

    def _whole_sessions(self, person_id: int | None) -> Iterator[Row]:
        where, values = (
            ("", ()) if person_id is None else ("WHERE person_id = ?", (self.person(person_id)["id"],))
        )
        rows = self.read(f"{_SESSIONS} {where} ORDER BY started DESC, sessions.rowid DESC", *values)
        return map(self._describe, rows)

    def _describe(self, row: Row) -> Row:
        digest = json.loads(stored) if (stored := row.pop("digest")) else self._digest(row["id"])
        session = row | _ADDED_LATER | digest
        session["blinded"] = row["allocation"] is not None and row["unblinded"] is None
        if session["blinded"]:
            session["allocation"], session["scores"], session["rules"] = None, {}, []
            session["summary"] = digest["summary"] and progress.concealed(digest["summary"])
            session["rounds"] = [progress.concealed(figures) for figures in digest["rounds"]]
        return session

    def _digest(self, session_id: str) -> Row:
        """Read the journal. Once the session has ended, in whatever way, the result is saved."""
        running = self._is_running(session_id)
        try:
            recording = SessionRecording(self.journal_path(session_id))
            digest = recording.digest()
        except (ZServerError, OSError):
            return _UNREADABLE | ({"state": "running"} if running else {"warnings": [CANNOT_OPEN]})
        if running:
            return {**digest, "state": "running"}
        # On a full or read-only disk, the journal is simply read again next time.
        with contextlib.suppress(ZServerError):
            saved = json.dumps(digest), pack_rounds(recording.rewarded())
            self.write("UPDATE sessions SET digest = ?, rewarded = ? WHERE id = ?", *saved, session_id)
        return digest

    def _save_warnings(self, session: Row, warnings: list[str]) -> None:
        if warnings != session["warnings"] and (stored := self._session_row(session["id"])["digest"]):
            digest = json.dumps(json.loads(stored) | {"warnings": warnings})
            # On a full or read-only disk, they are simply found again next time.
            with contextlib.suppress(ZServerError):
                self.write("UPDATE sessions SET digest = ? WHERE id = ?", digest, session["id"])

    def _lock(self, session_id: str, timeout_s: float = 0) -> FileLock:
        path = self.journal_path(session_id).with_name("lock")
        return FileLock(path, timeout=timeout_s, mode=0o600, thread_local=False)

    def _is_running(self, session_id: str) -> bool:
        if not self.journal_path(session_id).parent.is_dir():
            return False
        try:
            # The short wait outlasts another reader who is making this same test.
            with self._lock(session_id, timeout_s=0.1):
                return False
        except Timeout:
            return True
        except OSError:
            # Nothing can be recording into a folder that cannot be written.
            return False

    def _check_ended(self, session_id: str) -> None:
        if self._is_running(session_id):
            raise ZServerError(
                f"Session {session_id} is still running. Stop it first.", code="session-running"
            )

    def _delete_sessions(self, connection: sqlite3.Connection, session_ids: list[str]) -> None:
        # Files go before the commit: a crash may leave an entry to delete again, but never hidden EEG.
        for session_id in session_ids:
            self._check_ended(session_id)
        for session_id in session_ids:
            connection.execute("DELETE FROM sessions WHERE id = ?", (session_id,))
            with contextlib.suppress(FileNotFoundError):
                shutil.rmtree(self.journal_path(session_id).parent)
        used = {row["sha256"] for row in connection.execute("SELECT sha256 FROM kept")}
        for path in (self.folder / "kept").glob("[!.]*"):
            if path.stem not in used:
                path.unlink()

    def _session_row(self, session_id: str) -> Row:
        found = self.read(f"{_SESSIONS} WHERE sessions.id = ?", session_id) if session_id.isascii() else []
        if not found:
            raise NotFoundError(f"There is no session {session_id!r}. Choose one from the list of sessions.")
        return found[0]

    def read(self, query: str, *values: object) -> list[Row]:
        with transaction(self.database) as connection:
            return [dict(row) for row in connection.execute(query, values)]

    def write(self, statement: str, *values: object) -> None:
        with transaction(self.database, write=True) as connection:
            connection.execute(statement, values)


def _person_columns(
    connection: sqlite3.Connection, own_id: int | None, name: str, birth_year: int | None, notes: str
) -> tuple[object, ...]:
    name = check_text("name", name, MAX_NAME_LENGTH)
    if birth_year is not None and not 1900 <= birth_year <= datetime.now().year:
        raise ZServerError(f"birth_year is {birth_year}; give a year from 1900 to this one, or leave it out.")
    namesake = "SELECT 1 FROM people WHERE name_key = ? AND id IS NOT ?"
    if connection.execute(namesake, (name_key(name), own_id)).fetchone():
        raise ZServerError(
            f"There is already a person named {name}. Add an initial or a code to the name.",
            code="name-taken",
            parameter="name",
        )
    return name, name_key(name), birth_year, check_text("notes", notes, MAX_NOTES_LENGTH, required=False)
