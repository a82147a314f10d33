"""Markov chains that are tested at a fixed interval: their figures, their curves, and bounds over a range of intervals.

Between tests the state follows a continuous-time chain. A test moves it at once to another state. The states just after
the tests therefore form a discrete chain, whose step is the matrix exponential of one interval followed by that move.
Long-run figures are means over one interval, started from the stationary distribution of that chain.

Matrices have no negative entry and nothing is subtracted, so a small chance keeps its digits.

**Why the bounds hold.** Over a box of intervals and repair rates, each entry of the step is at least that of the
shortest interval and the slowest repair, counting only the paths on which nothing else happens in the extra time and no
extra repair ends. The chance that this leaves unexplained is the *leak*. Wherever the leak really goes, the stationary
distribution is a mixture of those found by sending all of it to a single state (Courtois and Semal's bound). So the
best of those states bounds each figure. The leak shrinks with the box, and a single design is a box with no leak.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optalloc.model.durations import Floats
from optalloc.schemes.base import Measure, Metrics
from optalloc.stochastic.chains import Flags
from optalloc.stochastic.gth import Ints
from optalloc_solvers.base import checkpoint

_TERMS = 14
"""Of the Taylor series of one short step, which is enough for double precision."""
_LEAST_LEAK = 1e-200
"""A leak far below rounding, which lets a single design be solved as a box."""
_BATCH_ENTRIES = 200_000
"""Designs are solved together until their matrices have so many entries. More would leave the processor's cache."""


class Box(NamedTuple):
    """Designs with one chain, a row for each: the lowest and highest inputs, and the shortest and longest interval."""

    low: Floats
    high: Floats
    shortest: Floats
    longest: Floats
    mission: Floats


@dataclass(frozen=True, eq=False)
class PeriodicChain:
    """It starts in state 0, just after a test. A move's rate is its multiple of one of a design's inputs."""

    sources: Ints
    targets: Ints
    multiples: Floats
    inputs: Ints
    down: Flags
    after_test: Ints
    by_time: Mapping[str, Floats]
    """Figures that are counted on each state, per unit of time there."""
    by_move: Mapping[str, Floats]
    by_test: Mapping[str, Floats]
    """Figures that are counted on each state, if a test finds the chain there."""

    @property
    def size(self) -> int:
        return len(self.down)

    def figures(self, box: Box, measure: Measure) -> Metrics:
        """Figures that no design in the box can beat. For reliability and the MTTF, the down state is never left."""
        solve = {"availability": self._long_run, "reliability": self._mission, "mttf": self._mean_life}[measure]
        batch = max(1, _BATCH_ENTRIES // self.size**2)
        found = [solve(Box(*(part[at : at + batch] for part in box))) for at in range(0, len(box.low), batch)]
        return {name: np.concatenate([each[name] for each in found]) for name in found[0]}

    def from_new(self, box: Box, times: Floats) -> tuple[Floats, Floats]:
        """For one design, the chances of being down and of being up at each time. A test at that time comes first."""
        rates = self._rates(box)
        step = self._tested(_over(rates, box.shortest)[0])
        tests, left = np.divmod(times, box.shortest[0])
        chances = _after(_powered(_starts(len(times), self.size + 1), step, tests), rates, left)[:, :-1]
        return np.minimum(chances @ self.down, 1.0), np.minimum(chances @ ~self.down, 1.0)

    def between_tests(self, box: Box, ages: Floats) -> Metrics:
        """For one design in the long run, its figures at each of some times since the last test."""
        rates = self._rates(box)
        step = self._tested(_over(rates, box.shortest)[0])
        visits = self._until_leak(step, np.eye(self.size + 1)[None, :, :-1])[0, 0]
        start = np.append(visits / visits.sum(), 0.0)
        distinct, places = np.unique(ages, return_inverse=True)  # A long calendar comes back to the same ages.
        chances = _after(np.tile(start, (len(distinct), 1)), rates, distinct)[places, :-1]
        return {
            "unavailability": chances @ self.down,
            "availability": chances @ ~self.down,
            "frequency": chances @ self._flows(box, "frequency")[0],
        }

    def _long_run(self, box: Box) -> Metrics:
        names = ["unavailability", "availability", *self.by_time, *self.by_move]
        rewards = np.zeros((len(box.low), self.size + 1, len(names)))
        for column, values in enumerate([self.down, ~self.down, *self.by_time.values()]):
            rewards[:, :-1, column] = values
        for name in self.by_move:
            rewards[:, :-1, names.index(name)] = self._flows(box, name)
        ends, means = self._interval(box, rewards)
        means *= (box.shortest / box.longest)[:, None, None]
        for name, values in self.by_test.items():
            means[:, :, names.index(name)] += ends[:, :, :-1] @ values / box.longest[:, None]
        totals = self._until_leak(self._tested(ends), np.dstack((means, np.ones(means.shape[:2]))))
        figures = dict(zip(names, (totals[:, :, :-1] / totals[:, :, -1:]).min(axis=1).T, strict=True))
        # Those are all lower bounds. Availability needs an upper one, unless there is only the one design.
        single = (box.shortest == box.longest) & (box.low == box.high).all(axis=1)
        lost = np.minimum(figures["unavailability"], 1.0)
        kept = np.where(single & (lost > 0.5), figures["availability"], 1 - lost)
        return figures | {"unavailability": lost, "availability": kept}

    def _mission(self, box: Box) -> Metrics:
        """Every interval in the box leaves time for the tests of the longest, and for what that one has left over."""
        tests, left = np.divmod(box.mission, box.longest)
        step = self._tested(self._interval(box)[0])
        chances = _powered(_starts(len(tests), self.size + 1), step, tests)
        chances = _stepped(chances, _over(self._rates(box), np.minimum(left, box.shortest))[0])
        failed = np.append(self.down, False)
        return {"unreliability": np.minimum(chances @ failed, 1.0), "reliability": np.minimum(chances @ ~failed, 1.0)}

    def _mean_life(self, box: Box) -> Metrics:
        """Start afresh at the test that follows an outage. The MTTF is then the time up for each outage."""
        failed = np.append(self.down, False)
        ends, alive = self._interval(box, np.tile(~failed[:, None], (len(box.low), 1, 1)).astype(float))
        step = self._tested(ends)
        outages = step @ failed
        step[:, :, 0] += outages
        step[:, :, failed] = 0.0
        # The share of an interval that is spent up can only fall as the interval grows.
        totals = self._until_leak(step, np.dstack((alive[:, :, 0] * box.longest[:, None], outages)), ~self.down)
        with np.errstate(divide="ignore", over="ignore"):
            return {"mttf": (totals[:, :, 0] / totals[:, :, 1]).max(axis=1)}

    def _rates(self, box: Box) -> Floats:
        """The matrices of rates. A last state, which is never left, takes the leak."""
        moving = self.sources != self.targets
        low, high = ((end[:, self.inputs] * self.multiples)[:, moving].T for end in (box.low, box.high))
        rates = np.zeros((self.size + 1, self.size + 1, len(box.low)))
        np.add.at(rates, (self.sources[moving], self.targets[moving]), low)
        np.add.at(rates[:, -1], self.sources[moving], high - low)
        return np.ascontiguousarray(rates.transpose(2, 0, 1))

    def _flows(self, box: Box, name: str) -> Floats:
        """The rate at which a figure of `by_move` is counted in each state."""
        flows = np.zeros((self.size, len(box.low)))
        np.add.at(flows, self.sources, (box.low[:, self.inputs] * self.multiples * self.by_move[name]).T)
        return flows.T

    def _interval(self, box: Box, rewards: Floats | None = None) -> tuple[Floats, Floats]:
        """From each state, the least chance of each state at the next test, and mean rewards over the shortest time."""
        rates = self._rates(box)
        ends, means = _over(rates, box.shortest, rewards)
        exposure = (rates.sum(axis=2) * (box.longest - box.shortest)[:, None])[:, None, :]
        moved = (ends * -np.expm1(-exposure)).sum(axis=2)
        ends *= np.exp(-exposure)
        ends[:, :, -1] += moved
        return ends, means

    @cached_property
    def _test_matrix(self) -> Floats:
        return np.asarray(np.eye(self.size + 1)[np.append(self.after_test, self.size)])

    def _tested(self, ends: Floats) -> Floats:
        return np.asarray(ends @ self._test_matrix)

    def _until_leak(self, step: Floats, rewards: Floats, among: Flags | None = None) -> Floats:
        """From each state that a test can leave, state 0 first, the rewards that add up until the chain leaks.

        This is Gauss-Jordan elimination in which each pivot is the sum of the ways out of its state, as in the method
        of Grassmann, Taksar and Heyman.
        """
        states = np.unique(self.after_test if among is None else self.after_test[among])
        leak = np.maximum(step[:, states, -1:], _LEAST_LEAK)
        table, count = np.dstack((step[:, states][:, :, states], leak, rewards[:, states])), len(states)
        for state in range(count):
            row = table[:, state].copy()
            row[:, state] = 0.0
            row /= row[:, : count + 1].sum(axis=1, keepdims=True)
            table += table[:, :, state, None] * row[:, None, :]
            table[:, :, state] = 0.0
            table[:, state] = row
        return table[:, :, count + 1 :]


def _starts(count: int, size: int) -> Floats:
    return np.tile(np.eye(1, size), (count, 1))


def _uniformised(rates: Floats) -> tuple[Floats, Floats]:
    """The chain as jumps, some of which go nowhere, at the times of a Poisson process; and the rate of that process."""
    out = rates.sum(axis=2)
    pace = np.where(out.any(axis=1), 1.25 * out.max(axis=1), 1.0)
    jumps = rates / pace[:, None, None]
    states = np.arange(rates.shape[1])
    jumps[:, states, states] += 1 - out / pace[:, None]
    return jumps, pace


def _rescaled(matrix: Floats) -> Floats:
    """Rows that sum to one, so that rounding does not double with each squaring."""
    matrix /= matrix.sum(axis=-1, keepdims=True)
    return matrix


def _over(rates: Floats, times: Floats, rewards: Floats | None = None) -> tuple[Floats, Floats]:
    """The matrix exponential over each time, and the mean of each column of `rewards` in that time, from each state."""
    jumps, pace = _uniformised(rates)
    size = rates.shape[1]
    # So many halvings that even a path through every state puts few of its jumps in any one step.
    halvings = math.ceil(math.log2(2 * (size + (pace * times).max())))
    mean_jumps = np.ldexp(pace * times, -halvings)[:, None, None]
    reached = np.zeros((len(rates), size, 0)) if rewards is None else rewards
    matrix = identity = np.eye(size)
    means, so_far, weight = np.zeros(reached.shape), np.zeros(reached.shape), np.exp(-mean_jumps)
    for term in range(1, _TERMS + 1):
        matrix = identity + jumps @ matrix * (mean_jumps / (_TERMS + 1 - term))
        so_far += reached
        means += weight * so_far
        reached, weight = jumps @ reached, weight * mean_jumps / (term + 1)
    matrix = _rescaled(matrix)
    for _ in range(halvings):
        checkpoint()
        means = (means + matrix @ means) / 2
        matrix = _rescaled(matrix @ matrix)
    return matrix, means


def _stepped(chances: Floats, matrices: Floats) -> Floats:
    """Each row of `chances` times its own matrix, or times the only one."""
    return chances @ matrices[0] if len(matrices) == 1 else (chances[:, None] @ matrices)[:, 0]


def _powered(chances: Floats, matrix: Floats, counts: Floats) -> Floats:
    """The same, so many times for each row."""
    while counts.any():
        checkpoint()
        halves = np.floor(counts / 2)
        chances = np.where((counts > 2 * halves)[:, None], _stepped(chances, matrix), chances)
        matrix, counts = _rescaled(matrix @ matrix), halves
    return chances


def _after(chances: Floats, rates: Floats, times: Floats) -> Floats:
    """Each row of `chances`, after its own time under the one matrix of `rates`."""
    (jumps,), (pace,) = _uniformised(rates)
    step = 2.0 ** math.floor(-math.log2(pace))
    whole, left = np.divmod(times, step)
    term = _powered(chances, _over(rates, np.array([step]))[0], whole)
    total = term.copy()
    for count in range(1, len(jumps) + 20):
        checkpoint()
        term = term @ jumps * (pace * left / count)[:, None]
        total += term
    return _rescaled(total)
