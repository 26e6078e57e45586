"""Sends numbers as an LSL stream: EEG from the player, or scores and rewards for other programs."""

import time
from collections.abc import Sequence
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition import lsl
from zserver.acquisition.labels import UNKNOWN
from zserver.errors import ZServerError

_BUFFER_S = 10
_DRAIN_S = 0.1


def drain(outlet: Any) -> None:
    """Let a pylsl outlet's last samples leave before it is released.

    liblsl 1.18 can crash the process if an outlet is destroyed during a write, and has no call to flush one.
    """
    if outlet.have_consumers():
        time.sleep(_DRAIN_S)


class Outlet:
    """A float32 stream with the standard description. A rate of 0 declares it irregular."""

    def __init__(
        self,
        name: str,
        channels: Sequence[str],
        rate_hz: float,
        kind: str = "EEG",
        unit: str = "microvolts",
        reference: str = UNKNOWN,
    ) -> None:
        if not name.strip() or not name.isprintable():
            raise ZServerError(f"The stream's name is {name!r}; give it a name of printable characters.")
        pylsl = lsl.library()
        info = pylsl.StreamInfo(name, kind, len(channels), rate_hz, pylsl.cf_float32, f"zserver {name}")
        described = info.desc().append_child("channels")
        for label in channels:
            channel = described.append_child("channel")
            for tag, text in (("label", label), ("unit", unit), ("type", kind)):
                channel.append_child_value(tag, text)
        if reference != UNKNOWN:
            info.desc().append_child("reference").append_child_value("label", reference)
        self.rate_hz = rate_hz
        try:
            self._outlet = pylsl.StreamOutlet(info, max_buffered=_BUFFER_S)
        except RuntimeError as error:
            raise ZServerError(f"LSL cannot open the stream {name!r}; close some other streams.") from error

    def push(self, samples: NDArray[np.floating], times_s: NDArray[np.float64]) -> None:
        """Send (samples, channels), stamped with (samples,) times on this machine's LSL clock."""
        if len(samples) and (outlet := self._outlet):
            outlet.push_chunk(samples, times_s.tolist())

    def close(self) -> None:
        """Waits a moment if anyone is reading. Later pushes are ignored."""
        outlet, self._outlet = self._outlet, None  # pylsl closes an outlet when it is released
        if outlet:
            drain(outlet)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
