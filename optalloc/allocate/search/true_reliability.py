"""What may be claimed of a search that saw only a lower bound on reliability.

Where a subsystem can come back while another carries the load, the first search understates every design's
reliability. A design that meets a floor on that bound does meet it, and nothing else follows: a better or cheaper
design may have been passed over, and a floor that seemed out of reach may not be. So the search is made again on the
true figure, if the designs can be listed. Otherwise a solve without the floor gives the only valid bound there is, and
the result says how it was chosen unless that bound proves it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.table import ON_A_LOWER_BOUND, Menus
from optalloc.allocate.search.state import SearchState
from optalloc.model.errors import NoExactModel
from optalloc.model.result import Result
from optalloc_solvers.base import PROVEN_GAP, SolveControl, Stopped, relative_gap

Solved = tuple[Result, SearchState]


def on_true_reliability(first: Solved, menus: Menus, solve: Callable[[Menus], Solved], control: SolveControl) -> Result:
    """The answer, given the `first` one from `menus` that understate reliability. `solve` searches other menus."""
    from optalloc.allocate.menus.groups.whole_modules import WholeModuleMenus

    result, found = first
    result = replace(result, notes=[note for note in result.notes if note != ON_A_LOWER_BOUND])
    try:
        with control.enforced():
            true_menus = WholeModuleMenus(menus, found.value)
        second, refound = solve(true_menus)
        if refound.value <= found.value * (1 + PROVEN_GAP):
            return second
        why = "the search on it ended with a worse design"
    except NoExactModel as error:
        why = error.cause
    except Stopped:
        why = "the solve was stopped before the designs were listed"
    asked = menus.formulation
    if asked.objective != "reliability" and "mttf" not in asked.measures and not control.stop:
        result, proven = _against_no_floor(result, found, asked, solve, control)
        if proven:
            return result
    doubt = "a better one may exist" if result.subsystems else "one that meets the floor may still exist"
    warning = (
        "Designs were compared on a lower bound on reliability, which counts a subsystem as lost from its first "
        f"outage, so {doubt}. The true reliability could not be used, as {why}. Narrow the choices of the subsystems "
        "that back each other up, use constant rates there, or ask for availability or MTBF instead."
    )
    stopped = result.stopped if (stop := control.stop) is None or stop == "finished" else stop
    return replace(result, stopped=stopped, warnings=[*result.warnings, warning])


def _against_no_floor(
    result: Result, found: SearchState, asked: Formulation, solve: Callable[[Menus], Solved], control: SolveControl
) -> tuple[Result, bool]:
    """The result with the bound from dropping the floor on reliability, and whether the floor then made no odds."""
    floors = {name: floor for name, floor in asked.floors.items() if name != "reliability"}
    with control.silenced():
        free, relaxed = solve(Menus(Formulation.of(asked.problem, asked.objective, asked.limits, floors), control))
    if free.status == "infeasible" or free.measures.get("reliability", 0.0) >= asked.floors["reliability"]:
        return replace(free, require=dict(asked.floors)), True
    if free.bound is None:
        return result, False
    if (gap := relative_gap(found.value, relaxed.bound)) <= PROVEN_GAP:
        return replace(result, status="optimal", bound=result.objective, gap=gap), True
    return replace(result, bound=free.bound, gap=gap if gap < math.inf else None), False
