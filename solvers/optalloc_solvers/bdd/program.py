"""A structure function as a list of ANDs and ORs of two values each, in an order that is cheap to build."""

from collections import defaultdict
from collections.abc import Sequence

from optalloc_solvers.bdd.nodes import FAILED, WORKING
from optalloc_solvers.bdd.structure_function import SINK, SOURCE, Formula, KOutOfN, Part, Paths, members_of, parts_of

AND, OR = FAILED, WORKING
"""Each is named by the value that decides it alone."""
MAX_JOINS, _JOINS_A_MENTION = 500_000, 8
"""The joins allowed, beyond so many for each mention of a variable. A vote of k out of n needs about 2 k (n - k)."""


class TooLarge(Exception):
    """The diagram takes more work to build than is allowed."""


class Program:
    """Values 0 and 1 are `FAILED` and `WORKING`, then come the variables in `order`, then the results of `joins`."""

    def __init__(self, formula: Formula, order: Sequence[int]) -> None:
        self.joins: list[tuple[int, int, int]] = []
        self._of_variable = {variable: 2 + rank for rank, variable in enumerate(order)}
        self._first = [len(order), len(order), *range(len(order))]
        """For each value, the rank of the first variable that goes into it."""
        values: dict[Part, int] = {}

        def value(member: Formula) -> int:
            return self._of_variable[member] if isinstance(member, int) else values[member]

        parts = parts_of(formula)
        self._most = MAX_JOINS + _JOINS_A_MENTION * sum(len(members_of(part)) for part in parts)
        for part in parts:
            if isinstance(part, KOutOfN):
                values[part] = self._at_least(part.required, list(map(value, part.members)))
            elif isinstance(part, Paths):
                values[part] = self._any_path(part.paths)
            else:
                values[part] = self._connected(part.edges)
        self.answer = value(formula)

    def _join(self, kind: int, one: int, two: int) -> int:
        if one > two:
            one, two = two, one
        if one <= WORKING or one == two:
            return one if one == kind else two
        if len(self.joins) >= self._most:
            raise TooLarge
        self.joins.append((kind, one, two))
        self._first.append(min(self._first[one], self._first[two]))
        return len(self._first) - 1

    def _at_least(self, required: int, members: list[int]) -> int:
        """`reach[count]` is the value of at least that many working, among the members seen so far."""
        # Last members first, so that each step only adds nodes on top.
        members = sorted(members, key=self._first.__getitem__)[::-1]
        reach = [WORKING] + [FAILED] * required
        for seen, member in enumerate(members, 1):
            for count in range(min(required, seen), max(0, required - 1 - len(members) + seen), -1):
                reach[count] = self._join(OR, reach[count], self._join(AND, member, reach[count - 1]))
        return reach[required]

    def _any_path(self, paths: Sequence[Sequence[int]]) -> int:
        either = FAILED
        for values in sorted((sorted({self._of_variable[each] for each in path}) for path in paths), reverse=True):
            chain = WORKING
            for value in reversed(values):
                chain = self._join(AND, value, chain)
            either = self._join(OR, either, chain)
        return either

    def _connected(self, edges: Sequence[tuple[int, int]]) -> int:
        """Take out one vertex at a time, linking its neighbours by the condition for passing through it."""
        links: defaultdict[int, dict[int, int]] = defaultdict(dict)
        before: defaultdict[int, set[int]] = defaultdict(set)
        for tail, head in edges:
            if tail != head and all(end < 0 or end in self._of_variable for end in (tail, head)):
                links[tail][head] = WORKING
                before[head].add(tail)
        for vertex in sorted((end for end in {*links, *before} if end >= 0), key=self._of_variable.__getitem__)[::-1]:
            onward = links.pop(vertex, {})
            for head in onward:
                before[head].discard(vertex)
            for tail in before.pop(vertex, ()):
                inward = links[tail].pop(vertex)
                for head, outward in onward.items():
                    if head != tail:
                        through = self._join(AND, self._of_variable[vertex], self._join(AND, inward, outward))
                        links[tail][head] = self._join(OR, links[tail].get(head, FAILED), through)
                        before[head].add(tail)
        return links[SOURCE].get(SINK, FAILED)
