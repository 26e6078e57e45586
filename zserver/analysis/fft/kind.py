"""The FFT kind of norm: one row of link values for a whole recording."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from zserver.acquisition.files import Recording
from zserver.analysis.fft.measures import BIN_BANDS, FFT_BANDS, POWER_MEASURES, Measures
from zserver.analysis.fft.spectra import EPOCH_SAMPLES, CrossSpectra, recording_spectra
from zserver.analysis.fft.tails import with_tails
from zserver.bands import MAIN_BANDS, RATE_HZ
from zserver.errors import ZServerError
from zserver.norms.distance import Features
from zserver.norms.kinds import Kind, Links
from zserver.scores import Score
from zserver.signal_path import SignalPath
from zserver.sites import every_channel

#: Fewer seconds would add their own sampling noise to the spread between people.
MIN_NORM_S = 20
#: All but gamma3, which amplifiers' low-pass and mains filters shape more than people do.
NORMED_BANDS = FFT_BANDS[:-1]
#: The overall distance looks at regions, since a few dozen people cannot show how 19 sites go together.
REGIONS = (
    ("Fp1", "F7", "F3"), ("Fp2", "F4", "F8"),
    ("T3", "T5"), ("Fz", "C3", "Cz", "C4"), ("T4", "T6"),
    ("P3", "Pz", "P4", "O1", "O2"),
)  # fmt: skip


def spectra_links(spectra: CrossSpectra, part: slice = slice(None)) -> Links:
    """The links that have norms: every measure per band, and power per bin."""
    cross = spectra.mean(part)
    tables = Measures(spectra.channels, NORMED_BANDS), Measures(spectra.channels, BIN_BANDS, POWER_MEASURES)
    row = np.concatenate([table.links(table.values(cross, spectra.top_hz)) for table in tables])
    return Links([name for table in tables for name in table.scores.ids], row[None], spectra.channels)


def _links(recording: Recording, path: SignalPath) -> Links:
    spectra = recording_spectra(recording, path.montage, path.equaliser)
    clean_s = (spectra.weights.sum() + 3) * EPOCH_SAMPLES / 4 / RATE_HZ
    if clean_s < MIN_NORM_S:
        raise ZServerError(f"Only {clean_s:.0f} s is clean; FFT norms need {MIN_NORM_S} s of each person.")
    return spectra_links(spectra)


def _features(channels: Sequence[str]) -> Features:
    """In each main band, the power of each region and the coherence of the whole head."""
    places: list[tuple[str, Sequence[tuple[str, ...]]]] = [
        ("abs_power", [(site,) for site in region if site in channels]) for region in REGIONS
    ]
    places.append(("coherence", list(combinations(every_channel(channels), 2))))
    return tuple(
        tuple(Score(measure, band.name, place).id for place in some)
        for band in MAIN_BANDS
        for measure, some in places
        if some
    )


KIND = Kind("fft", "1", _links, instantaneous=False, with_tails=with_tails, features=_features)
