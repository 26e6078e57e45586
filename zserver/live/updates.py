"""What the live loop hands to its listeners, and how they find their scores in it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.block import Block
from zserver.feedback.rewards import Details, Reason, Rewards
from zserver.pipeline import Pipeline
from zserver.scores import Selection


class Wants(NamedTuple):
    """What the listeners ask for, beside rewards and traces."""

    values: bool
    details: bool
    #: The frames per sample of each who reads scores.
    score_shares: tuple[float, ...]


class Update(NamedTuple):
    """A block, with what is needed to read it."""

    block: Block
    pipeline: Pipeline
    #: `LivePipeline.revision` at the time.
    revision: int
    details: Details | None = None
    #: False if nobody had asked for the block's scores. It then has rewards and traces only.
    has_scores: bool = True


class Choice(NamedTuple):
    """A selection, and the pipeline whose columns it gives."""

    selection: Selection
    pipeline: Pipeline
    has_extras: bool

    def fits(self, pipeline: Pipeline) -> bool:
        # The channels fix the columns of surface scores; source scores and amplitudes, the extras,
        # get theirs as they are asked for.
        same_columns = pipeline.channels == self.pipeline.channels and not self.has_extras
        return pipeline is self.pipeline or same_columns


def pick(scores: NDArray[np.float32], columns: NDArray[np.intp]) -> NDArray[np.float32]:
    """These columns of (..., scores), or NaN if they are hidden or were asked for only after it was made."""
    try:
        return scores.take(columns, axis=-1)
    except IndexError:
        return np.full((*scores.shape[:-1], len(columns)), np.nan, np.float32)


def is_due(first_sample: int, n_samples: int, frames_per_sample: float) -> bool:
    """Whether a client of this rate gets any of these samples. All clients of one rate get the same."""
    return (first_sample - 1) * frames_per_sample // 1 != (
        first_sample + n_samples - 1
    ) * frames_per_sample // 1


def unrewarded(block: Block) -> Block:
    """The block with every sample made invalid and unrewarded."""
    rewards = Rewards._make(column.copy() for column in block.rewards)
    rewards.valid[:], rewards.on[:], rewards.level[:], rewards.reason[:] = False, False, 0, Reason.INVALID
    rewards.inside[:] = rewards.inside_fixed[:] = rewards.mean_abs_z[:] = np.nan
    return block._replace(rewards=rewards)


def withheld(block: Block) -> Block:
    """The block's last sample, unrewarded and without scores."""
    return block._replace(
        first_sample=block.first_sample + len(block.z) - 1,
        times_s=block.times_s[-1:],
        z=block.z[-1:, :0],
        value=None,
        rewards=Rewards._make(column[-1:] for column in unrewarded(block).rewards),
        rules=None,
    )
