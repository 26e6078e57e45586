"""Routes that choose what the trainee's display shows."""

from fastapi import APIRouter

from zserver.live.display import DisplayChoice
from zserver.server.context import Live
from zserver.server.status import Message, status

router = APIRouter(tags=["the trainee's display"])


class DisplayBody(DisplayChoice):
    person_id: int | None = None


@router.put("/display")
def choose_display(body: DisplayBody, live: Live) -> Message:
    """It shows at once, and is remembered for the person: by default, the one whom it is set up for."""
    live.choose_display(DisplayChoice(mode=body.mode, sound=body.sound), body.person_id)
    return status(live)


@router.post("/people/{person_id}/display")
def prepare_display(person_id: int, live: Live) -> Message:
    """Show what was last chosen for this person, as the start of their session would."""
    live.prepare_display(person_id)
    return status(live)
