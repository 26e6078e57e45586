"""Keeps the bands that a fault spoils withheld, each until its own filter has forgotten the event."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ, Band
from zserver.engine.faults import EVERY_HERTZ, LASTING, Fault, hertz_mask
from zserver.engine.frontend import Signal
from zserver.engine.jit import inline, kernel
from zserver.engine.lanes import LANES_32
from zserver.engine.state import Array1, State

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


class Hold(State):
    #: Per band: its frequencies as a `hertz_mask`, and the samples in which it settles.
    hertz: Array1[np.uint64]
    settling: Array1[np.float64]
    warm_up: int
    #: Per channel and band: samples still to wait, and unspoiled samples so far.
    waiting: Array1[np.int32]
    warmed: Array1[np.int32]
    #: Per channel: the faults that are being held, and the samples until those that are not `LASTING` end.
    latched: Array1[np.int32]
    passing: Array1[np.int32]
    #: Per channel: whether all its bands were clean at the last sample. They then stay so until a fault.
    is_clean: Array1[np.bool_]
    all_clean: bool

    def __init__(self, n_channels: int, bands: Sequence[Band], settling_s: NDArray[np.float64]) -> None:
        self.hertz = np.array([hertz_mask(band.low_hz, band.high_hz) for band in bands])
        self.settling = (settling_s + MARGIN_S) * RATE_HZ
        self.warm_up = round(max(WARM_UP_S, settling_s.max()) * RATE_HZ)
        self.waiting, self.warmed = np.zeros((2, n_channels * len(bands)), np.int32)
        self.latched, self.passing = np.zeros((2, n_channels), np.int32)
        self.is_clean = np.zeros(n_channels, bool)

    def reset(self) -> None:
        self.waiting[:] = self.warmed[:] = self.latched[:] = self.passing[:] = self.is_clean[:] = 0
        self.all_clean = False

    def new_status(self, n_samples: int) -> NDArray[np.uint8]:
        """(n, channels × bands), with its rows lengthened to whole vectors."""
        return np.zeros((n_samples, len(self.waiting) + -len(self.waiting) % LANES_32), np.uint8)


@inline
def _begin_wait(hold: Hold, channel: int, sample_uv: float, faults: int, spoiled: np.uint64) -> None:
    hertz, settling, waiting = hold.hertz, hold.settling, hold.waiting[channel * len(hold.hertz) :]
    hold.latched[channel] |= faults
    stretch, longest = 1 + min(abs(sample_uv) / DOUBLING_UV, 1.0), 0
    if faults & ~_LASTING == _MUSCLE and spoiled != EVERY_HERTZ:
        stretch = TENSION_SHARE
    for band in range(len(hertz)):
        if spoiled & hertz[band]:
            waiting[band] = max(waiting[band], int(stretch * settling[band]))
            longest = max(longest, waiting[band])
    if faults & ~_LASTING:
        hold.passing[channel] = max(hold.passing[channel], longest)


@inline
def _count_down(waiting: NDArray, warmed: NDArray, warm_up: int, status: NDArray) -> None:
    for k in range(len(waiting)):
        free = waiting[k] == 0
        status[k] = SPOILED if not free else WARMING if warmed[k] < warm_up else CLEAN
        waiting[k] -= not free
        warmed[k] += free & (warmed[k] < warm_up)


@kernel
def hold_bands(hold: Hold, signal: Signal, status: NDArray, held: NDArray) -> None:
    """Fill in each band's status, and the faults (n, channels) that are still felt."""
    faults, latched, passing, is_clean = signal.faults, hold.latched, hold.passing, hold.is_clean
    n_bands = len(hold.hertz)
    for row in range(len(faults)):
        found = 0
        for channel in range(len(latched)):
            found |= faults[row, channel]
            held[row, channel] = 0
        if hold.all_clean and not found:
            status[row, : len(hold.waiting)] = CLEAN
            continue
        for channel in range(len(latched)):
            passing[channel] = max(passing[channel] - 1, 0)
            flags = faults[row, channel]
            if flags:
                is_clean[channel] = False
                _begin_wait(
                    hold, channel, signal.samples_uv[row, channel], flags, signal.spoiled[row, channel]
                )
        _count_down(hold.waiting, hold.warmed, np.int32(hold.warm_up), status[row])
        hold.all_clean = True
        for channel in range(len(latched)):
            if is_clean[channel]:
                continue
            state, own = CLEAN, status[row, channel * n_bands :]
            for band in range(n_bands):
                state = min(state, own[band])
                if state == SPOILED:
                    break
            latched[channel] &= 0 if state != SPOILED else -1 if passing[channel] else _LASTING
            held[row, channel] = _SETTLING if state == WARMING else latched[channel]
            is_clean[channel] = state == CLEAN
            hold.all_clean = hold.all_clean and state == CLEAN
