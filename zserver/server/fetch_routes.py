"""Routes that get more norms from public sets. Starting a fetch is the only one that goes online."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import Field

from zserver.fetch.plan import plan_fetch
from zserver.server.access import is_foreign
from zserver.server.bodies import Body, Name
from zserver.server.fetch_job import FetchJob
from zserver.server.status import Message

router = APIRouter(prefix="/fetch", tags=["getting more norms"])


class FetchBody(Body):
    sets: Annotated[tuple[Name, ...], Field(max_length=20)] = ("all",)
    #: The size of a sample balanced by age. None takes everybody.
    people: int | None = None


async def _job(request: Request) -> FetchJob:
    return request.app.state.fetch


Job = Annotated[FetchJob, Depends(_job)]


@router.post("/plan")
def plan(body: FetchBody) -> Message:
    """The sets, people, download size, disk need and licences. Nothing goes online."""
    return plan_fetch(body.sets, body.people).describe()


@router.get("")
def fetch_status(job: Job) -> Message:
    return job.status()


@router.post("", status_code=202)
def start(body: FetchBody, job: Job, request: Request) -> Message:
    """Download from OpenNeuro in the background. The same body resumes a fetch that did not finish."""
    if is_foreign(request):
        raise HTTPException(403, "Pages of another Origin may not start a download. Use the console.")
    job.start(plan_fetch(body.sets, body.people))
    return job.status()


@router.post("/stop")
def stop(job: Job) -> Message:
    """What is finished is kept."""
    job.stop()
    return job.status()


@router.delete("")
def discard(job: Job) -> Message:
    """Delete the summaries from which a fetch resumes. The tables stay."""
    job.discard()
    return job.status()
