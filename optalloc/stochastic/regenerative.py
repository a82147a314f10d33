"""The figures of a Markov regenerative process, given as a graph of timers of which at most one at a time is general.

The process starts afresh whenever a general timer starts or ends. During the *period* in which one runs, the rest of
the system moves as a subordinated Markov chain. That chain's transition matrix is integrated against the timer's
distribution. This gives an embedded chain from one renewal to the next, for the long run, and the terms of the renewal
equations, for R(t) and A(t). The nodes of the integral are refined until two sets agree on the final figures.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from optalloc.model.durations import Duration, Fixed, Floats
from optalloc.model.errors import NoExactModel
from optalloc.stochastic import perturbation, quadrature, renewal
from optalloc.stochastic.chains import Chain
from optalloc.stochastic.laplace_inversion import NEGLIGIBLE, Oscillation
from optalloc.stochastic.panels import ORDER, Integrands, nodes_between
from optalloc.stochastic.quadrature import Complexes
from optalloc.stochastic.subordinated import Fineness, SubordinatedChain, gathered
from optalloc.stochastic.timers import Graph
from optalloc_solvers.base import Flags, Ints, checkpoint

_REFINEMENTS = ((10, 1), (14, 1), (18, 1), (16, 2), (16, 4), (16, 8), (16, 16), (16, 32))
"""The sets of nodes that are tried in turn. A figure on which no two in a row agree is refused."""
_AGREEMENT = 3e-7
"""The relative difference within which two sets of nodes agree."""
_MAX_STORED = 40_000_000
"""The most numbers kept of one subordinated chain's matrices, for a curve over time."""


def long_run(graph: Graph, rates: Floats, times: Mapping[str, Duration]) -> tuple[Floats, Floats]:
    """The share of time in each state and the rate of each move, a row a design.

    A graph that ends at the first outage starts again there, so that its outages come once an MTTF.
    """
    watched = np.column_stack((graph.chain.down, ~graph.chain.down, *graph.copies.values())).astype(float)
    counted = np.column_stack(list(graph.events.values()))
    shares, flows = np.empty((len(rates), graph.chain.size)), np.empty(rates.shape)
    for rows, periods in _batches(graph, rates, times):

        def figures(fineness: Fineness, rows: slice = rows, periods: list[SubordinatedChain] = periods) -> Floats:
            shares[rows], flows[rows] = _stationary(graph, rates[rows], periods, fineness)
            return np.hstack((shares[rows] @ watched, flows[rows] @ counted))

        _refined(figures)
    return shares, flows


def least(graph: Graph, rates: Floats, times: Mapping[str, Duration], on_states: Floats, on_moves: Floats) -> Floats:
    """For a `leaking` graph, the least long-run mean of each column of rewards, in states and on moves together."""
    size, chain = graph.chain.size, graph.chain
    starts = np.flatnonzero(~(graph.until_outage & chain.down)[: size - len(graph.clocks) - 1])
    by_source = np.zeros((len(on_moves), size, on_moves.shape[1] + 1))
    by_source[np.arange(len(on_moves)), chain.sources, :-1] = on_moves
    timed = np.column_stack((on_states, np.ones(size)))
    fires = np.array([move.timer in graph.clocks for move in graph.moves], dtype=bool)

    def bounds(rates: Floats, periods: list[SubordinatedChain], fineness: Fineness) -> Floats:
        rewards = timed + np.tensordot(rates * ~fires, by_source, 1)
        if not periods:
            return perturbation.least_means(chain.sources, _targets(graph), rates, rewards, starts)
        onward, passages = _embedded(graph, rates, periods, fineness)
        at_ends = np.tensordot(rates * fires, by_source, 1)
        for period, ended, spent in passages:
            rewards[:, period.states] = spent @ rewards[:, period.states] + ended @ at_ends[:, period.states]
        sources, targets = np.nonzero(onward.any(axis=0))
        return perturbation.least_means(sources.copy(), targets.copy(), onward[:, sources, targets], rewards, starts)

    if not graph.clocks:
        return np.vstack(
            [bounds(some, [], _REFINEMENTS[0]) for some in np.array_split(rates, 1 + rates.size // 100_000)]
        )
    batches = _batches(graph, rates, times)
    return np.vstack([_refined(functools.partial(bounds, rates[rows], periods)) for rows, periods in batches])


def _batches(
    graph: Graph, rates: Floats, times: Mapping[str, Duration]
) -> Iterator[tuple[slice, list[SubordinatedChain]]]:
    """The designs in batches, each with its subordinated chain for every general timer."""
    batch = max(1, 20_000 // graph.chain.size**2)
    for first in range(0, len(rates), batch):
        checkpoint()
        rows = slice(first, first + batch)
        yield rows, [SubordinatedChain(graph, timer, times[timer], rates[rows]) for timer in graph.clocks]


def _refined(figures: Callable[[Fineness], Floats]) -> Floats:
    """The first figures that agree with those from the set of nodes before."""
    for coarse, fine in itertools.pairwise(map(figures, _REFINEMENTS)):
        if _agree(fine, coarse):
            return fine
    raise quadrature.inexact("the long-run figures")


def curve(
    graph: Graph, rates: Floats, times: Mapping[str, Duration], at: Floats, oscillations: Sequence[Oscillation]
) -> tuple[Floats, Floats]:
    """The chances of being down and up at each time, for one row of rates."""
    periods = [SubordinatedChain(graph, timer, times[timer], rates[None]) for timer in graph.clocks]
    processes = (
        renewal.Renewal(graph.chain.size, _terms(graph, rates, periods, fineness), graph.until_outage, oscillations)
        for fineness in _REFINEMENTS[1:]
    )
    for coarse, fine in itertools.pairwise(processes):
        if _agree(*fine.compared(coarse, at.ravel())):
            return fine.curve(at)
    raise quadrature.inexact("the curve")


def _agree(these: Floats, those: Floats) -> bool:
    return bool(np.allclose(these, those, rtol=_AGREEMENT, atol=NEGLIGIBLE * _AGREEMENT))


def _profile(time: Duration) -> Integrands:
    """The density and the survival function of what follows a time's shift."""
    rest = quadrature.unshifted(time)
    return lambda x: np.stack((rest.pdf(x), rest.sf(x)), axis=-1)


def _ones(x: Floats) -> Floats:
    return np.ones((*x.shape, 1))


def _exponential_states(graph: Graph) -> tuple[Ints, Ints]:
    """The states in which no general timer runs, and the moves out of them."""
    states = np.setdiff1d(np.arange(graph.chain.size), np.concatenate(list(graph.clocks.values())))
    return states, np.flatnonzero(np.isin(graph.chain.sources, states))


@functools.lru_cache(maxsize=256)
def _chain_on(support: bytes, size: int) -> Chain:
    sources, targets = np.nonzero(np.frombuffer(support, dtype=bool).reshape(size, size))
    return Chain(sources, targets, np.zeros(size))


def _targets(graph: Graph) -> Ints:
    """Where each move leads, if a graph that ends at its first outage starts again there."""
    return np.where(graph.until_outage & graph.chain.down[graph.chain.targets], 0, graph.chain.targets)


def _embedded(
    graph: Graph, rates: Floats, periods: Sequence[SubordinatedChain], fineness: Fineness
) -> tuple[Floats, list[tuple[SubordinatedChain, Floats, Floats]]]:
    """The chain from one renewal to the next; and for each period, where it ends and the time spent in each state."""
    size, sources, targets = graph.chain.size, graph.chain.sources, _targets(graph)
    # A state with no general timer keeps its rates, so that its weight in the embedded chain is its time.
    moves = _exponential_states(graph)[1]
    onward = gathered(sources[moves], targets[moves], rates[:, moves], size, size)
    passages = []
    for period in periods:
        time = period.time
        ended = period.after(time.shift)
        spent = (
            period.integrals(np.array([0.0, time.shift]), _ones, fineness)[0] if time.shift else np.zeros_like(ended)
        )
        if not isinstance(time, Fixed):
            ended, rest = ended @ period.integrals(quadrature.mesh_of(time), _profile(time), fineness)
            spent = spent + rest
        ended, spent = ended[:, :-1, :-1], spent[:, :-1, :-1]
        for matrix, moves in ((ended, period.firing), (spent, period.leaving)):
            exits = gathered(period.sources[moves], targets[moves], rates[:, moves], period.size, size)
            onward[:, period.states] += matrix @ exits
        passages.append((period, ended, spent))
    onward[:, np.arange(size), np.arange(size)] = 0.0
    return onward, passages


def _stationary(
    graph: Graph, rates: Floats, periods: Sequence[SubordinatedChain], fineness: Fineness
) -> tuple[Floats, Floats]:
    """The share of time in each state and the rate of each move, from one set of nodes."""
    size, sources, plain = graph.chain.size, graph.chain.sources, _exponential_states(graph)[0]
    onward, passages = _embedded(graph, rates, periods, fineness)
    chain = _chain_on(onward.any(axis=0).tobytes(), size)
    visits = chain.stationary(np.maximum(onward[:, chain.sources, chain.targets], 1e-300))
    shares, firings = np.zeros_like(visits), []
    shares[:, plain] = visits[:, plain]
    for period, ended, spent in passages:
        shares[:, period.states] = (visits[:, None, period.states] @ spent)[:, 0]
        firings.append((period.firing, (visits[:, None, period.states] @ ended)[:, 0, period.sources[period.firing]]))
    flows = shares[:, sources]
    for moves, ends in firings:
        flows[:, moves] = ends
    total = shares.sum(axis=1, keepdims=True)
    return shares / total, flows * rates / total


def _terms(graph: Graph, rates: Floats, periods: Sequence[SubordinatedChain], fineness: Fineness) -> list[renewal.Term]:
    """The terms of the renewal equations, from one set of nodes."""
    size, sources, down = graph.chain.size, graph.chain.sources, graph.chain.down
    targets = np.where(graph.until_outage & down[graph.chain.targets], size + 1, graph.chain.targets)
    plain, moves = _exponential_states(graph)
    plain = plain[~(graph.until_outage & down[plain])]
    out = np.bincount(sources[moves], rates[moves], size).astype(float)
    terms = [
        renewal.waiting(sources[moves], targets[moves], rates[moves], out[sources[moves]]),
        renewal.waiting(plain, size + down[plain], np.ones(len(plain)), out[plain]),
    ]
    if graph.until_outage and down.any():
        # No renewal leads here, but every state needs a row.
        terms.append(renewal.waiting(np.flatnonzero(down), np.array([size]), np.ones(1), np.zeros(1)))
    for period in periods:
        time = period.time
        fired, meanwhile = (
            gathered(period.sources[moves], targets[moves], rates[None, moves], period.size + 1, size + 2)[0]
            for moves in (period.firing, period.leaving)
        )
        meanwhile[np.arange(period.size), size + down[period.states]] += 1.0
        shifted = period.after(time.shift)[0]
        if time.shift:
            terms += _density_terms(period, 0.0, np.array([0.0, time.shift]), _ones, [meanwhile], fineness)
        if isinstance(time, Fixed):
            masses = (shifted @ fired)[:-1]
            rows, columns = np.nonzero(masses)
            terms.append(renewal.Term(time.shift, period.states[rows], columns, masses[rows, columns]))
        else:
            outlets = [shifted @ fired, shifted @ meanwhile]
            terms += _density_terms(period, time.shift, quadrature.mesh_of(time), _profile(time), outlets, fineness)
    return terms


def _density_terms(
    period: SubordinatedChain,
    delay: float,
    edges: Floats,
    functions: Integrands,
    outlets: Sequence[Floats],
    fineness: Fineness,
) -> list[renewal.Term]:
    """For each function, the term of its product with the transition matrix and then with its outlet."""
    edges = period.mesh(edges, fineness)
    x = nodes_between(edges[:-1], edges[1:]).ravel()
    mixes, blocks, stored = [], [], 0
    for run, mix, matrices in period.expansion(x, fineness):
        checkpoint()
        mixes.append(np.zeros((len(x), len(matrices))))
        mixes[-1][run] = mix
        blocks.append(matrices[:, 0, :-1])
        if (stored := stored + matrices.size + mixes[-1].size) > _MAX_STORED:
            raise NoExactModel(
                f"its chain of {period.size:,} states is too large to follow in time with a general distribution",
                "Use fewer units, or run `optalloc simulate`.",
            )
    mixing, terms = np.hstack(mixes), []
    reached = np.logical_or.reduce([block.max(axis=0) > 0 for block in blocks])
    for function, outlet in zip(functions(x).T, outlets, strict=True):
        rows, columns, entries = _products(list(itertools.chain(*blocks)), reached, outlet)
        terms.append(
            renewal.Term(delay, period.states[rows], columns, _mixed(edges, function[:, None] * mixing, entries))
        )
    return terms


def _products(matrices: Sequence[Floats], reached: Flags, outlet: Floats) -> tuple[Ints, Ints, Floats]:
    """The entries of each matrix times the outlet, with their rows and columns. Those at one place add up."""
    columns, (inner, outer) = np.flatnonzero(outlet.any(axis=0)), np.nonzero(outlet)
    if len(inner) <= len(columns) + 2:
        # Most outlets only shift the states, and picking entries out is far quicker than multiplying.
        rows, links = np.nonzero(reached[:, inner])
        wanted, columns, factors = rows * len(outlet) + inner[links], outer[links], outlet[inner, outer][links]
    else:
        leading = outlet[:, columns]
        rows, places = np.nonzero(reached @ (leading > 0).astype(float))
        wanted, columns, factors = rows * len(columns) + places, columns[places], np.ones(1)
        matrices = [matrix @ leading for matrix in matrices]
    entries = np.empty((len(matrices), len(rows)))
    for entry, matrix in zip(entries, matrices, strict=True):
        checkpoint()
        np.multiply(matrix.take(wanted), factors, out=entry)
    return rows, columns, entries


def _mixed(edges: Floats, mixing: Floats, entries: Floats) -> Callable[[Complexes], Complexes]:
    """The transforms of `mixing @ entries`, taken before or after that product, whichever has fewer columns."""
    shape = (len(edges) - 1, ORDER, -1)
    if 0 < entries.shape[1] <= len(entries):
        return quadrature.laplace(edges, (mixing @ entries).reshape(shape))
    few = quadrature.laplace(edges, mixing.reshape(shape))

    def transform(points: Complexes) -> Complexes:
        weights = few(points)
        found = np.empty((len(points), entries.shape[1]), dtype=complex)
        found.real, found.imag = np.split(np.vstack((weights.real, weights.imag)) @ entries, 2)
        return found

    return transform
