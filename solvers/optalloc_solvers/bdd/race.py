"""Builds a diagram in several orders of its variables by turns, since a bad order would run to the limit."""

import contextlib
from collections.abc import Iterator

import numpy as np

from optalloc_solvers.base import SolveControl
from optalloc_solvers.bdd.builder import Builder
from optalloc_solvers.bdd.gate_orders import gate_orders
from optalloc_solvers.bdd.nodes import FAILED, WORKING, Nodes
from optalloc_solvers.bdd.program import TooLarge
from optalloc_solvers.bdd.structure_function import Formula, KOutOfN, Part, parts_of, walked_orders

MAX_STEPS = 20_000_000
"""The steps allowed in any one order."""
WIDE = 32
"""Up to this width the narrowest diagram is best, and past it the one with the fewest nodes."""
_NARROW = 3
"""A diagram that is no wider than this, failure aside, is good enough, and no other order is tried."""
_FIRST_STEPS, _MORE_STEPS = 20_000, 1.3
"""Each order may first take so many steps, and then so many times more in each round."""
_FAVOURITES, _HANDICAP = 4, 8
"""The orders after the first so many are seldom the best, and get this many times fewer steps."""
_ALL_TRIED_UNTIL, _FINALISTS = 5_000_000, 2
"""After so many steps only the orders that have got furthest go on, which limits the memory used."""


def smallest(formula: Formula) -> Nodes:
    """The best of the diagrams that are finished first. It is the same on any number of threads."""
    if isinstance(formula, int):
        return Nodes(*map(np.array, ([formula], [1, 1, 0], [FAILED, WORKING, FAILED], [FAILED, WORKING, WORKING])))
    steps, running, built = min(_FIRST_STEPS, MAX_STEPS), [], []
    for order in _orders(parts_of(formula)):
        with contextlib.suppress(TooLarge):
            running.append(builder := Builder(formula, order))
            if builder.run(steps):
                built.append(builder.nodes())
                if built[-1].widths().max() <= _NARROW:
                    break
    while not built:
        if steps >= MAX_STEPS or not running:
            raise TooLarge
        if steps >= _ALL_TRIED_UNTIL:
            running = sorted(running, key=lambda builder: -builder.progress)[:_FINALISTS]
        steps = min(int(steps * _MORE_STEPS), MAX_STEPS)
        turns = [
            (builder, steps if place < _FAVOURITES else steps // _HANDICAP) for place, builder in enumerate(running)
        ]
        finished = SolveControl().map(lambda turn: turn[0].run(turn[1]), turns)
        built = [builder.nodes() for builder, is_finished in zip(running, finished, strict=True) if is_finished]
    return built[0] if len(built) == 1 else min(built, key=_size)


def _size(nodes: Nodes) -> tuple[int, int]:
    widths = nodes.widths()
    return len(nodes.level) if widths.max() > WIDE else 0, int(widths @ widths)


def _orders(parts: list[Part]) -> Iterator[list[int]]:
    seen: list[list[int]] = []
    only_groups = all(isinstance(part, KOutOfN) for part in parts)
    for rule in (gate_orders, walked_orders) if only_groups else (walked_orders,):
        for order in rule(parts):
            if order not in seen:
                seen.append(order)
                yield order
