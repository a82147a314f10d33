"""R(t) and A(t) of a design."""

import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

import numpy as np

from optalloc.allocate.evaluation import system_curve
from optalloc.allocate.evaluation.first_outage import FirstOutage
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.allocate.solve import designs_of
from optalloc.model.errors import InputError, NoExactModel
from optalloc.model.result import Result
from optalloc.model.units import to_time
from optalloc.model.values import time
from optalloc.model.written_out import written_out
from optalloc.schemes import scheme_named
from optalloc.studies.running import Deadline, ProblemSource, as_problem_or_result, stoppable, warnings_of
from optalloc_solvers.base import Stopped, checkpoint

if TYPE_CHECKING:
    import pandas as pd

_MEASURES: tuple[Literal["reliability", "availability"], ...] = ("reliability", "availability")


def over_time(
    subject: ProblemSource | Result,
    times: Iterable[float | str],
    *,
    time_limit: float | None = None,
    strict: bool = False,
    cancel: threading.Event | None = None,
) -> "pd.DataFrame":
    """Give the system's reliability and point availability at each time from all-new.

    Args:
        subject: A result, or a problem whose every decision is fixed, or the path of such a problem's file.
        times: Numbers in the problem's unit of time, or texts such as "30 days".
        time_limit: Seconds. A measure that is not finished by then is left out.
        strict: Whether a warning is an error.
        cancel: An event that another thread may set, to end the work as the time limit would.

    Returns:
        A row for each time, with each measure and its complement. Availability is given where every subsystem is
        repaired. `attrs["notes"]` says why a measure is left out, and `attrs["warnings"]` has the problem's warnings.

    Raises:
        InputError: A decision is still open, a time cannot be used, or a part has no life.
        NoExactModel: Neither measure has an exact model over time.

    Example:
        >>> pump = {"name": "pump", "units": 2, "parts": [{"name": "A", "mtbf": 1000}]}
        >>> optalloc.over_time(optalloc.load({"subsystem": [pump]}), [0, 1000])["reliability"].round(4).tolist()
        [1.0, 0.6004]
    """
    import pandas as pd

    subject = as_problem_or_result(subject)
    problem, designs = designs_of(subject)
    warnings = warnings_of(subject, strict)
    if isinstance(times, str) or not isinstance(times, Iterable):
        times = [times]
    with errors_name_file(problem), stoppable(cancel):
        deadline, stops = Deadline(time_limit), []
        try:
            moments = np.array([to_time(time(moment), problem.unit_hours) for moment in times])
        except InputError as error:
            error.place = "times"
            raise
        for design in designs:
            for part in design.counts if scheme_named(design.scheme).tags.needs_lives else ():
                if part.life is None:
                    raise design.block.error("a fixed reliability has no R(t)", "Give mtbf or a life.", part=part)
        repaired = all("availability" in scheme_named(d.scheme).measures(d.block, d.units) for d in designs)
        problem, designs, _ = written_out(problem, designs)
        columns, refusals, diagram = {"time": moments}, [], diagram_of(problem)
        first = FirstOutage(diagram, designs)
        for measure in _MEASURES[: 1 + repaired] if len(moments) else ():
            try:
                with deadline.control.enforced():
                    checkpoint()
                    reliability = measure == "reliability"
                    fails, works = (
                        first.curve(moments) if reliability else system_curve.curve(diagram, designs, moments, measure)
                    )
                columns |= {measure: works, f"un{measure}": fails}
            except Stopped:
                stops.append(f"{measure.title()} is left out: {deadline.reason}.")
            except NoExactModel as error:
                refusals.append((measure, error))
        if len(refusals) > repaired:
            raise refusals[0][1]
    frame = pd.DataFrame(columns)
    frame.attrs["time_unit"] = problem.time_unit
    frame.attrs["notes"] = [f"{measure.title()} is left out: {error}" for measure, error in refusals] + stops
    frame.attrs["warnings"] = warnings
    frame.attrs["lower_bounds"] = first.lower_bounds(columns)
    frame.attrs["notes"] += [first.caveat] if frame.attrs["lower_bounds"] else []
    return frame
