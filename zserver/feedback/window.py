"""The moving average of the selected scores, on which every reward method decides.

Values are rounded to multiples of 2⁻¹⁶ before they enter a running sum. Every such sum is then exact in
float64, so what leaves a window cancels what entered it and nothing drifts, however long the session.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.jit import inline, kernel, summing_kernel
from zserver.engine.lanes import (
    LANES_32,
    LANES_64,
    Vector,
    any_lane,
    load,
    load_as_float64,
    load_some,
    maximum,
    minimum,
    padded,
    rint,
    store,
    store_some,
    where,
)
from zserver.engine.state import Array1, Array2, State
from zserver.feedback.verdicts import FIXED_THRESHOLD, Rewards
from zserver.scores import Selection

STEPS_PER_Z = 65536.0
#: Scores are cut off at these. In steps, twice the first and once the second fit the 24 bits of a float32.
MAX_Z, MAX_UV = 110.0, 250.0

#: The rows of `Window.sums`, and the entries of `Window.counts`.
_IN_WINDOW, _SINCE_TAKEN, _NEXT_ROW = 0, 1, 2

f32 = np.float32


class ScoreSums(NamedTuple):
    """The selected scores summed over some valid samples, from which their progress is worked out."""

    ids: tuple[str, ...]
    samples: int
    total: NDArray[np.float64]
    #: For a protocol of rules: each rule, with sums of its own.
    rules: tuple[dict[str, Any], ...] = ()


class Window(State):
    """A sample is valid if it has every selected score. Invalid ones enter as zeros and are not counted."""

    columns: Array1[np.uint32]
    bound: float
    ring: Array2[np.float32]
    was_valid: Array1[np.bool_]
    sums: Array2[np.float64]
    counts: Array1[np.int64]

    def __init__(self, selection: Selection, seconds: float, bound: float = MAX_Z) -> None:
        rows, n = max(1, round(seconds * RATE_HZ)), len(selection.ids)
        self._ids, self.columns = selection.ids, selection.columns.astype(np.uint32)
        self.bound = bound
        self.ring, self.was_valid = np.zeros((rows, n), f32), np.zeros(rows, bool)
        self.sums, self.counts = padded(2, n), np.zeros(3, np.int64)

    def clear(self) -> None:
        self.ring[:] = self.was_valid[:] = self.sums[_IN_WINDOW] = self.counts[_IN_WINDOW] = 0

    def newest(self) -> NDArray[np.float32]:
        """The averages at the last sample, or NaN if it was invalid."""
        count = self.counts[_IN_WINDOW] if self.was_valid[self.counts[_NEXT_ROW] - 1] else np.nan
        return (self.sums[_IN_WINDOW, : len(self._ids)] / count).astype(f32)

    def take_sums(self) -> ScoreSums:
        """The sums since the last call."""
        sums = ScoreSums(
            self._ids, int(self.counts[_SINCE_TAKEN]), self.sums[_SINCE_TAKEN, : len(self._ids)].copy()
        )
        self.sums[_SINCE_TAKEN] = self.counts[_SINCE_TAKEN] = 0
        return sums


@inline
def in_steps(values: Vector) -> Vector:
    return rint(values * STEPS_PER_Z) * (1 / STEPS_PER_Z)


@kernel
def average(window: Window, z: NDArray, means: NDArray, valid: NDArray) -> None:
    """Fill in the averages (samples, selected) of z (samples, all scores), and which samples are valid."""
    columns, bound, ring, was_valid = window.columns, window.bound, window.ring, window.was_valid
    sums, counts = window.sums, window.counts
    n = len(columns)
    for t in range(len(z)):
        scores, mean, missing = z[t], means[t], False
        for i in range(n):
            mean[i] = scores[columns[i]]
        for k in range(0, n, LANES_32):
            missing |= any_lane(where(abs(load_some(mean, (k,), n - k)) < np.inf, 0, 1) > 0)
        valid[t] = not missing
        if missing:
            mean[:] = 0

        row = counts[_NEXT_ROW]
        counts[_NEXT_ROW] = row + 1 if row + 1 < len(ring) else 0
        counts[_IN_WINDOW] += int(valid[t]) - int(was_valid[row])
        counts[_SINCE_TAKEN] += valid[t]
        was_valid[row] = valid[t]
        share = 1 / max(counts[_IN_WINDOW], 1)
        for k in range(0, n, LANES_64):
            value = in_steps(minimum(maximum(load_as_float64(means, (t, k), n - k), -bound), bound))
            total = load(sums, (_IN_WINDOW, k)) + (value - load_as_float64(ring, (row, k), n - k))
            store(sums, (_IN_WINDOW, k), total)
            store(sums, (_SINCE_TAKEN, k), load(sums, (_SINCE_TAKEN, k)) + value)
            store_some(ring, (row, k), value, n - k)
            store_some(means, (t, k), total * share, n - k)


@summing_kernel
def describe_scores(means: NDArray[np.float32], lower: float, upper: float, out: Rewards) -> None:
    """Fill in the shares inside and the mean |Z|, for a method that does not work them out on its way."""
    for t in range(len(means)):
        mean, inside, inside_fixed, magnitude = means[t], f32(0), f32(0), f32(0)
        for i in range(len(mean)):
            inside += f32(1) if lower <= mean[i] <= upper else f32(0)
            inside_fixed += f32(1) if abs(mean[i]) <= f32(FIXED_THRESHOLD) else f32(0)
            magnitude += abs(mean[i])
        n = len(mean) if out.valid[t] else np.nan
        out.inside[t], out.inside_fixed[t], out.mean_abs_z[t] = inside / n, inside_fixed / n, magnitude / n
