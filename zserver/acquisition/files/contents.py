"""What a format's reader finds in a file, before labels and units are interpreted."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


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
