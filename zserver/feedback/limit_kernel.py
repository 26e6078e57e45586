"""The compiled rule of the methods that have limits, and the timing of every method's reward.

The two share a file because the automatic threshold answers to the reward as it was timed. The work per
score and sample is fixed, and the running sums are exact, as in `window.py`.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.jit import inline, kernel, summing_kernel
from zserver.engine.lanes import LANES_64, load, load_as_float64, round_to_float32, store, store_some
from zserver.engine.state import Array1, Array2
from zserver.feedback.verdicts import FIXED_THRESHOLD, Reason, Rewards
from zserver.feedback.window import in_steps

TREND_SAMPLES = 10 * RATE_HZ
#: A slope from less history than this is noise, and counts as unknown.
MIN_TREND_SAMPLES = RATE_HZ

#: In Z/s: about the standard error of a resting score's 10 s slope, times √(π/2). With it,
#: 1 + s/√(s² + noise²) is close to twice the Gaussian probability that the true slope is positive.
_SLOPE_NOISE = 0.05
#: (1 − k·u²)⁶⁴ is the Gaussian 2^(−u²) within 0.005, and unlike exp() it vectorises.
_GAUSSIAN_K = 1 - 0.5 ** (1 / 64)
#: The automatic threshold's relative change per second and unit of error. It starts fast to find the
#: person's level, then slows so that a good half minute is rewarded and not regulated away.
_FIRST_GAIN, _SLOWING_S, _STEADY_GAIN = 0.5, 4.0, 0.03


class Timing(NamedTuple):
    """In samples."""

    sustain: int
    refractory: int
    #: A reward lasts at least this long, unless the signal or a safeguard ends it.
    shortest: int
    points_per_sample: float


class LimitRule(NamedTuple):
    """A protocol's limits in the kernel's terms."""

    target: float
    #: Each limit's distance from the target, in thresholds.
    below: float
    above: float
    min_inside: int
    uses_trend: bool
    #: A reward that has begun goes on while the rule holds with the threshold this many times as wide.
    slack: float
    #: From 0 to 1; 0 keeps the threshold where it is.
    reward_rate: float
    #: Multiplies the automatic threshold's gain.
    pace: float
    min_threshold: float
    max_threshold: float


class Trend(NamedTuple):
    """The least-squares slope of each averaged score's distance from the target."""

    ring: Array2[np.float32]  # (TREND_SAMPLES, scores); the rest are (scores,), and but for the last `padded`
    total: Array1[np.float64]
    #: Σ age · distance, where the newest sample has age 0.
    moment: Array1[np.float64]
    #: Per score, because one that joins the selection has less history than the others.
    samples: Array1[np.float64]
    #: 1 / Σ (age − mean age)², per second; 0 while the slope is unknown.
    weight: Array1[np.float64]
    slope: Array1[np.float32]


#: `held`, `wait` and `on` count the samples for which the rule has held, no reward may begin, and it was on.
COUNTERS = np.dtype(
    [(name, np.int64) for name in ("trend_row", "trend_count", "held", "wait", "on", "adapted")]
    + [("threshold", np.float64), ("points", np.float64)]
)
Counters = Annotated[NDArray[np.void], 1, COUNTERS]

_REWARDED = Reason.REWARDED.value
_NARROW_MISSES = tuple(Reason[name].value for name in ("OUTSIDE", "WORSENING", "NOT_CLOSER", "RULE_NOT_MET"))

f32 = np.float32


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
    for k in range(0, len(mean), LANES_64):
        left = len(mean) - k
        distance = in_steps(abs(round_to_float32(load_as_float64(mean, (k,), left) - f32(target))))
        leaving, old_total = load_as_float64(oldest, (k,), left), load(total, (k,))
        new_moment = load(moment, (k,)) + (old_total - TREND_SAMPLES * leaving)
        new_total = old_total + (distance - leaving)
        store(moment, (k,), new_moment)
        store(total, (k,), new_total)
        store_some(oldest, (k,), distance, left)
        store_some(
            slope, (k,), (0.5 * (load(count, (k,)) - 1) * new_total - new_moment) * load(weight, (k,)), left
        )


@summing_kernel
def _weigh(
    mean: NDArray[np.float32], slope: NDArray[np.float32], rule: LimitRule, threshold: float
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
def _verdict(inside: np.float32, drift: np.float32, n_scores: int, rule: LimitRule, state: np.void) -> int:
    if inside < rule.min_inside:
        return Reason.OUTSIDE.value
    if rule.uses_trend and inside < n_scores:
        if state["trend_count"] < MIN_TREND_SAMPLES:
            return Reason.NO_TREND.value
        if drift > 0:
            return Reason.WORSENING.value
    return _REWARDED


@inline
def _time(reason: int, timing: Timing, state: np.void, out: Rewards, t: int) -> None:
    """Turn the rule's verdict on sample t into the reward and its points."""
    state["held"] = state["held"] + 1 if reason == _REWARDED else 0
    if 0 < state["on"] < timing.shortest and reason in _NARROW_MISSES:
        reason = _REWARDED
    if state["on"]:
        if reason != _REWARDED:
            state["wait"] = timing.refractory
    elif reason == _REWARDED:
        if state["wait"] > 0:
            reason = Reason.REFRACTORY.value
        elif state["held"] <= timing.sustain:
            reason = Reason.SUSTAINING.value
    on = reason == _REWARDED
    state["wait"] = max(state["wait"] - 1, 0)
    state["on"] = state["on"] + 1 if on else 0
    state["points"] += on * timing.points_per_sample
    out.reason[t], out.on[t], out.points[t] = reason, on, state["points"]


@inline
def _adapt(rule: LimitRule, state: np.void) -> None:
    """Integral control: the threshold rests only where the reward rate equals the one asked for."""
    gain = max(_STEADY_GAIN, _FIRST_GAIN / (1 + state["adapted"] / (_SLOWING_S * RATE_HZ)))
    state["adapted"] += 1
    error = rule.reward_rate - (state["on"] > 0)
    moved = state["threshold"] * math.exp(rule.pace * gain * error / RATE_HZ)
    state["threshold"] = min(max(moved, rule.min_threshold), rule.max_threshold)


@kernel
def apply_rule(
    means: NDArray[np.float32], rule: LimitRule, timing: Timing, trend: Trend, counters: NDArray, out: Rewards
) -> None:
    """Fill `out` from the averaged scores (samples, selected) and `out.valid`, and move the state on."""
    state, n_scores = counters[0], means.shape[1]
    for t in range(len(means)):
        reason, threshold = Reason.INVALID.value, state["threshold"]
        out.level[t], out.threshold[t] = 0, threshold
        out.inside[t] = out.inside_fixed[t] = out.mean_abs_z[t] = np.nan
        if out.valid[t]:
            _follow(means[t], rule.target, trend, state)
            inside, fixed, magnitude, drift, credit = _weigh(means[t], trend.slope, rule, threshold)
            out.level[t], out.mean_abs_z[t] = credit / n_scores, magnitude / n_scores
            out.inside[t], out.inside_fixed[t] = inside / n_scores, fixed / n_scores
            reason = _verdict(inside, drift, n_scores, rule, state)
            if reason != _REWARDED and state["on"] and rule.slack > 1:
                inside, _, _, drift, _ = _weigh(means[t], trend.slope, rule, rule.slack * threshold)
                reason = _verdict(inside, drift, n_scores, rule, state)
        _time(reason, timing, state, out, t)
        if out.valid[t] and rule.reward_rate > 0:
            _adapt(rule, state)


@kernel
def time_rewards(timing: Timing, counters: NDArray, out: Rewards) -> None:
    """Turn another method's verdicts, in `out.reason`, into rewards and points."""
    for t in range(len(out.reason)):
        _time(np.int64(out.reason[t]), timing, counters[0], out, t)
