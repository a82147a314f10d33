"""Changes to the Lagrangian choice, and how to divide their combinations between a table and a walk.

A change replaces one menu's cheapest option with another, and costs that option's reduced cost. A combination has at
most one change for each menu. Menus are numbered by the cost of their cheapest change, and a combination's top is its
highest menu.

The table holds each combination whose cost is at most `caps[top]`. The caps fall as the top rises, so the table has
many changes to the cheap menus, or a few to the dear ones. Any falling caps give a correct search. The counts here are
estimates, and only choose caps that make it quick.
"""

from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel
from optalloc_solvers.series.lagrangian_dual import LagrangianDual

BINS = 128
"""Costs are rounded to this many steps for counting. More give closer estimates, and take longer."""
_SIZING_STEPS = 3
"""How often the caps are corrected to bring the table to the size that is wanted."""


class Changes(NamedTuple):
    """Menu `i` has changes `start[i]:start[i + 1]`, by rising cost.

    The last menu is not a real one. Its only change costs nothing and does nothing, and is where every walk begins.
    """

    start: Ints
    menu: Ints
    cost: Floats
    shift: Floats
    """What each change adds to the use of each resource."""
    row: Ints
    """The option that each change puts in."""


class Division(NamedTuple):
    """A way to divide the combinations, with estimates for each limit on their cost, from 0 to the horizon."""

    caps: Floats
    table_sizes: Floats
    walk_lengths: Floats


def changes_within(dual: LagrangianDual, limit: float) -> Changes:
    """Every change that costs no more than `limit`."""
    knapsack, allowed = dual.knapsack, dual.reduced <= limit
    allowed[dual.cheapest] = False
    rows = np.flatnonzero(allowed)
    owner, cost = np.searchsorted(knapsack.start, rows, side="right") - 1, dual.reduced[rows]
    least = np.full(len(dual.cheapest), np.inf)
    np.minimum.at(least, owner, cost)
    order = np.lexsort((cost, owner, least[owner]))
    rows, owner, cost = rows[order], owner[order], cost[order]
    opens_menu = np.diff(owner, prepend=-1, append=-2) != 0
    shift = knapsack.uses[rows] - knapsack.uses[dual.cheapest[owner]]
    return Changes(
        start=np.append(np.flatnonzero(opens_menu), len(rows) + 1),
        menu=np.cumsum(opens_menu) - 1,
        cost=np.append(cost, 0.0),
        shift=np.vstack((shift, np.zeros(shift.shape[1]))),
        row=np.append(rows, -1),
    )


def divide(changes: Changes, horizon: float, table_size: float) -> Division:
    """Caps for a table of about `table_size` combinations, of changes that cost up to `horizon`.

    Each cap is the cost at which the menus up to its own have a set number of combinations. So every look-up in the
    table stands for about as many combinations as any other.
    """
    steps = np.rint(changes.cost * (BINS / horizon)).astype(np.int64)
    counts = _count_combinations(changes.start, steps)
    menus, per_look_up = np.arange(len(counts) - 1), table_size / 2
    for _ in range(_SIZING_STEPS):
        caps = (counts[1:] <= per_look_up).sum(axis=1) - 1
        size = 1 + np.where(caps >= 0, counts[menus + 1, caps] - counts[menus, caps], 0.0).sum()
        per_look_up = min(per_look_up * table_size / size, table_size)
    reached = np.minimum(caps[:, None], np.arange(BINS + 1))
    added = counts[menus[:, None] + 1, reached] - counts[menus[:, None], reached]
    return Division(
        caps=np.where(caps >= 0, (caps + 0.5) * (horizon / BINS), -1.0),
        table_sizes=1 + added[caps >= 0].sum(axis=0),
        walk_lengths=1 + _count_walk(changes.start, steps, caps),
    )


@kernel
def _count_combinations(start: Ints, steps: Ints) -> Floats:
    """Entry (i, b) is the number of combinations of the first i menus that cost at most b steps."""
    counts = np.ones((len(start) - 1, BINS + 1))
    for menu in range(len(start) - 2):
        for budget in range(BINS + 1):
            counts[menu + 1, budget] = counts[menu, budget]
        for change in range(start[menu], start[menu + 1]):
            for left in range(BINS + 1 - steps[change]):
                counts[menu + 1, left + steps[change]] += counts[menu, left]
        for budget in range(BINS + 1):
            counts[menu + 1, budget] = min(counts[menu + 1, budget], 1e100)
    return counts


@kernel
def _count_walk(start: Ints, steps: Ints, caps: Ints) -> Floats:
    """Entry b is the number of combinations that a walk visits with b steps to spend."""
    lengths = np.zeros(BINS + 1)
    for menu in range(len(caps)):
        # Downwards, so that the smaller budgets still hold the lengths without this menu.
        for budget in range(BINS, caps[menu], -1):
            length = lengths[budget]
            for change in range(start[menu], start[menu + 1]):
                if steps[change] <= budget:
                    length += 1 + lengths[budget - steps[change]]
            lengths[budget] = min(length, 1e100)
    return lengths
