"""A live session: it keeps the timetable, and records everything that a replay needs."""

import contextlib
import dataclasses
import math
import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from zserver.acquisition.channels import Channels
from zserver.acquisition.chunk import Chunk, follows_unscored
from zserver.bands import RATE_HZ
from zserver.block import Block, join_blocks
from zserver.engine.engine import ENGINE_VERSION
from zserver.errors import ZServerError
from zserver.feedback.goal import Goal
from zserver.feedback.protocol import Protocol
from zserver.pipeline import Pipeline, PreparedScoring
from zserver.scores import Selection
from zserver.sessions.goals import carried_targets, goal_to_carry_on, recorded_goal
from zserver.sessions.journal import NO_REWARDS, Stretch, Unscored, Yoke
from zserver.sessions.named_files import check_baseline_is_own
from zserver.sessions.plan import Phase, Plan
from zserver.sessions.progress import concealed
from zserver.sessions.recorder import Recorder
from zserver.sessions.recording import conceal, fingerprint
from zserver.sessions.scoreboard import Scoreboard
from zserver.sessions.store import Store, now
from zserver.sessions.text import check_text
from zserver.sessions.trainer import Trainer, as_rewards
from zserver.settings import Scoring
from zserver.version import __version__

MAX_NOTE_LENGTH = 2000
MIN_YOKE_S = 10
#: The scores' sums are recorded at every event and at least this often, which bounds what a crash loses.
SUMS_EVERY = 20 * RATE_HZ


class Session:
    """Making one is slow and touches the disk; `start` and `process` do neither. Not thread-safe.

    It builds a pipeline of its own, since filters that remembered samples from before the recording
    began could not be replayed.
    """

    def __init__(
        self,
        store: Store,
        person_id: int,
        channels: Sequence[str],
        rate_hz: float,
        scoring: Scoring,
        protocol: Protocol,
        plan: Plan = Plan(),  # noqa: B008 (it is frozen)
        source: Mapping[str, Any] | None = None,
    ) -> None:
        self.person_id, self.plan, self._store = person_id, plan, store
        check_baseline_is_own(store.folder, scoring, person_id)
        self.pipeline = Pipeline(channels, rate_hz, scoring, protocol)
        self._input = Channels.of(channels).describe() | {"rate_hz": rate_hz, "source": dict(source or {})}
        self._rate_hz = rate_hz
        self._phases, self._phase = plan.phases(), Phase("", 0, None)
        self._phase_samples = self._events = self._summed_at = 0
        self._copy_warning: str | None = None
        #: The time of the newest sample, if it was not scored.
        self._unscored_until_s: float | None = None
        self._goal: Goal | None = None
        self._withheld: dict[str, str] = {}
        self._gain: float | None = None

        self._carried = goal_to_carry_on(store, plan.carry_on, person_id, self.pipeline)
        if guide := self.pipeline.rewarder.guide:
            guide.carried = carried_targets(self._carried)

        yoke = None if plan.sham_of is None else _yoke_of(store, plan.sham_of)
        self.blinded = yoke is not None
        sham = yoke is not None and secrets.SystemRandom().random() < plan.sham_chance
        self._trainer = Trainer(self.pipeline, yoke.rewards if yoke and sham else None)
        allocation = ("sham" if sham else "real") if self.blinded else None
        self._scoreboard = Scoreboard(store.rounds_played(person_id), plan.round_s, self.blinded)

        self.id, self._lock = store.open_session(person_id, protocol.name, allocation)
        try:
            self._kept = {path: store.keep(self.id, path) for path in _files(self.pipeline).values()}
            self._recorder = Recorder(store.journal_path(self.id), self._lock.release, rate_hz)
        except (OSError, ZServerError) as error:
            self._lock.release()
            with contextlib.suppress(OSError, ZServerError):
                store.delete_session(self.id)
            raise ZServerError(
                f"The session cannot be recorded ({error}). Free some disk space.", code="storage"
            ) from error
        self._yoke = yoke

    def start(self, first_sample: int = 0) -> None:
        """Begin, numbering samples on from `first_sample` so that a running feed never counts backward."""
        self.pipeline.sample = first_sample
        versions = {"version": __version__, "engine_version": ENGINE_VERSION}
        planned = {"plan": self.plan.model_dump(), "carried": self._carried}
        self._log("start", **versions, **self._input, **planned, **self._settings())
        if self._yoke:
            self._recorder.append(self._yoke)
        self._next_phase()

    def process(self, chunk: Chunk, values: bool = False, only: Selection | None = None) -> Block:
        """As `Pipeline.process`, with the feedback that the person is to get."""
        # Copies, because the caller may reuse its buffers before the recorder has written them.
        samples_uv, times_s = np.array(chunk.samples_uv, float), np.array(chunk.times_s, float)
        if len(times_s) == 1:
            return self._process(Chunk(samples_uv, times_s, chunk.after_gap), values, only)
        # Cut the chunk wherever a phase ends, so that rounds have their length whatever the chunk size.
        pieces: list[Block] = []
        offsets, done = [], 0
        while not pieces or done < len(chunk.times_s):
            end = len(chunk.times_s)
            if (remaining := self._remaining()) is not None and not self._trainer.paused:
                end = min(end, done + max(1, math.floor((remaining - 1) * self._rate_hz / RATE_HZ)))
            piece = Chunk(samples_uv[done:end], times_s[done:end], chunk.after_gap and not done)
            pieces.append(self._process(piece, values, only))
            offsets.append(done)
            done = end
        return join_blocks(pieces, offsets)

    def record_unscored(self, chunk: Chunk) -> None:
        """Keep samples that get no feedback, such as the backlog after a stall. The round's clock stands.

        Here `after_gap` means only that samples were lost just before the chunk.
        """
        if self.finished or not len(chunk.times_s):
            return
        if chunk.after_gap and self._trainer.rows:
            self._log("gap")
        samples_uv, times_s = (np.array(part, float) for part in chunk[:2])
        self._recorder.append(Unscored(Chunk(samples_uv, times_s, chunk.after_gap), NO_REWARDS))
        self._trainer.rows += len(times_s)
        self._unscored_until_s = times_s[-1]

    def pause(self) -> None:
        """Stop the feedback and the round's clock. The EEG is still recorded."""
        self._check_running()
        if not self._trainer.paused:
            self._log("pause")

    def resume(self) -> None:
        self._check_running()
        if self._trainer.paused:
            self._log("resume")

    def skip(self) -> None:
        """End this baseline, round or rest now."""
        self._check_running()
        self._next_phase()

    def note(self, text: str) -> None:
        self._check_running()
        self._log("note", text=check_text("note", text, MAX_NOTE_LENGTH))

    def marker(self, text: str) -> None:
        self._check_running()
        self._log("marker", text=check_text("marker", text, MAX_NOTE_LENGTH))

    def set_protocol(self, protocol: Protocol) -> None:
        self._record_sums()
        self.pipeline.set_protocol(protocol)
        if not self.finished:
            self._log("protocol", **self._settings())

    def keep_files(self) -> None:
        """The slow part of `set_protocol`: copying source norms, if they came into use during the session."""
        self._keep(path for path in _files(self.pipeline).values() if path not in self._kept)

    def learn_again(self) -> None:
        self._check_running()
        self._log("learn-again")

    def prepare_scoring(self, scoring: Scoring) -> PreparedScoring:
        """The slow half of `set_scoring`, which loads and copies the norms. It may run on any thread."""
        check_baseline_is_own(self._store.folder, scoring, self.person_id)
        prepared = self.pipeline.prepare_scoring(scoring)
        if not self.finished:
            self._keep(_files(prepared).values())
        return prepared

    def set_scoring(self, scoring: Scoring | PreparedScoring) -> None:
        self._record_sums()
        self.pipeline.set_scoring(self.prepare_scoring(scoring) if isinstance(scoring, Scoring) else scoring)
        if not self.finished:
            self._log("scoring", **self._settings())

    def stop(self, reason: str = "stopped") -> None:
        """Returns at once, and may be called again. `wait` blocks until everything is saved."""
        if not self._events:
            self.start()
        if not self.finished:
            self._log("stop", reason=reason)
            self._recorder.close()

    def wait(self) -> None:
        self._recorder.wait()

    @property
    def finished(self) -> bool:
        return self._trainer.phase == "finished"

    @property
    def warnings(self) -> list[str]:
        return [warning for warning in (*self._recorder.warnings, self._copy_warning) if warning]

    @property
    def revision(self) -> tuple[int, str | None]:
        """Changes whenever there is news for those who watch the status."""
        return self._events, self._recorder.warning

    def status(self) -> dict[str, Any]:
        remaining, rounds = self._remaining(), self._trainer.tally.rounds()
        return {
            "id": self.id,
            "person_id": self.person_id,
            "phase": self._trainer.phase,
            "paused": self._trainer.paused,
            "round": self._phase.round,
            "rounds": self.plan.rounds,
            "elapsed_s": self._phase_samples / RATE_HZ,
            "remaining_s": None if remaining is None else remaining / RATE_HZ,
            "seconds": self._trainer.rows / self._rate_hz,
            "points": self._trainer.points,
            "blinded": self.blinded,
            "progress": [concealed(figures) for figures in rounds] if self.blinded else rounds,
        }

    def game(self) -> dict[str, Any]:
        """The games' score in this round, and the person's records."""
        return self._scoreboard.describe(self._trainer.tally.rewarded(), self.pipeline.sample)

    def _process(self, chunk: Chunk, values: bool, only: Selection | None) -> Block:
        if self.finished:
            return self._shown(*self._trainer.process(chunk, values, only))
        if chunk.after_gap and self._trainer.rows and not follows_unscored(chunk, self._unscored_until_s):
            self._log("gap")
        if len(chunk.times_s):
            self._unscored_until_s = None
        block, rows = self._trainer.process(chunk, values, only)
        self._recorder.append(Stretch(chunk, rows))
        if self.pipeline.sample - self._summed_at >= SUMS_EVERY:
            self._record_sums()
        guide = self.pipeline.rewarder.guide
        if guide and guide.goal and guide.goal is not self._goal:
            self._goal = guide.goal
            self._log("goal", goal=recorded_goal(self.pipeline, self.plan.carry_on))
        if self.pipeline.gain != self._gain:
            self._gain = self.pipeline.gain
            if self._gain:
                self._log("gain", factor=self._gain)
        if self.pipeline.lasting_faults.keys() != self._withheld.keys():
            self._withheld = self.pipeline.lasting_faults
            self._log("withheld", faults=self._withheld)
        if not self._trainer.paused:
            self._phase_samples += len(rows)
            if self._remaining() == 0:
                self._next_phase()
        return self._shown(block, rows)

    def _shown(self, block: Block, rows: np.ndarray) -> Block:
        return block._replace(rewards=as_rewards(conceal(rows)), rules=None) if self.blinded else block

    def _remaining(self) -> int | None:
        if self.finished or self._phase.samples is None:
            return None
        return max(0, self._phase.samples - self._phase_samples)

    def _next_phase(self) -> None:
        phase = next(self._phases, None)
        if phase is None:
            self.stop("completed")
        else:
            self._phase, self._phase_samples = phase, 0
            self._log("phase", phase=phase.name, round=phase.round)

    def _log(self, kind: str, **fields: Any) -> None:
        """Record an event, which takes effect from the next sample."""
        self._record_sums()
        row = self._trainer.rows
        place = {"sample": self.pipeline.sample, "row": row, "time_s": row / self._rate_hz, "clock": now()}
        event = {"kind": kind, **place, "number": self._events, **fields}
        self._recorder.append(event)
        self._trainer.apply(event)
        self._events += 1

    def _record_sums(self) -> None:
        self._summed_at = self.pipeline.sample
        if not self.finished and (sums := self._trainer.tally_scores()).samples:
            self._recorder.append(sums)

    def _settings(self) -> dict[str, Any]:
        self.keep_files()
        pipeline, norms = self.pipeline, self.pipeline.norm.describe()
        ids, given = pipeline.rewarder.selection.ids, dataclasses.asdict(pipeline.scoring)
        scoring = {key: value.name if isinstance(value, Path) else value for key, value in given.items()}
        # The age is left out: a birthday does not start a new series of sessions.
        measured = [sorted(ids), scoring["amplifier"], pipeline.protocol.window]
        measured += [norms[key] for key in ("sha256", "eyes", "montage", "filter")]
        uses_sources = any(score_id.startswith("source_") for score_id in ids)
        sources = pipeline.source_norm.describe() if pipeline.source_norm and uses_sources else None
        measured.append(sources and sources["sha256"])
        measured += pipeline.signal_path.own_bands
        measured += ["gain removed"] if pipeline.norm.level else []
        return {
            "protocol": pipeline.protocol.model_dump(mode="json"),
            "n_scores": len(ids),
            "scored_channels": list(pipeline.channels),
            "signal_path": pipeline.signal_path.describe(),
            "scoring": scoring,
            "norms": norms,
            "source_norms": sources,
            "kept": {key: self._kept.get(path) for key, path in _files(pipeline).items()},
            "delays_s": dict(pipeline.delays_s),
            "measured": fingerprint(measured),
        }

    def _keep(self, paths: Iterable[Path]) -> None:
        """Copy files during the session, where a full disk must not stop the training."""
        for path in paths:
            try:
                self._kept[path] = self._store.keep(self.id, path)
            except (OSError, ZServerError) as error:
                # An older file of this name must not stand in for it.
                self._kept.pop(path, None)
                self._copy_warning = f"{path.name} was NOT saved, so replay will not work: {error}"

    def _check_running(self) -> None:
        if self.finished:
            raise ZServerError("The session has finished. Start a new one.")


def _files(settings: Pipeline | PreparedScoring) -> dict[str, Path]:
    """The files that scores depend on, by their field in `Scoring`."""
    scoring, sources = settings.scoring, settings.source_norm
    files = {
        "norms": settings.norm.path,
        "amplifier": scoring.amplifier,
        "source_norms": sources.path if sources else scoring.source_norms,
    }
    return {key: Path(path) for key, path in files.items() if path}


def _yoke_of(store: Store, session_id: str) -> Yoke:
    donor = store.session(session_id)
    if donor["state"] == "running":
        raise ZServerError(f"sham_of is {session_id}, which is still running. Choose one that has ended.")
    rewards = store.recording(session_id).yoke()
    if len(rewards) < MIN_YOKE_S * RATE_HZ:
        raise ZServerError(
            f"sham_of is {session_id}, which has under {MIN_YOKE_S} s of valid training. Choose a longer one."
        )
    return Yoke(rewards)
