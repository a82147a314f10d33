"""A quick design for any coherent structure, by local search."""

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Solution, Watch
from optalloc_solvers.network import exact
from optalloc_solvers.network.additive_form import ROUNDING, ledger_of
from optalloc_solvers.network.local_search import Climb
from optalloc_solvers.network.problem import Network


def solve(network: Network, watch: Watch, gap: float) -> Solution:
    """The bound is the value of a design that had the least of every figure at once."""
    if (ledger := ledger_of(network)) is None:
        return INFEASIBLE
    climb = Climb(ledger, watch)
    climb.ascend()
    climb.trade()
    if climb.overrun:
        # Where limits are so tight that it found nothing, search for any design that fits.
        found = exact.solve(network, watch, 1.0)
        if found.choice is None:
            return found
        climb.offer(ledger.rows_kept(found.choice)[None])
        climb.trade()
        if climb.overrun:
            return found
    least = np.minimum.reduceat(ledger.figures, ledger.start[:-1]).sum(axis=0)
    least += sum(ledger.extremes(module)[0] for module in ledger.diagram.modules)
    bound = float(ledger.value(least)) * (1 - ROUNDING)
    return ledger.solution(climb.choice, climb.value, bound, watch.stop or "finished")
