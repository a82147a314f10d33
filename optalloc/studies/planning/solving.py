"""The best design under the planner's own constraints, proven on menus from which nothing is left out."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.question import ANY_DESIGN, WITHIN_THE_MARGIN, ask
from optalloc.allocate.results import build_result, empty_result
from optalloc.allocate.search.solvers import Method, in_series, knapsack_of
from optalloc.model.errors import InputError
from optalloc.model.result import Result
from optalloc.studies.planning.constraints import rules_of
from optalloc.studies.planning.listing import Listing, listing_of
from optalloc.studies.planning.model import choices_model
from optalloc_solvers.base import INFEASIBLE, PROVEN_GAP, Solution, SolveControl, Stopped, relative_gap
from optalloc_solvers.series import with_rules
from optalloc_solvers.series.highs import Rules

_RULED_OUT = "your constraints rule out every design that meets the limits and floors"
_NO_RULES = "The constraints function returned nothing and added no constraint, so no rule was applied. Return them."


def best_under(
    constraints: Callable[[Any], Any],
    formulation: Formulation,
    method: Method,
    gap: float | None,
    control: SolveControl,
) -> Result:
    """`constraints` is given a Pyomo model of the choices. That model holds the answer afterwards."""
    if not callable(constraints):
        remedy = 'Give a function of the model, as in lambda model: [model.units["pump"] <= 3].'
        raise InputError("it is not a function", remedy, place="constraints")
    if method not in ("auto", "milp"):
        raise InputError(f'method "{method}" does not take constraints', 'Use "milp", or leave the method out.')
    try:
        listing = listing_of(formulation, control)
        if not listing.is_complete:
            return _no_design(formulation, INFEASIBLE, control)
        with control.enforced():
            model = choices_model(listing)
        returned = constraints(model)
        with control.enforced():
            rules, variables = rules_of(model, returned)
    except Stopped as stopped:
        return _no_design(formulation, Solution(None, math.inf, 0.0, stopped.why), control)
    is_unruled = returned is None and not len(rules.least) and (rules.lower < rules.upper).all()
    found = _search(listing, rules, PROVEN_GAP / 2 if gap is None else gap, control)
    if found.infeasible and listing.eased:
        with control.silenced():
            nearly = _search(replace(listing, formulation=listing.eased), rules, ANY_DESIGN, control)
        if not nearly.infeasible:
            unknown = _no_design(formulation, Solution(None, math.inf, 0.0, nearly.stop), control)
            return replace(unknown, warnings=[*unknown.warnings, WITHIN_THE_MARGIN])
    if found.choice is None:
        return _no_design(formulation, found, control)
    levels = with_rules.completion(knapsack_of(formulation, listing.options), rules, found.choice)
    for variable, level in zip(variables, [] if levels is None else levels.tolist(), strict=False):
        variable.set_value(round(level) if variable.is_integer() else level, skip_validation=True)
    result, gap = listing.result(found.choice.tolist()), relative_gap(found.value, found.bound)
    assert result.objective is not None
    safer = max if formulation.goal and formulation.goal.sense == "max" else min
    return replace(
        result,
        status="optimal" if gap <= PROVEN_GAP else "feasible",
        method="milp",
        constrained=True,
        bound=safer(formulation.to_user_units(found.bound), result.objective),
        gap=gap,
        stopped=None if gap <= PROVEN_GAP or found.stop == "finished" else found.stop,
        reason=None,
        warnings=[*result.warnings, *[_NO_RULES] * bool(is_unruled)],
    )


def _search(listing: Listing, rules: Rules, gap: float, control: SolveControl) -> Solution:
    rules = with_rules.without_dominated(rules, listing.options.owner, listing.options.table)
    formulation, linear = listing.formulation, functools.partial(with_rules.solve, rules=rules)
    found = in_series(formulation, listing.options, linear, control, gap)
    if formulation.goal or not formulation.floors or relative_gap(found.value, found.bound) > PROVEN_GAP:
        return found
    # Many designs may tie for the least use of a resource; take the one that clears the floor by most.
    limits = {**formulation.limits, formulation.objective: formulation.to_user_units(found.value)}
    safest = formulation.with_objective(next(iter(formulation.floors)), limits, formulation.floors)
    with control.silenced():
        second = in_series(safest, listing.options, linear, control, gap)
    return found if second.choice is None else replace(found, choice=second.choice)


def _no_design(formulation: Formulation, found: Solution, control: SolveControl) -> Result:
    blank = replace(empty_result(formulation.problem, "milp"), constrained=True)
    if not found.infeasible:
        return replace(blank, status="unknown", stopped=None if found.stop == "finished" else found.stop)
    with control.silenced():
        free = ask(formulation, control, gap=ANY_DESIGN)
    if free.is_infeasible:
        return build_result(free, None)
    return replace(blank, status="infeasible", reason=_RULED_OUT)
