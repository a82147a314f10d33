"""Continuous-time Markov chains: long-run figures, the mean time to failure, R(t) and A(t).

A `Chain` is the shape of a chain, and is solved for many sets of rates at once. Long-run figures come from state
elimination (`gth`). So does the MTTF: a chain that starts again after each outage, in a mean time of 1, spends
1 / (1 + MTTF) of its time down. Curves come from `transient_dense` for a small chain and `transient_sparse` for a large
one. None of these subtracts one chance from another, so a tiny figure is as accurate, relatively, as a large one.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.stochastic import transient_dense
from optalloc.stochastic.breakdown import refusing_breakdowns
from optalloc.stochastic.gth import WAY_OUT, Elimination
from optalloc.stochastic.transient_sparse import Stepper
from optalloc_solvers.base import Flags, Ints, checkpoint

Transient = Literal["reliability", "availability"]
State = TypeVar("State", bound=Hashable)
Label = TypeVar("Label")

MAX_STATES = 50_000
_MAX_SQUARED = 500
"""A chain of up to so many states is followed in time as a dense matrix, whose work is the cube of that."""
_BATCH_ENTRIES = 100_000
"""Dense matrices are taken in batches of about this many entries, which fit in the processor's cache."""
_STATES_PER_CHECKPOINT = 16
"""The states explored between two checks of the time limit."""


def check_size(states: int) -> None:
    """Refuse a chain of at least that many states, before it is built."""
    if states > MAX_STATES:
        size = f"{states:,}" if states < 10**12 else f"1e{int(math.log10(states))}"
        raise NoExactModel(f"its chain has at least {size} states, and the limit is {MAX_STATES:,}", WAY_OUT)


def explore(
    start: State, moves: Callable[[State], Iterable[tuple[State, Label]]]
) -> tuple[list[State], list[int], list[int], list[Label]]:
    """The states that `moves` reach from `start`, which comes first, and each move's source, target and label."""
    states, index = [start], {start: 0}
    sources, targets, labels = [], [], []
    for source, state in enumerate(states):
        if not source % _STATES_PER_CHECKPOINT:
            checkpoint()
        for target, label in moves(state):
            if target not in index:
                index[target] = len(states)
                states.append(target)
            sources.append(source)
            targets.append(index[target])
            labels.append(label)
        if len(states) > MAX_STATES:
            raise NoExactModel(f"its chain has more than {MAX_STATES:,} states, which is the limit", WAY_OUT)
    return states, sources, targets, labels


class LongRun(NamedTuple):
    shares: Floats
    """The share of time in each state, one row a design."""
    unavailability: Floats
    availability: Floats
    frequency: Floats
    """Moves from an up state to a down one, per unit of time."""


class Chain:
    """The shape of a chain that starts in state 0: its moves, and a flag for each state that says if it is down.

    `rates` has a row for each design and a column for each move. Rates are finite and may be 0; moves may repeat or
    loop. A chain keeps its elimination plans, so cache it and reuse it.
    """

    def __init__(
        self, sources: ArrayLike, targets: ArrayLike, down: ArrayLike, max_squared: int = _MAX_SQUARED
    ) -> None:
        self._max_squared = max_squared
        self.sources: Ints = np.asarray(sources, dtype=np.int64)
        self.targets: Ints = np.asarray(targets, dtype=np.int64)
        self.down: Flags = np.asarray(down, dtype=bool)
        self.size = len(self.down)
        check_size(self.size)
        self._classes: dict[bytes, _Classes] = {}

    def stationary(self, rates: Floats) -> Floats:
        """The long-run share of time in each state. With several closed classes, each counts by its chance."""
        shares = np.zeros((len(rates), self.size))
        for rows, classes in self._by_pattern(rates):
            shares[rows] = classes.stationary(rates[rows])
        return shares

    def long_run(self, rates: Floats) -> LongRun:
        """The long-run figures for each row of rates."""
        shares = self.stationary(rates)
        failing = np.flatnonzero(~self.down[self.sources] & self.down[self.targets])
        frequency = (shares[:, self.sources[failing]] * rates[:, failing]).sum(axis=1)
        lost, kept = shares[:, self.down].sum(axis=1), shares[:, ~self.down].sum(axis=1)
        return LongRun(shares, lost / (lost + kept), kept / (lost + kept), frequency)

    @refusing_breakdowns
    def mttf(self, rates: Floats) -> Floats:
        """The mean time to the first down state; infinite if it may never come."""
        if self.down[0]:
            return np.zeros(len(rates))
        chain, moves = self._restarting
        rates = np.column_stack((rates[:, moves], np.ones(len(rates))))
        times = np.full(len(rates), np.inf)
        for rows, classes in chain._by_pattern(rates):
            if classes.recurrent:
                shares = classes.stationary(rates[rows])
                with np.errstate(divide="ignore", over="ignore"):
                    times[rows] = shares[:, :-1].sum(axis=1) / shares[:, -1]
        return times

    def log_denominator(self, rates: Floats, measure: Literal["availability", "mttf"]) -> Floats:
        """The logarithm of a polynomial in the rates that is not 0 at these. NaN where it is out of range.

        By the Markov chain tree theorem it has no negative coefficient, and nor has its product with any long-run
        figure, or for `mttf` with 1 / (1 + mttf). Rows with the same moves at rate 0 share the polynomial.
        """
        chain = self
        if measure == "mttf":
            chain, moves = self._restarting
            rates = np.column_stack((rates[:, moves], np.ones(len(rates))))
        logs = np.empty(len(rates))
        for rows, classes in chain._by_pattern(rates):
            logs[rows] = classes.log_denominator(rates[rows])
        return np.where(np.isfinite(logs), logs, np.nan)

    def at_time(self, rates: Floats, times: ArrayLike, measure: Transient = "reliability") -> tuple[Floats, Floats]:
        """`(1 - R(t), R(t))` or `(1 - A(t), A(t))` for each row of rates, at one time or at a time for each row."""
        chain, moves = self._watched(measure)
        each = np.broadcast_to(np.asarray(times, dtype=float), len(rates))
        chances = np.empty((len(rates), 2))
        if chain.size > self._max_squared:
            for row in range(len(rates)):
                checkpoint()
                chances[row] = chain._curve(rates[row, moves], each[row : row + 1])
        else:
            batch = max(1, _BATCH_ENTRIES // chain.size**2)
            for first in range(0, len(rates), batch):
                rows = slice(first, first + batch)
                found = transient_dense.probabilities_at(chain._matrices(rates[rows][:, moves]), each[rows])
                chances[rows] = chain._sides(found)
        return chances[:, 0], chances[:, 1]

    @refusing_breakdowns
    def curve(self, rates: Floats, times: ArrayLike, measure: Transient) -> tuple[Floats, Floats]:
        """`(1 - R(t), R(t))` or `(1 - A(t), A(t))` at each finite time, for one row of rates."""
        chain, moves = self._watched(measure)
        each = np.asarray(times, dtype=float)
        chances = chain._curve(rates[moves], each.ravel())
        return chances[:, 0].reshape(each.shape), chances[:, 1].reshape(each.shape)

    def _curve(self, rates: Floats, times: Floats) -> Floats:
        if self.size > self._max_squared:
            return Stepper(self.sources, self.targets, rates, self.down).curve(times)
        return self._sides(transient_dense.probabilities_over(self._matrices(rates[None])[0], times))

    def _sides(self, chances: Floats) -> Floats:
        """From the chance of each state to the chances of being down and of being up."""
        return np.asarray(np.minimum(chances @ self._down_and_up, 1.0))

    @cached_property
    def _down_and_up(self) -> Floats:
        return np.column_stack((self.down, ~self.down)).astype(float)

    def _matrices(self, rates: Floats) -> Floats:
        matrices = np.zeros((self.size, self.size, len(rates)))
        np.add.at(matrices, (self.sources, self.targets), rates.T)
        return np.ascontiguousarray(matrices.transpose(2, 0, 1))

    def _watched(self, measure: Transient) -> tuple["Chain", Ints]:
        return self._absorbing if measure == "reliability" else self._loopless

    @cached_property
    def _loopless(self) -> tuple["Chain", Ints]:
        moves = np.flatnonzero(self.sources != self.targets)
        return Chain(self.sources[moves], self.targets[moves], self.down, self._max_squared), moves

    @cached_property
    def _absorbing(self) -> tuple["Chain", Ints]:
        """The up states and, last, one down state that is never left; and which of the moves it has."""
        up = ~self.down & ~self.down[0]
        count = int(up.sum())
        index = np.where(up, np.cumsum(up) - 1, count)
        moves = np.flatnonzero(up[self.sources] & (self.sources != self.targets))
        ends = index[self.sources[moves]], index[self.targets[moves]]
        return Chain(*ends, np.arange(count + 1) == count, self._max_squared), moves

    @cached_property
    def _restarting(self) -> tuple["Chain", Ints]:
        """The absorbing chain, with one more move, last, from its down state back to the start."""
        chain, moves = self._absorbing
        return Chain(np.append(chain.sources, chain.size - 1), np.append(chain.targets, 0), chain.down), moves

    def _by_pattern(self, rates: Floats) -> Iterator[tuple[Ints | slice, "_Classes"]]:
        """The rows in groups that have the same moves at rate 0."""
        checkpoint()
        live = rates > 0
        groups: dict[bytes, list[int]] = {}
        if len(live) and (live == live[0]).all():
            yield slice(None), self._classes_of(live[0])
            return
        for row, pattern in enumerate(np.packbits(live, axis=1)):
            groups.setdefault(pattern.tobytes(), []).append(row)
        for rows in groups.values():
            checkpoint()
            yield np.array(rows), self._classes_of(live[rows[0]])

    def _classes_of(self, live: Flags) -> "_Classes":
        key = live.tobytes()
        if key not in self._classes:
            self._classes[key] = _Classes(self, np.flatnonzero(live))
        return self._classes[key]


def reachable(size: int, sources: Ints, targets: Ints) -> Flags:
    """The states that the moves reach from state 0."""
    checkpoint()
    after: list[list[int]] = [[] for _ in range(size)]
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        after[source].append(target)
    checkpoint()
    found, seen = [0], [True] + [False] * (size - 1)
    for state in found:
        for other in after[state]:
            if not seen[other]:
                seen[other] = True
                found.append(other)
    return np.array(seen)


class _Classes:
    """The closed classes that some of a chain's moves reach from the start."""

    def __init__(self, chain: Chain, moves: Ints) -> None:
        self.size = size = chain.size
        reached = reachable(size, chain.sources[moves], chain.targets[moves])
        self.moves = moves = moves[reached[chain.sources[moves]]]
        self.sources, self.targets = chain.sources[moves], chain.targets[moves]
        self.recurrent = bool(reachable(size, self.targets, self.sources)[reached].all())
        """Whether the chain is sure to come back to the start."""
        self.reached = reached

    @cached_property
    def _closed(self) -> Ints:
        """Each state's closed class, counted from 0, or -1 if it is in none."""
        if self.recurrent:
            return self.reached.astype(np.int64) - 1
        from scipy.sparse import coo_array, csgraph

        graph = coo_array((np.ones(len(self.moves)), (self.sources, self.targets)), shape=(self.size, self.size))
        labels = csgraph.connected_components(graph, connection="strong")[1]
        leaky = labels[self.sources[labels[self.sources] != labels[self.targets]]]
        inside = self.reached & ~np.isin(labels, leaky)
        closed = np.full(self.size, -1)
        closed[inside] = np.unique(labels[inside], return_inverse=True)[1]
        return closed

    @cached_property
    def _plans(self) -> list[tuple[Ints, Ints, Elimination]]:
        """For each closed class: its states, its moves, and the order in which to eliminate them."""
        plans = []
        for number in range(self._closed.max() + 1):
            states = np.flatnonzero(self._closed == number)
            own = self._closed[self.sources] == number
            ends = np.searchsorted(states, self.sources[own]), np.searchsorted(states, self.targets[own])
            plans.append((states, self.moves[own], Elimination(len(states), *ends)))
        return plans

    @cached_property
    def _entering(self) -> tuple[Ints, Elimination]:
        """The transient states, then one state for each class, from which the chain starts again."""
        transient = self.reached & (self._closed < 0)
        count, classes = int(transient.sum()), len(self._plans)
        index = np.where(transient, np.cumsum(transient) - 1, count + self._closed)
        own = transient[self.sources]
        sources = np.append(index[self.sources[own]], count + np.arange(classes))
        targets = np.append(index[self.targets[own]], np.zeros(classes, dtype=np.int64))
        return self.moves[own], Elimination(count + classes, sources, targets)

    def stationary(self, rates: Floats) -> Floats:
        states, moves, plan = self._plans[0]
        if len(states) == self.size:  # Most chains are one class of states.
            return plan.stationary(rates.take(moves, axis=1)).take(np.argsort(states), axis=1)
        chances = np.ones((len(rates), len(self._plans)))
        if len(self._plans) > 1:
            moves, plan = self._entering
            chances = plan.stationary(np.hstack((rates[:, moves], chances)))[:, -len(self._plans) :]
            chances /= chances.sum(axis=1, keepdims=True)
        shares = np.zeros((len(rates), self.size))
        for number, (states, moves, plan) in enumerate(self._plans):
            shares[:, states] = plan.stationary(rates.take(moves, axis=1)) * chances[:, number, None]
        return shares

    def log_denominator(self, rates: Floats) -> Floats:
        logs = np.zeros(len(rates))
        for _, moves, plan in self._plans:
            logs += plan.log_trees(rates[:, moves], slice(None))
        if not self.recurrent:
            moves, plan = self._entering
            classes = len(self._plans)
            logs += plan.log_trees(np.hstack((rates[:, moves], np.ones((len(rates), classes)))), slice(-classes, None))
        return logs
