"""Time stamps from a board's counter. BrainFlow stamps samples as they arrive, which is in bursts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.boards.driver import Samples
from zserver.acquisition.counters import PROBE_ROWS, CounterWatch

#: Enough to recognise the counter, even if some of them are not whole.
FIRST_ROWS = PROBE_ROWS + 30
#: A counter cannot show whole cycles. So a loss is as long as the wait for it, if that is longer by this.
_UNCOUNTED_S = 0.4


class Stamped(NamedTuple):
    #: (samples, channels)
    eeg: NDArray[np.float64]
    #: (samples,): seconds from the first sample, and the seconds that were lost before each.
    stamps_s: NDArray[np.float64]
    lost_s: list[float]


class BoardClock:
    """Give it `FIRST_ROWS` samples at once to begin with. Without a counter, stamps follow the arrivals."""

    def __init__(self, rate_hz: float, has_two_packets: bool = False) -> None:
        self._period_s, self._has_two_packets = 1 / rate_hz, has_two_packets
        self._counter = CounterWatch(rate_hz)
        self._last_count = np.nan
        self._last_arrival_s: float | None = None
        self._last_stamp_s = 0.0

    def process(self, samples: Samples) -> Stamped | None:
        """None if no sample is whole."""
        if self._has_two_packets:
            is_whole = np.diff(samples.counts, prepend=self._last_count) != 0
            self._last_count, samples = samples.counts[-1], Samples(*(part[is_whole] for part in samples))
            if not is_whole.any():
                return None
        arrivals_s = samples.arrivals_s
        steps_s = np.diff(arrivals_s, prepend=self._last_arrival_s or arrivals_s[0])
        lost_s = self._counter.process(np.column_stack([samples.eeg[:, 0], samples.counts]), [0])
        if self._counter.has_counter:
            counted_s = self._period_s + np.array(lost_s)
            is_unsure = np.isinf(counted_s) | (
                (counted_s > self._period_s) & (steps_s > counted_s + _UNCOUNTED_S)
            )
            steps_s = np.where(is_unsure, steps_s, counted_s)
        stamps_s = self._last_stamp_s + np.cumsum(steps_s)
        self._last_arrival_s, self._last_stamp_s = arrivals_s[-1], stamps_s[-1]
        return Stamped(samples.eeg, stamps_s, lost_s)
