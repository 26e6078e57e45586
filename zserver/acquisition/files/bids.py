"""The sidecars of a BIDS recording, found by the standard's inheritance principle."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import orjson

from zserver.acquisition.files.contents import Contents
from zserver.acquisition.files.events import Event, eyes_named
from zserver.acquisition.labels import UNKNOWN, parse_label, reference_named
from zserver.acquisition.layout import BAD
from zserver.acquisition.nets import likely_size
from zserver.acquisition.units import unit_named
from zserver.errors import ZServerError
from zserver.sites import EARS
from zserver.textfiles import parse_number, read_table, read_text

#: An EEG file's name has at most five: subject, session, task, acquisition and run.
_MAX_ENTITIES = 8
#: From a recording's folder, eeg/, up through its session's and its subject's to the data set's.
_MAX_LEVELS = 4
MAX_EVENTS = 100_000
#: The columns of events.tsv that may say what an event is.
_EVENT_NAME = re.compile(
    r"(?!stim_file$).*(type|value|code|name|label|condition|marker|trigger|event)s?|description"
)
_SECONDS_IN = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|milliseconds?": 1e-3,
    r"[uµμ]s|microseconds?": 1e-6,
    r"min(ute)?s?": 60.0,
}
_SAMPLES = r"samples?|(data |sample )?(points?|frames?)"
_DEVICE_FIELDS = (
    "Manufacturer",
    "ManufacturersModelName",
    "CapManufacturer",
    "CapManufacturersModelName",
    "EEGPlacementScheme",
)


def sidecars(recording: Path, ending: str) -> list[Path]:
    """The files with this ending, such as "events.tsv", that apply to the recording: the nearest first."""
    *entities, suffix = recording.stem.split("_")
    if suffix != "eeg" or len(entities) > _MAX_ENTITIES:
        return []
    # Names are tried, not listed: listing the root once a person would be quadratic.
    names = [
        "_".join([*some, ending]) for n in range(len(entities), -1, -1) for some in combinations(entities, n)
    ]
    return [folder / name for folder in _folders(recording) for name in names if (folder / name).is_file()]


def is_named_as_bids(recording: Path) -> bool:
    return recording.name.startswith("sub-") and recording.stem.endswith("_eeg")


def read_json(path: Path) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        if isinstance(fields := orjson.loads(read_text(path)), dict):
            return fields
    raise ZServerError(f"{path.name} is not a JSON object. Mend it, or remove it.")


def read_metadata(recording: Path, ending: str = "eeg.json") -> dict[str, Any]:
    """The fields of every such file that applies. A nearer file overrides a farther one."""
    metadata: dict[str, Any] = {}
    for path in reversed(sidecars(recording, ending)):
        metadata |= read_json(path)
    return metadata


def stated(cell: str) -> str:
    """The cell, or "" for n/a."""
    return "" if cell.lower() == "n/a" else cell


def described(columns: Mapping[str, Any], column: str, field: str) -> str:
    """What a table's JSON file gives as a column's field, such as its units, or "". All is in lower case."""
    for name, about in columns.items():
        for key, text in about.items() if name.lower() == column and isinstance(about, dict) else ():
            if key.lower() in (field, field.rstrip("s")):
                return stated(str(text or "").strip().lower())
    return ""


def read_rows(recording: Path, ending: str, columns: tuple[str, ...]) -> list[dict[str, str]]:
    """The rows of the nearest table, such as "channels.tsv", with "" for n/a. Tables are not merged."""
    nearest = sidecars(recording, ending)[:1]
    rows = read_table(nearest[0], columns) if nearest else []
    return [{key: stated(cell) for key, cell in row.items()} for row in rows]


def read_reference(recording: Path) -> str:
    """EEGReference in the data set's own words, or ""."""
    field = read_metadata(recording).get("EEGReference") or ""
    text = " ".join(map(str, field)) if isinstance(field, list) else str(field)
    return "" if reference_named(text) == UNKNOWN else text


def read_duration_s(recording: Path) -> float:
    """RecordingDuration, or infinity."""
    with suppress(ZServerError):
        return parse_number(str(read_metadata(recording).get("RecordingDuration")))
    return math.inf


def read_events(recording: Path) -> list[Event] | None:
    """The named events of events.tsv, in order and in seconds. None if it has none, or is absent."""
    tables = sidecars(recording, "events.tsv")
    rows = read_rows(recording, "events.tsv", ("onset",)) if tables and tables[0].stat().st_size else []
    if len(rows) > MAX_EVENTS:
        raise ZServerError(
            f"{tables[0].name} has over {MAX_EVENTS:,} events. Keep those of the resting part."
        )
    if not rows:
        return None
    about = read_metadata(recording, "events.json")
    onset_unit = described(about, "onset", "units") or "s"
    onset_s = _seconds_in(onset_unit, recording)
    duration_s = _seconds_in(described(about, "duration", "units") or onset_unit, recording)
    columns, events = list(filter(_EVENT_NAME.fullmatch, rows[0])), []
    for row in rows:
        names = tuple(dict.fromkeys(row[column] for column in columns if row[column]))
        # An event may lack its onset. Without that of a cue, though, the conditions cannot be told apart.
        if names and (_has_number(row["onset"]) or any(map(eyes_named, names))):
            try:
                onset = parse_number(row["onset"] or "n/a")
                duration = parse_number(row["duration"]) if _has_number(row.get("duration", "")) else 0
            except ZServerError as error:
                raise ZServerError(f"In {tables[0].name}, {error}") from error
            events.append(Event(onset * onset_s, max(0, duration) * duration_s, names))
    return sorted(events, key=lambda event: event.onset_s) or None


def with_sidecars(contents: Contents, recording: Path) -> Contents:
    """The contents with the sidecars' reference, channel types, bad channels and missing units."""
    contents = replace(contents, warnings=list(contents.warnings))
    try:
        contents.reference = read_reference(recording) or contents.reference
        # The maker's words tell one numbered net from another.
        if likely_size([parse_label(label).name for label in contents.labels]):
            fields = read_metadata(recording)
            contents.device += "".join(f" {fields.get(name, '')}" for name in _DEVICE_FIELDS)
    except ZServerError as error:
        contents.warnings.append(f"The sidecar's reference is not known. {error}")
    try:
        rows = read_rows(recording, "channels.tsv", ("name",))
    except ZServerError as error:
        contents.warnings.append(f"It is not known which channels are marked as bad. {error}")
        return contents
    by_electrode = {parse_label(row["name"]).name: row for row in rows}
    by_label = {row["name"].lower(): row for row in rows}
    types, units = list(contents.types), list(contents.units)
    for column, label in enumerate(contents.labels):
        name = parse_label(label).name
        row = by_label.get(label.strip().lower()) or by_electrode.get(name, {})
        kind = row.get("type", "").lower() or types[column]
        # Curators often type the ears as MISC, since they are not on the scalp.
        types[column] = "eeg" if name in EARS and kind == "misc" else kind
        if row.get("status", "").lower() == "bad" and types[column].lower() in ("", "eeg", "ref"):
            types[column] = BAD
        # A header's unit goes with the header's scaling, so the table only fills in for it.
        if not unit_named(units[column]):
            units[column] = row.get("units") or units[column]
    return replace(contents, types=types, units=units)


def _has_number(cell: str) -> bool:
    """MATLAB writes NaN where BIDS has n/a."""
    return cell.lower() not in ("", "nan")


def _seconds_in(unit: str, recording: Path) -> float:
    for spellings, seconds in _SECONDS_IN.items():
        if re.fullmatch(spellings, unit.strip("()[]. ")):
            return seconds
    rate_hz = read_metadata(recording).get("SamplingFrequency")
    if re.fullmatch(_SAMPLES, unit) and isinstance(rate_hz, int | float) and rate_hz > 0:
        return 1 / rate_hz
    raise ZServerError(
        f"events.json gives times in {unit[:40]!r}. Give their Units as s or ms, or as samples with a "
        "SamplingFrequency in eeg.json."
    )


def _folders(recording: Path) -> list[Path]:
    """Its own, and those above it as far as the data set's root, if it lies in a subject's folder."""
    folders = list(recording.absolute().parents)[:_MAX_LEVELS]
    subject = next((n for n, folder in enumerate(folders) if folder.name.startswith("sub-")), -1)
    return folders[: subject + 2]
