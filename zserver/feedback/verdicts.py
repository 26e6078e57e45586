"""What every reward method gives for each sample."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from zserver.engine.state import Array1

#: Progress is also measured against ±2, whatever the protocol's limits, so that sessions compare.
FIXED_THRESHOLD = 2.0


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
    LEARNING = 9
    NOTHING_TO_TRAIN = 10
    NOT_CLOSER = 11
    OVERSHOOT = 12
    OTHER_SCORE = 13
    RULE_NOT_MET = 14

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
    Reason.LEARNING: "Learning where this person stands; feedback starts after that",
    Reason.NOTHING_TO_TRAIN: "No selected score stands out, so there is nothing to train",
    Reason.NOT_CLOSER: "Not close enough to the target at this moment",
    Reason.OVERSHOOT: "A trained score has gone past the target",
    Reason.OTHER_SCORE: "A selected score is moving away from the target",
    Reason.RULE_NOT_MET: "One of the rules is not met",
}


#: The rule has no verdict to give. That is so in both arms of a blinded session, so these are never hidden.
NO_FEEDBACK = (Reason.INVALID, Reason.NOT_TRAINING, Reason.LEARNING, Reason.NOTHING_TO_TRAIN)


class Rewards(NamedTuple):
    """One entry per sample in each array."""

    #: Whether every selected score could be given.
    valid: Array1[np.bool_]
    on: Array1[np.bool_]
    #: From 0 to 1; 0 where invalid.
    level: Array1[np.float32]
    #: `Reason` values.
    reason: Array1[np.uint8]
    #: The share of scores inside the limits, from 0 to 1. This and the next two are NaN where invalid.
    inside: Array1[np.float32]
    #: The share within ±FIXED_THRESHOLD.
    inside_fixed: Array1[np.float32]
    mean_abs_z: Array1[np.float32]
    #: The limits' distance from the target. If guided, the distance that earns a reward; NaN until known.
    threshold: Array1[np.float32]
    #: The running total.
    points: Array1[np.float64]


#: The type of each field of `Rewards`, in order.
REWARD_TYPES = ("?", "?", "<f4", "u1", "<f4", "<f4", "<f4", "<f4", "<f8")


def withhold(out: Rewards, rows: slice, reason: Reason) -> None:
    """Give these samples no verdict, for this reason."""
    out.reason[rows] = np.where(out.valid[rows], reason.value, Reason.INVALID.value)
    out.level[rows], out.threshold[rows] = 0, np.nan
