"""Recordings that clients have uploaded, each in a folder of its own under the data folder."""

import asyncio
import json
import os
import re
import secrets
import shutil
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from zserver.errors import ZServerError
from zserver.saving import atomic_write
from zserver.sessions.store import NotFoundError, now

FORMAT_VERSION = 1
MAX_UPLOAD_BYTES = 2 * 2**30
MAX_UPLOADS = 200
MAX_FILES_PER_UPLOAD = 4
#: An upload must never take the room that a running session needs.
KEEP_FREE_BYTES = 500 * 2**20

_ID = re.compile(r"[0-9a-f]{16}")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.I)

Upload = dict[str, Any]


class TooLargeError(ZServerError):
    """The upload passes the limit, or would fill the disk."""


def list_uploads(data_dir: Path) -> list[Upload]:
    """Newest first."""
    uploads = [_describe(note.parent) for note in (data_dir / "uploads").glob("*/upload.json")]
    return sorted(uploads, key=lambda upload: upload["uploaded"], reverse=True)


def upload_path(data_dir: Path, upload_id: str) -> Path:
    """The file to give to `open_recording`."""
    folder = _folder(data_dir, upload_id)
    return folder / "files" / _file_name(_describe(folder)["name"])


def delete_upload(data_dir: Path, upload_id: str) -> None:
    shutil.rmtree(_folder(data_dir, upload_id))


async def add_upload(data_dir: Path, name: str, content: AsyncIterator[bytes], declared_bytes: int) -> Upload:
    if len(list((data_dir / "uploads").glob("*/upload.json"))) >= MAX_UPLOADS:
        raise ZServerError(f"There are {MAX_UPLOADS} uploaded recordings, the most allowed. Delete some.")
    folder = data_dir / "uploads" / secrets.token_hex(8)
    for level in (folder.parent, folder, folder / "files"):
        level.mkdir(mode=0o700, exist_ok=True)
    try:
        # The note comes first, so that what a crash leaves behind is listed and can be deleted.
        with atomic_write(folder / "upload.json") as file:
            file.write(json.dumps({"version": FORMAT_VERSION, "name": name, "uploaded": now()}).encode())
        await _receive(folder / "files" / _file_name(name), content, declared_bytes)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return _describe(folder)


async def add_companion(
    data_dir: Path, upload_id: str, name: str, content: AsyncIterator[bytes], declared_bytes: int
) -> Upload:
    """Put the data or marker file beside an uploaded header."""
    folder = _folder(data_dir, upload_id)
    present = [path.name.lower() for path in (folder / "files").iterdir()]
    if len(present) >= MAX_FILES_PER_UPLOAD or _file_name(name).lower() in present:
        raise ZServerError(f"A recording has up to {MAX_FILES_PER_UPLOAD} files, each once. Upload it anew.")
    await _receive(folder / "files" / _file_name(name), content, declared_bytes)
    return _describe(folder)


async def _receive(path: Path, content: AsyncIterator[bytes], declared_bytes: int) -> None:
    room = min(MAX_UPLOAD_BYTES, shutil.disk_usage(path.parent).free - KEEP_FREE_BYTES)
    refusal = TooLargeError(
        f"The file is larger than the {max(0, room) >> 20} MB that the server can take. "
        "Free some disk space, cut the recording, or use the command line."
    )
    if declared_bytes > room:
        raise refusal
    with atomic_write(path) as file:
        async for piece in content:
            if file.tell() + len(piece) > room:
                raise refusal
            await asyncio.to_thread(file.write, piece)
        # Syncing takes seconds, which would stall the feed if it were left to the end of this block.
        await asyncio.to_thread(os.fsync, file.fileno())


def _folder(data_dir: Path, upload_id: str) -> Path:
    folder = data_dir / "uploads" / upload_id
    if not _ID.fullmatch(upload_id) or not (folder / "upload.json").is_file():
        raise NotFoundError(f"There is no uploaded recording {upload_id[:40]!r}. Upload it again.")
    return folder


def _describe(folder: Path) -> Upload:
    note = json.loads((folder / "upload.json").read_bytes())
    if note["version"] > FORMAT_VERSION:
        raise ZServerError(f"The upload {folder.name} is from a newer zserver. Upgrade zserver.")
    size = sum(path.stat().st_size for path in (folder / "files").glob("[!.]*"))
    return {"id": folder.name, "name": note["name"], "uploaded": note["uploaded"], "bytes": size}


def _file_name(name: str) -> str:
    """A name that is safe on every system. Its end is kept, since the suffix tells the format."""
    safe = re.sub(r"[^\w .()-]", "_", name).encode()[-200:].decode(errors="ignore").strip(" .")
    return "_" + safe if not safe or _WINDOWS_DEVICE.fullmatch(safe) else safe
