"""Floors on sites, met one site at a time.

Prices alone let a site meet its floor with a fraction of a dear unit. Once the suppliers' stock is chosen, though, each
site's floor is a knapsack of its own, which can be solved in whole units. That gives a design.

For a bound, each site also chooses the suppliers' stock for itself, and is charged a part of its cost. The parts add up
to the whole, so every real design is open to the sites at its true value, and the sum of their least values is a bound.
Subgradient steps move the cost towards the sites that ask for what the others do not. Where they still
disagree, the choices of the family most in dispute are split in two. Any other limit stays priced.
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
from optalloc_solvers.base import Flags, Floats, Ints, Knapsack, LimitedWork, SolveControl, checkpoint
from optalloc_solvers.series import dp

if TYPE_CHECKING:
    from optalloc.allocate.menus.stock.priced_families import PricedSource

_ROOT_STEPS, _STEPS, _DESIGN_EVERY = 12, 5, 4
_FIRST_STEP, _SHRINKING = 0.5, 0.8
"""The share of Polyak's step that is taken, and its factor whenever the bound does not rise."""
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
        weights = at.objective + rest
        self._constant = float(others @ weights - rest[rest > 0] @ formulation.ceilings[rest > 0])
        self._limits = np.array([(formulation.ceilings - others)[floors[s]] if s in floors else 0.0 for s in self._sites])
        floor_prices = np.array([at.prices[floors[site]] if site in floors else 0.0 for site in self._sites])

        self.work = 0.0
        self._tables, values, losses = [], [], []
        for pool in self._pools:
            checkpoint()
            table, site_weights, constant = pool.by_site(at.weights, weights)
            owed = table.owed.reshape(-1, table.owed.shape[2])
            rows = pool.menu.table(pool.menu.charges(np.tile(pool.menu.costs.rules.low, (len(owed), 1))), owed)
            losses.append(np.column_stack([rows[:, floors[s]] if s in floors else 0 * rows[:, 0] for s in self._sites]))
            values.append((table.costs.reshape(owed.shape) + site_weights * owed)[:, self._sites])
            self._tables.append(table)
            self._constant += constant + table.constant
        self.gives_bound = all(table.is_complete for table in self._tables)
        self._values, self._losses = np.concatenate(values), np.concatenate(losses)
        self._is_real = np.concatenate([t.is_real.reshape(-1, t.owed.shape[2])[:, self._sites] for t in self._tables])
        counts, replies = np.array([table.owed.shape[:2] for table in self._tables]).T
        self._family = np.repeat(np.arange(len(counts)), counts)
        """Of each choice."""
        self._choice = np.repeat(np.arange(counts.sum()), replies[self._family])
        """Of each reply."""
        self._first_choices, self._first_replies = _starts(self._family), _starts(self._choice)
        self._costs = np.concatenate([table.supplier_costs for table in self._tables])
        self._unit_costs = np.array([(pool.unit_rows @ weights).max() for pool in self._pools])[self._family]
        self._is_real_choice = np.logical_or.reduceat(self._is_real, self._first_replies).all(axis=1)

        # At the start the cost is divided so that every site ranks the choices as the prices do.
        priced = self._values + floor_prices * self._losses
        least = np.minimum.reduceat(priced, self._first_replies)
        totals = self._costs + least.sum(axis=1)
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
                    chosen = np.lexsort((self._excess, -votes, ~self._is_real_choice, self._family))[self._first_choices]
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
        solved = [self._solved(site, charges[:, site], is_open[:, site], gap) for site in range(len(self._sites))]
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
        """The best replies to one choice for each family's suppliers."""
        is_chosen, firsts = np.isin(self._choice, chosen), self._first_replies[chosen]
        choices = [t.stocks[choice] for t, choice in zip(self._tables, chosen - self._first_choices, strict=True)]
        stocks = [replies[0].copy() for replies in choices]
        for number, site in enumerate(self._sites):
            rows = self._solved(number, 0 * self._costs, is_chosen & self._is_real[:, number], gap)[1]
            if rows is None:
                return None
            for stock, replies, reply in zip(stocks, choices, rows - firsts, strict=True):
                stock[site] = replies[reply, site]
        return [pool.pricing.allowed(stock[None]) for pool, stock in zip(self._pools, stocks, strict=True)]

    def _solved(self, site: int, charges: Floats, is_open: Flags, gap: float) -> tuple[float, Ints | None]:
        """A bound on one site's value, and the row of each family's reply."""
        checkpoint()
        rows = np.flatnonzero(is_open)
        family, values = self._family[self._choice[rows]], self._values[rows, site] + charges[self._choice[rows]]
        if len(starts := _starts(family)) < len(self._pools):
            return math.inf, None
        least = np.minimum.reduceat(values, starts)
        uses, limit = self._losses[rows, site][:, None], self._limits[site : site + 1]
        control = LimitedWork(self._control, _MOST_PER_KNAPSACK)
        found = dp.solve(Knapsack(np.append(starts, len(rows)), values - least[family], uses, limit), control, gap)
        self.work += _WORK_PER_KNAPSACK + _MOST_PER_KNAPSACK - control.work_left
        return found.bound + math.fsum(least), None if found.choice is None else rows[found.choice]


def _starts(numbers: Ints) -> Ints:
    """Where each run of equal numbers starts."""
    return np.flatnonzero(np.diff(numbers, prepend=-1))
