"""Solve with bounding options for a bound, without them for a design, and refine until the two meet."""

import math
from dataclasses import dataclass, replace

import numpy as np

from optalloc.allocate.candidates.source import BOX_BOUND, DESIGN, Candidates
from optalloc.allocate.candidates.table import Menus
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.search.pricing import RefinementRule
from optalloc.allocate.search.solvers import Allocator
from optalloc_solvers.base import PROVEN_GAP, Floats, Ints, Solution, Stop, relative_gap

CONTINUOUS_GAP = 5e-4
"""The gap at which a search over continuous ranges ends by default, unless a proof comes cheaply."""
_CHEAP_BOXES, _CHEAP_NETWORK_BOXES = 4000, 600
_MAX_BOXES = 2_000_000


@dataclass(frozen=True)
class SearchState:
    """`value` and `bound` are in the terms of the formulation's columns."""

    refs: Ints | None = None
    value: float = math.inf
    bound: float = 0.0
    stop: Stop = "finished"
    prices: Floats | None = None
    table: Floats | None = None
    """The chosen row of each menu."""


def search(formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None) -> SearchState:
    """The best design on the menus, which are refined on the way. With no `gap`, the default for the problem's kind."""
    control, rule, found = allocator.control, RefinementRule(formulation, menus), SearchState()
    target = PROVEN_GAP / 2 if gap is None else max(gap, 1e-12)
    tolerance = max(target, 0.02) if menus.boxes_made else target
    while True:
        # Prices alone find most of what needs refining, at a small part of the cost of a solve.
        while menus.diagram is None and (menus.options.kind != DESIGN).any() and not control.stop:
            if not menus.refine(rule.by_reduced_cost(tolerance / 2)):
                break
        options = menus.options
        offered = np.arange(len(options.kind))
        if menus.diagram is not None and menus.boxes_made:
            offered = offered[menus.worth_offering(options, bounding=True)]
        inner = max(tolerance / 2, target / 3) if menus.boxes_made else tolerance
        if menus.diagram is not None and menus.boxes_made and allocator.exact:
            # Fine cells make many near ties, which are not worth telling apart while the gap is still wide.
            inner = max(inner, min(0.01, relative_gap(found.value, found.bound) / 8))
        settled = max(tolerance, inner) <= target
        relaxed = allocator(formulation, options.take(offered), inner)
        found = replace(found, bound=max(found.bound, relaxed.bound), stop=relaxed.stop)
        chosen = offered[:0] if relaxed.choice is None else offered[relaxed.choice]
        if (options.kind[chosen] == DESIGN).all():
            found = _better(found, relaxed, options.take(offered))
        else:
            real = options.take(options.kind == DESIGN)
            with control.silenced():
                found = _better(found, allocator(formulation, real, inner), real)
        costly = menus.boxes_made > (_CHEAP_BOXES if menus.diagram is None else _CHEAP_NETWORK_BOXES)
        if gap is None and menus.boxes_made and (costly or tolerance <= target / 16):
            target = CONTINUOUS_GAP
        if not len(chosen) or relative_gap(found.value, found.bound) <= target:
            return found
        if why := control.stop or ("memory" if menus.boxes_made > _MAX_BOXES else None):
            return replace(found, stop=why)
        marked = np.zeros(len(options.kind), dtype=bool)
        marked[chosen] = options.kind[chosen] != DESIGN
        if not marked.any() and settled:
            return found
        # A heuristic's own gap never closes, so its cells are refined only as far as the target needs.
        refined = tolerance <= target / 16 and (options.kind[marked] == BOX_BOUND).all()
        if refined and found.refs is not None and not allocator.exact:
            return found
        # Where no proof can come, polishing does the rest far sooner than a network's search would.
        if costly and menus.diagram is not None and not menus.bounded and gap is None and found.refs is not None:
            return found
        if menus.boxes_made:
            tolerance = max(target / 16, tolerance / 3)
        if not menus.refine(marked | rule.within_gap(options.table[chosen], tolerance / 2)) and settled:
            return found


def _better(found: SearchState, solution: Solution, options: Candidates) -> SearchState:
    if solution.choice is None or solution.value >= found.value:
        return found
    chosen = options.take(solution.choice)
    return replace(found, refs=chosen.ref, value=solution.value, prices=solution.prices, table=chosen.table)
