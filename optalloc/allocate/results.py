"""From the state of a search to a `Result`: its status, bound and gap, and the design's figures."""

from collections.abc import Sequence
from dataclasses import replace

from optalloc.allocate.advice.marginal_prices import lagrangian_prices
from optalloc.allocate.evaluation.copies import assess_afresh
from optalloc.allocate.evaluation.design import assess
from optalloc.allocate.evaluation.grace import final_figures
from optalloc.allocate.evaluation.scope import figures_alone
from optalloc.allocate.formulation.input_warnings import input_warnings
from optalloc.allocate.formulation.objective import floors_of
from optalloc.allocate.question import Answer, Question
from optalloc.model.blocks import Design
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc_solvers.base import PROVEN_GAP, relative_gap

_MOST_SHOWN = 3


def build_result(answer: Answer, designs: Sequence[Design] | None) -> Result:
    """The result of a search, with the status that its bound proves. `designs` is None if it found none."""
    formulation, found, bound, gap = answer.formulation, answer.found, answer.bound, answer.gap
    menus, allocator = answer.question.menus, answer.question.allocator
    blank = replace(
        empty_result(formulation.problem, allocator.name, answer.question),
        goal=formulation.objective,
        limits=dict(formulation.limits),
        require=dict(formulation.floors),
        stopped=None if found.stop == "finished" else found.stop,
    )
    if designs is None and answer.is_infeasible:
        from optalloc.allocate.advice.infeasibility import why_infeasible

        return replace(blank, status="infeasible", reason=why_infeasible(formulation, menus, allocator.control))
    if gap > PROVEN_GAP:
        doubts = [*filter(None, [answer.doubt]), *menus.unexamined[:_MOST_SHOWN]]
        blank = replace(blank, notes=[*blank.notes, *menus.notes[:_MOST_SHOWN]], warnings=[*blank.warnings, *doubts])
    if formulation.levels:
        blank = replace(blank, notes=[*blank.notes, *formulation.levels.notes])
    if designs is None:
        return replace(blank, status="unknown", bound=None if bound is None else formulation.to_user_units(bound))
    searched, chosen_on = formulation, blank
    if answer.idle_floor:
        # The design was not chosen on that floor, so it has no multiplier, and importance is given for another measure.
        floors = {name: floor for name, floor in formulation.floors.items() if name != answer.idle_floor}
        searched, chosen_on = replace(formulation, floors=floors), replace(blank, require=floors)
    with final_figures(allocator.control, (*formulation.needs, *formulation.measures)):
        if formulation.problem.has_trains:
            result = assess_afresh(chosen_on, formulation.problem, designs)
        else:
            result = assess(chosen_on, formulation.problem, formulation.resource_matrix, menus.structure, designs)
    if answer.idle_floor:
        result = replace(result, require=blank.require)
    if bound is None or result.objective is None:
        return result
    if formulation.objective == "mttf" and formulation.levels and gap > PROVEN_GAP and result.objective:
        # The search knew only the least that the design's MTTF could be.
        gap = min(gap, max(relative_gap(1 / result.objective, bound), 2 * PROVEN_GAP))
    safer = max if formulation.goal and formulation.goal.sense == "max" else min
    return replace(
        result,
        status="optimal" if gap <= PROVEN_GAP else "feasible",
        stopped=result.stopped if gap > PROVEN_GAP or found.stop == "interrupted" else None,
        bound=safer(formulation.to_user_units(min(bound, found.value)), result.objective),
        gap=gap,
        prices=lagrangian_prices(searched, found, result.objective) if menus.diagram is None else {},
    )


def empty_result(problem: Problem, method: str, question: Question | None = None) -> Result:
    return Result(
        status="feasible",
        method=method,
        notes=list(problem.notes),
        warnings=[] if figures_alone() else list(question.warnings) if question else input_warnings(problem),
        name=problem.name,
        goal=problem.objective,
        limits=dict(problem.limits),
        require=floors_of(problem),
        time_unit=problem.time_unit,
        currency=problem.currency,
        mission_time=problem.blocks[0].mission_time,
        problem=problem,
    )
