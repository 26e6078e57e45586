"""The assessments in the data folder: listing them, filing them, and reading their scores."""

import csv
from typing import Any

from zserver.sessions.filing import ASSESSMENTS, UPLOADS, Items
from zserver.sessions.store import Store

REPORT, SCORES, ANALYSIS = "report.html", "report.tsv", "analysis.npz"

#: What the summaries of version 1 lack.
_SINCE_VERSION_2: dict[str, Any] = {
    "source": None,
    "practitioner": "",
    "suggestion": None,
    "distance": None,
    "complaints": [],
}
_LISTED = ("id", "name", "created", "clean_s", "person_id", "version", "suggestion", "distance")


def assessment_summary(store: Store, assessment_id: str) -> dict[str, Any]:
    """`taken` is when its EEG was recorded, where that is known, and else when it was assessed."""
    note = ASSESSMENTS.note(store, assessment_id)
    return _SINCE_VERSION_2 | {"taken": note["created"]} | note


def list_assessments(store: Store, person_id: int | None = None) -> list[dict[str, Any]]:
    """Everyone's with the unfiled ones, or one person's. Newest first."""
    listed = [
        {key: summary[key] for key in (*_LISTED, "taken")}
        | {key: summary["norms"][key] for key in ("eyes", "montage")}
        | {"has_protocol": summary["protocol"] is not None, "recording": recording_of(summary)}
        for summary in (assessment_summary(store, one) for one in ASSESSMENTS.ids(store, person_id))
    ]
    return sorted(listed, key=lambda one: (one["taken"], one["created"]), reverse=True)


def assessment_z(store: Store, assessment_id: str) -> dict[str, float]:
    """The FFT Z of each score that has one."""
    with (ASSESSMENTS.folder(store, assessment_id) / SCORES).open(encoding="utf-8", newline="") as file:
        return {row["id"]: float(row["z"]) for row in csv.DictReader(file, delimiter="\t") if row["z"]}


def file_under(store: Store, items: Items, item_id: str, person_id: int | None) -> None:
    """A recording and the assessments that were made of it stay together. None makes them unfiled."""
    note = items.note(store, item_id)
    upload_id = item_id if items is UPLOADS else recording_of(note)
    items.file(store, item_id, person_id)
    if upload_id is None:
        return
    if upload_id in UPLOADS.ids(store):
        UPLOADS.file(store, upload_id, person_id)
    for assessment_id in ASSESSMENTS.ids(store):
        if recording_of(ASSESSMENTS.note(store, assessment_id)) == upload_id:
            ASSESSMENTS.file(store, assessment_id, person_id)


def recording_of(summary: dict[str, Any]) -> str | None:
    return summary["source"]["recording"] if summary.get("source") else None
