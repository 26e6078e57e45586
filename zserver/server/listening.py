"""The server's socket, and uvicorn's settings for it."""

import asyncio
import contextlib
import errno
import socket
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import uvicorn
from starlette.types import ASGIApp

from zserver.errors import ZServerError
from zserver.server.accepting import drops_listeners, keep_accepting
from zserver.server.guard import MAX_MESSAGE_BYTES
from zserver.server.network import is_in_container

#: The system would let this grow to megabytes, all of it stale frames for a slow client.
SEND_BUFFER_BYTES = 128 * 1024
MAX_CONNECTIONS = 500
#: How long connections get to close when the server stops.
CLOSING_S = 1


class Address(NamedTuple):
    host: str
    port: int
    tls_cert: Path | None = None
    tls_key: Path | None = None

    @property
    def is_everywhere(self) -> bool:
        return self.host in ("0.0.0.0", "::")


class Server(uvicorn.Server):
    _accepting: Sequence[asyncio.Task[None]] = ()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        if not (sockets and drops_listeners(asyncio.get_running_loop())):
            return await super().startup(sockets)
        await super().startup([])
        self._accepting = [
            asyncio.create_task(keep_accepting(listener, self._new_protocol, self.config.ssl))
            for listener in sockets
        ]

    def _new_protocol(self) -> asyncio.Protocol:
        return self.config.http_protocol_class(  # type: ignore[call-arg]
            config=self.config, server_state=self.server_state, app_state=self.lifespan.state
        )

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for task in self._accepting:
            task.cancel()
        await asyncio.gather(*self._accepting, return_exceptions=True)
        # Closing waits until all is sent, so uvicorn would give up on a stalled client and log an error.
        asyncio.get_running_loop().call_later(CLOSING_S, self._cut_connections)
        await super().shutdown(sockets)

    def _cut_connections(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()


class SecondServer(Server):
    """Runs as a task in the first one's event loop, and leaves Ctrl+C to it."""

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


def listen(address: Address) -> socket.socket:
    """A listening socket. Port 0 takes a free one."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise ZServerError(
                f"Port {address.port} is in use, perhaps by another zserver. Stop it, or change --port."
            ) from None
        if isinstance(error, PermissionError):
            # Windows sets ranges of ports aside for Hyper-V, WSL and Docker, anew at each start.
            raise ZServerError(
                f"Port {address.port} is reserved by the system or another program. Change --port."
            ) from None
        raise ZServerError(
            f"Cannot listen on {address.host}:{address.port}: {error.strerror}. Check --host and --port."
        ) from None
    # Accepted connections inherit both. Without the second, small frames wait for each other.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(address: Address) -> str:
    host = address.host
    if address.is_everywhere:
        # Nothing outside a container knows its name, but its published port is on the host's localhost.
        host = "localhost" if is_in_container() else socket.gethostname()
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if address.tls_cert else 'http'}://{host}:{address.port}"


def configure(app: ASGIApp, address: Address, lifespan: bool = True) -> uvicorn.Config:
    if address.tls_key and not address.tls_cert:
        raise ZServerError("--tls-key is given without its certificate; add --tls-cert.")
    config = uvicorn.Config(
        app,
        lifespan="auto" if lifespan else "off",
        ws="websockets-sansio",
        ws_max_size=MAX_MESSAGE_BYTES,
        # Scores do not compress, and trying would cost each client its own encoding.
        ws_per_message_deflate=False,
        # The status that goes out each second finds dead peers, and a stalled client may come back.
        ws_ping_interval=None,
        limit_concurrency=MAX_CONNECTIONS,
        # The access log would hold tokens and people's ids.
        access_log=False,
        log_level="warning",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=CLOSING_S + 1,
        ssl_certfile=address.tls_cert,
        ssl_keyfile=address.tls_key,
    )
    try:
        config.load()
    except OSError as error:
        raise ZServerError(
            f"Cannot use the certificate: {error}. Give --tls-cert and --tls-key as a pair of PEM files."
        ) from None
    return config
