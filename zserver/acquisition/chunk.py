"""The unit in which EEG arrives, from a stream or a file."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: A longer step in time means that samples were lost. A shorter one is jitter.
_JITTER_S = 0.1


class Chunk(NamedTuple):
    #: (samples, channels), unfiltered. The rows that bridge a short hole are NaN.
    samples_uv: NDArray[np.float64]
    #: (samples,). This machine's LSL clock for a stream; seconds from the start for a file.
    times_s: NDArray[np.float64]
    #: Whether a long gap comes before this chunk, so that filters must start afresh.
    after_gap: bool = False


def follows_unscored(chunk: Chunk, unscored_until_s: float | None) -> bool:
    """Whether the filters restart only because of the unscored samples that end then, with none missing."""
    return unscored_until_s is not None and bool((chunk.times_s[:1] - unscored_until_s <= _JITTER_S).all())
