"""The deterministic core that a live session and its replay share: events and samples in, feedback out."""

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.chunk import Chunk
from zserver.bands import RATE_HZ
from zserver.block import Block
from zserver.feedback.rewards import Reason, Rewards
from zserver.feedback.window import ScoreSums
from zserver.pipeline import Pipeline
from zserver.scores import Selection
from zserver.sessions.journal import REWARD_ROW, Event
from zserver.sessions.progress import Tally
from zserver.sessions.recording import gives_feedback


class Trainer:
    """Gives the pipeline's rewards during rounds only. With a `yoke` it gives those rewards instead."""

    def __init__(self, pipeline: Pipeline, yoke: NDArray[np.void] | None = None) -> None:
        self.pipeline = pipeline
        self.tally = Tally()
        self.phase = ""
        self.paused = False
        self.points = 0.0
        #: How many raw samples have come in.
        self.rows = 0
        self._yoke = yoke
        self._yoke_row = 0
        self._tell_rewarder()

    @property
    def training(self) -> bool:
        return self.phase == "round" and not self.paused

    def tally_scores(self) -> ScoreSums:
        """Move the scores' sums so far into the tally, and give them. Call it before any event or change."""
        sums = self.pipeline.rewarder.take_sums()
        self.tally.add_scores(sums)
        return sums

    def apply(self, event: Event) -> None:
        if event["kind"] == "phase":
            self.phase = event["phase"]
        elif event["kind"] in ("pause", "resume"):
            self.paused = event["kind"] == "pause"
        elif event["kind"] == "stop":
            self.phase, self.paused = "finished", False
        elif event["kind"] == "learn-again":
            self.pipeline.rewarder.learn_again()
        self.tally.apply(event)
        self._tell_rewarder()

    def process(
        self, chunk: Chunk, values: bool = False, only: Selection | None = None
    ) -> tuple[Block, NDArray[np.void]]:
        """The block with the feedback to give, and the same feedback as rows of REWARD_ROW."""
        block = self.pipeline.process(chunk, values, only=only)
        rewards = block.rewards
        if not self.training:
            rewards.on[:], rewards.level[:], rewards.reason[:] = False, 0, Reason.NOT_TRAINING
        elif self._yoke is not None:
            self._substitute(rewards, self._yoke)
        # One sum from the start of the session, so that its rounding does not depend on the chunks.
        step = self.pipeline.protocol.points_per_second / RATE_HZ
        for index, on in enumerate(rewards.on.tolist()):
            rewards.points[index] = self.points = self.points + on * step
        rows = _as_rows(self.rows, block.signal.source_rows, rewards)
        self.rows += len(chunk.times_s)
        self.tally.add(rows)
        return block, rows

    def _tell_rewarder(self) -> None:
        self.pipeline.rewarder.hold_threshold = not self.training
        self.pipeline.rewarder.in_baseline = self.phase == "baseline" and not self.paused

    def _substitute(self, rewards: Rewards, yoke: NDArray[np.void]) -> None:
        # Artifacts and learning still stop the feedback; otherwise one blink would reveal the sham.
        due = np.flatnonzero(gives_feedback(rewards.reason))
        given = yoke[(self._yoke_row + np.arange(len(due))) % len(yoke)]
        self._yoke_row += len(due)
        rewards.on[due], rewards.level[due] = given["on"], given["level"]


def _as_rows(first_row: int, source_rows: NDArray[np.int64], rewards: Rewards) -> NDArray[np.void]:
    if len(source_rows) == 1:
        # Most live chunks. A lone row is its fields' bytes one after another, which is far quicker to make.
        row = (first_row + source_rows.item()).to_bytes(8, "little")
        return np.frombuffer(row + b"".join(map(np.ndarray.tobytes, rewards)), REWARD_ROW)
    rows = np.empty(len(source_rows), REWARD_ROW)
    for field, column in zip(REWARD_ROW.names or (), (first_row + source_rows, *rewards), strict=True):
        rows[field] = column
    return rows


def as_rewards(rows: NDArray[np.void]) -> Rewards:
    return Rewards(*(rows[field].copy() for field in Rewards._fields))
