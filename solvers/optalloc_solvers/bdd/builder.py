"""Builds the reduced, ordered binary decision diagram of a structure function.

Each node tests one variable, and leads to one node if it fails and to another if it works. Equal nodes are shared. Two
diagrams are joined by AND or OR with the usual memoised "apply" algorithm, on a stack of its own, since a structure may
have more variables than Python allows nested calls. Every step counts against a limit, because a diagram can grow
exponentially. The result is exact.
"""

from collections import defaultdict
from collections.abc import Sequence

from optalloc_solvers.base import checkpoint
from optalloc_solvers.bdd.structure_function import SINK, SOURCE, Edges, Formula, KOutOfN, Paths

FAILED, WORKING = 0, 1
Level = tuple[int, list[int], list[int]]
"""A variable, and where each node of its level leads when it fails and when it works. Node 0 is failure."""

_STEPS_PER_CHECKPOINT = 5_000
"""The steps between two checks of the time limit. A step takes a few microseconds."""


class TooLarge(Exception):
    """The diagram takes more steps to build than are allowed."""


class Builder:
    """Builds with the variables in one `order`. `steps` counts down, and `TooLarge` is raised when none are left."""

    def __init__(self, order: Sequence[int], steps: int) -> None:
        self.order, self.steps = order, steps
        self._next_check = steps
        self._rank = {variable: rank for rank, variable in enumerate(order)}
        self._nodes = [(len(order), FAILED, FAILED), (len(order), WORKING, WORKING)]
        self._known: dict[tuple[int, int, int], int] = {}
        self._joined: tuple[dict[tuple[int, int], int], ...] = ({}, {})

    def levels(self, formula: Formula) -> list[Level]:
        """The diagram level by level, with no edge that skips one. Variables that never matter are left out."""
        levels, nodes = [], self._nodes
        layer = {FAILED: 0, self._build(formula): 1}
        if FAILED in layer and len(layer) == 1:
            raise ValueError("the structure can never work")
        while (rank := min(nodes[node][0] for node in layer)) < len(self.order):
            self._spend(len(layer))
            below = {FAILED: 0}
            low, high = [], []
            for node in layer:
                _, down, up = nodes[node] if nodes[node][0] == rank else (rank, node, node)
                # Numbering `up` first makes node 1 of every level the one where all has worked so far.
                high.append(below.setdefault(up, len(below)))
                low.append(below.setdefault(down, len(below)))
            levels.append((self.order[rank], low, high))
            layer = below
        return levels

    def _spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < self._next_check:
            if self.steps < 0:
                raise TooLarge
            checkpoint()
            self._next_check = max(0, self.steps - _STEPS_PER_CHECKPOINT)

    def _node(self, rank: int, low: int, high: int) -> int:
        if low == high:
            return low
        key = (rank, low, high)
        node = self._known.setdefault(key, len(self._nodes))
        if node == len(self._nodes):
            self._nodes.append(key)
        return node

    def _join(self, absorbing: int, first: int, second: int) -> int:
        """AND where `absorbing` is FAILED, OR where it is WORKING."""
        nodes, joined = self._nodes, self._joined[absorbing]
        tasks, results = [(first, second, -1)], list[int]()
        self._spend(1)
        # A task with a rank makes a node from the last two results. One with -1 has yet to be split on its variable.
        while tasks:
            one, two, rank = tasks.pop()
            if one > two:
                one, two = two, one
            if rank >= 0:
                high = results.pop()
                results[-1] = joined[one, two] = self._node(rank, results[-1], high)
            elif one <= WORKING or one == two:
                results.append(one if one == absorbing else two)
            elif (one, two) in joined:
                results.append(joined[one, two])
            else:
                self._spend(1)
                (rank, low, high), (other_rank, other_low, other_high) = nodes[one], nodes[two]
                if rank < other_rank:
                    other_low = other_high = two
                elif other_rank < rank:
                    rank, low, high = other_rank, one, one
                tasks += (one, two, rank), (high, other_high, -1), (low, other_low, -1)
        return results[0]

    def _build(self, formula: Formula) -> int:
        if isinstance(formula, KOutOfN):
            return self._at_least(formula.required, [self._build(member) for member in formula.members])
        if isinstance(formula, Paths):
            return self._any_path(formula.paths)
        if isinstance(formula, Edges):
            return self._connected(formula.edges)
        return self._node(self._rank[formula], FAILED, WORKING)

    def _at_least(self, required: int, members: list[int]) -> int:
        """`reach[count]` is the diagram of at least that many working, among the members seen so far."""
        # Last members first, so that each step only adds nodes on top.
        members = sorted(members, key=lambda node: self._nodes[node][0])[::-1]
        reach = [WORKING] + [FAILED] * required
        for seen, member in enumerate(members, 1):
            for count in range(min(required, seen), max(0, required - 1 - len(members) + seen), -1):
                reach[count] = self._join(WORKING, reach[count], self._join(FAILED, member, reach[count - 1]))
        return reach[required]

    def _any_path(self, paths: Sequence[Sequence[int]]) -> int:
        either = FAILED
        for ranks in sorted((sorted({self._rank[variable] for variable in path}) for path in paths), reverse=True):
            chain = WORKING
            for rank in reversed(ranks):
                chain = self._node(rank, FAILED, chain)
            either = self._join(WORKING, either, chain)
        return either

    def _connected(self, edges: Sequence[tuple[int, int]]) -> int:
        """Take out one vertex at a time, linking its neighbours by the condition for passing through it."""
        links: defaultdict[int, dict[int, int]] = defaultdict(dict)
        before: defaultdict[int, set[int]] = defaultdict(set)
        for tail, head in edges:
            if tail != head and all(end < 0 or end in self._rank for end in (tail, head)):
                links[tail][head] = WORKING
                before[head].add(tail)
        for rank in sorted((self._rank[end] for end in {*links, *before} if end >= 0), reverse=True):
            vertex = self.order[rank]
            onward = links.pop(vertex, {})
            for head in onward:
                before[head].discard(vertex)
            for tail in before.pop(vertex, ()):
                inward = links[tail].pop(vertex)
                for head, outward in onward.items():
                    if head != tail:
                        around = links[tail].get(head, FAILED)
                        through = self._join(WORKING, around, self._join(FAILED, inward, outward))
                        links[tail][head] = self._node(rank, around, through)
                        before[head].add(tail)
        return links[SOURCE].get(SINK, FAILED)
