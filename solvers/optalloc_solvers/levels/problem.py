"""A choice from each menu, judged by weighted sums over levels of products over menus.

An option has a `loss` at each level: -log of the chance that it suffices there. Losses add over menus, so a choice
with total loss z[l] suffices at level l with chance exp(-z[l]). The levels may be those of a demand curve, or the times
at which a reliability is integrated. A *criterion* is the objective or one constraint, and has the value

    the sum of its additive column  +  the sum over levels of weight[l] * (base - exp(-z[l]))

With a base of 1 it counts what is missed, and with 0 it counts what is kept, negated. The two differ only by a
constant, but each keeps its digits where the other would not. Every criterion is concave and rising in z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints


@dataclass(frozen=True)
class LevelProblem:
    """Minimise criterion 0, with criterion `1 + k` at most `limits[k]`. Limits are compared exactly.

    Menu `i` is rows `start[i]:start[i + 1]`, and is never empty. Only the limits may be negative.
    """

    start: Ints
    additive: Floats
    """A row for each option, and a column for each criterion."""
    losses: Floats
    """A row for each option, and a column for each level."""
    weights: Floats
    """A row for each criterion, and a column for each level."""
    bases: Floats
    """0 or 1, for each criterion."""
    limits: Floats
    runs: tuple[slice, ...]
    """Stretches of levels along which no option's loss ever falls."""

    @cached_property
    def owner(self) -> Ints:
        """The menu of each row."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    @cached_property
    def nonlinear(self) -> Flags:
        """The criteria that depend on the losses."""
        return np.asarray(self.weights.any(axis=1))

    @cached_property
    def whole(self) -> bool:
        """Whether the objective takes only whole values."""
        value = self.additive[:, 0]
        return not self.nonlinear[0] and bool((value == np.floor(value)).all() and value.sum() < 2**50)

    def over_levels(self, losses: Floats) -> Floats:
        """The part of each criterion that comes from total `losses`, whose last axis is the levels."""
        missed = self.nonlinear & (self.bases == 1)
        kept = self.nonlinear & (self.bases == 0)
        found = np.zeros((*losses.shape[:-1], len(self.bases)))
        if missed.any():
            found[..., missed] = -np.expm1(-losses) @ self.weights[missed].T
        if kept.any():
            found[..., kept] = -np.exp(-losses) @ self.weights[kept].T
        return found

    def criteria(self, choice: Ints) -> Floats:
        """The value of each criterion, for one row of each menu."""
        return np.asarray(self.additive[choice].sum(axis=0) + self.over_levels(self.losses[choice].sum(axis=0)))

    def admits(self, choice: Ints) -> bool:
        return bool((self.criteria(choice)[1:] <= self.limits).all())
