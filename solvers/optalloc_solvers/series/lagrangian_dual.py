"""The Lagrangian dual of a knapsack: a price for each limit, and the bound that the prices prove.

Charge each option for its resources at prices that are not negative, take the cheapest option of each menu, and credit
the limits at the same prices. No choice that fits has a lower value than that total, because it uses no more than the
limits. An option's reduced cost is how much dearer it is than its menu's cheapest.

The prices that give the highest bound are found by cutting planes. This is Dantzig and Wolfe's master problem, with a
row for each limit and a column for each choice seen so far. The bound is then worked out afresh from the prices, so
rounding in the master problem can weaken it but never make it false.
"""

from dataclasses import dataclass

import numpy as np

from optalloc_solvers.base import Floats, Ints, Knapsack, Solution, Stop
from optalloc_solvers.jit import kernel

_ROUNDING = 1e-14
"""More than the relative error of the sums in the bound."""
_FIT_MARGIN = 1e-13
"""An option is dropped only if it breaks a limit by more than this share, which rounding cannot explain."""
_LARGEST_EXACT_SUM = 2**50
_FIRST_CEILING, _CEILING_GROWTH, _CEILING_TRIES = 1e3, 1e4, 3
"""Prices have a ceiling, which keeps the master problem bounded. At first a limit's whole slack may be worth this many
times the worst choice. If a price comes near the ceiling, either nothing fits or the ceiling must rise."""
_BASE_CUTS, _CUTS_PER_LIMIT = 100, 150
"""The most cutting planes. Stopping early only weakens the bound."""
_CONVERGED = 1e-12
"""The relative distance between the master problem's value and the best bound at which the prices are final."""
_PIVOTS_PER_ROW = 50
_OPTIMALITY_TOLERANCE, _PIVOT_TOLERANCE = 1e-13, 1e-11


@dataclass(frozen=True)
class LagrangianDual:
    """A knapsack at its prices. A choice's value is `dual`, plus its reduced costs, plus the price of its slack."""

    knapsack: Knapsack
    """Without the options that can never fit."""
    rows: Ints
    """Each option's row in the original."""
    prices: Floats
    reduced: Floats
    cheapest: Ints
    """The option of each menu whose reduced cost is 0."""
    dual: float
    """The Lagrangian bound, before any allowance for rounding."""
    rounding: float
    """More than the floating-point error in `dual` and in any sum of reduced costs."""
    whole: bool
    """Every value is a whole number, so bounds round up."""

    def bound(self, reduced_cost_limit: float = 0.0) -> float:
        """The least value of a choice whose reduced costs add up to `reduced_cost_limit` or more."""
        bound = max(self.dual + reduced_cost_limit - self.rounding, 0.0)
        return float(np.ceil(bound)) if self.whole else bound

    def reduced_cost_limit(self, value: float) -> float:
        """The most that the reduced costs of a choice better than `value` can add up to."""
        return float(np.ceil(value) - 1 if self.whole else value) - self.dual + 2 * self.rounding

    def value(self, choice: Ints | None) -> float:
        return np.inf if choice is None else float(self.knapsack.value[choice].sum())

    def solution(self, choice: Ints | None, bound: float, stop: Stop = "finished") -> Solution:
        value = self.value(choice)
        return Solution(None if choice is None else self.rows[choice], value, min(bound, value), stop, self.prices)


def solve_dual(knapsack: Knapsack) -> LagrangianDual | None:
    """The best prices, or None if they prove that no choice fits."""
    keep, slack = np.empty(len(knapsack.value), dtype=np.bool_), knapsack.limits.astype(np.float64)
    if not _mark_fitting(knapsack.start, np.ascontiguousarray(knapsack.uses), slack, keep):
        return None
    knapsack = knapsack.only(keep)
    prices = _best_prices(knapsack, slack)
    if prices is None:
        return None
    cheapest, charged = _charge(knapsack, knapsack.value, prices)
    least = charged[cheapest]
    total, credit = float(least.sum()), float(prices @ knapsack.limits)
    return LagrangianDual(
        knapsack=knapsack,
        rows=np.flatnonzero(keep),
        prices=prices,
        reduced=charged - np.repeat(least, np.diff(knapsack.start)),
        cheapest=cheapest,
        dual=total - credit,
        rounding=_ROUNDING * (total + credit),
        whole=bool(total < _LARGEST_EXACT_SUM and (knapsack.value == np.floor(knapsack.value)).all()),
    )


def _best_prices(knapsack: Knapsack, slack: Floats) -> Floats | None:
    """The prices that give the highest bound, or None if they prove that no choice fits."""
    start, value, uses, limits = knapsack.start, knapsack.value, knapsack.uses, knapsack.limits.astype(np.float64)
    scale, ceiling = np.where(slack > 0, slack, 1.0), _FIRST_CEILING * knapsack.worst_value or 1.0
    for _ in range(_CEILING_TRIES):
        prices = _cutting_planes(start, value, uses, limits, scale, ceiling)
        if not (prices * scale > ceiling / 2).any():
            break
        # If even the leanest choice uses more than the limits are worth at these prices, none fits.
        leanest, charged = _charge(knapsack, np.zeros_like(value), prices)
        if charged[leanest].sum() > (prices @ limits) * (1 + 100 * _ROUNDING):
            return None
        ceiling *= _CEILING_GROWTH
    return prices


def _charge(knapsack: Knapsack, value: Floats, prices: Floats) -> tuple[Ints, Floats]:
    """The cheapest option of each menu, and each option's `value` plus its resources at the prices."""
    cheapest, charged = np.empty(len(knapsack.start) - 1, dtype=np.int64), np.empty(len(value))
    _pick(knapsack.start, value, knapsack.uses, prices, cheapest, charged)
    return cheapest, charged


@kernel
def _mark_fitting(start: Ints, uses: Floats, slack: Floats, keep: np.ndarray) -> bool:
    """Lowers `slack` from the limits to what the least uses leave; false if some menu has nothing that fits."""
    menus, width = len(start) - 1, uses.shape[1]
    least, margin = np.empty((menus, width)), np.empty(width)
    for k in range(width):
        margin[k], total = slack[k] * _FIT_MARGIN, 0.0
        for menu in range(menus):
            least[menu, k] = np.inf
            for row in range(start[menu], start[menu + 1]):
                least[menu, k] = min(least[menu, k], uses[row, k])
            total += least[menu, k]
        slack[k] -= total
    for menu in range(menus):
        some = False
        for row in range(start[menu], start[menu + 1]):
            fits = True
            for k in range(width):
                fits &= uses[row, k] - least[menu, k] <= slack[k] + margin[k]
            keep[row] = fits
            some |= fits
        if not some:
            return False
    return True


@kernel
def _pick(start: Ints, value: Floats, uses: Floats, prices: Floats, cheapest: Ints, charged: Floats) -> None:
    for menu in range(len(start) - 1):
        best, least = start[menu], np.inf
        for row in range(start[menu], start[menu + 1]):
            total = value[row]
            for k in range(len(prices)):
                total += prices[k] * uses[row, k]
            charged[row] = total
            if total < least:
                best, least = row, total
        cheapest[menu] = best


@kernel
def _cutting_planes(start: Ints, value: Floats, uses: Floats, limits: Floats, scale: Floats, ceiling: float) -> Floats:
    """Master columns: a slack and a surplus (at the `ceiling` price) for each limit, then one for each choice seen."""
    width = len(limits)
    most = 2 * width + _BASE_CUTS + _CUTS_PER_LIMIT * width
    pick, charged = np.empty(len(start) - 1, np.int64), np.empty(len(value))
    columns, costs = np.zeros((most, width + 1)), np.zeros(most)
    basis, duals = np.empty(width + 1, np.int64), np.zeros(width + 1)
    trial, best, best_bound = np.zeros(width), np.zeros(width), -np.inf
    for k in range(width):
        columns[k, k], columns[width + k, k], costs[width + k] = 1.0, -1.0, ceiling
    damped = False
    for new in range(2 * width, most):
        # The cheapest choice at the trial prices gives a bound, and becomes the next column.
        _pick(start, value, uses, trial, pick, charged)
        for row in pick:
            costs[new] += value[row]
            for k in range(width):
                columns[new, k] += uses[row, k]
        bound = size = costs[new]
        for k in range(width):
            bound += trial[k] * (columns[new, k] - limits[k])
            columns[new, k] = (columns[new, k] - limits[k]) / scale[k]
            if new == 2 * width:
                basis[k] = width + k if columns[new, k] > 0 else k
        columns[new, width] = 1.0
        if new == 2 * width:
            basis[width] = new
        if bound > best_bound:
            best_bound = bound
            for k in range(width):
                best[k] = trial[k]
        # The master problem's value, `duals[width]`, is at least the highest bound that any prices give.
        # A choice seen before adds nothing, and rounding could make the simplex method swap it with its twin for ever.
        if _is_repeat(columns, costs, new):
            costs[new], moved = np.inf, False
        else:
            moved = _simplex(columns, costs, new + 1, basis, duals) or new == 2 * width
        if duals[width] - best_bound <= _CONVERGED * size or not (moved or damped):
            break
        # Half a step from the best prices so far stops the zigzag of several limits (Wentges).
        damped = moved and width > 1
        for k in range(width):
            trial[k] = max(-duals[k], 0.0) / scale[k]
            if damped:
                trial[k] = (trial[k] + best[k]) / 2
    return best


@kernel
def _is_repeat(columns: Floats, costs: Floats, new: int) -> bool:
    for column in range(new):
        same = costs[column] == costs[new]
        for k in range(columns.shape[1] if same else 0):
            same &= columns[column, k] == columns[new, k]
        if same:
            return True
    return False


@kernel
def _simplex(columns: Floats, costs: Floats, count: int, basis: Ints, duals: Floats) -> bool:
    """Re-optimise the master from a feasible basis. The last row makes the weights sum to 1.

    It is true if the basis changed. One that cycles counts as unchanged, so that the cutting planes end.
    """
    size = len(basis)
    work = np.empty((size, 2 * size))
    for pivots in range(_PIVOTS_PER_ROW * size):
        # Costs span thirty orders of magnitude, so the inverse is never carried from one basis to the next.
        if not _invert_basis(columns, basis, work):
            return False
        for k in range(size):
            duals[k] = 0.0
            for i in range(size):
                duals[k] += costs[basis[i]] * work[i, size + k]
        # A limit whose slack is in the basis has a price of exactly 0, whatever the rounding says.
        for i in range(size):
            if basis[i] < size - 1:
                duals[basis[i]] = 0.0
        # The column with the most negative reduced cost enters.
        entering, steepest = -1, 0.0
        for column in range(count):
            reduced = magnitude = costs[column]
            for k in range(size):
                reduced -= duals[k] * columns[column, k]
                magnitude += abs(duals[k] * columns[column, k])
            fresh = reduced < -_OPTIMALITY_TOLERANCE * magnitude and reduced < steepest
            for i in range(size):
                fresh &= basis[i] != column
            if fresh:
                entering, steepest = column, reduced
        # The ratio test chooses the column that leaves.
        leaving, shortest = -1, np.inf
        for i in range(size if entering >= 0 else 0):
            step = 0.0
            for k in range(size):
                step += work[i, size + k] * columns[entering, k]
            if step > _PIVOT_TOLERANCE and max(work[i, 2 * size - 1], 0.0) / step < shortest:
                leaving, shortest = i, max(work[i, 2 * size - 1], 0.0) / step
        if leaving < 0:
            return pivots > 0
        basis[leaving] = entering
    return False


@kernel
def _invert_basis(columns: Floats, basis: Ints, work: Floats) -> bool:
    """Put the inverse in the right half of `work`, by Gauss-Jordan elimination. False if there is none."""
    size = len(basis)
    for i in range(size):
        for j in range(size):
            work[i, j], work[i, size + j] = columns[basis[j], i], 1.0 if i == j else 0.0
    for i in range(size):
        top = i
        for j in range(i + 1, size):
            if abs(work[j, i]) > abs(work[top, i]):
                top = j
        head = work[top, i]
        if head == 0.0:
            return False
        for k in range(2 * size):
            work[top, k], work[i, k] = work[i, k], work[top, k] / head
        for j in range(size):
            factor = work[j, i] if j != i else 0.0
            for k in range(2 * size):
                work[j, k] -= factor * work[i, k]
    return True
