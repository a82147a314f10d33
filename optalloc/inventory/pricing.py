"""A family's best stock at given prices: a weight on each site's backorders, and a cost for each member's units.

This serves where a family's designs are too many to list: with floors on single sites, or with sub-assemblies held at
several sites. A small family is tabulated whole (`level_tables`). For a larger one, local search finds a good stock,
and the tables are refined around whatever they choose until that is a real stock or they reach their size limit.
Either way the tables' minimum is a lower bound.

Rules on a member's total, such as the units already owned, tie its sites together. They are relaxed by changing the
cost of its units. For any changed cost, the least that the change can add to an allowed total keeps the bound valid.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optalloc.inventory.level_tables import Choices, LevelTables
from optalloc.inventory.pipelines import Pipelines
from optalloc.inventory.rules import OPEN, StockRules
from optalloc_solvers.base import Flags, Floats, Ints, checkpoint

_WHOLE_CELLS = 4e5
"""A family is tabulated at every level if that takes no more numbers than this."""
_MAX_CELLS = 4e6
"""Refining stops at this size. More would prove larger families, at about a second for each 10 million."""
_COST_STEPS = 8
"""The most trials in finding the changed cost of one member's units."""
_BEAM, _ANY_EXCESS = 30, 1e300
"""So many choices, of any value, are kept in looking for the best one with its surcharge."""
_FEW_PLACES = 48
"""Up to so many places to hold stock, local search tries moving a unit between any two sites."""


class Priced(NamedTuple):
    stocks: Ints
    """Stocks that the rules allow, with axes for the stock, member and site."""
    least: float
    """No allowed stock has a lower value."""
    complete_to: float
    """Every allowed stock whose value is less than this above `least` is here, or is beaten by one that is."""


class FamilyPricing:
    """`settled` has each member's stock at each site, or `OPEN`. `fits` tells which rows of totals may be held."""

    def __init__(self, pipelines: Pipelines, rules: StockRules, settled: Ints, fits: Callable[[Ints], Flags]) -> None:
        self._fits = fits
        self._pipelines, self._rules, self._members = pipelines, rules, np.arange(len(settled))
        is_open = settled == OPEN
        self._useful: Flags = is_open & (pipelines.demand > 0)
        self._spare_site = np.where(self._useful.any(axis=1), self._useful.argmax(axis=1), is_open.argmax(axis=1))
        """Where each member's units go when the rules call for more than are wanted."""
        self._lowest = np.maximum(settled, 0)
        spare = np.maximum(rules.high - self._lowest.sum(axis=1), 0)[:, None]
        highest = np.where(self._useful, np.minimum(pipelines.lengths - 1, spare), self._lowest)
        self._tables = LevelTables(pipelines, self._lowest, highest)
        self.is_whole = self._tables.cells((highest - self._lowest + 1).astype(float)) <= _WHOLE_CELLS
        if self.is_whole:
            self._tables.list_every_level()
        self._moves: tuple[Ints, Ints] | None = None

    @property
    def least_stock(self) -> Ints:
        return self._allowed(self._lowest[None])

    def search(self, site_weights: Floats, unit_costs: Floats, start: Ints) -> Priced:
        """A good stock, by local search from `start`, with no bound."""
        return Priced(self._allowed(self._improved(site_weights, unit_costs, start)[None]), -math.inf, 0.0)

    def prove(self, site_weights: Floats, unit_costs: Floats, start: Ints, within: float, most: int) -> Priced:
        """The bound, and up to `most` stocks `within` so much of it. `start` is a good stock to refine around."""
        costs = unit_costs

        def surcharge(totals: Ints) -> Floats:
            """What the changed costs leave out of the true cost of the next allowed totals."""
            totals = self._allowed_totals(totals)
            left_out = (totals - self._rules.low) @ np.maximum(unit_costs - costs, 0.0)
            return np.where(self._fits(totals), left_out, math.inf)

        def cheapest() -> Choices:
            return self._refined(lambda: self._tables.least(site_weights, costs), costs, start)

        def near(reach: float, count: int) -> Choices:
            return self._refined(lambda: self._tables.best(site_weights, costs, reach, count, surcharge), costs, start)

        choices, rise = cheapest(), 0.0
        totals = choices.lows[0].sum(axis=1)
        if ((totals < self._rules.low) | (totals > self._rules.high)).any():
            for _ in range(1 if self.is_whole else 2):
                costs = self._changed_costs(site_weights, unit_costs)
                choices = cheapest()
        if surcharge(choices.lows.sum(axis=2))[0]:
            choices = near(_ANY_EXCESS, _BEAM)
            rise = float(choices.excess.min(initial=choices.complete_to))
        if within:
            choices = near(within + rise, most)
        is_real = (choices.lows == choices.highs).all(axis=(1, 2))
        complete_to = float(choices.excess[~is_real].min(initial=choices.complete_to))
        stocks = self._allowed(choices.lows[is_real])
        if not within and not (len(stocks) and (choices.lows[0] == stocks[0]).all()):
            good = stocks[0] if len(stocks) else start
            stocks = np.concatenate((stocks, self.search(site_weights, unit_costs, good).stocks))
        ends = np.where(costs <= unit_costs, self._rules.low, self._rules.high)
        return Priced(stocks, choices.least + rise + float((unit_costs - costs) @ ends), max(complete_to - rise, 0.0))

    def _refined(self, choose: Callable[[], Choices], costs: Floats, start: Ints) -> Choices:
        """The tables' best choices, once their ranges are single levels or can be split no further."""
        while True:
            choices = choose()
            choice, member, site = np.nonzero(choices.lows < choices.highs)
            lows, highs = choices.lows[choice, member, site], choices.highs[choice, member, site]
            # A range is halved, but its far end is taken to be near the good stock.
            highs = np.minimum(highs, np.maximum(start[member, site], lows) + 2)
            urgent = np.lexsort((-costs[member] * (highs - lows), choice))
            cuts = np.column_stack((member, site, (lows + highs + 1) // 2))[urgent].tolist()
            if not sum(self._tables.split(m, s, level, _MAX_CELLS) for m, s, level in dict.fromkeys(map(tuple, cuts))):
                return choices

    def _changed_costs(self, site_weights: Floats, unit_costs: Floats) -> Floats:
        """For each member in turn, the cost at which the tables' best choice just reaches an allowed total."""
        costs = unit_costs.copy()

        def tried(member: int, cost: float) -> tuple[float, int]:
            """The line that the best choice at this cost follows: its value at no cost, and its total."""
            costs[member] = cost
            best = self._tables.least(site_weights, costs)
            total = int(best.lows[0, member].sum())
            return best.least - cost * total, total

        for member, (low, high) in enumerate(zip(self._rules.low.tolist(), self._rules.high.tolist(), strict=True)):
            given = tried(member, unit_costs[member])
            if low <= given[1] <= high:
                continue
            wanted = low if given[1] < low else high
            # No unit saves more than one backorder, so none is worth the greatest weight.
            other = tried(member, 0.0 if given[1] < low else unit_costs[member] + site_weights.max())
            fewer, more = (given, other) if given[1] < low else (other, given)
            for _ in range(_COST_STEPS):
                if not fewer[1] <= wanted <= more[1] or fewer[1] == more[1]:
                    break
                found = tried(member, max((fewer[0] - more[0]) / (more[1] - fewer[1]), 0.0))
                if found[1] in (wanted, fewer[1], more[1]):
                    break
                fewer, more = (found, more) if found[1] < wanted else (fewer, found)
        return costs

    def _allowed(self, stocks: Ints) -> Ints:
        """With each total raised to the next that the rules allow, and without the stocks that have none."""
        totals = self._allowed_totals(stocks.sum(axis=2))
        stocks = stocks.copy()
        stocks[:, self._members, self._spare_site] += totals - stocks.sum(axis=2)
        return np.asarray(stocks[self._fits(totals)])

    def _allowed_totals(self, totals: Ints) -> Ints:
        return self._rules.at_least(np.tile(self._members, len(totals)), totals.ravel()).reshape(totals.shape)

    def _improved(self, site_weights: Floats, unit_costs: Floats, stock: Ints) -> Ints:
        """Steepest descent, by single units while they help, and then by exchanges."""

        def values(stocks: Ints) -> Floats:
            totals = self._allowed_totals(stocks.sum(axis=2))
            value = self._pipelines.backorders(stocks)[0][:, 0] @ site_weights + totals @ unit_costs
            return np.where(self._fits(totals), value, math.inf)

        self._moves = self._moves or self._neighbourhoods()
        stock = np.where(self._useful, np.minimum(stock, self._pipelines.lengths), stock)
        value, tier = float(values(stock[None])[0]), 0
        while tier < len(self._moves):
            checkpoint()
            trials = stock + self._moves[tier]
            trials = trials[(trials >= 0).all(axis=(1, 2))]
            found = values(trials)
            if len(found) and found.min() < value * (1 - 1e-12):
                stock, value, tier = trials[found.argmin()], float(found.min()), 0
            else:
                tier += 1
        return stock

    def _neighbourhoods(self) -> tuple[Ints, Ints]:
        member, site = np.nonzero(self._useful)
        units = np.zeros((len(member), *self._useful.shape), np.int8)
        units[np.arange(len(member)), member, site] = 1
        same_member, supplies = member[:, None] == member, site[:, None] == self._pipelines.suppliers[site]
        related = same_member & (supplies | supplies.T | (len(member) <= _FEW_PLACES))
        if len(self._useful) <= _FEW_PLACES:
            related |= site[:, None] == site
        np.fill_diagonal(related, False)
        gains, losses = np.nonzero(related)
        # Backorders are not convex in a supplier's stock: it may pay to move several units to all the sites below.
        hubs = np.flatnonzero((same_member & supplies).any(axis=1))
        below = np.tensordot((same_member & supplies)[hubs].astype(np.int8), units, 1)
        spread = np.concatenate([below - count * units[hubs] for count in range(6)])
        return np.concatenate((units, -units)), np.concatenate((units[gains] - units[losses], spread, -spread))
