"""A chunk's whole way from samples to reward, as one compiled call, and the arrays that it needs."""

import numpy as np
from numpy.typing import NDArray

from zserver.block import Block
from zserver.engine.engine import NO_VALUES, Engine, Work, advance_engine
from zserver.engine.frontend import Signal
from zserver.engine.jit import kernel
from zserver.engine.measures import Demand
from zserver.engine.state import Array1, Array2, State
from zserver.feedback.rewards import Rewarder, Rewards, Verdicts, reward
from zserver.feedback.rules import RuleStates
from zserver.scores import Selection

_copy = np.ndarray.copy


class Route(State):
    """For chunks of one length and one request. It serves until the pipeline's settings or columns change."""

    engine: Engine
    work: Work
    demand: Demand
    rewarder: Rewarder
    verdicts: Verdicts
    amplitude_columns: Array1[np.int64]
    times_s: Array1[np.float64]
    #: Whether only some rows or columns are asked for. They are then picked into the two arrays below.
    picks: bool
    columns: Array1[np.int64]
    picked_z: Array2[np.float32]
    picked_value: Array2[np.float32]

    def __init__(
        self,
        engine: Engine,
        rewarder: Rewarder,
        lengths: tuple[int, int],
        n_columns: int,
        amplitude_columns: list[int],
        values: bool,
        only: Selection | None,
        every: int,
    ) -> None:
        """`lengths` are the chunk's rows, and the samples that they give."""
        n = lengths[1]
        self.engine, self.work = engine, Work(engine, *lengths)
        self.rewarder, self.verdicts = rewarder, Verdicts(rewarder, n)
        self.amplitude_columns, self.times_s = np.array(amplitude_columns, np.int64), np.empty(n)
        self.only, self._shape, self._values = only, (n, n_columns), values
        self.picks = self._picks = only is not None or every > 1
        self.columns = np.arange(n_columns) if only is None else np.array(only.columns, np.int64)
        self.demand = engine.measures.demand(rewarder.selection.columns, self.columns, every)
        self.picked_z = np.empty((-(-n // every) * self.picks, len(self.columns)), np.float32)
        self.picked_value = np.empty_like(self.picked_z) if values else NO_VALUES
        self._kept: tuple[NDArray[np.float32], NDArray[np.float32]] | None = None

    def whole_arrays(self, reuse: bool) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Z scores and values, (n, all columns), to be filled. They are new if the caller is to keep them."""
        is_ours = reuse or self._picks
        if is_ours and self._kept:
            return self._kept
        z = np.empty(self._shape, np.float32)
        arrays = z, np.empty_like(z) if self._values else NO_VALUES
        if is_ours:
            self._kept = arrays
        return arrays

    def block(
        self, first_sample: int, z: NDArray[np.float32], value: NDArray[np.float32], reuse: bool
    ) -> Block:
        if self._picks:
            n_shown = len(range(self.demand.first_shown, len(z), self.demand.every))
            z, value = self.picked_z[:n_shown], self.picked_value[:n_shown]
            if not reuse:
                z, value = z.copy(), value.copy()
        times_s, signal, faults = self.times_s, self.work.signal, self.work.faults
        rewards, rules = self.verdicts.rewards, self.verdicts.rules if self.rewarder.rule_set else None
        if not reuse:
            times_s, signal, faults = times_s.copy(), Signal._make(map(_copy, signal)), faults.copy()
            rewards, rules = Rewards._make(map(_copy, rewards)), rules and RuleStates._make(map(_copy, rules))
        return Block(
            first_sample, times_s, z, value if self._values else None, signal, faults, rewards, rules
        )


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
    for t in range(len(z)):
        route.times_s[t] = route.work.times_s[route.work.signal.source_rows[t]]
        for column in route.amplitude_columns:
            z[t, column] = np.nan
    if route.picks:
        _pick(z, route.demand, route.columns, route.picked_z)
        _pick(value, route.demand, route.columns, route.picked_value)


@kernel
def advance(route: Route, z: NDArray, value: NDArray, to_the_end: bool, start: int) -> int:
    """As `advance_engine`. Unless it goes `to_the_end`, the rewards and `finish` are left to the caller."""
    end = advance_engine(route.engine, route.work, route.demand, z, value, start)
    if end == 0:
        _place_amplitudes(route, z, value)
        if to_the_end:
            reward(route.rewarder, z, route.verdicts)
            finish(route, z, value)
    return end
