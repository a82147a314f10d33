"""Many designs, with their decisions as columns, so that no step need loop over them in Python."""

import itertools
import operator
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from optalloc.model.blocks import USUAL_CHOICES, Choices, Design, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc_solvers.base import Ints

_MANY = 100


class Batch(tuple[Design, ...]):
    @classmethod
    def of(cls, designs: Sequence[Design]) -> "Batch":
        return designs if isinstance(designs, cls) else cls(designs)

    @cached_property
    def runs(self) -> tuple[list[Design], Ints]:
        """The first design of each run with one subsystem, scheme and lineup, and the length of each run."""
        lengths = [len(list(run)) for _, run in itertools.groupby(self, operator.itemgetter(0, 1, 2))]
        return [self[first] for first in itertools.accumulate([0, *lengths][:-1])], np.array(lengths, dtype=np.int64)

    @cached_property
    def units(self) -> Floats:
        firsts, lengths = self.runs
        return np.repeat([float(len(design.lineup)) for design in firsts], lengths)

    def column(self, decision: str) -> Floats:
        """One of the usual choices, or the stock. None reads as 0."""
        if decision not in self._columns:
            if decision == "stock":
                levels = [design.stock for design in self]
                rows: Ints | slice = slice(None)
            else:
                (distinct, rows), usual = self._choices, USUAL_CHOICES[decision] or 0
                levels = [choices.get(decision, usual) for choices in distinct]
            self._columns[decision] = np.array(levels, dtype=np.float64)[rows]
        return self._columns[decision]

    @cached_property
    def _choices(self) -> tuple[list[Choices], Ints | slice]:
        """Listed designs share a few records of choices. These are the records, and each design's place among them."""
        each = list(map(operator.attrgetter("choices"), self))
        if len(each) < _MANY:
            return each, slice(None)
        ids = np.fromiter(map(id, each), np.int64, len(each))
        distinct, rows = np.unique(ids, return_inverse=True)
        samples = np.empty(len(distinct), np.int64)
        samples[rows] = np.arange(len(rows))
        return [each[sample] for sample in samples.tolist()], rows

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        return {}


def blocks_of(designs: Sequence[Design]) -> set[ResolvedSubsystem]:
    """Their subsystems. A batch has many designs of each, so ask these what does not depend on the design."""
    return set(map(operator.itemgetter(0), designs.runs[0] if isinstance(designs, Batch) else designs))


def rows_alike(columns: Sequence[NDArray[np.generic]]) -> list[Ints]:
    """The sets of rows that agree in every column, each in order."""
    if len(columns[0]) < 2:
        return [np.zeros(1, dtype=np.int64)] * len(columns[0])
    table = np.array(columns)
    table = table[(table != table[:, :1]).any(axis=1) | (np.arange(len(table)) == 0)]
    order = np.lexsort(table)
    return np.split(order, 1 + np.flatnonzero(np.diff(table.take(order, axis=1)).any(axis=0)))
