"""The ways of writing a coherent structure over numbered variables, and promising orders for those variables.

The size of a decision diagram depends on the order of its variables, and finding the best order is NP-hard. The orders
here are heuristics that keep neighbours together. Any order gives the same probabilities.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from optalloc_solvers.nesting import innermost_first

SOURCE, SINK = -1, -2
Walk = Literal["across", "along"]
"""Breadth first or depth first."""
_MAX_PATH_CELLS = 4_000_000
"""Series factors are sought in a list of paths only if its table of variables has no more cells than this."""


@dataclass(frozen=True, eq=False)
class Paths:
    """Works when every variable of some path does."""

    paths: Sequence[Sequence[int]]


@dataclass(frozen=True, eq=False)
class Edges:
    """Works when the directed edges lead from `SOURCE` to `SINK` through working variables."""

    edges: Sequence[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class KOutOfN:
    """Works when `required` of its members do."""

    required: int
    members: "Sequence[Formula]"


Part = Paths | Edges | KOutOfN
Formula = int | Part


def parts_of(formula: Formula) -> list[Part]:
    """Each distinct part once, after its members. A part that stands in several places is one object."""

    def inner(part: Part) -> list[Part]:
        return [member for member in members_of(part) if not isinstance(member, int)]

    return [] if isinstance(formula, int) else list(innermost_first(formula, inner))


def members_of(formula: Formula) -> Sequence[Formula]:
    """What a part mentions directly."""
    if isinstance(formula, KOutOfN):
        return formula.members
    if isinstance(formula, Paths):
        return [variable for path in formula.paths for variable in path]
    return [end for edge in formula.edges for end in edge if end >= 0] if isinstance(formula, Edges) else ()


def kind_of(part: Formula) -> Literal["series", "parallel"] | None:
    if not isinstance(part, KOutOfN):
        return None
    return "series" if part.required == len(part.members) else "parallel" if part.required == 1 else None


def walked_orders(parts: Sequence[Part]) -> Iterator[list[int]]:
    """Orders that suit paths and edges, and last that in which the variables are numbered."""
    yield (across := _from_inside(parts, "across"))
    yield _from_inside(parts, "along")
    yield sorted(across)


def _from_inside(parts: Sequence[Part], walk: Walk) -> list[int]:
    """An order that keeps parts in series apart, put together from the orders of the inner parts.

    Meshes are narrowest walked across, and parallel trains along.
    """
    own: dict[Part, list[int]] = {}
    for part in parts:
        if isinstance(part, KOutOfN):
            own[part] = _sharing_together([[x] if isinstance(x, int) else own[x] for x in part.members], walk)
        else:
            own[part] = _path_order(part.paths, walk) if isinstance(part, Paths) else _edge_order(part.edges, walk)
    return own[parts[-1]]


def _sharing_together(members: Sequence[Sequence[int]], walk: Walk) -> list[int]:
    """The members' variables, with members that share a variable side by side."""
    holders = defaultdict(list)
    for index, member in enumerate(members):
        for variable in member:
            holders[variable].append(index)
    order: list[int] = []
    for first in range(len(members)):
        waiting = deque([first])
        while waiting:
            new = [v for v in members[waiting.popleft() if walk == "across" else waiting.pop()] if v in holders]
            order += dict.fromkeys(new)
            # A variable that many members share says little about which of them are neighbours.
            for sharing in sorted((holders.pop(v, []) for v in new), key=len, reverse=walk == "along"):
                waiting += sharing
    return order


def _path_order(paths: Sequence[Sequence[int]], walk: Walk) -> list[int]:
    if walk == "along":
        order = _sharing_together(paths, walk)
    else:
        places = defaultdict(list)
        for path in paths:
            for place, variable in enumerate(path):
                places[variable].append((place + 0.5) / len(path))
        order = sorted(places, key=lambda variable: sum(places[variable]) / len(places[variable]))
    return _factors_together({frozenset(path) for path in paths}, order)


def _factors_together(paths: set[frozenset[int]], order: list[int]) -> list[int]:
    """The order with each part in series gathered together.

    Draw a path with odds that are a product of irregular odds for its variables. Two variables then turn up
    independently just when they lie in different parts.
    """
    counts = Counter(variable for path in paths for variable in path)
    common = [variable for variable in order if counts[variable] == len(paths)]
    rest = [variable for variable in order if counts[variable] < len(paths)]
    if len(rest) * max(len(rest), len(paths)) > _MAX_PATH_CELLS or not rest:
        return common + rest
    on = np.array([[variable in path for variable in rest] for path in paths], dtype=float)
    log_odds = on @ np.sin(np.arange(1.0, len(rest) + 1) ** 2)
    odds = np.exp((log_odds - log_odds.max()) / max(1.0, log_odds.std()))
    linked = ~np.isclose((on.T * odds) @ on * odds.sum(), np.outer(odds @ on, odds @ on), rtol=1e-10, atol=0)
    factor = np.arange(len(rest))
    while (factor != (joined := np.where(linked, factor, factor[:, None]).min(axis=1))).any():
        factor = joined[joined]
    return common + [rest[index] for index in np.argsort(factor, kind="stable")]


def _edge_order(edges: Iterable[tuple[int, int]], walk: Walk) -> list[int]:
    """A topological order from the source; a cycle is entered where it was reached."""
    after = defaultdict(list)
    unplaced: Counter[int] = Counter()
    for tail, head in dict.fromkeys(edges):
        if head >= 0:
            after[tail].append(head)
            unplaced[head] += 1
    order: dict[int, None] = {}
    ready, reached = deque([SOURCE]), deque[int]()
    while queue := ready or reached:
        vertex = queue.popleft() if walk == "across" else queue.pop()
        if vertex not in order:
            order[vertex] = None
            for head in after[vertex]:
                unplaced[head] -= 1
                (reached if unplaced[head] else ready).append(head)
    return list(order)[1:]
