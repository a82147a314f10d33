"""A good stock of a family, by local search on the exact model.

The value of a stock is each site's backorders times its weight, plus a cost for each member's total. Every move changes
the stock at one or two suppliers, and then lets each base find its best reply. The value is not convex: a unit at a
supplier may stand in for one at each of its bases, so there are moves that make that exchange at once.
"""

import functools
from typing import NamedTuple

import numpy as np

from optalloc.inventory.families.model import MEAN, FamilyModel, Network, base_backorders, pass_down, scratch_for
from optalloc_solvers.base import Flags, Floats, Ints, checkpoint
from optalloc_solvers.jit import kernel

_BETTER = 1 - 1e-11
"""A move must lower the value by more than rounding does."""
_MOVES_BETWEEN_CHECKS = 64


class Terms(NamedTuple):
    site_weights: Floats
    costs: Floats
    """Of each member's total, with a column for each total that `highest` allows and one more."""
    has_rules: Flags
    """Which members' costs are not in proportion to their totals, so that their bases compete for units."""
    lowest: Ints
    highest: Ints


class Descent:
    def __init__(self, model: FamilyModel, terms: Terms) -> None:
        self._terms, self._network = terms, model.network(terms.highest)
        self._scratch = scratch_for(self._network)
        is_open = (terms.lowest < terms.highest) & model.is_supplier[:, None]
        places = tuple(map(tuple, np.argwhere(is_open).tolist()))
        self._moves = _moves(places, tuple(model.suppliers.tolist()), tuple(model.parents.tolist()))
        self.work = 0
        """The multiplications made so far, roughly."""

    def replied(self, start: Ints) -> tuple[Ints, float]:
        """The stock and value once the bases have replied to the suppliers' stock."""
        stock = np.clip(start, self._terms.lowest, self._terms.highest)
        value, work = _try_moves(self._network, self._terms, self._moves[0][:0], stock, np.inf, self._scratch)
        self.work += work
        return stock, value

    def improved(self, start: Ints, *, exchanges: bool = True) -> tuple[Ints, float]:
        """A local optimum. Single units are tried while they help, and then exchanges."""
        (stock, value), tier = self.replied(start), 0
        while tier <= exchanges:
            before, moves = value, self._moves[tier]
            for first in range(0, len(moves), _MOVES_BETWEEN_CHECKS):
                checkpoint()
                lot = moves[first : first + _MOVES_BETWEEN_CHECKS]
                value, work = _try_moves(self._network, self._terms, lot, stock, value, self._scratch)
                self.work += work
            tier = 0 if value < before else tier + 1
        return stock, value


@functools.lru_cache(maxsize=256)
def _moves(places: tuple[tuple[int, int], ...], suppliers: tuple[int, ...], parents: tuple[int, ...]) -> list[Ints]:
    """A move is a site, a member and a step; another such; and a step at each base of the first site."""
    singles, exchanges = [], []
    for site, member in places:
        for sign in (1, -1):
            singles.append((site, member, sign, site, member, 0, 0))
            exchanges += [(site, member, sign * n, site, member, 0, -sign) for n in ((1,) if member else (0, 1, 2, 4))]
            exchanges += [
                (site, member, sign, above, other, -sign, 0)
                for above, other in ((suppliers[site], member), (site, parents[member]))
                if (above, other) in places
            ]
    return [np.array(moves, np.int64).reshape(-1, 7) for moves in (singles, exchanges)]


@kernel
def _try_moves(
    network: Network, terms: Terms, moves: Ints, stock: Ints, value: float, scratch: Floats
) -> tuple[float, int]:
    """Make each move for as long as it helps. If `value` is infinite, the bases first reply to `stock` as it is."""
    trial, work = stock.copy(), 0
    sites, members = stock.shape
    for number in range(-1 if value == np.inf else 0, len(moves)):
        while True:
            for site in range(sites):
                for member in range(members):
                    trial[site, member] = stock[site, member]
            if number >= 0:
                site, member = moves[number, 0], moves[number, 1]
                other_site, other = moves[number, 3], moves[number, 4]
                trial[site, member] += moves[number, 2]
                trial[other_site, other] += moves[number, 5]
                if not (
                    terms.lowest[site, member] <= trial[site, member] <= terms.highest[site, member]
                    and terms.lowest[other_site, other] <= trial[other_site, other] <= terms.highest[other_site, other]
                ):
                    break
                for base in range(sites):
                    if network.suppliers[base] == site and not network.is_supplier[base]:
                        level = trial[base, member] + moves[number, 6]
                        trial[base, member] = min(max(level, terms.lowest[base, member]), terms.highest[base, member])
            work += pass_down(network, trial)
            found, tries = _reply(network, terms, trial, scratch)
            work += tries * members * 20
            if not found < value * _BETTER:
                break
            value = found
            for site in range(sites):
                for member in range(members):
                    stock[site, member] = trial[site, member]
            if number < 0:
                break
    return value, work


@kernel
def _reply(network: Network, terms: Terms, stock: Ints, scratch: Floats) -> tuple[float, int]:
    """Improve the bases' stock. Returns the value, and how many stocks of a base were tried."""
    inflow, parents, model = network.inflow, network.parents, network.model
    weights, costs, has_rules, lowest, highest = terms
    sites, members = stock.shape
    totals, losses, levels = np.zeros(members, np.int64), np.zeros(sites), np.empty(members, np.int64)
    for site in range(sites):
        for member in range(members):
            totals[member] += stock[site, member]
    tries = 0
    for site in range(sites):
        if network.is_supplier[site]:
            losses[site] = weights[site] * inflow[site, 0, MEAN]
            continue
        # The first member's level is kept, raised and lowered in turn, and each time the others follow it.
        step, has_risen = 0, False
        while True:
            for member in range(members):
                levels[member] = stock[site, member]
            levels[0] += step
            is_better = False
            if lowest[site, 0] <= levels[0] <= highest[site, 0]:
                loss = weights[site] * base_backorders(inflow, site, levels, parents, model, scratch)
                spent = costs[0, totals[0] + step] - costs[0, totals[0]]
                member, unchanged, tries = 0, 0, tries + 1
                while unchanged < members - 1:
                    member, unchanged = member % (members - 1) + 1, unchanged + 1
                    for change in range(1, -2, -2):
                        while lowest[site, member] <= levels[member] + change <= highest[site, member]:
                            total = totals[member] + levels[member] - stock[site, member]
                            price = costs[member, total + change] - costs[member, total]
                            if price >= loss:
                                break
                            levels[member] += change
                            tried = weights[site] * base_backorders(inflow, site, levels, parents, model, scratch)
                            tries += 1
                            if not tried + price < loss - (1 - _BETTER) * (abs(loss) + abs(price)):
                                levels[member] -= change
                                break
                            loss, spent, unchanged = tried, spent + price, 1
                is_better = not step or loss + spent < losses[site] - (1 - _BETTER) * (abs(loss) + abs(spent))
                if is_better:
                    losses[site], has_risen = loss, step > 0
                    for member in range(members):
                        totals[member] += levels[member] - stock[site, member]
                        stock[site, member] = levels[member]
            if not step:
                step = 1
            elif not is_better:
                if step < 0 or has_risen:
                    break
                step = -1
    value = 0.0
    for member in range(members):
        value += costs[member, totals[member]]
        while has_rules[member]:
            # A unit goes from the base that would miss it least to the one that gains most.
            taker, giver, gain, missed = 0, 0, 0.0, np.inf
            for site in range(sites):
                for change in range(1, -2, -2):
                    level = stock[site, member] + change
                    if not network.is_supplier[site] and lowest[site, member] <= level <= highest[site, member]:
                        stock[site, member] = level
                        rise = weights[site] * base_backorders(inflow, site, stock[site], parents, model, scratch)
                        rise -= losses[site]
                        stock[site, member], tries = level - change, tries + 1
                        if change > 0 and -rise > gain:
                            taker, gain = site, -rise
                        elif change < 0 and rise < missed:
                            giver, missed = site, rise
            if taker == giver or not missed < gain - (1 - _BETTER) * (weights[taker] + weights[giver]) * 1e-3:
                break
            stock[taker, member], losses[taker] = stock[taker, member] + 1, losses[taker] - gain
            stock[giver, member], losses[giver] = stock[giver, member] - 1, losses[giver] + missed
    for site in range(sites):
        value += max(losses[site], 0.0)
    return value, tries
