"""Links: each measure carried onto the whole real line, where a polynomial can make it Gaussian.

| Measure | Link |
|---|---|
| powers and ratios | ln(value) |
| relative power of a main band, coherence | ln(odds) |
| asymmetry | ln(A₁ / A₂) |
| phase | ln tan(|phase| / 2) |

A sub-band's relative power can pass 100 %, because its filter is slower than the total's, so it takes ln.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.bands import MAIN_BANDS
from zserver.scores import Score

#: Floors that keep a link finite: on power in µV², and on odds and tangents or their inverses.
MIN_POWER, MIN_ODDS = 1e-12, 1e-9

_MAIN = {band.name for band in MAIN_BANDS}


def link(scores: Sequence[Score], values: NDArray[np.floating]) -> NDArray[np.float64]:
    """Link values for measures shaped (..., scores). The engine computes the same without this detour."""
    kinds = np.array([_kind(score) for score in scores])
    out = np.empty(values.shape)
    for kind in np.unique(kinds):
        out[..., kinds == kind] = _LINKS[kind](values[..., kinds == kind].astype(np.float64))
    return out


def _kind(score: Score) -> str:
    if score.measure == "rel_power":
        return "percent" if score.band in _MAIN else "fraction"
    if score.measure.endswith("coherence"):
        return "share"
    return next((kind for kind in ("asymmetry", "phase") if score.measure.endswith(kind)), "positive")


def _log_odds(share: NDArray[np.float64]) -> NDArray[np.float64]:
    share = np.clip(share, MIN_ODDS, 1 - MIN_ODDS)
    return np.log(share / (1 - share))


_LINKS = {
    "positive": lambda value: np.log(np.maximum(value, MIN_POWER)),
    "fraction": lambda percent: np.log(np.clip(percent / 100, MIN_ODDS, 1 / MIN_ODDS)),
    "percent": lambda percent: _log_odds(percent / 100),
    "share": _log_odds,
    "asymmetry": lambda value: _log_odds(0.5 + value / 400),
    "phase": lambda degrees: np.log(np.clip(np.tan(np.radians(np.abs(degrees)) / 2), MIN_ODDS, 1 / MIN_ODDS)),
}
