"""MNE-Python's raw FIF."""

from pathlib import Path

from zserver.acquisition.files.contents import Contents
from zserver.acquisition.files.libraries import from_mne, parsing
from zserver.settings import InputOptions

_FORMAT = "a raw FIF file"


def read_fif(path: Path, options: InputOptions) -> Contents:
    with parsing(path, _FORMAT):
        import mne

        return from_mne(mne.io.read_raw_fif(path, verbose="error"), path, _FORMAT)
