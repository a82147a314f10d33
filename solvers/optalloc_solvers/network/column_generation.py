"""The least weighted sum of a network's totals, by column generation and then enumeration by reduced cost.

The diagram is a series of single subsystems and modules. If every design of a module were listed, the module would be
one more menu of a multiple-choice knapsack, the *master problem*, and each design would be a *column* of it. They are
far too many to list, so the master problem is restricted to a pool of columns for each module.

1. Column generation. The Lagrangian dual of the restricted master problem gives a multiplier for each limit. A total's
   *price* is its weight plus that multiplier. The pricing problem of each module looks for columns of low priced value,
   and proves a lower bound on that value. The sum of those bounds, less the multipliers times the limits, is a
   Lagrangian bound. It holds for any multipliers, so the loop may stop early.
2. Enumeration. A column's *reduced cost* is its priced value above the least in its module. Any choice is worth at
   least the Lagrangian bound plus the reduced costs of its columns. So once the pools hold every column up to some
   reduced cost, a choice that needs another is worth at least the Lagrangian bound plus that much.
3. The dynamic program `dp` solves the restricted master problem. The lesser of its bound and the one from step 2 holds
   for the whole problem. The limit on reduced cost is raised until the gap closes.

Where enumeration runs past its budget, the effort is raised: the pricing problems get tighter bounds and a larger
budget, local search improves the incumbent, and bounds at perturbed multipliers prune more.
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

# These numbers change how long a proof takes, and never whether a bound is valid.

_MAX_PRICING_ROUNDS = 40
"""Column generation stops after so many rounds. More would give a slightly better Lagrangian bound."""
_STALLED = 0.2
"""A round has stalled if its new columns gain less than this share of the spread among them."""
_STALLS_ALLOWED = 2
"""At the least effort, so many stalled rounds are repeated in the hope of tighter pricing bounds."""
_EXCESS_PENALTY = 1e4
"""What the artificial column that buys off any excess costs, as a multiple of the worst design's value."""
_FIRST_BUDGET = 1000.0
"""The partial designs that enumeration may visit for each level of a module. Each step of effort doubles it."""
_GAP_SHARE = 0.9
"""Enumeration looks only for choices that beat the incumbent by this share of the gap allowed."""
_USUAL_GROWTH, _SLOW_GROWTH, _MAX_GROWTH = 2.0, 1.4, 1e3
"""Factors by which the limit on reduced cost rises. Too fast a rise lists far more columns than the proof needs."""
_LITTLE_MORE_WORK, _MUCH_MORE_WORK = 2, 8
"""The growth doubles if the last rise multiplied the work by less than the first, and slows past the second."""
_FEW_MENUS = 8
"""A master problem of up to so many menus is quick, and is always solved to the full accuracy."""
_ROUGH_SHARE, _ROUGHEST = 0.3, 30
"""While columns are missing, a longer one is solved to this share of the limit on reduced cost, and 1% at worst."""
_PERTURBATION = 4.0
"""Perturbed multipliers differ from the best by this times the square root of the relative duality gap."""
_LEAST_PERTURBATION, _MOST_PERTURBATION = 0.03, 0.3
"""The range of that relative difference. Nearer multipliers prune nothing new, and further ones give a weak bound."""
_MAX_TILTED = 4
"""The most limits that get a perturbation of their own. Each adds a bound to build and to test."""


class MasterResult(NamedTuple):
    """The best choice found, with its totals and weighted value, and a lower bound on any choice's value."""

    choice: Ints | None
    totals: Floats | None
    value: float
    bound: float
    stop: Stop = "finished"


class _Enumerated(NamedTuple):
    bound_on_rest: float
    """No choice that needs a column outside the pools has a lower value."""
    complete: bool
    """Whether every module was listed up to the limit on reduced cost, within its budget."""
    work: int
    """The partial designs visited."""


class ColumnGeneration:
    """Minimises one weighted sum after another, and keeps its columns from each to the next."""

    def __init__(self, form: AdditiveForm, control: SolveControl) -> None:
        self.form, self.control, self.limits = form, control, form.limits
        self.limited = np.flatnonzero(np.isfinite(self.limits))
        network, modules = form.network, form.diagram.modules
        spare = (network.limits - np.minimum.reduceat(network.uses, network.start[:-1]).sum(axis=0)) / form.diagram.size
        nodes = [sum(map(len, module.low)) for module in modules]
        shares = np.array(nodes) / max(1, sum(nodes))
        self.pools = [ColumnPool(form, *each, spare, control) for each in zip(modules, shares.tolist(), strict=True)]
        self.least = self._over_singles(np.minimum, form.totals) + sum(pool.least for pool in self.pools)
        self.most = self._over_singles(np.maximum, form.totals) + sum(pool.most for pool in self.pools)
        self._whole_costs = bool((network.cost == np.floor(network.cost)).all() and self.most[0] < 2**50)
        self._effort = 0
        self._pricing_gap = 0.0
        """How far the pricing problems' bounds last fell short of their best columns, in all."""
        self._perturbed_bounds: list[list[tuple[PricingProblem, float]]] = []
        """For each set of perturbed multipliers, each module's pricing problem and its lower bound."""
        self._local_search: LocalSearch | None = None

    def minimise(
        self,
        weights: Floats,
        gap: float,
        report: Callable[[MasterResult], None],
        is_settled: Callable[[int], bool] = lambda _: False,
    ) -> MasterResult:
        """The least `weights @ totals`, to within a relative `gap`. `report` is told of each advance.

        Before each rise in effort, `is_settled` is given that effort. It may search by other means, and end this one.
        """
        if (self.least > self.limits * (1 + ROUNDING)).any() or not all(len(pool.totals) for pool in self.pools):
            return MasterResult(None, None, math.inf, math.inf)
        self._best = MasterResult(None, None, math.inf, float(weights @ self.least) * (1 - ROUNDING))
        self._is_integral = self._whole_costs and weights[0] == 1 and not weights[1:].any()
        self._worst, self._report = float(weights @ self.most) * (1 + 1e-9), report
        try:
            self._close_gap(weights, gap, is_settled)
        except Stopped as stopped:
            if self._best.choice is None:
                self._search_locally(weights)
            return self._best._replace(stop=stopped.why)
        return self._best

    def _close_gap(self, weights: Floats, gap: float, is_settled: Callable[[int], bool]) -> None:
        self._perturbed_bounds = []
        prices, reduced_cost_limit = self._generate_columns(weights)
        growth, last_work = _USUAL_GROWTH, 0
        while self._best.bound < math.inf:
            target = self._target(gap)
            reduced_cost_limit = reduced_cost_limit or 1e-9 * target or 1.0
            listed = self._enumerate_columns(weights, prices, reduced_cost_limit, target)
            found = self._solve_master(weights, self._master_gap(gap, listed, reduced_cost_limit, target))
            self._record(found, min(found.bound, listed.bound_on_rest))
            if self._best.bound == math.inf or self._is_within(gap):
                return
            if why := self.control.stop or (found.stop if found.stop != "finished" else None):
                raise Stopped(why)
            if listed.complete:
                if listed.bound_on_rest > target and self._best.value * (1 - _GAP_SHARE * gap) >= target:
                    return  # Every column that could matter is listed, so only rounding keeps the gap open.
                growth = _next_growth(growth, listed.work, last_work)
                reduced_cost_limit, last_work = reduced_cost_limit * growth, listed.work
                continue
            self._search_locally(weights)
            if self._is_within(gap) or is_settled(self._effort):
                return
            prices, spread = self._raise_effort(weights)
            if not last_work:
                reduced_cost_limit = min(reduced_cost_limit, spread)

    def _is_within(self, gap: float) -> bool:
        return relative_gap(self._best.value, self._best.bound) <= gap

    def _target(self, gap: float) -> float:
        """The greatest value at which a choice is still worth finding."""
        value = self._best.value
        return min(self._worst, value - 1 + 1e-6 if self._is_integral else value * (1 - _GAP_SHARE * gap))

    def _master_gap(self, gap: float, listed: _Enumerated, reduced_cost_limit: float, target: float) -> float:
        """While columns may be missing, a long series need not be solved much finer than the limit on reduced cost."""
        if listed.bound_on_rest <= target and len(self.form.menus) + len(self.pools) > _FEW_MENUS:
            scale = max(listed.bound_on_rest, _ROUGHEST * reduced_cost_limit)
            return max(gap, _ROUGH_SHARE * reduced_cost_limit / scale)
        return gap

    def _raise_effort(self, weights: Floats) -> tuple[Floats, float]:
        self._effort += 1
        prices, spread = self._generate_columns(weights)
        self._perturb_duals(weights, prices)
        return prices, spread

    def _record(self, found: MasterResult, bound: float) -> None:
        """Keep the better choice and the better bound. A bound above the worst design's value proves infeasibility."""
        bound = math.inf if bound > self._worst else float(np.ceil(bound)) if self._is_integral else bound
        best = found if found.value < self._best.value else self._best
        self._best = MasterResult(best.choice, best.totals, best.value, min(max(bound, self._best.bound), best.value))
        self._report(self._best)

    def _search_locally(self, weights: Floats) -> None:
        """Improve the incumbent, and add its columns to the pools. A proof that comes at once has no need of this."""
        if (search := self._local_search) is None:
            search = self._local_search = LocalSearch(self.form, self.control)
            search.linearise()
            search.two_exchange()
        if self._best.choice is not None and search.offer(self._best.choice[None])[0]:
            search.two_exchange()
        for pool in self.pools:
            pool.add(search.choice[None, pool.module.variables])
        if not search.violation:
            self._record(MasterResult(search.choice, search.totals, float(search.totals @ weights), 0.0), 0.0)

    # Step 1: column generation

    def _generate_columns(self, weights: Floats) -> tuple[Floats, float]:
        """Prices at which no module has a much better column to offer, and a first limit on reduced cost."""
        prices, spread, stalls = weights, 0.0, 0
        for _ in range(_MAX_PRICING_ROUNDS if self.pools else 0):
            prices = self._dual_prices(weights)
            gains, bounds, gaps, spreads = np.array(
                [pool.price_heuristically(prices, self._effort) for pool in self.pools]
            ).T
            singles, of_limits = self._lagrangian_terms(weights, prices)
            self._record(self._best, float((singles + bounds.sum()) * (1 - ROUNDING) - of_limits * (1 + ROUNDING)))
            if self._best.bound == math.inf:
                break
            spread, self._pricing_gap = float(np.median(spreads)), float(gaps.sum())
            if gains.sum() <= _STALLED * spread:
                stalls += 1
                if gaps.sum() <= spread or stalls > _STALLS_ALLOWED + self._effort:
                    break
        return prices, spread

    def _dual_prices(self, weights: Floats) -> Floats:
        """`weights` plus the multiplier of each limit in the restricted master problem.

        The first columns may fit no limit, so an artificial menu lets any excess be bought off at a high cost. Its free
        option uses up what the limits are raised by, and its dear one uses nothing.
        """
        prices = weights.copy()
        if len(self.limited):
            artificial = np.zeros((2, len(weights)))
            artificial[0] = sum(pool.totals.max(axis=0) for pool in self.pools)
            artificial[0] += np.maximum(self.least - self.limits, 0.0)
            master = self._master(weights, artificial)
            master.value[-2:] = 0.0, _EXCESS_PENALTY * float(weights @ self.most) or 1.0
            dual = solve_dual(Knapsack(master.start, master.value, master.uses, master.limits + master.uses[-2]))
            if dual is not None:
                prices[self.limited] += dual.prices
        return prices

    def _lagrangian_terms(self, weights: Floats, prices: Floats) -> tuple[float, float]:
        """The least priced value of the menus that are in no module, and the multipliers times the limits."""
        singles = float(self._over_singles(np.minimum, self.form.totals @ prices))
        return singles, float((prices - weights)[self.limited] @ self.limits[self.limited])

    def _over_singles(self, extreme: np.ufunc, totals: Floats) -> Floats:
        return np.asarray(extreme.reduceat(totals, self.form.start[:-1]).sum(axis=0))

    # Step 2: enumeration by reduced cost

    def _enumerate_columns(
        self, weights: Floats, prices: Floats, reduced_cost_limit: float, target: float
    ) -> _Enumerated:
        """Add each column within the limit on reduced cost that could be part of a choice of value `target` or less."""
        singles, of_limits = self._lagrangian_terms(weights, prices)
        lowest = np.array([pool.lowest(prices) for pool in self.pools])
        if self._perturbed_bounds:
            target = min(target, singles + lowest.sum() - of_limits + reduced_cost_limit)
        limits = self._limits_implied_by(weights, target)
        rounding = ROUNDING * (of_limits + singles + lowest.sum())
        margin = 3 * rounding + ROUNDING * target
        listed_below, complete, work = np.empty(len(lowest)), True, 0
        for index, pool in enumerate(self.pools):
            others = self.least - pool.least
            residual = Residual(
                limits + ROUNDING * np.maximum(abs(limits), self.least) - others,
                weights,
                target - float(weights @ others) + margin,
            )
            cutoff = target + of_limits - singles - lowest.sum() + lowest[index] + margin
            listed_below[index], done, visited = pool.list_within(
                prices,
                residual,
                reduced_cost_limit,
                max(cutoff, lowest[index]),
                self._effort,
                _FIRST_BUDGET * 2.0**self._effort * len(pool.module.low),
                self._secondary_bounds(weights, index, target),
            )
            lowest[index] = min(listed_below[index], pool.lowest(prices))
            complete, work = complete and done, work + visited
        bound = singles + lowest.sum() - of_limits + (listed_below - lowest).min(initial=math.inf) - rounding
        # Columns were also pruned for being of no use to a choice within the target, so no more than that is proven.
        return _Enumerated(min(float(bound), np.nextafter(target, math.inf)), complete, work)

    def _limits_implied_by(self, weights: Floats, target: float) -> Floats:
        """The limits, lowered to what each weighted total can be in a choice of value `target` or less."""
        limits, spare = self.limits.copy(), float(target - weights @ self.least)
        for total in np.flatnonzero(weights):
            limits[total] = min(limits[total], self.least[total] + spare / float(weights[total]))
        return limits

    def _perturb_duals(self, weights: Floats, prices: Floats) -> None:
        """Make bounds at multipliers round about the best, if the duality gap holds the search up more than pricing.

        At the best multipliers, a column that uses far too much or too little can look as good as any other. A higher
        or lower multiplier shows it up, and the Lagrangian bound is valid at each.
        """
        gap, multipliers, spare = self._best.value - self._best.bound, prices - weights, np.zeros(len(prices))
        limits = self.limits[self.limited]
        spare[self.limited] = np.maximum(limits - self.least[self.limited], 1e-3 * limits)
        of_spare = float(multipliers @ spare)
        if not of_spare or 2 * self._pricing_gap > gap or (self._perturbed_bounds and self._effort % 2 == 0):
            return
        # The dual falls away from its top as a parabola, so multipliers further off than this prune little.
        step = min(_MOST_PERTURBATION, max(_LEAST_PERTURBATION, _PERTURBATION * math.sqrt(gap / of_spare)))
        perturbed, binding = [multipliers * (1 + step), multipliers / (1 + step)], np.flatnonzero(spare)
        for total in binding[np.argsort(-(multipliers * spare)[binding])][: _MAX_TILTED if len(binding) > 1 else 0]:
            perturbed.append(multipliers * (1 - 2 * step))
            perturbed[-1][total] += 2 * step * of_spare / spare[total]
        self._perturbed_bounds = []
        for other in perturbed:
            self._perturbed_bounds.append([pool.price_at(weights + other, self._effort) for pool in self.pools])

    def _secondary_bounds(self, weights: Floats, index: int, target: float) -> list[SecondaryBound]:
        """What a column of one module must keep to at the perturbed prices, to be in a choice of value `target`."""
        secondary_bounds = []
        for perturbed in self._perturbed_bounds:
            problem, own = perturbed[index]
            singles, of_limits = self._lagrangian_terms(weights, problem.prices)
            others = singles + sum(least for _, least in perturbed) - own
            cutoff = target + of_limits - others + 3 * ROUNDING * (target + of_limits + abs(others) + abs(own))
            if cutoff <= problem.valid_to:
                prices = problem.prices[: self.form.losses.start]
                secondary_bounds.append(SecondaryBound(prices, problem.bounds, cutoff))
        return secondary_bounds

    # Step 3: the restricted master problem

    def _master(self, weights: Floats, extra: Floats | None = None) -> Knapsack:
        """The menus that are in no module, then the pools, then any `extra` menu."""
        menus = [pool.totals for pool in self.pools] + ([] if extra is None else [extra])
        totals = np.concatenate((self.form.totals, *menus))
        ends = self.form.start[-1] + np.cumsum([len(menu) for menu in menus], dtype=np.int64)
        uses = np.ascontiguousarray(totals[:, self.limited])
        return Knapsack(np.concatenate((self.form.start, ends)), totals @ weights, uses, self.limits[self.limited])

    def _solve_master(self, weights: Floats, gap: float) -> MasterResult:
        """The best choice among the columns found so far, and a bound that holds for those choices only."""
        with self.control.silenced():
            found = dp.solve(self._master(weights), self.control, gap)
        if found.choice is None:
            return MasterResult(None, None, math.inf, found.bound, found.stop)
        form = self.form
        singles, first = found.choice[: len(form.menus)], len(form.rows)
        choice, totals = np.empty(form.diagram.size, dtype=np.int64), form.totals[singles].sum(axis=0)
        choice[form.menus] = form.rows[singles]
        for pool, row in zip(self.pools, found.choice[len(form.menus) :], strict=True):
            choice[pool.module.variables] = pool.choices[row - first]
            totals += pool.totals[row - first]
            first += len(pool.totals)
        return MasterResult(choice, totals, found.value, found.bound, found.stop)


def _next_growth(growth: float, work: int, last_work: int) -> float:
    """Raise the limit on reduced cost faster while that adds little work, and slower where it adds much."""
    if work < _LITTLE_MORE_WORK * last_work:
        return min(2 * growth, _MAX_GROWTH)
    return _SLOW_GROWTH if work > _MUCH_MORE_WORK * last_work > 0 else _USUAL_GROWTH
