"""Keeps background work going after a failure that nobody foresaw, and tells the practitioner."""

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

#: Long enough to be read. Work that keeps failing renews its warning.
SHOWN_S = 15.0

_log = logging.getLogger(__name__)


class _Guard:
    """A class, since a generator would cost every sample several times as much."""

    def __init__(self, on_failure: Callable[[], None]) -> None:
        self._on_failure = on_failure

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if error is None or not isinstance(error, Exception):
            return False
        self._on_failure()
        return True


class Supervisor:
    """Safe on any thread."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._shown_until_s: dict[str, float] = {}
        self._guards: dict[str, _Guard] = {}

    @property
    def warnings(self) -> list[str]:
        now_s = time.monotonic()
        return [
            f"{consequence} The cause is an error in zserver, which keeps trying. If this message stays, "
            "stop any session and restart zserver."
            for consequence, until_s in self._shown_until_s.copy().items()
            if now_s < until_s
        ]

    def guard(self, consequence: str) -> AbstractContextManager[None]:
        """Put one turn of the work inside. `consequence` is a sentence on what its failure means."""
        if consequence not in self._guards:
            self._guards[consequence] = _Guard(partial(self._note_failure, consequence))
        return self._guards[consequence]

    def _note_failure(self, consequence: str) -> None:
        now_s = time.monotonic()
        is_news = now_s >= self._shown_until_s.get(consequence, now_s)
        self._shown_until_s[consequence] = now_s + SHOWN_S
        if is_news:
            _log.exception(consequence)
            self._on_change()
