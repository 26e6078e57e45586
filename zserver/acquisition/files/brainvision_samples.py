"""The data file of a BrainVision set, binary or text. `header` holds the entries by lower-case key."""

import re
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files.contents import FlatFile, Spool, companion
from zserver.acquisition.files.text.cells import read_numbers
from zserver.errors import ZServerError, check_choice
from zserver.textfiles import open_text

#: Text with a line a channel must be held whole to be turned.
MAX_VECTORIZED_TEXT_BYTES = 256 * 2**20

_SAMPLE_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_BATCH_LINES = 2048
_JUDGED_ROWS = 4096


def open_samples(path: Path, header: dict[str, str], n_columns: int) -> tuple[FlatFile | Spool, bool]:
    """The samples, which may have a spare column at the end, and whether the last was cut short."""
    if header.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise ZServerError(f"{path.name} does not describe time-domain data. Export the raw EEG, or as EDF.")
    data_format = header.get("dataformat", "").upper()
    orientation = header.get("dataorientation", "MULTIPLEXED").upper()
    check_choice(f"DataFormat in {path.name}", data_format, ("BINARY", "ASCII"))
    check_choice(f"DataOrientation in {path.name}", orientation, ("MULTIPLEXED", "VECTORIZED"))
    data = companion(path, header.get("datafile", ""), (".eeg", ".dat"))
    if data_format == "ASCII":
        return _read_text(data, header, n_columns, orientation == "VECTORIZED")
    sample_type = header.get("binaryformat", "INT_16").upper()
    check_choice(f"BinaryFormat in {path.name}", sample_type, _SAMPLE_TYPES)
    order = ">" if header.get("usebigendianorder", "").upper() == "YES" else "<"
    dtype = np.dtype(order + _SAMPLE_TYPES[sample_type])
    file = FlatFile(data, dtype, n_columns, 0, orientation == "VECTORIZED")
    if path.suffix.lower() == ".ahdr":
        file = _v_amp_file(FlatFile(data, dtype, n_columns + 1, 0, file.by_column), file)
    # Channels that are stored one after another would be mixed up by a wrong length.
    if file.by_column and (
        file.spare_bytes or header.get("datapoints", str(file.n_rows)) != str(file.n_rows)
    ):
        raise ZServerError(f"{data.name} does not have the length that {path.name} declares. Copy it again.")
    return file, bool(file.spare_bytes)


def _v_amp_file(padded: FlatFile, plain: FlatFile) -> FlatFile:
    """V-Amp's recorder stores one channel more than it declares. A converted or renamed set does not."""
    if padded.n_rows < 2:
        return padded
    padded_is, plain_is = (_roughness(file.read(0, _JUDGED_ROWS)) for file in (padded, plain))
    if min(padded_is, plain_is) < 0.7 * max(padded_is, plain_is):
        return plain if plain_is < padded_is else padded
    return plain if padded.spare_bytes and not plain.spare_bytes else padded


def _roughness(samples: NDArray[np.float64]) -> float:
    """The mean step over the mean deviation. EEG is smooth, but not with other channels' values mixed in."""
    samples = np.nan_to_num(samples).clip(-1e30, 1e30)
    steps = np.abs(np.diff(samples, axis=0)).mean(axis=0)
    spreads = np.abs(samples - samples.mean(axis=0)).mean(axis=0)
    return float(np.median(steps[steps > 0] / spreads[steps > 0])) if steps.any() else 1.0


def _read_text(data: Path, header: dict[str, str], n_columns: int, by_column: bool) -> tuple[Spool, bool]:
    decimal = "," if header.get("decimalsymbol") == "," else "."
    cell = re.compile(r"[^\s;\x1a]+" if decimal == "," else r"[^\s;,\x1a]+")
    skip_lines, skip_cells = (_count(header, key) for key in ("skiplines", "skipcolumns"))
    if by_column and data.stat().st_size > MAX_VECTORIZED_TEXT_BYTES:
        raise ZServerError(
            f"{data.name} is over {MAX_VECTORIZED_TEXT_BYTES >> 20} MB of text. Export it as binary."
        )
    spool, short_line = Spool(n_columns), 0
    with open_text(data) as file:
        split = ((number, cell.findall(line)[skip_cells:]) for number, line in enumerate(file, start=1))
        lines = ((number, cells) for number, cells in islice(split, skip_lines, None) if cells)
        if by_column:
            channels = [read_numbers(cells, decimal) for _, cells in islice(lines, n_columns + 1)]
            if len(channels) != n_columns or len(set(map(len, channels))) > 1:
                raise ZServerError(
                    f"{data.name} does not have {n_columns} lines of one length. Export it again."
                )
            spool.append(np.column_stack(channels))
        while batch := list(islice(lines, _BATCH_LINES)):
            whole = []
            for number, cells in batch:
                if short_line or len(cells) > n_columns:
                    raise ZServerError(
                        f"Line {short_line or number} of {data.name} does not have the {n_columns} values "
                        "that its header declares. Export it again."
                    )
                if len(cells) < n_columns:
                    short_line = number
                else:
                    whole += cells
            spool.append(read_numbers(whole, decimal).reshape(-1, n_columns))
    return spool, bool(short_line)


def _count(header: dict[str, str], key: str) -> int:
    return int(header[key]) if re.fullmatch(r"[0-9]{1,9}", header.get(key, "")) else 0
