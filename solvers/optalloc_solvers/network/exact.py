"""Exact allocation on any coherent structure: the `branch` method.

The network is first made smaller (`merging`). Most objectives are a weighted sum of a design's totals (see
`additive_form`), which `boxes` or `column_generation` minimises directly. A cost of downtime adds the term
`penalty * (1 - exp(-loss))`, and that is handled here by spatial branch and bound on the loss.

The term is concave, so over a range of the loss its chord lies below it. With the chord in its place the objective is a
weighted sum again, and the least such sum is a lower bound for every design whose loss lies in the range. The range is
then split at the loss of the design found, where the two new chords are exact. The least bound over all ranges holds
for the whole problem. docs/contributing/network-solver.md describes the whole method.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Floats, Ints, Solution, SolveControl, Stop, relative_gap
from optalloc_solvers.network.additive_form import AdditiveForm, additive_form_of
from optalloc_solvers.network.boxes.search import BoxSearch, can_search
from optalloc_solvers.network.column_generation import ColumnGeneration, MasterResult
from optalloc_solvers.network.merging import Merged
from optalloc_solvers.network.problem import Network

_FIRST_GAP = 1e-3
"""The gap for the first solve, which only has to find a good design and so narrow the range of the loss."""
_NARROW, _FEW, _MANY = 16, 10, 300
"""Column generation is at its best on a long diagram of up to the first width. The search by boxes has a trial first on
a wider one, or one of up to the second number of variables, or with a single limit up to the third."""
_VERY_WIDE = 64
"""Past this width the bounds of column generation are too weak to be worth trying."""
_TRIAL, _NO_END, _ROUNDS_AN_EFFORT = (20, 2), (math.inf, math.inf), 16
"""The rounds that boxes get on trial, and where the gap looks hopeless. They get the last number each time that column
generation has to raise its effort, doubled as that is."""


def solve(network: Network, control: SolveControl, gap: float) -> Solution:
    """The best design to within a relative `gap`, or the best so far and its bound if `control` says to stop."""
    merged = Merged(network, control)
    if (form := additive_form_of(merged.network)) is None:
        return INFEASIBLE
    found = _Search(form, control, gap).run()
    return found if found.choice is None else replace(found, choice=merged.whole_choice(found.choice))


def _is_short(form: AdditiveForm) -> bool:
    """Boxes would also have to branch on a long series around the modules, which the dynamic program does better."""
    size, has_one_limit = form.diagram.size, np.isfinite(form.limits).sum() <= 1
    return bool(size <= _FEW or (has_one_limit and size <= _MANY and 2 * len(form.menus) <= size))


class _Range(NamedTuple):
    """A range of each loss, and a lower bound on the value of any design within them."""

    bound: float
    low: Floats
    high: Floats


class _Search:
    def __init__(self, form: AdditiveForm, control: SolveControl, gap: float) -> None:
        self.form, self.control, self.gap = form, control, gap
        self.choice: Ints | None = None
        self.value, self.bound = math.inf, 0.0

    @cached_property
    def master(self) -> ColumnGeneration:
        return ColumnGeneration(self.form, self.control)

    def run(self) -> Solution:
        stop = self._branch_on_loss() if self.form.penalty.any() else self._solve_linear()
        return self.form.solution(self.choice, self.value, self.bound, stop)

    def _record(self, found: MasterResult, bound: float) -> None:
        """Keep the design if its true value is the best so far, and `bound`, which must hold for the whole problem."""
        if found.totals is not None and (value := float(self.form.value(found.totals))) < self.value:
            self.choice, self.value = found.choice, value
        self.bound = max(self.bound, bound)
        so_far = self.form.solution(None, self.value, self.bound)
        self.control.report(so_far.value, so_far.bound)

    def _solve_linear(self) -> Stop:
        form = self.form
        width = max((module.width for module in form.diagram.modules), default=0)
        boxes = BoxSearch(form, self.control) if (width > _NARROW or _is_short(form)) and can_search(form) else None

        def record(so_far: MasterResult) -> None:
            self._record(so_far, so_far.bound)

        def is_settled_by_boxes(effort: int) -> bool:
            if boxes is not None:
                record(boxes.minimise(form.linear, self.gap, record, (_ROUNDS_AN_EFFORT << effort,) * 2))
            return self._is_settled()

        if boxes is not None:
            record(found := boxes.minimise(form.linear, self.gap, record, _TRIAL if width <= _VERY_WIDE else _NO_END))
            if width > _VERY_WIDE or found.stop != "finished" or self._is_settled():
                return found.stop
        record(found := self.master.minimise(form.linear, self.gap, record, is_settled_by_boxes))
        return found.stop

    def _is_settled(self) -> bool:
        return self.bound == math.inf or relative_gap(self.value, self.bound) <= self.gap

    def _branch_on_loss(self) -> Stop:
        losses = self.form.losses
        low = self.master.least[losses]
        high = np.maximum(low, np.minimum(self.master.most, self.form.limits)[losses])
        first = self._solve_on_tangent(high)
        if first.totals is None or first.stop != "finished":
            return first.stop
        open_ranges, closed_bound = [_Range(0.0, low, high)], math.inf
        while open_ranges and relative_gap(self.value, self.bound) > self.gap:
            open_ranges.sort(key=lambda each: -each.bound)
            chosen = open_ranges.pop()
            chosen = chosen._replace(high=self._worth_searching(chosen.high))
            elsewhere = min([closed_bound, *(each.bound for each in open_ranges)])
            if (chosen.high < chosen.low).any():
                self.bound = max(self.bound, min(elsewhere, self.value))
                continue
            found, chosen = self._solve_on_chord(chosen, elsewhere)
            if found.totals is None or found.stop != "finished":
                return found.stop
            if halves := self._split(chosen, found.totals[losses]):
                open_ranges += halves
            else:
                closed_bound = min(closed_bound, chosen.bound)
        return "finished"

    def _solve_on_tangent(self, high: Floats) -> MasterResult:
        """Find a first design with the term's tangent at no loss. Its value limits the loss of any better design."""
        penalty = self.form.penalty
        found = self.master.minimise(
            self._weights(penalty), max(self.gap, _FIRST_GAP), lambda so_far: self._record(so_far, 0.0)
        )
        self._record(found, 0.0)
        # The chance of failing is at least this share of the loss, for any loss that is still possible.
        share = float(_chord_slope(np.zeros_like(high), self._worth_searching(high))[penalty > 0].min())
        self._record(found, found.bound * share)
        return found

    def _solve_on_chord(self, chosen: _Range, elsewhere: float) -> tuple[MasterResult, _Range]:
        """The best design by the range's chord, and the range with its new bound. `elsewhere` bounds all the others."""
        penalty, slope = self.form.penalty, _chord_slope(chosen.low, chosen.high)
        intercept = float(penalty @ (-np.expm1(-chosen.low) - slope * chosen.low))

        def record(so_far: MasterResult) -> None:
            self._record(so_far, min(elsewhere, max(chosen.bound, so_far.bound + intercept)))

        found = self.master.minimise(self._weights(penalty * slope), self.gap / 2, record)
        record(found)
        return found, chosen._replace(bound=max(chosen.bound, found.bound + intercept))

    def _split(self, chosen: _Range, loss: Floats) -> list[_Range]:
        """The range cut at the loss for which the chord is furthest below the term; nothing if it is settled."""
        bound, low, high = chosen
        above_chord = -np.expm1(-loss) + np.expm1(-low) - _chord_slope(low, high) * (loss - low)
        error = self.form.penalty * above_chord * (low < loss) * (loss < high)
        if relative_gap(self.value, bound) <= self.gap or not (error > 0).any():
            return []
        cut = np.arange(len(loss)) == error.argmax()
        return [_Range(bound, low, np.where(cut, loss, high)), _Range(bound, np.where(cut, loss, low), high)]

    def _weights(self, on_losses: Floats) -> Floats:
        weights = self.form.linear.copy()
        weights[self.form.losses] = on_losses
        return weights

    def _worth_searching(self, high: Floats) -> Floats:
        """`high`, lowered to the losses that a design better than the best so far can have."""
        spare = self.value * (1 + 1e-12) - float(self.form.linear @ self.master.least)
        most = [-math.log1p(-spare / weight) if spare < weight else math.inf for weight in self.form.penalty]
        return np.minimum(high, most)


def _chord_slope(low: Floats, high: Floats) -> Floats:
    """The slope of the chord of 1 - exp(-loss) from `low` to `high`."""
    span = np.maximum(high - low, 1e-300)
    return np.asarray(np.exp(-low) * -np.expm1(-span) / span)
