"""The zip files that records travel in: writing one, and unpacking one that may be damaged or foreign."""

import contextlib
import lzma
import os
import shutil
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from zserver.errors import ZServerError, check_choice
from zserver.saving import atomic_write, sync
from zserver.sessions.store import Store
from zserver.sessions.uploads import KEEP_FREE_BYTES

#: Unpacked. About 10,000 hours of sessions.
MAX_BYTES = 2**40
MAX_FILES = 500_000

#: Each kind of zip file is told by a file at its top.
PERSON, BACKUP, BIDS = "person.json", "zserver.sqlite", "dataset_description.json"
_KINDS = {
    PERSON: ("a person's export", "Import it as a person."),
    BACKUP: ("a backup", "Restore it."),
    BIDS: ("a BIDS data set", "Export everything of the person, and import that."),
}
#: What macOS and Windows add to a folder that they show or zip. Hidden files are left out as well.
_LITTER = {"__macosx", "thumbs.db", "desktop.ini"}
_UTF8_FLAG, _ENCRYPTED_FLAG = 0x800, 0x1
_ENTRY_SIGNATURE = b"PK\x01\x02"


def damaged(cause: str) -> ZServerError:
    return ZServerError(f"The file is damaged: {cause}. Copy it again, or use another.", code="bad-file")


def from_newer_zserver() -> ZServerError:
    return ZServerError("The file was made by a newer zserver. Upgrade zserver.", code="bad-file")


@contextlib.contextmanager
def refusing_damage() -> Iterator[None]:
    """Around the first reading of unpacked records, which may hold anything."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError, OverflowError) as error:
        if isinstance(error, ZServerError) and error.code == "bad-file":
            raise
        raise damaged("its list of records cannot be read") from error


def files_in(folder: Path) -> list[Path]:
    """At any depth, without hidden files: those are still being written."""
    return sorted(path for path in folder.rglob("[!.]*") if path.is_file())


@contextlib.contextmanager
def new_zip(store: Store, path: Path | str, n_bytes: int, compress: bool = True) -> Iterator[zipfile.ZipFile]:
    """A zip file of about this size, which is written whole or not at all."""
    check_choice("The suffix of `out`", Path(path).suffix.lower(), [".zip"])
    with atomic_write(path) as file:
        shares_disk = os.fstat(file.fileno()).st_dev == store.folder.stat().st_dev
        # Only a session has a claim on the last of the space. Else an export may be the way to free some.
        spare = KEEP_FREE_BYTES if shares_disk and store.has_running_session() else 0
        _check_room(Path(path).resolve().parent, n_bytes + spare)
        method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
        with zipfile.ZipFile(file, "w", method, compresslevel=1, strict_timestamps=False) as archive:
            yield archive


def new_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """A file in the zip file, to be written bit by bit. Its size is not known yet, and may pass 2 GB."""
    return archive.open(name, "w", force_zip64=True)


def unpack(path: Path | str, kind: str, folder: Path) -> None:
    """Unpack a zip file of this kind, without any folders that were put on top of it."""
    with Path(path).open("rb") as file, _refusing_bad_zip(), zipfile.ZipFile(file) as archive:
        members = _members(archive, kind)
        n_bytes = sum(member.file_size for _, member in members)
        if n_bytes > MAX_BYTES or len(members) > MAX_FILES:
            raise ZServerError(
                f"The file unpacks to more than {MAX_BYTES >> 30} GB or {MAX_FILES:,} files, the most "
                "allowed. Export and import the people one by one.",
                code="too-large",
            )
        _check_room(folder, n_bytes + KEEP_FREE_BYTES)
        for name, member in members:
            for level in name.parents[-2::-1]:
                (folder / level).mkdir(mode=0o700, exist_ok=True)
            (folder / name).touch(mode=0o600, exist_ok=False)
            # The library reads no more than the declared size, and checks the checksum.
            with archive.open(member) as packed, (folder / name).open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
                unpacked.flush()
                sync(unpacked)


@contextlib.contextmanager
def _refusing_bad_zip() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeError):
        raise damaged("it is cut short, altered, or no zip file at all") from None
    except (FileExistsError, NotADirectoryError):
        raise damaged("two of its files have the same name") from None
    except NotImplementedError:
        raise ZServerError(
            "The file is packed in a way that zserver cannot read. Use the zip file as zserver made it.",
            code="bad-file",
        ) from None


def _members(archive: zipfile.ZipFile, kind: str) -> list[tuple[PurePosixPath, zipfile.ZipInfo]]:
    """The files that matter, each with its path below the folder that holds the file `kind`."""
    for member in archive.infolist():
        # The zip's index has no checksum, and one wrong length in it can hide all the entries that follow.
        if member.header_offset < 0 or _ENTRY_SIGNATURE in member.extra + member.comment:
            raise zipfile.BadZipFile
    named = [(_name_of(member), member) for member in archive.infolist()]
    named = [
        (name, member)
        for name, member in named
        if not member.filename.endswith(("/", "\\"))
        if not name.name.startswith(".") and not _LITTER & {part.lower() for part in name.parts}
    ]
    tops = sorted((name for name, _ in named if name.name in _KINDS), key=lambda name: len(name.parts))
    tops = [name for name in tops if len(name.parts) == len(tops[0].parts)]
    if len(tops) > 1:
        raise ZServerError("The file holds several exports or backups. Zip each by itself.", code="bad-file")
    if not tops or tops[0].name != kind:
        found, remedy = _KINDS[tops[0].name] if tops else ("some other zip file", "Choose one from zserver.")
        raise ZServerError(f"This is {found}, and not {_KINDS[kind][0]}. {remedy}", code="bad-file")
    if any(member.flag_bits & _ENCRYPTED_FLAG for _, member in named):
        raise ZServerError("The file has a password. Unpack it, and zip it without one.", code="bad-file")
    top = tops[0].parent
    return [(name.relative_to(top), member) for name, member in named if top in name.parents]


def _name_of(member: zipfile.ZipInfo) -> PurePosixPath:
    text = member.filename
    if not member.flag_bits & _UTF8_FLAG:
        # macOS writes UTF-8 without saying so.
        with contextlib.suppress(UnicodeError):
            text = text.encode("cp437").decode()
    # macOS also splits accents from their letters, and some Windows programs write backslashes.
    name = PurePosixPath(unicodedata.normalize("NFC", text).replace("\\", "/"))
    if name.is_absolute() or any(part == ".." or PureWindowsPath(part).drive for part in name.parts):
        raise ZServerError(
            f"The file has a path that leads out of its folder: {text[:80]!r}. Use one that zserver made.",
            code="bad-file",
        )
    return name


def _check_room(folder: Path, n_bytes: int) -> None:
    if n_bytes > (free := shutil.disk_usage(folder).free):
        raise ZServerError(
            f"This needs {(n_bytes >> 20) + 1:,} MB of free disk space, and there are {free >> 20:,}. "
            "Free some, or use another disk.",
            code="storage",
        )
