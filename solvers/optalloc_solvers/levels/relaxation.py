"""A linear bound on a `LevelProblem`, and the deductions that make it tight.

Suppose that each level's total loss z lies in a range [low, high]. There 1 - exp(-z) is concave, so it is nowhere below
its secant (Falk and Soland's bound). With each such term replaced by its secant, every criterion adds up over the
menus, which gives an ordinary multiple-choice knapsack. Its Lagrangian dual bounds every choice in the region.

The secant's error grows with the square of the range. So `tighten` narrows the ranges and drops options, by steps that
each keep every choice of the region that meets the limits and beats the cutoff. Narrower ranges give a better bound,
which drops more options, which narrows the ranges again.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints, Knapsack, SolveControl
from optalloc_solvers.levels.problem import LevelProblem
from optalloc_solvers.series.lagrangian_dual import solve_dual

ROUNDING = 1e-12
"""Every deduction gives way by this share of the numbers in it, which is far more than their rounding."""
_MULTIPLIER_STEPS = (0.4, 0.1, 0.025, 0.006)
"""The multipliers tried for a range's end, as shares of the largest that could help. More give narrower ranges."""
_WORTHWHILE = 0.8
"""Tightening goes on while a round leaves less than this share of the options, or of the secants' error."""
_NEGLIGIBLE_LOSS_CAP = 200.0
"""A lower bound may take any greater loss as this, which keeps its multipliers in scale."""


@dataclass(frozen=True)
class Region:
    """The choices that take only these `rows`, and whose total loss at each level is from `low` to `high`."""

    rows: Ints
    low: Floats
    high: Floats

    @classmethod
    def everything(cls, problem: LevelProblem) -> "Region":
        levels = problem.losses.shape[1]
        return cls(np.arange(len(problem.losses)), np.zeros(levels), np.full(levels, math.inf))

    @cached_property
    def slopes(self) -> Floats:
        """Those of the secants. Where a range is a point, it is the tangent's."""
        width = np.maximum(self.high - self.low, 1e-300)
        return np.asarray(np.exp(-self.low) * -np.expm1(-width) / width)

    def secant_error(self, losses: Floats) -> Floats:
        """How far each level's secant is below the truth, at the point of its range that is nearest to `losses`."""
        above = np.clip(losses, self.low, self.high) - self.low
        return np.asarray(np.maximum(np.exp(-self.low) * -np.expm1(-above) - self.slopes * above, 0.0))

    @property
    def middle(self) -> Floats:
        """The losses at which the chance of sufficing is halfway across each range."""
        return np.asarray(self.low - np.log1p(np.expm1(self.low - self.high) / 2))


@dataclass(frozen=True)
class Relaxation:
    """A region's knapsack at its best multipliers. A criterion is at least `constants` plus its column of `table`."""

    region: Region
    start: Ints
    table: Floats
    constants: Floats
    multipliers: Floats
    """One for each criterion, the objective's being 1."""
    reduced: Floats
    """A choice's objective is at least `bound` plus its options' reduced costs."""
    bound: float

    @property
    def cheapest(self) -> Ints:
        """The choice whose reduced costs are 0, as rows of the problem."""
        free = np.flatnonzero(self.reduced == 0)
        return self.region.rows[free[np.searchsorted(free, self.start[:-1])]]


def relax(problem: LevelProblem, region: Region) -> Relaxation | None:
    """The region's linear bound, or None if it proves that no choice there meets the limits."""
    if (start := _menu_starts(problem, region.rows)) is None:
        return None
    gradients = problem.weights * region.slopes
    table = problem.additive[region.rows] + problem.losses[region.rows] @ gradients.T
    at_low, rise = problem.over_levels(region.low), gradients @ region.low
    sizes = np.abs(at_low) + rise + np.minimum.reduceat(table, start[:-1]).sum(axis=0)
    constants = at_low - rise - ROUNDING * sizes
    room = problem.limits - constants[1:]
    if (room < 0).any():
        return None
    dual = solve_dual(Knapsack(start, table[:, 0].copy(), np.ascontiguousarray(table[:, 1:]), room))
    if dual is None:
        return None
    multipliers = np.append(1.0, dual.prices)
    priced = table @ multipliers
    least = np.minimum.reduceat(priced, start[:-1])
    worth = float(dual.prices @ room)
    bound = float(least.sum() + constants[0] - worth - ROUNDING * (least.sum() + worth))
    return Relaxation(region, start, table, constants, multipliers, priced - np.repeat(least, np.diff(start)), bound)


def tighten(problem: LevelProblem, region: Region, cutoff: float, control: SolveControl) -> Relaxation | None:
    """The bound of a region cut down to choices with an objective of `cutoff` or less. None if there are none."""
    ceilings = np.append(cutoff, problem.limits)
    error = options = math.inf
    while True:
        narrowed = _by_best_options(problem, region, ceilings)
        relaxed = None if narrowed is None else relax(problem, narrowed)
        if relaxed is None or relaxed.bound > cutoff:
            return None
        region = relaxed.region
        before = error, options
        error = float(relaxed.multipliers @ problem.weights @ region.secant_error(region.middle))
        options = len(region.rows)
        if control.stop or not (error < _WORTHWHILE * before[0] or options < _WORTHWHILE * before[1]):
            return relaxed
        if (narrowed := _by_linear_rows(problem, relaxed, ceilings)) is None:
            return None
        region = narrowed


def _menu_starts(problem: LevelProblem, rows: Ints) -> Ints | None:
    """Where each menu starts among `rows`, or None if some menu has nothing left."""
    start = np.searchsorted(rows, problem.start)
    return start if np.diff(start).all() else None


def _by_best_options(problem: LevelProblem, region: Region, ceilings: Floats) -> Region | None:
    """What follows from giving every other menu its best option at each level, and its least in each column."""
    if (start := _menu_starts(problem, region.rows)) is None:
        return None
    losses, additive, sizes = problem.losses[region.rows], problem.additive[region.rows], np.diff(start)
    least, least_additive = np.minimum.reduceat(losses, start[:-1]), np.minimum.reduceat(additive, start[:-1])
    low = np.maximum(region.low, least.sum(axis=0) * (1 - ROUNDING))
    high = np.minimum(region.high, np.maximum.reduceat(losses, start[:-1]).sum(axis=0) * (1 + ROUNDING))
    for run in problem.runs:
        low[run] = np.maximum.accumulate(low[run])
    at_best = least_additive.sum(axis=0), problem.over_levels(low)
    slack = ceilings - sum(at_best) + ROUNDING * (at_best[0] + np.abs(at_best[1]))
    if (slack < 0).any():
        return None
    for criterion in np.flatnonzero(problem.nonlinear & np.isfinite(slack)):
        for run in problem.runs:
            high[run] = np.minimum(high[run], _most_loss(problem.weights[criterion, run], low[run], slack[criterion]))
    for run in problem.runs:
        high[run] = np.minimum.accumulate(high[run][::-1])[::-1]
    if (low > high).any():
        return None
    with_option = losses + np.repeat(least.sum(axis=0) * (1 - ROUNDING) - least, sizes, axis=0)
    additive = additive + np.repeat(least_additive.sum(axis=0) - least_additive, sizes, axis=0)
    keep = _could_pass(problem, additive, np.maximum(with_option, low), high, ceilings)
    return Region(region.rows[keep], low, high)


def _could_pass(problem: LevelProblem, additive: Floats, losses: Floats, high: Floats, ceilings: Floats) -> Flags:
    """The options that stay within the ceilings, given the least totals of any choice that takes each."""
    over_levels = problem.over_levels(losses)
    within = additive + over_levels - ROUNDING * (additive + np.abs(over_levels)) <= ceilings
    return np.asarray(within.all(axis=1) & (losses * (1 - ROUNDING) <= high).all(axis=1))


def _most_loss(weights: Floats, low: Floats, slack: float) -> Floats:
    """The most loss at each level of a run that a criterion's `slack` can pay for.

    A loss at one level is also suffered at all the later ones, so it is charged on a window of them.
    """
    count = len(weights)
    total, missed = (np.append(0.0, np.cumsum(each)) for each in (weights, weights * -np.expm1(-low)))
    ends = np.minimum(np.arange(count) + 2 ** np.arange(count.bit_length() + 1)[:, None], count)
    window = total[ends] * (1 - ROUNDING) - total[:-1]
    allowed = missed[ends] * (1 + ROUNDING) - missed[:-1] + slack
    share = np.divide(allowed, window, out=np.ones_like(window), where=window > allowed).min(axis=0)
    return np.where(share < 1 - 1e-6, -np.log1p(-np.minimum(share, 1 - 1e-6)) * (1 + 1e-9), math.inf)


def _by_linear_rows(problem: LevelProblem, relaxed: Relaxation, ceilings: Floats) -> Region | None:
    """What follows from the reduced costs, and from each criterion's linear bound, taken one at a time."""
    region = relaxed.region
    least = np.minimum.reduceat(relaxed.table, relaxed.start[:-1])
    excess = np.column_stack((relaxed.reduced, relaxed.table - np.repeat(least, np.diff(relaxed.start), axis=0)))
    spare = np.append(ceilings[0] - relaxed.bound, ceilings - relaxed.constants - least.sum(axis=0))
    keep = (excess <= spare).all(axis=1)
    rows, excess = region.rows[keep], excess[keep]
    if (start := _menu_starts(problem, rows)) is None:
        return None
    losses, low, high = problem.losses[rows], region.low, region.high
    capped, with_option = np.minimum(losses, _NEGLIGIBLE_LOSS_CAP), np.zeros_like(losses)
    binding = np.maximum.reduceat(excess, start[:-1]).sum(axis=0) > spare
    for column in np.flatnonzero(binding & (spare > 0)):
        fewest, added = _least_total(capped, excess[:, column], spare[column], start)
        low, with_option = np.maximum(low, fewest), np.maximum(with_option, fewest + added)
        if column == 0 or problem.nonlinear[column - 1]:
            high = np.minimum(high, -_least_total(-losses, excess[:, column], spare[column], start)[0])
    additive = problem.additive[rows]
    least = np.minimum.reduceat(additive, start[:-1])
    additive = additive + np.repeat(least.sum(axis=0) - least, np.diff(start), axis=0)
    return Region(rows[_could_pass(problem, additive, np.maximum(with_option, low), high, ceilings)], low, high)


def _least_total(columns: Floats, excess: Floats, spare: float, start: Ints) -> tuple[Floats, Floats]:
    """A Lagrangian bound on each column's total, over the choices whose `excess` adds up to `spare` or less.

    Also returns how much each option adds to that bound, if it is taken.
    """
    firsts = start[:-1]
    best = np.minimum.reduceat(columns, firsts).sum(axis=0)
    thrifty = np.flatnonzero(excess == np.repeat(np.minimum.reduceat(excess, firsts), np.diff(start)))
    largest = (columns[thrifty[np.searchsorted(thrifty, firsts)]].sum(axis=0) - best) / spare
    chosen = np.zeros(len(best))
    for step in _MULTIPLIER_STEPS:
        trial = step * largest
        bound = np.minimum.reduceat(columns + np.outer(excess, trial), firsts).sum(axis=0) - trial * spare
        chosen, best = np.where(bound > best, trial, chosen), np.maximum(bound, best)
    priced = columns + np.outer(excess, chosen)
    least = np.minimum.reduceat(priced, firsts)
    rounding = ROUNDING * (np.abs(least).sum(axis=0) + chosen * spare)
    return best - rounding, priced - np.repeat(least, np.diff(start), axis=0)
