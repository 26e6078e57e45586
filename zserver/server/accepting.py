"""Accepting connections on Windows, where asyncio's own server stops for good after one that is aborted.

If a client leaves before it is accepted, the Proactor loop closes the listening socket (CPython issue 93821).
The selector loop is no way out: on Windows it fails at 512 sockets, and idle connections have no limit.
"""

import asyncio
import contextlib
import socket
from asyncio.proactor_events import BaseProactorEventLoop
from collections.abc import Callable
from ssl import SSLContext
from typing import Any

#: Windows' numbers for a client that has gone, beside those that Python makes a ConnectionError.
_CLIENT_GONE = (64, 995, 1236)
#: After any other failure, so that one that lasts, such as a lack of memory, does not keep a core busy.
_PAUSE_S = 0.02


def drops_listeners(loop: asyncio.AbstractEventLoop) -> bool:
    return isinstance(loop, BaseProactorEventLoop)


async def keep_accepting(
    listener: socket.socket, new_protocol: Callable[[], asyncio.Protocol], tls: SSLContext | None
) -> None:
    """Serve a listening socket until this is cancelled, or the socket is closed."""
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(_log_unless_client_left)
    listener.setblocking(False)
    opening: set[asyncio.Task[None]] = set()

    async def open_connection(connection: socket.socket) -> None:
        with contextlib.ExitStack() as on_failure, contextlib.suppress(OSError):
            on_failure.enter_context(connection)
            await loop.connect_accepted_socket(new_protocol, connection, ssl=tls)
            on_failure.pop_all()

    try:
        while listener.fileno() != -1:
            try:
                connection, _ = await loop.sock_accept(listener)
            except OSError as error:
                await asyncio.sleep(0 if _client_left(error) else _PAUSE_S)
                continue
            # A task of its own, so that a slow TLS handshake keeps nobody else waiting.
            task = loop.create_task(open_connection(connection))
            opening.add(task)
            task.add_done_callback(opening.discard)
    finally:
        for task in opening:
            task.cancel()


def _log_unless_client_left(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """The Proactor loop would print a traceback for a closed tab, from a task or callback of its own."""
    if not _client_left(context.get("exception")):
        loop.default_exception_handler(context)


def _client_left(error: BaseException | None) -> bool:
    return isinstance(error, ConnectionError) or getattr(error, "winerror", None) in _CLIENT_GONE
