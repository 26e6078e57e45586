"""One client's queue of messages, which never grows old."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

#: Long enough to ride out a burst from the amplifier, and short enough that feedback stays feedback.
MAX_WAIT_S = 0.5

#: A message, or a function that encodes it, so that what is dropped was never encoded.
Payload = str | Callable[[], str | bytes]
Send = Callable[[str | bytes], Coroutine[Any, Any, None]]


class QueuedMessage(NamedTuple):
    posted_s: float
    kind: str
    payload: Payload


class Outbox:
    """Holds everything for a client that keeps up, and the newest of each kind for one that does not."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._queue: deque[QueuedMessage] = deque()
        self._filled = asyncio.Event()
        #: Set while `deliver` has nothing to send.
        self._idle_send: Send | None = None

    def put(self, kind: str, payload: Payload) -> None:
        if self._idle_send and not self._queue and _send_at_once(self._idle_send, payload):
            return
        now_s = self._clock()
        self._queue.append(QueuedMessage(now_s, kind, payload))
        if now_s - self._queue[0].posted_s > MAX_WAIT_S:
            newest = {queued.kind: queued for queued in self._queue}
            self._queue = deque(queued for queued in self._queue if newest[queued.kind] is queued)
        self._filled.set()

    def discard(self, kind: str) -> None:
        self._queue = deque(queued for queued in self._queue if queued.kind != kind)

    async def deliver(self, send: Send) -> None:
        """Send every message, until that fails or this is cancelled."""
        while True:
            self._idle_send = send
            try:
                message = await self.get()
            finally:
                self._idle_send = None
            await send(message)

    async def get(self) -> str | bytes:
        if self._queue:
            # Sending does not yield by itself, so a long queue would keep other clients waiting.
            await asyncio.sleep(0)
        while not self._queue:
            self._filled.clear()
            await self._filled.wait()
        payload = self._queue.popleft().payload
        return payload if isinstance(payload, str) else payload()


def _send_at_once(send: Send, payload: Payload) -> bool:
    """Try to send without waking a task, which would take another turn of the event loop.

    uvicorn waits only for room in the socket, before it sends anything. So a send that begins to wait is
    dropped, and the message takes the queue. So does one that fails, and `deliver` then meets the error.
    """
    sending = send(payload if isinstance(payload, str) else payload())
    try:
        sending.send(None)
    except StopIteration:
        return True
    except Exception:
        return False
    sending.close()
    return False
