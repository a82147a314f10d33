"""The search for the best design: relax, solve and refine, until the design and the bound meet.

The menus hold listed designs, and bounding options that are at least as good as the designs not yet listed. Each round
solves with the bounding options, which gives a lower bound that holds for the whole problem. If that choice takes none
of them it is a real design. Otherwise a second solve without them gives one, and the bounding options that were chosen,
or that could be, are replaced by finer ones.

Continuous decisions are bounded over boxes, which can be split without end. So their search starts at a coarse
tolerance and tightens it round by round.
"""

import itertools
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import BOX_BOUND, DESIGN, Candidates
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search.pricing import RefinementRule
from optalloc.allocate.search.solvers import CONTINUOUS_GAP, Allocator, SearchState
from optalloc_solvers.base import PROVEN_GAP, Ints, Solution, relative_gap

if TYPE_CHECKING:
    from optalloc.allocate.search.over_levels import LevelRule

_CHEAP_BOXES, _CHEAP_NETWORK_BOXES = 4000, 600
"""Up to so many boxes, the default is to go on towards a full proof. Each round costs far more in a network."""
_UNCERTAIN_BOX = 8
"""Under uncertain rates a box is bounded at each of many rates, so it counts as this many."""
_MAX_BOXES = 2_000_000
"""The search ends at the size limit past this."""
_FIRST_TOLERANCE = 0.02
"""How closely the first round over boxes is solved. Less means fewer but slower rounds."""
_TIGHTENING = 3
"""Each round over boxes divides the tolerance by this."""
_FINEST_SHARE = 1 / 16
"""The tolerance stops falling at this share of the target gap."""
_FIRST_PASSES = 8
"""After so many refinements comes a solve, so that a long search has a design and a bound to show on the way. Each
round may take twice as many as the last, since one that is cut short ends with a weaker bound."""
_LEAST_GAP = 1e-12
"""Rounding alone can leave a gap as wide as this."""


def search(formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None) -> SearchState:
    """The best design on the menus, which are refined on the way.

    With no `gap` it seeks a full proof, or `CONTINUOUS_GAP` where continuous ranges would make that costly.
    """
    return _Search(formulation, menus, allocator, gap).run()


class _Search:
    def __init__(self, formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None) -> None:
        self._formulation, self._menus, self._allocator = formulation, menus, allocator
        self._rule, self._control = _rule(formulation, menus, allocator), allocator.control
        self._default_gap = gap is None
        self._target = PROVEN_GAP / 2 if gap is None else max(gap, _LEAST_GAP)
        self._tolerance = max(self._target, _FIRST_TOLERANCE) if menus.boxes_made else self._target
        self._state = SearchState()

    def run(self) -> SearchState:
        for round_number in itertools.count():
            self._refine_by_reduced_cost(_FIRST_PASSES * 2**round_number)
            round_gap = self._gap_for_this_round()
            at_full_accuracy = max(self._tolerance, round_gap) <= self._target
            chosen = self._solve_round(round_gap)
            self._control.report(self._state.value, min(self._state.bound, self._state.value))
            self._accept_a_gap_if_proof_is_costly()
            if not len(chosen) or relative_gap(self._state.value, self._state.bound) <= self._target:
                return self._state
            if why := self._control.stop or ("memory" if self._menus.boxes_made > _MAX_BOXES else None):
                return replace(self._state, stop=why)
            if self._refining_cannot_help(chosen, at_full_accuracy):
                return self._state
            if not self._refine_around(chosen) and at_full_accuracy:
                break
        return self._state

    def _refine_by_reduced_cost(self, passes: int) -> None:
        """In a series, the multipliers alone find most of what needs refining, far sooner than a solve would."""
        menus = self._menus
        for _ in range(passes if menus.diagram is None else 0):
            if (menus.options.kind == DESIGN).all() or self._control.stop:
                break
            if not menus.refine(self._rule.by_reduced_cost(self._tolerance / 2)):
                break

    def _gap_for_this_round(self) -> float:
        if not self._menus.boxes_made:
            return self._tolerance
        gap = max(self._tolerance / 2, self._target / 3)
        if self._menus.diagram is not None and self._allocator.exact:
            # Fine boxes make many near ties, which are not worth telling apart while the gap is still wide.
            return max(gap, min(0.01, relative_gap(self._state.value, self._state.bound) / 8))
        return gap

    def _solve_round(self, gap: float) -> Ints:
        """Improve the bound and the design. Returns the rows that the relaxation chose, or none if it has no choice."""
        options = self._menus.options
        offered = np.arange(len(options.kind))
        if self._menus.diagram is not None and self._menus.boxes_made:
            offered = offered[self._menus.worth_offering(options, bounding=True)]
        relaxed = self._allocator(self._formulation, options.take(offered), gap)
        self._state = replace(self._state, bound=max(self._state.bound, relaxed.bound), stop=relaxed.stop)
        chosen = offered[:0] if relaxed.choice is None else offered[relaxed.choice]
        if (options.kind[chosen] == DESIGN).all():
            self._state = _better(self._state, relaxed, options.take(offered))
        else:
            designs = options.take(options.kind == DESIGN)
            with self._control.silenced():
                self._state = _better(self._state, self._allocator(self._formulation, designs, gap), designs)
        return chosen

    @property
    def _is_costly(self) -> bool:
        uncertain = any(block.uncertain for block in self._formulation.problem.blocks)
        work = self._menus.boxes_made * (_UNCERTAIN_BOX if uncertain else 1)
        return work > (_CHEAP_BOXES if self._menus.diagram is None else _CHEAP_NETWORK_BOXES)

    @property
    def _is_finest(self) -> bool:
        return self._tolerance <= self._target * _FINEST_SHARE

    def _accept_a_gap_if_proof_is_costly(self) -> None:
        if self._default_gap and self._menus.boxes_made and (self._is_costly or self._is_finest):
            self._target = CONTINUOUS_GAP

    def _refining_cannot_help(self, chosen: Ints, at_full_accuracy: bool) -> bool:
        menus, kinds = self._menus, self._menus.options.kind[chosen]
        if at_full_accuracy and (kinds == DESIGN).all():
            return True
        if self._state.option_ids is None:
            return False
        # A heuristic's own gap never closes, so its boxes are refined only as far as the target needs.
        if not self._allocator.exact and self._is_finest and (kinds[kinds != DESIGN] == BOX_BOUND).all():
            return True
        # Where no proof can come, polishing does the rest far sooner than a network's search would.
        return self._is_costly and menus.diagram is not None and not menus.bounded and self._default_gap

    def _refine_around(self, chosen: Ints) -> bool:
        """Refine the bounding options that were chosen, and those that could rival them. False if none could be."""
        options = self._menus.options
        if self._menus.boxes_made:
            self._tolerance = max(self._target * _FINEST_SHARE, self._tolerance / _TIGHTENING)
        marked = self._rule.within_gap(options.table[chosen], self._tolerance / 2)
        marked[chosen] |= options.kind[chosen] != DESIGN
        return self._menus.refine(marked)


def _rule(formulation: Formulation, menus: Menus, allocator: Allocator) -> "RefinementRule | LevelRule":
    if not formulation.levels:
        return RefinementRule(formulation, menus)
    from optalloc.allocate.search.over_levels import LevelRule

    return LevelRule(formulation, menus, allocator.control)


def _better(found: SearchState, solution: Solution, options: Candidates) -> SearchState:
    if solution.choice is None or solution.value >= found.value:
        return found
    chosen = options.take(solution.choice)
    return replace(found, option_ids=chosen.option_id, value=solution.value, prices=solution.prices, table=chosen.table)
