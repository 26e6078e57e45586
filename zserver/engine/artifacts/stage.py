"""The artifact stage: eye correction, then the gate, both learning the person as the signal comes in.

Recorded sessions replay through this stage and the `BrainCheck`. A change to what they decide therefore needs
a new value of `artifacts`, with the old one kept.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.engine.artifacts.eyes import Eyes, can_correct
from zserver.engine.artifacts.gate import Gate
from zserver.engine.artifacts.usual import STEP, any_in_blocks, pieces
from zserver.engine.faults import DEAD
from zserver.errors import check_choice
from zserver.settings import ARTIFACTS


class ArtifactStage:
    def __init__(self, channels: Sequence[str], feeds: NDArray[np.bool_], artifacts: str) -> None:
        """`feeds[i, j]` says that the montage mixes electrode i into channel j."""
        check_choice("`artifacts`", artifacts, ARTIFACTS)
        self._gate = Gate(channels, feeds, sees_eyes=can_correct(channels))
        self._eyes = None if artifacts == "fixed" else Eyes(channels, correct=artifacts == "correct")
        self._faults = np.zeros((STEP, len(channels)), np.uint16)
        self._count = 0

    def reset(self) -> None:
        """After a gap. What has been learned of the person stays."""
        self._gate.reset()
        if self._eyes:
            self._eyes.reset()

    def process(
        self, samples_uv: NDArray[np.float64], faults: NDArray[np.uint16]
    ) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
        """Correct the samples and add to the faults, in place. Gives `Signal`'s spoiled and removed_uv."""
        spoiled, removed_uv = np.empty(faults.shape, np.uint64), np.zeros(faults.shape)
        remaining_uv = np.zeros((len(faults), 2))
        for rows, first, end in pieces(self._count, len(faults), STEP):
            samples, flags, remaining = samples_uv[rows], faults[rows], remaining_uv[rows]
            if self._eyes:
                self._eyes.process(samples, flags, removed_uv[rows], remaining, first)
            self._gate.mark(samples, remaining, flags, spoiled[rows], first)
            self._faults[first:end] = flags
            # With fixed limits there is no eye stage, and nothing is learned.
            if self._eyes and end == STEP:
                dead = any_in_blocks(self._faults & DEAD.value)
                self._eyes.learn(dead)
                self._gate.learn(dead)
        self._count += len(faults)
        return spoiled, removed_uv
