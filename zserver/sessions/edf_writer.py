"""Writing EDF+ or BDF+ a few seconds at a time, in flat memory.

edfio builds only whole files. It makes the header and encodes each block; the annotations are added here.
"""

import math
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from fractions import Fraction
from itertools import chain
from typing import IO, Any, NamedTuple

import edfio
import numpy as np
from edfio import EdfAnnotation
from numpy.typing import NDArray

from zserver.acquisition.files.edf import AGAINST
from zserver.errors import ZServerError

#: The header gives a physical limit eight characters.
_MAX_UV = 9_999_999
#: Coarser steps than this add noise that shows in the weak bands.
_COARSE_STEP_UV = 0.5
_MAX_RECORD_S = 30
_BLOCK_VALUES = 2**18
#: The header has this many bytes for the file, and as many for each signal.
_HEADER_BYTES = 256
_RECORD_COUNT_AT = 236
#: Each signal's number of samples in a record comes after its other fields, which take this many bytes.
_BYTES_BEFORE_COUNT = 216


class EegHeader(NamedTuple):
    channels: Sequence[str]
    rate_hz: float
    reference: str
    #: An ISO time.
    started: str


class SurveyedEeg:
    """EEG that has been read through once, for what a file must state before its first sample.

    Each call of `read` gives it from the start, in pieces of (samples, channels) in µV. It may have grown.
    """

    def __init__(self, header: EegHeader, read: Callable[[], Iterable[NDArray[np.float64]]]) -> None:
        self.header, self._read = header, read
        #: A data record holds a whole number of samples: 250.5 Hz is 501 samples in 2 s.
        self.rate = Fraction(header.rate_hz).limit_denominator(_MAX_RECORD_S)
        self.rows = 0
        self._first_uv, self._low_uv, self._high_uv = np.full((3, len(header.channels)), np.nan)
        #: Each row at which the set of missing channels changes, and that set.
        self._missing: list[tuple[int, NDArray[np.bool_]]] = [(0, np.zeros(len(header.channels), bool))]
        for block in self._blocks():
            self._survey(block)

    @property
    def absent(self) -> NDArray[np.bool_]:
        """The channels that are missing throughout. They are written flat."""
        return np.isnan(self._first_uv)

    @property
    def n_records(self) -> int:
        return math.ceil(self.rows / self.rate.numerator)

    def limits_uv(self) -> list[tuple[int, int]]:
        lows, highs = np.floor(np.nan_to_num(self._low_uv)), np.ceil(np.nan_to_num(self._high_uv))
        return [(int(low), int(max(high, low + 1))) for low, high in zip(lows, highs, strict=True)]

    def missing_spans(self) -> Iterator[EdfAnnotation]:
        # An absent channel does not mark the whole file as bad.
        present = ~self.absent
        changes = ((row, bool(missing[present].any())) for row, missing in self._missing)
        return spans("BAD_missing", changes, self.rows, float(self.rate))

    def filled_blocks(self) -> Iterator[NDArray[np.float64]]:
        """Whole data records. The format has no NaN, so a missing sample repeats the last good one."""
        last_uv, left = np.nan_to_num(self._first_uv), self.rows
        for block in self._blocks():
            known = np.vstack([last_uv, block[:left]])
            rows = np.where(np.isnan(known), 0, np.arange(len(known))[:, None])
            filled = np.take_along_axis(known, np.maximum.accumulate(rows), axis=0)[1:]
            last_uv, left = filled[-1], left - len(filled)
            yield np.pad(filled, ((0, -len(filled) % self.rate.numerator), (0, 0)), mode="edge")
            if not left:
                return
        raise ZServerError("The recording became shorter while it was being exported. Export it again.")

    def _blocks(self) -> Iterator[NDArray[np.float64]]:
        """All but the last are whole data records. What the format cannot hold is NaN."""
        length = self.rate.numerator * max(1, _BLOCK_VALUES // (self.rate.numerator * len(self._first_uv)))
        for block in _regrouped(self._read(), length):
            yield np.where(abs(block) <= _MAX_UV, block, np.nan)

    def _survey(self, block: NDArray[np.float64]) -> None:
        missing = np.isnan(block)
        first_uv = block[missing.argmin(axis=0), np.arange(block.shape[1])]
        self._first_uv = np.where(self.absent, first_uv, self._first_uv)
        self._low_uv = np.fmin(self._low_uv, np.fmin.reduce(block))
        self._high_uv = np.fmax(self._high_uv, np.fmax.reduce(block))
        changes = np.flatnonzero(np.diff(missing, axis=0, prepend=[self._missing[-1][1]]).any(axis=1))
        self._missing += zip((self.rows + changes).tolist(), missing[changes], strict=True)
        self.rows += len(block)


def spans(
    text: str, flags: Iterable[tuple[int, bool]], end_row: int, rate_hz: float
) -> Iterator[EdfAnnotation]:
    """One annotation for each run of true flags. A flag holds from its row until the next flag's."""
    start_s = None
    for row, flag in chain(flags, [(end_row, False)]):
        time_s = min(row, end_row) / rate_hz
        if flag and start_s is None and row < end_row:
            start_s = time_s
        elif not flag and start_s is not None:
            yield EdfAnnotation(round(start_s, 6), math.floor((time_s - start_s) * 1e6) / 1e6, text)
            start_s = None


def write_eeg(eeg: SurveyedEeg, notes: Iterable[EdfAnnotation], file: IO[bytes], bdf: bool) -> list[str]:
    """Returns warnings. It never seeks, so the file may be a pipe or a member of a zip file."""
    rate_hz, annotations = float(eeg.rate), [*notes, *eeg.missing_spans()]
    if padding := -eeg.rows % eeg.rate.numerator:
        annotations.append(EdfAnnotation(eeg.rows / rate_hz, padding / rate_hz, "BAD_ACQ_SKIP"))
    annotations.sort()
    sample_bytes = 3 if bdf else 2
    annotation_samples = math.ceil(max(map(len, _annotation_lists(eeg, annotations))) / sample_bytes)
    file.write(_header(eeg, annotation_samples, bdf))

    lists, channels = _annotation_lists(eeg, annotations), eeg.header.channels
    record_bytes = eeg.rate.numerator * len(channels) * sample_bytes
    for block in eeg.filled_blocks():
        encoded = _encoded(eeg, block, bdf)
        for start in range(_HEADER_BYTES * (1 + len(channels)), len(encoded), record_bytes):
            file.write(encoded[start : start + record_bytes])
            file.write(next(lists).ljust(annotation_samples * sample_bytes, b"\0"))

    steps_uv = [(high - low) / 2**16 for low, high in eeg.limits_uv()]
    coarse = [name for name, step_uv in zip(channels, steps_uv, strict=True) if step_uv > _COARSE_STEP_UV]
    if coarse and not bdf:
        return [f"EDF's 16 bits give steps over {_COARSE_STEP_UV} µV on {', '.join(coarse)}. Export as .bdf."]
    return []


def _header(eeg: SurveyedEeg, annotation_samples: int, bdf: bool) -> bytearray:
    """That of a file with one data record, with the two numbers changed that depend on the rest."""
    n_signals = len(eeg.header.channels) + 1
    one_record = np.tile([float(low) for low, _ in eeg.limits_uv()], (eeg.rate.numerator, 1))
    header = bytearray(_encoded(eeg, one_record, bdf, annotations=())[: _HEADER_BYTES * (1 + n_signals)])
    last_count_at = _HEADER_BYTES + _BYTES_BEFORE_COUNT * n_signals + 8 * (n_signals - 1)
    for at, number in ((_RECORD_COUNT_AT, eeg.n_records), (last_count_at, annotation_samples)):
        header[at : at + 8] = f"{number:<8}".encode()
    return header


def _encoded(
    eeg: SurveyedEeg,
    block: NDArray[np.float64],
    bdf: bool,
    annotations: Sequence[EdfAnnotation] | None = None,
) -> bytes:
    """A whole file that holds only this block."""
    file_type, signal_type = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    columns = zip(eeg.header.channels, block.T, eeg.limits_uv(), strict=True)
    signals: list[Any] = [
        signal_type(
            np.ascontiguousarray(column),
            float(eeg.rate),
            label=_ascii(name, 16) or f"EEG {number}",
            transducer_type=_ascii(AGAINST + eeg.header.reference, 80),
            physical_dimension="uV",
            physical_range=limits,
        )
        for number, (name, column, limits) in enumerate(columns, 1)
    ]
    started = datetime.fromisoformat(eeg.header.started).astimezone()
    # The format has no other years, and a computer without a clock battery starts in 1970.
    date = started.date() if 1985 <= started.year <= 2084 else None
    return file_type(
        signals,
        recording=edfio.Recording(startdate=date, equipment_code="zserver"),
        starttime=started.time().replace(microsecond=0),
        data_record_duration=eeg.rate.denominator,
        annotations=annotations,
    ).to_bytes()


def _annotation_lists(eeg: SurveyedEeg, annotations: Sequence[EdfAnnotation]) -> Iterator[bytes]:
    """For each data record its own time and then its annotations, which must be sorted, as EDF+ has them."""
    waiting, record_s = deque(annotations), eeg.rate.denominator
    for number in range(eeg.n_records):
        own = [EdfAnnotation(number * record_s, None, "")]
        while waiting and (waiting[0].onset < (number + 1) * record_s or number == eeg.n_records - 1):
            own.append(waiting.popleft())
        yield "".join(map(_annotation_text, own)).encode()


def _annotation_text(annotation: EdfAnnotation) -> str:
    timing = np.format_float_positional(annotation.onset, trim="-", sign=True)
    if annotation.duration is not None:
        timing += "\x15" + np.format_float_positional(annotation.duration, trim="-")
    return f"{timing}\x14{annotation.text}\x14\0"


def _regrouped(pieces: Iterable[NDArray[np.float64]], length: int) -> Iterator[NDArray[np.float64]]:
    """The same rows in blocks of this length, of which only the last may be shorter."""
    waiting, rows = [], 0
    for piece in pieces:
        waiting.append(piece)
        rows += len(piece)
        if rows >= length:
            *whole, rest = np.split(np.concatenate(waiting), range(length, rows + 1, length))
            yield from whole
            waiting, rows = [rest], len(rest)
    if rows:
        yield np.concatenate(waiting)


def _ascii(text: str, length: int) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()[:length]
