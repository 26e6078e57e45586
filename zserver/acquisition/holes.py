"""Telling lost samples from late ones by their time stamps.

It works on plain floats: on the few stamps of one pull, NumPy's calls would cost more than the arithmetic.
"""

import math
import operator
from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from statistics import median

#: Stamps are judged in stretches of at least this length, against the last HISTORY stretches.
STRETCH_S = 0.125
HISTORY = 240
#: Stamps that keep to a grid this closely come from a sample counter.
GRID_S = 2e-5
#: Stamps taken on arrival cannot show a loss shorter than this.
SHORTEST_HOLE_S = 0.03
#: With such stamps, a step this long is taken for a loss without waiting to see whether it is made up.
SUDDEN_S = 0.15


class HoleFinder:
    """Lost samples delay all later stamps for good, whereas jitter is made up again.

    Where stamps follow a sample counter, one missing sample is seen at once. Where they are taken on
    arrival, a short loss is seen within two stretches, when even the earliest stamps have stayed late.
    """

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._off_grid_s: deque[float] = deque(maxlen=9)
        self._rises_s: deque[float] = deque(maxlen=HISTORY)
        self._falls_s: deque[float] = deque(maxlen=HISTORY)
        self._step_s = self._period_s
        self._counted = False
        self._jitter_s = 0.0
        self.reset()

    def reset(self) -> None:
        """Start after a gap, keeping what is known of the sender's habits."""
        self._last_stamp_s: float | None = None
        self._steps_s: list[float] = []
        #: How much later the newest stamp is than the earliest of the previous stretch, for its position.
        self._lateness_s: float | None = None

    def process(self, stamps_s: list[float], counted_s: Sequence[float] = ()) -> list[float]:
        """The seconds missing before each sample: mostly 0, and negative where the clock fell back.

        `counted_s` is what a counter shows to be lost before each. That is not found a second time later.
        """
        earlier_s = stamps_s[0] - self._step_s if self._last_stamp_s is None else self._last_stamp_s
        self._last_stamp_s = stamps_s[-1]
        least_s, most_s = self._usual_excess_s()
        missing_s = []
        for row, later_s in enumerate(stamps_s):
            excess_s = later_s - earlier_s - self._step_s
            missing_s.append(0.0 if least_s <= excess_s <= most_s else excess_s)
            explained_s = min(max(excess_s, 0.0), counted_s[row]) if counted_s and counted_s[row] else 0.0
            self._steps_s.append(later_s - earlier_s - (missing_s[-1] or explained_s))
            earlier_s = later_s
        if len(self._steps_s) * self._period_s >= STRETCH_S:
            missing_s[-1] += self._judge_stretch()
        return missing_s

    def glance(self, steps_s: list[float]) -> list[float]:
        """As `process`, from the step before each stamp. It learns nothing: a backlog is not typical."""
        least_s, most_s = self._usual_excess_s()
        excesses_s = (step_s - self._step_s for step_s in steps_s)
        return [0.0 if least_s <= excess_s <= most_s else excess_s for excess_s in excesses_s]

    def _usual_excess_s(self) -> tuple[float, float]:
        """The range by which a step between stamps may exceed the usual one, with nothing amiss."""
        sudden_s = max(SUDDEN_S, 2 * self._jitter_s)
        return -2 * sudden_s, 0.75 * self._step_s if self._counted else sudden_s

    def _judge_stretch(self) -> float:
        steps_s, self._steps_s = self._steps_s, []
        usual_s = median(steps_s)
        on_pace = abs(usual_s / self._period_s - 1) < 0.2
        off_grid_s = (abs(step_s - max(round(step_s / usual_s), 1) * usual_s) for step_s in steps_s)
        self._off_grid_s.append(max(off_grid_s) if on_pace else math.inf)
        self._counted = len(self._off_grid_s) > 2 and sum(off > GRID_S for off in self._off_grid_s) <= 1
        self._step_s = usual_s if self._counted else self._period_s

        carried_s = self._lateness_s or 0.0
        lateness_s = [
            carried_s + late_s for late_s in accumulate(step_s - self._step_s for step_s in steps_s)
        ]
        rise_s = min(lateness_s)
        first = self._lateness_s is None
        self._lateness_s = lateness_s[-1] - rise_s
        self._falls_s.append(max(map(operator.sub, accumulate(lateness_s, max), lateness_s)))
        if first:
            return 0.0
        self._rises_s.append(rise_s)
        # A wrong declared rate raises every stretch alike.
        drift_s = median(self._rises_s)
        wander_s = drift_s - min(self._rises_s)
        self._jitter_s = max(wander_s, *self._falls_s)
        lost = len(self._rises_s) > 4 and rise_s - drift_s > max(SHORTEST_HOLE_S, 2 * wander_s)
        return rise_s - drift_s if lost else 0.0
