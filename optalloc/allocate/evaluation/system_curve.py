"""The whole system's R(t) and A(t)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from optalloc.allocate.evaluation.scope import recalled
from optalloc.allocate.evaluation.system import chances
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram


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
