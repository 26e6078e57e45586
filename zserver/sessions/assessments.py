"""The assessments in the data folder: listing them, filing them, and reading their scores."""

import csv
from typing import Any

from zserver.errors import ZServerError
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
        | {"from_amplifier": (summary["source"] or {}).get("from_amplifier", False)}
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
    together = {item_id: note} if items is ASSESSMENTS else {}
    if upload_id is not None:
        notes = ((one, ASSESSMENTS.note(store, one)) for one in ASSESSMENTS.ids(store))
        together |= {one: summary for one, summary in notes if recording_of(summary) == upload_id}
    if any(one.get("complaints") and one["person_id"] != person_id for one in together.values()):
        raise ZServerError(
            "Its report names this person's complaints, so it cannot go to another. Delete the assessment, "
            "move its recording, and assess that again.",
            code="other-person",
        )
    if upload_id is not None and upload_id in UPLOADS.ids(store):
        UPLOADS.file(store, upload_id, person_id)
    for assessment_id in together:
        ASSESSMENTS.file(store, assessment_id, person_id)


def recording_of(summary: dict[str, Any]) -> str | None:
    return summary["source"]["recording"] if summary.get("source") else None
