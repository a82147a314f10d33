"""A network of directed edges, laid out in columns from left to right.

This is the layered method of Sugiyama, with one change. That method breaks each loop by turning one of its edges
round, which puts the two ends of a two-way tie in different columns and makes a symmetric plant lopsided. Here the
members of a loop get their columns from their distance to its entries, so like members share a column, and a tie
between them is drawn upright. The order within the columns is then chosen for the fewest crossings, and among those
for the shortest wires.
"""

import itertools
import math
import random
import statistics
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence

from optalloc.model.structure import IN, OUT
from optalloc.reporting.shapes import Shape, wire

_GAP, _BEND = 28, 46
_MOST_LINKS_SEARCHED, _STARTS = 60, 12
"""A network with up to so many links has its order searched for from so many starts. A larger one is only swept."""
_MOST_ROUTES = 5_000
"""Paths whose network has more partial routes than this are not checked, and are drawn as branches."""
Link = tuple[Hashable, Hashable]
Columns = Sequence[Sequence[Hashable]]


class Layers:
    """The columns and the links between them. A long edge has a waypoint in each column that it crosses."""

    def __init__(self, edges: Iterable[tuple[str, str]]) -> None:
        edges = [edge for edge in dict.fromkeys(edges) if edge[0] != edge[1]]
        depth = _depths(edges)
        self.columns: list[list[Hashable]] = [[] for _ in range(depth[OUT] + 1)]
        for name in dict.fromkeys(end for edge in edges for end in edge):
            self.columns[depth[name]].append(name)
        self.links: dict[Hashable, list[Hashable]] = defaultdict(list)
        """From each member to its neighbours in the next column."""
        self.ties: list[Link] = []
        """The linked pairs that share a column."""
        self.arrows: set[Link] = set()
        """Each is (from, to), where `to` is a subsystem."""
        directed = set(edges)
        for first, second in dict.fromkeys(tuple(sorted(edge, key=lambda end: (depth[end], end))) for edge in edges):
            route: list[Hashable] = [(first, second, place) for place in range(depth[first] + 1, depth[second])]
            for place, waypoint in enumerate(route, depth[first] + 1):
                self.columns[place].append(waypoint)
            route = [first, *route, second]
            if depth[first] == depth[second]:
                self.ties.append((first, second))
            else:
                for left, right in itertools.pairwise(route):
                    self.links[left].append(right)
            self.arrows |= {(route[-2], second)} if (first, second) in directed else set()
            self.arrows |= {(route[1], first)} if (second, first) in directed else set()
        self._untangle()

    def _untangle(self) -> None:
        given = [list(column) for column in self.columns]
        self._sweep()
        if sum(map(len, self.links.values())) > _MOST_LINKS_SEARCHED:
            return
        shuffler, found = random.Random(0), []
        for _ in range(_STARTS):
            found.append((self._improve(), [list(column) for column in self.columns]))
            for column in self.columns:
                shuffler.shuffle(column)
            self._sweep()
        self.columns = min(found, key=lambda each: each[0])[1]
        # Upside down is as good, so keep what the user named first at the top.
        several = [(first, shown) for first, shown in zip(given, self.columns, strict=True) if len(first) > 1]
        if any(shown.index(first[0]) > shown.index(first[-1]) for first, shown in several[:1]):
            self.columns = [column[::-1] for column in self.columns]

    def _sweep(self) -> None:
        """Sweep each way, moving everything to the mean height of its neighbours in the column just passed."""
        near = _neighbours((left, right) for left, rights in self.links.items() for right in rights)
        tied = _neighbours(self.ties)
        for columns in (self.columns, self.columns[::-1]) * 2 + (self.columns,):
            for passed, column in itertools.pairwise(columns):
                place = {each: number for number, each in enumerate(passed)}
                heights = {x: [place[y] for y in near[x] if y in place] for x in column}
                means = {x: statistics.fmean(found) for x, found in heights.items() if found}
                means |= {
                    x: statistics.fmean([means[y] for y in tied[x] if y in means] or [0])
                    for x in column
                    if x not in means
                }
                column.sort(key=means.__getitem__)

    def _improve(self) -> tuple[int, float]:
        """Swap neighbours in a column for as long as that helps, and return the tangle that is left."""
        least, improved = self.tangle(), True
        while improved:
            improved = False
            for column in self.columns:
                for place in range(len(column) - 1):
                    column[place], column[place + 1] = column[place + 1], column[place]
                    if (tangle := self.tangle()) < least:
                        least, improved = tangle, True
                    else:
                        column[place], column[place + 1] = column[place + 1], column[place]
        return least

    def tangle(self) -> tuple[int, float]:
        """How many wires cross, counting what a tie must pass, and the sum of the squares of their rises."""
        height = {each: place - (len(column) - 1) / 2 for column in self.columns for place, each in enumerate(column)}
        crossings, rises = sum(round(abs(height[one] - height[other])) - 1 for one, other in self.ties), 0.0
        for column in self.columns:
            wires = [(height[left], height[right]) for left in column for right in self.links.get(left, ())]
            crossings += sum((a - c) * (b - d) < 0 for (a, b), (c, d) in itertools.combinations(wires, 2))
            rises += sum((a - b) ** 2 for a, b in wires)
        return crossings, rises

    def stages(self) -> Iterator[str | list[list[Hashable]]]:
        """In series: each subsystem that every route passes, and the columns from one such to the next."""
        cuts = [n for n, column in enumerate(self.columns) if len(column) == 1 and isinstance(column[0], str)]
        for start, end in itertools.pairwise(cuts):
            if end > start + 1:
                yield self.columns[start : end + 1]
            if end < cuts[-1]:
                yield str(self.columns[end][0])

    def drawn(self, columns: Columns, cards: Mapping[Hashable, Shape]) -> Shape:
        """One stage. Its first and last columns are the points where it joins its neighbours."""
        middles, height = self._middles(columns, cards)
        x, sides, drawn = 0.0, {}, []
        for column in columns:
            width = max((cards[each].width for each in column if each in cards), default=0)
            for each in column:
                sides[each] = (x, x + width)
                drawn.append(
                    cards[each].at(x, middles[each]) if each in cards else wire(f"M{x:g} {middles[each]:g}h{width:g}")
                )
            x += width + _BEND
        for left in itertools.chain(*columns[:-1]):
            for right in self.links[left]:
                drawn += self._link(
                    left, right, (sides[left][1], middles[left]), (sides[right][0], middles[right]), cards, height / 2
                )
        for pair in (pair for pair in self.ties if pair[0] in cards):
            upper, lower = sorted(pair, key=middles.__getitem__)
            column = next(column for column in columns if upper in column)
            adjacent = column.index(lower) == column.index(upper) + 1
            drawn += self._tie(upper, lower, sides[upper], middles, cards[upper].height, adjacent=adjacent)
        return Shape(x - _BEND, height, "".join(drawn))

    def _middles(self, columns: Columns, cards: Mapping[Hashable, Shape]) -> tuple[dict[Hashable, float], float]:
        """Each member's height, and that of the whole. Columns are centred, and spread out where that levels wires."""

        def size(each: Hashable) -> float:
            return cards[each].height if each in cards else 0.0

        middles: dict[Hashable, float] = {}
        for column in columns:
            top = -(sum(size(each) + _GAP for each in column) - _GAP) / 2
            for each in column:
                middles[each] = top + size(each) / 2
                top += size(each) + _GAP
        reaches = [(middles[column[-1]] - middles[column[0]]) / 2 for column in columns]
        for column, reach in zip(columns, reaches, strict=True):
            if reach and max(map(len, columns)) <= 3:
                centre = middles[column[0]] + reach
                middles |= {each: (middles[each] - centre) * max(reaches) / reach + centre for each in column}
        half = max(abs(middle) + size(each) / 2 for each, middle in middles.items())
        return {each: middle + half for each, middle in middles.items()}, 2 * half

    def _link(
        self,
        left: Hashable,
        right: Hashable,
        start: tuple[float, float],
        end: tuple[float, float],
        cards: Mapping[Hashable, Shape],
        centre: float,
    ) -> list[str]:
        (x0, y0), (x1, y1) = start, end
        onward, back = (left, right) in self.arrows, (right, left) in self.arrows
        # An edge that runs against the page has ports of its own, so that its arrow belongs to it alone.
        if back or (not onward and right in cards):
            # They face each other, or on a level wire they face away from the centre line, to keep the symmetry.
            level = math.isclose(y0, y1)
            side = 1 if (y0 >= centre if level else y1 > y0) else -1
            y0 += side * cards[left].height / 3 if left in cards else 0
            y1 += (side if level else -side) * cards[right].height / 3 if right in cards else 0
        middle = (x0 + x1) / 2
        drawn = [wire(f"M{x0:g} {y0:g}h6C{middle:g} {y0:g} {middle:g} {y1:g} {x1 - 7:g} {y1:g}h7")]
        drawn += [wire(f"M{x1:g} {y1:g}l-7 -4v8z", "end")] * (onward and right in cards)
        return drawn + [wire(f"M{x0:g} {y0:g}l7 -4v8z", "end")] * back

    def _tie(
        self,
        upper: Hashable,
        lower: Hashable,
        sides: tuple[float, float],
        middles: Mapping[Hashable, float],
        size: float,
        *,
        adjacent: bool,
    ) -> list[str]:
        """Straight between neighbours, and else round the right of whatever lies between."""
        down, up = (upper, lower) in self.arrows, (lower, upper) in self.arrows
        if adjacent:
            x, y0, y1 = sum(sides) / 2, middles[upper] + size / 2, middles[lower] - size / 2
            path, heads = f"M{x:g} {y0:g}V{y1:g}", (f"M{x:g} {y1:g}l-4 -7h8z", f"M{x:g} {y0:g}l-4 7h8z")
        else:
            x, y0, y1 = sides[1], middles[upper] + size / 5, middles[lower] - size / 5
            path, heads = f"M{x:g} {y0:g}h14V{y1:g}h-14", (f"M{x:g} {y1:g}l7 -4v8z", f"M{x:g} {y0:g}l7 -4v8z")
        return [wire(path), *(wire(head, "end") for head, shown in zip(heads, (down, up), strict=True) if shown)]


def _neighbours(links: Iterable[Link]) -> dict[Hashable, list[Hashable]]:
    near = defaultdict(list)
    for one, other in links:
        near[one].append(other)
        near[other].append(one)
    return near


def _depths(edges: Sequence[tuple[str, str]]) -> dict[str, int]:
    """Each name's column. A loop starts after everything that feeds it, and spreads out from its entries."""
    after, before = defaultdict(list), defaultdict(list)
    for tail, head in edges:
        after[tail].append(head)
        before[head].append(tail)
    depth: dict[str, int] = {}
    for loop in _loops(after, before):
        entries = [name for name in loop if name == IN or any(other in depth for other in before[name])]
        start = max((depth[other] + 1 for name in entries for other in before[name] if other in depth), default=0)
        own, members = dict.fromkeys(entries, start), set(loop)
        for name in entries:
            for other in after[name]:
                if other in members and other not in own:
                    own[other] = own[name] + 1
                    entries.append(other)
        for name in loop:
            # A tie that only joins two members of one column, both ways, stands between them.
            ends = set(after[name])
            if len(ends) == 2 and ends == set(before[name]) and {own[end] for end in ends} == {own[name] - 1}:
                own[name] -= 1
        depth |= own
    depth[OUT] = max(place for name, place in depth.items() if name != OUT) + 1
    return depth


def _loops(after: Mapping[str, Sequence[str]], before: Mapping[str, Sequence[str]]) -> Iterator[list[str]]:
    """The strongly connected components, each after all that feed it, by Kosaraju's two searches."""
    finished, seen, stack = [], {IN}, [(IN, iter(after[IN]))]
    while stack:
        if (head := next((name for name in stack[-1][1] if name not in seen), None)) is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(head)
            stack.append((head, iter(after[head])))
    for first in reversed(finished):
        if first in seen:
            seen.remove(first)
            loop = [first]
            for name in loop:
                feeders = [other for other in before[name] if other in seen]
                seen.difference_update(feeders)
                loop += feeders
            yield loop


def edges_of(paths: Sequence[Sequence[str]]) -> list[tuple[str, str]] | None:
    """The network that the paths trace in the order written, if it works exactly when one of them does."""
    edges = list(dict.fromkeys(edge for path in paths for edge in itertools.pairwise([IN, *path, OUT])))
    if len(edges) > _MOST_LINKS_SEARCHED:
        return None
    after = defaultdict(list)
    for tail, head in edges:
        after[tail].append(head)
    wanted, routes = [set(path) for path in paths], [[IN]]
    for route in routes:
        if any(path.issubset(route) for path in wanted):
            continue
        if OUT in after[route[-1]] or len(routes) > _MOST_ROUTES:
            return None
        routes += [[*route, head] for head in after[route[-1]] if head not in route]
    return edges
