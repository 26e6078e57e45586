"""Finding lost samples from a column that counts them, whatever it is called."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: A counter may number packets, and then stands still for up to this many samples.
MAX_PACKET_ROWS = 32
#: Enough to tell a counter from other columns.
PROBE_ROWS = 300

_MIN_STEPS = 6
#: A longer cycle is believed only if it is a power of two. Otherwise the count has been restarted.
_MAX_ODD_CYCLE = 1024


class Count(NamedTuple):
    #: How much the counter rises from one packet to the next.
    step: float
    #: (samples,): how many are lost before each. NaN where the count restarts, so that it cannot tell.
    lost: NDArray[np.float64]


def read_counter(values: NDArray[np.float64]) -> Count | None:
    """What a column says of lost samples, or None if it is no counter. Whole cycles cannot be seen."""
    rows = np.flatnonzero(np.abs(values) < 2**53)
    counts = np.round(values[rows])
    # EDF stores a counter with the rounding of a signal.
    if len(rows) <= _MIN_STEPS or np.abs(values[rows] - counts).max() > 0.3:
        return None
    changes = np.flatnonzero(np.diff(counts)) + 1
    if len(changes) < _MIN_STEPS:
        return None
    runs = np.diff(changes)
    packet_rows = int(np.median(runs))
    if packet_rows > MAX_PACKET_ROWS or np.mean(runs == packet_rows) < 0.8:
        return None
    if packet_rows == 2 and not ((counts > 0) & (counts <= 100)).any():
        # OpenBCI's Ganglion numbers its packets 0, 101, 102 … 200.
        counts = np.where(counts > 0, counts - 100, 0)
    before, after = counts[changes - 1], counts[changes]
    step = _usual_step(after - before)
    if step is None:
        return None
    lost = np.zeros(len(values))
    skipped = np.ceil(_unwrapped(before, after, step) / step) - 1
    # Rows whose counter is blank are not lost.
    lost[rows[changes]] = np.maximum(0, skipped * packet_rows - (np.diff(rows)[changes - 1] - 1))
    return Count(step, lost)


def counter_columns(samples: NDArray[np.float64], candidates: Iterable[int]) -> list[int]:
    """Those of these columns of (samples, columns) that count."""
    return [column for column in candidates if read_counter(samples[:, column])]


def _usual_step(steps: NDArray[np.float64]) -> float | None:
    """None unless the column nearly always rises, by one step or a multiple of it."""
    rises = steps[steps > 0]
    if len(rises) < 0.85 * len(steps):
        return None
    sizes, times = np.unique(rises, return_counts=True)
    usual = sizes[times >= 0.25 * len(rises)]
    return float(usual[0]) if len(usual) and np.mean(rises % usual[0] == 0) > 0.98 else None


def _unwrapped(before: NDArray[np.float64], after: NDArray[np.float64], step: float) -> NDArray[np.float64]:
    """The rise from each count to the next, through the top of the cycle. NaN where it is not known."""
    rises = after - before
    # Only counts that follow one another show the range, so one garbled count does not stretch it.
    low, high = before[rises == step].min(), after[rises == step].max()
    cycle = high - low + step
    if cycle <= _MAX_ODD_CYCLE * step or np.log2(cycle) % 1 == 0:
        rises = np.where(rises < 0, rises + cycle, rises)
    garbled = (rises <= 0) | (np.maximum(before, after) > high + cycle)
    return np.where(garbled, np.nan, rises)
