"""The guided method: learn where the person stands off the norm, then reward moving back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.engine.state import State
from zserver.feedback.approach import Approach, judge_approach
from zserver.feedback.baseline import BaselineWatch
from zserver.feedback.goal import Goal, Target, find_goal
from zserver.feedback.protocol import Protocol
from zserver.feedback.verdicts import Reason, Rewards, withhold


class Guide(State):
    #: None while it is learning, and if there is nothing to train.
    approach: Approach | None

    def __init__(self, protocol: Protocol, ids: tuple[str, ...]) -> None:
        #: None while it is learning.
        self.goal: Goal | None = None
        #: An earlier session's targets, to be trained in place of what this baseline would suggest.
        self.carried: Sequence[Target] = ()
        self._protocol, self._ids = protocol, ids
        self._baseline = BaselineWatch(protocol.baseline)
        self.approach = None

    @property
    def is_steady(self) -> bool:
        return self.approach is not None

    def process(self, means: NDArray[np.float32], out: Rewards, training: bool, in_baseline: bool) -> None:
        """Fill `out` with verdicts that are still to be timed. In a rest or a pause nothing is learned."""
        start = 0
        if self.goal is None:
            start = self._baseline.take(means, out.valid, training, in_baseline)
            withhold(out, slice(start), Reason.LEARNING)
            if not self._baseline.over:
                return
            self._learn()
        if self.approach is None:
            withhold(out, slice(start, None), Reason.NOTHING_TO_TRAIN)
        else:
            rest = Rewards._make(column[start:] for column in out) if start else out
            judge_approach(self.approach, means[start:], rest, training)

    def change(self, protocol: Protocol) -> None:
        """Other settings for the same scores. The baseline serves again, so the person does not wait."""
        old, self._protocol = self._protocol, protocol
        self._baseline.seconds = protocol.baseline
        if protocol.target != old.target:
            self.carried = ()
        if self.goal and (protocol.target, protocol.min_deviation) != (old.target, old.min_deviation):
            self._learn()
        elif self.approach:
            self.approach.aim_at(protocol)

    def status(self, with_progress: bool = True) -> dict[str, Any]:
        """What is being trained and how far it has come, as JSON values."""
        if self.goal is None:
            return {"state": "learning", "remaining_s": self._baseline.remaining_s, "targets": []}
        if self.approach is None:
            return {"state": "nothing-to-train", **self.goal.describe()}
        return {
            "state": "training",
            **self.goal.describe(),
            **(self.approach.status() if with_progress else {}),
        }

    def _learn(self) -> None:
        baseline, protocol = self._baseline.moments(), self._protocol
        self.goal = find_goal(baseline, self._ids, protocol.target, protocol.min_deviation, self.carried)
        self.approach = Approach(self.goal, baseline, self._ids, protocol) if self.goal.targets else None
