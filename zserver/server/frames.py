"""Scored samples as messages. The layouts are in docs/feed.md."""

import functools
import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from zserver.block import Block
from zserver.feedback.rewards import Reason
from zserver.live.updates import pick

BINARY_VERSION = 1
HEADER = struct.Struct("<BBHIQd6f")
VALID, REWARD_ON, HAS_VALUES = 1, 2, 4
_NONE = np.empty(0, np.float32)

REASON_NAMES = {reason.value: reason.name.lower().replace("_", "-") for reason in Reason}
REASONS = [{"code": reason.value, "name": REASON_NAMES[reason], "text": reason.text} for reason in Reason]


def to_json(message: object) -> str:
    """NaN becomes null."""
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def encoded_once(message: object) -> Callable[[], str]:
    return functools.cache(lambda: to_json(message))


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
        columns = np.frombuffer(self._form.columns, np.intp)
        return pick(_NONE if scores is None else scores[row], columns).astype("<f4", copy=False)

    def _json(self, row: int) -> str:
        block, rewards = self._block, self._block.rewards
        frame = {
            "type": "frame",
            "sample": int(block.first_sample + row),
            "t": block.times_s[row],
            "latency_s": round(self._clock() - float(block.times_s[row]), 6),
            "valid": bool(rewards.valid[row]),
            "z": self._pick(block.z, row),
            "reward": {
                "on": bool(rewards.on[row]),
                "level": rewards.level[row],
                "reason": REASON_NAMES[int(rewards.reason[row])],
                "inside": rewards.inside[row],
                "mean_abs_z": rewards.mean_abs_z[row],
                "threshold": rewards.threshold[row],
                "points": rewards.points[row],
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
    """The rows that a client of this rate gets. They follow the sample count, so clients share them."""
    if frames_per_sample >= 1:
        return range(n_samples)
    return [
        sample - first_sample
        for sample in range(first_sample, first_sample + n_samples)
        if (sample * frames_per_sample) // 1 != ((sample - 1) * frames_per_sample) // 1
    ]
