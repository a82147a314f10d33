"""Solve a problem, or evaluate the one design that it describes."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

from optalloc.allocate.advice.marginal_prices import with_steps_too_large_to_fit
from optalloc.allocate.advice.missed_intervals import missed_intervals
from optalloc.allocate.evaluation.decisions import only_designs
from optalloc.allocate.evaluation.grace import final_figures
from optalloc.allocate.evaluation.saved_designs import designs_in
from optalloc.allocate.evaluation.scope import in_full
from optalloc.allocate.formulation.input_warnings import input_warnings
from optalloc.allocate.formulation.objective import Formulation, floors_of
from optalloc.allocate.formulation.validate import check_formulation, check_subsystems, errors_name_file
from optalloc.allocate.given_design import beside_today, evaluated
from optalloc.allocate.interrupts import interruptible
from optalloc.allocate.question import Answer, ask
from optalloc.allocate.results import build_result
from optalloc.allocate.search.solvers import Method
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
    search: Callable[[Formulation, Method, float | None, SolveControl], Result] | None = None,
) -> Result:
    """The best design, with a bound that says how far it is proven. `optalloc.solve` documents the arguments.

    `search` takes the place of the usual one, and gives the whole result.
    """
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
        result = (search or _searched)(formulation, method, gap, control)
        if in_full() and search is None:
            result = _with_comparisons(result, problem, method, gap, control)
        refuse_warnings(result.warnings if strict else ())
        return result


def _searched(formulation: Formulation, method: Method, gap: float | None, control: SolveControl) -> Result:
    if formulation.problem.wants_confidence:
        from optalloc.allocate.risk.confidence import confident_result

        return confident_result(formulation, control, method, build_result)
    answer, designs = _polished(_with_tie_broken(ask(formulation, control, method, gap), gap))
    if control.interrupted:
        answer = replace(answer, found=replace(answer.found, stop="interrupted"))
    result = build_result(answer, designs)
    if not in_full():
        return result
    if result.status == "optimal":
        result = with_steps_too_large_to_fit(result, formulation, answer.found, control)
    missed = missed_intervals(formulation, designs or [], control)
    return replace(result, warnings=[*result.warnings, *missed])


def _with_tie_broken(answer: Answer, gap: float | None) -> Answer:
    """Many designs may tie for the least use of a resource; take the one that clears the floor by most."""
    formulation, question, found = answer.formulation, answer.question, answer.found
    if formulation.objective not in formulation.resources or not formulation.floors or question.menus.boxes_made:
        return answer
    if question.control.stop or relative_gap(found.value, found.bound) > PROVEN_GAP:
        return answer
    limits = {**formulation.limits, formulation.objective: formulation.to_user_units(found.value)}
    with question.control.silenced():
        second = question.ask(
            formulation.with_objective(next(iter(formulation.floors)), limits, formulation.floors), gap
        )
    return (
        answer
        if second.found.option_ids is None
        else replace(answer, found=replace(found, option_ids=second.found.option_ids))
    )


def _polished(answer: Answer) -> tuple[Answer, list[Design] | None]:
    """The designs, with their continuous decisions moved to the best point nearby."""
    designs, menus = answer.designs(), answer.question.menus
    if designs is None or not menus.boxes_made:
        return answer, designs
    from optalloc.allocate.search.polish import polish, polish_in_groups

    improve = polish_in_groups if menus.groups else polish
    designs, value = improve(answer.formulation, designs, answer.found.value, answer.question.allocator)
    return replace(answer, found=replace(answer.found, value=value)), designs


def _with_comparisons(
    result: Result, problem: Problem, method: Method, gap: float | None, control: SolveControl
) -> Result:
    """Add what uncertain rates mean for the design, and how it stands beside the existing plant."""
    if problem.rates_are_uncertain:
        from optalloc.allocate.risk.findings import with_findings

        result = with_findings(result, control, lambda plain: solve(plain, method, control.remaining, gap))
    with final_figures(control, ()):
        return beside_today(result, problem)


def evaluate(problem: Problem, *, strict: bool = False) -> Result:
    """The figures of a problem whose every decision is fixed. It needs no objective."""
    with errors_name_file(problem):
        check_subsystems(problem)
        result = evaluated(problem, only_designs(problem))
        result = beside_today(result, problem) if in_full() else result
        refuse_warnings(result.warnings if strict else ())
        return result


def designs_of(subject: Result | Problem) -> tuple[Problem, Sequence[Design]]:
    """The design of a result, or the only one of a problem."""
    if isinstance(subject, Problem):
        with errors_name_file(subject):
            check_subsystems(subject)
            return subject, only_designs(subject)
    return designs_in(subject)


def formulate(problem: Problem) -> Formulation:
    """The problem's objective and constraints as columns, once its subsystems have been checked."""
    if problem.objective is None:
        raise InputError("there is no objective", 'Add one, such as maximize = "reliability", or use evaluate.')
    check_subsystems(problem)
    formulation = Formulation.of(problem, problem.objective, problem.limits, floors_of(problem))
    check_formulation(formulation)
    return formulation
