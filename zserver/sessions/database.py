"""The SQLite file: its schema, migrations and transactions."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from zserver.errors import ZServerError

#: Entry n takes a store from schema version n to n + 1. Add entries; never edit one that has been released.
MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        """CREATE TABLE people (
            id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, name_key TEXT NOT NULL UNIQUE,
            birth_year INTEGER, notes TEXT NOT NULL, created TEXT NOT NULL)""",
        """CREATE TABLE sessions (
            id TEXT PRIMARY KEY, person_id INTEGER NOT NULL REFERENCES people, started TEXT NOT NULL,
            protocol TEXT NOT NULL, notes TEXT NOT NULL DEFAULT '', allocation TEXT, unblinded TEXT,
            digest TEXT)""",
        """CREATE TABLE kept (
            session_id TEXT NOT NULL REFERENCES sessions ON DELETE CASCADE, sha256 TEXT NOT NULL,
            PRIMARY KEY (session_id, sha256))""",
    ),
    # The display that was chosen for a person, and when the reward was on in each round of a session.
    ("ALTER TABLE people ADD COLUMN display TEXT", "ALTER TABLE sessions ADD COLUMN rewarded TEXT"),
    # Whose each upload and assessment is (one that is not listed is unfiled), and a person's ratings.
    (
        """CREATE TABLE filed (
            kind TEXT NOT NULL, id TEXT NOT NULL,
            person_id INTEGER NOT NULL REFERENCES people ON DELETE CASCADE, PRIMARY KEY (kind, id))""",
        """CREATE TABLE ratings (
            id INTEGER PRIMARY KEY AUTOINCREMENT, taken TEXT NOT NULL, answers TEXT NOT NULL,
            person_id INTEGER NOT NULL REFERENCES people ON DELETE CASCADE)""",
    ),
)


@contextmanager
def transaction(path: Path, write: bool = False) -> Iterator[sqlite3.Connection]:
    """A connection of its own, so that any thread or process may call. It commits unless the block fails."""
    try:
        with closing(sqlite3.connect(path, timeout=20, isolation_level=None)) as connection:
            connection.row_factory = sqlite3.Row
            connection.execute("PRAGMA foreign_keys = ON")
            # A deleted person's name must not linger in free pages.
            connection.execute("PRAGMA secure_delete = ON")
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield connection
            connection.execute("COMMIT")
    except sqlite3.DatabaseError as error:
        raise ZServerError(
            f"Cannot use {path}: {error}. Check the free space and permissions, or restore it from a backup.",
            code="storage",
        ) from error


def migrate(path: Path) -> None:
    """Create the file, or bring it up to date in one transaction."""
    if not path.exists():
        path.touch(mode=0o600)
    with transaction(path) as connection:
        if _version(path, connection) == len(MIGRATIONS):
            return
    with transaction(path, write=True) as connection:
        # Read again: another process may have got here first.
        for statements in MIGRATIONS[_version(path, connection) :]:
            for statement in statements:
                connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def _version(path: Path, connection: sqlite3.Connection) -> int:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > len(MIGRATIONS):
        raise ZServerError(f"{path} has schema version {version}, from a newer zserver. Upgrade zserver.")
    return version
