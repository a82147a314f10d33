"""A quick design for any coherent structure, by local search: the `greedy` method.

Its bound is the value of an imaginary design that has the least of every total at once. The objective rises with each
total, so no design does better, but the bound ignores the limits and is loose.
"""

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Solution, SolveControl
from optalloc_solvers.network import exact
from optalloc_solvers.network.additive_form import ROUNDING, additive_form_of
from optalloc_solvers.network.local_search import LocalSearch
from optalloc_solvers.network.problem import Network


def solve(network: Network, control: SolveControl, gap: float) -> Solution:
    """A design that fits if any does. `gap` is not used, since the search ends at a local optimum."""
    if (form := additive_form_of(network)) is None:
        return INFEASIBLE
    local_search = LocalSearch(form, control)
    local_search.linearise()
    local_search.two_exchange()
    if local_search.violation:
        # Where limits are so tight that it found nothing, search for any design that fits.
        found = exact.solve(network, control, 1.0)
        if found.choice is None:
            return found
        local_search.offer(form.rows_kept(found.choice)[None])
        local_search.two_exchange()
        if local_search.violation:
            return found
    least = np.minimum.reduceat(form.totals, form.start[:-1]).sum(axis=0)
    least += sum(form.extremes(module)[0] for module in form.diagram.modules)
    bound = float(form.value(least)) * (1 - ROUNDING)
    return form.solution(local_search.choice, local_search.value, bound, control.stop or "finished")
