"""A lower bound on the loss in a box, from how much each menu can gain on the box's worst design.

Let each level's chance of failing fall by d, from 0 to at most D. At a node whose level has the chance q - d, the fall
in the chance of failing onward is

    d (Q_f - Q_w) + q G_f + (1 - q) G_w + d (G_w - G_f),

where Q is that chance in the worst design and G is its fall, after failing (f) and working (w). If both G are bounded
by linear functions of the d below, only the last term is not linear. Each of its products d d' is replaced by one of
McCormick's planes, which touch it at corners of the box, or by a mixture of two. That gives a linear bound for this
node, and in the end for the root. Any mixture is valid. It is chosen to be tight at the *leanings*, which follow the
solutions of the relaxation.

The bound is close while the gains overlap little, as they do where the top event is likely.
"""

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.bdd.nodes import FAILED, WORKING
from optalloc_solvers.jit import kernel
from optalloc_solvers.network.boxes.graph import SAFETY, Graph, Options, Work, chance_of_failing
from optalloc_solvers.network.boxes.knapsack import drop_dear_ends, lagrangian_bound

_NEAR_TANGENT = 0.01
"""The relaxation is solved once more if its gain is further than this from where the loss's tangent was taken."""


@kernel
def bound_by_gains(
    graph: Graph, options: Options, work: Work, first: Ints, last: Ints, prices: Floats, leanings: Floats, target: float
) -> float:
    """It also shrinks the box to what may beat `target`, and moves `prices` and `leanings` on."""
    levels, value, worst, slopes = len(graph.ends) - 1, work.value, work.chances[0], work.chances[1]
    falls, free = np.empty(levels), 0
    for menu in range(levels):
        worst[menu] = options.fails[first[menu]]
        falls[menu] = worst[menu] - options.fails[last[menu]]
        free += falls[menu] > 0
    if len(graph.if_fails) * (free + 1) > len(work.table):
        return -np.inf
    failing = chance_of_failing(graph, worst, work.failing)
    fixed_gain = _linear_gain(graph, worst, falls, leanings, work, free, slopes)
    gain, bound = fixed_gain, 0.0
    for menu in range(levels):
        gain += slopes[menu] * falls[menu] * leanings[menu]
    for _ in range(2):
        # The loss is convex in the gain, and so lies above its tangent.
        touch = min(max(gain, 0.0), failing)
        works, scale = 1 - failing + touch, failing / (1 - failing) + abs(fixed_gain)
        for menu in range(len(first)):
            for row in range(first[menu], last[menu] + 1):
                if menu < levels:
                    value[row] = slopes[menu] * (options.fails[row] - worst[menu]) / works
                else:
                    value[row] = -options.log_works[row]
            scale += abs(value[last[menu]])
        bound = lagrangian_bound(value, options.uses, options.limits, first, last, prices, work.priced, work.choices)
        bound += (touch - fixed_gain) / works - np.log1p(touch - failing) - SAFETY * scale
        if bound >= target:
            return float(bound)
        gain = fixed_gain
        for menu in range(levels):
            gain += slopes[menu] * (worst[menu] - options.fails[work.choices[2, menu]])
        if abs(gain - touch) < _NEAR_TANGENT:
            break
    for menu in range(levels):
        if falls[menu]:
            fall = worst[menu] - (options.fails[work.choices[0, menu]] + options.fails[work.choices[1, menu]]) / 2
            leanings[menu] = (leanings[menu] + min((fall / falls[menu]) ** 2, 1.0)) / 2
    drop_dear_ends(work.priced, work.choices[2], target - bound, first, last)
    return float(bound)


@kernel
def _linear_gain(
    graph: Graph, worst: Floats, falls: Floats, leanings: Floats, work: Work, free: int, slopes: Floats
) -> float:
    """The chance of failing falls by no more than the number returned, plus `slopes` times the fall of each level's.

    A node's row of the table has a slope for each of the `free` levels, from the last upwards, and then the constant.
    """
    ends, if_fails, if_works = graph
    table = work.table[: len(if_fails) * (free + 1)].reshape(len(if_fails), free + 1)
    for column in range(free + 1):
        table[FAILED, column] = table[WORKING, column] = 0.0
    level_of, planes, below = np.empty(free, np.int64), np.empty((4, free)), 0
    for level in range(len(ends) - 2, -1, -1):
        fail, fall = worst[level], falls[level]
        for column in range(below if fall else 0):
            # What two improvements add to each other is credited to the one less likely to be made. What they take
            # from each other is counted only so far as both are likely.
            other = level_of[column]
            credited = (leanings[other] + 1e-9) / (leanings[other] + leanings[level] + 2e-9)
            both = leanings[other] * leanings[level]
            planes[0, column], planes[1, column] = fall * (1 - credited) - fail, fall * both - fail
            planes[2, column], planes[3, column] = falls[other] * credited, falls[other] * both
        for node in range(np.uint32(ends[level + 1]), np.uint32(ends[level])):
            own, down, up = table[node], table[if_fails[node]], table[if_works[node]]
            if not fall:
                for column in range(free + 1):
                    own[column] = up[column] + fail * (down[column] - up[column])
                continue
            added, taken = 0.0, 0.0
            for column in range(below):
                more, less = max(up[column] - down[column], 0.0), min(up[column] - down[column], 0.0)
                own[column] = up[column] + more * planes[0, column] + less * planes[1, column]
                added += more * planes[2, column]
                taken += less * planes[3, column]
            for column in range(below, free):
                own[column] = 0.0
            direct = work.failing[if_fails[node]] - work.failing[if_works[node]]
            own[below] = direct + added + taken + up[free] - down[free]
            own[free] = up[free] + fail * (down[free] - up[free]) - fall * taken
        slopes[level] = 0.0
        if fall:
            level_of[below] = level
            below += 1
    for column in range(free):
        slopes[level_of[column]] = table[len(if_fails) - 1, column]
    return float(table[len(if_fails) - 1, free])
