"""Designs the low-delay filters: `python -m zserver.norms.wiener COHORT.csv`.

Each band's FIR minimises ∫ S(f)·|H(f) − D(f)·e^(−i2πfd)|² df, where S is the cohort's spectrum, D the band's
zero-phase ideal and d the delay asked for, with weight added where the gain outside the band is too high.
Every second person designs the filters; the others give the figures that are printed.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal

from zserver.acquisition.files import open_recording
from zserver.bands import BANDS, RATE_HZ, Band
from zserver.engine.demodulator import ORDER, Demodulator
from zserver.engine.frontend import FrontEnd
from zserver.engine.low_delay import FILTER_FILE, FORMAT_VERSION
from zserver.folders import shipped
from zserver.saving import atomic_write
from zserver.signal_path import SignalPath
from zserver.textfiles import read_table

TAPS = RATE_HZ
#: From this far outside a band, the gain stays under the limit.
GUARD_HZ, MAX_LEAKAGE = 4.0, 0.115
#: The delay asked for, in samples: a third to a half of the Butterworth's.
DELAY_SAMPLES = {
    "delta": 20, "theta": 13, "alpha": 12, "beta": 6, "high_beta": 13,
    "alpha1": 26, "alpha2": 26, "beta1": 22, "beta2": 22, "beta3": 10,
}  # fmt: skip
#: The site at which the figures are measured.
SITE = "Pz"

_GRID = 2048
_HZ = np.fft.fftfreq(_GRID, 1 / RATE_HZ)
_EDGE = 4 * RATE_HZ


def ideal_gain(band: Band, frequencies_hz: NDArray[np.floating]) -> NDArray[np.floating]:
    """The gain of the band's Butterworth filter, without its phase: the same band signal with no delay."""
    return (1 + (2 * (frequencies_hz - band.centre_hz) / (band.high_hz - band.low_hz)) ** (2 * ORDER)) ** -0.5


def leakage(band: Band, taps: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The peak gain for a real sine, at each frequency of an FFT grid that is outside the guard; else 0."""
    gain = np.abs(np.fft.fft(taps, _GRID))
    outside = (np.abs(_HZ) >= band.high_hz + GUARD_HZ) | (np.abs(_HZ) <= band.low_hz - GUARD_HZ)
    return (gain + np.roll(gain[::-1], 1)) * outside


def design(band: Band, spectrum: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Taps with a gain of one at the band's centre, for a spectrum on the FFT grid."""
    target = ideal_gain(band, _HZ) * np.exp(-2j * np.pi * _HZ * DELAY_SAMPLES[band.name] / RATE_HZ)
    centre = np.exp(-2j * np.pi * band.centre_hz * np.arange(TAPS) / RATE_HZ)
    weight = spectrum.copy()
    for _ in range(1000):
        taps = linalg.solve_toeplitz(np.fft.ifft(weight)[:TAPS], np.fft.ifft(weight * target)[:TAPS])
        taps /= abs(taps @ centre)
        excess = leakage(band, taps) > MAX_LEAKAGE
        if not excess.any():
            return taps
        weight[excess] *= 1.1
    raise RuntimeError(f"{band.name} leaks at this delay; lengthen it")


def mean_spectrum(signals: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    """The mean over recordings, each (samples, sites), and sites; every site has the same power in theta."""
    spectra = np.array(
        [signal.welch(x, nperseg=2 * RATE_HZ, nfft=_GRID, return_onesided=False, axis=0)[1] for x in signals]
    )
    # Scaling by total power instead would hide the strong alpha that the other bands most need to keep out.
    spectrum = np.mean(spectra / spectra[:, (_HZ >= 4) & (_HZ < 8)].mean(axis=1, keepdims=True), axis=(0, 2))
    # The cohort was low-pass filtered; without a floor the design would be free to amplify mains and muscle.
    return np.maximum(spectrum, spectrum[np.searchsorted(_HZ[: _GRID // 2], 30)])


def follow(band: Band, x: NDArray[np.float64], envelope: NDArray[np.floating]) -> tuple[float, float]:
    """The peak correlation of an envelope with the zero-phase ideal of x, and its lag in seconds."""
    ideal = np.abs(np.fft.ifft(np.fft.fft(x) * ideal_gain(band, np.fft.fftfreq(len(x), 1 / RATE_HZ))))
    curve = [
        np.corrcoef(ideal[_EDGE:-_EDGE], envelope[_EDGE + lag : lag - _EDGE])[0, 1] for lag in range(RATE_HZ)
    ]
    return max(curve), int(np.argmax(curve)) / RATE_HZ


def main(cohort_csv: Path) -> None:
    rows = read_table(cohort_csv, ["file", "person", "eyes"])
    designers = set(list(dict.fromkeys(row["person"] for row in rows))[::2])
    fitted, left_out = [], []
    for row in rows:
        recording = open_recording(cohort_csv.parent / row["file"])
        front_end = FrontEnd(recording.channels, recording.rate_hz, SignalPath(artifacts="fixed"))
        samples_uv = front_end.process(recording.read()).samples_uv
        if row["person"] in designers:
            fitted.append(samples_uv)
        elif row["eyes"] == "closed":
            left_out.append(samples_uv[:, [front_end.channels.index(SITE)]])
    spectrum = mean_spectrum(fitted)
    taps = np.array([design(band, spectrum) for band in BANDS])
    slow = [np.linalg.norm(Demodulator(1, BANDS).process(x), axis=1) for x in left_out]

    print(f"Medians of {len(left_out)} people left out of the design, eyes closed, at {SITE}")
    print("| Band | Butterworth: r, lag | Low-delay: r, lag | Low-delay leakage |\n|---|---|---|---|")
    lags_s = []
    for index, band in enumerate(BANDS):
        default = [follow(band, x[:, 0], y[:, index]) for x, y in zip(left_out, slow, strict=True)]
        quick = [follow(band, x[:, 0], np.abs(signal.lfilter(taps[index], 1, x[:, 0]))) for x in left_out]
        medians = np.median([default, quick], axis=1)
        cells = " | ".join(f"{r:.3f}, {lag_s * 1000:.0f} ms" for r, lag_s in medians)
        print(f"| `{band.name}` | {cells} | {leakage(band, taps[index]).max():.3f} |")
        lags_s.append(medians[1, 1])
    with atomic_write(shipped("norms") / FILTER_FILE) as file:
        np.savez(file, version=FORMAT_VERSION, taps=taps, lag_s=lags_s)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
