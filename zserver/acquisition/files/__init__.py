"""EEG files of every supported format, opened as a `Recording`."""

from pathlib import Path

from zserver.acquisition.files.contents import Annotation
from zserver.acquisition.files.edf import read_edf
from zserver.acquisition.files.recording import Recording
from zserver.settings import InputOptions
from zserver.textfiles import check_is_file

__all__ = ["Annotation", "Recording", "open_recording"]


def open_recording(path: Path | str, options: InputOptions | None = None) -> Recording:
    path, options = Path(path), options or InputOptions()
    check_is_file(path)
    return Recording(read_edf(path, options), options, path.name)
