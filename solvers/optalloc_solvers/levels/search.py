"""Branch and bound for a `LevelProblem`.

Each region is tightened (see `relaxation`), and then searched by a dynamic program of limited width (see
`enumeration`). If that leaves states unexplored, the cause decides what comes next. Where the secants account for much
of the gap, and splitting one level's range wins a good part of it, that is done. Otherwise the program is run wider,
and at the greatest width one menu is split. The regions always cover every choice that could beat the best one known,
so the least of their bounds holds for the whole problem.
"""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints, Solution, SolveControl, Stop
from optalloc_solvers.levels.enumeration import enumerate_region
from optalloc_solvers.levels.problem import LevelProblem
from optalloc_solvers.levels.relaxation import Region, Relaxation, relax, tighten

_BEAM_WIDTH = 40
"""For finding a good choice. Wider finds better ones, later."""
_TANGENT_MOVES = 8
_FIRST_WIDTH = 400
_WIDENING = 6
_MAX_WIDTH = 100_000
_MAX_CELLS = 1_500_000
"""Of one stage's states times the levels. It bounds both the memory and the time between checks of the clock."""
_SECANT_SHARE, _WORTH_SPLITTING = 0.3, 0.3
"""A range is split if the secants' error, and the two halves' gains in bound together, are these shares of the gap."""
_FAR_OVER = 0.2
"""A limit with no price has its ranges split at once if the relaxation breaks it by this share."""
_MAX_STORED = 100_000_000
"""Of the numbers that describe the open regions."""


def solve(
    problem: LevelProblem, control: SolveControl, gap: float, *, exact: bool = True, known: Ints | None = None
) -> Solution:
    """The best choice, to within the relative `gap`, with a proven bound. Values may be negative.

    Unless `exact`, it stops branching as soon as it has a choice, and reports the bound that it has then. A choice that
    is `known` to meet the limits gives it a start.
    """
    return _Search(problem, control, gap, exact).run(known)


class _Search:
    def __init__(self, problem: LevelProblem, control: SolveControl, gap: float, exact: bool) -> None:
        self.problem, self.control, self.gap, self.exact = problem, control, gap, exact
        self.choice: Ints | None = None
        self.value = math.inf
        self.open: list[tuple[float, int, Region, int]] = []
        self.counter = itertools.count()
        self.max_width = max(_FIRST_WIDTH, min(_MAX_WIDTH, _MAX_CELLS // problem.losses.shape[1]))

    @property
    def cutoff(self) -> float:
        """The greatest objective that is still worth finding."""
        if self.choice is None:
            return math.inf
        sought = math.nextafter(self.value - self.gap * abs(self.value), -math.inf)
        return float(math.floor(sought)) if self.problem.whole else sought

    @property
    def bound(self) -> float:
        least = min([self.cutoff + self.problem.whole, *(entry[0] for entry in self.open[:1])])
        return min(float(math.ceil(least)) if self.problem.whole and math.isfinite(least) else least, self.value)

    def run(self, known: Ints | None) -> Solution:
        problem = self.problem
        self._offer(known)
        self._push(float(problem.over_levels(np.zeros(problem.losses.shape[1]))[0]), Region.everything(problem), 0)
        stop: Stop | None = None
        while self.open and self.open[0][0] <= self.cutoff and not stop:
            bound, _, region, width = heapq.heappop(self.open)
            self._explore(region, bound, width)
            self.control.report(self.value, self.bound)
            if not self.exact and self.choice is not None:
                break
            full = len(self.open) * (len(region.rows) + 2 * len(region.low)) > _MAX_STORED
            stop = self.control.stop or ("memory" if full else None)
        unfinished = bool(self.open) and self.open[0][0] <= self.cutoff
        return Solution(
            self.choice, self.value, self.bound, stop if stop and unfinished else "finished", self._prices()
        )

    def _push(self, bound: float, region: Region, width: int) -> None:
        heapq.heappush(self.open, (bound, next(self.counter), region, width))

    def _explore(self, region: Region, bound: float, width: int) -> None:
        """Settle a region, or put back what is left of it. A `width` of 0 marks one that is new."""
        problem, control = self.problem, self.control
        relaxed = tighten(problem, region, self.cutoff, control)
        if relaxed is not None and not width and self._seek_better(relaxed):
            relaxed = tighten(problem, relaxed.region, self.cutoff, control)
        if relaxed is None:
            return
        bound, width = max(bound, relaxed.bound), width or _FIRST_WIDTH
        if not self.exact and self.choice is not None:
            self._push(bound, relaxed.region, width)
            return
        if self._unpriced(relaxed).any() and (halves := self._split_range(relaxed)) is not None:
            for half in halves:
                self._push(max(bound, half.bound), half.region, 0)
            return
        found = enumerate_region(problem, relaxed, self.cutoff, width, control)
        improved = self._offer(found.choice)
        if found.unexplored > self.cutoff or found.unexplored == math.inf:
            return
        bound = max(bound, found.unexplored)
        if improved or control.stop:
            self._push(bound, relaxed.region, width)
        elif (halves := self._split_range(relaxed)) is not None:
            for half in halves:
                self._push(max(bound, half.bound), half.region, 0)
        elif width < self.max_width:
            self._push(bound, relaxed.region, min(width * _WIDENING, self.max_width))
        else:
            for region in _split_menu(problem, relaxed):
                self._push(bound, region, width)

    def _seek_better(self, relaxed: Relaxation) -> bool:
        """Beam searches with tangents in place of secants. A tangent overstates, so what they find meets the limits."""
        problem, improved = self.problem, False
        points = [problem.losses[relaxed.cheapest].sum(axis=0), *([relaxed.region.low] if self.choice is None else [])]
        while points and not self.control.stop:
            tangent = _settled_tangent(problem, relaxed.region.rows, points.pop())
            if tangent is None or tangent.bound > self.cutoff:
                continue
            # The tangent's point says nothing of where a choice's losses lie, so dominance gets the true ranges.
            tangent = replace(tangent, region=relaxed.region)
            found = enumerate_region(problem, tangent, self.cutoff, _BEAM_WIDTH, self.control).choice
            if found is not None and self._offer(found):
                improved = True
                points.append(problem.losses[found].sum(axis=0))
        return improved

    def _offer(self, choice: Ints | None) -> bool:
        if choice is None or (value := float(self.problem.criteria(choice)[0])) >= self.value:
            return False
        self.choice, self.value = choice, value
        return True

    def _split_range(self, relaxed: Relaxation) -> list[Relaxation] | None:
        """What is left of the two halves of a region, or None if splitting a range there does too little."""
        problem, region = self.problem, relaxed.region
        at_cheapest = problem.losses[relaxed.cheapest].sum(axis=0)
        unpriced = self._unpriced(relaxed)
        weights = unpriced @ problem.weights if unpriced.any() else relaxed.multipliers @ problem.weights
        errors = weights * (region.secant_error(at_cheapest) + region.secant_error(region.middle))
        level = min(int(np.searchsorted(np.cumsum(errors), errors.sum() / 2)), len(errors) - 1)
        low, high = region.low.copy(), region.high.copy()
        low[level] = high[level] = region.middle[level]
        gap = self.cutoff - relaxed.bound if self.choice is not None else abs(relaxed.bound) / 100
        to_blame = unpriced.any() or errors.sum() / 2 > _SECANT_SHARE * gap
        if not (to_blame and region.low[level] < low[level] < region.high[level]):
            return None
        tightened = [
            tighten(problem, half, self.cutoff, self.control)
            for half in (replace(region, high=high), replace(region, low=low))
        ]
        halves = [half for half in tightened if half is not None]
        gains = [gap if half is None else half.bound - relaxed.bound for half in tightened]
        return halves if unpriced.any() or not halves or sum(gains) > _WORTH_SPLITTING * gap else None

    def _unpriced(self, relaxed: Relaxation) -> Flags:
        """The limits whose secants are so poor that the relaxation breaks them by far, yet puts no price on them."""
        problem = self.problem
        excess = problem.criteria(relaxed.cheapest)[1:] - problem.limits
        broken = np.append(False, excess > _FAR_OVER * np.abs(problem.limits))
        errors = problem.weights @ relaxed.region.secant_error(problem.losses[relaxed.cheapest].sum(axis=0))
        return np.asarray(broken & (errors > np.append(0.0, excess) / 2) & (relaxed.multipliers == 0))

    def _prices(self) -> Floats | None:
        """The multipliers of the limits, with the criteria made linear at the best choice."""
        if self.choice is None or self.control.stop:
            return None
        point = self.problem.losses[self.choice].sum(axis=0)
        tangent = relax(self.problem, Region(np.arange(len(self.problem.losses)), point, point))
        return None if tangent is None else tangent.multipliers[1:]


def _settled_tangent(problem: LevelProblem, rows: Ints, point: Floats) -> Relaxation | None:
    """The tangents, moved again and again to their own best choice while that lowers their knapsack's bound."""
    best = None
    for _ in range(_TANGENT_MOVES):
        tangent = relax(problem, Region(rows, point, point))
        if tangent is None or (best is not None and tangent.bound >= best.bound - 1e-4 * abs(best.bound)):
            break
        best, point = tangent, problem.losses[tangent.cheapest].sum(axis=0)
    return best


def _split_menu(problem: LevelProblem, relaxed: Relaxation) -> list[Region]:
    """The menu whose options differ most in their losses is cut in two, which also narrows every level's range."""
    region, firsts = relaxed.region, relaxed.start[:-1]
    weights = np.maximum(relaxed.multipliers, 1e-9) @ problem.weights * np.exp(-region.low)
    merit = -np.expm1(-problem.losses[region.rows]) @ weights
    spread = np.maximum.reduceat(merit, firsts) - np.minimum.reduceat(merit, firsts)
    menu = int(np.argmax(np.where(np.diff(relaxed.start) > 1, spread, -1.0)))
    options = firsts[menu] + np.argsort(merit[firsts[menu] : relaxed.start[menu + 1]], kind="stable")
    return [replace(region, rows=np.delete(region.rows, half)) for half in np.array_split(options, 2)]
