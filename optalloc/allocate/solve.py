"""Solve a problem, or evaluate the one design that it describes."""

import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from types import FrameType

import numpy as np

from optalloc.allocate.candidates.table import Menus
from optalloc.allocate.evaluation.decisions import only_design
from optalloc.allocate.evaluation.design import assess
from optalloc.allocate.evaluation.structure import diagram_of
from optalloc.allocate.formulation.objective import MEASURES, MONEY, Goal, floors_of
from optalloc.allocate.formulation.resources import Catalog
from optalloc.allocate.formulation.validate import blaming, check_goal, check_subsystems
from optalloc.allocate.search.refine import Found, search
from optalloc.allocate.search.solvers import Allocator, Method
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError
from optalloc.model.formatting import amount, measure
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc_solvers.base import PROVEN_GAP, Watch, relative_gap

Progress = Callable[[float | None, float], None]


def solve(
    problem: Problem,
    method: Method = "auto",
    time_limit: float | None = None,
    gap: float | None = None,
    *,
    progress: Progress | None = None,
) -> Result:
    """The best design, with a bound that says how far it is proven.

    The search ends at the relative `gap` (by default 1e-9, or 0.05% where continuous ranges make more costly), after
    `time_limit` seconds, or at Ctrl-C. `progress` is called with the best objective so far, if any, and the bound.
    """
    for name, setting in (("time_limit", time_limit), ("gap", gap)):
        if setting is not None and not setting >= 0:
            raise InputError(f"{setting} is not 0 or more", "Give a number of 0 or more.", place=name)

    def report(value: float, bound: float) -> None:
        if progress is not None:
            progress(goal.in_own_terms(value) if value < math.inf else None, goal.in_own_terms(bound))

    watch = Watch(time_limit, report)
    with blaming(problem), interruptible(watch):
        goal, notes = checked_goal(problem)
        menus = Menus(goal, watch)
        allocator = Allocator(method, menus.diagram, watch)
        found = search(goal, menus, allocator, gap)
        if found.refs is not None and goal.objective in goal.resources and goal.floors and not menus.cells_made:
            found = _soundest(goal, menus, allocator, found, gap)
        designs = None if found.refs is None else menus.designs(found.refs)
        if designs is not None and menus.cells_made:
            from optalloc.allocate.search.polish import polish

            designs, value = polish(goal, designs, found.value, allocator)
            found = replace(found, value=value)
        if watch.interrupted:
            found = replace(found, stop="interrupted")
        return conclude(goal, menus, allocator, found, designs, notes)


def evaluate(problem: Problem) -> Result:
    """The figures of a problem whose every decision is fixed. It needs no objective."""
    with blaming(problem):
        notes = check_subsystems(problem)
        designs = [only_design(block) for block in problem.blocks]
        if floors := floors_of(problem):
            check_goal(Goal.of(problem, next(iter(floors)), {}, floors))
        result = assess(_blank(problem, "evaluate", notes), problem, Catalog(problem), diagram_of(problem), designs)
        if not any(subsystem.measures for subsystem in result.subsystems):
            check_goal(Goal.of(problem, "reliability", {}, {}))
    broken = [
        f"{name} is {amount(result.uses[name])}, the limit is {amount(limit)}"
        for name, limit in problem.limits.items()
        if result.uses[name] > limit * (1 + 1e-12)
    ] + [
        f"{name} is {measure(name, result.measures[name])}, and {measure(name, floor)} is required"
        for name, floor in floors.items()
        if result.measures.get(name, math.inf) < floor * (1 - (1e-12 if name == "mtbf" else 1e-15))
    ]
    return replace(result, status="infeasible", reason="; ".join(broken)) if broken else result


def designs_of(subject: Result | Problem) -> tuple[Problem, Sequence[Design]]:
    """The design of a result, or the only one of a problem."""
    if isinstance(subject, Problem):
        with blaming(subject):
            check_subsystems(subject)
            return subject, [only_design(block) for block in subject.blocks]
    if subject.problem is None or not subject._designs:
        raise InputError("this result holds no design to work on", "Give a result fresh from solve or evaluate.")
    return subject.problem, subject._designs


def checked_goal(problem: Problem) -> tuple[Goal, list[str]]:
    if problem.objective is None:
        raise InputError("there is no objective", 'Add one, such as maximize = "reliability", or use evaluate.')
    notes = check_subsystems(problem)
    goal = Goal.of(problem, problem.objective, problem.limits, floors_of(problem))
    check_goal(goal)
    return goal, notes


def conclude(
    goal: Goal, menus: Menus, allocator: Allocator, found: Found, designs: Sequence[Design] | None, notes: Sequence[str]
) -> Result:
    blank = replace(
        _blank(goal.problem, allocator.name, notes),
        goal=goal.objective,
        limits=dict(goal.limits),
        require=dict(goal.floors),
        stopped=None if found.stop == "finished" else found.stop,
    )
    if designs is None and found.bound == math.inf and menus.bounded:
        from optalloc.allocate.search.infeasibility import why_infeasible

        return replace(blank, status="infeasible", reason=why_infeasible(goal, menus, allocator.watch))
    gap = relative_gap(found.value, found.bound) if menus.bounded else math.inf
    if gap > PROVEN_GAP:
        blank = replace(blank, notes=[*blank.notes, *menus.notes[:3]])
    if designs is None:
        return replace(blank, status="unknown", bound=goal.in_own_terms(found.bound) if menus.bounded else None)
    result = assess(blank, goal.problem, goal.catalog, menus.diagram, designs)
    if not menus.bounded or result.objective is None:
        return result
    safer = max if goal.objective in (*MEASURES, "profit") else min
    return replace(
        result,
        status="optimal" if gap <= PROVEN_GAP else "feasible",
        stopped=result.stopped if gap > PROVEN_GAP or found.stop == "interrupted" else None,
        bound=safer(goal.in_own_terms(min(found.bound, found.value)), result.objective),
        gap=gap,
        prices=_prices(goal, found, result.objective) if menus.diagram is None else {},
    )


def interruptible(watch: Watch) -> AbstractContextManager[None]:
    """The first Ctrl-C ends the search with what it has; a second is raised as usual."""

    def interrupt(*_: object) -> None:
        watch.interrupted = True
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


def _blank(problem: Problem, method: str, notes: Sequence[str]) -> Result:
    return Result(
        status="feasible",
        method=method,
        notes=[*problem.notes, *notes],
        name=problem.name,
        goal=problem.objective,
        limits=dict(problem.limits),
        require=floors_of(problem),
        time_unit=problem.time_unit,
        mission_time=problem.blocks[0].mission_time,
        problem=problem,
    )


def _soundest(goal: Goal, menus: Menus, allocator: Allocator, found: Found, gap: float | None) -> Found:
    """Many designs may tie for the least use of a resource; take the one that clears the floor by most."""
    if allocator.watch.stop or relative_gap(found.value, found.bound) > PROVEN_GAP:
        return found
    limits = {**goal.limits, goal.objective: goal.in_own_terms(found.value)}
    with allocator.watch.silenced():
        second = search(goal.aiming(next(iter(goal.floors)), limits, goal.floors), menus, allocator, gap)
    return found if second.refs is None else replace(found, refs=second.refs)


def _prices(goal: Goal, found: Found, objective: float) -> dict[str, float]:
    if found.prices is None:
        return {}
    prices = dict(zip(np.flatnonzero(np.isfinite(goal.ceilings)).tolist(), found.prices.tolist(), strict=True))
    if goal.objective in MEASURES:
        slope = objective**2 if goal.objective == "mtbf" and objective < 1e150 else objective
    else:
        slope = 1.0 if goal.objective in MONEY else 1 / goal.catalog.scale(goal.objective)
    return {
        name: (prices[goal.column(name)] or 0.0) and prices[goal.column(name)] * goal.catalog.scale(name) * slope
        for name in goal.limits
    }
