"""The games' scores and records.

They rest only on when the reward was given. So a display has nothing to report back, one that is reloaded
loses nothing, and the two arms of a blinded session look alike.
"""

import base64
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ

#: Whether the reward was on at each sample of one round. Paused time is left out.
Round = NDArray[np.bool_]

#: The flight has a ring after every so many samples, which is passed if the reward is on just then.
RING_EVERY = 3 * RATE_HZ // 2
#: The share of time that the race's rival drives, where there is no round to race against.
PACER_PACE = 0.4
#: A round that was cut shorter than this makes no rival.
MIN_RIVAL_S = 10
#: A status gives the rival's place for this many seconds, which lasts until the next status.
RIVAL_AHEAD_S = 5


def pack_rounds(rounds: Sequence[Round]) -> str:
    """As JSON text: each round's length, and its samples as bits in base 64."""
    return json.dumps([[len(one), base64.b64encode(np.packbits(one).tobytes()).decode()] for one in rounds])


def unpack_rounds(text: str) -> list[Round]:
    return [
        np.unpackbits(np.frombuffer(base64.b64decode(bits), np.uint8), count=length).astype(bool)
        for length, bits in json.loads(text)
    ]


def _score(rewarded: Round) -> dict[str, float]:
    return {
        "earned_s": int(np.count_nonzero(rewarded)) / RATE_HZ,
        "rings": int(np.count_nonzero(rewarded[RING_EVERY - 1 :: RING_EVERY])),
    }


class Scoreboard:
    """Sets each round of a session against all of the person's rounds before it."""

    def __init__(self, earlier: Sequence[Round], round_s: float | None, blinded: bool) -> None:
        """`earlier` are the rounds of the person's past sessions, oldest first."""
        self._round_s, self._blinded = round_s, blinded
        self._length = None if round_s is None else round(round_s * RATE_HZ)
        self._played, self._course_s = 0, 0.0
        self._best: dict[str, float] | None = None
        #: The round that the race is run against, or None for the pacer.
        self._rival: Round | None = None
        self._session_scores: list[dict[str, float]] = []
        for rewarded in earlier:
            self._remember(rewarded)

    def describe(self, rounds: Sequence[Round], next_sample: int) -> dict[str, Any]:
        """The last of this session's `rounds`, running or over, as docs/feed.md gives it."""
        for rewarded in rounds[len(self._session_scores) : -1]:
            self._remember(rewarded)
            self._session_scores.append(_score(rewarded))
        present = rounds[-1] if rounds else np.zeros(0, bool)
        second = len(present) // RATE_HZ
        return {
            "sample": next_sample,
            "elapsed_s": len(present) / RATE_HZ,
            "round_s": self._round_s,
            **_score(present),
            "ring_every_s": RING_EVERY / RATE_HZ,
            "best": self._best,
            "played": self._played,
            "course_s": self._course_s,
            "rival": "pacer" if self._rival is None else "last-round",
            "rival_s": [round(self._rival_at(second + ahead), 3) for ahead in range(RIVAL_AHEAD_S + 1)],
            "earlier": list(self._session_scores),
        }

    def _rival_at(self, second: int) -> float:
        """The rival's rewarded seconds by then. Past the end of its round, it keeps its mean pace."""
        if self._rival is None:
            return second * PACER_PACE
        known = min(second, len(self._rival) // RATE_HZ)
        pace = np.count_nonzero(self._rival) / len(self._rival)
        return float(np.count_nonzero(self._rival[: known * RATE_HZ]) / RATE_HZ + (second - known) * pace)

    def _remember(self, rewarded: Round) -> None:
        if not len(rewarded):
            return
        self._played += 1
        self._course_s += _score(rewarded)["earned_s"]
        # A sham repeats a session's rewards, so a tie with an earlier round would give it away.
        if self._blinded:
            return
        # Of a longer round, only as much counts as today's rounds last.
        score = _score(rewarded[: self._length])
        self._best = {name: max(value, (self._best or score)[name]) for name, value in score.items()}
        if len(rewarded) >= min(MIN_RIVAL_S * RATE_HZ, self._length or np.inf):
            self._rival = rewarded
