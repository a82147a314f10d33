"""A coherent structure as a binary decision diagram, cut into the modules that stand in series."""

import copy
from collections.abc import Sequence

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.bdd.bundles import bundled, opened_out
from optalloc_solvers.bdd.module import Module as Module
from optalloc_solvers.bdd.nodes import Nodes
from optalloc_solvers.bdd.race import smallest
from optalloc_solvers.bdd.simplify import series_factors
from optalloc_solvers.bdd.structure_function import Formula


class Diagram:
    """A structure over the variables 0 to `size` - 1, which fail independently.

    It works when all of its `singles` and `modules` do; `idle` variables never matter. Building one may raise
    `TooLarge`.
    """

    def __init__(self, formula: Formula, size: int) -> None:
        singles, pieces = list[int](), list[Nodes]()
        for factor in series_factors(formula):
            if isinstance(factor, int):
                singles.append(factor)
                continue
            over_bundles, bundles = bundled(factor)
            alone, larger = opened_out(smallest(over_bundles), bundles).in_series()
            singles += alone.tolist()
            pieces += larger
        self._set(size, np.array(singles, dtype=np.int64), pieces)

    @classmethod
    def of(cls, size: int, singles: Ints, pieces: Sequence[Nodes]) -> "Diagram":
        """The series of pieces that are already built."""
        diagram = cls.__new__(cls)
        diagram._set(size, singles, pieces)
        return diagram

    @classmethod
    def in_series(cls, size: int) -> "Diagram":
        return cls.of(size, np.arange(size), [])

    def _set(self, size: int, singles: Ints, pieces: Sequence[Nodes]) -> None:
        self.size, self.singles, self.modules = size, singles, [Module(piece) for piece in pieces]
        tested = np.concatenate([singles, *(piece.order for piece in pieces)])
        self.idle: Ints = np.flatnonzero(np.bincount(tested, minlength=size) == 0)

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
