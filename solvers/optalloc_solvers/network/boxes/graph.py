"""A network with one measure of failure, as the kernels of the search by boxes take it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.bdd.nodes import FAILED, WORKING
from optalloc_solvers.jit import kernel

SAFETY = 1e-12
"""Bounds are lowered by this share of their largest terms, for rounding."""
_MAX_CELLS = 12_000_000
"""The most numbers in the table of the bound by gains. A box that needs more has only the other bound."""


class Graph(NamedTuple):
    """All the modules, one after another. Level `k` is menu `k`, and has the nodes from `ends[k + 1]` to `ends[k]`."""

    ends: Ints
    if_fails: NDArray[np.uint32]
    if_works: NDArray[np.uint32]


class Options(NamedTuple):
    """The rows of each menu run from the likeliest to fail. Menus past the graph's levels are in series with it."""

    fails: Floats
    log_fails: Floats
    log_works: Floats
    uses: Floats
    """A row for each limit."""
    limits: Floats


class Work(NamedTuple):
    """Space for one thread to work in, and what the last bound left there."""

    failing: Floats
    """For each node, the chance of failing from there."""
    table: Floats
    chances: Floats
    slopes: Floats
    value: Floats
    """For each row, its term in the bound."""
    priced: Floats
    choices: Ints
    """Designs from the relaxation: one that keeps to the last limit, one that may not, and the best at its prices."""


def graph_of(diagram: Diagram) -> Graph:
    ends, onward, root = [2], [np.array([[FAILED, WORKING]] * 2)], WORKING
    for module in reversed(diagram.modules):
        own, shift = np.array([module.nodes.if_fails[2:], module.nodes.if_works[2:]]), ends[-1] - 2
        onward.append(np.where(own > WORKING, own + shift, own * root))
        ends += [rows.stop + shift for rows in reversed(module.rows)]
        root = ends[-1] - 1
    if_fails, if_works = np.concatenate(onward, axis=1).astype(np.uint32)
    return Graph(np.array(ends[::-1]), if_fails, if_works)


def work_for(graph: Graph, menus: int, rows: int) -> Work:
    nodes = len(graph.if_fails)
    table = np.empty(max(nodes, min(nodes * len(graph.ends), _MAX_CELLS)))
    by_menu = np.zeros((2, menus)), np.zeros(menus)
    return Work(np.empty(nodes), table, *by_menu, np.zeros(rows), np.zeros(rows), np.zeros((3, menus), np.int64))


@kernel
def chance_of_failing(graph: Graph, fails: Floats, failing: Floats) -> float:
    """The graph's, where each level has those chances. `failing` is left with that from each node."""
    ends, if_fails, if_works = graph
    failing[FAILED], failing[WORKING] = 1.0, 0.0
    for level in range(len(ends) - 2, -1, -1):
        fail, work = fails[level], 1 - fails[level]
        # Unsigned indices spare the compiled code a test for negative ones.
        for node in range(np.uint32(ends[level + 1]), np.uint32(ends[level])):
            failing[node] = fail * failing[if_fails[node]] + work * failing[if_works[node]]
    return float(failing[len(if_fails) - 1])
