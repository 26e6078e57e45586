"""Joining selections into one signal."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import signal

from zserver.bands import RATE_HZ

SPLICE_FILTER = signal.butter(5, (1, 40), "bandpass", fs=RATE_HZ, output="sos")
#: Samples that are compared across a joint, and how far into a selection the best match is sought.
MATCHED_SAMPLES = 8
SEARCHED_SAMPLES = 32


def splice(pieces_uv: Sequence[NDArray[np.float64]], align: bool = True) -> NDArray[np.float64]:
    """The (samples, channels) pieces end to end.

    No filter can mend a rhythm whose phase jumps at a joint, since the side bands lie next to the rhythm.
    So with `align`, each piece starts where it best continues the one before, at a cost of up to 0.3 s.
    """
    joined = [pieces_uv[0]]
    for piece in pieces_uv[1:]:
        if align:
            openings = sliding_window_view(
                piece[: SEARCHED_SAMPLES + MATCHED_SAMPLES], MATCHED_SAMPLES, axis=0
            )
            mismatch = np.square(openings - joined[-1][-MATCHED_SAMPLES:].T).sum(axis=(1, 2))
            piece = piece[mismatch.argmin() + MATCHED_SAMPLES :]
        joined.append(piece)
    return np.concatenate(joined)


def band_pass(spliced_uv: NDArray[np.float64]) -> NDArray[np.float64]:
    """The splice filter's output. Starting from rest is the same as padding the start with zeros."""
    return signal.sosfilt(SPLICE_FILTER, spliced_uv, axis=0)
