"""The check-up, for the console."""

import asyncio
from pathlib import Path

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
        running = state.check_up = asyncio.create_task(asyncio.to_thread(_check_up, live, data_dir, port))
    return await asyncio.shield(running)


def _check_up(live: LiveLoop, data_dir: Path, port: int) -> Message:
    status = live.status()
    has_board = bool(status["stream"] and status["stream"]["board"])
    return check_up(data_dir, port, is_own=True, is_busy=_is_recording(status), has_board=has_board)


def _is_recording(status: Message) -> bool:
    session, captures = status["session"], filter(None, [status["baseline"], *status["assessments"]])
    return bool(session and session["phase"] != "finished") or any(
        c["state"] == "recording" for c in captures
    )
