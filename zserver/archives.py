"""Opening the .npz files that users keep, which may be damaged, huge or of another kind."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from zserver.errors import ZServerError
from zserver.textfiles import check_is_file

MAX_UNPACKED_BYTES = 2**30


@contextmanager
def open_arrays(path: Path, kind: str, remedy: str) -> Iterator[Any]:
    """The file's arrays, without pickles. Whatever goes wrong while they are read is blamed on the file."""
    check_is_file(path)
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            assert arrays.zip is not None
            if sum(entry.file_size for entry in arrays.zip.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_UNPACKED_BYTES // 2**20} MB")
            yield arrays
    except ZServerError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, MemoryError) as error:
        raise ZServerError(f"{path} is not {kind}, or is damaged ({error}). {remedy}") from error


def read_description(array: Any, format_name: str, newest_version: int, what: str, remedy: str) -> Any:
    """The JSON that says what a file holds, refused if it is of another format or from a newer zserver."""
    description = orjson.loads(array.tobytes())
    if description["format"] != format_name:
        raise ValueError("it is another kind of file")
    if description["version"] > newest_version:
        raise ZServerError(
            f"{what} of version {description['version']}, and this zserver reads up to "
            f"version {newest_version}. Upgrade zserver, or {remedy}."
        )
    return description
