"""The objective `cost + penalty * (1 - exp(-loss))`, by a few linear solves with any allocator.

The second term is concave, so it is the least of its tangents `w * loss + g(w)` for `w` in (0, penalty]. The optimum is
therefore the least of `z(w) + g(w)`, where `z(w)` is the linear optimum of `cost + w * loss`. As `z` is concave, its
chord bounds it between two solved weights; intervals whose bound is too low are split.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from optalloc_solvers.base import Floats, Knapsack, Solution, SolveControl, Stop, relative_gap

Allocator = Callable[[Knapsack, SolveControl, float], Solution]
_MAX_SOLVES = 200
_GAP_SHARE = 0.8
"""The share of the allowed gap that each linear solve may use. The rest is left for the chords."""
_ROUNDING = 1e-12
_LEAST_STEP = 1e-13
"""Weights that differ by less than this share are not told apart."""


class _Probe(NamedTuple):
    """The linear solve at one weight, with its choice's cost, loss and true objective."""

    weight: float
    linear: Solution
    cost: float
    loss: float
    total: float


def solve(
    knapsack: Knapsack, loss: Floats, penalty: float, allocator: Allocator, control: SolveControl, gap: float
) -> Solution:
    """The choice of least cost plus penalty, where `knapsack.value` is each option's cost and `loss` its loss."""

    def probe(weight: float) -> _Probe:
        found = allocator(replace(knapsack, value=knapsack.value + weight * loss), control, _GAP_SHARE * gap)
        if found.choice is None:
            return _Probe(weight, found, math.inf, math.inf, math.inf)
        spent, lost = float(knapsack.value[found.choice].sum()), float(loss[found.choice].sum())
        return _Probe(weight, found, spent, lost, spent - penalty * math.expm1(-lost))

    top = probe(penalty)
    if top.linear.choice is None or not penalty:
        return top.linear if top.linear.infeasible or not penalty else replace(top.linear, bound=0.0)
    # The optimum's downtime costs no more than this design's total, which bounds its tangent's slope from below.
    lowest = max(0.0, (penalty - top.total) * (1 - _ROUNDING))
    probes = [probe(lowest), top]
    while True:
        best = min(probes, key=lambda seen: seen.total)
        bounds = [_bound(low, high, penalty) for low, high in itertools.pairwise(probes)]
        bound = min(*bounds, best.total)
        # An interval that might hold a better design is split where the designs at its ends tie.
        splits = [
            (floor, place, weight)
            for place, floor in enumerate(bounds)
            if relative_gap(best.total, floor) > gap and (weight := _crossing(probes[place], probes[place + 1]))
        ]
        if not splits or control.stop or len(probes) >= _MAX_SOLVES:
            stop: Stop = next((seen.linear.stop for seen in probes if seen.linear.stop != "finished"), "finished")
            return replace(best.linear, value=best.total, bound=bound, stop=(splits and control.stop) or stop)
        _, place, weight = min(splits)
        probes.insert(place + 1, probe(weight))


def _bound(low: _Probe, high: _Probe, penalty: float) -> float:
    """The least of the chord of `z` plus `g` between two weights. `g` is convex, so that is where the slopes cancel."""
    slope = (high.linear.bound - low.linear.bound) / (high.weight - low.weight)
    weight = min(max(penalty * math.exp(-max(slope, 0.0)), low.weight), high.weight)
    if weight == 0:
        return low.linear.bound + penalty
    touch = -math.log(weight / penalty)
    return low.linear.bound + slope * (weight - low.weight) - penalty * math.expm1(-touch) - weight * touch


def _crossing(low: _Probe, high: _Probe) -> float | None:
    """The weight strictly between two probes at which their designs tie."""
    if not math.inf > low.loss > high.loss:
        return None
    weight = (high.cost - low.cost) / (low.loss - high.loss)
    return weight if low.weight * (1 + _LEAST_STEP) < weight < high.weight * (1 - _LEAST_STEP) else None
