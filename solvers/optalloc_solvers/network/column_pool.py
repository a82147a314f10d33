"""The designs found so far for one module, which make it a single menu in a series."""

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
"""For the designs of all modules together."""
_THRIFT = 0.3 * 0.5 ** np.arange(8)
_FIRST_BEAM = 16


class PricingResult(NamedTuple):
    """In priced values."""

    gain: float
    """How much the new designs improve on the best."""
    floor: float
    """No design is below it."""
    slack: float
    """From the floor up to the best."""
    spread: float
    """From the best of the new designs to the worst."""


class Residual(NamedTuple):
    """The most that a design may have of each figure, and of their weighted sum."""

    figures: Floats
    weights: Floats
    value: float


class ColumnPool:
    """`choices` holds a row of the ledger for each level of each design, and `figures` what the design adds up to."""

    def __init__(self, form: AdditiveForm, module: Module, share: float, spare: Floats, control: SolveControl) -> None:
        """With this `share` of the memory allowed. `spare` is what the limits leave over for each variable."""
        self.form, self.module, self.control = form, module, control
        self.least, self.most = form.extremes(module)
        self._bound_builder = menus = BoundBuilder(form, module, share, control)
        self._most_designs = int(_MAX_CELLS * share) // (len(module.low) + len(form.caps))
        self._plan: PricingProblem | None = None
        least = np.minimum.reduceat(menus.adds, menus.start[:-1])
        most = np.maximum.reduceat(menus.adds, menus.start[:-1])
        self._ahead, self._most_ahead = (np.cumsum(each[::-1], axis=0)[::-1] - each for each in (least, most))

        # For the first prices: the leanest and the most reliable designs, and some that spread the resources evenly.
        spent = ((menus.adds - least[menus.level])[:, 1:] / np.maximum(spare, 1e-100)).sum(axis=1)
        even = np.sqrt(menus.fails.sum(axis=1))[:, None] + np.outer(spent / max(len(spare), 1), _THRIFT)
        aims = np.column_stack((menus.adds, menus.fails, even))
        best = aims == np.minimum.reduceat(aims, menus.start[:-1])[menus.level]
        self.choices, self.figures = np.empty((0, len(module.low)), np.int64), np.empty((0, len(form.caps)))
        self.add(menus.rows[np.maximum.reduceat(best * np.arange(len(aims))[:, None], menus.start[:-1]).T])

    def add(self, choices: Ints, figures: Floats | None = None) -> None:
        figures = self.form.of_module(self.module, choices) if figures is None else figures
        usable = np.isfinite(figures[:, -1])
        self.choices = np.concatenate((self.choices, choices[usable]))
        self.figures = np.concatenate((self.figures, figures[usable]))

    def price_heuristically(self, prices: Floats, effort: int) -> PricingResult:
        """Add some designs of low priced value."""
        before, spread, self._plan = self._lowest(prices), 0.0, None
        pricing_search, plan = self._pricing_search(prices, np.full(len(prices), math.inf), before, effort)
        for choices, figures in self._designs(pricing_search, plan, beam=_FIRST_BEAM << min(effort, 4)):
            self._bound_builder.remember(pricing_search.trail)
            if len(choices):
                self.add(choices, figures)
                spread = float(np.ptp(figures @ prices))
                break
        after = self._lowest(prices)
        floor = min(pricing_search.floor, after)
        return PricingResult(before - after, floor, after - floor, spread)

    def price_at(self, prices: Floats, effort: int) -> tuple[PricingProblem, float]:
        """A dive at other prices than those of the listing. Returns its plan and its floor."""
        listing = self._plan
        floor = self.price_heuristically(prices, effort).floor
        plan, self._plan = self._plan, listing
        assert plan is not None
        return plan, floor

    def list_within(
        self,
        prices: Floats,
        room: Residual,
        reduced_cost_limit: float,
        enough: float,
        effort: int,
        budget: float,
        secondary_bounds: Sequence[SecondaryBound],
    ) -> tuple[float, bool, int]:
        """Add the designs that fit `room`, priced at most `reduced_cost_limit` above the best and at most at `enough`.

        Returns a priced value below which none is missing, whether `budget` sufficed, and how much of it was used.
        """
        cutoff = min(enough, self._lowest(prices) + reduced_cost_limit)
        pricing_search, plan = self._pricing_search(prices, room.figures, cutoff, effort)
        pricing_search.cutoff, pricing_search.secondary_bounds = cutoff, secondary_bounds
        # A design that leaves a limit unused gets back less of its price, which shows by the last levels.
        own, added = prices - room.weights, self.form.losses.start
        capped = added + np.flatnonzero(own[added:])
        pricing_search.slack_duals[1:] = own[:added]
        pricing_search.most = room.value + own[capped] @ room.figures[capped] + self._most_ahead @ own[:added]
        tidy_at = min(2 * len(self.figures) + 10_000, self._most_designs)
        try:
            for choices, figures in self._designs(pricing_search, plan, budget):
                fits = (figures <= room.figures).all(axis=1) & (figures @ room.weights <= room.value)
                values = np.where(fits, figures @ prices, math.inf)
                pricing_search.cutoff = min(
                    pricing_search.cutoff, float(values.min(initial=math.inf)) + reduced_cost_limit
                )
                self.add(choices[values <= pricing_search.cutoff], figures[values <= pricing_search.cutoff])
                if len(self.figures) > tidy_at:
                    keep = undominated(self.figures)
                    self.choices, self.figures = self.choices[keep], self.figures[keep]
                    if len(self.figures) > 0.75 * self._most_designs:
                        raise Stopped("memory")
                    tidy_at = min(2 * len(self.figures) + 10_000, self._most_designs)
        except Stopped as stopped:
            if stopped.why == "memory":
                raise
        self._bound_builder.remember(pricing_search.trail)
        return pricing_search.covered, bool(pricing_search.covered >= pricing_search.cutoff), pricing_search.visited

    def _lowest(self, prices: Floats) -> float:
        return float((self.figures @ prices).min())

    def _designs(
        self, pricing_search: PricingSearch, plan: PricingProblem, budget: float = math.inf, beam: int = 0
    ) -> Iterator[tuple[Ints, Floats]]:
        for options, batch in pricing_search.run(self.control, budget, beam):
            choices = plan.rows[options]
            figures = self.form.of_module(self.module, choices, batch.mass.transpose(2, 0, 1)[:2])
            usable = np.isfinite(figures[:, -1])
            yield choices[usable], figures[usable]

    def _pricing_search(
        self, prices: Floats, room: Floats, needed: float, effort: int
    ) -> tuple[PricingSearch, PricingProblem]:
        """A search at these prices, whose bounds hold up to the priced value `needed`."""
        plan, losses = self._plan, self.form.losses
        if plan is None or (plan.prices != prices).any() or plan.valid_to < needed:
            best, self._plan = (self.figures @ prices).argmin(), None
            plan = self._plan = self._bound_builder.plan(prices, self.choices[best], self.figures[best], needed, effort)
        rooms = np.full((len(plan.guide), 1 + losses.start), math.inf)
        rooms[:, 1:] = room[: losses.start] - self._ahead
        ceilings, prune = -np.expm1(-room[losses]), not self.form.rated
        return PricingSearch(self._bound_builder.transitions, plan.options, plan.guide, rooms, ceilings, prune), plan
