"""The least weighted sum of a network's figures (see `form`), by treating each module as one menu of a series.

Prices come from the designs found so far, and lead to more (column generation). At the final prices, a better choice
can only use designs priced within the duality gap of their module's best. Those within an allowance are listed, `dp`
picks among them, and the allowance widens until it covers the gap.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints, Knapsack, SolveControl, Stop, Stopped, relative_gap
from optalloc_solvers.network.additive_form import ROUNDING, AdditiveForm
from optalloc_solvers.network.column_pool import ColumnPool, Residual
from optalloc_solvers.network.local_search import LocalSearch
from optalloc_solvers.network.pricing.bound_builder import PricingProblem
from optalloc_solvers.network.pricing.branch_and_bound import SecondaryBound
from optalloc_solvers.series import dp
from optalloc_solvers.series.lagrangian_dual import solve_dual

_FEW_MENUS = 8
_MAX_TILTED = 4
_STRAY = 4.0
_FIRST_BUDGET = 1000.0
"""Partial designs a level that a listing may visit before the bounds are improved."""


class MasterResult(NamedTuple):
    choice: Ints | None
    figures: Floats | None
    value: float
    bound: float
    stop: Stop = "finished"


class ColumnGeneration:
    def __init__(self, form: AdditiveForm, control: SolveControl) -> None:
        self.form, self.control, self.caps = form, control, form.caps
        self.capped = np.flatnonzero(np.isfinite(self.caps))
        network, modules = form.network, form.diagram.modules
        spare = (network.limits - np.minimum.reduceat(network.uses, network.start[:-1]).sum(axis=0)) / form.diagram.size
        nodes = [sum(map(len, module.low)) for module in modules]
        shares = np.array(nodes) / max(1, sum(nodes))
        self.pools = [ColumnPool(form, *each, spare, control) for each in zip(modules, shares.tolist(), strict=True)]
        self.least = self._over_singles(np.minimum, form.figures) + sum(each.least for each in self.pools)
        self.most = self._over_singles(np.maximum, form.figures) + sum(each.most for each in self.pools)
        self._whole = bool((network.cost == np.floor(network.cost)).all() and self.most[0] < 2**50)
        self._effort, self._slack = 0, 0.0
        self._perturbed_bounds: list[list[tuple[PricingProblem, float]]] = []
        """At each of some other prices, each module's plan and the least that it can be priced at."""
        self._climb: LocalSearch | None = None

    def minimise(self, weights: Floats, gap: float, report: Callable[[MasterResult], None]) -> MasterResult:
        """The least `weights @ figures`. `report` is told of each advance."""
        if (self.least > self.caps * (1 + ROUNDING)).any() or not all(len(c.figures) for c in self.pools):
            return MasterResult(None, None, math.inf, math.inf)
        self._best = MasterResult(None, None, math.inf, float(weights @ self.least) * (1 - ROUNDING))
        self._rounds_up = self._whole and weights[0] == 1 and not weights[1:].any()
        self._worst, self._report = float(weights @ self.most) * (1 + 1e-9), report
        try:
            self._close_gap(weights, gap)
        except Stopped as stopped:
            if self._best.choice is None:
                self._improve(weights)
            return self._best._replace(stop=stopped.why)
        return self._best

    def _close_gap(self, weights: Floats, gap: float) -> None:
        self._perturbed_bounds = []
        prices, reduced_cost_limit = self._generate_columns(weights)
        growth, visited = 2.0, 0
        while self._best.bound < math.inf:
            value = self._best.value
            wanted = min(self._worst, value - 1 + 1e-6 if self._rounds_up else value * (1 - 0.9 * gap))
            reduced_cost_limit = reduced_cost_limit or 1e-9 * wanted or 1.0
            beyond, complete, work = self._list(weights, prices, reduced_cost_limit, wanted)
            # While designs may be missing, a long series is not worth solving much finer than the allowance.
            rough = beyond <= wanted and len(self.form.menus) + len(self.pools) > _FEW_MENUS
            found = self._combine(
                weights, max(gap, 0.3 * reduced_cost_limit / max(beyond, 30 * reduced_cost_limit)) if rough else gap
            )
            self._advance(found, min(found.bound, beyond))
            if self._best.bound == math.inf or relative_gap(self._best.value, self._best.bound) <= gap:
                return
            if why := self.control.stop or (found.stop if found.stop != "finished" else None):
                raise Stopped(why)
            if complete and beyond > wanted and self._best.value * (1 - 0.9 * gap) >= wanted:
                return
            if complete:
                growth = min(2 * growth, 1e3) if work < 2 * visited else 1.4 if work > 8 * visited > 0 else 2.0
                reduced_cost_limit, visited = reduced_cost_limit * growth, work
            else:
                self._improve(weights)
                if relative_gap(self._best.value, self._best.bound) <= gap:
                    return
                self._effort += 1
                prices, spread = self._generate_columns(weights)
                self._perturb_duals(weights, prices)
                reduced_cost_limit = min(reduced_cost_limit, spread) if not visited else reduced_cost_limit

    def _advance(self, found: MasterResult, bound: float) -> None:
        bound = math.inf if bound > self._worst else float(np.ceil(bound)) if self._rounds_up else bound
        best = found if found.value < self._best.value else self._best
        self._best = MasterResult(best.choice, best.figures, best.value, min(max(bound, self._best.bound), best.value))
        self._report(self._best)

    def _improve(self, weights: Floats) -> None:
        """Local search, which only a search that does not end at once has any need of."""
        if (local_search := self._climb) is None:
            local_search = self._climb = LocalSearch(self.form, self.control)
            local_search.linearise()
            local_search.two_exchange()
        if self._best.choice is not None and local_search.offer(self._best.choice[None])[0]:
            local_search.two_exchange()
        for each in self.pools:
            each.add(local_search.choice[None, each.module.variables])
        if not local_search.overrun:
            self._advance(
                MasterResult(local_search.choice, local_search.figures, float(local_search.figures @ weights), 0.0), 0.0
            )

    def _over_singles(self, extreme: np.ufunc, figures: Floats) -> Floats:
        return np.asarray(extreme.reduceat(figures, self.form.start[:-1]).sum(axis=0))

    def _knapsack(self, weights: Floats, extra: Floats | None = None) -> Knapsack:
        """The singles' menus, then the catalogues, then any `extra` menu."""
        menus = [each.figures for each in self.pools] + ([] if extra is None else [extra])
        figures = np.concatenate((self.form.figures, *menus))
        start = np.concatenate(
            (self.form.start, self.form.start[-1] + np.cumsum([len(menu) for menu in menus], dtype=np.int64))
        )
        return Knapsack(start, figures @ weights, np.ascontiguousarray(figures[:, self.capped]), self.caps[self.capped])

    def _generate_columns(self, weights: Floats) -> tuple[Floats, float]:
        """Prices at which no module has a much better design to offer, and a first allowance."""
        prices, spread, misled = weights, 0.0, 0
        for _ in range(40 if self.pools else 0):
            prices = self._dual_prices(weights)
            gains, floors, slacks, spreads = np.array(
                [each.price_heuristically(prices, self._effort) for each in self.pools]
            ).T
            singles, worth = self._outside(weights, prices)
            self._advance(self._best, float((singles + floors.sum()) * (1 - ROUNDING) - worth * (1 + ROUNDING)))
            if self._best.bound == math.inf:
                break
            spread, self._slack = float(np.median(spreads)), float(slacks.sum())
            if gains.sum() <= 0.2 * spread:
                misled += 1
                if slacks.sum() <= spread or misled > 2 + self._effort:
                    break
        return prices, spread

    def _dual_prices(self, weights: Floats) -> Floats:
        """`weights` plus the price of each cap. Going over may be bought, so that designs that do still count."""
        prices = weights.copy()
        if len(self.capped):
            relief = np.zeros((2, len(weights)))
            relief[0] = sum(each.figures.max(axis=0) for each in self.pools)
            relief[0] += np.maximum(self.least - self.caps, 0.0)
            knapsack = self._knapsack(weights, relief)
            knapsack.value[-2:] = 0.0, 1e4 * float(weights @ self.most) or 1.0
            priced = solve_dual(
                Knapsack(knapsack.start, knapsack.value, knapsack.uses, knapsack.limits + knapsack.uses[-2])
            )
            if priced is not None:
                prices[self.capped] += priced.prices
        return prices

    def _perturb_duals(self, weights: Floats, prices: Floats) -> None:
        """Make bounds at prices round about, if the search is held up by the duality gap and not by loose bounds."""
        gap, own, room = self._best.value - self._best.bound, prices - weights, np.zeros(len(prices))
        room[self.capped] = np.maximum(self.caps[self.capped] - self.least[self.capped], 1e-3 * self.caps[self.capped])
        worth = float(own @ room)
        if not worth or 2 * self._slack > gap or (self._perturbed_bounds and self._effort % 2 == 0):
            return
        # The dual falls away from its top as a parabola, so prices further off than this cut little.
        step = min(0.3, max(0.03, _STRAY * math.sqrt(gap / worth)))
        moved, limited = [own * (1 + step), own / (1 + step)], np.flatnonzero(room)
        for figure in limited[np.argsort(-(own * room)[limited])][: _MAX_TILTED if len(limited) > 1 else 0]:
            moved.append(own * (1 - 2 * step))
            moved[-1][figure] += 2 * step * worth / room[figure]
        self._perturbed_bounds = []
        for other in moved:
            self._perturbed_bounds.append([each.price_at(weights + other, self._effort) for each in self.pools])

    def _secondary_bounds(self, weights: Floats, index: int, wanted: float) -> list[SecondaryBound]:
        """What a design of one module must keep to at the other prices, to be part of a choice of value `wanted`."""
        secondary_bounds = []
        for perturbed in self._perturbed_bounds:
            plan, floor = perturbed[index]
            singles, worth = self._outside(weights, plan.prices)
            others = singles + sum(least for _, least in perturbed) - floor
            cutoff = wanted + worth - others + 3 * ROUNDING * (wanted + worth + abs(others) + abs(floor))
            if cutoff <= plan.valid_to:
                secondary_bounds.append(SecondaryBound(plan.prices[: self.form.losses.start], plan.guide, cutoff))
        return secondary_bounds

    def _outside(self, weights: Floats, prices: Floats) -> tuple[float, float]:
        """The least priced value of the menus that are in no module, and what the caps are worth."""
        singles = float(self._over_singles(np.minimum, self.form.figures @ prices))
        return singles, float((prices - weights)[self.capped] @ self.caps[self.capped])

    def _list(
        self, weights: Floats, prices: Floats, reduced_cost_limit: float, wanted: float
    ) -> tuple[float, bool, int]:
        """Fill the catalogues. Returns the least value of a choice they miss, whether all went in, and the work."""
        singles, worth = self._outside(weights, prices)
        floors = np.array([(each.figures @ prices).min() for each in self.pools])
        if self._perturbed_bounds:
            wanted = min(wanted, singles + floors.sum() - worth + reduced_cost_limit)
        caps = self.caps.copy()
        for figure in np.flatnonzero(weights):
            spare = float(wanted - weights @ self.least)
            caps[figure] = min(caps[figure], self.least[figure] + spare / float(weights[figure]))
        rounding = ROUNDING * (worth + singles + floors.sum())
        margin = 3 * rounding + ROUNDING * wanted
        covered, complete, work = np.empty(len(floors)), True, 0
        for index, each in enumerate(self.pools):
            room = caps + ROUNDING * np.maximum(abs(caps), self.least) - (self.least - each.least)
            enough = wanted + worth - singles - floors.sum() + floors[index] + margin
            limit = _FIRST_BUDGET * 2.0**self._effort * len(each.module.low)
            covered[index], done, visited = each.list_within(
                prices,
                Residual(room, weights, wanted - float(weights @ (self.least - each.least)) + margin),
                reduced_cost_limit,
                max(enough, floors[index]),
                self._effort,
                limit,
                self._secondary_bounds(weights, index, wanted),
            )
            floors[index] = min(covered[index], (each.figures @ prices).min())
            complete, work = complete and done, work + visited
        beyond = singles + floors.sum() - worth + (covered - floors).min(initial=math.inf) - rounding
        return min(float(beyond), np.nextafter(wanted, math.inf)), complete, work

    def _combine(self, weights: Floats, gap: float) -> MasterResult:
        """The best choice among the designs found so far, and a bound on those choices."""
        found = dp.solve(self._knapsack(weights), self.control, gap)
        if found.choice is None:
            return MasterResult(None, None, math.inf, found.bound, found.stop)
        form = self.form
        own, first = found.choice[: len(form.menus)], len(form.rows)
        choice, figures = np.empty(form.diagram.size, dtype=np.int64), form.figures[own].sum(axis=0)
        choice[form.menus] = form.rows[own]
        for each, row in zip(self.pools, found.choice[len(form.menus) :], strict=True):
            choice[each.module.variables] = each.choices[row - first]
            figures += each.figures[row - first]
            first += len(each.figures)
        return MasterResult(choice, figures, found.value, found.bound, found.stop)
