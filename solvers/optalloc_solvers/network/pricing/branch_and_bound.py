"""The search through one module's designs: level by level, depth first, in batches of the most promising."""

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
_MAX_DESIGNS = 8192
_WORK_PER_CALL = 50_000_000
_COMPARED = 512
_ROUND_DOWN = 1 - 1e-13
_LAST_BITS = 0xFF


class LevelOptions(NamedTuple):
    """The options of a module's levels, those of each level in order of price."""

    start: Ints
    fails: Floats
    works: Floats
    frequency: Floats
    adds: Floats
    """The price, then each amount that simply adds up."""


class LevelBound(NamedTuple):
    """What bounds the partial designs of one level, for the least price plus `weights` times the columns' losses."""

    weights: Floats
    vectors: Floats
    shift: float


class PartialDesigns(NamedTuple):
    mass: Floats
    """The probability of each node of the level: shape (designs, columns, nodes)."""
    sums: Floats
    parent: Ints
    option: Ints

    def only(self, keep: Flags) -> "PartialDesigns":
        return PartialDesigns(self.mass[keep], self.sums[keep], self.parent[keep], self.option[keep])


class SecondaryBound(NamedTuple):
    """A bound at other prices, which stops the partial designs that have strayed too far from the limits."""

    prices: Floats
    """Of the amounts that add up."""
    guide: Sequence[LevelBound]
    cutoff: float

    def admits(self, batch: PartialDesigns, level: int) -> Flags:
        weights, vectors, shift = self.guide[level]
        bound = batch.sums[:, 1:] @ self.prices + shift
        for column, table in zip(np.flatnonzero(weights), vectors, strict=True):
            failing = np.minimum((batch.mass[:, column] @ table).min(axis=1), 1.0)
            bound -= weights[column] * np.log1p(-failing * _ROUND_DOWN)
        return bound <= self.cutoff


@dataclass(slots=True)
class _Frame:
    batch: PartialDesigns
    parent: Ints
    option: Ints
    bound: Floats
    waiting: Ints
    """The children not yet followed, best first."""


def guides(
    weights: Floats, relaxed: Sequence[Relaxation], widths: Sequence[int], least_price: Floats
) -> list[LevelBound]:
    """`relaxed` is one for each column that has weight, and shares the price out among them."""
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
    """Lists the designs whose bound is at most `cutoff`, which may be lowered on the way, and that keep to `rooms`.

    `rooms[k]` holds the most that the sums may be after level `k`, and `ceilings` each column's most failure. With a
    `beam`, only that many partial designs are followed. With `prune`, dominated ones are dropped.
    """

    def __init__(
        self,
        transitions: Sequence[LevelTransitions],
        options: LevelOptions,
        guide: Sequence[LevelBound],
        rooms: Floats,
        ceilings: Floats,
        prune: bool,
    ) -> None:
        self.transitions, self.options, self.guide, self.rooms, self.ceilings = (
            transitions,
            options,
            guide,
            rooms,
            ceilings,
        )
        self.cutoff, self.visited = math.inf, 0
        self.secondary_bounds: Sequence[SecondaryBound] = ()
        self.slack_duals, self.most = np.zeros(rooms.shape[1]), np.full(len(transitions), math.inf)
        """A design is of no use if, after level `k`, its bound less `slack_duals @ sums` is above `most[k]`."""
        self.floor = 0.0
        """The least bound on the first level."""
        self._stack: list[_Frame] = []
        self._pruning = 1.0 if prune else -math.inf

    @property
    def covered(self) -> float:
        """Every design with a lower priced value has been listed, or is dominated by one that has."""
        return min([self.cutoff, *(float(f.bound[f.waiting[0]]) for f in self._stack if len(f.waiting))])

    @property
    def trail(self) -> list[Floats]:
        """The node probabilities on each level of the batches being followed."""
        return [frame.batch.mass for frame in self._stack]

    def run(
        self, control: SolveControl, budget: float = math.inf, beam: int = 0
    ) -> Iterator[tuple[Ints, PartialDesigns]]:
        """Batches of whole designs, with their options. Ends early after `budget` partial designs."""
        transitions, stack, columns = self.transitions, self._stack, len(self.ceilings)
        size = self._batch_size()
        beam = min(beam, size)
        root = np.zeros((1, columns, 2))
        root[:, :, 1] = 1.0
        batch = PartialDesigns(root, np.zeros((1, self.options.adds.shape[1])), *np.zeros((2, 1), dtype=np.int64))
        while True:
            if (level := len(stack)) == len(transitions):
                if len(batch.mass):
                    yield self._trace(batch), batch
            else:
                parent, option, bound = self._children(batch, level, beam)
                stack.append(_Frame(batch, parent, option, bound, bound.argsort()))
                self.floor = self.floor if level else float(bound.min(initial=math.inf))
            while stack and not (len(stack[-1].waiting) and stack[-1].bound[stack[-1].waiting[0]] <= self.cutoff):
                stack.pop()
            if not stack or self.visited > budget:
                return
            if why := control.stop:
                raise Stopped(why)
            frame, level = stack[-1], len(stack) - 1
            chosen, frame.waiting = frame.waiting[:size], frame.waiting[size:]
            picks = (frame.batch.mass, frame.batch.sums, chosen, frame.parent, frame.option)
            _, fails, works, frequency, adds = self.options
            batch = PartialDesigns(*_advance(*picks, *transitions[level], fails, works, frequency, adds))
            self.visited += len(chosen)
            for secondary_bound in self.secondary_bounds:
                if not (keep := secondary_bound.admits(batch, level)).all():
                    batch = batch.only(keep)
            if not beam and len(batch.mass) > 16:
                batch = self._undominated(batch)

    def _children(self, batch: PartialDesigns, level: int, beam: int) -> tuple[Ints, Ints, Floats]:
        (low, high, mark, _), (weights, vectors, shift) = self.transitions[level], self.guide[level]
        start, fails, works, frequency, adds = self.options
        return _expand(
            batch.mass, batch.sums, low, high, mark, level,
            start, fails, works, frequency, adds,
            weights, vectors, shift,
            self.rooms[level], self.ceilings, self.cutoff, beam, self.slack_duals, self.most[level],
        )  # fmt: skip

    def _batch_size(self) -> int:
        options = int(np.diff(self.options.start).max())
        cells = len(self.guide) * (
            4 * options + len(self.ceilings) * max(transition.below for transition in self.transitions)
        )
        work = 20 * options + 2 * max(guide.vectors.size for guide in self.guide)
        return max(1, min(_MAX_DESIGNS, _MAX_CELLS // cells, _WORK_PER_CALL // work))

    def _trace(self, batch: PartialDesigns) -> Ints:
        choices, place = np.empty((len(batch.option), len(self._stack)), dtype=np.int64), batch.parent
        choices[:, -1] = batch.option
        for level in range(len(self._stack) - 1, 0, -1):
            above = self._stack[level].batch
            choices[:, level - 1], place = above.option[place], above.parent[place]
        return choices

    def _undominated(self, batch: PartialDesigns) -> PartialDesigns:
        """Node 1 is the best of its level, so less probability on every other node is better."""
        self._pruning += 0.005  # tried now and then, and all the time while it pays
        # Where nearly all has failed, the other nodes' sum no longer tells node 1's probability.
        if self._pruning < 0.05 or batch.mass[:, :, 0].max() > 0.99:
            return batch
        count = len(batch.mass)
        # Equal subsystems give designs that differ only in rounding.
        mass = (np.delete(batch.mass, 1, axis=2).reshape(count, -1).view(np.int64) & ~_LAST_BITS).view(np.float64)
        keep = undominated(np.hstack((batch.sums[:, 1:], mass)), np.append(np.arange(0, count, _COMPARED), count))
        if count >= _COMPARED:
            self._pruning = 1 - float(keep.mean())
        return batch.only(keep)


@kernel
def _expand(
    mass: Floats, sums: Floats, low: Ints, high: Ints, mark: Ints, level: int,
    start: Ints, fails: Floats, works: Floats, frequency: Floats, adds: Floats,
    weights: Floats, vectors: Floats, shift: float,
    room: Floats, ceilings: Floats, cutoff: float, beam: int, slack_duals: Floats, most: float,
) -> tuple[Ints, Ints, Floats]:  # fmt: skip
    """The parent, option and bound of each child within the limits, or of the `beam` best."""
    columns, count = len(weights), vectors.shape[2]
    size = beam + 1 if beam else len(mass) * (start[level + 1] - start[level])
    parent, option, bound = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    down, up, out = np.empty((columns, count)), np.empty((columns, count)), np.zeros((columns, count))
    useful, lost, found = np.zeros(columns, np.int64), np.zeros(columns), 0
    for state in range(len(mass)):
        perfect, table = 0.0, 0
        for c in range(columns):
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
            marks = len(mark) if c == columns - 1 else 0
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
            perfect -= weights[c] * np.log1p(-least * _ROUND_DOWN)
            table += 1
        for row in range(start[level], start[level + 1]):
            total = sums[state, 0] + adds[row, 0] + shift
            if total + perfect > cutoff:
                break
            fits = True
            for k in range(1, len(room)):
                fits &= sums[state, k] + adds[row, k] <= room[k]
            for c in range(columns):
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
            for k in range(1, len(room) if fits else 0):
                slack_credit += slack_duals[k] * (sums[state, k] + adds[row, k])
            if fits and total <= cutoff and total <= most + slack_credit:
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
    width: int, fails: Floats, works: Floats, frequency: Floats, adds: Floats,
) -> tuple[Floats, Floats, Ints, Ints]:  # fmt: skip
    below, totals = np.zeros((len(chosen), mass.shape[1], width)), np.empty((len(chosen), sums.shape[1]))
    parent, option = np.empty(len(chosen), np.int64), np.empty(len(chosen), np.int64)
    for child in range(len(chosen)):
        state = parent[child] = parents[chosen[child]]
        row = option[child] = options[chosen[child]]
        for k in range(sums.shape[1]):
            totals[child, k] = sums[state, k] + adds[row, k]
        for c in range(mass.shape[1]):
            for j in range(len(low)):
                below[child, c, low[j]] += mass[state, c, j] * fails[row, c]
                below[child, c, high[j]] += mass[state, c, j] * works[row, c]
        for j in range(len(mark)):
            below[child, -1, mark[j]] += mass[state, -1, j] * frequency[row]
    return below, totals, parent, option
