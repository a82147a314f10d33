"""The dynamic program's states: undominated partial choices over some of the menus."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optalloc_solvers.base import Floats, Ints, SolveControl, Stopped
from optalloc_solvers.jit import kernel
from optalloc_solvers.pareto import mark_undominated

Links = NDArray[np.int32]
STAGE, STATES, TRAIL, PRUNE_AT = range(4)
_WORK_PER_CALL = 20_000_000


@dataclass(frozen=True)
class Partials:
    sums: Floats
    """Each state's value, then its use of each resource."""
    link: Links
    trail: Links
    """Rows of (earlier link, option). A state records only where it leaves a menu's first option."""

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
) -> Partials:
    """Every undominated choice from some menus whose reduced costs add up to no more than `reduced_cost_limit`.

    Menu `i` is rows `spans[i, 0]:spans[i, 1]` of `table`, by rising reduced cost from 0. After it, a state's sums must
    be within `room[i]`. Raises `Stopped` when the watch says so, or rather than take more than `memory` bytes.
    """
    width = table.shape[1]
    sums, spent = np.zeros((1024, width)), np.zeros(1024)
    link, trail = np.full(1024, -1, dtype=np.int32), np.empty((4096, 2), dtype=np.int32)
    at = np.array([0, 1, 0, 32], dtype=np.int64)
    while at[STAGE] < len(spans):
        wanted = _advance(table, reduced, spans, room, reduced_cost_limit, sums, spent, link, trail, at)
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
    return Partials(sums[: at[STATES]], link, trail)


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
) -> int:
    """Add menus until all are in or enough work is done (0), or until the arrays lack the returned number of rows."""
    width, work = table.shape[1], 0
    while at[STAGE] < len(spans) and work < _WORK_PER_CALL:
        stage, count = at[STAGE], at[STATES]
        first, last = spans[stage, 0], spans[stage, 1]
        wanted = 0
        for state in range(count):
            option = first + 1
            while option < last and spent[state] + reduced[option] <= reduced_cost_limit:
                option += 1
            wanted += option - first - 1
        if count + wanted > len(sums) or at[TRAIL] + wanted > len(trail):
            return wanted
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
        work += total
        if total >= at[PRUNE_AT] and stage + 1 < len(spans):
            keep, group = np.empty(total, np.bool_), np.zeros(2, np.int64)
            group[1], count = total, 0
            mark_undominated(sums, group, keep)
            for state in range(total):
                if keep[state]:
                    spent[count], link[count] = spent[state], link[state]
                    for k in range(width):
                        sums[count, k] = sums[state, k]
                    count += 1
            # Pruning costs far more than a stage, so where it finds little it is tried less often.
            at[PRUNE_AT] = 32 + (8 * count if count > 0.85 * total else 2 * count)
            work, total = work + 100 * total, count
        at[STAGE], at[STATES] = stage + 1, total
    return 0
