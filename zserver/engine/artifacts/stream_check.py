"""What the amplifier's own samples and time stamps show to be no brain: repeats, and unmarked losses."""

import numpy as np
from numpy.typing import NDArray

from zserver.engine.conditioner import ABSURD_UV
from zserver.engine.faults import EVERY_HERTZ, Fault
from zserver.engine.frontend import Signal
from zserver.engine.jit import inline, kernel
from zserver.engine.lanes import LANES_64, every_lane, lane_sum, load, load_some, where
from zserver.engine.state import Array1, State

#: A sender repeats if its last half second also came within this time. A recording that is played in a
#: loop is longer, and still scores.
LONGEST_REPEAT_S = 12
#: It must go on for this long, since programs that try out the pipeline often feed it one chunk twice.
REPEATING_S = 8
#: Two stretches are the same if they differ by under this share of their SD, at this many of their samples.
SAME_SHARE, PROBES = 1e-3, 32
#: Samples are being lost if this share is lacking over LOSS_S. Senders that pace themselves by sleeping
#: fall a little short, too.
LOST_SHARE, LOSS_S = 0.12, 6
#: Stamps jitter, so the least lateness of this many seconds stands for each end of that time.
END_S = 3

_REPEATING, _LOSING = Fault.REPEATING.value, Fault.LOSING.value
_LANE_NUMBERS = np.arange(1.0, LANES_64 + 1)


class StreamCheck(State):
    """Judges once a second."""

    #: The verdict, as `Fault` flags for every channel.
    faults: int
    #: What the verdict rests on.
    repeat_s: float
    lost_share: float
    rate_hz: float
    #: The rows in a second, and those of this one so far.
    second: int
    row: int
    seconds: int
    seconds_repeating: int
    #: The last seconds' rows and then this one's, each summed over its channels.
    sums: Array1[np.float64]
    probes: Array1[np.float64]
    #: How much later stamps are than the count of samples would have them: the least of this second so far,
    #: and of each of the last ones, less `origin_s`. That is NaN after a gap.
    least_late_s: float
    late_s: Array1[np.float64]
    n_late: int
    origin_s: float

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz, self.second = rate_hz, round(rate_hz)
        self.sums, self.probes = np.zeros((LONGEST_REPEAT_S + 1) * self.second), np.zeros(PROBES)
        self.late_s = np.zeros(LOSS_S + END_S)
        self.reset()

    def reset(self) -> None:
        """After a gap, whose length is no loss. The verdict stays."""
        self.row, self.origin_s = 0, np.nan


@inline
def _sum(sample: NDArray) -> float:
    """With unequal weights, since the channels of an average reference add up to nothing.

    A missing value counts as zero, so that one dead channel hides no repeat.
    """
    total = every_lane(0.0)
    for k in range(0, len(sample), LANES_64):
        values = load_some(sample, (k,), len(sample) - k)
        total += (load(_LANE_NUMBERS, (0,)) + k) * where(abs(values) < ABSURD_UV, values, 0)
    return lane_sum(total)


@inline
def _move_up(values: NDArray, places: int) -> None:
    """Drop the first values."""
    for start in range(0, len(values) - places, places):
        # Piece by piece, since those that do not overlap are copied as vectors.
        earlier, later = values[start:], values[start + places : start + 2 * places]
        for index in range(len(later)):
            earlier[index] = later[index]


@inline
def _find_repeat(check: StreamCheck) -> float:
    """The period of the repeat, or 0."""
    sums, probes, half = check.sums[-check.seconds * check.second :], check.probes, check.second // 2
    apart, n_different, mean, variance = half // PROBES, 0, 0.0, 0.0
    for index in range(PROBES):
        probes[index], n_same = sums[len(sums) - 1 - index * apart], 0
        for earlier in range(index):
            n_same += probes[earlier] == probes[index]
        n_different += n_same == 0
        mean += probes[index] / PROBES
    # A flat or railed signal has a fault of its own.
    if n_different < PROBES // 4:
        return 0.0
    for probe in probes:
        variance += (probe - mean) ** 2 / PROBES
    tolerance = SAME_SHARE * np.sqrt(variance)
    # At a high rate, any signal is much the same as it was a few samples ago.
    for end in range(len(sums) + -check.second // 10 - 1, half - 1, -1):
        index = 0
        while index < PROBES and abs(sums[np.uint64(end - index * apart)] - probes[index]) <= tolerance:
            index += 1
        if index == PROBES:
            return (len(sums) - 1 - end) / check.rate_hz
    return 0.0


@inline
def _find_loss(check: StreamCheck) -> float:
    """The share of the samples that the stamps call for, and that never came."""
    late_s = check.late_s
    if not np.isfinite(check.least_late_s):
        return check.lost_share
    if np.isnan(check.origin_s):
        check.origin_s = check.least_late_s - late_s[-1]
    _move_up(late_s, 1)
    late_s[-1] = check.least_late_s - check.origin_s
    check.n_late += 1
    if check.n_late < len(late_s):
        return 0.0
    first_s = last_s = np.inf
    for index in range(END_S):
        first_s, last_s = min(first_s, late_s[index]), min(last_s, late_s[LOSS_S + index])
    lost_s = max(last_s - first_s, 0.0)
    return lost_s / (LOSS_S + lost_s)


@kernel
def check_stream(check: StreamCheck, samples_uv: NDArray, times_s: NDArray, signal: Signal) -> None:
    """Take the amplifier's samples, and add the verdict to the faults of the signal that was made of them."""
    this_second, made = check.sums[-check.second :], 0
    for row in range(len(samples_uv)):
        while made < len(signal.faults) and signal.source_rows[made] == row:
            for channel in range(signal.faults.shape[1] if check.faults else 0):
                signal.faults[made, channel] |= check.faults
                signal.spoiled[made, channel] = EVERY_HERTZ
            made += 1
        this_second[check.row] = _sum(samples_uv[row])
        late_s = times_s[row] - (check.seconds * check.second + check.row) / check.rate_hz
        if check.row == 0 or late_s < check.least_late_s or np.isnan(late_s):
            check.least_late_s = late_s
        check.row += 1
        if check.row == check.second:
            check.row, check.seconds = 0, check.seconds + 1
            check.repeat_s, check.lost_share = _find_repeat(check), _find_loss(check)
            _move_up(check.sums, check.second)
            check.seconds_repeating = check.seconds_repeating + 1 if check.repeat_s else 0
            repeating, losing = check.seconds_repeating >= REPEATING_S, check.lost_share > LOST_SHARE
            check.faults = _REPEATING * repeating | _LOSING * losing
