"""The artifact gate: finds blinks, other large deflections and muscle in the 128 Hz signal."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.design import butterworth
from zserver.engine.faults import Fault
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel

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


def _mains_section(mains_hz: float) -> list[float]:
    zero = -2 * np.cos(2 * np.pi * mains_hz / RATE_HZ)
    return [1 / (2 + zero), zero, 0, 0]


# Each section is g·(1 + b1·z⁻¹ + z⁻²) / (1 + a1·z⁻¹ + a2·z⁻²), as g, b1, a1, a2.
_NO_MAINS = [_mains_section(50), _mains_section(60)]
_SLOW = [[g, 2, a1, a2] for g, a1, a2 in butterworth(2, SLOW_HZ, RATE_HZ)]
_FAST = [[g, -2, a1, a2] for g, a1, a2 in butterworth(8, MUSCLE_HZ, RATE_HZ, high=True)]
_SECTIONS = np.array(_NO_MAINS + _SLOW + _FAST)
# The mains zeros also take most of the muscle band; this restores its middle.
_MUSCLE_GAIN = 1 / np.prod([g * (b1 + 2 * np.cos(2 * np.pi * 38 / RATE_HZ)) for g, b1, _, _ in _NO_MAINS])

_CHANNEL = np.dtype(
    [("state", "f8", (2 * len(_SECTIONS),)), ("slow", "f8"), ("muscle", "f8"),
     ("blink_share", "f8"), ("slow_limit", "f8")]
)  # fmt: skip
_DEFLECTION, _BLINK, _MUSCLE = Fault.DEFLECTION.value, Fault.BLINK.value, Fault.MUSCLE.value
_DEAD = (Fault.MISSING | Fault.FLAT | Fault.RAILED).value


class Gate:
    def __init__(self, channels: Sequence[str], feeds: NDArray[np.bool_]) -> None:
        """`feeds[i, j]` says that the montage mixes electrode i into channel j."""
        self._feeds = np.ascontiguousarray(feeds)
        self._channels = np.zeros(len(channels), _CHANNEL)
        for channel, name in zip(self._channels, channels, strict=True):
            row = next(row for row in _ROWS if re.match(row[0], name, re.IGNORECASE))
            channel["blink_share"], channel["slow_limit"] = row[1:]

    def reset(self) -> None:
        self._channels["state"] = self._channels["muscle"] = 0

    def mark(self, samples_uv: NDArray[np.float64], faults: NDArray[np.uint8]) -> None:
        """Add the artifacts in the samples to the faults. Both are (n, channels)."""
        _mark(samples_uv, self._channels, self._feeds, faults)


@inline
def _filter(value: float, state: NDArray, first: int, end: int) -> float:
    for section in range(first, end):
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
    low, high = np.inf, -np.inf
    for index in range(len(channels)):
        if channels[index]["blink_share"] == 1 and not faults[index] & _DEAD:
            low, high = min(low, channels[index]["slow"]), max(high, channels[index]["slow"])
    return max(low, -high, 0.0) if low <= high else 0.0


@kernel
def _mark(samples: NDArray, channels: NDArray, feeds: NDArray, faults: NDArray) -> None:
    for row in range(len(samples)):
        for index in range(len(channels)):
            channel, value = channels[index], samples[row, index]
            quiet = _filter(value, channel["state"], 0, 2)
            channel["slow"] = _filter(quiet, channel["state"], 2, 3)
            fast = _MUSCLE_GAIN * _filter(quiet, channel["state"], 3, len(_SECTIONS))
            # The cap lets the average fall as soon after a huge event as after an ordinary one.
            energy = min(fast * fast, 100 * MUSCLE_UV**2) + ANTI_DENORMAL
            channel["muscle"] += (energy - channel["muscle"]) * (1 / (MUSCLE_TIME_S * RATE_HZ))
            if channel["muscle"] > MUSCLE_UV**2:
                faults[row, index] |= _MUSCLE
            if (
                abs(quiet) > DEFLECTION_UV
                or abs(value) > SPIKE_UV
                or abs(channel["slow"]) > channel["slow_limit"]
            ):
                for other in range(len(channels)):
                    faults[row, other] |= _DEFLECTION * feeds[index, other]
        height = _blink_height(channels, faults[row])
        if height > BLINK_UV:
            for index in range(len(channels)):
                if height * channels[index]["blink_share"] > BLINK_REACH_UV:
                    for other in range(len(channels)):
                        faults[row, other] |= _BLINK * feeds[index, other]
