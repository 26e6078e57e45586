"""A client for zserver's feed. Copy this file; it needs only `websockets` 15 or later.

docs/clients.md describes it, and docs/feed.md the messages.
"""

import json
import logging
import math
import ssl
import struct
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import Any
from urllib.parse import urlencode, urlsplit

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

Message = dict[str, Any]

#: The reward while no fresh frame vouches for one.
NEUTRAL: Mapping[str, Any] = MappingProxyType({"on": False, "level": 0.0, "reason": "stale"})
STALE_S = 0.5
#: The server sends a status every second, so a longer silence is a dead link that never closed.
SILENCE_S = 4.0
#: A reader that falls further behind loses the oldest messages.
MAX_WAITING = 256

_BINARY_VERSION = 1
_HEADER = struct.Struct("<BBHIQd6f")
_VALID, _REWARD_ON, _HAS_VALUES = 1, 2, 4
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 2.0


class FeedError(ConnectionError):
    """A failure that trying again cannot mend."""


def decode_frame(data: bytes, reasons: Sequence[Message] = ()) -> Message:
    """A binary frame in the shape of a JSON one. `reasons` is the list that `hello` carries."""
    if data[0] != _BINARY_VERSION:
        raise FeedError(f"Binary frames of version {data[0]} need a newer client, or JSON encoding.")
    _, flags, code, n, sample, t, *numbers = _HEADER.unpack_from(data)
    *figures, latency_s = (None if math.isnan(number) else number for number in numbers)
    reward = dict(zip(("level", "inside", "mean_abs_z", "threshold", "points"), figures, strict=True))
    reward["on"] = bool(flags & _REWARD_ON)
    reward["reason"] = next((reason["name"] for reason in reasons if reason["code"] == code), None)
    frame = {"type": "frame", "sample": sample, "t": t, "latency_s": latency_s, "valid": bool(flags & _VALID)}
    for index, name in enumerate(("z", "value") if flags & _HAS_VALUES else ("z",)):
        frame[name] = list(struct.unpack_from(f"<{n}f", data, _HEADER.size + 4 * n * index))
    return frame | {"reward": reward}


def _decode_text(text: str) -> Message:
    message = json.loads(text)
    for name in {"z", "value"} & message.keys() if message["type"] == "frame" else ():
        message[name] = [math.nan if score is None else score for score in message[name]]
    return message


class Feed:
    """Connects on its own thread, and again whenever the link is lost, until closed.

    Iterate for every message, or read `reward` whenever a game draws.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8765",
        token: str | None = None,
        tls: ssl.SSLContext | None = None,
        view: str | None = None,
    ) -> None:
        """`url` is the server's address or the feed's. `tls` can trust a self-signed certificate.

        `view="display"` gives up all but feedback.
        """
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https", "ws", "wss") or not parts.hostname:
            raise ValueError(f"url is {url!r}; give an address such as http://127.0.0.1:8765.")
        scheme, path = parts.scheme.replace("http", "ws"), parts.path.rstrip("/") or "/v1/feed"
        if tls and scheme != "wss":
            raise ValueError(f"url is {url!r}, but `tls` is given; use https://, or leave `tls` out.")
        query = "&".join(filter(None, (parts.query, view and urlencode({"view": view}))))
        self._url = parts._replace(scheme=scheme, path=path, query=query, fragment="").geturl()
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._tls = tls
        #: The latest of each, or None while disconnected.
        self.hello: Message | None = None
        self.status: Message | None = None
        self._ids: list[str] = []
        self._subscription: Message = {}
        self._reward_life_s = STALE_S
        self._socket: ClientConnection | None = None
        self._sending = threading.Lock()
        self._latest = (NEUTRAL, 0.0)
        self._waiting: deque[Message] = deque(maxlen=MAX_WAITING)
        self._arrival = threading.Condition()
        self._closed = threading.Event()
        self._failure: FeedError | None = None
        self._thread = threading.Thread(target=self._run, name="zserver feed", daemon=True)
        self._thread.start()

    @property
    def reward(self) -> Mapping[str, Any]:
        """The newest frame's reward, or NEUTRAL if frames have stopped."""
        if self._failure:
            raise self._failure
        reward, fresh_until_s = self._latest
        return reward if time.monotonic() < fresh_until_s else NEUTRAL

    def subscribe(self, select: Sequence[str] = (), **fields: Any) -> None:
        """Takes the fields of a `subscribe` message, and repeats it after each reconnection."""
        patterns = [select] if isinstance(select, str) else list(select)
        self._subscription = {**fields, "type": "subscribe", "select": patterns}
        self._send_subscription()

    def __iter__(self) -> Iterator[Message]:
        """The server's messages, and `open`, `close` and `stale`. Each frame also carries its `ids`."""
        while True:
            with self._arrival:
                # The timeout lets Ctrl+C through on Windows.
                while not self._waiting and not self._closed.is_set():
                    self._arrival.wait(0.2)
                if self._failure:
                    raise self._failure
                if self._closed.is_set():
                    return
                message = self._waiting.popleft()
            yield message

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def __enter__(self) -> "Feed":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> None:
        retry_s = _FIRST_RETRY_S
        try:
            while not self._closed.is_set():
                try:
                    self._converse()
                except (OSError, WebSocketException) as error:
                    self._failure = _lasting(error)
                    if self._failure:
                        return
                    retry_s = _FIRST_RETRY_S if self.hello else min(2 * retry_s, _LAST_RETRY_S)
                    self._disconnect()
                    self._deliver({"type": "close", "message": f"Waiting for the server ({error})"})
                    self._closed.wait(retry_s)
        finally:
            self._disconnect()
            self._closed.set()

    def _converse(self) -> None:
        limits: dict[str, Any] = {"open_timeout": SILENCE_S, "close_timeout": 0.2, "max_size": 2**24}
        with connect(
            self._url, ssl=self._tls, additional_headers=self._headers, proxy=None, compression=None, **limits
        ) as socket:
            self._socket = socket
            self._send_subscription()
            self._deliver({"type": "open"})
            heard_s = time.monotonic()
            while not self._closed.is_set():
                with suppress(TimeoutError):
                    self._receive(socket.recv(0.05))
                    heard_s = time.monotonic()
                if self.reward is NEUTRAL:
                    self._go_neutral()
                if time.monotonic() - heard_s > SILENCE_S:
                    raise TimeoutError("it fell silent")

    def _send_subscription(self) -> None:
        with self._sending, suppress(ConnectionClosed):
            if self._socket and self._subscription:
                self._socket.send(json.dumps(self._subscription))

    def _receive(self, data: str | bytes) -> None:
        reasons = self.hello.get("reasons", ()) if self.hello else ()
        message = _decode_text(data) if isinstance(data, str) else decode_frame(data, reasons)
        match message["type"]:
            case "hello":
                # A subscription that was refused for a missing channel may now be met.
                if self.hello and self.hello["channels"] != message["channels"]:
                    self._send_subscription()
                self.hello = message
            case "status":
                self.status = message
            case "subscribed":
                self._ids = message["ids"]
                self._reward_life_s = max(STALE_S, 1.5 / message.get("rate", math.inf))
            case "error":
                # A game that only reads `reward` would never learn that its subscription was refused.
                logging.getLogger(__name__).warning("zserver: %s", message["message"])
            case "frame":
                message["ids"] = self._ids
                self._latest = (message["reward"], time.monotonic() + self._reward_life_s)
        self._deliver(message)

    def _go_neutral(self) -> None:
        if self._latest[0] is not NEUTRAL:
            self._latest = (NEUTRAL, 0.0)
            self._deliver({"type": "stale"})

    def _disconnect(self) -> None:
        with self._sending:
            self._socket = self.hello = self.status = None
        self._go_neutral()

    def _deliver(self, message: Message) -> None:
        with self._arrival:
            self._waiting.append(message)
            self._arrival.notify()


def _lasting(error: Exception) -> FeedError | None:
    if isinstance(error, FeedError):
        return error
    if isinstance(error, ssl.SSLCertVerificationError):
        return FeedError(
            f"The server's certificate is not trusted ({error}); pass a `tls` context that does."
        )
    if isinstance(error, InvalidStatus) and error.response.status_code in (401, 403, 404):
        return FeedError(f"The server refused the feed ({error}); check the address and the token.")
    return None
