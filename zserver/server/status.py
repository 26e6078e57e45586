"""The `hello` and `status` messages, in full and as a display may see them."""

from typing import Any

from zserver.bands import RATE_HZ
from zserver.live.loop import LiveLoop
from zserver.server.frames import REASONS
from zserver.version import __version__

Message = dict[str, Any]

#: Displays get only what is listed, so that a field added later is private until someone decides otherwise.
_PUBLIC_HELLO = ("type", "version", "rate", "channels", "bands", "reasons")
_PUBLIC_SESSION = ("phase", "paused", "round", "rounds", "elapsed_s", "remaining_s", "points")
_PUBLIC_MESSAGES = {
    "no-stream": "Waiting to be set up.",
    "waiting": "Waiting for the signal.",
    "no-norms": "Waiting to be set up.",
    "scoring": "Scoring.",
}


def hello(live: LiveLoop) -> tuple[int, Message]:
    """The revision of the settings, and the message that describes them."""
    revision, settings = live.settings()
    server = {"version": __version__, "role": "control", "rate": RATE_HZ, "reasons": REASONS}
    return revision, {"type": "hello", **server, **settings}


def public_hello(message: Message) -> Message:
    return {key: message[key] for key in _PUBLIC_HELLO} | {"role": "display"}


def status(live: LiveLoop) -> Message:
    return {"type": "status", **live.status()}


def public_status(message: Message) -> Message:
    state, session = message["state"], message["session"]
    return {
        "type": "status",
        "state": state,
        "message": _PUBLIC_MESSAGES[state],
        "simulated": message["simulated"],
        "signal_fault": bool(message["withheld"].keys() - {"gain"}),
        "measuring_gain": "gain" in message["withheld"],
        "session": session and {key: session[key] for key in _PUBLIC_SESSION},
        "display": message["display"],
    }
