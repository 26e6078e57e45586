"""The compiled reward rule: a fixed amount of work per score and sample, and no allocation.

Values are rounded to multiples of 2⁻¹⁶ before they enter a running sum. Every such sum is then exact in
float64, so what leaves a window cancels what entered it and nothing drifts, however long the session.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.jit import inline, kernel, summing_kernel

TREND_SAMPLES = 10 * RATE_HZ
#: A slope from less history than this is noise, and counts as unknown.
MIN_TREND_SAMPLES = RATE_HZ
#: Progress is also measured against ±2, whatever the protocol's limits, so that sessions compare.
FIXED_THRESHOLD = 2.0

_STEPS_PER_Z = 65536.0
#: Twice this, in steps, fits the 24 bits of the float32 rings.
_MAX_Z = 110.0
#: In Z/s: about the standard error of a resting score's 10 s slope, times √(π/2). With it,
#: 1 + s/√(s² + noise²) is close to twice the Gaussian probability that the true slope is positive.
_SLOPE_NOISE = 0.05
#: (1 − k·u²)⁶⁴ is the Gaussian 2^(−u²) within 0.005, and unlike exp() it vectorises.
_GAUSSIAN_K = 1 - 0.5 ** (1 / 64)
#: The automatic threshold's relative change per second and unit of error. It starts fast to find the
#: person's level, then slows so that a good half minute is rewarded and not regulated away.
_FIRST_GAIN, _SLOWING_S, _STEADY_GAIN = 0.5, 4.0, 0.03


class Reason(IntEnum):
    """Why the reward is on or off. Recordings store these numbers, so they never change."""

    REWARDED = 0
    INVALID = 1
    OUTSIDE = 2
    WORSENING = 3
    NO_TREND = 4
    SUSTAINING = 5
    REFRACTORY = 6
    NOT_TRAINING = 7
    BLINDED = 8

    @property
    def text(self) -> str:
        return _TEXTS[self]


_TEXTS = {
    Reason.REWARDED: "Rewarded",
    Reason.INVALID: "The signal is not clean on a selected channel",
    Reason.OUTSIDE: "Too few scores are inside the limits",
    Reason.WORSENING: "The outliers are moving away from the target",
    Reason.NO_TREND: "Waiting to see which way the outliers move",
    Reason.SUSTAINING: "The rule has not held for long enough yet",
    Reason.REFRACTORY: "Waiting after the last reward",
    Reason.NOT_TRAINING: "No round is running",
    Reason.BLINDED: "The reason is hidden in a blinded session",
}


class Rule(NamedTuple):
    """A protocol in the kernel's terms."""

    target: float
    #: Each limit's distance from the target, in thresholds.
    below: float
    above: float
    min_inside: int
    uses_trend: bool
    sustain_samples: int
    refractory_samples: int
    points_per_sample: float
    #: From 0 to 1; 0 keeps the threshold where it is.
    reward_rate: float
    #: Multiplies the automatic threshold's gain.
    pace: float
    min_threshold: float
    max_threshold: float


class Window(NamedTuple):
    """The moving average of Z. Invalid samples enter as zeros and are not counted."""

    ring: NDArray[np.float32]  # (window samples, scores)
    valid: NDArray[np.bool_]  # (window samples,)
    total: NDArray[np.float64]  # (scores,)
    newest: NDArray[np.float32]  # (scores,)
    mean: NDArray[np.float32]  # (scores,)


class Trend(NamedTuple):
    """The least-squares slope of each averaged score's distance from the target."""

    ring: NDArray[np.float32]  # (TREND_SAMPLES, scores); the rest are (scores,)
    total: NDArray[np.float64]
    #: Σ age · distance, where the newest sample has age 0.
    moment: NDArray[np.float64]
    #: Per score, because one that joins the selection has less history than the others.
    samples: NDArray[np.float64]
    #: 1 / Σ (age − mean age)², per second; 0 while the slope is unknown.
    weight: NDArray[np.float64]
    slope: NDArray[np.float32]


COUNTERS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "window_row",
            "window_count",
            "trend_row",
            "trend_count",
            "held",
            "wait",
            "on",
            "adapted",
        )
    ]
    + [("threshold", np.float64), ("points", np.float64)]
)


class Rewards(NamedTuple):
    """One entry per sample in each array."""

    #: Whether every selected score could be given.
    valid: NDArray[np.bool_]
    on: NDArray[np.bool_]
    #: From 0 to 1; 0 where invalid.
    level: NDArray[np.float32]
    #: `Reason` values.
    reason: NDArray[np.uint8]
    #: The share of scores inside the limits, from 0 to 1. This and the next two are NaN where invalid.
    inside: NDArray[np.float32]
    #: The share within ±FIXED_THRESHOLD.
    inside_fixed: NDArray[np.float32]
    mean_abs_z: NDArray[np.float32]
    threshold: NDArray[np.float32]
    #: The running total.
    points: NDArray[np.float64]


f32 = np.float32


@inline
def _rounded(value: np.float32) -> np.float32:
    return np.rint(value * f32(_STEPS_PER_Z)) * f32(1 / _STEPS_PER_Z)


@inline
def _average(z: NDArray[np.float32], columns: NDArray[np.uint32], window: Window, state: np.void) -> bool:
    """Move the window on by one sample, and say whether that sample is valid."""
    newest, total, mean = window.newest, window.total, window.mean
    for i in range(len(columns)):
        newest[i] = z[columns[i]]
    missing = 0
    for i in range(len(newest)):
        missing += not abs(newest[i]) < f32(np.inf)
    valid = missing == 0
    if not valid:
        newest[:] = 0

    row = state["window_row"]
    state["window_row"] = (row + 1) % len(window.ring)
    state["window_count"] += int(valid) - int(window.valid[row])
    window.valid[row] = valid
    oldest, share = window.ring[row], 1 / max(state["window_count"], 1)
    for i in range(len(newest)):
        value = _rounded(min(max(newest[i], f32(-_MAX_Z)), f32(_MAX_Z)))
        total[i] += value - oldest[i]
        oldest[i] = value
        mean[i] = total[i] * share
    return valid


@inline
def _follow(mean: NDArray[np.float32], target: float, trend: Trend, state: np.void) -> None:
    """Add one valid sample to the slopes."""
    total, moment, count, weight, slope = trend.total, trend.moment, trend.samples, trend.weight, trend.slope
    if state["trend_count"] < TREND_SAMPLES:
        state["trend_count"] += 1
        for i in range(len(mean)):
            n = count[i] = min(count[i] + 1, TREND_SAMPLES)
            weight[i] = 12 * RATE_HZ / (n * (n * n - 1)) if n >= MIN_TREND_SAMPLES else 0.0
    oldest = trend.ring[state["trend_row"]]
    state["trend_row"] = (state["trend_row"] + 1) % TREND_SAMPLES
    for i in range(len(mean)):
        distance = _rounded(abs(mean[i] - f32(target)))
        moment[i] += total[i] - float(TREND_SAMPLES) * oldest[i]
        total[i] += distance - oldest[i]
        oldest[i] = distance
    for i in range(len(mean)):
        slope[i] = (0.5 * (count[i] - 1) * total[i] - moment[i]) * weight[i]


@summing_kernel
def _weigh(
    mean: NDArray[np.float32], slope: NDArray[np.float32], rule: Rule, threshold: float
) -> tuple[np.float32, ...]:
    """Sums over the scores: inside, inside the fixed threshold, |Z|, excess · slope, and credit."""
    target, below, above = f32(rule.target), f32(rule.below * threshold), f32(rule.above * threshold)
    per_below, per_above = f32(1) / below, f32(1) / above
    inside = inside_fixed = magnitude = drift = credit = f32(0)
    for i in range(len(mean)):
        offset = mean[i] - target
        limit = above if offset > 0 else below
        excess = max(abs(offset) - limit, f32(0))
        inside += f32(1) if abs(offset) <= limit else f32(0)
        inside_fixed += f32(1) if abs(mean[i]) <= f32(FIXED_THRESHOLD) else f32(0)
        magnitude += abs(mean[i])
        drift += excess * slope[i]
        # The excess counts from not at all (surely improving) to twice (surely worsening).
        worsening = slope[i] / np.sqrt(slope[i] * slope[i] + f32(_SLOPE_NOISE**2))
        limits_away = (abs(offset) + excess * worsening) * (per_above if offset > 0 else per_below)
        # The floor keeps the powers clear of denormal numbers, which are slow.
        gaussian = max(f32(1) - f32(_GAUSSIAN_K) * limits_away * limits_away, f32(0.5))
        for _ in range(6):
            gaussian *= gaussian
        credit += gaussian
    return inside, inside_fixed, magnitude, drift, credit


@inline
def _time(reason: Reason, rule: Rule, state: np.void) -> Reason:
    """Apply the sustain and refractory times to the rule's verdict."""
    state["held"] = state["held"] + 1 if reason == Reason.REWARDED else 0
    if state["on"]:
        if reason != Reason.REWARDED:
            state["wait"] = rule.refractory_samples
    elif reason == Reason.REWARDED:
        if state["wait"] > 0:
            reason = Reason.REFRACTORY
        elif state["held"] <= rule.sustain_samples:
            reason = Reason.SUSTAINING
    state["wait"] = max(state["wait"] - 1, 0)
    state["on"] = reason == Reason.REWARDED
    return reason


@inline
def _adapt(rule: Rule, state: np.void) -> None:
    """Integral control: the threshold rests only where the reward rate equals the one asked for."""
    gain = max(_STEADY_GAIN, _FIRST_GAIN / (1 + state["adapted"] / (_SLOWING_S * RATE_HZ)))
    state["adapted"] += 1
    moved = state["threshold"] * math.exp(rule.pace * gain * (rule.reward_rate - state["on"]) / RATE_HZ)
    state["threshold"] = min(max(moved, rule.min_threshold), rule.max_threshold)


@kernel
def apply_rule(
    z: NDArray[np.float32],
    columns: NDArray[np.uint32],
    rule: Rule,
    window: Window,
    trend: Trend,
    counters: NDArray[np.void],
    out: Rewards,
) -> None:
    """Fill `out` from z, shaped (samples, all scores), and move the state on."""
    state, n_scores = counters[0], len(columns)
    for t in range(len(z)):
        valid = _average(z[t], columns, window, state)
        reason = Reason.INVALID
        out.level[t] = 0
        out.inside[t] = out.inside_fixed[t] = out.mean_abs_z[t] = np.nan
        if valid:
            _follow(window.mean, rule.target, trend, state)
            inside, fixed, magnitude, drift, credit = _weigh(
                window.mean, trend.slope, rule, state["threshold"]
            )
            out.level[t], out.mean_abs_z[t] = credit / n_scores, magnitude / n_scores
            out.inside[t], out.inside_fixed[t] = inside / n_scores, fixed / n_scores
            reason = Reason.REWARDED
            if inside < rule.min_inside:
                reason = Reason.OUTSIDE
            elif rule.uses_trend and inside < n_scores:
                if state["trend_count"] < MIN_TREND_SAMPLES:
                    reason = Reason.NO_TREND
                elif drift > 0:
                    reason = Reason.WORSENING
        out.reason[t] = _time(reason, rule, state).value
        state["points"] += state["on"] * rule.points_per_sample
        out.valid[t], out.on[t] = valid, state["on"]
        out.threshold[t], out.points[t] = state["threshold"], state["points"]
        if valid and rule.reward_rate > 0:
            _adapt(rule, state)
