"""The artifact stage: eye correction, then the gate, both learning the person as the signal comes in.

Recorded sessions replay through this stage and the `BrainCheck`. A change to what they decide therefore needs
a new value of `artifacts`, with the old one kept.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.engine.artifacts.eyes import Eyes, can_correct, follow_eyes
from zserver.engine.artifacts.gate import Gate, mark_artifacts
from zserver.engine.artifacts.limits import learn_limits
from zserver.engine.artifacts.usual import N_BLOCKS, STEP, count_dead
from zserver.engine.jit import chain
from zserver.engine.lanes import padded
from zserver.engine.state import Array2, State
from zserver.errors import check_choice
from zserver.settings import ARTIFACTS


class ArtifactStage(State):
    gate: Gate
    #: With fixed limits there is none, and nothing is learned.
    eyes: Eyes | None
    #: The samples of this step so far.
    row: int
    #: (blocks, channels): its dead samples.
    dead: Array2[np.float64]
    #: (samples, 2): the heights of a blink and of a glance that the eye stage has left in.
    remaining_uv: Array2[np.float64]

    def __init__(self, channels: Sequence[str], feeds: NDArray[np.bool_], artifacts: str) -> None:
        """`feeds[i, j]` says that the montage mixes electrode i into channel j."""
        check_choice("`artifacts`", artifacts, ARTIFACTS)
        self.gate = Gate(channels, feeds, sees_eyes=can_correct(channels))
        self.eyes = None if artifacts == "fixed" else Eyes(channels, correct=artifacts == "correct")
        self.dead, self.remaining_uv = padded(N_BLOCKS, len(channels)), np.zeros((STEP, 2))

    def reset(self) -> None:
        """After a gap. What has been learned of the person stays."""
        self.gate.reset()
        if self.eyes:
            self.eyes.reset()

    def learn(self) -> None:
        """At the end of a step."""
        if self.eyes:
            self.eyes.learn(self.dead)
            learn_limits(self.gate.limits, self.gate.powers[0], self.gate.powers[1], self.dead)


@chain
def find_artifacts(
    stage: ArtifactStage, samples_uv: NDArray, faults: NDArray, spoiled: NDArray, removed_uv: NDArray
) -> None:
    """Correct the samples, add to the faults, and fill in the other two. The samples must fit the step."""
    if stage.eyes:
        follow_eyes(stage.eyes, samples_uv, faults, removed_uv, stage.remaining_uv, stage.row)
    mark_artifacts(stage.gate, samples_uv, stage.remaining_uv, faults, spoiled, stage.row)
    count_dead(faults, stage.row, stage.dead)
    stage.row = (stage.row + len(faults)) % STEP
