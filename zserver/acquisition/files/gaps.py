"""Gaps that a file of any format shows: by a column that counts its samples, or by its annotations."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.counters import PROBE_ROWS, may_count, read_counter
from zserver.acquisition.files.contents import Annotation, Contents, Span, times_of

#: Annotations over rows that only fill the place of missing signal. Without a duration they mark a joint.
_FILLED = ("bad_gap", "bad_acq_skip")
#: Joints, as MNE, EEGLAB and BrainVision name them. A duration is that of the signal which was cut out.
JOINTS = ("edge boundary", "bad boundary", "boundary", "new segment")
#: Where zserver's exports repeat a channel's last good value.
_HELD = "bad_missing"
_READ_VALUES = 2**20


def marked_outside(contents: Contents, spans: Sequence[Span]) -> Contents:
    """With all but these spans, which are in order, marked for `with_marked_gaps` to leave out."""
    edges = [0.0, *(edge for span in spans for edge in span), math.inf]
    outside = [
        Annotation(start, end - start, _FILLED[0])
        for start, end in zip(edges[::2], edges[1::2], strict=True)
        if start < math.inf
    ]
    return replace(contents, annotations=[*contents.annotations, *outside])


def with_counted_gaps(contents: Contents, rate_hz: float) -> Contents:
    """Split wherever a column that is no electrode's counts more samples than there are."""
    others = [column for column, label in enumerate(contents.labels) if may_count(label)]
    probe = contents.read(0, min(contents.n_samples, PROBE_ROWS))
    columns = [column for column in others if read_counter(probe[:, column])]
    if not columns:
        return contents
    step = max(1, _READ_VALUES // len(contents.labels))
    starts = range(0, contents.n_samples, step)
    pieces = [contents.read(start, min(start + step, contents.n_samples))[:, columns] for start in starts]
    gaps_s = contents.gaps_s
    for count in filter(None, map(read_counter, np.concatenate(pieces).T)):
        gaps_s = add_counted(gaps_s, count.lost, rate_hz)
    return contents if gaps_s == contents.gaps_s else with_gaps(contents, rate_hz, gaps_s)


def with_gaps(contents: Contents, rate_hz: float, gaps_s: dict[int, float]) -> Contents:
    """With these gaps in place of its own, and each annotation still at its sample."""
    notes = contents.annotations
    starts_s, ends_s = (_retimed(contents, rate_hz, gaps_s, times_s) for times_s in _spans_s(notes).T)
    moved = map(Annotation, starts_s.tolist(), (ends_s - starts_s).tolist(), (note.text for note in notes))
    return replace(contents, gaps_s=gaps_s, annotations=list(moved))


def add_counted(gaps_s: dict[int, float], lost: NDArray[np.float64], rate_hz: float) -> dict[int, float]:
    """These gaps and a counter's. It cannot see whole cycles, so the longer of two at one row holds."""
    counted_s = {int(row): float(np.nan_to_num(lost[row])) / rate_hz for row in np.flatnonzero(lost)}
    return gaps_s | {row: max(lost_s, gaps_s.get(row, 0.0)) for row, lost_s in counted_s.items()}


def with_marked_gaps(contents: Contents, rate_hz: float) -> Contents:
    """Split at the joints that annotations mark, and leave out the rows that they mark as filling."""
    contents = _without_held_values(contents, _marked_rows(contents, rate_hz, _HELD))
    filled = _marked_rows(contents, rate_hz, *_FILLED)
    joints = [*_marked_rows(contents, rate_hz, *JOINTS)[:, 0].tolist(), *filled.ravel().tolist()]
    gaps_s = dict.fromkeys(joints, 0.0) | contents.gaps_s
    starts, stops = _between(filled, contents.n_samples)
    # Where each kept stretch starts once the others are gone, and then the end.
    edges = np.concatenate([[0], np.cumsum(stops - starts)])
    if edges[-1] in (0, contents.n_samples):
        return replace(contents, n_samples=int(edges[-1]), gaps_s=gaps_s)

    def read(start: int, stop: int) -> NDArray[np.float64]:
        parts = range(np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop))
        shifted = ((starts[n] - edges[n], max(start, edges[n]), min(stop, edges[n + 1])) for n in parts)
        return np.concatenate([contents.read(int(first + by), int(last + by)) for by, first, last in shifted])

    # Every row keeps its distance in time from the others, and from the annotations.
    first_s = float(times_of(starts[0], rate_hz, gaps_s))
    rows = np.array(sorted(row for row in gaps_s if 0 < row < contents.n_samples), dtype=int)
    part = np.maximum(0, np.searchsorted(starts, rows, "right") - 1)
    is_kept = (starts[part] <= rows) & (rows < stops[part])
    new_rows = (rows - starts[part] + edges[part])[is_kept]
    missing_s = times_of(rows[is_kept], rate_hz, gaps_s) - first_s - new_rows / rate_hz
    new_gaps_s = dict(zip(new_rows.tolist(), np.diff(missing_s, prepend=0).clip(0).tolist(), strict=True))
    notes = [note._replace(onset_s=note.onset_s - first_s) for note in contents.annotations]
    return replace(contents, n_samples=int(edges[-1]), read=read, gaps_s=new_gaps_s, annotations=notes)


def _between(spans: NDArray[np.intp], n_rows: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The starts and stops of the stretches that no span covers."""
    spans = spans[np.argsort(spans[:, 0])]
    starts, stops = np.append(0, np.maximum.accumulate(spans[:, 1])), np.append(spans[:, 0], n_rows)
    return starts[starts < stops], stops[starts < stops]


def _without_held_values(contents: Contents, spans: NDArray[np.intp]) -> Contents:
    """The mark does not say which channels are missing, but only those repeat their value."""
    if not len(spans):
        return contents
    marked = np.zeros(contents.n_samples, dtype=bool)
    for first, last in spans:
        marked[first:last] = True

    def read(start: int, stop: int) -> NDArray[np.float64]:
        samples = contents.read(max(0, start - 1), stop)
        held = np.diff(samples, axis=0, prepend=samples[:1]) == 0
        wanted = slice(min(1, start), None)
        return np.where(held[wanted] & marked[start:stop, None], np.nan, samples[wanted])

    return replace(contents, read=read)


def _marked_rows(contents: Contents, rate_hz: float, *texts: str) -> NDArray[np.intp]:
    """(annotations, 2): the first row and the one after the last. BrainVision puts a type before the text."""
    notes = [note for note in contents.annotations if set(note.text.lower().split("/")) & set(texts)]
    # A joint is marked at the row after it, or half a row earlier.
    return np.ceil(_rows_at(contents, rate_hz, _spans_s(notes)) - 0.25).astype(np.intp)


def _retimed(
    contents: Contents, rate_hz: float, gaps_s: dict[int, float], times_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """These times on the clock that has these gaps in place of the contents' own."""
    rows = np.round(_rows_at(contents, rate_hz, times_s))
    return times_s + times_of(rows, rate_hz, gaps_s) - times_of(rows, rate_hz, contents.gaps_s)


def _rows_at(contents: Contents, rate_hz: float, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The inverse of `times_of`. A time within a gap gives the row after it."""
    edges = np.array(
        [0, *sorted(row for row in contents.gaps_s if 0 < row < contents.n_samples), contents.n_samples]
    )
    onsets_s = times_of(edges[:-1], rate_hz, contents.gaps_s)
    clock_s = np.column_stack([onsets_s, onsets_s + np.diff(edges) / rate_hz])
    return np.interp(np.nan_to_num(times_s), clock_s.ravel(), np.repeat(edges, 2)[1:-1])


def _spans_s(notes: list[Annotation]) -> NDArray[np.float64]:
    return np.reshape([(note.onset_s, note.onset_s + max(0, note.duration_s)) for note in notes], (-1, 2))
