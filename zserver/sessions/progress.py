"""Figures per round and per session, and their trend across sessions."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.feedback.rules import SUMS
from zserver.feedback.verdicts import FIXED_THRESHOLD, Reason
from zserver.feedback.window import ScoreSums
from zserver.scores import names_amplitudes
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
_N_SUMS = 3 + 2 * len(_MEANS)
#: Set beside the rewards given, these would tell real feedback from sham.
REVEALING = ("inside", "inside_fixed", "mean_abs_z", "threshold")
#: A session with less valid signal than this is listed, but kept out of the trend line.
MIN_TREND_S = 10


class Tally:
    """Follows a session's events and rewards, live or from its recording. Paused time does not count."""

    def __init__(self) -> None:
        self._phases: list[tuple[str, int]] = []
        #: Per phase: samples, valid samples, points, then the sums behind _MEANS and their counts.
        self._sums: list[NDArray[np.float64]] = []
        #: Per phase, and per selection that was in force in it.
        self._score_sums: list[dict[tuple[str, ...], ScoreSums]] = []
        #: Per phase, and per rule as JSON text: the sums of `rules.SUMS`.
        self._rule_sums: list[dict[str, NDArray[np.float64]]] = []
        #: Per phase: a byte for each sample, which is 1 where the reward was on.
        self._rewarded: list[bytes] = []
        self._paused = False
        #: Since a hole that may have taken a change of phase; and since the rewards showed that it did.
        self._in_doubt = self._phase_unknown = False
        self._points = 0.0
        #: Summed in batches, so that a live sample does not wait for it.
        self._waiting: list[NDArray[np.void]] = []

    def apply(self, event: Event) -> None:
        self._sum_waiting()
        if event["kind"] == "phase":
            self._phases.append((event["phase"], event["round"]))
            self._sums.append(np.zeros(_N_SUMS))
            self._score_sums.append({})
            self._rule_sums.append({})
            self._rewarded.append(b"")
            self._in_doubt = self._phase_unknown = False
        elif event["kind"] == "hole" and not event["has_all_events"]:
            self._in_doubt = True
        elif event["kind"] in ("pause", "resume", "stop"):
            # Samples go on coming after the stop, and are no part of the last round.
            self._paused = event["kind"] != "resume"

    def add(self, rewards: NDArray[np.void]) -> None:
        if self._in_doubt and self._counting and len(rewards):
            training = rewards["reason"][0] != Reason.NOT_TRAINING
            self._phase_unknown = training != (self._phases[-1][0] == "round")
        if self._counting and len(rewards):
            self._waiting.append(rewards)
        if len(self._waiting) >= 2 * RATE_HZ:
            self._sum_waiting()

    def add_scores(self, sums: ScoreSums) -> None:
        if not self._counting or not sums.samples:
            return
        for rule in sums.rules:
            key = json.dumps({name: rule[name] for name in rule if name != "sums"})
            self._rule_sums[-1][key] = self._rule_sums[-1].get(key, 0) + np.array(rule["sums"])
        if before := self._score_sums[-1].get(sums.ids):
            sums = ScoreSums(sums.ids, before.samples + sums.samples, before.total + sums.total)
        self._score_sums[-1][sums.ids] = sums

    @property
    def _counting(self) -> bool:
        return bool(self._phases) and not (self._paused or self._phase_unknown)

    def _sum_waiting(self) -> None:
        if not self._waiting:
            return
        # Joined as bytes, since NumPy would compare the fields of every piece.
        rewards = np.frombuffer(b"".join(piece.tobytes() for piece in self._waiting), self._waiting[0].dtype)
        self._waiting = []
        self._rewarded[-1] += rewards["on"].tobytes()
        valid, points = rewards[rewards["valid"]], float(rewards["points"][-1])
        # While a protocol is learning, nothing can be earned and some figures are not known.
        judged = valid[valid["reason"] != Reason.LEARNING]
        columns = ((judged if field == "on" else valid)[field] for field in _MEANS.values())
        known = [column[np.isfinite(column)] for column in columns]
        sums = [values.sum(dtype=float) for values in known]
        self._sums[-1] += [len(rewards), len(valid), points - self._points, *sums, *map(len, known)]
        self._points = points

    def rounds(self) -> list[Figures]:
        """The baseline, rounds and rests so far."""
        self._sum_waiting()
        return [
            {"phase": phase, "round": number, **_figures(sums)}
            for (phase, number), sums in zip(self._phases, self._sums, strict=True)
        ]

    def rewarded(self) -> list[NDArray[np.bool_]]:
        """For each round so far, whether the reward was on at each sample."""
        self._sum_waiting()
        return [np.frombuffer(samples, bool) for samples in self._of_phase("round", self._rewarded)]

    def summary(self) -> Figures:
        """All the rounds together, without baseline and rests."""
        self._sum_waiting()
        rounds = (sums for (phase, _), sums in zip(self._phases, self._sums, strict=True) if phase == "round")
        return _figures(sum(rounds, np.zeros(_N_SUMS)))

    def scores(self) -> dict[str, Figures]:
        """Each selected score's mean Z in the baseline, in each round, and in all the rounds together."""

        def phases(name: str) -> list[list[ScoreSums]]:
            return [list(sums.values()) for sums in self._of_phase(name, self._score_sums)]

        baseline, together = (_mean_z(chain.from_iterable(phases(name))) for name in ("baseline", "round"))
        rounds = [_mean_z(sums) for sums in phases("round")]
        return {
            score_id: {
                "baseline_z": baseline.get(score_id),
                "round_z": [means.get(score_id) for means in rounds],
                "mean_z": together.get(score_id),
            }
            for score_id in baseline | together
            if not names_amplitudes(score_id)
        }

    def rules(self) -> list[Figures]:
        """Each rule's mean value, mean threshold and share of time met, for the same parts as `scores`."""
        baseline, rounds = (self._of_phase(name, self._rule_sums) for name in ("baseline", "round"))
        return [
            json.loads(key)
            | {
                "baseline": _rule_figures(key, baseline),
                "rounds": [_rule_figures(key, [one]) for one in rounds],
                "summary": _rule_figures(key, rounds),
            }
            for key in dict.fromkeys(chain(*baseline, *rounds))
        ]

    def _of_phase(self, name: str, per_phase: list[Any]) -> list[Any]:
        return [sums for (phase, _), sums in zip(self._phases, per_phase, strict=True) if phase == name]


def _rule_figures(key: str, phases: list[dict[str, NDArray[np.float64]]]) -> Figures:
    sums = sum((phase[key] for phase in phases if key in phase), np.zeros(len(SUMS)))
    samples, value, judged, threshold, met = sums.tolist()
    return {
        "value": round(value / samples, 3) if samples else None,
        "threshold": round(threshold / judged, 3) if judged else None,
        "met": round(met / judged, 3) if judged else None,
    }


def _mean_z(parts: Iterable[ScoreSums]) -> dict[str, float]:
    totals, samples = defaultdict[str, float](float), defaultdict[str, int](int)
    for part in parts:
        for score_id, total in zip(part.ids, part.total.tolist(), strict=True):
            totals[score_id] += total
            samples[score_id] += part.samples
    return {score_id: round(total / samples[score_id], 3) for score_id, total in totals.items()}


def _figures(sums: NDArray[np.float64]) -> Figures:
    samples, valid, points = sums[:3].tolist()
    totals, counts = sums[3:].reshape(2, -1).tolist()
    return {
        "seconds": samples / RATE_HZ,
        **{name: total / n if n else None for name, total, n in zip(_MEANS, totals, counts, strict=True)},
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
    listed = ("id", "started", "protocol", "state", "allocation", "goal")
    rows: list[Figures] = [
        {key: s[key] for key in listed}
        | {"series": numbers[s["measured"]], **s["summary"]}
        | {"mean_z": {score_id: figures["mean_z"] for score_id, figures in s["scores"].items()}}
        | {"rules": [{key: rule[key] for key in rule if key != "rounds"} for rule in s["rules"]]}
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
