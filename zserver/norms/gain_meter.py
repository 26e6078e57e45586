"""Measures the overall gain on the first usable seconds of a stream, and then holds it.

A factor that went on following the signal would cancel the very change that is being trained.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.chunk import Chunk
from zserver.bands import MAIN_BANDS, RATE_HZ
from zserver.engine.engine import Engine
from zserver.engine.faults import LASTING
from zserver.engine.rough_gain import rough_gain
from zserver.norms.gain import is_noise, measured_gain
from zserver.norms.instantaneous import MIN_ROW_STEP
from zserver.norms.level import Level
from zserver.scores import Score

#: The gain is first sought after FIRST_S, and then at every step, in the last MEMORY_S of signal.
STEP_S, FIRST_S, MEMORY_S = 2, 12, 30
#: A band of a channel counts once it has been clean for the first time, and by its latest stretch of the
#: second. Half of them must count, unless that has not come about in MEMORY_S.
CLEAN_S, LATEST_S = 6, 10
#: Interference and noise take this long to be found. If they are, the gain is measured again without them.
DOUBT_S = 20
#: Beyond this factor either way the unit is wrong, or nothing is plugged in.
MAX_GAIN = 30.0

_MEASURING = (
    f"All scores are withheld while the overall gain is measured, which takes about {FIRST_S} s of clean "
    "signal. Sit still, as in the training."
)
_UNCLEAN = (
    "All scores are withheld: the overall gain cannot be measured, since too little of the signal is clean "
    "EEG. Check the electrodes, and sit still."
)


class GainMeter:
    """It decides only at the ends of steps, so that chunking changes nothing."""

    def __init__(self, new_engine: Callable[[], Engine], rate_hz: float, level: Level) -> None:
        #: The signal's amplitude over the norm's. None until it is known.
        self.gain: float | None = None
        #: Why it is not known.
        self.reason = _MEASURING
        #: Whether the gain can still change, so that the meter wants the signal.
        self.is_open = True
        self._new_engine, self._rate_hz, self._level = new_engine, rate_hz, level
        self._steps: deque[list[Chunk]] = deque(maxlen=MEMORY_S // STEP_S)
        self._step: list[Chunk] = []
        self._rows = self._held_s = 0
        #: The lasting faults that the gain was measured in spite of, and those at the last step.
        self._known_faults, self._last_faults = set[str](), set[str]()

    @property
    def rows_to_step(self) -> int:
        """The most rows that `add` may be given."""
        return round(STEP_S * self._rate_hz) - self._rows

    def add(self, chunk: Chunk, lasting_faults: Collection[str]) -> bool:
        """Take a chunk, and the names of the faults that the engine has found. True if the gain changed."""
        # Copies, because the caller may reuse its buffers.
        self._step.append(Chunk(np.array(chunk.samples_uv, float), np.array(chunk.times_s), chunk.after_gap))
        self._rows += len(chunk.times_s)
        if self.rows_to_step:
            return False
        if self.gain is None and not self._last_faults.issubset(lasting_faults):
            # The equipment has just been mended, so what came before was another signal.
            self._steps.clear()
        self._last_faults = set(lasting_faults)
        self._steps.append(list(_joined(self._step)))
        self._step, self._rows, before = [], 0, self.gain
        if self.gain is None or not self._known_faults.issuperset(lasting_faults):
            if len(self._steps) * STEP_S >= FIRST_S:
                self.gain, self._held_s = self._measure(), 0
                self._known_faults = self._known_faults.union(lasting_faults) if self.gain else set()
        else:
            self._held_s += STEP_S
            if self._held_s >= DOUBT_S:
                self.close()
        return self.gain != before

    def close(self) -> None:
        """Hold the gain for good."""
        self.is_open = False
        self._steps.clear()

    def recent(self) -> list[Chunk]:
        """The signal that was measured, from which an engine can learn the person at the right gain."""
        return [chunk for step in self._steps for chunk in step]

    def _measure(self) -> float | None:
        is_overdue = len(self._steps) == self._steps.maxlen
        self.reason = _UNCLEAN if is_overdue else _MEASURING
        gain = rough_gain(np.concatenate([chunk.samples_uv for chunk in self.recent()]), self._rate_hz)
        # The second time, artifacts are judged at nearly the right gain.
        for least_share in (0, 0 if is_overdue else 0.5):
            if gain is None:
                return None
            left = measured_gain(self._median_links(gain), self._level, least_share)
            gain = left and gain * left
        if gain and abs(math.log(gain)) > math.log(MAX_GAIN):
            self.reason = (
                f"All scores are withheld: the signal is {gain:.2g} times the size of EEG, which is no "
                "amplifier's gain. Check the electrodes, and `unit` or `scale`."
            )
            return None
        return gain

    def _median_links(self, gain: float) -> dict[str, float]:
        engine = self._new_engine()
        engine.gain = gain
        parts, faults = [], np.zeros(len(engine.channels), np.uint16)
        for chunk in self.recent():
            if chunk.after_gap:
                engine.reset()
            found_before = set(engine.withheld)
            ln_power, found = engine.main_band_links(chunk.samples_uv, chunk.times_s)
            parts.append(ln_power)
            faults |= np.bitwise_or.reduce(found, axis=0) & LASTING.value
        if not found_before.issuperset(engine.withheld):
            # Which channels and bands it spoils will show in the next step.
            return {}
        self._known_faults |= found_before
        rows = np.concatenate(parts)
        # A lasting fault was there before it was found, so what it spoils now was never clean.
        rows[:, (faults > 0)[:, None] & np.isnan(rows[-STEP_S * RATE_HZ :]).all(axis=0)] = np.nan
        medians = _latest_medians(rows)
        if engine.path.artifacts != "fixed":
            medians[is_noise(medians)] = np.nan
        return links_by_id(medians, engine.channels)


def links_by_id(ln_power: NDArray[np.floating], channels: Sequence[str]) -> dict[str, float]:
    """From (channels, main bands)."""
    ids = (Score("abs_power", band.name, (channel,)).id for channel in channels for band in MAIN_BANDS)
    return dict(zip(ids, ln_power.ravel().tolist(), strict=True))


def _latest_medians(rows: NDArray[np.floating]) -> NDArray[np.floating]:
    """Over each column's latest clean samples. NaN where it has too few."""
    clean_from_here_s = np.isfinite(rows)[::-1].cumsum(axis=0)[::-1] / RATE_HZ
    latest = np.ma.masked_invalid(np.where(clean_from_here_s <= LATEST_S, rows, np.nan)[::MIN_ROW_STEP])
    return np.where(clean_from_here_s[0] >= CLEAN_S, np.ma.median(latest, axis=0).filled(np.nan), np.nan)


def _joined(chunks: Sequence[Chunk]) -> Iterator[Chunk]:
    """One chunk for each run without a gap."""
    starts = [index for index, chunk in enumerate(chunks) if chunk.after_gap or not index]
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        samples_uv, times_s, gaps = zip(*chunks[start:end], strict=True)
        yield Chunk(np.concatenate(samples_uv), np.concatenate(times_s), gaps[0])
