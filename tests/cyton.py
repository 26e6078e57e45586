"""An OpenBCI Cyton on a pseudo-terminal, written from the board's published serial protocol."""

import contextlib
import os
import re
import select
import threading
import time

import numpy as np

RATE_HZ = 250
#: 4.5 V over 23 bits, at the default gain of 24.
UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)
#: A real board's inputs are tens of millivolts from zero.
OFFSETS_UV = np.array([-25e3, 62e3, 8e3, -3e3, 17e3, -11e3, 40e3, 1e3])
#: The dongle hands packets over in bursts, every 16 ms.
BURST = 4


def counts_of(samples_uv):
    """What the converter makes of (samples, 8 or 16) microvolts."""
    offsets_uv = np.resize(OFFSETS_UV, samples_uv.shape[1])
    return np.round((samples_uv + offsets_uv) / UV_PER_COUNT).astype(np.int32)


class Cyton:
    """`port` is a link to the terminal, which goes when the dongle is unplugged and returns with it.

    With 16 channels it has a Daisy: even packets carry the upper eight, and odd ones the lower.
    """

    def __init__(self, port, samples_uv, impedance_kohm=None):
        self.port, self._counts, self._impedance_kohm = port, counts_of(samples_uv), impedance_kohm
        self._has_daisy = samples_uv.shape[1] == 16
        #: The next packet. The head goes on while nothing is sent.
        self.position = 0
        #: Says which packets never arrive, by their position.
        self.is_lost = lambda position: False
        #: The channels that carry the test current.
        self.tested = set()

    def __enter__(self):
        return self.plug_in()

    def __exit__(self, *_):
        self.unplug()

    def plug_in(self):
        import tty

        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port.symlink_to(os.ttyname(self._slave))
        self._unplugged, self._started = threading.Event(), None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def unplug(self):
        if not self._unplugged.is_set():
            self._unplugged.set()
            self._thread.join()
            self.port.unlink()
            os.close(self._master)
            os.close(self._slave)

    def _run(self):
        heard = ""
        while not self._unplugged.is_set():
            if select.select([self._master], [], [], BURST / RATE_HZ)[0]:
                heard += os.read(self._master, 1024).decode()
                while command := re.match(r"z...Z|[^z]", heard):
                    self._obey(command[0])
                    heard = heard[command.end() :]
            if self._started:
                since_s, first = self._started
                due = range(self.position, first + int((time.monotonic() - since_s) * RATE_HZ))
                self._write(b"".join(self._packet(at, at - first) for at in due if not self.is_lost(at)))
                self.position += len(due)

    def _obey(self, command):
        if command in "vs":
            self._started = None
        if command in "vd":
            self.tested.clear()
            self._write(
                b"OpenBCI V3 8-16 channel\n$$$" if command == "v" else b"updating channel settings$$$"
            )
        elif command == "b":
            self.position += self.position % 2
            self._started = time.monotonic(), self.position
        elif command[0] == "z" and command[3] == "1":
            self.tested.add("12345678QWERTYUI".index(command[1]))

    def _packet(self, position, number):
        row = position // 2 if self._has_daisy else position
        counts = self._counts[row % len(self._counts)].copy()
        for channel in self.tested:
            # 6 nA at 31.25 Hz, through the electrode and the board's own 2.2 kΩ.
            amplitude_uv = 6 * (self._impedance_kohm[channel] + 2.2)
            counts[channel] += round(amplitude_uv * np.sin(2 * np.pi * position / 8 + 0.3) / UV_PER_COUNT)
        half = counts[8:] if self._has_daisy and number % 2 == 0 else counts[:8]
        values = b"".join(int(count).to_bytes(3, "big", signed=True) for count in half)
        return bytes([0xA0, number % 256]) + values + bytes(6) + b"\xc0"

    def _write(self, data):
        with contextlib.suppress(BlockingIOError):
            os.write(self._master, data)
