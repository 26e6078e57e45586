"""Routes that stop the server, for those who have no terminal to press Ctrl+C in."""

from fastapi import APIRouter, HTTPException, Request

from zserver.errors import ZServerError
from zserver.server.access import is_foreign
from zserver.server.bodies import Body
from zserver.server.context import Live
from zserver.server.status import Message

router = APIRouter(prefix="/quit", tags=["quitting"])

_SESSION = "A session is running. It will end, and be saved as far as it has come."


class QuitBody(Body):
    #: Whether to quit even though something is under way.
    interrupt: bool = False


@router.get("")
def under_way(live: Live, request: Request) -> dict[str, list[str]]:
    """What quitting now would cut short, and what becomes of it."""
    status, sentences = live.status(), []
    if status["session"] and status["session"]["phase"] != "finished":
        sentences.append(_SESSION)
    for name, captures in ("An assessment", status["assessments"]), ("A baseline", [status["baseline"]]):
        states = {one["state"] for one in captures if one}
        if "recording" in states:
            sentences.append(f"{name} is being recorded. It stays unfinished, and its EEG so far is kept.")
        if "building" in states:
            sentences.append(f"{name} is being worked out, and may be lost. It is better to wait a moment.")
    if request.app.state.fetch.status()["state"] == "running":
        sentences.append("Norms are being downloaded. What is done is kept, and you can resume under Norms.")
    return {"under_way": sentences}


@router.post("")
def quit_server(live: Live, request: Request, body: QuitBody | None = None) -> Message:
    """Answers once any session is on disk. The server then stops."""
    if is_foreign(request):
        raise HTTPException(403, "Pages of another Origin may not stop the server. Use the console.")
    sentences = under_way(live, request)["under_way"]
    if sentences and not (body and body.interrupt):
        message = f"{' '.join(sentences)} Confirm that you want to quit."
        raise ZServerError(message, code="busy", parameter="interrupt")
    try:
        live.close()
        # No console will be left to show that the disk has failed.
        return {"warnings": live.status()["warnings"] if _SESSION in sentences else []}
    finally:
        request.app.state.stop()
