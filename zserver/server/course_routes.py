"""Routes for one person's course: choosing them, their ratings, repeating a session, and the outcome."""

from contextlib import suppress
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from zserver.errors import ZServerError
from zserver.live.repeat import repeat_last_session
from zserver.server.bodies import Body, Name, Practitioner
from zserver.server.context import DataDir, Live, Records, run_in_worker
from zserver.server.status import Message, status
from zserver.sessions import ratings
from zserver.sessions.assessments import assessment_summary, list_assessments
from zserver.sessions.last_session import last_session
from zserver.sessions.named_files import describe_scoring
from zserver.sessions.store import Store

router = APIRouter(tags=["a person's course"])


class ChoiceBody(Body):
    person_id: int


class ReportBody(Body):
    practitioner: Practitioner = ""
    #: Two assessments. By default, the first and the latest of each eyes condition.
    before: Name | None = None
    after: Name | None = None


@router.put("/person")
def choose_person(body: ChoiceBody, live: Live) -> Message:
    """Set the server up for this person. The last person's norms, protocol and display go."""
    live.choose_person(body.person_id)
    return status(live)


@router.get("/people/{person_id}/last-session")
def get_last_session(person_id: int, store: Records) -> Message | None:
    """Its id, start, protocol's name and timetable."""
    last = last_session(store, person_id)
    return last.describe() if last else None


@router.get("/people/{person_id}/last-scoring")
def get_last_scoring(person_id: int, store: Records) -> Message:
    """The norms' settings at the end of their last session, and in their last assessment."""
    last, session, assessment = last_session(store, person_id), None, None
    with suppress(ZServerError):
        if last and (scoring := last.scoring()):
            session = describe_scoring(scoring)
    for newest in list_assessments(store, person_id)[:1]:
        assessment = (assessment_summary(store, newest["id"]).get("source") or {}).get("scoring")
    return {"session": session, "assessment": assessment}


@router.post("/people/{person_id}/repeat")
def repeat(person_id: int, live: Live, store: Records) -> Message:
    """Restore the last session's amplifier, norms, protocol and display. It answers with the `plan`."""
    return repeat_last_session(live, store, person_id)


@router.get("/people/{person_id}/ratings")
def list_ratings(person_id: int, store: Records) -> Message:
    """Each visit's answers, oldest first, and the functions that now count as complaints."""
    return {
        "visits": ratings.ratings_of(store, person_id),
        "complaints": ratings.complaints_of(store, person_id),
    }


@router.post("/people/{person_id}/ratings", status_code=201)
def add_ratings(person_id: int, body: ratings.Answers, store: Records) -> Message:
    return ratings.add_ratings(store, person_id, body)


@router.delete("/people/{person_id}/ratings/{visit_id}", status_code=204)
def delete_ratings(person_id: int, visit_id: int, store: Records) -> None:
    ratings.delete_ratings(store, person_id, visit_id)


@router.post("/people/{person_id}/report")
async def progress_report(person_id: int, data_dir: DataDir, body: ReportBody | None = None) -> HTMLResponse:
    """The printable progress report."""
    return HTMLResponse(await run_in_worker(_progress_report, data_dir, person_id, body or ReportBody()))


def _progress_report(data_dir: Path, person_id: int, body: ReportBody) -> str:
    from zserver.analysis.outcome import progress_report

    return progress_report(Store(data_dir), person_id, body.practitioner, body.before, body.after)
