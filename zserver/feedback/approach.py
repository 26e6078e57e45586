"""The way back to the norm: how far off the targets are at each moment, and the safeguards on the way."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.jit import inline, kernel
from zserver.engine.state import Array2, State
from zserver.feedback.goal import Goal, chance_limit, standard_error, usual_min_deviation
from zserver.feedback.protocol import Protocol
from zserver.feedback.recent import EVERY, Aim, Recent, stand
from zserver.feedback.verdicts import Reason, Rewards

#: The time constants of each score's two averages: the safeguards' and that of the progress shown.
GUARD_S, PROGRESS_S = 4.0, 30.0
#: The safeguards stop the reward while a target's average is OVERSHOOT_Z past the norm, or any score's has
#: moved outward from its baseline, further than it would with a chance of GUARD_CHANCE, to beyond
#: `deviant_z`. They let go RELEASE_Z further in.
OVERSHOOT_Z, GUARD_CHANCE, RELEASE_Z = 0.5, 0.2, 0.1
#: The level is scaled by this meanwhile. At zero it would not show the way back.
GUARDED_LEVEL = 0.25
#: The threshold never asks for a distance under this, which is as close as a typical person stays.
ARRIVED_Z = 0.5
#: The hysteresis to either side of a threshold that stands at that floor, or at its ceiling.
SLACK_Z = 0.2
#: Z swings by about DIP_Z from moment to moment. So while a target's progress is still over NEAR_Z from the
#: norm, a dip that far past the norm counts only DIP_SHARE of its depth. After that, both sides count alike.
DIP_Z, DIP_SHARE, NEAR_Z = 1.0, 1 / 3, 0.2

#: The rows of `Approach.scores`. All are measured from the protocol's target.
_GUARD, _PROGRESS, _LOW, _HIGH = range(4)
_TARGET = np.dtype([("column", np.int64), ("side", np.float64), ("weight", np.float64)])
_REWARDED = Reason.REWARDED.value


class Approach(State):
    target_z: float
    targets: Annotated[NDArray[np.void], 1, _TARGET]
    scores: Array2[np.float64]
    #: The column of the score that has stopped the reward, or −1.
    guarded: int
    recent: Recent
    aim: Aim

    def __init__(
        self, goal: Goal, baseline: NDArray[np.float32], ids: tuple[str, ...], protocol: Protocol
    ) -> None:
        self._goal, self._ids, self.target_z = goal, ids, float(protocol.target)
        self.targets = np.array([(ids.index(t.id), t.side, t.weight) for t in goal.targets], _TARGET)
        offset = baseline.mean(axis=0, dtype=float) - self.target_z
        self.scores = np.array([offset, offset, *_bounds(offset, baseline, ids, self.targets)])
        self.guarded = -1
        self._baseline_distances = np.empty(len(baseline), np.float32)
        _distances(baseline, self.target_z, self.targets, offset, self._baseline_distances)
        self.recent = Recent()
        self.recent.recall(self._baseline_distances)
        self.aim_at(protocol)

    def aim_at(self, protocol: Protocol) -> None:
        assert protocol.reward_rate is not None
        rate = protocol.reward_rate / 100
        # The threshold follows the person inward, but outward only a little: getting worse earns less.
        ceiling = float(np.quantile(self._baseline_distances, (1 + rate) / 2))
        self.aim = Aim(rate, ARRIVED_Z, max(ceiling, ARRIVED_Z), SLACK_Z)

    def status(self) -> dict[str, Any]:
        """`progress` is the share of the way from the targets' start to the norm that has been covered."""
        targets, offsets = self._goal.targets, self.scores[_PROGRESS, self.targets["column"]].tolist()
        now = sum(abs(offset) for offset in offsets)
        start = sum(abs(target.start_z - self.target_z) for target in targets)
        return {
            "targets": [
                target._asdict() | {"now_z": offset + self.target_z}
                for target, offset in zip(targets, offsets, strict=True)
            ],
            "progress": 1 - now / start,
            "stopped_by": self._ids[self.guarded] if self.guarded >= 0 else None,
        }


def deviant_z(n_scores: int) -> float:
    """How far out a score must be to stop the reward: 1.1 for up to 40 scores, and 1.6 for 190."""
    return max(1.1, 0.3 * math.log(n_scores))


def _bounds(
    offset: NDArray[np.float64],
    baseline: NDArray[np.float32],
    ids: tuple[str, ...],
    targets: NDArray[np.void],
) -> tuple[NDArray, NDArray]:
    """The range in which each score's GUARD_S average must stay.

    It leaves room for chance, which moves coherence further than power, and one of many scores furthest.
    """
    # An exponential average is as noisy as a plain mean over twice its time constant.
    baseline_s = len(baseline) * EVERY / RATE_HZ
    sd = standard_error(baseline) * math.sqrt(1 + baseline_s / (2 * GUARD_S))
    measures = np.array([score_id.partition("/")[0] for score_id in ids])
    for same in (measures == measure for measure in set(measures)):
        sd[same] = np.maximum(sd[same], np.median(sd[same]))
    room = np.maximum(usual_min_deviation(len(ids)), chance_limit(len(ids), GUARD_CHANCE) * sd)
    deviant = deviant_z(len(ids))
    low, high = np.minimum(offset - room, -deviant), np.maximum(offset + room, deviant)
    low[targets["column"][targets["side"] > 0]] = -OVERSHOOT_Z
    high[targets["column"][targets["side"] < 0]] = OVERSHOOT_Z
    return low, high


@inline
def _distance(mean: NDArray, target_z: float, targets: NDArray, progress: NDArray) -> float:
    """The targets' weighted distance from the norm."""
    total = 0.0
    for target in targets:
        outward = target["side"] * (mean[target["column"]] - target_z)
        still_off = min(max(target["side"] * progress[target["column"]] / NEAR_Z, 0.0), 1.0)
        forgiven = still_off * (1 - DIP_SHARE) * min(max(-outward, 0.0), DIP_Z)
        total += target["weight"] * (abs(outward) - forgiven)
    return total


@kernel
def _distances(means: NDArray, target_z: float, targets: NDArray, progress: NDArray, out: NDArray) -> None:
    for t in range(len(means)):
        out[t] = _distance(means[t], target_z, targets, progress)


@inline
def _guard(approach: Approach) -> int:
    """Note which score is out of its bounds, if any is, and give the verdict."""
    scores, column = approach.scores, approach.guarded
    average, low, high = scores[_GUARD], scores[_LOW], scores[_HIGH]
    if column < 0 or low[column] + RELEASE_Z <= average[column] <= high[column] - RELEASE_Z:
        column = -1
        for i in range(len(average)):
            if average[i] < low[i] or average[i] > high[i]:
                column = i
    approach.guarded = column
    for target in approach.targets:
        if target["column"] == column and target["side"] * average[column] < 0:
            return Reason.OVERSHOOT.value
    return _REWARDED if column < 0 else Reason.OTHER_SCORE.value


@kernel
def judge_approach(approach: Approach, means: NDArray, out: Rewards, training: bool) -> None:
    """Fill in verdicts that are still to be timed: the safeguards', and then the person's standing."""
    target_z, targets = approach.target_z, approach.targets
    average, progress = approach.scores[_GUARD], approach.scores[_PROGRESS]
    for t in range(len(means)):
        mean, distance, reason = means[t], np.nan, Reason.INVALID.value
        if out.valid[t]:
            for i in range(len(mean)):
                average[i] += (mean[i] - target_z - average[i]) * (1 / (GUARD_S * RATE_HZ))
            for target in targets:
                i = target["column"]
                progress[i] += training * (mean[i] - target_z - progress[i]) * (1 / (PROGRESS_S * RATE_HZ))
            distance, reason = _distance(mean, target_z, targets, progress), _guard(approach)
        standing = stand(approach.recent, np.float32(distance), out.valid[t], approach.aim, training)
        out.level[t] = standing.level if reason == _REWARDED else GUARDED_LEVEL * standing.level
        out.reason[t] = Reason.NOT_CLOSER.value if reason == _REWARDED and not standing.met else reason
        out.threshold[t] = standing.threshold
