"""Calling the parsers of other libraries."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files.contents import Annotation, Contents
from zserver.acquisition.layout import BAD
from zserver.errors import ZServerError
from zserver.on_demand import importing


@contextmanager
def parsing(path: Path, format_name: str) -> Iterator[None]:
    """Turns whatever a parser raises on a damaged file, which no library documents, into one clear error.

    Import the parser inside this block too: most are slow to import, and a missing one is then named.
    """
    try:
        with importing(f"Reading {path.name}", "Or export the recording as EDF."):
            yield
    except ZServerError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise ZServerError(
            f"{path.name} cannot be read as {format_name} ({cause}). Keep it with the files that were saved "
            "beside it, under their own names, or export the recording as EDF."
        ) from error


def from_mne(raw: Any, path: Path, format_name: str) -> Contents:
    """The contents of an `mne.io.Raw`. Its joins and skips are among the annotations."""
    rate_hz = raw.info["sfreq"]
    annotations = [
        Annotation(float(a["onset"] - raw.first_time), float(a["duration"]), str(a["description"]))
        for a in raw.annotations
    ]
    joints = sorted(
        {int(note.onset_s * rate_hz + 0.75) for note in annotations if note.text == "EDGE boundary"}
    )

    def read(start: int, stop: int) -> NDArray[np.float64]:
        # MNE misreads a stretch that spans two of Nihon Kohden's blocks.
        edges = pairwise([start, *(row for row in joints if start < row < stop), stop])
        with parsing(path, format_name):
            return np.concatenate([raw.get_data(start=a, stop=b, verbose="error").T for a, b in edges])

    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return Contents(
        labels=raw.ch_names,
        types=[BAD if kind == "eeg" and name in raw.info["bads"] else kind for name, kind in kinds],
        units=["V"] * len(raw.ch_names),
        rate_hz=rate_hz,
        n_samples=int(raw.n_times),
        read=read,
        annotations=annotations,
    )
