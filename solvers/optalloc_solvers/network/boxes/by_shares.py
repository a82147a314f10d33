"""A lower bound on the loss in a box, from each menu's share of the chance of failing at some reference chances.

That chance, Q, is a sum over the diagram's paths to failure of products of the chances q of failing and p of working.
Let a be the share of Q on paths where a variable fails, and b the share where it works. By Jensen's inequality, log Q
rises from the reference by at least the sum of a times the rise in log q and b times that in log p. This holds for any
reference. The best is the optimum of the relaxation in which each log q is continuous, and each call moves towards it.

The bound stays close where failures are rare, and Q can fall by many powers of ten.
"""

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel
from optalloc_solvers.network.boxes.graph import SAFETY, Graph, Options, Work, chance_of_failing
from optalloc_solvers.network.boxes.knapsack import drop_dear_ends, lagrangian_bound

_LIKELIEST, _RAREST = 0.99, 1e-250
"""A reference q is at most the first, and Q below the second gives no bound, so that logarithms are safe."""
_LEAST_ORDER = 2.0
"""A move of the reference is damped by how many variables fail on a typical path, and by at least this."""
_BUDGET_STEPS = 12
"""The steps in the search for the price at which a moved reference spends the whole budget."""


@kernel
def bound_by_shares(
    graph: Graph,
    options: Options,
    work: Work,
    first: Ints,
    last: Ints,
    prices: Floats,
    reference: Floats,
    target: float,
) -> float:
    """It also shrinks the box to what may beat `target`, and moves `prices` and the `reference` log q on."""
    levels, value, logs, fails = len(graph.ends) - 1, work.value, options.log_fails, work.chances[0]
    in_series, least_in_series = 0.0, 0.0
    for menu in range(len(first)):
        reference[menu] = min(max(reference[menu], logs[last[menu]]), logs[first[menu]], np.log(_LIKELIEST))
        fails[menu] = np.exp(reference[menu])
        if menu >= levels:
            in_series -= np.log1p(-fails[menu])
            least_in_series -= options.log_works[last[menu]]
    failing = chance_of_failing(graph, fails, work.failing)
    if not failing > _RAREST:
        return -np.inf
    # The loss is convex in log Q. Its tangent is taken about where a design would just meet the target.
    touch = min(max(-np.expm1(min(in_series - target, 0.0)), failing / 10), 10 * failing, (1 + failing) / 2)
    steepness = touch / (1 - touch)
    scale = _weigh_levels(graph, options, work, first, last, reference, steepness / failing)
    for menu in range(levels, len(first)):
        work.slopes[menu] = fails[menu] / (1 - fails[menu]) * touch / failing
        for row in range(first[menu], last[menu] + 1):
            value[row] = -options.log_works[row]
        scale += value[first[menu]]
    least = lagrangian_bound(value, options.uses, options.limits, first, last, prices, work.priced, work.choices)
    least -= SAFETY * (scale + steepness)
    bound = least - np.log1p(-touch) + steepness * np.log(failing / touch)
    if bound >= target:
        return float(bound)
    drop_dear_ends(work.priced, work.choices[2], target - bound, first, last)
    # Below the tangent's point, it is cheapest to put all of the relaxation's value into log Q.
    below = failing * np.exp(min((least - least_in_series) / steepness, 100.0))
    if below < touch:
        bound = least_in_series - np.log1p(-below)
    budget = 0.0
    for limit in range(len(prices)):
        budget += prices[limit] * options.limits[limit]
    for menu in range(len(first)):
        for row in range(first[menu], last[menu] + 1):
            work.priced[row] -= value[row]
    order = 0.0
    for level in range(levels):
        order += work.slopes[level] / steepness
    _move_reference(logs, first, last, work.priced, budget, work.slopes, max(order, _LEAST_ORDER), reference)
    return float(bound)


@kernel
def _weigh_levels(
    graph: Graph, options: Options, work: Work, first: Ints, last: Ints, reference: Floats, weight: float
) -> float:
    """Set each row's term and each level's slope, with `weight` on each unit of Q. Returns the size of the terms."""
    ends, if_fails, if_works = graph
    reached, scale = work.table, 0.0
    for node in range(len(if_fails)):
        reached[node] = 0.0
    reached[len(if_fails) - 1] = weight
    for level in range(len(ends) - 1):
        fail, if_failed, if_working = work.chances[0, level], 0.0, 0.0
        for node in range(np.uint32(ends[level + 1]), np.uint32(ends[level])):
            failed, working = reached[node] * fail, reached[node] * (1 - fail)
            reached[if_fails[node]] += failed
            reached[if_works[node]] += working
            if_failed += failed * work.failing[if_fails[node]]
            if_working += working * work.failing[if_works[node]]
        work.slopes[level], log_works = max(if_failed - if_working * fail / (1 - fail), 0.0), np.log1p(-fail)
        for row in range(first[level], last[level] + 1):
            work.value[row] = if_failed * (options.log_fails[row] - reference[level])
            work.value[row] += if_working * (options.log_works[row] - log_works)
        scale -= if_failed * options.log_fails[last[level]] + if_working * options.log_works[first[level]]
    return scale


@kernel
def _move_reference(
    logs: Floats, first: Ints, last: Ints, price: Floats, budget: float, slopes: Floats, order: float, reference: Floats
) -> None:
    """One step towards the least Q for the `budget`, with each menu's log q free to lie between its options.

    `slopes` are those of the objective in each log q. Each is taken to fall as q to the power `order`, and each menu
    moves along the lower hull of its prices until its slope meets the going rate.
    """
    count = len(first)
    corners, rates = np.empty(len(price), np.int64), np.empty(len(price))
    starts = np.zeros(count + 1, np.int64)
    size = 0
    for menu in range(count):
        for row in range(first[menu], last[menu] + 1):
            while size > starts[menu]:
                before = corners[size - 1]
                if price[row] > price[before]:
                    rates[size] = (price[row] - price[before]) / max(logs[before] - logs[row], 1e-12)
                    if size - 1 == starts[menu] or rates[size] > rates[size - 1]:
                        break
                size -= 1
            corners[size] = row
            size += 1
        starts[menu + 1] = size
    # Each piece of a hull is left at the log q where its rate meets the slope, which is this plus the shift.
    meets = np.empty(size)
    for menu in range(count):
        for corner in range(starts[menu] + 1, starts[menu + 1]):
            meets[corner] = reference[menu] + (np.log(rates[corner]) - np.log(slopes[menu] + 1e-300)) / order
    low, high, shift = -np.inf, np.inf, 0.0
    for step in range(_BUDGET_STEPS):
        spent, slope = 0.0, 0.0
        for menu in range(count):
            at = logs[corners[starts[menu]]]
            spent += price[corners[starts[menu]]]
            for corner in range(starts[menu] + 1, starts[menu + 1]):
                to = max(meets[corner] + shift, logs[corners[corner]])
                if to >= at:
                    break
                spent += rates[corner] * (at - to)
                slope += rates[corner] * (to > logs[corners[corner]])
                at = to
            reference[menu] = at
        if abs(spent - budget) <= 1e-4 * abs(budget):
            break
        if spent > budget:
            low = shift
        else:
            high = shift
        reach = 2.0**step
        shift += max(-reach, min(reach, (spent - budget) / max(slope, 1e-300)))
        if not low < shift < high:
            shift = (low + high) / 2
