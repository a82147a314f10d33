"""R(t) and A(t) of a design."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

import numpy as np

from optalloc.allocate.evaluation import system
from optalloc.allocate.evaluation.first_outage import FirstOutage
from optalloc.allocate.evaluation.structure import diagram_of
from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.allocate.solve import designs_of
from optalloc.model.errors import InputError, NoExactModel
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.units import to_time
from optalloc.model.values import time
from optalloc.schemes import scheme_named

if TYPE_CHECKING:
    import pandas as pd

_MEASURES: tuple[Literal["reliability", "availability"], ...] = ("reliability", "availability")


def over_time(subject: Result | Problem, times: Iterable[float | str]) -> "pd.DataFrame":
    """The system's reliability and point availability, and their complements, at each time from all-new.

    Availability is given where every subsystem is repaired. If only one of the two has an exact model, the other is
    left out, and `attrs["notes"]` says why.
    """
    import pandas as pd

    problem, designs = designs_of(subject)
    with errors_name_file(problem):
        try:
            moments = np.array([to_time(time(moment), problem.unit_hours) for moment in times])
        except InputError as error:
            error.place = "times"
            raise
        for design in designs:
            for part in design.counts if scheme_named(design.scheme).needs_lives else ():
                if part.life is None:
                    raise design.block.error("a fixed reliability has no R(t)", "Give mtbf or a life.", part=part)
        repaired = all("availability" in scheme_named(d.scheme).measures(d.block, d.units) for d in designs)
        columns, refusals, diagram = {"time": moments}, [], diagram_of(problem)
        first = FirstOutage(diagram, designs)
        for measure in _MEASURES[: 1 + repaired] if len(moments) else ():
            try:
                fails, works = (
                    first.curve(moments)
                    if measure == "reliability"
                    else system.curve(diagram, designs, moments, measure)
                )
                columns |= {measure: works, f"un{measure}": fails}
            except NoExactModel as error:
                refusals.append((measure, error))
        if len(refusals) > repaired:
            raise refusals[0][1]
    frame = pd.DataFrame(columns)
    frame.attrs["time_unit"] = problem.time_unit
    frame.attrs["notes"] = [f"{measure.title()} is left out: {error}" for measure, error in refusals]
    frame.attrs["lower_bounds"] = first.lower_bounds(columns)
    frame.attrs["notes"] += [first.caveat] if frame.attrs["lower_bounds"] else []
    return frame
