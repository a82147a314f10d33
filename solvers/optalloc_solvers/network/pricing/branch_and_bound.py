"""The pricing problem of one module, by depth-first branch and bound over the levels of its decision diagram.

A partial design has chosen an option for each of the first levels. All that matters of it is the sum of its amounts and
its *mass*: the probability of reaching each node of the next level. Its bound is the price so far, plus the least that
any completion can add, from `completion_bounds`. Partial designs are expanded in batches, the lowest bounds first.

A partial design is dropped only if its bound is above the cutoff, it cannot keep to a limit, a secondary bound rules it
out, or another uses no more and is at least as likely to work however it is completed. So when the search ends, or is
cut short, every useful design below `PricingSearch.listed_below` has been listed.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints, SolveControl, Stopped
from optalloc_solvers.jit import kernel
from optalloc_solvers.network.pricing.completion_bounds import Relaxation
from optalloc_solvers.network.pricing.levels import LevelTransitions
from optalloc_solvers.pareto import undominated

_MAX_CELLS = 30_000_000
"""The numbers held for the batches of all levels together."""
_MAX_DESIGNS = 8192
"""The largest batch. Larger ones save calls, but follow poor partial designs before good ones lower the cutoff."""
_WORK_PER_CALL = 50_000_000
"""The most steps in expanding one batch, which sets how soon a time limit is seen."""
_FEWEST_COMPARED, _COMPARED_TOGETHER = 16, 512
"""Dominance is tested in batches larger than the first, within runs of the second, as its work is quadratic."""
_WORTH_COMPARING, _RETRY_STEP = 0.05, 0.005
"""The test goes on while it drops this share of a batch. Otherwise each batch adds the step, until it is retried."""
_ROUND_DOWN = 1 - 1e-13
"""Keeps rounding from lifting a bound above the true value."""
_LAST_BITS = 0xFF
"""The bits of a probability that the test of dominance ignores, which are a few parts in 1e14."""


class LevelOptions(NamedTuple):
    """The options of a module's levels, those of each level in order of price."""

    start: Ints
    fails: Floats
    works: Floats
    frequency: Floats
    amounts: Floats
    """The price, then each amount that simply adds up."""


class LevelBound(NamedTuple):
    """A lower bound on the price plus `weights` times the losses, for the partial designs of one level.

    `vectors` has a table of completion vectors for each measure that has weight. The bound is the price so far, plus
    `shift`, less the sum over those measures of `weight * log(1 - min(mass @ table))`.
    """

    weights: Floats
    vectors: Floats
    shift: float


class PartialDesigns(NamedTuple):
    mass: Floats
    """The probability of each node of the level: shape (designs, measures, nodes)."""
    sums: Floats
    """The price so far, and then each amount."""
    parent: Ints
    """Its place in the batch of the level above."""
    option: Ints

    def only(self, keep: Flags) -> "PartialDesigns":
        return PartialDesigns(self.mass[keep], self.sums[keep], self.parent[keep], self.option[keep])


class SecondaryBound(NamedTuple):
    """A bound at perturbed prices, which prunes the partial designs that use far too much or too little."""

    prices: Floats
    """The price of each amount."""
    bounds: Sequence[LevelBound]
    cutoff: float

    def admits(self, batch: PartialDesigns, level: int) -> Flags:
        weights, vectors, shift = self.bounds[level]
        bound = batch.sums[:, 1:] @ self.prices + shift
        for measure, table in zip(np.flatnonzero(weights), vectors, strict=True):
            failing = np.minimum((batch.mass[:, measure] @ table).min(axis=1), 1.0)
            bound -= weights[measure] * np.log1p(-failing * _ROUND_DOWN)
        return bound <= self.cutoff


@dataclass(slots=True)
class _Frame:
    """One level of the depth-first search: a batch, and the parent, option and bound of each of its children."""

    batch: PartialDesigns
    parent: Ints
    option: Ints
    bound: Floats
    waiting: Ints
    """The children not yet followed, best first."""


def level_bounds(
    weights: Floats, relaxed: Sequence[Relaxation], widths: Sequence[int], least_price: Floats
) -> list[LevelBound]:
    """The bound for each level. `relaxed` has an entry for each measure that has weight."""
    active = weights[weights > 0].tolist()
    ahead = np.append(np.cumsum(least_price[:0:-1])[::-1], 0.0)
    made = []
    for level, width in enumerate(widths):
        sets = [each.vectors[level] for each in relaxed]
        if len(sets) == 1 and len(sets[0]) == width:
            made.append(LevelBound(weights, sets[0][None], active[0] * relaxed[0].shift[level]))
            continue
        padded = np.zeros((len(sets), width, max((vectors.shape[1] for vectors in sets), default=1)))
        for table, vectors in zip(padded, sets, strict=True):
            table[: len(vectors)] = vectors[:, np.arange(padded.shape[2]) % vectors.shape[1]]
        shift = np.dot(active, [each.shift[level] for each in relaxed]) if active else ahead[level]
        made.append(LevelBound(weights, padded, float(shift)))
    return made


class PricingSearch:
    """Lists the designs whose bound is at most `cutoff`, which may be lowered on the way, and that keep to `limits`.

    `limits[k]` holds the most that the sums may be after level `k`, and `ceilings` each measure's most failure. With a
    `beam`, only that many partial designs are followed. With `prune`, dominated ones are dropped.
    """

    def __init__(
        self,
        transitions: Sequence[LevelTransitions],
        options: LevelOptions,
        bounds: Sequence[LevelBound],
        limits: Floats,
        ceilings: Floats,
        prune: bool,
    ) -> None:
        self.transitions, self.options, self.bounds = transitions, options, bounds
        self.limits, self.ceilings = limits, ceilings
        self.cutoff, self.visited = math.inf, 0
        self.secondary_bounds: Sequence[SecondaryBound] = ()
        self.slack_duals, self.value_cutoffs = np.zeros(limits.shape[1]), np.full(len(transitions), math.inf)
        """A design is of no use if, after level `k`, its bound less `slack_duals @ sums` is over `value_cutoffs[k]`."""
        self.root_bound = 0.0
        """The least bound on the first level, which holds for every design."""
        self._stack: list[_Frame] = []
        self._dominated_share = 1.0 if prune else -math.inf

    @property
    def listed_below(self) -> float:
        """Every design with a lower priced value has been listed, or is dominated by one that has."""
        return min([self.cutoff, *(float(f.bound[f.waiting[0]]) for f in self._stack if len(f.waiting))])

    @property
    def open_nodes(self) -> list[Floats]:
        """The node probabilities on each level of the batches being followed."""
        return [frame.batch.mass for frame in self._stack]

    def run(
        self, control: SolveControl, budget: float = math.inf, beam: int = 0
    ) -> Iterator[tuple[Ints, PartialDesigns]]:
        """Batches of whole designs, with their options. Ends early after `budget` partial designs."""
        stack, size = self._stack, self._batch_size()
        beam, batch = min(beam, size), self._root()
        while True:
            if len(stack) < len(self.transitions):
                self._branch(batch, beam)
            elif len(batch.mass):
                yield self._trace(batch), batch
            self._backtrack()
            if not stack or self.visited > budget:
                return
            if why := control.stop:
                raise Stopped(why)
            batch = self._pruned(self._next_batch(size), dominance=not beam)

    def _root(self) -> PartialDesigns:
        mass = np.zeros((1, len(self.ceilings), 2))
        mass[:, :, 1] = 1.0
        return PartialDesigns(mass, np.zeros((1, self.options.amounts.shape[1])), *np.zeros((2, 1), dtype=np.int64))

    def _branch(self, batch: PartialDesigns, beam: int) -> None:
        """Bound the children of a batch, and put them on the stack."""
        parent, option, bound = self._children(batch, len(self._stack), beam)
        if not self._stack:
            self.root_bound = float(bound.min(initial=math.inf))
        self._stack.append(_Frame(batch, parent, option, bound, bound.argsort()))

    def _backtrack(self) -> None:
        """Go back to the deepest level that still has a child within the cutoff."""
        stack = self._stack
        while stack and not (len(stack[-1].waiting) and stack[-1].bound[stack[-1].waiting[0]] <= self.cutoff):
            stack.pop()

    def _next_batch(self, size: int) -> PartialDesigns:
        """The best of the children that wait on the deepest level."""
        frame, transitions = self._stack[-1], self.transitions[len(self._stack) - 1]
        chosen, frame.waiting = frame.waiting[:size], frame.waiting[size:]
        self.visited += len(chosen)
        picks = (frame.batch.mass, frame.batch.sums, chosen, frame.parent, frame.option)
        _, fails, works, frequency, amounts = self.options
        return PartialDesigns(*_advance(*picks, *transitions, fails, works, frequency, amounts))

    def _pruned(self, batch: PartialDesigns, dominance: bool) -> PartialDesigns:
        for secondary_bound in self.secondary_bounds:
            if not (keep := secondary_bound.admits(batch, len(self._stack) - 1)).all():
                batch = batch.only(keep)
        return self._undominated(batch) if dominance and len(batch.mass) > _FEWEST_COMPARED else batch

    def _children(self, batch: PartialDesigns, level: int, beam: int) -> tuple[Ints, Ints, Floats]:
        (low, high, mark, _), (weights, vectors, shift) = self.transitions[level], self.bounds[level]
        start, fails, works, frequency, amounts = self.options
        return _expand(
            batch.mass, batch.sums, low, high, mark, level,
            start, fails, works, frequency, amounts,
            weights, vectors, shift,
            self.limits[level], self.ceilings, self.cutoff, beam, self.slack_duals, self.value_cutoffs[level],
        )  # fmt: skip

    def _batch_size(self) -> int:
        options = int(np.diff(self.options.start).max())
        cells = len(self.bounds) * (
            4 * options + len(self.ceilings) * max(transition.below for transition in self.transitions)
        )
        work = 20 * options + 2 * max(bounds.vectors.size for bounds in self.bounds)
        return max(1, min(_MAX_DESIGNS, _MAX_CELLS // cells, _WORK_PER_CALL // work))

    def _trace(self, batch: PartialDesigns) -> Ints:
        """The option on every level, for each whole design."""
        choices, place = np.empty((len(batch.option), len(self._stack)), dtype=np.int64), batch.parent
        choices[:, -1] = batch.option
        for level in range(len(self._stack) - 1, 0, -1):
            above = self._stack[level].batch
            choices[:, level - 1], place = above.option[place], above.parent[place]
        return choices

    def _undominated(self, batch: PartialDesigns) -> PartialDesigns:
        """Node 1 is the best of its level, so less probability on every other node is better."""
        self._dominated_share += _RETRY_STEP
        # Where nearly all has failed, the other nodes' sum no longer tells node 1's probability.
        if self._dominated_share < _WORTH_COMPARING or batch.mass[:, :, 0].max() > 0.99:
            return batch
        count = len(batch.mass)
        # Equal subsystems give designs that differ only in rounding.
        mass = (np.delete(batch.mass, 1, axis=2).reshape(count, -1).view(np.int64) & ~_LAST_BITS).view(np.float64)
        keep = undominated(
            np.hstack((batch.sums[:, 1:], mass)), np.append(np.arange(0, count, _COMPARED_TOGETHER), count)
        )
        if count >= _COMPARED_TOGETHER:
            self._dominated_share = 1 - float(keep.mean())
        return batch.only(keep)


@kernel
def _expand(
    mass: Floats, sums: Floats, low: Ints, high: Ints, mark: Ints, level: int,
    start: Ints, fails: Floats, works: Floats, frequency: Floats, amounts: Floats,
    weights: Floats, vectors: Floats, shift: float,
    limits: Floats, ceilings: Floats, cutoff: float, beam: int, slack_duals: Floats, value_cutoff: float,
) -> tuple[Ints, Ints, Floats]:  # fmt: skip
    """The parent, option and bound of each child within the limits, or of the `beam` best."""
    measures, count = len(weights), vectors.shape[2]
    size = beam + 1 if beam else len(mass) * (start[level + 1] - start[level])
    parent, option, bound = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    down, up, out = np.empty((measures, count)), np.empty((measures, count)), np.zeros((measures, count))
    useful, lost, found = np.zeros(measures, np.int64), np.zeros(measures), 0
    for state in range(len(mass)):
        # First, for each completion vector: its value if this level's subsystem fails, works, and has an outage.
        if_perfect, table = 0.0, 0
        for c in range(measures):
            lost[c] = 0.0
            for j in range(1, len(low)):
                lost[c] += mass[state, c, j] if low[j] == 0 else 0.0
            if weights[c] == 0.0:
                continue
            for k in range(count):
                down[c, k] = up[c, k] = 0.0
            for j in range(len(low)):
                share, if_down, if_up = mass[state, c, j], low[j], high[j]
                for k in range(count):
                    down[c, k] += share * vectors[table, if_down, k]
                for k in range(count):
                    up[c, k] += share * vectors[table, if_up, k]
            marks = len(mark) if c == measures - 1 else 0
            for k in range(count if marks else 0):
                out[c, k] = 0.0
            for j in range(marks):
                share, pair = mass[state, c, j], mark[j]
                for k in range(count):
                    out[c, k] += share * vectors[table, pair, k]
            # The vector that is best if this level works beats all that do no better otherwise.
            best, least = 0, np.inf
            for k in range(count):
                if up[c, k] < least:
                    best, least = k, up[c, k]
            best_down, best_out, useful[c] = down[c, best], out[c, best], 0
            for k in range(count):
                if k == best or down[c, k] < best_down or out[c, k] < best_out:
                    down[c, useful[c]], up[c, useful[c]], out[c, useful[c]] = down[c, k], up[c, k], out[c, k]
                    useful[c] += 1
                    least = min(least, down[c, k]) if marks else least
            if_perfect -= weights[c] * np.log1p(-least * _ROUND_DOWN)
            table += 1
        # Then each option mixes those values. Options come in order of price, so the first that is too dear ends it.
        for row in range(start[level], start[level + 1]):
            total = sums[state, 0] + amounts[row, 0] + shift
            if total + if_perfect > cutoff:
                break
            fits = True
            for k in range(1, len(limits)):
                fits &= sums[state, k] + amounts[row, k] <= limits[k]
            for c in range(measures):
                fits &= (mass[state, c, 0] + lost[c] * fails[row, c]) * _ROUND_DOWN <= ceilings[c]
                if fits and useful[c]:
                    failing, fail, work, outages = 1.0, fails[row, c], works[row, c], frequency[row]
                    for k in range(useful[c]):
                        failing = min(failing, fail * down[c, k] + work * up[c, k] + outages * out[c, k])
                    failing *= _ROUND_DOWN
                    fits = total + weights[c] * failing <= cutoff
                    if fits:
                        total -= weights[c] * np.log1p(-failing)
            slack_credit = 0.0
            for k in range(1, len(limits) if fits else 0):
                slack_credit += slack_duals[k] * (sums[state, k] + amounts[row, k])
            if fits and total <= cutoff and total <= value_cutoff + slack_credit:
                # A beam is kept sorted by insertion, and its last member sets the cutoff.
                place = found
                while beam and place and bound[place - 1] > total:
                    parent[place], option[place], bound[place] = parent[place - 1], option[place - 1], bound[place - 1]
                    place -= 1
                parent[place], option[place], bound[place] = state, row, total
                found += 1
                if beam and found >= beam:
                    found, cutoff = beam, bound[beam - 1]
    return parent[:found], option[:found], bound[:found]


@kernel
def _advance(
    mass: Floats, sums: Floats, chosen: Ints, parents: Ints, options: Ints, low: Ints, high: Ints, mark: Ints,
    width: int, fails: Floats, works: Floats, frequency: Floats, amounts: Floats,
) -> tuple[Floats, Floats, Ints, Ints]:  # fmt: skip
    """The mass, sums, parent and option of the `chosen` children."""
    below, totals = np.zeros((len(chosen), mass.shape[1], width)), np.empty((len(chosen), sums.shape[1]))
    parent, option = np.empty(len(chosen), np.int64), np.empty(len(chosen), np.int64)
    for child in range(len(chosen)):
        state = parent[child] = parents[chosen[child]]
        row = option[child] = options[chosen[child]]
        for k in range(sums.shape[1]):
            totals[child, k] = sums[state, k] + amounts[row, k]
        for c in range(mass.shape[1]):
            for j in range(len(low)):
                below[child, c, low[j]] += mass[state, c, j] * fails[row, c]
                below[child, c, high[j]] += mass[state, c, j] * works[row, c]
        for j in range(len(mark)):
            below[child, -1, mark[j]] += mass[state, -1, j] * frequency[row]
    return below, totals, parent, option
