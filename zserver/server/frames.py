"""Scored samples as messages. The layouts are in docs/feed.md."""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from zserver.block import Block
from zserver.feedback.rewards import Details, Reason
from zserver.live.updates import is_due, pick

BINARY_VERSION = 1
HEADER = struct.Struct("<BBHIQd6f")
VALID, REWARD_ON, HAS_VALUES = 1, 2, 4
_NONE = np.empty(0, np.float32)

REASON_NAMES = {reason.value: reason.name.lower().replace("_", "-") for reason in Reason}
REASONS = [{"code": reason.value, "name": REASON_NAMES[reason], "text": reason.text} for reason in Reason]


def to_json(message: object) -> str:
    """NaN becomes null."""
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def once(encode: Callable[[], str]) -> Callable[[], str]:
    """Encodes when a client first needs the message, and only then."""
    encoded: list[str] = []

    def remembering() -> str:
        if not encoded:
            encoded.append(encode())
        return encoded[0]

    return remembering


def details_message(block: Block, details: Details) -> str:
    message = {"type": "details", "sample": block.first_sample + len(block.z) - 1}
    message |= {"z": details.z, "slope": details.slope_per_s, "lower": details.lower, "upper": details.upper}
    return to_json(message | (block.rules.describe(-1) if block.rules else {}))


def traces_message(newest: int | None, channels: Sequence[str], pieces: list[tuple[NDArray, ...]]) -> str:
    """Each piece has its samples, what was removed from them, and their faults."""
    samples_uv, removed_uv, faults = map(np.concatenate, zip(*pieces, strict=True))
    message = {"type": "traces", "sample": newest, "channels": channels, "faults": faults}
    if np.count_nonzero(removed_uv):
        message["removed_uv"] = removed_uv.round(1)
    return to_json(message | {"samples_uv": samples_uv.round(2)})


class Form(NamedTuple):
    """What decides a frame's bytes. Clients whose forms are equal share each encoding."""

    #: The score columns as bytes, which compare by value and remember their hash.
    columns: bytes
    binary: bool
    values: bool

    @classmethod
    def of(cls, columns: NDArray[np.intp], binary: bool, values: bool) -> "Form":
        return cls(columns.astype(np.intp).tobytes(), binary, values)


class Frames:
    """A block's frames in one form. Each is encoded when a client first needs it, and only then."""

    def __init__(self, block: Block, form: Form, clock: Callable[[], float]) -> None:
        self._block, self._form, self._clock = block, form, clock
        self._encoded: dict[int, str | bytes] = {}

    def encode(self, row: int) -> str | bytes:
        if row not in self._encoded:
            self._encoded[row] = self._binary(row) if self._form.binary else self._json(row)
        return self._encoded[row]

    def _pick(self, scores: NDArray[np.float32] | None, row: int) -> NDArray[np.float32]:
        if not self._form.columns:
            return _NONE
        columns = np.frombuffer(self._form.columns, np.intp)
        return pick(_NONE if scores is None else scores[row], columns).astype("<f4", copy=False)

    def _json(self, row: int) -> str:
        block, rewards, time_s = self._block, self._block.rewards, self._block.times_s.item(row)
        frame = {
            "type": "frame",
            "sample": int(block.first_sample + row),
            "t": time_s,
            "latency_s": round((self._clock() - time_s) * 1e6) / 1e6,
            "valid": rewards.valid.item(row),
            "z": self._pick(block.z, row) if self._form.columns else (),
            "reward": {
                "on": rewards.on.item(row),
                "level": rewards.level[row],
                "reason": REASON_NAMES[rewards.reason.item(row)],
                "inside": rewards.inside[row],
                "mean_abs_z": rewards.mean_abs_z[row],
                "threshold": rewards.threshold[row],
                "points": rewards.points.item(row),
                **(block.rules.describe(row) if block.rules else {}),
            },
        }
        if self._form.values:
            frame["value"] = self._pick(block.value, row)
        return to_json(frame)

    def _binary(self, row: int) -> bytes:
        block, rewards = self._block, self._block.rewards
        z = self._pick(block.z, row)
        header = HEADER.pack(
            BINARY_VERSION,
            VALID * bool(rewards.valid[row])
            | REWARD_ON * bool(rewards.on[row])
            | HAS_VALUES * self._form.values,
            rewards.reason[row],
            len(z),
            block.first_sample + row,
            block.times_s[row],
            rewards.level[row],
            rewards.inside[row],
            rewards.mean_abs_z[row],
            rewards.threshold[row],
            rewards.points[row],
            self._clock() - block.times_s[row],
        )
        values = self._pick(block.value, row).tobytes() if self._form.values else b""
        return b"".join((header, z.data, values))


def due_rows(first_sample: int, n_samples: int, frames_per_sample: float) -> range | list[int]:
    """The rows that a client of this rate gets."""
    if frames_per_sample >= 1:
        return range(n_samples)
    return [row for row in range(n_samples) if is_due(first_sample + row, 1, frames_per_sample)]
