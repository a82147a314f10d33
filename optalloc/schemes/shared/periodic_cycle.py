"""A tested design over its whole cycle of partial tests, proof tests and overhauls, staggered or not.

Each class of failure of running units strikes and is mended regardless of the others. So each has a small chain of its
own, a *layer*, and a unit is down if it is down in any layer. Within a group of like units, those that a layer has down
are a random subset, so the overlap of two layers is hypergeometric. That gives the figures at any moment exactly, and
Gauss-Legendre quadrature between the tests gives their means to about ten digits.

A standby pool, and any design until its first outage, is one layer with all the classes in it.
"""

import collections
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared.periodic_chain import PeriodicChain, until_leak
from optalloc.schemes.shared.proof_schedule import Inspection, Schedule
from optalloc.stochastic.panels import gauss
from optalloc.stochastic.transient_dense import expected_after, powered, transitions
from optalloc_solvers.base import Ints, checkpoint

_ORDER, _GROWTH = 12, 3.0
"""After each test, panels of so many nodes grow by this ratio, which follows any decay to about ten digits."""
_MAX_PATTERNS = 64
_CELLS = 2_000_000
"""The most numbers that one step of the work holds at once."""
_ROUNDING = 1e-12
_STEPS_PER_CHECKPOINT = 16


def panels_for(wait: float, fastest: float) -> int:
    """How many panels a wait needs beyond the first, if no figure changes at a rate above `fastest`."""
    return math.ceil(math.log(max(wait * fastest, 1.0), _GROWTH))


@functools.lru_cache(maxsize=256)
def nodes_after_a_test(wait: float, panels: int) -> tuple[Floats, Floats]:
    """Times since the test, and weights that add up to the `wait` for the next."""
    nodes, weights, _ = gauss(_ORDER)
    edges = np.append(0.0, wait * _GROWTH ** np.arange(-panels, 1))
    return (edges[:-1, None] + np.outer(np.diff(edges), nodes)).ravel(), np.outer(np.diff(edges), weights).ravel()


class Voting(NamedTuple):
    """A *pattern* is how many units of each group are down. Pattern 0 is none."""

    counts: tuple[int, ...]
    spare: int


_WHOLE = Voting((1,), 0)
"""A design of one layer has two patterns: up and down."""


@functools.lru_cache(maxsize=256)
def _overlaps(voting: Voting) -> tuple[Floats, Floats, Floats]:
    """For two independent patterns: the chance of each pattern of their union, and that it is down, and up."""
    if math.prod(count + 1 for count in voting.counts) > _MAX_PATTERNS:
        raise NoExactModel(
            f"with imperfect or partial tests its units can be down in more ways than the limit of {_MAX_PATTERNS}",
            "Use fewer units or fewer types of part, or run `optalloc simulate`.",
        )
    union: Floats = np.ones((1, 1, 1))
    for count in voting.counts:
        own = np.zeros((count + 1,) * 3)
        for first, second in itertools.product(range(count + 1), repeat=2):
            for added in range(min(second, count - first) + 1):
                ways = math.comb(count - first, added) * math.comb(first, second - added)
                own[first, second, first + added] = ways / math.comb(count, second)
        union = np.asarray(np.kron(union, own), dtype=float)
    down = np.indices([count + 1 for count in voting.counts]).sum(axis=0).ravel() > voting.spare
    return union, union @ down, union @ ~down


class _Step(NamedTuple):
    """One wait and the test that ends it, from each state at its start."""

    matrix: Floats
    """The chance of each state after the test."""
    alive: Floats
    """The mean time up."""
    idle: Floats
    """The chance that the test finds the crews idle."""
    called: Floats
    """The chance that it calls them out."""


class Layer:
    """A chain with its rates. The columns of `values` are what is known of each state.

    They are its pattern; for each pattern of the other layers, its rate of outages and then of undetected ones; and
    the rates of call-outs and of failures, the crews at work, and whether they are idle.
    """

    def __init__(self, chain: PeriodicChain, inputs: tuple[float, ...], voting: Voting | None) -> None:
        self.chain, size = chain, chain.size
        each = np.array(inputs)[chain.inputs] * chain.multiples
        self.rates = np.zeros((size, size))
        np.add.at(self.rates, (chain.sources, chain.targets), each * (chain.sources != chain.targets))
        self.fastest = float(self.rates.sum(axis=1).max())
        lost = _overlaps(voting or _WHOLE)[1]
        if voting is None:
            patterns, struck = chain.down.astype(np.int64), chain.by_move["frequency"].astype(np.int64)
        else:
            sizes = [count + 1 for count in voting.counts]
            patterns, struck = (np.ravel_multi_index(tuple(rows.T), sizes) for rows in (chain.failed, chain.struck))
        # A failure only adds to the units that are down, so this is the chance that it is what brings an outage.
        outages = lost[struck] - lost[patterns[chain.sources]]
        outages[outages < _ROUNDING] = 0.0
        counted = (outages, outages * chain.unseen[:, None], chain.by_move["visit"], chain.by_move["corrective"])
        flows = np.zeros((size, 2 * len(lost) + 2))
        np.add.at(flows, chain.sources, each[:, None] * np.column_stack(counted))
        self.values = np.column_stack((np.eye(len(lost))[patterns], flows, chain.busy, chain.busy == 0))
        self._over: dict[float, tuple[Floats, Floats]] = {}
        self._steps: dict[tuple[float, Inspection], _Step] = {}
        self._at_nodes: dict[tuple[float, int], Floats] = {}

    def over(self, wait: float) -> tuple[Floats, Floats]:
        """From each state, the chance of each state after a wait, and the mean time up in it."""
        if wait not in self._over:
            up = (~self.chain.down).astype(float)[None, :, None]
            ends, means = transitions(self.rates[None], np.array([wait]), up)
            self._over[wait] = ends[0], means[0, :, 0] * wait
        return self._over[wait]

    def at_nodes(self, wait: float, panels: int) -> Floats:
        """By node, column and the state just after the test: the expected `values`."""
        if (wait, panels) not in self._at_nodes:
            self._at_nodes[wait, panels] = expected_after(self.rates, self.values, nodes_after_a_test(wait, panels)[0])
        return self._at_nodes[wait, panels]

    def steps(self, schedule: Schedule) -> list[_Step]:
        return [self._steps.get(each) or self._step(*each) for each in zip(schedule.waits, schedule.tests, strict=True)]

    def _step(self, wait: float, test: Inspection) -> _Step:
        chain, (ends, alive) = self.chain, self.over(wait)
        included = (Inspection(test.unit, depth) for depth in range(test.depth, -1, -1))
        if own := next((each for each in included if each in chain.after_test), None):
            matrix, called = ends @ chain.after_test[own], ends @ chain.called_by_test[own]
        else:
            matrix, called = ends, np.zeros(chain.size)
        self._steps[wait, test] = step = _Step(matrix, alive, ends @ (chain.busy == 0), called)
        return step


def _walk(chances: Floats, steps: Sequence[_Step]) -> Iterator[Floats]:
    """`chances` at the start of each step, and after the last."""
    yield chances
    for count, step in enumerate(steps):
        if not count % _STEPS_PER_CHECKPOINT:
            checkpoint()
        yield (chances := chances.dot(step.matrix))


_OUTAGES, _UNSEEN_OUTAGES = 1, 2
"""In `Layer.values`, these blocks of columns follow that of the patterns."""
_VISITS, _FAILURES, _BUSY, _IDLE = range(-4, 0)

layer_of = functools.lru_cache(maxsize=256)(Layer)


@functools.lru_cache(maxsize=64)
def _whole_cycle(layer: Layer, schedule: Schedule) -> Floats:
    """From each state, the chance of each state one cycle later."""
    (matrix,) = collections.deque(_walk(np.eye(layer.chain.size), layer.steps(schedule)), maxlen=1)
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


@functools.lru_cache(maxsize=256)
def _settled(layer: Layer, schedule: Schedule) -> tuple[Floats, Floats, Floats]:
    """In the long run, for each step: the chance of each state at its start, and its `idle` and `called`."""
    matrix, steps = _whole_cycle(layer, schedule), layer.steps(schedule)
    states = np.flatnonzero(matrix.any(axis=0))
    visits = until_leak(np.pad(matrix, ((0, 0), (0, 1)))[None], np.eye(len(matrix))[None], states)[0, 0]
    starts = np.array(list(_walk(visits / visits.sum(), steps[:-1])))
    idle, called = np.einsum("ks,kfs->fk", starts, np.array([step[2:] for step in steps]))
    return starts, idle, called


class Cycle(NamedTuple):
    layers: tuple[Layer, ...]
    schedule: Schedule
    voting: Voting | None
    """None if there is one layer."""

    @property
    def fastest(self) -> float:
        """No state is left faster than this, so the figures change little in less than its inverse."""
        return sum(layer.fastest for layer in self.layers)

    def long_run(self) -> dict[str, float]:
        schedule, waits = self.schedule, np.array(self.schedule.waits)
        starts, idle, called = zip(*(_settled(layer, schedule) for layer in self.layers), strict=True)
        totals: dict[str, float] = {}
        for wait in set(schedule.waits) - {0.0}:
            panels = panels_for(wait, self.fastest)
            weights, rows = nodes_after_a_test(wait, panels)[1], np.flatnonzero(waits == wait)
            for some in self._in_pieces(rows, len(weights)):
                values = [
                    (layer.at_nodes(wait, panels) @ own[some].T)
                    .transpose(1, 0, 2)
                    .reshape(-1, len(weights) * len(some))
                    for layer, own in zip(self.layers, starts, strict=True)
                ]
                for name, figure in self._figures(values).items():
                    totals[name] = totals.get(name, 0.0) + float(weights @ figure.reshape(-1, len(some)).sum(axis=1))
        # A test calls the crews out once, however many layers it finds failed.
        for at, own in enumerate(called):
            passed = [each - found for each, found in zip(idle[:at], called, strict=False)]
            totals["visit"] += float(np.prod([own, *passed, *idle[at + 1 :]], axis=0).sum())
        whole = totals["availability"] + totals["unavailability"]
        return {name: total / whole for name, total in totals.items()}

    def at(self, times: Floats) -> Metrics:
        """In the long run, the figures at some times since the start of a cycle."""
        waits, since = self._located(times)
        starts = [_settled(layer, self.schedule)[0][waits] for layer in self.layers]
        found = []
        for some in self._in_pieces(np.arange(len(times)), 1):
            pairs = zip(self.layers, starts, strict=True)
            found.append(self._figures([_later(layer, layer.values, own[some], since[some]) for layer, own in pairs]))
        return {name: np.concatenate([each[name] for each in found]) for name in found[0]}

    def from_new(self, times: Floats) -> tuple[Floats, Floats]:
        """The chances of being down and of being up at each time. A test at that time comes first."""
        union, lost, kept = _overlaps(self.voting or _WHOLE)
        cycles, left = np.divmod(times, self.schedule.period)
        waits, since = self._located(left)
        chances = np.zeros((len(lost), len(times)))
        for some in self._in_pieces(np.arange(len(times)), 1):
            own = (self._patterns_from_new(layer, cycles[some], waits[some], since[some]) for layer in self.layers)
            chances[:, some] = functools.reduce(functools.partial(_united, union), own)
        return np.minimum(lost[0] @ chances, 1.0), np.minimum(kept[0] @ chances, 1.0)

    def mean_life(self) -> float:
        """Of one layer whose down state is never left. Outages are counted too, in case there is never one."""
        (layer,) = self.layers
        chain, step, alive = layer.chain, _whole_cycle(layer, self.schedule), np.zeros(layer.chain.size)
        for each in reversed(layer.steps(self.schedule)):
            alive = each.alive + each.matrix @ alive
        outages = step @ chain.down
        states = np.flatnonzero(~chain.down & (step.any(axis=0) | (chain.start > 0)))
        totals = until_leak(np.column_stack((step, outages))[None], np.column_stack((alive, outages))[None], states)[0]
        with np.errstate(divide="ignore", over="ignore"):
            return float(chain.start[states] @ (totals[:, 0] / totals[:, 1]))

    def _patterns_from_new(self, layer: Layer, cycles: Floats, waits: Ints, since: Floats) -> Floats:
        distinct, places = np.unique(cycles, return_inverse=True)
        step = _whole_cycle(layer, self.schedule)
        begun = powered(np.tile(layer.chain.start, (len(distinct), 1)), step[None], distinct)
        starts = begun[places]
        for wait, chances in enumerate(_walk(begun, layer.steps(self.schedule)[: waits.max()])):
            starts[waits == wait] = chances[places[waits == wait]]
        return _later(layer, layer.values[:, : len(_overlaps(self.voting or _WHOLE)[1])], starts, since)

    def _located(self, times: Floats) -> tuple[Ints, Floats]:
        """For times within a cycle: the wait that each falls in, and how far into it."""
        begins = np.cumsum((0.0, *self.schedule.waits[:-1]))
        waits = np.searchsorted(begins, times + 10 * _ROUNDING * self.schedule.period, side="right") - 1
        return waits, np.maximum(times - begins[waits], 0.0)

    def _in_pieces(self, rows: Ints, nodes: int) -> Sequence[Ints]:
        each = max(layer.values.shape[1] * max(layer.values.shape) for layer in self.layers) * nodes
        return np.array_split(rows, math.ceil(len(rows) / max(_CELLS // each, 1))) if len(rows) else []

    def _figures(self, values: Sequence[Floats]) -> Metrics:
        """From the expectations of each layer's `values`, with a row for each of them and a column for each time."""
        checkpoint()
        union, lost, kept = _overlaps(self.voting or _WHOLE)
        count, figures = len(lost), dict.fromkeys(("frequency", "pfh", "visit"), np.zeros(values[0].shape[1]))
        for at, own in enumerate(values):
            others = [*values[:at], *values[at + 1 :]]
            patterns = [each[:count] for each in others] or [np.eye(count, 1)]
            rest = functools.reduce(functools.partial(_united, union), patterns)
            for name, block in (("frequency", _OUTAGES), ("pfh", _UNSEEN_OUTAGES)):
                figures[name] = figures[name] + (own[block * count : (block + 1) * count] * rest).sum(axis=0)
            figures["visit"] = figures["visit"] + math.prod((each[_IDLE] for each in others), start=own[_VISITS])
        for name, chances in (("unavailability", lost), ("availability", kept)):
            figures[name] = (own[:count] * (chances @ rest)).sum(axis=0)
        for name, column in (("repairing", _BUSY), ("corrective", _FAILURES)):
            figures[name] = np.sum([each[column] for each in values], axis=0)
        return figures


def _united(union: Floats, first: Floats, second: Floats) -> Floats:
    """The chance of each pattern of two independent layers together. Each has a column for each time."""
    return np.asarray(union.reshape(-1, len(union)).T @ (first[:, None] * second).reshape(-1, first.shape[1]))


def _later(layer: Layer, values: Floats, starts: Floats, since: Floats) -> Floats:
    """The expected `values`, with a column for each row of `starts`, after that row's own time."""
    distinct, places = np.unique(since, return_inverse=True)  # A long calendar comes back to the same ages.
    return np.asarray(np.einsum("tcs,ts->ct", expected_after(layer.rates, values, distinct)[places], starts))
