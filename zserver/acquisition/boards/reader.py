"""Reads one board on its own thread, through unplugging, flat batteries and a driver's crashes."""

import logging
import math
import threading
from datetime import UTC, datetime
from typing import Any

from zserver.acquisition import lsl
from zserver.acquisition.boards.catalogue import require_brainflow
from zserver.acquisition.boards.choice import BoardChoice
from zserver.acquisition.boards.clock import FIRST_ROWS, BoardClock
from zserver.acquisition.boards.driver import START, Failure, Request, Samples, Step, joined
from zserver.acquisition.boards.ports import PortFinder
from zserver.acquisition.boards.process import CRASHED, DriverError, DriverProcess
from zserver.acquisition.intake import Intake
from zserver.acquisition.source import ThreadedSource
from zserver.errors import ZServerError

#: A board that has been silent for this long is connected anew. Few drivers recover by themselves.
RECONNECT_S = 3.0
#: BrainFlow searches for up to 15 s, and the driver has hung if it takes much longer than that.
CONNECT_S = 60.0
_RETRY_S = 1.0

_WHAT_TO_CHECK = {
    "serial": "Check that it is switched on and charged, and that no other program has its port open.",
    "bluetooth": "Check that it is on and charged, that Bluetooth is on, and that no other app is using it.",
    "usb": "Check its cable, that its maker's driver is installed, and that no other program is using it.",
    "wifi": "Check that it is on, that its address is right, and that the firewall lets zserver through.",
    "broadcast": "Check that it is on this network with OSC on, and that the firewall lets zserver through.",
    "simulated": "",
}

_log = logging.getLogger(__name__)


class BoardReader(ThreadedSource):
    def __init__(self, choice: BoardChoice) -> None:
        require_brainflow()
        super().__init__(choice.name, choice.options)
        self.choice, board = choice, choice.board
        #: Whether it sends generated waves, which are no brain's.
        self.is_test_signal = board.link == "simulated"
        has_port = board.link == "serial" and not choice.board_file
        self._ports = PortFinder(choice.serial_port, board.dongle) if has_port else None
        self._impedance_method = None if choice.board_file else board.impedance
        self._wants_impedance = threading.Event()
        self._impedance: dict[str, Any] | None = None
        self._advice = _WHAT_TO_CHECK[board.link]
        if choice.board_file:
            self._advice = f"The file has ended, or BrainFlow did not record it from a {board.title}."

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.choice.board.name,
            **self.choice.answers(),
            "is_wired": self.choice.is_wired,
            "can_measure_impedance": self._impedance_method is not None,
            "impedance": {"state": "measuring"} if self._wants_impedance.is_set() else self._impedance,
        }

    def measure_impedance(self) -> None:
        """Returns at once. The EEG stops meanwhile, and `describe` gives the result."""
        if self._impedance_method is None:
            raise ZServerError(f"{self.name} does not measure impedance. Go by the check of its signal.")
        if self.status.state != "live" and not self._wants_impedance.is_set():
            raise ZServerError(f"{self.name} is not sending. {self.status.message}", code="no-stream")
        self._wants_impedance.set()

    def _run(self) -> None:
        self.report("searching", f"Connecting to {self.name}.")
        while not self._stopping.is_set():
            try:
                if self._wants_impedance.is_set():
                    self._measure()
                else:
                    self._read()
                continue
            except DriverError as error:
                trouble = self._explain(error.failure)
            except ZServerError as error:
                trouble = str(error)
            except Exception as error:
                # A dead thread would leave the last reward on.
                _log.exception("Reading the board failed")
                trouble = f"Reading {self.name} failed ({error!r}); trying again."
            self.report("lost", trouble)
            self._stopping.wait(_RETRY_S)

    def _read(self) -> None:
        """Until it is stopped, impedance is asked for, or the board has been silent for too long."""
        with self._connect((START,)) as driver:
            if (samples := self._first_samples(driver, FIRST_ROWS)) is None:
                return
            assert driver.shape
            rate_hz = self.options.rate_hz or driver.shape.rate_hz
            description = self.choice.description(*driver.shape)
            clock = BoardClock(rate_hz, self.choice.board.has_two_packets)
            intake = Intake(self, description, rate_hz, self._warnings())
            self.report("connecting", f"Checking the signal of {self.name}.")
            while not (self._stopping.is_set() or self._wants_impedance.is_set()):
                if stamped := samples and clock.process(samples):
                    intake.process(*stamped)
                elif intake.overdue_s > RECONNECT_S:
                    return
                elif intake.overdue_s > 0:
                    self.report("silent", f"{self.name} sends nothing. {self._advice}")
                samples = self._pull(driver)
            # Letting go of the board takes a while, and the reward must not stay on meanwhile.
            self.report("connecting", f"Pausing {self.name}.")

    def _pull(self, driver: DriverProcess) -> Samples | None:
        try:
            return driver.pull()
        except DriverError as error:
            # Said before the process is waited for, so that the reward stops at once.
            self.report("lost", self._explain(error.failure))
            raise

    def _measure(self) -> None:
        """On a connection of its own. The next one resets the board, so no test current gets into the EEG."""
        assert self._impedance_method
        self.report("connecting", f"Measuring the impedance of {self.name}. Keep still.")
        self._impedance = {"state": "failed"}
        try:
            with self._connect(self._impedance_method.steps) as driver:
                if (samples := self._first_samples(driver, 1)) is None:
                    return
            assert driver.shape
            kohm = self._impedance_method.read_kohm(samples, driver.shape.rate_hz).tolist()
            self._impedance = {
                "state": "done",
                "time": datetime.now(UTC).isoformat(timespec="seconds"),
                "kohm": {
                    name: round(kohm[column], 1) if math.isfinite(kohm[column]) else None
                    for column, name in self.choice.leads.items()
                },
            }
        finally:
            self._wants_impedance.clear()
        self.report("connecting", f"Connecting to {self.name}.")

    def _connect(self, steps: tuple[Step, ...]) -> DriverProcess:
        settings = self.choice.brainflow_settings(self._ports.find() if self._ports else None)
        return DriverProcess(Request(self.choice.board.brainflow_name, settings, steps))

    def _first_samples(self, driver: DriverProcess, count: int) -> Samples | None:
        """At least this many, or None if the source is stopped first."""
        give_up_s, pieces = lsl.clock() + CONNECT_S, []
        while not self._stopping.is_set():
            if samples := driver.pull():
                pieces.append(samples)
                if (count := count - len(samples.counts)) <= 0:
                    return joined(pieces)
                give_up_s = math.inf
            if driver.shape:
                give_up_s = min(give_up_s, lsl.clock() + 2 * RECONNECT_S)
            if lsl.clock() > give_up_s:
                raise ZServerError(f"{self.name} sends nothing. {self._advice}")
        return None

    def _warnings(self) -> tuple[str, ...]:
        if self.choice.is_wired:
            return ()
        return ("Nobody has said where the board's leads are on the head. Name its channels.",)

    def _explain(self, failure: Failure) -> str:
        if failure.remedy:
            return f"BrainFlow did not load. {failure.remedy}"
        if failure.code == CRASHED:
            return f"The driver of {self.name} stopped, and is being started again. {self._advice}"
        if failure.code == "UNSUPPORTED_BOARD_ERROR":
            return f"BrainFlow cannot read the {self.choice.board.title} on this kind of computer."
        if not failure.code.endswith("_ERROR"):
            return f"BrainFlow does not work on this computer ({failure.code}). Use the board's LSL program."
        return f"{self.name} does not answer ({failure.code}). {self._advice}"
