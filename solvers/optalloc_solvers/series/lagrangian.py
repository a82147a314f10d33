"""Lagrangian relaxation: each menu's best option at the dual prices, repaired to fit, with the dual's bound."""

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Ints, Knapsack, Solution, SolveControl, relative_gap
from optalloc_solvers.series.lagrangian_dual import LagrangianDual, solve_dual
from optalloc_solvers.series.local_search import repair_and_improve

_NUDGES = (1.0, 1.02, 0.98, 1.1, 0.9, 1.3)
"""The prices sit on a tie between designs, so designs from either side of it are repaired too."""


def solve(knapsack: Knapsack, control: SolveControl, gap: float) -> Solution:
    priced = solve_dual(knapsack)
    return INFEASIBLE if priced is None else finish(priced, repaired(priced, control, gap), control)


def repaired(priced: LagrangianDual, control: SolveControl, gap: float) -> Ints | None:
    knapsack, best = priced.knapsack, None
    charges, owner = knapsack.uses @ priced.prices, knapsack.owner
    for nudge in _NUDGES:
        start = least_of_each(knapsack.value + nudge * charges, knapsack.start, owner)
        best = min(best, repair_and_improve(priced, start, control), key=priced.value)
        if control.stop or relative_gap(priced.value(best), priced.bound()) <= gap:
            break
    return best


def least_of_each(score: np.ndarray, start: Ints, owner: Ints) -> Ints:
    """The first row of least score in each menu."""
    ties = np.flatnonzero(score == np.minimum.reduceat(score, start[:-1])[owner])
    return ties[np.searchsorted(ties, start[:-1])]


def finish(priced: LagrangianDual, choice: Ints | None, control: SolveControl) -> Solution:
    """A heuristic's answer. Where limits are so tight that it found nothing, search for any choice that fits."""
    if choice is not None:
        return priced.solution(choice, priced.bound(), control.stop or "finished")
    from optalloc_solvers.series.dp import search

    return search(priced, control, 1.0)
