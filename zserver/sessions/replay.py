"""Recomputing a session from its recording, as it ran or with another protocol."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.block import Block
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol, parse_protocol
from zserver.pipeline import Pipeline
from zserver.sessions.events import file_warnings, recorded_artifacts
from zserver.sessions.goals import carried_targets
from zserver.sessions.holes import Lost
from zserver.sessions.journal import Event, Stretch, Unscored, Yoke
from zserver.sessions.store import Store
from zserver.sessions.trainer import Trainer
from zserver.settings import Scoring
from zserver.signal_path import SignalPath
from zserver.version import __version__

#: Another processor adds float32 numbers in another order, which moves the level by far less than this.
LEVEL_TOLERANCE = 1e-3


class Replay:
    """Use `blocks` or `run`, once. A `protocol` stands in for all of the session's own, and for any sham."""

    def __init__(self, store: Store, session_id: str, protocol: Protocol | None = None) -> None:
        self._store, self._session, self._protocol = store, store.session(session_id), protocol
        if self._session["blinded"]:
            raise ZServerError(
                f"Session {session_id} is blinded, and a replay would reveal whether it was sham. "
                f"Unblind it first.",
                code="blinded",
            )
        self._recording = store.recording(session_id)
        start = self._recording.start
        first = protocol or parse_protocol(start["protocol"])
        if protocol and protocol.needs_norms and not start["kept"].get("norms"):
            raise ZServerError(
                f"Session {session_id} had no norms, so only protocols of amplitudes can replay it. "
                "For Z scores, export it and score the file."
            )
        self.pipeline = Pipeline(self._recording.channels, start["rate_hz"], scoring_of(store, start), first)
        if protocol is None:
            _check_signal_path(start, self.pipeline)
        self.pipeline.sample = start["sample"]
        if protocol is None and (guide := self.pipeline.rewarder.guide):
            guide.carried = carried_targets(start.get("carried"))
        yoke = None
        if self._session["allocation"] == "sham" and protocol is None:
            yoke = next((r.rewards for r in self._recording.records() if isinstance(r, Yoke)), None)
            if yoke is None:
                raise ZServerError(
                    f"Session {session_id} cannot be replayed: its recording has lost the sham's rewards. "
                    "Restore it from a backup, or replay it with a `protocol`."
                )
        self._trainer = Trainer(self.pipeline, yoke)
        self._events: list[Event] = []

    def blocks(self, values: bool = False) -> Iterator[Block]:
        for block, _, _ in self._steps(values):
            yield block

    def run(self) -> dict[str, Any]:
        """The replay's figures, and how its feedback compares with what was recorded."""
        name = self.pipeline.protocol.name
        samples = differing = 0
        for _, replayed, recorded in self._steps(values=False):
            samples += len(recorded)
            differing += _count_differences(replayed, recorded)
        self._trainer.tally_scores()
        warnings, version = file_warnings(self._events), self._recording.start["version"]
        holes = [event for event in self._events if event["kind"] == "hole"]
        if differing and holes:
            warnings.append(
                "After a hole, the filters and thresholds cannot be what they were in the session."
            )
        elif differing and self._protocol is None:
            warnings.append(
                f"The replay differs from what zserver {version} recorded; this is {__version__}. "
                "Another version or another processor can decide a borderline sample the other way."
            )
        return {
            "id": self._session["id"],
            "protocol": name,
            "identical": not differing and not any(hole["seconds"] for hole in holes),
            "samples": samples,
            "differing_samples": differing,
            "summary": self._trainer.tally.summary(),
            "rounds": self._trainer.tally.rounds(),
            "scores": self._trainer.tally.scores(),
            "rules": self._trainer.tally.rules(),
            "holes": [{key: hole[key] for key in ("time_s", "seconds")} for hole in holes],
            "warnings": warnings,
        }

    def _steps(self, values: bool) -> Iterator[tuple[Block, NDArray[np.void], NDArray[np.void]]]:
        """Each stretch's block, its replayed rewards and its recorded rewards."""
        after_hole = False
        for record in self._recording.records():
            if isinstance(record, Unscored | Lost):
                self._trainer.rows += len(record.chunk.times_s)
                after_hole |= isinstance(record, Lost)
            elif isinstance(record, Stretch):
                chunk = record.chunk._replace(after_gap=record.chunk.after_gap or after_hole)
                yield *self._trainer.process(chunk, values), record.rewards
                after_hole = False
            elif isinstance(record, dict):
                self._events.append(record)
                self._trainer.tally_scores()
                if record["kind"] == "hole":
                    self.pipeline.sample += record["samples"]
                elif record["kind"] == "scoring":
                    self.pipeline.set_scoring(scoring_of(self._store, record))
                elif record["kind"] == "protocol" and self._protocol is None:
                    # The first protocol with source scores brings their table with it.
                    self.pipeline.scoring = scoring_of(self._store, record)
                    self.pipeline.set_protocol(parse_protocol(record["protocol"]))
                self._trainer.apply(record)


def scoring_of(store: Store, event: Event) -> Scoring:
    """The settings in force at a start, protocol or scoring event, pointing at the store's own copies."""
    files: dict[str, Any] = {key: name and store.kept_path(name) for key, name in event["kept"].items()}
    if not all(path and path.is_file() for path in files.values()):
        raise ZServerError(
            f"The session cannot be replayed: its copy of the norms is missing from {store.folder / 'kept'}. "
            "Restore it, or export the session and score the file."
        )
    return Scoring(**event["scoring"] | files | {"artifacts": recorded_artifacts(event)})


def _check_signal_path(start: Event, pipeline: Pipeline) -> None:
    """Recordings of version 1 do not state their path. Their norm tables vouch for it."""
    now = pipeline.signal_path
    recorded = SignalPath.parse(start["signal_path"]) if "signal_path" in start else now
    # The equaliser is computed from the kept profile, and another processor may round it otherwise.
    if differing := replace(recorded, equaliser=now.equaliser, artifacts=now.artifacts).differences(now):
        raise ZServerError(
            f"The session cannot be replayed: zserver {start['version']} recorded it with other "
            f"{' and '.join(differing)} settings than this version has. Export it, and score the file."
        )


def _count_differences(replayed: NDArray[np.void], recorded: NDArray[np.void]) -> int:
    if len(replayed) != len(recorded):
        return max(len(replayed), len(recorded))
    differs = (replayed["on"] != recorded["on"]) | (replayed["valid"] != recorded["valid"])
    return int(np.count_nonzero(differs | (abs(replayed["level"] - recorded["level"]) > LEVEL_TOLERANCE)))
