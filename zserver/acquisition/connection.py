"""One open LSL inlet, which keeps every sample that reaches it until it is pulled."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition import lsl
from zserver.acquisition.discovery import CONNECT_TIMEOUT_S
from zserver.acquisition.timeline import LONGEST_BURST_S

#: How much signal may wait for a reader that has stalled. Beyond it, liblsl drops the oldest.
BUFFER_S = 60
#: A pull returns as soon as there is a sample; this only bounds how late silence is noticed.
_WATCH_S = 0.025
_RESCUE_EVERY_S = 0.1

#: (samples, columns) in the sender's unit, and (samples,) stamps on the sender's clock.
Pull = tuple[NDArray[Any], NDArray[np.float64]]


class Connection:
    """For one reading thread.

    liblsl throws its queue away when the sender goes. So while the reader is busy elsewhere, a second thread
    moves that queue into memory. It does not pull at other times, since handing over would delay feedback.
    """

    def __init__(self, info: Any, rate_hz: float) -> None:
        self.uid: str = info.uid()
        # Recovery is left to the reader, since liblsl's would not notice a change of rate or labels.
        self._inlet = lsl.library().StreamInlet(info, max_buflen=BUFFER_S, recover=False)
        self._rate_hz, self._most = rate_hz, round(rate_hz * (LONGEST_BURST_S + 1))
        self._pulling, self._closing = threading.Lock(), threading.Event()
        self._pulls, self._has_failed = 0, False
        self._rescued: list[Pull] = []

    def info(self) -> Any:
        """With the stream's description, which a search leaves out."""
        return self._inlet.info(CONNECT_TIMEOUT_S)

    def open(self) -> None:
        self._inlet.open_stream(CONNECT_TIMEOUT_S)
        threading.Thread(target=self._keep_rescuing, name="lsl-rescue", daemon=True).start()

    def close(self) -> None:
        with self._pulling:
            self._closing.set()
            self._inlet.close_stream()

    def is_silent(self) -> bool:
        """Whether a pull would neither give samples nor raise."""
        with self._pulling:
            self._rescue()
            return not (self._rescued or self._has_failed)

    def pull(self) -> Pull:
        """What has arrived, which may be nothing. A lost sender raises only after its last samples."""
        with self._pulling:
            self._pulls += 1
            if not self._rescued:
                # Most pulls are of one sample, for which this is quicker than `pull_chunk`.
                sample, stamp_s = self._inlet.pull_sample(_WATCH_S)
                if sample is None:
                    return np.empty((0, self._inlet.channel_count)), np.empty(0)
                first = np.array((sample,), float), np.array((stamp_s,))
                if not self._inlet.samples_available():
                    return first
                self._rescued.append(first)
            self._rescue()
            pieces, self._rescued = self._rescued, []
        return np.concatenate([raw for raw, _ in pieces]), np.concatenate([stamps for _, stamps in pieces])

    def clock_correction(self, last_s: float) -> float:
        """liblsl measures in the background; with no timeout this never waits for it."""
        errors = lsl.library().util
        try:
            return float(self._inlet.time_correction(0.0))
        except (errors.TimeoutError, errors.LostError):
            return last_s

    def _keep_rescuing(self) -> None:
        seen = -1
        while not self._closing.wait(_RESCUE_EVERY_S):
            if seen == self._pulls:
                with self._pulling:
                    waiting_s = sum(len(stamps_s) for _, stamps_s in self._rescued) / self._rate_hz
                    if waiting_s < BUFFER_S and not self._closing.is_set():
                        self._rescue()
            seen = self._pulls

    def _rescue(self) -> None:
        try:
            raw, stamps_s = self._inlet.pull_chunk(0.0, self._most, as_numpy=True)
        except RuntimeError:  # all of pylsl's errors; the reader meets the same one at its own pull
            self._has_failed = True
        else:
            if len(stamps_s):
                # A signalling NaN is no more than a missing value.
                with np.errstate(invalid="ignore"):
                    self._rescued.append((raw.astype(float), stamps_s.copy()))
