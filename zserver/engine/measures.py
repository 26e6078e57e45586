"""The six measures and their Z scores, from the band signals.

Scores are computed in groups: one vector of neighbouring columns of each of three measures. A group is a
channel's ten bands, or a run of pairs. It takes several samples in a row, so that its part of the Z table is
fetched once for all of them, and it is passed over if nobody wants it. NaN carries "withheld" through the
arithmetic.
"""

import math
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from zserver.bands import BANDS, MAIN_BANDS, RATE_HZ, Band
from zserver.engine.hold import CLEAN, SPOILED, WARM_UP_S
from zserver.engine.jit import inline, kernel
from zserver.engine.lanes import (
    LANES_32,
    Vector,
    exponent_and_mantissa,
    load,
    load_some,
    maximum,
    minimum,
    multiply_add,
    padded,
    shuffling,
    sqrt,
    store,
    store_some,
    where,
)
from zserver.engine.links import MIN_ODDS, MIN_POWER
from zserver.engine.state import Array1, Array2, Array3, Array4, State
from zserver.engine.zmap import DEGREE, ZMap
from zserver.scores import RATIO_BANDS

COHERENCE_TIME_S = 1.0
#: Pairs grow with the square: 64 channels give 62,400 scores a sample.
MAX_CHANNELS = 64

f32 = np.float32
_N_BANDS, _N_MAIN = len(BANDS), len(MAIN_BANDS)
_SMOOTHING = f32(1 - np.exp(-1 / (COHERENCE_TIME_S * RATE_HZ)))
_MIN_POWER, _MIN_ODDS, _MAX_ODDS = f32(MIN_POWER), f32(MIN_ODDS), f32(1 / MIN_ODDS)
_MIN_PART = np.sqrt(f32(0.5) * _MIN_POWER)
# Keeps the average of two identical channels' imaginary part, and its square, out of the denormals.
_TINY = f32(1e-15)
#: A coherence whose averages began late is withheld for this many clean samples, in which they fill.
_FILLING = round(WARM_UP_S * RATE_HZ)
#: The samples that a group takes in a row.
_TILE = 8
#: A tile's rows are an odd number of cache lines long, so that they spread over the cache's sets.
_TILE_WIDTH = MAX_CHANNELS * _N_BANDS + LANES_32


def _quartic(function: Callable[[NDArray], NDArray], low: float, high: float) -> tuple[f32, ...]:
    """The polynomial that follows the function from low to high, highest power first."""
    fitted = Chebyshev.interpolate(function, 4, [low, high]).convert(kind=Polynomial)
    return tuple(map(f32, fitted.coef[::-1]))


# ln(1 + f) to 2e-4 for 1 + f in [√½, √2], and atan(t) / t as a function of t² to 3e-5.
_LOG = _quartic(np.log1p, 0.5**0.5 - 1, 2**0.5 - 1)
_ATAN = _quartic(lambda square: np.arctan(square**0.5) / square**0.5, 0, 1)

_slower, _faster = (shuffling(*bands) for bands in zip(*RATIO_BANDS, strict=True))
_IS_MAIN = (np.arange(LANES_32) < _N_MAIN).astype(f32)

#: The rows of `Measures.tile`. The step is that of the averages, and 0 while the band is spoiled.
_RE, _IM, _POWER, _STEP, _LOG_POWER = range(5)
#: A group's entries in `Measures.groups`: where its channel or its two channels begin in the tile; its first
#: column; the columns from one of its measures to the next; and those left in the measure from its first on.
_FIRST, _SECOND, _COLUMN, _STRIDE, _ROOM = range(5)
#: The bits of a `Demand`: one for each of a group's measures, and one for only keeping up its averages.
_MEASURES, _AVERAGES = 0b111, 0b1000


class Demand(State):
    """The scores that are wanted. Each array has a byte for each group."""

    #: Z at every sample.
    always: Array1[np.uint8]
    #: Z, and values if there is an array for them, at the samples `first_shown::every`.
    shown: Array1[np.uint8]
    first_shown: int
    every: int


class Measures(State):
    #: The channels' groups, then the pairs'. Each writes over what the last put beyond its own columns.
    groups: Annotated[Array2[np.int64], (5,)]
    #: (groups, measures, the rows of a `ZMap`, lanes)
    table: Annotated[Array4[np.float32], (3, DEGREE + 3, LANES_32)]
    #: (groups, 4, lanes): the averages of y₁·y₂*, real and imaginary, and of the two powers.
    means: Annotated[Array3[np.float32], (4, LANES_32)]
    #: (groups,): whether its averages are behind, since they were once passed over. If so, (groups, lanes)
    #: counts the clean samples that they have had since.
    is_behind: Array1[np.bool_]
    filled: Array2[np.float32]
    #: (_TILE, rows, channels × bands)
    tile: Annotated[Array3[np.float32], (5, _TILE_WIDTH)]
    #: (measures, _TILE, lanes): one group's links, or what they are the logarithm of.
    links: Annotated[Array3[np.float32], (_TILE, LANES_32)]

    def __init__(self, n_channels: int, bands: Sequence[Band]) -> None:
        # The loops are compiled for these ten, and do not check their indices.
        if tuple(bands) != BANDS:
            raise ValueError("The six measures are defined on the ten standard bands only.")
        width, n_pairs = n_channels * _N_BANDS, math.comb(n_channels, 2) * _N_BANDS
        groups, done = [(k, k, k, width, width - k) for k in range(0, width, _N_BANDS)], 0
        # Each channel is paired with the one `shift` further on; each such run of pairs is contiguous.
        for shift in range(_N_BANDS, width, _N_BANDS):
            run = range(0, width - shift, LANES_32)
            groups += [(k, k + shift, 3 * width + done + k, n_pairs, n_pairs - done - k) for k in run]
            done += width - shift
        self.groups, self._n_scores = np.array(groups), 3 * (width + n_pairs)
        #: (groups, measures): the first column of each.
        self._columns = self.groups[:, [_COLUMN]] + self.groups[:, [_STRIDE]] * np.arange(3)
        self._is_pair = self.groups[:, _FIRST] != self.groups[:, _SECOND]
        order = np.argsort(self._columns, axis=None)
        self._vector_of = order.repeat(np.diff(self._columns.flat[order], append=self._n_scores))
        self.table = padded(len(groups), 3, DEGREE + 3, LANES_32, dtype=f32)
        self.means = padded(len(groups), 4, LANES_32, dtype=f32)
        self.is_behind, self.filled = np.zeros(len(groups), bool), padded(len(groups), LANES_32, dtype=f32)
        self.tile, self.links = padded(_TILE, 5, _TILE_WIDTH, dtype=f32), padded(3, _TILE, 1, dtype=f32)
        self.set_zmap(ZMap.identity(self._n_scores))

    def set_zmap(self, zmap: ZMap) -> None:
        rows = np.vstack([zmap.centre, zmap.gain, zmap.coefficients]).astype(f32)
        lanes = self._columns[..., None] + np.arange(LANES_32)
        self.table[:] = rows.take(lanes, axis=1, mode="clip").transpose(1, 2, 0, 3)
        # Asymmetry's link is half of the difference that the kernel takes.
        self.table[self._is_pair, 0, :2] *= np.array([[2], [0.5]], f32)

    def reset(self) -> None:
        self.means[:] = self.is_behind[:] = self.filled[:] = 0

    def demand(
        self,
        always: NDArray[np.intp] | None = None,
        shown: NDArray[np.intp] | None = None,
        later: NDArray[np.intp] | None = None,
        every: int = 1,
    ) -> Demand:
        """For these columns, where None stands for all. Those after the measures' are passed over.

        The averages are kept up for the pairs among them, and among those that may be wanted `later`.
        Once they have been, every demand must keep them up.
        """
        demand, now = Demand(), self._bits(always) | self._bits(shown)
        averages = np.uint8(_AVERAGES) * (self._is_pair & ((now | self._bits(later)) > 0))
        demand.always, demand.shown, demand.every = self._bits(always) | averages, now | averages, every
        return demand

    def _bits(self, columns: NDArray[np.intp] | None) -> NDArray[np.uint8]:
        wanted = np.full(self._columns.size, columns is None)
        if columns is not None:
            wanted[self._vector_of[columns[columns < self._n_scores]]] = True
        return (wanted.reshape(-1, 3) @ [1, 2, 4]).astype(np.uint8)


@inline
def _polynomial(c: tuple[f32, ...], x: Vector, mark: Vector | float) -> Vector:
    """NaN where `mark` is."""
    return (((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + (0 * mark + c[4])


@inline
def _log(x: Vector, mark: Vector | float) -> Vector:
    """NaN where `mark` is."""
    exponent, mantissa = exponent_and_mantissa(x)
    return exponent * 0.6931471805599453 + _polynomial(_LOG, mantissa - 1, mark)


@inline
def _clamp(x: Vector, low: f32, high: f32) -> Vector:
    return minimum(maximum(x, low), high)


@inline
def _squared(re: Vector, im: Vector) -> Vector:
    return multiply_add(re, re, im * im)


@inline
def _half_angle_base(re: Vector, im: Vector) -> Vector:
    """|im| over this is tan of half the angle to the nearer end of the real axis, free of cancellation."""
    return sqrt(_squared(re, im)) + abs(re)


@inline
def _fill_tile(bands: NDArray, status: NDArray, tile: NDArray) -> None:
    width = bands.shape[2]
    for t in range(len(bands)):
        for k in range(0, width, LANES_32):
            re, im = load_some(bands, (t, 0, k), width - k), load_some(bands, (t, 1, k), width - k)
            audible = 2 * _squared(re, im) > _MIN_POWER
            re, im = where(audible, re, _MIN_PART), where(audible, im, 0)
            power, state = 2 * _squared(re, im), load(status, (t, k))
            store(tile, (t, _RE, k), re)
            store(tile, (t, _IM, k), im)
            store(tile, (t, _POWER, k), power)
            store(tile, (t, _STEP, k), where(state == SPOILED, 0, _SMOOTHING))
            store(tile, (t, _LOG_POWER, k), where(state == CLEAN, _log(power, 0.0), np.nan))


@inline
def _main_sum(tile: NDArray, t: int, row: int, k: int) -> f32:
    total = tile[t, row, np.uint64(k)]
    for band in range(1, _N_MAIN):
        total += tile[t, row, np.uint64(k + band)]
    return total


@inline
def _channel_links(tile: NDArray, rows: int, k: int, wanted: int, links: NDArray) -> None:
    for t in range(rows):
        logs = load(tile, (t, _LOG_POWER, k))
        store(links, (0, t, 0), logs)
        if wanted > 1:
            power = load(tile, (t, _POWER, k))
            rest = _main_sum(tile, t, _POWER, k) - load(_IS_MAIN, (0,)) * power
            odds = _clamp(power / abs(rest), _MIN_ODDS, _MAX_ODDS)
            store(links, (1, t, 0), _log(odds, _main_sum(tile, t, _LOG_POWER, k) + logs))
            store(links, (2, t, 0), _slower(logs) - _faster(logs))


@inline
def _pair(tile: NDArray, t: int, row: int, first: int, second: int) -> tuple[Vector, Vector]:
    return load(tile, (t, row, first)), load(tile, (t, row, second))


@inline
def _cross(tile: NDArray, t: int, first: int, second: int) -> tuple[Vector, Vector]:
    """The real and imaginary parts of 2·y₁·y₂*."""
    (re1, re2), (im1, im2) = _pair(tile, t, _RE, first, second), _pair(tile, t, _IM, first, second)
    return 2 * multiply_add(re1, re2, im1 * im2), 2 * multiply_add(im1, re2, -1 * (re1 * im2)) + _TINY


@inline
def _four(means: NDArray) -> tuple[Vector, Vector, Vector, Vector]:
    return load(means, (0, 0)), load(means, (1, 0)), load(means, (2, 0)), load(means, (3, 0))


@inline
def _average_pairs(
    tile: NDArray, rows: int, first: int, second: int, means: NDArray, wanted: int, links: NDArray
) -> None:
    """Move the averages on, and note the links if any is wanted. They stand still while spoiled."""
    re, im, power1, power2 = _four(means)
    for t in range(rows):
        cross_re, cross_im = _cross(tile, t, first, second)
        steps, powers = _pair(tile, t, _STEP, first, second), _pair(tile, t, _POWER, first, second)
        step = minimum(steps[0], steps[1])
        re, im = re + step * (cross_re - re), im + step * (cross_im - im)
        power1, power2 = power1 + step * (powers[0] - power1), power2 + step * (powers[1] - power2)
        if wanted:
            logs, shared = _pair(tile, t, _LOG_POWER, first, second), _squared(re, im)
            far, across = _half_angle_base(cross_re, cross_im), abs(cross_im)
            store(links, (0, t, 0), logs[0] - logs[1])
            store(links, (1, t, 0), shared / abs(power1 * power2 - shared))
            store(links, (2, t, 0), where(cross_re > 0, across, far) / where(cross_re > 0, far, across))
    store(means, (0, 0), re)
    store(means, (1, 0), im)
    store(means, (2, 0), power1)
    store(means, (3, 0), power2)


@inline
def _take_logs(links: NDArray, rows: int) -> None:
    """Of a pair's two odds. They are withheld where its asymmetry is."""
    for t in range(rows):
        asymmetry = load(links, (0, t, 0))
        for measure in (1, 2):
            odds = _clamp(load(links, (measure, t, 0)), _MIN_ODDS, _MAX_ODDS)
            store(links, (measure, t, 0), _log(odds, asymmetry))


@inline
def _to_z(table: NDArray, links: NDArray, rows: int, z: NDArray, column: int, room: int) -> None:
    """`ZMap.__call__`."""
    centre, gain, c0, c1 = _four(table)
    c2, c3, c4, c5 = _four(table[4:])
    slope = c1 + c3 + c5
    for t in range(rows):
        x = (load(links, (t, 0)) - centre) * gain
        u = _clamp(x, f32(-1), f32(1))
        curve = ((((c5 * u + c4) * u + c3) * u + c2) * u + c1) * u + c0
        store_some(z, (t, column), curve + (x - u) * slope, room)


@inline
def _values(tile: NDArray, first: int, second: int, means: NDArray) -> tuple[Vector, Vector, Vector]:
    """A group's three measures in their own units, for a tile of one sample."""
    power1, power2 = _pair(tile, 0, _POWER, first, second)
    if first == second:
        return power1, 100 * power1 / _main_sum(tile, 0, _POWER, first), _slower(power1) / _faster(power1)
    asymmetry = 200 * (sqrt(power1) - sqrt(power2)) / (sqrt(power1) + sqrt(power2))
    re, im, power1, power2 = _four(means)
    coherence = _squared(re, im) / (power1 * power2)
    re, im = _cross(tile, 0, first, second)
    tangent = abs(im) / _half_angle_base(re, im)
    degrees = 360 / np.pi * tangent * _polynomial(_ATAN, tangent * tangent, 0.0)
    degrees = where(re > 0, degrees, 180 - degrees)
    return asymmetry, coherence, where(im > 0, degrees, 0 - degrees)


@kernel
def _withhold_unfilled(measures: Measures, index: int, rows: int) -> None:
    """Of a group that is behind, the coherence."""
    group, tile, links = measures.groups[index], measures.tile, measures.links
    filled = load(measures.filled, (index, 0))
    for t in range(rows):
        first, second = _pair(tile, t, _STEP, group[_FIRST], group[_SECOND])
        filled = minimum(filled + where(first * second > 0, 1, 0), _FILLING)
        store(links, (1, t, 0), where(filled < _FILLING, np.nan, load(links, (1, t, 0))))
    store(measures.filled, (index, 0), filled)


@inline
def _measure_tile(measures: Measures, rows: int, wanted: NDArray, z: NDArray, values: NDArray) -> None:
    groups, tile, links, is_behind = measures.groups, measures.tile, measures.links, measures.is_behind
    means, table = measures.means, measures.table
    for index in range(len(groups)):
        if not wanted[index]:
            is_behind[index] = True
            continue
        group, bits = groups[index], wanted[index] & _MEASURES
        first, second, room = group[_FIRST], group[_SECOND], group[_ROOM]
        if first == second:
            _channel_links(tile, rows, first, bits, links)
        else:
            _average_pairs(tile, rows, first, second, means[index], bits, links)
            if bits > 1:
                _take_logs(links, rows)
            if is_behind[index]:
                _withhold_unfilled(measures, index, rows)
        for measure in range(3):
            if bits >> measure & 1:
                column = group[_COLUMN] + measure * group[_STRIDE]
                _to_z(table[index, measure], links[measure], rows, z, column, room)
        if bits and len(values):
            one, two, three = _values(tile, first, second, means[index])
            store_some(values, (0, group[_COLUMN]), one, room)
            store_some(values, (0, group[_COLUMN] + group[_STRIDE]), two, room)
            store_some(values, (0, group[_COLUMN] + 2 * group[_STRIDE]), three, room)


@kernel
def measure(
    measures: Measures, bands: NDArray, status: NDArray, demand: Demand, z: NDArray, values: NDArray
) -> None:
    """From y, (n, 2, channels × bands), to the wanted cells of (n, scores). The other cells mean nothing.

    `status` has its rows padded to whole vectors. `values` has no rows if none are wanted.
    """
    start, next_shown = 0, demand.first_shown
    while start < len(z):
        is_shown = start == next_shown
        if is_shown:
            rows = _TILE if demand.every == 1 and not len(values) else 1
            next_shown += rows * demand.every
        else:
            rows = min(_TILE, next_shown - start)
        end = min(start + rows, len(z))
        _fill_tile(bands[start:end], status[start:end], measures.tile)
        wanted = demand.shown if is_shown else demand.always
        # Said apart, so that a lone sample gets code of its own, free of loops over time.
        if end - start == 1:
            _measure_tile(measures, 1, wanted, z[start:], values[start : end if is_shown else start])
        else:
            _measure_tile(measures, end - start, wanted, z[start:], values[:0])
        start = end
