"""The kernels of `bound`: they bound one node, and narrow its ranges and boxes.

A *place* is one member at one supplier. Its range is tabulated at a few levels. Step 0 is its lowest level, and each
further step stands for the levels above the last, up to its own: it is charged as the lowest of them, and has the
backorders of the highest.
"""

from typing import NamedTuple

import numpy as np

from optalloc.inventory.families.model import Network, base_backorders, pass_down
from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel

LOW, HIGH = range(2)
_TURNS, _SWEEPS = 4, 3
"""How often a node's boxes are split and its costs divided anew, and how often each division visits each place."""
_TOP_STEPS = 2
"""Only so many steps at the top of a range are tried for whether they can ever pay."""
_NEXT_STAKE = 0.2
"""In choosing a place to branch on, the weight of what is at stake one step below its best level."""


class Node(NamedTuple):
    ranges: Ints
    """The lowest and the highest level of each place."""
    boxes: Ints
    """With axes for the base, its box, the end and the member."""
    counts: Ints
    """How many boxes each base has."""


class Bases(NamedTuple):
    """The sites that have systems. A supplier among them counts as a base that holds nothing."""

    sites: Ints
    weights: Floats
    ends: Ints
    """The box of all that each may hold."""
    unit_costs: Floats
    parents: Ints
    model: int
    scratch: Floats
    line: Floats
    """Room for a value at each level of one member."""


class Places(NamedTuple):
    levels: Ints
    steps: Ints
    """The number of each one's last step."""
    unit_costs: Floats
    inflows: Floats
    """For each corner: the inflows there, and then with each place in turn at each of its other levels."""


class Tables(NamedTuple):
    """What `tighten` works out. The arrays go by base, box, place and step, as far as each needs."""

    values: Floats
    """A bound for each box, with its base's part of the suppliers' cost."""
    rises: Floats
    """The least that each step adds to the weighted backorders of the top corner."""
    falls: Floats
    """The most that each step saves of those of the bottom corner."""
    charges: Floats
    """The base's part of the cost of each step."""
    costs: Floats
    bounds: Floats
    """For the stocks that take each step."""
    least: Floats
    """Each base's least value."""
    chosen: Ints
    """Each place's best level."""
    stakes: Floats
    """About how much the bound could gain from branching on each place."""


@kernel
def tabulate(network: Network, stock: Ints, sites: Ints, members: Ints, places: Places) -> int:
    """Fill in the inflows. Returns the work done."""
    levels, steps, _, inflows = places
    inflow, work = network.inflow, 0
    for corner in range(2):
        for place in range(len(sites)):
            stock[sites[place], members[place]] = levels[place, corner * steps[place]]
        row = 0
        for place in range(-1, len(sites)):
            for step in range(steps[place] if place >= 0 else 1):
                if place >= 0:
                    stock[sites[place], members[place]] = levels[place, step + 1 - corner]
                if place < 0 or _is_needed(corner, step, steps[place]):
                    work += pass_down(network, stock) + inflow.size
                    for site in range(inflow.shape[0]):
                        for member in range(inflow.shape[1]):
                            for x in range(inflow.shape[2]):
                                inflows[corner, row, site, member, x] = inflow[site, member, x]
                row += 1
            if place >= 0:
                stock[sites[place], members[place]] = levels[place, corner * steps[place]]
    return work


@kernel
def _is_needed(corner: int, step: int, last: int) -> bool:
    return corner == HIGH or step + 1 >= last - _TOP_STEPS


@kernel
def tighten(
    bases: Bases, places: Places, node: Node, tables: Tables, cutoff: float, reach: float, split_all: bool
) -> tuple[float, int]:
    """Split the best boxes, and divide the costs. Returns the bound, and how many stocks of a base were tried.

    With `split_all`, every box that may hold a stock below the cutoff is split.
    """
    boxes, counts, values = node.boxes, node.counts, tables.values
    tries, bound = 0, 0.0
    for turn in range(_TURNS):
        is_split = False
        for base in range(len(counts)):
            box, end = 0, 0 if turn else counts[base]
            while True:
                while box < end:
                    values[base, box], more = _assess(bases, places, tables, reach, base, box, boxes[base, box])
                    box, tries = max(box + 1, end - 1) if turn else box + 1, tries + more
                box, member = -1, -1
                for other in range(counts[base] if turn and counts[base] < boxes.shape[1] else 0):
                    if values[base, other] < (values[base, box] if box >= 0 else np.inf):
                        widest = _widest(boxes[base, other], bases.unit_costs)
                        if widest >= 0 or not split_all:
                            box, member = other, widest
                if member < 0 or (split_all and bound + values[base, box] - tables.least[base] >= cutoff):
                    break
                new, middle = counts[base], (boxes[base, box, LOW, member] + boxes[base, box, HIGH, member]) // 2
                for each in range(boxes.shape[3]):
                    for corner in range(2):
                        boxes[base, new, corner, each] = boxes[base, box, corner, each]
                boxes[base, box, HIGH, member], boxes[base, new, LOW, member] = middle, middle + 1
                counts[base], end, is_split = new + 1, new + 1, True
        if turn and not is_split:
            break
        bound = _divide_costs(places.steps, counts, tables)
        if bound >= cutoff:
            break
    return bound, tries


@kernel
def _assess(
    bases: Bases, places: Places, tables: Tables, reach: float, base: int, number: int, box: Ints
) -> tuple[float, int]:
    """Narrow a box, and fill in its rises and falls. Returns its value, which is infinite if nothing is left of it."""
    sites, weights, ends, costs, parents, model, scratch, line = bases
    steps, inflows = places.steps, places.inflows
    site, weight, members, tries = sites[base], weights[base], len(costs), 0
    value, has_changed = 0.0, True
    while has_changed:
        has_changed = False
        for corner in range(2):
            # At the bottom corner the high ends come down, and at the top corner the low ends go up.
            inflow, levels, end, step = inflows[corner, 0], box[corner], 1 - corner, 2 * corner - 1
            value = at_corner = weight * base_backorders(inflow, site, levels, parents, model, scratch)
            for member in range(members):
                held, first, least, count = levels[member], box[end, member], np.inf, 0
                for level in range(first, ends[base, corner, member] + step, step):
                    levels[member], loss = level, at_corner
                    if level != held:
                        loss, tries = weight * base_backorders(inflow, site, levels, parents, model, scratch), tries + 1
                    line[count] = loss + costs[member] * level
                    if line[count] >= least:
                        break
                    least, count = line[count], count + 1
                levels[member], dropped = held, 0
                while line[dropped] > least + reach:
                    dropped += 1
                box[end, member] += step * dropped
                if box[LOW, member] > box[HIGH, member]:
                    return np.inf, tries
                if corner == HIGH:
                    has_changed = has_changed or dropped > 0
                    value += line[min(count - 1, held - first)] - at_corner
    for corner in range(2):
        row, levels = 0, box[corner]
        found = tables.rises[base, number] if corner == HIGH else tables.falls[base, number]
        at_corner = weight * base_backorders(inflows[corner, 0], site, levels, parents, model, scratch)
        for place in range(len(steps)):
            for step in range(steps[place]):
                row += 1
                if _is_needed(corner, step, steps[place]):
                    loss = weight * base_backorders(inflows[corner, row], site, levels, parents, model, scratch)
                    found[place, step + 1 - corner], tries = abs(loss - at_corner), tries + 1
    for place in range(len(steps)):
        value += _least_sum(tables.rises[base, number, place], tables.charges[base, place], steps[place])
    return value, tries + 4


@kernel
def _divide_costs(steps: Ints, counts: Ints, tables: Tables) -> float:
    """Divide the cost of each place's steps anew, so that every base ranks them alike. This never lowers the bound."""
    values, rises, _, charges, costs, bounds, least, _, _ = tables
    bases = len(counts)
    for sweep in range(_SWEEPS):
        for place in range(len(steps)):
            last = steps[place]
            if sweep and not last:
                continue
            for step in range(last + 1):
                bounds[place, step] = costs[place, step]
            for base in range(bases):
                own = charges[base, place]
                for box in range(counts[base]):
                    values[base, box] -= _least_sum(rises[base, box, place], own, last)
                for step in range(last + 1):
                    best = np.inf
                    for box in range(counts[base]):
                        best = min(best, values[base, box] + rises[base, box, place, step])
                    if best == np.inf:
                        return np.inf
                    own[step], bounds[place, step] = -best, bounds[place, step] + best
            for base in range(bases):
                own = charges[base, place]
                for step in range(last + 1):
                    own[step] += bounds[place, step] / bases
                for box in range(counts[base]):
                    values[base, box] += _least_sum(rises[base, box, place], own, last)
    bound = 0.0
    for base in range(bases):
        least[base] = np.inf
        for box in range(counts[base]):
            least[base] = min(least[base], values[base, box])
        bound += least[base]
    return bound


@kernel
def narrow(places: Places, node: Node, tables: Tables, bound: float, cutoff: float, reach: float) -> bool:
    """After `tighten`, drop the levels and boxes that cannot hold a stock that is wanted. False if none is left."""
    levels, steps, unit_costs, _ = places
    ranges, boxes, counts = node
    values, rises, falls, _, costs, bounds, least, chosen, stakes = tables
    for place in range(len(steps)):
        first, last, best = 0, steps[place], 0
        for step in range(1, steps[place] + 1):
            # What the units of this step save at least, and at most, whatever the rest of the stock.
            saved_least = saved_most = 0.0
            for base in range(len(counts)):
                fewest, most = np.inf, 0.0
                for box in range(counts[base]):
                    if bound + values[base, box] - least[base] < cutoff:
                        fewest = min(fewest, rises[base, box, place, step - 1] - rises[base, box, place, step])
                        most = max(most, falls[base, box, place, step] - falls[base, box, place, step - 1])
                saved_least, saved_most = saved_least + fewest, saved_most + most
            cost = unit_costs[place] * (levels[place, step] - levels[place, step - 1])
            if saved_least > cost + reach:
                first = step
            if step > steps[place] - _TOP_STEPS and saved_most < cost - reach:
                ranges[place, HIGH] = min(ranges[place, HIGH], levels[place, step] - 1)
            best = step if bounds[place, step] < bounds[place, best] else best
        while first <= last and bounds[place, first] >= cutoff:
            first += 1
        while first <= last and bounds[place, last] >= cutoff:
            last -= 1
        if first > last:
            return False
        ranges[place, LOW] = levels[place, first - 1] + 1 if first else levels[place, 0]
        ranges[place, HIGH] = min(ranges[place, HIGH], levels[place, last])
        if ranges[place, LOW] > ranges[place, HIGH]:
            return False
        chosen[place], stakes[place] = levels[place, best], unit_costs[place] * levels[place, best] - costs[place, best]
        for base in range(len(counts)):
            for box in range(counts[base]):
                if values[base, box] == least[base]:
                    below = rises[base, box, place, max(best - 1, first)]
                    stakes[place] += rises[base, box, place, best] + _NEXT_STAKE * below
                    break
    for base in range(len(counts)):
        kept = 0
        for box in range(counts[base]):
            value, values[base, box] = values[base, box], np.inf
            if value == least[base] or bound + value - least[base] < cutoff:
                for member in range(boxes.shape[3]):
                    for corner in range(2):
                        boxes[base, kept, corner, member] = boxes[base, box, corner, member]
                values[base, kept], kept = value, kept + 1
        counts[base] = kept
    return True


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
