"""The gate's limits for each channel: fixed ones, and those fitted to the person."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.engine.artifacts.usual import JumpWatch, UsualLevel, block_powers, middle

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

_LIMITS = np.dtype(
    [("on_forehead", "?"), ("blink_share", "f8"), ("glance_share", "f8"), ("blink", "f8"), ("slow", "f8"),
     ("deflection", "f8"), ("drift", "f8"), ("muscle", "f8"), ("tension", "f8"), ("widespread", "f8"),
     ("reaches", "f8", (len(REACH_TIMES),))],
    align=True,
)  # fmt: skip


def _row(name: str) -> tuple[str, float, float]:
    return next(row for row in _ROWS if re.match(row[0], name, re.IGNORECASE))


def blink_shares(channels: Sequence[str]) -> NDArray[np.float64]:
    """How much of a blink's height on the forehead reaches each electrode."""
    return np.array([_row(name)[1] for name in channels])


class Limits:
    """They are the fixed ones until `learn` is called."""

    def __init__(self, channels: Sequence[str], sees_eyes: bool) -> None:
        """`sees_eyes` says that these are a cap's channels, with the forehead among them."""
        frontal = [name.lower().startswith(("f", "af")) for name in channels]
        self._tension_times = np.where(frontal, FRONTAL_TIMES, TENSION_TIMES)
        self._slow_shares = np.where(frontal, 1 if sees_eyes else FRONTAL_SHARE, 1)
        self._fixed_slow_uv = np.array([_row(name)[2] for name in channels])
        #: One record for each channel, in µV.
        self.records = limits = np.zeros(len(channels), _LIMITS)
        limits["blink_share"] = blink_shares(channels)
        limits["glance_share"] = [_GLANCE_SHARES.get(name, 0.1) for name in channels]
        limits["on_forehead"] = limits["blink_share"] == 1
        limits["blink"], limits["reaches"] = BLINK_UV, BLINK_REACH_UV
        limits["muscle"] = MUSCLE_UV
        limits["slow"], limits["deflection"] = self._fixed_slow_uv, DEFLECTION_UV
        limits["drift"] = limits["tension"] = limits["widespread"] = np.inf
        self._usual_delta = UsualLevel(len(channels), DELTA_MEMORY_S)
        self._usual_muscle = UsualLevel(len(channels), TENSION_MEMORY_S, quantile=0.5)
        self._sees_eyes, self._watch = sees_eyes, JumpWatch(JUMP_TIMES)

    def learn(self, delta: NDArray[np.float64], muscle: NDArray[np.float64], dead: NDArray[np.bool_]) -> None:
        """From a step of the slow waves and of the muscle band. `dead` is (blocks, channels)."""
        limits = self.records
        usual_uv = self._usual_delta.update(block_powers(delta), dead)
        plausible = usual_uv < HIGHEST_DELTA_UV
        delta_uv = np.where(plausible, usual_uv, ADULT_DELTA_UV)
        lowest_uv = CAP_SLOW_UV if self._sees_eyes else OWN_SLOW_UV
        slow_uv = self._slow_shares * np.clip(SLOW_TIMES * delta_uv, lowest_uv, HIGHEST_SLOW_UV)
        limits["slow"] = np.where(plausible, slow_uv, self._fixed_slow_uv)
        limits["deflection"] = np.maximum(DEFLECTION_UV, slow_uv + DEFLECTION_UV / 2)
        # Constant blinking raises the forehead's level, but not above that of the rest of the head.
        behind_uv = delta_uv.max(where=~limits["on_forehead"], initial=0)
        limits["blink"] = np.maximum(BLINK_UV, SLOW_TIMES * np.minimum(delta_uv, behind_uv))
        limits["drift"] = np.maximum(LOWEST_DRIFT_UV, DRIFT_TIMES * delta_uv)
        limits["reaches"] = np.minimum(delta_uv[:, None], REACH_LEVELS_UV) * REACH_TIMES
        if self._watch.jumped(middle(usual_uv)):
            self._usual_muscle.forget()
            limits["tension"] = limits["widespread"] = np.inf
            limits["muscle"] = MUSCLE_UV
        muscle_uv = np.maximum(self._usual_muscle.update(block_powers(muscle), dead), LOWEST_MUSCLE_UV)
        if self._usual_muscle.seconds < TENSION_KNOWN_S:
            return
        limits["tension"] = np.minimum(self._tension_times * muscle_uv, MUSCLE_UV)
        limits["muscle"] = STRONG_MUSCLE_UV
        if self._sees_eyes:
            limits["widespread"] = np.minimum(WIDESPREAD_TIMES * muscle_uv, MUSCLE_UV)
