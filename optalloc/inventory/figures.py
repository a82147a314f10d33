"""The figures of stock that is held at several sites or in sub-assemblies, and the best places for given totals."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.inventory.assembly_front import EFFORTS, AssemblySearch
from optalloc.inventory.demand import Stoppages, availability
from optalloc.inventory.pipelines import Pipelines, members_of, supply_of
from optalloc.inventory.rules import OPEN, StockRules, settled_stock
from optalloc.inventory.site_curves import MAX_CELLS, SiteSearch
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc_solvers.base import Floats, Ints

Placement = tuple[tuple[int, ...], ...]


class AtSites(NamedTuple):
    """Each has a row for each design and a column for each site."""

    backorders: Floats
    """Those owed to the site's own systems, or for a sub-assembly to the site's own repairs."""
    fill_rates: Floats
    removals: Floats
    """The rate of the site's own demands."""


def at_sites(designs: Sequence[Design]) -> AtSites:
    """The caller must not change it."""
    return _at_sites(tuple(designs))


@functools.lru_cache(maxsize=1)
def _at_sites(designs: tuple[Design, ...]) -> AtSites:
    """A result asks twice: for each part's figures, and for each site's."""
    found = np.empty((3, len(designs), len(supply_of(designs[0].block).sites)))
    for place, design in enumerate(designs):
        if design.block.uncertain:
            from optalloc.inventory.rate_points import expected_at_sites

            found[:, place] = expected_at_sites(design.block, np.array(design.placement[0]))
    for places in _by_supply(designs):
        firsts: dict[tuple[ResolvedSubsystem, Placement], int] = {}
        rows, count = [], 0
        for place in places:
            block, placement = designs[place].block, designs[place].placement
            members = members_of(block)
            if (first := firsts.setdefault((members[0], placement), count)) == count:
                count += len(members)
            rows.append(first + member_number(block))
        pipelines = Pipelines.of([top for top, _ in firsts])
        owed, fill_rates = pipelines.backorders(np.array([[row for _, placement in firsts for row in placement]]))
        found[:, places] = owed[0, rows], fill_rates[0, rows], (pipelines.own * pipelines.demand)[rows]
    return AtSites(*found)


def _by_supply(designs: Sequence[Design]) -> Iterator[list[int]]:
    """The designs with known rates. A study may ask about designs from problems whose sites differ."""
    places: dict[int, list[int]] = {}
    for place, design in enumerate(designs):
        if not design.block.uncertain:
            places.setdefault(id(design.block.supply), []).append(place)
    return iter(places.values())


def member_number(block: ResolvedSubsystem) -> int:
    """Its place in its family. It goes by name, since a study may hold a changed copy of the subsystem."""
    return 0 if block.family is None else [member.name for member in block.family.members].index(block.name)


def figures_of(designs: Sequence[Design]) -> dict[str, Floats]:
    """A sub-assembly takes a system down only through its parent, so it counts as always available."""
    found, parts = at_sites(designs), [design.block.parts[0] for design in designs]
    backorders, installed = found.backorders.sum(axis=1), np.array([part.installed for part in parts])
    at_systems = np.where([part.parent is None for part in parts], backorders, 0.0)
    blocks = [design.block for design in designs]
    positions = installed * [block.fleet_size for block in blocks]
    figures = availability(at_systems, installed, positions, stoppages=Stoppages.of(blocks))
    fill_rate = weighted_mean(found.fill_rates, found.removals, axis=1)
    unmet = (found.removals * (1 - found.fill_rates)).sum(axis=1)
    return figures | {"backorders": backorders, "fill_rate": fill_rate, "unmet_demand": unmet}


def stoppages_at_sites(tops: Sequence[ResolvedSubsystem], removals: Floats) -> Stoppages:
    """With a row for each part and a column for each site, as `removals` has."""
    parts, sizes = [top.parts[0] for top in tops], [max(site.size, 1) for site in supply_of(tops[0]).sites]
    each_position = np.array([part.values.get("swap_time", 0.0) / part.installed for part in parts])
    essentiality = np.broadcast_to(np.reshape(Stoppages.of(tops).essentiality, (-1, 1)), removals.shape)
    return Stoppages(essentiality, each_position[:, None] * removals / sizes)


def weighted_mean(fill_rates: Floats, removals: Floats, axis: int) -> Floats:
    """With no demand, none goes unmet."""
    total = removals.sum(axis=axis)
    met = (fill_rates * removals).sum(axis=axis)
    return np.asarray(np.divide(met, total, out=np.ones_like(total), where=total > 0))


def repaired_at_top(top: ResolvedSubsystem) -> bool:
    """Whether all of a family's sub-assemblies are used at the top site, and free to be held there."""
    if top.family is None:
        return True
    members, one_site = top.family.members, len(supply_of(top).sites) == 1
    return not any("site_stock" in member.values for member in members[1:]) and (
        one_site or not any(members[p].parts[0].values.get("local_repair") for p in top.family.parents if p is not None)
    )


def are_priced(blocks: Sequence[ResolvedSubsystem], *, with_floors: bool = True) -> bool:
    """Whether some family's stocks are too many to list, so that each further question on them takes seconds."""
    has_floors = with_floors and blocks[0].supply is not None and bool(blocks[0].supply.floored)
    return has_floors or not all(repaired_at_top(b) for b in blocks if b.family and b.parts[0].parent is None)


def best_placement(block: ResolvedSubsystem) -> Placement:
    """Where a family whose totals are all given should hold them, for the least backorders."""
    members = members_of(block)
    top, rules = members[0], StockRules(members)
    for member, low, high in zip(members, rules.low, rules.high, strict=True):
        if low != high:
            raise member.error("this decision is still open", "Give it one value, or use solve.", key="stock")
    stock = np.array([settled_stock(member) for member in members])
    if ((stock == OPEN).sum(axis=1) <= 1).all():
        rest = rules.low - np.maximum(stock, 0).sum(axis=1)
        return as_placement(np.where(stock == OPEN, rest[:, None], stock))
    pipelines, first = Pipelines.of([top]), np.zeros(1, np.int64)
    if top.uncertain:
        from optalloc.inventory.uncertain_site_curves import UncertainSiteSearch

        return as_placement(UncertainSiteSearch([top], settled_stock(top)).placements(first, rules.low))
    if repaired_at_top(top):
        no_uses = np.zeros((len(members), 0))
        front = AssemblySearch(pipelines, rules, no_uses, np.zeros(0), EFFORTS[-1]).pipeline()
        search = SiteSearch(pipelines.take(first), settled_stock(top), front.chances)
        if search.cells(first, rules.low[:1])[0] <= MAX_CELLS:
            stock[:] = 0
            stock[1:, 0], stock[0] = rules.low[1:], search.placements(first, rules.low[:1])[0]
            return as_placement(stock)
    remedy = "Give each site's stock in site_stock, or use solve to choose the sites."
    raise top.error("where its stock is held is still open", remedy, key="stock")


def as_placement(stock: Ints) -> Placement:
    return tuple(map(tuple, stock.tolist()))
