"""An allocator for menus with thousands of closely spaced options, such as points along cost curves.

The dynamic program and the network solver list partial designs, and on such menus almost none beats another. But such
menus are nearly convex, so a Lagrangian bound is nearly tight once each subsystem's count of units is settled. So this
is a branch and bound whose nodes are subsets of the options:

1. Bound the node by the Lagrangian dual of a separable bound (`separable.py`). In a network, move the reference point
   towards the dual's choice and do so again.
2. Drop each option whose reduced cost shows that it cannot beat the design that the caller has.
3. Look for a good design near the dual's choice.
4. Split the menu in which the dual wavers most between options that are far apart.

Every bound is valid at any reference and any multipliers, so none of the tuning below affects what is proven.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import Candidates, covers, starts_of
from optalloc.allocate.search.cost_curves.separable import Priced, SeparableBound, towards, value_of, with_each_option
from optalloc.allocate.search.solvers import totals
from optalloc_solvers.base import INFEASIBLE, Flags, Floats, Ints, Solution, SolveControl, Stop
from optalloc_solvers.bdd.diagram import Diagram

_REFERENCES = 4
"""How many reference points are tried at each node of a network. More gives fewer but slower nodes."""
_STEP = 0.3
"""How far the reference moves towards the dual's choice, in ratio."""
_MAX_ROWS = 50_000_000
"""The search ends at the size limit once its open nodes hold this many options."""
_IMPROVEMENTS = 3
"""How many single changes are tried, beyond those that make the dual's choice fit."""


class _Node(NamedTuple):
    bound: float
    number: int
    rows: Ints
    reference: Floats


def solve(
    formulation: Formulation,
    diagram: Diagram | None,
    options: Candidates,
    control: SolveControl,
    gap: float,
    to_beat: float = math.inf,
    most_nodes: float = math.inf,
) -> tuple[Solution, Flags]:
    """The best choice to within `gap`, and the options that are proven to be in no choice below `to_beat`.

    If no choice is below `to_beat`, none is returned, and that is the bound.
    """
    if not covers(options.owner, len(formulation.problem.blocks)):
        return INFEASIBLE, np.ones(len(options.owner), dtype=bool)
    return _Search(formulation, diagram, options, gap, to_beat).run(control, most_nodes)


class _Search:
    def __init__(
        self, formulation: Formulation, diagram: Diagram | None, options: Candidates, gap: float, to_beat: float
    ) -> None:
        self._formulation, self._diagram, self._gap, self._to_beat = formulation, diagram, gap, to_beat
        self._table, self._owner, self._size = options.table, options.owner, len(formulation.problem.blocks)
        self._choice: Ints | None = None
        self._value = math.inf
        self._prices: Floats | None = None
        self._ruled_out = np.ones(len(options.owner), dtype=bool)

    @property
    def _cutoff(self) -> float:
        """A node whose bound reaches this holds nothing that is wanted."""
        return min(self._to_beat, self._value * (1 - self._gap))

    def run(self, control: SolveControl, most_nodes: float) -> tuple[Solution, Flags]:
        start, numbers = starts_of(self._owner, self._size), itertools.count()
        middling = np.array([np.median(self._table[first:last], axis=0) for first, last in itertools.pairwise(start)])
        nodes = [_Node(0.0, next(numbers), np.arange(len(self._owner)), middling)]
        stop: Stop = "finished"
        held = len(self._owner)
        for done in itertools.count():
            if not nodes or nodes[0].bound >= self._cutoff or done >= most_nodes:
                break
            if done and (why := control.stop or ("memory" if held > _MAX_ROWS else None)):
                stop = why
                break
            node = heapq.heappop(nodes)
            held -= len(node.rows)
            for child in self._children(node):
                heapq.heappush(nodes, child._replace(number=next(numbers)))
                held += len(child.rows)
        bound = min(self._cutoff, nodes[0].bound if nodes else math.inf)
        for node in nodes:
            self._ruled_out[node.rows] &= node.bound >= self._to_beat
        return Solution(self._choice, self._value, bound, stop, self._prices), self._ruled_out

    def _settles(self, rows: Ints, bound: float) -> bool:
        """Whether a node can be left. Its options may yet be of use, unless its bound reaches `to_beat`."""
        if self._cutoff <= bound < self._to_beat:
            self._ruled_out[rows] = False
        return bound >= self._cutoff

    def _children(self, node: _Node) -> list[_Node]:
        """Bound a node, and split it unless that settles it."""
        bound, _, rows, reference = node
        wavering: list[Ints] = []
        for _ in range(1 if self._diagram is None else _REFERENCES):
            table, owner = self._table[rows], self._owner[rows]
            start = starts_of(owner, self._size)
            least, most = np.minimum.reduceat(table, start[:-1]), np.maximum.reduceat(table, start[:-1])
            # No column gets worse as a subsystem gets better, so the best of each column is a bound too.
            at_best = totals(self._formulation, self._diagram, least)
            bound = max(bound, float(value_of(self._formulation, at_best)))
            if (at_best > self._formulation.ceilings * (1 + 1e-13)).any() or self._settles(rows, bound):
                return []
            if len(rows) == self._size:
                self._consider(rows)
                self._ruled_out[rows] = False
                return []
            reference = np.clip(reference, least, most)
            separable = SeparableBound(self._formulation, self._diagram, reference, self._losses(least, most))
            if (priced := separable.priced(table, owner, start)) is None:
                return []
            bound, dual = max(bound, separable.value(priced.least)), priced.dual
            if self._prices is None and self._diagram is None:
                self._prices = dual.prices
            rows = rows[dual.rows]
            choice = rows[dual.cheapest]
            wavering.append(rows[dual.reduced <= _tie(priced)])
            if bound >= self._to_beat:
                return []
            rows = rows[dual.reduced <= separable.total(self._to_beat) - priced.least + _tie(priced) + dual.whole]
            if self._settles(rows, bound):
                return []
            reference = towards(reference, self._table[choice], _STEP)
        self._look_near(choice, rows)
        if self._settles(rows, bound):
            return []
        return [_Node(bound, 0, half, reference) for half in self._halves(rows, wavering, separable, dual.prices)]

    def _losses(self, least: Floats, most: Floats) -> tuple[float, float]:
        """The range of a series' loss of availability, among choices that could be below `to_beat`."""
        formulation = self._formulation
        if not formulation.penalty or self._diagram is not None:
            return 0.0, 0.0
        loss, cost = formulation.column("availability"), formulation.column(formulation.objective)
        share = (self._to_beat - least[:, cost].sum()) / formulation.penalty
        low, high = float(least[:, loss].sum()), float(most[:, loss].sum())
        return low, max(low, min(high, -math.log1p(-share) * (1 + 1e-12) if share < 1 else high))

    def _halves(self, rows: Ints, wavering: list[Ints], separable: SeparableBound, prices: Floats) -> list[Ints]:
        """The options, split in the one menu and column where those that the dual chose differ most in worth."""
        if len(rows) == self._size:
            return [rows]
        worth = separable.columns(self._table[rows], self._owner[rows]) * np.append(1.0, prices)
        for among in (np.isin(rows, np.concatenate(wavering)), np.ones(len(rows), dtype=bool)):
            low, high = np.full((2, self._size, worth.shape[1]), math.inf) * np.array([1, -1])[:, None, None]
            np.minimum.at(low, self._owner[rows[among]], worth[among])
            np.maximum.at(high, self._owner[rows[among]], worth[among])
            menu, column = np.unravel_index(np.argmax(high - low), low.shape)
            first, last = float(low[menu, column]), float(high[menu, column])
            if first <= (middle := (first + last) / 2) < last:
                own, lower = self._owner[rows] == menu, worth[:, column] <= middle
                return [rows[~own | lower], rows[~own | ~lower]]
        # The options that are left are all worth the same, so any split will do.
        own = self._owner[rows] == np.bincount(self._owner[rows]).argmax()
        lower = np.cumsum(own) <= own.sum() // 2
        return [rows[~own | lower], rows[~own | ~lower]]

    def _look_near(self, choice: Ints, rows: Ints) -> None:
        """Change one subsystem at a time: first to fit, giving up least for the excess removed, and then to improve."""
        formulation, table, owner = self._formulation, self._table[rows], self._owner[rows]
        choice = np.searchsorted(rows, choice)
        limited = np.isfinite(formulation.ceilings)
        ceilings, improvements = formulation.ceilings[limited], 0
        for _ in range(self._size + _IMPROVEMENTS):
            changed = with_each_option(formulation, self._diagram, table[choice], table, owner)
            values = value_of(formulation, changed)
            excess = (np.maximum(changed[:, limited] - ceilings, 0.0) / np.maximum(ceilings, 1e-100)).sum(axis=1)
            now = choice[0]
            if (excess == 0).any():
                best = int(np.where(excess == 0, values, math.inf).argmin())
                improvements += 1
            elif (lower := excess < excess[now]).any():
                best = np.flatnonzero(lower)[((values[lower] - values[now]) / (excess[now] - excess[lower])).argmin()]
            else:
                return
            settled = choice[owner[best]] == best
            choice[owner[best]] = best
            if settled or improvements == _IMPROVEMENTS:
                break
        self._consider(rows[choice])

    def _consider(self, choice: Ints) -> None:
        total = totals(self._formulation, self._diagram, self._table[choice])
        value = float(value_of(self._formulation, total))
        if value < min(self._value, self._to_beat) and (total <= self._formulation.ceilings).all():
            self._choice, self._value = choice, value


def _tie(priced: Priced) -> float:
    """Reduced costs this small are 0, but for the accuracy to which the multipliers are found."""
    return 1e6 * priced.dual.rounding
