"""Local search that the heuristics share. It gives a choice that fits, and proves nothing.

A choice is judged first by its overrun, which is the weighted amount by which it breaks the limits, and then by its
value. The search changes one menu at a time while that helps, then makes the best exchange in two menus, and repeats.
"""

import numpy as np

from optalloc_solvers.base import Floats, Ints, SolveControl
from optalloc_solvers.jit import kernel
from optalloc_solvers.series.lagrangian_dual import LagrangianDual

_EXCHANGE_OPTIONS = 600
"""Pairs are drawn from this many options, those of least reduced cost. The time of an exchange goes as its square."""
_MAX_EXCHANGES = 6000
_EXCHANGES_WHEN_LATE = 20
"""After a stop, so many exchanges are still made in search of a first choice that fits."""
_MANY_OPTIONS = 60_000
"""With more options than this, only the first sweep takes all of them."""
_MAX_PASSES = 20
_LEAST_WEIGHT = 1e-3
"""Every limit is weighted as if it were worth at least this share of the dearest one."""


def limit_weights(dual: LagrangianDual) -> Floats:
    """The prices, with a little on each unpriced limit so that it is not thought free."""
    limits = np.where(dual.knapsack.limits > 0, dual.knapsack.limits, 1.0)
    return np.maximum(dual.prices, _LEAST_WEIGHT * (float(np.max(dual.prices * limits, initial=0.0)) or 1.0) / limits)


def repair_and_improve(dual: LagrangianDual, start: Ints, control: SolveControl) -> Ints | None:
    """A choice near `start` that fits and that no exchange improves, or None if none was found."""
    knapsack, choice = dual.knapsack, start.copy()
    owner, order, weights = knapsack.owner, _by_rising(dual.reduced), limit_weights(dual)
    arrays = (owner, knapsack.value, knapsack.uses, weights, choice)
    fitting = None
    for exchanges in range(_MAX_EXCHANGES):
        _sweep(order, *arrays, knapsack.uses[choice].sum(axis=0) - knapsack.limits)
        over = knapsack.uses[choice].sum(axis=0) - knapsack.limits
        if (over <= 0).all():
            if dual.value(choice) >= dual.value(fitting):
                break
            fitting = choice.copy()
        if control.stop and (fitting is not None or exchanges > _EXCHANGES_WHEN_LATE):
            break
        order = order[: len(choice) + _EXCHANGE_OPTIONS] if len(order) > _MANY_OPTIONS else order
        if not _exchange(order[choice[owner[order]] != order][:_EXCHANGE_OPTIONS], *arrays, over):
            break
    return fitting


def _by_rising(reduced: Floats) -> Ints:
    """The rows in order of reduced cost, but for its last digits, and alike on any machine.

    Numbers that are not negative sort as their bits do. With each row's number in place of the last bits there are no
    ties, so the quickest sort serves, which is several times as quick as a stable one.
    """
    last_bits = (1 << len(reduced).bit_length()) - 1
    return np.sort(reduced.view(np.int64) & ~last_bits | np.arange(len(reduced))) & last_bits


@kernel
def _sweep(order: Ints, owner: Ints, value: Floats, uses: Floats, weights: Floats, choice: Ints, over: Floats) -> None:
    """Take each option in turn if it lessens the overrun, or keeps to the limits for less value."""
    changed, passes = True, 0
    while changed and passes < _MAX_PASSES:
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
def _exchange(
    rows: Ints, owner: Ints, value: Floats, uses: Floats, weights: Floats, choice: Ints, over: Floats
) -> bool:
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
