"""A table's body, parsed a batch of lines at a time so that memory stays flat."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files.contents import Spool
from zserver.acquisition.files.text.cells import decimal_mark, is_clock, is_missing, read_clock, read_numbers
from zserver.acquisition.files.text.columns import Columns
from zserver.acquisition.files.text.shape import Shape, is_remark
from zserver.errors import ZServerError
from zserver.textfiles import split_cells

_CELLS_FOR_DECIMAL_MARK = 5000


class Rows:
    def __init__(self, name: str, shape: Shape, columns: Columns) -> None:
        self._name, self._shape, self._columns = name, shape, columns
        self.spool = Spool(len(columns.signals))
        #: The time column, batch by batch: seconds of the day if it has_clock, else its own numbers.
        self.stamps: list[NDArray[np.float64]] = []
        self.has_clock = False
        #: Each marker's row and text.
        self.markers: list[tuple[int, str]] = []
        self._last_marker = self._decimal = self._unreadable = self._doubtful = ""
        self._short_line = 0

    def add(self, batch: Sequence[tuple[int, str]]) -> None:
        """Takes lines with their numbers."""
        rows = self._take_markers([row for number, line in batch if (row := self._cells(number, line))])
        signals, time = self._columns.signals, self._columns.time
        self.spool.append(self._numbers([row[column] for row in rows for column in signals]))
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
        if self._unreadable:
            warnings.append(f"Cells that are not numbers, such as {self._unreadable!r}, count as missing.")
        if self._doubtful:
            warnings.append(f"In numbers such as {self._doubtful}, the comma is read as a decimal mark.")
        return warnings

    def _cells(self, number: int, line: str) -> list[str] | None:
        """A line's cells, or None where it is blank, a remark, the header again, or cut short."""
        cells, width = split_cells(line, self._shape.delimiter), len(self._shape.names)
        if not any(cells) or is_remark(line) or cells == self._shape.names:
            return None
        if self._short_line or any(cells[width:]):
            raise ZServerError(
                f"Line {self._short_line or number} of {self._name} does not have the table's {width} "
                "columns. Mend or delete it; numbers with decimal commas need semicolons between them."
            )
        if len(cells) <= self._columns.signals[-1]:
            # Only the last line may be short: in any other, values could have slid into the wrong channel.
            self._short_line = number
            return None
        return cells + [""] * (width - len(cells))

    def _take_markers(self, rows: list[list[str]]) -> list[list[str]]:
        """Notes the markers, and returns the rows that are samples."""
        _, signals, _, marker, has_other_rows = self._columns
        kept: list[list[str]] = []
        for row in rows:
            text, has_eeg = "" if marker is None else row[marker], any(row[column] for column in signals)
            if text.strip("0.,") and (text != self._last_marker or not has_eeg):
                self.markers.append((self.spool.n_rows + len(kept), text))
            self._last_marker = text
            if has_eeg or not has_other_rows:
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
