"""A person's usual level of a signal, which artifacts must not raise."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ

#: What is learned of the person is renewed after every step, from the step's blocks.
STEP, BLOCK = 2 * RATE_HZ, RATE_HZ // 2


def pieces(count: int, length: int, step: int) -> Iterator[tuple[slice, int, int]]:
    """Cut a chunk that follows `count` rows at the ends of steps, so that chunking changes nothing.

    Gives each piece's rows in the chunk, and its first row and its end in its step.
    """
    done = 0
    while done < length:
        first = (count + done) % step
        size = min(length - done, step - first)
        yield slice(done, done + size), first, first + size
        done += size


def blocks_of(step: NDArray) -> NDArray:
    """From (STEP, ...) to (blocks, BLOCK, ...)."""
    return step.reshape(-1, BLOCK, *step.shape[1:])


def any_in_blocks(step: NDArray) -> NDArray[np.bool_]:
    """From (STEP, columns) to (blocks, columns): whether any of a block's values is not zero."""
    return np.logical_or.reduce(blocks_of(step), axis=1)


def block_powers(step: NDArray[np.float64]) -> NDArray[np.float64]:
    """From (STEP, signals) to each block's mean square, (blocks, signals)."""
    blocks = blocks_of(step)
    return np.einsum("bts,bts->bs", blocks, blocks) / BLOCK


def middle(values: NDArray[np.float64]) -> float:
    """The lower median, at a tenth of the cost of `np.median`."""
    return float(np.sort(values)[(len(values) - 1) // 2])


class UsualLevel:
    """A quantile of the recent blocks' RMS. The lower quartile holds until artifacts fill 3/4 of the time."""

    def __init__(self, n_signals: int, memory_s: float, quantile: float = 0.25) -> None:
        self._quantile = quantile
        self._powers = np.empty((n_signals, round(memory_s * RATE_HZ / BLOCK)))
        self._count = 0

    def forget(self) -> None:
        self._count = 0

    @property
    def seconds(self) -> float:
        """Of signal so far."""
        return self._count * BLOCK / RATE_HZ

    def update(self, powers: NDArray[np.float64], dead: NDArray[np.bool_] | bool) -> NDArray[np.float64]:
        """Add (blocks, signals), and give each signal's level: infinite where it has mostly been dead."""
        columns = np.arange(self._count, self._count + len(powers)) % self._powers.shape[1]
        self._powers[:, columns] = np.where(dead, np.inf, powers).T
        self._count += len(powers)
        known = self._powers[:, : self._count]
        rank = int(self._quantile * known.shape[1])
        return np.sqrt(np.partition(known, rank)[:, rank])


class JumpWatch:
    """Tells when the signal has become another, as when electrodes go on or come off."""

    def __init__(self, ratio: NDArray[np.float64] | float) -> None:
        self._ratio = ratio
        self._lowest: NDArray[np.float64] | float = np.inf
        self._highest: NDArray[np.float64] | float = 0.0

    def jumped(self, levels_uv: NDArray[np.float64] | float) -> bool:
        """Whether any of these usual levels has changed by the ratio, since the start or the last jump."""
        levels_uv = np.maximum(levels_uv, 0.1)
        self._lowest, self._highest = (
            np.minimum(self._lowest, levels_uv),
            np.maximum(self._highest, levels_uv),
        )
        if jumped := bool(np.any(self._highest > self._ratio * self._lowest)):
            self._lowest = self._highest = levels_uv
        return jumped
