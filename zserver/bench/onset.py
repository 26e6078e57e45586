"""From the onset of an alpha burst to the first changed reward, in the signal's own time."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.chunk import Chunk
from zserver.bands import RATE_HZ
from zserver.bench.common import SCORING, percentiles, simulated_eeg
from zserver.feedback.protocol import Protocol
from zserver.feedback.rewards import Rewarder
from zserver.pipeline import Pipeline
from zserver.settings import FILTERS
from zserver.sites import SITES

SITE, SCORE = "Pz", "abs_power/alpha/Pz"
#: About twice the amplitude at which the score leaves the limits, so that no method gains from a near miss.
BURST_UV, BURST_S, BURSTS, SPACING_S = 80.0, 2, 30, 8
WINDOWS_S = (0.25, 0.0625)


def measure_onset() -> list[dict[str, Any]]:
    """Milliseconds until the reward stops, for each filter and reward window."""
    eeg = simulated_eeg((BURSTS + 1) * SPACING_S)[:, [SITES.index(SITE)]]
    onsets = np.arange(1, BURSTS + 1) * SPACING_S * RATE_HZ
    length = BURST_S * RATE_HZ
    for onset in onsets:
        eeg[onset : onset + length, 0] += BURST_UV * np.sin(2 * np.pi * 10 * np.arange(length) / RATE_HZ)
    pipelines = {name: Pipeline([SITE], RATE_HZ, replace(SCORING, filter=name)) for name in FILTERS}
    scores = {name: each.process(Chunk(eeg, np.zeros(len(eeg)))).z for name, each in pipelines.items()}
    default = pipelines[FILTERS[0]]
    selection = default.select([SCORE])
    scores["fft-1s"] = scores[FILTERS[0]].copy()
    scores["fft-1s"][:, selection.columns] = default.norm.zmap_for([SCORE])(
        np.log(_fft_power(eeg[:, 0]))[:, None]
    )
    results = []
    for name, z in scores.items():
        for window_s in WINDOWS_S:
            protocol = Protocol(select=(SCORE,), method="all-or-none", window=window_s)
            rewards = Rewarder(protocol, selection).process(z)
            trials = [slice(at - 1, at + length) for at in onsets]
            # A trial counts if the reward was on at the onset, and the gate had no part in stopping it.
            delays = [
                np.argmin(rewards.on[t]) - 1 for t in trials if rewards.on[t][0] and rewards.valid[t].all()
            ]
            ms = percentiles(np.array(delays) * 1000 / RATE_HZ)
            results.append({"filter": name, "window_s": window_s, "trials": len(delays), "ms": ms})
    return results


def _fft_power(eeg: NDArray[np.float64]) -> NDArray[np.float64]:
    """8 to 12 Hz power of the last second under a Hann window, at every sample."""
    window = np.hanning(RATE_HZ)
    seconds = np.lib.stride_tricks.sliding_window_view(np.pad(eeg, (RATE_HZ - 1, 0), "reflect"), RATE_HZ)
    bins = np.fft.rfft(seconds * window)[:, 8:13]
    return 2 * np.sum(np.abs(bins) ** 2, axis=1) / (RATE_HZ * np.sum(window**2))
