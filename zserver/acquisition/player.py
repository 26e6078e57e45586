"""Sends recorded or simulated EEG at the pace of an amplifier."""

import threading
from collections.abc import Iterable

import numpy as np

from zserver.acquisition import lsl
from zserver.acquisition.chunk import Chunk
from zserver.acquisition.outlet import Outlet
from zserver.bands import RATE_HZ

#: A gap in the recording is played as a pause this long, so that the receiver starts afresh too.
GAP_S = 1.0


def play(chunks: Iterable[Chunk], outlet: Outlet, stop: threading.Event | None = None) -> None:
    """Push each sample when it is due, stamped with that time, until the chunks end or `stop` is set."""
    stop = stop or threading.Event()
    step = max(1, int(outlet.rate_hz // RATE_HZ))
    start_s: float | None = None
    sent = 0
    for chunk in chunks:
        start_s = lsl.clock() if start_s is None else start_s + GAP_S * chunk.after_gap
        times_s = start_s + (sent + np.arange(len(chunk.samples_uv))) / outlet.rate_hz
        sent += len(times_s)
        for first in range(0, len(times_s), step):
            due_s = times_s[first : first + step]
            if stop.wait(max(0.0, due_s[-1] - lsl.clock())):
                return
            outlet.push(chunk.samples_uv[first : first + step], due_s)
