"""Computes simulator.npz, the cross-spectra from which the demo's trainee is simulated.

    python norms/build_simulator.py COHORT.csv

They describe the cohort's eyes-closed, linked-ears recordings, without what the artifact gate marks.
The data are those of Zyma et al. 2019 (ODC-By 1.0) and Mumtaz et al. 2017 (CC BY 4.0).
"""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from zserver.acquisition.files import open_recording
from zserver.acquisition.simulator import EYES, FORMAT_VERSION, SEGMENT_S
from zserver.bands import RATE_HZ
from zserver.engine.frontend import FrontEnd
from zserver.norms.cohort import read_cohort
from zserver.signal_path import SignalPath
from zserver.sites import SITES

TOP_HZ = 45


def statistics(path: Path) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """The mean ln power density (frequencies, sites) and coherency (frequencies, sites, sites)."""
    recording = open_recording(path)
    if recording.rate_hz != RATE_HZ:
        raise SystemExit(f"{path.name} is not at {RATE_HZ} Hz; resample it first.")
    samples_uv = recording.read()[:, [recording.channels.index(site) for site in SITES]]
    faults = FrontEnd(SITES, RATE_HZ, SignalPath(artifacts="fixed")).process(samples_uv).faults.any(axis=1)
    length = SEGMENT_S * RATE_HZ
    _, _, spectra = signal.spectrogram(samples_uv.T, RATE_HZ, "hann", length, length // 2, mode="complex")
    clean = [not faults[k * length // 2 :][:length].any() for k in range(spectra.shape[2])]
    spectra = np.sqrt(2) * spectra[:, : TOP_HZ * SEGMENT_S + 1, clean]
    cross = np.einsum("afs,bfs->fab", spectra, spectra.conj())
    size = np.sqrt(np.einsum("faa->fa", cross).real)
    return np.log(np.abs(spectra) ** 2).mean(axis=2).T, cross / size[:, :, None] / size[:, None]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohort", type=Path)
    members = [
        m for m in read_cohort(parser.parse_args().cohort) if (m.eyes, m.reference) == (EYES, "linked-ears")
    ]
    log_power, coherency = zip(*(statistics(member.path) for member in members), strict=True)
    # For Gaussian noise, the mean of ln power lies Euler's constant below the ln of its mean.
    size = np.exp((np.mean(log_power, axis=0) + np.euler_gamma) / 2)
    cross = np.mean(coherency, axis=0) * size[:, :, None] * size[:, None]
    np.savez_compressed(
        Path(__file__).with_name("simulator.npz"),
        version=FORMAT_VERSION,
        recordings=len(members),
        cross_uv2_per_hz=cross.astype(np.complex64),
    )


if __name__ == "__main__":
    main()
