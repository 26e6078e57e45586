"""A session's file: an append-only list of checksummed records, readable up to wherever a crash cut it.

After the magic bytes and the version, each record is one frame. docs/sessions.md gives the payloads' layout.
"""

import json
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.chunk import Chunk
from zserver.errors import ZServerError
from zserver.feedback.verdicts import Reason
from zserver.feedback.window import ScoreSums
from zserver.sessions.frames import Damage, FrameReader, Payloads, frame

JOURNAL_VERSION = 5
_MAGIC = b"zserver session\n"
PREAMBLE = _MAGIC + struct.pack("<I", JOURNAL_VERSION)

_SIGNAL = struct.Struct("<IIIB?")
_SUMS_HEAD = struct.Struct("<II")
_EVENT, _STRETCH, _UNSCORED, _YOKE, _SUMS = b"E", b"S", b"U", b"Y", b"Z"
_COPY, _CAUTION = b"C", b"W"
_SECTOR_BYTES = 512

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

    def pieces(self, first_row: int, most_rows: int) -> Iterator["Stretch"]:
        """`first_row` is the number of its first sample in the recording, by which the rewards count."""
        samples_uv, times_s, after_gap = self.chunk
        starts = range(0, len(times_s), most_rows)
        rewards = np.split(self.rewards, np.searchsorted(self.rewards["row"] - first_row, starts[1:]))
        for start, own in zip(starts, rewards, strict=True):
            rows = slice(start, start + most_rows)
            yield type(self)(Chunk(samples_uv[rows], times_s[rows], after_gap and not start), own)


class Unscored(Stretch):
    """Samples that came too late for feedback. They never reached the pipeline, and have no rewards."""


class Yoke(NamedTuple):
    """The rewards that a sham session gives. Both arms of a blinded study record them."""

    #: Of YOKE_ROW.
    rewards: NDArray[np.void]


class Copy(NamedTuple):
    """An event again, further on in the file, in case damage takes the first."""

    event: Event


class Caution(NamedTuple):
    """What the recorder has to say of this file."""

    warning: str
    #: Whether some of the session may not have reached the disk.
    unsaved: bool


Record = Event | Stretch | Yoke | ScoreSums | Copy | Caution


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
    elif isinstance(run[0], Copy):
        kind, payload = _COPY, _encode_json(run[0].event)
    elif isinstance(run[0], Caution):
        kind, payload = _CAUTION, _encode_json(run[0]._asdict())
    else:
        kind, payload = _EVENT, _encode_json(run[0])
    return frame(kind, payload)


def _encode_json(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, default=str).encode("ascii")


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


def read_journal(path: Path, offset: int = len(PREAMBLE)) -> Iterator[Record | Damage]:
    """Every record that can be read, and the damage between them, in flat memory."""
    with path.open("rb", buffering=0) as file:
        _check_preamble(path, file.read(len(PREAMBLE)))
        payloads = Payloads(b"".join(_DECODERS), _could_begin, _makes_sense)
        for found in FrameReader(file, payloads).frames(offset):
            if isinstance(found, Damage):
                yield found
            elif decode := _DECODERS.get(found[0]):
                yield decode(found[1])


def _check_preamble(path: Path, preamble: bytes) -> None:
    if len(preamble) < len(PREAMBLE) or not preamble.startswith(_MAGIC):
        raise ZServerError(
            f"{path} is not a session's recording, or its opening is damaged. Restore it from a backup."
        )
    (version,) = struct.unpack("<I", preamble[len(_MAGIC) :])
    if version > JOURNAL_VERSION:
        raise ZServerError(
            f"{path} has format version {version}, from a newer zserver. Upgrade zserver. "
            "If this zserver recorded it, its opening is damaged: restore it from a backup."
        )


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


_DECODERS: dict[bytes, Callable[[bytes], Record]] = {
    _STRETCH: _decode_stretch,
    _UNSCORED: lambda payload: Unscored(*_decode_stretch(payload)),
    _EVENT: json.loads,
    _COPY: lambda payload: Copy(json.loads(payload)),
    _CAUTION: lambda payload: Caution(**json.loads(payload)),
    _YOKE: lambda payload: Yoke(np.frombuffer(payload, YOKE_ROW)),
    _SUMS: _decode_sums,
}


def _could_begin(kind: bytes, length: int, opening: bytes) -> bool:
    if kind in (_STRETCH, _UNSCORED):
        rows, channels, n_rewards, width, _ = _SIGNAL.unpack_from(opening)
        return length == _SIGNAL.size + rows * (8 + channels * width) + n_rewards * REWARD_ROW.itemsize
    if kind == _YOKE:
        return length % YOKE_ROW.itemsize == 0 and set(opening[:: YOKE_ROW.itemsize]) <= {0, 1}
    if kind == _SUMS:
        # The compressed names take a few bytes for each score, and some for the rules.
        n_scores, _ = _SUMS_HEAD.unpack_from(opening)
        return 8 * n_scores < length < min(2**14 + 64 * n_scores, 2**24)
    return opening.startswith(b'{"')


def _makes_sense(kind: bytes, payload: bytes) -> bool:
    """Wider damage can have the checksum of one wrong byte by chance, and must not pass for mended."""
    try:
        # Random bits may be a signalling NaN, which NumPy warns of.
        with np.errstate(invalid="ignore"):
            record = _DECODERS[kind](payload) if _could_begin(kind, len(payload), payload) else None
    except (LookupError, TypeError, ValueError, struct.error, zlib.error):
        return False
    if not isinstance(record, Stretch):
        return record is not None
    (samples_uv, times_s, _), rewards = record
    return bool(
        bytes(_SECTOR_BYTES) not in payload
        and (times_s[1:] >= times_s[:-1]).all()
        and not (abs(samples_uv[np.isfinite(samples_uv)]) > 1e12).any()
        and (rewards["row"][1:] >= rewards["row"][:-1]).all()
        and (rewards["reason"] < len(Reason)).all()
    )
