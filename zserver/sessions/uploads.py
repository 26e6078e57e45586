"""Recordings that were uploaded, or taken from the amplifier outside a session. Each has its own folder."""

import asyncio
import contextlib
import re
import shutil
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any

from zserver.errors import ZServerError
from zserver.saving import atomic_write
from zserver.sessions.filing import UPLOADS
from zserver.sessions.store import Store, now

MAX_UPLOAD_BYTES = 2 * 2**30
MAX_FILES_PER_UPLOAD = 4
#: An upload must never take the room that a running session needs.
KEEP_FREE_BYTES = 500 * 2**20

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.I)

Upload = dict[str, Any]


class TooLargeError(ZServerError):
    """The upload passes the limit, or would fill the disk."""


def list_uploads(store: Store, person_id: int | None = None) -> list[Upload]:
    """Everyone's with the unfiled ones, or one person's. Newest first."""
    uploads = [describe_upload(store, one) for one in UPLOADS.ids(store, person_id)]
    return sorted(uploads, key=lambda upload: upload["uploaded"], reverse=True)


def describe_upload(store: Store, upload_id: str) -> Upload:
    note, files = UPLOADS.note(store, upload_id), UPLOADS.folder(store, upload_id) / "files"
    return {
        "id": upload_id,
        **{key: note.get(key) for key in ("name", "uploaded", "person_id", "recorded")},
        "bytes": sum(path.stat().st_size for path in files.glob("[!.]*")),
    }


def upload_path(store: Store, upload_id: str) -> Path:
    """The file to give to `open_recording`."""
    return UPLOADS.folder(store, upload_id) / "files" / _file_name(UPLOADS.note(store, upload_id)["name"])


@contextlib.contextmanager
def new_upload(
    store: Store, name: str, person_id: int | None, recorded: dict[str, Any] | None = None
) -> Iterator[tuple[str, Path]]:
    """Its id, and the path to write. `recorded` describes one that comes from the amplifier."""
    with UPLOADS.new(store, person_id) as folder:
        (folder / "files").mkdir(mode=0o700)
        # The note comes first, so that what a crash leaves behind is listed and can be deleted.
        UPLOADS.write_note(folder, {"name": name, "uploaded": now(), "recorded": recorded})
        yield folder.name, folder / "files" / _file_name(name)


async def add_upload(
    store: Store, name: str, content: AsyncIterator[bytes], declared_bytes: int, person_id: int | None = None
) -> Upload:
    with new_upload(store, name, person_id) as (upload_id, path):
        await receive(path, content, declared_bytes)
    return describe_upload(store, upload_id)


async def add_companion(
    store: Store, upload_id: str, name: str, content: AsyncIterator[bytes], declared_bytes: int
) -> Upload:
    """Put the data or marker file beside an uploaded header."""
    files = UPLOADS.folder(store, upload_id) / "files"
    present = [path.name.lower() for path in files.iterdir()]
    if len(present) >= MAX_FILES_PER_UPLOAD or _file_name(name).lower() in present:
        raise ZServerError(f"A recording has up to {MAX_FILES_PER_UPLOAD} files, each once. Upload it anew.")
    await receive(files / _file_name(name), content, declared_bytes)
    return describe_upload(store, upload_id)


async def receive(
    path: Path, content: AsyncIterator[bytes], declared_bytes: int, most_bytes: int | None = None
) -> None:
    """Write a request's body to a file, in flat memory. `most_bytes` replaces the limit of a recording."""
    room = min(most_bytes or MAX_UPLOAD_BYTES, shutil.disk_usage(path.parent).free - KEEP_FREE_BYTES)
    refusal = TooLargeError(
        f"The file is larger than the {max(0, room) >> 20} MB that the server can take. "
        f"Free some disk space, {'' if most_bytes else 'cut the recording, '}or use the command line."
    )
    if declared_bytes > room:
        raise refusal
    with contextlib.ExitStack() as saving:
        file = saving.enter_context(atomic_write(path, keep_copy=False))
        async for piece in content:
            if file.tell() + len(piece) > room:
                raise refusal
            await asyncio.to_thread(file.write, piece)
        # Syncing and renaming can take seconds, which would stall the feed.
        await asyncio.to_thread(saving.pop_all().close)


def _file_name(name: str) -> str:
    """A name that is safe on every system. Its end is kept, since the suffix tells the format."""
    safe = re.sub(r"[^\w .()-]", "_", name).encode()[-200:].decode(errors="ignore").strip(" .")
    return "_" + safe if not safe or _WINDOWS_DEVICE.fullmatch(safe) else safe
