"""What the measurements share: the simulated EEG, and timing in turns."""

import itertools
import time
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zserver.acquisition import simulator
from zserver.bands import RATE_HZ
from zserver.settings import Scoring

SCORING = Scoring(simulator.AGE, simulator.EYES)

Percentiles = dict[str, float]


def simulated_eeg(seconds: int) -> NDArray[np.float64]:
    """(samples, 19 sites) at 128 Hz."""
    chunks = itertools.islice(simulator.simulate(excess=0), seconds)
    return np.concatenate([chunk.samples_uv for chunk in chunks])[:: simulator.RATE_HZ // RATE_HZ].copy()


def percentiles(values: ArrayLike) -> Percentiles:
    return {f"p{rank}": float(np.percentile(np.asarray(values), rank)) for rank in (50, 90, 99)}


def time_in_turns(
    calls: Mapping[str, Callable[[], object]], seconds: float
) -> dict[str, NDArray[np.float64]]:
    """The seconds that each call takes. They take short turns, so that a busy moment slows all alike."""
    taken: dict[str, list[float]] = {name: [] for name in calls}
    for call in calls.values():
        call()
    turns = 10
    for _, (name, call) in itertools.product(range(turns), calls.items()):
        until = time.perf_counter() + seconds / turns / len(calls)
        while True:
            start = time.perf_counter()
            call()
            end = time.perf_counter()
            taken[name].append(end - start)
            if end > until:
                break
    return {name: np.array(times) for name, times in taken.items()}
