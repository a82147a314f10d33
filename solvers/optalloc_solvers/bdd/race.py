"""Builds a diagram in several orders of its variables by turns, since a bad order would run to the limit."""

import contextlib
from collections.abc import Iterator

import numpy as np

from optalloc_solvers.base import SolveControl
from optalloc_solvers.bdd.builder import Builder
from optalloc_solvers.bdd.gate_orders import gate_orders
from optalloc_solvers.bdd.nodes import FAILED, WORKING, Nodes
from optalloc_solvers.bdd.program import TooLarge
from optalloc_solvers.bdd.structure_function import Formula, KOutOfN, parts_of, walked_orders

MAX_STEPS = 20_000_000
"""The steps allowed in any one order."""
WIDE = 32
"""Up to this width the narrowest diagram is best, and past it the one with the fewest nodes."""
_NARROW = 3
"""A diagram that is no wider than this, failure aside, is good enough, and no other order is tried."""
_FIRST_STEPS, _MORE_STEPS = 20_000, 1.3
"""Each order may first take so many steps, and then so many times more in each round."""
_JUDGED_AT, _BEHIND, _HANDICAP = 80_000, 0.04, 6
"""After the first number of steps, an order that trails the leader by the second share of the joins is seldom the
best. From then on its steps are divided by the third."""
_LONG_SHOTS_AT = 3_000_000
"""Nested groups are seldom best in the orders that suit paths and edges, so those join only after so many steps."""
_MANY_STEPS, _FINALISTS = 5_000_000, 2
"""Past so many steps, only so many orders go on with no handicap, which limits the memory used."""


def smallest(formula: Formula) -> Nodes:
    """The best of the diagrams that are finished first. It is the same on any number of threads."""
    if isinstance(formula, int):
        return Nodes(*map(np.array, ([formula], [1, 1, 0], [FAILED, WORKING, FAILED], [FAILED, WORKING, WORKING])))
    parts = parts_of(formula)
    only_groups = all(isinstance(part, KOutOfN) for part in parts)
    steps, running, built, seen = min(_FIRST_STEPS, MAX_STEPS), [], [], list[list[int]]()
    for builder in _builders(formula, gate_orders(parts) if only_groups else walked_orders(parts), seen):
        running.append(builder)
        if builder.run(steps):
            built.append(builder.nodes())
            if built[-1].widths().max() <= _NARROW:
                break
    favourites = list(running)
    while not built:
        if steps >= MAX_STEPS or not running:
            raise TooLarge
        before, steps = steps, min(int(steps * _MORE_STEPS), MAX_STEPS)
        if before < _JUDGED_AT <= steps:
            lead = max(builder.progress for builder in running)
            favourites = [builder for builder in running if builder.progress >= lead - _BEHIND]
        if before < _LONG_SHOTS_AT <= steps and only_groups:
            running += _builders(formula, walked_orders(parts), seen)
        if steps > _MANY_STEPS:
            favourites = sorted(favourites, key=lambda builder: -builder.progress)[:_FINALISTS]
        turns = [(each, steps if each in favourites else steps // _HANDICAP) for each in running]
        finished = SolveControl().map(lambda turn: turn[0].run(turn[1]), turns)
        built = [builder.nodes() for builder, is_finished in zip(running, finished, strict=True) if is_finished]
    return built[0] if len(built) == 1 else min(built, key=_size)


def _builders(formula: Formula, orders: Iterator[list[int]], seen: list[list[int]]) -> Iterator[Builder]:
    for order in orders:
        if order not in seen:
            seen.append(order)
            with contextlib.suppress(TooLarge):
                yield Builder(formula, order)


def _size(nodes: Nodes) -> tuple[int, int]:
    widths = nodes.widths()
    return len(nodes.level) if widths.max() > WIDE else 0, int(widths @ widths)
