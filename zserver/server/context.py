"""What a route can ask for by the type of a parameter."""

from pathlib import Path
from typing import Annotated

from fastapi import Depends, Request

from zserver.server.station import Station
from zserver.server.worker import run_apart
from zserver.sessions.store import Store

__all__ = ["DataDir", "Live", "Records", "run_apart"]


async def _station(request: Request) -> Station:
    return request.app.state.station


async def _data_dir(request: Request) -> Path:
    return request.app.state.store.folder


async def _store(request: Request) -> Store:
    return request.app.state.store


DataDir = Annotated[Path, Depends(_data_dir)]
Records = Annotated[Store, Depends(_store)]
Live = Annotated[Station, Depends(_station)]
