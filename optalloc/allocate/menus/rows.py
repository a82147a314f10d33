"""From designs to rows of a menu."""

import itertools
from collections.abc import Sequence

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.running_costs import running_costs
from optalloc.model.batch import Batch
from optalloc.model.blocks import Design
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics
from optalloc_solvers.base import Floats


def tabulate(formulation: Formulation, designs: Sequence[Design]) -> Floats:
    """The formulation's columns for designs of one scheme."""
    batch, scheme, figures = Batch.of(designs), scheme_named(designs[0].scheme), Metrics()
    for need in formulation.needs:
        figures |= scheme.evaluate(batch, need)
    if formulation.levels:
        figures |= formulation.levels.figures_of(batch, figures)
    return table_from(formulation, batch, figures)


def table_from(
    formulation: Formulation, designs: Sequence[Design], figures: Metrics, uses: Floats | None = None
) -> Floats:
    """`uses`, if given, stand in place of the designs' own."""
    batch, cost, last = Batch.of(designs), np.zeros(len(designs)), 0
    if formulation.money:
        first_failure = formulation.problem.economics.restart_basis == "first_failure"
        firsts, lengths = batch.runs
        for _, runs in itertools.groupby(zip(firsts, lengths.tolist(), strict=True), key=lambda run: run[0].block):
            rows = slice(last, last := last + sum(length for _, length in runs))
            cost[rows] = sum(running_costs(batch, figures, first_failure, rows).values())
    if uses is None:
        uses = formulation.resource_matrix.used_by(batch, formulation.resources)
    return formulation.table(figures, cost, uses)
