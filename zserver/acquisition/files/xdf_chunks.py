"""Keeps damaged XDF chunks from pyxdf, which trusts every count and length that it reads.

A wrong count makes it fill the memory with empty markers, or read the following chunks as EEG.
"""

import gzip
import mmap
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

_MAGIC = b"XDF:"
_STREAM_HEADER, _SAMPLES = 2, 3
#: The content of a boundary chunk, which writers repeat so that readers can find their place again.
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_VALUE_BYTES = {b"int8": 1, b"int16": 2, b"int32": 4, b"float32": 4, b"int64": 8, b"double64": 8}
_STAMP_BYTES = 8
_COPIED_BYTES = 2**20


@contextmanager
def open_sound_chunks(path: Path) -> Iterator[tuple[IO[bytes], bool]]:
    """The file, or a copy without its damaged chunks, and whether anything was left out."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        damaged = False
        if path.suffix.lower() == ".xdfz":
            file = stack.enter_context(tempfile.TemporaryFile())
            try:
                with gzip.open(path) as packed:
                    shutil.copyfileobj(packed, file)
            except EOFError:
                damaged = True
            file.flush()
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if sum(end - start for start, end in _sound_spans(data)) < len(data):
                file, damaged = stack.enter_context(tempfile.TemporaryFile()), True
                for start, end in _sound_spans(data):
                    for first in range(start, end, _COPIED_BYTES):
                        file.write(data[first : min(first + _COPIED_BYTES, end)])
        file.seek(0)
        # On Windows a temporary file is a wrapper, which pyxdf would take for a path.
        yield getattr(file, "file", file), damaged


def _sound_spans(data: mmap.mmap) -> Iterator[tuple[int, int]]:
    """The first and the after-last byte of each part that can be trusted."""
    headers: dict[bytes, bytes] = {}
    yield 0, (start := len(_MAGIC))
    while start < len(data):
        length, body = _number(data, start)
        end = body + length
        if length < 2 or end > len(data):
            if (boundary := data.find(_BOUNDARY, start)) < 0:
                return
            start = boundary + len(_BOUNDARY)
            continue
        tag, stream = int.from_bytes(data[body : body + 2], "little"), data[body + 2 : body + 6]
        if tag == _STREAM_HEADER:
            headers[stream] = data[body + 6 : end]
        count, first = _number(data, body + 6)
        if tag != _SAMPLES or _fits(headers.get(stream, b""), count, end - first):
            yield start, end
        start = end


def _number(data: mmap.mmap, start: int) -> tuple[int, int]:
    """A variable-length integer, or -1 if there is none, and where it ends."""
    width = int.from_bytes(data[start : start + 1], "little")
    end = start + 1 + width
    return (int.from_bytes(data[start + 1 : end], "little") if width in (1, 4, 8) else -1), end


def _fits(header: bytes, count: int, size: int) -> bool:
    """Whether the samples can take `size` bytes. Each has a flag, perhaps a time stamp, and values."""
    columns = re.search(rb"<channel_count>\s*(\d+)", header)
    kind = re.search(rb"<channel_format>\s*(\w+)", header)
    if not (columns and kind):
        return False
    if kind[1] not in _VALUE_BYTES:
        # A string takes two bytes for its length, and any number for its text.
        return 0 < count * (1 + 2 * int(columns[1])) <= size or count == size == 0
    stamps, rest = divmod(size - count * (1 + int(columns[1]) * _VALUE_BYTES[kind[1]]), _STAMP_BYTES)
    return rest == 0 and 0 <= stamps <= count
