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
from zserver.engine.artifacts.topography import MAX_SOURCES, Topography, learn_topography
from zserver.engine.artifacts.usual import (
    BLOCK,
    N_BLOCKS,
    STEP,
    UsualLevel,
    block_powers,
    middle,
    update_level,
)
from zserver.engine.design import butterworth
from zserver.engine.faults import DEAD, Fault
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel
from zserver.engine.lanes import (
    LANES_64,
    any_lane,
    every_lane,
    lane_sum,
    load,
    load_some,
    padded,
    store,
    store_some,
)
from zserver.engine.state import Array1, Array2, Array3, State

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

#: The rows of `Eyes.channels`: the low-pass filter's state, the limit for a pop, and what the filter leaves.
_S1, _S2, _POP_LIMIT, _REST = range(4)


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


class Eyes(State):
    corrects: bool
    has_row_behind: bool
    #: (channels that have a role, 2): each one's index and role.
    roles: Array2[np.int64]
    channels: Array2[np.float64]
    blink_limit: float
    glance_limit: float
    #: 0 while there is no filter.
    tail_limit: float
    #: How far the filter has faded in.
    share: float
    #: These count down samples.
    stay: int
    tail: int
    #: (2, STEP, channels): this step's samples, as they came and under EYE_HZ.
    step_uv: Array3[np.float64]
    #: (STEP, 2): its blink and glance signals.
    eyes_uv: Array2[np.float64]
    #: (blocks, 3): whether a movement went on in each, and whether a blink and a glance passed their limits.
    marks: Array2[np.bool_]
    usual_channels: UsualLevel
    usual_eyes: UsualLevel
    topography: Topography
    #: The blocks' powers of the channels and of the two signals, and whether those were dead.
    powers: Array2[np.float64]
    eye_powers: Array2[np.float64]
    eyes_dead: Array2[np.float64]
    sizes: Array1[np.float64]

    def __init__(self, channels: Sequence[str], correct: bool) -> None:
        """Without `correct`, or without the channels for it, movements are only found."""
        roles, n = list(map(_role, channels)), len(channels)
        self.corrects, self.has_row_behind = correct and can_correct(channels), _ROW_BEHIND in roles
        self.roles = np.array([pair for pair in enumerate(roles) if pair[1] != _OTHER], np.int64).reshape(
            -1, 2
        )
        self.channels, self.sizes = padded(4, n), np.zeros(MAX_SOURCES)
        self.channels[_POP_LIMIT] = np.inf
        self.blink_limit = self.glance_limit = FIRST_LIMIT_UV
        self.step_uv, self.eyes_uv, self.marks = (
            padded(2, STEP, n),
            padded(STEP, 2),
            np.zeros((N_BLOCKS, 3), bool),
        )
        self.usual_eyes, self.usual_channels = UsualLevel(2, MEMORY_S), UsualLevel(n, MEMORY_S)
        self.topography = Topography(np.isin(roles, (_FOREHEAD, _LEFT, _RIGHT)))
        self.powers, (self.eye_powers, self.eyes_dead) = padded(N_BLOCKS, n), padded(2, N_BLOCKS, 2)

    def reset(self) -> None:
        """Forget the signal, but not what is known of the person."""
        self.channels[:_POP_LIMIT] = self.share = self.stay = self.tail = 0

    def learn(self, dead: NDArray[np.float64]) -> None:
        """At the end of a step. `dead` is from `count_dead`."""
        _learn_limits(self, dead)
        usual_uv = self.usual_channels.levels_uv
        if self.corrects and learn_topography(
            self.topography, self.step_uv, self.powers, usual_uv, self.marks
        ):
            self.topography.design()
        _follow_filter(self)


@kernel
def _learn_limits(eyes: Eyes, dead: NDArray) -> None:
    n_channels, all_dead = len(eyes.topography.leaks), True
    for block in range(N_BLOCKS):
        for channel in range(n_channels):
            all_dead &= dead[block, channel] > 0
    eyes.eyes_dead[:] = all_dead
    block_powers(eyes.step_uv[1], eyes.powers)
    block_powers(eyes.eyes_uv, eyes.eye_powers)
    update_level(eyes.usual_channels, eyes.powers, dead)
    update_level(eyes.usual_eyes, eyes.eye_powers, eyes.eyes_dead)
    channels_uv, eyes_uv = eyes.usual_channels.levels_uv[:n_channels], eyes.usual_eyes.levels_uv
    lowest_blink_uv, highest_uv = BLINK_UV, np.inf
    if eyes.has_row_behind:
        lowest_blink_uv, highest_uv = 0.0, HEAD_TIMES * middle(channels_uv)
    eyes.blink_limit = max(min(LIMIT_TIMES * eyes_uv[0], highest_uv), lowest_blink_uv, LOWEST_LIMIT_UV)
    eyes.glance_limit = max(min(LIMIT_TIMES * eyes_uv[1], highest_uv), LOWEST_LIMIT_UV)


@kernel
def _follow_filter(eyes: Eyes) -> None:
    leaks, usual_uv = eyes.topography.leaks, eyes.usual_channels.levels_uv
    for i in range(len(leaks)):
        eyes.channels[_POP_LIMIT, i] = max(
            POP_TIMES * usual_uv[i], LOWEST_POP_UV, LEAK_UV / (leaks[i] + 1e-9)
        )
    eyes.tail_limit = TAIL_TIMES * eyes.topography.blink_rms


@inline
def _common(first: float, second: float) -> float:
    """What two values share: the one nearer to zero, or 0 if their signs differ."""
    return max(min(first, second), 0.0) + min(max(first, second), 0.0)


@inline
def _eye_signals(values: NDArray, roles: NDArray, faults: NDArray) -> EyeSignals:
    """Each needs both sides of the head, so that no bad electrode or focal wave passes for the eyes."""
    forehead, behind, n_behind, left, right = np.nan, 0.0, 0, 0.0, 0.0
    for row in range(len(roles)):
        index = np.uint64(roles[row, 0])
        role, value = roles[row, 1], values[index]
        if faults[index] & _DEAD:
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
def _note_heights(seen: EyeSignals, eyes: Eyes, multiple: float, out: NDArray) -> None:
    """The blink's height and the glance's, each 0 if it is within this multiple of its limit."""
    out[0] = abs(seen.forehead) if _blinks(seen, multiple * eyes.blink_limit) else 0.0
    out[1] = abs(seen.glance) if abs(seen.glance) > multiple * eyes.glance_limit else 0.0


@inline
def _source(values: NDArray, spatial: NDArray, source: int) -> float:
    total = every_lane(0.0)
    for k in range(0, len(values), LANES_64):
        total += load(spatial, (0, source, k)) * load(values, (k,))
    return lane_sum(total)


@inline
def _eyes_part(values: NDArray, spatial: NDArray, sizes: NDArray, out: NDArray) -> None:
    for source in range(MAX_SOURCES):
        sizes[source] = _source(values, spatial, source)
    for k in range(0, len(values), LANES_64):
        part = every_lane(0.0)
        for source in range(MAX_SOURCES):
            part += sizes[source] * load(spatial, (1, source, k))
        store(out, (k,), part)


@inline
def _smooth(sample: NDArray, channels: NDArray, values: NDArray, smooth: NDArray) -> None:
    for k in range(0, len(sample), LANES_64):
        value = load_some(sample, (k,), len(sample) - k)
        x = _GAIN * value + ANTI_DENORMAL
        y = x + load(channels, (_S1, k))
        store(channels, (_S1, k), load(channels, (_S2, k)) + 2 * x - _A1 * y)
        store(channels, (_S2, k), x - _A2 * y)
        store(values, (k,), value)
        store(smooth, (k,), y)


@inline
def _fade(eyes: Eyes, values: NDArray, smooth: NDArray, flags: NDArray) -> None:
    spatial = eyes.topography.filter
    if eyes.tail and abs(_source(smooth, spatial, 0)) > eyes.tail_limit:
        eyes.stay = _STAY
    if eyes.stay < _ONSET and abs(_source(values, spatial, 0)) > ONSET_TIMES:
        rising = _blinks(_eye_signals(values, eyes.roles, flags), ONSET_SHARE * eyes.blink_limit)
        eyes.stay = _ONSET if rising else eyes.stay
    change = 1 / (FADE_IN_S * RATE_HZ) if eyes.stay else -1 / (FADE_OUT_S * RATE_HZ)
    eyes.share = min(max(eyes.share + change, 0.0), 1.0)


@inline
def _would_leak(eyes: Eyes, smooth: NDArray) -> bool:
    """Whether the filter would spread a pop. What it leaves of the smooth signal is noted."""
    channels, leaks = eyes.channels, False
    _eyes_part(smooth, eyes.topography.filter, eyes.sizes, channels[_REST])
    for k in range(0, len(smooth), LANES_64):
        rest = load(smooth, (k,)) - load(channels, (_REST, k))
        store(channels, (_REST, k), rest)
        leaks |= any_lane(abs(rest) > load(channels, (_POP_LIMIT, k)))
    return leaks


@kernel
def follow_eyes(
    eyes: Eyes, samples: NDArray, faults: NDArray, removed: NDArray, remaining: NDArray, first_row: int
) -> None:
    """Correct the samples in place, and fill in what was removed. All are (n, channels).

    `remaining`, (n, 2), gets the height of a blink and of a glance that are still in them, else 0.
    The samples begin at `first_row` of the step, and must end within it.
    """
    step, roles, rest, n_channels = eyes.step_uv, eyes.roles, eyes.channels[_REST], samples.shape[1]
    if first_row == 0:
        eyes.marks[:] = False
    removed[:] = 0
    for row in range(len(samples)):
        _smooth(samples[row], eyes.channels, step[0, first_row + row], step[1, first_row + row])
    for row in range(len(samples)):
        flags, values, smooth = faults[row], step[0, first_row + row], step[1, first_row + row]
        seen, marks = _eye_signals(smooth, roles, flags), eyes.marks[(first_row + row) // BLOCK]
        _note_heights(seen, eyes, 1.0, remaining[row])
        moving = remaining[row, 0] + remaining[row, 1] > 0
        eyes.stay = _STAY if moving else max(eyes.stay - 1, 0)
        eyes.tail = _TAIL if moving else max(eyes.tail - 1, 0)
        eyes.eyes_uv[first_row + row, 0], eyes.eyes_uv[first_row + row, 1] = seen.blink, seen.glance
        if eyes.stay:
            marks[0] = True
            marks[1] |= remaining[row, 0] > 0
            marks[2] |= remaining[row, 1] > 0
        if not eyes.tail_limit:
            eyes.share = 0.0
            continue
        _fade(eyes, values, smooth, flags)
        if not eyes.share:
            continue
        if _would_leak(eyes, smooth):
            # Some of the pop has spread already, and stopping leaves a step.
            for index in range(n_channels):
                flags[index] |= _DEFLECTION
            eyes.share = eyes.stay = eyes.tail = 0
            continue
        _note_heights(_eye_signals(rest, roles, flags), eyes, REMAINING_TIMES, remaining[row])
        _eyes_part(values, eyes.topography.filter, eyes.sizes, rest)
        for k in range(0, n_channels, LANES_64):
            part = eyes.share * load(rest, (k,))
            store_some(removed, (row, k), part, n_channels - k)
            store_some(samples, (row, k), load(values, (k,)) - part, n_channels - k)
