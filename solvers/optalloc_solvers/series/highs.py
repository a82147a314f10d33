"""The one adapter to Pyomo and HiGHS: a knapsack as a binary program, solved or written to a file."""

import logging
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core.expr import LinearExpression

from optalloc_solvers.base import Floats, Ints, Knapsack, SolveControl

# `threads` is left alone: changing it within a process can lose the solve.
OPTIONS = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_PROVEN_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


class MipResult(NamedTuple):
    choice: Ints | None
    """Rounded, and not yet checked against the limits."""
    bound: float
    finished: bool


def write(knapsack: Knapsack, path: Path) -> None:
    """As LP or MPS, by the suffix. Variable `pick(i_j)` is option `j` of menu `i`."""
    _model(knapsack, ()).write(str(path), io_options={"symbolic_solver_labels": True})


def solve(
    knapsack: Knapsack,
    no_good_cuts: Sequence[Ints],
    control: SolveControl,
    gap: float,
    progress: Callable[[float, float], None],
) -> MipResult:
    """Solve as given, with no choice among `no_good_cuts`, to an absolute `gap`."""
    model, solver = _model(knapsack, no_good_cuts), Highs()
    solver.set_instance(model)

    def check_in(event: Any) -> None:
        progress(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
        if control.stop:
            event.interrupt()

    solver._solver_model.cbMipInterrupt.subscribe(check_in)
    # Pyomo has no status for an interrupt, and warns of it on standard output.
    log, quiet = logging.getLogger(Highs.__module__), lambda record: "unhandled" not in record.getMessage()
    log.addFilter(quiet)
    try:
        results = solver.solve(
            model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            rel_gap=0.0,
            abs_gap=gap,
            time_limit=control.remaining if control.remaining < math.inf else None,
            solver_options=OPTIONS,
        )
    finally:
        log.removeFilter(quiet)
    ending = results.termination_condition
    if ending in _PROVEN_INFEASIBLE:
        return MipResult(None, math.inf, True)
    choice = None
    if results.incumbent_objective is not None:
        levels = results.solution_loader.get_vars()
        picked = np.array([levels[variable] for variable in model.pick.values()])
        choice = np.flatnonzero(picked > 0.5)
    finished = ending == TerminationCondition.convergenceCriteriaSatisfied
    # After a solver error its bound means nothing.
    trusted = finished or ending == TerminationCondition.maxTimeLimit or control.stop
    bound = results.objective_bound if trusted and results.objective_bound is not None else 0.0
    return MipResult(choice, max(bound, 0.0) if math.isfinite(bound) else 0.0, finished)


def _model(knapsack: Knapsack, no_good_cuts: Sequence[Ints]) -> Any:
    start, sizes = knapsack.start, np.diff(knapsack.start).tolist()
    model = pyo.ConcreteModel(name="allocation")
    model.pick = pyo.Var(
        [(menu, option) for menu, size in enumerate(sizes) for option in range(size)], within=pyo.Binary
    )
    picks = list(model.pick.values())

    def total(coefficients: Floats) -> Any:
        return LinearExpression(constant=0, linear_coefs=coefficients.tolist(), linear_vars=picks)

    rows = np.flatnonzero(knapsack.uses.any(axis=0)).tolist()
    model.least = pyo.Objective(expr=total(knapsack.value))
    model.one = pyo.Constraint(range(len(sizes)), rule=lambda _, i: sum(picks[start[i] : start[i + 1]]) == 1)
    model.limit = pyo.Constraint(rows, rule=lambda _, k: total(knapsack.uses[:, k]) <= float(knapsack.limits[k]))
    model.no_good_cuts = pyo.Constraint(
        range(len(no_good_cuts)), rule=lambda _, i: sum(picks[row] for row in no_good_cuts[i]) <= len(sizes) - 1
    )
    return model
