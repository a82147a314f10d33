"""The default search for a long list of stocks that each have many levels.

With thousands of parts, some of which cost a fraction of a penny, a stock within a millionth of the least cost is found
at once. Proving that no other is a penny cheaper is a subset-sum problem, which may take a moment or hours. So the
search first closes a gap that no buyer would notice, by `series.splitting`, and then spends a fixed amount of work on
the proof.

That is for the lists of stores: those with demand rates or batches, or judged by the fill rate. A list of MTBFs is
searched to its proof however long that takes, so that one which an earlier release proved is proven still.
"""

from dataclasses import replace

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search import refine
from optalloc.allocate.search.solvers import Allocator, SearchState
from optalloc.schemes.stock_scheme import stock_scheme
from optalloc_solvers.base import PROVEN_GAP, WORK_PER_SECOND, LimitedWork, relative_gap

_ENOUGH_GAP, _WORK_FOR_PROOF = 1e-4, 2 * WORK_PER_SECOND
_MOST_OPTIONS_FOR_PROOF = 1_500_000
"""With more, pricing the options would alone take the work that a proof is allowed."""
_LEAST_GAP_BY_SPLITTING = 1e-6
_WORK_FOR_GAP, _WORK_PER_OPTION = 10 * WORK_PER_SECOND, 1000
_MANY_OPTIONS, _MANY_LEVELS = 1000, 20
"""In all, and for each part."""
_OF_STORES = frozenset({"demand_rate", "variance_to_mean"})


def takes(formulation: Formulation, menus: Menus) -> bool:
    if (
        menus.priced
        or menus.diagram is not None
        or len(menus.options.kind) <= max(_MANY_OPTIONS, _MANY_LEVELS * menus.size)
    ):
        return False
    blocks = formulation.problem.blocks
    if not all(stock_scheme(block.schemes[0]) for block in blocks):
        return False
    return "fill_rate" in formulation.measures or any(_OF_STORES & block.parts[0].given for block in blocks)


def search(formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None) -> SearchState:
    control = allocator.control
    if not allocator.is_auto or (gap is not None and gap < _LEAST_GAP_BY_SPLITTING):
        return refine.search(formulation, menus, allocator, gap)
    if gap is not None:
        return refine.search(formulation, menus, allocator.using("splitting", control), gap)
    ample = LimitedWork(control, _WORK_FOR_GAP + _WORK_PER_OPTION * len(menus.options.kind))
    near = refine.search(formulation, menus, allocator.using("splitting", ample), _ENOUGH_GAP)
    if near.option_ids is None or near.stop != "finished" or relative_gap(near.value, near.bound) <= PROVEN_GAP:
        return near
    if len(menus.options.kind) > _MOST_OPTIONS_FOR_PROOF:
        return near
    further = refine.search(formulation, menus, allocator.using("dp", LimitedWork(control, _WORK_FOR_PROOF)), None)
    best = further if further.value < near.value else near
    return replace(best, bound=max(near.bound, further.bound), stop=control.stop or "finished")
