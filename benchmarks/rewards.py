"""How the reward rules behave on real EEG. Run: python benchmarks/rewards.py COHORT.csv"""

import sys
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.chunk import Chunk
from zserver.acquisition.files import Recording, open_recording
from zserver.bands import RATE_HZ
from zserver.cli.output import print_table
from zserver.feedback.protocol import Protocol
from zserver.feedback.rewards import Rewarder
from zserver.pipeline import Pipeline
from zserver.settings import Scoring
from zserver.textfiles import read_table

SELECTIONS = {1: "ratio/theta:beta/Cz", 40: "abs_power/*/[CP][34]", 190: "abs_power/*", 5700: "*"}
METHODS = ("z-tune", "percent", "all-or-none")
#: A 6 Hz sine at P4 and C4, whose amplitude rises evenly from the first figure to the second and falls again.
EXCESSES_UV = ((15, 60), (0, 60), (0, 30))
ONSET_S, PEAK_S, END_S = 20, 34, 48
#: The slope looks 10 s back, so the swelling and the fading are each judged on their second half.
LATE_S = 7


def run(
    samples_uv: NDArray[np.float64], recording: Recording, age: float, protocols: list[Protocol]
) -> NDArray[np.bool_]:
    """Whether each sample is rewarded and whether it is valid, shaped (protocols, 2, samples)."""
    pipeline = Pipeline(recording.channels, recording.rate_hz, Scoring(age, "closed"), protocols[0])
    rewarders = [Rewarder(protocol, pipeline.select(protocol.select)) for protocol in protocols]
    seconds = []
    for second in np.array_split(samples_uv, len(samples_uv) // recording.rate_hz):
        z = pipeline.process(Chunk(second, np.zeros(len(second)))).z
        seconds.append([(rewards.on, rewards.valid) for rewards in (r.process(z) for r in rewarders)])
    return np.concatenate(seconds, axis=-1)


def with_excess(recording: Recording, low_uv: float, peak_uv: float) -> NDArray[np.float64]:
    samples_uv = recording.read()[: round(END_S * recording.rate_hz)]
    times_s = np.arange(len(samples_uv)) / recording.rate_hz
    height_uv = np.interp(times_s, [ONSET_S, PEAK_S, END_S], [low_uv, peak_uv, low_uv])
    for site in ("P4", "C4"):
        samples_uv[:, recording.channels.index(site)] += height_uv * np.sin(2 * np.pi * 6 * times_s)
    return samples_uv


def main(cohort: Path) -> None:
    late, automatic = defaultdict(list), defaultdict(list)
    for row in read_table(cohort, ["file", "age", "eyes"]):
        if row["eyes"] != "closed":
            continue
        recording, age = open_recording(cohort.parent / row["file"]), float(row["age"])

        cases = list(product(SELECTIONS, METHODS))
        protocols = [Protocol(select=SELECTIONS[n], method=method, reward_rate=60) for n, method in cases]
        for case, (on, valid) in zip(cases, run(recording.read(), recording, age, protocols), strict=True):
            if valid.sum() >= 30 * RATE_HZ:
                automatic[case].append(100 * on[valid].mean())

        cases = list(product((40, 190), METHODS[:2]))
        protocols = [Protocol(select=SELECTIONS[n], method=method) for n, method in cases]
        for excess_uv in EXCESSES_UV:
            results = run(with_excess(recording, *excess_uv), recording, age, protocols)
            for case, result in zip(cases, results, strict=True):
                halves = [result[:, (end - LATE_S) * RATE_HZ : end * RATE_HZ] for end in (PEAK_S, END_S)]
                late["{} to {}".format(*excess_uv), *case].append(np.sum(halves, axis=-1))

    print("Percentage of valid time rewarded with a theta excess, all people together")
    totals = {key: np.sum(counts, axis=0) for key, counts in late.items()}
    rows = ((*key, *(f"{100 * on / valid:.1f}" for on, valid in halves)) for key, halves in totals.items())
    print_table(("Excess, µV", "Scores", "Method", "Late swelling", "Late fading"), rows)
    print("\nPercentage rewarded with reward_rate = 60, from the first sample on")
    rows = (
        (
            *key,
            f"{min(rates):.0f} to {max(rates):.0f}",
            f"{sum(50 <= r <= 70 for r in rates)} of {len(rates)}",
        )
        for key, rates in automatic.items()
    )
    print_table(("Scores", "Method", "Range", "People within 10 points"), rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
