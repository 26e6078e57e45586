"""Routes that steer the running session."""

from fastapi import APIRouter

from zserver.server.bodies import Body
from zserver.server.context import Live
from zserver.server.setup_routes import announce
from zserver.server.status import Message
from zserver.sessions.plan import Plan

router = APIRouter(prefix="/session", tags=["the running session"])


class StartBody(Plan):
    person_id: int


class TextBody(Body):
    text: str


@router.post("", status_code=201)
def start(body: StartBody, station: Live) -> Message:
    station.start_session(body.person_id, Plan(**body.model_dump(exclude={"person_id"})))
    return announce(station)


@router.post("/pause")
def pause(station: Live) -> Message:
    """Stop the feedback and the round's clock. The EEG is still recorded."""
    with station.training.steering() as session:
        session.pause()
    return announce(station)


@router.post("/resume")
def resume(station: Live) -> Message:
    with station.training.steering() as session:
        session.resume()
    return announce(station)


@router.post("/skip")
def skip(station: Live) -> Message:
    """End this baseline, round or rest now."""
    with station.training.steering() as session:
        station.standing_person_id = None
        session.skip()
    return announce(station)


@router.post("/stop")
def stop(station: Live) -> Message:
    """Answers once the whole session is on disk."""
    with station.training.steering() as session:
        station.standing_person_id = None
        session.stop()
    session.wait()
    return announce(station)


@router.post("/notes")
def add_note(body: TextBody, station: Live) -> Message:
    with station.training.steering() as session:
        session.note(body.text)
    return announce(station)


@router.post("/markers")
def add_marker(body: TextBody, station: Live) -> Message:
    with station.training.steering() as session:
        session.marker(body.text)
    return announce(station)
