"""A chain's stationary distribution, by state elimination with no subtraction (Grassmann, Taksar and Heyman, 1985).

This is Gaussian elimination on the generator. Each pivot is the sum of the rates out of its state, never a difference,
so every result keeps its relative accuracy however stiff the chain.

Eliminating a state links all its neighbours. So the states are taken in Markowitz's order, fewest new links first,
while the chain is still sparse. Those that are left form a dense core, which is eliminated by matrix products.
"""

import math

import numpy as np
from numpy.typing import NDArray

from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc_solvers.base import Ints, checkpoint
from optalloc_solvers.jit import kernel

MAX_DENSE_STATES = 6_000
"""The most states that may be left, all but fully linked, once the sparse ones are eliminated."""
WAY_OUT = "Use fewer states or fewer types of unit, or run `optalloc simulate`."

_PANEL = 96
"""The columns of the dense core that are eliminated between two large matrix products."""
_SMALLEST_PIVOT = 1e-300
"""Stands for a total rate out that has underflowed."""
_BATCH_ENTRIES, _MOST_AT_ONCE = 2_000_000, 200
"""Sets of rates are taken in batches with at most so many entries in their factors, and few enough to stay in cache."""
_NEVER = 2**40
"""The cost of a state that is not to be eliminated as a sparse one."""
_DENSE_GAIN = 300
"""About how many steps of a dense product cost as much as one sparse step."""
_MAX_ORDERING_WORK = 600_000_000
"""Ordering gives up once it is on course for more steps than this, so that too dense a chain is refused quickly."""
_CALL_WORK = 20_000_000
"""A kernel pauses after about so many steps, for a check of the time limit."""


class Elimination:
    """The order and pattern in which to eliminate every state but 0, worked out once for any rates.

    A row of `factors` is a sparse matrix in that order. Left of the diagonal are the rates into each state at its
    elimination, on it the state's total rate out, and right of it the chances of where it goes.
    """

    def __init__(self, size: int, sources: Ints, targets: Ints) -> None:
        self.place, row, column, core = _pattern(size, sources, targets)
        self.size, self.core = size, core
        sparse = size - core
        lengths = np.bincount(row, minlength=size)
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
        """The factors for each row of rates."""
        values = np.zeros((len(self.columns), len(rates)))
        rates, done = np.ascontiguousarray(rates.T), 0
        while done < self.size:
            checkpoint()
            done = _eliminate(
                rates,
                self._edges,
                self._edge_starts,
                self._edge_targets,
                self.starts,
                self.diagonal,
                self.columns.view(np.uint32),  # Compiled code is quicker with indexes that cannot be negative.
                self.size - self.core,
                values,
                done,
            )
        values = np.ascontiguousarray(values.T)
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
        batch = min(max(1, _BATCH_ENTRIES // len(self.columns)), _MOST_AT_ONCE)
        for first in range(0, len(rates), batch):
            checkpoint()
            rows = slice(first, first + batch)
            _substitute(self.factors(rates[rows]), self.starts, self.diagonal, self.columns, shares[rows])
        return shares.take(self.place, axis=1)

    def log_trees(self, rates: Floats, roots: slice) -> Floats:
        """The logarithm of the weight of the spanning trees that lead to any of `roots`, in an irreducible chain."""
        shares = self.stationary(rates)
        to_start = [np.log(self.factors(row[None])[0, self.diagonal[:-1]]).sum() for row in rates]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(to_start + np.log(shares[:, roots].sum(axis=1)) - np.log(shares[:, 0]))


def _pattern(size: int, sources: Ints, targets: Ints) -> tuple[Ints, Ints, NDArray[np.int32], int]:
    """Each state's place in the order, the sorted rows and columns of the sparse factors, and the dense core's size."""
    checkpoint()
    moves = np.sort((sources * size + targets)[sources != targets])
    moves = moves[np.diff(moves, prepend=-1) > 0]
    owners = np.concatenate((2 * (moves // size), 2 * (moves % size) + 1))
    linked = np.concatenate((moves % size, moves // size))[np.argsort(owners, kind="stable")]
    lengths = np.bincount(owners, minlength=2 * size)
    starts, capacities = np.cumsum(lengths) - lengths, lengths.copy()
    linked, order, progress = linked.astype(np.int32), np.zeros(size, np.int64), np.array([0, len(linked), 0, 0])
    free = np.arange(size) > 0
    checkpoint()
    while not _order_states(linked, starts, lengths, capacities, free, order, progress):
        checkpoint()
        if progress[3] > len(linked):
            linked = np.concatenate((linked, np.empty(len(linked) + 100 * size, np.int32)))
    sparse = int(progress[0])
    if (core := size - sparse) > MAX_DENSE_STATES:
        raise NoExactModel(
            f"{core:,} of its chain's {size:,} states are densely linked, and the limit is {MAX_DENSE_STATES:,}",
            WAY_OUT,
        )
    place = np.full(size, -1)
    place[order[:sparse]] = np.arange(sparse)
    place[place < 0] = np.arange(size - 1, sparse - 1, -1)
    lengths[np.repeat(place >= sparse, 2)] = 0
    owners = np.repeat(np.arange(2 * size), lengths)
    own, other = (
        place[owners // 2],
        place[linked[np.arange(len(owners)) + (starts + lengths - lengths.cumsum())[owners]]],
    )
    checkpoint()
    entries = np.where(owners % 2, other * size + own, own * size + other)
    row, column = np.divmod(np.sort(np.append(entries, np.arange(sparse) * (size + 1))), size)
    return place, row, column.astype(np.int32), core


def _eliminate_dense(core: Floats) -> None:
    """Crout's order, by panels and within each, so that nearly all the work is two matrix products a panel."""
    size = core.shape[1]
    for first in range(0, size, _PANEL):
        last = min(first + _PANEL, size)
        if first:
            core[:, first:, first:last] += core[:, first:, :first] @ core[:, :first, first:last]
            checkpoint()
            core[:, first:last, last:] += core[:, first:last, :first] @ core[:, :first, last:]
        for k in range(first, last):
            checkpoint()
            done, rest = slice(first, k), slice(k + 1, size)
            core[:, rest, k] += (core[:, rest, done] @ core[:, done, k, None])[:, :, 0]
            out = core[:, k, rest] + (core[:, k, None, done] @ core[:, done, rest])[:, 0]
            core[:, k, k] = np.maximum(out.sum(axis=1), _SMALLEST_PIVOT)
            core[:, k, rest] = out / core[:, k, k, None]


@kernel
def _order_states(
    linked: NDArray[np.int32],
    starts: Ints,
    lengths: Ints,
    capacities: Ints,
    free: NDArray[np.bool_],
    order: Ints,
    progress: Ints,
) -> bool:
    """Add states to `order` by Markowitz's rule, until dense products are cheaper. False asks to be called again.

    Runs 2i and 2i + 1 of `linked` hold the states after and before state i. `progress` holds the states chosen, the
    entries of `linked` in use, the work done, and the entries that the next step needs.
    """
    size = len(order)
    seen = np.zeros(size, np.int64)
    cheapest = np.zeros(2 * size, np.int64)
    for state in range(size):
        _set_cost(cheapest, state, lengths[2 * state] * lengths[2 * state + 1] if free[state] else _NEVER)
    stamp, pause_at = 0, progress[2] + _CALL_WORK
    while True:
        cost, state = cheapest[1] // size, size - 1 - cheapest[1] % size
        left = size - progress[0]
        if (
            cost > 1000 + left**2 // _DENSE_GAIN
            or progress[2] + 4.0 * cost * max(left - MAX_DENSE_STATES, 0) > _MAX_ORDERING_WORK
        ):
            return True
        needed = 0
        for run in range(2 * state, 2 * state + 2):
            for at in range(starts[run ^ 1], starts[run ^ 1] + lengths[run ^ 1]):
                if free[linked[at]]:
                    needed += 2 * (lengths[2 * linked[at] + run % 2] + lengths[run])
        progress[3] = progress[1] + needed
        if progress[3] > len(linked) or progress[2] > pause_at:
            return False
        # Each neighbour on one side inherits the state's neighbours on the other. A run that is full moves to the end.
        for run in range(2 * state, 2 * state + 2):
            for at in range(starts[run ^ 1], starts[run ^ 1] + lengths[run ^ 1]):
                other = linked[at]
                if not free[other]:
                    continue
                theirs = 2 * other + run % 2
                old = new = starts[theirs]
                if lengths[theirs] + lengths[run] > capacities[theirs]:
                    new, capacities[theirs] = progress[1], 2 * (lengths[theirs] + lengths[run])
                    starts[theirs], progress[1] = new, new + capacities[theirs]
                stamp += 1
                seen[state] = seen[other] = stamp
                for first, count in ((old, lengths[theirs]), (starts[run], lengths[run])):
                    for entry in range(first, first + count):
                        if seen[linked[entry]] != stamp:
                            seen[linked[entry]] = stamp
                            linked[new] = linked[entry]
                            new += 1
                lengths[theirs] = new - starts[theirs]
                # A state linked to very many others is left to the core, as its lists cost more than all the rest.
                free[other] = lengths[theirs] < 100 + 10 * math.sqrt(size)
                _set_cost(cheapest, other, lengths[2 * other] * lengths[2 * other + 1] if free[other] else _NEVER)
        _set_cost(cheapest, state, _NEVER)
        free[state] = False
        order[progress[0]] = state
        progress[0] += 1
        progress[2] += needed


@kernel
def _set_cost(tournament: Ints, state: int, cost: int) -> None:
    """Update a tournament tree, whose node 1 holds the least cost, and of equal ones the last state."""
    size = len(tournament) // 2
    node, key = size + state, cost * size + size - 1 - state
    while node:
        tournament[node] = key
        if tournament[node ^ 1] < key:
            key = tournament[node ^ 1]
        node //= 2


@kernel
def _eliminate(
    rates: Floats,
    edges: Ints,
    edge_starts: Ints,
    edge_targets: Ints,
    starts: Ints,
    diagonal: Ints,
    columns: NDArray[np.uint32],
    sparse: int,
    values: Floats,
    done: int,
) -> int:
    """Fill in the factors row by row, from row number `done`. Returns the next row to fill.

    `rates` and `values` have a column for each design, so that the processor can take several designs in one step.
    """
    size, designs, work, i = len(diagonal), values.shape[1], 0, done
    row, total = np.zeros((size, designs)), np.empty(designs)
    while i < size and work < _CALL_WORK:
        for at in range(edge_starts[i], edge_starts[i + 1]):
            edge, target = edges[at], edge_targets[edges[at]]
            for design in range(designs):
                row[target, design] += rates[edge, design]
        for at in range(starts[i], diagonal[i]):
            k = int(columns[at])
            if k >= sparse:
                break
            for onward in range(diagonal[k] + 1, starts[k + 1]):
                column = columns[onward]
                for design in range(designs):
                    row[column, design] += row[k, design] * values[onward, design]
            work += (starts[k + 1] - diagonal[k]) * designs
        for at in range(starts[i], starts[i + 1]):
            column = columns[at]
            for design in range(designs):
                values[at, design], row[column, design] = row[column, design], 0.0
        work += (starts[i + 1] - starts[i]) * designs
        if i < sparse:
            pivot = diagonal[i]
            for design in range(designs):
                total[design] = 0.0
            for at in range(pivot + 1, starts[i + 1]):
                for design in range(designs):
                    total[design] += values[at, design]
            for design in range(designs):
                if total[design] < _SMALLEST_PIVOT:
                    total[design] = _SMALLEST_PIVOT
                values[pivot, design] = total[design]
            for at in range(pivot + 1, starts[i + 1]):
                for design in range(designs):
                    values[at, design] /= total[design]
        i += 1
    return i


@kernel
def _substituted_plainly(
    values: Floats, starts: Ints, diagonal: Ints, columns: NDArray[np.int32], shares: Floats
) -> bool:
    """The usual case, which is four times as quick. False if a weight comes near the ends of a float's range."""
    size, total = len(diagonal), 0.0
    for i in range(size):
        shares[i] = 0.0
    for i in range(size - 1, -1, -1):
        weight = 1.0
        if i < size - 1:
            weight = shares[i] / values[diagonal[i]]
            if not (shares[i] > 1e-140 and 1e-140 < weight < 1e140):
                return False
        shares[i] = weight
        total += weight
        for at in range(starts[i], diagonal[i]):
            shares[columns[at]] += weight * values[at]
    for i in range(size):
        shares[i] /= total
    return True


@kernel
def _substitute(values: Floats, starts: Ints, diagonal: Ints, columns: NDArray[np.int32], shares: Floats) -> None:
    """Back-substitute, from the state eliminated last, for each design's shares of time."""
    # Each weight carries its own power of two, since their ratios may be far beyond the range of a float.
    size = len(diagonal)
    power = np.zeros(size, np.int64)
    for design in range(len(values)):
        if _substituted_plainly(values[design], starts, diagonal, columns, shares[design]):
            continue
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
