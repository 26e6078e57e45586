"""This computer's serial ports. Listing them opens none."""

import os
import stat
import sys
from typing import NamedTuple

from serial.tools import list_ports

from zserver.errors import ZServerError


class UsbId(NamedTuple):
    vendor: int
    product: int


class SerialPort(NamedTuple):
    device: str
    description: str
    #: Whether this user may open it.
    usable: bool
    usb_id: UsbId | None = None
    serial_number: str | None = None


def serial_ports() -> list[SerialPort]:
    """Those on USB first. Linux also lists ports that have nothing behind them, which are left out."""
    ports = [
        SerialPort(
            port.device,
            "" if port.description == "n/a" else port.description,
            _may_open(port.device),
            None if port.vid is None else UsbId(port.vid, port.pid),
            port.serial_number,
        )
        for port in list_ports.comports()
        if port.hwid != "n/a"
    ]
    return sorted(ports, key=lambda port: (port.usb_id is None, port.device))


class PortFinder:
    """Finds a board's port, and finds the same dongle again when it comes back under another name.

    It never turns to another dongle, since that would be another person's head.
    """

    def __init__(self, chosen: str | None, dongle: UsbId | None) -> None:
        """With none `chosen`, the port is that of the only `dongle`."""
        self._device, self._dongle = chosen, dongle
        self._known: SerialPort | None = None

    def find(self) -> str:
        """Raises if it is not plugged in, or may not be opened."""
        ports = serial_ports()
        if (known := self._known) and known.serial_number:
            same = [p for p in ports if (p.usb_id, p.serial_number) == (known.usb_id, known.serial_number)]
            self._device = _only([port for port in same if port.device == known.device] or same)
        elif self._device is None:
            self._device = _only([port for port in ports if port.usb_id == self._dongle])
        self._known = next((port for port in ports if port.device == self._device), known)
        _check(self._device, ports)
        return self._device


def _only(ports: list[SerialPort]) -> str:
    if not ports:
        raise ZServerError(
            "The board's dongle is not plugged in. Plug it in, and zserver connects by itself."
        )
    if len(ports) > 1:
        names = ", ".join(port.device for port in ports)
        raise ZServerError(f"Several dongles are plugged in. Give `serial_port` one of: {names}.")
    return ports[0].device


def _check(device: str, ports: list[SerialPort]) -> None:
    names = [port.device for port in ports]
    if sys.platform == "win32":
        is_there = device.upper() in names
    else:
        is_there = os.path.exists(device) and stat.S_ISCHR(os.stat(device).st_mode)
    if not is_there:
        others = f", or give `serial_port` one of: {', '.join(names)}" if names else ""
        raise ZServerError(f"There is no serial port {device}. Plug the board's dongle or cable in{others}.")
    if not _may_open(device):
        raise ZServerError(
            f"This user may not open {device}. On Linux, have the user added to the group dialout "
            "(on some systems uucp), and log in again."
        )


def _may_open(device: str) -> bool:
    return sys.platform == "win32" or os.access(device, os.R_OK | os.W_OK)
