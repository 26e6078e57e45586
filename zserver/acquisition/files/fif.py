"""MNE-Python's raw FIF."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files.contents import Annotation, Contents
from zserver.acquisition.files.libraries import parsing
from zserver.acquisition.layout import BAD
from zserver.settings import InputOptions

_FORMAT = "a raw FIF file"
#: What MNE writes where it has joined recordings, and where acquisition paused.
_SEAMS = ("EDGE boundary", "BAD_ACQ_SKIP")


def read_fif(path: Path, options: InputOptions) -> Contents:
    import mne  # slow to import

    with parsing(path, _FORMAT):
        raw = mne.io.read_raw_fif(path, verbose="error")

    def read(start: int, stop: int) -> NDArray[np.float64]:
        with parsing(path, _FORMAT):
            return raw.get_data(start=start, stop=stop, verbose="error").T

    rate_hz = raw.info["sfreq"]
    annotations = [
        Annotation(float(a["onset"] - raw.first_time), float(a["duration"]), str(a["description"]))
        for a in raw.annotations
    ]
    seams_s = [s for a in annotations if a.text in _SEAMS for s in (a.onset_s, a.onset_s + a.duration_s)]
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return Contents(
        labels=raw.ch_names,
        types=[BAD if kind == "eeg" and name in raw.info["bads"] else kind for name, kind in kinds],
        units=["V"] * len(raw.ch_names),
        rate_hz=rate_hz,
        n_samples=int(raw.n_times),
        read=read,
        gaps_s={round(seam_s * rate_hz): 0.0 for seam_s in seams_s},
        annotations=annotations,
    )
