"""A bound and a choice from moving some limits into the objective, at a price, and keeping the rest exact.

A limit that is slack, or whose uses are nearly continuous, multiplies a dynamic program's states and adds little to
the duality gap. Without it the program is small, and its bound is still close. The bound is valid for the same reason
as the Lagrangian bound: a choice that fits is charged no more for the relaxed limits than they are credited.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optalloc_solvers.base import Flags, Ints, Knapsack, Solution, SolveControl, relative_gap
from optalloc_solvers.series.lagrangian_dual import LagrangianDual

Allocator = Callable[[Knapsack, SolveControl, float], Solution]

_ROUNDS = 8
"""The most times that the relaxed limits are priced."""
_LOOSE_GAP = 1e-6
"""Relaxing a limit that binds leaves a gap, so it is tried only when at least this gap is allowed."""
_GAP_SHARE = 1 / 4
"""The share of the allowed gap that each inner solve may use."""
_ROUNDING = 1e-13


def limits_to_relax(dual: LagrangianDual, gap: float) -> Flags | None:
    """Marks the limits with no price, and for a loose gap those with fractional uses. None if that is all or none."""
    uses, relaxed = dual.knapsack.uses, dual.prices == 0
    if gap >= _LOOSE_GAP:
        with_fractional = relaxed | (uses != np.floor(uses)).any(axis=0)
        relaxed = relaxed if with_fractional.all() else with_fractional
    return relaxed if relaxed.any() and not relaxed.all() else None


def solve_relaxed(
    dual: LagrangianDual, relaxed: Flags, solve: Allocator, control: SolveControl, gap: float
) -> tuple[Ints | None, float]:
    """The best choice found that fits every limit, if any, and a bound."""
    knapsack, prices = dual.knapsack, dual.prices[relaxed]
    kept, freed = _with_limits(knapsack, ~relaxed), _with_limits(knapsack, relaxed)
    best, bound = None, 0.0
    for count in range(1, _ROUNDS + 1):
        # Solve with the relaxed limits charged for, which gives a bound. The charges swell the objective, so the same
        # absolute gap is a smaller share of it.
        credit = float(prices @ freed.limits)
        share = max(dual.dual, 0.0) / (max(dual.dual, 0.0) + credit) if credit else 1.0
        charged = solve(replace(kept, value=kept.value + freed.uses @ prices), control, gap * share * _GAP_SHARE)
        bound = max(bound, charged.bound * (1 - _ROUNDING) - credit * (1 + _ROUNDING))
        if charged.choice is None:
            break
        if knapsack.admits(charged.choice):
            best = min(best, charged.choice, key=dual.value)
        if relative_gap(dual.value(best), bound) <= gap or control.stop:
            break

        # Options that use no more of the kept limits than those chosen may be mixed freely to meet the others.
        alike = np.asarray((kept.uses <= kept.uses[charged.choice][knapsack.owner]).all(axis=1))
        fitted = solve(freed.only(alike), control, gap * _GAP_SHARE)
        if fitted.choice is not None and knapsack.admits(choice := np.flatnonzero(alike)[fitted.choice]):
            best = min(best, choice, key=dual.value)
        if relative_gap(dual.value(best), bound) <= gap or gap < _LOOSE_GAP or fitted.prices is None:
            break

        # The next prices are the mean of those that the second solves have found.
        prices = prices + (fitted.prices - prices) / count
    return best, bound


def _with_limits(knapsack: Knapsack, marked: Flags) -> Knapsack:
    return replace(knapsack, uses=np.ascontiguousarray(knapsack.uses[:, marked]), limits=knapsack.limits[marked])
