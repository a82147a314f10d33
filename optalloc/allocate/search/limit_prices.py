"""The prices of the limits and floors, for menus that hold only the designs made so far, and the bounds they give."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import DESIGN, starts_of
from optalloc.allocate.menus.table import Menus
from optalloc_solvers.base import Floats, Knapsack, SolveControl
from optalloc_solvers.series import highs

if TYPE_CHECKING:
    from optalloc.allocate.menus.stock.priced_families import PricedSource

_MAX_ROUNDS = 80
"""It usually takes 5 rounds with one limit, and 20 with many."""
_FIRST_LEAP, _LEAP_TO_ZERO, _HOPELESS = 3.0, 20.0, 1e15
"""A price may change by the first factor in a round, and the factor doubles while it holds the price back. At the
second, a price may fall to nothing. At the third times its first guess, it rises no more."""
_SMOOTHING = 0.5
"""With many limits, prices are drawn this far towards the best so far, which stops them swinging between rounds."""
_NEAR = 0.01
"""Until a round could gain less than this share, a rough search of each family is enough."""
ROUNDING = 1e-12


class Priced(NamedTuple):
    """A weight on each column for the objective, and another for its limit."""

    objective: Floats
    prices: Floats

    @property
    def weights(self) -> Floats:
        return self.objective + self.prices


class LimitPrices:
    def __init__(self, formulation: Formulation, menus: Menus, control: SolveControl) -> None:
        self._formulation, self._menus, self._control = formulation, menus, control
        self._source: PricedSource = menus.pricing
        self._limited = np.isfinite(formulation.ceilings)
        self._limits = formulation.ceilings[self._limited]
        self.are_many = len(self._limits) > 2

    def worth(self, at: Priced) -> float:
        return float(at.prices[self._limited] @ self._limits)

    def bound(self, at: Priced, families: float | None = None) -> float:
        """The Lagrangian bound, given one on the sum of the priced families' values. Without that, what it would be if
        they had no better stocks than those made so far."""
        owner, table = self._source.with_every_stock(self._menus.options)
        least = np.minimum.reduceat(table @ at.weights, starts_of(owner, self._menus.size)[:-1])
        if families is not None:
            least[self._source.owners] = 0.0
        total, worth = float(least.sum()) + (families or 0.0), self.worth(at)
        return total - worth - ROUNDING * (abs(total) + worth)

    def earlier_bounds(self, column: int) -> tuple[Floats, Floats]:
        """What the proofs made for other questions give, where the objective is this one column. For each proof, the
        bound, and a row of how fast that falls as each limit is loosened."""
        bounds, slopes, is_objective = [0.0], [np.zeros(len(self._limited))], np.arange(len(self._limited)) == column
        for weights, least in self._source.proofs:
            if weights[column] > 0 and not weights[~self._limited & ~is_objective].any():
                at = Priced(weights * is_objective, weights * ~is_objective)
                bounds.append(self.bound(at, least) / weights[column])
                slopes.append(at.prices / weights[column])
        return np.array(bounds), np.array(slopes)

    def are_out_of_reach(self, at: Priced, most_work: float) -> bool:
        """Whether the prices alone prove that every choice uses more than the limits are worth."""
        alone = Priced(0 * at.objective, at.prices)
        if self.bound(alone) <= 0:
            return False
        return self.bound(alone, self._source.prove(at.prices, 0.0, most_work, self._control)) > 0

    def settled(self, objective: Floats, start: Priced | None, within: float, on_fit: Callable[[], None]) -> Priced:
        """Make stocks until a round could lower the relaxation's value by no more than the share `within`.

        `on_fit` is called after each round in which the relaxation keeps to the limits.
        """
        typical = self._source.typical_row()
        guess = (objective @ typical) / typical[self._limited]
        known = np.zeros(len(guess)) if start is None else start.prices[self._limited]
        if start is None and self._source.work:
            relaxed = self._relaxed(objective, guess * 1e9)
            known = relaxed.prices * relaxed.fits
        centre, leaps = np.where(known > 0, known, guess), np.full(len(guess), _FIRST_LEAP)
        prices, best = known if known.any() else guess, None
        is_far = len(guess) > 0 and not known.any()
        for number in range(_MAX_ROUNDS):
            at = Priced(objective, np.zeros(len(objective)))
            at.prices[self._limited] = prices
            self._source.search(at.weights, self._control, roughly=is_far)
            is_refined = self._refine_cheapest(at)
            # New stocks may have lowered the value at the best prices too, so that is worked out afresh.
            best = max((at, best or at), key=self.bound)
            relaxed = self._relaxed(objective, centre * leaps)
            if relaxed.fits:
                on_fit()
                left = relaxed.value - self.bound(best) - 4 * ROUNDING * self.worth(best)
                if left <= within * relaxed.value and not (is_refined or is_far):
                    break
                is_far &= left > max(within, _NEAR) * relaxed.value
            elif (centre > _HOPELESS * guess).any() or (number > 5 and self._seem_out_of_reach(at)):
                return at
            lowest = np.where(leaps < _LEAP_TO_ZERO, centre / leaps * (prices > 0), 0.0)
            is_held = (relaxed.prices < lowest) | (relaxed.prices >= centre * leaps * (1 - 1e-6))
            prices = np.maximum(relaxed.prices, lowest)
            if self.are_many and relaxed.fits and not is_held.any() and number % 5 < 4:
                prices += _SMOOTHING * (best.prices[self._limited] - prices)
            centre, leaps = np.where(prices > 0, prices, centre), np.where(is_held, 2 * leaps, _FIRST_LEAP)
        assert best is not None
        return best

    def _seem_out_of_reach(self, at: Priced) -> bool:
        self._source.search(at.prices, self._control)
        return self.bound(Priced(0 * at.objective, at.prices)) > 0

    def _relaxed(self, objective: Floats, charges: Floats) -> highs.Relaxation:
        owner, table = self._source.with_every_stock(self._menus.options)
        starts = starts_of(owner, self._menus.size)
        return highs.relaxation(Knapsack(starts, table @ objective, table[:, self._limited], self._limits), charges)

    def _refine_cheapest(self, at: Priced) -> bool:
        """In the other menus, refine each bounding option that is cheaper at these prices than any design."""
        options = self._menus.options
        values, starts = options.table @ at.weights, starts_of(options.owner, self._menus.size)[:-1]
        designs = np.minimum.reduceat(np.where(options.kind == DESIGN, values, math.inf), starts)
        return self._menus.refine(values < designs[options.owner] * (1 - 1e-9))
