"""The methods that compare each score with limits: z-tune, percent and all-or-none."""

import math

import numpy as np
from numpy.typing import NDArray

from zserver.engine.jit import chain, kernel
from zserver.engine.lanes import padded
from zserver.engine.state import State
from zserver.feedback.limit_kernel import TREND_SAMPLES, Counters, LimitRule, Timing, Trend, apply_rule
from zserver.feedback.protocol import Protocol
from zserver.feedback.recent import Recent, level_of
from zserver.feedback.verdicts import Rewards

#: With fewer scores than this, z-tune drops the percent rule.
MIN_SCORES_FOR_PERCENT = 4


class Limits(State):
    rule: LimitRule
    #: The same, with a threshold that stands still.
    held_rule: LimitRule
    trend: Trend
    counters: Counters
    #: From version 2 on, the level is a rank among the recent ones.
    ranks_level: bool
    recent: Recent

    #: It never waits for a baseline.
    is_steady = True

    def __init__(self, protocol: Protocol, ids: tuple[str, ...], counters: NDArray[np.void]) -> None:
        """`counters` is the rewarder's, so that points and a reward under way outlast a change of method."""
        self.counters = counters
        self.counters[0]["threshold"], self.counters[0]["adapted"] = protocol.threshold, 0
        self._adopt(protocol, ids)
        self.recent = Recent()
        self.reset()

    def change(self, protocol: Protocol, ids: tuple[str, ...]) -> None:
        """The slopes of scores that are still selected stay."""
        old, old_ids = self._protocol, self._ids
        self._adopt(protocol, ids)
        if protocol.reward_rate is None or protocol.threshold != old.threshold:
            self.counters[0]["threshold"] = protocol.threshold
        else:
            self.counters[0]["threshold"] = np.clip(
                self.threshold, protocol.min_threshold, protocol.max_threshold
            )
        if ids != old_ids or protocol.method != old.method or old.reward_rate is None:
            self.counters[0]["adapted"] = 0
        if (ids, protocol.limits(), protocol.version) != (old_ids, old.limits(), old.version):
            self.recent = Recent()
        if protocol.target != old.target:
            self.reset()
        elif ids != old_ids:
            self._carry_trend(old_ids)

    def reset(self) -> None:
        """Forget the slopes."""
        n = len(self._ids)
        total, moment, count, weight = padded(4, n)
        ring = np.zeros((TREND_SAMPLES, n), np.float32)
        self.trend = Trend(ring, total, moment, count, weight, np.zeros(n, np.float32))
        self.counters[0]["trend_count"] = 0

    @property
    def threshold(self) -> float:
        return float(self.counters[0]["threshold"])

    def slopes(self) -> NDArray[np.float32]:
        return np.where(self.trend.weight[: len(self._ids)] > 0, self.trend.slope, np.nan)

    def _adopt(self, protocol: Protocol, ids: tuple[str, ...]) -> None:
        self._protocol, self._ids = protocol, ids
        self.ranks_level = protocol.version > 1
        self.rule = _rule_for(protocol, len(ids))
        self.held_rule = self.rule._replace(reward_rate=0.0)

    def _carry_trend(self, old_ids: tuple[str, ...]) -> None:
        old, was_at = self.trend, {score_id: i for i, score_id in enumerate(old_ids)}
        self.reset()
        kept = [i for i, score_id in enumerate(self._ids) if score_id in was_at]
        sources = [was_at[self._ids[i]] for i in kept]
        for field in Trend._fields:
            getattr(self.trend, field)[..., kept] = getattr(old, field)[..., sources]
        self.counters[0]["trend_count"] = self.trend.samples[: len(self._ids)].min()


@kernel
def _rank_levels(recent: Recent, level: NDArray, valid: NDArray) -> None:
    for t in range(len(level)):
        level[t] = level_of(recent, -level[t], valid[t])


@chain
def judge_limits(limits: Limits, means: NDArray, timing: Timing, out: Rewards, adapts: bool) -> None:
    """Fill `out`. Unless it `adapts`, an automatic threshold stands still."""
    apply_rule(means, limits.rule if adapts else limits.held_rule, timing, limits.trend, limits.counters, out)
    if limits.ranks_level:
        _rank_levels(limits.recent, out.level, out.valid)


def min_inside(protocol: Protocol, n_scores: int) -> int:
    """How many of the selected scores must be inside."""
    if protocol.method == "all-or-none":
        return n_scores
    if protocol.method == "z-tune" and n_scores < MIN_SCORES_FOR_PERCENT:
        return 0
    # The margin keeps a product that is a whole number from being rounded up past it.
    return math.ceil(protocol.percent * n_scores / 100 - 1e-9)


def slack(protocol: Protocol, n_scores: int) -> float:
    """The hysteresis: a reward goes on while the rule holds with limits this many times as wide."""
    if protocol.version == 1:
        return 1.0
    # An automatic threshold tightens to make up for the slack, so it can have more.
    extra = 0.3 if protocol.reward_rate is None else 0.8
    # The share inside is the steadier the more scores it counts.
    return 1 + extra * (min(1.0, 10 / n_scores) ** 0.3 if protocol.method == "percent" else 1.0)


def _pace(protocol: Protocol, n_scores: int) -> float:
    """With few scores the reward rate answers weakly to the threshold, and half as much if slopes count."""
    if n_scores >= MIN_SCORES_FOR_PERCENT:
        return 1.0
    return 4.0 if protocol.method == "z-tune" else 2.0


def _rule_for(protocol: Protocol, n_scores: int) -> LimitRule:
    lower, upper = protocol.limits()
    return LimitRule(
        target=float(protocol.target),
        below=(protocol.target - lower) / protocol.threshold,
        above=(upper - protocol.target) / protocol.threshold,
        min_inside=min_inside(protocol, n_scores),
        uses_trend=protocol.method == "z-tune",
        slack=slack(protocol, n_scores),
        reward_rate=(protocol.reward_rate or 0) / 100,
        pace=_pace(protocol, n_scores),
        min_threshold=float(protocol.min_threshold),
        max_threshold=float(protocol.max_threshold),
    )
