"""Traces and Z scores at any time of a recording or a past session, computed when they are asked for.

Times count the signal only: gaps are closed up, as in a session's events.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from zserver.acquisition import quality
from zserver.acquisition.channels import Channels
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.files import Recording
from zserver.acquisition.layout import reference_warning
from zserver.bands import RATE_HZ
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol, any_amplitude
from zserver.norms.gain import describe_with_gain
from zserver.pipeline import Pipeline
from zserver.sessions.events import file_warnings
from zserver.sessions.journal import Event, Stretch
from zserver.sessions.replay import scoring_of
from zserver.sessions.store import Store
from zserver.settings import Scoring

FRAMES_PER_S = 8
#: Before a view the filters run for WARM_UP_S, and the person's artifacts are learned over LEARNING_S.
#: The view then shows what a run from the start would, or later in a long recording nearly so.
WARM_UP_S, LEARNING_S = 20, 300
MAX_VIEW_SCORES = 1_000_000
MAX_MARKS = 500

_QUALITY_S = 60


class Mark(NamedTuple):
    time_s: float
    text: str


class Film(ABC):
    name: str
    channels: Channels
    rate_hz: float
    seconds: float
    marks: list[Mark]
    _protocol: Protocol | None = None

    def describe(self) -> dict[str, Any]:
        pipeline = self._new_pipeline(0)
        opening = [
            c.samples_uv for c in self._between(0, round(_QUALITY_S * self.rate_hz)) if isinstance(c, Chunk)
        ]
        if not opening:
            raise ZServerError(f"{self.name} holds no signal, so there is nothing to show. Open another.")
        gain = self._with_gain_at(round(_QUALITY_S * self.rate_hz)).gain if pipeline.norm.level else None
        columns = [self.channels.index(name) for name in pipeline.channels]
        scored_uv = np.concatenate(opening)[:, columns] / (gain or 1)
        problems = quality.summarise(
            quality.assess(scored_uv, self.rate_hz, self.channels.only(pipeline.channels))
        )
        return {
            "name": self.name,
            "seconds": self.seconds,
            "channels": list(pipeline.channels),
            "norms": describe_with_gain(pipeline.norm, gain),
            "marks": [mark._asdict() for mark in self.marks[:MAX_MARKS]],
            "warnings": [*self._warnings(pipeline.norm.montage), *problems],
        }

    def view(self, start_s: int, seconds: int, select: Sequence[str]) -> dict[str, Any]:
        """`z` is (frames, ids); `samples_uv`, `removed_uv` and `faults` are (samples, channels) at 128 Hz."""
        if start_s >= self.seconds:
            raise ZServerError(f"start_s is {start_s}; give a time before the end, at {self.seconds:.1f} s.")
        # From an even second, so that the steps of the learning fall where they do in a run from the start.
        first = round(max(0, start_s - start_s % 2 - LEARNING_S) * self.rate_hz)
        pipeline = self._new_pipeline(first)
        ids, columns = pipeline.select(select)
        if len(ids) * seconds * FRAMES_PER_S > MAX_VIEW_SCORES:
            raise ZServerError(
                f"A view holds up to {MAX_VIEW_SCORES} scores; select fewer, or fewer seconds."
            )
        parts = []
        for step in self._between(first, math.ceil((start_s + seconds) * self.rate_hz)):
            if isinstance(step, Scoring):
                pipeline.set_scoring(step)
                continue
            if step.times_s[-1] < start_s - WARM_UP_S:
                pipeline.skim(step)
                continue
            block = pipeline.process(step)
            shown = block.times_s >= start_s
            traces = block.signal.samples_uv, block.signal.removed_uv, block.faults
            parts.append((block.z[shown][:, columns], *(trace[shown] for trace in traces)))
        z, samples_uv, removed_uv, faults = (np.concatenate(part) for part in zip(*parts, strict=True))
        return {
            "start_s": start_s,
            "rate": RATE_HZ,
            "frame_rate": FRAMES_PER_S,
            "ids": ids,
            "z": np.ascontiguousarray(z[:: RATE_HZ // FRAMES_PER_S].round(2)),
            "samples_uv": np.ascontiguousarray(samples_uv.round(1)),
            "removed_uv": np.ascontiguousarray(removed_uv.round(1)),
            "faults": np.ascontiguousarray(faults),
        }

    def _new_pipeline(self, row: int) -> Pipeline:
        """For the signal from this row on."""
        scoring = self._scoring_at(row)
        if row and scoring.remove_gain:
            return self._with_gain_at(row)
        return Pipeline(self.channels, self.rate_hz, scoring, self._protocol)

    def _with_gain_at(self, row: int) -> Pipeline:
        """One that holds the gain which a run from the start would hold at this row."""
        pipeline, last = self._new_pipeline(0), self._scoring_at(row)
        for step in self._between(0, row):
            if isinstance(step, Scoring):
                pipeline.set_scoring(step)
            elif pipeline.is_measuring_gain:
                pipeline.skim(step)
            elif pipeline.scoring is last:
                break
        if not pipeline.is_measuring_gain:
            # What lies between has been skipped.
            pipeline.skim(Chunk(np.empty((0, len(self.channels))), np.empty(0), after_gap=True))
        if pipeline.scoring != last:
            pipeline.set_scoring(last)
        return pipeline

    def _between(self, first: int, last: int) -> Iterator[Chunk | Scoring]:
        """Rows [first, last), timed by their numbers, and each change of scoring among them."""
        for row, step in self._steps(first):
            if row >= last:
                return
            if isinstance(step, Scoring):
                if row > first:
                    yield step
            elif row + len(step.times_s) > first:
                start = max(row, first)
                samples_uv = step.samples_uv[start - row : last - row]
                yield Chunk(samples_uv, (start + np.arange(len(samples_uv))) / self.rate_hz, step.after_gap)

    @abstractmethod
    def _steps(self, first: int) -> Iterator[tuple[int, Chunk | Scoring]]:
        """Each step with the row at which it comes, beginning at or before this row."""

    @abstractmethod
    def _scoring_at(self, row: int) -> Scoring: ...

    def _warnings(self, montage: str) -> list[str]:
        return []


class RecordingFilm(Film):
    def __init__(self, recording: Recording, scoring: Scoring) -> None:
        if scoring.norms is None:
            recording.layout.require_sites()
        self._recording, self._scoring = recording, scoring
        self.name, self.channels = recording.name, recording.channels
        self.rate_hz, self.seconds = recording.rate_hz, recording.duration_s
        gaps = [Mark(segment.start / self.rate_hz, "Gap") for segment in recording.segments[1:]]
        notes = [Mark(self._close_up(a.onset_s), a.text[:200]) for a in recording.annotations[:MAX_MARKS]]
        self.marks = sorted(gaps + notes)

    def _close_up(self, onset_s: float) -> float:
        segments = self._recording.segments
        start, stop, from_s = segments[max(0, bisect(segments, onset_s, key=lambda s: s.onset_s) - 1)]
        return min(start / self.rate_hz + max(0.0, onset_s - from_s), stop / self.rate_hz)

    def _steps(self, first: int) -> Iterator[tuple[int, Chunk | Scoring]]:
        for chunk in self._recording.chunks(5, first):
            yield first, chunk
            first += len(chunk.times_s)

    def _scoring_at(self, row: int) -> Scoring:
        return self._scoring

    def _warnings(self, montage: str) -> list[str]:
        reference = reference_warning(self._recording.reference, self.channels, montage)
        return [*self._recording.warnings, *filter(None, [reference])]


class SessionFilm(Film):
    """Scored with the norms that were in force at each moment. It shows no rewards, so it unblinds nobody."""

    def __init__(self, store: Store, session_id: str) -> None:
        session = store.session(session_id)
        # A session that had no norms still has its traces shown.
        self._protocol = any_amplitude()
        self._store, self._recording = store, store.recording(session_id)
        self.name, self.seconds = session["person"], self._recording.seconds
        self.channels, self.rate_hz = self._recording.channels, self._recording.rate_hz
        self.marks = [Mark(e["time_s"], text) for e in self._recording.events if (text := _caption(e))]

    def _steps(self, first: int) -> Iterator[tuple[int, Chunk | Scoring]]:
        # The live filters also restarted after unscored samples. Here those are scored, so only gaps count.
        row, after_gap = 0, False
        for record in self._recording.records():
            if isinstance(record, Stretch) and len(record.chunk.times_s):
                yield row, record.chunk._replace(after_gap=after_gap)
                row, after_gap = row + len(record.chunk.times_s), False
            elif isinstance(record, dict) and record["kind"] == "gap":
                after_gap = True
            elif isinstance(record, dict) and record["kind"] == "scoring":
                yield row, scoring_of(self._store, record)

    def _warnings(self, montage: str) -> list[str]:
        return file_warnings(self._recording.events)

    def _scoring_at(self, row: int) -> Scoring:
        changes = [e for e in self._recording.events if e["kind"] in ("start", "scoring") and e["row"] <= row]
        return scoring_of(self._store, changes[-1])


def _caption(event: Event) -> str:
    if event["kind"] == "phase":
        return f"Round {event['round']}" if event["phase"] == "round" else event["phase"].capitalize()
    words = {
        "pause": "Paused",
        "resume": "Resumed",
        "gap": "Gap",
        "unscored": "No feedback: the EEG came late",
        "hole": "Damaged",
        "protocol": "New protocol",
        "scoring": "New norms",
        "learn-again": "New baseline",
        "goal": "Baseline learned",
    }
    return event.get("text") or words.get(event["kind"], "")
