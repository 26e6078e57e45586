"""The web application: its routes, its pages, and how refusals are worded."""

import asyncio
import contextlib
import mimetypes
from collections.abc import AsyncIterator, Callable

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from zserver.errors import ZServerError
from zserver.folders import shipped
from zserver.live.loop import LiveLoop
from zserver.native import dll_failure
from zserver.server import (
    assessments,
    board_routes,
    course_routes,
    display_routes,
    doctor_routes,
    downloads,
    feed,
    fetch_routes,
    library_routes,
    norm_routes,
    quit_routes,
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
from zserver.server.progress_page import PROGRESS_PATH
from zserver.sessions.store import NotFoundError, Store
from zserver.version import __version__


def create_app(
    live: LiveLoop, store: Store, access: Access, network: tablets.Tablets, stop: Callable[[], None]
) -> FastAPI:
    """`stop` asks the server to stop, and returns at once."""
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
    app.state.fetch, app.state.stop = FetchJob(store.folder), stop

    @app.get("/v1/health")
    async def health() -> dict[str, str]:
        return {"status": "ok", "version": __version__}

    routes = setup_routes, session_routes, display_routes, record_routes, recordings, assessments, tablets
    for part in (feed, course_routes, library_routes, norm_routes, fetch_routes, transfer_routes, *routes):
        app.include_router(part.router, prefix="/v1")
    app.include_router(quit_routes.router, prefix="/v1")
    app.include_router(board_routes.router, prefix="/v1")
    app.include_router(doctor_routes.router, prefix="/v1")
    _add_pages(app)
    for kind in (ZServerError, RequestValidationError, HTTPException, OSError, ImportError):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, access=access, is_secret_link=downloads.is_waiting)
    if access.origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=sorted(access.origins), allow_methods=["*"], allow_headers=["*"]
        )
    return app


def _add_pages(app: FastAPI) -> None:
    clients = shipped("clients")
    # The Windows registry often mislabels these, and browsers then refuse them.
    for kind, suffix in ("text/javascript", ".js"), ("text/css", ".css"), ("image/svg+xml", ".svg"):
        mimetypes.add_type(kind, suffix)
    app.mount("/clients", StaticFiles(directory=clients))

    @app.get("/", include_in_schema=False)
    async def console() -> FileResponse:
        return FileResponse(clients / "web" / "console.html")

    @app.get("/display", include_in_schema=False)
    async def display() -> FileResponse:
        return FileResponse(clients / "web" / "display.html")

    @app.get(PROGRESS_PATH, include_in_schema=False)
    async def progress() -> dict[str, bool]:
        return {"ready": True}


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
    elif message := dll_failure(error):
        refused, status = ZServerError(message), 400
    elif isinstance(error, ImportError):
        raise error
    else:
        cause = f"The server could not use a file: {getattr(error, 'strerror', error)}."
        remedy = "Close any program that has it open, and check the data folder and the free space."
        refused, status = ZServerError(f"{cause} {remedy}", code="storage"), 507
    return JSONResponse({"detail": str(refused), **refused.describe()}, status)
