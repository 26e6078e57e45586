"""The check-up, for the console."""

import asyncio

from fastapi import APIRouter, Request

from zserver.doctor.run import check_up
from zserver.live.loop import LiveLoop
from zserver.server.context import DataDir, Live
from zserver.server.status import Message

router = APIRouter(tags=["doctor"])


@router.post("/doctor")
async def run_check_up(request: Request, live: Live, data_dir: DataDir) -> Message:
    """Check this computer. Whoever asks meanwhile gets the same answer, so that only one check-up runs."""
    state, port = request.app.state, request.scope["server"][1]
    if (running := getattr(state, "check_up", None)) is None or running.done():
        work = asyncio.to_thread(lambda: check_up(data_dir, port, is_own=True, is_busy=_is_recording(live)))
        running = state.check_up = asyncio.create_task(work)
    return await asyncio.shield(running)


def _is_recording(live: LiveLoop) -> bool:
    status = live.status()
    session, captures = status["session"], filter(None, [status["baseline"], *status["assessments"]])
    return bool(session and session["phase"] != "finished") or any(
        c["state"] == "recording" for c in captures
    )
