"""Figures per round and per session, and their trend across sessions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.feedback.rule import FIXED_THRESHOLD
from zserver.sessions.journal import Event

Figures = dict[str, Any]

#: Each figure that is a mean over valid samples, and the reward field that it averages.
_MEANS = {
    "inside": "inside",
    "inside_fixed": "inside_fixed",
    "mean_abs_z": "mean_abs_z",
    "reward_rate": "on",
    "threshold": "threshold",
}
#: Set beside the rewards given, these would tell real feedback from sham.
REVEALING = ("inside", "inside_fixed", "mean_abs_z", "threshold")
#: A session with less valid signal than this is listed, but kept out of the trend line.
MIN_TREND_S = 10


class Tally:
    """Follows a session's events and rewards, live or from its recording. Paused time does not count."""

    def __init__(self) -> None:
        self._phases: list[tuple[str, int]] = []
        #: Per phase: samples, valid samples, points, then the sums behind _MEANS.
        self._sums: list[NDArray[np.float64]] = []
        self._paused = False
        self._points = 0.0
        #: Summed in batches, so that a live sample does not wait for it.
        self._waiting: list[NDArray[np.void]] = []

    def apply(self, event: Event) -> None:
        self._sum_waiting()
        if event["kind"] == "phase":
            self._phases.append((event["phase"], event["round"]))
            self._sums.append(np.zeros(3 + len(_MEANS)))
        elif event["kind"] in ("pause", "resume"):
            self._paused = event["kind"] == "pause"

    def add(self, rewards: NDArray[np.void]) -> None:
        if not self._paused and len(rewards):
            self._waiting.append(rewards)
        if len(self._waiting) >= 2 * RATE_HZ:
            self._sum_waiting()

    def _sum_waiting(self) -> None:
        if not self._waiting:
            return
        # Joined as bytes, since NumPy would compare the fields of every piece.
        rewards = np.frombuffer(b"".join(piece.tobytes() for piece in self._waiting), self._waiting[0].dtype)
        self._waiting = []
        valid, points = rewards[rewards["valid"]], float(rewards["points"][-1])
        sums = [valid[field].sum(dtype=float) for field in _MEANS.values()]
        self._sums[-1] += [len(rewards), len(valid), points - self._points, *sums]
        self._points = points

    def rounds(self) -> list[Figures]:
        """The baseline, rounds and rests so far."""
        self._sum_waiting()
        return [
            {"phase": phase, "round": number, **_figures(sums)}
            for (phase, number), sums in zip(self._phases, self._sums, strict=True)
        ]

    def summary(self) -> Figures:
        """All the rounds together, without baseline and rests."""
        self._sum_waiting()
        rounds = (sums for (phase, _), sums in zip(self._phases, self._sums, strict=True) if phase == "round")
        return _figures(sum(rounds, np.zeros(3 + len(_MEANS))))


def _figures(sums: NDArray[np.float64]) -> Figures:
    samples, valid, points, *totals = sums.tolist()
    return {
        "seconds": samples / RATE_HZ,
        **{name: total / valid if valid else None for name, total in zip(_MEANS, totals, strict=True)},
        "artifact": 1 - valid / samples if samples else None,
        "points": points,
    }


def concealed(figures: Figures) -> Figures:
    return {**figures, **dict.fromkeys(REVEALING)}


def trends(sessions: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """One person's sessions, oldest first, and a least-squares line through each series of them.

    A series is the sessions that scored the same things in the same way; only they can be compared.
    """
    numbers = {key: n for n, key in enumerate(dict.fromkeys(s["measured"] for s in sessions), start=1)}
    listed = ("id", "started", "protocol", "state", "allocation")
    rows = [
        {**{key: s[key] for key in listed}, "series": numbers[s["measured"]], **s["summary"]}
        for s in sessions
        if s["summary"]
    ]
    series = []
    for number in sorted({row["series"] for row in rows}):
        members = [row for row in rows if row["series"] == number]
        usable = [
            row
            for row in members
            if row["inside_fixed"] is not None and row["seconds"] * (1 - row["artifact"]) >= MIN_TREND_S
        ]
        change = {name: _slope([row[name] for row in usable]) for name in ("inside_fixed", "mean_abs_z")}
        protocol = members[-1]["protocol"]
        series.append(
            {"series": number, "protocol": protocol, "sessions": len(usable), "change_per_session": change}
        )
    return {"fixed_threshold": FIXED_THRESHOLD, "sessions": rows, "series": series}


def _slope(values: list[float]) -> float | None:
    return float(np.polyfit(np.arange(len(values)), values, 1)[0]) if len(values) > 1 else None
