"""EEGLAB datasets: a .set file, with its samples inside or in a .fdt or an older .dat file beside it."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files.contents import Annotation, Contents, FlatFile, companion
from zserver.acquisition.files.libraries import parsing
from zserver.errors import ZServerError
from zserver.on_demand import importing
from zserver.settings import InputOptions

#: The major version in the header of a MATLAB 7.3 file, which is HDF5 and which SciPy does not read.
_HDF5_VERSION = 2


def read_eeglab(path: Path, options: InputOptions) -> Contents:
    with parsing(path, "an EEGLAB dataset"):
        dataset = _load(path)
        n_columns, epoch_rows, n_epochs = (int(dataset[name]) for name in ("nbchan", "pnts", "trials"))
        rate_hz = float(dataset["srate"])
        warnings: list[str] = []
        if isinstance(dataset["data"], str):
            file = _data_file(
                companion(path, dataset["data"], (".fdt", ".dat")), n_columns, epoch_rows * n_epochs
            )
            n_samples, read = min(file.n_rows, epoch_rows * n_epochs), file.read
            if n_samples < epoch_rows * n_epochs:
                warnings.append(f"{file.path.name} is cut short; its {n_samples} whole samples were read.")
        else:
            samples = np.reshape(dataset["data"], (n_columns, epoch_rows * n_epochs), order="F").T
            if samples.dtype.kind not in "fiu":
                raise ZServerError(f"The data in {path.name} are not numbers. Save it from EEGLAB again.")
            n_samples = len(samples)

            def read(start: int, stop: int) -> NDArray[np.float64]:
                return samples[start:stop].astype(np.float64)

        # Latencies count from 1, and a boundary lies half-way between two samples.
        events = [e for e in _records(dataset.get("event")) if np.isfinite(_number(e.get("latency")))]
        cuts = [int(e["latency"] - 0.5) for e in events if str(e.get("type")) in ("boundary", "-99", "-99.0")]
        channels = _records(dataset.get("chanlocs"))
        channels = channels if len(channels) == n_columns else [{}] * n_columns
        return Contents(
            labels=[_text(channel.get("labels")) for channel in channels],
            types=[_text(channel.get("type")) for channel in channels],
            units=["uV"] * n_columns,
            rate_hz=rate_hz or None,
            n_samples=n_samples,
            read=read,
            gaps_s=dict.fromkeys([*cuts, *range(epoch_rows, n_samples, epoch_rows or 1)], 0.0),
            annotations=[_annotation(event, options.rate_hz or rate_hz) for event in events if rate_hz],
            warnings=warnings,
            reference=_text(dataset.get("ref")).replace("averef", "average"),
        )


def _load(path: Path) -> dict[str, Any]:
    """The dataset's fields, which are saved either in a struct EEG or each as a variable."""
    from scipy.io.matlab import loadmat, matfile_version

    with path.open("rb") as file:
        if matfile_version(file)[0] != _HDF5_VERSION:
            variables = loadmat(file, squeeze_me=True)
            return next(iter(_records(variables.get("EEG"))), variables)
    # pymatreader needs h5py, whose wheels come late for a new Python. Only this kind of file waits for them.
    with importing(
        f"Reading {path.name}, which is in MATLAB's 7.3 format,",
        "Or export the recording as EDF, or save it in EEGLAB with pop_saveset(EEG, 'version', '6').",
    ):
        from pymatreader import read_mat

        variables = read_mat(path)
    return variables.get("EEG", variables)


def _data_file(path: Path, n_columns: int, n_samples: int) -> FlatFile:
    """A .dat holds one channel after another, so a wrong length would mix them up."""
    file = FlatFile(path, np.dtype("<f4"), n_columns, by_column=path.suffix.lower() == ".dat")
    if file.by_column and (file.n_rows != n_samples or file.spare_bytes):
        raise ZServerError(f"{path.name} does not have the length that its .set declares. Copy it again.")
    return file


def _annotation(event: dict[str, Any], rate_hz: float) -> Annotation:
    kind, rows = event.get("type"), np.nan_to_num(_number(event.get("duration")))
    text = _text(kind) or (f"{kind:g}" if np.isfinite(_number(kind)) else "")
    # A boundary's duration is that of the signal which was cut out.
    return Annotation(
        (event["latency"] - 1) / rate_hz, 0.0 if text == "boundary" else float(rows / rate_hz), text
    )


def _records(struct: Any) -> list[dict[str, Any]]:
    """A MATLAB struct array.

    SciPy gives a record array. pymatreader gives a dict of lists, or of plain values if it has one element.
    """
    if isinstance(struct, np.ndarray) and struct.dtype.names:
        return [dict(zip(struct.dtype.names, values, strict=True)) for values in struct.ravel().tolist()]
    if not isinstance(struct, dict):
        return []
    if not all(isinstance(values, list) for values in struct.values()):
        return [struct]
    return [dict(zip(struct, values, strict=True)) for values in zip(*struct.values(), strict=True)]


def _text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else ""


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float | np.number) else np.nan
