"""A coherent structure as a binary decision diagram, cut into the modules that stand in series.

A level at which only the node "failed" and one other can be waiting is a series cut: everything before it must work,
whatever follows.
"""

import contextlib
import copy
import itertools
from collections.abc import Sequence

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.bdd.builder import Builder, Nodes
from optalloc_solvers.bdd.module import Module as Module
from optalloc_solvers.bdd.program import FAILED, WORKING, TooLarge
from optalloc_solvers.bdd.simplify import simplified
from optalloc_solvers.bdd.structure_function import Formula, orders

MAX_STEPS = 30_000_000
"""The steps allowed for building a diagram in any one order of its variables."""
_NARROW = 3
"""A diagram that is no wider than this, failure aside, is good enough, and no other order of variables is tried."""
_FIRST_STEPS, _MORE_STEPS = 20_000, 2
"""The orders take turns. Each may first take so many steps, and then so many times more in each round."""
_ALL_TRIED_UNTIL, _FINALISTS = 2_000_000, 2
"""After so many steps, only the orders that have got furthest go on."""
_WIDE = 32
"""Up to this width the narrowest diagram is best, and past it the one with the fewest nodes."""


class Diagram:
    """A structure over the variables 0 to `size` - 1, which fail independently.

    It works when all of its `singles` and `modules` do; `idle` variables never matter. Building one raises `TooLarge`
    past `MAX_STEPS`.
    """

    def __init__(self, formula: Formula, size: int) -> None:
        self.size = size
        nodes = _smallest(simplified(formula))
        cuts = [*np.flatnonzero(nodes.widths() == 1).tolist(), len(nodes.order)]
        pieces = list(itertools.pairwise(cuts))
        self.singles: Ints = nodes.order[[first for first, last in pieces if last == first + 1]]
        self.modules = [Module(_piece(nodes, first, last)) for first, last in pieces if last > first + 1]
        self.idle: Ints = np.flatnonzero(np.bincount(nodes.order, minlength=size) == 0)

    @property
    def is_series(self) -> bool:
        return len(self.singles) == self.size

    def with_members_in_series(self, modules: Sequence[Module]) -> "Diagram":
        """The same diagram, but with every variable of some of its modules needed by itself."""
        changed = copy.copy(self)
        changed.singles = np.concatenate([self.singles, *(module.variables for module in modules)])
        changed.modules = [module for module in self.modules if module not in modules]
        return changed

    def probabilities(self, fails: Floats, works: Floats) -> tuple[Floats, Floats]:
        """The probabilities of failing and of working, each to full precision, for shape (size,) or (size, T)."""
        down, up = self._factors(fails, works)
        so_far = _products_before(up)
        failing, working = np.minimum((down * so_far[:-1]).sum(axis=0), 1.0), np.minimum(so_far[-1], 1.0)
        return failing.reshape(fails.shape[1:])[()], working.reshape(fails.shape[1:])[()]

    def importance(self, fails: Floats, works: Floats, weights: Floats | None = None) -> Floats:
        """Each variable's Birnbaum importance: the probability that the structure works just when it does.

        Each keeps all its digits. Given `weights` of the same shape, only the weighted sum need, which is quicker.
        """
        up = self._factors(fails, works)[1]
        others = _products_before(up)[:-1] * _products_before(up[::-1])[-2::-1]
        result = np.zeros((self.size, up.shape[1]))
        result[self.singles] = others[: len(self.singles)]
        for module, rest in zip(self.modules, others[len(self.singles) :], strict=True):
            own = None if weights is None else weights.reshape(self.size, -1)[module.variables]
            result[module.variables] = rest * module.importance(*_rows(module.variables, fails, works), own)
        return result.reshape(fails.shape)

    def _factors(self, fails: Floats, works: Floats) -> Floats:
        """The probabilities that each single and each module fails, and works: shape (2, factors, T)."""
        inner = [module.probabilities(*_rows(module.variables, fails, works))[:, None] for module in self.modules]
        return np.concatenate([np.array(_rows(self.singles, fails, works)), *inner], axis=1)


def _rows(variables: Ints, fails: Floats, works: Floats) -> tuple[Floats, Floats]:
    return fails.reshape(len(fails), -1)[variables], works.reshape(len(works), -1)[variables]


def _products_before(factors: Floats) -> Floats:
    return np.cumprod(np.concatenate((np.ones((1, factors.shape[1])), factors)), axis=0, dtype=np.float64)


def _piece(nodes: Nodes, first: int, last: int) -> Nodes:
    """The levels between two series cuts, as a diagram of their own."""
    start, stop = np.searchsorted(-nodes.level, [-last, -first], side="right")

    def renumbered(to: Ints) -> Ints:
        return np.concatenate(([FAILED, WORKING], np.where(to >= start, to - start + 2, to != FAILED)))

    level = np.concatenate(([last, last], nodes.level[start:stop])) - first
    return Nodes(nodes.order[first:last], level, *(renumbered(to[start:stop]) for to in nodes[2:]))


def _smallest(formula: Formula) -> Nodes:
    """The best diagram of a few orders of the variables. They take turns, since a bad one runs to the limit."""
    running: list[Builder] = []
    steps, built = min(_FIRST_STEPS, MAX_STEPS), []

    def is_narrow_when_run(builder: Builder) -> bool:
        if builder.run(steps):
            built.append((nodes := builder.nodes(), widths := nodes.widths()))
            return bool(widths.max() <= _NARROW)
        return False

    for order in orders(formula):
        with contextlib.suppress(TooLarge):
            running.append(Builder(formula, order))
            if is_narrow_when_run(running[-1]):
                break
    while not built:
        if steps >= MAX_STEPS or not running:
            raise TooLarge
        running.sort(key=lambda builder: -builder.progress)
        if steps >= _ALL_TRIED_UNTIL:
            del running[_FINALISTS:]
        steps = min(steps * _MORE_STEPS, MAX_STEPS)
        any(map(is_narrow_when_run, running))
    return min(built, key=lambda each: (len(each[0].level) * (each[1].max() > _WIDE), np.square(each[1]).sum()))[0]
