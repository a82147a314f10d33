"""A quick design for any coherent structure, by local search."""

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Solution, SolveControl
from optalloc_solvers.network import exact
from optalloc_solvers.network.additive_form import ROUNDING, additive_form_of
from optalloc_solvers.network.local_search import LocalSearch
from optalloc_solvers.network.problem import Network


def solve(network: Network, control: SolveControl, gap: float) -> Solution:
    """The bound is the value of a design that had the least of every figure at once."""
    if (form := additive_form_of(network)) is None:
        return INFEASIBLE
    local_search = LocalSearch(form, control)
    local_search.linearise()
    local_search.two_exchange()
    if local_search.overrun:
        # Where limits are so tight that it found nothing, search for any design that fits.
        found = exact.solve(network, control, 1.0)
        if found.choice is None:
            return found
        local_search.offer(form.rows_kept(found.choice)[None])
        local_search.two_exchange()
        if local_search.overrun:
            return found
    least = np.minimum.reduceat(form.figures, form.start[:-1]).sum(axis=0)
    least += sum(form.extremes(module)[0] for module in form.diagram.modules)
    bound = float(form.value(least)) * (1 - ROUNDING)
    return form.solution(local_search.choice, local_search.value, bound, control.stop or "finished")
