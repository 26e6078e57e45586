"""Finding lost samples from a column that counts them, whatever it is called."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.labels import parse_label

#: A counter may number packets, and then stands still for up to this many samples.
MAX_PACKET_ROWS = 32
#: Enough to tell a counter from other columns.
PROBE_ROWS = 300

_MIN_STEPS = 6
#: Beyond this, 32-bit floats round every odd count away.
_LARGEST_FLOAT32_COUNT = 2**24
#: A longer cycle is believed only if it is a power of two. Otherwise the count has been restarted.
_MAX_ODD_CYCLE = 1024


class Count(NamedTuple):
    #: How much the counter rises from one packet to the next.
    step: float
    #: (samples,): how many are lost before each. NaN where the count restarts, so that it cannot tell.
    lost: NDArray[np.float64]
    #: The lowest and the highest count that it is known to take.
    bounds: tuple[float, float]


def read_counter(values: NDArray[np.float64], earlier: Count | None = None) -> Count | None:
    """What a column says of lost samples, or None if it is no counter. Whole cycles cannot be seen.

    What it said `earlier` keeps its range known, should every count at the top or the bottom be lost here.
    """
    rows = np.flatnonzero(np.abs(values) < 2**53)
    if not (values[rows][values[rows] > _LARGEST_FLOAT32_COUNT] % 2).any():
        rows = rows[values[rows] <= _LARGEST_FLOAT32_COUNT]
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
    low, high = _bounds(before, after, step)
    if earlier and earlier.step == step:
        low, high = min(low, earlier.bounds[0]), max(high, earlier.bounds[1])
    skipped = np.ceil(_unwrapped(before, after, step, low, high) / step) - 1
    # Rows whose counter is blank are not lost.
    lost[rows[changes]] = np.maximum(0, skipped * packet_rows - (np.diff(rows)[changes - 1] - 1))
    return Count(step, lost, (low, high))


def may_count(label: str) -> bool:
    """Whether the label names no electrode. A lone n or i passes for one, but is more often a count."""
    parsed = parse_label(label)
    return not parsed.is_electrode or len(parsed.name) == 1


class CounterWatch:
    """Follows the counters of a live stream, whose time stamps may run on smoothly over a loss."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._probed: list[NDArray[np.float64]] = []
        self._probed_rows = 0
        #: By column: what the counter last said, and its latest values.
        self._counters: dict[int, tuple[Count, deque[float]]] = {}

    @property
    def has_counter(self) -> bool:
        return bool(self._counters)

    def process(self, raw: NDArray[Any], eeg_columns: Sequence[int]) -> list[float]:
        """The seconds lost before each of these (samples, all columns); infinite where that is not known."""
        lost_s = [0.0] * len(raw)
        for column, (earlier, recent) in self._counters.items():
            values, step = raw[:, column].tolist(), earlier.step
            # Most pulls end here, on plain floats.
            is_steady = all(after - before in (0, step) for before, after in pairwise([recent[-1], *values]))
            if not is_steady and (count := read_counter(np.array([*recent, *values], float), earlier)):
                if count.step == step:
                    self._counters[column] = count, recent
                lost_s = self._with_losses(lost_s, count)
            recent.extend(values)
        if not self._counters and 0 < len(set(eeg_columns)) < raw.shape[1]:
            for count in self._look(raw, eeg_columns):
                lost_s = self._with_losses(lost_s, count)
        return lost_s

    def _with_losses(self, lost_s: list[float], count: Count) -> list[float]:
        """`count` ends with the samples of `lost_s`."""
        lost = np.nan_to_num(count.lost[-len(lost_s) :], nan=math.inf)
        return np.maximum(lost_s, lost / self._rate_hz).tolist()

    def _look(self, raw: NDArray[Any], eeg_columns: Sequence[int]) -> Iterator[Count]:
        """What each counter says, once there are enough samples to recognise any."""
        self._probed.append(raw.astype(np.float64))
        self._probed_rows += len(raw)
        if self._probed_rows < PROBE_ROWS:
            return
        samples, self._probed, self._probed_rows = np.concatenate(self._probed), [], 0
        for column in set(range(raw.shape[1])) - set(eeg_columns):
            if count := read_counter(samples[:, column]):
                self._counters[column] = (count, deque(samples[:, column].tolist(), 2 * PROBE_ROWS))
                yield count


def _usual_step(steps: NDArray[np.float64]) -> float | None:
    """None unless the column nearly always rises, by one step or a multiple of it."""
    rises = steps[steps > 0]
    if len(rises) < 0.85 * len(steps):
        return None
    sizes, times = np.unique(rises, return_counts=True)
    usual = sizes[times >= 0.25 * len(rises)]
    return float(usual[0]) if len(usual) and np.mean(rises % usual[0] == 0) > 0.98 else None


def _bounds(before: NDArray[np.float64], after: NDArray[np.float64], step: float) -> tuple[float, float]:
    # Only counts that follow one another show the range, so one garbled count does not stretch it.
    follows = after - before == step
    return after[(after >= 0) & (after <= step)].min(initial=before[follows].min()), after[follows].max()


def _unwrapped(
    before: NDArray[np.float64], after: NDArray[np.float64], step: float, low: float, high: float
) -> NDArray[np.float64]:
    """The rise from each count to the next, through the top of the cycle. NaN where it is not known."""
    rises = after - before
    cycle = high - low + step
    if cycle <= _MAX_ODD_CYCLE * step or np.log2(cycle) % 1 == 0:
        rises = np.where(rises < 0, rises + cycle, rises)
    garbled = (rises <= 0) | (np.maximum(before, after) > high + cycle)
    return np.where(garbled, np.nan, rises)
