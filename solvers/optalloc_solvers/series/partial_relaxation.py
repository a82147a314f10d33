"""A bound and a choice from moving some limits into the objective, at a price, and keeping the rest exact.

A limit that is slack, or whose uses are nearly continuous, multiplies a dynamic program's states and adds little to
the duality gap. Without it the program is small, and its bound is still close.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optalloc_solvers.base import Flags, Ints, Knapsack, Solution, SolveControl, relative_gap
from optalloc_solvers.series.lagrangian_dual import LagrangianDual

_ROUNDS = 8
_LOOSE_GAP = 1e-6


def limits_to_relax(priced: LagrangianDual, gap: float) -> Flags | None:
    uses, moved = priced.knapsack.uses, priced.prices == 0
    fine = (uses != np.floor(uses)).any(axis=0)
    if gap >= _LOOSE_GAP and not (moved | fine).all():
        moved |= fine
    return moved if moved.any() and not moved.all() else None


def solve_relaxed(
    priced: LagrangianDual,
    moved: Flags,
    solve: Callable[[Knapsack, SolveControl, float], Solution],
    control: SolveControl,
    gap: float,
) -> tuple[Ints | None, float]:
    knapsack, prices = priced.knapsack, priced.prices[moved]
    kept, freed = (
        replace(knapsack, uses=np.ascontiguousarray(knapsack.uses[:, columns]), limits=knapsack.limits[columns])
        for columns in (~moved, moved)
    )
    best, bound = None, 0.0
    for count in range(1, _ROUNDS + 1):
        worth = float(prices @ freed.limits)
        share = max(priced.dual, 0.0) / (max(priced.dual, 0.0) + worth) if worth else 1.0
        relaxed = solve(replace(kept, value=kept.value + freed.uses @ prices), control, gap * share / 4)
        bound = max(bound, relaxed.bound * (1 - 1e-13) - worth * (1 + 1e-13))
        if relaxed.choice is None:
            break
        if knapsack.admits(relaxed.choice):
            best = min(best, relaxed.choice, key=priced.value)
        if relative_gap(priced.value(best), bound) <= gap or control.stop:
            break
        # Options that use no more of the kept limits than those chosen may be mixed freely to meet the others.
        alike = np.asarray((kept.uses <= kept.uses[relaxed.choice][knapsack.owner]).all(axis=1))
        fitted = solve(freed.only(alike), control, gap / 4)
        if fitted.choice is not None and knapsack.admits(choice := np.flatnonzero(alike)[fitted.choice]):
            best = min(best, choice, key=priced.value)
        if relative_gap(priced.value(best), bound) <= gap or gap < _LOOSE_GAP or fitted.prices is None:
            break
        prices = prices + (fitted.prices - prices) / count
    return best, bound
