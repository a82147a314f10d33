"""Branch and bound for a family's least value: weighted backorders at each site, plus a cost for each unit.

It rests on one fact, which docs/allocators.md proves: **a unit saves less when more is held anywhere else**. So a
site's backorders fall with each level of stock, are convex in each, and have increasing differences in each pair. In a
*box*, which is a range for each level, that gives:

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

from optalloc.inventory.families.model import FamilyModel, Network, base_backorders, pass_down, scratch_for
from optalloc_solvers.base import Floats, Ints, checkpoint
from optalloc_solvers.jit import kernel

_STEPS = 5
"""A supplier's range is tabulated at so many levels. Those between are charged as the lowest, and serve as the top."""
_MAX_INFLOWS = 4e6
"""Fewer levels are tabulated where the bases' inflows would take more numbers than this."""
_NEW_BOXES, _MAX_BOXES = 24, 400
"""The boxes that a base may gain in one node, and have in all."""
_WORK_PER_NODE = 100_000
"""What the Python around the kernels takes, as multiplications."""
LOW, HIGH = range(2)


class Node(NamedTuple):
    ranges: Ints
    """The lowest and the highest level, for each open place at a supplier."""
    boxes: Ints
    """With axes for the base, its box, the end and the member."""
    counts: Ints
    """How many boxes each base has."""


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
        self._network, self._lowest, self._costs = model.network(highest), lowest, unit_costs
        self._bases = np.flatnonzero(model.has_systems)
        self._is_base = ~model.is_supplier[self._bases]
        self._places = np.nonzero((lowest < highest) & model.is_supplier[:, None])
        settled = np.where((model.is_supplier | ~model.has_systems)[:, None] & (lowest == highest), lowest, 0)
        self._settled_cost = float(settled.sum(axis=0) @ unit_costs)
        ends = np.stack((lowest[self._bases], highest[self._bases]), axis=1) * self._is_base[:, None, None]
        self._given = (self._bases, site_weights[self._bases], unit_costs, ends, scratch_for(self._network))
        self._steps = int(np.clip(_MAX_INFLOWS / self._network.inflow.size / (2 * len(self._places[0]) + 1), 2, _STEPS))
        self._reach = reach + 4 * model.rounding * float(site_weights.sum())
        root = Node(np.column_stack((lowest[self._places], highest[self._places])), ends[:, None], self._bases * 0 + 1)
        self._order, self._open = itertools.count(1), [(0.0, 0, root)]
        self._given_up = self.cutoff = math.inf
        self.work = 0

    @property
    def bound(self) -> float:
        """No stock that it keeps, and that `leaves` has not yet given, has a lower value."""
        return min(self._open[0][0] if self._open else math.inf, self._given_up, self.cutoff)

    def steps(self, *, listing: bool) -> Iterator[tuple[Ints | None, Leaf | None]]:
        """Work on one node after another, the lowest bound first. Each gives a promising stock, and once its
        suppliers' stock is settled a leaf. With `listing` that has every reply below the cutoff, not just the best."""
        while self._open and self._open[0][0] < self.cutoff:
            checkpoint()
            inherited, _, node = heapq.heappop(self._open)
            is_settled = bool((node.ranges[:, LOW] == node.ranges[:, HIGH]).all())
            node, bound, values, chosen, stakes = self._tightened(node, listing and is_settled)
            if (bound := max(bound, inherited)) >= self.cutoff:
                yield None, None
                continue
            stock = self._lowest.copy()
            stock[self._places] = chosen
            best = node.boxes[np.arange(len(values)), values.argmin(axis=1), HIGH]
            stock[self._bases[self._is_base]] = best[self._is_base]
            yield (
                stock,
                self._leaf(node, stock, bound, values, listing)
                if is_settled
                else self._branch(node, bound, chosen, stakes),
            )

    def _push(self, bound: float, node: Node) -> None:
        heapq.heappush(self._open, (bound, next(self._order), node))

    def _branch(self, node: Node, bound: float, chosen: Ints, stakes: Floats) -> None:
        is_open = node.ranges[:, LOW] < node.ranges[:, HIGH]
        if not is_open.any():
            return self._push(bound, node)
        place = int(np.where(is_open, stakes, -1.0).argmax())
        low, high = node.ranges[place].tolist()
        cut = min(max(int(chosen[place]), low), high - 1)
        for ends in ((low, cut), (cut + 1, high)):
            ranges = node.ranges.copy()
            ranges[place] = ends
            self._push(bound, node._replace(ranges=ranges))
        return None

    def _leaf(self, node: Node, stock: Ints, bound: float, values: Floats, listing: bool) -> Leaf | None:
        """With the suppliers' stock settled, the value of a box that is a single stock is exact."""
        excess = values - values.min(axis=1, keepdims=True)
        is_single = (node.boxes[:, :, LOW] == node.boxes[:, :, HIGH]).all(axis=2) & np.isfinite(values)
        unsplit = np.where(is_single, math.inf, excess).min(axis=1)
        if listing:
            left = float(unsplit.min())
        else:
            left = math.inf if (np.where(is_single, excess, math.inf).min(axis=1) == 0).all() else 0.0
        if bound + left < self.cutoff:
            if node.counts[unsplit <= left].max() < _MAX_BOXES:
                return self._push(bound, node)
            self._given_up = min(self._given_up, bound + left)
        replies = [
            (site, node.boxes[base, is_single[base], LOW], excess[base, is_single[base]])
            for base, site in enumerate(self._bases.tolist())
            if self._is_base[base]
        ]
        return Leaf(stock, float(values.min(axis=1).sum()) + self._settled_cost, replies)

    def _tightened(self, node: Node, split_all: bool) -> tuple[Node, float, Floats, Ints, Floats]:
        """The node narrowed, its bound, each box's value, and for each place its best level and what is at stake."""
        ranges, counts = node.ranges.copy(), node.counts.copy()
        widths = ranges[:, HIGH] - ranges[:, LOW]
        steps = np.minimum(widths, self._steps - 1)
        levels = (
            ranges[:, :1]
            + np.minimum(np.arange(self._steps), steps[:, None]) * widths[:, None] // np.maximum(steps, 1)[:, None]
        )
        inflows = np.empty((2, 1 + int(steps.sum()), *self._network.inflow.shape))
        self.work += _WORK_PER_NODE + _tabulate(
            self._network, self._lowest.copy(), self._places, levels, steps, inflows
        )
        most = min(int(counts.max()) * (2 if split_all else 1) + _NEW_BOXES, _MAX_BOXES)
        boxes = np.zeros((len(counts), most, *node.boxes.shape[2:]), np.int64)
        boxes[:, : node.boxes.shape[1]] = node.boxes
        values, chosen, stakes = np.full(boxes.shape[:2], math.inf), ranges[:, HIGH].copy(), np.zeros(len(ranges))
        table = (levels, steps, self._costs[self._places[1]], inflows, self._network.parents, self._network.model)
        limits = (self.cutoff - self._settled_cost, self._reach, split_all)
        bound, tries = _tighten(self._given, table, limits, Node(ranges, boxes, counts), values, chosen, stakes)
        self.work += tries * len(self._costs) * (10 + self._network.inflow.shape[2] ** 2 // 8)
        used = max(int(counts.max()), 1)
        node = Node(ranges, boxes[:, :used].copy(), counts)
        return node, bound + self._settled_cost, values[:, :used], chosen, stakes


_Given = tuple[Ints, Floats, Floats, Ints, Floats]
"""The bases' sites and weights, the members' unit costs, the ends of each base's stock, and scratch."""
_Table = tuple[Ints, Ints, Floats, Floats, Ints, int]
"""Each place's tabulated levels, its number of steps and its unit cost; the inflows; the parents; the model."""


@kernel
def _tabulate(network: Network, stock: Ints, places: tuple[Ints, Ints], levels: Ints, steps: Ints, out: Floats) -> int:
    """For each corner, the inflows there, and then with each place by itself moved to each of its other levels."""
    sites, members = places
    inflow, work = network.inflow.ravel(), 0
    for corner in range(2):
        for place in range(len(sites)):
            stock[sites[place], members[place]] = levels[place, corner * steps[place]]
        row = 0
        for place in range(-1, len(sites)):
            for step in range(steps[place] if place >= 0 else 1):
                if place >= 0:
                    stock[sites[place], members[place]] = levels[place, step + 1 - corner]
                work += pass_down(network, stock) + len(inflow)
                copy = out[corner, row].ravel()
                for x in range(len(inflow)):
                    copy[x] = inflow[x]
                row += 1
            if place >= 0:
                stock[sites[place], members[place]] = levels[place, corner * steps[place]]
    return work


@kernel
def _assess(
    given: _Given, table: _Table, reach: float, base: int, box: Ints, rises: Floats, falls: Floats, line: Floats
) -> tuple[float, int]:
    """Narrow a base's box, and return its bound with the suppliers at their top corner: infinity if nothing is left.

    `rises` gets what each level of each supplier's place adds to that at least. `falls` gets the most that it saves,
    from the place's lowest level.
    """
    sites, weights, costs, ends, scratch = given
    _, steps, _, inflows, parents, model = table
    site, weight, members, tries = sites[base], weights[base], len(costs), 0
    levels, value, at_corner, has_changed = np.empty(members, np.int64), 0.0, 0.0, True
    while has_changed:
        has_changed = False
        for corner in range(2):
            # At the bottom corner the high ends come down, and at the top corner the low ends go up.
            inflow, end, step = inflows[corner, 0], 1 - corner, 2 * corner - 1
            for member in range(members):
                levels[member] = box[corner, member]
            at_corner = weight * base_backorders(inflow, site, levels, parents, model, scratch)
            value, tries = at_corner, tries + 1
            for member in range(members):
                first, least, count = box[end, member], np.inf, 0
                for level in range(first, ends[base, corner, member] + step, step):
                    levels[member], loss = level, at_corner
                    if level != box[corner, member]:
                        loss, tries = weight * base_backorders(inflow, site, levels, parents, model, scratch), tries + 1
                    line[count] = loss + costs[member] * level
                    if line[count] >= least:
                        break
                    least, count = line[count], count + 1
                levels[member], dropped = box[corner, member], 0
                while line[dropped] > least + reach:
                    dropped += 1
                box[end, member] += step * dropped
                if box[LOW, member] > box[HIGH, member]:
                    return np.inf, tries
                has_changed = has_changed or (corner == HIGH and dropped > 0)
                value += line[min(count - 1, box[HIGH, member] - first)] - at_corner if corner == HIGH else 0.0
    for corner in range(2):
        row, found = 1, rises if corner == HIGH else falls
        at_corner = weight * base_backorders(inflows[corner, 0], site, box[corner], parents, model, scratch)
        for place in range(len(steps)):
            found[place, corner * steps[place]] = 0.0
            for step in range(steps[place]):
                loss = weight * base_backorders(inflows[corner, row], site, box[corner], parents, model, scratch)
                found[place, step + 1 - corner], row = abs(loss - at_corner), row + 1
        tries += row
    return value, tries


@kernel
def _tighten(
    given: _Given,
    table: _Table,
    limits: tuple[float, float, bool],
    node: Node,
    values: Floats,
    chosen: Ints,
    stakes: Floats,
) -> tuple[float, int]:
    """Bound a node and narrow it. Returns the bound, and how many stocks of a base were tried."""
    levels, steps, place_costs, _, _, _ = table
    cutoff, reach, split_all = limits
    ranges, boxes, counts = node
    bases, room, _, members = boxes.shape
    places, width = levels.shape
    rises, falls = np.zeros((bases, room, places, width)), np.zeros((bases, room, places, width))
    charges, totals = np.zeros((bases, places, width)), np.zeros((places, width))
    own_costs, line, least = np.zeros((places, width)), np.empty(given[3].max() + 2), np.zeros(bases)
    for place in range(places):
        for step in range(steps[place] + 1):
            own_costs[place, step] = place_costs[place] * (levels[place, step - 1] + 1 if step else levels[place, 0])
            for base in range(bases):
                charges[base, place, step] = own_costs[place, step] / bases
    tries, bound, assessed = 0, 0.0, np.zeros(bases, np.int64)
    for turn in range(4):
        is_split = False
        for base in range(bases):
            redo = -1
            while True:
                while redo >= 0 or assessed[base] < counts[base]:
                    box = redo if redo >= 0 else assessed[base]
                    assessed[base], redo = assessed[base] + (redo < 0), -1
                    value, more = _assess(
                        given, table, reach, base, boxes[base, box], rises[base, box], falls[base, box], line
                    )
                    for place in range(places):
                        value += _least_sum(rises[base, box, place], charges[base, place], steps[place])
                    values[base, box], tries = value, tries + more
                # The box to split is the best one, or with `split_all` the best that is more than a single stock.
                best, widest = -1, -1
                for box in range(counts[base]):
                    if values[base, box] < (values[base, best] if best >= 0 else np.inf):
                        member = _widest(boxes[base, box], given[2])
                        if member >= 0 or not split_all:
                            best, widest = box, member
                if not turn or widest < 0 or counts[base] == room:
                    break
                if split_all and bound + values[base, best] - least[base] >= cutoff:
                    break
                new, middle = counts[base], (boxes[base, best, LOW, widest] + boxes[base, best, HIGH, widest]) // 2
                for member in range(members):
                    for end in range(2):
                        boxes[base, new, end, member] = boxes[base, best, end, member]
                boxes[base, best, HIGH, widest], boxes[base, new, LOW, widest] = middle, middle + 1
                counts[base], redo, is_split = new + 1, best, True
        if turn and not is_split:
            break
        bound = _share_costs(steps, own_costs, counts, rises, charges, values, totals, least)
        if bound >= cutoff:
            return bound, tries

    for base in range(bases):
        kept = 0
        for box in range(counts[base]):
            value, values[base, box] = values[base, box], np.inf
            if bound + value - least[base] < cutoff:
                values[base, kept] = value
                for member in range(members):
                    for end in range(2):
                        boxes[base, kept, end, member] = boxes[base, box, end, member]
                for place in range(places):
                    for step in range(width):
                        rises[base, kept, place, step] = rises[base, box, place, step]
                        falls[base, kept, place, step] = falls[base, box, place, step]
                kept += 1
        counts[base] = kept
    for place in range(places):
        first, last, best = 0, steps[place], 0
        for step in range(1, steps[place] + 1):
            # What the units of this step save at least, and at most, whatever the rest of the stock.
            saved_least = saved_most = 0.0
            for base in range(bases):
                fewest, most = np.inf, 0.0
                for box in range(counts[base]):
                    fewest = min(fewest, rises[base, box, place, step - 1] - rises[base, box, place, step])
                    most = max(most, falls[base, box, place, step] - falls[base, box, place, step - 1])
                saved_least, saved_most = saved_least + fewest, saved_most + most
            cost = place_costs[place] * (levels[place, step] - levels[place, step - 1])
            if saved_least > cost + reach:
                first = step
            if saved_most < cost - reach:
                ranges[place, HIGH] = min(ranges[place, HIGH], levels[place, step] - 1)
            best = step if totals[place, step] < totals[place, best] else best
        while first <= last and totals[place, first] >= cutoff:
            first += 1
        while first <= last and totals[place, last] >= cutoff:
            last -= 1
        if first > last:
            return np.inf, tries
        ranges[place, LOW] = levels[place, first - 1] + 1 if first else levels[place, 0]
        ranges[place, HIGH] = min(ranges[place, HIGH], levels[place, last])
        if ranges[place, LOW] > ranges[place, HIGH]:
            return np.inf, tries
        chosen[place] = levels[place, best]
        stakes[place] = place_costs[place] * levels[place, best] - own_costs[place, best]
        for base in range(bases):
            box = np.argmin(values[base])
            stakes[place] += rises[base, box, place, best] + 0.2 * rises[base, box, place, max(best - 1, first)]
    return bound, tries


@kernel
def _share_costs(
    steps: Ints,
    costs: Floats,
    counts: Ints,
    rises: Floats,
    charges: Floats,
    values: Floats,
    totals: Floats,
    least: Floats,
) -> float:
    """Divide the cost of each place's levels anew, so that every base ranks them alike. This never lowers the bound.

    `totals` gets a bound for each level of each place, and `least` each base's least value. Returns their sum.
    """
    bases, places, width = charges.shape
    asked = np.empty((bases, width))
    for sweep in range(3):
        for place in range(places):
            last = steps[place]
            if sweep and not last:
                continue
            for step in range(last + 1):
                totals[place, step] = costs[place, step]
            for base in range(bases):
                for step in range(last + 1):
                    asked[base, step] = np.inf
                for box in range(counts[base]):
                    values[base, box] -= _least_sum(rises[base, box, place], charges[base, place], last)
                    for step in range(last + 1):
                        asked[base, step] = min(asked[base, step], values[base, box] + rises[base, box, place, step])
                if asked[base, 0] == np.inf:
                    return np.inf
                for step in range(last + 1):
                    totals[place, step] += asked[base, step]
            for base in range(bases):
                for step in range(last + 1):
                    charges[base, place, step] = totals[place, step] / bases - asked[base, step]
                for box in range(counts[base]):
                    values[base, box] += _least_sum(rises[base, box, place], charges[base, place], last)
    bound = 0.0
    for base in range(bases):
        least[base] = np.inf
        for box in range(counts[base]):
            least[base] = min(least[base], values[base, box])
        bound += least[base]
    return bound


@kernel
def _least_sum(one: Floats, other: Floats, last: int) -> float:
    least = np.inf
    for step in range(last + 1):
        least = min(least, one[step] + other[step])
    return least


@kernel
def _widest(box: Ints, costs: Floats) -> int:
    """The member to split a box by, or -1 for a single stock. The first member's level bears on all the others."""
    widest, most = -1, -1.0
    for member in range(len(costs)):
        width = box[HIGH, member] - box[LOW, member]
        if width and not member:
            return 0
        if width and width * costs[member] > most:
            widest, most = member, width * costs[member]
    return widest
