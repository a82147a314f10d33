"""Makes a diagram smaller by moving each variable in turn to the level that leaves the fewest nodes (Rudell's sifting).

It costs about as much as a few hundred evaluations, so it is for a diagram that will be searched. The function that the
diagram stands for is unchanged.
"""

import numpy as np

from optalloc_solvers.base import Ints, SolveControl
from optalloc_solvers.bdd.builder import Table, mixed
from optalloc_solvers.bdd.nodes import Nodes
from optalloc_solvers.jit import kernel

_MAX_GROWTH = 1.15
"""A variable is moved no further in a direction once the diagram is this many times the smallest so far."""
_WORTH_ANOTHER_ROUND = 0.9
"""The variables are all sifted again if that left at most this share of the nodes."""
_MAX_WORK = 150_000_000
"""The nodes that may be visited in all, each in some tens of nanoseconds."""
_VARIABLE, _FAILS, _WORKS, _USES, _NEXT = range(5)
"""The columns of a node. Those of one variable are linked by `_NEXT`, and so are the rows that are free."""
_SIZE, _FREE, _WORK = range(3)


def sifted(nodes: Nodes, control: SolveControl) -> Nodes:
    """As small as it has become by the time that `control` says to stop."""
    size, count = len(nodes.level), len(nodes.order)
    table = np.zeros((5 * size, 5), np.int32)
    uses = np.bincount(np.concatenate((nodes.if_fails, nodes.if_works, [size - 1])))
    table[:size, :_NEXT] = np.column_stack((nodes.level, nodes.if_fails, nodes.if_works, uses))
    table[:-1, _NEXT] = np.arange(1, len(table))
    rows = nodes.rows()
    table[[row.stop - 1 for row in rows], _NEXT] = 0
    lists = np.array([(row.start, row.stop - row.start) for row in rows])
    order, state = np.arange(count), np.array([size, size, 0])
    slots = np.zeros(1 << (16 * size).bit_length(), np.int32)
    while state[_WORK] < _MAX_WORK:
        before = int(state[_SIZE])
        for variable in np.argsort(-lists[:, 1], kind="stable").tolist():
            if state[_WORK] < _MAX_WORK and not control.stop:
                _sift(table, lists, order, slots, state, int(np.flatnonzero(order == variable)[0]))
        if state[_SIZE] > _WORTH_ANOTHER_ROUND * before:
            break
    level = np.append(np.argsort(order), count)[table[:, _VARIABLE]]
    kept = np.flatnonzero(table[:, _USES])
    if_fails, if_works = table[:, [_FAILS, _WORKS]].T
    return Nodes.sorted_from(nodes.order[order], level, if_fails, if_works, kept)


@kernel
def _sift(table: Table, lists: Ints, order: Ints, slots: Table, state: Ints, place: int) -> None:
    """Move the variable at `place` towards the nearer end, then towards the other, and then to the best place seen."""
    best, least, step = place, state[_SIZE], 1 if 2 * place >= len(order) else -1
    start = place
    for _ in range(2):
        while 0 <= place + step < len(order):
            _swap(table, lists, order, slots, state, min(place, place + step))
            place += step
            if state[_SIZE] < least:
                best, least = place, state[_SIZE]
            if state[_SIZE] > _MAX_GROWTH * least and (place - start) * step > 0:
                break
        step = -step
    while place != best:
        step = 1 if best > place else -1
        _swap(table, lists, order, slots, state, min(place, place + step))
        place += step


@kernel
def _swap(table: Table, lists: Ints, order: Ints, slots: Table, state: Ints, place: int) -> None:
    """Exchange the variables at `place` and the next. Every node that is led to from above keeps its meaning."""
    upper, lower = order[place], order[place + 1]
    order[place], order[place + 1] = lower, upper
    node, count, old_lower, lower_count = lists[upper, 0], lists[upper, 1], lists[lower, 0], lists[lower, 1]
    lists[upper, 0] = lists[upper, 1] = lists[lower, 0] = lists[lower, 1] = 0
    state[_WORK] += count + lower_count
    mask = 3
    while mask < 3 * count:
        mask = 2 * mask + 1
    for slot in range(mask + 1):
        slots[slot] = 0
    # Nodes that do not lead to the lower variable only move down. The others are set aside.
    aside, aside_count = 0, 0
    for _ in range(count):
        following, down, up = int(table[node, _NEXT]), int(table[node, _FAILS]), int(table[node, _WORKS])
        if table[down, _VARIABLE] == lower or table[up, _VARIABLE] == lower:
            table[node, _NEXT], aside = aside, node
            aside_count += 1
        else:
            slots[_slot(table, slots, mask, down, up)] = node
            _link(table, lists, upper, node)
        node = following
    for _ in range(aside_count):
        node, aside = aside, int(table[aside, _NEXT])
        down, up = int(table[node, _FAILS]), int(table[node, _WORKS])
        for side in range(_FAILS, _WORKS + 1):
            low = int(table[down, side]) if table[down, _VARIABLE] == lower else down
            high = int(table[up, side]) if table[up, _VARIABLE] == lower else up
            child = low
            if low != high:
                slot = _slot(table, slots, mask, low, high)
                if not slots[slot]:
                    new = state[_FREE]
                    state[_FREE], slots[slot] = table[new, _NEXT], new
                    state[_SIZE] += 1
                    table[new, _FAILS], table[new, _WORKS] = low, high
                    table[low, _USES] += 1
                    table[high, _USES] += 1
                    _link(table, lists, upper, new)
                child = int(slots[slot])
            table[node, side] = child
            table[child, _USES] += 1
        table[down, _USES] -= 1
        table[up, _USES] -= 1
        _link(table, lists, lower, node)
    for _ in range(lower_count):
        node, old_lower = old_lower, int(table[old_lower, _NEXT])
        if table[node, _USES]:
            _link(table, lists, lower, node)
        else:
            table[table[node, _FAILS], _USES] -= 1
            table[table[node, _WORKS], _USES] -= 1
            table[node, _NEXT], state[_FREE] = state[_FREE], node
            state[_SIZE] -= 1


@kernel
def _link(table: Table, lists: Ints, variable: int, node: int) -> None:
    table[node, _VARIABLE], table[node, _NEXT], lists[variable, 0] = variable, lists[variable, 0], node
    lists[variable, 1] += 1


@kernel
def _slot(table: Table, slots: Table, mask: int, low: int, high: int) -> int:
    """Where the hash table of the level being made holds that node, or has room for it."""
    slot = mixed(0, low, high) & mask
    while slots[slot] and (table[slots[slot], _FAILS] != low or table[slots[slot], _WORKS] != high):
        slot = (slot + 1) & mask
    return slot
