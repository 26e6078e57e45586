"""A table's body, parsed a batch of lines at a time so that memory stays flat."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files.contents import Spool
from zserver.acquisition.files.text.cells import (
    decimal_mark,
    is_clock,
    is_marker,
    is_missing,
    is_number,
    read_clock,
    read_numbers,
)
from zserver.acquisition.files.text.columns import Columns
from zserver.acquisition.files.text.shape import Shape, is_remark
from zserver.errors import ZServerError
from zserver.textfiles import split_cells

_CELLS_FOR_DECIMAL_MARK = 5000
_WHOLE = re.compile(r"-?\d+([.,]0*)?")


class Rows:
    def __init__(self, name: str, shape: Shape, columns: Columns) -> None:
        self._name, self._shape, self._columns = name, shape, columns
        self._header = list(filter(None, shape.names))
        self.spool = Spool(len(columns.signals))
        #: The time column, batch by batch: seconds of the day if it has_clock, else its own numbers.
        self.stamps: list[NDArray[np.float64]] = []
        self.has_clock = False
        #: The columns that count, batch by batch, as (rows, counters).
        self.counts: list[NDArray[np.float64]] = []
        #: Each marker's row and text.
        self.markers: list[tuple[int, str]] = []
        self._last_marker = self._decimal = self._unreadable = self._doubtful = ""
        self._short_line = 0
        self._has_unnamed = shape.n_unnamed > 0

    def add(self, batch: Sequence[tuple[int, str]]) -> None:
        """Takes lines with their numbers."""
        rows = self._take_markers([row for number, line in batch if (row := self._cells(number, line))])
        signals, time = self._columns.signals, self._columns.time
        self.spool.append(self._numbers([row[column] for row in rows for column in signals]))
        counters = self._columns.counters
        counts = read_numbers([row[column] for row in rows for column in counters], self._decimal)
        self.counts.append(counts.reshape(len(rows), len(counters)))
        if time is not None:
            cells = [row[time] for row in rows]
            self.has_clock |= any(map(is_clock, cells[:10]))
            self.stamps.append(
                np.array([*map(read_clock, cells)]) if self.has_clock else read_numbers(cells, "")
            )

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        samples = np.full((stop - start, len(self._columns.names)), np.nan)
        samples[:, self._columns.signals] = self.spool.read(start, stop)
        return samples

    def warnings(self) -> list[str]:
        warnings = [f"Line {self._short_line} is cut short and was left out."] if self._short_line else []
        if self._has_unnamed:
            warnings.append("The rows have more cells than the header has names; those are read as markers.")
        if self._unreadable:
            warnings.append(f"Cells that are not numbers, such as {self._unreadable!r}, count as missing.")
        if self._doubtful:
            warnings.append(f"In numbers such as {self._doubtful}, the comma is read as a decimal mark.")
        return warnings

    def _cells(self, number: int, line: str) -> list[str] | None:
        """A line's cells and then its marker, or the marker alone if it holds no sample.

        None where it is blank, a remark, the header again, or cut short.
        """
        cells, width = split_cells(line, self._shape.delimiter), len(self._shape.names)
        if not any(cells) or is_remark(line) or list(filter(None, cells)) == self._header:
            return None
        if self._is_event(cells):
            return [" ".join(filter(None, cells))]
        extra = [cell for cell in cells[width:] if cell]
        if self._short_line or (extra and not self._are_markers(extra, cells)):
            raise ZServerError(
                f"Line {self._short_line or number} of {self._name} does not have the table's {width} "
                "columns. Mend or delete it; numbers with decimal commas need semicolons between them."
            )
        if len(cells) <= self._columns.signals[-1]:
            # Only the last line may be short: in any other, values could have slid into the wrong channel.
            self._short_line = number
            return None
        self._has_unnamed |= bool(extra)
        cells += [""] * (width - len(cells))
        marks = [*(cells[column] for column in self._columns.markers), *extra]
        return [*cells[:width], " ".join(filter(is_marker, marks))]

    def _is_event(self, cells: list[str]) -> bool:
        """Whether the row is words alone, as BioTrace writes a trigger between two samples."""
        if not cells[0][:1].isalpha() or is_missing(cells[0]) or is_clock(cells[0]):
            return False
        if self._shape.delimiter == " ":
            return sum(map(is_number, cells)) < len(self._columns.signals)
        return len(self._shape.names) > 1 and not any(cells[1:])

    def _are_markers(self, extra: list[str], cells: list[str]) -> bool:
        """Whether cells beyond the header are markers, which muse-lsl adds from the first one on.

        Otherwise a value has been split or put in, and has pushed the last column's out.
        """
        codes = [cell for cell in extra if is_number(cell)]
        is_pushed_out = len(self._shape.names) - 1 in self._columns.markers and not self._has_unnamed
        if is_pushed_out or not all(map(_WHOLE.fullmatch, codes)):
            return False
        has_decimals = all(re.search("[.,]", cells[column]) for column in self._columns.signals)
        return self._has_unnamed or has_decimals or not any(map(is_marker, codes))

    def _take_markers(self, rows: list[list[str]]) -> list[list[str]]:
        """Notes the markers, and returns the rows that are samples."""
        kept: list[list[str]] = []
        for row in rows:
            text, is_event = row[-1], len(row) == 1
            has_eeg = not is_event and any(row[column] for column in self._columns.signals)
            if text and (text != self._last_marker or not has_eeg):
                self.markers.append((self.spool.n_rows + len(kept), text))
            self._last_marker = text
            if has_eeg or not (is_event or self._columns.has_other_rows):
                kept.append(row)
        return kept

    def _numbers(self, cells: list[str]) -> NDArray[np.float64]:
        self._decimal = self._decimal or decimal_mark(cells[:_CELLS_FOR_DECIMAL_MARK])
        if not self._decimal:
            self._doubtful = self._doubtful or next((cell[:40] for cell in cells if "," in cell), "")
        numbers = read_numbers(cells, self._decimal)
        if not self._unreadable:
            failed = (cells[index] for index in np.flatnonzero(np.isnan(numbers)))
            self._unreadable = next((cell[:40] for cell in failed if not is_missing(cell)), "")
        return numbers.reshape(-1, len(self._columns.signals))
