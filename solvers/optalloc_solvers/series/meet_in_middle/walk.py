"""A depth-first walk over the combinations that the table lacks, completing each from the table.

The walk adds changes from the highest menu down. At each combination it looks in the table for the best completion
from lower menus. With `budget` left to spend, the table has every completion whose top has a cap of `budget` or more,
so the walk goes on only to the menus whose caps are lower.

The walk is split into lanes, which run on separate threads. Each keeps its own place, so it can stop and go on.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel
from optalloc_solvers.series.meet_in_middle.changes import Changes
from optalloc_solvers.series.meet_in_middle.table import COST_LEVELS, NONE, Grid, GridFields, Links, Table

_SHARED_DEPTH = 2
"""Every lane walks the combinations of fewer changes than this. One lane alone goes below each of this many."""
_BATCH = 256
"""Combinations and cells are looked up this many at a time, so that the processor can overlap their reads."""
_WORK_PER_ENTRY = 3
"""The work of trying an entry of the table, where reading a cell is 1."""
_MARGIN = 1e-9
"""The share of a cell's width that a look-up goes too far, so that rounding cannot make it miss a cell."""
NEXT, END = 0, 1


class Round(NamedTuple):
    """What all the lanes share, and none of them writes."""

    changes: Changes
    caps: Floats
    table: Table
    grid: Grid
    prices: Floats
    limit: float
    """The most that a combination may cost."""
    improvement: float
    """How much better than the last a choice must be to count."""


class Lane:
    """Share `number` of `count` shares of a walk. `room` is what the Lagrangian choice leaves of each limit."""

    def __init__(self, shared: Round, room: Floats, number: int, count: int) -> None:
        self._shared, self._number, self._count = shared, number, count
        levels, root = len(shared.changes.start) + 1, len(shared.changes.cost) - 1
        self._depth = 0
        self._untried = np.zeros((levels, 2), dtype=np.int64)
        """At each depth, the next change to try and the end of those to try."""
        self._path = np.zeros(levels, dtype=np.int64)
        self._left = np.zeros((levels, len(room) + 1))
        """At each depth, the room that is left, and last the cost so far."""
        self._untried[0], self._left[0, :-1] = (root, root + 1), room

    @property
    def finished(self) -> bool:
        return self._depth < 0

    def advance(self, allowed: float, work: int) -> tuple[list[int] | None, float, int]:
        """Walk on for about `work`, looking for a choice whose excess over the Lagrangian bound is at most `allowed`.

        Returns:
            The changes of the best such choice if there is one, the excess that is allowed now, and the work done.
        """
        shared, best_path = self._shared, np.empty_like(self._path)
        self._depth, entry, allowed, done = _advance(
            shared.changes[:4], shared.caps, (shared.table.sums, shared.table.change), shared.grid[:],
            shared.prices, shared.limit, shared.improvement, self._number, self._count,
            self._depth, self._untried, self._path, self._left, allowed, work, best_path,
        )  # fmt: skip
        if entry == NONE:
            return None, allowed, done
        found: list[int] = best_path[1 : 1 + best_path[0]].tolist()
        while entry:
            found.append(int(shared.table.change[entry]))
            entry = shared.table.parent[entry]
        return found, allowed, done


ChangeArrays = tuple[Ints, Ints, Floats, Floats]


@kernel
def _advance(
    changes: ChangeArrays, caps: Floats, table: tuple[Floats, Links], grid: GridFields,
    prices: Floats, limit: float, improvement: float, lane: int, lanes: int,
    depth: int, untried: Ints, path: Ints, left: Floats, allowed: float, work: int, best_path: Ints,
) -> tuple[int, int, float, int]:  # fmt: skip
    """Returns the new depth, the table's part of the best choice found, the excess allowed now, and the work done."""
    # A batch of combinations. A row of `paths` is the number of changes and then the changes, without the root.
    rooms, paths = np.empty((_BATCH, left.shape[1])), np.empty((_BATCH, len(path)), np.int64)
    tops = np.empty(_BATCH, np.int64)
    best_entry, done = NONE, 0
    while depth >= 0 and done < work:
        depth, count = _next_batch(
            changes, caps, min(limit, allowed), lane, lanes, depth, untried, path, left, rooms, paths, tops
        )
        which, entry, allowed, effort = _look_up(
            changes[1], table, grid, prices, rooms, tops, count, allowed, improvement
        )
        done += effort + 1
        if entry != NONE:
            best_entry = entry
            for level in range(paths[which, 0] + 1):
                best_path[level] = paths[which, level]
    return depth, best_entry, allowed, done


@kernel
def _next_batch(
    changes: ChangeArrays, caps: Floats, limit: float, lane: int, lanes: int,
    depth: int, untried: Ints, path: Ints, left: Floats, rooms: Floats, paths: Ints, tops: Ints,
) -> tuple[int, int]:  # fmt: skip
    """Fill `rooms`, `paths` and `tops` with this lane's next combinations. Returns the new depth and their number."""
    start, menu_of, cost, shift = changes
    width, count = shift.shape[1], 0
    # With less than this to spend, the table has every completion.
    least_to_go_on = np.inf
    for menu in range(len(caps)):
        least_to_go_on = min(least_to_go_on, max(caps[menu], cost[start[menu]]))
    while depth >= 0 and count < _BATCH:
        change = untried[depth, NEXT]
        if change >= untried[depth, END]:
            depth -= 1
            continue
        menu, spent = menu_of[change], left[depth, width] + cost[change]
        if spent > limit:
            # The rest of this menu costs more. If this is its cheapest change, so do all the higher menus.
            untried[depth, NEXT] = untried[depth, END] if change == start[menu] else start[menu + 1]
            continue
        untried[depth, NEXT], path[depth] = change + 1, change
        if depth > _SHARED_DEPTH or (change + path[max(depth - 1, 0)]) % lanes == lane:
            for k in range(width):
                rooms[count, k] = left[depth, k] - shift[change, k]
            for level in range(1, depth + 1):
                paths[count, level] = path[level]
            rooms[count, width], paths[count, 0], tops[count] = spent, depth, menu
            count += 1
        elif depth == _SHARED_DEPTH:
            continue
        budget = limit - spent
        if budget >= least_to_go_on and menu > 0 and caps[menu - 1] < budget:
            low, high = 0, menu - 1  # Bisect for the lowest menu whose cap is below the budget.
            while low < high:
                middle = (low + high) // 2
                low, high = (low, middle) if caps[middle] < budget else (middle + 1, high)
            for k in range(width):
                left[depth + 1, k] = left[depth, k] - shift[change, k]
            depth += 1
            left[depth, width], untried[depth, NEXT], untried[depth, END] = spent, start[low], start[menu]
    return depth, count


@kernel
def _look_up(
    menu_of: Ints, table: tuple[Floats, Links], grid: GridFields, prices: Floats,
    rooms: Floats, tops: Ints, count: int, allowed: float, improvement: float,
) -> tuple[int, int, float, int]:  # fmt: skip
    """The combination and the entry that make the best choice, or NONE; the excess allowed now; and the work done."""
    sums, last_change = table
    axes, scales, multipliers, cell_width, levels_per_cost, least_level, first, following = grid
    width, best, best_entry, work, listed = len(prices), NONE, NONE, 0, 0
    cells = np.empty((16 * _BATCH, 3), np.int64)
    while listed < count:
        reached, total = _list_cells(
            axes, scales, multipliers, cell_width, levels_per_cost, rooms, listed, count, allowed, cells
        )
        if reached == listed:
            cells = np.empty((4 * len(cells), 3), np.int64)
            continue
        listed, kept = reached, 0
        # These two passes have no branches, so the processor makes many of their scattered reads at once.
        for cell in range(total):
            combination, key = cells[cell, 0], cells[cell, 1]
            affordable = least_level[key & (len(least_level) - 1)] <= cells[cell, 2]
            cells[kept, 0], cells[kept, 1] = combination, key
            kept += affordable
        for cell in range(kept):
            cells[cell, 1] = first[cells[cell, 1] & (len(first) - 1)]
        work += total
        # Each pass tries one entry of every chain that has any left.
        while kept:
            work, total, kept = work + _WORK_PER_ENTRY * kept, kept, 0
            for cell in range(total):
                combination, entry = cells[cell, 0], cells[cell, 1]
                excess, fits = rooms[combination, width] + sums[entry, width], True
                for k in range(width):
                    unused = rooms[combination, k] - sums[entry, k]
                    excess += prices[k] * unused
                    fits &= unused >= 0.0
                if fits & (excess <= allowed) and (entry == 0 or menu_of[last_change[entry]] < tops[combination]):
                    best, best_entry, allowed = combination, entry, excess - improvement
                cells[kept, 0], cells[kept, 1] = combination, following[entry]
                kept += following[entry] != NONE
    return best, best_entry, allowed, work


@kernel
def _list_cells(
    axes: Ints, scales: Floats, multipliers: Ints, cell_width: float, levels_per_cost: float,
    rooms: Floats, begin: int, end: int, allowed: float, cells: Ints,
) -> tuple[int, int]:  # fmt: skip
    """List the cells that could complete combinations `begin:end`, as rows of (combination, key, level of cost).

    Returns the first combination whose cells there was no room for, and the number of rows.
    """
    budgets, total = np.empty(len(cells)), 0
    for combination in range(begin, end):
        if total == len(cells):
            return combination, total
        own, key = total, 0
        cells[own, 1], budgets[own] = 0, allowed - rooms[combination, -1] + _MARGIN * cell_width
        total += 1
        for axis in range(len(axes)):
            place = rooms[combination, axes[axis]] * scales[axis] + 0.5
            key += math.floor(place) * multipliers[axis]
            # An entry in a lower cell leaves at least this much of the resource unused, at its price.
            unused = (place - math.floor(place)) * cell_width
            if unused > budgets[own]:
                continue
            for cell in range(own, total):
                lower_key, budget = cells[cell, 1] - multipliers[axis], budgets[cell] - unused
                while budget >= 0.0:
                    if total == len(cells):
                        return combination, own
                    cells[total, 1], budgets[total] = lower_key, budget
                    total, lower_key, budget = total + 1, lower_key - multipliers[axis], budget - cell_width
        for cell in range(own, total):
            cells[cell, 0], cells[cell, 1] = combination, cells[cell, 1] + key
            cells[cell, 2] = int(min(budgets[cell] * levels_per_cost, COST_LEVELS))
    return end, total
