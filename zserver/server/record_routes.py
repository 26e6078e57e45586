"""Routes for people and their past sessions. Whatever reads a whole recording runs in the worker."""

from typing import Any, Literal

from fastapi import APIRouter
from fastapi.responses import FileResponse

from zserver.feedback.protocol import parse_protocol
from zserver.server import record_jobs
from zserver.server.bodies import Body
from zserver.server.context import DataDir, Live, Records, run_in_worker
from zserver.server.downloads import Scratch, download
from zserver.server.session_routes import TextBody
from zserver.server.status import Message

router = APIRouter(tags=["people and past sessions"])


class PersonBody(Body):
    name: str
    birth_year: int | None = None
    notes: str = ""


@router.get("/people")
def list_people(store: Records) -> list[Message]:
    return store.people()


@router.post("/people", status_code=201)
def add_person(body: PersonBody, store: Records) -> Message:
    return store.add_person(**body.model_dump())


@router.get("/people/{person_id}")
def get_person(person_id: int, store: Records) -> Message:
    return store.person(person_id)


@router.put("/people/{person_id}")
def change_person(person_id: int, body: PersonBody, store: Records) -> Message:
    """Fields that are left out stay as they are."""
    return store.update_person(person_id, **body.model_dump(exclude_unset=True))


@router.delete("/people/{person_id}", status_code=204)
def delete_person(person_id: int, store: Records, live: Live) -> None:
    """Delete the person with all their sessions and baselines."""
    store.delete_person(person_id)
    live.forget_deleted()


@router.get("/people/{person_id}/progress")
def get_progress(person_id: int, store: Records) -> Message:
    """The person's sessions, oldest first, and their trends at a fixed threshold."""
    return store.trends(person_id)


@router.get("/people/{person_id}/goal")
def get_goal(person_id: int, live: Live) -> Message | None:
    """The person's latest session with targets, and any `obstacle` to carrying it on as things stand."""
    return live.latest_goal(person_id)


@router.get("/sessions")
def list_sessions(store: Records, person_id: int | None = None) -> list[Message]:
    return store.sessions(person_id)


@router.get("/sessions/{session_id}")
def get_session(session_id: str, store: Records) -> Message:
    return store.details(session_id)


@router.delete("/sessions/{session_id}", status_code=204)
def delete_session(session_id: str, store: Records, live: Live) -> None:
    store.delete_session(session_id)
    live.forget_deleted()


@router.put("/sessions/{session_id}/notes")
def set_notes(session_id: str, body: TextBody, store: Records) -> Message:
    return store.set_notes(session_id, body.text)


@router.get("/sessions/{session_id}/export")
async def export_session(
    session_id: str,
    data_dir: DataDir,
    scratch: Scratch,
    format: Literal["edf", "bdf", "csv", "json", "md"] = "edf",
    table: Literal["samples", "rewards", "events", "rounds", "scores", "rules"] = "samples",
) -> FileResponse:
    """`table` chooses what a CSV file holds."""
    path = scratch / f"export.{format}"
    warnings = await run_in_worker(record_jobs.export_session, data_dir, session_id, path, table)
    return download(path, f"{session_id}{'' if table == 'samples' else '-' + table}.{format}", warnings)


@router.post("/sessions/{session_id}/replay")
async def replay(session_id: str, data_dir: DataDir, protocol: dict[str, Any] | None = None) -> Message:
    """Recompute the session as it ran, or with the protocol in the body."""
    return await run_in_worker(
        record_jobs.replay, data_dir, session_id, parse_protocol(protocol) if protocol else None
    )


@router.get("/sessions/{session_id}/methods")
async def get_methods(session_id: str, data_dir: DataDir) -> Message:
    """Processing, reward schedule and delay, as Markdown for a paper."""
    return {"text": await run_in_worker(record_jobs.methods, data_dir, session_id)}


@router.post("/sessions/{session_id}/unblind")
def unblind(session_id: str, store: Records) -> Message:
    return store.unblind(session_id)
