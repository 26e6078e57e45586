"""What the pipeline gives for a chunk."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.engine.frontend import Signal
from zserver.feedback.rewards import Rewards
from zserver.feedback.rules import RuleStates


class Block(NamedTuple):
    """What one chunk gave: n samples at 128 Hz, where n may be zero."""

    first_sample: int
    #: (n,): the time of the newest input sample in each.
    times_s: NDArray[np.float64]
    #: (n, scores), NaN where withheld and for amplitudes. `Pipeline.select` gives a score's column.
    z: NDArray[np.float32]
    #: (n, scores) in the measures' own units, if asked for.
    value: NDArray[np.float32] | None
    signal: Signal
    #: (n, channels): the `Fault` flags for which a channel's scores are withheld.
    faults: NDArray[np.uint16]
    rewards: Rewards
    #: For a protocol of rules: each one's value, threshold and state.
    rules: RuleStates | None = None


def join_blocks(blocks: Sequence[Block], offsets: Sequence[int]) -> Block:
    """One block from those of a chunk's pieces, which began at these rows of the chunk."""
    if len(blocks) == 1:
        return blocks[0]

    def join(parts: Sequence[Any]) -> Any:
        if isinstance(parts[0], tuple):
            return type(parts[0])(*map(join, zip(*parts, strict=True)))
        if isinstance(parts[0], np.ndarray):
            return np.concatenate(parts)
        return parts[0]

    rows = [block.signal.source_rows + offset for block, offset in zip(blocks, offsets, strict=True)]
    joined = join(blocks)
    return joined._replace(signal=joined.signal._replace(source_rows=np.concatenate(rows)))
