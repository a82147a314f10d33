"""The default search for a long list of stocks that each have many levels.

With thousands of parts, some of which cost a fraction of a penny, a stock within a millionth of the least cost is found
at once. Proving that no other is a penny cheaper is a subset-sum problem, which may take a moment or hours. So the
search first closes a gap that no buyer would notice, and then spends a fixed amount of work on the proof.
"""

from dataclasses import replace

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search import refine
from optalloc.allocate.search.solvers import Allocator, SearchState
from optalloc.schemes.stock_scheme import stock_scheme
from optalloc_solvers.base import PROVEN_GAP, WORK_PER_SECOND, LimitedWork, relative_gap

_ENOUGH_GAP, _WORK_FOR_PROOF = 1e-4, 2 * WORK_PER_SECOND
_MANY_PARTS, _MANY_LEVELS = 200, 20


def takes(formulation: Formulation, menus: Menus) -> bool:
    is_long = menus.size > _MANY_PARTS and len(menus.options.kind) > _MANY_LEVELS * menus.size
    return is_long and menus.diagram is None and all(stock_scheme(b.schemes[0]) for b in formulation.problem.blocks)


def search(formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None) -> SearchState:
    near = refine.search(formulation, menus, allocator, _ENOUGH_GAP if gap is None else gap)
    is_settled = (
        near.option_ids is None or near.stop != "finished" or relative_gap(near.value, near.bound) <= PROVEN_GAP
    )
    if gap is not None or is_settled or not allocator.exact:
        return near
    brief = LimitedWork(allocator.control, _WORK_FOR_PROOF)
    further = refine.search(formulation, menus, Allocator("dp", None, brief), None)
    best = further if further.value < near.value else near
    return replace(best, bound=max(near.bound, further.bound), stop=allocator.control.stop or "finished")
