"""A person's usual level of a signal, which artifacts must not raise."""

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.engine.faults import DEAD
from zserver.engine.jit import inline, kernel
from zserver.engine.lanes import LANES_64, every_lane, load, maximum, minimum, padded, sqrt, store, where
from zserver.engine.state import Array1, Array2, State

#: What is learned of the person is renewed after every step, from the step's blocks.
STEP, BLOCK = 2 * RATE_HZ, RATE_HZ // 2
N_BLOCKS = STEP // BLOCK

_DEAD = DEAD.value


@kernel
def count_dead(faults: NDArray, first_row: int, counts: NDArray) -> None:
    """Count each channel's dead samples in (blocks, channels). The faults begin at this row of the step."""
    if first_row == 0:
        counts[:] = 0
    found = 0
    for flags in faults.flat:
        found |= flags
    for row in range(len(faults) if found & _DEAD else 0):
        for channel in range(faults.shape[1]):
            counts[(first_row + row) // BLOCK, channel] += faults[row, channel] & _DEAD != 0


@kernel
def block_powers(step: NDArray, out: NDArray) -> None:
    """From (STEP, signals) to each block's mean square, (blocks, signals). Both are `padded`."""
    for block in range(N_BLOCKS):
        for k in range(0, step.shape[1], LANES_64):
            total = every_lane(0.0)
            for row in range(block * BLOCK, (block + 1) * BLOCK):
                total += load(step, (row, k)) * load(step, (row, k))
            store(out, (block, k), total / BLOCK)


@kernel
def add_products(rows: NDArray, weight: float, out: NDArray) -> None:
    """out += weight · rowsᵀ · rows. Both are `padded`, and `out` is square."""
    for i in range(0, len(out), 4):
        for k in range(0, len(out), LANES_64):
            a = b = c = d = every_lane(0.0)
            for row in range(len(rows)):
                x, own = load(rows, (row, k)), rows[row, i:]
                a, b, c, d = a + own[0] * x, b + own[1] * x, c + own[2] * x, d + own[3] * x
            for j, total in enumerate((a, b, c, d)):
                store(out, (i + j, k), load(out, (i + j, k)) + weight * total)


def squares(*shape: int) -> NDArray[np.float64]:
    """For `add_products`: zeros whose last axis is `padded`, and comes twice."""
    size = len(padded(shape[-1]))
    return padded(*shape[:-1], size, size)


@kernel
def ranked(values: NDArray, rank: int) -> float:
    """The value that sorting would put at this index."""
    found = np.inf
    for value in values:
        not_above = 0
        for index in range(len(values)):
            not_above += values[index] <= value
        if not_above > rank:
            found = min(found, value)
    return found


@inline
def middle(values: NDArray) -> float:
    """The lower median."""
    return ranked(values, (len(values) - 1) // 2)


class UsualLevel(State):
    """A quantile of the recent blocks' RMS. The lower quartile holds until artifacts fill 3/4 of the time."""

    quantile: float
    #: The blocks so far.
    count: int
    #: (remembered blocks, signals): the powers as they came, and sorted, with infinity after them.
    in_order: Array2[np.float64]
    by_size: Array2[np.float64]
    #: Each signal's level: infinite where it has mostly been dead.
    levels_uv: Array1[np.float64]

    def __init__(self, n_signals: int, memory_s: float, quantile: float = 0.25) -> None:
        memory = round(memory_s * RATE_HZ / BLOCK)
        self.quantile, self.levels_uv = quantile, padded(n_signals)
        self.in_order, self.by_size = padded(memory, n_signals), padded(memory + 1, n_signals)


@kernel
def update_level(usual: UsualLevel, powers: NDArray, dead: NDArray) -> None:
    """Add (blocks, signals). `dead` is above 0 where a block does not count. Both are `padded`."""
    in_order, by_size, memory = usual.in_order, usual.by_size, len(usual.in_order)
    if usual.count == 0:
        in_order[:] = by_size[:] = np.inf
    for block in range(N_BLOCKS):
        row = usual.count % memory
        usual.count += 1
        for k in range(0, powers.shape[1], LANES_64):
            new = where(load(dead, (block, k)) > 0, np.inf, load(powers, (block, k)))
            oldest, below = load(in_order, (row, k)), every_lane(0.0)
            store(in_order, (row, k), new)
            # Those above the oldest move down a place, and then those above the new one move up.
            for place in range(min(usual.count, memory)):
                here = load(by_size, (place, k))
                here = where(here < oldest, here, load(by_size, (place + 1, k)))
                store(by_size, (place, k), maximum(below, minimum(here, new)))
                below = here
    rank = int(usual.quantile * min(usual.count, memory))
    for k in range(0, powers.shape[1], LANES_64):
        store(usual.levels_uv, (k,), sqrt(load(by_size, (rank, k))))


class JumpWatch(State):
    """Tells when the signal has become another, as when electrodes go on or come off."""

    ratios: Array1[np.float64]
    lowest_uv: Array1[np.float64]
    highest_uv: Array1[np.float64]

    def __init__(self, ratios: NDArray[np.float64]) -> None:
        self.ratios = ratios
        self.lowest_uv, self.highest_uv = np.full(len(ratios), np.inf), np.zeros(len(ratios))


@kernel
def has_jumped(watch: JumpWatch, levels_uv: NDArray) -> bool:
    """Whether any of these usual levels has changed by its ratio, since the start or the last jump."""
    lowest, highest, jumped = watch.lowest_uv, watch.highest_uv, False
    for i in range(len(lowest)):
        lowest[i], highest[i] = min(lowest[i], max(levels_uv[i], 0.1)), max(highest[i], levels_uv[i], 0.1)
        jumped |= highest[i] > watch.ratios[i] * lowest[i]
    for i in range(len(lowest) if jumped else 0):
        lowest[i] = highest[i] = max(levels_uv[i], 0.1)
    return jumped
