"""Branch and bound for a family's least value: weighted backorders at each site, plus a cost for each unit.

It rests on one fact, which docs/contributing/allocators.md proves: **a unit saves less when more is held anywhere
else**. So a site's backorders fall with each level of stock, are convex in each, and have increasing differences in
each pair. In a *box*, which is a range for each level, that gives:

1. *A separable bound.* The backorders are at least those of the box's top corner, plus what lowering each level by
   itself from that corner adds.
2. *Narrowing.* A unit that pays at the top corner pays throughout the box, and one that does not pay at the bottom
   corner pays nowhere in it.

A node of the search is a box of the suppliers' stock, and for each base a list of boxes that cover its own. Each base
may choose the suppliers' levels for itself, and is charged a part of their cost. The parts add up to the whole, so the
sum of the bases' least values is a bound however the cost is divided. It is divided so that the bases agree.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optalloc.inventory.families.boxes import HIGH, LOW, Bases, Node, Places, Tables, narrow, tabulate, tighten
from optalloc.inventory.families.model import FamilyModel, scratch_for
from optalloc_solvers.base import Floats, Ints, checkpoint

_LEVELS, _MAX_INFLOWS = 8, 4e6
"""A supplier's range is tabulated at so many levels, or fewer where the inflows would take more numbers than that."""
_NEW_BOXES, _MAX_BOXES = 12, 400
"""The boxes that a base may gain in one node, and have in all."""
_SHRUNK = 0.8
"""A node whose ranges shrink to this share is bounded again, and not split."""
_WORK_PER_NODE = 100_000
"""What the Python around the kernels takes, as multiplications."""


class Leaf(NamedTuple):
    """The suppliers' stock, and for each site with systems some stocks of its own, with what each adds to the value."""

    stock: Ints
    value: float
    replies: list[tuple[int, Ints, Floats]]


class BranchAndBound:
    """Over the stocks from `lowest` to `highest`. It keeps every stock whose value is within `reach` of the least and
    below `cutoff`, which the caller lowers as it finds stocks."""

    def __init__(
        self, model: FamilyModel, site_weights: Floats, unit_costs: Floats, lowest: Ints, highest: Ints, reach: float
    ) -> None:
        self._network, self._lowest = model.network(highest), lowest
        sites = np.flatnonzero(model.has_systems)
        self._is_base = ~model.is_supplier[sites]
        self._open_places = np.nonzero((lowest < highest) & model.is_supplier[:, None])
        is_settled = (model.is_supplier | ~model.has_systems)[:, None] & (lowest == highest)
        self._settled_cost = float((lowest * is_settled).sum(axis=0) @ unit_costs)
        ends = np.stack((lowest[sites], highest[sites]), axis=1) * self._is_base[:, None, None]
        room = (scratch_for(self._network), np.empty(ends.max() + 2))
        self._bases = Bases(sites, site_weights[sites], ends, unit_costs, model.parents, self._network.model, *room)
        self._reach = float(reach) + 4 * model.rounding * float(site_weights.sum())
        ranges = np.column_stack((lowest[self._open_places], highest[self._open_places]))
        self._levels = int(np.clip(_MAX_INFLOWS / self._network.inflow.size / (2 * len(ranges) + 1), 2, _LEVELS))
        root = Node(ranges, ends[:, None], np.ones(len(sites), np.int64))
        self._order, self._open = itertools.count(1), [(0.0, 0, root)]
        self._given_up = self.cutoff = math.inf
        self.work = 0

    @property
    def bound(self) -> float:
        """No stock that it keeps, and that is in no leaf so far, has a lower value."""
        return min(self._open[0][0] if self._open else math.inf, self._given_up, self.cutoff)

    def steps(self, *, listing: bool) -> Iterator[tuple[Ints | None, Leaf | None]]:
        """Work on one node after another, the lowest bound first. Each gives a promising stock, and once its
        suppliers' stock is settled a leaf. With `listing` that has every reply below the cutoff, not just the best."""
        while self._open and self._open[0][0] < self.cutoff:
            checkpoint()
            inherited, _, node = heapq.heappop(self._open)
            width = np.ptp(node.ranges, axis=1).sum()
            node, bound, tables = self._tightened(node, bool(listing and not width))
            if (bound := max(bound, inherited)) >= self.cutoff:
                yield None, None
                continue
            stock, values, leaf = self._lowest.copy(), tables.values[:, : node.boxes.shape[1]], None
            stock[self._open_places] = tables.chosen
            best = node.boxes[np.arange(len(values)), values.argmin(axis=1), HIGH]
            stock[self._bases.sites[self._is_base]] = best[self._is_base]
            if not width:
                leaf = self._leaf(node, stock, bound, values, listing)
            elif np.ptp(node.ranges, axis=1).sum() < _SHRUNK * width:
                self._push(bound, node)
            else:
                self._branch(node, bound, tables)
            yield stock, leaf

    def _push(self, bound: float, node: Node) -> None:
        heapq.heappush(self._open, (bound, next(self._order), node))

    def _branch(self, node: Node, bound: float, tables: Tables) -> None:
        """Cutting just above the best level brings the top corner down to it, where the bound is exact."""
        place = int(np.where(node.ranges[:, LOW] < node.ranges[:, HIGH], tables.stakes, -1.0).argmax())
        low, high = node.ranges[place].tolist()
        cut = min(max(int(tables.chosen[place]), low), high - 1)
        for ends in ((low, cut), (cut + 1, high)):
            ranges = node.ranges.copy()
            ranges[place] = ends
            self._push(bound, node._replace(ranges=ranges))

    def _leaf(self, node: Node, stock: Ints, bound: float, values: Floats, listing: bool) -> Leaf | None:
        """With the suppliers' stock settled, the value of a box that is a single stock is exact."""
        least, excess = float(values.min(axis=1).sum()) + self._settled_cost, values - values.min(axis=1, keepdims=True)
        is_single = (node.boxes[:, :, LOW] == node.boxes[:, :, HIGH]).all(axis=2) & np.isfinite(values)
        unsplit = np.where(is_single, math.inf, excess).min(axis=1)
        if listing:
            left = float(unsplit.min())
        else:
            left = math.inf if (np.where(is_single, excess, math.inf).min(axis=1) == 0).all() else 0.0
        if least + left < self.cutoff:
            if node.counts[unsplit <= left].max() < _MAX_BOXES:
                self._push(bound, node)
                return None
            self._given_up = min(self._given_up, max(bound, least + left))
        replies = [
            (site, node.boxes[base, is_single[base], LOW], excess[base, is_single[base]])
            for base, site in enumerate(self._bases.sites.tolist())
            if self._is_base[base]
        ]
        return Leaf(stock, least, replies)

    def _tightened(self, node: Node, split_all: bool) -> tuple[Node, float, Tables]:
        """A narrowed copy of the node, and its bound."""
        places, bases = self._tabulated(node.ranges), len(node.counts)
        room = min(int(node.counts.max()) * (2 if split_all else 1) + _NEW_BOXES, _MAX_BOXES)
        boxes = np.zeros((bases, room, *node.boxes.shape[2:]), np.int64)
        boxes[:, : node.boxes.shape[1]] = node.boxes
        node = Node(node.ranges.copy(), boxes, node.counts.copy())
        costs = places.unit_costs[:, None] * np.column_stack((places.levels[:, :1], places.levels[:, :-1] + 1))
        tables = Tables(
            values=np.full((bases, room), math.inf),
            rises=np.zeros((bases, room, *costs.shape)),
            falls=np.zeros((bases, room, *costs.shape)),
            charges=np.tile(costs / bases, (bases, 1, 1)),
            costs=costs,
            bounds=np.zeros(costs.shape),
            least=np.zeros(bases),
            chosen=np.zeros(len(costs), np.int64),
            stakes=np.zeros(len(costs)),
        )
        cutoff, terms = float(self.cutoff - self._settled_cost), self._network.inflow.shape[2]
        bound, tries = tighten(self._bases, places, node, tables, cutoff, self._reach, split_all)
        self.work += _WORK_PER_NODE + tries * boxes.shape[3] * (10 + terms + terms**2 // 500)
        if bound >= cutoff or not narrow(places, node, tables, bound, cutoff, self._reach):
            return node, math.inf, tables
        return node._replace(boxes=boxes[:, : node.counts.max()].copy()), bound + self._settled_cost, tables

    def _tabulated(self, ranges: Ints) -> Places:
        widths = np.ptp(ranges, axis=1, keepdims=True)
        steps = np.minimum(widths, self._levels - 1)
        levels = ranges[:, :1] + np.minimum(np.arange(self._levels), steps) * widths // np.maximum(steps, 1)
        inflows = np.empty((2, 1 + int(steps.sum()), *self._network.inflow.shape))
        sites, members = map(np.ascontiguousarray, self._open_places)
        places = Places(levels, steps.ravel(), self._bases.unit_costs[members], inflows)
        self.work += tabulate(self._network, self._lowest.copy(), sites, members, places)
        return places
