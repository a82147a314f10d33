"""Menus whose every option is the stock of a whole family, at all its sites."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import COUNT_BOUND, DESIGN, UNREFINABLE, Candidates, Source, ranges
from optalloc.allocate.menus.stock.stock_levels import StockCosts
from optalloc.inventory.assembly_front import EFFORTS, AssemblySearch, likely_top
from optalloc.inventory.demand import Stoppages, availability
from optalloc.inventory.figures import as_placement, stoppages_at_sites
from optalloc.inventory.pipelines import EXACT, Pipelines
from optalloc.inventory.rules import settled_stock
from optalloc.inventory.site_curves import MAX_CELLS, SiteSearch
from optalloc.model.blocks import Design
from optalloc_solvers.base import Flags, Floats, Ints
from optalloc_solvers.pareto import undominated

OPTIONS = 2**32
"""An `option_id` is a family's place times this, plus the number of one of its options."""
_ROUNDING = 1e-10
"""A tenth of the gap that counts as a proof."""


class Served(NamedTuple):
    """The systems that an availability counts."""

    sites: Ints
    systems: int
    stoppages: Stoppages


class FamilyMenu:
    """How one family's stock and backorders become rows of a menu. `owners` are its members, the top part first."""

    def __init__(self, formulation: Formulation, owners: Sequence[int]) -> None:
        self.formulation, self.owner, self.costs = formulation, owners[0], StockCosts(formulation, owners)
        self.owners, self.top = list(owners), self.costs.blocks[0]
        self.pipelines = Pipelines.of([self.top])
        self.least_uses: Floats = self.costs.least_uses.sum(axis=0)
        self.spare_room = np.full(len(self.least_uses), math.inf)
        supply, removals = self.pipelines.supply, (self.pipelines.own * self.pipelines.demand)[:1]
        fleet, at_sites = Stoppages.of([self.top]).take(0), stoppages_at_sites([self.top], removals)
        self.served = {"availability": Served(np.arange(len(supply.sites)), supply.fleet_size, fleet)}
        for place in supply.floored:
            site = supply.sites[place]
            self.served[site.measure] = Served(np.array([place]), site.size, at_sites.take((0, place)))

    def fit_within(self, room: Floats) -> None:
        self.spare_room = np.maximum(room[self.owner] - self.least_uses, 0.0)
        self.costs.fit_within(np.tile(self.spare_room, (len(self.costs.blocks), 1)))

    def fits(self, totals: Ints) -> Flags:
        """Which rows of the members' totals are within the rules' highest totals and the family's room."""
        rules = self.costs.rules
        uses = np.maximum(totals - rules.low, 0) @ self.costs.uses
        return np.asarray((totals <= rules.high).all(axis=1) & (uses <= self.spare_room * (1 + 1e-12)).all(axis=1))

    def charges(self, totals: Ints) -> Floats:
        """The running cost, and then the use of each resource, for each row of the members' totals."""
        return np.column_stack((totals @ self.costs.holding, (totals - self.costs.rules.owned) @ self.costs.uses))

    def table(self, charges: Floats, owed: Floats) -> Floats:
        """`owed` has a column of backorders for each site, or just their sum where no site has a floor."""
        installed, figures = self.top.parts[0].installed, {"backorders": owed.sum(axis=1)}
        for name in self.served.keys() & set(self.formulation.measures):
            sites, systems, stoppages = self.served[name]
            backorders = figures["backorders"] if name == "availability" else owed[:, sites].sum(axis=1)
            figures |= availability(backorders, installed, installed * systems, name, stoppages)
        return self.formulation.table(figures, charges[:, 0], charges[:, 1:])

    def design(self, stock: Ints) -> Design:
        return Design(self.top, "stock", (0,), stock=int(stock[0].sum()), placement=as_placement(stock))


class FamilySource(Source):
    is_separable = False

    def __init__(self, menus: list[FamilyMenu]) -> None:
        super().__init__()
        self.menus = menus

    def least_uses(self) -> tuple[Ints, Floats]:
        return np.array([menu.owner for menu in self.menus]), np.array([menu.least_uses for menu in self.menus])

    def designs(self, owners: Ints, option_ids: Ints) -> dict[int, Design]:
        """The option of a family's top part decides the stock of its sub-assemblies too."""
        found = super().designs(owners, option_ids)
        for menu in (menu for menu in self.menus if menu.owner in found):
            placement = found[menu.owner].placement
            for owner, block, stock in zip(menu.owners[1:], menu.costs.blocks[1:], placement[1:], strict=True):
                found[owner] = Design(block, "stock", (0,), stock=sum(stock), placement=placement)
        return found


class AssemblySource(FamilySource):
    """Families whose sub-assemblies are used only at the top site. Refining lists a family again with more effort."""

    def __init__(self, menus: list[FamilyMenu]) -> None:
        super().__init__(menus)
        self._listings: list[list[tuple[SiteSearch, Ints, Ints]]] = [[] for _ in menus]
        """For each family and effort: its search over sites, and each design's row in that and members' totals."""

    def first(self, room: Floats) -> list[Candidates]:
        for menu in self.menus:
            menu.fit_within(room)
        return [self._list(place) for place in range(len(self.menus))]

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        # A listing covers all of a family's designs, so a bounding option from an earlier one needs no replacement.
        asked = sorted({(each // OPTIONS, each % len(EFFORTS)) for each in option_id.tolist()})
        return [self._list(place) for place, effort in asked if effort == len(self._listings[place]) - 1]

    def design(self, option_id: int) -> Design:
        place, (option, effort) = option_id // OPTIONS, divmod(option_id % OPTIONS, len(EFFORTS))
        menu, (search, rows, totals) = self.menus[place], self._listings[place][effort]
        stock = np.zeros(menu.pipelines.means.shape, np.int64)
        stock[:, 0] = totals[option]
        stock[0] = search.placements(rows[option : option + 1], totals[option, :1])[0]
        return menu.design(stock)

    def _list(self, place: int) -> Candidates:
        menu, number = self.menus[place], len(self._listings[place])
        pipelines, costs, rules, effort = menu.pipelines, menu.costs, menu.costs.rules, EFFORTS[number]
        first, settled = np.zeros(1, np.int64), settled_stock(menu.top)
        alone = SiteSearch(pipelines.take(first), settled)
        own = pipelines.means[0].sum()
        likely = int(likely_top(own + effort.waits * (pipelines.fleet_means[0] - own), effort)) + (number + 1) * (
            len(settled) - 1
        )
        enough = alone.settled_total + int(pipelines.lengths[0].sum())
        top = min(max(min(likely, enough), int(rules.low[0])), int(rules.high[0]))
        affordable = int(10 * MAX_CELLS / max(alone.cells(first, first + top)[0], 1.0))
        effort = effort._replace(entries=min(effort.entries, affordable))

        unit_charges = np.column_stack((costs.holding, costs.uses))
        below = AssemblySearch(pipelines, rules, unit_charges, np.append(math.inf, menu.spare_room), effort)
        # At one shelf only the listed levels matter. A site's share of the backorders feels the whole distribution.
        front = below.pipeline(0, top) if len(settled) == 1 and pipelines.model == EXACT else below.pipeline()
        wanted = np.arange(rules.low[0], top + 2)
        levels = np.unique(rules.at_least(np.zeros_like(wanted), wanted))
        levels = levels[levels <= rules.high[0]]
        steps, rows = ranges(np.zeros(len(front.uses), np.int64), np.full(len(front.uses), len(levels) - 1))
        totals = front.stock[rows]
        totals[:, 0] = levels[steps]
        # The level past the top stands for all higher ones, as if it left no backorders.
        is_past = (totals[:, 0] > top) & (top < enough)
        search = SiteSearch(pipelines.take(np.zeros(len(front.uses), np.int64)), settled, front.chances)
        backorders = np.zeros(len(rows))
        backorders[~is_past] = search.least_backorders(rows[~is_past], totals[~is_past, 0])
        charges = menu.charges(rules.low[None]) + front.uses[rows] + np.outer(totals[:, 0] - levels[0], unit_charges[0])
        is_real = front.is_real[rows] & ~is_past
        # Where the slack is more than rounding, a design gets a bounding option for the choices that it replaced.
        twins = np.flatnonzero(is_real & (below.slack > _ROUNDING * backorders))
        picks, is_real = np.append(np.arange(len(rows)), twins), np.append(is_real, np.zeros(len(twins), dtype=bool))
        rows, totals, backorders = rows[picks], totals[picks], np.maximum(backorders[picks] - below.slack * ~is_real, 0)
        table = menu.table(charges[picks], backorders[:, None])

        kept = undominated(np.column_stack((table, ~is_real)))
        used, rows = np.unique(rows[kept], return_inverse=True)
        search = SiteSearch(pipelines.take(np.zeros(len(used), np.int64)), settled, front.chances[used])
        self._listings[place].append((search, rows, totals[kept]))
        # Once a long list has had to be thinned, listing more levels would only thin it further.
        is_last = number == len(EFFORTS) - 1 or (below.has_thinned and effort.waits == 1)
        if is_last and not is_real[kept].all():
            self.notes.append(f'"{menu.top.name}" has too many good choices of sub-assemblies to compare them all.')
        kind = np.where(is_real[kept], DESIGN, UNREFINABLE if is_last else COUNT_BOUND)
        option_ids = place * OPTIONS + np.arange(len(kind)) * len(EFFORTS) + number
        return Candidates.of(np.full(len(kind), menu.owner), table[kept], kind, option_ids)
