"""The gate before every route. A route under /v1 is private unless it is named here."""

from collections.abc import Callable
from time import monotonic

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from zserver.errors import ZServerError
from zserver.server.access import Access, Role

MAX_MESSAGE_BYTES = 1 << 20
REQUESTS_PER_S = 100
MAX_ADDRESSES = 10_000

#: These routes stream uploads to disk under limits of their own.
UPLOADS = ("/v1/recordings", "/v1/restore", "/v1/people/import")
#: The key in a request's scope under which a second listener gives its own, stricter `Access`.
ACCESS = "zserver.access"

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; media-src 'self' data: blob:; frame-src 'self' blob:; "
    "object-src 'none'; base-uri 'none'; frame-ancestors 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


_CODES = {401: "no-token", 403: "forbidden", 404: "not-found", 413: "too-large", 429: "too-many-requests"}


def http_refusal(error: HTTPException) -> JSONResponse:
    """The same body as a ZServerError gets."""
    refused = ZServerError(error.detail, code=_CODES.get(error.status_code))
    return JSONResponse({"detail": error.detail, **refused.describe()}, error.status_code, error.headers)


class TokenBucket:
    """Allows a steady rate, and bursts of two seconds' worth."""

    def __init__(self, per_s: float) -> None:
        self._per_s = per_s
        self._left = 2 * per_s
        self._at_s = monotonic()

    def take(self) -> bool:
        now_s = monotonic()
        self._left = min(2 * self._per_s, self._left + (now_s - self._at_s) * self._per_s)
        self._at_s = now_s
        if self._left < 1:
            return False
        self._left -= 1
        return True


class Guard:
    def __init__(
        self, app: ASGIApp, access: Access, is_secret_link: Callable[[str], bool] = lambda path: False
    ) -> None:
        self._app = app
        self._access, self._is_secret_link = access, is_secret_link
        self._buckets: dict[tuple[str, Role], TokenBucket] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        try:
            self._admit(HTTPConnection(scope))
        except HTTPException as refusal:
            return await http_refusal(refusal)(scope, receive, send)
        if scope["type"] == "http":
            send = _with_headers(send, private=scope["path"].startswith("/v1"))
            if scope["path"] not in UPLOADS:
                receive = _capped(receive)
        await self._app(scope, receive, send)

    def _admit(self, connection: HTTPConnection) -> None:
        access: Access = connection.scope.get(ACCESS, self._access)
        access.check_site(connection)
        path = connection.scope["path"]
        if not path.startswith("/v1") or path == "/v1/health":
            return
        # The secret in such a link stands in for the token, which a browser would save with the file.
        if self._is_secret_link(path) and not access.displays_only:
            return
        role = connection.state.role = access.role(connection)
        if len(self._buckets) > MAX_ADDRESSES:
            self._buckets.clear()
        # Each role has its own, so that a runaway game cannot lock out the console on the same machine.
        who = (connection.client.host if connection.client else "", role)
        if not self._buckets.setdefault(who, TokenBucket(REQUESTS_PER_S)).take():
            message = f"More than {REQUESTS_PER_S} requests a second; slow down, or use the feed."
            raise HTTPException(429, message, {"Retry-After": "1"})
        if role is not Role.CONTROL and path != "/v1/feed":
            raise HTTPException(403, "A display may only read /v1/feed; this route needs the control token.")


def _capped(receive: Receive) -> Receive:
    received = 0

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > MAX_MESSAGE_BYTES:
            raise HTTPException(413, f"The request is over {MAX_MESSAGE_BYTES >> 20} MB; send less.")
        return message

    return counting


def _with_headers(send: Send, private: bool) -> Send:
    # Health data stays out of the browser's cache, and pages are checked so that an upgrade shows at once.
    extra = HEADERS | {"Cache-Control": "no-store" if private else "no-cache"}

    async def adding(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            for name, value in extra.items():
                headers.setdefault(name, value)
        await send(message)

    return adding
