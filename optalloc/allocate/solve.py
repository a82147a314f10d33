"""Solve a problem, or evaluate the one design that it describes."""

import functools
import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from types import FrameType

from optalloc.allocate.candidates.table import Menus
from optalloc.allocate.evaluation.decisions import only_design
from optalloc.allocate.evaluation.design import assess
from optalloc.allocate.evaluation.existing_plant import has_existing, todays_plant, with_baseline
from optalloc.allocate.evaluation.grace import final_figures
from optalloc.allocate.evaluation.saved_designs import designs_in
from optalloc.allocate.evaluation.scope import figures_alone, in_full, only_figures
from optalloc.allocate.evaluation.structure import diagram_of
from optalloc.allocate.formulation.input_warnings import input_warnings
from optalloc.allocate.formulation.objective import MEASURES, Formulation, floors_of, misses
from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.allocate.formulation.validate import check_formulation, check_subsystems, errors_name_file
from optalloc.allocate.search.marginal_prices import lagrangian_prices, with_steps_too_large_to_fit
from optalloc.allocate.search.missed_intervals import missed_intervals
from optalloc.allocate.search.refine import SearchState, search
from optalloc.allocate.search.solvers import Allocator, Method
from optalloc.allocate.search.true_reliability import on_true_reliability
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError, NoExactModel, refuse_warnings
from optalloc.model.formatting import amount, measure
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
        formulation, notes = formulate(problem)
        if strict:
            refuse_warnings(input_warnings(problem))
        menus = Menus(formulation, control)
        if problem.wants_confidence:
            from optalloc.allocate.risk.results import confident_result

            allocator = Allocator(method, menus.diagram, control)
            build = functools.partial(build_result, formulation, menus, allocator, notes=notes)
            result = confident_result(formulation, menus, allocator, build)
        else:
            solve_on = functools.partial(_best_result, method=method, gap=gap, control=control, notes=notes)
            result, found = solve_on(menus)
            if menus.understates_reliability:
                result = on_true_reliability((result, found), menus, solve_on, control)
        if problem.rates_are_uncertain and in_full():
            from optalloc.allocate.risk.findings import with_findings

            result = with_findings(result, control, lambda plain: solve(plain, method, control.remaining, gap))
        if in_full():
            with final_figures(control, ()):
                result = _beside_today(result, problem)
        refuse_warnings(result.warnings if strict else ())
        return result


def _beside_today(result: Result, problem: Problem) -> Result:
    if not has_existing(problem) or (designs := todays_plant(problem).designs) is None:
        return result
    try:
        with only_figures(None):
            today = _evaluated(problem, designs)
    except NoExactModel as error:
        return replace(result, warnings=[*result.warnings, f"existing gives no baseline: {error}"])
    return with_baseline(result, replace(today, warnings=[]))


def _best_result(
    menus: Menus, method: Method, gap: float | None, control: SolveControl, notes: Sequence[str]
) -> tuple[Result, SearchState]:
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
    result = build_result(formulation, menus, allocator, found, designs, notes)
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
        result = _evaluated(problem, [only_design(block) for block in problem.blocks])
        result = _beside_today(result, problem) if in_full() else result
        refuse_warnings(result.warnings if strict else ())
        return result


def _evaluated(problem: Problem, designs: Sequence[Design]) -> Result:
    with errors_name_file(problem):
        if floors := floors_of(problem):
            check_formulation(Formulation.of(problem, next(iter(floors)), {}, floors))
        result = assess(
            _empty_result(problem, "evaluate", []), problem, ResourceMatrix(problem), diagram_of(problem), designs
        )
        if not any(subsystem.measures for subsystem in result.subsystems):
            check_formulation(Formulation.of(problem, "reliability", {}, {}))
        doubts: list[str] = []
        if problem.rates_are_uncertain:
            from optalloc.allocate.risk.findings import why_not_confident, with_findings

            if problem.wants_confidence:
                result, doubts = why_not_confident(result)
                floors = {}
            result = with_findings(result, SolveControl()) if in_full() else result
    broken = [
        f"{name} is {amount(result.uses[name])}, the limit is {amount(limit)}"
        for name, limit in problem.limits.items()
        if result.uses[name] > limit * (1 + 1e-12)
    ]
    short = {
        name: f"{measure(name, result.measures[name])}, and {measure(name, floor)} is required"
        for name, floor in floors.items()
        if name in result.measures and misses(name, result.measures[name], floor)
    }
    broken += [f"{name} is {words}" for name, words in short.items() if name not in result.lower_bounds]
    if broken or doubts:
        return replace(result, status="infeasible", reason="; ".join(broken + doubts))
    # A lower bound that falls short of a floor proves nothing.
    unproven = [f"a lower bound on {name} is {words}" for name, words in short.items()]
    return replace(result, status="unknown", reason="; ".join(unproven)) if unproven else result


def designs_of(subject: Result | Problem) -> tuple[Problem, Sequence[Design]]:
    """The design of a result, or the only one of a problem."""
    if isinstance(subject, Problem):
        with errors_name_file(subject):
            check_subsystems(subject)
            return subject, [only_design(block) for block in subject.blocks]
    return designs_in(subject)


def formulate(problem: Problem) -> tuple[Formulation, list[str]]:
    if problem.objective is None:
        raise InputError("there is no objective", 'Add one, such as maximize = "reliability", or use evaluate.')
    check_subsystems(problem)
    formulation = Formulation.of(problem, problem.objective, problem.limits, floors_of(problem))
    check_formulation(formulation)
    return formulation, []


def build_result(
    formulation: Formulation,
    menus: Menus,
    allocator: Allocator,
    found: SearchState,
    designs: Sequence[Design] | None,
    notes: Sequence[str],
) -> Result:
    blank = replace(
        _empty_result(formulation.problem, allocator.name, notes),
        goal=formulation.objective,
        limits=dict(formulation.limits),
        require=dict(formulation.floors),
        stopped=None if found.stop == "finished" else found.stop,
    )
    if designs is None and found.bound == math.inf and menus.bounded:
        from optalloc.allocate.search.infeasibility import why_infeasible

        return replace(blank, status="infeasible", reason=why_infeasible(formulation, menus, allocator.control))
    gap = relative_gap(found.value, found.bound) if menus.bounded else math.inf
    if gap > PROVEN_GAP:
        blank = replace(blank, notes=[*blank.notes, *menus.notes[:3]])
    if formulation.levels:
        blank = replace(blank, notes=[*blank.notes, *formulation.levels.notes])
    if designs is None:
        return replace(blank, status="unknown", bound=formulation.to_user_units(found.bound) if menus.bounded else None)
    with final_figures(allocator.control, (*formulation.needs, *formulation.measures)):
        result = assess(blank, formulation.problem, formulation.resource_matrix, menus.structure, designs)
    if not menus.bounded or result.objective is None:
        return result
    if formulation.objective == "mttf" and formulation.levels and gap > PROVEN_GAP and result.objective:
        # The search knew only the least that the design's MTTF could be.
        gap = min(gap, max(relative_gap(1 / result.objective, found.bound), 2 * PROVEN_GAP))
    safer = max if formulation.objective in {*MEASURES, "profit"} - {"unserved"} else min
    return replace(
        result,
        status="optimal" if gap <= PROVEN_GAP else "feasible",
        stopped=result.stopped if gap > PROVEN_GAP or found.stop == "interrupted" else None,
        bound=safer(formulation.to_user_units(min(found.bound, found.value)), result.objective),
        gap=gap,
        prices=lagrangian_prices(formulation, found, result.objective) if menus.diagram is None else {},
    )


def interruptible(control: SolveControl) -> AbstractContextManager[None]:
    """The first Ctrl-C ends the search with what it has; a second is raised as usual."""

    def interrupt(*_: object) -> None:
        control.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    return at_ctrl_c(interrupt)


@contextmanager
def at_ctrl_c(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """It takes the place of Python's own handler only, so that a caller's is left alone."""
    ours = threading.current_thread() is threading.main_thread()
    if not (ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _empty_result(problem: Problem, method: str, notes: Sequence[str]) -> Result:
    return Result(
        status="feasible",
        method=method,
        notes=[*problem.notes, *notes],
        warnings=[] if figures_alone() else input_warnings(problem),
        name=problem.name,
        goal=problem.objective,
        limits=dict(problem.limits),
        require=floors_of(problem),
        time_unit=problem.time_unit,
        mission_time=problem.blocks[0].mission_time,
        problem=problem,
    )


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
