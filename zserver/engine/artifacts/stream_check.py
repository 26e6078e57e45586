"""What the amplifier's own samples and time stamps show to be no brain: repeats, and unmarked losses."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from zserver.engine.artifacts.usual import pieces
from zserver.engine.conditioner import ABSURD_UV
from zserver.engine.faults import Fault
from zserver.engine.jit import kernel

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


class StreamCheck:
    """Judges once a second."""

    def __init__(self, rate_hz: float) -> None:
        #: The verdict, as `Fault` flags for every channel.
        self.faults = 0
        #: What the verdict rests on.
        self.repeat_s = self.lost_share = 0.0
        self._rate_hz, self._second = rate_hz, round(rate_hz)
        self._count = 0
        # This second's rows, each summed over its channels, and their stamps.
        self._sums, self._times_s = np.zeros((2, self._second))
        self._history: deque[NDArray[np.float64]] = deque(maxlen=LONGEST_REPEAT_S + 1)
        # Per second: how much later its stamps are than its count of samples would have them.
        self._late_s: deque[float] = deque(maxlen=LOSS_S + END_S)
        self._origin_s: float | None = None
        self._seconds = self._seconds_repeating = 0

    def reset(self) -> None:
        """After a gap, whose length is no loss. The verdict stays."""
        self._count, self._origin_s = 0, None

    def process(
        self, samples_uv: NDArray[np.float64], times_s: NDArray[np.float64]
    ) -> list[tuple[slice, int]]:
        """The stretches of these rows that a verdict holds for, each with its flags."""
        faulty = []
        for rows, first, end in pieces(self._count, len(times_s), self._second):
            if self.faults:
                faulty.append((rows, self.faults))
            _sum_rows(samples_uv[rows], self._sums[first:end])
            self._times_s[first:end] = times_s[rows]
            if end == self._second:
                self.repeat_s, self.lost_share = self._find_repeat(), self._find_loss()
                self._seconds_repeating = self._seconds_repeating + 1 if self.repeat_s else 0
                repeating, losing = self._seconds_repeating >= REPEATING_S, self.lost_share > LOST_SHARE
                self.faults = Fault.REPEATING.value * repeating | Fault.LOSING.value * losing
        self._count += len(times_s)
        return faulty

    def _find_repeat(self) -> float:
        """The period of the repeat, or 0."""
        self._history.append(self._sums.copy())
        sums, half = np.concatenate(self._history), self._second // 2
        backs = np.arange(PROBES) * (half // PROBES)
        probes = sums[-1 - backs]
        # A flat or railed signal has a fault of its own.
        if len(set(probes.tolist())) < PROBES // 4:
            return 0.0
        tolerance = SAME_SHARE * probes.std()
        # At a high rate, any signal is much the same as it was a few samples ago.
        ends = half + np.flatnonzero(np.abs(sums[half : -self._second // 10] - probes[0]) <= tolerance)
        if len(ends):
            ends = ends[(np.abs(sums[ends[:, None] - backs] - probes) <= tolerance).all(axis=1)]
        return float(len(sums) - 1 - ends[-1]) / self._rate_hz if len(ends) else 0.0

    def _find_loss(self) -> float:
        """The share of the samples that the stamps call for, and that never came."""
        counted_s = (self._seconds * self._second + np.arange(self._second)) / self._rate_hz
        self._seconds += 1
        late_s = float((self._times_s - counted_s).min())
        if not math.isfinite(late_s):
            return self.lost_share
        if self._origin_s is None:
            self._origin_s = late_s - (self._late_s[-1] if self._late_s else 0)
        self._late_s.append(late_s - self._origin_s)
        if len(self._late_s) < LOSS_S + END_S:
            return 0.0
        seconds = list(self._late_s)
        lost_s = max(min(seconds[-END_S:]) - min(seconds[:END_S]), 0)
        return lost_s / (LOSS_S + lost_s)


@kernel
def _sum_rows(samples: NDArray, out: NDArray) -> None:
    """With unequal weights, since the channels of an average reference add up to nothing.

    A missing value counts as zero, so that one dead channel hides no repeat.
    """
    for row in range(len(samples)):
        out[row] = 0.0
        for index, value in enumerate(samples[row]):
            out[row] += (index + 1) * value if abs(value) < ABSURD_UV else 0.0
