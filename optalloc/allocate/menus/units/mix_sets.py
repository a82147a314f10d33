"""The mixes of one subsystem, as a tree of sets, so that only the promising ones are ever evaluated.

A set is every mix of a given number of units whose count of each part lies between a least and a most. It stands in
the menu as one bounding option: its figures come from the scheme's optimistic model, and its uses are the least that
any of its mixes can have. Refining it halves one part's range. This is branch and bound, with the allocators choosing
where to branch, and a set that is never worth choosing is never opened.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.values import MAX_UNITS
from optalloc.schemes.base import Scheme
from optalloc.schemes.optimistic.mixes import Budget, filled
from optalloc_solvers.base import Floats, Ints

_HALVINGS = 2
"""Each refinement halves a set this many times. More makes fewer rounds, with more options in each."""
_MANY_ALONE = 10, 200_000
"""From so many units required and so many mixes, a tree is quicker for the only subsystem that mixes."""
_TOO_MANY = 20, 100_000_000
"""From these, growing the mixes would run out of memory."""


def is_better_searched(formulation: Formulation, block: ResolvedSubsystem, scheme: Scheme) -> bool:
    """Whether a subsystem of independent units should have a tree, in place of growing all its undominated mixes.

    Few mixes beat each other where many units must work. A tree's bounds are tight only while the subsystem has the
    limits nearly to itself, so among several that mix it is the last resort.
    """
    if not block.mixing or block.required < _MANY_ALONE[0]:
        return False
    room, counts = formulation.ceilings[formulation.first_resource :], scheme.unit_counts(block)
    fit = formulation.resource_matrix.most_units(block, room, formulation.resources)
    likely = min(counts.high or MAX_UNITS, fit, max(counts.low, 2 * block.required + 10))
    mixes = math.comb(likely + len(block.parts), len(block.parts))
    if not (block.required >= _TOO_MANY[0] and mixes > _TOO_MANY[1]):
        by_chance_alone = not formulation.money and "mtbf" not in formulation.measures
        if (
            mixes <= _MANY_ALONE[1]
            or not by_chance_alone
            or sum(each.mixing for each in formulation.problem.blocks) > 1
        ):
            return False
    return scheme.mix_bounds(block, formulation.needs) is not None


class MixSets(NamedTuple):
    """A row for each set, and in `least` and `most` a column for each part."""

    least: Ints
    most: Ints
    units: Ints

    def take(self, rows: np.ndarray | slice) -> "MixSets":
        return MixSets(*(column[rows] for column in self))

    @property
    def single(self) -> np.ndarray:
        """Which of them hold just one mix."""
        return np.asarray((self.least == self.most).all(axis=1))


class MixTree:
    def __init__(self, formulation: Formulation, block: ResolvedSubsystem, room: Floats) -> None:
        self._matrix, self._names = formulation.resource_matrix, formulation.resources
        self._block, self._room = block, room
        self._uses: Floats = np.zeros((len(block.parts), 1, len(room)))
        """By part, count and resource: what so many units of that part use."""

    def roots(self, counts: list[int]) -> MixSets:
        """Every mix that fits, as one set for each count of units."""
        units = np.array(counts, dtype=np.int64)
        most = np.minimum(units[:, None], [part.most_units for part in self._block.parts])
        self._tabulate_uses(int(units.max()))
        return self._narrowed(MixSets(np.zeros_like(most), most, units))

    def children(self, sets: MixSets) -> MixSets:
        """Smaller sets that hold the same mixes."""
        for _ in range(_HALVINGS):
            whole, parents = sets.take(sets.single), sets.take(~sets.single)
            rows, part = np.arange(len(parents.units)), (parents.most - parents.least).argmax(axis=1)
            middle = (parents.least[rows, part] + parents.most[rows, part]) // 2
            lower, upper = parents._replace(most=parents.most.copy()), parents._replace(least=parents.least.copy())
            lower.most[rows, part], upper.least[rows, part] = middle, middle + 1
            sets = self._narrowed(MixSets(*map(np.concatenate, zip(whole, lower, upper, strict=True))))
        return sets

    def least_uses(self, sets: MixSets) -> Floats:
        """No mix of a set uses less. It is exact where uses are linear, and for a single mix."""
        at_least, slopes = self._lines_below(sets)
        uses = at_least.copy()
        for resource in range(len(self._room)):
            added = filled(*sets, slopes[:, :, resource]) - sets.least
            uses[:, resource] += (added * slopes[:, :, resource]).sum(axis=1)
        return np.maximum(uses, 0.0)

    def budget(self, sets: MixSets) -> Budget:
        at_least, slopes = self._lines_below(sets)
        return Budget(slopes, self._room * (1 + 1e-12) - at_least)

    def _tabulate_uses(self, units: int) -> None:
        if units >= self._uses.shape[1]:
            self._uses = self._matrix.by_count(self._block, 2 * units, self._names)

    def _lines_below(self, sets: MixSets) -> tuple[Floats, Floats]:
        """What each set's least counts use, and for each part the least that each further unit adds on average."""
        parts = np.arange(len(self._block.parts))
        at_least = self._uses[parts, sets.least]
        if self._matrix.is_linear(self._block):
            return at_least.sum(axis=1), np.broadcast_to(self._uses[:, 1], at_least.shape)
        widths = sets.most - sets.least
        slopes = np.where(widths[:, :, None] > 0, np.inf, np.zeros_like(at_least))
        for added in range(1, int(widths.max(initial=0)) + 1):
            average = (self._uses[parts, np.minimum(sets.least + added, sets.most)] - at_least) / added
            slopes = np.where(widths[:, :, None] >= added, np.minimum(slopes, average), slopes)
        return at_least.sum(axis=1), slopes - 1e-14 * np.abs(slopes) * (widths[:, :, None] > 1)

    def _narrowed(self, sets: MixSets) -> MixSets:
        """Without the counts that the number of units or the room rules out, and the sets left with no mix."""
        sets = _within_total(sets)
        at_least, slopes = self._lines_below(sets)
        free, most = sets.units - sets.least.sum(axis=1), sets.most
        open_parts = (sets.most > sets.least)[:, :, None]
        lightest = np.where(open_parts, slopes, slopes.max(axis=1, keepdims=True)).min(axis=1)
        slack = self._room * (1 + 1e-12) - at_least - free[:, None] * lightest
        # Each unit of a part in place of the lightest takes so much of the slack.
        extra = slopes - lightest[:, None, :]
        with np.errstate(divide="ignore", invalid="ignore"):
            affordable = np.where(extra > 0, slack[:, None, :] / extra, np.inf).min(axis=2, initial=np.inf)
        most = np.minimum(most, sets.least + np.floor(np.maximum(affordable, 0) * (1 + 1e-9))).astype(np.int64)
        return _within_total(sets._replace(most=most).take((slack >= 0).all(axis=1)))


def _within_total(sets: MixSets) -> MixSets:
    least, most, units = sets
    spare, short = (units - least.sum(axis=1))[:, None], (most.sum(axis=1) - units)[:, None]
    narrowed = MixSets(np.maximum(least, most - short), np.minimum(most, least + spare), units)
    return narrowed.take((spare >= 0)[:, 0] & (short >= 0)[:, 0])
