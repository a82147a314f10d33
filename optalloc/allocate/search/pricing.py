"""Which bounding options to refine. Any choice is safe; a good one saves solves.

At the Lagrange multipliers, a choice's value is at least the dual bound plus its options' reduced costs. So an option
whose reduced cost is more than the gap to a known choice cannot be part of a better one, and is left alone. A network,
or a cost of downtime, is first made linear around the last design seen, so there the rule is only a guide. A design
that is costly to evaluate is never marked here: it waits until an allocator chooses it.
"""

import math
from dataclasses import replace

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import BOX_BOUND, COSTLY_BOUND, DESIGN, UNREFINABLE, Candidates
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search.solvers import knapsack_of, totals
from optalloc_solvers.base import Flags, Floats, Knapsack
from optalloc_solvers.series.lagrangian_dual import LagrangianDual, solve_dual


class RefinementRule:
    """Judges options by their Lagrangian price, with the objective made linear around the last design seen."""

    def __init__(self, formulation: Formulation, menus: Menus) -> None:
        self._formulation, self._menus = formulation, menus
        self._around: Floats | None = None

    def by_reduced_cost(self, tolerance: float) -> Flags:
        """Bounding options priced well below every design of their menu."""
        options = self._menus.options
        marked = np.zeros(len(options.kind), dtype=bool)
        if (priced := self._priced(None)) is not None:
            real = options.kind[priced.rows] == DESIGN
            best = np.minimum.reduceat(np.where(real, priced.reduced, math.inf), priced.knapsack.start[:-1])
            margin = self._margin(priced, tolerance)
            # In a long list there are always a few to refine, even when all of them together could gain nothing.
            if self._menus.boxes_made or best.sum() > margin * self._menus.size:
                marked[priced.rows] = priced.reduced < best[options.owner[priced.rows]] - margin
        # An allocator may go on choosing an option that cannot be refined, and its menu's costly designs would then
        # wait for ever. So there the most promising one is evaluated in each turn.
        costly, stuck = marked & (options.kind == COSTLY_BOUND), options.owner[options.kind == UNREFINABLE]
        marked[costly] = False
        for owner in np.intersect1d(stuck, options.owner[costly]).tolist() if priced else ():
            assert priced is not None
            waiting = (costly & (options.owner == owner))[priced.rows]
            marked[priced.rows[waiting][priced.reduced[waiting].argmin()]] = True
        return marked

    def within_gap(self, chosen: Floats, tolerance: float) -> Flags:
        """Bounding options that could be part of a choice as good as `chosen`."""
        options = self._menus.options
        marked = np.zeros(len(options.kind), dtype=bool)
        if (priced := self._priced(chosen)) is None:
            return marked
        reduced_cost_limit = priced.reduced_cost_limit(
            float(self._linear(options._replace(table=chosen, owner=np.arange(len(chosen)))).value.sum())
        )
        margin = self._margin(priced, tolerance)
        near = np.flatnonzero(priced.reduced <= reduced_cost_limit + margin)
        rows, reduced = priced.rows[near], priced.reduced[near]
        best = np.full(len(rows), math.inf)
        if (options.kind[rows] == BOX_BOUND).any():
            # Options that use the same resources can be compared whatever the limits leave over.
            alike = np.column_stack((options.owner[rows], options.table[rows, self._formulation.first_resource :]))
            groups, real = np.unique(alike, axis=0, return_inverse=True)[1].ravel(), options.kind[rows] == DESIGN
            np.minimum.at(best, groups[real], reduced[real])
            best = best[groups]
        marked[rows] = (reduced <= reduced_cost_limit) & (reduced < best - margin)
        marked[options.kind == COSTLY_BOUND] = False
        return marked

    def _margin(self, priced: LagrangianDual, tolerance: float) -> float:
        return tolerance * max(priced.dual, priced.value(priced.cheapest)) / self._menus.size

    def _priced(self, around: Floats | None) -> LagrangianDual | None:
        options = self._menus.options
        self._around = self._around if around is None else around
        priced = solve_dual(self._linear(options)) if self._menus.complete else None
        if priced is not None and self._menus.diagram is None:
            self._around = options.table[priced.rows[priced.cheapest]]
        return priced

    def _linear(self, options: Candidates) -> Knapsack:
        formulation, diagram, around, table = self._formulation, self._menus.diagram, self._around, options.table
        whole = np.zeros(formulation.width) if around is None else totals(formulation, diagram, around)
        shift = np.zeros(formulation.width)
        if diagram is not None and around is not None:
            table = table.copy()
            for place, name in enumerate(formulation.measures):
                loss = around[:, formulation.column("availability") if name == "mtbf" else place]
                weights = diagram.importance(-np.expm1(-loss), np.exp(-loss))
                table[:, place] *= weights[options.owner]
                shift[place] = weights @ around[:, place] - whole[place]
        knapsack = knapsack_of(formulation, options._replace(table=table))
        value = knapsack.value
        if formulation.penalty:
            place = formulation.column("availability")
            value = value + formulation.penalty * math.exp(-whole[place]) * table[:, place]
        return replace(
            knapsack, value=value, limits=np.maximum(knapsack.limits + shift[np.isfinite(formulation.ceilings)], 0)
        )
