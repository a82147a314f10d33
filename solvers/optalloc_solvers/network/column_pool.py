"""The columns found so far for one module, and the two ways of finding more.

A column is a design of the whole module: one option for each of its subsystems. Its priced value is `prices @ totals`.
Both ways run the branch and bound of `pricing`. Heuristic pricing follows only a beam of the best partial designs, and
its lower bound is that of the first level, which holds whatever the beam then drops. Enumeration follows every partial
design whose bound is within a cutoff, so it misses no column below that cutoff but those that it shows to be of no use.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints, SolveControl, Stopped
from optalloc_solvers.bdd.diagram import Module
from optalloc_solvers.network.additive_form import AdditiveForm
from optalloc_solvers.network.pricing.bound_builder import BoundBuilder, PricingProblem
from optalloc_solvers.network.pricing.branch_and_bound import PricingSearch, SecondaryBound
from optalloc_solvers.pareto import undominated

_MAX_CELLS = 12_000_000
"""The numbers stored for the columns of all modules together. Past it, the search ends at the size limit."""
_NEARLY_FULL = 0.75
"""A pool that is this full once its dominated columns are dropped would spend all its time dropping more."""
_COLUMNS_BETWEEN_FILTERS = 10_000
"""Dominated columns are dropped each time that the pool has doubled and grown by this many more."""
_RESOURCE_WEIGHTS = 0.3 * 0.5 ** np.arange(8)
"""Each gives a first column, by weighing an option's use of resources against its chance of failing."""
_FIRST_BEAM = 16
"""The partial designs that heuristic pricing follows on each level. A wider beam finds better columns, more slowly."""
_MAX_BEAM_DOUBLINGS = 4
"""Each step of effort doubles the beam, up to so many times."""


class PricingResult(NamedTuple):
    """What heuristic pricing found, in priced values."""

    gain: float
    """How much the new columns improve on the best in the pool."""
    bound: float
    """No design of the module is below it."""
    gap: float
    """From the bound up to the best column."""
    spread: float
    """From the best of the new columns to the worst."""


class Residual(NamedTuple):
    """What the rest of the network leaves for one module: the most of each total, and of `weights @ totals`."""

    totals: Floats
    weights: Floats
    value: float


class ColumnPool:
    """Each column has a row of `choices`, with its option for each level of the module, and a row of `totals`."""

    def __init__(self, form: AdditiveForm, module: Module, share: float, spare: Floats, control: SolveControl) -> None:
        """With this `share` of the memory allowed. `spare` is what the limits leave over for each variable."""
        self.form, self.module, self.control = form, module, control
        self.least, self.most = form.extremes(module)
        self._builder = builder = BoundBuilder(form, module, share, control)
        self._max_columns = int(_MAX_CELLS * share) // (len(module.low) + len(form.limits))
        self._problem: PricingProblem | None = None
        least = np.minimum.reduceat(builder.amounts, builder.start[:-1])
        most = np.maximum.reduceat(builder.amounts, builder.start[:-1])
        self._least_ahead, self._most_ahead = (np.cumsum(each[::-1], axis=0)[::-1] - each for each in (least, most))
        self.choices, self.totals = np.empty((0, len(module.low)), np.int64), np.empty((0, len(form.limits)))
        self.add(self._first_columns(least, spare))

    def _first_columns(self, least: Floats, spare: Floats) -> Ints:
        """The leanest designs, the most reliable, and some that spread the resources evenly."""
        builder = self._builder
        spent = ((builder.amounts - least[builder.level])[:, 1:] / np.maximum(spare, 1e-100)).sum(axis=1)
        even = np.sqrt(builder.fails.sum(axis=1))[:, None] + np.outer(spent / max(len(spare), 1), _RESOURCE_WEIGHTS)
        aims = np.column_stack((builder.amounts, builder.fails, even))
        best = aims == np.minimum.reduceat(aims, builder.start[:-1])[builder.level]
        return np.asarray(builder.rows[np.maximum.reduceat(best * np.arange(len(aims))[:, None], builder.start[:-1]).T])

    def add(self, choices: Ints, totals: Floats | None = None) -> None:
        totals = self.form.of_module(self.module, choices) if totals is None else totals
        usable = np.isfinite(totals[:, -1])
        self.choices = np.concatenate((self.choices, choices[usable]))
        self.totals = np.concatenate((self.totals, totals[usable]))

    def lowest(self, prices: Floats) -> float:
        """The least priced value in the pool."""
        return float((self.totals @ prices).min())

    def price_heuristically(self, prices: Floats, effort: int) -> PricingResult:
        """Add some columns of low priced value, found by beam search."""
        before, spread, self._problem = self.lowest(prices), 0.0, None
        search, problem = self._search(prices, np.full(len(prices), math.inf), before, effort)
        for choices, totals in self._columns(search, problem, beam=_FIRST_BEAM << min(effort, _MAX_BEAM_DOUBLINGS)):
            self._builder.add_samples(search.open_nodes)
            if len(choices):
                self.add(choices, totals)
                spread = float(np.ptp(totals @ prices))
                break
        after = self.lowest(prices)
        bound = min(search.root_bound, after)
        return PricingResult(before - after, bound, after - bound, spread)

    def price_at(self, prices: Floats, effort: int) -> tuple[PricingProblem, float]:
        """The pricing problem at perturbed prices, and its lower bound. The one at the main prices is kept."""
        main = self._problem
        bound = self.price_heuristically(prices, effort).bound
        perturbed, self._problem = self._problem, main
        assert perturbed is not None
        return perturbed, bound

    def list_within(
        self,
        prices: Floats,
        residual: Residual,
        reduced_cost_limit: float,
        cutoff: float,
        effort: int,
        budget: float,
        secondary_bounds: Sequence[SecondaryBound],
    ) -> tuple[float, bool, int]:
        """Add the columns that fit the `residual`, and are within both the limit on reduced cost and the `cutoff`.

        Returns a priced value below which none is missing, whether the `budget` of partial designs sufficed, and how
        many were visited.
        """
        cutoff = min(cutoff, self.lowest(prices) + reduced_cost_limit)
        search, problem = self._search(prices, residual.totals, cutoff, effort)
        search.cutoff, search.secondary_bounds = cutoff, secondary_bounds
        self._charge_for_slack(search, prices, residual)
        filter_at = self._next_filter()
        try:
            for choices, totals in self._columns(search, problem, budget):
                fits = (totals <= residual.totals).all(axis=1) & (totals @ residual.weights <= residual.value)
                values = np.where(fits, totals @ prices, math.inf)
                search.cutoff = min(search.cutoff, float(values.min(initial=math.inf)) + reduced_cost_limit)
                self.add(choices[values <= search.cutoff], totals[values <= search.cutoff])
                if len(self.totals) > filter_at:
                    self._drop_dominated()
                    filter_at = self._next_filter()
        except Stopped as stopped:
            # What was listed before a time limit still gives a bound. The caller sees the limit for itself.
            if stopped.why == "memory":
                raise
        self._builder.add_samples(search.open_nodes)
        return search.listed_below, bool(search.listed_below >= search.cutoff), search.visited

    def _charge_for_slack(self, search: PricingSearch, prices: Floats, residual: Residual) -> None:
        """Have the search drop designs that are cheap at these prices only because they leave resources unused.

        A column's weighted value is its priced value less the multipliers times its use. Near the last levels that use
        is all but known, which gives a bound on the weighted value itself.
        """
        multipliers, amounts = prices - residual.weights, self.form.losses.start
        floors = amounts + np.flatnonzero(multipliers[amounts:])
        search.slack_duals[1:] = multipliers[:amounts]
        search.value_cutoffs = (
            residual.value + multipliers[floors] @ residual.totals[floors] + self._most_ahead @ multipliers[:amounts]
        )

    def _next_filter(self) -> int:
        return min(2 * len(self.totals) + _COLUMNS_BETWEEN_FILTERS, self._max_columns)

    def _drop_dominated(self) -> None:
        keep = undominated(self.totals)
        self.choices, self.totals = self.choices[keep], self.totals[keep]
        if len(self.totals) > _NEARLY_FULL * self._max_columns:
            raise Stopped("memory")

    def _columns(
        self, search: PricingSearch, problem: PricingProblem, budget: float = math.inf, beam: int = 0
    ) -> Iterator[tuple[Ints, Floats]]:
        for options, batch in search.run(self.control, budget, beam):
            choices = problem.rows[options]
            totals = self.form.of_module(self.module, choices, batch.mass.transpose(2, 0, 1)[:2])
            usable = np.isfinite(totals[:, -1])
            yield choices[usable], totals[usable]

    def _search(
        self, prices: Floats, residual: Floats, needed: float, effort: int
    ) -> tuple[PricingSearch, PricingProblem]:
        """A search at these prices, whose bounds hold up to the priced value `needed`."""
        problem, losses = self._problem, self.form.losses
        if problem is None or (problem.prices != prices).any() or problem.valid_to < needed:
            # The old bounds are let go first, as they may fill much of the memory allowed.
            best, self._problem = (self.totals @ prices).argmin(), None
            problem = self._problem = self._builder.build(prices, self.choices[best], self.totals[best], needed, effort)
        limits = np.full((len(problem.bounds), 1 + losses.start), math.inf)
        limits[:, 1:] = residual[: losses.start] - self._least_ahead
        ceilings = -np.expm1(-residual[losses])
        # Dominance needs that working more often never hurts, which is not so of the rate of outages.
        search = PricingSearch(
            self._builder.transitions, problem.options, problem.bounds, limits, ceilings, not self.form.counts_rate
        )
        return search, problem
