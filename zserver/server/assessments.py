"""Routes that record assessments, assess uploaded recordings, and compare the assessments."""

import asyncio
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, HTMLResponse
from pydantic import Field

from zserver.acquisition.layout import Layout
from zserver.analysis.assessment import live as recorded
from zserver.analysis.assessment.heading import Heading, with_heading
from zserver.bands import RATE_HZ
from zserver.errors import ZServerError
from zserver.scores import MAX_PATTERNS
from zserver.server.bodies import Body, FilingBody, InputBody, Name, Practitioner, ScoringBody
from zserver.server.context import DataDir, Live, Records, run_in_worker
from zserver.server.norm_routes import offering
from zserver.server.status import Message, status
from zserver.sessions import assessments
from zserver.sessions.filing import ASSESSMENTS
from zserver.sessions.store import NotFoundError, Store
from zserver.sessions.uploads import upload_path
from zserver.settings import Scoring
from zserver.sites import SITES

router = APIRouter(prefix="/assessments", tags=["assessments"])

MAX_TRACE_S = 60

_MEDIA = {".html": "text/html", ".tsv": "text/tab-separated-values", ".toml": "application/toml"}


class Source(Body):
    recording: Name
    input: InputBody = InputBody()
    scoring: ScoringBody = ScoringBody()


class TracesBody(Source):
    start_s: float = Field(0, ge=0, le=1e6)
    seconds: float = Field(20, gt=0, le=MAX_TRACE_S)


class AssessBody(Source):
    name: Name | None = None
    selections: tuple[tuple[float, float], ...] | None = None
    annotation: Name | None = None
    overlap: bool = True
    splice_correction: bool = True
    sites: Annotated[tuple[Name, ...], Field(max_length=64)] | None = None
    practitioner: Practitioner = ""
    recorded_on: date | None = None


class RecordBody(Body):
    person_id: int
    scoring: ScoringBody
    clean_s: float = Field(120, ge=recorded.MIN_CLEAN_S, le=recorded.MAX_CLEAN_S)
    practitioner: Practitioner = ""


class ChangeBody(Body):
    before: Name
    after: Name


class CompareBody(Body):
    a: Name
    b: Name
    test: Name = "welch"
    select: tuple[str, ...] = Field((), max_length=MAX_PATTERNS)
    scale: Name = "change"
    limit: float | None = None
    sources: bool = False
    format: Literal["json", "html", "tsv"] = "json"


@router.post("/traces")
async def traces(body: TracesBody, data_dir: DataDir) -> Response:
    """A stretch of the recording as it is analysed, and the automatic selections of the whole."""
    content = await run_in_worker(_traces, data_dir, body.scoring.resolve(data_dir), body)
    return Response(content, media_type="application/json")


@router.post("", status_code=201)
async def assess(body: AssessBody, data_dir: DataDir) -> Response:
    """Assess an uploaded recording, and keep its report. It is filed under the recording's person."""
    content = await run_in_worker(_assess, data_dir, body.scoring.resolve(data_dir), body)
    return Response(content, 201, media_type="application/json")


@router.post("/recording")
async def record(body: RecordBody, live: Live, data_dir: DataDir) -> Message:
    """Record the stream until `clean_s` are clean, then assess it. `assessments` in the status follows it."""
    request = recorded.Request(
        body.person_id, body.scoring.resolve(data_dir), body.clean_s, body.practitioner
    )
    better = await run_in_worker(_check_can_assess, data_dir, live.layout, request.scoring)

    def start() -> Message:
        live.choose_person(body.person_id)
        live.start_capture(partial(recorded.LiveAssessment, data_dir, request))
        return status(live) | better

    return await asyncio.to_thread(start)


@router.post("/recording/finish")
def finish_recording(live: Live) -> Message:
    """Stop now, and assess what there is."""
    live.finish_assessment()
    return status(live)


@router.delete("/recording")
def cancel_recording(live: Live) -> Message:
    """Throw away what is being recorded."""
    live.cancel_assessment()
    return status(live)


@router.get("")
def list_assessments(store: Records, person_id: int | None = None) -> list[Message]:
    """Everyone's with the unfiled ones, or one person's. Newest first."""
    return assessments.list_assessments(store, person_id)


@router.post("/compare")
async def compare(body: CompareBody, data_dir: DataDir) -> Response:
    """Test what differs between two assessments. Differences are a − b."""
    content = await run_in_worker(_compare, data_dir, body)
    return Response(content, media_type=_MEDIA.get(f".{body.format}", "application/json"))


@router.post("/change")
async def change(body: ChangeBody, data_dir: DataDir) -> Response:
    """What changed from one assessment to a later one, as the progress report says it."""
    return Response(await run_in_worker(_change, data_dir, body), media_type="application/json")


@router.get("/{assessment_id}")
def summary(assessment_id: str, store: Records) -> Message:
    return assessments.assessment_summary(store, assessment_id)


@router.get("/{assessment_id}/z")
def z_scores(assessment_id: str, store: Records, measure: str = "abs_power") -> dict[str, float]:
    """The FFT Z scores of one measure, by id."""
    every = assessments.assessment_z(store, assessment_id)
    return {score_id: z for score_id, z in every.items() if score_id.startswith(f"{measure}/")}


@router.get(f"/{{assessment_id}}/{assessments.REPORT}")
def report(assessment_id: str, store: Records) -> HTMLResponse:
    """The stored page names nobody. It is headed here, so that filing it or renaming the person shows."""
    about = assessments.assessment_summary(store, assessment_id)
    person = {} if about["person_id"] is None else store.person(about["person_id"])
    heading = Heading(person.get("name", ""), person.get("birth_year"), about["taken"], about["practitioner"])
    page = (ASSESSMENTS.folder(store, assessment_id) / assessments.REPORT).read_text(encoding="utf-8")
    return HTMLResponse(with_heading(page, heading))


@router.get("/{assessment_id}/{name}")
def download(assessment_id: str, name: str, store: Records) -> FileResponse:
    """report.tsv, report-bins.tsv, report-protocol.toml or analysis.npz."""
    files = {path.name: path for path in ASSESSMENTS.folder(store, assessment_id).iterdir()}
    if name not in files:
        raise NotFoundError(f"The assessment has no {name[:40]!r}. It has: {', '.join(sorted(files))}.")
    return FileResponse(files[name], media_type=_MEDIA.get(files[name].suffix))


@router.put("/{assessment_id}/person")
def file_assessment(assessment_id: str, body: FilingBody, store: Records) -> Message:
    """File it under a person, together with its recording."""
    assessments.file_under(store, ASSESSMENTS, assessment_id, body.person_id)
    return assessments.assessment_summary(store, assessment_id)


@router.delete("/{assessment_id}", status_code=204)
def delete(assessment_id: str, store: Records) -> None:
    """Its recording stays."""
    ASSESSMENTS.delete(store, assessment_id)


# What follows runs in a worker process, which alone pays for the heavy imports and for encoding the answer.


def _traces(data_dir: Path, scoring: Scoring, body: TracesBody) -> bytes:
    from zserver.acquisition.files import open_recording
    from zserver.analysis.fft.analyse import prepare_as
    from zserver.analysis.fft.selections import select

    recording = open_recording(upload_path(Store(data_dir), body.recording), body.input.options())
    prepared = prepare_as(recording, scoring)
    try:
        clean = select(prepared).spans
    except ZServerError:
        # The traces are still worth seeing: they show why nothing is clean.
        clean = ()
    first = round(body.start_s * RATE_HZ)
    return orjson.dumps(
        {
            "channels": prepared.channels,
            "rate_hz": RATE_HZ,
            "duration_s": prepared.seconds,
            "start_s": first / RATE_HZ,
            "samples_uv": prepared.samples_uv[first : first + round(body.seconds * RATE_HZ)]
            .T.round(1)
            .tolist(),
            "clean": clean,
            "annotations": list(dict.fromkeys(note.text for note in recording.annotations))[:100],
        }
    )


def _assess(data_dir: Path, scoring: Scoring, body: AssessBody) -> bytes:
    from zserver.analysis.assessment.assess import AssessmentOptions
    from zserver.analysis.assessment.keep import keep_assessment
    from zserver.analysis.fft.selections import Choice
    from zserver.analysis.fft.spectra import FftOptions

    fft = FftOptions(body.overlap, body.splice_correction)
    options = AssessmentOptions(Choice(body.selections, body.annotation), fft, body.sites)
    store, given = Store(data_dir), (body.input.options(), body.name, body.practitioner, body.recorded_on)
    with offering(data_dir, scoring, "fft", SITES) as better:
        assessment_id = keep_assessment(store, body.recording, scoring, options, *given)
    return orjson.dumps(assessments.assessment_summary(store, assessment_id) | better)


def _check_can_assess(data_dir: Path, layout: Layout, scoring: Scoring) -> Message:
    with offering(data_dir, scoring, "fft", layout.channels) as better:
        recorded.check_can_assess(layout, scoring)
    return better


def _change(data_dir: Path, body: ChangeBody) -> bytes:
    from zserver.analysis.outcome import assessment_change

    return orjson.dumps(assessment_change(Store(data_dir), body.before, body.after))


def _compare(data_dir: Path, body: CompareBody) -> bytes:
    from zserver.analysis.comparison.change import OTHER_EYES
    from zserver.analysis.comparison.compare import Plan, compare
    from zserver.analysis.comparison.files import load_analysis
    from zserver.analysis.comparison.output import MapStyle, comparison_page, comparison_table

    style = MapStyle(body.scale, body.limit)
    plan = Plan(body.test, body.select or None, sources="eloreta" if body.sources else None)
    store, ids = Store(data_dir), (body.a, body.b)
    a, b = (load_analysis(ASSESSMENTS.folder(store, one) / assessments.ANALYSIS) for one in ids)
    comparison = compare(a, b, plan)
    eyes = [ASSESSMENTS.note(store, one)["norms"]["eyes"] for one in ids]
    if eyes[0] != eyes[1]:
        comparison = replace(comparison, warnings=(OTHER_EYES, *comparison.warnings))
    if body.format == "html":
        return comparison_page(comparison, style).encode("utf-8")
    return comparison_table(comparison) if body.format == "tsv" else orjson.dumps(comparison.summary())
