"""Where spares are held: the sites as the user writes them, and the tree that they make."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from optalloc.model import values
from optalloc.model.errors import InputError, first_few, suggest
from optalloc.model.spec import Spec
from optalloc.model.units import to_time
from optalloc.model.values import Count, Name, Probability, Share, Time

MAX_SITES = 500
MAX_LEVELS = 8
"""The most levels of sites, and of sub-assemblies. The work of an exact optimum multiplies with each level."""

Pipeline = Literal["exact", "metric", "vari_metric"]


def one_name(cause: str, remedy: str) -> Callable[[Any], str]:
    """A check for a name, which says why a list of names is refused."""

    def check(value: Any) -> str:
        if isinstance(value, list | tuple) and len(value) > 1:
            raise InputError(cause, remedy)
        return values.label(value)

    return check


_supplier = one_name(
    "a site with two suppliers, as in supply between bases, is not modelled", "Name the one site that resupplies it."
)


class Site(Spec):
    """A place that holds spares. Each is supplied by one other, except the top site, where repairs are made.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> optalloc.Site(name="North", supplied_by="Depot", transit_time="3 days", size=12).size
        12
    """

    name: Name = Field(description="Its name, which no other site may have.")
    supplied_by: Annotated[str, PlainValidator(_supplier)] | None = Field(
        default=None, description="The site that resupplies it. Only the top site has none."
    )
    transit_time: Time | None = Field(
        default=None, description="The time from its order until a unit arrives, when its supplier has one in stock."
    )
    size: Count | None = Field(default=None, description="How many systems operate there.")
    utilisation: Share | None = Field(
        default=None, description="The share of time that each of its systems is in use. By default, the fleet's."
    )
    min_availability: Probability | None = Field(
        default=None, description="A floor on the availability of its own systems."
    )


@dataclass(frozen=True, slots=True)
class ResolvedSite:
    name: str
    supplier: int | None
    """An index into `Supply.sites`."""
    transit_time: float
    size: int
    utilisation: float
    min_availability: float | None = None

    @property
    def measure(self) -> str:
        """The name of its own availability among a result's measures and floors."""
        return f"availability at {self.name}"


@dataclass(frozen=True)
class Supply:
    """A tree of sites. The top site is first, and each site is followed at once by all the sites below it."""

    sites: tuple[ResolvedSite, ...]
    pipeline: Pipeline = "exact"

    @cached_property
    def is_named(self) -> bool:
        """False for the one shelf of a problem that lists no sites."""
        return bool(self.sites[0].name)

    @cached_property
    def supplied(self) -> tuple[tuple[int, ...], ...]:
        """For each site, the sites that it supplies directly."""
        below: list[list[int]] = [[] for _ in self.sites]
        for place, site in enumerate(self.sites):
            if site.supplier is not None:
                below[site.supplier].append(place)
        return tuple(map(tuple, below))

    @cached_property
    def has_supplier_with_systems(self) -> bool:
        return any(site.size and below for site, below in zip(self.sites, self.supplied, strict=True))

    @cached_property
    def total_transit_time(self) -> float:
        return sum(site.transit_time for site in self.sites)

    @cached_property
    def floored(self) -> tuple[int, ...]:
        """The sites that have a floor of their own."""
        return tuple(place for place, site in enumerate(self.sites) if site.min_availability)

    @cached_property
    def fleet_size(self) -> int:
        return sum(site.size for site in self.sites)

    @cached_property
    def utilisation(self) -> float:
        """The mean over all the systems."""
        if len(self.sites) == 1:
            return self.sites[0].utilisation
        return sum(site.size * site.utilisation for site in self.sites) / self.fleet_size


def resolve_sites(
    sites: Sequence[Site], fleet_size: int, utilisation: float, pipeline: Pipeline, unit_hours: float
) -> Supply:
    """The tree that `sites` describe, or one unnamed shelf for the whole fleet if there are none."""
    if not sites:
        return Supply((ResolvedSite("", None, 0.0, fleet_size, utilisation),), pipeline)
    if len(sites) > MAX_SITES:
        cause = f"there are {len(sites):,} sites, and at most {MAX_SITES} can be planned together"
        raise InputError(cause, "Plan each region by itself.", place="site")
    resolved: list[ResolvedSite] = []
    places: dict[str | None, int] = {}
    for site in _from_the_top(sites):
        _check_site(site)
        places[site.name] = len(resolved)
        transit_time = to_time(site.transit_time or 0.0, unit_hours)
        own = (transit_time, site.size or 0, site.utilisation or utilisation, site.min_availability)
        resolved.append(ResolvedSite(site.name, places.get(site.supplied_by), *own))
    supply = Supply(tuple(resolved), pipeline)
    if not supply.fleet_size:
        raise InputError("no systems operate at any site", "Give a size to each site that has some.", place="site")
    if fleet_size not in (1, supply.fleet_size):
        cause = f"the fleet has {fleet_size:,} systems, but the sites' sizes add up to {supply.fleet_size:,}"
        raise InputError(cause, "Leave the fleet's size out, since the sites give it.", place="fleet.size")
    return supply


def _error(site: Site, key: str, cause: str, remedy: str) -> InputError:
    return InputError(cause, remedy, place=f'site "{site.name}", {key}')


def _check_site(site: Site) -> None:
    if site.supplied_by is None and to_time(site.transit_time or 0.0):
        remedy = "Count that time in each part's resupply_time, or give supplied_by."
        raise _error(site, "transit_time", "the top site has no supplier for units to travel from", remedy)
    if site.supplied_by is not None and site.transit_time is None:
        raise _error(site, "transit_time", "it is missing", f'Give the time from "{site.supplied_by}", or 0.')
    if site.min_availability and not site.size:
        raise _error(site, "min_availability", "no systems operate there", "Give it a size, or remove the floor.")
    if site.min_availability == 1:
        raise _error(site, "min_availability", "units that can fail never reach 1", "Ask for a little less.")


def _from_the_top(sites: Sequence[Site]) -> list[Site]:
    named: dict[str, Site] = {}
    below = defaultdict(list)
    for site in sites:
        if named.setdefault(site.name, site) is not site:
            remedy = "List each site once, with one supplier. Supply between bases is not modelled."
            raise InputError(f'two sites are named "{site.name}"', remedy, place="site")
        below[site.supplied_by].append(site)
    for site in sites:
        if site.supplied_by is not None and site.supplied_by not in named:
            cause = f'there is no site "{site.supplied_by}"'
            raise _error(site, "supplied_by", cause, suggest(site.supplied_by, named.keys() - {site.name}))
    if len(below[None]) > 1:
        tops = first_few([f'"{site.name}"' for site in below[None]], 4)
        remedy = "Give supplied_by to every site but the one where repairs are made."
        raise InputError(f"more than one site has no supplier: {tops}", remedy, place="site")
    ordered, pending = [], [(site, 1) for site in below[None]]
    while pending:
        site, level = pending.pop()
        if level > MAX_LEVELS:
            cause = f"the sites are more than {MAX_LEVELS} levels deep, which is the limit"
            raise _error(site, "supplied_by", cause, "Leave out the sites that only pass units on.")
        ordered.append(site)
        pending += [(each, level + 1) for each in reversed(below[site.name])]
    if unreached := sorted(named.keys() - {site.name for site in ordered}):
        loop = cycle_from(unreached[0], lambda name: named[name].supplied_by or "")
        remedy = "Sites must form a tree under one top site. Supply between bases is not modelled."
        raise InputError(f"the sites supply each other in a cycle: {loop}", remedy, place="site")
    return ordered


def cycle_from(name: str, above: Callable[[str], str]) -> str:
    """The cycle that is reached by going up from `name`, as in "A > B > A"."""
    seen: dict[str, int] = {}
    while name not in seen:
        seen[name], name = len(seen), above(name)
    loop = [f'"{each}"' for each in list(seen)[seen[name] :]]
    return " > ".join([*(loop if len(loop) < 7 else [*loop[:5], "..."]), f'"{name}"'])
