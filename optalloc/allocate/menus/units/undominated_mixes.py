"""The undominated mixes of independent units whose uses are not linear, a count of units at a time.

It is the dynamic program of `component_mixing`, over the parts in turn. Take two mixes of the first few parts with the
same number of units. If one uses no more of anything, and is at least as likely to have any given number working, it
stays at least as good whatever units of the later parts are added to both. That needs only that each part's uses depend
on its own count alone, so it holds for existing units and price lists too. A part with such uses is added at every
count at once, and any other a unit at a time.
"""

from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.model.blocks import ResolvedSubsystem
from optalloc_solvers.base import Flags, Floats, Ints, checkpoint
from optalloc_solvers.pareto import undominated


class _Mixes(NamedTuple):
    counts: Ints
    uses: Floats
    working: Floats
    """The chance that exactly 0, 1, 2... units work, and last that at least as many as are required do."""

    def take(self, rows: Flags | slice) -> "_Mixes":
        return _Mixes(self.counts[rows], self.uses[rows], self.working[rows])


class UndominatedMixes:
    def __init__(self, formulation: Formulation, block: ResolvedSubsystem, room: Floats, chances: Floats) -> None:
        """`chances` has each part's chance of failing, and then each one's of working."""
        self._formulation, self._block, self._room, self._chances = formulation, block, room, chances
        parts, existing = block.parts, block.existing or (0,) * len(block.parts)
        self._is_linear = [not (part.curves or count) for part, count in zip(parts, existing, strict=True)]
        # The parts that are added at every count go first, while the mixes are still few.
        self._order = sorted(range(len(parts)), key=self._is_linear.__getitem__)
        self._uses: Floats = np.zeros((len(parts), 1, len(room)))
        empty = _Mixes(np.zeros((1, len(parts)), np.int64), np.zeros((1, len(room))), np.eye(1, block.required + 1))
        self._by_units = [[empty] * (len(parts) + 1)]
        """Entry [n][j] holds the mixes of n units of the first j parts."""

    def of(self, units: int) -> Ints:
        """The counts of each part, for the undominated mixes of that many units that fit."""
        if units >= self._uses.shape[1]:
            self._uses = self._formulation.resource_matrix.by_count(self._block, 2 * units, self._formulation.resources)
        while len(self._by_units) <= units:
            self._by_units.append(self._with_one_more_unit())
        return self._by_units[units][-1].counts

    def _with_one_more_unit(self) -> list[_Mixes]:
        smaller = self._by_units
        stages = [smaller[0][0].take(slice(0))]
        for stage, part in enumerate(self._order):
            checkpoint()
            if self._is_linear[part]:
                grown = [self._added(smaller[-1][stage + 1], part, 1)]
            else:
                counts = range(1, min(len(smaller), self._block.parts[part].most_units) + 1)
                grown = [self._added(smaller[-count][stage], part, count) for count in counts]
            stages.append(self._pruned(_Mixes(*map(np.concatenate, zip(stages[-1], *grown, strict=True)))))
        return stages

    def _added(self, mixes: _Mixes, part: int, count: int) -> _Mixes:
        counts, working = mixes.counts.copy(), mixes.working
        counts[:, part] += count
        fails, works = self._chances[:, part]
        for _ in range(count if len(counts) else 0):
            one_more, working = working[:, :-1] * works, working.copy()
            working[:, :-1] *= fails
            working[:, 1:] += one_more
        return _Mixes(counts, mixes.uses + self._uses[part, count], working)

    def _pruned(self, mixes: _Mixes) -> _Mixes:
        mixes = mixes.take(np.asarray((mixes.uses <= self._room).all(axis=1)))
        if len(mixes.counts) < 2:
            return mixes
        # The odds of too few working keep their digits at both ends, which the chance does not.
        at_most = np.cumsum(mixes.working[:, :-1], axis=1)
        more = np.cumsum(mixes.working[:, :0:-1], axis=1)[:, ::-1]
        keep = undominated(np.column_stack((mixes.uses, at_most / (more + 1e-300))), np.array([0, len(more)]))
        return mixes.take(keep)
