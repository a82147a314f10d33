"""Builds the reduced, ordered binary decision diagram of a structure function.

Each node tests one variable, and leads to one node if it fails and to another if it works. Equal nodes are shared. Two
diagrams are joined by AND or OR with the usual memoised "apply" algorithm. It keeps its own stack, so that it can be
set aside at any step while another order of the variables has a turn. The result is exact.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from optalloc_solvers.base import Flags, Ints, checkpoint
from optalloc_solvers.bdd.nodes import FAILED, WORKING, Nodes
from optalloc_solvers.bdd.program import Program
from optalloc_solvers.bdd.structure_function import Formula
from optalloc_solvers.jit import kernel

Table = NDArray[np.int32]
_FIRST_TURN, _LONGEST_TURN = 64, 200_000
"""The steps between two checks of the time limit. They start few, so that small work is seen to be small."""
_STEPS_A_JOIN = 10
"""Any order takes about so many, so they do not count against a limit."""
_MANY_NODES = 100_000
"""A full table grows fourfold until it has so many nodes, and then twofold."""
_NEXT_JOIN, _DEPTH, _NODES, _STEPS = range(4)


class Builder:
    """Builds with the variables in one `order`, as far as it is told to."""

    def __init__(self, formula: Formula, order: Sequence[int]) -> None:
        program, size = Program(formula, order), len(order)
        self._order, self._answer = np.array(order, dtype=np.int64), program.answer
        self._joins = np.array(program.joins, dtype=np.int64).reshape(-1, 3)
        self._values = np.arange(2 + size + len(self._joins))
        self._stack = np.empty((size + 2, 4), np.int64)
        self._state = np.array([0, 0, 2 + size, 0])
        ends = [(size, end, end) for end in (FAILED, WORKING)]
        self._nodes = np.array(ends + [(rank, FAILED, WORKING) for rank in range(size)], np.int32)
        self._grow()

    @property
    def steps(self) -> int:
        return int(self._state[_STEPS])

    @property
    def progress(self) -> float:
        """The share of the joins that are made."""
        return float(self._state[_NEXT_JOIN] + 1) / (len(self._joins) + 1)

    def run(self, steps: int) -> bool:
        """Go on until the diagram is built, which is True, or so many steps beyond the least have been taken."""
        steps += _STEPS_A_JOIN * len(self._joins)
        while self._state[_NEXT_JOIN] < len(self._joins):
            if self.steps >= steps:
                return False
            checkpoint()
            if self._state[_NODES] == len(self._nodes):
                self._grow()
            turn = min(max(_FIRST_TURN, self.steps), _LONGEST_TURN, steps - self.steps)
            _apply(self._joins, self._values, self._nodes, self._slots, self._memo, self._stack, self._state, turn)
        return True

    def nodes(self) -> Nodes:
        """The finished diagram. Variables that never matter are left out."""
        if (root := int(self._values[self._answer])) == FAILED:
            raise ValueError("the structure can never work")
        reached = np.zeros(root + 1, np.bool_)
        reached[[FAILED, WORKING, root]] = True
        _mark_reached(self._nodes, reached)
        rank, if_fails, if_works = self._nodes[: root + 1].T
        return Nodes.sorted_from(self._order, rank, if_fails, if_works, np.flatnonzero(reached))

    def _grow(self) -> None:
        count = int(self._state[_NODES])
        room = 1 << ((3 * count if count < _MANY_NODES else count) + len(self._joins)).bit_length()
        self._nodes = np.concatenate((self._nodes[:count], np.zeros((room - count, 3), np.int32)))
        self._slots, self._memo = np.zeros(2 * room, np.int32), np.zeros((room, 3), np.int32)
        _index(self._nodes, self._slots, count)


@kernel
def mixed(one: int, two: int, three: int) -> int:
    """A hash of three numbers below 2**31."""
    spread = one * 1_000_000_007 + two * 754_974_721 + three * 469_762_049
    return spread ^ (spread >> 23)


@kernel
def _slot(nodes: Table, slots: Table, rank: int, low: int, high: int) -> int:
    """Where the hash table holds that node, or has room for it."""
    slot = mixed(rank, low, high) & (len(slots) - 1)
    while slots[slot]:
        node = slots[slot]
        if nodes[node, 0] == rank and nodes[node, 1] == low and nodes[node, 2] == high:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _index(nodes: Table, slots: Table, count: int) -> None:
    for node in range(2, count):
        slots[_slot(nodes, slots, int(nodes[node, 0]), int(nodes[node, 1]), int(nodes[node, 2]))] = node


@kernel
def _mark_reached(nodes: Table, reached: Flags) -> None:
    for node in range(len(reached) - 1, 1, -1):
        if reached[node]:
            reached[nodes[node, 1]] = reached[nodes[node, 2]] = True


@kernel
def _apply(
    joins: Ints, values: Ints, nodes: Table, slots: Table, memo: Table, stack: Ints, state: Ints, steps: int
) -> None:
    """Take up to so many steps, each of which joins two nodes or splits them on their first variable.

    A row of the stack has the two nodes, and their joins where that variable fails and where it works, or -1 for one
    not yet made. `memo` keeps the latest result for each hash.
    """
    join, depth, count = state[_NEXT_JOIN], state[_DEPTH], state[_NODES]
    first_result = len(values) - len(joins)
    for _ in range(steps):
        if join == len(joins) or count == len(nodes):
            break
        state[_STEPS] += 1
        kind = joins[join, 0]
        if depth == 0:
            one, two = values[joins[join, 1]], values[joins[join, 2]]
        else:
            one, two, low, high = stack[depth - 1, 0], stack[depth - 1, 1], stack[depth - 1, 2], stack[depth - 1, 3]
            rank = int(min(nodes[one, 0], nodes[two, 0]))
            if high < 0:
                side = 1 if low < 0 else 2
                one = int(nodes[one, side]) if nodes[one, 0] == rank else one
                two = int(nodes[two, side]) if nodes[two, 0] == rank else two
        if depth and high >= 0:
            result = low
            if low != high:
                slot = _slot(nodes, slots, rank, low, high)
                if not slots[slot]:
                    nodes[count, 0], nodes[count, 1], nodes[count, 2], slots[slot] = rank, low, high, count
                    count += 1
                result = int(slots[slot])
            row = mixed(kind, one, two) & (len(memo) - 1)
            memo[row, 0], memo[row, 1], memo[row, 2] = one, 2 * two + kind, result
            depth -= 1
        else:
            one, two = min(one, two), max(one, two)
            if one <= WORKING or one == two:
                result = one if one == kind else two
            else:
                row = mixed(kind, one, two) & (len(memo) - 1)
                if memo[row, 0] != one or memo[row, 1] != 2 * two + kind:
                    stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = one, two, -1, -1
                    depth += 1
                    continue
                result = int(memo[row, 2])
        if depth == 0:
            values[first_result + join] = result
            join += 1
        else:
            stack[depth - 1, 2 if stack[depth - 1, 2] < 0 else 3] = result
    state[_NEXT_JOIN], state[_DEPTH], state[_NODES] = join, depth, count
