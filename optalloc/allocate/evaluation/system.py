"""The whole system's chances, importances, R(t) and A(t), from its subsystems' own and the structure."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from optalloc.allocate.evaluation.scope import recalled
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.loss import loss_of


def chances(diagram: Diagram | None, fails: Floats, works: Floats) -> tuple[Floats, Floats]:
    """The system's chances of failing and of working, from arrays with a row for each subsystem."""
    if diagram is not None:
        return diagram.probabilities(fails, works)
    if len(fails) == 1:
        return fails[0], works[0]
    loss = loss_of(fails, works).sum(axis=0)
    return 0.0 - np.expm1(-loss), np.exp(-loss)


def importances(diagram: Diagram | None, fails: Floats, works: Floats) -> Floats:
    if diagram is not None:
        return diagram.importance(fails, works)
    before, after = np.cumprod(np.append(1.0, works[:-1])), np.cumprod(np.append(1.0, works[:0:-1]))
    return np.asarray(before * after[::-1])


def curve(
    diagram: Diagram | None, designs: Sequence[Design], times: Floats, measure: Literal["reliability", "availability"]
) -> tuple[Floats, Floats]:
    if (demand := designs[0].block.demand) is not None and not demand.is_constant:
        from optalloc.allocate.evaluation.against_demand import weighted_chances

        return weighted_chances(diagram, designs, measure, times)

    def own_curve(design: Design) -> tuple[Floats, Floats]:
        try:
            return scheme_named(design.scheme).curve(design, times, measure)
        except NoExactModel as error:
            error.subsystem = design.block.name
            raise

    own = np.array(recalled(designs, (measure, times.tobytes()), lambda some: list(map(own_curve, some))))
    return chances(diagram, own[:, 0], own[:, 1])
