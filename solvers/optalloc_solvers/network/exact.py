"""Exact allocation on any coherent structure.

The objective is linear in a design's figures (see `form`) but for each `weight * (1 - exp(-loss))`. That is
concave, so its chord bounds it over a range of the loss; ranges are split until the chords are close enough.
"""

import math

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Floats, Ints, Solution, SolveControl, Stop, relative_gap
from optalloc_solvers.network.additive_form import AdditiveForm, additive_form_of
from optalloc_solvers.network.column_generation import ColumnGeneration, MasterResult
from optalloc_solvers.network.problem import Network


def solve(network: Network, control: SolveControl, gap: float) -> Solution:
    form = additive_form_of(network)
    return INFEASIBLE if form is None else _Search(form, control, gap).run()


class _Search:
    def __init__(self, form: AdditiveForm, control: SolveControl, gap: float) -> None:
        self.form, self.control, self.gap = form, control, gap
        self.linear, self.losses = form.linear, form.losses
        self.parts = ColumnGeneration(form, control)
        self.choice: Ints | None = None
        self.value, self.bound = math.inf, 0.0

    def run(self) -> Solution:
        stop = self._by_chords() if self.form.penalty.any() else self._at_once()
        return self.form.solution(self.choice, self.value, self.bound, stop)

    def _note(self, outcome: MasterResult, bound: float) -> None:
        if outcome.figures is not None and (value := float(self.form.value(outcome.figures))) < self.value:
            self.choice, self.value = outcome.choice, value
        self.bound = max(self.bound, bound)
        so_far = self.form.solution(None, self.value, self.bound)
        self.control.report(so_far.value, so_far.bound)

    def _at_once(self) -> Stop:
        outcome = self.parts.minimise(self.linear, self.gap, lambda so_far: self._note(so_far, so_far.bound))
        self._note(outcome, outcome.bound)
        return outcome.stop

    def _by_chords(self) -> Stop:
        penalty, low = self.form.penalty, self.parts.least[self.losses]
        high = np.maximum(low, np.minimum(self.parts.most, self.form.caps)[self.losses])
        ranges = [(0.0, low, high)]
        # The tangent at no loss finds a design, whose value limits the loss of any better one.
        weights = self.linear.copy()
        weights[self.losses] = penalty
        first = self.parts.minimise(weights, max(self.gap, 1e-3), lambda outcome: self._note(outcome, 0.0))
        self._note(first, 0.0)
        # Failure is at least this share of the loss, for any loss that is possible.
        self._note(first, first.bound * float(_slope(0 * low, self._limited(high))[penalty > 0].min()))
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

            def note(
                outcome: MasterResult, floor: float = floor, offset: float = offset, others: float = others
            ) -> None:
                self._note(outcome, min(others, max(floor, outcome.bound + offset)))

            note(outcome := self.parts.minimise(weights, self.gap / 2, note))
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
        most = [-math.log1p(-spare / weight) if spare < weight else math.inf for weight in self.form.penalty]
        return np.minimum(high, most)


def _slope(low: Floats, high: Floats) -> Floats:
    """Of the chord of 1 - exp(-loss)."""
    span = np.maximum(high - low, 1e-300)
    return np.asarray(np.exp(-low) * -np.expm1(-span) / span)
