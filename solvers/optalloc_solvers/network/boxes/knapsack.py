"""The Lagrangian bound of a multiple-choice knapsack whose menus are cut down to a box, and what it rules out.

A box gives each menu `i` the rows `first[i]` to `last[i]`, both included. Any multipliers give a valid bound.
"""

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel

_LINE_STEPS = 40
"""The most steps in the search for one multiplier. It usually ends exactly, in under ten."""
_SWEEPS = 3
"""With several limits, each multiplier is set so many times in turn."""


@kernel
def fit_limits(uses: Floats, limits: Floats, first: Ints, last: Ints) -> bool:
    """Drop the options at the ends of the box that cannot keep to a limit. False if that leaves a menu empty."""
    least = np.empty(len(first))
    for limit in range(len(limits)):
        spare = limits[limit] * (1 + 1e-13)
        for menu in range(len(first)):
            least[menu] = np.inf
            for row in range(first[menu], last[menu] + 1):
                least[menu] = min(least[menu], uses[limit, row])
            spare -= least[menu]
        if spare < 0:
            return False
        for menu in range(len(first)):
            while uses[limit, last[menu]] - least[menu] > spare:
                last[menu] -= 1
            while uses[limit, first[menu]] - least[menu] > spare:
                first[menu] += 1
    return True


@kernel
def _cheapest(value: Floats, use: Floats, price: float, first: Ints, last: Ints, choice: Ints) -> tuple[float, float]:
    """Choose the least `value + price * use` of each menu. Returns the totals of both."""
    total, used = 0.0, 0.0
    for menu in range(len(first)):
        best = first[menu]
        least = value[best] + price * use[best]
        for row in range(best + 1, last[menu] + 1):
            if value[row] + price * use[row] < least:
                best, least = row, value[row] + price * use[row]
        choice[menu] = best
        total += value[best]
        used += use[best]
    return total, used


@kernel
def _best_price(
    value: Floats, use: Floats, limit: float, price: float, first: Ints, last: Ints, choices: Ints
) -> float:
    """The multiplier of one limit. `choices[0]` keeps to it, `choices[1]` may not, and both are best there."""
    under, under_use, over, over_use = np.inf, 0.0, np.inf, 0.0
    for step in range(_LINE_STEPS):
        total, used = _cheapest(value, use, price, first, last, choices[2])
        if max(under, over) < np.inf and (used <= under_use or used >= over_use):
            break
        for side in range(2):
            if step == 0 or side == (used > limit):
                for menu in range(len(first)):
                    choices[side, menu] = choices[2, menu]
        if used > limit:
            over, over_use = total, used
        else:
            under, under_use = total, used
        if under == np.inf:
            price = price * 2.0 ** (step + 1) if price else (abs(total) + 1e-300) / used
        elif over < np.inf:
            price = max(0.0, (under - over) / (over_use - under_use))
        elif price:
            price = price / 2 if step < 2 else 0.0
        else:
            break
        if price > 1e200:
            return 0.0
    return price


@kernel
def lagrangian_bound(
    value: Floats, uses: Floats, limits: Floats, first: Ints, last: Ints, prices: Floats, priced: Floats, choices: Ints
) -> float:
    """A lower bound on the total `value`. It improves `prices`, and leaves each row's value at those in `priced`."""
    count = len(limits)
    for turn in range(count * _SWEEPS if count > 1 else count):
        limit = turn % count
        _price(value, uses, prices, limit, first, last, priced)
        prices[limit] = _best_price(priced, uses[limit], limits[limit], prices[limit], first, last, choices)
    _price(value, uses, prices, -1, first, last, priced)
    bound = _cheapest(priced, priced, 0.0, first, last, choices[2])[0]
    for limit in range(count):
        bound -= prices[limit] * limits[limit] * (1 + 1e-12)
    for menu in range(0 if count else len(first)):
        choices[0, menu] = choices[1, menu] = choices[2, menu]
    return bound


@kernel
def _price(value: Floats, uses: Floats, prices: Floats, left_out: int, first: Ints, last: Ints, priced: Floats) -> None:
    for menu in range(len(first)):
        for row in range(first[menu], last[menu] + 1):
            priced[row] = value[row]
            for limit in range(len(prices)):
                if limit != left_out:
                    priced[row] += prices[limit] * uses[limit, row]


@kernel
def drop_dear_ends(priced: Floats, cheapest: Ints, room: float, first: Ints, last: Ints) -> None:
    """Drop the options at the ends of the box whose reduced cost is over `room`."""
    for menu in range(len(first)):
        most = priced[cheapest[menu]] + room
        while priced[first[menu]] > most:
            first[menu] += 1
        while priced[last[menu]] > most:
            last[menu] -= 1
