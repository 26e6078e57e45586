"""Prints what the console would show, for those who run without one."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from zserver.live.loop import LiveLoop

#: A warning that comes and goes, as for muscle, is printed no more often than this.
REPEAT_S = 300


@contextlib.contextmanager
def narrating(live: LiveLoop, say: Callable[[str], None]) -> Iterator[None]:
    stopping = threading.Event()

    def narrate() -> None:
        last, said_s = "", dict[str, float]()
        revision, settings = -1, dict[str, Any]()
        while not stopping.wait(0.5):
            with live.supervisor.guard("The terminal is not showing the latest warnings."):
                status = live.status()
                if revision != live.revision or status["state"] != "scoring":
                    revision, settings = live.settings()
                if (message := _news(status, settings)) != last:
                    say(last := message)
                for warning in status["warnings"] + settings["protocol_warnings"]:
                    # Figures in a warning change from moment to moment.
                    gist = "".join(filter(str.isalpha, warning.rpartition(": ")[2]))
                    if time.monotonic() - said_s.get(gist, -REPEAT_S) >= REPEAT_S:
                        said_s[gist] = time.monotonic()
                        say(f"Warning: {warning}")

    threading.Thread(target=narrate, name="narrator", daemon=True).start()
    try:
        yield
    finally:
        stopping.set()


def _news(status: dict[str, Any], settings: dict[str, Any]) -> str:
    if status["state"] != "scoring" or not settings["norms"]:
        return status["message"]
    news = [f"Scoring {len(settings['channels'])} channels.", settings["norms"]["coverage"]["text"]]
    if (session := status["session"]) and session["phase"] != "finished":
        news.append(f"Recording session {session['id']}.")
    if (guide := status["guide"]) and guide["state"] == "learning":
        news.append("Learning where this person stands.")
    elif guide:
        targets = ", ".join(f"{target['id']} {target['direction']}" for target in guide["targets"])
        news.append(f"Training {targets}." if targets else "No score stands out, so nothing is rewarded.")
    return " ".join(news)
