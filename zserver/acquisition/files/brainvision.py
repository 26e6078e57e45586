"""BrainVision: a .vhdr header, or V-Amp's .ahdr, that names a data file and a marker file beside it.

MNE's reader refuses renamed sets and headers that an editor has saved again, hence this one.
"""

import re
from datetime import datetime
from pathlib import Path

from zserver.acquisition.files.brainvision_samples import open_samples
from zserver.acquisition.files.contents import Annotation, Contents, companion
from zserver.acquisition.layout import MAX_COLUMNS
from zserver.errors import ZServerError
from zserver.settings import InputOptions
from zserver.textfiles import parse_number, read_text


def read_brainvision(path: Path, options: InputOptions) -> Contents:
    warnings: list[str] = []
    header = _read_entries(path, warnings)
    count = _number(path, header, "NumberOfChannels")
    if not 1 <= count <= MAX_COLUMNS:
        raise ZServerError(f"{path.name} declares {count:g} channels; export 1 to {MAX_COLUMNS}.")
    interval_us = _number(path, header, "SamplingInterval")
    rate_hz = round(1e6 / interval_us, 3) if interval_us > 0 else None
    channels = [_fields(header.get(f"ch{number + 1}", ""), 4) for number in range(int(count))]
    labels, references, resolutions, units = zip(*channels, strict=True)
    gains = [parse_number(resolution or "1") for resolution in resolutions]
    file, is_cut = open_samples(path, header, int(count))
    if is_cut:
        warnings.append("The last sample is cut short and was left out.")
    if blank := [label for label, unit in zip(labels, units, strict=True) if label and not unit]:
        warnings.append(f"No unit is stated for {', '.join(blank)}; the format's default, uV, is used.")
    try:
        markers = _read_entries(companion(path, header.get("markerfile", ""), (".vmrk", ".amrk")), warnings)
    except ZServerError:
        markers = {}
        if header.get("markerfile", ""):
            warnings.append("The marker file cannot be read, so markers and pauses are not known.")
    annotations, gaps_s = _read_markers(markers, options.rate_hz or rate_hz or 1.0)
    # Where references differ the channels are derivations, which their labels must show.
    shared = len(set(filter(None, references))) < 2
    return Contents(
        labels=labels
        if shared
        else [f"{a}-{b}".rstrip("-") for a, b in zip(labels, references, strict=True)],
        types=[""] * len(labels),
        units=[unit or "uV" for unit in units],
        rate_hz=rate_hz,
        n_samples=file.n_rows,
        read=lambda start, stop: file.read(start, stop)[:, : len(gains)] * gains,
        gaps_s=gaps_s,
        annotations=annotations,
        warnings=warnings,
        reference=max(references, key=references.count) if shared else "",
    )


def _read_markers(entries: dict[str, str], rate_hz: float) -> tuple[list[Annotation], dict[int, float]]:
    """The markers, and the pauses: each "New Segment" follows one, and may carry its date."""
    markers = [_fields(value, 6) for key, value in entries.items() if re.fullmatch(r"mk\d+", key)]
    markers = [marker for marker in markers if re.fullmatch(r"[0-9]{1,12}", marker[2])]
    annotations, gaps_s = [], {}
    missing_s, previous_row, previous_date = 0.0, 0, None
    for kind, text, position, size, _, stamp in sorted(markers, key=lambda marker: int(marker[2])):
        row = int(position) - 1
        if kind.lower() == "new segment":
            date = _date(stamp)
            passed_s = (date - previous_date).total_seconds() if date and previous_date else 0.0
            gaps_s[row] = max(0.0, passed_s - (row - previous_row) / rate_hz)
            missing_s, previous_row, previous_date = missing_s + gaps_s[row], row, date
        else:
            rows = int(size) if re.fullmatch(r"[0-9]{1,12}", size) else 0
            annotations.append(Annotation(row / rate_hz + missing_s, rows / rate_hz, f"{kind}/{text}"))
    return annotations, gaps_s


def _read_entries(path: Path, warnings: list[str]) -> dict[str, str]:
    """The key=value lines by lower-case key. The first wins: [Coordinates] repeats the channels' keys."""
    entries: dict[str, str] = {}
    section = ""
    for line in map(str.strip, read_text(path, warnings.append).split("\n")):
        key, equals, value = line.partition("=")
        if line.startswith("["):
            section = line.lower()
        elif equals and section.endswith("infos]"):
            entries.setdefault(key.strip().lower(), value.strip())
    return entries


def _number(path: Path, header: dict[str, str], key: str) -> float:
    if key.lower() not in header:
        raise ZServerError(f"{path.name} is not a BrainVision header: it has no {key}. Export it again.")
    return parse_number(header[key.lower()])


def _fields(value: str, count: int) -> list[str]:
    return [field.strip().replace(r"\1", ",") for field in [*value.split(","), *[""] * count][:count]]


def _date(stamp: str) -> datetime | None:
    try:
        return datetime.strptime(stamp, "%Y%m%d%H%M%S%f")
    except ValueError:
        return None
