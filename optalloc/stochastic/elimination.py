"""Sparse state elimination with no subtraction (Grassmann, Taksar and Heyman, 1985).

Each pivot is the sum of the rates out of its state, never a difference, so every result keeps its relative accuracy
however stiff the chain.
"""

import heapq
import math

import numpy as np
from numpy.typing import NDArray

from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc_solvers.jit import kernel

Ints = NDArray[np.int64]

MOST_ENTANGLED = 6_000
"""The most states that may be left, all but fully linked, once the sparse ones are eliminated."""
WAY_OUT = "Use fewer states or fewer types of unit, or run `optalloc simulate`."

_PANEL = 96
_SMALLEST_PIVOT = 1e-300
_BATCH_ENTRIES = 2_000_000
_MOST_LINKING = 60_000_000


class Elimination:
    """The order and pattern in which to eliminate every state but 0, worked out once for any rates.

    A row of `factors` is a sparse matrix in that order. Left of the diagonal are the rates into each state at its
    elimination, on it the state's total rate out, and right of it the chances of where it goes.
    """

    def __init__(self, size: int, sources: Ints, targets: Ints) -> None:
        order, rows, core = _order(size, sources, targets)
        self.size, self.core = size, core
        self.place = np.argsort(order)
        sparse = size - core
        lengths = np.array([len(rows[state]) for state in order])
        row = np.repeat(np.arange(size), lengths)
        column = self.place[np.array([other for state in order for other in rows[state]], dtype=np.int64)]
        column = column[np.lexsort((column, row))].astype(np.int32)
        self.diagonal = np.bincount(row[column < row], minlength=size)
        self.diagonal[sparse:] += np.arange(core)
        pieces = np.split(column, np.cumsum(lengths)[sparse:])
        dense = np.arange(sparse, size, dtype=np.int32)
        self.columns = np.concatenate([run for piece in pieces[:-1] for run in (piece, dense)])
        lengths[sparse:] += core
        self.starts = np.concatenate(([0], np.cumsum(lengths)))
        self.diagonal += self.starts[:-1]
        self._edges = np.argsort(self.place[sources], kind="stable")
        self._edge_starts = np.searchsorted(self.place[sources][self._edges], np.arange(size + 1))
        self._edge_targets = self.place[targets]

    def factors(self, rates: Floats) -> Floats:
        values = np.zeros((len(rates), len(self.columns)))
        _eliminate(
            np.ascontiguousarray(rates),
            self._edges,
            self._edge_starts,
            self._edge_targets,
            self.starts,
            self.diagonal,
            self.columns,
            self.size - self.core,
            values,
        )
        if self.core > 1:
            runs = [values[:, end - self.core : end] for end in self.starts[-self.core :]]
            core = np.stack(runs, axis=1)
            _eliminate_dense(core)
            for row, run in enumerate(runs):
                run[:] = core[:, row]
        return values

    def stationary(self, rates: Floats) -> Floats:
        """The share of time in each state of an irreducible chain, for each row of rates."""
        shares = np.empty((len(rates), self.size))
        batch = max(1, _BATCH_ENTRIES // len(self.columns))
        for first in range(0, len(rates), batch):
            rows = slice(first, first + batch)
            _substitute(self.factors(rates[rows]), self.starts, self.diagonal, self.columns, shares[rows])
        return shares[:, self.place]

    def log_trees(self, rates: Floats, roots: slice) -> Floats:
        """The logarithm of the weight of the spanning trees that lead to any of `roots`, in an irreducible chain."""
        shares = self.stationary(rates)
        to_start = [np.log(self.factors(row[None])[0, self.diagonal[:-1]]).sum() for row in rates]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(to_start + np.log(shares[:, roots].sum(axis=1)) - np.log(shares[:, 0]))


def _order(size: int, sources: Ints, targets: Ints) -> tuple[list[int], list[list[int]], int]:
    """Markowitz's order, each state's row of the factors, and the size of the core that is left to dense products."""
    after: list[set[int]] = [set() for _ in range(size)]
    before: list[set[int]] = [set() for _ in range(size)]
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        if source != target:
            after[source].add(target)
            before[target].add(source)
    rows: list[list[int]] = [[] for _ in range(size)]
    left = set(range(1, size))
    queue = [(len(before[state]) * len(after[state]), -state) for state in left]
    heapq.heapify(queue)
    order: list[int] = []
    linking = 0
    while left:
        cost, state = heapq.heappop(queue)
        state = -state
        ins, outs = before[state], after[state]
        if state not in left or cost != len(ins) * len(outs):
            continue
        linking += cost
        if cost > max(1000, len(left) ** 2 // 1000) or linking > _MOST_LINKING:
            break
        left.remove(state)
        order.append(state)
        rows[state] += [state, *outs]
        for other in ins:
            rows[other].append(state)
            after[other] |= outs
            after[other] -= {state, other}
        for other in outs:
            before[other] |= ins
            before[other] -= {state, other}
        for other in (ins | outs) - {0}:
            heapq.heappush(queue, (len(before[other]) * len(after[other]), -other))
    if len(left) >= MOST_ENTANGLED:
        raise NoExactModel(
            f"{len(left) + 1:,} of its chain's {size:,} states are densely linked, and the limit is {MOST_ENTANGLED:,}",
            WAY_OUT,
        )
    return [*order, *sorted(left, reverse=True), 0], rows, len(left) + 1


def _eliminate_dense(core: Floats) -> None:
    """Crout's order within each panel, so that nearly all the work is one matrix product a panel."""
    size = core.shape[1]
    for first in range(0, size, _PANEL):
        last = min(first + _PANEL, size)
        for k in range(first, last):
            done, rest = slice(first, k), slice(k + 1, size)
            core[:, rest, k] += (core[:, rest, done] @ core[:, done, k, None])[:, :, 0]
            out = core[:, k, rest] + (core[:, k, None, done] @ core[:, done, rest])[:, 0]
            core[:, k, k] = np.maximum(out.sum(axis=1), _SMALLEST_PIVOT)
            core[:, k, rest] = out / core[:, k, k, None]
        core[:, last:, last:] += core[:, last:, first:last] @ core[:, first:last, last:]


@kernel
def _eliminate(
    rates: Floats,
    edges: Ints,
    edge_starts: Ints,
    edge_targets: Ints,
    starts: Ints,
    diagonal: Ints,
    columns: NDArray[np.int32],
    sparse: int,
    values: Floats,
) -> None:
    size = len(diagonal)
    row = np.zeros(size)
    for design in range(len(rates)):
        for i in range(size):
            for at in range(edge_starts[i], edge_starts[i + 1]):
                row[edge_targets[edges[at]]] += rates[design, edges[at]]
            for at in range(starts[i], diagonal[i]):
                k = columns[at]
                if k >= sparse:
                    break
                rate = row[k]
                for onward in range(diagonal[k] + 1, starts[k + 1]):
                    row[columns[onward]] += rate * values[design, onward]
            for at in range(starts[i], starts[i + 1]):
                values[design, at] = row[columns[at]]
                row[columns[at]] = 0.0
            if i < sparse:
                total = 0.0
                for at in range(diagonal[i] + 1, starts[i + 1]):
                    total += values[design, at]
                if total < _SMALLEST_PIVOT:
                    total = _SMALLEST_PIVOT
                values[design, diagonal[i]] = total
                for at in range(diagonal[i] + 1, starts[i + 1]):
                    values[design, at] /= total


@kernel
def _substitute(values: Floats, starts: Ints, diagonal: Ints, columns: NDArray[np.int32], shares: Floats) -> None:
    # Each weight carries its own power of two, since their ratios may be far beyond the range of a float.
    size = len(diagonal)
    power = np.zeros(size, np.int64)
    for design in range(len(values)):
        for i in range(size):
            shares[design, i] = 0.0
            power[i] = -(2**30)
        top = 0
        for i in range(size - 1, -1, -1):
            if i == size - 1:
                weight, power[i] = 1.0, 0
            else:
                inflow, raised = math.frexp(shares[design, i])
                weight, again = math.frexp(inflow / values[design, diagonal[i]])
                power[i] += raised + again
            shares[design, i] = weight
            if weight == 0.0:
                continue
            if power[i] > top:
                top = power[i]
            for at in range(starts[i], diagonal[i]):
                k, flow = columns[at], weight * values[design, at]
                if flow > 0.0 and power[i] > power[k]:
                    shares[design, k] = math.ldexp(shares[design, k], power[k] - power[i]) + flow
                    power[k] = power[i]
                else:
                    shares[design, k] += math.ldexp(flow, power[i] - power[k])
        total = 0.0
        for i in range(size):
            shares[design, i] = math.ldexp(shares[design, i], power[i] - top)
            total += shares[design, i]
        for i in range(size):
            shares[design, i] /= total
