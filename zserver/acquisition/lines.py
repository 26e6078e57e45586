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
    bins = np.flatnonzero(within(frequencies_hz[:-5], LINE_HZ))
    # The median over time keeps a burst from passing for a line.
    mean, steady = power.mean(axis=2), np.median(power[:, bins], axis=2)
    below, above = (sum(mean[:, bins + side * k] for k in (3, 4, 5)) / 3 for side in (-1, 1))
    height_db = 10 * np.log10((steady + 1e-6) / (np.maximum(below, above) + 1e-6))
    alpha = within(frequencies_hz, ALPHA_HZ)
    found = height_db.max(axis=0) >= (np.where(alpha, LONE_ALPHA_DB, lone_db) - slack_db)[bins]
    if len(power) >= CAP_CHANNELS:
        found |= (
            np.median(height_db, axis=0) >= (np.where(alpha, COMMON_ALPHA_DB, common_db) - slack_db)[bins]
        )
    lines = np.zeros(power.shape[:2])
    lines[:, bins] = steady * (found & (height_db >= AFFECTED_DB))
    return lines


def within(frequencies_hz: NDArray[np.floating], band_hz: tuple[float, float]) -> NDArray[np.bool_]:
    return (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
