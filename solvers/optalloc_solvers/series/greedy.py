"""A good choice from a knapsack's menus, quickly and without proof, by marginal analysis.

It starts from each menu's leanest option, and keeps making the move that saves most value for the resources that it
adds, weighted by their Lagrangian prices. Local search then improves the result. The bound is the Lagrangian bound
(`lagrangian_dual.py`), which holds however the choice was found.
"""

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Floats, Ints, Knapsack, Solution, SolveControl
from optalloc_solvers.jit import kernel
from optalloc_solvers.series.lagrangian import finish, least_of_each
from optalloc_solvers.series.lagrangian_dual import solve_dual
from optalloc_solvers.series.local_search import limit_weights, repair_and_improve


def solve(knapsack: Knapsack, control: SolveControl, gap: float) -> Solution:
    dual = solve_dual(knapsack)
    if dual is None:
        return INFEASIBLE
    knapsack, weights = dual.knapsack, limit_weights(dual)
    spend = knapsack.uses @ weights
    leanest = least_of_each(spend, knapsack.start, knapsack.owner)
    # Climbing inside every limit can jam on one of them, and climbing inside their priced sum needs a repair.
    views = [(spend[:, None], np.array([knapsack.limits @ weights]))]
    if len(weights) > 1 and knapsack.admits(leanest):
        views.append((knapsack.uses, knapsack.limits))
    best = None
    for uses, limits in views:
        choice = leanest.copy()
        _ascend(knapsack.start, knapsack.value, spend, np.array(uses), limits - uses[choice].sum(axis=0), choice)
        best = min(best, repair_and_improve(dual, choice, control), key=dual.value)
    return finish(dual, best, control)


@kernel
def _ascend(start: Ints, value: Floats, spend: Floats, uses: Floats, left: Floats, choice: Ints) -> None:
    """A move goes to any option of a menu, not just the next, so it crosses the flat steps of k-of-n."""
    menus = len(choice)
    slope, target = np.zeros(menus), np.empty(menus, np.int64)
    winner = np.zeros(2 * menus, np.int64)  # a tournament over the menus, with the steepest at 1
    for menu in range(menus):
        winner[menus + menu], slope[menu], target[menu] = menu, np.inf, choice[menu]
    for node in range(menus - 1, 0, -1):
        winner[node] = winner[2 * node]
    while slope[winner[1]] > 0.0:
        # Make the steepest move, unless other moves have taken its room since it was chosen.
        menu = winner[1]
        fits = True
        for k in range(len(left)):
            fits &= uses[target[menu], k] - uses[choice[menu], k] <= left[k]
        if fits:
            for k in range(len(left)):
                left[k] -= uses[target[menu], k] - uses[choice[menu], k]
            choice[menu] = target[menu]
        # Find this menu's next move.
        now, slope[menu] = choice[menu], 0.0
        for row in range(start[menu], start[menu + 1]):
            fits = value[row] < value[now]
            for k in range(len(left)):
                fits &= uses[row, k] - uses[now, k] <= left[k]
            if fits:
                steepness = (value[now] - value[row]) / max(spend[row] - spend[now], 1e-300)
                if steepness > slope[menu]:
                    slope[menu], target[menu] = steepness, row
        # Replay its matches in the tournament.
        node = (menus + menu) // 2
        while node:
            a, b = winner[2 * node], winner[2 * node + 1]
            winner[node] = a if slope[a] >= slope[b] else b
            node //= 2
