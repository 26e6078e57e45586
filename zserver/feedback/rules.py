"""Reward and inhibit: several rules, each with a threshold of its own, all of which must hold."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.jit import kernel
from zserver.engine.state import Array1, Array2, State
from zserver.feedback.baseline import BaselineWatch
from zserver.feedback.fields import Rule
from zserver.feedback.protocol import Protocol
from zserver.feedback.recent import Recent, level_of
from zserver.feedback.verdicts import Reason, Rewards, withhold
from zserver.scores import Score

#: A rule that holds goes on holding until its value is this many spreads on the wrong side of the threshold.
SLACK = 0.8
#: The spread of a value is its SD in the baseline. With a fixed threshold it is taken to be this many Z, or
#: this share of the threshold in µV, so that the slack is 0.2 Z or a tenth.
FIXED_SPREAD_Z, FIXED_SPREAD_SHARE = 0.25, 0.125
#: An automatic threshold moves by one spread in this time, times the difference between its rate and its
#: state (0 or 1). For a rate far from 50 % it moves faster, since the rate answers less.
ADAPTING_S = 15.0
#: It eases by at most this many spreads from its start, or it would come to let through the very bursts
#: that it is to inhibit.
MAX_EASING = 2.0
#: An amplitude's spread is a large part of it, so that alone would let an `up` threshold sink to nothing.
#: Its easing and its slack are each at most this share of its start.
MAX_UV_SHARE = 0.2

#: A rule in the kernel's terms. Its cost is `sign` times its value, and must be at most `limit`.
_RULE = np.dtype(
    [(name, np.int64) for name in ("first_member", "end_member", "toward", "met")]
    + [(name, np.float64) for name in ("sign", "limit", "easiest", "spread", "slack", "rate", "step")]
)
#: Summed for each rule: its value over the valid samples, and the rest over those with a threshold.
SUMS = ("samples", "value", "judged", "threshold", "met")


class RuleStates(NamedTuple):
    """The first three are (samples, rules). Values and thresholds are in each rule's unit, or NaN."""

    value: Array2[np.float32]
    threshold: Array2[np.float32]
    met: Array2[np.bool_]
    #: (samples,): the index of the unmet rule that is furthest from its threshold, or −1.
    blocking: Array1[np.int8]

    @classmethod
    def empty(cls, n_samples: int, n_rules: int) -> "RuleStates":
        value, threshold = np.empty((2, n_samples, n_rules), np.float32)
        return cls(value, threshold, np.empty(value.shape, bool), np.empty(n_samples, np.int8))

    def describe(self, row: int) -> dict[str, Any]:
        """One sample, for JSON."""
        parts = zip(self.value[row], self.threshold[row], self.met[row].tolist(), strict=True)
        return {
            "rules": [
                {"value": value, "threshold": threshold, "met": met} for value, threshold, met in parts
            ],
            "blocking": int(self.blocking[row]) if self.blocking[row] >= 0 else None,
        }


class RuleSet(State):
    target_z: float
    #: The selected scores of one rule after another.
    members: Array1[np.int64]
    states: Annotated[NDArray[np.void], 1, _RULE]
    #: (rules, SUMS)
    sums: Array2[np.float64]
    recent: Recent

    def __init__(self, protocol: Protocol, ids: tuple[str, ...], rule_ids: Sequence[Sequence[str]]) -> None:
        """`rule_ids` are those of `ids` that each rule selects."""
        self._ids, self._baseline, self.recent = ids, BaselineWatch(protocol.baseline), Recent()
        self._rules: dict[tuple[Rule, float], np.void] = {}
        self.change(protocol, rule_ids)

    def change(self, protocol: Protocol, rule_ids: Sequence[Sequence[str]]) -> None:
        """Other rules on the same scores. A rule that is unchanged keeps its threshold."""
        assert protocol.rule and len(rule_ids) == len(protocol.rule)
        self._protocol, self._rule_ids, self._baseline.seconds = protocol, rule_ids, protocol.baseline
        self.target_z = protocol.target
        column = {score_id: i for i, score_id in enumerate(self._ids)}
        self.members = np.array([column[score_id] for ids in rule_ids for score_id in ids])
        self.states = np.zeros(len(protocol.rule), _RULE)
        for state, rule in zip(self.states, protocol.rule, strict=True):
            _start(state, rule, self._rules.get((rule, protocol.target)))
        self.states["end_member"] = np.cumsum([len(ids) for ids in rule_ids])
        self.states["first_member"][1:] = self.states["end_member"][:-1]
        self._rules = {(r, protocol.target): s for r, s in zip(protocol.rule, self.states, strict=True)}
        self.sums = np.zeros((len(rule_ids), len(SUMS)))
        self._waits = any(rule.reward_rate for rule in protocol.rule) and not self._baseline.over
        if self._baseline.over:
            self._set_thresholds()

    @property
    def is_steady(self) -> bool:
        return self._baseline.over

    def process(
        self, means: NDArray[np.float32], out: Rewards, states: RuleStates, training: bool, in_baseline: bool
    ) -> None:
        """Fill `out` with verdicts that are still to be timed."""
        start = 0
        # Even fixed thresholds have a baseline taken, in case one of them is made automatic later.
        if not self._baseline.over:
            watched = self._baseline.take(means, out.valid, training, in_baseline)
            if self._waits:
                start = watched
                judge_rules(self, means[:start], 0, False, states, out)
            if self._baseline.over:
                self._waits = False
                self._set_thresholds()
        judge_rules(self, means, start, training, states, out)
        if start:
            withhold(out, slice(start), Reason.LEARNING)

    def take_sums(self) -> tuple[dict[str, Any], ...]:
        """Each rule with its SUMS since the last call."""
        sums, self.sums = self.sums.tolist(), np.zeros_like(self.sums)
        edges = {band.name: list(band[1:]) for band in self._protocol.own_bands()}
        return tuple(
            {
                "select": list(rule.select),
                "direction": rule.direction,
                "unit": rule.unit,
                "bands": {
                    band: edges[band] for band in sorted({Score.parse(i).band for i in ids}) if band in edges
                },
                "sums": own,
            }
            for rule, ids, own in zip(self._protocol.rule or (), self._rule_ids, sums, strict=True)
        )

    def _set_thresholds(self) -> None:
        """Start each automatic threshold that has none where the baseline would have met its rate."""
        moments = self._baseline.moments()
        for state, rule in zip(self.states, self._protocol.rule or (), strict=True):
            if np.isnan(state["limit"]):
                scores = moments[:, self.members[state["first_member"] : state["end_member"]]].astype(float)
                values = (abs(scores - self._protocol.target) if state["toward"] else scores).mean(axis=1)
                _set_threshold(state, rule, state["sign"] * values)


def _set_threshold(state: np.void, rule: Rule, costs: NDArray[np.float64]) -> None:
    low, at_rate, high = np.quantile(costs, [0.16, state["rate"], 0.84])
    state["spread"] = spread = max((high - low) / 2, 0.02 * abs(at_rate), 0.01)
    most = MAX_UV_SHARE * abs(at_rate) / spread if (rule.unit, rule.direction) == ("uV", "up") else np.inf
    state["slack"] = min(SLACK, most)
    state["limit"] = at_rate - state["slack"] * spread / 3
    state["easiest"] = state["limit"] + min(MAX_EASING, most) * spread
    pace = 0.5 / np.sqrt(state["rate"] * (1 - state["rate"]))
    state["step"] = pace * spread / (ADAPTING_S * RATE_HZ)


def _start(state: np.void, rule: Rule, before: np.void | None) -> None:
    state["toward"], state["sign"] = rule.direction == "toward", -1 if rule.direction == "up" else 1
    state["rate"], state["slack"] = (rule.reward_rate or 0) / 100, SLACK
    if before is not None:
        for name in ("limit", "easiest", "spread", "slack", "step", "met"):
            state[name] = before[name]
    elif rule.threshold is None:
        state["limit"] = np.nan
    else:
        state["limit"] = state["sign"] * rule.threshold
        state["spread"] = FIXED_SPREAD_SHARE * rule.threshold if rule.unit == "uV" else FIXED_SPREAD_Z


@kernel
def judge_rules(
    rule_set: RuleSet, means: NDArray, start: int, adapts: bool, states: RuleStates, out: Rewards
) -> None:
    """Judge the samples from `start` on. The level ranks a sample's worst rule, in spreads."""
    target_z, members, rules, sums = rule_set.target_z, rule_set.members, rule_set.states, rule_set.sums
    for t in range(start, len(means)):
        worst, blocking, worst_unmet, n_met, n_judged = -np.inf, -1, -np.inf, 0, 0
        for index in range(len(rules)):
            rule, value = rules[index], 0.0
            for member in range(rule["first_member"], rule["end_member"]):
                score = means[t, members[member]]
                value += abs(score - target_z) if rule["toward"] else score
            value = value / (rule["end_member"] - rule["first_member"]) if out.valid[t] else np.nan
            excess = (rule["sign"] * value - rule["limit"]) / rule["spread"]
            rule["met"] = met = excess <= rule["slack"] * rule["met"]
            threshold = rule["sign"] * rule["limit"]
            states.value[t, index], states.threshold[t, index], states.met[t, index] = value, threshold, met
            if out.valid[t]:
                sums[index, 0] += 1
                sums[index, 1] += value
            if np.isnan(excess):
                continue
            sums[index, 2] += 1
            sums[index, 3] += threshold
            sums[index, 4] += met
            worst, n_met, n_judged = max(worst, excess), n_met + met, n_judged + 1
            if not met and excess > worst_unmet:
                blocking, worst_unmet = index, excess
            if adapts and rule["rate"] > 0:
                rule["limit"] = min(rule["limit"] + rule["step"] * (rule["rate"] - met), rule["easiest"])
        judged = n_judged == len(rules)
        cost, states.blocking[t] = np.float32(worst if judged else np.nan), blocking if judged else -1
        out.level[t] = level_of(rule_set.recent, cost, np.isfinite(cost))
        out.inside[t], out.threshold[t] = n_met / len(rules) if judged else np.nan, states.threshold[t, 0]
        out.reason[t] = Reason.REWARDED.value if n_met == len(rules) else Reason.RULE_NOT_MET.value
        if not out.valid[t]:
            out.reason[t] = Reason.INVALID.value
