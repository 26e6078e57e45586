"""Routes for uploaded recordings, and for the film of a recording or a past session."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import orjson
from fastapi import APIRouter, Header, HTTPException, Query, Request, Response
from pydantic import Field
from starlette.requests import ClientDisconnect

from zserver.errors import ZServerError
from zserver.server.bodies import Body, FilingBody, InputBody, Name, ScoringBody
from zserver.server.context import DataDir, Records, run_in_worker
from zserver.sessions import uploads
from zserver.sessions.assessments import file_under
from zserver.sessions.filing import UPLOADS
from zserver.sessions.named_files import check_baseline_is_own
from zserver.sessions.store import Store
from zserver.settings import InputOptions

if TYPE_CHECKING:
    from zserver.acquisition.files import Recording
    from zserver.analysis.film import Film

router = APIRouter(prefix="/recordings", tags=["recordings"])

MAX_VIEW_S = 60

RAW_BODY = {
    "requestBody": {
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    }
}


class FilmBody(Body):
    """An uploaded recording with its input and scoring options, or a session, which has its own."""

    recording: Name | None = None
    session: Name | None = None
    input: InputBody = InputBody()
    scoring: ScoringBody = ScoringBody()


class ViewBody(FilmBody):
    start_s: Annotated[int, Field(ge=0)] = 0
    seconds: Annotated[int, Field(ge=1, le=MAX_VIEW_S)] = 10
    select: tuple[str, ...] = ()


@router.get("")
def list_recordings(store: Records, person_id: int | None = None) -> list[dict[str, Any]]:
    """The uploaded recordings and those of assessments and baselines, or one person's. Newest first."""
    return uploads.list_uploads(store, person_id)


@router.post("", status_code=201, openapi_extra=RAW_BODY)
async def upload_recording(
    request: Request,
    store: Records,
    name: Annotated[str, Query(min_length=1, max_length=255)],
    beside: str | None = None,
    person_id: int | None = None,
    content_length: Annotated[int, Header(include_in_schema=False)] = 0,
) -> dict[str, Any]:
    """Store the body as a file. With `beside`, it joins that upload: a .eeg or .vmrk its .vhdr, say."""
    try:
        if beside is None:
            return await uploads.add_upload(store, name, request.stream(), content_length, person_id)
        return await uploads.add_companion(store, beside, name, request.stream(), content_length)
    except uploads.TooLargeError as error:
        raise HTTPException(413, str(error)) from None
    except ClientDisconnect:
        raise ZServerError("The upload was broken off; send it again.") from None


@router.delete("/{recording}", status_code=204)
def delete_recording(recording: str, store: Records) -> None:
    UPLOADS.delete(store, recording)


@router.put("/{recording}/person")
def file_recording(recording: str, body: FilingBody, store: Records) -> dict[str, Any]:
    """File it under a person, together with the assessments that were made of it."""
    file_under(store, UPLOADS, recording, body.person_id)
    return uploads.describe_upload(store, recording)


@router.post("/{recording}/info")
async def recording_info(recording: str, data_dir: DataDir, body: InputBody | None = None) -> dict[str, Any]:
    """What the recording holds, as `zserver info --json` gives it."""
    return await run_in_worker(_info, data_dir, recording, (body or InputBody()).options())


@router.post("/film")
async def describe_film(body: FilmBody, data_dir: DataDir) -> Response:
    """The length, channels, norms, marks and warnings of a recording or a session."""
    return Response(await run_in_worker(_film, data_dir, body), media_type="application/json")


@router.post("/film/view")
async def view_film(body: ViewBody, data_dir: DataDir) -> Response:
    """Traces at 128 Hz, and the selected Z scores eight times a second, from `start_s` on."""
    return Response(await run_in_worker(_film, data_dir, body), media_type="application/json")


def _info(data_dir: Path, upload_id: str, options: InputOptions) -> dict[str, Any]:
    from zserver.acquisition.files.summary import summarise

    return summarise(_open_upload(data_dir, upload_id, options))


def _film(data_dir: Path, body: FilmBody) -> bytes:
    """Encoded in the worker too, since a view is about a megabyte of JSON."""
    film = _open_film(data_dir, body)
    answer = (
        film.view(body.start_s, body.seconds, body.select) if isinstance(body, ViewBody) else film.describe()
    )
    return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY)


def _open_film(data_dir: Path, body: FilmBody) -> "Film":
    from zserver.analysis.film import RecordingFilm, SessionFilm

    if body.recording and not body.session:
        recording = _open_upload(data_dir, body.recording, body.input.options())
        scoring = body.scoring.resolve(data_dir)
        if (person_id := UPLOADS.note(Store(data_dir), body.recording)["person_id"]) is not None:
            check_baseline_is_own(data_dir, scoring, person_id)
        return RecordingFilm(recording, scoring)
    if body.session and not body.model_fields_set & {"input", "scoring"} and not body.recording:
        return SessionFilm(Store(data_dir), body.session)
    raise ZServerError("Give either a recording with its input and scoring, or a session alone.")


def _open_upload(data_dir: Path, upload_id: str, options: InputOptions) -> "Recording":
    path = uploads.upload_path(Store(data_dir), upload_id)
    return _open(path, options, frozenset(path.parent.iterdir()))


@lru_cache(maxsize=1)
def _open(path: Path, options: InputOptions, files: frozenset[Path]) -> "Recording":
    """Text and XDF are parsed whole, which is too slow to repeat for each view. `files` keys the cache."""
    from zserver.acquisition.files import open_recording

    return open_recording(path, options)
