"""Floors on sites, met one site at a time.

Prices alone let a site meet its floor with a fraction of a dear unit. Once the suppliers' stock is chosen, though, each
site's floor is a knapsack of its own, which can be solved in whole units. That gives a design.

For a bound, each site also chooses the suppliers' stock for itself, and is charged a part of its cost. The parts add up
to the whole, so every real design is open to the sites at its true value, and the sum of their least values is a bound.
Subgradient steps move the cost towards the sites that ask for what the others do not. Where they still disagree,
the choices of the family most in dispute are split in two. Any other limit stays priced.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import DESIGN
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search.limit_prices import ROUNDING, Priced
from optalloc_solvers.base import Flags, Floats, Ints, Knapsack, LimitedWork, Solution, SolveControl, checkpoint
from optalloc_solvers.series import dp

if TYPE_CHECKING:
    from optalloc.allocate.menus.stock.priced_families import PricedSource

_ROOT_STEPS, _STEPS, _DESIGN_EVERY = 12, 5, 4
"""The subgradient steps before the first split and before each later one, and how often a design is made."""
_FIRST_STEP, _SHRINKING = 0.5, 0.8
"""The share of Polyak's step that is taken, and its factor whenever the bound does not rise."""
_FACTORS = (1.0, 0.5, 0.8, 1.25, 2.0)
"""On the price of a backorder, for a site's offers."""
_WORK_PER_KNAPSACK, _MOST_PER_KNAPSACK = 3e5, 5e7
"""What setting one up takes, and the most that its search may add."""


def applies(formulation: Formulation, menus: Menus) -> bool:
    """Whether some site has a floor, and every decision is the stock of a priced family."""
    others = menus.options.take(~np.isin(menus.options.owner, menus.pricing.owners))
    is_settled = len(others.owner) == len(set(others.owner.tolist())) and (others.kind == DESIGN).all()
    return bool(is_settled and _floor_columns(formulation))


def _floor_columns(formulation: Formulation) -> dict[int, int]:
    """By site."""
    sites = enumerate(formulation.problem.supply.sites)
    return {place: formulation.column(site.measure) for place, site in sites if site.measure in formulation.floors}


class BySite:
    """It follows a proof at the prices `at`. Its arrays have a row for each choice of each family's suppliers, or for
    each reply to each such choice, and a column for each site that has systems."""

    def __init__(self, formulation: Formulation, menus: Menus, at: Priced, control: SolveControl) -> None:
        source: PricedSource = menus.pricing
        self._pools, self._control, floors = source.pools, control, _floor_columns(formulation)
        self._sites = [place for place, site in enumerate(formulation.problem.supply.sites) if site.size]
        others = menus.options.table[~np.isin(menus.options.owner, source.owners)].sum(axis=0)
        rest = at.prices * ~np.isin(np.arange(formulation.width), list(floors.values()))
        weights, self._objective, self._is_priced = at.objective + rest, at.objective, rest > 0
        self._room = formulation.ceilings - others
        self._constant = float(others @ weights - rest[rest > 0] @ formulation.ceilings[rest > 0])
        self._limits = np.array([self._room[floors[s]] if s in floors else 0.0 for s in self._sites])
        floor_prices = np.array([at.prices[floors[site]] if site in floors else 0.0 for site in self._sites])

        self.work = 0.0
        self._tables, costs, weighted, losses = [], [], [], []
        for pool in self._pools:
            checkpoint()
            table, site_weights, constant = pool.by_site(at.weights, weights)
            owed = table.owed.reshape(-1, table.owed.shape[2])
            rows = pool.menu.table(pool.menu.charges(np.tile(pool.menu.costs.rules.low, (len(owed), 1))), owed)
            losses.append(np.column_stack([rows[:, floors[s]] if s in floors else 0 * rows[:, 0] for s in self._sites]))
            costs.append(table.costs.reshape(owed.shape)[:, self._sites])
            weighted.append((site_weights * owed)[:, self._sites])
            self._tables.append(table)
            self._constant += constant + table.constant
        self.gives_bound = all(table.is_complete for table in self._tables)
        self._weighted_owed, self._losses = np.concatenate(weighted), np.concatenate(losses)
        self._values = np.concatenate(costs) + self._weighted_owed
        self._is_real = np.concatenate([t.is_real.reshape(-1, t.owed.shape[2])[:, self._sites] for t in self._tables])
        counts, replies = np.array([table.owed.shape[:2] for table in self._tables]).T
        self._family = np.repeat(np.arange(len(counts)), counts)
        """Of each choice."""
        self._choice = np.repeat(np.arange(counts.sum()), replies[self._family])
        """Of each reply."""
        self._first_choices, self._first_replies = _starts(self._family), _starts(self._choice)
        self._unit_costs = np.array([(pool.unit_rows @ weights).max() for pool in self._pools])[self._family]
        self._is_real_choice = np.logical_or.reduceat(self._is_real, self._first_replies).all(axis=1)

        # At the start the cost is divided so that every site ranks the choices as the prices do.
        priced = self._values + floor_prices * self._losses
        least = np.minimum.reduceat(priced, self._first_replies)
        totals = np.concatenate([table.supplier_costs for table in self._tables]) + least.sum(axis=1)
        self._first_charges = totals[:, None] / len(self._sites) - least
        best = np.minimum.reduceat(totals, self._first_choices)
        self._priced_bound = float(best.sum() - floor_prices @ self._limits) + self._constant
        self._excess = totals - best[self._family]
        self._reduced = priced - least[self._choice] + self._excess[self._choice, None]

    def steps(self, to_beat: Callable[[], float], gap: float) -> Iterator[tuple[float, list[Ints] | None]]:
        """Each gives a bound, and now and then each family's stock in a design. The knapsacks are solved to `gap`."""
        order, tried, closed = itertools.count(1), set(), math.inf
        nodes = [(-math.inf, 0, np.ones(len(self._family), dtype=bool), self._first_charges)]
        while nodes and nodes[0][0] < closed:
            bound, number, allowed, charges = heapq.heappop(nodes)
            share, disputed, best_charges = _FIRST_STEP, np.zeros(len(allowed)), charges
            for step in range(_ROOT_STEPS if self.gives_bound and not number else _STEPS):
                value, asked = self._asked(charges, allowed, cutoff := to_beat(), gap)
                if value > bound:
                    bound, best_charges = value, charges
                else:
                    share *= _SHRINKING
                votes, stocks = asked.mean(axis=1), None
                spread = ((asked - votes[:, None]) ** 2).sum(axis=1) * self._unit_costs
                if value < cutoff and asked.any() and (step % _DESIGN_EVERY == 0 or not spread.any()):
                    ranked = np.lexsort((self._excess, -votes, ~self._is_real_choice, self._family))
                    chosen = ranked[self._first_choices]
                    stocks = None if chosen.tobytes() in tried else self._design(chosen, gap)
                    tried.add(chosen.tobytes())
                proven = min(bound, closed, cutoff, nodes[0][0] if nodes else math.inf)
                yield proven * (1 - ROUNDING) - ROUNDING * abs(self._constant) if self.gives_bound else 0.0, stocks
                if bound >= to_beat() or not spread.any():
                    closed = min(closed, bound)
                    break
                size = share * min(to_beat() - value, 0.1 * abs(value)) / spread.sum()
                charges = charges + size * (asked - votes[:, None]) * self._unit_costs[:, None]
                disputed += spread
            else:
                if not self.gives_bound:
                    return
                for half in self._halves(disputed):
                    heapq.heappush(nodes, (bound, next(order), allowed & half, best_charges))

    def _asked(self, charges: Floats, allowed: Flags, cutoff: float, gap: float) -> tuple[float, Floats]:
        """The bound at these charges, and which choices each site takes: none if some site found no design."""
        # No design below the cutoff has a reply whose reduced cost is more than the whole gap.
        is_open = self._reduced <= cutoff - self._priced_bound + ROUNDING * abs(self._constant)
        is_open &= allowed[self._choice, None]
        values = self._values + charges[self._choice]
        solved = [self._solved(site, values[:, site], is_open[:, site], gap) for site in range(len(self._sites))]
        asked = np.zeros(charges.shape)
        for site, (_, rows) in enumerate(solved if all(rows is not None for _, rows in solved) else ()):
            asked[self._choice[rows], site] = 1.0
        return math.fsum(value for value, _ in solved) + self._constant, asked

    def _halves(self, disputed: Floats) -> tuple[Flags, Flags]:
        """Two sets of choices that differ in the family on which the sites disagreed most."""
        is_own = self._family == np.add.reduceat(disputed, self._first_choices).argmax()
        # Cutting just above the lower of its two most disputed choices parts them.
        cut = np.argsort(-disputed * is_own, kind="stable")[:2].min()
        is_low = np.arange(len(disputed)) <= cut
        return ~is_own | is_low, ~is_own | ~is_low

    def _design(self, chosen: Ints, gap: float) -> list[Ints] | None:
        """The best replies to one choice for each family's suppliers. Where another limit binds, each site offers its
        best replies at several prices of a backorder, and a knapsack over the sites takes one offer from each."""
        is_chosen, offers = np.isin(self._choice, chosen), []
        for site in range(len(self._sites)):
            for factor in _FACTORS if self._is_priced.any() else _FACTORS[:1]:
                values = self._values[:, site] + (factor - 1) * self._weighted_owed[:, site]
                if (rows := self._solved(site, values, is_chosen & self._is_real[:, site], gap)[1]) is None:
                    return None
                offers.append(rows - self._first_replies[chosen])
        replies = np.array(offers).reshape(len(self._sites), -1, len(chosen))
        choices, every = chosen - self._first_choices, np.arange(len(self._sites))
        taken = np.zeros(len(every), np.int64)
        if self._is_priced.any():
            # The first offers, and then each other offer in place of its site's first.
            count, swapped = replies.shape[1], np.tile(replies[:, 0], (len(offers), 1, 1))
            swapped[np.arange(len(offers)), np.repeat(every, count)] = offers
            totals = self._assembled(choices, swapped)[1]
            least = totals.reshape(len(every), count, -1).min(axis=1)
            added, starts = totals - np.repeat(least, count, axis=0), np.arange(len(every) + 1) * count
            room = (self._room - totals[0] - (least - totals[0]).sum(axis=0))[self._is_priced]
            # The sites' effects add up only nearly, so an answer that is just over a limit is tried for again.
            for _ in range(3):
                knapsack = Knapsack(starts, added @ self._objective, added[:, self._is_priced], np.maximum(room, 0.0))
                if (found := self._knapsack(knapsack, gap).choice) is None:
                    return None
                taken = found - starts[:-1]
                over = (self._assembled(choices, replies[every, taken][None])[1][0] - self._room)[self._is_priced]
                if (over <= 0).all():
                    break
                room = np.where(over > 0, knapsack.uses[found].sum(axis=0) - over, room)
        stocks = self._assembled(choices, replies[every, taken][None])[0]
        return [pool.pricing.allowed(stock) for pool, stock in zip(self._pools, stocks, strict=True)]

    def _assembled(self, choices: Ints, replies: Ints) -> tuple[list[Ints], Floats]:
        """Each family's stocks, and the sum of their rows. `replies` goes by design, site and family."""
        stocks, total = [], np.zeros((len(replies), len(self._room)))
        for pool, table, choice, own in zip(
            self._pools, self._tables, choices, replies.transpose(2, 0, 1), strict=True
        ):
            at_sites = np.zeros((len(replies), table.owed.shape[2]), np.int64)
            at_sites[:, self._sites] = own
            where = (choice, at_sites, np.arange(at_sites.shape[1]))
            stocks.append(table.stocks[where])
            totals = pool.pricing.allowed_totals(stocks[-1].sum(axis=1))
            total += pool.menu.table(pool.menu.charges(totals), table.owed[where])
        return stocks, total

    def _solved(self, site: int, values: Floats, is_open: Flags, gap: float) -> tuple[float, Ints | None]:
        """A bound on the least of these values at one site, and the row of each family's reply."""
        rows = np.flatnonzero(is_open)
        family, values = self._family[self._choice[rows]], values[rows]
        if len(starts := _starts(family)) < len(self._pools):
            return math.inf, None
        least, uses = np.minimum.reduceat(values, starts), self._losses[rows, site][:, None]
        knapsack = Knapsack(np.append(starts, len(rows)), values - least[family], uses, self._limits[site : site + 1])
        found = self._knapsack(knapsack, gap)
        return found.bound + math.fsum(least), None if found.choice is None else rows[found.choice]

    def _knapsack(self, knapsack: Knapsack, gap: float) -> Solution:
        checkpoint()
        control = LimitedWork(self._control, _MOST_PER_KNAPSACK)
        found = dp.solve(knapsack, control, gap)
        self.work += _WORK_PER_KNAPSACK + _MOST_PER_KNAPSACK - control.work_left
        return found


def _starts(numbers: Ints) -> Ints:
    """Where each run of equal numbers starts."""
    return np.flatnonzero(np.diff(numbers, prepend=-1))
