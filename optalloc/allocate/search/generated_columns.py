"""The search where some menus are too long to list, and hold only the designs that have been made at prices.

1. **Prices.** The linear relaxation of the menus prices each limit and floor, and local search gives each family a good
   stock at those prices, until nothing better comes. The menus have a good design after a few rounds.
2. **The bound.** Branch and bound proves each family's least priced value. Their sum, less what the limits are worth,
   is a lower bound that holds for all designs, made or not.
3. **The design.** The ordinary search finds the best choice from the menus. With floors on sites, `by_site` then
   improves both the design and the bound.
4. **Closing the gap.** A choice that uses a design whose priced value is some *reach* above its family's least costs at
   least the bound plus that reach. So once every design within the gap has been made, the best on the menus is the
   optimum. The lists are widened in steps.

Each step has a fixed allowance of work, which is counted, so the answer is the same on any machine. Asking for a gap
below the default, or for any gap with a time limit, raises it tenfold or more.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import Candidates, joined, starts_of
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search import by_site
from optalloc.allocate.search.limit_prices import ROUNDING, LimitPrices, Priced
from optalloc.allocate.search.solvers import Allocator, SearchState
from optalloc_solvers.base import PROVEN_GAP, Floats, Ints, Stopped, relative_gap
from optalloc_solvers.loss import CERTAIN_LOSS

if TYPE_CHECKING:
    from optalloc.allocate.menus.stock.priced_families import PricedSource

_MAX_PROOFS = 4
"""One suffices unless it comes upon better stocks than local search had."""
_SETTLED = 1e-5
"""Pricing ends when a round could lower the relaxation's value by less than this share, or a part of the gap."""
_DESIGNS_PER_FAMILY = (30, 300, 5000)
"""The most that each step of widening makes. More can prove more, but makes the search of the menus slower."""
_FEW_FAMILIES, _MANY_FAMILIES = 12, 100
"""With no gap asked for, a full proof is sought up to the first number with floors on sites, or else the second."""
DEFAULT_GAP = 5e-3
"""Beyond that, the search ends at this gap."""
_FEWEST_BY_SITE, _WORK_BY_SITE = 6, 2e9
"""Fewer families are sooner listed than taken site by site, which is allowed some ten seconds."""
_FIRST_GAP = 0.1
"""The first search of the menus wants only a design to go on from."""
_WORK_PER_SOLVE, _WORK_PER_STEP, _WORK_PER_FAMILY = 2e8, 3e9, 5e7
"""The allowance of one solve of the menus. That of one proof or widening has a part for the step, and one for each
family. The first two are each some four seconds."""
_TO_GO_ON = f"Ask for a gap below {DEFAULT_GAP:.1%} to go on, with a time limit if need be."

ListedSearch = Callable[[Formulation, Menus, Allocator, float | None], SearchState]


def search(
    formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None, *, listed: ListedSearch
) -> SearchState:
    """`listed` searches the menus as they stand."""
    if not menus.complete:
        return SearchState(bound=math.inf)
    return _Search(formulation, menus, allocator, gap, listed).run()


class _Search:
    def __init__(
        self, formulation: Formulation, menus: Menus, allocator: Allocator, gap: float | None, listed: ListedSearch
    ) -> None:
        self._formulation, self._menus, self._allocator, self._listed = formulation, menus, allocator, listed
        self._control, self._gap, self._found = allocator.control, gap, SearchState()
        self._source: PricedSource = menus.pricing
        self._prices, families = LimitPrices(formulation, menus, self._control), len(self._source.owners)
        is_large = families > (_FEW_FAMILIES if self._prices.are_many else _MANY_FAMILIES)
        self._target = max(gap, ROUNDING) if gap is not None else DEFAULT_GAP if is_large else PROVEN_GAP / 2
        self._within = max(_SETTLED, self._target / 10 if gap is None else self._target / 4)
        self._is_limited = gap is None or (gap >= DEFAULT_GAP and self._control.deadline == math.inf)
        self._most_work = (_WORK_PER_STEP + _WORK_PER_FAMILY * families) * (1 if self._is_limited else 30)
        self._is_out_of_work = False
        self._objective = np.eye(formulation.width)[formulation.column(formulation.objective)]
        self._offset = 0.0
        """No design that beats the best known has a value below its row times `_objective`, plus this."""
        self._fitting_rounds = 0

    def run(self) -> SearchState:
        try:
            with self._control.enforced():
                self._steps()
        except Stopped as stopped:
            self._found = replace(self._found, stop=stopped.why)
        self._menus.add_generated()
        self._source.notes[:] = self._why_it_ended()
        return self._found

    def _why_it_ended(self) -> list[str]:
        if self._found.stop != "finished" or not self._allocator.exact:
            return []
        if self._is_done():
            is_default = self._gap is None and self._target == DEFAULT_GAP
            return [f"The search stopped at its default gap of {DEFAULT_GAP:.1%}. {_TO_GO_ON}"] * is_default
        if self._is_out_of_work:
            return [f"The search stopped short, at its default limit of work. {_TO_GO_ON}"]
        return ["Some parts have too many good ways to spread their stock to compare all."]

    def _is_done(self) -> bool:
        return self._found.bound == math.inf or relative_gap(self._found.value, self._found.bound) <= self._target

    def _steps(self) -> None:
        formulation, at = self._formulation, None
        if formulation.penalty:
            at = self._charge_for_downtime()
        elif self._source.proofs and self._gap is not None:
            self._keep_a_quick_design()
            self._raise_bound(self._prices.earlier_bounds(formulation.column(formulation.objective))[0].max())
            if self._is_done():
                return
        for _ in range(_MAX_PROOFS):
            at = self._priced(self._objective, at)
            if self._found.option_ids is None and self._prices.are_out_of_reach(at, self._most_work):
                self._found = replace(self._found, bound=math.inf)
                return
            expected = self._prices.bound(at)
            self._raise_bound(self._proven(at) + self._offset)
            if self._prices.bound(at) >= expected - self._within * abs(expected):
                break
        assert at is not None
        if self._is_done() and self._gap is not None:
            return
        self._search_menus(max(self._target / 2, _FIRST_GAP if self._prices.are_many else 1e-4))
        if len(self._source.owners) >= _FEWEST_BY_SITE and by_site.applies(formulation, self._menus):
            self._meet_floors_by_site(at)
        self._close_the_gap(at)

    def _priced(self, objective: Floats, start: Priced | None) -> Priced:
        def now_and_then() -> None:
            if self._found.option_ids is None or self._fitting_rounds % (10 if self._prices.are_many else 1) == 0:
                self._keep_a_quick_design()
            self._fitting_rounds += 1

        return self._prices.settled(objective, start, self._within, now_and_then)

    def _proven(self, at: Priced) -> float:
        tolerance = self._target / (4 if self._prices.are_many else 2) * max(self._prices.bound(at), 0.0)
        return self._prices.bound(at, self._source.prove(at.weights, tolerance, self._most_work, self._control))

    def _charge_for_downtime(self) -> Priced:
        """The cost of downtime is concave in the loss, so it is replaced by its chord over the losses that could beat
        the best design known. Proofs at a higher and a lower price for the loss rule out most of the others."""
        formulation, running, options = self._formulation, self._objective, self._menus.options
        penalty, loss = formulation.penalty, np.eye(formulation.width)[column := formulation.column("availability")]
        starts = starts_of(options.owner, self._menus.size)[:-1]
        # A pool's first stock is its least, so no design's running cost is below this.
        least = float(np.minimum.reduceat(options.table @ running, starts).sum())
        at = self._priced(running + penalty * loss, None)
        self._search_menus(1e-3)
        down, rows = (self._found.value - least) / penalty, self._found.table
        low, high = 0.0, -math.log1p(-down) if down < 1 else CERTAIN_LOSS * self._menus.size
        high = min(high, formulation.ceilings[column])
        for price in () if rows is None else penalty * math.exp(-rows[:, column].sum()) * np.array([0.5, 2.0]):
            other = at._replace(objective=running + price * loss)
            self._source.search(other.weights, self._control)
            low, high = _not_ruled_out(low, high, self._proven(other) - self._found.value, price, penalty)
        chord = math.exp(-low) * (-math.expm1(low - high) / (high - low) if high > low else 1.0)
        self._objective, self._offset = running + penalty * chord * loss, penalty * (-math.expm1(-low) - chord * low)
        return at

    def _meet_floors_by_site(self, at: Priced) -> None:
        enough = DEFAULT_GAP if self._gap is None else self._target
        if relative_gap(self._found.value, self._found.bound) <= enough:
            return
        sites = by_site.BySite(self._formulation, self._menus, at, self._control)
        steps = sites.steps(lambda: self._found.value - self._offset, enough / 5)
        allowance = _WORK_BY_SITE * (1 if self._is_limited else 10)
        for bound, stocks in steps:
            if stocks is not None and all(map(len, stocks)):
                self._keep_stocks([own[0] for own in stocks])
            self._raise_bound(bound + self._offset if bound else 0.0)
            if relative_gap(self._found.value, self._found.bound) <= enough or sites.work > allowance:
                return

    def _keep_stocks(self, stocks: list[Ints]) -> None:
        """Keep the design that has these stocks, or any that beat them on the menus, if it fits."""
        rows = np.full((self._menus.size, self._formulation.width), math.inf)
        rows[self._source.owners] = [pool.row_of(stock) for pool, stock in zip(self._source.pools, stocks, strict=True)]
        self._menus.add_generated()
        options = self._menus.options
        options = options.take(np.flatnonzero((options.table <= rows[options.owner]).all(axis=1)))
        with self._control.silenced():
            found = self._allocator(self._formulation, options, _FIRST_GAP)
        if found.choice is not None:
            chosen = options.take(found.choice)
            self._keep(SearchState(chosen.option_id, found.value, table=chosen.table))

    def _close_the_gap(self, at: Priced) -> None:
        bound = self._prices.bound(at, self._source.proofs[-1].least) + self._offset
        for most in _DESIGNS_PER_FAMILY:
            if self._is_done() or self._is_out_of_work:
                return
            # A dearer choice than the best known is of no interest, and nor is one within the gap that is allowed.
            reach = self._found.value * (1 - self._target / 2) - bound + ROUNDING * self._prices.worth(at)
            least, reached, ideal = self._source.widen(max(reach, 0.0), most, self._most_work, self._control)
            self._raise_bound(bound := self._prices.bound(at, least) + self._offset)
            self._raise_bound(min(self._search_menus(self._target / 2, ideal), bound + reached))
            # The reach of a list grows only as the logarithm of its length, so a slow start will not end in a proof.
            if self._is_limited and len(self._source.owners) > _FEW_FAMILIES and reached < reach / 2 < math.inf:
                self._target = max(self._target, DEFAULT_GAP)

    def _keep_a_quick_design(self) -> None:
        """So that there is one to return if the search is stopped."""
        self._menus.add_generated()
        with self._control.silenced():
            greedy = Allocator("greedy", None, self._control)
            found = self._listed(self._formulation, self._menus, greedy, min(self._target / 2, _FIRST_GAP))
        self._keep(found)

    def _keep(self, found: SearchState) -> None:
        if found.value < self._found.value:
            self._found = replace(found, bound=self._found.bound, stop="finished")
            self._raise_bound(0.0)

    def _search_menus(self, gap: float, ideal: Candidates | None = None) -> float:
        """Keep the best design on the menus. Returns a bound for all that they cover, with the `ideal` options."""
        self._menus.add_generated()
        found = SearchState()
        with self._briefly():
            found = self._listed(self._formulation, self._menus, self._allocator, gap)
        self._keep(found)
        if ideal is None or not len(ideal.owner):
            return found.bound
        options = joined([self._menus.options.take(~np.isin(self._menus.options.owner, ideal.owner)), ideal])
        if not self._is_done():
            with self._briefly():
                in_order = options.take(np.argsort(options.owner, kind="stable"))
                return self._allocator(self._formulation, in_order, gap).bound
        return 0.0

    @contextmanager
    def _briefly(self) -> Iterator[None]:
        """Many floors make a knapsack that may never be proven, so its work is limited."""
        control = self._control
        if self._is_limited and self._found.option_ids is not None:
            control.work_left = _WORK_PER_SOLVE
        try:
            with control.silenced(), suppress(Stopped):
                yield
            self._is_out_of_work |= control.work_left <= 0
        finally:
            control.work_left = math.inf

    def _raise_bound(self, bound: float) -> None:
        if self._formulation.objective in self._formulation.resource_matrix.whole and bound < 1e15:
            bound = float(math.ceil(bound)) if bound > 0 else 0.0
        self._found = replace(self._found, bound=min(max(self._found.bound, float(bound)), self._found.value))
        self._control.report(self._found.value, self._found.bound)
        if why := self._control.stop:
            raise Stopped(why)


def _not_ruled_out(low: float, high: float, margin: float, price: float, penalty: float) -> tuple[float, float]:
    """What is left of a range of losses, given that running cost plus `price` times the loss is at least `margin`
    above the best design's value. The bound that follows is concave in the loss, so it rules out an interval."""

    def is_ruled_out(loss: float) -> bool:
        return margin - price * loss - penalty * math.expm1(-loss) > 0

    def moved(start: float, end: float) -> float:
        for _ in range(100 if is_ruled_out(start) else 0):
            middle = (start + end) / 2
            start, end = (middle, end) if is_ruled_out(middle) else (start, middle)
        return start

    return moved(low, high), moved(high, low)
