"""What a session's journal holds: its settings, events, samples and rewards."""

import hashlib
import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.channels import Channels
from zserver.errors import ZServerError
from zserver.feedback.verdicts import NO_FEEDBACK, Reason
from zserver.feedback.window import ScoreSums
from zserver.sessions.events import file_warnings
from zserver.sessions.frames import Damage
from zserver.sessions.holes import Reading
from zserver.sessions.journal import REWARD_ROW, YOKE_ROW, Event, Record, Stretch, Unscored, read_journal
from zserver.sessions.progress import REVEALING, Tally

_GIVES_FEEDBACK = np.array([reason not in NO_FEEDBACK for reason in Reason])


class SessionRecording:
    """Reads a journal, which may be finished, cut short, damaged, or still growing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise ZServerError(f"The recording {path} is missing. Restore it from a backup.")
        start = next(read_journal(path), None)
        if isinstance(start, Damage):
            raise ZServerError(
                f"The opening record of {path} is damaged, and the rest cannot be read without it. "
                "Restore it from a backup."
            )
        if not isinstance(start, dict):
            raise ZServerError(
                f"The recording {path} is empty: the session ended before it began. Delete it."
            )
        #: The first event, with every setting.
        self.start: Event = start
        self.channels = Channels.parse(start)
        self.rate_hz: float = start["rate_hz"]

    def records(self) -> Iterator[Record]:
        return Reading(self.path, self.start).records()

    @property
    def events(self) -> list[Event]:
        """Those that were recorded, those of `Reading`, and one for each run of unscored samples."""
        return self._outline[0]

    @property
    def seconds(self) -> float:
        """Of all the samples, also those unscored or lost in holes."""
        return self._outline[1] / self.rate_hz

    @cached_property
    def _outline(self) -> tuple[list[Event], int]:
        reading, events, unscored = Reading(self.path, self.start), [], None
        for record in reading.records():
            if isinstance(record, dict):
                events.append(record)
            elif isinstance(record, Unscored):
                if unscored is None:
                    events.append(unscored := reading.event("unscored"))
                end = reading.row + len(record.chunk.times_s)
                unscored["seconds"] = (end - unscored["row"]) / self.rate_hz
            elif isinstance(record, Stretch) and len(record.chunk.times_s):
                unscored = None
        return events, reading.row

    def kept_names(self) -> set[str]:
        """The store's copies of the norms and profiles that the session used."""
        return {name for event in self.events for name in event.get("kept", {}).values() if name}

    def stretches(self, phase: str | None = None) -> Iterator[Stretch]:
        """All of the signal, or only what came unpaused in phases of this name."""
        current, paused = None, False
        for record in self.records():
            if isinstance(record, dict):
                current = record["phase"] if record["kind"] == "phase" else current
                paused = {"pause": True, "resume": False}.get(record["kind"], paused)
            elif isinstance(record, Stretch) and (phase is None or (phase == current and not paused)):
                yield record

    def samples(self, phase: str | None = None) -> NDArray[np.float64]:
        """The raw samples in µV, shaped (samples, channels). Those lost in a hole are NaN."""
        parts = [stretch.chunk.samples_uv for stretch in self.stretches(phase)]
        return np.concatenate([np.empty((0, len(self.channels))), *parts])

    def rewards(self, phase: str | None = None) -> NDArray[np.void]:
        """One REWARD_ROW per engine sample."""
        return np.frombuffer(b"".join(s.rewards.tobytes() for s in self.stretches(phase)), REWARD_ROW)

    def yoke(self) -> NDArray[np.void]:
        """The feedback that was given in the rounds, for a sham session to give again."""
        rewards = self.rewards("round")
        return rewards[gives_feedback(rewards["reason"])][["on", "level"]].astype(YOKE_ROW)

    def digest(self) -> dict[str, Any]:
        """What the store lists about the session."""
        return self._read_through[0]

    def rewarded(self) -> list[NDArray[np.bool_]]:
        """For each round, whether the reward was on at each sample."""
        return self._read_through[1].rewarded()

    @cached_property
    def _read_through(self) -> tuple[dict[str, Any], Tally]:
        tally, rows, finished, measured, goal = Tally(), 0, False, set(), None
        events = []
        for record in self.records():
            if isinstance(record, Stretch):
                tally.add(record.rewards)
                rows += len(record.chunk.times_s)
            elif isinstance(record, ScoreSums):
                tally.add_scores(record)
            elif isinstance(record, dict):
                tally.apply(record)
                events.append(record)
                goal = record["goal"] if record["kind"] == "goal" else goal
                # The rows differ if a full disk cut the signal short.
                finished |= record["kind"] == "stop" and record["row"] == rows
                if "measured" in record:
                    measured.add(record["measured"])
        saved = finished and not any(event.get("unsaved") for event in events)
        digest = {
            "state": "finished" if saved else "interrupted",
            "seconds": rows / self.rate_hz,
            "summary": tally.summary(),
            "rounds": tally.rounds(),
            "measured": fingerprint(sorted(measured)),
            "scores": tally.scores(),
            "rules": tally.rules(),
            "goal": goal,
            "warnings": file_warnings(events),
        }
        return digest, tally


def fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def gives_feedback(reasons: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Whether the rule had a verdict on each sample."""
    return _GIVES_FEEDBACK[reasons]


def conceal(rewards: NDArray[np.void]) -> NDArray[np.void]:
    """A copy of the reward rows that says what was given, but not whether it was earned."""
    shown = rewards.copy()
    for field in REVEALING:
        shown[field] = np.nan
    training = gives_feedback(rewards["reason"])
    shown["reason"][training] = np.where(rewards["on"], Reason.REWARDED, Reason.BLINDED)[training]
    return shown
