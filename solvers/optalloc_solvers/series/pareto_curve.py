"""The Pareto curve between one resource and the value, with every other limit set aside.

A dynamic program adds one menu at a time and keeps the undominated totals, which gives every point of the curve. Where
that would take too long, marginal analysis gives the points on the curve's convex hull. Each of those is optimal for
the resource that it uses, since it is the cheapest choice at some price.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints, starts_kept
from optalloc_solvers.jit import kernel
from optalloc_solvers.pareto import undominated

USE, VALUE = 0, 1
_MAX_WORK = 10_000_000
"""The most pairs of a total and an option that the dynamic program may form."""
_ROUNDING = 1e-13


class Staircase(NamedTuple):
    totals: Floats
    """A row for each step, by rising use: the sum of each column."""
    choice: Callable[[int], Ints]
    complete: bool
    """Whether it has every undominated choice, or only those on the convex hull."""


def staircase(start: Ints, table: Floats, limit: float) -> Staircase:
    """Column 0 of `table` is the use and column 1 the value. Further columns are only added up."""
    start, rows = _by_rising_use(start, table)
    return _every_step(start, rows, table, limit) or _hull(start, rows, table, limit)


def hull(start: Ints, table: Floats, limit: float) -> Staircase:
    """The steps of `staircase` that are on the convex hull."""
    return _hull(*_by_rising_use(start, table), table, limit)


def _by_rising_use(start: Ints, table: Floats) -> tuple[Ints, Ints]:
    """Where each menu's undominated rows begin, and those rows."""
    keep = undominated(table[:, :2], start)
    rows, start = np.flatnonzero(keep), starts_kept(start, keep)
    owner = np.repeat(np.arange(len(start) - 1), np.diff(start))
    return start, rows[np.lexsort((table[rows, USE], owner))]


def _every_step(start: Ints, rows: Ints, table: Floats, limit: float) -> Staircase | None:
    """A dynamic program over the menus, given up as soon as it is seen to be too long."""
    totals, picks, work = np.zeros((1, table.shape[1])), [], 0
    spare = limit - table[rows[start[:-1]], USE].sum()
    for menu in range(len(start) - 1):
        options = table[rows[start[menu] : start[menu + 1]]]
        if (work := work + len(totals) * len(options)) + len(totals) * (start[-1] - start[menu + 1]) > _MAX_WORK:
            return None
        use, value = ((options[:, None, column] + totals[:, column]).ravel() for column in (USE, VALUE))
        # By rising use, keep the totals that fit, that beat all before them, and that are the best for their use.
        order = np.argsort(use, kind="stable")
        order = order[use[order] - use[order[0]] <= spare + _ROUNDING * limit]
        order = order[value[order] < np.minimum.accumulate(np.append(np.inf, value[order][:-1]))]
        order = order[use[order] < np.append(use[order][1:], np.inf)]
        option, earlier = np.divmod(order, len(totals))
        totals = totals[earlier] + options[option]
        picks.append((rows[start[menu] + option], earlier))

    def choice(step: int) -> Ints:
        chosen = []
        for options, earlier in reversed(picks):
            chosen.append(options[step])
            step = earlier[step]
        return np.array(chosen[::-1])

    return Staircase(totals, choice, True)


def _hull(start: Ints, rows: Ints, table: Floats, limit: float) -> Staircase:
    """Marginal analysis: each menu's hull, merged by gain for each unit of use."""
    owner, on_hull = np.repeat(np.arange(len(start) - 1), np.diff(start)), np.zeros(len(rows), dtype=np.bool_)
    _mark_hulls(start, table[rows, USE], table[rows, VALUE], on_hull)
    owner, rows = owner[on_hull], rows[on_hull]
    moves = np.flatnonzero(owner[1:] == owner[:-1]) + 1
    change = table[rows[moves]] - table[rows[moves - 1]]
    slope = change[:, VALUE] / change[:, USE]
    firsts, order = np.flatnonzero(np.append(True, owner[1:] != owner[:-1])), np.argsort(slope, kind="stable")
    totals = np.cumsum(np.vstack((table[rows[firsts]].sum(axis=0), change[order])), axis=0)
    # Summed from the small end, so that the first steps' large values do not swamp the last ones' digits.
    least = np.minimum.reduceat(table[rows, VALUE], firsts).sum()
    totals[:, VALUE] = np.cumsum(np.append(least, -change[order[::-1], VALUE]))[::-1]
    movers = owner[moves[order]]
    return Staircase(
        totals[totals[:, USE] <= limit],
        lambda step: rows[firsts + np.bincount(movers[:step], minlength=len(firsts))],
        False,
    )


@kernel
def _mark_hulls(start: Ints, use: Floats, value: Floats, on_hull: Flags) -> None:
    """Andrew's monotone chain for each menu: an option goes if it lies above the line between its neighbours."""
    chain = np.empty(len(use), np.int64)
    for menu in range(len(start) - 1):
        length = 0
        for row in range(start[menu], start[menu + 1]):
            while length > 1:
                first, last = chain[length - 2], chain[length - 1]
                before = (value[last] - value[first]) / (use[last] - use[first])
                if (value[row] - value[last]) / (use[row] - use[last]) >= before:
                    break
                length -= 1
            chain[length] = row
            length += 1
        for place in range(length):
            on_hull[chain[place]] = True
