"""What one core can do at best, to set beside the engine's times."""

import numpy as np
from numpy.typing import NDArray

from zserver.bands import BANDS
from zserver.bench.common import time_in_turns
from zserver.bench.throughput import BLOCK
from zserver.engine.jit import kernel
from zserver.engine.lanes import LANES_32, load, padded, store
from zserver.engine.measures import Measures
from zserver.scores import surface_scores
from zserver.sites import SITES

_ROUNDS, _CHAINS, _READS = 20_000, 8, 50


@kernel
def _multiply_and_add(values: NDArray) -> None:
    """Eight sums at once keep the processor from waiting for any one of them."""
    a, b, c, d = load(values, (0, 0)), load(values, (1, 0)), load(values, (2, 0)), load(values, (3, 0))
    e, f, g, h = load(values, (4, 0)), load(values, (5, 0)), load(values, (6, 0)), load(values, (7, 0))
    for _ in range(_ROUNDS):
        a, b, c, d = a * 0.9 + 0.5, b * 0.9 + 0.5, c * 0.9 + 0.5, d * 0.9 + 0.5
        e, f, g, h = e * 0.9 + 0.5, f * 0.9 + 0.5, g * 0.9 + 0.5, h * 0.9 + 0.5
    store(values, (0, 0), a + b + c + d + e + f + g + h)


@kernel
def _read(table: NDArray, out: NDArray) -> None:
    a = b = load(table, (0,))
    for _ in range(_READS):
        for k in range(0, len(table), 2 * LANES_32):
            a, b = a + load(table, (k,)), b + load(table, (k + LANES_32,))
    store(out, (1, 0), a + b)


def measure_limits(seconds: float) -> dict[str, float]:
    """Nanoseconds a sample for 19 channels: one multiply-add of every score, and writing them all in blocks.

    Beside them is the time to read the Z table, which a single sample must, and a block shares among eight.
    """
    n_scores, table = len(surface_scores(SITES)), Measures(len(SITES), BANDS).table.ravel()
    values, z = padded(_CHAINS, LANES_32, dtype=np.float32), np.zeros((BLOCK, n_scores), np.float32)
    calls = {
        "arithmetic": lambda: _multiply_and_add(values),
        "write": lambda: z.fill(0),
        "read": lambda: _read(table, values),
    }
    ns = {name: 1e9 * float(np.median(taken)) for name, taken in time_in_turns(calls, seconds).items()}
    return {
        "multiply_add_ns": ns["arithmetic"] * n_scores / (_ROUNDS * _CHAINS * LANES_32),
        "write_scores_ns": ns["write"] / BLOCK,
        "read_table_ns": ns["read"] / _READS,
    }
