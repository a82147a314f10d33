"""Branch and bound on boxes of options, for the least loss within the limits or the least cost within a ceiling.

Each menu is sorted by its chance of failing, and a *box* gives every menu a range of its options. The loss in a box is
bounded by a sum with one term for each menu, in two ways (`by_shares` and `by_gains`). That leaves a multiple-choice
knapsack, whose Lagrangian bound prunes the box, and whose reduced costs shrink it. Neither bound needs the diagram to
be narrow: each takes one pass over its nodes.

The boxes with the least bounds are each searched depth first for a turn, on all threads, and what is left of them goes
back on the heap. The least cost is found by bisection, with the cost as one more limit.
"""

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np

from optalloc_solvers.base import Floats, Ints, SolveControl, Stop, relative_gap
from optalloc_solvers.loss import loss_of
from optalloc_solvers.network.additive_form import ROUNDING, AdditiveForm, rows_of
from optalloc_solvers.network.boxes.explore import BOUND, explore, whole_box
from optalloc_solvers.network.boxes.graph import Options, graph_of, work_for
from optalloc_solvers.network.column_generation import MasterResult
from optalloc_solvers.network.local_search import LocalSearch

_MOST_LOSS = 7.0
"""The kernels follow only the chance of failing, which has lost digits once the modules' loss can be greater."""
_TASKS, _STACK = 4, 200
"""So many boxes have a turn at once, whatever the number of threads, and each may stack up so many more."""
_WORK_A_TURN, _MOST_BOXES_A_TURN = 30_000_000, 100
"""A turn has about so many nodes times menus, which takes a few hundredths of a second."""
_MAX_CELLS = 50_000_000
"""The numbers in all the boxes that wait. Past it, the search ends at the size limit."""
_HOPELESS_GAP = 0.6
_ROUNDS_BEFORE_LOCAL_SEARCH = 6
"""With several limits the relaxation's designs seldom fit them all, so a search that lasts gets one by local search."""
_GAP_SHARE = 0.9
"""Only designs that beat the best so far by this share of the gap allowed are sought."""
_BISECTED_TO = 1e-3
"""Once the least cost is known to this share, the search asks only whether the best design can be beaten."""


class _OutOfRounds(Exception):
    """The search has not closed its gap in the rounds that it was given."""


def can_search(form: AdditiveForm) -> bool:
    """Whether there is one measure of failure, and the objective is either its loss or the cost."""
    if form.counts_rate or len(form.penalty) != 1 or form.penalty.any() or not form.diagram.modules:
        return False
    loss = form.losses.start
    if form.network.cost.any() if form.linear[loss] else form.limits[loss] == math.inf:
        return False
    worst = sum(form.extremes(module)[1][loss] for module in form.diagram.modules)
    return bool(worst <= _MOST_LOSS and form.network.works.min() > 0)


class BoxSearch:
    def __init__(self, form: AdditiveForm, control: SolveControl) -> None:
        self.form, self.control, self._graph = form, control, graph_of(form.diagram)
        network, diagram = form.network, form.diagram
        self._menus = np.concatenate([*(module.variables for module in diagram.modules), form.menus])
        rows, self._start = rows_of(network.start, self._menus)
        owner = np.repeat(self._menus, np.diff(self._start))
        matters = ~np.isin(owner, diagram.idle)
        loss = loss_of(network.fails[rows, 0], network.works[rows, 0]) * matters
        order = np.lexsort((-loss, np.repeat(np.arange(len(self._menus)), np.diff(self._start))))
        self._rows = rows[order]
        fails = np.maximum(network.fails[rows, 0] * matters, 1e-300)[order]
        # Sorting by loss keeps the order of chances that differ only by rounding.
        for first, last in itertools.pairwise(self._start.tolist()):
            np.minimum.accumulate(fails[first:last], out=fails[first:last])
        self._chances = fails, np.log(fails), -loss[order]
        self._work = [work_for(self._graph, len(self._menus), len(rows)) for _ in range(_TASKS)]
        self._best = MasterResult(None, None, math.inf, 0.0)
        self._turn = max(2, min(_MOST_BOXES_A_TURN, _WORK_A_TURN // (len(self._graph.if_fails) * len(self._menus))))

    def minimise(
        self, weights: Floats, gap: float, report: Callable[[MasterResult], None], rounds: tuple[float, float]
    ) -> MasterResult:
        """The least `weights @ totals`, to within a relative `gap`. `report` is told of each advance.

        It finishes with the gap still open after the first number of `rounds` of turns, or after the second if the gap
        is hopeless. A later call, which must have the same weights, starts again from the best design and bound.
        """
        self._weights, self._report, self._most_rounds, self._rounds = weights, report, rounds, 0
        weight, ceiling = float(weights[self.form.losses.start]), float(self.form.limits[self.form.losses.start])
        keep = 1 - _GAP_SHARE * gap
        stop: Stop = "finished"
        with contextlib.suppress(_OutOfRounds):
            if weight:
                stop = self._search(math.inf, ceiling, keep, lambda loss: self._raise_bound(weight * loss))
            else:
                stop = self._least_cost(ceiling, gap)
        if self._best.choice is None and stop != "finished":
            self._search_locally()
        return self._best._replace(stop=stop)

    def _least_cost(self, ceiling: float, gap: float) -> Stop:
        cost, start = self.form.network.cost, self.form.network.start[:-1]
        is_whole = bool((cost == np.floor(cost)).all() and cost.max() * len(start) < 2**40)
        self._raise_bound(float(np.minimum.reduceat(cost, start).sum()) * (1 if is_whole else 1 - ROUNDING))
        while self._best.bound < math.inf and relative_gap(self._best.value, self._best.bound) > gap:
            value, bound = self._best.value, self._best.bound
            most = (value + bound) / 2
            if is_whole:
                most = float(np.floor(most))
            elif relative_gap(value, bound) < _BISECTED_TO:
                most = min(value * (1 - _GAP_SHARE * gap), np.nextafter(value, 0) * (1 - ROUNDING))
            if (stop := self._search(most, ceiling, None, lambda _: None)) != "finished":
                return stop
            if self._best.value == value:
                self._raise_bound(most + is_whole)
                if self._best.bound <= bound:
                    break  # Only rounding keeps the gap open.
        return "finished"

    def _search(self, most_cost: float, ceiling: float, keep: float | None, on_bound: Callable[[float], None]) -> Stop:
        """Find the design of least loss under the `ceiling`, to the share `keep`; or if that is None, any design."""
        limits = np.append(most_cost, self.form.network.limits)
        uses = np.ascontiguousarray(self.form.amounts[self._rows][:, np.isfinite(limits)].T)
        options = Options(*self._chances, uses, limits[np.isfinite(limits)])
        heap, numbers = [(0.0, 0, whole_box(options, self._start))], itertools.count(1)
        best, share = float(np.nextafter(ceiling, math.inf)), 1.0
        if keep is not None and self._best.totals is not None:
            best, share = float(self._best.totals[self.form.losses.start]), keep

        def take_turn(task: tuple[int, Floats]) -> tuple[Floats, float, Ints]:
            stack, own, design = (
                np.empty((_STACK, len(task[1]))),
                np.array([best]),
                np.empty(len(self._menus), np.int64),
            )
            stack[0] = task[1]
            left = explore(self._graph, options, self._work[task[0]], stack, self._turn, share, own, design)
            return stack[:left], float(own[0]), design

        while heap and heap[0][0] < share * best:
            if why := self.control.stop:
                return why
            if len(heap) * len(heap[0][2]) > _MAX_CELLS:
                return "memory"
            gap = 0.0 if keep is None else relative_gap(best, heap[0][0])
            if self._rounds >= self._most_rounds[bool(gap >= _HOPELESS_GAP)]:
                raise _OutOfRounds
            boxes = [heapq.heappop(heap)[2] for _ in range(min(_TASKS, len(heap)))]
            for left, loss, design in self.control.map(take_turn, list(enumerate(boxes))):
                for box in left:
                    heapq.heappush(heap, (float(box[BOUND]), next(numbers), box.copy()))
                if loss < best:
                    choice = np.empty(len(design), np.int64)
                    choice[self._menus] = self._rows[design]
                    self._offer(choice)
                    if keep is None:
                        return "finished"
                    best, share = loss, keep
            self._rounds += 1
            if heap and self._rounds == _ROUNDS_BEFORE_LOCAL_SEARCH and keep is not None:
                self._search_locally()
                if self._best.totals is not None:
                    best, share = min(best, float(self._best.totals[self.form.losses.start])), keep
            if heap:
                on_bound(min(heap[0][0], share * best))
        on_bound(math.inf if self._best.choice is None else share * best * (1 - ROUNDING))
        return "finished"

    def _offer(self, choice: Ints) -> None:
        form = self.form
        totals = form.totals[form.start[:-1] + choice[form.menus] - form.network.start[form.menus]].sum(axis=0)
        for module in form.diagram.modules:
            totals += form.of_module(module, choice[None, module.variables])[0]
        if (value := float(totals @ self._weights)) < self._best.value:
            self._best = MasterResult(choice, totals, value, min(self._best.bound, value))
            self._report(self._best)

    def _raise_bound(self, bound: float) -> None:
        self._best = self._best._replace(bound=min(max(self._best.bound, bound), self._best.value))
        self._report(self._best)

    def _search_locally(self) -> None:
        search = LocalSearch(self.form, self.control)
        search.linearise()
        search.two_exchange()
        if not search.violation:
            self._offer(search.choice)
