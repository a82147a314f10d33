"""One design under changing inputs: what makes it the same design, how it does, and whether it is still the best."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

from optalloc.allocate.evaluation.copies import assess_afresh
from optalloc.allocate.formulation.objective import floors_of, misses
from optalloc.allocate.solve import designs_of
from optalloc.model import wording
from optalloc.model.blocks import Design, Levels, ResolvedSubsystem, Span
from optalloc.model.problem import Problem, Require
from optalloc.model.resolve import complement
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.subsystem import key_named
from optalloc.model.trains import with_copies_fixed
from optalloc.schemes import scheme_named
from optalloc.studies.running import Deadline, answer
from optalloc_solvers.base import PROVEN_GAP


def in_words(subsystem: SubsystemResult) -> str:
    """Every decision, with the scheme unless it is the default."""
    return wording.in_words(subsystem, with_scheme=subsystem.scheme != key_named("scheme").default)


def _open_levels(design: Design) -> dict[str, Levels]:
    return scheme_named(design.scheme).open_levels(design)


def choices(design: Design) -> Hashable:
    """Its discrete decisions. A listed level goes by its place, so a fixed one that an input moves is no change."""
    places = {
        key: None if isinstance(levels, Span) else _place(levels, design.level(key))
        for key, levels in _open_levels(design).items()
    }
    return (design.scheme, design.lineup, design.stock, design.placement, frozenset((design.choices | places).items()))


def _place(levels: Sequence[float], level: float) -> int:
    return min(range(len(levels)), key=lambda place: abs(levels[place] - level))


def transfer(design: Design, block: ResolvedSubsystem) -> Design:
    """The same decisions in a subsystem whose inputs have moved."""
    if block is design.block:
        return design
    before, moved = _open_levels(design), design.moved_to(block)
    for key, levels in _open_levels(moved).items():
        level, old = design.level(key), before[key]
        if isinstance(levels, Span):
            moved = moved.at(key, min(max(level, levels.low), levels.high))
        else:
            alike = isinstance(old, tuple) and len(old) == len(levels)
            moved = moved.at(key, levels[_place(old if alike and isinstance(old, tuple) else levels, level)])
    return moved


def reevaluate(problem: Problem, designs: Sequence[Design], like: Result) -> Result:
    """The figures of `designs` under the inputs of `problem`; `infeasible` if they break a limit or a floor."""
    floors = floors_of(problem)
    blank = replace(
        like, problem=problem, limits=dict(problem.limits), require=floors, notes=list(problem.notes), uncertainty=None
    )
    moved = [transfer(design, block) for design, block in zip(designs, problem.blocks, strict=True)]
    result = assess_afresh(blank, problem, moved)
    if problem.wants_confidence:
        from optalloc.allocate.risk.findings import why_not_confident

        result, doubts = why_not_confident(result)
        fits = not doubts and not _over_limits(result)
    else:
        fits = not broken_by(result)
    return replace(result, status="infeasible" if not fits else "optimal" if like.status == "optimal" else "feasible")


def broken_by(result: Result) -> list[str]:
    """The names of the limits and floors that its figures miss."""
    return [*_over_limits(result), *(name for name, floor in result.require.items() if not _meets(result, name, floor))]


def _over_limits(result: Result) -> list[str]:
    return [name for name, limit in result.limits.items() if result.uses[name] > limit * (1 + 1e-12)]


def _meets(result: Result, name: str, floor: float) -> bool:
    if (fails := result.measures.get(f"un{name}")) is not None:
        return fails <= complement(floor) * (1 + 1e-12)
    return name in result.measures and not misses(name, result.measures[name], floor)


def minimised_value(result: Result) -> float:
    """The objective as something to minimise, which keeps its digits."""
    assert result.problem is not None and result.objective is not None
    goal, measures = result.problem.measure_sought(result.goal), result.measures
    if goal is None:
        return result.objective
    if "lost revenue" in goal.charges:
        stakes = result.problem.stakes
        lost = stakes.revenue * measures["unavailability"]
        if "purchase" in goal.charges and stakes.present_worth:
            return measures["life_cycle_cost"] + stakes.present_worth * lost
        return measures["total_cost"] + lost
    return goal.to_column(result.objective, measures.get(f"un{goal.name}"))


def problem_of(result: Result) -> Problem:
    """The problem that a result answers. A point of a frontier has an objective and limits of its own."""
    problem, _ = designs_of(result)
    if (result.goal, result.limits, result.require) == (problem.objective, problem.limits, floors_of(problem)):
        return problem
    goal = problem.measure_sought(result.goal)
    sense = "maximize" if goal and goal.sense == "max" else "minimize"
    asked = {"maximize": None, "minimize": None, sense: result.goal, "limits": dict(result.limits)}
    # A floor on one site's availability is kept by the site, and is not a key of `require`.
    floors = {name: floor for name, floor in result.require.items() if name in Require.model_fields}
    return problem.with_blocks(problem.blocks, **asked, require=Require.from_dict(floors))


def still_best(
    designs: Sequence[Design], best: Result, deadline: Deadline, kept: Result | None = None
) -> Result | None:
    """`best`, restated for `designs` if they do as well there, with their continuous decisions free to move.

    `kept` is what `reevaluate` gives for them, if that is already known.
    """
    pairs = zip(designs, best._designs, strict=False)
    if len(designs) == len(best._designs) and all(
        one == other or choices(one) == choices(other) for one, other in pairs
    ):
        return best
    if not designs or not best._designs or best.problem is None:
        return None
    moved = [transfer(design, block) for design, block in zip(designs, best.problem.blocks, strict=True)]
    if not all(new is old or scheme_named(new.scheme).allows(new) for new, old in zip(moved, designs, strict=True)):
        return None

    def ties(rival: Result) -> bool:
        return rival.status in ("optimal", "feasible") and minimised_value(rival) <= minimised_value(best) * (
            1 + PROVEN_GAP
        )

    if ties(kept := kept or reevaluate(best.problem, designs, best)):
        return kept
    if not any(scheme_named(design.scheme).spans(design) for design in moved):
        return None
    pinned = [scheme_named(design.scheme).pinned(design) for design in moved]
    structure = best.problem.structure and with_copies_fixed(best.problem.structure, moved)
    tuned = answer(best.problem.with_blocks(pinned, structure=structure), time_limit=deadline.left)
    if ties(tuned) and _maintained(tuned._designs) == _maintained(moved):
        return reevaluate(best.problem, tuned._designs, best)
    return None


def _maintained(designs: Sequence[Design]) -> list[bool]:
    return [design.pm_interval < math.inf for design in designs]
