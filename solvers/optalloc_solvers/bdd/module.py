"""A piece of a decision diagram that no series cut divides, and its probabilities and importances.

The probabilities of failing and of working each come from one pass over the levels, as sums of products of the
variables' own. Nothing is subtracted, so each keeps its relative accuracy however small it is. A Birnbaum importance is
a sum of differences, which are worked out again in long integers if the subtraction has cancelled too many digits.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.bdd.nodes import FAILED, WORKING, Nodes

_MAX_CANCELLED = 1e3
"""An importance is worked out again if it is the difference of terms more than this many times its size."""
_ONE = 1 << 1150
"""A probability of 1 as a long integer. Its last digit is far below the smallest float."""
_MAX_CELLS = 1 << 21
"""Many sets of probabilities are taken in batches of about this many numbers."""


class Module:
    """Its methods take one row for each of `variables`, and level `k` of its `nodes` tests `variables[k]`.

    A row of `fails` and its row of `works` must add up to 1, since an edge may skip a variable.
    """

    def __init__(self, nodes: Nodes) -> None:
        self.nodes, self.variables, self.rows = nodes, nodes.order, nodes.rows()
        self._levels = [(rows, nodes.if_fails[rows], nodes.if_works[rows]) for rows in self.rows]

    @cached_property
    def width(self) -> int:
        return int(self.nodes.widths().max()) + 1

    @property
    def low(self) -> list[Ints]:
        """The diagram with no edge that skips a level, which may be many times as large.

        Node `j` of level `k` leads to node `low[k][j]` of the next level when `variables[k]` fails, and to `high[k][j]`
        when it works. On every level, node 0 is failure and node 1 is reached when nothing has failed.
        """
        return self._unskipped[0]

    @property
    def high(self) -> list[Ints]:
        return self._unskipped[1]

    def width_below(self, level: int) -> int:
        return len(self.low[level + 1]) if level + 1 < len(self.low) else 2

    @cached_property
    def _unskipped(self) -> tuple[list[Ints], list[Ints]]:
        if_fails, if_works = self.nodes.if_fails.tolist(), self.nodes.if_works.tolist()
        lows, highs, layer = [], [], [FAILED, len(if_fails) - 1]
        for rows in self.rows:
            below, low, high = {FAILED: 0}, [], []
            for node in layer:
                down, up = (if_fails[node], if_works[node]) if node >= rows.start else (node, node)
                # Numbering `up` first makes node 1 of every level the one where all has worked so far.
                high.append(below.setdefault(up, len(below)))
                low.append(below.setdefault(down, len(below)))
            lows.append(np.array(low, np.int64))
            highs.append(np.array(high, np.int64))
            layer = list(below)
        return lows, highs

    def probabilities(self, fails: Floats, works: Floats) -> Floats:
        """The probabilities of failing and of working, stacked, for `fails` and `works` of shape (variables, T)."""
        result = np.empty((2, fails.shape[1]))
        for some in self._batches(fails):
            result[:, some] = self.ends(fails[:, some], works[:, some])[-1]
        return result

    def ends(self, fails: Floats, works: Floats) -> Floats:
        """The probabilities of failing and of working from each node: shape (nodes, 2, T)."""
        ends = np.empty((len(self.nodes.level), 2, fails.shape[1]))
        ends[:2] = np.eye(2)[:, :, None]
        for (rows, down, up), fail, work in zip(self._levels[::-1], fails[::-1], works[::-1], strict=True):
            ends[rows] = fail * ends[down] + work * ends[up]
        return ends

    def importance(self, fails: Floats, works: Floats, weights: Floats | None = None) -> Floats:
        """Birnbaum importances, for shape (variables, T). With `weights`, only their weighted sum keeps all digits."""
        result = np.empty(fails.shape)
        for some in self._batches(fails):
            fail, work = fails[:, some], works[:, some]
            reached, ends = self._reached(fail, work), self.ends(fail, work)
            down, up = ends[self.nodes.if_fails], ends[self.nodes.if_works]
            by_failing = down[:, 0] < up[:, 1]
            larger = np.where(by_failing, down[:, 0], up[:, 1])
            found = self._by_level(reached * (larger - np.where(by_failing, up[:, 0], down[:, 1])))
            lost = self._by_level(reached * larger) - found * _MAX_CANCELLED
            doubtful = (lost.max(axis=0) if weights is None else (weights[:, some] * lost).sum(axis=0)) > 0
            if doubtful.any():
                differences = self._exact_differences(fail[:, doubtful], work[:, doubtful])
                found[:, doubtful] = self._by_level(reached[:, doubtful] * differences)
            result[:, some] = np.maximum(found, 0.0)
        return result

    def _batches(self, fails: Floats) -> Iterator[slice]:
        step = max(1, _MAX_CELLS // len(self.nodes.level))
        return (slice(first, first + step) for first in range(0, fails.shape[1], step))

    def _by_level(self, of_nodes: Floats) -> Floats:
        return np.add.reduceat(of_nodes, [rows.start for rows in reversed(self.rows)])[::-1]

    def _reached(self, fails: Floats, works: Floats) -> Floats:
        """The probability of passing through each node."""
        reached = np.zeros((len(self.nodes.level), fails.shape[1]))
        reached[-1] = 1.0
        for (rows, down, up), fail, work in zip(self._levels, fails, works, strict=True):
            np.add.at(reached, down, reached[rows] * fail)
            np.add.at(reached, up, reached[rows] * work)
        return reached

    def _exact_differences(self, fails: Floats, works: Floats) -> Floats:
        """For each node, how much likelier failure is once its variable has failed than once it has worked."""
        exact = np.array(list(map(_binary_fraction, fails.flat, works.flat)), dtype=object)
        numerators, shifts = exact.T.reshape(2, *fails.shape)
        failing = np.zeros((len(self.nodes.level), fails.shape[1]), dtype=object)
        failing[FAILED], failing[WORKING] = _ONE, 0
        differences = np.zeros(failing.shape)
        for (rows, down, up), numerator, shift in zip(self._levels[::-1], numerators[::-1], shifts[::-1], strict=True):
            difference = failing[down] - failing[up]
            failing[rows], differences[rows] = failing[up] + (difference * numerator >> shift), difference / _ONE
        return differences


def _binary_fraction(fails: float, works: float) -> tuple[int, int]:
    """The chance of failing as an integer over a power of 2, from whichever of the two has more of its digits."""
    numerator, denominator = min(fails, works).as_integer_ratio()
    return numerator if fails <= works else denominator - numerator, denominator.bit_length() - 1
