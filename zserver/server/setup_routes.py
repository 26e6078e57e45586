"""Routes that choose the stream, the norms and the protocol."""

import asyncio
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, get_args

import fastapi
from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from pydantic import Field

from zserver.acquisition.devices import PRESETS
from zserver.acquisition.discovery import list_streams
from zserver.acquisition.inlet import StreamReader
from zserver.bands import BANDS
from zserver.engine.faults import Fault
from zserver.errors import ZServerError
from zserver.feedback.protocol import Protocol, load_protocol, parse_protocol, presets
from zserver.functions import caveat, functions
from zserver.live.loop import LiveLoop
from zserver.scores import MEASURES, RATIOS
from zserver.server import status
from zserver.server.bodies import Body, InputBody, Name, ScoringBody
from zserver.server.context import DataDir, Live, Records
from zserver.server.frames import REASONS
from zserver.server.norm_routes import offering
from zserver.server.status import Message
from zserver.sessions.named_files import AMPLIFIERS, NORMS
from zserver.sessions.ratings import USUAL_EFFECTS
from zserver.settings import ARTIFACTS, EYES, FILTERS, MONTAGES, UV_PER_UNIT
from zserver.sites import SITES

router = APIRouter(tags=["set-up"])

#: Checked by `parse_protocol`, whose refusals are the same as for a file.
ProtocolFields = Annotated[dict[str, Any], fastapi.Body(description="The fields of a protocol file.")]
ForPerson = Annotated[
    int | None, fastapi.Query(description="Choose this person first: the setting is theirs.")
]


class StreamBody(InputBody):
    name: Name


class BaselineBody(Body):
    name: Name
    person_id: int | None = None
    seconds: float = Field(180, ge=35, le=1200)
    eyes: str | None = None
    montage: str | None = None
    filter: str = FILTERS[0]
    amplifier: Name | None = None


class SelectionBody(Body):
    select: list[str]


@router.get("/status")
def get_status(live: Live) -> Message:
    return status.status(live)


@router.get("/options")
def get_options() -> Message:
    """The names that other routes and the feed use."""
    return {
        "sites": SITES,
        "bands": [band.name for band in BANDS],
        "ratios": RATIOS,
        "measures": MEASURES,
        "eyes": EYES,
        "montages": MONTAGES,
        "filters": FILTERS,
        "artifacts": ARTIFACTS,
        "units": list(UV_PER_UNIT),
        "methods": get_args(Protocol.model_fields["method"].annotation),
        "devices": {name: preset.names for name, preset in PRESETS.items()},
        "reasons": REASONS,
        "faults": [{"code": fault.value, "name": name.lower()} for name, fault in Fault.__members__.items()],
        "functions": [function._asdict() for function in functions().values()],
        "functions_caveat": caveat(),
        "effects": USUAL_EFFECTS,
    }


@router.get("/streams")
def get_streams() -> list[Message]:
    """The LSL streams that answer within a second."""
    return list_streams()


@router.put("/stream")
def choose_stream(body: StreamBody, live: Live) -> Message:
    """The stream is opened in the background; `stream.state` in the status tells how that goes."""
    live.choose_source(StreamReader(body.name, body.options()))
    return status.status(live)


@router.delete("/stream")
def leave_stream(live: Live) -> Message:
    live.choose_source(None)
    return status.status(live)


@router.put("/scoring")
def choose_norms(body: ScoringBody, live: Live, data_dir: DataDir, person_id: ForPerson = None) -> Message:
    """Answers with the norms and their coverage. If the settings are refused, the old ones stay."""
    scoring = body.resolve(data_dir)
    with offering(data_dir, scoring, "instantaneous", _channels(live)) as better:
        return live.set_scoring(scoring, person_id) | better


@router.delete("/scoring")
def use_no_norms(live: Live) -> Message:
    """A protocol of amplitudes is scored without any."""
    live.clear_scoring()
    return status.status(live)


@router.post("/scoring/preview")
def preview_norms(body: ScoringBody, live: Live, data_dir: DataDir) -> Message:
    """The norms and coverage that these settings would give."""
    scoring = body.resolve(data_dir)
    with offering(data_dir, scoring, "instantaneous", _channels(live)) as better:
        return live.preview_scoring(scoring) | better


@router.get("/amplifiers")
def list_amplifiers(data_dir: DataDir) -> list[Message]:
    return AMPLIFIERS.contents(data_dir)


@router.post("/baseline")
def record_baseline(body: BaselineBody, live: Live, store: Records) -> Message:
    """Record the stream, then build personal norms from it; `baseline` in the status tells how that goes."""
    if body.person_id is not None:
        store.person(body.person_id)
    scoring = ScoringBody(eyes=body.eyes, montage=body.montage, filter=body.filter, amplifier=body.amplifier)
    path = NORMS.new_path(store.folder, body.name, body.person_id)
    live.start_baseline(path, body.seconds, scoring.resolve(store.folder))
    return status.status(live)


@router.delete("/baseline")
def cancel_baseline(live: Live) -> Message:
    live.cancel_baseline()
    return status.status(live)


@router.get("/protocols")
def list_presets() -> dict[str, Protocol]:
    return presets()


@router.get("/protocol")
def get_protocol(live: Live) -> Protocol:
    return live.protocol


@router.put("/protocol")
def set_protocol(fields: ProtocolFields, live: Live, person_id: ForPerson = None) -> Protocol:
    """If the protocol is refused, the running one stays."""
    return live.set_protocol(parse_protocol(fields), person_id)


@router.patch("/protocol")
def change_protocol(fields: ProtocolFields, live: Live) -> Protocol:
    return live.change_protocol(fields)


@router.post("/protocol/preview")
def preview_protocol(fields: ProtocolFields, live: Live) -> Message:
    """The scores that this protocol would select, and why it would not teach. Nothing changes."""
    return live.preview_protocol(parse_protocol(fields))


@router.post("/protocol/learn-again")
def learn_again(live: Live) -> Message:
    """Have a guided protocol or automatic rules take a new baseline."""
    live.learn_again()
    return status.status(live)


@router.get("/protocol.toml")
def get_protocol_file(live: Live) -> PlainTextResponse:
    return PlainTextResponse(live.protocol.to_toml(), media_type="application/toml")


@router.put("/protocol.toml")
async def set_protocol_file(request: Request, live: Live, person_id: ForPerson = None) -> Protocol:
    """The body is a protocol file."""
    return await asyncio.to_thread(_set_protocol_file, await request.body(), live, person_id)


@router.post("/selection")
def try_selection(body: SelectionBody, live: Live) -> Message:
    """The scores that these patterns select."""
    ids = live.select(body.select).selection.ids
    return {"count": len(ids), "ids": ids}


def _channels(live: LiveLoop) -> Sequence[str]:
    try:
        return live.layout.channels
    except ZServerError:
        return SITES


def _set_protocol_file(content: bytes, live: LiveLoop, person_id: int | None) -> Protocol:
    # By way of a file, so that it is read in every encoding that a file may have.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "uploaded.toml"
        path.write_bytes(content)
        return live.set_protocol(load_protocol(path), person_id)
