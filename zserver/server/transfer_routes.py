"""Routes that take records out as zip files and bring them in: export, import, backup and restore."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, HTTPException, Request
from fastapi.responses import FileResponse
from starlette.requests import ClientDisconnect

from zserver.errors import ZServerError
from zserver.server import downloads, record_jobs
from zserver.server.context import DataDir, Records, run_in_worker
from zserver.server.downloads import Cleanup, Scratch
from zserver.server.recordings import RAW_BODY
from zserver.sessions import uploads
from zserver.sessions.archive import MAX_BYTES
from zserver.sessions.backup import check_no_session

router = APIRouter(tags=["export, import and backup"])


async def _received(
    request: Request, scratch: Scratch, content_length: Annotated[int, Header(include_in_schema=False)] = 0
) -> Path:
    path = scratch / "received.zip"
    try:
        await uploads.receive(path, request.stream(), content_length, MAX_BYTES)
    except uploads.TooLargeError as error:
        raise HTTPException(413, str(error)) from None
    except (ClientDisconnect, FileNotFoundError):
        # Deleting a person meanwhile removes the scratch folder.
        raise ZServerError("The upload was broken off; send it again.") from None
    return path


Received = Annotated[Path, Depends(_received)]


def _idle(store: Records) -> None:
    """Refuses before gigabytes are stored."""
    check_no_session(store)


@router.get("/people/{person_id}/export", response_model=None)
async def export_person(
    person_id: int,
    data_dir: DataDir,
    scratch: Scratch,
    cleanup: Cleanup,
    format: Literal["zserver", "bids"] = "zserver",
    link: bool = False,
) -> FileResponse | dict[str, Any]:
    """A zip file of everything that is kept about the person, or a pseudonymous BIDS data set."""
    path = scratch / "export.zip"
    job, name = (
        (record_jobs.export_bids, "bids") if format == "bids" else (record_jobs.export_person, "person")
    )
    file = path, f"{name}-{person_id}.zip", await run_in_worker(job, data_dir, person_id, path)
    return downloads.offer(*file, cleanup) if link else downloads.download(*file)


@router.post("/people/import", openapi_extra=RAW_BODY)
async def import_person(received: Received, data_dir: DataDir, name: str | None = None) -> dict[str, Any]:
    """Add the person whose export is the body, or what is missing of them. `name` replaces a taken name."""
    return await run_in_worker(record_jobs.import_person, data_dir, name, received)


@router.get("/backup", response_model=None)
async def back_up(
    data_dir: DataDir, scratch: Scratch, cleanup: Cleanup, link: bool = False
) -> FileResponse | dict[str, Any]:
    """A zip file of everyone's records."""
    path, name = scratch / "backup.zip", f"zserver-backup-{datetime.now():%Y-%m-%d-%H%M}.zip"
    file = path, name, await run_in_worker(record_jobs.back_up, data_dir, path)
    return downloads.offer(*file, cleanup) if link else downloads.download(*file)


@router.post("/restore", openapi_extra=RAW_BODY, dependencies=[Depends(_idle)])
async def restore(received: Received, data_dir: DataDir) -> dict[str, Any]:
    """Add whatever the backup in the body has and the data folder lacks."""
    return await run_in_worker(record_jobs.restore, data_dir, received)


@router.get("/downloads/{secret}")
async def collect(secret: str, cleanup: Cleanup) -> FileResponse:
    """The file that was asked for with `link`. It works once, and needs no token."""
    return downloads.collect(secret, cleanup)
