"""What a format's reader finds in a file, before labels and units are interpreted."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zserver.errors import ZServerError

#: A start and an end, in seconds from the first sample.
Span = tuple[float, float]


class Annotation(NamedTuple):
    #: On the clock of Chunk.times_s: seconds from the first sample, gaps included.
    onset_s: float
    duration_s: float
    text: str


@dataclass
class Contents:
    labels: Sequence[str]
    #: As declared, and empty where the file is silent.
    types: Sequence[str]
    units: Sequence[str]
    rate_hz: float | None
    n_samples: int
    #: Gives rows [start, stop) as (samples, columns) in the declared units.
    read: Callable[[int, int], NDArray[np.float64]]
    #: The seconds missing before each row that follows a gap; 0 where their number is unknown.
    gaps_s: dict[int, float] = field(default_factory=dict)
    annotations: list[Annotation] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reference: str = ""
    device: str = ""


def times_of(rows: ArrayLike, rate_hz: float, gaps_s: dict[int, float]) -> NDArray[np.float64]:
    """The seconds from the first sample to each of these rows, gaps included."""
    starts = sorted(gaps_s)
    missing_s = np.cumsum([0.0, *(gaps_s[start] for start in starts)])
    return np.divide(rows, rate_hz) + missing_s[np.searchsorted(starts, rows, "right")]


class Spool:
    """Parsed rows of formats that cannot be read from the middle, moved to disk when they grow large."""

    def __init__(self, n_columns: int, dtype: type = np.float64) -> None:
        self.n_rows = 0
        self._row: np.dtype = np.dtype((dtype, (n_columns,)))
        self._file = tempfile.SpooledTemporaryFile(max_size=32 * 2**20)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, rows: NDArray) -> None:
        self._file.write(rows.astype(self._row.base).tobytes())
        self.n_rows += len(rows)

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        with self._lock:
            self._file.seek(start * self._row.itemsize)
            data = self._file.read((stop - start) * self._row.itemsize)
        return np.frombuffer(data, self._row).astype(np.float64)


class FlatFile:
    """Fixed-width samples in a binary file, row after row or else column after column."""

    def __init__(
        self, path: Path, dtype: np.dtype, n_columns: int, first_byte: int = 0, by_column: bool = False
    ) -> None:
        self.path, self.by_column = path, by_column
        self._dtype, self._n_columns, self._first_byte = dtype, n_columns, first_byte
        n_bytes = max(0, path.stat().st_size - first_byte)
        self.n_rows, self.spare_bytes = divmod(n_bytes, dtype.itemsize * n_columns)

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        """Rows [start, stop) as (samples, columns). The map is dropped at once, so memory stays flat."""
        shape, order = (self.n_rows, self._n_columns), "F" if self.by_column else "C"
        try:
            samples = np.memmap(self.path, self._dtype, "r", self._first_byte, shape, order)  # type: ignore[call-overload]
        except ValueError as error:
            raise ZServerError(f"{self.path} shrank while it was being read. Open it again.") from error
        with np.errstate(invalid="ignore"):
            return np.array(samples[start:stop], dtype=np.float64)


def companion(header: Path, named: str, suffixes: Sequence[str]) -> Path:
    """The file beside a header that belongs to it.

    The header's own stem comes first: people rename or copy a set of files, and the name inside then points
    to nothing, or to somebody else's recording.
    """
    beside = {path.name.lower(): path for path in header.parent.iterdir()}
    named = PureWindowsPath(named).name
    for name in [header.stem + suffix for suffix in (Path(named).suffix, *suffixes) if suffix] + [named]:
        path = beside.get(name.lower())
        if path and path.is_file() and path.name != header.name:
            return path
    raise ZServerError(f"{header.name} needs the file {named or header.stem + suffixes[0]} beside it.")
