"""Solve a problem, or evaluate the one design that it describes."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

from optalloc.allocate.advice.marginal_prices import with_steps_too_large_to_fit
from optalloc.allocate.advice.missed_intervals import missed_intervals
from optalloc.allocate.evaluation.decisions import only_design
from optalloc.allocate.evaluation.grace import final_figures
from optalloc.allocate.evaluation.saved_designs import designs_in
from optalloc.allocate.evaluation.scope import in_full
from optalloc.allocate.formulation.input_warnings import input_warnings
from optalloc.allocate.formulation.objective import Formulation, floors_of
from optalloc.allocate.formulation.validate import check_formulation, check_subsystems, errors_name_file
from optalloc.allocate.given_design import beside_today, evaluated
from optalloc.allocate.interrupts import interruptible
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.results import build_result
from optalloc.allocate.search.refine import search
from optalloc.allocate.search.solvers import Allocator, Method
from optalloc.allocate.search.state import SearchState
from optalloc.allocate.search.true_reliability import on_true_reliability
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError, refuse_warnings
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.settings import check_cancel, check_setting
from optalloc_solvers.base import PROVEN_GAP, SolveControl, relative_gap

Progress = Callable[[float | None, float], None]


def solve(
    problem: Problem,
    method: Method = "auto",
    time_limit: float | None = None,
    gap: float | None = None,
    *,
    progress: Progress | None = None,
    strict: bool = False,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    confidence: float | str | None = None,
) -> Result:
    """The best design, with a bound that says how far it is proven. `optalloc.solve` documents the arguments."""
    check_setting("time_limit", time_limit)
    check_setting("gap", gap)
    check_setting("threads", threads, 1, whole=True)
    check_cancel(cancel)
    if confidence is not None:
        with errors_name_file(problem):
            problem = problem.replace({"confidence": confidence})

    def report(value: float, bound: float) -> None:
        if progress is not None:
            progress(formulation.to_user_units(value) if value < math.inf else None, formulation.to_user_units(bound))

    control = SolveControl(time_limit, report, cancel, threads)
    with errors_name_file(problem), interruptible(control):
        formulation = formulate(problem)
        if strict:
            refuse_warnings(input_warnings(problem))
        result = _searched(Menus(formulation, control), method, gap, control)
        if in_full():
            result = _with_comparisons(result, problem, method, gap, control)
        refuse_warnings(result.warnings if strict else ())
        return result


def _searched(menus: Menus, method: Method, gap: float | None, control: SolveControl) -> Result:
    formulation = menus.formulation
    if formulation.problem.wants_confidence:
        from optalloc.allocate.risk.results import confident_result

        allocator = Allocator(method, menus.diagram, control)
        return confident_result(
            formulation, menus, allocator, functools.partial(build_result, formulation, menus, allocator)
        )
    solve_on = functools.partial(_best_result, method=method, gap=gap, control=control)
    result, found = solve_on(menus)
    return on_true_reliability((result, found), menus, solve_on, control) if menus.understates_reliability else result


def _with_comparisons(
    result: Result, problem: Problem, method: Method, gap: float | None, control: SolveControl
) -> Result:
    """Add what uncertain rates mean for the design, and how it stands beside the existing plant."""
    if problem.rates_are_uncertain:
        from optalloc.allocate.risk.findings import with_findings

        result = with_findings(result, control, lambda plain: solve(plain, method, control.remaining, gap))
    with final_figures(control, ()):
        return beside_today(result, problem)


def _best_result(menus: Menus, method: Method, gap: float | None, control: SolveControl) -> tuple[Result, SearchState]:
    formulation, allocator = menus.formulation, Allocator(method, menus.diagram, control)
    found = search(formulation, menus, allocator, gap)
    if (
        found.refs is not None
        and formulation.objective in formulation.resources
        and formulation.floors
        and not menus.boxes_made
    ):
        found = _break_tie(formulation, menus, allocator, found, gap)
    designs = None if found.refs is None else menus.designs(found.refs)
    if designs is not None and menus.boxes_made and menus.diagram is menus.structure and not menus.groups:
        from optalloc.allocate.search.polish import polish

        designs, value = polish(formulation, designs, found.value, allocator)
        found = replace(found, value=value)
    if control.interrupted:
        found = replace(found, stop="interrupted")
    result = build_result(formulation, menus, allocator, found, designs)
    if not in_full():
        return result, found
    if result.status == "optimal":
        result = replace(result, prices=with_steps_too_large_to_fit(result, formulation, found, control))
    if designs is not None and (missed := list(missed_intervals(formulation, menus.structure, designs, control))):
        result = replace(result, warnings=[*result.warnings, *missed])
    return result, found


def evaluate(problem: Problem, *, strict: bool = False) -> Result:
    """The figures of a problem whose every decision is fixed. It needs no objective."""
    with errors_name_file(problem):
        check_subsystems(problem)
        result = evaluated(problem, [only_design(block) for block in problem.blocks])
        result = beside_today(result, problem) if in_full() else result
        refuse_warnings(result.warnings if strict else ())
        return result


def designs_of(subject: Result | Problem) -> tuple[Problem, Sequence[Design]]:
    """The design of a result, or the only one of a problem."""
    if isinstance(subject, Problem):
        with errors_name_file(subject):
            check_subsystems(subject)
            return subject, [only_design(block) for block in subject.blocks]
    return designs_in(subject)


def formulate(problem: Problem) -> Formulation:
    """The problem's objective and constraints as columns, once its subsystems have been checked."""
    if problem.objective is None:
        raise InputError("there is no objective", 'Add one, such as maximize = "reliability", or use evaluate.')
    check_subsystems(problem)
    formulation = Formulation.of(problem, problem.objective, problem.limits, floors_of(problem))
    check_formulation(formulation)
    return formulation


def _break_tie(
    formulation: Formulation, menus: Menus, allocator: Allocator, found: SearchState, gap: float | None
) -> SearchState:
    """Many designs may tie for the least use of a resource; take the one that clears the floor by most."""
    if allocator.control.stop or relative_gap(found.value, found.bound) > PROVEN_GAP:
        return found
    limits = {**formulation.limits, formulation.objective: formulation.to_user_units(found.value)}
    with allocator.control.silenced():
        second = search(
            formulation.with_objective(next(iter(formulation.floors)), limits, formulation.floors),
            menus,
            allocator,
            gap,
        )
    return found if second.refs is None else replace(found, refs=second.refs)
