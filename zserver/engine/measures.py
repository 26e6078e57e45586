"""The six measures and their Z scores, from the band signals.

Every array is flat float32, ordered as `surface_scores` orders it, and every long loop is free of calls and
branches, so that it compiles to vector instructions. NaN carries "withheld" through the arithmetic.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from zserver.bands import BANDS, MAIN_BANDS, RATE_HZ
from zserver.engine.hold import CLEAN, SPOILED
from zserver.engine.jit import inline, kernel
from zserver.engine.links import MIN_ODDS, MIN_POWER
from zserver.engine.zmap import ZMap
from zserver.scores import RATIO_BANDS

COHERENCE_TIME_S = 1.0

f32 = np.float32
_N_BANDS, _N_MAIN = len(BANDS), len(MAIN_BANDS)
_RATIO_BANDS = np.array(RATIO_BANDS, np.uint64)
_SMOOTHING = f32(1 - np.exp(-1 / (COHERENCE_TIME_S * RATE_HZ)))
_MIN_POWER, _MIN_ODDS, _MAX_ODDS = f32(MIN_POWER), f32(MIN_ODDS), f32(1 / MIN_ODDS)
_ZERO, _HALF, _ONE, _TWO, _NAN = f32(0), f32(0.5), f32(1), f32(2), f32(np.nan)
# Keeps the average of two identical channels' imaginary part, and its square, out of the denormals.
_TINY = f32(1e-15)

# Polynomials, highest power first: ln(1 + f) to 3e-6 for 1 + f in [√½, √2], and atan(t) / t in t² to 1e-5.
_LOG = tuple(
    f32(Chebyshev.interpolate(np.log1p, 6, [0.5**0.5 - 1, 2**0.5 - 1]).convert(kind=Polynomial).coef[::-1])
)
_ATAN = tuple(
    f32(
        Chebyshev.interpolate(lambda s: np.arctan(s**0.5) / s**0.5, 6, [0, 1])
        .convert(kind=Polynomial)
        .coef[::-1]
    )
)
_ROOT_HALF_BITS = 0x3F3504F3

# Loops over pairs run in whole steps of this many values, into padding, to spare a scalar remainder.
_STEP = 16
# Rows of the work arrays: per channel and band, then per pair and band.
_RE, _IM, _POWER, _WEIGHT, _LOG_POWER, _TOTAL, _REST = range(7)
_CROSS_RE, _CROSS_IM, _FIRST, _SECOND, _BOTH, _LOG_RATIO, _MEAN_RE, _MEAN_IM, _MEAN_FIRST, _MEAN_SECOND = (
    range(10)
)
_NO_VALUES = np.empty((0, 0), f32)


class Measures:
    def __init__(self, n_channels: int) -> None:
        self._n_pairs = n_channels * (n_channels - 1) // 2 * _N_BANDS
        self._n_scores = 3 * (n_channels * _N_BANDS + self._n_pairs)
        self._singles = _aligned(_REST + 1, n_channels * _N_BANDS + _STEP)
        self._pairs = _aligned(_MEAN_SECOND + 1, self._n_pairs + _STEP)
        self._map = _aligned(8, self._n_scores)
        self.set_zmap(ZMap.identity(self._n_scores))

    def set_zmap(self, zmap: ZMap) -> None:
        self._map[:, : self._n_scores] = np.vstack([zmap.centre, zmap.gain, zmap.coefficients])

    def reset(self) -> None:
        self._pairs[:] = 0

    def process(
        self, bands: NDArray[np.float32], status: NDArray[np.uint8], values: bool
    ) -> tuple[NDArray[np.float32], NDArray[np.float32] | None]:
        """Z scores and, if asked for, values, both (n, scores), from y shaped (n, 2, channels × bands)."""
        z = np.empty((len(bands), self._n_scores), f32)
        value = np.empty_like(z) if values else None
        _measure(
            bands, status, self._singles, self._pairs, self._map, z, _NO_VALUES if value is None else value
        )
        return z, value


def _aligned(rows: int, columns: int) -> NDArray[np.float32]:
    """Zeros whose rows are padded to start on cache lines, so that no vector load straddles two."""
    columns += -columns % _STEP
    memory = np.zeros(rows * columns + _STEP, f32)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + rows * columns].reshape(rows, columns)


@inline
def _polynomial(c: tuple[f32, ...], x: f32) -> f32:
    return (((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]) * x + c[6]


@inline
def _log(x: f32) -> f32:
    """ln x for positive normal x, from its exponent bits and a polynomial in its mantissa."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(f32)
    return f32(exponent) * f32(0.6931471805599453) + _polynomial(_LOG, mantissa - _ONE)


@inline
def _clamp(x: f32, low: f32, high: f32) -> f32:
    x = x if x > low else low
    return x if x < high else high


@inline
def _log_odds(part: f32, rest: f32) -> f32:
    return _log(_clamp(part / abs(rest), _MIN_ODDS, _MAX_ODDS))


@inline
def _half_tangent(re: f32, im: f32) -> f32:
    """tan of half the angle to the nearer end of the real axis: 0 to 1, and free of cancellation."""
    return abs(im) / (np.sqrt(re * re + im * im) + abs(re))


@inline
def _channel_links(bands: NDArray, status: NDArray, singles: NDArray, out: NDArray) -> None:
    width = len(status)
    re, im, power, log_power = singles[_RE], singles[_IM], singles[_POWER], singles[_LOG_POWER]
    weight, total, rest = singles[_WEIGHT], singles[_TOTAL], singles[_REST]
    for k in range(width):
        x, y = bands[0, k], bands[1, k]
        audible = _TWO * (x * x + y * y) > _MIN_POWER
        x, y = (x if audible else np.sqrt(_HALF * _MIN_POWER)), (y if audible else _ZERO)
        re[k], im[k], power[k] = x, y, _TWO * (x * x + y * y)
    for k in range(width):
        weight[k] = _ZERO if status[k] == SPOILED else _ONE
        log_power[k] = out[k] = _log(power[k]) + (_ZERO if status[k] == CLEAN else _NAN)
    relative = out[width:]
    for start in range(0, width, _N_BANDS):
        own, logs, ratios = power[start:], log_power[start:], out[2 * width + start :]
        totals, rests, marks = total[start:], rest[start:], relative[start:]
        whole = withheld = _ZERO
        for band in range(_N_MAIN):
            whole += own[band]
            withheld += logs[band]
        for band in range(_N_BANDS):
            totals[band] = whole
            rests[band] = whole - own[band] if band < _N_MAIN else whole
            marks[band] = withheld
            ratios[band] = logs[_RATIO_BANDS[band, 0]] - logs[_RATIO_BANDS[band, 1]]
    for k in range(width):
        relative[k] = _log_odds(power[k], rest[k]) + _ZERO * (relative[k] + log_power[k])


@inline
def _pair_up(singles: NDArray, width: int, pairs: NDArray) -> None:
    """Combine each channel with the one `shift` further on; each such run of pairs is contiguous."""
    start = 0
    for shift in range(_N_BANDS, width, _N_BANDS):
        length = (width - shift + _STEP - 1) // _STEP * _STEP
        here, there = np.uint64(start), np.uint64(shift)
        for k in range(np.uint64(length)):
            re1, im1, re2, im2 = (
                singles[_RE, k],
                singles[_IM, k],
                singles[_RE, there + k],
                singles[_IM, there + k],
            )
            pairs[_CROSS_RE, here + k] = _TWO * (re1 * re2 + im1 * im2)
            pairs[_CROSS_IM, here + k] = _TWO * (im1 * re2 - re1 * im2) + _TINY
            pairs[_FIRST, here + k] = singles[_POWER, k]
            pairs[_SECOND, here + k] = singles[_POWER, there + k]
            pairs[_BOTH, here + k] = singles[_WEIGHT, k] * singles[_WEIGHT, there + k]
            pairs[_LOG_RATIO, here + k] = _HALF * (singles[_LOG_POWER, k] - singles[_LOG_POWER, there + k])
        start += width - shift


@inline
def _smooth(pairs: NDArray, mean: int, new: int, k: int) -> f32:
    """The exponential average, which stands still while either channel is spoiled."""
    value = pairs[mean, k] + _SMOOTHING * pairs[_BOTH, k] * (pairs[new, k] - pairs[mean, k])
    pairs[mean, k] = value
    return value


@inline
def _pair_links(pairs: NDArray, out: NDArray) -> None:
    n = len(out) // 3
    coherence, phase = out[n:], out[2 * n :]
    for k in range(n):
        re, im = _smooth(pairs, _MEAN_RE, _CROSS_RE, k), _smooth(pairs, _MEAN_IM, _CROSS_IM, k)
        both = _smooth(pairs, _MEAN_FIRST, _FIRST, k) * _smooth(pairs, _MEAN_SECOND, _SECOND, k)
        shared = re * re + im * im
        coherence[k] = _log_odds(shared, both - shared) + _ZERO * pairs[_LOG_RATIO, k]
    for k in range(n):
        re, asymmetry = pairs[_CROSS_RE, k], pairs[_LOG_RATIO, k]
        near = _log(_clamp(_half_tangent(re, pairs[_CROSS_IM, k]), _MIN_ODDS, _ONE))
        phase[k] = (near if re > 0 else -near) + _ZERO * asymmetry
        out[k] = asymmetry


@inline
def _to_z(table: NDArray, scores: NDArray) -> None:
    """`ZMap.__call__`, in place."""
    for k in range(len(scores)):
        x = (scores[k] - table[0, k]) * table[1, k]
        u = _clamp(x, -_ONE, _ONE)
        c1, c3, c5 = table[3, k], table[5, k], table[7, k]
        curve = ((((c5 * u + table[6, k]) * u + c3) * u + table[4, k]) * u + c1) * u + table[2, k]
        scores[k] = curve + (x - u) * (c1 + c3 + c5)


@inline
def _values(singles: NDArray, width: int, pairs: NDArray, out: NDArray) -> None:
    power = singles[_POWER]
    for k in range(width):
        start, band = k - k % _N_BANDS, k % _N_BANDS
        out[k] = power[k]
        out[width + k] = f32(100) * power[k] / singles[_TOTAL, k]
        out[2 * width + k] = power[start:][_RATIO_BANDS[band, 0]] / power[start:][_RATIO_BANDS[band, 1]]
    n = len(out) // 3 - width
    asymmetry, coherence, phase = out[3 * width :], out[3 * width + n :], out[3 * width + 2 * n :]
    for k in range(n):
        first, second = np.sqrt(pairs[_FIRST, k]), np.sqrt(pairs[_SECOND, k])
        asymmetry[k] = f32(200) * (first - second) / (first + second)
        re, im = pairs[_MEAN_RE, k], pairs[_MEAN_IM, k]
        coherence[k] = (re * re + im * im) / (pairs[_MEAN_FIRST, k] * pairs[_MEAN_SECOND, k])
        re, im = pairs[_CROSS_RE, k], pairs[_CROSS_IM, k]
        tangent = _half_tangent(re, im)
        degrees = f32(360 / np.pi) * tangent * _polynomial(_ATAN, tangent * tangent)
        degrees = degrees if re > 0 else f32(180) - degrees
        phase[k] = degrees if im > 0 else -degrees


@kernel
def _measure(
    bands: NDArray,
    status: NDArray,
    singles: NDArray,
    pairs: NDArray,
    table: NDArray,
    z: NDArray,
    values: NDArray,
) -> None:
    width = status.shape[1]
    for row in range(len(z)):
        _channel_links(bands[row], status[row], singles, z[row])
        _pair_up(singles, width, pairs)
        _pair_links(pairs, z[row, 3 * width :])
        _to_z(table, z[row])
        if len(values):
            _values(singles, width, pairs, values[row])
