"""The rate and the gaps of a recording, from time stamps that jitter, repeat or come in bursts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.files import short_losses

#: A jump is a step beyond this and beyond five usual steps. Bluetooth jitter reaches 60 ms.
MIN_GAP_S = 0.1

_MAX_BURST_S = 1.5
#: Amplifiers have been measured 7 % below their declared rate. Any further, and samples are being lost.
_SLOWEST_CLOCK = 0.92
_COMMON_RATES_HZ = (100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 2000, 2048)


class Timing(NamedTuple):
    #: None where time does not advance.
    rate_hz: float | None
    #: As Contents.gaps_s.
    gaps_s: dict[int, float]
    #: Each row's seconds from the start on the stamps' clock, never decreasing.
    elapsed_s: NDArray[np.float64]


def measure_timing(
    stamps_s: NDArray[np.float64], known_hz: float | None = None, lost: NDArray[np.float64] | None = None
) -> Timing:
    """From each row's stamp, which is NaN where it has none.

    `lost` is how many samples a counter misses before each row. They count towards the rate, but their gaps
    are the caller's to add.
    """
    rows = np.flatnonzero(np.abs(stamps_s) < 1e15)
    if len(rows) < 2:
        return Timing(None, {}, np.zeros(len(stamps_s)))
    times_s = np.interp(np.arange(len(stamps_s)), rows, stamps_s[rows] - stamps_s[rows[0]])
    steps_s = np.diff(times_s)
    limit_s = _gap_limit(steps_s)
    jumps = np.abs(steps_s) > limit_s
    periods = np.ones(len(steps_s)) if lost is None else 1 + np.nan_to_num(lost[1:])
    stamped = slice(rows[0], rows[-1])
    rate_hz = _rate(steps_s, periods, jumps)
    if rate_hz is not None:
        jumps[jumps] = [_lasts(times_s, int(step) + 1, rate_hz, limit_s) for step in np.flatnonzero(jumps)]
        rate_hz = _rate(steps_s[stamped], periods[stamped], jumps[stamped])
    if rate_hz is None:
        return Timing(None, {}, np.zeros(len(stamps_s)))
    missing_s = np.zeros(len(steps_s))
    # Stamps that were filled in would spread a loss over the rows around it.
    if len(rows) > 0.9 * (rows[-1] - rows[0]):
        rate_hz, missing_s[stamped] = _short_losses(
            steps_s[stamped], periods[stamped], jumps[stamped], rate_hz, known_hz, limit_s
        )
    missing_s[jumps] = np.maximum(0, steps_s[jumps] - 1 / rate_hz)
    gaps_s = {int(step) + 1: float(missing_s[step]) for step in np.flatnonzero(jumps | (missing_s > 0))}
    steps_s[jumps & (steps_s < 0)] = 1 / rate_hz
    return Timing(rate_hz, gaps_s, np.maximum.accumulate(np.concatenate([[0.0], np.cumsum(steps_s)])))


def nominal_rate(measured_hz: float) -> float:
    """The rate that the amplifier was set to: a common one within 0.5 %, else the measured one."""
    common = min(_COMMON_RATES_HZ, key=lambda rate: abs(rate - measured_hz))
    if math.isclose(common, measured_hz, rel_tol=0.005):
        return float(common)
    return round(measured_hz, 0 if measured_hz > 100 and abs(measured_hz - round(measured_hz)) < 0.05 else 3)


def _gap_limit(steps_s: NDArray[np.float64]) -> float:
    limit_s = max(MIN_GAP_S, 5 * float(np.median(steps_s)))
    long_s = steps_s[(steps_s > limit_s) & (steps_s <= _MAX_BURST_S)]
    # Where long steps make up most of the time, they are the sender's bursts or the stamps' resolution.
    if len(long_s) >= 2 and long_s.sum() > 2 * steps_s[np.abs(steps_s) <= limit_s].sum():
        return 1.9 * float(np.median(long_s))
    return limit_s


def _rate(
    steps_s: NDArray[np.float64], periods: NDArray[np.float64], jumps: NDArray[np.bool_]
) -> float | None:
    """`periods` is how many sampling periods each step spans."""
    kept = ~jumps
    if kept.any():
        # Rows that share a stamp take no time, so only whole bursts are measured, from start to start.
        starts = np.flatnonzero(steps_s > steps_s[kept].mean())
        if len(starts) > 2 and np.median(steps_s) < steps_s[kept].mean() / 4:
            burst = np.searchsorted(starts, np.arange(len(steps_s)))
            whole = ~np.isin(burst, [0, len(starts), *burst[jumps], *burst[jumps] + 1])
            kept = whole if whole.any() else kept
    span_s = float(steps_s[kept].sum())
    return float(periods[kept].sum()) / span_s if span_s > 1e-9 else None


def _lasts(times_s: NDArray[np.float64], row: int, rate_hz: float, limit_s: float) -> bool:
    """Whether the jump before this row stays. After a mere stall, the stamps catch up within a second."""
    reach = min(max(1, round(rate_hz)), 4096)
    first, last = max(0, row - reach), min(len(times_s), row + reach)
    lateness_s = times_s[first:last] - np.arange(first, last) / rate_hz
    before, after = lateness_s[: row - first], lateness_s[row - first :]
    nearest_s = after.min() - before[-1] if after[0] > before[-1] else before[-1] - after.max()
    return bool(nearest_s > limit_s / 2 and abs(np.median(after) - np.median(before)) > limit_s / 2)


def _short_losses(
    steps_s: NDArray[np.float64],
    periods: NDArray[np.float64],
    jumps: NDArray[np.bool_],
    rate_hz: float,
    known_hz: float | None,
    limit_s: float,
) -> tuple[float, NDArray[np.float64]]:
    """The rate once losses too short to be jumps are allowed for, and the seconds lost in each step."""
    period_s = short_losses.even_period(steps_s[~jumps])
    if period_s and _is_sampling_period(period_s, rate_hz, known_hz):
        excess_s = np.where(jumps, 0, steps_s - period_s)
        lost = short_losses.in_even_stamps(excess_s, period_s)
        rate_hz = _rate(steps_s, np.ones(len(steps_s)), jumps | lost) or rate_hz
        return rate_hz, lost * np.maximum(1, np.round(excess_s * rate_hz)) / rate_hz
    if known_hz and rate_hz < _SLOWEST_CLOCK * known_hz:
        excess_s = np.where(jumps, 0, steps_s - periods / known_hz)
        return rate_hz, short_losses.too_many_to_place(excess_s, 1 / known_hz)
    # Losses lower the measured rate, which hides them. So each pass finds some that the last could not.
    for _ in range(3):
        excess_s = np.where(jumps, 0, steps_s - periods / rate_hz)
        missing_s = short_losses.in_uneven_stamps(excess_s, 1 / rate_hz, max(1, 2 * limit_s))
        if not missing_s.any():
            break
        rate_hz = _rate(steps_s, periods + missing_s * rate_hz, jumps) or rate_hz
    return rate_hz, missing_s


def _is_sampling_period(period_s: float, mean_hz: float, known_hz: float | None) -> bool:
    """The rows of a burst can be evenly spaced too, by the millisecond or less that it takes to write one."""
    if any(math.isclose(period_s * rate_hz, 1, rel_tol=0.02) for rate_hz in (mean_hz, known_hz or 0)):
        return True
    is_common = nominal_rate(1 / period_s) in _COMMON_RATES_HZ
    return not known_hz and is_common and (period_s > 0.0015 or period_s * mean_hz > 0.6)
