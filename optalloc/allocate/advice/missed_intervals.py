"""Warns where "run to failure" won only because the intervals offered for preventive maintenance were all poor."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.menus.rows import tabulate
from optalloc.allocate.search.solvers import totals
from optalloc.model.blocks import Design, Span
from optalloc.model.errors import InputError
from optalloc.model.formatting import amount
from optalloc.model.units import short_name
from optalloc.model.written_out import written_out
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats, SolveControl, Stopped
from optalloc_solvers.bdd.diagram import Diagram

_AGES = np.geomspace(0.02, 2.0, 21)
"""The intervals that are tried, as multiples of the mean life."""
_WORTH_TELLING = 1e-3
"""The least relative gain that earns a warning."""
_MAX_CHECKED = 20
"""Each check takes about as long as listing a subsystem's designs, and one warning is enough to alert the user."""


def missed_intervals(formulation: Formulation, designs: Sequence[Design], control: SolveControl) -> Iterator[str]:
    if not any(map(_runs_to_failure_by_choice, designs)):
        return
    problem, designs, originals = written_out(formulation.problem, designs)
    # One copy of a train's subsystem stands for them all.
    places = {originals.get(design.block.name, design.block.name): index for index, design in enumerate(designs)}
    doubtful = [(name, index) for name, index in places.items() if _runs_to_failure_by_choice(designs[index])]
    diagram = diagram_of(problem)
    try:
        with control.enforced():
            chosen = np.vstack([tabulate(formulation, [design]) for design in designs])
            for name, index in doubtful[:_MAX_CHECKED]:
                if not control.stop and (
                    better := _better_interval(formulation, diagram, chosen, index, designs[index])
                ):
                    yield (
                        f'"{name}" runs to failure only because no pm_interval that was offered '
                        f"pays. About {amount(better, 2)} {short_name(formulation.problem.time_unit)} would do better: "
                        "widen pm_interval to take it in."
                    )
    except Stopped:
        return


def _runs_to_failure_by_choice(design: Design) -> bool:
    levels = design.block.pm_interval
    if levels is None or design.pm_interval < math.inf or "pm_interval" not in scheme_named(design.scheme).keys:
        return False
    ages = any(part.life is not None and part.life.rate is None for part in design.units)
    return ages and (isinstance(levels, Span) or len(levels) > 1)


def _better_interval(
    formulation: Formulation, diagram: Diagram | None, chosen: Floats, index: int, design: Design
) -> float | None:
    intervals = (_AGES * min(part.life.mean for part in design.units if part.life is not None)).tolist()
    try:
        rows = tabulate(formulation, [design.at("pm_interval", interval) for interval in intervals])
    except InputError:  # this design cannot be maintained, or has no exact model if it is
        return None
    values = []
    for row in (chosen[index], *rows):
        trial = chosen.copy()
        trial[index] = row
        values.append(_value(formulation, totals(formulation, diagram, trial)))
    best = int(np.argmin(values[1:]))
    return intervals[best] if values[1 + best] < values[0] * (1 - _WORTH_TELLING) else None


def _value(formulation: Formulation, total: Floats) -> float:
    """What is minimised. Maintenance uses no resource, so where that is the objective the first floor stands in."""
    if (total > formulation.ceilings).any():
        return math.inf
    if formulation.objective in formulation.resources:
        return float(total[0]) if formulation.measures else 0.0
    return formulation.minimised(total)
