"""From samples as a sender stamps and delivers them, to chunks on this machine's clock."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.chunk import Chunk
from zserver.acquisition.holes import HoleFinder

#: Holes up to this long are bridged with NaN; after a longer one the filters start afresh.
LONGEST_BRIDGE_S = 0.25
#: A sender is silent after this long, which leaves time to stop the reward within 0.5 s.
SILENCE_S = 0.35
#: Signal that has waited longer than this is recorded, but not fed back.
STALE_S = 0.5
#: After a stall a sender may flush old samples under new stamps, so none is fed back for this long.
DRAIN_S = 0.25
LONGEST_BURST_S = 3.0
#: A stamp may seem to lie this far in the future, since two clocks are never matched exactly.
AHEAD_S = 0.05
#: Arrivals are summed up in beats of at least this length.
BEAT_S = 0.25
RATE_AFTER_S = 10.0
RECENT_S = 60.0


class Timeline:
    """All times are passed in, so that any sender's behaviour can be replayed."""

    def __init__(self, rate_hz: float, after_s: float = -math.inf) -> None:
        """No sample gets a time before `after_s`, at which an earlier connection ended."""
        self._rate_hz = rate_hz
        self._holes = HoleFinder(rate_hz)
        #: Per beat: the longest wait for data; the least age (arrival less stamp); (arrival, rows so far).
        self._waits_s: deque[float] = deque([0.0], maxlen=6)
        self._ages_s: deque[float] = deque([math.inf], maxlen=40)
        self._counts: deque[tuple[float, int]] = deque(maxlen=240)
        self._beat_ends_s = -math.inf
        self._rows = 0
        self._drain_until_s = -math.inf
        self._stale_since: tuple[float, float] | None = None
        #: Of the newest sample that was passed on: its time here, its stamp, and the first less the second.
        self.last_time_s = after_s
        self._last_stamp_s: float | None = None
        self._shift_s: float | None = None
        self._after_gap = True
        #: How long the sender usually keeps its samples before it sends them.
        self.burst_s = 0.0
        self._last_hole_s = -math.inf

    @property
    def lost_recently(self) -> bool:
        return self.last_time_s - self._last_hole_s < RECENT_S

    @property
    def silence_s(self) -> float:
        """The wait after which the sender counts as silent."""
        return max(SILENCE_S, 1.5 * self.burst_s)

    @property
    def measured_rate_hz(self) -> float | None:
        """Samples per second of this machine's clock, once enough have come without a gap."""
        if len(self._counts) < 5 or self._counts[-1][0] - self._counts[0][0] < RATE_AFTER_S:
            return None
        arrivals_s, rows = np.array(self._counts).T
        half = len(rows) // 2
        rates_hz = (rows[half:] - rows[:-half]) / (arrivals_s[half:] - arrivals_s[:-half])
        return float(np.median(rates_hz))

    def process(
        self,
        samples_uv: NDArray[np.float64],
        stamps_s: NDArray[np.float64],
        now_s: float,
        waited_s: float,
        correction_s: float = 0.0,
        ready: bool = True,
        counted_s: Sequence[float] = (),
    ) -> Chunk | None:
        """One pull, which came at `now_s` after an idle wait of `waited_s`, if it may be fed back.

        If not, give it to `unscored`. `correction_s` is LSL's estimate of this machine's clock less the
        sender's. Until the receiver is `ready`, the sender's habits are learned and nothing is fed back.
        `counted_s` is what a counter in the stream shows to be lost before each sample.
        """
        stamps = stamps_s.tolist()
        stalled = waited_s > self.silence_s
        self._note_arrival(now_s, waited_s)
        backlog = len(stamps_s) / self._rate_hz > 1.5 * self.burst_s + STALE_S
        if stalled or backlog:
            self._drain_until_s = now_s + DRAIN_S
        if now_s < self._drain_until_s or not math.isfinite(sum(stamps)):
            self.restart()
            return None

        missing_s = _with_counted(self._holes.process(stamps, counted_s), counted_s)
        if min(missing_s) < 0 or max(missing_s) > LONGEST_BRIDGE_S:
            self.restart()
            self._ages_s = deque([math.inf], self._ages_s.maxlen)
            return None
        if self._is_stale(now_s, now_s - stamps[-1]):
            self.restart()
            return None
        if not ready:
            self._after_gap = True
            return None

        shift_s = _shift_s(min(self._ages_s), correction_s)
        samples_uv, times_s = self._place(samples_uv, stamps, missing_s, shift_s)
        self._rows += len(times_s)
        if not self._counts or now_s - self._counts[-1][0] >= BEAT_S:
            self._counts.append((now_s, self._rows))
        elif self.burst_s > BEAT_S:
            # A long burst may be read in several pulls, and counts as a whole.
            self._counts[-1] = (self._counts[-1][0], self._rows)
        after_gap, self._after_gap = self._after_gap, False
        return Chunk(samples_uv, times_s, after_gap)

    def unscored(
        self,
        samples_uv: NDArray[np.float64],
        stamps_s: NDArray[np.float64],
        now_s: float,
        correction_s: float = 0.0,
        counted_s: Sequence[float] = (),
    ) -> list[Chunk]:
        """All of a pull that `process` held back. A chunk is `after_gap` only where the stamps break."""
        period_s, is_first = 1 / self._rate_hz, self._last_stamp_s is None
        stamps = [now_s - len(stamps_s) * period_s if self._last_stamp_s is None else self._last_stamp_s]
        for stamp_s in stamps_s.tolist():
            stamps.append(stamp_s if math.isfinite(stamp_s) else stamps[-1] + period_s)
        missing_s = self._holes.glance([later - earlier for earlier, later in pairwise(stamps)])
        missing_s = _with_counted(missing_s, counted_s)
        del stamps[0]
        if is_first:
            missing_s[0] = math.inf
        breaks = {row for row, hole_s in enumerate(missing_s) if not 0 <= hole_s <= LONGEST_BRIDGE_S}

        chunks = []
        for first, end in pairwise(sorted({0, *breaks, len(stamps)})):
            shift_s, newest_s = self._shift_s, stamps[end - 1]
            # A backlog's age says nothing of the sender's clock, so the last shift holds unless that jumped.
            if shift_s is None or missing_s[first] < 0 or newest_s + shift_s > now_s + AHEAD_S:
                shift_s = _shift_s(now_s - (len(stamps) - end) * period_s - newest_s, correction_s)
            if first in breaks:
                missing_s[first] = 0.0
            placed = self._place(samples_uv[first:end], stamps[first:end], missing_s[first:end], shift_s)
            chunks.append(Chunk(*placed, first in breaks))
        return chunks

    def _place(
        self, samples_uv: NDArray[np.float64], stamps: list[float], missing_s: list[float], shift_s: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The samples with their holes bridged, and their times on this machine, which never fall."""
        if any(missing_s):
            samples_uv, stamps_s = self._bridge(samples_uv, np.array(stamps), np.array(missing_s))
            stamps = stamps_s.tolist()
            self._last_hole_s = stamps[-1] + shift_s
        times_s, time_s = [], self.last_time_s
        for stamp_s in stamps:
            if stamp_s + shift_s > time_s:
                time_s = stamp_s + shift_s
            times_s.append(time_s)
        self.last_time_s, self._last_stamp_s, self._shift_s = time_s, stamps[-1], shift_s
        return samples_uv, np.array(times_s)

    def _note_arrival(self, now_s: float, waited_s: float) -> None:
        self._waits_s[-1] = max(self._waits_s[-1], waited_s)
        if now_s >= self._beat_ends_s:
            self._beat_ends_s = now_s + BEAT_S
            self.burst_s = min(median(self._waits_s), LONGEST_BURST_S)
            self._waits_s.append(0.0)
            if self._ages_s[-1] < math.inf:
                self._ages_s.append(math.inf)

    def _is_stale(self, now_s: float, age_s: float) -> bool:
        """Whether the newest sample is older than this sender's samples are at their freshest."""
        if age_s - min(self._ages_s) > STALE_S + self.burst_s:
            since_s, first_age_s = self._stale_since or (now_s, age_s)
            if self._stale_since is None or age_s < first_age_s - 0.1:
                self._stale_since = (now_s, age_s)
                return True
            if now_s - since_s < STALE_S:
                return True
            # The lag is not shrinking, so it is no backlog: the sender's clock stood still for a while.
            self._ages_s = deque([math.inf], self._ages_s.maxlen)
        self._stale_since = None
        self._ages_s[-1] = min(self._ages_s[-1], age_s)
        return False

    def _bridge(
        self, samples_uv: NDArray[np.float64], times_s: NDArray[np.float64], missing_s: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        counts = np.round(missing_s * self._rate_hz).astype(int)
        rows = np.repeat(np.arange(len(counts)), counts)
        back_s = (np.cumsum(counts)[rows] - np.arange(len(rows))) / self._rate_hz
        return np.insert(samples_uv, rows, np.nan, axis=0), np.insert(times_s, rows, times_s[rows] - back_s)

    def restart(self) -> None:
        """Have the next chunk come after a gap."""
        self._after_gap = True
        self._holes.reset()
        self._counts.clear()


def _with_counted(missing_s: list[float], counted_s: Sequence[float]) -> list[float]:
    if not any(counted_s):
        return missing_s
    return [
        max(pair) if pair[1] and pair[0] >= 0 else pair[0] for pair in zip(missing_s, counted_s, strict=True)
    ]


def _shift_s(age_s: float, correction_s: float) -> float:
    """Stamps that LSL's correction does not bring to the present are on another clock, such as Unix time."""
    return correction_s if -AHEAD_S < age_s - correction_s < STALE_S else age_s
