"""The likeliest minimal cut sets of a diagram, found without listing the others.

Every minimal cut set is the set of failures along one path to failure. The paths are followed best first, by the
product of their chances of failing so far times the greatest that can follow, so they end in order of that product. A
set is minimal if the structure would have worked but for any one of its members. So each path carries, for each of its
failures, the node that it would be at without that one, and is dropped once that is the node that it is at.
"""

import heapq
import itertools
import math

import numpy as np

from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.bdd.module import Module
from optalloc_solvers.bdd.nodes import FAILED, WORKING

CutSet = tuple[float, tuple[int, ...]]
"""The product of its variables' chances of failing, and those variables."""
_MAX_STEPS = 100_000
"""For each module. Past it fewer sets are returned, which are still the likeliest."""


def likeliest_cut_sets(diagram: Diagram, fails: Floats, count: int) -> list[CutSet]:
    """Up to so many, the likeliest first. Those that cannot happen are left out."""
    found: list[CutSet] = [(float(fails[variable]), (variable,)) for variable in diagram.singles.tolist()]
    unseen = 0.0
    for module in diagram.modules:
        own, most_unseen = _of_module(module, fails[module.variables], count)
        found, unseen = found + own, max(unseen, most_unseen)
    return sorted((each for each in found if each[0] > 0 and each[0] >= unseen), key=lambda x: (-x[0], x[1]))[:count]


def _of_module(module: Module, fails: Floats, count: int) -> tuple[list[CutSet], float]:
    """Its likeliest, and if the steps ran out, the most that the chance of one that was missed can be."""
    order, level, if_fails, if_works = module.nodes
    with np.errstate(divide="ignore"):
        costs = -np.log(fails)
    ahead = np.empty(len(level))
    ahead[[FAILED, WORKING]] = 0.0, np.inf
    for rows, cost in zip(module.rows[::-1], costs[::-1], strict=True):
        ahead[rows] = np.minimum(cost + ahead[if_fails[rows]], ahead[if_works[rows]])

    def onward(node: int, from_level: int, to_level: int, failed: bool) -> int:
        """Where a node leads if the variable of `from_level` has `failed` or not, and all down to `to_level` work."""
        if failed and level[node] == from_level:
            node = int(if_fails[node])
        while level[node] < to_level:
            node = int(if_works[node])
        return node

    found: list[CutSet] = []
    turns = itertools.count(0, -1)  # Of equals the latest goes on, so that paths that tie are finished one by one.
    heap: list[tuple[float, int, float, int, tuple[int, ...], tuple[int, ...]]] = [
        (0.0, 1, 0.0, len(level) - 1, (), ())
    ]
    for _ in range(_MAX_STEPS):
        if not heap or len(found) == count:
            return found, 0.0
        _, _, spent, node, members, without = heapq.heappop(heap)
        if node == FAILED:
            found.append((math.prod(fails[list(members)].tolist()), tuple(sorted(order[list(members)].tolist()))))
            continue
        at = int(level[node])
        for failed, child in ((False, int(if_works[node])), (True, int(if_fails[node]))):
            cost, below = spent + (float(costs[at]) if failed else 0.0), int(level[child])
            others = [onward(other, at, below, failed) for other in without] + [onward(node, at, below, False)] * failed
            if cost + ahead[child] < math.inf and child not in others:
                # Rounded, so that ties are not broken by the order of a sum.
                key = round(cost + float(ahead[child]), 10)
                heapq.heappush(heap, (key, next(turns), cost, child, members + (at,) * failed, tuple(others)))
    return found, math.exp(-heap[0][0]) * (1 - 1e-9) if heap else 0.0
