"""The search for the best design where MTBFs are chosen along cost curves.

As in `refine.py`, each round solves with the bounding options for a bound, and refines those that it chose. Two things
differ. A box's use of a resource now varies with its MTBF, so boxes cannot be compared with designs that use the same,
and the multipliers of the whole problem would mark every box within its duality gap. So the boxes are priced with each
subsystem's *configuration* (its count and its other discrete decisions) held as the relaxation chose it, which leaves a
nearly convex problem with no such gap. And the menus become dense, so they go to an allocator made for that.
"""

import math
from dataclasses import replace

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import BOX_BOUND, DESIGN, Candidates, covers, joined, starts_of
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search.cost_curves import branch_and_bound
from optalloc.allocate.search.cost_curves.separable import Tangent, towards
from optalloc.allocate.search.pricing import RefinementRule
from optalloc.allocate.search.solvers import CONTINUOUS_GAP, Allocator, SearchState
from optalloc.model.blocks import Span
from optalloc_solvers.base import Flags, Ints, Solution, relative_gap
from optalloc_solvers.bdd.diagram import Diagram

_EVEN_BOXES = 300
"""Before the first round, every box of a subsystem is split until it has about this many. Fewer means more rounds."""
_EVEN_BOXES_IN_ALL = 6000
_MAX_BOXES = 400_000
"""The search ends at the size limit past this."""
_WIDEST_GAP = 0.02
"""No round is solved, and no box refined, more loosely than this."""
_ROUND_SHARE, _BOX_SHARE = 0.5, 0.8
"""The shares of a round's aim to which it is solved, and to which the boxes are refined."""
_AHEAD = 1 / 8
"""A round aims at this share of the gap that is still open. Less means fewer but slower rounds."""
_TARGET_SHARE = 0.98
"""The proof aims a little inside the target, so that rounding cannot leave it open."""
_IDLE_ROUNDS = 4
_DESIGN_NODES = 30
"""The nodes spent on finding a real design with the relaxation's configurations."""
_TANGENTS, _STEP = 4, 0.5
"""In a network, the point at which boxes are priced moves this many times, this far towards the best that it finds."""
_SERIES_REACH, _NETWORK_REACH = 0.9, 0.4
"""A box is split while its looseness is more than this share of how far it is priced above the best. In a network,
other subsystems can make up for one that moves, so the prices overstate that distance."""


def takes(formulation: Formulation, diagram: Diagram | None) -> bool:
    """Whether it has a cost curve to follow, and only measures for which `separable.py` has a bound."""
    problem = formulation.problem
    measures = {"reliability", "availability"} | ({"mtbf"} if diagram is None else set())
    plain = problem.demand is None and measures.issuperset(formulation.measures)
    return plain and any(isinstance(part.mtbf_levels, Span) for block in problem.blocks for part in block.parts)


def search(formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None) -> SearchState:
    """The best design to within `gap`, by default `CONTINUOUS_GAP`."""
    return _Search(formulation, menus, allocator, CONTINUOUS_GAP if gap is None else max(gap, 1e-12)).run()


class _Search:
    def __init__(self, formulation: Formulation, menus: Menus, allocator: Allocator, target: float) -> None:
        self._formulation, self._menus, self._allocator, self._target = formulation, menus, allocator, target
        self._control, self._state = allocator.control, SearchState()
        self._idle_rounds = 0
        self._ruled_out = np.zeros(0, dtype=np.int64)
        """The options that a round has shown cannot improve on the design by the target gap. Later rounds skip them."""
        self._reference = menus.options.table[:0]
        """A row for each subsystem, around which the objective is made linear to price the boxes."""

    def run(self) -> SearchState:
        self._refine_evenly()
        while True:
            aim = min(_WIDEST_GAP, max(self._target, _AHEAD * self._open_gap))
            chosen = self._relax(aim * _ROUND_SHARE)
            if chosen is not None:
                refined = self._refine_configurations(chosen, aim * _BOX_SHARE)
            elif self._state.option_ids is None:
                self._find_design(np.ones(len(self._menus.options.kind), dtype=bool), aim)
            self._control.report(self._state.value, min(self._state.bound, self._state.value))
            if self._open_gap <= self._target:
                return replace(self._state, stop="finished")
            if why := self._control.stop or ("memory" if self._menus.boxes_made > _MAX_BOXES else None):
                return replace(self._state, stop=why)
            if chosen is None or (not refined and aim <= self._target) or self._is_stuck(refined):
                return self._state

    @property
    def _open_gap(self) -> float:
        return relative_gap(self._state.value, self._state.bound)

    def _is_stuck(self, refined: bool) -> bool:
        """Whether several rounds in a row have refined nothing, as where a bounding option cannot be split."""
        self._idle_rounds = 0 if refined else self._idle_rounds + 1
        return self._idle_rounds > _IDLE_ROUNDS

    def _refine_evenly(self) -> None:
        """Wide boxes promise a perfect unit for nothing, and ruling them out a round at a time would be slow."""
        menus = self._menus
        while not self._control.stop:
            options = menus.options
            boxes = options.kind == BOX_BOUND
            each = np.bincount(options.owner[boxes], minlength=menus.size)
            few = each < min(_EVEN_BOXES, _EVEN_BOXES_IN_ALL / menus.size) / 2
            if not menus.refine(boxes & few[options.owner]):
                break

    def _solve(
        self, options: Candidates, gap: float, to_beat: float, most_nodes: float = math.inf
    ) -> tuple[Solution, Flags]:
        with self._control.silenced():
            if self._allocator.name not in ("dp", "branch"):
                return self._allocator(self._formulation, options, gap), np.zeros(len(options.option_id), dtype=bool)
            self._allocator.name = "branch"
            return branch_and_bound.solve(
                self._formulation, self._menus.diagram, options, self._control, gap, to_beat, most_nodes
            )

    def _relax(self, gap: float) -> Candidates | None:
        """Improve the bound. Returns the options that the relaxation chose, unless none could beat the design."""
        options = self._menus.options
        options = options.take(self._menus.worth_offering(options, bounding=True) & self._still_of_use(options))
        to_beat = self._state.value * (1 - _TARGET_SHARE * self._target)
        relaxed, ruled_out = self._solve(options, gap, to_beat)
        self._ruled_out = np.append(self._ruled_out, _identities(options)[ruled_out])
        self._state = replace(self._state, bound=max(self._state.bound, min(relaxed.bound, to_beat)), stop=relaxed.stop)
        if relaxed.choice is None:
            return None
        if (options.kind[relaxed.choice] == DESIGN).all():
            self._keep(relaxed, options)
        return options.take(relaxed.choice)

    def _still_of_use(self, options: Candidates) -> Flags:
        return ~np.isin(_identities(options), self._ruled_out)

    def _find_design(self, among: Flags, gap: float) -> None:
        options = self._menus.options
        designs = options.take(among & (options.kind == DESIGN))
        self._keep(self._solve(designs, gap, self._state.value, _DESIGN_NODES)[0], designs)

    def _keep(self, solution: Solution, options: Candidates) -> None:
        if solution.choice is not None and solution.value < self._state.value:
            chosen = options.take(solution.choice)
            self._state = replace(
                self._state,
                option_ids=chosen.option_id,
                value=solution.value,
                prices=solution.prices,
                table=chosen.table,
            )

    def _refine_configurations(self, chosen: Candidates, tolerance: float) -> bool:
        """Refine the chosen options and their configurations' boxes, and then look for a design among those."""
        menus = self._menus
        wanted = menus.source.describe_boxes(chosen)[0]
        options = menus.options
        marked = (options.option_id == chosen.option_id[options.owner]) & (options.kind == chosen.kind[options.owner])
        if menus.diagram is None and (chosen.kind[wanted < 0] != DESIGN).any():
            marked |= RefinementRule(self._formulation, menus).by_reduced_cost(tolerance) & (options.kind != BOX_BOUND)
        refined, self._reference = False, chosen.table
        while not self._control.stop and menus.refine(marked):
            refined, marked = True, self._loose_boxes(chosen, wanted, tolerance)
        configurations, owner = menus.source.describe_boxes(menus.options)[0], menus.options.owner
        self._find_design((configurations == wanted[owner]) | (wanted[owner] < 0), tolerance / 4)
        if self._state.option_ids is None:
            self._find_design(np.ones(len(owner), dtype=bool), tolerance)
        return refined

    def _loose_boxes(self, chosen: Candidates, wanted: Ints, tolerance: float) -> Flags:
        """The boxes to split: those of the wanted configurations that are priced near the best, and are still loose."""
        formulation, menus, options = self._formulation, self._menus, self._menus.options
        marked = np.zeros(len(options.kind), dtype=bool)
        configurations, worst = menus.source.describe_boxes(options)
        rows = np.flatnonzero((configurations == wanted[options.owner]) & (configurations >= 0))
        # A subsystem with no continuous decision stays as it was chosen.
        held = chosen.take(wanted < 0)
        own = joined([options.take(rows), held])
        order = np.argsort(own.owner, kind="stable")
        own, worst = own.take(order), np.concatenate((worst[rows], held.table))[order]
        rows = np.append(rows, np.full(len(held.option_id), -1))[order]
        if not covers(own.owner, menus.size):
            return marked
        for _ in range(1 if menus.diagram is None else _TANGENTS):
            loss = self._reference[:, formulation.column("availability")].sum() if formulation.penalty else 0.0
            separable = Tangent(formulation, menus.diagram, self._reference, (loss, loss))
            if (priced := separable.priced(own.table, own.owner, starts_of(own.owner, menus.size))) is None:
                return marked
            dual, least = priced
            self._reference = towards(self._reference, own.table[dual.rows[dual.cheapest]], _STEP)
        if (bound := separable.value(least)) >= self._state.value:
            return marked
        own, worst, rows = own.take(dual.rows), worst[dual.rows], rows[dual.rows]
        spread = separable.columns(worst, own.owner) - separable.columns(own.table, own.owner)
        # Half the way from a box's bound to its worst corner is about where its designs are priced.
        looseness = np.abs(spread) @ np.append(1.0, dual.prices) / 2
        designs_at = dual.reduced + looseness
        best = np.minimum.reduceat(designs_at, dual.knapsack.start[:-1])
        above_best = designs_at - best[own.owner]
        # Configurations that are worse than the design in hand need only be shown to be so.
        tolerance += max(separable.value(least + best.sum()) / self._state.value - 1, 0.0) / 2
        allowed = (separable.total(bound * (1 + tolerance)) - separable.total(bound)) / menus.size
        reach = _SERIES_REACH if menus.diagram is None else _NETWORK_REACH
        marked[rows[(rows >= 0) & (looseness > reach * above_best + allowed)]] = True
        return marked & self._still_of_use(options)


def _identities(options: Candidates) -> Ints:
    """A source numbers its designs and its bounding options separately."""
    return np.asarray(2 * options.option_id + (options.kind == DESIGN))
