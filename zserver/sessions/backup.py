"""A backup of the whole data folder as one zip file, and restoring from it."""

import contextlib
import json
import sqlite3
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from zserver.errors import ZServerError
from zserver.sessions import archive
from zserver.sessions.database import MIGRATIONS, transaction
from zserver.sessions.merge import ITEMS, NAMED, merge
from zserver.sessions.store import Store, now
from zserver.version import __version__

BACKUP_VERSION = 1
_ABOUT = "backup.json"
#: Left out without a warning. Tokens must not travel, and the rest is of this computer or a running program.
_NOT_RECORDS = (".*", "*.lock", "tokens.json", "exports", "boards", f"{archive.BACKUP}*")


def back_up(store: Store, path: Path | str) -> list[str]:
    """Returns warnings. A running session goes on, and is saved as far as it has reached the disk."""
    folders = ["sessions", "kept", *(items.kind for items in ITEMS), *(named.folder for named in NAMED)]
    with store.filing():
        # Listed before the database is copied, which then knows whose each of them is.
        files = [
            file for folder in folders if folder != "kept" for file in _records_in(store.folder / folder)
        ]
        database = _snapshot(store)
        n_bytes = len(database) + sum(map(_size, files + _records_in(store.folder / "kept")))
        # EEG hardly shrinks, and compressing it would take the processor from a session for minutes.
        with archive.new_zip(store, path, n_bytes, compress=False) as packed:
            about = {"backup_version": BACKUP_VERSION, "made": now(), "zserver": __version__}
            packed.writestr(_ABOUT, json.dumps(about))
            packed.writestr(archive.BACKUP, database)
            _add(store, files, packed)
            # Listed last, since a running session may have changed its norms meanwhile.
            _add(store, _records_in(store.folder / "kept"), packed)
    return [
        f"{other.name} in the data folder is not one of zserver's records, and is not in the backup."
        for other in sorted(store.folder.iterdir())
        if other.name not in folders and not any(map(other.match, _NOT_RECORDS))
    ]


def restore(store: Store, path: Path | str) -> dict[str, Any]:
    """Add what the backup has and the store lacks, as `merge` does. A zipped data folder serves too."""
    check_no_session(store)
    with store.filing(), store.scratch() as folder:
        archive.unpack(path, archive.BACKUP, folder)
        with archive.refusing_damage():
            about = folder / _ABOUT
            if about.is_file() and json.loads(about.read_bytes())["backup_version"] > BACKUP_VERSION:
                raise archive.from_newer_zserver()
            with transaction(folder / archive.BACKUP) as connection:
                if connection.execute("PRAGMA user_version").fetchone()[0] > len(MIGRATIONS):
                    raise archive.from_newer_zserver()
            # Opening it brings an older schema up to date.
            source = Store(folder)
        check_no_session(store)
        return merge(source, store, rename=True).describe()


def check_no_session(store: Store) -> None:
    if store.has_running_session():
        raise ZServerError("A session is running. Restore once it has ended.", code="session-running")


def _snapshot(store: Store) -> bytes:
    """The database at one moment, whoever is writing to it."""
    with contextlib.closing(sqlite3.connect(":memory:")) as copy, transaction(store.database) as connection:
        connection.backup(copy)
        return copy.serialize()


def _records_in(folder: Path) -> list[Path]:
    return [path for path in archive.files_in(folder) if path.relative_to(folder).parts[1:] != ("lock",)]


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _add(store: Store, files: list[Path], packed: ZipFile) -> None:
    for file in files:
        # A session or an upload may be deleted at any time.
        with contextlib.suppress(FileNotFoundError):
            packed.write(file, file.relative_to(store.folder))
