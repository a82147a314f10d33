"""A coherent structure as a binary decision diagram, cut into the modules that stand in series.

The probabilities of failing and of working each come from one pass over the levels, as sums of products of the
variables' own. Nothing is subtracted, so each keeps its relative accuracy however small it is. A Birnbaum importance is
a difference, and is worked out again in long decimals if the subtraction has cancelled too many digits.

A level that has only the node "failed" and one other is a series cut: everything before it must work, whatever follows.
"""

import copy
import decimal
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optalloc_solvers.base import Floats, Ints, checkpoint
from optalloc_solvers.bdd.builder import Builder, Level, TooLarge
from optalloc_solvers.bdd.structure_function import Formula, variable_order, variables_in

MAX_STEPS = 500_000
"""The steps allowed for building a diagram, beyond `_STEPS_A_MENTION` for each mention of a variable."""
_STEPS_A_MENTION = 8
_NARROW = 4
"""A diagram with no more nodes than this on any level is good enough, and no other order of variables is tried."""
_BRIEF_SHARE = 25
"""Each order is first tried with the limit on steps divided by this."""
_MAX_CANCELLED = 1e3
"""An importance is worked out again if it is the difference of terms more than this many times its size."""
_WIDE = decimal.Context(
    prec=340, rounding=decimal.ROUND_HALF_EVEN, Emin=-999_999, Emax=999_999, capitals=1, clamp=0, flags=[], traps=[]
)
"""Enough digits to reach below the smallest float. Any field left out would come from the caller's `DefaultContext`."""
_MAX_CELLS = 1 << 21
"""Many sets of probabilities are taken in batches of about this many numbers."""

Numbers = NDArray[Any]
_decimals = np.frompyfunc(decimal.Decimal, 1, 1)


@dataclass(frozen=True, eq=False)
class Module:
    """Several variables that no series cut divides. Its methods take one row for each of `variables`.

    Node `j` of level `k` leads to node `low[k][j]` of the next level when `variables[k]` fails, and to `high[k][j]`
    when it works. On every level, node 0 is failure and node 1 is reached when nothing has failed.
    """

    variables: Ints
    low: Sequence[Ints]
    high: Sequence[Ints]

    @property
    def width(self) -> int:
        return max(map(len, self.low))

    def width_below(self, level: int) -> int:
        return len(self.low[level + 1]) if level + 1 < len(self.low) else 2

    def probabilities(self, fails: Floats, works: Floats) -> Floats:
        """The probabilities of failing and of working, stacked, for `fails` and `works` of shape (variables, T)."""
        result = np.empty((2, fails.shape[1]))
        step = max(1, _MAX_CELLS // self.width)
        for first in range(0, fails.shape[1], step):
            some = slice(first, first + step)
            ends = np.eye(2)[:, :, None]
            for level in reversed(range(len(self.low))):
                ends = fails[level, some] * ends[self.low[level]] + works[level, some] * ends[self.high[level]]
            result[:, some] = ends[1]
        return result

    def importance(self, fails: Floats, works: Floats, weights: Floats | None = None) -> Floats:
        """Birnbaum importances, for shape (variables, T). With `weights`, only their weighted sum keeps all digits."""
        step = max(1, _MAX_CELLS // sum(map(len, self.low)))
        batches = [slice(first, first + step) for first in range(0, fails.shape[1], step)]
        found, scale = np.concatenate([self._differences(fails[:, some], works[:, some]) for some in batches], axis=2)
        lost = scale - found * _MAX_CANCELLED
        doubtful = (lost.max(axis=0) if weights is None else (weights * lost).sum(axis=0)) > 0
        if doubtful.any():
            with decimal.localcontext(_WIDE):
                down, up = (np.asarray(_decimals(side[:, doubtful])) for side in (fails, works))
                found[:, doubtful] = self._differences(down / (down + up), up / (down + up))[0]
        return np.asarray(np.maximum(found, 0.0))

    def _differences(self, fails: Numbers, works: Numbers) -> Numbers:
        """Each importance, and the size of the terms that it is the difference of, in the inputs' number type."""
        count = fails.shape[1]
        reached = [np.array([[0] * count, [1] * count], dtype=fails.dtype)]
        for level, (low, high) in enumerate(zip(self.low[:-1], self.high, strict=False)):
            below = np.zeros((self.width_below(level), count), dtype=fails.dtype)
            np.add.at(below, low, reached[-1] * fails[level])
            np.add.at(below, high, reached[-1] * works[level])
            reached.append(below)
        result = np.empty((2, *fails.shape), dtype=fails.dtype)
        ends = np.eye(2, dtype=fails.dtype)[:, :, None]
        for level in reversed(range(len(self.low))):
            down, up = ends[self.low[level]], ends[self.high[level]]
            weight = reached[level] * (self.low[level] != self.high[level])[:, None]
            by_failing = down[:, 0] < up[:, 1]
            larger = np.where(by_failing, down[:, 0], up[:, 1])
            result[0, level] = (weight * (larger - np.where(by_failing, up[:, 0], down[:, 1]))).sum(axis=0)
            result[1, level] = (weight * larger).sum(axis=0)
            ends = fails[level] * down + works[level] * up
        return result


class Diagram:
    """A structure over the variables 0 to `size` - 1, which fail independently.

    It works when all of its `singles` and `modules` do; `idle` variables never matter. Building one raises `TooLarge`
    past `MAX_STEPS`.
    """

    def __init__(self, formula: Formula, size: int) -> None:
        self.size = size
        levels = _narrowest(formula)
        cuts = [index for index, (_, low, _) in enumerate(levels) if len(low) == 2]
        pieces = [levels[first:last] for first, last in zip(cuts, [*cuts[1:], len(levels)], strict=False)]
        self.singles: Ints = np.array([piece[0][0] for piece in pieces if len(piece) == 1], dtype=np.int64)
        self.modules = [_module(piece) for piece in pieces if len(piece) > 1]
        self.idle: Ints = np.array(sorted(set(range(size)) - {level[0] for level in levels}), dtype=np.int64)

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


def _module(levels: Sequence[Level]) -> Module:
    variables, low, high = zip(*levels, strict=True)
    return Module(
        np.array(variables, dtype=np.int64), *([np.array(to, np.int64) for to in side] for side in (low, high))
    )


def _narrowest(formula: Formula) -> list[Level]:
    """The smallest diagram of a few variable orders. Each is tried briefly first, since a bad one runs to the limit."""
    named = list(variables_in(formula))
    across = variable_order(formula, "across")
    orders = dict.fromkeys(map(tuple, (across, variable_order(formula, "along"), sorted(across))))
    for extra in (MAX_STEPS // _BRIEF_SHARE, MAX_STEPS):
        steps, built = extra + _STEPS_A_MENTION * len(named), []
        for order in orders:
            checkpoint()
            builder = Builder(order, steps)
            try:
                built.append(builder.levels(formula))
            except TooLarge:
                continue
            steps = min(steps, 2 * (steps - builder.steps))
            if all(len(low) <= _NARROW for _, low, _ in built[-1]):
                break
        if built:
            return min(built, key=lambda levels: sum((len(low) - 1) ** 2 for _, low, _ in levels))
    raise TooLarge
