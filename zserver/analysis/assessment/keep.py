"""Assessing a recording of the data folder, and keeping the result there."""

import dataclasses
from datetime import UTC, date, datetime, time
from typing import Any

from zserver.acquisition.files import open_recording
from zserver.analysis.assessment import report
from zserver.analysis.assessment.assess import AssessmentOptions, assess
from zserver.analysis.comparison.files import save_analysis
from zserver.errors import ZServerError
from zserver.sessions.assessments import ANALYSIS, REPORT
from zserver.sessions.filing import ASSESSMENTS
from zserver.sessions.named_files import describe_scoring
from zserver.sessions.ratings import complaints_of
from zserver.sessions.store import Store, now
from zserver.sessions.uploads import describe_upload, upload_path
from zserver.settings import InputOptions, Scoring

SIMULATED = "This EEG is simulated. It is nobody's brain."


def keep_assessment(
    store: Store,
    upload_id: str,
    scoring: Scoring,
    options: AssessmentOptions | None = None,
    input_options: InputOptions | None = None,
    name: str | None = None,
    practitioner: str = "",
    recorded_on: date | None = None,
) -> str:
    """Returns its id. It is filed as the recording is, and that person's complaints rank its findings."""
    upload = describe_upload(store, upload_id)
    person_id, recorded = upload["person_id"], upload["recorded"] or {}
    options, input_options = options or AssessmentOptions(), input_options or InputOptions()
    if person_id is not None:
        options = dataclasses.replace(options, complaints=complaints_of(store, person_id))
    taken = recorded.get("started") or _time_of(recorded_on)
    recording = open_recording(upload_path(store, upload_id), input_options)
    recording.name = name or recording.name
    if recorded.get("simulated"):
        recording.warnings = (SIMULATED, *recording.warnings)
    assessment = assess(recording, scoring, options)
    sections = report.further_sections(recording, scoring, assessment)

    settings = {"input": dataclasses.asdict(input_options), "scoring": describe_scoring(scoring)}
    with store.filing(person_id), ASSESSMENTS.new(store, person_id) as folder:
        report.write_report(assessment, sections, folder / REPORT)
        save_analysis(assessment.analysis(), folder / ANALYSIS)
        about: dict[str, Any] = {"id": folder.name, "created": now(), "practitioner": practitioner}
        about["taken"] = taken
        about["source"] = {"recording": upload_id, "from_amplifier": bool(recorded), **settings}
        # The summary comes last, since it is what makes the assessment exist.
        ASSESSMENTS.write_note(folder, about | assessment.summary())
    return folder.name


def _time_of(day: date | None) -> str:
    """Its noon, so that the day stays the same in nearby time zones."""
    if day is None or day == date.today():
        return now()
    if not date(1971, 1, 1) <= day < date.today():
        raise ZServerError(
            f"The recording's date is {day}; give one from 1971 to today.", parameter="recorded_on"
        )
    return datetime.combine(day, time(12)).astimezone(UTC).isoformat(timespec="milliseconds")
