"""The curve of a long series against one resource, by marginal analysis with a bound, and no solve for any point.

The convex hull of many listed designs has so many steps that it is as good as the whole curve. Its slope at any step is
a price. At that price the cheapest option of each menu, bounding options included, gives a line below which no design
lies. Where such a line is too far below the hull, the options that made it are refined.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import DESIGN, covers, starts_of
from optalloc.allocate.question import Question
from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.series.pareto_curve import USE, VALUE, Staircase, hull

_MOST_ROUNDS = 6


class MarginalCurve(NamedTuple):
    """Designs by rising use, in the terms of the formulation's columns."""

    uses: Floats
    losses: Floats
    bounds: Floats
    """On the loss of any design that uses no more."""
    option_ids: Callable[[int], Ints]


def applies(question: Question, column: int) -> bool:
    """Whether nothing but `column` is limited, in a plain series."""
    menus, formulation = question.menus, question.formulation
    is_plain = menus.diagram is None and not (formulation.levels or menus.priced or menus.boxes_made)
    is_alone = np.isinf(np.delete(formulation.ceilings, column)).all()
    is_listed = covers(menus.options.owner[menus.options.kind == DESIGN], menus.size)
    return bool(is_plain and is_alone and is_listed)


def trace(
    question: Question,
    formulation: Formulation,
    column: int,
    top: float,
    checked: Callable[[Floats, Floats], Ints],
    gap: float,
) -> MarginalCurve:
    """Up to a use of `top`. `checked` picks, from the uses and losses, the steps that should be within `gap`."""
    menus, columns = question.menus, [column, formulation.column(formulation.objective)]
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        options = menus.options
        table, start, real = options.table[:, columns], starts_of(options.owner, menus.size), options.kind == DESIGN
        steps = hull(starts_of(options.owner[real], menus.size), table[real], top)
        uses, losses = steps.totals.T
        bounds, marked = np.zeros(len(uses)), np.zeros(len(real), dtype=bool)
        designs = np.flatnonzero(real)
        use, loss = np.ascontiguousarray(table.T)
        for step in np.unique(checked(uses, losses)).tolist():
            price = _price_at(steps, step)
            charged = loss + price * use
            least = np.minimum.reduceat(charged, start[:-1])
            np.maximum(bounds, least.sum() - price * uses, out=bounds)
            if bounds[step] < losses[step] * (1 - gap):
                marked |= charged < charged[designs[steps.choice(step)]][options.owner]
        if not rounds_left or question.control.stop or not menus.refine(marked):
            break
    option_ids = options.option_id[real]
    return MarginalCurve(uses, losses, np.minimum(bounds, losses), lambda step: option_ids[steps.choice(step)])


def _price_at(steps: Staircase, step: int) -> float:
    """The slope of the hull just before a step, or for the first just after it."""
    if len(steps.totals) == 1:
        return 0.0
    change = steps.totals[max(step, 1)] - steps.totals[max(step, 1) - 1]
    return float(max(-change[VALUE] / change[USE], 0.0)) if change[USE] > 0 else 0.0
