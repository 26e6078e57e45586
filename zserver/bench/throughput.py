"""The pipeline against NumPy and SciPy computing the same Z scores."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.chunk import Chunk
from zserver.bands import RATE_HZ
from zserver.bench.baseline import Baseline
from zserver.bench.common import SCORING, percentiles, simulated_eeg, time_in_turns
from zserver.pipeline import Pipeline
from zserver.rehearsal import rehearse
from zserver.scores import surface_scores
from zserver.sites import SITES

BLOCK = 128


def scoring(pipeline: Pipeline) -> Callable[[NDArray[np.float64]], object]:
    """A call that takes samples to all their scores and the reward. Their times stand still."""
    times_s = np.zeros(BLOCK)
    return lambda samples_uv: pipeline.process(Chunk(samples_uv, times_s[: len(samples_uv)]), reuse=True)


def fed(
    process: Callable[[NDArray[np.float64]], object], eeg: NDArray[np.float64], rows: int
) -> Callable[[], object]:
    """A call that gives `process` the next rows of the EEG, round and round."""
    pieces = itertools.cycle(np.split(np.ascontiguousarray(eeg), len(eeg) // rows))
    return lambda: process(next(pieces))


def measure_throughput(seconds: float) -> list[dict[str, Any]]:
    """Microseconds a sample, by channels, for single samples and blocks."""
    rehearse()
    # Longer than any repeat for which scores would be withheld.
    eeg, results = simulated_eeg(30), []
    for n_channels in (1, 4, 19):
        sites = SITES[-n_channels:]
        ids, pipeline = surface_scores(sites).ids, Pipeline(sites, RATE_HZ, SCORING)
        low_delay = Pipeline(sites, RATE_HZ, replace(SCORING, filter="low-delay"))
        baseline = Baseline(n_channels, pipeline.norm.zmap_for(ids))
        contenders: dict[str, Callable[[NDArray[np.float64]], object]] = {
            "engine": scoring(pipeline),
            "low_delay": scoring(low_delay),
            "scipy": np.errstate(all="ignore")(baseline.process),
        }
        feed = functools.partial(fed, eeg=eeg[:, -n_channels:])
        sizes = {
            f"{name}_{mode}": (name, rows)
            for mode, rows in (("single", 1), ("block", BLOCK))
            for name in contenders
        }
        taken = time_in_turns(
            {key: feed(contenders[name], rows=rows) for key, (name, rows) in sizes.items()}, seconds / 3
        )
        us = {key: percentiles(taken[key] * 1e6 / rows) for key, (_, rows) in sizes.items()}
        pairs = (("single", "single"), ("block", "single"), ("block", "block"))
        ratios = {
            f"{ours}_over_scipy_{theirs}": us[f"scipy_{theirs}"]["p50"] / us[f"engine_{ours}"]["p50"]
            for ours, theirs in pairs
        }
        results.append({"channels": n_channels, "scores": len(ids), "us_per_sample": us, "speed_up": ratios})
    return results
