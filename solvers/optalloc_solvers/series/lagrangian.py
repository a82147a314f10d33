"""A good choice from a knapsack's menus, quickly and without proof, by Lagrangian relaxation.

Each menu's cheapest option at the Lagrangian prices makes a choice that nearly fits. Local search repairs and improves
it. The bound is the Lagrangian bound (`lagrangian_dual.py`), which holds however the choice was found.
"""

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Ints, Knapsack, Solution, SolveControl, relative_gap
from optalloc_solvers.series.lagrangian_dual import LagrangianDual, solve_dual
from optalloc_solvers.series.local_search import repair_and_improve

_PRICE_FACTORS = (1.0, 1.02, 0.98, 1.1, 0.9, 1.3)
"""The prices sit on a tie between designs, so designs from either side of it are repaired too."""


def solve(knapsack: Knapsack, control: SolveControl, gap: float) -> Solution:
    dual = solve_dual(knapsack)
    return INFEASIBLE if dual is None else finish(dual, repaired(dual, control, gap), control)


def repaired(dual: LagrangianDual, control: SolveControl, gap: float) -> Ints | None:
    """The best choice that local search finds from prices near the dual's, or None if it finds none that fits."""
    knapsack, best = dual.knapsack, None
    charges, owner = knapsack.uses @ dual.prices, knapsack.owner
    for factor in _PRICE_FACTORS:
        start = least_of_each(knapsack.value + factor * charges, knapsack.start, owner)
        best = min(best, repair_and_improve(dual, start, control), key=dual.value)
        if control.stop or relative_gap(dual.value(best), dual.bound()) <= gap:
            break
    return best


def least_of_each(score: np.ndarray, start: Ints, owner: Ints) -> Ints:
    """The first row of least score in each menu."""
    ties = np.flatnonzero(score == np.minimum.reduceat(score, start[:-1])[owner])
    return ties[np.searchsorted(ties, start[:-1])]


def finish(dual: LagrangianDual, choice: Ints | None, control: SolveControl) -> Solution:
    """A heuristic's answer. Where limits are so tight that it found nothing, search for any choice that fits."""
    if choice is not None:
        return dual.solution(choice, dual.bound(), control.stop or "finished")
    from optalloc_solvers.series.dp import search

    return search(dual, control, 1.0)
