"""Lagrangian relaxation: each menu's best option at the dual prices, repaired to fit, with the dual's bound."""

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Ints, Knapsack, Solution, Watch, relative_gap
from optalloc_solvers.series.lagrangian_dual import Priced, price
from optalloc_solvers.series.local_search import settle

_NUDGES = (1.0, 1.02, 0.98, 1.1, 0.9, 1.3)
"""The prices sit on a tie between designs, so designs from either side of it are repaired too."""


def solve(knapsack: Knapsack, watch: Watch, gap: float) -> Solution:
    priced = price(knapsack)
    return INFEASIBLE if priced is None else finish(priced, repaired(priced, watch, gap), watch)


def repaired(priced: Priced, watch: Watch, gap: float) -> Ints | None:
    knapsack, best = priced.knapsack, None
    charges, owner = knapsack.uses @ priced.prices, knapsack.owner
    for nudge in _NUDGES:
        start = least_of_each(knapsack.value + nudge * charges, knapsack.start, owner)
        best = min(best, settle(priced, start, watch), key=priced.value)
        if watch.stop or relative_gap(priced.value(best), priced.bound()) <= gap:
            break
    return best


def least_of_each(score: np.ndarray, start: Ints, owner: Ints) -> Ints:
    """The first row of least score in each menu."""
    ties = np.flatnonzero(score == np.minimum.reduceat(score, start[:-1])[owner])
    return ties[np.searchsorted(ties, start[:-1])]


def finish(priced: Priced, choice: Ints | None, watch: Watch) -> Solution:
    """A heuristic's answer. Where limits are so tight that it found nothing, search for any choice that fits."""
    if choice is not None:
        return priced.solution(choice, priced.bound(), watch.stop or "finished")
    from optalloc_solvers.series.dp import search

    return search(priced, watch, 1.0)
