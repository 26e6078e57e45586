"""Z scores in, rewards out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.jit import chain
from zserver.engine.state import Array2, State
from zserver.errors import ZServerError
from zserver.feedback.approach import judge_approach
from zserver.feedback.guided import Guide
from zserver.feedback.limit_kernel import COUNTERS, Counters, Timing, time_rewards
from zserver.feedback.limits import Limits, judge_limits
from zserver.feedback.protocol import Protocol
from zserver.feedback.rules import RuleSet, RuleStates, judge_rules
from zserver.feedback.verdicts import REWARD_TYPES, Reason, Rewards
from zserver.feedback.window import MAX_UV, MAX_Z, ScoreSums, Window, average, describe_scores
from zserver.scores import Selection, names_amplitudes

__all__ = ["Details", "Reason", "Rewarder", "Rewards"]

#: For a protocol of rules: the ids that each rule selects.
RuleIds = Sequence[Sequence[str]]


class Details(NamedTuple):
    """The selected scores at the newest sample. Arrays follow `ids`."""

    ids: tuple[str, ...]
    #: Averaged over the window; NaN while the signal is invalid.
    z: NDArray[np.float32]
    #: Of the distance from the target, so negative is improving; NaN while unknown.
    slope_per_s: NDArray[np.float32]
    lower: float
    upper: float


class Verdicts(State):
    """The arrays that a rewarder fills for so many samples. They serve until its protocol changes."""

    #: (samples, selected): the averaged scores.
    means: Array2[np.float32]
    rewards: Rewards
    rules: RuleStates

    def __init__(self, rewarder: "Rewarder", n_samples: int) -> None:
        self.means = np.empty((n_samples, len(rewarder.selection.ids)), np.float32)
        self.rewards = Rewards._make(np.empty(n_samples, kind) for kind in REWARD_TYPES)
        self.rules = RuleStates.empty(n_samples, len(rewarder.protocol.rule or ()))


class Rewarder(State):
    """Applies a protocol sample by sample. The result does not depend on how samples are chunked."""

    #: Set to keep an automatic threshold still, as during a rest.
    hold_threshold: bool
    #: The method is one of these three.
    limits: Limits | None
    guide: Guide | None
    rule_set: RuleSet | None
    window: Window
    timing: Timing
    counters: Counters
    #: The protocol's own limits.
    lower: float
    upper: float
    has_amplitudes: bool

    def __init__(self, protocol: Protocol, selection: Selection, rule_ids: RuleIds = ()) -> None:
        #: For a protocol of rules: how each stood in the samples that were last given to `process`.
        self.rule_states: RuleStates | None = None
        #: Set, with `hold_threshold`, during a session's baseline, which then serves as the protocol's.
        self.in_baseline = False
        #: Whether `reward` can do all that `judge` does. Watching a baseline takes Python.
        self.is_steady = False
        self.counters = np.zeros(1, COUNTERS)
        self._adopt(protocol, selection, rule_ids)
        self.window = self._new_window()
        self._start_method()

    @property
    def learns(self) -> bool:
        """Whether the method rests on a baseline."""
        return not isinstance(self._method, Limits)

    def process(self, z: NDArray[np.floating]) -> Rewards:
        """The rewards for z, shaped (samples, all scores), where NaN marks a withheld score.

        The column of an amplitude holds its µV.
        """
        if (last := self.selection.columns.max()) >= z.shape[-1] or z.ndim != 2:
            raise ValueError(f"z has shape {z.shape}, but the selection needs {last + 1} columns")
        verdicts = Verdicts(self, len(z))
        self.judge(np.require(z, np.float32, ("C", "W")), verdicts)
        self.rule_states = verdicts.rules if self.rule_set else None
        return verdicts.rewards

    def judge(self, z: NDArray[np.float32], verdicts: Verdicts) -> None:
        """As `process`, into these arrays."""
        if self.is_steady:
            return reward(self, z, verdicts)
        _average(self, z, verdicts)
        means, out, phase = verdicts.means, verdicts.rewards, (not self.hold_threshold, self.in_baseline)
        if self.guide:
            self.guide.process(means, out, *phase)
        elif self.rule_set:
            self.rule_set.process(means, out, verdicts.rules, *phase)
        time_rewards(self.timing, self.counters, out)
        self.is_steady = self._method.is_steady

    def change(self, protocol: Protocol, selection: Selection, rule_ids: RuleIds = ()) -> None:
        """Switch protocol between two samples. Points stay, and so does what is known of the same scores."""
        old = self.protocol
        same_scores = selection.ids == self.selection.ids and protocol.own_bands() == old.own_bands()
        self._adopt(protocol, selection, rule_ids)
        if not same_scores or protocol.window != old.window:
            self.window = self._new_window()
        if isinstance(self._method, RuleSet) and protocol.rule and same_scores:
            self._method.change(protocol, rule_ids)
        elif isinstance(self._method, Limits) and protocol.method not in ("guided", "rules"):
            self._method.change(protocol, selection.ids)
        elif isinstance(self._method, Guide) and protocol.method == "guided" and same_scores:
            self._method.change(protocol)
        else:
            self.start_afresh(keep_carried=protocol.target == old.target)
        self.is_steady = self._method.is_steady

    def reset(self) -> None:
        """Forget the signal, after a gap. Points, thresholds and a goal stay."""
        self.window.clear()
        for name in ("held", "wait", "on"):
            self.counters[name] = 0
        if isinstance(self._method, Limits):
            self._method.reset()

    def start_afresh(self, keep_carried: bool) -> None:
        """Forget the baseline and what came of it. Targets that were carried on can stay while selected."""
        old = self.guide
        self._start_method()
        if old and self.guide and keep_carried:
            self.guide.carried = [target for target in old.carried if target.id in self.selection.ids]

    def learn_again(self) -> None:
        """Take a new baseline, as after refitting an electrode. A guided protocol keeps its targets."""
        if self.guide and self.guide.goal:
            self.guide.carried = self.guide.goal.targets
        self.start_afresh(keep_carried=True)

    def take_sums(self) -> ScoreSums:
        """Each selected score's sum since the last call. A change of protocol may drop it, so call first."""
        sums = self.window.take_sums()
        return sums._replace(rules=self._method.take_sums()) if isinstance(self._method, RuleSet) else sums

    def details(self) -> Details:
        ids, z = self.selection.ids, self.window.newest()
        if isinstance(self._method, Limits):
            return Details(ids, z, self._method.slopes(), *self.protocol.limits(self._method.threshold))
        if self.has_amplitudes:
            z[[names_amplitudes(score_id) for score_id in ids]] = np.nan
        return Details(ids, z, np.full_like(z, np.nan), self.lower, self.upper)

    def _adopt(self, protocol: Protocol, selection: Selection, rule_ids: RuleIds) -> None:
        if not selection.ids:
            raise ZServerError("The protocol's select matches no score; select at least one.")
        self.protocol, self.selection, (self.lower, self.upper) = protocol, selection, protocol.limits()
        self._rule_ids, self.rule_states = rule_ids, None
        self.has_amplitudes = any(map(names_amplitudes, protocol.select))
        shortest_s = shortest_reward_s(protocol)
        times_s = protocol.sustain, max(protocol.refractory, shortest_s), shortest_s
        sustain, refractory, shortest = (round(seconds * RATE_HZ) for seconds in times_s)
        self.timing = Timing(sustain, refractory, shortest, protocol.points_per_second / RATE_HZ)

    def _new_window(self) -> Window:
        return Window(self.selection, self.protocol.window, MAX_UV if self.has_amplitudes else MAX_Z)

    def _start_method(self) -> None:
        protocol, ids = self.protocol, self.selection.ids
        self._method: Limits | Guide | RuleSet
        self.limits = self.guide = self.rule_set = None
        if protocol.rule:
            self._method = self.rule_set = RuleSet(protocol, ids, self._rule_ids)
        elif protocol.method == "guided":
            self._method = self.guide = Guide(protocol, ids)
        else:
            self._method = self.limits = Limits(protocol, ids, self.counters)
        self.is_steady = self._method.is_steady


@chain
def _average(rewarder: Rewarder, z: NDArray, verdicts: Verdicts) -> None:
    out = verdicts.rewards
    average(rewarder.window, z, verdicts.means, out.valid)
    if rewarder.has_amplitudes:
        out.inside_fixed[:] = out.mean_abs_z[:] = np.nan
    elif not rewarder.limits:
        describe_scores(verdicts.means, rewarder.lower, rewarder.upper, out)


@chain
def reward(rewarder: Rewarder, z: NDArray, verdicts: Verdicts) -> None:
    """For a rewarder that `is_steady`."""
    _average(rewarder, z, verdicts)
    means, out, training = verdicts.means, verdicts.rewards, not rewarder.hold_threshold
    if rewarder.limits:
        judge_limits(rewarder.limits, means, rewarder.timing, out, training)
        return
    if rewarder.guide:
        judge_approach(rewarder.guide.approach, means, out, training)
    else:
        judge_rules(rewarder.rule_set, means, 0, training, verdicts.rules, out)
    time_rewards(rewarder.timing, rewarder.counters, out)


def shortest_reward_s(protocol: Protocol) -> float:
    """From version 2 on, neither a reward nor the gap after it is briefer than this."""
    if protocol.version == 1:
        return 0
    # These two average for longer, and their hysteresis does most of the steadying by itself.
    return 0.25 if protocol.method in ("guided", "rules") else 0.5
