"""The gate's limits for each channel: fixed ones, and those fitted to the person."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.artifacts.usual import BLOCK, JumpWatch, UsualLevel, has_jumped, middle, update_level
from zserver.engine.jit import inline, kernel
from zserver.engine.lanes import padded
from zserver.engine.state import Array1, Array2, State

# The fixed limits. They hold until the person's levels are known, and for good with `artifacts` "fixed".

#: Limits on the signal without mains, and on the signal as it is.
DEFLECTION_UV, SPIKE_UV = 200.0, 500.0
#: A slow wave this high on both sides of the forehead is a blink.
BLINK_UV = 40.0
#: A blink spoils the channels that it is expected to move by this much.
BLINK_REACH_UV = 6.5
#: The RMS of muscle.
MUSCLE_UV = 7.0

#: By the start of a channel's name: the share of a blink that reaches it (medians of the blinks in the
#: cohort's eyes-open recordings, linked ears), and its limit for slow waves.
_ROWS = (
    ("fp|af", 1.0, 70.0),
    ("f", 0.45, 70.0),
    ("c|t[3478]", 0.2, 100.0),
    ("p|t", 0.1, 100.0),
    ("", 0.03, 100.0),
)
#: The share of a sideways glance at F7 and F8 that reaches a channel; 0.1 for any other.
_GLANCE_SHARES = {"F7": 1.0, "F8": 1.0} | dict.fromkeys(("Fp1", "Fp2", "F3", "F4", "T3", "T4"), 0.4)

# The personal limits, as multiples of a channel's `UsualLevel`.

#: The usual level of slow waves follows a lasting change in 3/4 of this time.
DELTA_MEMORY_S = 14
#: A usual level above this is no brain's, and an adult's stands in for it.
HIGHEST_DELTA_UV, ADULT_DELTA_UV = 80.0, 5.0
SLOW_TIMES, HIGHEST_SLOW_UV = 7.5, 300.0
#: The limit for slow waves is at least the first of these on a cap. Without one, blinks must be told from
#: each channel's own signal, so it is the second, and at frontal sites this share of that.
CAP_SLOW_UV, OWN_SLOW_UV, FRONTAL_SHARE = 70.0, 30.0, 0.75
DRIFT_TIMES, LOWEST_DRIFT_UV = 3.0, 25.0
#: A slow artifact of these heights spoils what lies under 8 Hz, under 12 Hz, and everything.
REACH_TIMES = (1.3, 8.0, 20.0)
#: The usual level counts up to these, since a person's large slow waves hide nothing in the faster bands.
REACH_LEVELS_UV = (np.inf, 7.0, 7.0)

#: Tension is light muscle: a rise over the median. It shows even behind an amplifier's low-pass.
TENSION_TIMES, LOWEST_MUSCLE_UV, TENSION_MEMORY_S = 1.85, 0.25, 300
#: Less is enough where most of a cap's channels rise together.
WIDESPREAD_TIMES = 1.55
#: More is needed at the frontal sites, where open eyes seldom let the muscles rest.
FRONTAL_TIMES = 2.9
#: So small a rise means something only against a median of this much signal.
TENSION_KNOWN_S = 20
#: The median is learned anew when the slow waves of the whole head have changed by this factor.
JUMP_TIMES = 4.0
#: Tension spoils the bands from 12 Hz up. Muscle of this RMS spoils them all.
STRONG_MUSCLE_UV = 11.0


def _row(name: str) -> tuple[str, float, float]:
    return next(row for row in _ROWS if re.match(row[0], name, re.IGNORECASE))


def blink_shares(channels: Sequence[str]) -> NDArray[np.float64]:
    """How much of a blink's height on the forehead reaches each electrode."""
    return np.array([_row(name)[1] for name in channels])


class Limits(State):
    """Each array has an entry for each channel, and limits are in µV. They are fixed until `learn_limits`."""

    sees_eyes: bool
    blink_share: Array1[np.float64]
    glance_share: Array1[np.float64]
    #: Infinite away from the forehead. This and the next six are `padded`.
    blink: Array1[np.float64]
    slow: Array1[np.float64]
    deflection: Array1[np.float64]
    drift: Array1[np.float64]
    muscle: Array1[np.float64]
    tension: Array1[np.float64]
    widespread: Array1[np.float64]
    #: (channels, REACH_TIMES)
    reaches: Array2[np.float64]
    tension_times: Array1[np.float64]
    slow_share: Array1[np.float64]
    fixed_slow: Array1[np.float64]
    usual_delta: UsualLevel
    usual_muscle: UsualLevel
    watch: JumpWatch
    #: The head's usual level of slow waves, alone in an array.
    head_uv: Array1[np.float64]

    def __init__(self, channels: Sequence[str], sees_eyes: bool) -> None:
        """`sees_eyes` says that these are a cap's channels, with the forehead among them."""
        frontal, n = [name.lower().startswith(("f", "af")) for name in channels], len(channels)
        self.sees_eyes, self.blink_share = sees_eyes, blink_shares(channels)
        self.glance_share = np.array([_GLANCE_SHARES.get(name, 0.1) for name in channels])
        self.tension_times = np.where(frontal, FRONTAL_TIMES, TENSION_TIMES)
        self.slow_share = np.where(frontal, 1 if sees_eyes else FRONTAL_SHARE, 1.0)
        self.fixed_slow = np.array([_row(name)[2] for name in channels])
        limits = padded(7, n)
        limits[:] = np.inf
        self.blink, self.slow, self.deflection, self.drift, self.muscle, self.tension, self.widespread = (
            limits
        )
        self.blink[:n][self.blink_share == 1] = BLINK_UV
        self.slow[:n], self.deflection[:], self.muscle[:] = self.fixed_slow, DEFLECTION_UV, MUSCLE_UV
        self.reaches = np.full((n, len(REACH_TIMES)), BLINK_REACH_UV)
        self.usual_delta = UsualLevel(n, DELTA_MEMORY_S)
        self.usual_muscle = UsualLevel(n, TENSION_MEMORY_S, quantile=0.5)
        self.watch, self.head_uv = JumpWatch(np.array([JUMP_TIMES])), np.zeros(1)


@inline
def _plausible(usual_uv: float) -> float:
    return usual_uv if usual_uv < HIGHEST_DELTA_UV else ADULT_DELTA_UV


@inline
def _fit_slow_limits(limits: Limits, usual_uv: NDArray) -> None:
    # Constant blinking raises the forehead's level, but not above that of the rest of the head.
    behind_uv = 0.0
    for i in range(len(usual_uv)):
        behind_uv = behind_uv if limits.blink_share[i] == 1 else max(behind_uv, _plausible(usual_uv[i]))
    lowest_uv = CAP_SLOW_UV if limits.sees_eyes else OWN_SLOW_UV
    for i in range(len(usual_uv)):
        delta_uv = _plausible(usual_uv[i])
        slow_uv = limits.slow_share[i] * min(max(SLOW_TIMES * delta_uv, lowest_uv), HIGHEST_SLOW_UV)
        limits.slow[i] = slow_uv if usual_uv[i] < HIGHEST_DELTA_UV else limits.fixed_slow[i]
        limits.deflection[i] = max(DEFLECTION_UV, slow_uv + DEFLECTION_UV / 2)
        if limits.blink_share[i] == 1:
            limits.blink[i] = max(BLINK_UV, SLOW_TIMES * min(delta_uv, behind_uv))
        limits.drift[i] = max(LOWEST_DRIFT_UV, DRIFT_TIMES * delta_uv)
        for tier in range(len(REACH_TIMES)):
            limits.reaches[i, tier] = min(delta_uv, REACH_LEVELS_UV[tier]) * REACH_TIMES[tier]


@kernel
def learn_limits(limits: Limits, delta_powers: NDArray, muscle_powers: NDArray, dead: NDArray) -> None:
    """From a step's blocks of the slow waves and of the muscle band. `dead` is from `count_dead`."""
    update_level(limits.usual_delta, delta_powers, dead)
    usual_uv = limits.usual_delta.levels_uv[: len(limits.reaches)]
    _fit_slow_limits(limits, usual_uv)
    limits.head_uv[0] = middle(usual_uv)
    if has_jumped(limits.watch, limits.head_uv):
        limits.usual_muscle.count = 0
        limits.tension[:] = limits.widespread[:] = np.inf
        limits.muscle[:] = MUSCLE_UV
    update_level(limits.usual_muscle, muscle_powers, dead)
    if limits.usual_muscle.count * BLOCK < TENSION_KNOWN_S * RATE_HZ:
        return
    for i in range(len(usual_uv)):
        muscle_uv = max(limits.usual_muscle.levels_uv[i], LOWEST_MUSCLE_UV)
        limits.tension[i], limits.muscle[i] = (
            min(limits.tension_times[i] * muscle_uv, MUSCLE_UV),
            STRONG_MUSCLE_UV,
        )
        if limits.sees_eyes:
            limits.widespread[i] = min(WIDESPREAD_TIMES * muscle_uv, MUSCLE_UV)
