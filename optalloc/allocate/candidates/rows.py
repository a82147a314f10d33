"""From designs to rows of a menu."""

import itertools
from collections.abc import Sequence

import numpy as np

from optalloc.allocate.formulation.objective import Goal
from optalloc.allocate.formulation.running_costs import running_costs
from optalloc.model.batch import Batch
from optalloc.model.blocks import Design
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Figures
from optalloc_solvers.base import Floats


def tabulate(goal: Goal, designs: Sequence[Design]) -> Floats:
    """The goal's columns for designs of one scheme."""
    batch, scheme, figures = Batch.of(designs), scheme_named(designs[0].scheme), Figures()
    for need in goal.needs:
        figures |= scheme.evaluate(batch, need)
    return table_from(goal, batch, figures)


def table_from(goal: Goal, designs: Sequence[Design], figures: Figures) -> Floats:
    batch, cost, last = Batch.of(designs), np.zeros(len(designs)), 0
    if goal.money:
        firsts, lengths = batch.runs
        for _, runs in itertools.groupby(zip(firsts, lengths.tolist(), strict=True), key=lambda run: run[0].block):
            rows = slice(last, last := last + sum(length for _, length in runs))
            cost[rows] = sum(running_costs(batch, figures, "mttf" in goal.needs, rows).values())
    return goal.table(figures, cost, goal.catalog.used_by(batch, goal.unit_uses))
