"""The artifact gate: finds blinks, deflections, drift and muscle, and the frequencies that each spoils."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.artifacts.limits import MUSCLE_UV, SPIKE_UV, Limits
from zserver.engine.artifacts.usual import BLOCK, N_BLOCKS
from zserver.engine.design import butterworth
from zserver.engine.faults import DEAD, EVERY_HERTZ, Fault, hertz_mask
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel
from zserver.engine.lanes import LANES_64, Vector, any_lane, load, load_some, maximum, minimum, padded, store
from zserver.engine.state import Array2, Array3, Array4, State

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

#: The rows of `Gate.heard`: the signal without mains, its slow waves, its drift, and two averages of muscle.
_QUIET, _SLOW_WAVE, _BASELINE, _STRONG, _TENSE = range(5)
_DEFLECTION, _BLINK, _MUSCLE = Fault.DEFLECTION.value, Fault.BLINK.value, Fault.MUSCLE.value
_DRIFT, _DEAD = Fault.DRIFT.value, DEAD.value


class Gate(State):
    #: `feeds[i, j]` says that the montage mixes electrode i into channel j.
    feeds: Array2[np.bool_]
    limits: Limits
    #: (vectors of channels, sections, 2, lanes): the filters' state.
    memory: Annotated[Array4[np.float64], (len(_SECTIONS), 2, LANES_64)]
    #: At the newest sample.
    heard: Array2[np.float64]
    #: (2, blocks, channels): the mean squares of this step's slow waves and muscle.
    powers: Array3[np.float64]

    def __init__(self, channels: Sequence[str], feeds: NDArray[np.bool_], sees_eyes: bool) -> None:
        self.feeds, self.limits = np.ascontiguousarray(feeds), Limits(channels, sees_eyes)
        self.heard = padded(5, len(channels))
        self.memory = padded(self.heard.shape[1] // LANES_64, len(_SECTIONS), 2, LANES_64)
        self.powers = padded(2, N_BLOCKS, len(channels))

    def reset(self) -> None:
        """Forget the signal, but not the person's levels."""
        self.memory[:] = self.heard[:] = 0


@inline
def _filter(value: Vector, memory: NDArray, which: int) -> Vector:
    for section in range(_FIRST_SECTION[which], _FIRST_SECTION[which + 1]):
        x = _SECTIONS[section, 0] * value + ANTI_DENORMAL
        value = x + load(memory, (section, 0, 0))
        later = load(memory, (section, 1, 0)) + _SECTIONS[section, 1] * x - _SECTIONS[section, 2] * value
        store(memory, (section, 0, 0), later)
        store(memory, (section, 1, 0), x - _SECTIONS[section, 3] * value)
    return value


@inline
def _average(heard: NDArray, row: int, k: int, energy: Vector, time_s: float) -> Vector:
    average = load(heard, (row, k))
    average += (energy - average) * (1 / (time_s * RATE_HZ))
    store(heard, (row, k), average)
    return average


@inline
def _listen(gate: Gate, sample: NDArray, block: int) -> bool:
    """Filter one sample, and say whether any channel is past any of its limits."""
    limits, heard, powers, alarm = gate.limits, gate.heard, gate.powers, False
    for k in range(0, len(sample), LANES_64):
        value, drift_limit = load_some(sample, (k,), len(sample) - k), load(limits.drift, (k,))
        memory = gate.memory[np.uint64(k // LANES_64)]
        quiet = _filter(value, memory, _NO_MAINS)
        slow, fast = _filter(quiet, memory, _SLOW), _MUSCLE_GAIN * _filter(quiet, memory, _FAST)
        delta = _filter(slow, memory, _DELTA)
        # Clipped, or this slow filter would ring on long after a pop.
        drift = _filter(minimum(maximum(slow, -2 * drift_limit), 2 * drift_limit), memory, _DRIFTING)
        store(powers, (0, block, k), load(powers, (0, block, k)) + delta * delta * (1 / BLOCK))
        store(powers, (1, block, k), load(powers, (1, block, k)) + fast * fast * (1 / BLOCK))
        store(heard, (_QUIET, k), quiet)
        store(heard, (_SLOW_WAVE, k), slow)
        store(heard, (_BASELINE, k), drift)

        muscle_limit, tension_limit = load(limits.muscle, (k,)), load(limits.tension, (k,))
        # The caps let the averages fall as soon after a huge event as after an ordinary one.
        energy = minimum(fast * fast, 100 * MUSCLE_UV**2) + ANTI_DENORMAL
        strong = _average(heard, _STRONG, k, energy, MUSCLE_TIME_S)
        # A twitch is too brief to lift a band, so it must not count by its size alone.
        tense = _average(
            heard, _TENSE, k, minimum(energy, 2 * (tension_limit * tension_limit)), TENSION_TIME_S
        )
        tension_limit = minimum(tension_limit, load(limits.widespread, (k,)))
        alarm |= any_lane(
            (abs(quiet) > load(limits.deflection, (k,)))
            | (abs(value) > SPIKE_UV)
            | (abs(slow) > minimum(load(limits.slow, (k,)), load(limits.blink, (k,))))
            | (abs(drift) > drift_limit)
            | (strong > muscle_limit * muscle_limit)
            | (tense > tension_limit * tension_limit)
        )
    return alarm


@inline
def _blink_height(gate: Gate, faults: NDArray) -> float:
    """The slow wave common to the working forehead channels, so that one bad electrode is no blink."""
    limits, slow, low, high, lowest_limit = gate.limits, gate.heard[_SLOW_WAVE], np.inf, -np.inf, np.inf
    for index in range(len(faults)):
        if limits.blink_share[index] == 1 and not faults[index] & _DEAD:
            low, high = min(low, slow[index]), max(high, slow[index])
            lowest_limit = min(lowest_limit, limits.blink[index])
    height = max(low, -high)
    return height if height > lowest_limit else 0.0


@inline
def _reach(reaches: NDArray, height: float) -> np.uint64:
    """The frequencies that a slow artifact of this height spoils in a channel."""
    hertz = np.uint64(0)
    for tier in range(len(_REACHES)):
        if height > reaches[tier]:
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
def _mark_channels(gate: Gate, sample: NDArray, faults: NDArray, spoiled: NDArray) -> None:
    limits, heard, raised = gate.limits, gate.heard, 0
    for index in range(len(sample)):
        raised += heard[_TENSE, index] > limits.widespread[index] ** 2
    tense = limits.widespread if 2 * raised > len(sample) else limits.tension
    for index in range(len(sample)):
        hertz, slow = np.uint64(0), abs(heard[_SLOW_WAVE, index])
        if abs(heard[_QUIET, index]) > limits.deflection[index] or abs(sample[index]) > SPIKE_UV:
            hertz = EVERY_HERTZ
        elif slow > limits.slow[index]:
            hertz = _reach(limits.reaches[index], slow)
        fault = _DEFLECTION if hertz else 0
        if abs(heard[_BASELINE, index]) > limits.drift[index]:
            fault, hertz = fault | _DRIFT, hertz | _REACHES[0]
        _spread(fault, hertz, gate.feeds[index], faults, spoiled)
        strong = heard[_STRONG, index] > limits.muscle[index] ** 2
        if strong or heard[_TENSE, index] > tense[index] ** 2:
            faults[index] |= _MUSCLE
            spoiled[index] |= EVERY_HERTZ if strong else _TENSION_SPOILS


@kernel
def mark_artifacts(
    gate: Gate, samples: NDArray, eyes: NDArray, faults: NDArray, spoiled: NDArray, first_row: int
) -> None:
    """Add to the faults, and fill in the frequencies that they spoil. All are (n, channels).

    `eyes`, (n, 2), is the height of a blink and of a glance that are known to be in the samples.
    These begin at `first_row` of the step, and must end within it.
    """
    limits = gate.limits
    if first_row == 0:
        gate.powers[:] = 0
    for index in range(faults.size):
        spoiled.flat[index] = EVERY_HERTZ if faults.flat[index] else np.uint64(0)
    for row in range(len(samples)):
        flags, hertz, blink, glance = faults[row], spoiled[row], eyes[row, 0], eyes[row, 1]
        if _listen(gate, samples[row], (first_row + row) // BLOCK):
            _mark_channels(gate, samples[row], flags, hertz)
            blink = max(blink, _blink_height(gate, flags))
        for index in range(len(flags) if blink + glance > 0 else 0):
            height = max(blink * limits.blink_share[index], glance * limits.glance_share[index])
            _spread(_BLINK, _reach(limits.reaches[index], height), gate.feeds[index], flags, hertz)
