"""EEG as text: any CSV or TSV, and the exports of common headsets and of BioTrace."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from zserver.acquisition.files.contents import Annotation, Contents, times_of
from zserver.acquisition.files.text.columns import find_columns
from zserver.acquisition.files.text.exports import with_side_file
from zserver.acquisition.files.text.preamble import stated_rate_hz, stated_reference
from zserver.acquisition.files.text.rate import decide_rate
from zserver.acquisition.files.text.rows import Rows
from zserver.acquisition.files.text.shape import find_shape
from zserver.errors import ZServerError
from zserver.settings import InputOptions
from zserver.textfiles import MAX_TITLE_ROWS, open_text

MAX_LINE_CHARACTERS = 32_768

_BATCH_CELLS = 2**17
_UNIT_IN_NAME = re.compile(r"[(\[] ?([uµμmn]?V) ?[)\]]$", re.I)


def read_text_eeg(path: Path, options: InputOptions) -> Contents:
    doubts: list[str] = []
    try:
        with open_text(path, doubts.append) as file:
            lines = _lines(path.name, file)
            head = list(islice(lines, MAX_TITLE_ROWS + 100))
            shape = with_side_file(path, find_shape(path.name, head))
            columns = find_columns(path.name, shape, options)
            rows = Rows(path.name, shape, columns)
            body = islice(enumerate(chain(head, lines), start=1), shape.first_data_line, None)
            while batch := list(islice(body, _BATCH_CELLS // len(shape.names))):
                rows.add(batch)
    except csv.Error as error:
        raise ZServerError(f"{path.name} is not a table ({error}). Export it as CSV again.") from error
    time_label = "" if columns.time is None else columns.names[columns.time]
    rate_hz, gaps_s, warnings = decide_rate(
        path.name, rows, time_label, stated_rate_hz(shape.preamble), options.rate_hz
    )
    onsets_s = times_of([row for row, _ in rows.markers], options.rate_hz or rate_hz or 1.0, gaps_s).tolist()
    return Contents(
        labels=columns.names,
        types=["" if column in columns.signals else "other" for column in range(len(columns.names))],
        units=[unit[1] if (unit := _UNIT_IN_NAME.search(name)) else "" for name in columns.names],
        rate_hz=rate_hz,
        n_samples=rows.spool.n_rows,
        read=rows.read,
        gaps_s=gaps_s,
        annotations=[
            Annotation(at_s, 0.0, text) for at_s, (_, text) in zip(onsets_s, rows.markers, strict=True)
        ],
        warnings=doubts + columns.warnings + rows.warnings() + warnings,
        reference=stated_reference(shape.preamble),
    )


def _lines(name: str, file: TextIO) -> Iterator[str]:
    while line := file.readline(MAX_LINE_CHARACTERS):
        if len(line) == MAX_LINE_CHARACTERS:
            raise ZServerError(f"{name} has very long lines. Save it with a row a sample, or as EDF.")
        # A crash leaves zeros at the end of a file, DOS a Ctrl-Z, and joining files a byte-order mark.
        yield unicodedata.normalize("NFKC", line.strip("\0\x1a\ufeff"))
