"""The artifact gate: finds blinks, deflections, drift and muscle, and the frequencies that each spoils."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.artifacts.usual import STEP, JumpWatch, UsualLevel, block_powers, middle
from zserver.engine.design import butterworth
from zserver.engine.faults import DEAD, EVERY_HERTZ, Fault, hertz_mask
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel

# The fixed limits. They hold until the person's levels are known, and for good with `artifacts` "fixed".
# Recorded sessions replay with them, so they never change.

#: Limits on the signal without mains, and on the signal as it is.
DEFLECTION_UV, SPIKE_UV = 200.0, 500.0
#: Eye movements and electrode pops lie under this frequency; theta bursts mostly above it.
SLOW_HZ = 4.0
#: A slow wave this high on both sides of the forehead is a blink.
BLINK_UV = 40.0
#: A blink spoils the channels that it is expected to move by this much.
BLINK_REACH_UV = 6.5
#: Muscle is the RMS from 35 to about 45 Hz, between the highest band and the mains.
MUSCLE_HZ, MUSCLE_UV, MUSCLE_TIME_S = 35.0, 7.0, 0.15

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

#: The usual level of slow waves is taken from 1 to 4 Hz, and follows a lasting change in 3/4 of this time.
DELTA_FROM_HZ, DELTA_MEMORY_S = 1.0, 14
#: A usual level above this is no brain's, and an adult's stands in for it.
HIGHEST_DELTA_UV, ADULT_DELTA_UV = 80.0, 5.0
SLOW_TIMES, HIGHEST_SLOW_UV = 7.5, 300.0
#: The limit for slow waves is at least the first of these on a cap. Without one, blinks must be told from
#: each channel's own signal, so it is the second, and at frontal sites this share of that.
CAP_SLOW_UV, OWN_SLOW_UV, FRONTAL_SHARE = 70.0, 30.0, 0.75
#: Sweat moves the baseline more slowly than any brain wave.
DRIFT_HZ, DRIFT_TIMES, LOWEST_DRIFT_UV = 0.6, 3.0, 25.0
#: A slow artifact of these heights spoils what lies under 8 Hz, under 12 Hz, and everything.
REACH_TIMES = (1.3, 8.0, 20.0)
#: The usual level counts up to these, since a person's large slow waves hide nothing in the faster bands.
REACH_LEVELS_UV = (np.inf, 7.0, 7.0)
#: Tension is light muscle: a rise over the median. It shows even behind an amplifier's low-pass.
TENSION_TIMES, LOWEST_MUSCLE_UV, TENSION_TIME_S, TENSION_MEMORY_S = 1.85, 0.25, 0.4, 300
#: So small a rise means something only against a median of this much signal.
TENSION_KNOWN_S = 20
#: The median is learned anew when the slow waves of the whole head have changed by this factor.
JUMP_TIMES = 4.0
#: Tension spoils the bands from 12 Hz up. Muscle of this RMS spoils them all.
STRONG_MUSCLE_UV = 11.0
#: Less is enough where most of a cap's channels rise together.
WIDESPREAD_TIMES = 1.55
#: More is needed at the frontal sites, where open eyes seldom let the muscles rest.
FRONTAL_TIMES = 2.9

_REACHES = np.array([hertz_mask(0, 8), hertz_mask(0, 12), EVERY_HERTZ])
_TENSION_SPOILS = hertz_mask(12)


def _mains_section(mains_hz: float) -> list[float]:
    zero = -2 * np.cos(2 * np.pi * mains_hz / RATE_HZ)
    return [1 / (2 + zero), zero, 0, 0]


def _sections(order: int, cutoff_hz: float, high: bool = False) -> list[list[float]]:
    return [[g, -2 if high else 2, a1, a2] for g, a1, a2 in butterworth(order, cutoff_hz, RATE_HZ, high)]


# Each section is g·(1 + b1·z⁻¹ + z⁻²) / (1 + a1·z⁻¹ + a2·z⁻²), as g, b1, a1, a2.
_FILTERS = (
    [_mains_section(50), _mains_section(60)],
    _sections(2, SLOW_HZ),
    _sections(8, MUSCLE_HZ, high=True),
    _sections(2, DELTA_FROM_HZ, high=True),
    _sections(4, DRIFT_HZ),
)
_NO_MAINS, _SLOW, _FAST, _DELTA, _DRIFTING = range(len(_FILTERS))
_SECTIONS = np.concatenate(_FILTERS)
_FIRST_SECTION = np.cumsum([0, *map(len, _FILTERS)])
# The mains zeros also take most of the muscle band; this restores its middle.
_MUSCLE_GAIN = 1 / np.prod(
    [g * (b1 + 2 * np.cos(2 * np.pi * 38 / RATE_HZ)) for g, b1, _, _ in _FILTERS[_NO_MAINS]]
)

_CHANNEL = np.dtype(
    [("state", "f8", (2 * len(_SECTIONS),)), ("slow", "f8"), ("muscle", "f8"), ("tension", "f8"),
     ("on_forehead", "?"), ("blink_share", "f8"), ("blink_limit", "f8"), ("slow_limit", "f8"),
     ("deflection_limit", "f8"), ("drift_limit", "f8"), ("tension_limit", "f8"), ("widespread_limit", "f8"),
     ("glance_share", "f8"), ("muscle_limit", "f8"), ("reach_limits", "f8", (3,))],
    align=True,
)  # fmt: skip
_DEFLECTION, _BLINK, _MUSCLE = Fault.DEFLECTION.value, Fault.BLINK.value, Fault.MUSCLE.value
_DRIFT, _DEAD = Fault.DRIFT.value, DEAD.value


def _row(name: str) -> tuple[str, float, float]:
    return next(row for row in _ROWS if re.match(row[0], name, re.IGNORECASE))


def blink_shares(channels: Sequence[str]) -> NDArray[np.float64]:
    """How much of a blink's height on the forehead reaches each electrode."""
    return np.array([_row(name)[1] for name in channels])


class Gate:
    """Its limits are the fixed ones until `learn` is called."""

    def __init__(self, channels: Sequence[str], feeds: NDArray[np.bool_], sees_eyes: bool) -> None:
        """`feeds[i, j]` says that the montage mixes electrode i into channel j.

        `sees_eyes` says that these are a cap's channels, with the forehead among them.
        """
        self._feeds = np.ascontiguousarray(feeds)
        frontal = [name.lower().startswith(("f", "af")) for name in channels]
        self._tension_times = np.where(frontal, FRONTAL_TIMES, TENSION_TIMES)
        self._slow_shares = np.where(frontal, 1 if sees_eyes else FRONTAL_SHARE, 1)
        self._fixed_slow_uv = np.array([_row(name)[2] for name in channels])
        self._channels = limits = np.zeros(len(channels), _CHANNEL)
        limits["blink_share"] = blink_shares(channels)
        limits["glance_share"] = [_GLANCE_SHARES.get(name, 0.1) for name in channels]
        limits["on_forehead"] = limits["blink_share"] == 1
        limits["blink_limit"], limits["reach_limits"] = BLINK_UV, BLINK_REACH_UV
        limits["muscle_limit"] = MUSCLE_UV
        limits["slow_limit"], limits["deflection_limit"] = self._fixed_slow_uv, DEFLECTION_UV
        limits["drift_limit"] = limits["tension_limit"] = limits["widespread_limit"] = np.inf
        # This step's slow waves and muscle.
        self._step = np.zeros((2, STEP, len(channels)))
        self._usual_delta = UsualLevel(len(channels), DELTA_MEMORY_S)
        self._usual_muscle = UsualLevel(len(channels), TENSION_MEMORY_S, quantile=0.5)
        self._sees_eyes, self._watch = sees_eyes, JumpWatch(JUMP_TIMES)

    def reset(self) -> None:
        """Forget the signal, but not the person's levels."""
        self._channels["state"] = self._channels["muscle"] = self._channels["tension"] = 0

    def mark(
        self, samples_uv: NDArray, eyes_uv: NDArray, faults: NDArray, spoiled: NDArray, first_row: int
    ) -> None:
        """Add to the faults, and fill in the frequencies that they spoil. All are (n, channels).

        `eyes_uv`, (n, 2), is the height of a blink and of a glance that are known to be in the samples.
        These begin at `first_row` of the step, and must end within it.
        """
        _mark(samples_uv, eyes_uv, self._channels, self._feeds, faults, spoiled, self._step, first_row)

    def learn(self, dead: NDArray[np.bool_]) -> None:
        """Fit the limits to the person, at the end of a step. `dead` is (blocks, channels)."""
        limits = self._channels
        usual_uv = self._usual_delta.update(block_powers(self._step[0]), dead)
        plausible = usual_uv < HIGHEST_DELTA_UV
        delta_uv = np.where(plausible, usual_uv, ADULT_DELTA_UV)
        lowest_uv = CAP_SLOW_UV if self._sees_eyes else OWN_SLOW_UV
        slow_uv = self._slow_shares * np.clip(SLOW_TIMES * delta_uv, lowest_uv, HIGHEST_SLOW_UV)
        limits["slow_limit"] = np.where(plausible, slow_uv, self._fixed_slow_uv)
        limits["deflection_limit"] = np.maximum(DEFLECTION_UV, slow_uv + DEFLECTION_UV / 2)
        # Constant blinking raises the forehead's level, but not above that of the rest of the head.
        behind_uv = delta_uv.max(where=~limits["on_forehead"], initial=0)
        limits["blink_limit"] = np.maximum(BLINK_UV, SLOW_TIMES * np.minimum(delta_uv, behind_uv))
        limits["drift_limit"] = np.maximum(LOWEST_DRIFT_UV, DRIFT_TIMES * delta_uv)
        limits["reach_limits"] = np.minimum(delta_uv[:, None], REACH_LEVELS_UV) * REACH_TIMES
        if self._watch.jumped(middle(usual_uv)):
            self._usual_muscle.forget()
            limits["tension_limit"] = limits["widespread_limit"] = np.inf
            limits["muscle_limit"] = MUSCLE_UV
        muscle_uv = np.maximum(self._usual_muscle.update(block_powers(self._step[1]), dead), LOWEST_MUSCLE_UV)
        if self._usual_muscle.seconds < TENSION_KNOWN_S:
            return
        limits["tension_limit"] = np.minimum(self._tension_times * muscle_uv, MUSCLE_UV)
        limits["muscle_limit"] = STRONG_MUSCLE_UV
        if self._sees_eyes:
            limits["widespread_limit"] = np.minimum(WIDESPREAD_TIMES * muscle_uv, MUSCLE_UV)


@inline
def _filter(value: float, state: NDArray, which: int) -> float:
    for section in range(_FIRST_SECTION[which], _FIRST_SECTION[which + 1]):
        x = _SECTIONS[section, 0] * value + ANTI_DENORMAL
        value = x + state[2 * section]
        state[2 * section] = (
            state[2 * section + 1] + _SECTIONS[section, 1] * x - _SECTIONS[section, 2] * value
        )
        state[2 * section + 1] = x - _SECTIONS[section, 3] * value
    return value


@inline
def _blink_height(channels: NDArray, faults: NDArray) -> float:
    """The slow wave common to the working forehead channels, so that one bad electrode is no blink."""
    low, high, limit = np.inf, -np.inf, np.inf
    for index in range(len(channels)):
        channel = channels[index]
        if channel["on_forehead"] and not faults[index] & _DEAD:
            low, high = min(low, channel["slow"]), max(high, channel["slow"])
            limit = min(limit, channel["blink_limit"])
    height = max(low, -high)
    return height if height > limit else 0.0


@inline
def _reach(channel: np.void, height: float) -> np.uint64:
    """The frequencies that a slow artifact of this height spoils in the channel."""
    hertz = np.uint64(0)
    for tier in range(len(_REACHES)):
        if height > channel["reach_limits"][tier]:
            hertz = _REACHES[tier]
    return hertz


@inline
def _spread(fault: int, hertz: np.uint64, fed: NDArray, faults: NDArray, spoiled: NDArray) -> None:
    """Mark every channel that the montage mixes this electrode into."""
    for other in range(len(fed) if hertz else 0):
        if fed[other]:
            faults[other] |= fault
            spoiled[other] |= hertz


@inline
def _average_muscle(channel: np.void, fast: float) -> None:
    # The caps let the averages fall as soon after a huge event as after an ordinary one.
    energy = min(fast * fast, 100 * MUSCLE_UV**2) + ANTI_DENORMAL
    channel["muscle"] += (energy - channel["muscle"]) * (1 / (MUSCLE_TIME_S * RATE_HZ))
    # A twitch is too brief to lift a band, so it must not count by its size alone.
    energy = min(energy, 2 * channel["tension_limit"] ** 2)
    channel["tension"] += (energy - channel["tension"]) * (1 / (TENSION_TIME_S * RATE_HZ))


@inline
def _mark_muscle(channels: NDArray, faults: NDArray, spoiled: NDArray) -> None:
    raised = 0
    for index in range(len(channels)):
        raised += channels[index]["tension"] > channels[index]["widespread_limit"] ** 2
    for index in range(len(channels)):
        channel = channels[index]
        strong = channel["muscle"] > channel["muscle_limit"] ** 2
        limit = channel["widespread_limit"] if 2 * raised > len(channels) else channel["tension_limit"]
        if strong or channel["tension"] > limit**2:
            faults[index] |= _MUSCLE
            spoiled[index] |= EVERY_HERTZ if strong else _TENSION_SPOILS


@kernel
def _mark(
    samples: NDArray, eyes: NDArray, channels: NDArray, feeds: NDArray, faults: NDArray, spoiled: NDArray,
    step: NDArray, first_row: int,
) -> None:  # fmt: skip
    for row in range(len(samples)):
        flags, hertz = faults[row], spoiled[row]
        for index in range(len(channels)):
            hertz[index] = EVERY_HERTZ if flags[index] else np.uint64(0)
        for index in range(len(channels)):
            channel, value = channels[index], samples[row, index]
            quiet = _filter(value, channel["state"], _NO_MAINS)
            channel["slow"] = slow = _filter(quiet, channel["state"], _SLOW)
            step[0, first_row + row, index] = _filter(slow, channel["state"], _DELTA)
            step[1, first_row + row, index] = fast = _MUSCLE_GAIN * _filter(quiet, channel["state"], _FAST)
            _average_muscle(channel, fast)
            if abs(quiet) > channel["deflection_limit"] or abs(value) > SPIKE_UV:
                _spread(_DEFLECTION, EVERY_HERTZ, feeds[index], flags, hertz)
            elif abs(slow) > channel["slow_limit"]:
                _spread(_DEFLECTION, _reach(channel, abs(slow)), feeds[index], flags, hertz)
            # Clipped, or this slow filter would ring on long after a pop.
            clipped = min(max(slow, -2 * channel["drift_limit"]), 2 * channel["drift_limit"])
            if abs(_filter(clipped, channel["state"], _DRIFTING)) > channel["drift_limit"]:
                _spread(_DRIFT, _REACHES[0], feeds[index], flags, hertz)
        _mark_muscle(channels, flags, hertz)
        blink, glance = max(_blink_height(channels, flags), eyes[row, 0]), eyes[row, 1]
        if blink + glance > 0:
            for index in range(len(channels)):
                channel = channels[index]
                height = max(blink * channel["blink_share"], glance * channel["glance_share"])
                _spread(_BLINK, _reach(channel, height), feeds[index], flags, hertz)
