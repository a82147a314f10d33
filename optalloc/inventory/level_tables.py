"""A family's backorders at each site, tabulated for every choice of stock that affects that site.

Once the stock of every member at a site is chosen, the sites that it supplies no longer affect each other. So each
site has a table, with a row for each choice at the sites above it and a column for each choice of its own. Any sum of
weighted backorders and stock can then be minimised from the bottom of the tree up.

To keep the tables small, the levels of each member at each site are grouped into ranges. A range is charged for its
lowest level and gets the backorders of its highest. More stock never adds a backorder, so the tables' minimum is a
lower bound. It is attained when every chosen range is a single level.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optalloc.inventory.pipelines import EXACT, Pipelines
from optalloc.inventory.site_curves import excess_over, poisson_chances, refitted, stop_loss
from optalloc_solvers.base import Floats, Ints, checkpoint


class Choices(NamedTuple):
    """Some choices of ranges, the best first. `lows` and `highs` have axes for the choice, member and site."""

    lows: Ints
    highs: Ints
    excess: Floats
    """How far each one's value is above the least."""
    least: float
    complete_to: float
    """Every choice with less excess than this is here."""


class LevelTables:
    """Each member's stock at each site lies between `lowest` and `highest`, which have a row for each member."""

    def __init__(self, pipelines: Pipelines, lowest: Ints, highest: Ints) -> None:
        self._pipelines, self._highest, self._supplied = pipelines, highest, pipelines.supply.supplied
        self._cuts = [[[low] for low in column] for column in lowest.T.tolist()]
        """For each site and member, the lowest level of each range."""
        self._counts = np.ones(lowest.shape)
        self._tables: dict[int, tuple[Floats, Ints, Ints]] = {}

    def cells(self, counts: Floats) -> float:
        """About how many numbers it takes to make the tables, with so many ranges for each member at each site."""
        lengths, rows, total = self._pipelines.lengths, {0: 1.0}, 0.0
        with np.errstate(over="ignore"):
            columns = counts.prod(axis=0).tolist()
        for site, below in enumerate(self._supplied):
            size = rows[site] * columns[site]
            total += size * (lengths[:, site].sum() if below else 1 + lengths[0, site] / counts[0, site])
            rows |= dict.fromkeys(below, size)
        return total

    def list_every_level(self) -> None:
        for site, members in enumerate(self._cuts):
            for member, cuts in enumerate(members):
                cuts[:] = range(cuts[0], self._highest[member, site] + 1)
                self._counts[member, site] = len(cuts)

    def split(self, member: int, site: int, level: int, most_cells: float) -> bool:
        """Start a new range at `level`, unless that would make the tables too large."""
        cuts, counts = self._cuts[site][member], self._counts.copy()
        counts[member, site] += 1
        if level in cuts or self.cells(counts) > most_cells:
            return False
        cuts[:] = sorted([*cuts, level])
        self._counts, self._tables = counts, {}
        return True

    def least(self, site_weights: Floats, unit_costs: Floats) -> Choices:
        """The one choice with the least sum of weighted backorders and cost of stock."""
        values, least = self._values(site_weights, unit_costs)
        entries, ends = {-1: 0}, np.empty((2, 1, *self._highest.shape), np.int64)
        for site, supplier in enumerate(self._pipelines.suppliers.tolist()):
            column = int(values[site][entries[supplier]].argmin())
            entries[site] = entries[supplier] * values[site].shape[1] + column
            ends[0, 0, :, site], ends[1, 0, :, site] = self._tables[site][1][column], self._tables[site][2][column]
        return Choices(ends[0], ends[1], np.zeros(1), float(least[0][0]), 0.0)

    def best(
        self, site_weights: Floats, unit_costs: Floats, within: float, most: int, surcharge: Callable[[Ints], Floats]
    ) -> Choices:
        """Up to `most` choices whose value is `within` so much of the least.

        `surcharge` adds to the value of each row of the members' totals. It never falls as a total rises.
        """
        values, least = self._values(site_weights, unit_costs)
        # Going down the tree, each partial choice is extended by the columns that keep it within reach.
        entries: np.ndarray = np.zeros((1, 0), np.int64)
        totals, excess, complete_to = np.zeros((1, len(unit_costs)), np.int64), np.zeros(1), math.inf
        for site, supplier in enumerate(self._pipelines.suppliers.tolist()):
            rows = entries[:, supplier] if site else np.zeros(1, np.int64)
            width = values[site].shape[1]
            reached = (values[site][rows] - least[site][rows, None] + excess[:, None]).ravel()
            kept = np.flatnonzero(reached <= within)
            complete_to = min(complete_to, float(reached.min(initial=math.inf, where=reached > within)))
            charged = reached[kept] + surcharge(totals[kept // width] + self._tables[site][1][kept % width])
            order = np.argsort(charged, kind="stable")
            count = min(int((charged <= within).sum()), most)
            complete_to = min([complete_to, *charged[order[count : count + 1]].tolist()])
            kept, charged = kept[order[:count]], charged[order[:count]]
            extended, columns = np.divmod(kept, width)
            totals, excess = totals[extended] + self._tables[site][1][columns], reached[kept]
            entries = np.column_stack((entries[extended], rows[extended] * width + columns))
        lows, highs = (
            np.stack([table[end][entries[:, site] % len(table[1])] for site, table in sorted(self._tables.items())], 2)
            for end in (1, 2)
        )
        return Choices(lows.astype(np.int64), highs.astype(np.int64), charged, float(least[0][0]), complete_to)

    def _values(self, site_weights: Floats, unit_costs: Floats) -> tuple[dict[int, Floats], dict[int, Floats]]:
        """For each entry of each site's table, the least value of that site and all below it; and for each row."""
        if not self._tables:
            tables: dict[int, tuple[Floats, Ints, Ints]] = {}
            self._tabulate(0, 1, None, tables)
            self._tables = tables
        values: dict[int, Floats] = {}
        least: dict[int, Floats] = {}
        for site in range(len(self._supplied) - 1, -1, -1):
            owed, lows, _ = self._tables[site]
            value = site_weights[site] * owed + lows @ unit_costs
            for below in self._supplied[site]:
                value += least[below].reshape(value.shape)
            values[site], least[site] = value, value.min(axis=1)
        return values, least

    def _tabulate(
        self, site: int, rows: int, above: list[Floats] | None, tables: dict[int, tuple[Floats, Ints, Ints]]
    ) -> None:
        """`above` has the distribution of each member's backorders at the supplier, for each row."""
        checkpoint()
        pipelines, cuts = self._pipelines, self._cuts[site]
        tops = [
            [*(cut - 1 for cut in own[1:]), int(top)] for own, top in zip(cuts, self._highest[:, site], strict=True)
        ]
        # Each member with more than one range has an axis, between that of the rows and that of the distribution.
        axes = {member: axis for axis, member in enumerate((m for m, own in enumerate(cuts) if len(own) > 1), 1)}
        shape = (rows, *(len(cuts[member]) for member in axes))
        backorders: dict[int, Floats] = {}
        for member in range(len(cuts) - 1, -1, -1):
            length = int(pipelines.lengths[member, site])
            chances = poisson_chances(pipelines.means[member, site : site + 1], length)
            if above is not None and pipelines.shares[member, site]:
                shares = _binomial_shares(above[member].shape[-1], length, pipelines.shares[member, site])
                chances = above[member] @ _sum_of(shares, chances)
            chances = chances.reshape(len(chances), *[1] * len(axes), length)
            for child in np.flatnonzero((pipelines.parents == member) & (pipelines.own[:, site] > 0)).tolist():
                shares = _binomial_shares(backorders[child].shape[-1], length, pipelines.own[child, site])
                chances = _sum_of(chances, backorders[child] @ shares)
            chances = chances if pipelines.model == EXACT else refitted(chances, pipelines.model)
            levels, axis = np.minimum(tops[member], length - 1).tolist(), axes.get(member, 0)
            if member or self._supplied[site]:
                backorders[member] = np.concatenate([excess_over(chances, level) for level in levels], axis)
        expected = stop_loss(chances)
        owed = pipelines.own[0, site] * np.concatenate([expected[..., level] for level in levels], axis)

        picks = np.indices(shape[1:]).reshape(len(axes), math.prod(shape[1:]))
        lows, highs = (
            np.column_stack(
                [np.array(own)[picks[axes[m] - 1]] if m in axes else own * picks.shape[1] for m, own in enumerate(ends)]
            )
            for ends in (cuts, tops)
        )
        tables[site] = np.broadcast_to(owed, shape).reshape(rows, -1), lows, highs
        if self._supplied[site]:
            rows = math.prod(shape)
            passed = [backorders[member] for member in range(len(cuts))]
            passed = [np.broadcast_to(each, (*shape, each.shape[-1])).reshape(rows, -1) for each in passed]
            for below in self._supplied[site]:
                self._tabulate(below, rows, passed, tables)


def _sum_of(one: Floats, other: Floats) -> Floats:
    """The distribution of the sum of independent counts, along the last axis. The other axes are broadcast."""
    length = one.shape[-1]
    found = np.zeros(np.broadcast_shapes(one.shape, other.shape))
    for count in range(length):
        found[..., count:] += other[..., count : count + 1] * one[..., : length - count]
    return found


@functools.lru_cache(maxsize=64)
def _binomial_shares(rows: int, columns: int, share: float) -> Floats:
    """The chance that so many (the column) of so many backorders (the row) are ours."""
    found = np.zeros((rows, columns))
    found[0, 0] = 1.0
    for row in range(1, rows):
        found[row] = (1 - share) * found[row - 1]
        found[row, 1:] += share * found[row - 1, :-1]
    return found
