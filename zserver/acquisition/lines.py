"""Finds narrow lines in a spectrum. A brain does not hold one frequency for long; nearby equipment does."""

import numpy as np
from numpy.typing import NDArray

#: Heights are for the spectra of Hann windows of this length.
SEGMENT_S = 4
LINE_HZ = (2, 40)
#: An alpha rhythm can be nearly as narrow as a line, so there a line must stand this far above the spectrum
#: 1 Hz to either side: in over half of a cap's channels, or in one alone. Each is 2 dB or more beyond any
#: window of the normative cohort.
ALPHA_HZ, COMMON_ALPHA_DB, LONE_ALPHA_DB = (7, 13), 16, 22
#: Once a line is found, it counts in every channel in which it stands this high.
AFFECTED_DB = 6
CAP_CHANNELS = 8


def find_lines(
    frequencies_hz: NDArray, power: NDArray, common_db: float, lone_db: float, slack_db: NDArray | float = 0
) -> NDArray[np.float64]:
    """From (channels, frequencies, segments) to (channels, frequencies): each line's power, and else 0.

    `common_db` and `lone_db` are the heights needed outside alpha. `slack_db` lowers them, by frequency.
    """
    lines, alpha = np.zeros(power.shape[:2]), within(frequencies_hz, ALPHA_HZ)
    common_db_at = np.where(alpha, COMMON_ALPHA_DB, common_db) - slack_db
    lone_db_at = np.where(alpha, LONE_ALPHA_DB, lone_db) - slack_db
    mean = np.einsum("cfs->cf", power) / power.shape[2] + 1e-6
    beside = (mean[:, :-2] + mean[:, 1:-1] + mean[:, 2:]) / 3
    # For each frequency, the higher of the two stretches 3 to 5 bins to either side.
    around = np.full_like(mean, np.inf)
    around[:, 5:-5] = np.maximum(beside[:, :-8], beside[:, 8:])
    # Most frequencies are ruled out by their mean, which is much quicker than the median.
    possible = (mean / around).max(axis=0) >= 10 ** ((common_db_at - 1) / 10)
    bins = np.flatnonzero(possible & within(frequencies_hz, LINE_HZ))
    if not len(bins):
        return lines
    # The median over time keeps a burst from passing for a line.
    steady = np.median(power[:, bins], axis=2)
    height_db = 10 * np.log10((steady + 1e-6) / around[:, bins])
    found = height_db.max(axis=0) >= lone_db_at[bins]
    if len(power) >= CAP_CHANNELS:
        found |= np.median(height_db, axis=0) >= common_db_at[bins]
    lines[:, bins] = steady * (found & (height_db >= AFFECTED_DB))
    return lines


def within(frequencies_hz: NDArray[np.floating], band_hz: tuple[float, float]) -> NDArray[np.bool_]:
    return (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
