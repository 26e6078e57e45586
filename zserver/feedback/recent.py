"""This moment against the person's own recent ones: the level, and a threshold that keeps a reward rate."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.jit import inline, kernel
from zserver.engine.state import Array1, State

RECENT_S = 20
#: One valid sample in this many is remembered. Averaged scores change little in between.
EVERY = 8
#: At a rate of 50 %, a reward begins among the best 35 % of recent moments and ends outside the best 65 %.
HYSTERESIS = 0.3

_SIZE = RECENT_S * RATE_HZ // EVERY


class Aim(NamedTuple):
    """The share of moments that are to meet the threshold, which stays from `floor` to `ceiling`."""

    rate: float = 0.5
    floor: float = -math.inf
    ceiling: float = math.inf
    #: At the floor or the ceiling, meeting it begins this far under it and ends this far over it.
    slack: float = 0.0


class Standing(NamedTuple):
    #: The share of recent moments that were worse; 0 where invalid.
    level: np.float32
    threshold: float
    #: Whether the cost is under the threshold, with hysteresis.
    met: bool


class Recent(State):
    """Remembers a cost, which is any figure of which less is better."""

    in_order: Array1[np.float32]
    by_size: Array1[np.float32]
    seen: int
    remembered: int
    met: bool

    def __init__(self) -> None:
        self.in_order, self.by_size = np.zeros((2, _SIZE), np.float32)

    def recall(self, costs: NDArray[np.floating]) -> None:
        """Begin with these moments, which are EVERY samples apart, oldest first."""
        n = min(len(costs), _SIZE)
        self.in_order[:n] = costs[len(costs) - n :]
        self.by_size[:n] = np.sort(self.in_order[:n])
        self.seen, self.remembered, self.met = 0, n, False


@inline
def _remember(recent: Recent, cost: np.float32) -> None:
    """Put the cost in the place of the oldest one, then move it along until `by_size` is sorted again."""
    in_order, by_size = recent.in_order, recent.by_size
    row, last = recent.remembered % _SIZE, min(recent.remembered, _SIZE - 1)
    place = last
    if recent.remembered >= _SIZE:
        while place > 0 and by_size[place] != in_order[row]:
            place -= 1
    while place > 0 and by_size[place - 1] > cost:
        by_size[place] = by_size[place - 1]
        place -= 1
    while place < last and by_size[place + 1] < cost:
        by_size[place] = by_size[place + 1]
        place += 1
    by_size[place] = in_order[row] = cost
    recent.remembered += 1


@kernel
def stand(recent: Recent, cost: np.float32, valid: bool, aim: Aim, remember: bool) -> Standing:
    """Where the next sample stands."""
    if valid and remember:
        if recent.seen % EVERY == 0:
            _remember(recent, cost)
        recent.seen += 1
    by_size, n = recent.by_size, min(recent.remembered, _SIZE)
    threshold = min(max(by_size[int(aim.rate * n)], aim.floor), aim.ceiling) if n else np.nan
    level, met = 0.0, False
    if valid and n:
        # A tie counts as half, so that a cost that never moves gives a level of one half.
        halves = 0
        for i in range(n):
            halves += int(by_size[i] > cost) + int(by_size[i] >= cost)
        level = halves / (2 * n)
        side, margin = 1 if recent.met else -1, HYSTERESIS * min(aim.rate, 1 - aim.rate)
        limit = by_size[int((aim.rate + side * margin) * n)]
        met = bool(cost < min(max(limit, aim.floor + side * aim.slack), aim.ceiling + side * aim.slack))
    recent.met = met
    return Standing(np.float32(level), threshold, met)


_NO_AIM = Aim()


@inline
def level_of(recent: Recent, cost: np.float32, valid: bool) -> np.float32:
    """For a method that has a threshold of its own."""
    return stand(recent, cost, valid, _NO_AIM, valid).level
