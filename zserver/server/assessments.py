"""Routes that assess uploaded recordings and compare the assessments."""

import re
import secrets
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Response
from fastapi.responses import FileResponse
from pydantic import Field

from zserver.bands import RATE_HZ
from zserver.errors import ZServerError
from zserver.saving import atomic_write
from zserver.scores import MAX_PATTERNS
from zserver.server.bodies import Body, InputBody, Name, ScoringBody
from zserver.server.context import DataDir, run_in_worker
from zserver.sessions.store import NotFoundError, Store, now
from zserver.sessions.uploads import upload_path
from zserver.settings import Scoring

router = APIRouter(prefix="/assessments", tags=["assessments"])

FORMAT_VERSION = 1
MAX_ASSESSMENTS = 1000
MAX_TRACE_S = 60

_SUMMARY, _ANALYSIS = "summary.json", "analysis.npz"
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


class CompareBody(Body):
    a: Name
    b: Name
    test: Name = "welch"
    select: tuple[str, ...] = Field((), max_length=MAX_PATTERNS)
    scale: Name = "map"
    limit: float | None = None
    sources: bool = False
    format: Literal["json", "html", "tsv"] = "json"


@router.post("/traces")
async def traces(body: TracesBody, data_dir: DataDir) -> Response:
    """A stretch of the recording as it is analysed, and the automatic selections of the whole."""
    content = await run_in_worker(
        _traces, upload_path(Store(data_dir), body.recording), body.scoring.resolve(data_dir), body
    )
    return Response(content, media_type="application/json")


@router.post("", status_code=201)
async def assess(body: AssessBody, data_dir: DataDir) -> Response:
    """Assess an uploaded recording, and keep its report."""
    if len(_summaries(data_dir)) >= MAX_ASSESSMENTS:
        raise ZServerError(f"There are {MAX_ASSESSMENTS} assessments, the most allowed. Delete some.")
    folder = data_dir / "assessments" / secrets.token_hex(8)
    file, scoring = upload_path(Store(data_dir), body.recording), body.scoring.resolve(data_dir)
    return Response(
        await run_in_worker(_assess, file, scoring, body, folder), 201, media_type="application/json"
    )


@router.get("")
def list_assessments(data_dir: DataDir) -> list[dict[str, Any]]:
    """Newest first."""
    listed = [
        {key: s[key] for key in ("id", "name", "created", "clean_s")}
        for s in map(_read, _summaries(data_dir))
    ]
    return sorted(listed, key=lambda one: one["created"], reverse=True)


@router.post("/compare")
async def compare(body: CompareBody, data_dir: DataDir) -> Response:
    """Test what differs between two assessments. Differences are a − b."""
    content = await run_in_worker(_compare, _folder(data_dir, body.a), _folder(data_dir, body.b), body)
    return Response(content, media_type=_MEDIA.get(f".{body.format}", "application/json"))


@router.get("/{assessment_id}")
def summary(assessment_id: str, data_dir: DataDir) -> dict[str, Any]:
    return _read(_folder(data_dir, assessment_id) / _SUMMARY)


@router.get("/{assessment_id}/{name}")
def download(assessment_id: str, name: str, data_dir: DataDir) -> FileResponse:
    """report.html, report.tsv, report-bins.tsv, report-protocol.toml or analysis.npz."""
    files = {path.name: path for path in _folder(data_dir, assessment_id).iterdir()}
    if name not in files:
        raise NotFoundError(f"The assessment has no {name[:40]!r}. It has: {', '.join(sorted(files))}.")
    return FileResponse(files[name], media_type=_MEDIA.get(files[name].suffix))


@router.delete("/{assessment_id}", status_code=204)
def delete(assessment_id: str, data_dir: DataDir) -> None:
    shutil.rmtree(_folder(data_dir, assessment_id))


def _summaries(data_dir: Path) -> list[Path]:
    return list((data_dir / "assessments").glob(f"*/{_SUMMARY}"))


def _folder(data_dir: Path, assessment_id: str) -> Path:
    folder = data_dir / "assessments" / assessment_id
    if not re.fullmatch(r"[0-9a-f]{16}", assessment_id) or not (folder / _SUMMARY).is_file():
        raise NotFoundError(f"There is no assessment {assessment_id[:40]!r}. Choose one from the list.")
    return folder


def _read(path: Path) -> dict[str, Any]:
    stored = orjson.loads(path.read_bytes())
    if stored["version"] > FORMAT_VERSION:
        raise ZServerError(f"The assessment {path.parent.name} is from a newer zserver. Upgrade zserver.")
    return stored


# What follows runs in a worker process, which alone pays for the heavy imports and for encoding the answer.


def _traces(file: Path, scoring: Scoring, body: TracesBody) -> bytes:
    from zserver.acquisition.files import open_recording
    from zserver.analysis.fft.analyse import prepare_as
    from zserver.analysis.fft.selections import select

    recording = open_recording(file, body.input.options())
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


def _assess(file: Path, scoring: Scoring, body: AssessBody, folder: Path) -> bytes:
    from zserver.acquisition.files import open_recording
    from zserver.analysis.assessment import assess, report
    from zserver.analysis.comparison.files import save_analysis
    from zserver.analysis.fft.selections import Choice
    from zserver.analysis.fft.spectra import FftOptions

    recording = open_recording(file, body.input.options())
    recording.name = body.name or recording.name
    fft = FftOptions(body.overlap, body.splice_correction)
    options = assess.AssessmentOptions(Choice(body.selections, body.annotation), fft, body.sites)
    assessment = assess.assess(recording, scoring, options)
    content = orjson.dumps(
        {"version": FORMAT_VERSION, "id": folder.name, "created": now(), **assessment.summary()}
    )
    folder.parent.mkdir(mode=0o700, exist_ok=True)
    try:
        report.write_report(
            assessment, report.further_sections(recording, scoring, assessment), folder / "report.html"
        )
        save_analysis(assessment.analysis(), folder / _ANALYSIS)
        # The summary comes last, since it is what makes the assessment exist.
        with atomic_write(folder / _SUMMARY) as stored:
            stored.write(content)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return content


def _compare(a: Path, b: Path, body: CompareBody) -> bytes:
    from zserver.analysis.comparison.compare import Plan, compare
    from zserver.analysis.comparison.files import load_analysis
    from zserver.analysis.comparison.output import MapStyle, comparison_page, comparison_table

    style = MapStyle(body.scale, body.limit)
    plan = Plan(body.test, body.select or None, sources="eloreta" if body.sources else None)
    comparison = compare(load_analysis(a / _ANALYSIS), load_analysis(b / _ANALYSIS), plan)
    eyes = [_read(folder / _SUMMARY)["norms"]["eyes"] for folder in (a, b)]
    if eyes[0] != eyes[1]:
        caution = "The eyes are closed in one assessment and open in the other, which alone changes the EEG."
        comparison = replace(comparison, warnings=(caution, *comparison.warnings))
    if body.format == "html":
        return comparison_page(comparison, style).encode("utf-8")
    return comparison_table(comparison) if body.format == "tsv" else orjson.dumps(comparison.summary())
