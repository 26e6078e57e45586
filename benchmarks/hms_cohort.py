"""HMS minus FFT over a cohort's eyes-closed recordings: `python benchmarks/hms_cohort.py COHORT.csv`."""

import sys
from pathlib import Path

import numpy as np

from zserver.acquisition.files import open_recording
from zserver.analysis.hilbert.marginal import HMS_BANDS, hilbert_marginal_spectra
from zserver.textfiles import read_table


def differences(path: Path) -> list[list[float]]:
    """(relative power and mean frequency, bands), averaged over channels."""
    found = hilbert_marginal_spectra(open_recording(path)).describe()
    hms, fft = found["hms"], found["fft"]
    return [
        [
            float(np.mean([hms[c][band.name][field] - fft[c][band.name][field] for c in hms]))
            for band in HMS_BANDS
        ]
        for field in ("relative_power", "mean_frequency")
    ]


if __name__ == "__main__":
    cohort = Path(sys.argv[1])
    rows = [row for row in read_table(cohort, ["file", "eyes"]) if row["eyes"] == "closed"]
    people = np.array([differences(cohort.parent / row["file"]) for row in rows])
    print(f"{len(rows)} recordings, mean ± SD over people:", *(band.name for band in HMS_BANDS))
    for label, mean, sd in zip(
        ("Points", "Hz"), people.mean(axis=0), people.std(axis=0, ddof=1), strict=True
    ):
        print(label, " | ".join(f"{m:+.2f} ± {s:.2f}" for m, s in zip(mean, sd, strict=True)))
