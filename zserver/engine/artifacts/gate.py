"""The artifact gate: finds blinks, deflections, drift and muscle, and the frequencies that each spoils."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.artifacts.limits import MUSCLE_UV, SPIKE_UV, Limits
from zserver.engine.artifacts.usual import STEP
from zserver.engine.design import butterworth
from zserver.engine.faults import DEAD, EVERY_HERTZ, Fault, hertz_mask
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel

#: Eye movements and electrode pops lie under this frequency; theta bursts mostly above it.
SLOW_HZ = 4.0
#: Sweat moves the baseline more slowly than any brain wave. The person's own slow waves count from delta on.
DRIFT_HZ, DELTA_FROM_HZ = 0.6, 1.0
#: Muscle is the RMS from 35 to about 45 Hz, between the highest band and the mains.
MUSCLE_HZ = 35.0
#: The time constants of its averages. Tension, which is light muscle, takes longer to tell from chance.
MUSCLE_TIME_S, TENSION_TIME_S = 0.15, 0.4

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
    [("state", "f8", (2 * len(_SECTIONS),)), ("slow", "f8"), ("muscle", "f8"), ("tension", "f8")]
)
_DEFLECTION, _BLINK, _MUSCLE = Fault.DEFLECTION.value, Fault.BLINK.value, Fault.MUSCLE.value
_DRIFT, _DEAD = Fault.DRIFT.value, DEAD.value


class Gate:
    def __init__(self, channels: Sequence[str], feeds: NDArray[np.bool_], sees_eyes: bool) -> None:
        """`feeds[i, j]` says that the montage mixes electrode i into channel j."""
        self._feeds = np.ascontiguousarray(feeds)
        self._limits = Limits(channels, sees_eyes)
        self._channels = np.zeros(len(channels), _CHANNEL)
        # This step's slow waves and muscle.
        self._step = np.zeros((2, STEP, len(channels)))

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
        _mark(
            samples_uv, eyes_uv, self._channels, self._limits.records, self._feeds, faults, spoiled,
            self._step, first_row,
        )  # fmt: skip

    def learn(self, dead: NDArray[np.bool_]) -> None:
        """Fit the limits to the person, at the end of a step. `dead` is (blocks, channels)."""
        self._limits.learn(self._step[0], self._step[1], dead)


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
def _blink_height(channels: NDArray, limits: NDArray, faults: NDArray) -> float:
    """The slow wave common to the working forehead channels, so that one bad electrode is no blink."""
    low, high, lowest_limit = np.inf, -np.inf, np.inf
    for index in range(len(channels)):
        channel, limit = channels[index], limits[index]
        if limit["on_forehead"] and not faults[index] & _DEAD:
            low, high = min(low, channel["slow"]), max(high, channel["slow"])
            lowest_limit = min(lowest_limit, limit["blink"])
    height = max(low, -high)
    return height if height > lowest_limit else 0.0


@inline
def _reach(limit: np.void, height: float) -> np.uint64:
    """The frequencies that a slow artifact of this height spoils in the channel."""
    hertz = np.uint64(0)
    for tier in range(len(_REACHES)):
        if height > limit["reaches"][tier]:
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
def _average_muscle(channel: np.void, limit: np.void, fast: float) -> None:
    # The caps let the averages fall as soon after a huge event as after an ordinary one.
    energy = min(fast * fast, 100 * MUSCLE_UV**2) + ANTI_DENORMAL
    channel["muscle"] += (energy - channel["muscle"]) * (1 / (MUSCLE_TIME_S * RATE_HZ))
    # A twitch is too brief to lift a band, so it must not count by its size alone.
    energy = min(energy, 2 * limit["tension"] ** 2)
    channel["tension"] += (energy - channel["tension"]) * (1 / (TENSION_TIME_S * RATE_HZ))


@inline
def _mark_muscle(channels: NDArray, limits: NDArray, faults: NDArray, spoiled: NDArray) -> None:
    raised = 0
    for index in range(len(channels)):
        raised += channels[index]["tension"] > limits[index]["widespread"] ** 2
    for index in range(len(channels)):
        channel, limit = channels[index], limits[index]
        strong = channel["muscle"] > limit["muscle"] ** 2
        tense = limit["widespread"] if 2 * raised > len(channels) else limit["tension"]
        if strong or channel["tension"] > tense**2:
            faults[index] |= _MUSCLE
            spoiled[index] |= EVERY_HERTZ if strong else _TENSION_SPOILS


@kernel
def _mark(
    samples: NDArray, eyes: NDArray, channels: NDArray, limits: NDArray, feeds: NDArray, faults: NDArray,
    spoiled: NDArray, step: NDArray, first_row: int,
) -> None:  # fmt: skip
    for row in range(len(samples)):
        flags, hertz = faults[row], spoiled[row]
        for index in range(len(channels)):
            hertz[index] = EVERY_HERTZ if flags[index] else np.uint64(0)
        for index in range(len(channels)):
            channel, limit, value = channels[index], limits[index], samples[row, index]
            quiet = _filter(value, channel["state"], _NO_MAINS)
            channel["slow"] = slow = _filter(quiet, channel["state"], _SLOW)
            step[0, first_row + row, index] = _filter(slow, channel["state"], _DELTA)
            step[1, first_row + row, index] = fast = _MUSCLE_GAIN * _filter(quiet, channel["state"], _FAST)
            _average_muscle(channel, limit, fast)
            if abs(quiet) > limit["deflection"] or abs(value) > SPIKE_UV:
                _spread(_DEFLECTION, EVERY_HERTZ, feeds[index], flags, hertz)
            elif abs(slow) > limit["slow"]:
                _spread(_DEFLECTION, _reach(limit, abs(slow)), feeds[index], flags, hertz)
            # Clipped, or this slow filter would ring on long after a pop.
            clipped = min(max(slow, -2 * limit["drift"]), 2 * limit["drift"])
            if abs(_filter(clipped, channel["state"], _DRIFTING)) > limit["drift"]:
                _spread(_DRIFT, _REACHES[0], feeds[index], flags, hertz)
        _mark_muscle(channels, limits, flags, hertz)
        blink, glance = max(_blink_height(channels, limits, flags), eyes[row, 0]), eyes[row, 1]
        if blink + glance > 0:
            for index in range(len(channels)):
                limit = limits[index]
                height = max(blink * limit["blink_share"], glance * limit["glance_share"])
                _spread(_BLINK, _reach(limit, height), feeds[index], flags, hertz)
