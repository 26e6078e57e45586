"""EEG files of every supported format, opened as a `Recording`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from zserver.acquisition.files import clinical
from zserver.acquisition.files.bids import with_sidecars
from zserver.acquisition.files.brainvision import read_brainvision
from zserver.acquisition.files.contents import Annotation, Contents, Span, companion
from zserver.acquisition.files.edf import read_edf
from zserver.acquisition.files.eeglab import read_eeglab
from zserver.acquisition.files.fif import read_fif
from zserver.acquisition.files.gaps import marked_outside, with_counted_gaps, with_marked_gaps
from zserver.acquisition.files.lexicor import read_lexicor
from zserver.acquisition.files.recording import MAX_RATE_HZ, MIN_RATE_HZ, Recording
from zserver.acquisition.files.text import read_text_eeg
from zserver.acquisition.files.xdf import read_xdf
from zserver.errors import ZServerError
from zserver.settings import InputOptions
from zserver.textfiles import check_is_file, is_text

__all__ = ["Annotation", "Recording", "open_recording"]

Reader = Callable[[Path, InputOptions], Contents]

_BY_SIGNATURE: dict[bytes, Reader] = {
    b"\xffBIOSEMI": read_edf,
    b"XDF:": read_xdf,
    b"MATLAB": read_eeglab,
    b"GDF 1.": clinical.read_gdf,
    b"GDF 2.": clinical.read_gdf,
}
_NIHON_KOHDEN = (b"EEG-1", b"EEG-2", b"QI-403A", b"DAE-2100")
_BY_SUFFIX: dict[str, Reader] = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".rec": read_edf,
    ".vhdr": read_brainvision,
    ".ahdr": read_brainvision,
    ".lay": clinical.read_persyst,
    ".set": read_eeglab,
    ".fif": read_fif,
    ".xdf": read_xdf,
    ".xdfz": read_xdf,
}
#: These suffixes are also given to text.
_BINARY_BY_SUFFIX: dict[str, Reader] = {
    ".cnt": clinical.read_neuroscan,
    ".data": clinical.read_nicolet,
    ".dat": read_lexicor,
}
#: These time their annotations by the rate that the user gives, and the others by the file's own.
_MARK_SAMPLES = (read_brainvision, read_eeglab, read_xdf, read_text_eeg)
#: Files that are opened through another of their set, with the suffixes that it may have.
_OPENED_THROUGH = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".ahdr", ".lay", ".set"),
    ".fdt": (".set",),
    ".head": (".data",),
    ".info": (".easy",),
    **dict.fromkeys((".21e", ".pnt"), (".eeg",)),
}
#: What recordings end with, other than plain tables. See `main_file` for those that belong to another.
RECORDING_SUFFIXES = (*_BY_SUFFIX, *_BINARY_BY_SUFFIX, ".gdf", ".eeg", ".easy")


def open_recording(path: Path | str, options: InputOptions | None = None) -> Recording:
    """Open a file of any format that docs/files.md lists. `options` supply what is unstated."""
    return open_stretches(Path(path), options or InputOptions())


def open_stretches(
    path: Path, options: InputOptions, spans: Sequence[Span] | None = None, mastoids: bool = False
) -> Recording:
    """Only these spans of the file, with a gap at each join. `mastoids` is as in `decide_layout`."""
    with _as_bad_file():
        path, reader = _find_reader(path)
        contents = with_sidecars(reader(path, options), path)
        given_hz = options.rate_hz if reader in _MARK_SAMPLES or not contents.rate_hz else None
        rate_hz = given_hz or contents.rate_hz or 0
        if contents.n_samples and MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            contents = contents if spans is None else marked_outside(contents, spans)
            # A table's counters have been read already, since its rate can depend on them.
            counted = contents if reader is read_text_eeg else with_counted_gaps(contents, rate_hz)
            contents = with_marked_gaps(counted, rate_hz)
            if spans is not None and not contents.n_samples:
                raise ZServerError(f"The events of {path.name} lie beyond its end. Check their onsets' unit.")
        return Recording(contents, options, path.name, mastoids=mastoids, in_stretches=spans is not None)


def read_annotations(path: Path) -> list[Annotation]:
    """The file's own, on the clock of the spans that `open_stretches` takes."""
    with _as_bad_file():
        path, reader = _find_reader(path)
        return reader(path, InputOptions()).annotations


def main_file(path: Path) -> Path:
    """The file through which this one's recording is opened: itself, or a header beside it."""
    if suffixes := _OPENED_THROUGH.get(path.suffix.lower()):
        with suppress(ZServerError):
            return companion(path, "", suffixes)
    return path


@contextmanager
def _as_bad_file() -> Iterator[None]:
    try:
        yield
    except ZServerError as error:
        error.code = "bad-file"
        raise


def _find_reader(path: Path) -> tuple[Path, Reader]:
    """The recording's main file, and its reader."""
    check_is_file(path)
    if not path.stat().st_size:
        raise ZServerError(f"{path.name} is empty. Export or copy the recording again.")
    path = main_file(path)
    return path, _reader_for(path)


def _reader_for(path: Path) -> Reader:
    with path.open("rb") as file:
        start = file.read(256)
    suffix = path.suffix.lower()
    for signature, reader in _BY_SIGNATURE.items():
        if start.startswith(signature):
            return reader
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if start.startswith(b"0       ") and b"\n" not in start:
        return read_edf
    if is_text(path):
        return read_text_eeg
    if start.startswith(_NIHON_KOHDEN):
        return clinical.read_nihon_kohden
    if suffix in _BINARY_BY_SUFFIX:
        return _BINARY_BY_SUFFIX[suffix]
    if suffix in _OPENED_THROUGH:
        remedy = f"Put its {_OPENED_THROUGH[suffix][0]} file beside it, or export the recording as EDF."
    else:
        remedy = "Export the recording as EDF, or a spreadsheet as CSV; unpack an archive first."
    raise ZServerError(f"{path.name} is not EDF, BDF, text or another format that zserver reads. {remedy}")
