"""Markov chains that are tested at a fixed interval: their figures, and bounds over a range of intervals.

Between tests the state follows a continuous-time chain. A test moves it at once, by a matrix of chances. The states
just after the tests therefore form a discrete chain, whose step is the matrix exponential of one interval followed by
that move. Long-run figures are means over one interval, started from that chain's stationary distribution.
`periodic_cycle` has the curves over time, and the figures of schedules with more than one kind of test.

Matrices have no negative entry and nothing is subtracted, so a small chance keeps its digits.

**Why the bounds hold.** Over a box of intervals and repair rates, each entry of the step is at least that of the
shortest interval and the slowest repair, counting only the paths on which nothing else happens in the extra time and no
extra repair ends. The chance that this leaves unexplained is the *leak*. Wherever the leak really goes, the stationary
distribution is a mixture of those found by sending all of it to a single state (Courtois and Semal's bound). So the
best of those states bounds each figure. The leak shrinks with the box, and a single design is a box with no leak.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared.proof_schedule import Inspection
from optalloc.stochastic.transient_dense import powered, transitions
from optalloc_solvers.base import Flags, Ints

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
    """State 0 is all-new. A move's rate is its multiple of one of a design's inputs."""

    sources: Ints
    targets: Ints
    multiples: Floats
    inputs: Ints
    down: Flags
    start: Floats
    """The chance of each state when the mission starts."""
    after_test: Mapping[Inspection, Floats]
    """For each kind of test, the chance that it takes each state to each other."""
    called_by_test: Mapping[Inspection, Floats]
    """The chance that it calls the crews out, in each state."""
    busy: Floats
    """The crews at work in each state."""
    by_move: Mapping[str, Floats]
    """Figures that are counted on each move."""
    failed: Ints
    """By state and group, the units that are down."""
    struck: Ints
    """By move and group, the units that a failure leaves down, if only for an instant."""
    unseen: Flags
    """The moves that are undetected failures."""

    @property
    def size(self) -> int:
        return len(self.down)

    def figures(self, box: Box, measure: Basis) -> Metrics:
        """Figures that no design in the box can beat. For reliability and the MTTF, the down state is never left."""
        solve = {"availability": self._long_run, "reliability": self._mission, "mttf": self._mean_life}[measure]
        batch = max(1, _BATCH_ENTRIES // self.size**2)
        found = [solve(Box(*(part[at : at + batch] for part in box))) for at in range(0, len(box.low), batch)]
        return {name: np.concatenate([each[name] for each in found]) for name in found[0]}

    def _long_run(self, box: Box) -> Metrics:
        names = ["unavailability", "availability", "repairing", *self.by_move]
        rewards = np.zeros((len(box.low), self.size + 1, len(names)))
        for column, values in enumerate([self.down, ~self.down, self.busy]):
            rewards[:, :-1, column] = values
        for name in self.by_move:
            rewards[:, :-1, names.index(name)] = self._flows(box, name)
        ends, means = self._interval(box, rewards)
        means *= (box.shortest / box.longest)[:, None, None]
        (called,) = self.called_by_test.values()
        means[:, :, names.index("visit")] += ends[:, :, :-1] @ called / box.longest[:, None]
        states = self._left_by_a_test(np.ones(self.size, dtype=bool))
        totals = until_leak(self._tested(ends), np.dstack((means, np.ones(means.shape[:2]))), states)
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
        chances = powered(np.tile(np.append(self.start, 0.0), (len(tests), 1)), step, tests)
        chances = (chances[:, None] @ transitions(self._rates(box), np.minimum(left, box.shortest))[0])[:, 0]
        failed = np.append(self.down, False)
        return {"unreliability": np.minimum(chances @ failed, 1.0), "reliability": np.minimum(chances @ ~failed, 1.0)}

    def _mean_life(self, box: Box) -> Metrics:
        """Start afresh at the test that follows an outage. The MTTF is then the time up for each outage.

        An outage at the very start takes no time, so it is left out of the restarts and allowed for at the end.
        """
        if not (started := self.start @ ~self.down):
            return {"mttf": np.zeros(len(box.low))}
        failed = np.append(self.down, False)
        ends, alive = self._interval(box, np.tile(~failed[:, None], (len(box.low), 1, 1)).astype(float))
        step = self._tested(ends)
        outages = step @ failed
        step[:, :, :-1] += outages[:, :, None] * self.start / started
        step[:, :, failed] = 0.0
        # The share of an interval that is spent up can only fall as the interval grows.
        rewards = np.dstack((alive[:, :, 0] * box.longest[:, None], outages))
        totals = until_leak(step, rewards, self._left_by_a_test(~self.down))
        with np.errstate(divide="ignore", over="ignore"):
            return {"mttf": started * (totals[:, :, 0] / totals[:, :, 1]).max(axis=1)}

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
        ends, means = transitions(rates, box.shortest, rewards)
        exposure = (rates.sum(axis=2) * (box.longest - box.shortest)[:, None])[:, None, :]
        moved = (ends * -np.expm1(-exposure)).sum(axis=2)
        ends *= np.exp(-exposure)
        ends[:, :, -1] += moved
        return ends, means

    def _tested(self, ends: Floats) -> Floats:
        """After the one test that it has. The leak stays where it is."""
        (matrix,) = self.after_test.values()
        return np.dstack((ends[:, :, :-1] @ matrix, ends[:, :, -1:]))

    def _left_by_a_test(self, among: Flags) -> Ints:
        """State 0, and the others `among` those in which it can start or a test can leave it."""
        (matrix,) = self.after_test.values()
        return np.union1d([0], np.flatnonzero(among & (matrix[among].any(axis=0) | (self.start > 0))))


def until_leak(step: Floats, rewards: Floats, states: Ints) -> Floats:
    """For each of a batch of discrete chains, the rewards that add up from each of `states` until it leaks.

    The last column of `step` is the leak, and it never reaches a state that is not listed. This is Gauss-Jordan
    elimination in which each pivot is the sum of the ways out of its state, as in the method of Grassmann, Taksar and
    Heyman.
    """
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
