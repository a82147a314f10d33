"""Exact allocation by a priced dynamic program.

At the Lagrangian prices, a choice better than the best so far has reduced costs that add up to less than the gap.
Within an allowance most menus have one option left. The rest are dealt into two halves, each half lists its
undominated partial choices, and a k-d tree finds the best pair that fits. The allowance widens until it covers the gap.
"""

import math

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Ints, Knapsack, Solution, SolveControl, Stopped, relative_gap
from optalloc_solvers.pareto import best_pair, build_kdtree
from optalloc_solvers.series.dp_states import enumerate_partials
from optalloc_solvers.series.lagrangian_dual import LagrangianDual, solve_dual
from optalloc_solvers.series.partial_relaxation import dualise, limits_to_relax

MEMORY = 600_000_000
"""Bytes for the states of one half. Past it the search stops, with the reason "memory"."""
_QUERIES_PER_CALL = 20_000
_LOOSE_GAP, _MANY_MENUS = 1e-7, 200
"""With so many menus, local search alone often closes such a gap."""
MANY_STATES = 5_000
"""Past so many, it is worth trying to do without some limits."""


def solve(knapsack: Knapsack, control: SolveControl, gap: float) -> Solution:
    priced = solve_dual(knapsack)
    return INFEASIBLE if priced is None else search(priced, control, gap)


def search(priced: LagrangianDual, control: SolveControl, gap: float) -> Solution:
    """As `solve`, from prices. With a `gap` of 1 it ends at the first choice that fits."""
    knapsack = priced.knapsack
    best = priced.cheapest if knapsack.admits(priced.cheapest) else None
    if _LOOSE_GAP <= gap < 1 and len(priced.cheapest) > _MANY_MENUS:
        best = _or_settled(priced, best, control)
    worst = float(np.maximum.reduceat(knapsack.value, knapsack.start[:-1]).sum())
    bound, reduced_cost_limit, growth, states = priced.bound(), _first_reduced_cost_limit(priced), 2.0, 0
    shortcut = len(knapsack.limits) > 1
    while relative_gap(value := priced.value(best), bound) > gap:
        if bound > worst * (1 + 1e-12):
            return INFEASIBLE
        if shortcut and states >= MANY_STATES:
            shortcut = False
            if (moved := limits_to_relax(priced, gap)) is not None:
                with control.silenced():
                    other, floor = dualise(priced, moved, solve, control, gap)
                best, bound = min(best, other, key=priced.value), max(bound, floor)
                continue
        # Aim a little past the gap asked for, so that rounding cannot leave it open.
        enough = priced.reduced_cost_limit(value * (1 - 0.9 * gap)) if best is not None else math.inf
        if covers := enough <= reduced_cost_limit * math.sqrt(growth):
            reduced_cost_limit = max(enough, 0.0)
        try:
            better, grown = _search_within(priced, reduced_cost_limit, value, control)
        except Stopped as stopped:
            return priced.solution(_or_settled(priced, best, control), bound, stopped.why)
        best = best if better is None else better
        bound = max(bound, priced.bound(reduced_cost_limit), value * (1 - 0.9 * gap) if covers else 0.0)
        control.report(priced.value(best), min(bound, priced.value(best)))
        # Each round should take a few times as long as the last, whatever the law of growth.
        power = math.log(grown / states) / math.log(growth) if 0 < states < grown else 0.0
        growth, states = min(4.0, max(1.1, (8 if grown < 1000 else 3) ** (1 / max(power, 1.0)))), grown
        reduced_cost_limit *= growth
    return priced.solution(best, bound)


def _first_reduced_cost_limit(priced: LagrangianDual) -> float:
    dearer = priced.reduced[priced.reduced > priced.rounding]
    if not len(dearer):
        return 2 * priced.rounding or 1.0
    rank = min(len(dearer) - 1, 4 + 4 * len(priced.prices))
    return float(np.partition(dearer, rank)[rank])


def _or_settled(priced: LagrangianDual, best: Ints | None, control: SolveControl) -> Ints | None:
    from optalloc_solvers.series.local_search import repair_and_improve

    return min(best, repair_and_improve(priced, priced.cheapest, control), key=priced.value)


def _search_within(
    priced: LagrangianDual, reduced_cost_limit: float, value: float, control: SolveControl
) -> tuple[Ints | None, int]:
    """A choice below `value` that none within the allowance beats, if there is one, and the number of states."""
    knapsack = priced.knapsack
    rows = np.flatnonzero(priced.reduced <= reduced_cost_limit)
    menus = np.searchsorted(knapsack.start, rows, side="right") - 1
    sizes = np.bincount(menus)
    settled = sizes[menus] == 1
    fixed, rows, menus, sizes = rows[settled], rows[~settled], menus[~settled], sizes[sizes > 1]
    rows = rows[np.lexsort((priced.reduced[rows], menus))]
    table, reduced = np.column_stack((knapsack.value[rows], knapsack.uses[rows])), priced.reduced[rows]
    ends = np.cumsum(sizes)
    spans = np.column_stack((ends - sizes, ends))
    least = np.minimum.reduceat(table, spans[:, 0]) if len(rows) else table
    room = np.append(value - knapsack.value[fixed].sum(), knapsack.limits - knapsack.uses[fixed].sum(axis=0))
    margin = 1e-13 * np.append(value, knapsack.limits)

    # The stiffest menus go first, which keeps the lists short until the last few stages.
    order = np.argsort(-reduced[spans[:, 0] + 1])
    halves = []
    for half in (order[0::2], order[1::2]):
        rooms = room + margin - least.sum(axis=0) + np.cumsum(least[half], axis=0)
        halves.append(enumerate_partials(table, reduced, spans[half], rooms, reduced_cost_limit, control, MEMORY))
    queries, indexed = sorted(halves, key=lambda partials: -len(partials.sums))
    points, origin, nodes, low = build_kdtree(indexed.sums, 0, len(indexed.sums))
    options = None
    for first in range(0, len(queries.sums), _QUERIES_PER_CALL):
        if first and (why := control.stop):
            raise Stopped(why)
        i, j = best_pair(queries.sums[first : first + _QUERIES_PER_CALL], points, nodes, low, room)
        if i >= 0:
            options = queries.backtrack(first + i) + indexed.backtrack(origin[j])
    states = len(queries.sums) + len(indexed.sums)
    if options is None:
        return None, states
    choice = priced.cheapest.copy()
    choice[menus[spans[:, 0]]] = rows[spans[:, 0]]
    choice[menus[options]] = rows[options]
    return choice, states
