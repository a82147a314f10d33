"""Single units, followed through sites, repairs and sub-assemblies.

Every removal is drawn with its time, its site, the route that the failed unit takes and the sub-assembly that is to
blame. It makes a demand on its own shelf, and unless it is mended there, on each shelf above. A shelf meets its demands
in order, so the n-th demand gets the n-th unit to become available. A repair starts when its sub-assembly has been
supplied. Each transit, repair and purchase takes exactly its given time.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.durations import Floats
from optalloc.model.sites import ResolvedSite
from optalloc.simulation.random_stream import RandomStream
from optalloc.simulation.record import Indices
from optalloc_solvers.base import checkpoint

_LOCAL, _SENT_UP, _SCRAPPED = range(3)
_QUANTILES = (np.arange(100_000) + 0.5) / 100_000
_LIVES_TO_MIX = 12
"""Each position with a life limit starts at a random time, up to this many mean lives before the run."""


class Removals(NamedTuple):
    """One part's removals, in order of time."""

    times: Floats
    sites: Indices
    waits: Floats
    """How long each waited for a spare."""
    unmet: np.ndarray
    """Whether it found the shelf empty."""


def routes(part: ResolvedPart, site: str = "") -> list[tuple[float, float]]:
    """The chance and the time of a local repair, a repair at the top site, and the purchase of a new unit."""
    given = dict(part.values)
    if "at_sites" in given and site in given["at_sites"].local_repair:
        given["local_repair"], given["local_repair_time"] = given["at_sites"].local_repair[site]
    local, scrapped = given.get("local_repair", 0.0), given.get("scrap_rate", 0.0)
    repair = given.get("lead_time", 0.0) if part.resupply_time is None else part.resupply_time
    return [
        (local, given.get("local_repair_time", 0.0)),
        (max(1 - local - scrapped, 0.0), repair),
        (scrapped, given.get("lead_time", repair)),
    ]


def batch_rate(rate: float, ratio: float) -> float:
    """The rate of batches of logarithmic size that makes this rate of units, with this ratio of variance to mean."""
    return rate * math.log(ratio) / (ratio - 1)


def mean_time_on(part: ResolvedPart) -> float:
    """The mean running time from fitting a unit to removing it."""
    assert part.life is not None
    if "life_limit" not in part.values:
        return part.life.mean
    return float(np.minimum(part.life.ppf(_QUANTILES), part.values["life_limit"]).mean())


class Units:
    """The family of `design`, with the stock that its placement gives."""

    def __init__(self, design: Design, chance: RandomStream) -> None:
        block, self._chance = design.block, chance
        assert block.supply is not None
        self.sites = block.supply.sites
        self.members = (block,) if block.family is None else block.family.members
        self._parents = (None,) if block.family is None else block.family.parents
        self._parts = [member.parts[0] for member in self.members]
        self._stock = design.placement or ((design.stock,),)
        self._rates = [part.installed / mean_time_on(part) for part in self._parts]
        self._routes = np.array([[routes(part, site.name) for site in self.sites] for part in self._parts])
        """With axes for the member, the site, the route, and its chance or time."""
        self._running = np.array([site.size * site.utilisation for site in self.sites])
        self.longest_wait = self._longest_wait(0)

    @property
    def rate(self) -> float:
        """Of removals from systems, in the whole fleet."""
        return self._rates[0] * sum(site.size * site.utilisation for site in self.sites)

    def follow(self, span: float) -> list[Removals]:
        """Each member's removals over `span`, from full shelves."""
        rates = self._site_rates(0) if self._has_site_rates(0) else self._rates[0] * self._running
        times = [self._from_systems(site, rate, span) for site, rate in zip(self.sites, rates, strict=True)]
        sites = np.repeat(np.arange(len(times)), list(map(len, times)))
        order = np.argsort(moments := np.concatenate(times))
        found: dict[int, Removals] = {}
        self._supply(0, moments[order], sites[order], rates, found)
        return [found[member] for member in range(len(self.members))]

    def _children(self, member: int) -> list[int]:
        return [child for child, parent in enumerate(self._parents) if parent == member]

    def _has_site_rates(self, member: int) -> bool:
        given = self._parts[member].values
        return "at_sites" in given and bool(given["at_sites"].rate_shares)

    def _site_rates(self, member: int) -> Floats:
        shares = self._parts[member].values["at_sites"].rate_shares
        return np.asarray(
            np.array([shares[site.name] for site in self.sites]) * self._rates[member] * self._running.sum()
        )

    def _blame(
        self, child: int, parent: int, rates: Floats, sites: Indices, workshop: Indices
    ) -> tuple[Floats, Floats]:
        """The chance that each of the parent's removals is due to `child`, and the child's own rate at each site."""
        chances = self._routes[parent, :, :, 0]

        def where_repaired(each: Floats) -> Floats:
            return np.asarray(each * chances[:, _LOCAL] + np.eye(len(each))[0] * (each @ chances[:, _SENT_UP]))

        if not self._has_site_rates(child):
            own = rates * self._rates[child] / (self._rates[parent] or 1.0)
        elif self._parts[child].values["at_sites"].is_demand:
            own = self._site_rates(child)
            return own[workshop] / np.maximum(where_repaired(rates), 1e-300)[workshop], own
        else:
            own = self._site_rates(child)
        return own[sites] / rates[sites], where_repaired(own)

    def _longest_wait(self, member: int) -> float:
        transits = [0.0]
        for site in self.sites[1:]:
            transits.append(transits[site.supplier or 0] + site.transit_time)
        own: float = max(time for share, time in self._routes[member].reshape(-1, 2).tolist() if share)
        return own + max(transits) + max(map(self._longest_wait, self._children(member)), default=0.0)

    def _from_systems(self, site: ResolvedSite, rate: float, span: float) -> Floats:
        part, generator, size, utilisation = self._parts[0], self._chance.generator, site.size, site.utilisation
        if (ratio := part.values.get("variance_to_mean", 1.0)) > 1:
            moments = generator.random(generator.poisson(batch_rate(rate, ratio) * span)) * span
            return np.repeat(moments, generator.logseries(1 - 1 / ratio, len(moments)))
        if "life_limit" not in part.values:
            return generator.random(generator.poisson(rate * span)) * span
        mean = part.installed / self._rates[0] / utilisation
        found, ages = [np.empty(0)], -generator.random(size * part.installed) * _LIVES_TO_MIX * mean
        while len(ages):
            count = math.ceil((span - ages.min()) / mean / 2) + 1
            lives = np.minimum(self._chance.lives(part, len(ages) * count), part.values["life_limit"])
            ends = ages[:, None] + np.cumsum(lives.reshape(-1, count) / utilisation, axis=1)
            found.append(ends[(ends >= 0) & (ends < span)])
            ages = ends[ends[:, -1] < span, -1]
        return np.concatenate(found)

    def _supply(self, member: int, times: Floats, sites: Indices, rates: Floats, found: dict[int, Removals]) -> Floats:
        """The time at which each of these removals gets a spare. `rates` are those of its removals at each site."""
        generator, (shares, durations) = self._chance.generator, self._routes[member].transpose(2, 0, 1)
        below = np.cumsum(shares, axis=1) / shares.sum(axis=1, keepdims=True)
        route = (generator.random(len(times))[:, None] >= below[sites, :2]).sum(axis=1)
        if self._parts[member].values.get("variance_to_mean", 1.0) > 1:
            route = route[np.searchsorted(times, times)]  # A batch stays together.
        workshop, starts = np.where(route == _LOCAL, sites, 0), times.copy()
        cause = generator.random(len(times))
        for child in self._children(member):
            chance, own_rates = self._blame(child, member, rates, sites, workshop)
            theirs = (cause >= 0) & (cause < chance) & (route != _SCRAPPED)
            starts[theirs] = self._supply(child, times[theirs], workshop[theirs], own_rates, found)
            cause -= chance
        back = starts + durations[sites, route]

        # `asking[site]` are the removals that make a demand on that site's shelf.
        asking = [np.flatnonzero(sites == site) for site in range(len(self.sites))]
        for site in range(len(self.sites) - 1, 0, -1):
            supplier = self.sites[site].supplier or 0
            passed_up = asking[site][route[asking[site]] != _LOCAL]
            asking[supplier] = np.sort(np.concatenate((asking[supplier], passed_up)))
        # Each shelf is visited after its supplier, whose time of filling a demand is when the unit sets out.
        filled, unmet = times.copy(), np.zeros(len(times), dtype=bool)
        for site, demands in enumerate(asking):
            checkpoint()
            mended_here = workshop[demands] == site
            arrivals = np.sort(np.where(mended_here, back[demands], filled[demands] + self.sites[site].transit_time))
            on_shelf = np.full(min(self._stock[member][site], len(demands)), -math.inf)
            available = np.concatenate((on_shelf, arrivals))[: len(demands)]
            filled[demands], unmet[demands] = np.maximum(times[demands], available), available >= times[demands]
        found[member] = Removals(times, sites, filled - times, unmet)
        return filled
