"""The dynamic program over the mixes of parts that do not affect each other.

The mixes of a subsystem are grown one part at a time, each carrying the distribution of its working capacity. A partial
mix is dropped if another uses no more and is at least as likely to reach every total, since adding the same units to
both keeps that order. That needs only that each part's uses depend on its own count alone, so it holds for existing
units and price lists too. Counting units is the case in which every size is 1. Where uses are linear as well, the
compiled `schemes.active.component_mixing` does the same for all subsystems at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.capacity.sums import Sums, sums_of
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.errors import NoExactModel
from optalloc_solvers.base import Flags, Floats, Ints, checkpoint
from optalloc_solvers.loss import loss_of
from optalloc_solvers.pareto import undominated

_PRUNED_ABOVE = 60_000
"""Partial mixes with fewer chances than this in all are quicker to carry along than to compare."""
_MAX_CELLS = 30_000_000
"""Of one subsystem's mixes times its totals."""


class Mixes(NamedTuple):
    counts: Ints
    sizes: Floats
    """What each uses of each resource, and last its number of units."""
    tails: Floats
    """See `Sums`."""

    def take(self, rows: np.ndarray) -> "Mixes":
        return Mixes(*(column[rows] for column in self))


@dataclass(frozen=True)
class MixGrowth:
    formulation: Formulation
    block: ResolvedSubsystem
    working: Callable[[int, int], Floats]
    """For the part at some place and so many units of it, the chance that exactly 0, 1, 2 and so on of them work."""
    one_by_one: Callable[[int], bool]
    """Whether the units of the part at some place are independent of each other too."""
    least_units: float
    """Below this many units, a mix can stand in only for another of the same count."""
    units_matter: bool = True
    """Whether a mix of more units can never stand in for one of fewer."""

    def grow(self, sums: Sums, caps: Floats, room: Floats) -> tuple[Mixes, Flags]:
        """Every mix within `caps` that is worth having, and which caps some other mix within `room` passes."""
        block, matrix = self.block, self.formulation.resource_matrix
        mixes = Mixes(np.zeros((1, len(block.parts)), np.int64), np.zeros((1, len(caps))), sums.nothing[None])
        passed = np.append(np.zeros(len(caps) - 1, dtype=bool), caps[-1] < room[-1])
        uses = matrix.by_count(block, int(caps[-1]), self.formulation.resources)
        for kind, part in enumerate(block.parts):
            one_by_one, chances = self.one_by_one(kind), self.working(kind, 1)
            pieces, base, tails = [mixes], mixes, mixes.tails
            for units in range(1, min(int(caps[-1]), part.most_units) + 1):
                checkpoint()
                sizes = base.sizes + np.append(uses[kind, units], units)
                over = sizes > caps
                passed |= over[(sizes <= room).all(axis=1)].any(axis=0)
                # A price list may fall as the count rises, so then only the count itself rules a mix out for good.
                alive = np.asarray(~(over[:, -1] if part.curves else over.any(axis=1)))
                if not alive.any():
                    break
                base, sizes, tails, fits = base.take(alive), sizes[alive], tails[alive], ~over[alive].any(axis=1)
                if one_by_one:
                    tails = sums.with_units(tails, kind, chances)
                else:
                    tails = sums.with_units(base.tails, kind, self.working(kind, units))
                counts = base.counts + units * (np.arange(len(block.parts)) == kind)
                pieces.append(Mixes(counts, sizes, tails).take(np.flatnonzero(fits)))
                if sum(piece.tails.size for piece in pieces) > _MAX_CELLS:
                    remedy = "Lower the max of units, list fewer parts, or set mixing = false."
                    raise NoExactModel(f"it has too many mixes of up to {int(caps[-1])} units", remedy)
            mixes = Mixes(*map(np.concatenate, zip(*pieces, strict=True)))
            if mixes.tails.size > _PRUNED_ABOVE and kind < len(block.parts) - 1:
                mixes = self.pruned(mixes)
        return mixes, passed

    def pruned(self, mixes: Mixes) -> Mixes:
        groups = np.minimum(mixes.sizes[:, -1], self.least_units)
        mixes = mixes.take(order := np.argsort(groups, kind="stable"))
        starts = np.append(np.unique(groups[order], return_index=True)[1], len(order))
        losses = loss_of(mixes.tails[:, 0, 1:], mixes.tails[:, 1, 1:])
        sizes = mixes.sizes if self.units_matter else mixes.sizes[:, :-1]
        return mixes.take(undominated(np.column_stack((sizes, losses)), starts))


class UndominatedMixes:
    """Those of independent units that are counted, for one count after another."""

    def __init__(self, formulation: Formulation, block: ResolvedSubsystem, room: Floats, chances: Floats) -> None:
        """`chances` has each part's chance of failing, and then each one's of working."""
        self._growth = MixGrowth(formulation, block, lambda kind, _: chances[:, kind], lambda _: True, np.inf)
        self._room, self._top, self._counts = room, -1, np.empty((0, len(block.parts)), np.int64)

    def of(self, units: int) -> Ints:
        """The counts of each part, for the undominated mixes of that many units that fit."""
        if units > self._top:
            block, top = self._growth.block, units + 2 + units // 4
            sums = sums_of((1.0,) * len(block.parts), (top,) * len(block.parts), top, block.required)
            caps = np.append(self._room, top)
            mixes = self._growth.grow(sums, caps, caps)[0]
            # Nothing more is added, so only the chance of having enough units is left to compare.
            mixes = self._growth.pruned(mixes._replace(tails=mixes.tails[..., [0, -1]]))
            self._counts, self._top = mixes.counts, top
        return np.asarray(self._counts[self._counts.sum(axis=1) == units])
