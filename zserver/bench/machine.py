"""What one core can do at best, to set beside the engine's times."""

import numpy as np
from numpy.typing import NDArray

from zserver.bench.common import time_in_turns
from zserver.engine.jit import kernel
from zserver.engine.lanes import LANES_32, load, padded, store

_ROUNDS, _CHAINS = 20_000, 8


@kernel
def _multiply_and_add(values: NDArray) -> None:
    """Eight sums at once keep the processor from waiting for any one of them."""
    a, b, c, d = load(values, (0, 0)), load(values, (1, 0)), load(values, (2, 0)), load(values, (3, 0))
    e, f, g, h = load(values, (4, 0)), load(values, (5, 0)), load(values, (6, 0)), load(values, (7, 0))
    for _ in range(_ROUNDS):
        a, b, c, d = a * 0.9 + 0.5, b * 0.9 + 0.5, c * 0.9 + 0.5, d * 0.9 + 0.5
        e, f, g, h = e * 0.9 + 0.5, f * 0.9 + 0.5, g * 0.9 + 0.5, h * 0.9 + 0.5
    store(values, (0, 0), a + b + c + d + e + f + g + h)


def measure_limits(seconds: float, n_scores: int, block: int, table_bytes: int) -> dict[str, float]:
    """Nanoseconds for one multiply-add of every score, for writing a sample's scores, and reading the table."""
    values, z = padded(_CHAINS, LANES_32, dtype=np.float32), np.zeros((block, n_scores), np.float32)
    table = np.ones(table_bytes // 8, np.uint64)
    calls = {"arithmetic": lambda: _multiply_and_add(values), "write": lambda: z.fill(0), "read": table.max}
    ns = {name: 1e9 * float(np.median(taken)) for name, taken in time_in_turns(calls, seconds).items()}
    return {
        "multiply_add_ns": ns["arithmetic"] * n_scores / (_ROUNDS * _CHAINS * LANES_32),
        "write_scores_ns": ns["write"] / block,
        "read_table_ns": ns["read"],
    }
