"""What each part uses, in whole numbers where its decimals allow, so that sums and comparisons are exact."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from optalloc.model.batch import Batch
from optalloc.model.blocks import Design
from optalloc.model.problem import Problem
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats

_MAX_DECIMALS = 9


class ResourceMatrix:
    """Every part of every subsystem, end to end. Subsystem `i` has rows `start[i]:start[i + 1]`."""

    def __init__(self, problem: Problem) -> None:
        blocks = problem.blocks
        self.names = problem.resources
        self.number = {block: number for number, block in enumerate(blocks)}
        # A chain may have no parts; it is given one that uses nothing.
        uses = [row for block in blocks for row in [part.uses for part in block.parts] or [{}]]
        self.start = np.cumsum([0, *(len(block.parts) or 1 for block in blocks)])
        self.uses = np.zeros((len(uses), len(self.names)))
        self.scales = np.ones(len(self.names))
        self.whole: set[str] = set()
        for place, name in enumerate(self.names):
            self.uses[:, place] = amounts = np.array([row.get(name, 0.0) for row in uses])
            for scale in (10.0**decimals for decimals in range(_MAX_DECIMALS + 1)):
                whole = np.round(amounts * scale)
                if (np.abs(whole - amounts * scale) <= 1e-15 * whole).all() and whole.sum() < 1e13:
                    self.uses[:, place], self.scales[place] = whole, scale
                    self.whole.add(name)
                    break

    def scale(self, name: str) -> float:
        return float(self.scales[self.names.index(name)])

    def columns(self, names: Sequence[str]) -> Floats:
        return np.ascontiguousarray(self.uses[:, [self.names.index(name) for name in names]])

    def ceiling(self, name: str, limit: float) -> float:
        scaled = limit * self.scale(name)
        return float(math.floor(scaled * (1 + 1e-15))) if name in self.whole else scaled * (1 + 2e-13)

    def used_by(self, designs: Sequence[Design], unit_uses: Floats) -> Floats:
        """What each design uses of the columns of `unit_uses`. A stock is charged for the units to be bought."""
        batch = Batch.of(designs)
        runs, lengths = batch.runs
        lineups = [design.lineup or (0,) for design in runs]
        sizes = np.array(list(map(len, lineups)))
        parts = np.fromiter(itertools.chain.from_iterable(lineups), np.int64)
        parts += np.repeat(self.start[[self.number[design.block] for design in runs]], sizes)
        used = np.repeat(np.add.reduceat(unit_uses[parts], np.cumsum(sizes) - sizes), lengths, axis=0)
        if any(scheme_named(name).holds_stock for name in {design.scheme for design in runs}):
            used *= np.array([scheme_named(design.scheme).sets_bought(design) for design in designs])[:, None]
        return used
