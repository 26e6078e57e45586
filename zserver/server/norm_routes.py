"""Routes for the data folder's norms: what there is, and which table covers a person better."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter
from pydantic import Field

from zserver.errors import ZServerError
from zserver.norms.ages import coverage
from zserver.norms.checks import YOUNGEST_AGE
from zserver.norms.offers import better_table, table_in_use
from zserver.norms.outline import Outline, outline_of
from zserver.norms.select import shipped_table
from zserver.server.bodies import Body, Name, ScoringBody
from zserver.server.context import DataDir, Live
from zserver.server.status import Message
from zserver.sessions.named_files import NORMS, name_of
from zserver.settings import Scoring
from zserver.sites import SITES

router = APIRouter(prefix="/norms", tags=["norms"])

_OLDEST_AGE = 100


class OfferBody(Body):
    scoring: ScoringBody
    #: Training and films use the first, and assessments the second.
    kind: Literal["instantaneous", "fft"] = "instantaneous"
    channels: Annotated[tuple[Name, ...], Field(min_length=1, max_length=1024)] = SITES


@router.get("")
def list_norms(data_dir: DataDir) -> list[Message]:
    """Baselines and tables. A family of tables is listed once."""
    return NORMS.contents(data_dir)


@router.get("/coverage")
def list_coverage(data_dir: DataDir) -> list[Message]:
    """The ages that each population table covers. The shipped one comes first, with no name."""
    tables = [(None, shipped_table()), *((name_of(path), path) for path in NORMS.shared(data_dir))]
    outlines = [(name, outline_of(path)) for name, path in tables]
    return [{"name": name, **_covered(one)} for name, one in outlines if not (one and one.baseline)]


@router.post("/offer")
def offer(body: OfferBody, data_dir: DataDir) -> Message:
    """How these settings' table covers the person, and which of the data folder's covers them better."""
    scoring = body.scoring.resolve(data_dir)
    used = table_in_use(scoring, body.kind)
    return {
        "coverage": used and used.coverage._asdict(),
        "refused": bool(used and used.refused),
        "better_norms": _better(data_dir, scoring, body.kind, body.channels),
    }


@router.delete("/{name:path}", status_code=204)
def delete_norms(name: str, live: Live, data_dir: DataDir) -> None:
    """A family of tables goes as one."""
    path = NORMS.find(data_dir, name)
    if live.uses_norms(path):
        raise ZServerError(f"The norms {name!r} are in use. Choose others first.", code="busy")
    NORMS.delete(path)


@contextmanager
def offering(data_dir: Path, scoring: Scoring, kind: str, channels: Sequence[str]) -> Iterator[Message]:
    """The field that tells a program of better norms. If the age is refused, the refusal names them."""
    better = _better(data_dir, scoring, kind, channels)
    try:
        yield {"better_norms": better}
    except ZServerError as error:
        if not better or error.code != "age-not-covered":
            raise
        message = f"Age {scoring.age:g} is not covered by these norms. Set `norms` to {better['name']!r}."
        raise ZServerError(
            f"{message} {better['coverage']['text']}", code=error.code, parameter=error.parameter
        ) from error


def _better(data_dir: Path, scoring: Scoring, kind: str, channels: Sequence[str]) -> Message | None:
    better = better_table(scoring, NORMS.shared(data_dir), kind, channels)
    return {"name": name_of(better.path), "coverage": better.coverage._asdict()} if better else None


def _covered(outline: Outline | None) -> Message:
    if outline is None:
        return {"problem": "The file is damaged, or from a newer zserver.", "licence": None, "groups": []}
    groups = [
        {"eyes": one.eyes, "montage": one.signal_path.montage, "people": len(one.ages), **_spans(one.ages)}
        for one in outline.groups
        if one.ages
    ]
    return {"problem": None, "licence": outline.licence, "groups": groups}


def _spans(ages: Sequence[float]) -> dict[str, list[tuple[int, int]]]:
    """The runs of whole years that are measured, and those that are thin."""
    spans: dict[str, list[tuple[int, int]]] = {"measured": [], "thin": []}
    for status, run in groupby(range(YOUNGEST_AGE, _OLDEST_AGE), lambda age: coverage(ages, age).status):
        if status in spans:
            years = list(run)
            spans[status].append((years[0], years[-1]))
    return spans
