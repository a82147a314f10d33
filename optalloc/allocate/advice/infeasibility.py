"""Why a problem has no design, and by how much."""

from collections.abc import Callable, Mapping

from optalloc.allocate.advice.common_cause_reason import common_cause_reason
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.question import Question, ask
from optalloc.model.errors import InputError
from optalloc.model.formatting import amount, measure
from optalloc.model.measures import declared
from optalloc_solvers.base import SolveControl

_SECONDS = 5.0
_GAP = 1e-6


def why_infeasible(formulation: Formulation, menus: Menus, control: SolveControl) -> str:
    reason = _what_cannot_be_met(formulation, menus, control)
    if (demand := formulation.problem.blocks[0].demand) is None or not formulation.floors:
        return reason
    from optalloc.allocate.formulation.demand_checks import too_small

    short = too_small(formulation.problem, formulation.limits, demand.peak)
    return f"the demand reaches {amount(demand.peak)}, and {short}; {reason}" if short else reason


def _what_cannot_be_met(formulation: Formulation, menus: Menus, control: SolveControl) -> str:
    for place, (name, limit) in enumerate(formulation.limits.items()):
        least = menus.least[:, place].sum()
        if least > formulation.ceilings[formulation.column(name)] * (1 + 1e-13):
            least /= formulation.resource_matrix.scale(name)
            what = "the cheapest design costs" if name == "cost" else f"the least {name} of any design is"
            return f"{what} {amount(least)}, the limit is {amount(limit)} ({amount(least - limit)} over)"

    def best(objective: str, limits: Mapping[str, float], floors: Mapping[str, float]) -> float | None:
        """The best that can be reached with only these constraints, if that is found quickly."""
        if control.stop:
            return None
        brief = SolveControl(min(_SECONDS, control.remaining))
        try:
            other = Formulation.of(formulation.problem, objective, limits, floors)
            answer = ask(other, brief)
        except InputError:  # with a constraint gone, a count may have nothing to bound it
            return None
        return other.to_user_units(answer.found.value) if answer.gap <= _GAP else None

    for name, floor in formulation.floors.items():
        most = best(name, formulation.limits, {})
        if most is None and not formulation.limits:
            most = _most_with_open_counts(formulation, name, menus, control)
        if most is not None and declared(name).falls_short(most, floor):
            within = " within the limits" if formulation.limits else ""
            asked, reached = measure(name, floor), measure(name, most)
            end = "least" if declared(name).sense == "min" else "most"
            reason = f"{name} {asked} is required, and {reached} is the {end} that can be reached{within}"
            break
    else:
        reason = "the limits and floors cannot all be met together"
    shocks = [] if control.stop else common_cause_reason(formulation, min(_SECONDS, control.remaining))
    return "; ".join([reason, *shocks, *_limits_needed(formulation, best)])


def _most_with_open_counts(formulation: Formulation, name: str, menus: Menus, control: SolveControl) -> float | None:
    """Where more units stop helping, the menus' bounding options know how far that is."""
    aim = formulation.with_objective(name, {}, {})
    bound = Question(aim, menus, SolveControl(min(_SECONDS, control.remaining))).ask(gap=_GAP).bound
    return None if bound is None else aim.to_user_units(bound)


def _limits_needed(formulation: Formulation, best: Callable[..., float | None]) -> list[str]:
    for name, limit in formulation.limits.items():
        others = {other: most for other, most in formulation.limits.items() if other != name}
        if (least := best(name, others, formulation.floors)) is not None:
            return [f"it would take a {name} limit of {amount(least)}, not {amount(limit)}"]
    return []
