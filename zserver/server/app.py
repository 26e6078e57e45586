"""The web application: its routes, its pages, and how refusals are worded."""

import asyncio
import contextlib
import mimetypes
from collections.abc import AsyncIterator

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from zserver.errors import ZServerError
from zserver.folders import shipped
from zserver.live.loop import LiveLoop
from zserver.server import (
    assessments,
    course_routes,
    display_routes,
    feed,
    fetch_routes,
    library_routes,
    norm_routes,
    record_routes,
    recordings,
    session_routes,
    setup_routes,
    tablets,
    transfer_routes,
)
from zserver.server.access import Access
from zserver.server.bodies import refusal
from zserver.server.fetch_job import FetchJob
from zserver.server.guard import Guard, http_refusal
from zserver.server.hub import Hub
from zserver.sessions.store import NotFoundError, Store
from zserver.version import __version__


def create_app(live: LiveLoop, store: Store, access: Access, network: tablets.Tablets) -> FastAPI:
    # FastAPI's own documentation pages would load scripts from the internet.
    app = FastAPI(
        title="zserver",
        version=__version__,
        openapi_url="/v1/openapi.json",
        docs_url=None,
        redoc_url=None,
        lifespan=_lifespan,
    )
    app.state.live, app.state.store, app.state.tablets = live, store, network
    app.state.fetch = FetchJob(store.folder)

    @app.get("/v1/health")
    async def health() -> dict[str, str]:
        return {"status": "ok", "version": __version__}

    routes = setup_routes, session_routes, display_routes, record_routes, recordings, assessments, tablets
    for part in (feed, course_routes, library_routes, norm_routes, fetch_routes, transfer_routes, *routes):
        app.include_router(part.router, prefix="/v1")
    _add_pages(app)
    for kind in (ZServerError, RequestValidationError, HTTPException, OSError):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, access=access)
    if access.origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=sorted(access.origins), allow_methods=["*"], allow_headers=["*"]
        )
    return app


def _add_pages(app: FastAPI) -> None:
    clients = shipped("clients")
    # The Windows registry often calls scripts plain text, and browsers then refuse them as modules.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/clients", StaticFiles(directory=clients))

    @app.get("/", include_in_schema=False)
    async def console() -> FileResponse:
        return FileResponse(clients / "web" / "console.html")

    @app.get("/display", include_in_schema=False)
    async def display() -> FileResponse:
        return FileResponse(clients / "web" / "display.html")


@contextlib.asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    live: LiveLoop = app.state.live
    app.state.hub = hub = Hub(live)
    live.listen(hub)
    informing = asyncio.create_task(hub.run())
    try:
        yield
    finally:
        informing.cancel()
        app.state.fetch.close()
        await asyncio.to_thread(live.close)
        await app.state.tablets.close()


async def _refuse(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return http_refusal(error)
    if isinstance(error, RequestValidationError):
        refused, status = refusal(error.errors()), 422
    elif isinstance(error, ZServerError):
        refused, status = error, 404 if isinstance(error, NotFoundError) else 400
    else:
        cause = f"The server could not use a file: {getattr(error, 'strerror', error)}."
        refused, status = (
            ZServerError(f"{cause} Check the data folder and the free space.", code="storage"),
            507,
        )
    return JSONResponse({"detail": str(refused), **refused.describe()}, status)
