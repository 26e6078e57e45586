"""EEG as text: any CSV or TSV, and the exports of OpenBCI GUI, muse-lsl, Mind Monitor and Emotiv."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files.contents import Annotation, Contents, Spool
from zserver.acquisition.files.recording import MAX_RATE_HZ, MIN_RATE_HZ
from zserver.acquisition.files.table import Shape, find_shape, is_comment, read_clock, read_number
from zserver.acquisition.files.timing import Timing, measure_timing, nominal_rate
from zserver.acquisition.labels import is_not_eeg
from zserver.acquisition.layout import MAX_COLUMNS
from zserver.errors import ZServerError
from zserver.settings import InputOptions
from zserver.textfiles import MAX_TITLE_ROWS, open_text, parse_number, split_cells

MAX_LINE_CHARACTERS = 65_536

_BATCH_CELLS = 2**17
_DAY_S = 86_400
_TIME = re.compile(
    r"(?!.*formatted)(.*time.*|(t|s|ms|secs?|seconds|milliseconds|zeit|temps|tiempo)(\W.*|_.*)?)", re.I
)
_MARKER = re.compile(r"marker( ?channel|valueint|s|\d*)|events?|elements|annotations?|trigger", re.I)
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)?|s?rate|fs)(?: ?\(hz\))?[\s\"]*[:=,;\t][\s\",;]*(?:eeg_)?"
    r"(\d+(?:\.\d+|,\d+(?=\s*hz))?)",
    re.I,
)
#: Measures that Emotiv and Mind Monitor derive from the EEG, and name after the same sites.
_DERIVED = re.compile(r"(delta|theta|alpha|beta|gamma|hsi|cq|eq|pow|mot|pm|mc|fe)[._].*|.*[._]cq", re.I)


class _Columns(NamedTuple):
    names: list[str]
    #: The columns that may hold EEG.
    signals: list[int]
    time: int | None
    marker: int | None


def read_text_eeg(path: Path, options: InputOptions) -> Contents:
    try:
        with open_text(path) as file:
            lines = _lines(path.name, file)
            head = list(islice(lines, MAX_TITLE_ROWS + 100))
            shape = find_shape(path.name, head)
            rows = _Rows(path.name, shape, _name_columns(path.name, shape, options))
            data = islice(enumerate(chain(head, lines), start=1), shape.first_data_line, None)
            while batch := list(islice(data, _BATCH_CELLS // len(shape.names))):
                rows.add(batch)
    except csv.Error as error:
        raise ZServerError(f"{path.name} is not a table ({error}). Export it as CSV again.") from error
    names, warnings = rows.columns.names, rows.warnings()
    rate_hz, gaps_s = _decide_timing(path.name, shape, rows, options, warnings)
    missing_s = np.concatenate([[0.0], np.cumsum(list(gaps_s.values()))])
    used_hz = options.rate_hz or rate_hz or 1.0
    return Contents(
        labels=names,
        types=["" if column in rows.columns.signals else "other" for column in range(len(names))],
        units=[unit[1] if (unit := re.search(r"[(\[] ?([uµμmn]?V) ?[)\]]$", n, re.I)) else "" for n in names],
        rate_hz=rate_hz,
        n_samples=rows.spool.n_rows,
        read=rows.read,
        gaps_s=gaps_s,
        annotations=[
            Annotation(
                row / used_hz + float(missing_s[np.searchsorted(list(gaps_s), row, "right")]), 0.0, text
            )
            for row, text in rows.markers
        ],
        warnings=warnings,
    )


def _lines(name: str, file: TextIO) -> Iterator[str]:
    while line := file.readline(MAX_LINE_CHARACTERS):
        if len(line) == MAX_LINE_CHARACTERS or "\0" in line.rstrip("\0"):
            raise ZServerError(
                f"{name} is not text with a row a sample and a column a channel. Export it so, or as EDF."
            )
        yield line.strip("\0\x1a\ufeff")


def _name_columns(name: str, shape: Shape, options: InputOptions) -> _Columns:
    names = list(shape.names) if any(shape.names) else _names_in_preamble(shape)
    if len(names) > MAX_COLUMNS:
        raise ZServerError(f"{name} has over {MAX_COLUMNS} columns. Save it with a column a channel.")
    time = next((column for column, label in enumerate(names) if _TIME.fullmatch(label)), None)
    marker = next((column for column, label in enumerate(names) if _MARKER.fullmatch(label)), None)
    given = [label for label in options.channels or () if "=" not in label]
    if len(given) == len(names):
        signals = [column for column, label in enumerate(given) if label.strip() not in ("", "-")]
    else:
        # Under a header, a column without a name is a row index or a trailing delimiter.
        signals = [
            column
            for column, label in enumerate(names)
            if (label or not any(names)) and column not in (time, marker)
            if not is_not_eeg(label) and not _DERIVED.fullmatch(label)
        ]
    if not signals:
        raise ZServerError(f"No column of {name} holds raw EEG. Export that, or name it with --channels.")
    return _Columns(names, signals, time, marker)


def _names_in_preamble(shape: Shape) -> list[str]:
    """For the two exports that have no header row: Emotiv's TestBench, and OpenBCI GUI before version 5."""
    width = len(shape.names)
    listed = re.search(r"labels:([^,\n]*)", shape.preamble)
    if listed and len(listed[1].split()) == width:
        return listed[1].split()
    if "openbci" not in shape.preamble.lower():
        return [""] * width
    stated = re.search(r"number of channels = (\d{1,3})", shape.preamble, re.I)
    count = int(stated[1]) if stated else max((n for n in (4, 8, 16) if n < width), default=0)
    return ["Sample Index", *(f"EXG Channel {n}" for n in range(count)), *["Aux"] * width][:width]


class _Rows:
    """The table's body, parsed a batch of lines at a time."""

    def __init__(self, name: str, shape: Shape, columns: _Columns) -> None:
        self.name, self.shape, self.columns = name, shape, columns
        self.spool = Spool(len(columns.signals))
        self.stamps: list[NDArray[np.float64]] = []
        self.has_clock = False
        self.markers: list[tuple[int, str]] = []
        self._last_marker = ""
        self._unreadable: list[str] = []
        self._short_row = 0

    def add(self, batch: Sequence[tuple[int, str]]) -> None:
        rows = [row for number, line in batch if (row := self._cells(number, line))]
        if not rows:
            return
        signals, time, marker = self.columns[1:]
        if marker is not None:
            rows = self._take_markers(rows, marker)
        self.spool.append(self._numbers([row[column] for row in rows for column in signals]))
        if time is not None:
            cells = [row[time] for row in rows]
            self.has_clock |= any(":" in cell for cell in cells)
            stamps = np.array([read_clock(cell) for cell in cells]) if self.has_clock else self._parse(cells)
            self.stamps.append(stamps)

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        samples = np.full((stop - start, len(self.columns.names)), np.nan)
        samples[:, self.columns.signals] = self.spool.read(start, stop)
        return samples

    def warnings(self) -> list[str]:
        warnings = [f"Line {self._short_row} is cut short and was left out."] if self._short_row else []
        if self._unreadable:
            warnings.append(f"Cells that are not numbers, such as {self._unreadable[0]!r}, count as missing.")
        if self.shape.doubtful_commas:
            warnings.append("Commas in numbers were read as decimal marks, not as thousands separators.")
        return warnings

    def _cells(self, number: int, line: str) -> list[str] | None:
        """A line's cells, or None where it is blank, a comment, the header again, or cut short."""
        cells, width = split_cells(line, self.shape.delimiter), len(self.shape.names)
        if not any(cells) or is_comment(line) or cells == self.shape.names:
            return None
        if self._short_row or any(cells[width:]):
            raise ZServerError(
                f"Line {self._short_row or number} of {self.name} does not have the table's {width} columns. "
                "Mend or delete that line; numbers with decimal commas need semicolons between them."
            )
        if len(cells) <= self.columns.signals[-1]:
            # Only the last line may be short: in any other, values could have slid into the wrong channel.
            self._short_row = number
            return None
        return cells + [""] * (width - len(cells))

    def _take_markers(self, rows: list[list[str]], column: int) -> list[list[str]]:
        """Notes the markers, and drops the rows that hold only one, as Mind Monitor writes them."""
        kept: list[list[str]] = []
        for row in rows:
            text, is_sample = row[column], any(row[signal] for signal in self.columns.signals)
            if text.strip("0.,") and (text != self._last_marker or not is_sample):
                self.markers.append((self.spool.n_rows + len(kept), text))
            self._last_marker = text
            if is_sample or not text:
                kept.append(row)
        return kept

    def _numbers(self, cells: list[str]) -> NDArray[np.float64]:
        return self._parse(cells, self._unreadable).reshape(-1, len(self.columns.signals))

    def _parse(self, cells: list[str], unreadable: list[str] | None = None) -> NDArray[np.float64]:
        try:
            if self.shape.decimal == ".":
                return np.array(cells, dtype=np.float64)
            if not any("." in cell for cell in cells):
                return np.array([cell.replace(",", ".") for cell in cells], dtype=np.float64)
        except ValueError:
            pass  # Some cell is blank or unusual, so each is read with care.
        numbers = [read_number(cell, self.shape.decimal) for cell in cells]
        if None in numbers and unreadable == []:
            unreadable.append(cells[numbers.index(None)][:40])
        return np.array(numbers, dtype=np.float64)


def _decide_timing(
    name: str, shape: Shape, rows: _Rows, options: InputOptions, warnings: list[str]
) -> tuple[float | None, dict[int, float]]:
    """The rate that the file states, or else that its times give, and the gaps in those times."""
    stated = _STATED_RATE.search(shape.preamble)
    stated_hz = parse_number(stated[1][:20]) if stated else None
    known_hz = options.rate_hz or stated_hz
    measured_hz, gaps_s, _ = _measure(name, rows, known_hz)
    if measured_hz is None:
        return stated_hz, {}
    if measured_hz < MIN_RATE_HZ:
        raise ZServerError(
            f"{name} has {measured_hz:.2g} rows a second, too few for spectral analysis, which needs every raw "
            "sample. Record again at the full rate; in Mind Monitor, set Recording Interval to Constant."
        )
    if known_hz is None:
        stated_hz = nominal_rate(measured_hz)
        warnings.append(
            f"The file states no rate; {stated_hz:g} Hz comes from its times. --rate overrides it."
        )
    elif abs(measured_hz / known_hz - 1) > 0.01:
        warnings.append(f"The file is read at {known_hz:g} Hz, but its times give {measured_hz:.1f} Hz.")
    return stated_hz, gaps_s


def _measure(name: str, rows: _Rows, known_hz: float | None) -> Timing:
    stamps = np.concatenate([np.empty(0), *rows.stamps])
    stamps[~(np.abs(stamps) < 1e20)] = np.nan
    finite = np.isfinite(stamps)
    if rows.columns.time is None or finite.sum() < 2:
        return measure_timing(stamps)
    if rows.has_clock:
        stamps[finite] = np.unwrap(stamps[finite], period=_DAY_S)
        return measure_timing(stamps)
    unit_s = _time_unit(name, rows.columns.names[rows.columns.time], stamps[finite], known_hz)
    return measure_timing(stamps * unit_s)


def _time_unit(name: str, label: str, stamps: NDArray[np.float64], known_hz: float | None) -> float:
    """The seconds in one unit of a time column; NaN where it is no time, but a count or a spreadsheet date."""
    words = set(re.split(r"[\W_]+", label.lower()))
    if words & {"ms", "msec", "millis", "milliseconds"}:
        return 1e-3
    if words & {"s", "sec", "secs", "seconds"}:
        return 1.0
    units_s = (1.0, 1e-3, 1e-6, 1e-9)
    for unit_s in units_s:
        if 1e9 < stamps[0] * unit_s < 4e9 and (unit_s < 1 or np.median(np.diff(stamps)) < 100):  # Unix time
            return unit_s
    step = float(stamps[-1] - stamps[0]) / (len(stamps) - 1)
    if known_hz:
        return next(
            (unit_s for unit_s in units_s if 0.5 < step * unit_s * known_hz < 30 and step != 1), math.nan
        )
    if step > 1 / MIN_RATE_HZ:
        raise ZServerError(
            f"The times in {name} advance by {step:.4g} a row. If those are seconds, the rows are too few for "
            f"spectral analysis: export every raw sample. If they are milliseconds, give --rate {1000 / step:.4g}."
        )
    return 1.0 if step > 1 / MAX_RATE_HZ else math.nan
