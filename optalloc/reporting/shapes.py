"""SVG shapes that are wired together. A wire enters each at the middle of its left edge, and leaves on the right."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

from optalloc.model.structure import IN, OUT

WIRE = 16
_GAP, _BEND, _VOTER = 12, 46, 34
Link = tuple[Hashable, Hashable]


class Shape(NamedTuple):
    width: float
    height: float
    svg: str

    def at(self, x: float, middle: float) -> str:
        return f'<g transform="translate({x:g} {middle - self.height / 2:g})">{self.svg}</g>'


def wire(path: str, kind: str = "wire") -> str:
    return f'<path class="{kind}" d="{path}"/>'


def in_series(shapes: Sequence[Shape]) -> Shape:
    height, x, drawn = max(shape.height for shape in shapes), 0.0, []
    for shape in shapes:
        drawn += [wire(f"M{x - WIRE:g} {height / 2:g}h{WIRE}")] * bool(x) + [shape.at(x, height / 2)]
        x += shape.width + WIRE
    return Shape(x - WIRE, height, "".join(drawn))


def in_parallel(shapes: Sequence[Shape], vote: str = "") -> Shape:
    """`vote`, such as "2/3", is drawn where the branches join."""
    width, top, middles, drawn = max(shape.width for shape in shapes) + 2 * WIRE, 0.0, [], []
    for shape in shapes:
        middles.append(middle := top + shape.height / 2)
        lead = (width - shape.width) / 2
        drawn += [wire(f"M0 {middle:g}h{lead:g}M{width:g} {middle:g}h{-lead:g}"), shape.at(lead, middle)]
        top += shape.height + _GAP
    height = top - _GAP
    drawn += [wire(f"M{x:g} {middles[0]:g}V{middles[-1]:g}") for x in (0, width)]
    group = Shape(width, height, "".join(drawn))
    if not vote:
        return group
    size = max(_VOTER, 7 * len(vote) + 8)
    ring = f'<rect class="vote" width="{size}" height="{_VOTER}" rx="{_VOTER / 2:g}"/>'
    return in_series([group, Shape(size, _VOTER, f'{ring}<text x="{size / 2:g}" y="21">{vote}</text>')])


def in_rows(shapes: Sequence[Shape], width: float) -> Shape:
    """A whole series between its two terminals, folded like lines of text so as to fit `width` where it can."""
    rows: list[Shape] = []
    for shape in shapes:
        if rows and rows[-1].width + shape.width + 3 * WIRE + 8 <= width:
            rows[-1] = in_series([rows[-1], shape])
        else:
            rows.append(shape)
    top, left, drawn = 2.0, WIRE + 4, []
    for number, row in enumerate(rows, 1):
        middle, end = top + row.height / 2, left + row.width
        top += row.height + 2 * _GAP
        drawn += [row.at(left, middle), wire(f"M4 {middle:g}H{left}M{end:g} {middle:g}h{WIRE}")]
        if number < len(rows):
            drawn.append(wire(f"M{end + WIRE:g} {middle:g}V{top - _GAP:g}H4V{top + rows[number].height / 2:g}"))
        terminals = [4.0] * (number == 1) + [end + WIRE] * (number == len(rows))
        drawn += [f'<circle class="end" cx="{x:g}" cy="{middle:g}" r="3.5"/>' for x in terminals]
    return Shape(max(row.width for row in rows) + 2 * left, top - 2 * _GAP + 2, "".join(drawn))


class Layers:
    """Directed edges laid out from left to right. A long edge has a waypoint in each column that it crosses."""

    def __init__(self, edges: Iterable[tuple[str, str]]) -> None:
        edges = [edge for edge in dict.fromkeys(edges) if edge[0] != edge[1]]
        order = _ranks(edges)
        before: dict[str, list[str]] = defaultdict(list)
        for tail, head in edges:
            first, second = sorted((tail, head), key=order.__getitem__)
            before[second] += [first] * (first not in before[second])
        depth: dict[str, int] = {}
        for name in TopologicalSorter(before).static_order():
            depth[name] = max((depth[other] + 1 for other in before.get(name, ())), default=0)
        depth[OUT] = max(place for name, place in depth.items() if name != OUT) + 1
        self.columns: list[list[Hashable]] = [[] for _ in range(depth[OUT] + 1)]
        for name in dict.fromkeys(end for edge in edges for end in edge):
            self.columns[depth[name]].append(name)
        self.links: dict[Hashable, list[Hashable]] = defaultdict(list)
        self.arrows: set[Link] = set()
        """Each is (from, to), where `to` is a subsystem."""
        directed = set(edges)
        for second, firsts in before.items():
            for first in firsts:
                route: list[Hashable] = [(first, second, place) for place in range(depth[first] + 1, depth[second])]
                for place, waypoint in enumerate(route, depth[first] + 1):
                    self.columns[place].append(waypoint)
                route = [first, *route, second]
                for left, right in itertools.pairwise(route):
                    self.links[left].append(right)
                self.arrows |= {(route[-2], second)} if (first, second) in directed else set()
                self.arrows |= {(route[1], first)} if (second, first) in directed else set()
        self._untangle()

    def _untangle(self) -> None:
        """Sweep each way, moving everything to the mean height of its neighbours in the column just passed."""
        near = defaultdict(list)
        for left, rights in self.links.items():
            for right in rights:
                near[left].append(right)
                near[right].append(left)
        for columns in (self.columns, self.columns[::-1]) * 2 + (self.columns,):
            for passed, column in itertools.pairwise(columns):
                place = {each: number for number, each in enumerate(passed)}
                means = {x: statistics.fmean([place[y] for y in near[x] if y in place] or [0]) for x in column}
                column.sort(key=means.__getitem__)

    def stages(self) -> Iterator[str | list[list[Hashable]]]:
        """In series: each subsystem that every route passes, and the columns from one such to the next."""
        cuts = [n for n, column in enumerate(self.columns) if len(column) == 1 and isinstance(column[0], str)]
        for start, end in itertools.pairwise(cuts):
            if end > start + 1:
                yield self.columns[start : end + 1]
            if end < cuts[-1]:
                yield str(self.columns[end][0])

    def drawn(self, columns: Sequence[Sequence[Hashable]], cards: Mapping[Hashable, Shape]) -> Shape:
        """One stage. Its first and last columns are the points where it joins its neighbours."""
        sized = [[cards.get(each, Shape(0, 0, "")) for each in column] for column in columns[1:-1]]
        sized = [[Shape(0, 0, "")], *sized, [Shape(0, 0, "")]]
        heights = [sum(shape.height + 2 * _GAP for shape in shapes) - 2 * _GAP for shapes in sized]
        x, total, ports, drawn = 0.0, max(heights), {}, []
        for column, shapes, height in zip(columns, sized, heights, strict=True):
            top, width = (total - height) / 2, max(shape.width for shape in shapes)
            for each, shape in zip(column, shapes, strict=True):
                middle = top + shape.height / 2
                ports[each] = (x, x + width, middle)
                drawn.append(shape.at(x, middle) if shape.svg else wire(f"M{x:g} {middle:g}h{width:g}"))
                top += shape.height + 2 * _GAP
            x += width + _BEND
        for left in itertools.chain(*columns[:-1]):
            for right in self.links[left]:
                (_, x0, y0), (x1, _, y1) = ports[left], ports[right]
                onward, back = (left, right) in self.arrows, (right, left) in self.arrows
                # An edge that runs against the page has ports of its own, so that its arrow belongs to it alone.
                against = back or (not onward and right in cards)
                y0 += cards[left].height / 3 if against and left in cards else 0
                y1 += cards[right].height / 3 if against and right in cards else 0
                middle = (x0 + x1) / 2
                drawn.append(wire(f"M{x0:g} {y0:g}h6C{middle:g} {y0:g} {middle:g} {y1:g} {x1 - 7:g} {y1:g}h7"))
                drawn += [wire(f"M{x1:g} {y1:g}l-7 -4v8z", "end")] * (onward and right in cards)
                drawn += [wire(f"M{x0:g} {y0:g}l7 -4v8z", "end")] * back
        return Shape(x - _BEND, total, "".join(drawn))


def _ranks(edges: Sequence[tuple[str, str]]) -> dict[str, int]:
    """An order in which only an edge that closes a loop runs backwards: a depth-first search's, reversed."""
    after = defaultdict(list)
    for tail, head in edges:
        after[tail].append(head)
    finished, seen, stack = [OUT], {IN, OUT}, [(IN, iter(after[IN]))]
    while stack:
        if (head := next((name for name in stack[-1][1] if name not in seen), "")) == "":
            finished.append(stack.pop()[0])
        else:
            seen.add(head)
            stack.append((head, iter(after[head])))
    return {name: -place for place, name in enumerate(finished)}
