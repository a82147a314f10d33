"""Branch and bound for a `LevelProblem`.

Each region is tightened (see `relaxation`), and then searched by a dynamic program of limited width (see
`enumeration`). If that leaves states unexplored, the cause decides what comes next. Where the secants account for much
of the gap, one level's range is split, which shrinks their error. Otherwise the program is run wider, and at the
greatest width one menu is split. The regions always cover every choice that could beat the best one known, so the least
of their bounds holds for the whole problem.
"""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from optalloc_solvers.base import Floats, Ints, Solution, SolveControl, Stop
from optalloc_solvers.levels.enumeration import enumerate_region
from optalloc_solvers.levels.problem import LevelProblem
from optalloc_solvers.levels.relaxation import Region, Relaxation, relax, tighten

_BEAM_WIDTH = 40
"""For finding a good choice. Wider finds better ones, later."""
_FIRST_WIDTH = 400
_WIDENING = 6
_MAX_WIDTH = 100_000
_MAX_CELLS = 1_500_000
"""Of one stage's states times the levels. It bounds both the memory and the time between checks of the clock."""
_SECANT_SHARE = 0.3
"""A range is split when the secants' error is more than this share of the gap."""
_MAX_STORED = 100_000_000
"""Of the numbers that describe the open regions."""


def solve(problem: LevelProblem, control: SolveControl, gap: float, *, exact: bool = True) -> Solution:
    """The best choice, to within the relative `gap`, with a proven bound. Values may be negative.

    Unless `exact`, it stops branching as soon as it has a choice, and reports the bound that it has then.
    """
    return _Search(problem, control, gap, exact).run()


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

    def run(self) -> Solution:
        problem = self.problem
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
        found = enumerate_region(problem, relaxed, self.cutoff, width, control)
        improved = self._offer(found.choice)
        if found.unexplored > self.cutoff or found.unexplored == math.inf:
            return
        bound = max(bound, found.unexplored)
        if improved or control.stop:
            self._push(bound, relaxed.region, width)
        elif halves := self._split_range(relaxed):
            for half in halves:
                self._push(bound, half, 0)
        elif width < self.max_width:
            self._push(bound, relaxed.region, min(width * _WIDENING, self.max_width))
        else:
            for half in _split_menu(relaxed):
                self._push(bound, half, width)

    def _seek_better(self, relaxed: Relaxation) -> bool:
        """Beam searches with tangents in place of secants. A tangent overstates, so what they find meets the limits."""
        problem, improved = self.problem, False
        points = [problem.losses[relaxed.cheapest].sum(axis=0)]
        if self.choice is None:
            points.append(relaxed.region.low)
        while points and not self.control.stop:
            point = points.pop()
            tangent = relax(problem, Region(relaxed.region.rows, point, point))
            if tangent is None or tangent.bound > self.cutoff:
                continue
            # The tangent's point says nothing of where a choice's losses lie, so dominance gets the true ranges.
            tangent = replace(tangent, region=relaxed.region)
            improved |= self._offer(enumerate_region(problem, tangent, self.cutoff, _BEAM_WIDTH, self.control).choice)
        return improved

    def _offer(self, choice: Ints | None) -> bool:
        if choice is None or (value := float(self.problem.criteria(choice)[0])) >= self.value:
            return False
        self.choice, self.value = choice, value
        return True

    def _split_range(self, relaxed: Relaxation) -> list[Region]:
        """Two halves of the region, if the secants are what keeps its bound low."""
        problem, region = self.problem, relaxed.region
        prices = relaxed.multipliers if self.choice is not None else np.maximum(relaxed.multipliers, 1e-9)
        at_cheapest = region.secant_error(problem.losses[relaxed.cheapest].sum(axis=0))
        errors = (prices @ problem.weights) * (at_cheapest + region.secant_error(region.middle)) / 2
        # With no choice known, the gap is taken to be a hundredth of the bound.
        gap = self.cutoff - relaxed.bound if self.choice is not None else abs(relaxed.bound) / 100
        if not errors.sum() > _SECANT_SHARE * gap:
            return []
        level = int(np.searchsorted(np.cumsum(errors), errors.sum() / 2))
        low, high = region.low.copy(), region.high.copy()
        low[level] = high[level] = region.middle[level]
        if not region.low[level] < low[level] < region.high[level]:
            return []
        return [replace(region, high=high), replace(region, low=low)]

    def _prices(self) -> Floats | None:
        """The multipliers of the limits, with the criteria made linear at the best choice."""
        if self.choice is None or self.control.stop:
            return None
        point = self.problem.losses[self.choice].sum(axis=0)
        tangent = relax(self.problem, Region(np.arange(len(self.problem.losses)), point, point))
        return None if tangent is None else tangent.multipliers[1:]


def _split_menu(relaxed: Relaxation) -> list[Region]:
    """The longest menu's options go to two regions in turn, by their reduced costs."""
    longest = int(np.argmax(np.diff(relaxed.start)))
    first, last = relaxed.start[longest : longest + 2]
    options = first + np.argsort(relaxed.reduced[first:last], kind="stable")
    return [replace(relaxed.region, rows=np.delete(relaxed.region.rows, options[half::2])) for half in (0, 1)]
