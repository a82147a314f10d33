"""Why a problem has no design, and by how much."""

from collections.abc import Callable, Mapping

from optalloc.allocate.candidates.table import Menus
from optalloc.allocate.formulation.objective import Goal
from optalloc.allocate.search.refine import search
from optalloc.allocate.search.solvers import Allocator
from optalloc.model.errors import InputError
from optalloc.model.formatting import amount, measure
from optalloc_solvers.base import Watch

_SECONDS = 5.0
_GAP = 1e-6


def why_infeasible(goal: Goal, menus: Menus, watch: Watch) -> str:
    for place, (name, limit) in enumerate(goal.limits.items()):
        least = menus.least[:, place].sum()
        if least > goal.ceilings[goal.column(name)] * (1 + 1e-13):
            least /= goal.catalog.scale(name)
            what = "the cheapest design costs" if name == "cost" else f"the least {name} of any design is"
            return f"{what} {amount(least)}, the limit is {amount(limit)} ({amount(least - limit)} over)"

    def best(objective: str, limits: Mapping[str, float], floors: Mapping[str, float]) -> float | None:
        """The best that can be reached with only these constraints, if that is found quickly."""
        brief = Watch(min(_SECONDS, watch.remaining))
        try:
            other = Goal.of(goal.problem, objective, limits, floors)
            fresh = Menus(other, brief)
            found = search(other, fresh, Allocator("auto", fresh.diagram, brief), None)
        except InputError:  # with a constraint gone, a count may have nothing to bound it
            return None
        proven = found.refs is not None and found.bound >= found.value * (1 - _GAP)
        return other.in_own_terms(found.value) if proven else None

    for name, floor in goal.floors.items():
        most = best(name, goal.limits, {})
        if most is None and not goal.limits:
            most = _most_with_open_counts(goal, name, menus, watch)
        if most is not None and most < floor:
            within = " within the limits" if goal.limits else ""
            asked, reached = measure(name, floor), measure(name, most)
            reason = f"{name} {asked} is required, and {reached} is the most that can be reached{within}"
            return "; ".join([reason, *_limits_needed(goal, best)])
    return "; ".join(["the limits and floors cannot all be met together", *_limits_needed(goal, best)])


def _most_with_open_counts(goal: Goal, name: str, menus: Menus, watch: Watch) -> float | None:
    """Where more units stop helping, the menus' stand-ins know how far that is."""
    aim = goal.aiming(name, {}, {})
    found = search(aim, menus, Allocator("auto", menus.diagram, Watch(min(_SECONDS, watch.remaining))), _GAP)
    return aim.in_own_terms(found.bound) if menus.bounded else None


def _limits_needed(goal: Goal, best: Callable[..., float | None]) -> list[str]:
    for name, limit in goal.limits.items():
        others = {other: most for other, most in goal.limits.items() if other != name}
        if (least := best(name, others, goal.floors)) is not None:
            return [f"it would take a {name} limit of {amount(least)}, not {amount(limit)}"]
    return []
