"""The search where some menus are too long to list, and hold only the designs that have been generated at prices.

1. Column generation. The linear relaxation of the menus gives a price for each limit and floor, and each family is
   asked for its best design at those prices, until nothing new comes. The families' least values then give a lower
   bound that holds for all designs, generated or not.
2. The ordinary search finds the best choice from the menus as they stand.
3. A choice that uses a design whose priced value is some *reach* above its family's least costs at least the bound plus
   that reach. So once every design within the gap has been generated, the best on the menus is the optimum. The reach
   is widened in steps. Where a family has too many designs within it, the gap that remains is reported.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import DESIGN, joined, starts_of
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search.master_prices import master_prices
from optalloc.allocate.search.solvers import Allocator
from optalloc.allocate.search.state import SearchState
from optalloc_solvers.base import PROVEN_GAP, Floats, Stopped, relative_gap
from optalloc_solvers.loss import CERTAIN_LOSS

if TYPE_CHECKING:
    from optalloc.allocate.menus.stock.stock_families import PricedSource

_MAX_ROUNDS, _MAX_PROVING_ROUNDS = 200, 12
"""Of column generation. It usually ends in 10 to 40 quick rounds, and one or two more with proof."""
_SETTLED = 1e-5
"""Column generation ends when a round could lower the relaxation's value by less than this share."""
_SMOOTHING = 0.7
"""Prices are drawn this far towards those of the best bound so far, which stops them swinging from round to round."""
_RISE, _HOPELESS = 100.0, 1e6
"""The charge for exceeding a limit is raised by the first factor, until it is the second times the dearest option."""
_DESIGNS_PER_FAMILY = (30, 300, 3000, 20_000)
"""The most that each step of widening generates. More can prove more, but makes the search of the menus slower."""
_PROOF_OPTIONS, _PROOF_FAMILIES = 20_000, 12
"""With no gap asked for, a full proof is sought up to so many options, or families with floors on their sites."""
DEFAULT_GAP = 5e-3
"""Beyond that, the search ends at this gap."""
_FIRST_GAP = 0.1
"""The first search of the menus wants only a design to go on from."""
_WORK_PER_SOLVE = 5e8
"""With no gap asked for, the search ends after a solve of the menus that needs more work, which is some ten seconds."""
_TO_GO_ON = "Ask for a smaller gap to go on, with a time limit if need be."
_ROUNDING = 1e-12

ListedSearch = Callable[[Formulation, Menus, Allocator, float | None], SearchState]


def search(
    formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None, *, listed: ListedSearch
) -> SearchState:
    return GeneratedSearch(formulation, menus, allocator, gap, listed).run(SearchState())


class GeneratedSearch:
    """`listed` searches the menus as they stand."""

    def __init__(
        self, formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None, listed: ListedSearch
    ) -> None:
        self._formulation, self._menus, self._allocator, self._listed = formulation, menus, allocator, listed
        self._control, self._gap = allocator.control, gap
        self._pricing: PricedSource = menus.pricing
        self._limited = np.isfinite(formulation.ceilings)
        self._weights, self._worth = np.zeros(formulation.width), 0.0
        """The price of each column, the objective included, and what the limits are worth at those prices."""
        self._searched = self._is_slow = False

    def run(self, found: SearchState) -> SearchState:
        """Improves on `found`, which may be empty."""
        if not self._menus.complete:
            return replace(found, bound=math.inf)
        self._found = found
        try:
            with self._control.enforced():
                self._steps()
        except Stopped as stopped:
            self._menus.add_generated()
            return replace(self._found, stop=stopped.why)
        if self._control.stop is None and not self._is_done() and self._allocator.exact:
            too_many = "Some parts have too many good ways to spread their stock to compare all."
            out_of_work = f"The search stopped short, at its default limit of work. {_TO_GO_ON}"
            self._pricing.notes[:] = [out_of_work if self._is_slow else too_many]
        elif self._control.stop is None and self._is_done() and self._gap is None and self._target == DEFAULT_GAP:
            self._pricing.notes[:] = [f"The search stopped at its default gap of {DEFAULT_GAP:.1%}. {_TO_GO_ON}"]
        self._menus.add_generated()
        return replace(self._found, stop=self._control.stop or self._found.stop)

    def _steps(self) -> None:
        if self._formulation.penalty:
            self._generate(self._objective())
            self._search_menus(_FIRST_GAP)
        bound = self._generate(self._objective())
        if self._is_infeasible():
            self._found = replace(self._found, bound=math.inf)
            return
        self._raise_bound(bound)
        self._search_menus(max(self._target, _FIRST_GAP))
        for most in _DESIGNS_PER_FAMILY:
            if self._is_done() or self._is_slow:
                return
            # A dearer choice than the best known is of no interest, and nor is one within the gap that is allowed.
            value = self._found.value
            reach = value * (1 - self._target / 2) - bound + _ROUNDING * self._worth if value < math.inf else 1e300
            bound, complete_to = self._priced(prove=True, within=max(reach, 0.0), most=most)
            self._raise_bound(bound)
            self._raise_bound(min(self._search_menus(self._target / 2), bound + complete_to))

    @property
    def _target(self) -> float:
        if self._gap is not None:
            return max(self._gap, _ROUNDING)
        many_floors = self._limited.sum() > 2 and len(self._pricing.owners) > _PROOF_FAMILIES
        return DEFAULT_GAP if many_floors or len(self._menus.options.kind) > _PROOF_OPTIONS else PROVEN_GAP / 2

    def _is_done(self) -> bool:
        return self._found.bound == math.inf or relative_gap(self._found.value, self._found.bound) <= self._target

    def _objective(self) -> Floats:
        """A weight for each column. The cost of downtime is concave in the loss, so it is replaced by its chord over
        the losses that could beat the best design known. That is a bound, as it needs to be, once there is one."""
        formulation, weights = self._formulation, np.zeros(self._formulation.width)
        weights[formulation.column(formulation.objective)] = 1.0
        if penalty := formulation.penalty:
            down = min(self._found.value / penalty, 1.0)
            if down < 1:
                slope = down / -math.log1p(-down) if down else 1.0
            else:
                slope = 1 / (CERTAIN_LOSS * self._menus.size) if self._searched else 1.0
            weights[formulation.column("availability")] += penalty * slope
        return weights

    def _generate(self, objective: Floats) -> float:
        """Column generation, first with whatever is quick, and then with proof. Returns the best bound."""
        limits = self._formulation.ceilings[self._limited]
        scale = float(np.max(self._menus.options.table @ objective)) or 1.0
        charge, best, best_prices = _RISE * scale, -math.inf, np.zeros(len(limits))
        for prove, rounds in ((False, _MAX_ROUNDS), (True, _MAX_PROVING_ROUNDS)):
            smoothing = 0.0
            for number in range(rounds):
                before = self._menus.options
                values, uses = before.table @ objective, before.table[:, self._limited]
                master = master_prices(before.owner, values, uses, limits, charge, scale)
                scale = master.value or scale
                if master.fits and (self._found.refs is None or number % 10 == 9):
                    self._keep_a_quick_design()
                prices = smoothing * best_prices + (1 - smoothing) * master.prices
                self._set_prices(objective, prices)
                if (bound := self._priced(prove=prove)[0]) > best:
                    best, best_prices = bound, prices
                    self._raise_bound(0.0 if self._formulation.penalty else bound)
                if master.fits and best >= master.value * (1 - _SETTLED):
                    break
                self._set_prices(objective, master.prices)
                gain = self._least_priced(before.table, before.owner).sum() - self._least_listed().sum()
                if self._refine_cheapest() or gain > _SETTLED * master.value:
                    smoothing = _SMOOTHING if best > 0 else 0.0
                elif smoothing:
                    smoothing = 0.0
                elif master.fits or charge > _HOPELESS * (values.max() or 1e6):
                    break
                else:
                    charge *= _RISE
        self._set_prices(objective, best_prices)
        return best

    def _set_prices(self, objective: Floats, prices: Floats) -> None:
        self._weights, self._worth = objective.copy(), float(prices @ self._formulation.ceilings[self._limited])
        self._weights[self._limited] += prices

    def _keep_a_quick_design(self) -> None:
        """So that there is one to return if the search is stopped."""
        with self._control.silenced():
            found = self._listed(self._formulation, self._menus, Allocator("greedy", None, self._control), _FIRST_GAP)
        if found.value < self._found.value:
            self._found = replace(found, bound=self._found.bound, stop="finished")

    def _priced(self, *, prove: bool, within: float = 0.0, most: int = 1) -> tuple[float, float]:
        """Generate designs at the present prices. Returns the bound, and how far above it the menus are complete."""
        least, complete_to = self._pricing.price(self._weights, prove=prove, within=within, most=most)
        self._menus.add_generated()
        listed = self._least_listed()
        listed[self._pricing.owners] = 0.0
        total = least + float(listed.sum())
        return total - self._worth - _ROUNDING * (abs(total) + self._worth), complete_to

    def _least_listed(self) -> Floats:
        return self._least_priced(self._menus.options.table, self._menus.options.owner)

    def _least_priced(self, table: Floats, owner: np.ndarray) -> Floats:
        return np.minimum.reduceat(table @ self._weights, starts_of(owner, self._menus.size)[:-1])

    def _refine_cheapest(self) -> bool:
        """In the other menus, refine each bounding option that is cheaper at these prices than any design."""
        options = self._menus.options
        values = options.table @ self._weights
        starts = starts_of(options.owner, self._menus.size)[:-1]
        designs = np.minimum.reduceat(np.where(options.kind == DESIGN, values, math.inf), starts)
        return self._menus.refine(values < designs[options.owner] * (1 - 1e-9))

    def _is_infeasible(self) -> bool:
        """Whether the prices alone show that every choice uses more than the limits are worth."""
        if self._found.refs is not None or not self._worth:
            return False
        weights, self._weights = self._weights, self._weights - self._objective()
        self._weights = np.maximum(self._weights, 0.0) * self._limited
        worth, self._worth = (
            self._worth,
            float(self._weights[self._limited] @ self._formulation.ceilings[self._limited]),
        )
        listed = float(self._least_listed().sum())
        impossible = listed > self._worth and self._priced(prove=True)[0] > 0
        self._weights, self._worth = weights, worth
        return impossible

    def _search_menus(self, gap: float) -> float:
        """Keep the best design on the menus, and return a bound that holds for all that they cover."""
        bound, self._searched = 0.0, True
        with self._briefly():
            found = self._listed(self._formulation, self._menus, self._allocator, gap)
            if found.value < self._found.value:
                self._found = replace(found, bound=self._found.bound, stop="finished")
            bound = 0.0 if len(self._pricing.bounding_options().owner) else found.bound
        self._raise_bound(0.0)
        if len(ideal := self._pricing.bounding_options().owner) and not self._is_done():
            options = self._menus.options
            options = joined([options.take(~np.isin(options.owner, ideal)), self._pricing.bounding_options()])
            with self._briefly():
                bound = self._allocator(
                    self._formulation, options.take(np.argsort(options.owner, kind="stable")), gap
                ).bound
        return bound

    @contextmanager
    def _briefly(self) -> Iterator[None]:
        """Many floors make a knapsack that may never be proven, so unless a gap was asked for, its work is limited."""
        control = self._control
        if self._gap is None and self._found.refs is not None:
            control.work_left = _WORK_PER_SOLVE
        try:
            with control.silenced(), suppress(Stopped):
                yield
            self._is_slow |= control.work_left <= 0
        finally:
            control.work_left = math.inf
        if why := control.stop:
            raise Stopped(why)

    def _raise_bound(self, bound: float) -> None:
        if self._formulation.objective in self._formulation.resource_matrix.whole and bound < 1e15:
            bound = float(math.ceil(bound)) if bound > 0 else 0.0
        self._found = replace(self._found, bound=min(max(self._found.bound, bound), self._found.value))
        self._control.report(self._found.value, self._found.bound)
