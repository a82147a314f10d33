"""Why a problem has no design, and by how much.

Each figure is the proven answer to another question, with some constraints left out. A bound is never given as if a
design reached it, and a question that takes too much work is left unanswered.
"""

from collections.abc import Mapping
from dataclasses import replace

from optalloc.allocate.evaluation.tested_in_series import UNDERSTATED, possible_pieces
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.safety_targets import as_asked
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.question import ANY_DESIGN, Question, ask
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.errors import InputError, first_few
from optalloc.model.formatting import amount
from optalloc.model.measures import declared
from optalloc_solvers.base import WORK_PER_SECOND, LimitedWork, SolveControl

_WORK = 5 * WORK_PER_SECOND
"""For each further question."""
_GAP = 1e-6
_BY_MEANS = "these figures combine tested subsystems in series by their means, and may be slightly pessimistic"


def why_infeasible(formulation: Formulation, menus: Menus, control: SolveControl) -> str:
    reason = _limit_too_low(formulation, menus, control) or _floors_out_of_reach(formulation, menus, control)
    if (demand := formulation.problem.blocks[0].demand) is None or not formulation.floors:
        return reason
    from optalloc.allocate.formulation.demand_checks import too_small

    short = too_small(formulation.problem, formulation.limits, demand.peak)
    return f"the demand reaches {amount(demand.peak)}, and {short}; {reason}" if short else reason


def _limit_too_low(formulation: Formulation, menus: Menus, control: SolveControl) -> str | None:
    matrix = formulation.resource_matrix
    for place, (name, limit) in enumerate(formulation.limits.items()):
        if (least := menus.least[:, place].sum()) <= formulation.ceilings[formulation.column(name)] * (1 + 1e-13):
            continue
        least /= matrix.scale(name)
        # With price lists or existing units, what the menus know of the least use is only a bound.
        known = (
            least
            if all(map(matrix.is_linear, formulation.problem.blocks))
            else _best(formulation, name, {}, {}, control)
        )
        if known is None:
            return f"every design takes a {name} of at least {amount(least)}, the limit is {amount(limit)}"
        what = "the cheapest design costs" if name == "cost" else f"the least {name} of any design is"
        return f"{what} {amount(known)}, the limit is {amount(limit)} ({amount(known - limit)} over)"
    return None


def _floors_out_of_reach(formulation: Formulation, menus: Menus, control: SolveControl) -> str:
    alone = (_out_of_reach(formulation, name, menus, control) for name in formulation.floors)
    reason = next(filter(None, alone), "the limits and floors cannot all be met together")
    shocks = [] if control.stop else _common_cause_reason(formulation, LimitedWork(control, _WORK))
    by_means = formulation.floors.keys() & UNDERSTATED and possible_pieces(formulation.problem, menus.structure)
    return "; ".join([reason, *shocks, *_limits_needed(formulation, control), *([_BY_MEANS] if by_means else [])])


def _out_of_reach(formulation: Formulation, name: str, menus: Menus, control: SolveControl) -> str | None:
    """The clause for a floor that could not be met even if it were the only one."""
    floor, most, is_reached = formulation.floors[name], _best(formulation, name, formulation.limits, {}, control), True
    if most is None and not formulation.limits and not control.stop:
        # Where more units stop helping, the menus' bounding options know how far that is.
        aim = formulation.with_objective(name, {}, {})
        with control.paid_by(brief := LimitedWork(control, _WORK)):
            answer = Question(aim, menus, brief).ask(gap=_GAP)
        most, is_reached = None if answer.bound is None else aim.to_user_units(answer.bound), answer.gap <= _GAP
    if most is None or not declared(name).falls_short(most, floor):
        return None
    title, end, write = as_asked(formulation.problem, name, most, floor)
    asked = f"{title} {write(floor)} is required"
    if not is_reached:
        return f"{asked}, and no design can do better than {write(most)}"
    within = " within the limits" * bool(formulation.limits)
    return f"{asked}, and {write(most)} is the {end} that can be reached{within}"


def _limits_needed(formulation: Formulation, control: SolveControl) -> list[str]:
    for name, limit in formulation.limits.items():
        others = {other: most for other, most in formulation.limits.items() if other != name}
        if (least := _best(formulation, name, others, formulation.floors, control)) is not None:
            return [f"it would take a {name} limit of {amount(least)}, not {amount(limit)}"]
    return []


def _best(
    asked: Formulation, objective: str, limits: Mapping[str, float], floors: Mapping[str, float], control: SolveControl
) -> float | None:
    """The best that can be reached with only these constraints, if that is proven with little work."""
    if control.stop:
        return None
    brief = LimitedWork(control, _WORK)
    try:
        answer = ask(Formulation.of(asked.problem, objective, limits, floors), brief)
    except InputError:  # with a constraint gone, a count may have nothing to bound it
        return None
    return answer.formulation.to_user_units(answer.found.value) if answer.gap <= _GAP and not brief.stop else None


def _common_cause_reason(formulation: Formulation, control: SolveControl) -> list[str]:
    """A clause that says so, if the same problem with every beta at 0 is found to have a design."""
    problem = formulation.problem
    names = [f'"{block.name}"' for block in problem.blocks if _has_common_cause(block)]
    if not names:
        return []
    independent = problem.with_blocks([_without_common_cause(block) for block in problem.blocks])
    try:
        other = Formulation.of(independent, formulation.objective, formulation.limits, formulation.floors)
        found = ask(other, control, gap=ANY_DESIGN).found
    except InputError:
        return []
    if found.option_ids is None or control.stop:
        return []
    return [
        f"common cause is why, as it could be met with no common_cause in {first_few(names, 3)}, "
        "so lower that or mix different parts"
    ]


def _has_common_cause(block: ResolvedSubsystem) -> bool:
    return any(part.common_cause or part.common_cause_detected for part in block.parts)


def _without_common_cause(block: ResolvedSubsystem) -> ResolvedSubsystem:
    if not _has_common_cause(block):
        return block
    parts = tuple(replace(part, common_cause=0.0, common_cause_detected=None) for part in block.parts)
    return replace(block, parts=parts)
