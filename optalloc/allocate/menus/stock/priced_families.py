"""Menus of families whose stocks are too many to list, and are made at the prices of the limits and floors."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optalloc.allocate.menus.source import DESIGN, UNREFINABLE, Candidates
from optalloc.allocate.menus.stock.stock_families import OPTIONS, FamilyMenu, FamilySource
from optalloc.inventory.families.pricing import FamilyPricing, Prices
from optalloc.inventory.families.site_choices import SiteTable
from optalloc.inventory.rules import settled_stock
from optalloc.model.blocks import Design
from optalloc_solvers.base import WORK_PER_SECOND, Floats, Ints, SolveControl, checkpoint

_MOSTLY_EMPTY = 0.9
"""Tangents to the loss of availability are taken at no more than this share of empty positions."""
_UNITS_PER_BACKORDER = 30
"""A first guess at how many spares it is worth buying to save one backorder."""
_FAMILIES_PER_TASK = 5
_PER_SECOND, _WORK_PER_VISIT = 7e8, 4e5
"""About how many multiplications pricing makes in a second, and what the Python for one family comes to."""


class Proof(NamedTuple):
    """With these weights on the columns, the families' rows add up to at least `least`, whatever their stocks."""

    weights: Floats
    least: float


class Pool:
    """The stocks of one family that have been made so far, and their rows. Those that are over a limit by
    themselves never reach the menus, but help to price that limit."""

    def __init__(self, menu: FamilyMenu) -> None:
        self.menu, self.taken, rules = menu, 0, menu.costs.rules
        settled = np.array([settled_stock(block) for block in menu.costs.blocks])
        self.pricing = FamilyPricing(menu.pipelines, rules, settled, menu.fits)
        self.stocks = np.empty((0, *settled.shape), np.int64)
        self.owed, self.table = np.empty((0, settled.shape[1])), np.empty((0, menu.formulation.width))
        totals = rules.low + np.eye(len(settled) + 1, len(settled), -1, np.int64)
        rows = menu.table(menu.charges(totals), np.zeros((len(totals), settled.shape[1])))
        self.ideal: Floats = rows[0]
        """The row of its least stock, if that left no backorders."""
        self.unit_rows: Floats = rows[1:] - rows[0]
        """What one more unit of each member adds to that."""
        self.least = self.complete_to = -math.inf
        """At the weights of the last proof: a bound on any row's value, and one on that of any row that is not here."""
        self._proven_at: tuple[Prices, float] | None = None
        self._seen: set[bytes] = set()
        self.add(self.pricing.least_stock)

    def add(self, stocks: Ints) -> None:
        new = {key: stock for stock in stocks if (key := stock.tobytes()) not in self._seen}
        if new:
            stocks = np.array(list(new.values()))
            owed = self.menu.pipelines.backorders(stocks)[0][:, 0]
            table = self.menu.table(self.menu.charges(stocks.sum(axis=2)), owed)
            self.stocks, self.owed = np.concatenate((self.stocks, stocks)), np.concatenate((self.owed, owed))
            self.table = np.concatenate((self.table, table))
            self._seen |= new.keys()

    def search(self, weights: Floats, roughly: bool) -> None:
        best = int(np.argmin(self.table @ weights))
        is_first = len(self.table) == 1
        prices = self._linear(weights, self.owed[best] * (not is_first))[0]
        self.add(
            self.pricing.search(prices, self.pricing.first_guess if is_first else self.stocks[best], roughly=roughly)
        )

    def prove(self, weights: Floats, tolerance: float, most_work: float) -> None:
        best = int(np.argmin(self.table @ weights))
        self._proven_at = prices, constant = self._linear(weights, self.owed[best])
        stocks, least = self.pricing.prove(prices, self.stocks[best], tolerance, most_work)
        self.add(stocks)
        self.least = self.complete_to = max(least + constant, float(self.ideal @ weights))

    def widen(self, weights: Floats, reach: float, most: int, most_work: float) -> None:
        assert self._proven_at is not None
        prices, constant = self._proven_at
        if self.complete_to < self.least + reach:
            stocks, complete_to = self.pricing.listed(prices, self.least + reach - constant, most, most_work)
            self.add(stocks)
            self.complete_to = max(self.complete_to, complete_to + constant)
            values = self.table[self.menu.fits(self.stocks.sum(axis=2))] @ weights
            self.least = max(self.least, float(values.min(initial=self.complete_to)))

    def by_site(self, proven_at: Floats, weights: Floats) -> tuple[SiteTable, Floats, float]:
        """Its choices site by site, and the weights on their backorders and the constant that `weights` come to."""
        assert self._proven_at is not None
        order = np.argsort(self.table @ proven_at, kind="stable")
        prices, constant = self._linear(weights, self.owed[order[0]])
        return self.pricing.by_site(self._proven_at[0], self.stocks[order]), prices.site_weights, constant

    def row_of(self, stock: Ints) -> Floats:
        """It is added if it is new."""
        self.add(stock[None])
        return np.asarray(self.table[(self.stocks == stock).all(axis=(1, 2))][0])

    def _linear(self, weights: Floats, owed: Floats) -> tuple[Prices, float]:
        """Prices and a constant that together never exceed a stock's weighted row. The loss of availability is convex
        in the backorders, so its tangent at `owed` serves."""
        menu, installed = self.menu, self.menu.top.parts[0].installed
        site_weights, unit_costs = np.zeros(len(owed)), self.unit_rows @ weights
        constant = float(self.ideal @ weights - unit_costs @ menu.costs.rules.low)
        for name, weight in zip(menu.formulation.measures, weights.tolist(), strict=False):
            if name == "backorders":
                site_weights += weight
            elif weight:
                sites, systems, stoppages = menu.served[name]
                per_backorder = float(stoppages.essentiality) / (installed * systems)
                empty = min(float(owed[sites].sum()) * per_backorder, _MOSTLY_EMPTY)
                site_weights[sites] += weight * installed * per_backorder / (1 - empty)
                constant -= weight * installed * (math.log1p(-empty) + empty / (1 - empty))
        return Prices(site_weights, unit_costs), constant


class PricedSource(FamilySource):
    """Its menus hold only the stocks made so far, and no bounding options. See `search.generated_columns`."""

    is_priced = True

    def __init__(self, menus: list[FamilyMenu]) -> None:
        super().__init__(menus)
        self.owners = np.array([menu.owner for menu in menus])
        self.pools: list[Pool] = []
        self.proofs: list[Proof] = []
        """They hold for every question on these menus, so each point of a curve gains from those before it."""

    @property
    def work(self) -> float:
        """The multiplications made so far, roughly."""
        return sum(pool.pricing.work for pool in self.pools)

    def first(self, room: Floats) -> list[Candidates]:
        for menu in self.menus:
            menu.fit_within(room)
            checkpoint()
        self.pools = [Pool(menu) for menu in self.menus]
        return self.generated()

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        return []

    def design(self, option_id: int) -> Design:
        place, option = divmod(option_id, OPTIONS)
        return self.menus[place].design(self.pools[place].stocks[option])

    def generated(self) -> list[Candidates]:
        found = []
        for place, pool in enumerate(self.pools):
            options, pool.taken = np.arange(pool.taken, len(pool.table)), len(pool.table)
            if len(options):
                owner = np.full(len(options), pool.menu.owner)
                found.append(Candidates.of(owner, pool.table[options], DESIGN, place * OPTIONS + options))
        return found

    def with_every_stock(self, options: Candidates) -> tuple[Ints, Floats]:
        """The owners and rows of the menus' options, in order, with every stock made for each family."""
        others = options.take(~np.isin(options.owner, self.owners))
        owner = np.append(others.owner, np.repeat(self.owners, [len(pool.table) for pool in self.pools]))
        order = np.argsort(owner, kind="stable")
        return owner[order], np.concatenate([others.table, *(pool.table for pool in self.pools)])[order]

    def typical_row(self) -> Floats:
        """Amounts of the columns that may be worth about the same: one spare, or a small share of a backorder."""
        row = np.mean([pool.unit_rows.max(axis=0) for pool in self.pools], axis=0)
        menu = self.menus[0]
        for place, name in enumerate(menu.formulation.measures):
            row[place] = 1 / _UNITS_PER_BACKORDER / (menu.served[name].systems if name in menu.served else 1)
        return np.where(row > 0, row, 1.0)

    def search(self, weights: Floats, control: SolveControl, *, roughly: bool = False) -> None:
        """Make a stock for each family whose weighted row is low."""
        self._each(lambda pool: pool.search(weights, roughly), control)

    def prove(self, weights: Floats, tolerance: float, most_work: float, control: SolveControl) -> float:
        """A bound on the sum of the families' weighted rows. With work enough it is within `tolerance` of the least."""
        # Few families need all of their share of the work, so each is allowed more.
        sizes = np.array([len(pool.unit_rows) ** 3 for pool in self.pools])
        shares = dict(zip(self.pools, (sizes / sizes.sum()).tolist(), strict=True))
        self._each(
            lambda pool: pool.prove(weights, tolerance * shares[pool], most_work * min(3 * shares[pool], 1)), control
        )
        self.proofs.append(Proof(weights, math.fsum(pool.least for pool in self.pools)))
        return self.proofs[-1].least

    def widen(
        self, reach: float, most: int, most_work: float, control: SolveControl
    ) -> tuple[float, float, Candidates]:
        """At the last proof's weights, make up to `most` stocks for each family that are within `reach` of its least.

        Returns the proof's bound, which this may raise; a reach within which no stock is missing; and bounding options
        that stand for all the stocks of the families of which that is not true.
        """
        weights = self.proofs[-1].weights
        self._each(lambda pool: pool.widen(weights, reach, most, most_work / len(self.pools)), control)
        self.proofs[-1] = Proof(weights, math.fsum(pool.least for pool in self.pools))
        # A family with ample stock has countless placements that hardly differ. Taking it never to run short may cost
        # the bound less than cutting its list short would.
        pools = sorted(self.pools, key=lambda pool: pool.complete_to - pool.least)
        optimism = np.cumsum([0.0, *(max(pool.least - pool.ideal @ weights, 0.0) for pool in pools)])
        reached = np.array([*(pool.complete_to - pool.least for pool in pools), math.inf])
        count = int(np.argmax(np.minimum(reached, reach) - 2 * optimism))
        table = np.array([pool.ideal for pool in pools[:count]]).reshape(-1, len(weights))
        owner = np.array([pool.menu.owner for pool in pools[:count]], np.int64)
        return self.proofs[-1].least, float(reached[count]), Candidates.of(owner, table, UNREFINABLE, owner)

    def _each(self, work: Callable[[Pool], None], control: SolveControl) -> None:
        def task(pools: list[Pool]) -> None:
            for pool in pools:
                checkpoint()
                work(pool)

        before = self.work
        # A part with no sub-assemblies takes more Python than compiled code, so threads would only wait for each other.
        task([pool for pool in self.pools if len(pool.unit_rows) == 1])
        rest = [pool for pool in self.pools if len(pool.unit_rows) > 1]
        control.map(task, [rest[at : at + _FAMILIES_PER_TASK] for at in range(0, len(rest), _FAMILIES_PER_TASK)])
        control.spend((self.work - before + _WORK_PER_VISIT * len(self.pools)) * WORK_PER_SECOND / _PER_SECOND)
