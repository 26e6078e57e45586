"""Z scores in, rewards out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol
from zserver.feedback.rule import COUNTERS, TREND_SAMPLES, Reason, Rewards, Rule, Trend, Window, apply_rule
from zserver.scores import Selection

__all__ = ["REWARD_TYPES", "Details", "Reason", "Rewarder", "Rewards"]

#: With fewer scores than this, z-tune drops the percent rule.
MIN_SCORES_FOR_PERCENT = 4

#: The type of each field of `Rewards`, in order.
REWARD_TYPES = ("?", "?", "<f4", "u1", "<f4", "<f4", "<f4", "<f4", "<f8")


class Details(NamedTuple):
    """The selected scores at the newest sample. Arrays follow `ids`."""

    ids: tuple[str, ...]
    #: Averaged over the window; NaN while the signal is invalid.
    z: NDArray[np.float32]
    #: Of the distance from the target, so negative is improving; NaN while unknown.
    slope_per_s: NDArray[np.float32]
    lower: float
    upper: float


class Rewarder:
    """Applies a protocol sample by sample. The result does not depend on how samples are chunked."""

    def __init__(self, protocol: Protocol, selection: Selection) -> None:
        #: Set to keep an automatic threshold still, as during a rest.
        self.hold_threshold = False
        self._counters = np.zeros(1, COUNTERS)
        self._state = self._counters[0]
        self._state["threshold"] = protocol.threshold
        self._adopt(protocol, selection)
        self.reset()

    def process(self, z: NDArray[np.floating]) -> Rewards:
        """The rewards for z, shaped (samples, all scores), where NaN marks a withheld score."""
        if z.ndim != 2 or z.shape[1] < self._min_columns:
            raise ValueError(f"z has shape {z.shape}, but the selection needs {self._min_columns} columns")
        out = Rewards(*(np.empty(len(z), kind) for kind in REWARD_TYPES))
        rule = self._held_rule if self.hold_threshold else self._rule
        z = np.ascontiguousarray(z, np.float32)
        apply_rule(z, self._columns, rule, self._window, self._trend, self._counters, out)
        return out

    def change(self, protocol: Protocol, selection: Selection) -> None:
        """Switch protocol between two samples. Points stay, and so do the slopes of scores still selected."""
        old, old_ids = self.protocol, self.selection.ids
        self._adopt(protocol, selection)
        if protocol.reward_rate is None or protocol.threshold != old.threshold:
            self._state["threshold"] = protocol.threshold
        else:
            self._state["threshold"] = np.clip(self.threshold, protocol.min_threshold, protocol.max_threshold)
        if selection.ids != old_ids or protocol.method != old.method or old.reward_rate is None:
            self._state["adapted"] = 0
        if selection.ids != old_ids or protocol.window != old.window:
            self._clear_window()
        if protocol.target != old.target:
            self._clear_trend()
        elif selection.ids != old_ids:
            self._carry_trend(old_ids)

    def reset(self) -> None:
        """Forget the signal, after a gap or a change of norms. Points and the threshold stay."""
        self._clear_window()
        self._clear_trend()
        self._state["held"] = self._state["wait"] = self._state["on"] = 0

    @property
    def threshold(self) -> float:
        return float(self._state["threshold"])

    def details(self) -> Details:
        valid = self._window.valid[self._state["window_row"] - 1]
        z = np.where(valid, self._window.mean, np.nan)
        slope = np.where(self._trend.weight > 0, self._trend.slope, np.nan)
        return Details(self.selection.ids, z, slope, *self.protocol.limits(self.threshold))

    def _adopt(self, protocol: Protocol, selection: Selection) -> None:
        if not selection.ids:
            raise ZServerError("The protocol's select matches no score; select at least one.")
        self.protocol, self.selection = protocol, selection
        self._columns = selection.columns.astype(np.uint32)
        self._min_columns = int(self._columns.max()) + 1
        self._rule = _rule_for(protocol, len(selection.ids))
        self._held_rule = self._rule._replace(reward_rate=0.0)

    def _clear_window(self) -> None:
        rows, n = max(1, round(self.protocol.window * RATE_HZ)), len(self._columns)
        newest, mean = np.zeros((2, n), np.float32)
        self._window = Window(
            np.zeros((rows, n), np.float32), np.zeros(rows, bool), np.zeros(n), newest, mean
        )
        self._state["window_row"] = self._state["window_count"] = 0

    def _clear_trend(self) -> None:
        n = len(self._columns)
        total, moment, count, weight = np.zeros((4, n))
        ring = np.zeros((TREND_SAMPLES, n), np.float32)
        self._trend = Trend(ring, total, moment, count, weight, np.zeros(n, np.float32))
        self._state["trend_count"] = 0

    def _carry_trend(self, old_ids: tuple[str, ...]) -> None:
        old, was_at = self._trend, {score_id: i for i, score_id in enumerate(old_ids)}
        self._clear_trend()
        kept = [i for i, score_id in enumerate(self.selection.ids) if score_id in was_at]
        sources = [was_at[self.selection.ids[i]] for i in kept]
        for field in Trend._fields:
            getattr(self._trend, field)[..., kept] = getattr(old, field)[..., sources]
        self._state["trend_count"] = self._trend.samples.min()


def min_inside(protocol: Protocol, n_scores: int) -> int:
    """How many of the selected scores must be inside."""
    if protocol.method == "all-or-none":
        return n_scores
    if protocol.method == "z-tune" and n_scores < MIN_SCORES_FOR_PERCENT:
        return 0
    # The margin keeps a product that is a whole number from being rounded up past it.
    return math.ceil(protocol.percent * n_scores / 100 - 1e-9)


def _pace(protocol: Protocol, n_scores: int) -> float:
    """With few scores the reward rate answers weakly to the threshold, and half as much if slopes count."""
    if n_scores >= MIN_SCORES_FOR_PERCENT:
        return 1.0
    return 4.0 if protocol.method == "z-tune" else 2.0


def _rule_for(protocol: Protocol, n_scores: int) -> Rule:
    lower, upper = protocol.limits()
    return Rule(
        target=float(protocol.target),
        below=(protocol.target - lower) / protocol.threshold,
        above=(upper - protocol.target) / protocol.threshold,
        min_inside=min_inside(protocol, n_scores),
        uses_trend=protocol.method == "z-tune",
        sustain_samples=round(protocol.sustain * RATE_HZ),
        refractory_samples=round(protocol.refractory * RATE_HZ),
        points_per_sample=protocol.points_per_second / RATE_HZ,
        reward_rate=(protocol.reward_rate or 0) / 100,
        pace=_pace(protocol, n_scores),
        min_threshold=float(protocol.min_threshold),
        max_threshold=float(protocol.max_threshold),
    )
