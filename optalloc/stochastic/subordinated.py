"""The subordinated chain of a Markov regenerative process: the chain that moves while one general timer runs.

Its transition matrix is needed at every time that the timer may last. Below one step it is found by uniformisation.
Above that, it is found at Gauss nodes in the first octave of time and interpolated between them, and squaring the
matrix at each node gives the next octave. Only the interpolation is inexact, and `regenerative` refines it.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from optalloc.model.durations import Duration, Floats
from optalloc.stochastic.panels import ORDER, Integrands, gauss, nodes_between
from optalloc.stochastic.timers import Graph
from optalloc_solvers.base import Ints, checkpoint

Fineness = tuple[int, int]
"""The nodes in a panel, and the panels in an octave."""

_FLUSHED = 1e-150
"""Smaller entries are set to 0."""
_PRODUCT_WORK = 500_000_000
"""The steps of matrix products between two checks of the time limit."""


class SubordinatedChain:
    """The chain among the states in which one general timer runs, with a last state for having left them."""

    def __init__(self, graph: Graph, timer: str, time: Duration, rates: Floats) -> None:
        chain, self.states, self.time = graph.chain, graph.clocks[timer], time
        self.size = size = len(self.states)
        local = np.full(chain.size, -1)
        local[self.states] = np.arange(size)
        self.sources = local[chain.sources]
        fires = np.array([move.timer == timer for move in graph.moves], dtype=bool)
        stays = np.array([move.carries_on for move in graph.moves], dtype=bool)
        self.firing, self.leaving = np.flatnonzero(fires), np.flatnonzero((self.sources >= 0) & ~fires & ~stays)
        moving = np.flatnonzero((self.sources >= 0) & ~fires)
        ends = self.sources[moving], np.where(stays, local[chain.targets], size)[moving]
        jumps = gathered(*ends, rates[:, moving], size + 1, size + 1)
        out = jumps.sum(axis=2)
        self.pace = float(out.max())
        # Below one step, the matrix is a Poisson mixture of the powers of one jump.
        self.step = 2.0 ** math.floor(-math.log2(self.pace)) if self.pace else math.inf
        self.powers = np.empty((min(size, 60) + 26 if self.pace else 1, *jumps.shape))
        self.powers[0] = np.eye(size + 1)
        if self.pace:
            jumps[:, np.arange(size + 1), np.arange(size + 1)] += self.pace - out
            jumps /= self.pace
            for before, power in itertools.pairwise(self.powers):
                checkpoint()
                _flushed(np.matmul(before, jumps, out=power))

    def _poisson(self, x: Floats) -> Floats:
        weights = np.ones((len(x), len(self.powers)))
        weights[:, 1:] = np.cumprod(np.outer(self.pace * x, 1 / np.arange(1, len(self.powers))), axis=1)
        return _flushed(weights * np.exp(-self.pace * x)[:, None])

    def after(self, time: float) -> Floats:
        """The transition matrix over that time, for each design."""
        halvings = max(0, math.ceil(math.log2(time / self.step))) if self.pace and time else 0
        matrix = np.tensordot(self._poisson(np.array([math.ldexp(time, -halvings)]))[0], self.powers, 1)
        for _ in range(halvings):
            matrix = _squared(matrix)
        return matrix

    def mesh(self, edges: Floats, fineness: Fineness) -> Floats:
        """The mesh, cut wherever a panel of nodes ends."""
        if edges[-1] <= self.step:
            return edges
        octaves = 2.0 ** np.arange(math.log2(self.step), math.log2(edges[-1]))
        cuts = np.outer(octaves, 1 + np.arange(fineness[1]) / fineness[1]).ravel()
        return np.union1d(edges, cuts[cuts < edges[-1]])

    def expansion(self, x: Floats, fineness: Fineness) -> Iterator[tuple[slice, Floats, Floats]]:
        """For runs of the rising times `x`: coefficients, and the matrices that they mix into the one at each time."""
        done = int(np.searchsorted(x, self.step))
        yield slice(done), self._poisson(x[:done]), self.powers
        if done == len(x):
            return
        order, panels = fineness
        nodes, _, analysis = gauss(order)
        for panel in range(panels):
            first = self._poisson(self.step * (1 + (panel + nodes) / panels))
            matrices, low = _flushed(np.tensordot(first, self.powers, 1)), self.step
            while (start := low * (1 + panel / panels)) < x[-1]:
                run = slice(*np.searchsorted(x, [start, start + low / panels]))
                within = 2 * (x[run] - start) * panels / low - 1
                yield run, np.polynomial.legendre.legvander(within, order - 1) @ analysis, matrices
                if 2 * start >= x[-1]:
                    break
                before, matrices, low = matrices, _squared(matrices), 2 * low
                if np.allclose(before[0], matrices[-1], rtol=1e-12, atol=0):
                    # The chain has settled, so one matrix serves for this panel in every later octave.
                    later = slice(int(np.searchsorted(x, low)), len(x))
                    own = np.floor((2 * np.frexp(x[later])[0] - 1) * panels) == panel
                    yield later, own[:, None].astype(float), matrices[-1:]
                    break

    def integrals(self, edges: Floats, functions: Integrands, fineness: Fineness) -> Floats:
        """The integral of the transition matrix against each function."""
        edges = self.mesh(edges, fineness)
        x = nodes_between(edges[:-1], edges[1:]).ravel()
        weighted = functions(x) * np.outer(np.diff(edges), gauss(ORDER)[1]).reshape(-1, 1)
        found = sum(
            np.tensordot(weighted[run].T @ mix, matrices, 1) for run, mix, matrices in self.expansion(x, fineness)
        )
        # What falls below 0 is noise. Clipped, two such would agree, and pass for an outage that never comes.
        return np.asarray(np.abs(found))


def _flushed(values: Floats) -> Floats:
    # Products of smaller numbers would be subnormal, which is a hundred times slower.
    np.putmask(values, values < _FLUSHED, 0.0)
    return values


def _squared(matrices: Floats) -> Floats:
    square = np.empty_like(matrices)
    batch = max(1, _PRODUCT_WORK // (matrices[0].size * matrices.shape[-1]))
    for first in range(0, len(matrices), batch):
        checkpoint()
        some = slice(first, first + batch)
        np.matmul(matrices[some], matrices[some], out=square[some])
    square *= 1 / (square @ np.ones((square.shape[-1], 1)))
    return _flushed(square)


def gathered(sources: Ints, targets: Ints, rates: Floats, rows: int, columns: int) -> Floats:
    """A matrix for each row of `rates`, with the rate of each move added in at its source and target."""
    matrices = np.zeros((len(rates), rows, columns))
    np.add.at(matrices.transpose(1, 2, 0), (sources, targets), rates.T)
    return matrices
