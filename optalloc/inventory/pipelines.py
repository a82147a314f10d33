"""Pipelines at many sites and through sub-assemblies, and the backorders of a given stock.

The pipeline of a part at a site is the number of its units that the site is waiting for. It is the sum of

- a Poisson count, of units in local repair and in transit (at the top site, in repair or on order);
- a binomial share of the supplier's backorders, since orders are filled first come, first served;
- for each sub-assembly, a binomial share of its backorders at this site, each of which holds up one repair.

Backorders are the pipeline less the stock, where that is positive. The `exact` model carries the whole distributions.
`metric` replaces each pipeline with the Poisson distribution of the same mean, and `vari_metric` with the negative
binomial of the same mean and variance. `why_approximate` says where the terms are not truly independent or binomial.

No pipeline is larger than it would be with no stock anywhere, which is Poisson. Distributions are cut off where that
leaves a chance below 1e-30, so backorders below about 1e-20 are not resolved.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from optalloc.inventory.demand import mean_life, routes
from optalloc.model.blocks import ResolvedPart, ResolvedSubsystem
from optalloc.model.sites import Supply
from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel

MAX_PIPELINE = 1000.0
"""The largest mean pipeline of a part that has sites or sub-assemblies."""
EXACT, METRIC, VARI_METRIC = range(3)
_MODELS = {"exact": EXACT, "metric": METRIC, "vari_metric": VARI_METRIC}
_LOG_TAIL = 69.0


def members_of(block: ResolvedSubsystem) -> tuple[ResolvedSubsystem, ...]:
    """Its family, with the part that is fitted to systems first."""
    return (block,) if block.family is None else block.family.members


def supply_of(block: ResolvedSubsystem) -> Supply:
    assert block.supply is not None
    return block.supply


def is_one_shelf(block: ResolvedSubsystem) -> bool:
    """Whether its stock is a single number that depends on no other."""
    return block.family is None and not supply_of(block).is_named


@dataclass(frozen=True)
class Pipelines:
    """Each array has a row for each part and a column for each site. A sub-assembly comes after its parent."""

    supply: Supply
    parents: Ints
    """The row of each part's parent, or -1."""
    demand: Floats
    """The rate of demands on the site's shelf."""
    means: Floats
    """Of the Poisson count."""
    shares: Floats
    """The site's share of its supplier's backorders."""
    own: Floats
    """The share of the site's backorders that is owed to its own systems, or to its own repairs of the parent."""
    repairs: Floats
    """The rate at which the site repairs the part."""

    @classmethod
    def of(cls, tops: Sequence[ResolvedSubsystem], stretch: ArrayLike = (1.0, 1.0, 1.0)) -> "Pipelines":
        """The families of these parts, end to end. They share one tree of sites.

        `stretch` multiplies the times of local repair, of repair or purchase at the top site, and of transit.
        """
        supply = supply_of(tops[0])
        parts: list[ResolvedPart] = []
        parents: list[int] = []
        for top in tops:
            parents += [-1 if parent is None else parent + len(parts) for parent in _parents_of(top)]
            parts += [member.parts[0] for member in members_of(top)]
        routes_of = np.array([[each for route in routes(part) for each in route] for part in parts]).reshape(-1, 3, 2)
        local, local_time = _local_repairs(parts, supply, routes_of[:, 0])
        (_, repair_time), (scrap, lead_time) = routes_of[:, 1].T[:, :, None], routes_of[:, 2].T[:, :, None]
        sent_up = np.maximum(1 - local - scrap, 0.0)
        removals = _removals(parts, parents, supply, local, sent_up)

        demand, orders = removals.copy(), (1 - local) * removals
        suppliers = [site.supplier or 0 for site in supply.sites]
        for site in range(len(suppliers) - 1, 0, -1):
            demand[:, suppliers[site]] += orders[:, site]
            orders[:, suppliers[site]] += orders[:, site]
        locally, at_top, in_transit = np.asarray(stretch)
        means = removals * local * local_time * locally + orders * [
            site.transit_time * in_transit for site in supply.sites
        ]
        means[:, 0] += (removals * (sent_up * repair_time + scrap * lead_time)).sum(axis=1) * at_top
        shares = _ratio(orders, demand[:, suppliers])
        shares[:, 0] = 0.0
        repairs = removals * local
        repairs[:, 0] += (removals * sent_up).sum(axis=1)
        return cls(supply, np.array(parents), demand, means, shares, _ratio(removals, demand), repairs)

    @property
    def model(self) -> int:
        return _MODELS[self.supply.pipeline]

    @cached_property
    def suppliers(self) -> Ints:
        return np.array([-1 if site.supplier is None else site.supplier for site in self.supply.sites])

    @cached_property
    def unstocked(self) -> Floats:
        """The mean of each pipeline when no stock is held anywhere."""
        means = self.means.copy()
        levels = np.zeros(len(means), np.int64)
        for row in np.flatnonzero(self.parents >= 0).tolist():
            levels[row] = levels[self.parents[row]] + 1
        for level in range(levels.max(), -1, -1):
            rows = np.flatnonzero(levels == level)
            for site in range(1, means.shape[1]):
                means[rows, site] += self.shares[rows, site] * means[rows, self.suppliers[site]]
            if level:
                np.add.at(means, self.parents[rows], self.own[rows] * means[rows])
        return means

    @cached_property
    def fleet_means(self) -> Floats:
        """Each part's mean number of units in resupply at all sites together, when no stock is held."""
        return np.asarray((self.own * self.unstocked).sum(axis=1))

    @cached_property
    def lengths(self) -> Ints:
        """How many terms of each pipeline's distribution are kept."""
        return self.lengths_to(_LOG_TAIL)

    def lengths_to(self, log_tail: float) -> Ints:
        """The terms that leave out a chance below exp(-log_tail). A negative binomial tail is longer."""
        means = np.maximum(self.unstocked, 1e-40)
        # Newton's method on Chernoff's bound, which closes in from above.
        counts = means + np.sqrt(2 * log_tail * means) + log_tail
        for _ in range(4):
            slope = np.log(counts / means)
            counts -= (counts * slope - counts + means - log_tail) / slope
        return np.asarray((counts.astype(np.int64) + 2) * (3 if self.model == VARI_METRIC else 1))

    def take(self, rows: Ints) -> "Pipelines":
        """These rows, each as a part with no parent or sub-assemblies."""
        arrays = {name: getattr(self, name)[rows] for name in ("demand", "means", "shares", "own", "repairs")}
        taken = replace(self, parents=np.full(len(rows), -1), **arrays)
        vars(taken).update(unstocked=self.unstocked[rows], lengths=self.lengths[rows])
        return taken

    def backorders(self, stock: Ints) -> tuple[Floats, Floats]:
        """The expected backorders owed to each site's own use, and each site's fill rate.

        `stock` has a row for each part and a column for each site, after a first axis of alternatives.
        """
        owed, fill_rates = np.empty(stock.shape), np.empty(stock.shape)
        firsts = np.append(np.flatnonzero(self.parents < 0), len(self.parents))
        network = (self.parents, self.suppliers, self.means, self.shares, self.own, self.lengths)
        _evaluate(network, firsts, self.model, np.ascontiguousarray(stock, dtype=np.int64), owed, fill_rates)
        return owed, fill_rates


def _local_repairs(parts: Sequence[ResolvedPart], supply: Supply, usual: Floats) -> Floats:
    """The share of each part's removals at each site that are mended there, and the time that this takes."""
    found = np.empty((len(parts), len(supply.sites), 2))
    found[:] = usual[:, None]
    for row, part in enumerate(parts):
        if (own := part.values.get("at_sites")) and own.local_repair:
            found[row] = [own.local_repair.get(site.name, (0.0, 0.0)) for site in supply.sites]
    return found.transpose(2, 0, 1)


def _removals(
    parts: Sequence[ResolvedPart], parents: Sequence[int], supply: Supply, local: Floats, sent_up: Floats
) -> Floats:
    """The rate at which each part is removed at each site. A sub-assembly is removed where its parent is repaired, and
    a scrapped parent takes its own with it."""
    rates = np.array([part.installed / mean_life(part) for part in parts])
    running = np.array([site.size * site.utilisation for site in supply.sites])
    removals = np.outer(rates, running)
    for row, (part, parent) in enumerate(zip(parts, parents, strict=True)):
        own = part.values.get("at_sites")
        if own and own.rate_shares:
            removals[row] = [own.rate_shares.get(site.name, 0.0) for site in supply.sites]
            removals[row] *= rates[row] * running.sum()
        elif parent >= 0:
            removals[row] = removals[parent] * (rates[row] / rates[parent] if rates[parent] else 0.0)
        if parent >= 0 and not (own and own.is_demand):
            at_top = sent_up[parent] @ removals[row]
            removals[row] *= local[parent]
            removals[row, 0] += at_top
    return removals


def _ratio(some: Floats, whole: Floats) -> Floats:
    return np.minimum(np.divide(some, whole, out=np.zeros_like(some), where=whole > 0), 1.0)


def _parents_of(top: ResolvedSubsystem) -> tuple[int | None, ...]:
    return (None,) if top.family is None else top.family.parents


def _is_local(block: ResolvedSubsystem) -> bool:
    return bool(block.parts[0].values.get("local_repair"))


def _is_partly_local(block: ResolvedSubsystem) -> bool:
    given = block.parts[0].values
    if "at_sites" in given and given["at_sites"].local_repair:
        return any(0 < share < 1 for share, _ in given["at_sites"].local_repair.values())
    return bool(0 < given.get("local_repair", 0.0) < 1)


def why_approximate(top: ResolvedSubsystem) -> str | None:
    """Where the exact model's independence does not strictly hold for this family."""
    supply, members = supply_of(top), members_of(top)
    partly_local = list(map(_is_partly_local, members))
    if top.family is not None and any(partly_local[parent] for parent in top.family.parents if parent is not None):
        return "for a parent with some local repair, waits for its supplier and its sub-assemblies are independent"
    # A sub-assembly is removed away from the top site only where a parent is mended there.
    is_spread = [parent is None or _is_local(members[parent]) for parent in _parents_of(top)]
    if supply.has_supplier_with_systems and any(map(min, partly_local, is_spread)):
        return "a site that mends its own failures and supplies others shares its backorders out at random"
    return None


@kernel
def fill_by_moments(chances: Floats, length: int, mean: float, variance: float) -> None:
    """The negative binomial distribution with these moments, or the Poisson if `variance` is not above `mean`."""
    growth = 1 - mean / variance if variance > mean > 0 else 0.0
    base = mean * (1 - growth)
    mode = min(max(int((base - growth) / (1 - growth)), 0), length - 1)
    chances[mode] = total = 1.0
    for x in range(mode + 1, length):
        chances[x] = chances[x - 1] * (base + growth * (x - 1)) / x
        total += chances[x]
    for x in range(mode, 0, -1):
        chances[x - 1] = chances[x] * x / (base + growth * (x - 1))
        total += chances[x - 1]
    for x in range(length):
        chances[x] /= total


@kernel
def refit(chances: Floats, length: int, model: int) -> None:
    """Replace a pipeline's distribution with what METRIC or VARI-METRIC makes of its moments."""
    mean = square = 0.0
    for x in range(length):
        mean += x * chances[x]
        square += x * x * chances[x]
    fill_by_moments(chances, length, mean, square - mean * mean if model == VARI_METRIC else mean)


@kernel
def add_share(chances: Floats, length: int, other: Floats, end: int, stock: int, share: float, work: Floats) -> None:
    """Add to a count a binomial share of the backorders that `stock` leaves of the pipeline `other[:end]`.

    This is Horner's rule on generating functions. Each step gives one more backorder its chance to be ours.
    """
    for x in range(length):
        work[x] = 0.0
    for level in range(end - 1, stock, -1):
        lower = 0.0
        for x in range(length):
            term = work[x] + other[level] * chances[x]
            work[x], lower = term * (1 - share) + lower * share, term
    covered = 0.0
    for level in range(min(stock + 1, end)):
        covered += other[level]
    for x in range(length):
        chances[x] = work[x] + covered * chances[x]


@kernel
def _evaluate(
    network: tuple[Ints, Ints, Floats, Floats, Floats, Ints],
    firsts: Ints,
    model: int,
    stock: Ints,
    owed: Floats,
    fill_rates: Floats,
) -> None:
    parents, suppliers, means, shares, own, lengths = network
    sites = len(suppliers)
    for family in range(len(firsts) - 1):
        first, end = firsts[family], firsts[family + 1]
        longest = 0
        for row in range(first, end):
            for site in range(sites):
                longest = max(longest, lengths[row, site])
        chances, work = np.empty((end - first, sites, longest)), np.empty(longest)
        for case in range(len(stock)):
            for row in range(end - 1, first - 1, -1):
                for site in range(sites):
                    pipeline, length, above = chances[row - first, site], lengths[row, site], suppliers[site]
                    fill_by_moments(pipeline, length, means[row, site], 0.0)
                    if shares[row, site] > 0:
                        theirs, held = chances[row - first, above], stock[case, row, above]
                        add_share(pipeline, length, theirs, lengths[row, above], held, shares[row, site], work)
                    for child in range(row + 1, end):
                        if parents[child] == row and own[child, site] > 0:
                            theirs, held = chances[child - first, site], stock[case, child, site]
                            add_share(pipeline, length, theirs, lengths[child, site], held, own[child, site], work)
                    if model != EXACT:
                        refit(pipeline, length, model)
                    level, excess, met = stock[case, row, site], 0.0, 0.0
                    for x in range(length - 1, level, -1):
                        excess += (x - level) * pipeline[x]
                    for x in range(min(level, length)):
                        met += pipeline[x]
                    owed[case, row, site], fill_rates[case, row, site] = own[row, site] * excess, min(met, 1.0)
