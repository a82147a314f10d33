"""The stocks of sub-assemblies that are worth holding, where all of them are used at the top site alone.

Sub-assemblies act on their parent only through the distribution of its pipeline. One choice of their stocks *beats*
another if it uses no more of anything and its expected backorders are no higher at any level of stock (the increasing
convex order). That order survives adding an independent count, taking the excess over a stock and taking a binomial
share, which is all that happens further on. So a beaten choice can be dropped as each sub-assembly is added, and no
optimum is lost.

Two things keep the list short. Stock beyond a likely level is not listed, and a list that grows too long is thinned.
What is left out is covered by *bounds*: entries that use no more, and whose pipeline is no larger, than any choice
that they stand for. Differences too small to matter are ignored, and allowed for by `slack`. A higher `effort`
leaves out less.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc.inventory.pipelines import EXACT, Pipelines
from optalloc.inventory.rules import StockRules
from optalloc.inventory.site_curves import excess_over, poisson_chances, refitted, stop_loss
from optalloc.model.values import MAX_UNITS
from optalloc_solvers.base import Flags, Floats, Ints, checkpoint
from optalloc_solvers.jit import kernel


class Effort(NamedTuple):
    deviations: float
    """Stock is listed up to this many standard deviations, and as many units, above the mean pipeline."""
    entries: int
    """A longer list is thinned to this many."""
    waits: float = 1.0
    """The share of the longest waits for sub-assemblies that the top part's listed stock must allow for."""
    tolerance: float = 0.0
    """A choice is dropped if another's backorders are never more than this above its own."""


EFFORTS = (Effort(2.5, 300, 0.1, 1e-6), Effort(4, 4000, 0.3, 1e-12), Effort(7, 4000, 1.0, 1e-15), Effort(40, 4000))
_MAX_PRODUCTS = 4e9
"""The multiplications allowed in adding one sub-assembly. It takes about a second."""
_MAX_NUMBERS = 8e6
"""The size of the largest list that is made, before it is pruned."""
_ROWS_BETWEEN_CHECKS = 5000


class Front(NamedTuple):
    """Choices of stock for some members of a family, with a row for each."""

    stock: Ints
    uses: Floats
    chances: Floats
    """The distribution of a pipeline, or of backorders."""
    is_real: Flags
    """False for a bound, whose `stock` means nothing."""

    def take(self, rows: np.ndarray) -> "Front":
        return Front(*(column[rows] for column in self))


def likely_top(mean: float | Floats, effort: Effort) -> Ints:
    return np.asarray(mean + effort.deviations * (np.sqrt(mean) + 1)).astype(np.int64)


class AssemblySearch:
    """`rules`, and the rows of `unit_uses`, are for the family's members. `room` is the most that it may use."""

    def __init__(self, pipelines: Pipelines, rules: StockRules, unit_uses: Floats, room: Floats, effort: Effort):
        self._pipelines, self._rules, self._unit_uses, self._effort = pipelines, rules, unit_uses, effort
        self._room = room
        self.has_thinned = False
        self.slack = 2 * (len(pipelines.parents) - 1) * effort.tolerance
        """The most by which a dropped choice's backorders can be below those of the entry that stands for it."""
        typical = unit_uses.sum(axis=0)
        self._worth = np.divide(1.0, typical, out=np.zeros_like(typical), where=typical > 0)
        """Puts the resources on one scale, for sorting."""

    def pipeline(self, member: int = 0, most_stock: int = MAX_UNITS) -> Front:
        """The choices for everything below `member`, with its pipeline at the top site. `uses` is above the least.

        They need only be the best at levels of stock up to `most_stock`, which leaves far fewer.
        """
        pipelines = self._pipelines
        length = int(pipelines.lengths[member, 0])
        front = Front(
            np.zeros((1, len(pipelines.parents)), np.int64),
            np.zeros((1, self._unit_uses.shape[1])),
            poisson_chances(pipelines.means[member, :1], length),
            np.ones(1, dtype=bool),
        )
        for child in np.flatnonzero(pipelines.parents == member).tolist():
            front = self._pruned(self._sum(front, self._backorders(child, most_stock)), most_stock)
        return front if pipelines.model == EXACT else front._replace(chances=refitted(front.chances, pipelines.model))

    def _backorders(self, member: int, most_stock: int) -> Front:
        rules = self._rules
        length, low = int(self._pipelines.lengths[member, 0]), int(rules.low[member])
        top = max(min(int(likely_top(self._pipelines.unstocked[member, 0], self._effort)), length), low)
        wanted = np.arange(low, top + 2)
        levels = np.unique(rules.at_least(np.full(len(wanted), member), wanted))
        levels = levels[levels <= rules.high[member]]
        front = self._thinned(
            self.pipeline(member, most_stock + int(levels[-1])), int(_MAX_NUMBERS / (len(levels) * length))
        )
        pieces = []
        for level in levels.tolist():
            # The level past the top stands for all higher ones, as if it left no backorders.
            is_bound = top < level < min(rules.high[member], length - 1)
            chances = excess_over(front.chances, length - 1 if is_bound else min(level, length - 1))
            stock = front.stock.copy()
            stock[:, member] = level
            uses = front.uses + (level - low) * self._unit_uses[member]
            pieces.append(Front(stock, uses, chances, front.is_real & (not is_bound)))
        return self._pruned(_joined(pieces), most_stock)

    def _sum(self, one: Front, other: Front) -> Front:
        """Every pair of entries, with the sum of their counts."""
        length = one.chances.shape[1]
        pairs = int(min(_MAX_PRODUCTS / length**2, _MAX_NUMBERS / length))
        if len(one.uses) * len(other.uses) > pairs:
            other = self._thinned(other, max(math.isqrt(pairs), pairs // len(one.uses)))
            one = self._thinned(one, pairs // len(other.uses))
        pieces, padded = [], np.zeros(2 * length - 1)
        for stock, uses, chances, is_real in zip(*other, strict=True):
            checkpoint()
            padded[length - 1 : length - 1 + len(chances)] = chances[:length]
            shifts = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(padded, length)[::-1])
            pieces.append(Front(one.stock + stock, one.uses + uses, one.chances @ shifts, one.is_real & is_real))
        return _joined(pieces)

    def _pruned(self, front: Front, most_stock: int) -> Front:
        front = front.take(np.flatnonzero((front.uses <= self._room).all(axis=1)))
        backorders = stop_loss(front.chances)[:, : most_stock + 1]
        order = np.lexsort((~front.is_real, backorders[:, 0], front.uses @ self._worth))
        table = np.column_stack((backorders[:, :1], front.uses, ~front.is_real, backorders[:, 1:]))
        allowed = np.full(table.shape[1], self._effort.tolerance)
        allowed[1 : front.uses.shape[1] + 2] = 0.0
        ranked = np.asarray(table[order], dtype=np.float64)
        kept, count = np.empty(len(order), np.int64), 0
        for first in range(0, len(order), _ROWS_BETWEEN_CHECKS):
            checkpoint()
            count = _keep_unbeaten(ranked, allowed, first, min(first + _ROWS_BETWEEN_CHECKS, len(order)), kept, count)
        return self._thinned(front.take(order[kept[:count]]), self._effort.entries)

    def _thinned(self, front: Front, most: int) -> Front:
        """Entries of about the same use give way to the best real one among them, and one bound for them all."""
        if len(front.uses) <= max(most, 4):
            return front
        self.has_thinned = True
        front = front.take(np.argsort(front.uses @ self._worth, kind="stable"))
        # The cheapest entry is a group by itself, so that the least budget still has a design.
        starts = np.unique(np.append(0, np.linspace(1, len(front.uses), max(most // 2, 2))[:-1].astype(np.int64)))
        groups = np.repeat(np.arange(len(starts)), np.diff(np.append(starts, len(front.uses))))
        means = front.chances @ np.arange(front.chances.shape[1])
        best = np.lexsort((means, ~front.is_real, groups))[starts]
        at_least = np.minimum.reduceat(np.cumsum(front.chances[:, ::-1], axis=1), starts)
        bounds = Front(
            front.stock[starts],
            np.minimum.reduceat(front.uses, starts),
            np.diff(at_least, axis=1, prepend=0.0)[:, ::-1],
            np.zeros(len(starts), dtype=bool),
        )
        return _joined([front.take(best[front.is_real[best]]), bounds])


def _joined(pieces: list[Front]) -> Front:
    return Front(*(np.concatenate(columns) for columns in zip(*pieces, strict=True)))


@kernel
def _keep_unbeaten(table: Floats, allowed: Floats, first: int, end: int, kept: Ints, count: int) -> int:
    """Add to `kept[:count]` each of these rows that no kept row matches or beats in every column, within `allowed`."""
    for row in range(first, end):
        beaten = False
        for place in range(count - 1, -1, -1):
            rival, beaten = kept[place], True
            for column in range(table.shape[1]):
                if table[rival, column] > table[row, column] + allowed[column]:
                    beaten = False
                    break
            if beaten:
                break
        if not beaten:
            kept[count] = row
            count += 1
    return count
