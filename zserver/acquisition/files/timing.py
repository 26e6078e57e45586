"""The rate and the gaps of a recording, from time stamps that jitter, repeat or come in bursts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: A gap is a step beyond this and beyond five usual steps. Bluetooth jitter reaches 60 ms.
MIN_GAP_S = 0.1

_MAX_BURST_S = 1.5
_COMMON_RATES_HZ = (100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 2000, 2048)


class Timing(NamedTuple):
    #: None where time does not advance.
    rate_hz: float | None
    #: As Contents.gaps_s.
    gaps_s: dict[int, float]
    #: Each row's seconds from the start on the stamps' clock, never decreasing.
    elapsed_s: NDArray[np.float64]


def measure_timing(stamps_s: NDArray[np.float64]) -> Timing:
    """From each row's stamp, which is NaN where it has none."""
    rows = np.flatnonzero(np.abs(stamps_s) < 1e15)
    if len(rows) < 2:
        return Timing(None, {}, np.zeros(len(stamps_s)))
    times_s = np.interp(np.arange(len(stamps_s)), rows, stamps_s[rows] - stamps_s[rows[0]])
    steps_s = np.diff(times_s)
    limit_s = _gap_limit(steps_s)
    jumps = np.abs(steps_s) > limit_s
    rate_hz = _rate(steps_s, jumps)
    if rate_hz is not None:
        jumps[jumps] = [_lasts(times_s, int(step) + 1, rate_hz, limit_s) for step in np.flatnonzero(jumps)]
        rate_hz = _rate(steps_s[rows[0] : rows[-1]], jumps[rows[0] : rows[-1]])
    if rate_hz is None:
        return Timing(None, {}, np.zeros(len(stamps_s)))
    gaps_s = {int(step) + 1: max(0.0, float(steps_s[step]) - 1 / rate_hz) for step in np.flatnonzero(jumps)}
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


def _rate(steps_s: NDArray[np.float64], jumps: NDArray[np.bool_]) -> float | None:
    span_s = float(steps_s[~jumps].sum())
    return np.count_nonzero(~jumps) / span_s if span_s > 1e-9 else None


def _lasts(times_s: NDArray[np.float64], row: int, rate_hz: float, limit_s: float) -> bool:
    """Whether the jump before this row stays. After a mere stall, the stamps catch up within a second."""
    reach = min(max(1, round(rate_hz)), 4096)
    first, last = max(0, row - reach), min(len(times_s), row + reach)
    lateness_s = times_s[first:last] - np.arange(first, last) / rate_hz
    before, after = lateness_s[: row - first], lateness_s[row - first :]
    nearest_s = after.min() - before[-1] if after[0] > before[-1] else before[-1] - after.max()
    return bool(nearest_s > limit_s / 2 and abs(np.median(after) - np.median(before)) > limit_s / 2)
