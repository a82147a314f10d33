"""From designs to rows of a menu."""

import itertools
from collections.abc import Sequence

import numpy as np

from optalloc.allocate.goal import Goal
from optalloc.allocate.money import running_costs
from optalloc.model.blocks import Design
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Figures
from optalloc_solvers.base import Floats


def tabulate(goal: Goal, designs: Sequence[Design]) -> Floats:
    """The goal's columns for designs of one scheme."""
    scheme, figures = scheme_named(designs[0].scheme), Figures()
    for need in goal.needs:
        figures |= scheme.evaluate(designs, need)
    return table_from(goal, designs, figures)


def table_from(goal: Goal, designs: Sequence[Design], figures: Figures) -> Floats:
    cost, first = np.zeros(len(designs)), 0
    if goal.money:
        for _, run in itertools.groupby(designs, key=lambda design: design.block):
            same = list(run)
            rows, first = slice(first, first + len(same)), first + len(same)
            own = {key: figure[rows] for key, figure in figures.items()}
            cost[rows] = sum(running_costs(same, own, "mttf" in goal.needs).values())
    return goal.table(figures, cost, goal.catalog.used_by(designs, goal.unit_uses))
