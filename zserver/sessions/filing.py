"""Uploads and assessments: each is a folder with a JSON note, and is filed under a person or unfiled."""

import contextlib
import re
import secrets
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import orjson

from zserver.errors import ZServerError
from zserver.saving import atomic_write
from zserver.sessions.store import NotFoundError, Store

#: Of both kinds of note. Version 1 lacks an upload's `recorded`, and an assessment's `source`.
FORMAT_VERSION = 2
ITEM_ID = re.compile(r"[0-9a-f]{16}")


@dataclass(frozen=True)
class Items:
    #: The folder that holds them, and their `kind` in the database.
    kind: str
    #: The file that makes an item exist.
    note_name: str
    #: One of them, in a message.
    noun: str
    most_unfiled: int

    def ids(self, store: Store, person_id: int | None = None) -> list[str]:
        """Everyone's with the unfiled ones, or one person's."""
        if person_id is None:
            return [note.parent.name for note in (store.folder / self.kind).glob(f"*/{self.note_name}")]
        query = "SELECT id FROM filed WHERE kind = ? AND person_id = ?"
        rows = store.read(query, self.kind, store.person(person_id)["id"])
        return [row["id"] for row in rows if self._exists(store, row["id"])]

    def folder(self, store: Store, item_id: str) -> Path:
        if not self._exists(store, item_id):
            raise NotFoundError(f"There is no {self.noun} {item_id[:40]!r}. Choose one from the list.")
        return store.folder / self.kind / item_id

    def note(self, store: Store, item_id: str) -> dict[str, Any]:
        """The note as it was written, and the `person_id` that the item is filed under."""
        note = orjson.loads((self.folder(store, item_id) / self.note_name).read_bytes())
        if note["version"] > FORMAT_VERSION:
            raise ZServerError(f"The {self.noun} {item_id} is from a newer zserver. Upgrade zserver.")
        owners = store.read("SELECT person_id FROM filed WHERE kind = ? AND id = ?", self.kind, item_id)
        return note | {"person_id": owners[0]["person_id"] if owners else None}

    def write_note(self, folder: Path, note: dict[str, Any]) -> None:
        with atomic_write(folder / self.note_name, keep_copy=False) as file:
            file.write(orjson.dumps({"version": FORMAT_VERSION, **note}))

    @contextlib.contextmanager
    def new(self, store: Store, person_id: int | None) -> Iterator[Path]:
        """An empty folder, named by the new id. It is removed if the block fails."""
        if person_id is None and self._count_unfiled(store) >= self.most_unfiled:
            raise ZServerError(
                f"There are {self.most_unfiled} unfiled {self.noun}s, the most allowed. "
                "Delete some, or file them under their people."
            )
        folder = store.folder / self.kind / secrets.token_hex(8)
        # Filed first, so that whatever a crash leaves behind is deleted with the person.
        self.file(store, folder.name, person_id)
        try:
            for level in (folder.parent, folder):
                level.mkdir(mode=0o700, exist_ok=True)
            yield folder
            if person_id is not None:
                store.person(person_id)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            with contextlib.suppress(ZServerError):
                self.file(store, folder.name, None)
            raise

    def file(self, store: Store, item_id: str, person_id: int | None) -> None:
        """None makes it unfiled."""
        if person_id is None:
            store.write("DELETE FROM filed WHERE kind = ? AND id = ?", self.kind, item_id)
        else:
            owner = store.person(person_id)["id"]
            store.write("INSERT OR REPLACE INTO filed VALUES (?, ?, ?)", self.kind, item_id, owner)

    def delete(self, store: Store, item_id: str) -> None:
        shutil.rmtree(self.folder(store, item_id))
        self.file(store, item_id, None)

    def _exists(self, store: Store, item_id: str) -> bool:
        note = store.folder / self.kind / item_id / self.note_name
        return bool(ITEM_ID.fullmatch(item_id)) and note.is_file()

    def _count_unfiled(self, store: Store) -> int:
        filed = {row["id"] for row in store.read("SELECT id FROM filed WHERE kind = ?", self.kind)}
        return len(set(self.ids(store)) - filed)


UPLOADS = Items("uploads", "upload.json", "uploaded recording", most_unfiled=200)
ASSESSMENTS = Items("assessments", "summary.json", "assessment", most_unfiled=1000)
