"""A table's rate and gaps, from its time column and its counters."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.counters import read_counter
from zserver.acquisition.files.gaps import add_counted
from zserver.acquisition.files.recording import MAX_RATE_HZ, MIN_RATE_HZ
from zserver.acquisition.files.text.cells import DAY_S, TIME_UNITS_S, unix_unit_s
from zserver.acquisition.files.text.rows import Rows
from zserver.acquisition.files.timing import measure_timing, nominal_rate
from zserver.errors import ZServerError


def decide_rate(
    name: str, rows: Rows, time_label: str, stated_hz: float | None, given_hz: float | None
) -> tuple[float | None, dict[int, float], list[str]]:
    """The rate that the file states or else that its times give, its gaps, and warnings."""
    known_hz = given_hz or stated_hz
    stamps = np.concatenate([np.empty(0), *rows.stamps])
    stamps[~(np.abs(stamps) < 1e20)] = np.nan
    stamps_s = _in_seconds(name, stamps, rows.has_clock, time_label, known_hz)
    columns = list(np.concatenate(rows.counts).T) if rows.counts else []
    if np.isnan(stamps_s).all():
        columns.append(stamps)  # A column that is called time may count samples.
    counted = [count.lost for count in map(read_counter, columns) if count]
    lost = np.max(counted, axis=0) if counted else np.zeros(rows.spool.n_rows)
    measured_hz, gaps_s, _ = measure_timing(stamps_s, known_hz, lost)
    rate_hz, warnings = stated_hz, []
    if measured_hz and measured_hz < MIN_RATE_HZ:
        raise ZServerError(
            f"{name} has {measured_hz:.2f} rows a second, too few for spectral analysis, which needs every "
            "raw sample. Record again at the full rate; in Mind Monitor, set Recording Interval to Constant."
        )
    if measured_hz and not known_hz:
        rate_hz = nominal_rate(measured_hz)
        warnings = [f"No rate is stated; {rate_hz:g} Hz comes from the times. See `rate_hz`."]
    elif measured_hz and known_hz and abs(measured_hz / known_hz - 1) > 0.01:
        warnings = [f"The file is read at {known_hz:g} Hz, but its times give {measured_hz:.1f} Hz."]
    return rate_hz, add_counted(gaps_s, lost, given_hz or rate_hz or 1.0), warnings


def _in_seconds(
    name: str, stamps: NDArray[np.float64], is_clock: bool, label: str, known_hz: float | None
) -> NDArray[np.float64]:
    finite, stamps_s = np.isfinite(stamps), stamps.copy()
    if is_clock:
        stamps_s[finite] = np.unwrap(stamps[finite], period=DAY_S)
    elif finite.sum() > 1:
        stamps_s *= _time_unit(name, label, stamps[finite], known_hz)
    return stamps_s


def _time_unit(name: str, label: str, stamps: NDArray[np.float64], known_hz: float | None) -> float:
    """The seconds in one unit of a time column; NaN where it holds a count or a spreadsheet's date."""
    words = set(re.split(r"[\W_]+", label.lower()))
    if words & {"ms", "msec", "millis", "milliseconds"}:
        return 1e-3
    if words & {"s", "sec", "secs", "seconds"}:
        return 1.0
    if unit_s := unix_unit_s(stamps[:100]):
        return unit_s
    steps = np.diff(stamps)
    step = float(np.median(steps)) or float(steps.mean())
    if known_hz:
        # A step of exactly 1 may count samples, so it is no evidence against the rate.
        fitting = (unit_s for unit_s in TIME_UNITS_S if step != 1 and 0.03 < step * unit_s * known_hz < 30)
        return next(fitting, math.nan)
    if step > 1 / MIN_RATE_HZ:
        raise ZServerError(
            f"The times in {name} advance by {step:.4g} a row. If those are seconds, there are too few for "
            f"spectral analysis: export every sample. If milliseconds, set `rate_hz` to {1000 / step:.4g}."
        )
    return 1.0 if step > 1 / MAX_RATE_HZ else math.nan
