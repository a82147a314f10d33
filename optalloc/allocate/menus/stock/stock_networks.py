"""Menus for stock at several sites or in sub-assemblies.

A part that is fitted to systems has one menu for its whole family. Its sub-assemblies each have a menu with a single
option that uses nothing, and take their stock from the option chosen for it. Each family goes to the quickest method
that is exact for it:

- a part with no sub-assemblies: its best placement for each total (`SiteSource`), also where its rate is uncertain;
- sub-assemblies that are used only at the top site: the unbeaten choices (`stock_families.AssemblySource`);
- anything else, and every family when a site has a floor: designs generated at prices (`priced_families`).
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.composite import Composite
from optalloc.allocate.menus.source import COUNT_BOUND, DESIGN, UNREFINABLE, Candidates, Source
from optalloc.allocate.menus.stock.priced_families import PricedSource
from optalloc.allocate.menus.stock.stock_families import AssemblySource, FamilyMenu
from optalloc.allocate.menus.stock.stock_levels import ShelfSource
from optalloc.inventory.demand import Stoppages, availability
from optalloc.inventory.figures import Placement, repaired_at_top
from optalloc.inventory.pipelines import Pipelines, members_of, supply_of
from optalloc.inventory.rules import StockRules, settled_stock
from optalloc.inventory.site_curves import MAX_CELLS, SiteSearch
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.schemes.base import Metrics
from optalloc.schemes.stock import NO_KIT
from optalloc_solvers.base import Floats, Ints, SolveControl, Stopped

if TYPE_CHECKING:
    from optalloc.inventory.uncertain_site_curves import UncertainSiteSearch


def source(formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> Source:
    if "reliability" in formulation.needs:
        raise formulation.problem.blocks[owners[0]].error(*NO_KIT)
    return NetworkSource(formulation, owners, control)


def _likely_totals(pipelines: Pipelines, settled: tuple[int, ...]) -> Ints:
    """A total that most optima stay below. Each site that has demand may want a unit or two of its own."""
    if settled[0] == 0 and len(settled) > 1:  # With nothing pooled at the top, each site needs its own margin.
        means = pipelines.unstocked[:, 1:]
        return np.asarray((means + 4 * np.sqrt(means) + (means > 0)).sum(axis=1) + 3).astype(np.int64)
    at_sites = np.minimum(2.0, 4 * np.sqrt(pipelines.unstocked)).sum(axis=1)
    return np.asarray(pipelines.fleet_means + 4 * np.sqrt(pipelines.fleet_means) + 3 + at_sites).astype(np.int64)


def _site_search(blocks: Sequence[ResolvedSubsystem], pipelines: Pipelines) -> "SiteSearch | UncertainSiteSearch":
    """The parts' rates are all known or all uncertain."""
    if not blocks[0].uncertain:
        return SiteSearch(pipelines, settled_stock(blocks[0]))
    from optalloc.inventory.uncertain_site_curves import UncertainSiteSearch

    return UncertainSiteSearch(blocks, settled_stock(blocks[0]))


class SiteSource(ShelfSource):
    """Parts with no sub-assemblies and the same settled sites. Availability falls as backorders rise, so the placement
    with the least backorders is the best for each total whatever is asked."""

    def __init__(self, formulation: Formulation, owners: Sequence[int], pipelines: Pipelines) -> None:
        super().__init__(formulation, owners)
        self._pipelines, self._search = pipelines, _site_search(self._blocks, pipelines)
        self._installed = np.array([block.parts[0].installed for block in self._blocks])
        self._stoppages = Stoppages.of(self._blocks)
        self._placed: dict[int, Placement] = {}

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        places, lows, highs = self._ranges(option_id)
        stuck = self._search.cells(places, self._next_tops(lows)) > 3 * MAX_CELLS
        if stuck.any():
            self.unexamined.append("Some totals are too large to search over so many levels of sites.")
        left = self._bounds_from(places[stuck], lows[stuck], highs[stuck], UNREFINABLE)
        return [left, *super().refine(kind[~stuck], option_id[~stuck])]

    def designs(self, owners: Ints, option_ids: Ints) -> dict[int, Design]:
        if new := [option_id for option_id in option_ids.tolist() if option_id not in self._placed]:
            found = self._search.placements(*self._ranges(np.array(new))[:2]).tolist()
            self._placed |= {option_id: (tuple(stock),) for option_id, stock in zip(new, found, strict=True)}
        pairs = zip(owners.tolist(), option_ids.tolist(), strict=True)
        return {owner: self.design(option_id)._replace(placement=self._placed[option_id]) for owner, option_id in pairs}

    def _likely(self) -> Ints:
        return _likely_totals(self._pipelines, settled_stock(self._blocks[0]))

    def _figures(self, places: Ints, levels: Ints) -> Metrics:
        return self._figures_with(places, self._search.least_backorders(places, levels))

    def _bounds_from(self, places: Ints, lows: Ints, highs: Ints, kind: int) -> Candidates:
        return self._rows(places, lows, highs, self._figures_with(places, np.zeros(len(places))), kind)

    def _figures_with(self, places: Ints, backorders: Floats) -> Metrics:
        installed, stoppages = self._installed[places], self._stoppages.take(places)
        positions = installed * self._pipelines.supply.fleet_size
        return availability(backorders, installed, positions, stoppages=stoppages) | {"backorders": backorders}


class UncertainSiteSource(SiteSource):
    """Parts whose rates are uncertain. Listing more of their totals can take many seconds, so it can be stopped."""

    def __init__(self, formulation: Formulation, owners: Sequence[int], control: SolveControl) -> None:
        super().__init__(formulation, owners, Pipelines.of([formulation.problem.blocks[owner] for owner in owners]))
        self._control = control

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        ranges = self._ranges(option_id)
        try:
            with self._control.enforced():
                return super().refine(kind, option_id)
        except Stopped:
            return [self._bounds_from(*ranges, COUNT_BOUND)]


class _SubAssemblies(Source):
    """Each has one option, which uses nothing. Its stock comes with the option chosen for its family's top part."""

    def __init__(self, formulation: Formulation, owners: Sequence[int]) -> None:
        super().__init__()
        self._formulation, self._owners = formulation, np.array(owners, np.int64)

    def least_uses(self) -> tuple[Ints, Floats]:
        return self._owners, np.zeros((len(self._owners), len(self._formulation.resources)))

    def first(self, room: Floats) -> list[Candidates]:
        owners = self._owners
        return [Candidates.of(owners, np.zeros((len(owners), self._formulation.width)), DESIGN, owners)]

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        return []

    def designs(self, owners: Ints, option_ids: Ints) -> dict[int, Design]:
        return {}


class NetworkSource(Composite):
    """The sources of all the families, as one."""

    def __init__(self, formulation: Formulation, owners: list[int], control: SolveControl) -> None:
        self._formulation, blocks = formulation, formulation.problem.blocks
        self._number = {blocks[owner].name: owner for owner in owners}
        below = [owner for owner in owners if blocks[owner].parts[0].parent is not None]
        supply = supply_of(blocks[owners[0]])
        has_floors = any(supply.sites[site].measure in formulation.measures for site in supply.floored)

        alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
        uncertain: dict[tuple[int, ...], list[int]] = defaultdict(list)
        priced = []
        for owner in (owner for owner in owners if blocks[owner].parts[0].parent is None):
            if blocks[owner].uncertain:  # Its checks have refused sub-assemblies and floors on sites.
                uncertain[settled_stock(blocks[owner])].append(owner)
            elif has_floors or not repaired_at_top(blocks[owner]):
                priced.append(owner)
            else:
                alike[settled_stock(blocks[owner])].append(owner)
        sources: list[Source] = [UncertainSiteSource(formulation, theirs, control) for theirs in uncertain.values()]
        assemblies = []
        for settled, theirs in alike.items():
            tops = [blocks[owner] for owner in theirs]
            pipelines = Pipelines.of(tops)
            pipelines = pipelines.take(np.flatnonzero(pipelines.parents < 0))
            totals = np.maximum(_likely_totals(pipelines, settled), StockRules(tops).low)
            fits = SiteSearch(pipelines, settled).cells(np.arange(len(tops)), totals) <= MAX_CELLS
            alone, places = np.array([top.family is None for top in tops]), np.array(theirs)
            priced += places[~fits].tolist()
            assemblies += places[fits & ~alone].tolist()
            if len(rows := np.flatnonzero(fits & alone)):
                sources.append(SiteSource(formulation, places[rows].tolist(), pipelines.take(rows)))
        if priced and formulation.problem.structure is not None:
            cause = "with a structure, its stock has too many placements over these sites to compare"
            raise blocks[priced[0]].error(cause, "Plan for fewer levels of sites, or settle some with site_stock.")
        sources += [AssemblySource(self._menus(assemblies))] if assemblies else []
        sources += [PricedSource(self._menus(priced))] if priced else []
        super().__init__([*sources, _SubAssemblies(formulation, below)])
        if supply.pipeline == "vari_metric" and (assemblies or priced):
            self.bounded = False
            self.notes.append("VARI-METRIC gives no bound with sub-assemblies or site floors. The exact pipeline does.")

    def _menus(self, tops: list[int]) -> list[FamilyMenu]:
        families = [members_of(self._formulation.problem.blocks[top]) for top in tops]
        return [FamilyMenu(self._formulation, [self._number[member.name] for member in each]) for each in families]
