"""The pipelines of one family, arranged so that a search can try many stocks quickly.

This is the model of `inventory.pipelines`, with two savings. The *suppliers*, which are the top site and every site
that supplies another, keep whole distributions, and only those that a change of stock affects are worked out again.
The other sites, the *bases*, need far less. For a pipeline X and a stock s,

    E max(X - s, 0) = E X - s + sum over x < s of (s - x) P(X = x),

so a base needs only the mean of each pipeline and its first few terms. The price is a subtraction, whose error
`FamilyModel.rounding` allows for. The figures that are reported never come from here.

In this package a stock has a row for each site and a column for each member.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc.inventory.pipelines import EXACT, VARI_METRIC, Pipelines, add_share, refit
from optalloc.inventory.site_curves import poisson_chances, stop_loss
from optalloc_solvers.base import Flags, Floats, Ints
from optalloc_solvers.jit import kernel

_LOG_TAIL = 37.0
"""Distributions are cut off where the chance of the rest is below e to minus this, which is 1e-16."""
MEAN, VARIANCE, FIRST_TERM = range(3)
"""The last axis of an *inflow*: what a base awaits of a member, apart from its own waits for sub-assemblies."""


class Network(NamedTuple):
    """What the kernels read and keep. The arrays with two axes or more are by site and member."""

    parents: Ints
    suppliers: Ints
    is_supplier: Flags
    means: Floats
    shares: Floats
    own: Floats
    lengths: Ints
    poisson: Floats
    terms: Ints
    """For each member, how many terms of its pipeline a base may need."""
    model: int
    pipelines: Floats
    """At each supplier, for the stock `held`."""
    moments: Floats
    """The mean and variance of the backorders at each supplier."""
    held: Ints
    is_stale: Flags
    inflow: Floats
    """At a supplier, the mean of the first member's is the backorders owed to the site's own systems."""


class FamilyModel:
    def __init__(self, pipelines: Pipelines) -> None:
        self._pipelines, self.parents, self.suppliers = pipelines, pipelines.parents, pipelines.suppliers
        self.is_supplier = np.array([bool(below) or not site for site, below in enumerate(pipelines.supply.supplied)])
        self.has_systems: Flags = pipelines.own[0] > 0
        self.has_systems[0] |= not self.has_systems.any()
        self.lengths = np.ascontiguousarray(pipelines.lengths_to(_LOG_TAIL).T)
        unstocked = poisson_chances(pipelines.unstocked.T.ravel(), int(self.lengths.max()))
        self._most_backorders = stop_loss(unstocked).reshape(*self.lengths.shape, -1)
        self.rounding = 4e-16 * float(self.lengths.sum(axis=1).max()) * (1 + float(pipelines.unstocked.max()))
        """A generous allowance for the error in one site's backorders."""

    def worthwhile(self, weight: float, unit_costs: Floats, reach: float) -> Floats:
        """For each site and member, a level above which every stock is more than `reach` dearer than another.

        The units above a level s can save no more than the backorders that s leaves when nothing else is held.
        """
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            paid_for = np.floor((reach + weight * self._most_backorders) / unit_costs[:, None])
        return np.asarray((np.nan_to_num(paid_for, posinf=1e18) + np.arange(paid_for.shape[2])).min(axis=2))

    def network(self, highest: Ints) -> Network:
        """A fresh network for stocks up to `highest`."""
        given = self._pipelines
        terms = highest[~self.is_supplier].max(axis=0, initial=0)
        for member in range(1, len(terms)):
            terms[member] += terms[self.parents[member]]
        means, shares, own = (np.ascontiguousarray(each.T) for each in (given.means, given.shares, given.own))
        longest = int(max(self.lengths.max(), terms.max()))
        poisson = poisson_chances(means.ravel(), longest).reshape(*means.shape, longest)
        fixed = (self.parents, self.suppliers, self.is_supplier, means, shares, own, self.lengths, poisson, terms)
        kept = (np.zeros_like(poisson), np.zeros((*means.shape, 2)), np.zeros_like(highest), means >= 0)
        return Network(*fixed, given.model, *kept, np.zeros((*means.shape, FIRST_TERM + int(terms.max()))))


@kernel
def pass_down(network: Network, stock: Ints) -> int:
    """Bring `network.inflow` up to date with the suppliers' stock. Returns the work done, in multiplications."""
    parents, suppliers, is_supplier, means, shares, own, lengths, poisson, terms, model = network[:10]
    pipelines, moments, held, is_stale, inflow = network[10:]
    sites, members = means.shape
    scratch, has_moved, work = np.empty(poisson.shape[2]), np.empty(sites, np.bool_), 0
    for member in range(members - 1, -1, -1):
        for site in range(sites):
            above, share = suppliers[site], shares[site, member]
            has_moved[site] = is_stale[site, member] or (share > 0 and has_moved[above])
            is_stale[site, member] = False
            if has_moved[site]:
                chances = pipelines[site, member] if is_supplier[site] else inflow[site, member, FIRST_TERM:]
                length = lengths[site, member] if is_supplier[site] else terms[member]
                for x in range(length):
                    chances[x] = poisson[site, member, x]
                if share > 0:
                    end = lengths[above, member]
                    add_share(chances, length, pipelines[above, member], end, held[above, member], share, scratch)
                    work += length * end
                if not is_supplier[site]:
                    mean, variance = moments[max(above, 0), member, MEAN], moments[max(above, 0), member, VARIANCE]
                    inflow[site, member, MEAN] = means[site, member] + share * mean
                    inflow[site, member, VARIANCE] = means[site, member] + share * (mean + share * (variance - mean))
                    continue
                for child in range(member + 1, members):
                    if parents[child] == member and own[site, child] > 0:
                        end, level = lengths[site, child], held[site, child]
                        add_share(chances, length, pipelines[site, child], end, level, own[site, child], scratch)
                        work += length * end
                if model != EXACT:
                    refit(chances, length, model)
            if is_supplier[site] and (has_moved[site] or held[site, member] != stock[site, member]):
                has_moved[site], held[site, member] = True, stock[site, member]
                mean = square = 0.0
                for x in range(lengths[site, member] - 1 - held[site, member], 0, -1):
                    chance = pipelines[site, member, held[site, member] + x]
                    mean, square = mean + x * chance, square + x * x * chance
                moments[site, member, MEAN], moments[site, member, VARIANCE] = mean, square - mean * mean
                if member:
                    is_stale[site, parents[member]] = True
                else:
                    inflow[site, 0, MEAN] = own[site, 0] * mean
    return work


@kernel
def base_backorders(inflow: Floats, site: int, levels: Ints, parents: Ints, model: int, scratch: Floats) -> float:
    """The first member's backorders at a base that holds `levels`.

    `scratch` has the shape of one site's inflow and one more column, which takes the number of terms that are needed.
    """
    last = scratch.shape[1] - 1
    for member in range(len(levels)):
        needed = levels[member] + (int(scratch[parents[member], last]) if member else 0)
        scratch[member, last] = needed
        for x in range(FIRST_TERM + needed):
            scratch[member, x] = inflow[site, member, x]
    excess = 0.0
    for member in range(len(levels) - 1, -1, -1):
        level, mean, variance = levels[member], scratch[member, MEAN], scratch[member, VARIANCE]
        if model != EXACT:
            growth = 1 - mean / variance if model == VARI_METRIC and variance > mean * (1 + 1e-9) > 0 else 0.0
            base = max(mean * (1 - growth), 1e-300)
            logarithm = base / growth * math.log1p(-growth) if growth else -base
            for x in range(int(scratch[member, last])):
                scratch[member, FIRST_TERM + x] = math.exp(logarithm)
                logarithm += math.log((base + growth * x) / (x + 1))
        covered = on_shelf = square = 0.0
        for x in range(level):
            covered += scratch[member, FIRST_TERM + x]
            square += 2 * on_shelf + covered
            on_shelf += covered
        excess = mean - level + on_shelf
        if member:
            parent = parents[member]
            scratch[parent, MEAN] += excess
            scratch[parent, VARIANCE] += variance + (mean - level) ** 2 - square - excess * excess
            for x in range(int(scratch[parent, last]) - 1, -1, -1):
                chance = scratch[parent, FIRST_TERM + x] * covered
                for theirs in range(x + 1):
                    chance += scratch[parent, FIRST_TERM + x - theirs] * scratch[member, FIRST_TERM + level + theirs]
                scratch[parent, FIRST_TERM + x] = chance
    return excess


def scratch_for(network: Network) -> Floats:
    return np.zeros((network.inflow.shape[1], network.inflow.shape[2] + 1))
