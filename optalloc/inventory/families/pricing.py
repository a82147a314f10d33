"""A family's stocks at given prices: a weight on each site's backorders, and a cost for each member's units.

This serves where a family's designs are too many to list: with floors on single sites, or with sub-assemblies held at
several sites. `descent` finds a good stock, and `bound` proves how good, or lists all that are nearly as good.

Rules on a member's total, such as the units already owned, tie its sites together. The descent obeys them. The bound
relaxes them by changing the cost of the member's units: for any changed cost, adding the least that the change can
leave out of an allowed total keeps the bound valid. Totals that fall between allowed ones are branched on.
"""

import copy
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from optalloc.inventory.families.bound import BranchAndBound, Leaf
from optalloc.inventory.families.descent import Descent, Terms
from optalloc.inventory.families.model import FamilyModel
from optalloc.inventory.families.site_choices import SiteTable, site_choices
from optalloc.inventory.pipelines import Pipelines
from optalloc.inventory.rules import OPEN, StockRules
from optalloc_solvers.base import Flags, Floats, Ints, checkpoint

_COST_STEPS = 14
"""The most trials in finding the changed costs."""
_ANY_VALUE = 1e300
_WORK_PER_BASE = 50_000
"""What the Python for one base's replies takes, as multiplications."""
_WIDER = 50.0
"""A site's choices are listed as far as they would pay if a backorder were this many times as dear."""


class Prices(NamedTuple):
    site_weights: Floats
    unit_costs: Floats


class FamilyPricing:
    """`settled` has each member's stock at each site, or `OPEN`. `fits` tells which rows of totals are worth listing.

    Stocks come and go with axes for the stock, the member and the site, and those that go are allowed by the rules.
    """

    def __init__(self, pipelines: Pipelines, rules: StockRules, settled: Ints, fits: Callable[[Ints], Flags]) -> None:
        self._model, self._pipelines, self._rules, self._fits = FamilyModel(pipelines), pipelines, rules, fits
        self._members, self._settled, is_open = np.arange(len(settled)), settled, settled == OPEN
        useful = is_open & (pipelines.demand > 0)
        self._spare_site = np.where(useful.any(axis=1), useful.argmax(axis=1), is_open.argmax(axis=1))
        """Where each member's units go when the rules call for more than are of use."""
        fixed, ample = np.maximum(settled, 0), pipelines.lengths.T - 1
        self._lowest = np.ascontiguousarray(np.minimum(fixed.T, ample))
        self._unseen = fixed.sum(axis=1) - self._lowest.sum(axis=0)
        """The settled units beyond those that can lower any backorders."""
        allowed = np.where(useful.T, np.maximum(rules.high - fixed.sum(axis=1), 0), self._lowest)
        self._highest = np.ascontiguousarray(np.minimum(allowed, ample))
        self._relaxation: tuple[bytes, Floats, float] | None = None
        """Of the last proof: its prices, its changed costs, and its bound with those."""
        self.work = 0
        """The multiplications made so far, roughly."""

    @property
    def least_stock(self) -> Ints:
        return self.allowed(self._lowest[None])

    @property
    def first_guess(self) -> Ints:
        return np.rint(self._pipelines.means).astype(np.int64)

    def search(self, prices: Prices, start: Ints, *, roughly: bool = False) -> Ints:
        """Good stocks, by local search from `start`. A rough search tries no exchanges."""
        rules, starts = self._rules, np.ascontiguousarray(start.T)
        found = [self._descended(prices, starts, rules.low, rules.high, roughly)]
        # A minimum order makes two cases, of buying and not buying, and no single unit leads from one to the other.
        for member in np.flatnonzero(rules.at_least(self._members, rules.low + 1) > rules.low + 1).tolist():
            low, high = rules.low.copy(), rules.high.copy()
            if found[0][:, member].sum() + self._unseen[member] > low[member]:
                high[member] = low[member]
            else:
                low[member] = rules.at_least(self._members, low + 1)[member]
            found += [self._descended(prices, found[0], low, high, roughly)] if low[member] <= high[member] else []
        return self.allowed(np.array(found))

    def prove(
        self, prices: Prices, start: Ints, tolerance: float, most_work: float, to_beat: float = math.inf
    ) -> tuple[Ints, float]:
        """Good stocks, and a value that none is below. Within `most_work` it is the least, but for `tolerance` and
        for what relaxing the rules gives away, unless it is above `to_beat`."""
        until = self.work + most_work
        relaxed, stock = self._relaxed(prices, np.ascontiguousarray(start.T))
        highest = self._worthwhile(relaxed, 0.0)
        descent = self._descent(relaxed, highest)
        stock, value = descent.replied(stock)
        search = BranchAndBound(self._model, *relaxed, self._lowest, highest, 0.0)
        tolerance = max(tolerance, 1e-12 * value + self._rounding(prices))
        search.cutoff, least = value - tolerance, math.inf
        for promising, leaf in search.steps(listing=False):
            if promising is not None and descent.replied(promising)[1] < value:
                stock, value = descent.improved(promising)
                search.cutoff = value - tolerance
            least = min(least, leaf.value) if leaf else least
            if search.work + descent.work > most_work:
                break
        self.work += search.work + descent.work
        least = min(least, search.bound)
        self._relaxation = (np.concatenate(prices).tobytes(), relaxed.unit_costs, least)
        found = self.allowed(stock[None]) if relaxed is prices else self.search(prices, stock.T)
        least += self._left_out(prices, relaxed)
        totals = stock.sum(axis=0) + self._unseen
        # A total that is ruled out, such as one below a minimum order, parts the others into two cases.
        short = (self.allowed_totals(totals) - totals) * (self._rules.low < totals) * (totals <= self._rules.high)
        if not short.any():
            return found, least
        values = (
            self._pipelines.backorders(found)[0][:, 0] @ prices.site_weights + found.sum(axis=2) @ prices.unit_costs
        )
        to_beat, bounds = float(values.min(initial=to_beat)), []
        for case in self._cases(int(np.argmax(short * (prices.unit_costs + 1e-300))), totals):
            if self.work >= until or least >= to_beat - tolerance:
                return found, least
            more, bound = case.prove(prices, stock.T, tolerance, until - self.work, to_beat)
            found, self.work = np.concatenate((found, more)), self.work + case.work
            bounds.append(bound)
        return found, max(least, min(bounds))

    def _cases(self, member: int, totals: Ints) -> Iterator["FamilyPricing"]:
        """The same family with the member's total kept below, and then above, one that the rules do not allow."""
        low, high, next_up = self._rules.low[member], self._rules.high[member], self.allowed_totals(totals)[member]
        is_first_step = self.allowed_totals(self._rules.low + 1)[member] == next_up
        for ends in ((low, low if is_first_step else totals[member] - 1), (next_up, high))[: 1 + (next_up <= high)]:
            case, rules = copy.copy(self), copy.copy(self._rules)
            rules.low, rules.high = rules.low.copy(), rules.high.copy()
            rules.low[member], rules.high[member] = ends
            case._rules, case.work = rules, 0
            case._highest = np.minimum(self._highest, np.maximum(rules.high, self._lowest))
            yield case

    def listed(self, prices: Prices, up_to: float, most: int, most_work: float) -> tuple[Ints, float]:
        """Up to `most` of the best stocks, and a value of at most `up_to` below which every stock is among them.

        It follows a proof at the same prices.
        """
        assert self._relaxation is not None and self._relaxation[0] == np.concatenate(prices).tobytes()
        relaxed, least = prices._replace(unit_costs=self._relaxation[1]), self._relaxation[2]
        left_out = self._left_out(prices, relaxed)
        cutoff = min(up_to - left_out, _ANY_VALUE)
        reach = max(cutoff - least, 0.0)
        search = BranchAndBound(self._model, *relaxed, self._lowest, self._worthwhile(relaxed, reach), reach)
        search.cutoff, most_work = cutoff, self.work + most_work
        stocks, values = np.empty((0, *self._lowest.shape), np.int64), np.empty(0)
        for _, leaf in search.steps(listing=True):
            if leaf is not None:
                more, theirs, reached = self._combined(leaf, prices, relaxed, search.cutoff, most)
                stocks, values = np.concatenate((stocks, more)), np.concatenate((values, theirs))
                order = np.argsort(values, kind="stable")
                search.cutoff = min([reached, *values[order[most : most + 1]].tolist()])
                stocks, values = stocks[order[:most]], values[order[:most]]
                search.work += 20 * stocks.size
            if self.work + search.work > most_work:
                break
        self.work += search.work
        return self.allowed(stocks), math.inf if search.bound >= _ANY_VALUE else search.bound + left_out

    def by_site(self, prices: Prices, good: Ints) -> SiteTable:
        """Its choices at the suppliers and replies at the bases. It follows a proof at the same prices."""
        assert self._relaxation is not None
        relaxed, is_supplier = prices._replace(unit_costs=self._relaxation[1]), self._model.is_supplier
        likely = self._worthwhile(relaxed._replace(site_weights=_WIDER * prices.site_weights), 0.0)
        stocks, serves_as, is_complete = site_choices(
            is_supplier, self._lowest, likely, self._highest, good.swapaxes(1, 2)
        )
        owed = self._pipelines.backorders(serves_as.reshape(-1, *likely.shape).swapaxes(1, 2))[0][:, 0]
        costs, is_real = stocks @ relaxed.unit_costs, (stocks == serves_as).all(axis=3)
        is_base = self._model.has_systems & ~is_supplier
        return SiteTable(
            stocks=stocks,
            supplier_costs=costs[:, 0] @ ~is_base,
            costs=costs * is_base,
            owed=owed.reshape(costs.shape),
            is_real=is_real & is_real[..., is_supplier].all(axis=2, keepdims=True),
            is_complete=is_complete,
            constant=self._left_out(prices, relaxed),
        )

    def _combined(
        self, leaf: Leaf, prices: Prices, relaxed: Prices, cutoff: float, most: int
    ) -> tuple[Ints, Floats, float]:
        """The best stocks that take one reply of each base, their values, and a value below which none is missing."""
        stock = np.where(self._model.is_supplier[:, None] | ~self._model.has_systems[:, None], leaf.stock, 0)
        totals, values, steps = stock.sum(axis=0)[None], np.array([leaf.value]), []
        saved = prices.unit_costs - relaxed.unit_costs

        def surcharge(totals: Ints, is_whole: bool) -> Floats:
            """What the changed costs leave out, above the least that they can. Until all the bases have their stock,
            only the part that further units cannot lessen."""
            totals = self.allowed_totals(totals + self._unseen)
            extra = (totals - self._rules.low) @ np.maximum(saved, 0.0)
            if is_whole:
                extra = extra + (self._rules.high - totals) @ np.maximum(-saved, 0.0)
            return np.where(self._fits(totals), extra, math.inf)

        for _, replies, excess in leaf.replies:
            checkpoint()
            self.work += _WORK_PER_BASE + 100 * len(values) * len(excess)
            which, reply = np.nonzero(values[:, None] + excess < cutoff)
            totals, values = totals[which] + replies[reply], values[which] + excess[reply]
            charged = values + surcharge(totals, False)
            order = np.argsort(charged, kind="stable")
            cutoff = min([cutoff, *charged[order[4 * most : 4 * most + 1]].tolist()])
            kept = order[charged[order] < cutoff]
            totals, values = totals[kept], values[kept]
            steps.append((which[kept], reply[kept]))
        values = values + surcharge(totals, True)
        order = np.argsort(values, kind="stable")
        cutoff = min([cutoff, *values[order[most : most + 1]].tolist()])
        rows = order = order[:most][values[order[:most]] <= cutoff]
        stocks = np.tile(stock, (len(rows), 1, 1))
        for (site, replies, _), (which, reply) in zip(leaf.replies[::-1], steps[::-1], strict=True):
            stocks[:, site], rows = replies[reply[rows]], which[rows]
        return stocks, values[order], cutoff

    def _rounding(self, prices: Prices) -> float:
        return self._model.rounding * float(prices.site_weights.sum())

    def _left_out(self, prices: Prices, relaxed: Prices) -> float:
        """What must be added to a value with the changed costs, to make it a bound on the true one."""
        saved = prices.unit_costs - relaxed.unit_costs
        ends = np.where(saved >= 0, self._rules.low, self._rules.high)
        return float(saved @ ends + relaxed.unit_costs @ self._unseen) - self._rounding(prices)

    def _worthwhile(self, prices: Prices, reach: float) -> Ints:
        levels = self._model.worthwhile(float(prices.site_weights.max()), prices.unit_costs, max(reach, 0.0))
        return np.clip(levels, self._lowest, self._highest).astype(np.int64)

    def _descent(self, prices: Prices, highest: Ints) -> Descent:
        """For costs in proportion to the totals."""
        costs = np.outer(prices.unit_costs, np.arange(highest.sum(axis=0).max() + 2))
        return Descent(self._model, Terms(prices.site_weights, costs, self._members < 0, self._lowest, highest))

    def _descended(self, prices: Prices, start: Ints, low: Ints, high: Ints, roughly: bool) -> Ints:
        """With each total charged as the next that is allowed from `low` up, and very dear above `high`."""
        highest = self._worthwhile(prices, 0.0)
        next_up = self._rules.at_least(self._members, low + 1)
        is_free = (low > self._lowest.sum(axis=0) + self._unseen) | (next_up > low + 1)
        highest = np.where(is_free, np.maximum(highest, np.minimum(next_up, self._highest)), highest)
        totals = np.arange(highest.sum(axis=0).max() + 2)[:, None] + self._unseen
        beyond = np.maximum(totals - high, 0)
        charged = np.minimum(self.allowed_totals(np.maximum(totals, low)), high)
        # No unit saves more than one backorder, so none is worth the greatest weight.
        costs = charged * prices.unit_costs + beyond * (prices.unit_costs + 2 * prices.site_weights.max())
        has_rules = is_free | (highest.sum(axis=0) + self._unseen > high)
        terms = Terms(prices.site_weights, np.ascontiguousarray(costs.T), has_rules, self._lowest, highest)
        stock = (descent := Descent(self._model, terms)).improved(start, exchanges=not roughly)[0]
        self.work += descent.work
        return stock

    def _relaxed(self, prices: Prices, stock: Ints) -> tuple[Prices, Ints]:
        """The changed costs that promise the best bound, and a good stock for them. Each is halved or doubled until
        the total that it gives passes an allowed one, and then bisected."""
        low, high, given = self._rules.low, self._rules.high, prices.unit_costs
        totals = stock.sum(axis=0) + self._unseen
        if not (((totals <= low) & (low > self._lowest.sum(axis=0) + self._unseen)) | (totals >= high)).any():
            return prices, stock
        best, trial = (-math.inf, prices, stock), prices
        steps, signs = np.full(len(given), math.log(3.0)), np.zeros(len(given))
        for _ in range(_COST_STEPS):
            descent = self._descent(trial, self._worthwhile(trial, 0.0))
            stock, value = descent.improved(stock, exchanges=False)
            self.work += descent.work
            best = max(best, (value + self._left_out(prices, trial), trial, stock), key=lambda each: each[0])
            totals, costs = stock.sum(axis=0) + self._unseen, trial.unit_costs
            wanted = np.where(costs < given, low, np.where(costs > given, high, np.clip(totals, low, high)))
            if not (sign := np.sign(totals - wanted)).any():
                break
            steps = np.where(sign * signs < 0, steps / 2.5, steps * np.where(sign * signs > 0, 1.2, 1.0))
            signs = np.where(sign, sign, signs)
            moved = np.where(costs > 0, costs, 1e-3 * prices.site_weights.max() * (sign > 0)) * np.exp(sign * steps)
            trial = prices._replace(unit_costs=np.where((moved - given) * (costs - given) < 0, given, moved))
        return best[1:]

    def allowed(self, stocks: Ints) -> Ints:
        """In the callers' layout, with each total raised to the next allowed, and without those that have none."""
        stocks = np.where(self._settled == OPEN, stocks.transpose(0, 2, 1), self._settled)
        totals = self.allowed_totals(stocks.sum(axis=2))
        stocks[:, self._members, self._spare_site] += totals - stocks.sum(axis=2)
        return np.ascontiguousarray(stocks[(totals <= self._rules.high).all(axis=1)])

    def allowed_totals(self, totals: Ints) -> Ints:
        return self._rules.at_least(np.resize(self._members, totals.size), totals.ravel()).reshape(totals.shape)
