"""Keeps background work going after a failure that nobody foresaw, and tells the practitioner."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

#: Long enough to be read. Work that keeps failing renews its warning.
SHOWN_S = 15.0

_log = logging.getLogger(__name__)


class Supervisor:
    """Safe on any thread."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._shown_until_s: dict[str, float] = {}

    @property
    def warnings(self) -> list[str]:
        now_s = time.monotonic()
        return [
            f"{consequence} The cause is an error in zserver, which keeps trying. If this message stays, "
            "stop any session and restart zserver."
            for consequence, until_s in self._shown_until_s.copy().items()
            if now_s < until_s
        ]

    @contextlib.contextmanager
    def guard(self, consequence: str) -> Iterator[None]:
        """Put one turn of the work inside. `consequence` is a sentence on what its failure means."""
        try:
            yield
        except Exception:
            now_s = time.monotonic()
            is_news = now_s >= self._shown_until_s.get(consequence, now_s)
            self._shown_until_s[consequence] = now_s + SHOWN_S
            if is_news:
                _log.exception(consequence)
                self._on_change()
