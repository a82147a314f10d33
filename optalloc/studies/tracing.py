"""Traces the trade-off between one column of the menus and a loss.

For a series, the staircase that ignores the other limits comes in bulk, and its steps that keep to those limits are on
the true curve. What lies between known points is then probed by solving at one budget after another, the widest doubt
first, so that the curve is whole when no doubt is left and has a known error whenever it stops.
"""

import bisect
import functools
import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import DESIGN, starts_of
from optalloc.allocate.question import Question
from optalloc.allocate.search import long_stock_lists
from optalloc.model.measures import declared
from optalloc.studies import marginal_curve
from optalloc_solvers.base import PROVEN_GAP, Floats, Ints
from optalloc_solvers.loss import CERTAIN_LOSS
from optalloc_solvers.series.pareto_curve import USE, VALUE, staircase

MAX_POINTS = 2000
"""A curve with more is thinned by default."""
_THINNED_POINTS = 1000
_MANY_SUBSYSTEMS = 60
_PROBED_MENUS = 150_000
_FINE_TOLERANCE, _CHECKED_STEPS, _PROBED_OPTIONS = 0.02, 40, 3_000_000
"""For stocks with many levels: the default tolerance, how many steps get their own bound, and the limit of work."""
_MANY_PRICED, _PRICED_TOLERANCE, _MOST_PROOFS = 8, 0.1, 60
"""Where the stocks of more parts than this are made at prices: the default tolerance, and the default limit of work."""


class Point(NamedTuple):
    use: float
    loss: float
    bound: float
    """On the loss of any design that uses no more."""
    option_ids: Callable[[], Ints]


class _Doubt(NamedTuple):
    """Budgets above `low` and below `high`, where `loss` is the best known and `bound` the best there can be."""

    urgency: float
    low: float
    high: float
    loss: float
    bound: float
    halve: bool


class Tracer:
    def __init__(self, formulation: Formulation, question: Question, column: int, grain: float) -> None:
        """`formulation` minimises the loss. `grain` is the least difference in `column`, or 0 if it has none."""
        self._formulation, self._question, self._column, self._grain = formulation, question, column, grain
        self._menus = menus = question.menus
        self._is_log = declared(formulation.objective).column == "log"
        self._points: list[Point] = []
        self._doubts: list[_Doubt] = []
        self._is_costly = menus.priced and menus.size > _MANY_PRICED
        self._is_fine = long_stock_lists.takes(formulation, menus)
        self._rough = menus.size > _MANY_SUBSYSTEMS or bool(menus.boxes_made) or self._is_costly or self._is_fine
        self.blur = 1e-4 if menus.boxes_made and not grain else 0.0
        """The share of the budget to which a jump is placed, where continuous decisions leave no last digit."""

    def trace(self, cheapest: Point, top: float, tolerance: float | None) -> tuple[list[Point], float]:
        """The points, and the most by which the best failure probability at any budget can be below the curve's."""
        asked = tolerance
        if asked is None and (self._is_costly or self._is_fine):
            tolerance = _PRICED_TOLERANCE if self._is_costly else _FINE_TOLERANCE
        gap = (1e-4 if tolerance is None else tolerance / (4 if self._is_costly else 10)) if self._rough else None
        first, last = (self._probe(budget, gap) or cheapest for budget in (cheapest.use, top))
        is_alone = np.flatnonzero(np.isfinite(self._formulation.ceilings)).tolist() == [self._column]
        if self._is_costly and is_alone and self._adds_up(first, last):
            self._along_prices(first, last, tolerance or 0.0, _MOST_PROOFS if asked is None else math.inf)
            return self._thinned(tolerance or 0.0)
        if self._is_fine and self._adds_up(first, last) and marginal_curve.applies(self._question, self._column):
            known = self._by_marginal_analysis(first, last, tolerance or 0.0)
            closed = [False] * (len(known) - 1)
        else:
            known, closed = self._in_bulk(first, last)
        if tolerance is None and (len(known) > MAX_POINTS or (self._menus.size > _MANY_SUBSYSTEMS and not all(closed))):
            tolerance = _round_up(math.log1p(self._excess(first.loss, last.loss)) / _THINNED_POINTS)
        self._points += known
        for (left, right), shut in zip(itertools.pairwise(known), closed, strict=True):
            if not shut:
                self._doubt(left.use, right.use, left.loss, right.bound, halve=True)
        # With no tolerance asked for, the work is limited instead, and the error that remains is reported.
        probes = min(150 if self._menus.boxes_made else 2 * MAX_POINTS, max(20, _PROBED_MENUS // self._menus.size))
        if self._is_fine:
            probes = max(4, _PROBED_OPTIONS // len(self._menus.options.kind))
        for count in itertools.count(1):
            # Half of the tolerance is kept for thinning.
            if not self._doubts or -self._doubts[0].urgency < (tolerance or 0.0) / 2 or self._question.control.stop:
                break
            self._resolve(heapq.heappop(self._doubts), tolerance)
            if asked is None and (count == probes or (self._is_costly and self._has_priced_enough())):
                break
        return self._thinned(tolerance or 0.0)

    def _by_marginal_analysis(self, first: Point, last: Point, tolerance: float) -> list[Point]:
        def spaced(uses: Floats, losses: Floats, count: int) -> Ints:
            """Steps at even ratios of the loss, and as many at even ratios of the use, for where the curve bends."""
            falling = np.geomspace(max(losses[0], 1e-300), max(losses[-1], 1e-300), count)
            rising = uses[0] + (uses[-1] - uses[0]) * np.geomspace(1e-8, 1, count)
            steps = np.union1d(np.searchsorted(-losses, -falling), np.searchsorted(uses, rising))
            return np.minimum(steps, len(uses) - 1)

        checked = functools.partial(spaced, count=_CHECKED_STEPS)
        curve = marginal_curve.trace(self._question, self._formulation, self._column, last.use, checked, tolerance / 8)
        steps = spaced(curve.uses, curve.losses, MAX_POINTS)
        points = (
            Point(
                float(curve.uses[step]),
                float(curve.losses[step]),
                curve.bound(step),
                functools.partial(curve.option_ids, step),
            )
            for step in np.union1d(steps, np.maximum(steps - 1, 0)).tolist()
        )
        return [first, *(point for point in points if first.use < point.use < last.use), last]

    def _has_priced_enough(self) -> bool:
        """A proof takes several times as many rounds of pricing where there are other limits or floors."""
        return 4 * len(self._menus.pricing.proofs) > _MOST_PROOFS

    def _adds_up(self, first: Point, last: Point) -> bool:
        """Whether the curve between these is the staircase of the menus."""
        formulation, menus = self._formulation, self._menus
        others = formulation.floors or formulation.levels or formulation.penalty or menus.boxes_made
        return menus.diagram is None and not others and last.use > first.use

    def _along_prices(self, first: Point, last: Point, tolerance: float, most: float) -> None:
        """Each probe leaves good stocks on the menus, and a proof that is a straight line below the whole curve. So
        budgets are probed where the lines are furthest from the chords, and the menus then give the points between."""
        from optalloc.allocate.search.limit_prices import LimitPrices

        formulation, menus, control = self._formulation, self._menus, self._question.control
        prices = LimitPrices(replace(formulation, cap=(self._column, first.use)), menus, control)
        objective = formulation.column(formulation.objective)

        def bounds_at(budgets: Floats) -> Floats:
            bounds, slopes = prices.earlier_bounds(objective)
            return np.asarray(
                (bounds - np.outer(budgets * (1 + 1e-12) - first.use, slopes[:, self._column])).max(axis=1)
            )

        probed = [(first.use, first), (last.use, last)]
        while len(probed) < min(most, MAX_POINTS) and not control.stop:
            budgets, losses = np.array([(budget, point.loss) for budget, point in probed]).T
            middles, chords = (budgets[1:] + budgets[:-1]) / 2, (losses[1:] + losses[:-1]) / 2
            excess = np.array(list(map(self._excess, chords, bounds_at(middles))))
            excess[np.diff(budgets) < max(2 * self._grain, 1e-3 * last.use)] = 0.0
            if excess.max() <= 0.6 * tolerance:
                break
            budget = float(middles[place := int(excess.argmax())])
            probed.insert(place + 1, (budget, self._probe(budget, tolerance / 4) or probed[place][1]))
        options = menus.options.take(menus.options.kind == DESIGN)
        table = options.table[:, [self._column, objective]]
        totals, choice, _ = staircase(starts_of(options.owner, menus.size), table, last.use)

        def option_ids(step: int) -> Ints:
            return options.option_id[choice(step)]

        steps = totals[:, [USE, VALUE]].tolist()
        points = [Point(use, loss, 0.0, functools.partial(option_ids, step)) for step, (use, loss) in enumerate(steps)]
        points = sorted([*points, *(point for _, point in probed)], key=lambda point: point[:2])
        # Each point answers for the budgets up to the next.
        reached = np.append([point.use for point in points[1:]], max(formulation.ceilings[self._column], last.use))
        self._points = [
            p._replace(bound=min(bound, p.loss)) for p, bound in zip(points, bounds_at(reached).tolist(), strict=True)
        ]

    def _in_bulk(self, first: Point, last: Point) -> tuple[list[Point], list[bool]]:
        """Known points from `first` to `last`, and for each gap between them whether it is known to be empty."""
        formulation, options = self._formulation, self._menus.options
        steps: list[tuple[int, Point]] = []
        complete = False
        if not self._menus.priced and self._adds_up(first, last):
            held = [
                place for place in np.flatnonzero(np.isfinite(formulation.ceilings)).tolist() if place != self._column
            ]
            columns = [self._column, formulation.column(formulation.objective), *held]
            table = np.column_stack((options.table[:, columns], options.kind != DESIGN))
            totals, choice, complete = staircase(starts_of(options.owner, self._menus.size), table, last.use)
            fits = np.asarray((totals[:, 2:] <= np.append(formulation.ceilings[held], 0)).all(axis=1))

            def option_ids(step: int) -> Ints:
                return options.option_id[choice(step)]

            steps = [
                (step, Point(use, loss, loss, functools.partial(option_ids, step)))
                for step, (use, loss) in zip(
                    np.flatnonzero(fits).tolist(), totals[fits][:, [USE, VALUE]].tolist(), strict=True
                )
            ]
            ends = [
                (int(np.searchsorted(totals[:, USE], end.use * (1 + 1e-13), side="right")) - 1, end)
                for end in (first, last)
            ]
            # An end that is not itself the staircase's step borders on doubt.
            (head, tail) = ((step if fits[step] else -2, end) for step, end in ends)
            steps = [head, *(step for step in steps if first.use < step[1].use < last.use), tail]
        steps = steps or [(-2, first), (-2, last)]
        closed = [
            complete and before >= 0 and after == before + 1 for (before, _), (after, _) in itertools.pairwise(steps)
        ]
        return [point for _, point in steps], closed

    def _excess(self, loss: float, bound: float) -> float:
        """By what share the chance of failure, the unmet demand or the cost at `loss` exceeds that at `bound`."""
        if bound <= 1e-300:
            return math.inf if loss > bound else 0.0
        return (math.expm1(-loss) / math.expm1(-bound) if self._is_log else loss / bound) - 1

    def _below(self, use: float) -> float:
        return use - self._grain if self._grain else use * (1 - (self.blur or 1e-11))

    def _doubt(self, low: float, high: float, loss: float, bound: float, *, halve: bool) -> None:
        if self._below(high) > low and loss > bound * (1 + PROVEN_GAP):
            heapq.heappush(self._doubts, _Doubt(-self._excess(loss, bound), low, high, loss, bound, halve))

    def _resolve(self, doubt: _Doubt, tolerance: float | None) -> None:
        budget = middle = (doubt.low + doubt.high) / 2
        if self._grain:
            budget = math.floor(middle)
        if not doubt.halve:
            budget = self._below(doubt.high)
        gap = -doubt.urgency / 20 if tolerance is None else tolerance / 4
        point = self._probe(budget, (gap if self._is_costly else min(gap, 1e-3)) if self._rough else None)
        if point is None or (self._question.control.stop and point.loss > point.bound * (1 + PROVEN_GAP)):
            heapq.heappush(self._doubts, doubt)
            return
        self._points.append(point)
        self._doubt(doubt.low, point.use, doubt.loss, point.bound, halve=True)
        # After a probe that found nothing new, the next goes right up to the edge, which may close the doubt.
        self._doubt(budget, doubt.high, min(point.loss, doubt.loss), doubt.bound, halve=point.use > doubt.low)

    def _probe(self, budget: float, gap: float | None) -> Point | None:
        formulation = replace(self._formulation, cap=(self._column, budget * (1 if self._grain else 1 + 1e-13)))
        found = self._question.ask(formulation, gap).found
        if found.option_ids is None or found.table is None:
            return None
        option_ids = found.option_ids
        return Point(
            float(found.table[:, self._column].sum()), found.value, min(found.bound, found.value), lambda: option_ids
        )

    def _thinned(self, tolerance: float) -> tuple[list[Point], float]:
        """Keep a point only where the last one kept would miss the best possible by more than `tolerance`."""
        points: list[Point] = []
        worst = CERTAIN_LOSS if self._is_log else math.inf
        for point in sorted(self._points, key=lambda point: point[:2]):
            if not points or min(point.loss, worst) < min(points[-1].loss, worst) * (1 - 1e-12):
                points.append(point)
        uses = [point.use for point in points]
        # The best there can be from each point's use up to the next one's.
        floors = np.array([point.bound for point in points])
        for use, bound in [
            *((point.use, point.bound) for point in self._points),
            *((doubt.low, doubt.bound) for doubt in self._doubts),
        ]:
            place = max(bisect.bisect_right(uses, use) - 1, 0)
            floors[place] = min(floors[place], bound)
        kept, error = [points[0]], 0.0
        for point, floor in zip(points, floors.tolist(), strict=True):
            if point is not kept[-1] and (
                point is points[-1] or not tolerance or self._excess(kept[-1].loss, floor) > tolerance
            ):
                kept.append(point)
            error = max(error, self._excess(kept[-1].loss, floor))
        whole = error <= PROVEN_GAP and not self._doubts and len(kept) == len(points) and not self.blur
        return kept, 0.0 if whole else max(error, PROVEN_GAP)


def _round_up(tolerance: float) -> float:
    return next((step for step in (1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05) if step >= tolerance), 0.1)
