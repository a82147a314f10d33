"""The best way to spread each total number of spares over a tree of sites, for parts with uncertain failure rates.

Given the stock at the sites above it, a site's pipeline is a mixture of its pipelines at the points of the rate
(`rate_points`). Expected backorders add over the sites, and are convex in a site's own stock for any distribution. So
the search of `site_curves` stays exact when it is given the mixtures. A mixture cannot be passed down the tree, since
a site and its supplier share the rate: each point is taken down the whole tree by itself, and only then added in.
"""

import math
from collections.abc import Sequence

import numpy as np

from optalloc.inventory.rate_points import MAX_PIPELINE_AT_A_POINT, RatePoints, stock_ceiling, too_uncertain
from optalloc.inventory.rules import OPEN
from optalloc.inventory.site_curves import MAX_CELLS, SiteSearch, Spread, Supplier, marginal_analysis, poisson_chances
from optalloc.model.blocks import ResolvedSubsystem
from optalloc_solvers.base import Floats, Ints, checkpoint

_MAX_STEPS = 2e10
"""The most steps of Horner's rule in one search. A step takes a nanosecond or two."""
_STEPS_AT_ONCE = 5e7
"""So many are taken between two looks at the time limit, where the work can be divided."""


class UncertainSiteSearch:
    """As `SiteSearch`, for parts that have uncertain rates, no sub-assemblies and the same settled sites."""

    def __init__(self, blocks: Sequence[ResolvedSubsystem], settled: tuple[int, ...]) -> None:
        self._blocks, self._settled = blocks, settled
        self._best: dict[tuple[int, int], tuple[float, Ints]] = {}
        """By part and total. Placements are kept, so that no search need be repeated once a time limit has passed."""

    def least_backorders(self, which: Ints, totals: Ints) -> Floats:
        return np.array([backorders for backorders, _ in self._best_of(which, totals)])

    def placements(self, which: Ints, totals: Ints) -> Ints:
        return np.array([stock for _, stock in self._best_of(which, totals)])

    def cells(self, which: Ints, totals: Ints) -> Floats:
        """0 where a total can be searched, and infinity where it cannot."""
        pairs = zip(which.tolist(), totals.tolist(), strict=True)
        return np.array([0.0 if self._search(part, total) else math.inf for part, total in pairs])

    def _search(self, part: int, total: int) -> "_MixtureSearch | None":
        """None where it would pass a limit."""
        if total > MAX_PIPELINE_AT_A_POINT:
            return None
        points = RatePoints.of(self._blocks[part], stock_ceiling(total))
        if not points.is_within_limit:
            return None
        search = _MixtureSearch(points, self._settled, total)
        return search if search.is_affordable() else None

    def _best_of(self, which: Ints, totals: Ints) -> list[tuple[float, Ints]]:
        """There is one search for each part and ceiling. The largest comes first, so that a refusal comes soonest."""
        wanted = list(zip(which.tolist(), totals.tolist(), strict=True))
        new: dict[tuple[int, int], list[int]] = {}
        for part, total in wanted:
            if (part, total) not in self._best:
                new.setdefault((stock_ceiling(total), part), []).append(total)
        for (_, part), theirs in sorted(new.items(), reverse=True):
            if (search := self._search(part, max(theirs))) is None:
                raise too_uncertain(self._blocks[part], max(theirs))
            for total, backorders, stock in zip(theirs, *search.best(np.array(theirs)), strict=True):
                self._best[part, total] = backorders, stock
        return [self._best[each] for each in wanted]


class _MixtureSearch(SiteSearch):
    """One search for one part, with up to `total` units. Its rows of pipelines are the points, so call only `best`."""

    def __init__(self, points: RatePoints, settled: tuple[int, ...], total: int) -> None:
        super().__init__(points.pipelines, settled)
        self._weights, self._beyond = points.weights, float(points.beyond.sum())
        self._units = total - self.settled_total if OPEN in settled else 0
        self._highest = max(self._units, *settled, 0)
        """No site holds more than this."""
        self._mixtures: dict[tuple[int, ...], Floats] = {}
        """By the sites that are supplied together, their pipelines in each state of their supplier."""

    def is_affordable(self) -> bool:
        lengths = np.maximum(self._pipelines.lengths, self._highest + 2.0)
        cells = steps = 0.0
        open_above = {0: 0}
        for site, below in enumerate(self._supplied):
            if below:
                depth = open_above[site] + int(self._settled[site] == OPEN)
                rows, states = (math.comb(self._units + each, each) for each in (open_above[site], depth))
                cells += states * (3 * self._units + len(below) * lengths[-1, list(below)].max())
                steps += rows * float(lengths[:, site] @ self._pipelines.lengths[:, list(below)].sum(axis=1))
                open_above |= dict.fromkeys(below, depth)
        return cells <= MAX_CELLS and steps <= _MAX_STEPS

    def best(self, totals: Ints) -> tuple[Floats, Ints]:
        """The least expected backorders with each total, and a row of each site's stock that gives them."""
        most, top = np.array([self._units]), np.zeros((1, self._highest + 2))
        for point, weight in enumerate(self._weights):
            length = int(self._pipelines.lengths[point, 0])
            pipeline = poisson_chances(self._pipelines.means[point, :1], length)
            self._mix_in(top, weight, pipeline)
            self._add_point(point, 0, pipeline, most)
        least, place = self._below(0, np.zeros(1, np.int64), top, most)
        units = np.minimum(totals - self.settled_total, self._units)
        stock = np.tile(np.maximum(self._settled, 0), (len(totals), 1))
        place(np.zeros_like(units), units, stock)
        # Units that help nowhere are kept at the highest open site.
        stock[:, np.argmax(self._settled == OPEN)] += totals - stock.sum(axis=1)
        return least[0, units] + self._beyond, stock

    def _add_point(self, point: int, site: int, pipeline: Floats, units: Ints) -> None:
        """Add one point's pipelines below `site` to the mixtures, in the order of the search's own states."""
        if (short := self._highest + 2 - pipeline.shape[1]) > 0:
            pipeline = np.hstack((pipeline, np.zeros((len(pipeline), short))))
        lowest, row_of, level_of, starts = self._states(site, pipeline, units)
        ends = [each for each in self._supplied[site] if not self._supplied[each]]
        hubs = [[each] for each in self._supplied[site] if self._supplied[each]]
        for sites in [ends, *hubs] if ends else hubs:
            steps = pipeline.shape[1] * int(self._pipelines.lengths[point, sites].sum())
            lot, pieces = max(int(_STEPS_AT_ONCE / steps), 1), []
            for first in range(0, len(pipeline), lot):
                checkpoint()
                rows, edges = pipeline[first : first + lot], starts[first : first + lot + 1] - starts[first]
                pieces.append(super()._pipelines_at(sites, np.full(len(rows), point), (rows, edges, lowest)))
            found, key = pieces[0] if len(pieces) == 1 else np.concatenate(pieces), tuple(sites)
            if key not in self._mixtures:
                self._mixtures[key] = np.zeros((*found.shape[:-1], self._highest + 2))
            self._mix_in(self._mixtures[key], self._weights[point], found)
            if sites in hubs:
                self._add_point(point, sites[0], found[:, 0], units[row_of] - level_of)

    def _pipelines_at(self, sites: list[int], parts: Ints, supplier: Supplier) -> Floats:
        return self._mixtures[tuple(sites)]

    def _spread_over(self, ends: list[int], parts: Ints, supplier: Supplier, spread: Spread) -> None:
        chances = self._mixtures[tuple(ends)] if ends else np.zeros((supplier[1][-1], 0, 1))
        marginal_analysis(np.ascontiguousarray(chances.swapaxes(1, 2)), spread, np.full(len(chances), math.inf))

    def _mix_in(self, mixtures: Floats, weight: float, chances: Floats) -> None:
        """Add distributions to the mixtures, which are short but give the true backorders up to the highest stock.

        The tail becomes two terms that keep its chance and its mean. The first may be negative, which does no harm,
        since the search only adds them up.
        """
        head, tail = chances[..., : self._highest], chances[..., self._highest :]
        excess = np.einsum("...x,x", tail, np.arange(float(tail.shape[-1])))
        mixtures[..., : head.shape[-1]] += weight * head
        mixtures[..., -2] += weight * (tail.sum(axis=-1) - excess)
        mixtures[..., -1] += weight * excess
