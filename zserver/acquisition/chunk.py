"""The unit in which EEG arrives, from a stream or a file."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Chunk(NamedTuple):
    #: (samples, channels), unfiltered. The rows that bridge a short hole are NaN.
    samples_uv: NDArray[np.float64]
    #: (samples,). This machine's LSL clock for a stream; seconds from the start for a file.
    times_s: NDArray[np.float64]
    #: Whether a long gap comes before this chunk, so that filters must start afresh.
    after_gap: bool = False
