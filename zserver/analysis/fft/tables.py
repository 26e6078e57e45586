"""Tab-separated tables."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

from zserver.textfiles import spreadsheet_safe


def tab_separated(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> bytes:
    """What is not known is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode("utf-8")


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return spreadsheet_safe(value)
    return "" if math.isnan(value) else f"{value:.6g}"
