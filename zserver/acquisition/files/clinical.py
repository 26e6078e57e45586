"""Clinical formats that MNE-Python reads, and what its readers leave undone."""

import re
import shutil
import tempfile
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from zserver.acquisition.files.contents import Contents
from zserver.acquisition.files.gaps import with_gaps
from zserver.acquisition.files.libraries import from_mne, parsing
from zserver.acquisition.files.timing import MIN_GAP_S
from zserver.acquisition.labels import parse_label
from zserver.errors import ZServerError
from zserver.settings import InputOptions
from zserver.textfiles import decode, parse_number, read_text

#: GDF's event for "start of a new segment (after a break)".
_GDF_BREAK = str(0x7FFE)
#: By GDF 2's code: the unit of what MNE gives. It turns µV (4275) and mV (4274) into volts, and no other.
_GDF_UNITS = {4275: "V", 4274: "V", 4256: "V", 4276: "nV", 512: "", 0: ""}
#: No stimulus has the code 0, so these are the recorder's own events, such as a pause or a DC correction.
_NEUROSCAN_BREAK = "0"
#: Two 16-bit samples that are read as one of 32 bits step by far more than this.
_LARGEST_STEP_V = 5e-4


def read_nihon_kohden(path: Path, options: InputOptions) -> Contents:
    name = "a Nihon Kohden recording"
    with parsing(path, name):
        import mne

        linked = _with_suffixes_in_capitals(path)
        # Latin-1 keeps the bytes of the notes, which are often Japanese.
        raw = mne.io.read_raw_nihon(linked, encoding="latin-1", verbose="error")
        if linked != path:
            weakref.finalize(raw, shutil.rmtree, linked.parent, ignore_errors=True)
        contents = from_mne(raw, path, name)
        texts = decode(
            "\n".join(note.text.replace("\n", " ") for note in contents.annotations).encode("latin-1")
        )
    contents.annotations = [
        note._replace(text=" ".join(text.replace("\0", " ").split()))
        for note, text in zip(contents.annotations, texts.split("\n"), strict=False)
    ]
    # MNE takes any name with a Z in it for no EEG, and so FZ, CZ and PZ.
    contents.types = [
        "eeg" if parse_label(label).is_electrode and label.endswith("Z") else kind
        for label, kind in zip(contents.labels, contents.types, strict=True)
    ]
    if not linked.with_suffix(".21E").exists():
        contents.warnings.append(
            f"{path.stem}.21E is not beside the recording, so the channels have their default names."
        )
    return contents


def read_gdf(path: Path, options: InputOptions) -> Contents:
    with parsing(path, "GDF"):
        import mne

        contents = from_mne(mne.io.read_raw_gdf(path, verbose="error"), path, "GDF")
        contents.units = _gdf_units(path, len(contents.labels))
    return _split_at(contents, _GDF_BREAK)


def read_neuroscan(path: Path, options: InputOptions) -> Contents:
    with path.open("rb") as file:
        header = file.read(900)
    if header.startswith((b"RIFF", b"RF64")):
        raise ZServerError(f"{path.name} is ANT Neuro's kind of .cnt. Export it as BrainVision or EDF.")
    # Old files hold each channel in blocks, from the middle of which MNE cannot read.
    in_blocks = int.from_bytes(header[894:898], "little", signed=True) > 4

    def read_raw(**stated: Any) -> Any:
        import mne

        return mne.io.read_raw_cnt(path, preload=in_blocks, verbose="error", **stated)

    name = "a Neuroscan recording"
    with parsing(path, name):
        try:
            raw = read_raw()
        except RuntimeError:
            # The header's count of samples is often wrong, and nothing else gives their width.
            raw = read_raw(data_format="int32", recompute_n_samples=True)
            steps_v = np.diff(raw.get_data(stop=min(raw.n_times, 4096), verbose="error"))
            if np.median(np.abs(steps_v)) > _LARGEST_STEP_V:
                raw = read_raw(data_format="int16", recompute_n_samples=True)
        return _split_at(from_mne(raw, path, name), _NEUROSCAN_BREAK)


def read_persyst(path: Path, options: InputOptions) -> Contents:
    name = "a Persyst recording"
    with parsing(path, name):
        import mne

        raw = mne.io.read_raw_persyst(path, verbose="error")
        # MNE passes over this section, which gives the time at which each part begins.
        section = re.search(r"^\[SampleTimes\]([^\[]*)", read_text(path), re.I | re.M)
        starts = re.findall(r"^(\d+)=(\S+)", section[1] if section else "", re.M)
        rows, times_s = np.reshape([[*map(parse_number, start)] for start in starts], (-1, 2)).T
        missing_s = np.diff(times_s) - np.diff(rows) / raw.info["sfreq"]
        jumps = np.flatnonzero(np.abs(missing_s) > MIN_GAP_S)
        gaps_s = {int(rows[jump + 1]): max(0.0, float(missing_s[jump])) for jump in jumps}
        return with_gaps(from_mne(raw, path, name), raw.info["sfreq"], gaps_s)


def read_nicolet(path: Path, options: InputOptions) -> Contents:
    name = "a Nicolet recording"
    with parsing(path, name):
        import mne

        return from_mne(mne.io.read_raw_nicolet(path, "eeg", verbose="error"), path, name)


def _with_suffixes_in_capitals(path: Path) -> Path:
    """MNE finds .21E and .LOG only in capitals, so a set in small letters gets a folder of links."""
    suffixes = [suffix for suffix in (".21E", ".LOG") if path.with_suffix(suffix.lower()).exists()]
    if all(path.with_suffix(suffix).exists() for suffix in suffixes):
        return path
    linked = Path(tempfile.mkdtemp()) / "recording.EEG"
    for file in path.parent.iterdir():
        if file.stem == path.stem and not (link := linked.with_suffix(file.suffix.upper())).exists():
            link.symlink_to(file.resolve())
    return linked


def _split_at(contents: Contents, text: str) -> Contents:
    onsets_s = (note.onset_s for note in contents.annotations if note.text == text)
    return replace(contents, gaps_s={round(onset_s * (contents.rate_hz or 0)): 0.0 for onset_s in onsets_s})


def _gdf_units(path: Path, count: int) -> list[str]:
    """The unit of each channel as MNE gives it, which is the file's own where MNE does not know that."""
    with path.open("rb") as file:
        version = float(file.read(8)[4:])
        file.seek(256 + 96 * count)
        fields = file.read(8 * count)
    if version >= 1.9:
        return [_GDF_UNITS.get(code, "other") for code in np.frombuffer(fields[6 * count :], "<u2").tolist()]
    units = (decode(fields[8 * n : 8 * n + 8]).strip("\0 ") for n in range(count))
    return ["V" if unit.startswith("uV") else unit for unit in units]
