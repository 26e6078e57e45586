"""A chunk's whole way from samples to reward, as one compiled call, and the arrays that it needs."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from zserver.bands import RATE_HZ
from zserver.block import Block
from zserver.engine.engine import NO_VALUES, Engine, Work, advance_engine, copied
from zserver.engine.jit import kernel
from zserver.engine.lanes import LANES_64, load, load_as_float64, padded, store, where
from zserver.engine.measures import Demand
from zserver.engine.state import Array1, Array2, State
from zserver.errors import ZServerError
from zserver.feedback.rewards import Rewarder, Verdicts, reward
from zserver.scores import Selection

#: Routes are kept for so many kinds of chunk, and for so many samples in all.
MAX_ROUTES, MAX_KEPT_SAMPLES = 32, 12 * RATE_HZ


class Request(NamedTuple):
    """What a caller of `Pipeline.process` asks for."""

    values: bool
    only: Selection | None
    every: int


class Totals(State):
    """The first columns, summed over all the samples at which each is given, whoever asks for them."""

    n_columns: int
    sums: Array1[np.float64]
    counts: Array1[np.float64]

    def __init__(self, n_columns: int) -> None:
        self.n_columns, (self.sums, self.counts) = n_columns, padded(2, n_columns)

    def means(self) -> NDArray[np.float64]:
        return (self.sums / np.where(self.counts, self.counts, np.nan))[: self.n_columns]


class Route(State):
    """For chunks of one length and one request. It serves until the pipeline's settings or columns change."""

    engine: Engine
    work: Work
    demand: Demand
    rewarder: Rewarder
    verdicts: Verdicts
    totals: Totals
    amplitude_columns: Array1[np.int64]
    times_s: Array1[np.float64]
    #: Where only some rows or columns are asked for: those columns, and the arrays that they are picked into.
    columns: Array1[np.int64]
    picked_z: Array2[np.float32]
    picked_value: Array2[np.float32]

    def __init__(
        self,
        engine: Engine,
        work: Work,
        rewarder: Rewarder,
        totals: Totals,
        request: Request,
        asked: NDArray[np.bool_],
        amplitude_columns: list[int],
    ) -> None:
        """`asked` says, for every column of the pipeline, whether it has ever been wanted."""
        (values, only, every), n = request, len(work.faults)
        self.engine, self.work, self.request = engine, work, request
        self.rewarder, self.verdicts = rewarder, Verdicts(rewarder, n)
        self.amplitude_columns, self.times_s = np.array(amplitude_columns, np.int64), np.empty(n)
        self.columns = np.arange(len(asked)) if only is None else np.array(only.columns, np.int64)
        self.totals = totals
        always = np.concatenate([rewarder.selection.columns, np.arange(totals.n_columns)])
        self.demand = engine.measures.demand(always, self.columns, np.flatnonzero(asked), every)
        self._picks, self._shape = only is not None or every > 1, (n, len(asked))
        self.picked_z = np.empty((-(-n // every) * self._picks, len(self.columns)), np.float32)
        self.picked_value = np.empty_like(self.picked_z) if values else NO_VALUES
        self._kept: tuple[NDArray[np.float32], NDArray[np.float32]] | None = None
        self._rules = self.verdicts.rules if rewarder.rule_set else None

    def whole_arrays(self, reuse: bool) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Z scores and values, (n, all columns), to be filled. They are new if the caller is to keep them."""
        is_ours = reuse or self._picks
        if is_ours and self._kept:
            return self._kept
        z = np.empty(self._shape, np.float32)
        arrays = z, np.empty_like(z) if self.request.values else NO_VALUES
        if is_ours:
            self._kept = arrays
        return arrays

    def block(
        self, first_sample: int, z: NDArray[np.float32], value: NDArray[np.float32], reuse: bool
    ) -> Block:
        values, _, every = self.request
        if self._picks:
            n_shown = len(range(-first_sample % every, len(z), every))
            z, value = self.picked_z[:n_shown], self.picked_value[:n_shown]
            if not reuse:
                z, value = z.copy(), value.copy()
        times_s, signal, faults = self.times_s, self.work.signal, self.work.faults
        rewards, rules = self.verdicts.rewards, self._rules
        if not reuse:
            times_s, signal, faults = times_s.copy(), copied(signal), faults.copy()
            rewards, rules = copied(rewards), rules and copied(rules)
        return Block(first_sample, times_s, z, value if values else None, signal, faults, rewards, rules)


class Routes(dict[tuple[int, ...], Route]):
    """A pipeline's routes, by a chunk's rows and samples, and by the request. Clear it when they go stale."""

    def __init__(self) -> None:
        self.totals = Totals(0)
        #: The columns that have ever been wanted. A coherence's averages are kept up from then on.
        self._asked = np.zeros(0, bool)

    def __reduce__(self) -> tuple:
        """A copy starts with none, since the keys hold addresses."""
        return Routes, (), vars(self)

    def add(
        self,
        key: tuple[int, ...],
        request: Request,
        engine: Engine,
        rewarder: Rewarder,
        n_columns: int,
        amplitude_columns: list[int],
    ) -> Route:
        (n_rows, n_samples), (_, only, every) = key[:2], request
        if not (isinstance(every, int | np.integer) and 1 <= every < 2**53):
            raise ZServerError(f"`every` is {every}; give a number of samples, 1 or more.")
        if only is not None and not (
            isinstance(only, Selection) and (only.columns.astype(np.uintp) < n_columns).all()
        ):
            raise ZServerError("For only=, give what this pipeline's select() returns.", parameter="only")
        asked = np.pad(self._asked, (0, n_columns - len(self._asked)))
        asked[slice(None) if only is None else only.columns] = asked[rewarder.selection.columns] = True
        is_full = len(self) >= MAX_ROUTES or n_samples + sum(kept[1] for kept in self) > MAX_KEPT_SAMPLES
        if is_full or not np.array_equal(asked, self._asked):
            self.clear()
        self._asked, work = asked, Work(engine, n_rows, n_samples)
        route = Route(engine, work, rewarder, self.totals, request, asked, amplitude_columns)
        if n_samples <= MAX_KEPT_SAMPLES:
            self[key] = route
        return route


@kernel
def _place_amplitudes(route: Route, z: NDArray, value: NDArray) -> None:
    """The rewarder finds their µV among the Z scores."""
    amplitudes, columns = route.work.amplitudes, route.amplitude_columns
    for index in range(len(columns)):
        for t in range(len(z)):
            z[t, columns[index]] = amplitudes[1, t, index]
        for t in range(len(value)):
            value[t, columns[index]] = amplitudes[0, t, index]


@kernel
def _pick(whole: NDArray, demand: Demand, columns: NDArray, out: NDArray) -> None:
    for row, t in enumerate(range(demand.first_shown, len(whole), demand.every)):
        for index in range(len(columns)):
            out[row, index] = whole[t, np.uint64(columns[index])]


@kernel
def finish(route: Route, z: NDArray, value: NDArray) -> None:
    """After the rewards."""
    sums, counts = route.totals.sums, route.totals.counts
    for t in range(len(z)):
        route.times_s[t] = route.work.times_s[route.work.signal.source_rows[t]]
        for column in route.amplitude_columns:
            z[t, column] = np.nan
        for k in range(0, len(sums), LANES_64):
            scores = load_as_float64(z, (t, k), route.totals.n_columns - k)
            store(sums, (k,), load(sums, (k,)) + where(abs(scores) < np.inf, scores, 0))
            store(counts, (k,), load(counts, (k,)) + where(abs(scores) < np.inf, 1, 0))
    if len(route.picked_z):
        _pick(z, route.demand, route.columns, route.picked_z)
        _pick(value, route.demand, route.columns, route.picked_value)


@kernel
def _advance(route: Route, z: NDArray, value: NDArray, to_the_end: bool, start: int) -> int:
    """As `advance_engine`. Unless it goes `to_the_end`, the rewards and `finish` are left to the caller."""
    end = advance_engine(route.engine, route.work, route.demand, z, value, start)
    if end == 0:
        _place_amplitudes(route, z, value)
        if to_the_end:
            reward(route.rewarder, z, route.verdicts)
            finish(route, z, value)
    return end


@cache
def compiled_advance() -> Callable[[Route, NDArray[np.float32], NDArray[np.float32], bool, int], int]:
    """`_advance` itself, without numba's look at the types of its arguments."""
    scores = numba.float32[:, ::1]
    return _advance.compile((Route._numba_type_, scores, scores, numba.boolean, numba.int64))
