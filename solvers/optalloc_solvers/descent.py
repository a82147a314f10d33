"""The search through one module's designs: level by level, depth first, in batches of the most promising."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints, Watch
from optalloc_solvers.diagram import Module
from optalloc_solvers.dominance import undominated
from optalloc_solvers.jit import kernel
from optalloc_solvers.partial import Stopped
from optalloc_solvers.relaxation import Relaxation

_MOST_CELLS = 30_000_000
_WORK_PER_CALL = 50_000_000
_COMPARED = 512
_ROUND_DOWN = 1 - 1e-13
_LAST_BITS = 0xFF


class Options(NamedTuple):
    """The options of a module's levels, those of each level in order of price."""

    start: Ints
    fails: Floats
    works: Floats
    adds: Floats
    """The price, then each amount that simply adds up."""


class Guide(NamedTuple):
    """What bounds the partial designs of one level, for the least price plus `weights` times the columns' losses."""

    weights: Floats
    vectors: Floats
    shift: float


class Batch(NamedTuple):
    mass: Floats
    """The probability of each node of the level: shape (designs, columns, nodes)."""
    sums: Floats
    parent: Ints
    option: Ints


@dataclass(slots=True)
class _Frame:
    batch: Batch
    parent: Ints
    option: Ints
    bound: Floats
    waiting: Ints
    """The children not yet followed, best first."""


def guides(module: Module, weights: Floats, relaxed: Sequence[Relaxation], least_price: Floats) -> list[Guide]:
    """`relaxed` is one for each column that has weight, and shares the price out among them."""
    active = weights[weights > 0].tolist()
    if not active:
        ahead = np.append(np.cumsum(least_price[:0:-1])[::-1], 0.0)
        return [Guide(weights, np.empty((0, 0, 1)), shift) for shift in ahead.tolist()]
    if len(active) == 1:
        only = relaxed[0]
        return [Guide(weights, v[None], active[0] * s) for v, s in zip(only.vectors, only.shift, strict=True)]
    made = []
    for level in range(len(module.low)):
        sets = [each.vectors[level] for each in relaxed]
        count = max(vectors.shape[1] for vectors in sets)
        padded = np.ascontiguousarray([vectors[:, np.arange(count) % vectors.shape[1]] for vectors in sets])
        made.append(Guide(weights, padded, float(np.dot(active, [each.shift[level] for each in relaxed]))))
    return made


class Descent:
    """Lists the designs whose bound is at most `cutoff`, which may be lowered on the way, and that keep to `rooms`.

    `rooms[k]` holds the most that the sums may be after level `k`, and `ceilings` each column's most failure. With a
    `beam`, only that many partial designs are followed. With `prune`, dominated ones are dropped.
    """

    def __init__(
        self, module: Module, options: Options, guide: Sequence[Guide], rooms: Floats, ceilings: Floats, prune: bool
    ) -> None:
        self.module, self.options, self.guide, self.rooms, self.ceilings = module, options, guide, rooms, ceilings
        self.cutoff, self.visited = math.inf, 0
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

    def run(self, watch: Watch, budget: float = math.inf, beam: int = 0) -> Iterator[tuple[Ints, Batch]]:
        """Batches of whole designs, with their options. Ends early after `budget` partial designs."""
        module, stack, columns = self.module, self._stack, len(self.ceilings)
        size = beam or self._batch_size()
        root = np.zeros((1, columns, 2))
        root[:, :, 1] = 1.0
        batch = Batch(root, np.zeros((1, self.options.adds.shape[1])), *np.zeros((2, 1), dtype=np.int64))
        while True:
            if (level := len(stack)) == len(module.low):
                yield self._trace(batch), batch
            else:
                edges, limits = (module.low[level], module.high[level]), (self.rooms[level], self.ceilings, self.cutoff)
                parent, option, bound = _expand(
                    *batch[:2], *edges, level, *self.options, *self.guide[level], *limits, beam
                )
                stack.append(_Frame(batch, parent, option, bound, bound.argsort()))
                self.floor = self.floor if level else float(bound.min(initial=math.inf))
            while stack and not (len(stack[-1].waiting) and stack[-1].bound[stack[-1].waiting[0]] <= self.cutoff):
                stack.pop()
            if not stack or self.visited > budget:
                return
            if why := watch.stop:
                raise Stopped(why)
            frame, level = stack[-1], len(stack) - 1
            chosen, frame.waiting = frame.waiting[:size], frame.waiting[size:]
            picks, edges = (chosen, frame.parent, frame.option), (module.low[level], module.high[level])
            batch = Batch(*_advance(*frame.batch[:2], *picks, *edges, module.width_below(level), *self.options[1:]))
            self.visited += len(chosen)
            if not beam and len(chosen) > 16:
                batch = self._undominated(batch)

    def _batch_size(self) -> int:
        options = int(np.diff(self.options.start).max())
        cells = len(self.guide) * (4 * options + len(self.ceilings) * self.module.width)
        work = 20 * options + 2 * max(guide.vectors.size for guide in self.guide)
        return max(1, min(8192, _MOST_CELLS // cells, _WORK_PER_CALL // work))

    def _trace(self, batch: Batch) -> Ints:
        choices, place = np.empty((len(batch.option), len(self._stack)), dtype=np.int64), batch.parent
        choices[:, -1] = batch.option
        for level in range(len(self._stack) - 1, 0, -1):
            above = self._stack[level].batch
            choices[:, level - 1], place = above.option[place], above.parent[place]
        return choices

    def _undominated(self, batch: Batch) -> Batch:
        """Node 1 is the best of its level, so less probability on every other node is better."""
        self._pruning += 0.005  # tried now and then, and all the time while it pays
        if self._pruning < 0.05:
            return batch
        count = len(batch.mass)
        # Equal subsystems give designs that differ only in rounding.
        mass = (np.delete(batch.mass, 1, axis=2).reshape(count, -1).view(np.int64) & ~_LAST_BITS).view(np.float64)
        keep = undominated(np.hstack((batch.sums[:, 1:], mass)), np.append(np.arange(0, count, _COMPARED), count))
        if count >= _COMPARED:
            self._pruning = 1 - float(keep.mean())
        return Batch(*(column[keep] for column in batch))


@kernel
def _expand(
    mass: Floats, sums: Floats, low: Ints, high: Ints, level: int,
    start: Ints, fails: Floats, works: Floats, adds: Floats,
    weights: Floats, vectors: Floats, shift: float,
    room: Floats, ceilings: Floats, cutoff: float, beam: int,
) -> tuple[Ints, Ints, Floats]:  # fmt: skip
    """The parent, option and bound of each child within the limits, or of the `beam` best."""
    columns, count = len(weights), vectors.shape[2]
    size = beam + 1 if beam else len(mass) * (start[level + 1] - start[level])
    parent, option, bound = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    down, up = np.empty((columns, count)), np.empty((columns, count))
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
            # The vector that is best if this level works beats all that do no better if it fails.
            best = 0
            for k in range(count):
                best = k if up[c, k] < up[c, best] else best
            best_down, best_up, useful[c] = down[c, best], up[c, best], 0
            for k in range(count):
                if k == best or down[c, k] < best_down:
                    down[c, useful[c]], up[c, useful[c]] = down[c, k], up[c, k]
                    useful[c] += 1
            perfect -= weights[c] * np.log1p(-best_up * _ROUND_DOWN)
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
                    failing = 1.0
                    for k in range(useful[c]):
                        failing = min(failing, fails[row, c] * down[c, k] + works[row, c] * up[c, k])
                    failing *= _ROUND_DOWN
                    fits = total + weights[c] * failing <= cutoff
                    if fits:
                        total -= weights[c] * np.log1p(-failing)
            if fits and total <= cutoff:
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
    mass: Floats, sums: Floats, chosen: Ints, parents: Ints, options: Ints, low: Ints, high: Ints, width: int,
    fails: Floats, works: Floats, adds: Floats,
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
    return below, totals, parent, option
