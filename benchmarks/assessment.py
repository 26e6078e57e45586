"""The figures in docs/assessment.md and docs/statistics.md: python -m benchmarks.assessment COHORT.csv"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from tests.analysis.comparison.test_statistics import analysed, simulated
from tests.analysis.fft.test_spectra import side_band
from zserver.acquisition.files import open_recording
from zserver.analysis.assessment.assess import assess
from zserver.analysis.comparison.compare import compare
from zserver.norms.cohort import CohortOptions, read_cohort
from zserver.scores import MEASURES
from zserver.settings import Scoring

PAIRS = 20


def side_bands() -> None:
    hertz = np.arange(2, 30.5, 0.5)
    for align in (True, False):
        for seconds in (0.6, 1, 2, 5):
            found = np.array([side_band(hz, seconds, align) for hz in hertz])
            over = {float(hz): f"{one:.1%}" for hz, one in zip(hertz, found, strict=True) if one > 0.05}
            print(f"{align=}, {seconds} s: median {np.median(found):.1%}, worst {found.max():.1%}")
            print(f"  over 5 %: {over if align else len(over)}")


def false_alarms() -> None:
    for how in ({"shared": 0}, {}, {"memory_s": 4}, {"seconds": 20}):
        found = defaultdict(list)
        for pair in range(PAIRS):
            comparison = compare(*(analysed(simulated(100 + 2 * pair + side, **how)) for side in (0, 1)))
            for score, p in zip(comparison.scores, comparison.columns["p"], strict=True):
                found[score.measure].append(p < 0.05)
                found["all"].append(p < 0.05)
        print(how, {name: f"{np.mean(hits):.1%}" for name, hits in found.items()})


def fft_over_instantaneous(cohort: Path) -> None:
    pairs, beyond = defaultdict(list), []
    for member in read_cohort(cohort, CohortOptions(where={"eyes": "closed", "reference": "linked-ears"})):
        assessment = assess(open_recording(member.path), Scoring(member.age, member.eyes))
        beyond.append(assessment.summary()["chance"]["beyond"])
        for one in assessment.scores:
            if np.isfinite(one.z + one.instantaneous_z):
                pairs[one.score.measure].append((one.z, one.instantaneous_z))
    for measure in MEASURES:
        fft, live = np.array(pairs[measure]).T
        ratio = np.linalg.norm(fft) / np.linalg.norm(live)
        print(f"{measure}: ratio {ratio:.1f}, r {np.corrcoef(fft, live)[0, 1]:.2f}")
    print(
        f"{len(beyond)} people; least, median and most scores beyond 2: {np.percentile(beyond, [0, 50, 100])}"
    )


if __name__ == "__main__":
    side_bands()
    false_alarms()
    fft_over_instantaneous(Path(sys.argv[1]))
