"""Routes for the practice's own named protocols."""

from typing import Any

from fastapi import APIRouter

from zserver.errors import ZServerError
from zserver.feedback.protocol import load_protocol, parse_protocol
from zserver.saving import atomic_write
from zserver.server.bodies import Body, Name
from zserver.server.context import DataDir
from zserver.server.status import Message
from zserver.sessions.named_files import PROTOCOLS
from zserver.sessions.text import MAX_NAME_LENGTH, check_text

router = APIRouter(prefix="/library", tags=["the library of protocols"])

MAX_PROTOCOLS = 500


class LibraryBody(Body):
    name: Name
    protocol: dict[str, Any]


@router.get("")
def list_protocols(data_dir: DataDir) -> list[Message]:
    """Each with its `protocol`, or else the `problem` with its file."""
    return [_entry(data_dir, str(one["name"])) for one in PROTOCOLS.contents(data_dir)]


@router.post("", status_code=201)
def add_protocol(body: LibraryBody, data_dir: DataDir) -> Message:
    name = check_text("name", body.name, MAX_NAME_LENGTH)
    protocol = parse_protocol(body.protocol | {"name": name})
    if len(PROTOCOLS.contents(data_dir)) >= MAX_PROTOCOLS:
        raise ZServerError(f"The library has {MAX_PROTOCOLS} protocols, the most allowed. Delete some.")
    with atomic_write(PROTOCOLS.new_path(data_dir, name, None), keep_copy=False) as file:
        file.write(protocol.to_toml().encode())
    return _entry(data_dir, name)


@router.delete("/{name:path}", status_code=204)
def delete_protocol(name: str, data_dir: DataDir) -> None:
    """The sessions that used it keep their own copy."""
    PROTOCOLS.find(data_dir, name).unlink()


def _entry(data_dir: DataDir, name: str) -> Message:
    try:
        return {"name": name, "protocol": load_protocol(PROTOCOLS.find(data_dir, name)), "problem": None}
    except ZServerError as error:
        # One file that was spoiled by hand must not hide the rest.
        return {"name": name, "protocol": None, "problem": str(error)}
