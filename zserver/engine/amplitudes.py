"""Amplitudes in µV: of any band, at a channel or between two. They need no norms, and have no Z score."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from zserver.bands import Band
from zserver.engine.demodulator import Demodulator
from zserver.engine.hold import CLEAN, Hold
from zserver.engine.jit import kernel
from zserver.engine.state import State
from zserver.errors import ZServerError
from zserver.scores import AMPLITUDE, Score, ScoreSet
from zserver.signal_path import SignalPath

#: Which band signals an amplitude comes from. Each is an index into channels × bands, or −1 for none.
_PLAN = np.dtype([("own_band", np.bool_), ("plus", np.int64), ("minus", np.int64), ("gain", np.float64)])


def select_amplitudes(patterns: Sequence[str], path: SignalPath) -> tuple[str, ...]:
    """The ids that match. Only a pattern with a hyphen in its place, as T3-P3, matches bipolar ones."""
    bands = tuple(dict.fromkeys(band.name for band in (*path.bands, *path.own_bands)))
    bipolar = [p for p in patterns if "-" in re.sub(r"\[.*?\]", "", p.rpartition("/")[2])]
    single = [pattern for pattern in patterns if pattern not in bipolar]
    channels = path.channels or ()
    if patterns and (odd := [name for name in channels if "-" in name or "/" in name]):
        raise ZServerError(
            f"The name {odd[0]!r} cannot stand in a score id. Rename it in `channels`, without - or /."
        )
    if bipolar and (len(channels) < 2 or path.montage == "laplacian"):
        raise ZServerError(
            f"{bipolar[0]!r} is a bipolar derivation, which needs both of its channels and a montage other "
            f"than the Laplacian. The channels are {', '.join(channels)}.",
            code="no-such-score",
            parameter="select",
        )
    wanted = ((1, single), (2, bipolar))
    return tuple(i for n, some in wanted if some for i in _scores(channels, bands, n).select(some).ids)


@lru_cache(maxsize=8)
def _scores(channels: tuple[str, ...], bands: tuple[str, ...], n_places: int) -> ScoreSet:
    return ScoreSet(Score(AMPLITUDE, band, at) for band in bands for at in combinations(channels, n_places))


class Amplitudes(State):
    """Filters the path's own bands, and gives 2·|y| for the amplitudes that are watched.

    Demodulation is linear, so a bipolar derivation's y is the difference of its two channels'.
    """

    plan: Annotated[NDArray[np.void], 1, _PLAN]
    #: For the path's own bands, if any needs a filter of its own.
    filters: Demodulator | None
    hold: Hold | None

    def __init__(self, path: SignalPath, gain_at: Callable[[float], float]) -> None:
        """`gain_at` gives the front end's gain at a frequency, which droops near 0.5 Hz and near 45 Hz."""
        self._channels, self._standard, self._gain_at = path.channels or (), path.bands, gain_at
        by_edges = {band[1:]: band for band in path.bands}
        # By name: the band whose filter serves. A standard band's does where the edges are the same.
        self._filtered_as = {
            band.name: by_edges.get(band[1:], band) for band in (*path.bands, *path.own_bands)
        }
        self._own: list[Band] = [band for band in path.own_bands if band[1:] not in by_edges]
        self.filters = self.hold = None
        if self._own:
            self.filters = Demodulator(len(self._channels), self._own)
            self.hold = Hold(len(self._channels), self._own, self.filters.settling_s)
        self.watch(())

    def watch(self, ids: Sequence[str]) -> None:
        """Give these from now on, in this order. One whose band the path no longer has is withheld."""
        self.plan = np.array([self._planned(Score.parse(score_id)) for score_id in ids], _PLAN)

    def reset(self) -> None:
        if self.filters and self.hold:
            self.filters.reset()
            self.hold.reset()

    def _planned(self, score: Score) -> tuple[bool, int, int, float]:
        if (band := self._filtered_as.get(score.band)) is None:
            return False, -1, -1, 1.0
        own = band in self._own
        bands = self._own if own else self._standard
        rows = [self._channels.index(name) * len(bands) + bands.index(band) for name in score.places]
        return own, rows[0], rows[1] if rows[1:] else -1, 1 / self._gain_at(band.centre_hz) if own else 1.0


@kernel
def measure_amplitudes(
    plan: NDArray,
    parts: NDArray,
    status: NDArray,
    own_parts: NDArray,
    own_status: NDArray,
    scale: float,
    out: NDArray,
) -> None:
    """Fill (2, n, watched): the amplitudes as they are, and again with NaN where they are withheld.

    They come from the signals and `Hold` states of the standard bands and of the path's own.
    """
    for column in range(len(plan)):
        plus, minus, gain = plan[column]["plus"], plan[column]["minus"], plan[column]["gain"]
        y = own_parts if plan[column]["own_band"] else parts
        state = own_status if plan[column]["own_band"] else status
        for t in range(len(y)):
            out[0, t, column] = out[1, t, column] = np.nan
            if plus < 0:
                continue
            re, im, clean = y[t, 0, plus], y[t, 1, plus], state[t, plus] == CLEAN
            if minus >= 0:
                re, im, clean = re - y[t, 0, minus], im - y[t, 1, minus], clean and state[t, minus] == CLEAN
            out[0, t, column] = 2 * gain * np.sqrt(re * re + im * im)
            out[0, t, column] *= np.float32(scale)
            if clean:
                out[1, t, column] = out[0, t, column]
