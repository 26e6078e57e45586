"""APIT-MEMD against pysdkit's, on simulated EEG, and at full size. Needs the `bench` extra."""

import time

from pysdkit import APITMEMD
from scipy.signal import resample_poly

from zserver.analysis.hilbert.memd import ALPHA, DIRECTIONS, decompose
from zserver.bench.common import simulated_eeg

if __name__ == "__main__":
    eeg = resample_poly(simulated_eeg(60), 25, 16)
    small = eeg[:1000, :4]
    decompose(small, 1)
    start = time.perf_counter()
    modes, _ = decompose(small, max_modes=99)
    ours_s = time.perf_counter() - start
    theirs = APITMEMD(n_dir=DIRECTIONS, alpha=ALPHA).fit_transform(small.T)
    theirs_s = time.perf_counter() - start - ours_s
    print(f"4 channels of 5 s at 200 Hz, every mode: zserver {ours_s:.2f} s ({len(modes)} modes), ", end="")
    print(f"pysdkit {theirs_s:.1f} s ({len(theirs) - 1} modes), {theirs_s / ours_s:.0f} ×")
    start = time.perf_counter()
    decompose(eeg, max_modes=6)
    print(f"19 channels of 60 s at 200 Hz, six modes: {time.perf_counter() - start:.1f} s")
