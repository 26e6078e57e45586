"""Which of a table's columns hold signals, times, counts and markers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zserver.acquisition.counters import may_count, read_counter
from zserver.acquisition.files.text.cells import is_clock, read_numbers, unix_unit_s
from zserver.acquisition.files.text.exports import name_columns
from zserver.acquisition.files.text.shape import Shape
from zserver.acquisition.labels import is_not_eeg, parse_label
from zserver.acquisition.layout import MAX_COLUMNS
from zserver.errors import ZServerError
from zserver.settings import InputOptions

_TIME = re.compile(
    r"(?!.*formatted)(.*time.*|(t|s|ms|secs?|(milli)?seconds|zeit|temps|tiempo)( ?[(\[_].*)?)", re.I
)
_MARKER = re.compile(r"marker( ?channel|valueint|s|\d*)|events?|elements|annotations?|trigger", re.I)
#: Measures that Emotiv and Mind Monitor derive from the EEG, and name after the same sites.
_DERIVED = re.compile(r"(delta|theta|alpha|beta|gamma|hsi|cq|eq|pow|mot|pm|mc|fe)[._ ].*|.*[._ ]cq", re.I)
#: Fewer rows than this could rise steadily by chance.
_ROWS_FOR_TIME = 50


class Columns(NamedTuple):
    names: list[str]
    #: Those that may hold EEG. The layout decides among them.
    signals: list[int]
    time: int | None
    markers: list[int]
    #: Those that count samples or packets.
    counters: list[int]
    #: Whether rows without EEG are events or other sensors, as in Mind Monitor, and not lost samples.
    has_other_rows: bool
    warnings: list[str]


def find_columns(name: str, shape: Shape, options: InputOptions) -> Columns:
    if len(shape.names) > MAX_COLUMNS:
        raise ZServerError(f"{name} has over {MAX_COLUMNS} columns. Save it with a column a channel.")
    names, warnings = (shape.names, []) if any(shape.names) else name_columns(shape)
    given = [label.strip() for label in options.channels or () if "=" not in label]
    renamed = [label.partition("=")[0].lower() for label in options.channels or () if "=" in label]
    is_renamed = [(label or f"Ch{column + 1}").lower() in renamed for column, label in enumerate(names)]
    if len(given) == len(names):
        is_eeg = [label not in ("", "-") and not is_not_eeg(label) for label in given]
    else:
        is_eeg = [not may_count(label) or own for label, own in zip(names, is_renamed, strict=True)]
    others = {
        column: [cells[column] if column < len(cells) else "" for cells in shape.first_rows]
        for column in range(len(names))
        if not is_eeg[column]
    }
    markers = [column for column, label in enumerate(names) if _MARKER.fullmatch(label)][:1]
    markers += range(len(names) - shape.n_unnamed, len(names))
    counters = [column for column, cells in others.items() if read_counter(read_numbers(cells, ""))]
    time = _time_column(names, others, counters)
    if len(given) == len(names):
        signals = [column for column, label in enumerate(given) if label not in ("", "-")]
    else:
        # Under a header, a column without a name is a row index or a trailing delimiter.
        signals = [
            column
            for column, label in enumerate(names)
            if (label or not any(shape.names)) and column not in (time, *markers, *counters)
            if is_renamed[column] or not (is_not_eeg(label) or _DERIVED.fullmatch(label))
            if column in shape.numeric or parse_label(label).is_electrode
        ]
    if not signals:
        raise ZServerError(f"No column of {name} holds raw EEG. Export that, or name it with `channels`.")
    # Whole milliseconds rise like a counter, but are judged as times.
    counters = [column for column in counters if column != time]
    has_other_rows = any(label.lower().startswith("raw") for label in names)
    return Columns(names, signals, time, markers, counters, has_other_rows, warnings)


def _time_column(names: Sequence[str], others: dict[int, list[str]], counters: list[int]) -> int | None:
    """The one that is named so, or else the first that holds times."""
    named = (column for column, label in enumerate(names) if _TIME.fullmatch(label))
    unnamed = (column for column, cells in others.items() if _are_times(cells, column in counters))
    return next(named, next(unnamed, None))


def _are_times(cells: Sequence[str], is_counter: bool) -> bool:
    """Whether they are clock times, Unix times, or numbers that rise steadily, which EEG never does."""
    if sum(map(is_clock, cells)) > len(cells) / 2:
        return True
    values = read_numbers(cells, "")
    values = values[np.abs(values) < 1e20]
    if len(values) < _ROWS_FOR_TIME:
        return False
    if unix_unit_s(values):
        return True
    steps = np.diff(values)
    rises = steps[steps > 0]
    # Whole numbers that seldom rise count trials or epochs.
    if is_counter or (not (values % 1).any() and len(rises) < len(steps) / 2):
        return False
    is_steady = len(rises) > 2 and np.mean(np.abs(rises - np.median(rises)) < np.median(rises) / 2) > 0.6
    return bool(is_steady and np.mean(steps < 0) < 0.1 and values[-1] > values[0] >= 0)
