"""Local search that the heuristics share: repair a choice, spend what is left, then trade options in pairs."""

import numpy as np

from optalloc_solvers.base import Floats, Ints, SolveControl
from optalloc_solvers.jit import kernel
from optalloc_solvers.series.lagrangian_dual import LagrangianDual

_TRADED = 600
"""Pairs are drawn from this many options, those of least reduced cost."""


def limit_weights(priced: LagrangianDual) -> Floats:
    """The prices, with a little on each unpriced limit so that it is not thought free."""
    limits = np.where(priced.knapsack.limits > 0, priced.knapsack.limits, 1.0)
    return np.maximum(priced.prices, 1e-3 * (float(np.max(priced.prices * limits, initial=0.0)) or 1.0) / limits)


def repair_and_improve(priced: LagrangianDual, start: Ints, control: SolveControl) -> Ints | None:
    """A choice near `start` that fits and that no trade improves, or None if none was found."""
    knapsack, choice = priced.knapsack, start.copy()
    owner, order, weights = knapsack.owner, np.argsort(priced.reduced, kind="stable"), limit_weights(priced)
    arrays = (owner, knapsack.value, knapsack.uses, weights, choice)
    fitting = None
    for trades in range(10 * _TRADED):
        _sweep(order, *arrays, knapsack.uses[choice].sum(axis=0) - knapsack.limits)
        over = knapsack.uses[choice].sum(axis=0) - knapsack.limits
        if (over <= 0).all():
            if priced.value(choice) >= priced.value(fitting):
                break
            fitting = choice.copy()
        if control.stop and (fitting is not None or trades > 20):
            break
        order = order[: len(choice) + _TRADED] if len(order) > 100 * _TRADED else order
        if not _trade(order[choice[owner[order]] != order][:_TRADED], *arrays, over):
            break
    return fitting


@kernel
def _sweep(order: Ints, owner: Ints, value: Floats, uses: Floats, weights: Floats, choice: Ints, over: Floats) -> None:
    """Take each option in turn if it lessens the overrun, or keeps to the limits for less value."""
    changed, passes = True, 0
    while changed and passes < 20:
        changed, passes = False, passes + 1
        for row in order:
            old, before, after = choice[owner[row]], 0.0, 0.0
            for k in range(len(over)):
                before += weights[k] * max(over[k], 0.0)
                after += weights[k] * max(over[k] + (uses[row, k] - uses[old, k]), 0.0)
            if after < before or (after == 0.0 and value[row] < value[old]):
                choice[owner[row]], changed = row, True
                for k in range(len(over)):
                    over[k] += uses[row, k] - uses[old, k]


@kernel
def _trade(rows: Ints, owner: Ints, value: Floats, uses: Floats, weights: Floats, choice: Ints, over: Floats) -> bool:
    """Make the best change of two menus, by overrun and then by value; false if none helps."""
    width = len(over)
    gain, shift = np.empty(len(rows)), np.empty((len(rows), width))
    for i in range(len(rows)):
        old = choice[owner[rows[i]]]
        gain[i] = value[old] - value[rows[i]]
        for k in range(width):
            shift[i, k] = uses[rows[i], k] - uses[old, k]
    first, second, most_gain, least_overrun = -1, -1, 0.0, 0.0
    for k in range(width):
        least_overrun += weights[k] * max(over[k], 0.0)
    for i in range(len(rows)):
        for j in range(i):
            if (least_overrun > 0.0 or gain[i] + gain[j] > most_gain) and owner[rows[i]] != owner[rows[j]]:
                overrun = 0.0
                for k in range(width):
                    overrun += weights[k] * max(over[k] + shift[i, k] + shift[j, k], 0.0)
                if overrun < least_overrun or (overrun == least_overrun and gain[i] + gain[j] > most_gain):
                    first, second, most_gain, least_overrun = rows[i], rows[j], gain[i] + gain[j], overrun
    if first >= 0:
        choice[owner[first]], choice[owner[second]] = first, second
    return first >= 0
