"""A dynamic program over the menus of one region, with the true criteria at its end.

A state is a choice from the first few menus. It is dropped for one of three reasons.

- Its bound is above the cutoff. The bound is the region's linear relaxation, priced at several sets of multipliers.
  When states are many, each is also bounded with secants of its own.
- Another state is at least as good in every criterion, whatever the later menus add. The later menus enter a criterion
  only through their chance of sufficing at each level, so the worst case over the range of those chances is exact.
- There are more states than the width allows. The least bound among those dropped is then reported, and nothing more
  is claimed. With a small width the program is a beam search, which finds good choices quickly.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints, SolveControl
from optalloc_solvers.levels.problem import LevelProblem
from optalloc_solvers.levels.relaxation import ROUNDING, Region, Relaxation

_SCALINGS = (0.0, 0.5, 0.8, 0.93, 1.07, 1.25, 2.0, 6.0)
"""Each multiplier is also tried at these multiples, which bounds the states that use much more or less than usual."""
_CHILDREN_AT_ONCE = 100_000
_SURPLUS = 3
"""So many times the width are kept by their bound, before the dominated ones are sought."""
_NARROW, _SECANT_SHARE = 100, 0.25
"""States get secants of their own if the program is wider, and the region's err by more than this share of the gap."""
_TIE = 1e-14
"""States that differ by less than this share of a criterion are the same but for rounding."""


class Enumerated(NamedTuple):
    choice: Ints | None
    """The best found that meets the limits."""
    unexplored: float
    """A bound on the choices that were not followed. It is infinite if the region was searched to the end."""


class _States(NamedTuple):
    linear: Floats
    additive: Floats
    losses: Floats
    parent: Ints
    row: Ints
    bound: Floats

    def take(self, which: np.ndarray) -> "_States":
        return _States(*(column[which] for column in self))


def enumerate_region(
    problem: LevelProblem, relaxed: Relaxation, cutoff: float, width: int, control: SolveControl
) -> Enumerated:
    """Search a region for its best choice with an objective of `cutoff` or less, keeping at most `width` states."""
    return _Program(problem, relaxed, cutoff, width, control).run()


class _Program:
    def __init__(
        self, problem: LevelProblem, relaxed: Relaxation, cutoff: float, width: int, control: SolveControl
    ) -> None:
        self.problem, self.relaxed, self.cutoff, self.width, self.control = problem, relaxed, cutoff, width, control
        self.unexplored = math.inf
        error = relaxed.multipliers @ problem.weights @ relaxed.region.secant_error(relaxed.region.middle)
        self.secants_matter = width > _NARROW and error > _SECANT_SHARE * (cutoff - relaxed.bound)
        start, reduced = relaxed.start, relaxed.reduced
        menus = [np.arange(first, last) for first, last in zip(start[:-1].tolist(), start[1:].tolist(), strict=True)]
        menus = [rows[np.argsort(reduced[rows], kind="stable")] for rows in menus]
        menus = [rows[: max(1, np.searchsorted(reduced[rows], cutoff - relaxed.bound, "right"))] for rows in menus]
        # Menus with a clear favourite go first, so that the states multiply as late as possible.
        self.menus = sorted(menus, key=lambda rows: -reduced[rows[1]] if len(rows) > 1 else -math.inf)

        self.multipliers = _multiplier_sets(relaxed.multipliers)
        rows, firsts = np.concatenate(self.menus), np.cumsum([0, *map(len, self.menus)])[:-1]
        losses = problem.losses[relaxed.region.rows[rows]]
        self.later_least = _after_each(np.minimum.reduceat(losses, firsts))
        self.later_most = _after_each(np.maximum.reduceat(losses, firsts))
        self.later_linear = _after_each(np.minimum.reduceat(relaxed.table[rows], firsts))
        self.room = problem.limits - relaxed.constants[1:]
        worth = self.room @ self.multipliers[1:]
        later_priced = _after_each(np.minimum.reduceat(relaxed.table[rows] @ self.multipliers, firsts))
        self.offsets = later_priced + relaxed.constants[0] - worth * (1 + ROUNDING)

    def run(self) -> Enumerated:
        problem, criteria = self.problem, len(self.problem.bases)
        nothing, root = np.zeros((1, criteria)), np.zeros(1, np.int64)
        states = _States(nothing, nothing, np.zeros((1, problem.losses.shape[1])), root, root, np.zeros(1))
        trail = []
        for stage, menu in enumerate(self.menus):
            if self.control.stop:
                return Enumerated(None, self.relaxed.bound)
            states = self._children(states, stage, menu)
            if len(states.row) and stage < len(self.menus) - 1 and len(menu) > 1:
                states = states.take(self._undominated(states, stage))
                if self.secants_matter and len(states.row) > self.width // 2:
                    states = self._with_own_secants(states, stage)
                states = states.take(self._best(states.bound, self.width))
            if not len(states.row):
                return Enumerated(None, self.unexplored)
            trail.append((states.parent, states.row))
        values = states.additive + problem.over_levels(states.losses)
        allowed = np.flatnonzero((values[:, 1:] <= problem.limits).all(axis=1))
        if not len(allowed):
            return Enumerated(None, self.unexplored)
        state, choice = allowed[np.argmin(values[allowed, 0])], []
        for parents, rows in reversed(trail):
            choice.append(rows[state])
            state = parents[state]
        return Enumerated(np.sort(np.array(choice, dtype=np.int64)), self.unexplored)

    def _children(self, states: _States, stage: int, menu: Ints) -> _States:
        """Each state with each option of the next menu, where that could still beat the cutoff."""
        relaxed, most = self.relaxed, _SURPLUS * self.width
        so_far = states.linear @ relaxed.multipliers + relaxed.table[menu[0]] @ relaxed.multipliers
        counts = np.searchsorted(relaxed.reduced[menu], self.cutoff - so_far - self.offsets[stage, 0], "right")
        parents, options, bounds = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        step = max(1, _CHILDREN_AT_ONCE // len(menu))
        for first in range(0, len(counts), step):
            if first and self.control.stop:
                self.unexplored = relaxed.bound
                break
            some = counts[first : first + step]
            parent = np.repeat(np.arange(len(some)), some)
            option = menu[np.arange(len(parent)) - (np.cumsum(some) - some)[parent]]
            linear = states.linear[first + parent] + relaxed.table[option]
            bound = (self.multipliers.T @ linear.T + self.offsets[stage, :, None]).max(axis=0)
            fits = (linear[:, 1:] + self.later_linear[stage, 1:] <= self.room).all(axis=1) & (bound <= self.cutoff)
            parents, options = np.append(parents, first + parent[fits]), np.append(options, option[fits])
            bounds = np.append(bounds, bound[fits])
            kept = self._best(bounds, most)
            parents, options, bounds = parents[kept], options[kept], bounds[kept]
        rows = relaxed.region.rows[options]
        return _States(
            states.linear[parents] + relaxed.table[options],
            states.additive[parents] + self.problem.additive[rows],
            states.losses[parents] + self.problem.losses[rows],
            parents,
            rows,
            bounds,
        )

    def _with_own_secants(self, states: _States, stage: int) -> _States:
        """Bound each state again, with secants over the narrower ranges that its own losses leave."""
        problem, region, rows = self.problem, self.relaxed.region, np.concatenate(self.menus[stage + 1 :])
        low = np.maximum(states.losses + self.later_least[stage], region.low)
        high = np.maximum(np.minimum(states.losses + self.later_most[stage], region.high), low)
        slopes = Region(region.rows, low, high).slopes
        multipliers, rows = self.relaxed.multipliers, region.rows[rows]
        gradients = slopes * (multipliers @ problem.weights)
        priced = gradients @ problem.losses[rows].T + problem.additive[rows] @ multipliers
        firsts = np.cumsum([0, *map(len, self.menus[stage + 1 : -1])])
        terms = (
            np.minimum.reduceat(priced, firsts, axis=1).sum(axis=1),
            states.additive @ multipliers,
            problem.over_levels(low) @ multipliers,
            -(gradients * (low - states.losses)).sum(axis=1),
            np.full(len(low), -problem.limits @ multipliers[1:]),
        )
        bound = np.maximum(states.bound, np.sum(terms, axis=0) - ROUNDING * np.abs(terms).sum(axis=0))
        return states._replace(bound=bound).take(bound <= self.cutoff)

    def _best(self, bounds: Floats, most: int) -> Ints:
        """The places of the `most` least bounds. The rest are recorded as unexplored."""
        if len(bounds) <= most:
            return np.arange(len(bounds))
        order = np.argpartition(bounds, most)
        self.unexplored = min(self.unexplored, float(bounds[order[most]]))
        return order[:most]

    def _undominated(self, states: _States, stage: int) -> Flags:
        """Each state is tried against the likeliest to beat it: the best of those that use no more."""
        problem, count = self.problem, len(states.row)
        keep = np.ones(count, dtype=bool)
        if count == 1:
            return keep
        prices = np.where(self.relaxed.multipliers > 0, self.relaxed.multipliers, 1e-9)
        merit = (states.additive + problem.over_levels(states.losses + self.later_least[stage])) @ (
            prices * problem.nonlinear
        )
        rank = np.empty(count, np.int64)
        rank[by_merit := np.argsort(merit, kind="stable")] = np.arange(count)
        uses = states.additive[:, ~problem.nonlinear]
        tries = [(np.lexsort((rank, uses @ prices[~problem.nonlinear])), np.zeros(count, np.int64))]
        if uses.shape[1] > 1:
            order = np.lexsort((rank, *uses.T))
            tries.append((order, np.append(0, np.cumsum(np.diff(uses[order, 1:], axis=0).any(axis=1)))))
        for order, group in tries:
            rivals = by_merit[np.minimum.accumulate(rank[order] - group * count) + group * count]
            tried = (rivals != order) & keep[order] & (uses[rivals] <= uses[order]).all(axis=1)
            keep[order[tried][self._beats(states, rivals[tried], order[tried], stage)]] = False
        return keep

    def _beats(self, states: _States, rivals: Ints, others: Ints, stage: int) -> Flags:
        problem, region = self.problem, self.relaxed.region
        theirs, ours = states.losses[rivals], states.losses[others]
        # The rival's chance of sufficing falls short by this much, written so as to keep its digits.
        shortfall = np.sign(theirs - ours) * np.exp(-np.minimum(theirs, ours)) * -np.expm1(-np.abs(theirs - ours))
        later_most = np.maximum(np.minimum(self.later_most[stage], region.high - ours), 0.0)
        later = np.where(shortfall > 0, self.later_least[stage], later_most)
        weights = problem.weights[problem.nonlinear]
        additive = states.additive[:, problem.nonlinear]
        worst = np.zeros((len(rivals), len(weights)))
        for run, (criterion, own) in itertools.product(problem.runs, enumerate(weights)):
            if own[run].any():
                weighted = shortfall[:, run] * own[run]
                # The later chance never rises along a run, so by Abel's summation the partial sums also give a bound.
                by_order = np.maximum(np.cumsum(weighted, axis=1).max(axis=1), 0.0)
                worst[:, criterion] += np.minimum((weighted * np.exp(-later[:, run])).sum(axis=1), by_order)
        worse_by = additive[rivals] - additive[others] + worst
        size = np.abs(problem.over_levels(region.low)[problem.nonlinear]) + additive[others]
        return np.asarray((worse_by <= _TIE * size).all(axis=1))


def _multiplier_sets(best: Floats) -> Floats:
    """A column for each set of multipliers. The best come first, and the objective's is always 1."""
    sets, priced = [best], np.flatnonzero(best[1:] > 0) + 1
    for which in [*priced[:, None], *([priced] if len(priced) > 1 else [])]:
        for scaling in _SCALINGS:
            sets.append(best.copy())
            sets[-1][which] *= scaling
    return np.array(sets).T


def _after_each(table: Floats) -> Floats:
    """Row i is the sum of the rows after i."""
    return np.vstack((np.cumsum(table[:0:-1], axis=0)[::-1], np.zeros((1, table.shape[1]))))
