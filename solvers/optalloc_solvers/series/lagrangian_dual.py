"""The Lagrangian dual: a price for each limit, and the bound that the prices prove.

Prices come from cutting planes (Dantzig and Wolfe's master problem, with one row a limit). The bound is worked out
afresh from the prices, so rounding in the master can weaken it but never make it false.
"""

from dataclasses import dataclass

import numpy as np

from optalloc_solvers.base import Floats, Ints, Knapsack, Solution, Stop
from optalloc_solvers.jit import kernel

_ROUNDING = 1e-14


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
    start, value, uses, limits = knapsack.start, knapsack.value, knapsack.uses, knapsack.limits.astype(np.float64)
    scale = np.where(slack > 0, slack, 1.0)
    cheapest, priced = np.empty(len(start) - 1, dtype=np.int64), np.empty(len(value))
    ceiling = 1e3 * float(np.maximum.reduceat(value, start[:-1]).sum()) or 1.0
    for _ in range(3):
        prices = _cutting_planes(start, value, uses, limits, scale, ceiling, cheapest, priced)
        if not (prices * scale > ceiling / 2).any():
            break
        _pick(start, np.zeros_like(value), uses, prices, cheapest, priced)
        if priced[cheapest].sum() > (prices @ limits) * (1 + 100 * _ROUNDING):
            return None
        ceiling *= 1e4
    _pick(start, value, uses, prices, cheapest, priced)
    least = priced[cheapest]
    total, worth = float(least.sum()), float(prices @ limits)
    reduced = priced - np.repeat(least, np.diff(start))
    whole = bool(total < 2**50 and (value == np.floor(value)).all())
    rounding = _ROUNDING * (total + worth)
    return LagrangianDual(knapsack, np.flatnonzero(keep), prices, reduced, cheapest, total - worth, rounding, whole)


@kernel
def _mark_fitting(start: Ints, uses: Floats, slack: Floats, keep: np.ndarray) -> bool:
    """Lowers `slack` from the limits to what the least uses leave; false if some menu has nothing that fits."""
    menus, width = len(start) - 1, uses.shape[1]
    least, margin = np.empty((menus, width)), np.empty(width)
    for k in range(width):
        margin[k], total = slack[k] * 1e-13, 0.0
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
def _pick(start: Ints, value: Floats, uses: Floats, prices: Floats, cheapest: Ints, priced: Floats) -> None:
    for menu in range(len(start) - 1):
        best, least = start[menu], np.inf
        for row in range(start[menu], start[menu + 1]):
            total = value[row]
            for k in range(len(prices)):
                total += prices[k] * uses[row, k]
            priced[row] = total
            if total < least:
                best, least = row, total
        cheapest[menu] = best


@kernel
def _cutting_planes(
    start: Ints, value: Floats, uses: Floats, limits: Floats, scale: Floats, ceiling: float, pick: Ints, priced: Floats
) -> Floats:
    """Master columns: a slack and a surplus (at the `ceiling` price) for each limit, then one for each choice seen."""
    width = len(limits)
    most = 2 * width + 100 + 150 * width
    columns, costs = np.zeros((most, width + 1)), np.zeros(most)
    basis, duals = np.empty(width + 1, np.int64), np.zeros(width + 1)
    trial, best, best_bound = np.zeros(width), np.zeros(width), -np.inf
    for k in range(width):
        columns[k, k], columns[width + k, k], costs[width + k] = 1.0, -1.0, ceiling
    damped = False
    for new in range(2 * width, most):
        _pick(start, value, uses, trial, pick, priced)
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
        moved = _simplex(columns, costs, new + 1, basis, duals) or new == 2 * width
        if duals[width] - best_bound <= 1e-12 * size or not (moved or damped):
            break
        # Half a step from the best prices so far stops the zigzag of several limits (Wentges).
        damped = moved and width > 1
        for k in range(width):
            trial[k] = max(-duals[k], 0.0) / scale[k]
            if damped:
                trial[k] = (trial[k] + best[k]) / 2
    return best


@kernel
def _simplex(columns: Floats, costs: Floats, count: int, basis: Ints, duals: Floats) -> bool:
    """Re-optimise the master from a feasible basis; true if it changed. The last row makes the weights sum to 1."""
    size = len(basis)
    work = np.empty((size, 2 * size))
    for pivots in range(50 * size):
        # Costs span thirty orders of magnitude, so the inverse is never carried from one basis to the next.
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
        for k in range(size):
            duals[k] = 0.0
            for i in range(size):
                duals[k] += costs[basis[i]] * work[i, size + k]
        for i in range(size):
            if basis[i] < size - 1:
                duals[basis[i]] = 0.0
        entering, steepest = -1, 0.0
        for column in range(count):
            reduced = magnitude = costs[column]
            for k in range(size):
                reduced -= duals[k] * columns[column, k]
                magnitude += abs(duals[k] * columns[column, k])
            fresh = reduced < -1e-13 * magnitude and reduced < steepest
            for i in range(size):
                fresh &= basis[i] != column
            if fresh:
                entering, steepest = column, reduced
        leaving, shortest = -1, np.inf
        for i in range(size if entering >= 0 else 0):
            step = 0.0
            for k in range(size):
                step += work[i, size + k] * columns[entering, k]
            if step > 1e-11 and max(work[i, 2 * size - 1], 0.0) / step < shortest:
                leaving, shortest = i, max(work[i, 2 * size - 1], 0.0) / step
        if leaving < 0:
            return pivots > 0
        basis[leaving] = entering
    return True
