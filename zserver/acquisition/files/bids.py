"""The sidecars of a BIDS recording, found by the standard's inheritance principle."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import orjson

from zserver.acquisition.files.contents import Contents
from zserver.acquisition.labels import UNKNOWN, parse_label, reference_named
from zserver.acquisition.layout import BAD
from zserver.acquisition.units import unit_named
from zserver.errors import ZServerError
from zserver.sites import EARS
from zserver.textfiles import read_table, read_text

#: An EEG file's name has at most five: subject, session, task, acquisition and run.
_MAX_ENTITIES = 8
#: From a recording's folder, eeg/, up through its session's and its subject's to the data set's.
_MAX_LEVELS = 4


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


def read_metadata(recording: Path) -> dict[str, Any]:
    """The fields of every *_eeg.json that applies. A nearer file overrides a farther one."""
    metadata: dict[str, Any] = {}
    for path in reversed(sidecars(recording, "eeg.json")):
        try:
            metadata |= orjson.loads(read_text(path))
        except (TypeError, ValueError) as error:
            raise ZServerError(f"{path.name} is not a JSON object. Mend it, or remove it.") from error
    return metadata


def read_rows(recording: Path, ending: str, columns: tuple[str, ...]) -> list[dict[str, str]]:
    """The rows of the nearest table, such as "channels.tsv", with "" for n/a. Tables are not merged."""
    nearest = sidecars(recording, ending)[:1]
    rows = read_table(nearest[0], columns) if nearest else []
    return [{key: "" if cell.lower() == "n/a" else cell for key, cell in row.items()} for row in rows]


def read_reference(recording: Path) -> str:
    """EEGReference in the data set's own words, or ""."""
    stated = read_metadata(recording).get("EEGReference") or ""
    text = " ".join(map(str, stated)) if isinstance(stated, list) else str(stated)
    return "" if reference_named(text) == UNKNOWN else text


def with_sidecars(contents: Contents, recording: Path) -> Contents:
    """The contents with the sidecars' reference, channel types, bad channels and missing units."""
    contents = replace(contents, warnings=list(contents.warnings))
    try:
        contents.reference = read_reference(recording) or contents.reference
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


def _folders(recording: Path) -> list[Path]:
    """Its own, and those above it as far as the data set's root, if it lies in a subject's folder."""
    folders = list(recording.absolute().parents)[:_MAX_LEVELS]
    subject = next((n for n, folder in enumerate(folders) if folder.name.startswith("sub-")), -1)
    return folders[: subject + 2]
