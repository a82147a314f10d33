"""Exact allocation on any coherent structure.

The objective is linear in a design's figures (see `catalogue`) but for each `weight * (1 - exp(-loss))`. That is
concave, so its chord bounds it over a range of the loss; ranges are split until the chords are close enough.
"""

import math
from dataclasses import replace

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Floats, Ints, Solution, Stop, Watch, relative_gap, starts_kept
from optalloc_solvers.catalogue import rate_of, rows_of
from optalloc_solvers.decomposition import Decomposition, Outcome
from optalloc_solvers.network import Network


def solve(network: Network, watch: Watch, gap: float) -> Solution:
    usable = _usable(network)
    if usable is None:
        return INFEASIBLE
    found = _Search(usable[0], watch, gap).run()
    return found if found.choice is None else replace(found, choice=usable[1][found.choice])


def _usable(network: Network) -> tuple[Network, Ints] | None:
    """The network without the options that no design can have, and the rows that are left; None if a menu has none."""
    least = np.minimum.reduceat(network.uses, network.start[:-1])
    extra = network.uses - np.repeat(least, np.diff(network.start), axis=0)
    keep = (extra <= network.limits * (1 + 1e-13) - least.sum(axis=0)).all(axis=1)
    frequency = network.frequency
    if frequency is not None and network.counts_rate:
        singles = rows_of(network.start, network.diagram.singles)[0]
        keep[singles] &= np.isfinite(rate_of(frequency[singles], network.works[singles, -1]))
    start, rows = starts_kept(network.start, keep), np.flatnonzero(keep)
    if not np.diff(start).all():
        return None
    kept = {key: getattr(network, key)[rows].astype(np.float64) for key in ("fails", "works", "cost", "uses")}
    return replace(network, start=start, frequency=None if frequency is None else frequency[rows], **kept), rows


class _Search:
    def __init__(self, network: Network, watch: Watch, gap: float) -> None:
        self.network, self.watch, self.gap = network, watch, gap
        self.parts = Decomposition(network, watch)
        self.losses = 1 + len(network.limits) + np.arange(len(network.weights))
        self.linear = np.zeros(len(self.parts.caps))
        self.linear[0] = 1.0
        if network.counts_rate:
            self.linear[-1] = network.rate_weight
        self.choice: Ints | None = None
        self.value, self.bound = math.inf, 0.0

    def run(self) -> Solution:
        weighted = np.flatnonzero(self.network.weights)
        if len(weighted) == 1 and not self.linear @ self.parts.most:
            stop = self._least_loss(int(weighted[0]))
        else:
            stop = self._by_chords()
        return Solution(self.choice, self.value, min(self.bound, self.value), stop)

    def _note(self, outcome: Outcome, bound: float) -> None:
        if outcome.figures is not None:
            failing = -np.expm1(-outcome.figures[self.losses])
            value = float(self.linear @ outcome.figures + self.network.weights @ failing)
            if value < self.value:
                self.choice, self.value = outcome.choice, value
        self.bound = max(self.bound, bound)
        self.watch.report(self.value, min(self.bound, self.value))

    def _least_loss(self, column: int) -> Stop:
        def note(outcome: Outcome) -> None:
            weight = float(self.network.weights[column])
            self._note(outcome, -weight * math.expm1(-outcome.bound) if outcome.bound < math.inf else math.inf)

        weights = np.zeros(len(self.linear))
        weights[self.losses[column]] = 1.0
        note(outcome := self.parts.minimise(weights, self.gap, note))
        return outcome.stop

    def _by_chords(self) -> Stop:
        penalty, low = self.network.weights, self.parts.least[self.losses]
        high = np.maximum(low, np.minimum(self.parts.most, self.parts.caps)[self.losses])
        ranges = [(0.0, low, high)]
        if penalty.any():
            # The tangent at no loss finds a design, whose value limits the loss of any better one.
            weights = self.linear.copy()
            weights[self.losses] = penalty
            first = self.parts.minimise(weights, max(self.gap, 1e-3), lambda outcome: self._note(outcome, 0.0))
            # Failure is at least this share of the loss, for any loss that is possible.
            self._note(first, first.bound * float(_slope(0 * low, self._limited(high)).min()))
            if first.figures is None or first.stop != "finished":
                return first.stop
        closed = math.inf
        while ranges and relative_gap(self.value, self.bound) > self.gap:
            ranges.sort(key=lambda each: -each[0])
            floor, low, high = ranges.pop()
            others = min([closed, *(each[0] for each in ranges)])
            high = self._limited(high)
            if (high < low).any():
                self.bound = max(self.bound, min(others, self.value))
                continue
            slope, weights = _slope(low, high), self.linear.copy()
            weights[self.losses] = penalty * slope
            offset = float(penalty @ (-np.expm1(-low) - slope * low))

            def note(outcome: Outcome, floor: float = floor, offset: float = offset, others: float = others) -> None:
                self._note(outcome, min(others, max(floor, outcome.bound + offset)))

            note(outcome := self.parts.minimise(weights, self.gap / 2 if penalty.any() else self.gap, note))
            if outcome.figures is None or outcome.stop != "finished":
                return outcome.stop
            floor, loss = max(floor, outcome.bound + offset), outcome.figures[self.losses]
            short = penalty * (-np.expm1(-loss) + np.expm1(-low) - slope * (loss - low)) * (low < loss) * (loss < high)
            if relative_gap(self.value, floor) <= self.gap or not (short > 0).any():
                closed = min(closed, floor)
                continue
            split = np.arange(len(loss)) == short.argmax()
            ranges += (floor, low, np.where(split, loss, high)), (floor, np.where(split, loss, low), high)
        return "finished"

    def _limited(self, high: Floats) -> Floats:
        """`high`, lowered to the losses that a design better than the best so far can have."""
        spare = self.value * (1 + 1e-12) - float(self.linear @ self.parts.least)
        most = [-math.log1p(-spare / weight) if spare < weight else math.inf for weight in self.network.weights]
        return np.minimum(high, most)


def _slope(low: Floats, high: Floats) -> Floats:
    """Of the chord of 1 - exp(-loss)."""
    span = np.maximum(high - low, 1e-300)
    return np.exp(-low) * -np.expm1(-span) / span
