"""Checksummed frames in a file, and reading on past those that are damaged.

A frame is a kind byte, the payload's length, a CRC-32 of kind and payload, and the payload.
"""

import errno
import os
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import BinaryIO, NamedTuple

#: In a longer frame, damage to many bytes too often has the checksum of damage to one.
MAX_MENDED_BYTES = 4 * 2**20

_HEAD = struct.Struct("<cII")
_OPENING_BYTES = 32
_WINDOW_BYTES = 2**18
_DISK_BLOCK_BYTES = 4096

#: Readers take these bytes for a damaged frame.
UNREADABLE = bytes(_HEAD.size)


class Damage(NamedTuple):
    """Bytes of the file that failed their checksum."""

    start: int
    end: int
    #: Whether they were one frame with one wrong byte, which has been put right.
    mended: bool


class Payloads(NamedTuple):
    """What frames may hold, which tells a frame from other bytes."""

    kinds: bytes
    #: Of a kind, a length and the first bytes of a payload. It spares most bytes a checksum.
    could_begin: Callable[[bytes, int, bytes], bool]
    #: Of a kind and a payload that has been mended.
    makes_sense: Callable[[bytes, bytes], bool]


def frame(kind: bytes, payload: bytes) -> bytes:
    return _HEAD.pack(kind, len(payload), zlib.crc32(kind + payload)) + payload


class FrameReader:
    """Reads an unbuffered file as far as it reaches now, in flat memory."""

    def __init__(self, file: BinaryIO, payloads: Payloads) -> None:
        self._file, self._payloads = file, payloads
        self._size = os.fstat(file.fileno()).st_size

    def frames(self, offset: int) -> Iterator[tuple[bytes, bytes] | Damage]:
        """Each kind and payload. A mended frame is followed by its `Damage`.

        Bad bytes that no frame follows are no damage: a crash cut the file, or it is still being written.
        """
        while offset + _HEAD.size <= self._size:
            if found := self._intact(offset):
                yield found
                offset += _HEAD.size + len(found[1])
                continue
            end = self._next_intact(offset + 1)
            if found := self._mended(offset, end):
                yield found
                end = offset + _HEAD.size + len(found[1])
            elif end == self._size:
                return
            yield Damage(offset, end, mended=found is not None)
            offset = end

    def _intact(self, offset: int) -> tuple[bytes, bytes] | None:
        kind, length, checksum = _HEAD.unpack(self._read(offset, _HEAD.size))
        start = offset + _HEAD.size
        if start + length > self._size:
            return None
        # A damaged length may claim gigabytes, so a long payload is checked before it is held in memory.
        if length > _WINDOW_BYTES and self._checksum(kind, start, length) != checksum:
            return None
        payload = self._read(start, length)
        return (kind, payload) if zlib.crc32(payload, zlib.crc32(kind)) == checksum else None

    def _next_intact(self, offset: int) -> int:
        """Where the next whole frame begins, or else the end of the file."""
        kinds = re.compile(b"[%s]" % self._payloads.kinds)
        for start in range(offset, self._size, _WINDOW_BYTES):
            window = self._read(start, _WINDOW_BYTES + _HEAD.size + _OPENING_BYTES)
            for match in kinds.finditer(window, 0, _WINDOW_BYTES):
                at = match.start()
                kind, length, _ = _HEAD.unpack_from(window, at)
                opening = window[at + _HEAD.size : at + _HEAD.size + _OPENING_BYTES]
                if self._payloads.could_begin(kind, length, opening) and self._intact(start + at):
                    return start + at
        return self._size

    def _mended(self, offset: int, end: int) -> tuple[bytes, bytes] | None:
        """The frame that begins here and ends by `end`, if exactly one change of one byte makes it whole."""
        kind, length, checksum = _HEAD.unpack(self._read(offset, _HEAD.size))
        start = offset + _HEAD.size
        # If the length is what is wrong, the payload reaches to the next frame.
        if end > start and self._checksum(kind, start, end - start) == checksum:
            return kind, self._read(start, end - start)
        if length > min(end - start, MAX_MENDED_BYTES):
            return None
        bodies = _corrections(kind + self._read(start, length), checksum)
        sound = [(body[:1], body[1:]) for body in bodies if self._payloads.makes_sense(body[:1], body[1:])]
        return sound[0] if len(sound) == 1 else None

    def _checksum(self, kind: bytes, start: int, length: int) -> int:
        checksum = zlib.crc32(kind)
        for at in range(start, start + length, _WINDOW_BYTES):
            checksum = zlib.crc32(self._read(at, min(_WINDOW_BYTES, start + length - at)), checksum)
        return checksum

    def _read(self, offset: int, length: int) -> bytes:
        """With zeros for what lies past the end, and for blocks that the disk cannot read."""
        try:
            self._file.seek(offset)
            return self._file.read(length).ljust(length, b"\0")
        except OSError as error:
            if error.errno != errno.EIO:
                raise
        later = range(offset - offset % _DISK_BLOCK_BYTES, offset + length, _DISK_BLOCK_BYTES)[1:]
        if not later:
            return bytes(length)
        edges = [offset, *later, offset + length]
        return b"".join(self._read(start, end - start) for start, end in pairwise(edges))


#: A CRC takes a step for each byte: `state >> 8 ^ _STEPS[state & 0xFF]`. The entries' top bytes all differ,
#: so a step can be undone.
_STEPS = [zlib.crc32(bytes([byte])) ^ zlib.crc32(b"\0") for byte in range(256)]
_UNDO = {entry >> 24: (entry << 8 & 0xFFFFFFFF) | byte for byte, entry in enumerate(_STEPS)}


def _corrections(body: bytes, checksum: int) -> Iterator[bytes]:
    """Each body that this one could have been, if just one byte of it or of the checksum is wrong.

    A CRC is linear, so the checksums differ by the CRC of the error alone. Undoing that CRC's steps, from
    the last byte back, leaves the error's wrong bits on reaching its place.
    """
    difference = zlib.crc32(body) ^ checksum
    if difference.to_bytes(4).count(0) == 3:
        yield body
    for place in reversed(range(len(body))):
        difference = (difference << 8 & 0xFFFFFFFF) ^ _UNDO[difference >> 24]
        if difference < 256:
            yield body[:place] + bytes([body[place] ^ difference]) + body[place + 1 :]
