"""Finds blinks and sideways glances, learns where they spread on this head, and subtracts them.

The subtraction is a spatial filter, so it adds no delay. It acts only while the eyes move, and all other
EEG passes untouched. That keeps the scores in agreement with norms made from blink-free EEG.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.artifacts.limits import BLINK_UV, blink_shares
from zserver.engine.artifacts.topography import MAX_SOURCES, Topography
from zserver.engine.artifacts.usual import STEP, UsualLevel, any_in_blocks, block_powers, middle
from zserver.engine.design import butterworth
from zserver.engine.faults import DEAD, Fault
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel

#: With fewer channels a spatial filter would take too much of the EEG along.
MIN_CHANNELS = 8
#: Eye movements are sought under this frequency: low enough to keep out muscle, high enough to see one soon.
EYE_HZ = 12.0
#: A blink and a glance count from this multiple of their signal's `UsualLevel`, and at least from this size.
LIMIT_TIMES, LOWEST_LIMIT_UV, MEMORY_S = 6.5, 22.0, 20
#: Restless eyes raise their own usual level, so a movement always counts from this multiple of the head's.
#: Without the row behind the forehead, the brain's own waves would reach these limits. Blinks then count
#: from the gate's fixed height.
HEAD_TIMES = 3.5
#: The limit until the first step has passed.
FIRST_LIMIT_UV = 45.0
#: What the filter leaves of a movement is withheld from this multiple of the limit.
REMAINING_TIMES = 1.5
#: The filter would spread an electrode's pop over the head. It stands aside when it leaves this multiple of
#: a channel's usual level, and at least this size, unless under LEAK_UV of that would reach another channel.
POP_TIMES, LOWEST_POP_UV, LEAK_UV = 8.0, 60.0, 5.0
#: The filter fades in, stays on after the movement's last swing, and fades out, for this long.
FADE_IN_S, STAY_S, FADE_OUT_S = 0.015, 0.4, 0.2
#: An amplifier's high-pass gives a blink a tail. The filter stays on for it while the blink's source is this
#: many times its usual RMS, but no longer than TAIL_S.
TAIL_TIMES, TAIL_S = 2.5, 1.5
#: Smoothing takes 20 ms, in which a blink can rise by 50 µV. So the filter comes on for ONSET_S as soon as
#: one sample has this share of a blink's limit, and the blink's source this many times its usual RMS.
ONSET_SHARE, ONSET_TIMES, ONSET_S = 0.6, 4.5, 0.05

#: A blink is measured on the forehead against the row behind it, which shares the brain's waves.
_BEHIND = ("F3", "Fz", "F4")
_OTHER, _FOREHEAD, _ROW_BEHIND, _LEFT, _RIGHT = range(5)
_STAY, _TAIL, _ONSET = (round(seconds * RATE_HZ) for seconds in (STAY_S, TAIL_S, ONSET_S))
_DEAD, _DEFLECTION = DEAD.value, Fault.DEFLECTION.value
_GAIN, _A1, _A2 = butterworth(2, EYE_HZ, RATE_HZ)[0]

_CHANNEL = np.dtype([("s1", "f8"), ("s2", "f8"), ("pop_limit", "f8"), ("role", "i8")])
# `share` is how far the filter has faded in. `stay` and `tail` count down samples.
# `tail_limit` is 0 while there is no filter.
_STATE = np.dtype(
    [("blink_limit", "f8"), ("glance_limit", "f8"), ("tail_limit", "f8"), ("share", "f8"), ("stay", "i8"),
     ("tail", "i8")]
)  # fmt: skip


class EyeSignals(NamedTuple):
    #: The wave that the forehead's channels share.
    forehead: float
    #: That, less the row behind.
    blink: float
    #: The opposite swing of F7 and F8.
    glance: float


def _role(name: str) -> int:
    if blink_shares([name])[0] == 1:
        return _FOREHEAD
    return _ROW_BEHIND if name in _BEHIND else {"F7": _LEFT, "F8": _RIGHT}.get(name, _OTHER)


def can_correct(channels: Sequence[str]) -> bool:
    return len(channels) >= MIN_CHANNELS and _FOREHEAD in map(_role, channels)


class Eyes:
    def __init__(self, channels: Sequence[str], correct: bool) -> None:
        """Without `correct`, or without the channels for it, movements are only found."""
        self._channels = np.zeros(len(channels), _CHANNEL)
        self._channels["role"] = roles = list(map(_role, channels))
        self._state = np.zeros(1, _STATE)
        self._state["blink_limit"] = self._state["glance_limit"] = FIRST_LIMIT_UV
        self._usual_eyes, self._usual_channels = UsualLevel(2, MEMORY_S), UsualLevel(len(channels), MEMORY_S)
        self._has_row_behind = _ROW_BEHIND in roles
        self._corrects = correct and can_correct(channels)
        self._topography = Topography(np.isin(roles, (_FOREHEAD, _LEFT, _RIGHT)))
        # This step's samples, as they came and under EYE_HZ.
        self._step = np.zeros((2, STEP, len(channels)))
        # Its blink and glance signals; whether a movement goes on; the height of each past its limit.
        self._eye_step = np.zeros((STEP, 5))
        self._work = np.zeros((2, len(channels)))

    def reset(self) -> None:
        """Forget the signal, but not what is known of the person."""
        self._channels["s1"] = self._channels["s2"] = 0
        self._state["share"] = self._state["stay"] = self._state["tail"] = 0

    def process(
        self, samples_uv: NDArray, faults: NDArray, removed_uv: NDArray, remaining_uv: NDArray, first_row: int
    ) -> None:
        """Correct the samples in place, and fill in what was removed. All are (n, channels).

        `remaining_uv`, (n, 2), gets the height of a blink and of a glance that are still in them, else 0.
        The samples begin at `first_row` of the step, and must end within it.
        """
        _process(
            samples_uv, faults, self._channels, self._state, self._topography.filter, self._work,
            self._step, self._eye_step, first_row, removed_uv, remaining_uv,
        )  # fmt: skip

    def learn(self, dead: NDArray[np.bool_]) -> None:
        """At the end of a step. `dead` is (blocks, channels)."""
        channels_uv = self._usual_channels.update(block_powers(self._step[1]), dead)
        eyes_uv = self._usual_eyes.update(block_powers(self._eye_step[:, :2]), bool(dead.all()))
        limits_uv = LIMIT_TIMES * eyes_uv
        if self._has_row_behind:
            limits_uv = np.minimum(limits_uv, HEAD_TIMES * middle(channels_uv))
        else:
            limits_uv[0] = max(limits_uv[0], BLINK_UV)
        limits_uv = np.maximum(limits_uv, LOWEST_LIMIT_UV)
        self._state["blink_limit"], self._state["glance_limit"] = limits_uv
        if self._corrects:
            marks = any_in_blocks(self._eye_step[:, 2:])
            self._topography.learn(
                self._step[0], self._step[1], channels_uv, marks[:, 1:], still=~marks[:, 0]
            )
            pop_uv = np.maximum(POP_TIMES * channels_uv, LOWEST_POP_UV)
            self._channels["pop_limit"] = np.maximum(pop_uv, LEAK_UV / (self._topography.leaks + 1e-9))
            self._state["tail_limit"] = TAIL_TIMES * self._topography.blink_rms


@inline
def _common(first: float, second: float) -> float:
    """What two values share: the one nearer to zero, or 0 if their signs differ."""
    return max(min(first, second), 0.0) + min(max(first, second), 0.0)


@inline
def _eye_signals(values: NDArray, channels: NDArray, faults: NDArray) -> EyeSignals:
    """Each needs both sides of the head, so that no bad electrode or focal wave passes for the eyes."""
    forehead, behind, n_behind, left, right = np.nan, 0.0, 0, 0.0, 0.0
    for index in range(len(values)):
        role, value = channels[index]["role"], values[index]
        if role == _OTHER or faults[index] & _DEAD:
            continue
        if role == _FOREHEAD:
            forehead = value if np.isnan(forehead) else _common(forehead, value)
        elif role == _ROW_BEHIND:
            behind, n_behind = behind + value, n_behind + 1
        elif role == _LEFT:
            left = value
        else:
            right = value
    if np.isnan(forehead):
        return EyeSignals(0.0, 0.0, _common(left, -right))
    return EyeSignals(forehead, forehead - behind / max(n_behind, 1), _common(left, -right))


@inline
def _blinks(eyes: EyeSignals, limit: float) -> bool:
    return abs(_common(eyes.forehead, eyes.blink)) > limit


@inline
def _note_heights(eyes: EyeSignals, state: np.void, multiple: float, out: NDArray) -> None:
    """The blink's height and the glance's, each 0 if it is within this multiple of its limit."""
    out[0] = abs(eyes.forehead) if _blinks(eyes, multiple * state["blink_limit"]) else 0.0
    out[1] = abs(eyes.glance) if abs(eyes.glance) > multiple * state["glance_limit"] else 0.0


@inline
def _source(values: NDArray, spatial: NDArray, source: int) -> float:
    total = 0.0
    for index in range(len(values)):
        total += spatial[0, source, index] * values[index]
    return total


@inline
def _eyes_part(values: NDArray, spatial: NDArray, out: NDArray) -> None:
    for index in range(len(values)):
        out[index] = 0.0
    for source in range(MAX_SOURCES):
        size = _source(values, spatial, source)
        for index in range(len(values)):
            out[index] += size * spatial[1, source, index]


@kernel
def _process(
    samples: NDArray, faults: NDArray, channels: NDArray, memory: NDArray, spatial: NDArray, work: NDArray,
    step: NDArray, eye_step: NDArray, first_row: int, removed: NDArray, remaining: NDArray,
) -> None:  # fmt: skip
    state = memory[0]
    for row in range(len(samples)):
        values, flags, smooth = samples[row], faults[row], step[1, first_row + row]
        for index in range(len(channels)):
            channel = channels[index]
            step[0, first_row + row, index] = values[index]
            x = _GAIN * values[index] + ANTI_DENORMAL
            smooth[index] = y = x + channel["s1"]
            channel["s1"], channel["s2"] = channel["s2"] + 2 * x - _A1 * y, x - _A2 * y

        seen = _eye_signals(smooth, channels, flags)
        _note_heights(seen, state, 1.0, remaining[row])
        moving = remaining[row, 0] + remaining[row, 1] > 0
        state["stay"] = _STAY if moving else max(state["stay"] - 1, 0)
        state["tail"] = _TAIL if moving else max(state["tail"] - 1, 0)
        noted = eye_step[first_row + row]
        noted[0], noted[1], noted[2] = seen.blink, seen.glance, state["stay"]
        noted[3], noted[4] = remaining[row, 0], remaining[row, 1]
        if not state["tail_limit"]:
            state["share"] = 0.0
            continue

        if state["tail"] and abs(_source(smooth, spatial, 0)) > state["tail_limit"]:
            state["stay"] = _STAY
        rising = _blinks(_eye_signals(values, channels, flags), ONSET_SHARE * state["blink_limit"])
        if rising and abs(_source(values, spatial, 0)) > ONSET_TIMES:
            state["stay"] = max(state["stay"], _ONSET)
        change = 1 / (FADE_IN_S * RATE_HZ) if state["stay"] else -1 / (FADE_OUT_S * RATE_HZ)
        state["share"] = min(max(state["share"] + change, 0.0), 1.0)
        if not state["share"]:
            continue

        part, rest = work[0], work[1]
        _eyes_part(values, spatial, part)
        _eyes_part(smooth, spatial, rest)
        leaks = False
        for index in range(len(channels)):
            rest[index] = smooth[index] - rest[index]
            leaks |= abs(rest[index]) > channels[index]["pop_limit"]
        if leaks:
            # Some of the pop has spread already, and stopping leaves a step.
            for index in range(len(channels)):
                flags[index] |= _DEFLECTION
            state["share"] = state["stay"] = state["tail"] = 0
            continue
        _note_heights(_eye_signals(rest, channels, flags), state, REMAINING_TIMES, remaining[row])
        for index in range(len(channels)):
            removed[row, index] = state["share"] * part[index]
            values[index] -= removed[row, index]
