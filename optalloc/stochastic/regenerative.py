"""The figures of a graph of timers. While a general timer runs, the rest of the system moves as a Markov chain.

The chain's transition matrix is found by squaring, at Gauss nodes in each octave of time, and integrated against the
timer's distribution. The nodes are refined until two sets agree on the final figures.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from optalloc.model.durations import Duration, Fixed, Floats
from optalloc.model.errors import NoExactModel
from optalloc.stochastic import quadrature, renewal
from optalloc.stochastic.chains import Chain
from optalloc.stochastic.elimination import Ints
from optalloc.stochastic.inversion import NEGLIGIBLE, Beat
from optalloc.stochastic.quadrature import Complexes
from optalloc.stochastic.timers import Graph

Fineness = tuple[int, int]
"""The nodes in a panel, and the panels in an octave."""

_LADDER = ((10, 1), (14, 1), (18, 1), (16, 2), (16, 4), (16, 8), (16, 16), (16, 32))
_AGREEMENT = 3e-7
_FLUSHED = 1e-150
_MOST_STORED = 40_000_000


def long_run(graph: Graph, rates: Floats, times: Mapping[str, Duration]) -> tuple[Floats, Floats]:
    """The share of time in each state and the rate of each move, a row a design.

    A graph that ends at the first outage starts again there, so that its outages come once an MTTF.
    """
    watched = np.column_stack((graph.chain.down, ~graph.chain.down, *graph.copies.values())).astype(float)
    counted = np.column_stack(list(graph.events.values()))
    shares, flows = np.empty((len(rates), graph.chain.size)), np.empty(rates.shape)
    batch = max(1, 20_000 // graph.chain.size**2)
    for first in range(0, len(rates), batch):
        rows, before = slice(first, first + batch), None
        spells = [_Spell(graph, timer, times[timer], rates[rows]) for timer in graph.clocks]
        for fineness in _LADDER:
            shares[rows], flows[rows] = _embedded(graph, rates[rows], spells, fineness)
            figures = np.hstack((shares[rows] @ watched, flows[rows] @ counted))
            if before is not None and _agree(figures, before):
                break
            before = figures
        else:
            raise quadrature.inexact("the long-run figures")
    return shares, flows


def curve(
    graph: Graph, rates: Floats, times: Mapping[str, Duration], at: Floats, beats: Sequence[Beat]
) -> tuple[Floats, Floats]:
    """The chances of being down and up at each time, for one row of rates."""
    spells = [_Spell(graph, timer, times[timer], rates[None]) for timer in graph.clocks]
    processes = (
        renewal.Renewal(graph.chain.size, _terms(graph, rates, spells, fineness), graph.until_outage, beats)
        for fineness in _LADDER[1:]
    )
    for coarse, fine in itertools.pairwise(processes):
        if _agree(*fine.compared(coarse, at.ravel())):
            return fine.curve(at)
    raise quadrature.inexact("the curve")


def _agree(these: Floats, those: Floats) -> bool:
    return bool(np.allclose(these, those, rtol=_AGREEMENT, atol=NEGLIGIBLE * _AGREEMENT))


class _Spell:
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
        jumps = _gathered(*ends, rates[:, moving], size + 1, size + 1)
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
                _flushed(np.matmul(before, jumps, out=power))

    def _poisson(self, x: Floats) -> Floats:
        weights = np.ones((len(x), len(self.powers)))
        weights[:, 1:] = np.cumprod(np.outer(self.pace * x, 1 / np.arange(1, len(self.powers))), axis=1)
        return _flushed(weights * np.exp(-self.pace * x)[:, None])

    def after(self, time: float) -> Floats:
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
        nodes, _, analysis = quadrature.gauss(order)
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

    def integrals(self, edges: Floats, functions: quadrature.Integrands, fineness: Fineness) -> Floats:
        """The integral of the transition matrix against each function."""
        edges = self.mesh(edges, fineness)
        x = quadrature.nodes_between(edges[:-1], edges[1:]).ravel()
        weighted = functions(x) * np.outer(np.diff(edges), quadrature.gauss(quadrature.ORDER)[1]).reshape(-1, 1)
        found = sum(
            np.tensordot(weighted[run].T @ mix, matrices, 1) for run, mix, matrices in self.expansion(x, fineness)
        )
        return np.maximum(found, 0.0)


def _flushed(values: Floats) -> Floats:
    # Products of smaller numbers would be subnormal, which is a hundred times slower.
    values[values < _FLUSHED] = 0.0
    return values


def _squared(matrices: Floats) -> Floats:
    square = matrices @ matrices
    square /= square.sum(axis=-1, keepdims=True)
    return _flushed(square)


def _gathered(sources: Ints, targets: Ints, rates: Floats, rows: int, columns: int) -> Floats:
    matrices = np.zeros((len(rates), rows, columns))
    np.add.at(matrices.transpose(1, 2, 0), (sources, targets), rates.T)
    return matrices


def _profile(time: Duration) -> quadrature.Integrands:
    rest = quadrature.unshifted(time)
    return lambda x: np.stack((rest.pdf(x), rest.sf(x)), axis=-1)


def _ones(x: Floats) -> Floats:
    return np.ones((*x.shape, 1))


def _unclocked(graph: Graph) -> tuple[Ints, Ints]:
    """The states in which no general timer runs, and the moves out of them."""
    states = np.setdiff1d(np.arange(graph.chain.size), np.concatenate(list(graph.clocks.values())))
    return states, np.flatnonzero(np.isin(graph.chain.sources, states))


@functools.lru_cache(maxsize=256)
def _chain_on(support: bytes, size: int) -> Chain:
    sources, targets = np.nonzero(np.frombuffer(support, dtype=bool).reshape(size, size))
    return Chain(sources, targets, np.zeros(size))


def _embedded(graph: Graph, rates: Floats, spells: Sequence[_Spell], fineness: Fineness) -> tuple[Floats, Floats]:
    size, sources, targets = graph.chain.size, graph.chain.sources, graph.chain.targets
    if graph.until_outage:
        targets = np.where(graph.chain.down[targets], 0, targets)
    # A state with no general timer keeps its rates, so that its weight in the embedded chain is its time.
    plain, moves = _unclocked(graph)
    onward = _gathered(sources[moves], targets[moves], rates[:, moves], size, size)
    passages = []
    for spell in spells:
        time = spell.time
        ended = spell.after(time.shift)
        spent = spell.integrals(np.array([0.0, time.shift]), _ones, fineness)[0] if time.shift else np.zeros_like(ended)
        if not isinstance(time, Fixed):
            ended, rest = ended @ spell.integrals(quadrature.mesh_of(time), _profile(time), fineness)
            spent = spent + rest
        ended, spent = ended[:, :-1, :-1], spent[:, :-1, :-1]
        for matrix, moves in ((ended, spell.firing), (spent, spell.leaving)):
            exits = _gathered(spell.sources[moves], targets[moves], rates[:, moves], spell.size, size)
            onward[:, spell.states] += matrix @ exits
        passages.append((spell, ended, spent))

    onward[:, np.arange(size), np.arange(size)] = 0.0
    chain = _chain_on(onward.any(axis=0).tobytes(), size)
    visits = chain.stationary(np.maximum(onward[:, chain.sources, chain.targets], 1e-300))
    shares, firings = np.zeros_like(visits), []
    shares[:, plain] = visits[:, plain]
    for spell, ended, spent in passages:
        shares[:, spell.states] = (visits[:, None, spell.states] @ spent)[:, 0]
        firings.append((spell.firing, (visits[:, None, spell.states] @ ended)[:, 0, spell.sources[spell.firing]]))
    flows = shares[:, sources]
    for moves, ends in firings:
        flows[:, moves] = ends
    total = shares.sum(axis=1, keepdims=True)
    return shares / total, flows * rates / total


def _terms(graph: Graph, rates: Floats, spells: Sequence[_Spell], fineness: Fineness) -> list[renewal.Term]:
    size, sources, down = graph.chain.size, graph.chain.sources, graph.chain.down
    targets = np.where(graph.until_outage & down[graph.chain.targets], size + 1, graph.chain.targets)
    plain, moves = _unclocked(graph)
    plain = plain[~(graph.until_outage & down[plain])]
    out = np.bincount(sources[moves], rates[moves], size).astype(float)
    terms = [
        renewal.waiting(sources[moves], targets[moves], rates[moves], out[sources[moves]]),
        renewal.waiting(plain, size + down[plain], np.ones(len(plain)), out[plain]),
    ]
    if graph.until_outage and down.any():
        # No renewal leads here, but every state needs a row.
        terms.append(renewal.waiting(np.flatnonzero(down), np.array([size]), np.ones(1), np.zeros(1)))
    for spell in spells:
        time = spell.time
        fired, meanwhile = (
            _gathered(spell.sources[moves], targets[moves], rates[None, moves], spell.size + 1, size + 2)[0]
            for moves in (spell.firing, spell.leaving)
        )
        meanwhile[np.arange(spell.size), size + down[spell.states]] += 1.0
        shifted = spell.after(time.shift)[0]
        if time.shift:
            terms += _spread(spell, 0.0, np.array([0.0, time.shift]), _ones, [meanwhile], fineness)
        if isinstance(time, Fixed):
            masses = (shifted @ fired)[:-1]
            rows, columns = np.nonzero(masses)
            terms.append(renewal.Term(time.shift, spell.states[rows], columns, masses[rows, columns]))
        else:
            outlets = [shifted @ fired, shifted @ meanwhile]
            terms += _spread(spell, time.shift, quadrature.mesh_of(time), _profile(time), outlets, fineness)
    return terms


def _spread(
    spell: _Spell,
    delay: float,
    edges: Floats,
    functions: quadrature.Integrands,
    outlets: Sequence[Floats],
    fineness: Fineness,
) -> list[renewal.Term]:
    """For each function, the term of its product with the transition matrix and then with its outlet."""
    edges = spell.mesh(edges, fineness)
    x = quadrature.nodes_between(edges[:-1], edges[1:]).ravel()
    mixes, blocks, stored = [], [], 0
    for run, mix, matrices in spell.expansion(x, fineness):
        mixes.append(np.zeros((len(x), len(matrices))))
        mixes[-1][run] = mix
        blocks.append(matrices[:, 0, :-1])
        if (stored := stored + matrices.size + mixes[-1].size) > _MOST_STORED:
            raise NoExactModel(
                f"its chain of {spell.size:,} states is too large to follow in time with a general distribution",
                "Use fewer units, or run `optalloc simulate`.",
            )
    mixing, terms = np.hstack(mixes), []
    reached = np.logical_or.reduce([block.max(axis=0) > 0 for block in blocks])
    for function, outlet in zip(functions(x).T, outlets, strict=True):
        columns = np.flatnonzero(outlet.any(axis=0))
        leading = outlet[:, columns]
        rows, places = np.nonzero(reached @ (leading > 0).astype(float))
        entries, wanted = np.empty((mixing.shape[1], len(rows))), rows * len(columns) + places
        for entry, matrix in zip(entries, itertools.chain(*blocks), strict=True):
            (matrix @ leading).take(wanted, out=entry, mode="clip")
        transform = _mixed(edges, function[:, None] * mixing, entries)
        terms.append(renewal.Term(delay, spell.states[rows], columns[places], transform))
    return terms


def _mixed(edges: Floats, mixing: Floats, entries: Floats) -> Callable[[Complexes], Complexes]:
    shape = (len(edges) - 1, quadrature.ORDER, -1)
    if 0 < entries.shape[1] <= len(entries):
        return quadrature.laplace(edges, (mixing @ entries).reshape(shape))
    few = quadrature.laplace(edges, mixing.reshape(shape))

    def transform(points: Complexes) -> Complexes:
        weights = few(points)
        found = np.empty((len(points), entries.shape[1]), dtype=complex)
        found.real, found.imag = np.split(np.vstack((weights.real, weights.imag)) @ entries, 2)
        return found

    return transform
