"""Keeps the bands that a fault spoils withheld, each until its own filter has forgotten the event."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ, Band
from zserver.engine.faults import EVERY_HERTZ, LASTING, Fault, hertz_mask
from zserver.engine.frontend import Signal
from zserver.engine.jit import kernel

#: After a start, the narrowest filter must settle and the coherence average must fill. A user's
#: band that is narrower still takes its own settling time.
WARM_UP_S = 3.0
#: Added to every hold, for the tail of an event that has fallen under the gate's limits.
MARGIN_S = 0.25
#: An event this high doubles the hold, since it takes longer to fall under the EEG.
DOUBLING_UV = 4000.0
#: Tension, which is light muscle, stands little above the EEG, and falls under it in this share of the time.
TENSION_SHARE = 0.35

#: What may be done with a band: nothing, feed the coherence average, or also be scored.
SPOILED, WARMING, CLEAN = 0, 1, 2

_SETTLING, _MUSCLE, _LASTING = Fault.SETTLING.value, Fault.MUSCLE.value, LASTING.value


class Hold:
    def __init__(self, n_channels: int, bands: Sequence[Band], settling_s: NDArray[np.float64]) -> None:
        self._hertz = np.array([hertz_mask(band.low_hz, band.high_hz) for band in bands])
        self._settling = (settling_s + MARGIN_S) * RATE_HZ
        self._warm_up = round(max(WARM_UP_S, settling_s.max()) * RATE_HZ)
        # Per channel and band: samples still to wait, and unspoiled samples so far.
        self._counts = np.zeros((2, n_channels * len(settling_s)), np.int32)
        # Per channel: the faults that are being held, and the samples until those that are not `LASTING` end.
        self._latched = np.zeros((2, n_channels), np.int32)

    def reset(self) -> None:
        self._counts[:] = self._latched[:] = 0

    def process(self, signal: Signal) -> tuple[NDArray[np.uint8], NDArray[np.uint16]]:
        """Each band's status (n, channels × bands), and the faults (n, channels) still felt."""
        status = np.empty((len(signal.faults), self._counts.shape[1]), np.uint8)
        held = np.empty_like(signal.faults)
        _hold(
            signal.samples_uv, signal.faults, signal.spoiled, self._hertz, self._settling, self._warm_up,
            self._counts, self._latched, status, held,
        )  # fmt: skip
        return status, held


@kernel
def _hold(
    samples: NDArray, faults: NDArray, spoiled: NDArray, hertz: NDArray, settling: NDArray, warm_up: int,
    counts: NDArray, memory: NDArray, status: NDArray, held: NDArray,
) -> None:  # fmt: skip
    waiting, warmed, n_bands = counts[0], counts[1], len(settling)
    latched, passing = memory[0], memory[1]
    for row in range(len(faults)):
        for channel in range(len(latched)):
            passing[channel] = max(passing[channel] - 1, 0)
            if faults[row, channel]:
                latched[channel] |= faults[row, channel]
                stretch = 1 + min(abs(samples[row, channel]) / DOUBLING_UV, 1.0)
                passing_faults = faults[row, channel] & ~_LASTING
                if passing_faults == _MUSCLE and spoiled[row, channel] != EVERY_HERTZ:
                    stretch = TENSION_SHARE
                for band in range(n_bands):
                    if spoiled[row, channel] & hertz[band]:
                        k = channel * n_bands + band
                        waiting[k] = max(waiting[k], int(stretch * settling[band]))
                        if passing_faults:
                            passing[channel] = max(passing[channel], waiting[k])
            if not passing[channel]:
                latched[channel] &= _LASTING
        for k in range(len(waiting)):
            free = waiting[k] == 0
            status[row, k] = SPOILED if not free else WARMING if warmed[k] < warm_up else CLEAN
            waiting[k] -= not free
            warmed[k] += free & (warmed[k] < warm_up)
        for channel in range(len(latched)):
            state = CLEAN
            for k in range(channel * n_bands, (channel + 1) * n_bands):
                state = min(state, status[row, k])
            if state != SPOILED:
                latched[channel] = 0
            held[row, channel] = _SETTLING if state == WARMING else latched[channel]
