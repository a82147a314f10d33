"""A reduced, ordered binary decision diagram as plain arrays."""

import itertools
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Ints

FAILED, WORKING = 0, 1
"""The two ends, which are the first two nodes of every diagram."""


class Nodes(NamedTuple):
    """Sorted from the last variable to the first, so each node leads to earlier ones and the last is the root."""

    order: Ints
    """The variables, from the first that is tested."""
    level: Ints
    """Each node's place in `order`. That of the ends is past the last."""
    if_fails: Ints
    if_works: Ints

    @classmethod
    def sorted_from(cls, order: Ints, level: Ints, if_fails: Ints, if_works: Ints, kept: Ints) -> "Nodes":
        """The nodes that are `kept` of some in any sequence, the ends first. Levels that have none are left out."""
        kept = kept[np.argsort(-level[kept], kind="stable")]
        number = np.empty(len(level), np.int64)
        number[kept] = np.arange(len(kept))
        tested = np.bincount(level[kept]) > 0
        return cls(
            order[tested[:-1]], np.cumsum(tested)[level[kept]] - 1, number[if_fails[kept]], number[if_works[kept]]
        )

    def rows(self) -> list[slice]:
        """The nodes of each level."""
        ends = np.searchsorted(-self.level, -np.arange(len(self.order) + 1), side="right").tolist()
        return [slice(first, last) for last, first in itertools.pairwise(ends)]

    def widths(self) -> Ints:
        """For each level, how many nodes other than failure can be waiting when the levels above have been tested."""
        first_parent = np.full(len(self.level), len(self.order))
        first_parent[-1] = -1
        for children in (self.if_fails, self.if_works):
            np.minimum.at(first_parent, children[2:], self.level[2:])
        begun, ended = (np.bincount(x[1:] + 1, minlength=len(self.order) + 2) for x in (first_parent, self.level))
        return np.cumsum(begun - ended)[: len(self.order)]

    def in_series(self) -> tuple[Ints, list["Nodes"]]:
        """The variables that are in series with all the rest, and the larger pieces between series cuts.

        A level at which only failure and one other node can be waiting is such a cut: everything before it must work,
        whatever follows.
        """
        cuts = np.append(np.flatnonzero(self.widths() == 1), len(self.order))
        alone = np.diff(cuts) == 1
        pieces = zip(cuts[:-1][~alone].tolist(), cuts[1:][~alone].tolist(), strict=True)
        return self.order[cuts[:-1][alone]], list(itertools.starmap(self._between, pieces))

    def _between(self, first: int, last: int) -> "Nodes":
        start, stop = np.searchsorted(-self.level, [-last, -first], side="right")

        def renumbered(to: Ints) -> Ints:
            return np.concatenate(([FAILED, WORKING], np.where(to >= start, to - start + 2, to != FAILED)))

        level = np.concatenate(([last, last], self.level[start:stop])) - first
        return Nodes(self.order[first:last], level, *(renumbered(to[start:stop]) for to in self[2:]))
