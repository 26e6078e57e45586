"""The WebSocket: one client's conversation with the hub."""

import asyncio
import contextlib
from collections.abc import Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import Field, TypeAdapter, ValidationError

from zserver.acquisition import lsl
from zserver.errors import ZServerError
from zserver.server.access import Role
from zserver.server.bodies import Ping, Subscribe, refusal
from zserver.server.frames import to_json
from zserver.server.guard import TokenBucket
from zserver.server.hub import Client, Hub

#: For displays and for consoles each, so that displays cannot shut out a console.
MAX_CLIENTS = 100
MESSAGES_PER_S = 50
TRY_AGAIN_LATER = 1013

router = APIRouter()
_messages: TypeAdapter[Subscribe | Ping] = TypeAdapter(
    Annotated[Subscribe | Ping, Field(discriminator="type")]
)


@router.websocket("/feed")
async def feed(socket: WebSocket) -> None:
    hub: Hub = socket.app.state.hub
    client = Client(socket.state.role is Role.CONTROL and socket.query_params.get("view") != "display")
    await socket.accept()
    if sum(other.private == client.private for other in hub.clients) >= MAX_CLIENTS:
        await socket.close(TRY_AGAIN_LATER, f"The feed has {MAX_CLIENTS} such clients already; close some.")
        return
    hub.clients.add(client)
    try:
        async with asyncio.TaskGroup() as tasks:
            await hub.inform([client])
            writing = tasks.create_task(_write(socket, client))
            await _read(socket, hub, client)
            writing.cancel()
    finally:
        hub.leave(client)


async def _write(socket: WebSocket, client: Client) -> None:
    def send(message: str | bytes) -> Coroutine[Any, Any, None]:
        return socket.send(
            {"type": "websocket.send", "text" if isinstance(message, str) else "bytes": message}
        )

    # Uvicorn raises RuntimeError once it has closed the socket itself. Either way, reading ends too.
    with contextlib.suppress(WebSocketDisconnect, RuntimeError):
        await client.outbox.deliver(send)


async def _read(socket: WebSocket, hub: Hub, client: Client) -> None:
    bucket = TokenBucket(MESSAGES_PER_S)
    while (event := await socket.receive())["type"] == "websocket.receive":
        if not bucket.take():
            too_many = f"More than {MESSAGES_PER_S} messages a second; this one was ignored."
            client.refuse(ZServerError(too_many, code="too-many-requests"))
            # Not reading makes the sender wait, and leaves the event loop to the others.
            await asyncio.sleep(1 / (2 * MESSAGES_PER_S))
            continue
        try:
            message = _messages.validate_json(event.get("text") or event.get("bytes") or "")
            if isinstance(message, Subscribe):
                await hub.subscribe(client, message)
            else:
                client.outbox.put("pong", to_json({"type": "pong", "id": message.id, "t": lsl.clock()}))
        except ValidationError as error:
            client.refuse(
                refusal(error.errors(), ' Send JSON such as {"type": "subscribe", "select": ["*"]}.')
            )
        except ZServerError as error:
            client.refuse(error)
