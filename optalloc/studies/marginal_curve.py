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

_MOST_ROUNDS = 5


class MarginalCurve(NamedTuple):
    """Designs by rising use, in the terms of the formulation's columns."""

    uses: Floats
    losses: Floats
    option_ids: Callable[[int], Ints]
    lines: Floats
    """A row for each price: the least that a loss plus that price times its use can be, and the price."""

    def bound(self, step: int) -> float:
        """On the loss of any design that uses no more than this step."""
        return float(np.clip(self.lines @ [1.0, -self.uses[step]], 0.0, self.losses[step]).max(initial=0.0))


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
        designs, (use, loss) = np.flatnonzero(real), np.ascontiguousarray(table.T)
        lines, marked = [], np.zeros(len(real), dtype=bool)
        for step in np.unique(checked(uses, losses)).tolist():
            charged = loss + (price := _price_at(steps, step)) * use
            lines.append((least := np.minimum.reduceat(charged, start[:-1]).sum(), price))
            if rounds_left and least - price * uses[step] < losses[step] * (1 - gap):
                marked |= charged < charged[designs[steps.choice(step)]][options.owner]
        if question.control.stop or not menus.refine(marked):
            break
    ids = options.option_id[real]
    return MarginalCurve(uses, losses, lambda step: ids[steps.choice(step)], np.reshape(lines, (-1, 2)))


def _price_at(steps: Staircase, step: int) -> float:
    """The slope of the hull just before a step, or for the first just after it."""
    if len(steps.totals) == 1:
        return 0.0
    change = steps.totals[max(step, 1)] - steps.totals[max(step, 1) - 1]
    return float(max(-change[VALUE] / change[USE], 0.0)) if change[USE] > 0 else 0.0
