"""The dynamic program's states: undominated partial choices over some of the menus.

Menus are added one at a time. Each state goes on with the menu's cheapest option, and gets a copy for each other option
that its reduced costs and the limits allow. Now and then the dominated states are dropped. That loses nothing, since
whatever completes a dominated state completes the one that dominates it at least as well.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optalloc_solvers.base import Flags, Floats, Ints, SolveControl, Stopped
from optalloc_solvers.jit import kernel
from optalloc_solvers.pareto import build_kdtree, mark_in_tree, mark_undominated

Links = NDArray[np.int32]
STAGE, STATES, TRAIL, PRUNE_AT, STEPS = range(5)
"""The places in the kernel's record of its progress."""
_STEPS_PER_CALL = 20_000_000
"""A step is the adding of one menu to one state. So many take about a tenth of a second."""
_STATES_PER_CALL = 30_000
"""The most states that are tested for dominance between looks at the clock."""
_STEPS_PER_PRUNED_STATE = 100
_STEPS_PER_WORK = 3
"""The steps in a unit of work, about 15 ns, by which this search is compared with the other."""
_WORK_PER_STATE = 40
"""The work of pairing a state of the finished list."""
_FIRST_CAPACITY = 1024
_FEWEST_TO_PRUNE = 32
_POOR_PRUNING = 0.85
"""Pruning costs far more than a stage. If more than this share of the states survive it, it is tried less often."""
_GROWTH_BETWEEN_PRUNINGS, _GROWTH_AFTER_POOR_PRUNING = 2, 8


@dataclass(frozen=True)
class Partials:
    sums: Floats
    """Each state's value, then its use of each resource."""
    link: Links
    trail: Links
    """Rows of (earlier link, option). A state records only where it leaves a menu's first option."""
    work: float
    """The work of listing them and of pairing them."""

    def backtrack(self, state: int) -> list[int]:
        options, link = [], self.link[state]
        while link >= 0:
            link, option = self.trail[link]
            options.append(int(option))
        return options


def enumerate_partials(
    table: Floats,
    reduced: Floats,
    spans: Ints,
    room: Floats,
    reduced_cost_limit: float,
    control: SolveControl,
    memory: int,
    most_work: float,
) -> Partials | None:
    """Every undominated choice from some menus whose reduced costs add up to no more than `reduced_cost_limit`.

    Menu `i` is rows `spans[i, 0]:spans[i, 1]` of `table`, by rising reduced cost from 0. After it, a state's sums must
    be within `room[i]`. Raises `Stopped` when `control` says so, or rather than take more than `memory` bytes.
    Returns None rather than do more than `most_work`.
    """
    width = table.shape[1]
    sums, spent = np.zeros((_FIRST_CAPACITY, width)), np.zeros(_FIRST_CAPACITY)
    link, trail = np.full(_FIRST_CAPACITY, -1, dtype=np.int32), np.empty((4 * _FIRST_CAPACITY, 2), dtype=np.int32)
    at = np.array([0, 1, 0, _FEWEST_TO_PRUNE, 0], dtype=np.int64)
    work = 0.0
    while at[STAGE] < len(spans):
        wanted = _advance(
            table, reduced, spans, room, reduced_cost_limit, sums, spent, link, trail, at, _STATES_PER_CALL
        )
        if at[STATES] >= at[PRUNE_AT] and at[STAGE] < len(spans):
            _keep_states(_undominated_in_steps(sums[: at[STATES]], control), sums, spent, link, at)
        work = float(at[STEPS] / _STEPS_PER_WORK + _WORK_PER_STATE * (at[STATES] + wanted))
        if work > most_work:
            return None
        states, steps = max(len(sums), at[STATES] + wanted), max(len(trail), at[TRAIL] + wanted)
        # The tree that prunes the states holds a second copy of them.
        if states * (24 * width + 40) + steps * 16 > memory:
            raise Stopped("memory")
        if states > len(sums):
            sums, spent, link = (_longer(array, 2 * states, at[STATES]) for array in (sums, spent, link))
        if steps > len(trail):
            trail = _longer(trail, 2 * steps, at[TRAIL])
        if why := control.stop:
            raise Stopped(why)
    return Partials(sums[: at[STATES]], link, trail, work)


def _undominated_in_steps(sums: Floats, control: SolveControl) -> Flags:
    """Pruning millions of states takes many seconds, so this looks at the clock as it goes."""
    rows, origin, nodes, low = build_kdtree(sums, 0, len(sums))
    keep = np.empty(len(sums), dtype=np.bool_)
    for first in range(0, len(sums), _STATES_PER_CALL):
        if why := control.stop:
            raise Stopped(why)
        last = min(first + _STATES_PER_CALL, len(sums))
        keep[origin[first:last]] = mark_in_tree(rows, origin, nodes, low, first, last)
    return keep


def _longer(array: np.ndarray, length: int, used: int) -> np.ndarray:
    longer = np.empty((length, *array.shape[1:]), dtype=array.dtype)
    longer[:used] = array[:used]
    return longer


@kernel
def _advance(
    table: Floats,
    reduced: Floats,
    spans: Ints,
    room: Floats,
    reduced_cost_limit: float,
    sums: Floats,
    spent: Floats,
    link: Links,
    trail: Links,
    at: Ints,
    most_to_prune: int,
) -> int:
    """Add menus until all are in or enough work is done (0), or until the arrays lack the returned number of rows.

    It also returns 0 when more than `most_to_prune` states are due to be pruned, which it leaves to its caller.
    """
    width, enough = table.shape[1], at[STEPS] + _STEPS_PER_CALL
    while at[STAGE] < len(spans) and at[STEPS] < enough:
        stage, count = at[STAGE], at[STATES]
        first, last = spans[stage, 0], spans[stage, 1]
        # Count the new states first, so that a stage is never left half done.
        wanted = 0
        for state in range(count):
            option = first + 1
            while option < last and spent[state] + reduced[option] <= reduced_cost_limit:
                option += 1
            wanted += option - first - 1
        if count + wanted > len(sums) or at[TRAIL] + wanted > len(trail):
            return wanted
        # Copy each state for every dearer option that fits, and then give it the cheapest.
        total = count
        for state in range(count):
            for option in range(first + 1, last):
                if spent[state] + reduced[option] > reduced_cost_limit:
                    break
                fits = True
                for k in range(width):
                    sums[total, k] = sums[state, k] + table[option, k]
                    fits &= sums[total, k] <= room[stage, k]
                if fits:
                    spent[total], link[total] = spent[state] + reduced[option], at[TRAIL]
                    trail[at[TRAIL], 0], trail[at[TRAIL], 1] = link[state], option
                    total += 1
                    at[TRAIL] += 1
            for k in range(width):
                sums[state, k] += table[first, k]
        at[STEPS] += total
        at[STAGE], at[STATES] = stage + 1, total
        # Drop the dominated states. After the last stage, pairing them costs less than pruning them.
        if total >= at[PRUNE_AT] and stage + 1 < len(spans):
            if total > most_to_prune:
                return 0
            keep, group = np.empty(total, np.bool_), np.zeros(2, np.int64)
            group[1] = total
            mark_undominated(sums, group, keep)
            _keep_states(keep, sums, spent, link, at)
    return 0


@kernel
def _keep_states(keep: Flags, sums: Floats, spent: Floats, link: Links, at: Ints) -> None:
    """Close up the marked states, and decide when to prune next."""
    total, count = len(keep), 0
    for state in range(total):
        if keep[state]:
            spent[count], link[count] = spent[state], link[state]
            for k in range(sums.shape[1]):
                sums[count, k] = sums[state, k]
            count += 1
    growth = _GROWTH_AFTER_POOR_PRUNING if count > _POOR_PRUNING * total else _GROWTH_BETWEEN_PRUNINGS
    at[STATES], at[PRUNE_AT] = count, _FEWEST_TO_PRUNE + growth * count
    at[STEPS] += _STEPS_PER_PRUNED_STATE * total
