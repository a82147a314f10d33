"""Menus for stock at several sites or in sub-assemblies.

A part that is fitted to systems has one menu for its whole family. Its sub-assemblies each have a menu with a single
option that uses nothing, and take their stock from the option chosen for it. Each family goes to the quickest method
that is exact for it:

- a part with no sub-assemblies: its best placement for each total (`SiteSource`), also where its rate is uncertain;
- sub-assemblies that are used only at the top site: the unbeaten choices (`stock_families.AssemblySource`);
- anything else, and every family when a site has a floor: designs generated at prices (`stock_families.PricedSource`).
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import COUNT_BOUND, DESIGN, UNREFINABLE, Candidates, Source
from optalloc.allocate.menus.stock.stock_families import AssemblySource, FamilyMenu, PricedSource
from optalloc.allocate.menus.stock.stock_levels import ShelfSource
from optalloc.inventory.demand import availability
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


def takes(formulation: Formulation, block: ResolvedSubsystem, monotone: bool) -> bool:
    return True


def source(formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> Source:
    if "reliability" in formulation.needs:
        raise formulation.problem.blocks[owners[0]].error(*NO_KIT)
    return NetworkSource(formulation, owners, control)


def _likely_totals(pipelines: Pipelines) -> Ints:
    """A total that most optima stay below. Each site that has demand may want a unit or two of its own."""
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
        self._placed: dict[tuple[int, int], Placement] = {}

    def refine(self, kind: Ints, ref: Ints) -> list[Candidates]:
        places, lows, highs = self._ranges(ref)
        stuck = self._search.cells(places, self._next_tops(lows)) > 3 * MAX_CELLS
        if stuck.any():
            self.notes.append("Some totals are too large to search over so many levels of sites.")
        left = self._bounds_from(places[stuck], lows[stuck], highs[stuck], UNREFINABLE)
        return [left, *super().refine(kind[~stuck], ref[~stuck])]

    def placements(self, designs: Sequence[Design]) -> list[Placement]:
        """For a design of each of its parts, in order."""
        wanted = [(place, design.stock) for place, design in enumerate(designs)]
        if new := [key for key in wanted if key not in self._placed]:
            found = self._search.placements(*np.array(new).T).tolist()
            self._placed |= {key: (tuple(stock),) for key, stock in zip(new, found, strict=True)}
        return [self._placed[key] for key in wanted]

    def _likely(self) -> Ints:
        return _likely_totals(self._pipelines)

    def _figures(self, places: Ints, levels: Ints) -> Metrics:
        backorders, installed = self._search.least_backorders(places, levels), self._installed[places]
        positions = installed * self._pipelines.supply.fleet_size
        return availability(backorders, installed, positions) | {"backorders": backorders}


class UncertainSiteSource(SiteSource):
    """Parts whose rates are uncertain. Listing more of their totals can take many seconds, so it can be stopped."""

    def __init__(self, formulation: Formulation, owners: Sequence[int], control: SolveControl) -> None:
        super().__init__(formulation, owners, Pipelines.of([formulation.problem.blocks[owner] for owner in owners]))
        self._control = control

    def refine(self, kind: Ints, ref: Ints) -> list[Candidates]:
        ranges = self._ranges(ref)
        try:
            with self._control.enforced():
                return super().refine(kind, ref)
        except Stopped:
            return [self._bounds_from(*ranges, COUNT_BOUND)]


class NetworkSource:
    """The sources of all the families, as one. The last number in its `ref` is for the sub-assemblies' own options."""

    def __init__(self, formulation: Formulation, owners: list[int], control: SolveControl) -> None:
        self._formulation, blocks = formulation, formulation.problem.blocks
        self._number = {blocks[owner].name: owner for owner in owners}
        self._below = np.array([owner for owner in owners if blocks[owner].parts[0].parent is not None], np.int64)
        self._tops = [owner for owner in owners if blocks[owner].parts[0].parent is None]
        supply = supply_of(blocks[owners[0]])
        has_floors = any(supply.sites[site].measure in formulation.measures for site in supply.floored)

        alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
        uncertain: dict[tuple[int, ...], list[int]] = defaultdict(list)
        priced = []
        for owner in self._tops:
            if blocks[owner].uncertain:  # Its checks have refused sub-assemblies and floors on sites.
                uncertain[settled_stock(blocks[owner])].append(owner)
            elif has_floors or not repaired_at_top(blocks[owner]):
                priced.append(owner)
            else:
                alike[settled_stock(blocks[owner])].append(owner)
        self._sites: list[SiteSource] = [
            UncertainSiteSource(formulation, theirs, control) for theirs in uncertain.values()
        ]
        assemblies = []
        for settled, theirs in alike.items():
            tops = [blocks[owner] for owner in theirs]
            pipelines = Pipelines.of(tops)
            pipelines = pipelines.take(np.flatnonzero(pipelines.parents < 0))
            totals = np.maximum(_likely_totals(pipelines), StockRules(tops).low)
            fits = SiteSearch(pipelines, settled).cells(np.arange(len(tops)), totals) <= MAX_CELLS
            alone, places = np.array([top.family is None for top in tops]), np.array(theirs)
            priced += places[~fits].tolist()
            assemblies += places[fits & ~alone].tolist()
            if len(rows := np.flatnonzero(fits & alone)):
                self._sites.append(SiteSource(formulation, places[rows].tolist(), pipelines.take(rows)))
        self._sources: list[Source] = [*self._sites]
        self._sources += [AssemblySource(self._menus(assemblies))] if assemblies else []
        self.pricing = PricedSource(self._menus(priced)) if priced else None
        self._sources += [self.pricing] if self.pricing else []
        self._count = len(self._sources) + 1

        self.notes: list[str] = []
        self.bounded = supply.pipeline != "vari_metric" or not (assemblies or priced)

    def _menus(self, tops: list[int]) -> list[FamilyMenu]:
        families = [members_of(self._formulation.problem.blocks[top]) for top in tops]
        return [FamilyMenu(self._formulation, [self._number[member.name] for member in each]) for each in families]

    def least_uses(self) -> tuple[Ints, Floats]:
        nothing = (self._below, np.zeros((len(self._below), len(self._formulation.resources))))
        owners, uses = zip(nothing, *(source.least_uses() for source in self._sources), strict=True)
        return np.concatenate(owners), np.concatenate(uses)

    def first(self, room: Floats) -> list[Candidates]:
        nothing = Candidates.of(self._below, np.zeros((len(self._below), self._formulation.width)), DESIGN, self._below)
        return self._numbered([*(source.first(room) for source in self._sources), [nothing]])

    def refine(self, kind: Ints, ref: Ints) -> list[Candidates]:
        refs, places = np.divmod(ref, self._count)
        assert (kind == COUNT_BOUND).all()
        return self._numbered(
            [
                source.refine(kind[places == place], refs[places == place]) if place in places else []
                for place, source in enumerate(self._sources)
            ]
        )

    def generated(self) -> list[Candidates]:
        """The designs that `pricing` has found since it was last asked."""
        return self._numbered(
            [source.take_new() if isinstance(source, PricedSource) else [] for source in self._sources]
        )

    def design(self, ref: int) -> Design:
        own, place = divmod(ref, self._count)
        if place == len(self._sources):
            return Design(self._formulation.problem.blocks[own], "stock", (0,))
        return self._sources[place].design(own)

    def complete(self, designs: list[Design]) -> None:
        """Given a design for every subsystem, fill in each placement and the stock of each sub-assembly."""
        for source in self._sites:
            owners = source.least_uses()[0].tolist()
            for owner, placement in zip(owners, source.placements([designs[o] for o in owners]), strict=True):
                designs[owner] = designs[owner]._replace(placement=placement)
        for top in (designs[owner] for owner in self._tops):
            for member, stock in zip(members_of(top.block)[1:], top.placement[1:], strict=True):
                owner = self._number[member.name]
                designs[owner] = designs[owner]._replace(stock=sum(stock), placement=top.placement)

    def _numbered(self, found: list[list[Candidates]]) -> list[Candidates]:
        unproven = "VARI-METRIC gives no bound with sub-assemblies or site floors. The exact pipeline does."
        self.notes = list(dict.fromkeys(note for source in self._sources for note in source.notes))
        self.notes += [] if self.bounded else [unproven]
        return [
            piece._replace(ref=piece.ref * self._count + place)
            for place, pieces in enumerate(found)
            for piece in pieces
        ]
