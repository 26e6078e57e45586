"""Writing a file so that it is either whole or untouched."""

import errno
import itertools
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, BinaryIO

from zserver.errors import ZServerError

#: How a file system says that it has no way to sync, as some network and shared folders do.
_NO_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
#: The waits between tries at a file that another program holds: about a second and a half in all.
_PAUSES_S = (0.02, 0.1, 0.2, 0.4, 0.8)

#: Inside `saving_together`: what is to be said of the files that were held.
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def sync(file: IO[bytes]) -> bool:
    """Wait until the disk has what was written. False if the folder cannot tell; a real failure raises."""
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno in _NO_SYNC:
            return False
        raise
    return True


@contextmanager
def atomic_write(path: Path | str, keep_copy: bool = True) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only if the block ends without an error.

    Missing folders are made. The file is private to the user, since most of what is saved is health data.
    If another program holds `path` open, the work is kept under a new name, which the error gives.
    zserver's own files go without `keep_copy`, since nobody would see the copy or clear it away.
    """
    given = Path(path)
    if given.is_dir():
        raise ZServerError(f"{given} is a folder; give the name of the file to write.")
    if given.exists() and not given.is_file():
        # A pipe or a device such as /dev/null must be written to, never replaced.
        with given.open("wb") as device:
            yield device
        return
    target = given.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = _new_hidden_file(target.parent)
    except OSError as error:
        raise ZServerError(f"Cannot write {given}: {error.strerror}. Choose another folder.") from error
    try:
        with temporary.open("r+b") as file:
            yield file
            file.flush()
            sync(file)
        try:
            patiently(os.replace, temporary, target)
        except PermissionError:
            _report_held(given, _keep(temporary, target) if keep_copy else None)
        except OSError as error:
            # The error would name the hidden file.
            raise OSError(error.errno, error.strerror, str(given)) from error
    finally:
        _discard(temporary)


@contextmanager
def saving_together() -> Iterator[None]:
    """For several files: one that is held open does not stop the rest, and one error names all such."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
    if held:
        raise ZServerError(" ".join([*held, "All else is saved."]), code="storage")


def remove(path: Path) -> None:
    """Delete a file that is to be replaced, if it is there."""
    try:
        patiently(path.unlink, True)
    except PermissionError:
        _report_held(path, None)


def patiently(change: Callable[..., object], *arguments: object) -> None:
    """Rename or delete. Windows refuses while any program has the file open, as a virus scanner soon does."""
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            change(*arguments)
            return
        time.sleep(pause_s)
    change(*arguments)


def check_writable(folder: Path) -> None:
    """Raises OSError unless a file can be made there. On Windows only trying tells."""
    _discard(_new_hidden_file(folder))


def _new_hidden_file(folder: Path) -> Path:
    # In a Windows folder that may not be written, tempfile tries two billion names (CPython issue 66305).
    path = folder / f".{secrets.token_hex(6)}.part"
    path.touch(mode=0o600, exist_ok=False)
    return path


def _discard(temporary: Path) -> None:
    with suppress(PermissionError):
        patiently(temporary.unlink, True)


def _keep(temporary: Path, target: Path) -> Path:
    """Give the work a visible name beside the target, such as "scores (new).csv"."""
    suffix = "".join(target.suffixes[-2:]) if target.suffix.lower() == ".gz" else target.suffix
    marks = ("new" if number == 1 else f"new {number}" for number in itertools.count(1))
    names = (target.with_name(f"{target.name.removesuffix(suffix)} ({mark}){suffix}") for mark in marks)
    copy = next(name for name in names if not name.exists())
    try:
        os.rename(temporary, copy)
    except PermissionError:
        # It is the hidden file itself that is held. That still lets it be read.
        shutil.copy(temporary, copy)
    return copy


def _report_held(path: Path, copy: Path | None) -> None:
    message = f"{path} is open in another program, such as Excel, or is read-only, so it is unchanged. " + (
        f"The new one is saved as {copy}. Close that program, and put the new file in the old one's place."
        if copy
        else "Close that program, and try again."
    )
    if (held := _held.get()) is None:
        raise ZServerError(message, code="storage") from None
    held.append(message)
