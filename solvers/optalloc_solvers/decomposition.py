"""The least weighted sum of a network's figures (see `catalogue`), by treating each module as one menu of a series.

Prices come from the designs found so far, and lead to more (column generation). At the final prices, a better choice
can only use designs priced within the duality gap of their module's best. Those within an allowance are listed, `dp`
picks among them, and the allowance widens until it covers the gap.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optalloc_solvers import dp
from optalloc_solvers.base import Floats, Ints, Knapsack, Stop, Watch, relative_gap
from optalloc_solvers.catalogue import Catalogue, loss_of, rate_of, rows_of
from optalloc_solvers.network import Network
from optalloc_solvers.partial import Stopped
from optalloc_solvers.prices import price

_ROUNDING = 1e-13
_FIRST_BUDGET = 1000.0
"""Partial designs a level that a listing may visit before the bounds are improved."""


class Outcome(NamedTuple):
    choice: Ints | None
    figures: Floats | None
    value: float
    bound: float
    stop: Stop = "finished"


class Decomposition:
    def __init__(self, network: Network, watch: Watch) -> None:
        self.watch, diagram = watch, network.diagram
        self.size, self.menus = diagram.size, np.concatenate((diagram.singles, diagram.idle))
        self.rows, self.start = rows_of(network.start, self.menus)
        matters = np.arange(len(self.rows)) < self.start[len(diagram.singles)]
        works = network.works[self.rows]
        figures = [network.cost[self.rows], network.uses[self.rows]]
        figures.append(loss_of(network.fails[self.rows], works) * matters[:, None])
        ceilings = [-math.log1p(-ceiling) if ceiling < 1 else math.inf for ceiling in network.ceilings]
        caps = [math.inf, *network.limits, *ceilings]
        if network.frequency is not None and network.counts_rate:
            figures.append(np.where(matters, rate_of(network.frequency[self.rows], works[:, -1]), 0.0))
            caps.append(network.rate_ceiling)
        self.figures, self.caps = np.column_stack(figures), np.array(caps)
        self.capped = np.flatnonzero(np.isfinite(self.caps))
        self.catalogues = [Catalogue(network, module, watch) for module in diagram.modules]
        self.least = self._over_singles(np.minimum, self.figures) + sum(each.least for each in self.catalogues)
        self.most = self._over_singles(np.maximum, self.figures) + sum(each.most for each in self.catalogues)
        self._whole = bool((network.cost == np.floor(network.cost)).all() and self.most[0] < 2**50)
        self._effort = 0

    def minimise(self, weights: Floats, gap: float, report: Callable[[Outcome], None]) -> Outcome:
        """The least `weights @ figures`. `report` is told of each advance."""
        if (self.least > self.caps * (1 + _ROUNDING)).any() or not all(len(c.figures) for c in self.catalogues):
            return Outcome(None, None, math.inf, math.inf)
        best = Outcome(None, None, math.inf, float(weights @ self.least) * (1 - _ROUNDING))
        whole = self._whole and weights[0] == 1 and not weights[1:].any()
        worst = float(weights @ self.most) * (1 + 1e-9)
        growth, visited, complete = 2.0, 0, False
        try:
            prices, allowance = self._settle_prices(weights)
            while True:
                wanted = min(worst, best.value - 1 + 1e-6 if whole else best.value * (1 - 0.9 * gap))
                allowance = allowance or 1e-9 * wanted or 1.0
                beyond, complete, work = self._list(weights, prices, allowance, wanted)
                found = self._combine(weights, gap)
                bound = min(found.bound, beyond if beyond <= worst else math.inf)
                bound = max(best.bound, float(np.ceil(bound)) if whole else bound)
                best = min(best, found, key=lambda outcome: outcome.value)
                best = best._replace(bound=min(bound, best.value))
                report(best)
                if best.bound == math.inf or relative_gap(best.value, best.bound) <= gap:
                    return best
                if found.stop != "finished" or self.watch.stop:
                    return best._replace(stop=self.watch.stop or found.stop)
                if complete and beyond > wanted and best.value * (1 - 0.9 * gap) >= wanted:
                    return best
                if complete:
                    growth = min(2 * growth, 1e3) if work < 2 * visited else 1.4 if work > 8 * visited > 0 else 2.0
                    allowance, visited = allowance * growth, work
                else:
                    self._effort += 1
                    prices, spread = self._settle_prices(weights)
                    allowance = min(allowance, spread) if not visited else allowance
        except Stopped as stopped:
            return best._replace(stop=stopped.why)

    def _over_singles(self, extreme: np.ufunc, figures: Floats) -> Floats:
        return np.asarray(extreme.reduceat(figures, self.start[:-1]).sum(axis=0))

    def _knapsack(self, weights: Floats, extra: Floats | None = None) -> Knapsack:
        """The singles' menus, then the catalogues, then any `extra` menu."""
        menus = [each.figures for each in self.catalogues] + ([] if extra is None else [extra])
        figures = np.concatenate((self.figures, *menus))
        start = np.concatenate((self.start, self.start[-1] + np.cumsum([len(menu) for menu in menus], dtype=np.int64)))
        return Knapsack(start, figures @ weights, np.ascontiguousarray(figures[:, self.capped]), self.caps[self.capped])

    def _settle_prices(self, weights: Floats) -> tuple[Floats, float]:
        """Prices at which no module has a much better design to offer, and a first allowance."""
        prices, spread, misled = weights, 0.0, 0
        for _ in range(40 if self.catalogues else 0):
            prices = self._dual_prices(weights)
            gains, slacks, spreads = np.array([each.dive(prices, self._effort) for each in self.catalogues]).T
            spread = float(np.median(spreads))
            if gains.sum() <= 0.2 * spread:
                misled += 1
                if slacks.sum() <= spread or misled > 2 + self._effort:
                    break
        return prices, spread

    def _dual_prices(self, weights: Floats) -> Floats:
        """`weights` plus the price of each cap. Going over may be bought, so that designs that do still count."""
        prices = weights.copy()
        if len(self.capped):
            relief = np.zeros((2, len(weights)))
            relief[0] = sum(each.figures.max(axis=0) for each in self.catalogues)
            relief[0] += np.maximum(self.least - self.caps, 0.0)
            knapsack = self._knapsack(weights, relief)
            knapsack.value[-2:] = 0.0, 1e4 * float(weights @ self.most) or 1.0
            priced = price(Knapsack(knapsack.start, knapsack.value, knapsack.uses, knapsack.limits + knapsack.uses[-2]))
            if priced is not None:
                prices[self.capped] += priced.prices
        return prices

    def _list(self, weights: Floats, prices: Floats, allowance: float, wanted: float) -> tuple[float, bool, int]:
        """Fill the catalogues. Returns the least value of a choice that they miss, whether `budget` sufficed, and the work."""
        worth = float((prices - weights)[self.capped] @ self.caps[self.capped])
        singles = float(self._over_singles(np.minimum, self.figures @ prices))
        caps = self.caps.copy()
        for figure in np.flatnonzero(weights):
            caps[figure] = min(
                caps[figure], self.least[figure] + float(wanted - weights @ self.least) / float(weights[figure])
            )
        floors = np.array([(each.figures @ prices).min() for each in self.catalogues])
        rounding = _ROUNDING * (worth + singles + floors.sum())
        covered, complete, work = np.empty(len(floors)), True, 0
        for index, each in enumerate(self.catalogues):
            room = caps + _ROUNDING * np.maximum(abs(caps), self.least) - (self.least - each.least)
            enough = wanted + worth - singles - floors.sum() + floors[index] + 3 * rounding
            limit = _FIRST_BUDGET * 2.0**self._effort * len(each.module.low)
            covered[index], done, visited = each.list_within(
                prices, room, allowance, max(enough, floors[index]), self._effort, limit
            )
            floors[index] = min(covered[index], (each.figures @ prices).min())
            complete, work = complete and done, work + visited
        beyond = singles + floors.sum() - worth + (covered - floors).min(initial=math.inf) - rounding
        return min(float(beyond), np.nextafter(wanted, math.inf)), complete, work

    def _combine(self, weights: Floats, gap: float) -> Outcome:
        """The best choice among the designs found so far, and a bound on those choices."""
        found = dp.solve(self._knapsack(weights), self.watch, gap)
        if found.choice is None:
            return Outcome(None, None, math.inf, found.bound, found.stop)
        own, first = found.choice[: len(self.menus)], len(self.rows)
        choice, figures = np.empty(self.size, dtype=np.int64), self.figures[own].sum(axis=0)
        choice[self.menus] = self.rows[own]
        for each, row in zip(self.catalogues, found.choice[len(self.menus) :], strict=True):
            choice[each.module.variables] = each.rows[each.choices[row - first]]
            figures += each.figures[row - first]
            first += len(each.figures)
        return Outcome(choice, figures, found.value, found.bound, found.stop)
