"""A session's file: an append-only list of checksummed records, readable up to wherever a crash cut it.

After the magic bytes and the version, each record is a kind byte, a length, a CRC-32 and the payload.
docs/sessions.md gives the layout of each payload.
"""

import json
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.chunk import Chunk
from zserver.errors import ZServerError
from zserver.feedback.window import ScoreSums

JOURNAL_VERSION = 4
_MAGIC = b"zserver session\n"
PREAMBLE = _MAGIC + struct.pack("<I", JOURNAL_VERSION)

_FRAME = struct.Struct("<cII")
_SIGNAL = struct.Struct("<IIIB?")
_SUMS_HEAD = struct.Struct("<II")
_EVENT, _STRETCH, _UNSCORED, _YOKE, _SUMS = b"E", b"S", b"U", b"Y", b"Z"

#: One row per engine sample. The fields are those of `Rewards`, and `row`: the newest raw sample behind it.
REWARD_ROW = np.dtype(
    [("row", "<i8"), ("valid", "?"), ("on", "?"), ("level", "<f4"), ("reason", "u1")]
    + [(name, "<f4") for name in ("inside", "inside_fixed", "mean_abs_z", "threshold")]
    + [("points", "<f8")]
)
NO_REWARDS = np.empty(0, REWARD_ROW)
YOKE_ROW = np.dtype([("on", "?"), ("level", "<f4")])

Event = dict[str, Any]


class Stretch(NamedTuple):
    """Raw samples as received, and the rewards that they led to."""

    chunk: Chunk
    #: Of REWARD_ROW.
    rewards: NDArray[np.void]


class Unscored(Stretch):
    """Samples that came too late for feedback. They never reached the pipeline, and have no rewards."""


class Yoke(NamedTuple):
    """The rewards that a sham session gives. Both arms of a blinded study record them."""

    #: Of YOKE_ROW.
    rewards: NDArray[np.void]


Record = Event | Stretch | Yoke | ScoreSums


def encode(records: Sequence[Record]) -> bytes:
    """The records' bytes. Stretches that follow each other without a gap become one."""
    runs: list[list[Any]] = []
    for record in records:
        continues = isinstance(record, Stretch) and not record.chunk.after_gap
        if continues and runs and type(runs[-1][0]) is type(record):
            runs[-1].append(record)
        else:
            runs.append([record])
    return b"".join(map(_encode_run, runs))


def _encode_run(run: list[Any]) -> bytes:
    if isinstance(run[0], Stretch):
        kind, payload = _UNSCORED if isinstance(run[0], Unscored) else _STRETCH, _encode_stretches(run)
    elif isinstance(run[0], Yoke):
        kind, payload = _YOKE, run[0].rewards.tobytes()
    elif isinstance(run[0], ScoreSums):
        kind, payload = _SUMS, _encode_sums(run[0])
    else:
        kind, payload = _EVENT, json.dumps(run[0], default=str).encode("ascii")
    return _FRAME.pack(kind, len(payload), zlib.crc32(kind + payload)) + payload


def _encode_stretches(run: list[Stretch]) -> bytes:
    samples_uv = np.concatenate([stretch.chunk.samples_uv for stretch in run], dtype="<f8")
    times_s = np.concatenate([stretch.chunk.times_s for stretch in run], dtype="<f8")
    rewards = b"".join(stretch.rewards.tobytes() for stretch in run)
    # Most amplifiers send float32, and then half the space loses nothing.
    with np.errstate(over="ignore"):
        narrow = samples_uv.astype("<f4")
    stored = narrow if np.array_equal(narrow, samples_uv, equal_nan=True) else samples_uv
    n_rewards = len(rewards) // REWARD_ROW.itemsize
    head = _SIGNAL.pack(*stored.shape, n_rewards, stored.itemsize, run[0].chunk.after_gap)
    return head + times_s.tobytes() + stored.tobytes() + rewards


def _encode_sums(sums: ScoreSums) -> bytes:
    names = zlib.compress(json.dumps({"ids": sums.ids, "rules": sums.rules}).encode("ascii"))
    return _SUMS_HEAD.pack(len(sums.ids), sums.samples) + sums.total.astype("<f8").tobytes() + names


def read_journal(path: Path) -> Iterator[Record]:
    """Every record up to the first that is cut short or damaged, in flat memory."""
    with path.open("rb") as file:
        _check_preamble(path, file.read(len(PREAMBLE)))
        size = path.stat().st_size
        while len(frame := file.read(_FRAME.size)) == _FRAME.size:
            kind, length, checksum = _FRAME.unpack(frame)
            if file.tell() + length > size:
                return
            payload = file.read(length)
            if zlib.crc32(kind + payload) != checksum:
                return
            if kind == _EVENT:
                yield json.loads(payload)
            elif kind == _STRETCH:
                yield _decode_stretch(payload)
            elif kind == _UNSCORED:
                yield Unscored(*_decode_stretch(payload))
            elif kind == _YOKE:
                yield Yoke(np.frombuffer(payload, YOKE_ROW))
            elif kind == _SUMS:
                yield _decode_sums(payload)


def _check_preamble(path: Path, preamble: bytes) -> None:
    if len(preamble) < len(PREAMBLE) or not preamble.startswith(_MAGIC):
        raise ZServerError(f"{path} is not a session's recording. Restore it from a backup.")
    (version,) = struct.unpack("<I", preamble[len(_MAGIC) :])
    if version > JOURNAL_VERSION:
        raise ZServerError(f"{path} has format version {version}, from a newer zserver. Upgrade zserver.")


def _decode_sums(payload: bytes) -> ScoreSums:
    n_scores, samples = _SUMS_HEAD.unpack_from(payload)
    total = np.frombuffer(payload, "<f8", n_scores, _SUMS_HEAD.size)
    names = json.loads(zlib.decompress(payload[_SUMS_HEAD.size + total.nbytes :]))
    return ScoreSums(tuple(names["ids"]), samples, total, tuple(names["rules"]))


def _decode_stretch(payload: bytes) -> Stretch:
    rows, channels, n_rewards, width, after_gap = _SIGNAL.unpack_from(payload)
    times_s = np.frombuffer(payload, "<f8", rows, _SIGNAL.size)
    samples = np.frombuffer(payload, f"<f{width}", rows * channels, _SIGNAL.size + times_s.nbytes)
    rewards = np.frombuffer(payload, REWARD_ROW, n_rewards, _SIGNAL.size + times_s.nbytes + samples.nbytes)
    return Stretch(Chunk(samples.reshape(rows, channels).astype(float), times_s.copy(), after_gap), rewards)
