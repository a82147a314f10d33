"""A choice within a modest gap, by branch and bound on the Lagrangian dual, for long menus that are not convex.

The dual mixes two options of a menu, and where those are far apart the gap is wide. The dynamic program must then list
every combination of the other menus' options within that gap, which for menus of hundreds of close options is out of
reach. Splitting that one menu between the two options removes the mixture instead. This closes most of a gap quickly,
but is slow to close the last of it.
"""

import heapq
import itertools
import math

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Flags, Ints, Knapsack, Solution, SolveControl
from optalloc_solvers.series.lagrangian_dual import LagrangianDual, solve_dual
from optalloc_solvers.series.local_search import repair_and_improve

_GAP_SHARE = 0.9
"""The search aims at this share of the gap asked for, so that rounding cannot leave the gap open."""
_TIE = 1e-7
_WORK_PER_NODE, _WORK_PER_OPTION = 50_000, 30


def solve(knapsack: Knapsack, control: SolveControl, gap: float) -> Solution:
    best: Ints | None = None
    value, prices, order = math.inf, None, itertools.count(1)
    share = 1 - _GAP_SHARE * min(gap, 1.0)
    settled = math.inf  # No choice that has been set aside does better.
    nodes = [(0.0, 0, knapsack, np.arange(len(knapsack.value)))]
    while nodes and nodes[0][0] < value * share and not (prices is not None and control.stop):
        bound, _, node, rows = heapq.heappop(nodes)
        control.spend(_WORK_PER_NODE + _WORK_PER_OPTION * len(rows))
        if (dual := solve_dual(node)) is None:
            continue
        bound, rows, prices = max(bound, dual.bound()), rows[dual.rows], dual.prices if prices is None else prices
        if bound < value * share and dual.value(found := repair_and_improve(dual, dual.cheapest, control)) < value:
            best, value = rows[found], dual.value(found)
        if bound >= value * share:
            settled = min(settled, bound)
            continue
        keep = dual.reduced <= dual.reduced_cost_limit(value * share)
        keep[dual.cheapest] = True
        settled = settled if keep.all() else min(settled, value * share)
        for side in _split(dual, keep):
            heapq.heappush(nodes, (bound, next(order), dual.knapsack.only(side), rows[side]))
        control.report(value, min(value, settled, nodes[0][0] if nodes else math.inf))
    if best is None and not nodes:
        return INFEASIBLE
    bound = min(value, settled, nodes[0][0] if nodes else math.inf)
    return Solution(
        best, value, bound, "finished" if bound >= value * (1 - gap) else control.stop or "finished", prices
    )


def _split(dual: LagrangianDual, keep: Flags) -> list[Flags]:
    """The options to `keep`, in two parts that separate the furthest mixed pair, or none if one choice is left."""
    knapsack, owner = dual.knapsack, dual.knapsack.owner
    rivals = np.flatnonzero(keep & (dual.cheapest[owner] != np.arange(len(keep))))
    if not len(rivals):
        return []
    chosen = dual.cheapest[owner[rivals]]
    apart = np.abs(knapsack.value[rivals] - knapsack.value[chosen])
    dearer = dual.reduced[rivals] / np.maximum(apart, 1e-300)
    pick = int(np.argmax(np.where(dearer <= max(dearer.min(), _TIE), apart, -1.0)))
    own, low, high = owner == owner[rivals[pick]], *sorted(knapsack.value[[rivals[pick], chosen[pick]]])
    below = (
        knapsack.value <= (low + high) / 2 if low < (low + high) / 2 < high else np.arange(len(keep)) == rivals[pick]
    )
    return [keep & ~(own & below), keep & ~(own & ~below)]
