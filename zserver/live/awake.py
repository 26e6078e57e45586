"""Keeps this computer and its screen awake during a session, when nobody touches it."""

import threading
from collections.abc import Callable

from zserver.live.supervisor import Supervisor

CHECK_EVERY_S = 0.5


class Wakefulness:
    """Has a thread of its own, since Windows ties the request to the thread that made it."""

    def __init__(self, is_needed: Callable[[], object], supervisor: Supervisor) -> None:
        #: Whether the system agreed, or None while nothing is asked of it.
        self.granted: bool | None = None
        self._is_needed, self._closing = is_needed, threading.Event()
        self._thread = threading.Thread(target=self._run, args=(supervisor,), name="awake", daemon=True)

    def start(self) -> None:
        """May be called again."""
        if self._thread.ident is None:
            self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(2 * CHECK_EVERY_S)

    def _run(self, supervisor: Supervisor) -> None:
        while not self._closing.is_set():
            if self._is_needed():
                with supervisor.guard("This computer may fall asleep during the session."):
                    self._stay_awake()
                self.granted = None
            self._closing.wait(CHECK_EVERY_S)

    def _stay_awake(self) -> None:
        from wakepy import keep

        with keep.presenting(on_fail="pass") as request:
            self.granted = bool(request.active)
            while not self._closing.wait(CHECK_EVERY_S) and self._is_needed():
                pass
