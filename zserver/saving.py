"""Writing a file so that it is either whole or untouched."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, BinaryIO

from zserver.errors import ZServerError

#: How a file system says that it has no way to sync, as some network and shared folders do.
_NO_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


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
def atomic_write(path: Path | str) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only if the block ends without an error.

    Missing folders are made. The file is private to the user, since most of what is saved is health data.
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
        descriptor, temporary = tempfile.mkstemp(dir=target.parent, prefix=".", suffix=".part")
    except OSError as error:
        raise ZServerError(f"Cannot write {given}: {error.strerror}. Choose another folder.") from error
    try:
        with os.fdopen(descriptor, "w+b") as file:
            yield file
            file.flush()
            sync(file)
        os.replace(temporary, target)
    finally:
        Path(temporary).unlink(missing_ok=True)
