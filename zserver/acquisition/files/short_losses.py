"""Telling the loss of a few samples from jitter, in the time stamps of a whole recording.

Each function takes `excess_s`: how much longer than the sampling period each step between two stamps is.
"""

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.holes import SHORTEST_HOLE_S

#: A stamp that is this much too early, between two that are not, is a slip of the writer's.
_WILD_S = 0.1
#: Too short for any score, so that nothing rests on a stretch with a loss somewhere in it.
_STRETCH_S = 0.25


def even_period(steps_s: NDArray[np.float64]) -> float | None:
    """The usual step, if the stamps keep to it as an amplifier's own do and times of arrival do not."""
    if not len(steps_s):
        return None
    usual_s = float(np.quantile(steps_s, 0.25, method="higher"))
    short = steps_s < 0.45 * usual_s
    if usual_s <= 1e-9 or np.count_nonzero(short[1:] & ~short[:-1]) > 1 + len(steps_s) / 5000:
        return None
    # Jitter puts the lower quartile below the period, so the ordinary steps are chosen twice.
    usual_s = float(np.median(steps_s[np.abs(steps_s - usual_s) < 0.55 * usual_s]))
    ordinary = np.abs(steps_s - usual_s) < 0.55 * usual_s
    return None if _wanders(steps_s, ordinary) else float(steps_s[ordinary].mean())


def in_even_stamps(excess_s: NDArray[np.float64], period_s: float) -> NDArray[np.bool_]:
    """Which steps span a loss, down to a single sample."""
    return _lasting_delays(excess_s, period_s, _rows_in(1, period_s)) > 0.4 * period_s


def in_uneven_stamps(excess_s: NDArray[np.float64], period_s: float, reach_s: float) -> NDArray[np.float64]:
    """The seconds lost in each step. A late stamp has `reach_s` in which to be made up."""
    reach = _rows_in(reach_s, period_s)
    delays_s = _lasting_delays(excess_s, period_s, reach)
    delays_s[-reach:] = 0  # The recording ends before these could be made up.
    return np.where(delays_s > SHORTEST_HOLE_S, delays_s, 0)


def too_many_to_place(excess_s: NDArray[np.float64], period_s: float) -> NDArray[np.float64]:
    """The seconds lost in each step, where the jitter hides single losses and only their sum shows."""
    length = _rows_in(_STRETCH_S, period_s)
    never_made_up_s = np.minimum.accumulate(np.cumsum(excess_s)[::-1])[::-1]
    lost_s = np.diff(never_made_up_s[::length])
    missing_s = np.zeros(len(excess_s))
    missing_s[length::length] = np.where(lost_s > period_s, lost_s, 0)
    return missing_s


def _wanders(steps_s: NDArray[np.float64], ordinary: NDArray[np.bool_]) -> bool:
    """Whether the steps' errors add up, as from a sender that sleeps between samples. Jitter's cancel."""
    whole = len(steps_s) // 16 * 16
    runs_s = steps_s[:whole].reshape(-1, 16)[ordinary[:whole].reshape(-1, 16).all(axis=1)]
    return bool(len(runs_s) > 1 and runs_s.sum(axis=1).std() > 2.5 * runs_s.std() > 0.025 * runs_s.mean())


def _lasting_delays(excess_s: NDArray[np.float64], period_s: float, reach: int) -> NDArray[np.float64]:
    """How much of each step's excess is not made up within `reach` rows; 0 where jitter can explain it.

    A loss leaves the row before it earlier, for its position, than all that follow. Jitter does that too, but
    just as often leaves a row earlier than all that precede it, which a loss never does. So the second kind
    shows how far jitter goes.
    """
    from scipy.ndimage import minimum_filter1d  # slow to import

    lateness_s = np.concatenate([[0.0], np.cumsum(excess_s)])
    wild = np.flatnonzero((excess_s[:-1] < -_WILD_S) & (excess_s[1:] > _WILD_S)) + 1
    lateness_s[wild] = lateness_s[wild - 1]
    least_from_s = minimum_filter1d(lateness_s, reach, mode="nearest", origin=-(reach // 2))
    delays_s = least_from_s[1:] - lateness_s[:-1]
    jitter_s = (least_from_s[:-reach] - lateness_s[reach:]).max(initial=0)
    return np.where((delays_s > 2 * jitter_s) & (excess_s > period_s / 2), delays_s, 0)


def _rows_in(seconds: float, period_s: float) -> int:
    return round(min(max(2, seconds / period_s), 2**16))
