"""The figures to compare with. Nothing else in this package touches the evaluators."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from optalloc.allocate.evaluation import system_curve
from optalloc.allocate.evaluation.first_outage import FirstOutage
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.solve import evaluate
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.result import Result


@dataclass
class Analytic:
    system: dict[str, float] = field(default_factory=dict)
    subsystems: dict[str, dict[str, float]] = field(default_factory=dict)
    curves: dict[float, dict[str, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    bounded: bool = False
    """Whether the system's reliability and MTTF are only lower bounds."""


def analytic(
    subject: Result | Problem,
    problem: Problem,
    designs: Sequence[Design],
    curves: Mapping[float, Collection[str]],
    originals: Mapping[str, str],
) -> Analytic:
    """`curves` has the measures wanted at each time. What has no exact model, or is too large for one, is left out.

    `problem` and `designs` have their trains written out, and `originals` names the subsystem of each copy.
    """
    times = list(curves)
    found = Analytic(curves={time: {} for time in times})
    try:
        result = subject if isinstance(subject, Result) else evaluate(subject)
    except InputError as error:
        found.notes.append(f"There are no analytic figures: {error.cause}.")
        return found
    found.system, found.bounded = dict(result.measures), bool(result.lower_bounds)
    for own in result.subsystems:
        running = {"running_cost": math.fsum(own.costs.values()) / (own.copies or 1)} if own.costs else {}
        found.subsystems[own.name] = {**own.measures, **running}
    found.subsystems |= {copy: found.subsystems[name] for copy, name in originals.items()}
    for measure in ("reliability", "availability"):
        if not (times and measure in curves[times[0]]):
            continue
        try:
            if measure == "reliability":
                first = FirstOutage(diagram_of(problem), designs)
                fails, works = first.curve(np.array(times))
                found.bounded |= not first.is_exact
            else:
                fails, works = system_curve.curve(diagram_of(problem), designs, np.array(times), measure)
        except InputError:
            continue
        for time, bad, good in zip(times, fails.tolist(), works.tolist(), strict=True):
            found.curves[time] |= {measure: good, f"un{measure}": bad}
    return found
