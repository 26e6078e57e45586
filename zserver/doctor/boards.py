"""What a directly connected board needs. No port is opened, and no device is looked for."""

import re
from collections.abc import Iterator

from zserver.doctor.findings import Finding, failure, version_number
from zserver.wording import listed

#: The names that are safe to show. A Mac names a port by the device's serial number, or by its owner.
_PLAIN_NAME = re.compile(r"COM\d{1,3}|/dev/tty(USB|ACM|AMA|S)\d{1,3}")
_PERMISSION = (
    'If your board is on it, run "sudo usermod -aG dialout $USER" in a terminal (on Arch Linux the group is '
    "uucp), then log out and in again."
)


def check_serial_ports() -> Iterator[Finding]:
    from zserver.acquisition.boards.ports import serial_ports

    usable, barred = list[str](), list[str]()
    for number, port in enumerate(serial_ports(), 1):
        name = port.device if _PLAIN_NAME.fullmatch(port.device) else f"port {number}"
        (usable if port.usable else barred).append(name)
    if usable:
        yield Finding("ok", f"zserver may use {listed(usable)}.")
    if barred:
        yield Finding("warning", f"This account may not use {listed(barred)}.", _PERMISSION)
    if not usable and not barred:
        yield Finding("ok", "There are none. Only a board with a USB cable or dongle needs one.")


def check_brainflow() -> Iterator[Finding]:
    from zserver.acquisition.boards.catalogue import brainflow_version
    from zserver.acquisition.boards.library import board_shim

    if (version := brainflow_version()) is None:
        text = "It is not installed. Only boards that zserver reads directly, without LSL, need it."
        yield Finding("ok", text, "For such a board, install zserver with its extra for boards.")
        return
    name = f"BrainFlow {version_number(version)}"
    try:
        board_shim().BoardShim.get_version()  # It loads the compiled library.
    except Exception as error:
        yield failure(f"{name} is installed, but did not load", error)
    else:
        yield Finding("ok", f"{name} loads.")
