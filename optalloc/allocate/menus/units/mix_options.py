"""The options of one subsystem whose mixes are searched as a tree of sets (see `mix_sets.py`)."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import PERFECT
from optalloc.allocate.menus.source import (
    COSTLY_BOUND,
    COUNT_BOUND,
    UNREFINABLE,
)
from optalloc.allocate.menus.units.mix_sets import MixSets, MixTree
from optalloc.allocate.menus.units.offers import MAX_DESIGNS, Entry, Offers
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.errors import NoExactModel
from optalloc.schemes.base import Metrics
from optalloc.schemes.optimistic.mixes import MixBounds, lineup_of
from optalloc_solvers.base import Floats, Ints

_COUNTS_AT_ONCE, _UNITS_AT_ONCE = 32, 3000
"""The most counts whose sets are bounded together, and about the most units in all of them."""


class MixOption(NamedTuple):
    owner: int
    mixes: MixSets
    """One set."""
    row: Floats
    kind: int


class MixOptions:
    def __init__(self, offers: Offers, entry: Entry, bounds: MixBounds, unexamined: list[str]) -> None:
        """Whatever must be left unexamined is told in that list."""
        self._offers, self._entry, self._bounds, self._unexamined = offers, entry, bounds, unexamined
        self._tree = MixTree(offers.formulation, entry.block, offers.room[entry.owner])
        self._roots: dict[int, list[MixOption]] = {}

    def takes(self, units: int) -> bool:
        """Whether a count has so many mixes that they go into the menu as a set."""
        return count_mixes(self._entry.block, units) > self._bounds.few

    def add_next_count(self) -> None:
        """Offer the set of all the mixes of the first count that is left."""
        units = self._entry.left[0]
        if units not in self._roots:
            # Sets of independent units are bounded by arrays, so that many counts take hardly longer than one.
            at_once = 1 if self._bounds.unit_chances is None else 1 + _UNITS_AT_ONCE // units
            counts = list(self._entry.left[: min(at_once, _COUNTS_AT_ONCE)])
            found = self._bounded(self._tree.roots(counts))
            self._roots = {count: [each for each in found if each.mixes.units.item() == count] for count in counts}
        self.offer(self._roots[units])

    def open(self, options: list[MixOption]) -> None:
        """Offer what takes the place of these. Each leaves the list once that is done."""
        for piece in self._offers.pieces(len(options)):
            count = piece.stop - piece.start
            self.offer(self._in_place_of(options[:count]))
            del options[:count]

    def offer(self, options: list[MixOption]) -> None:
        if options:
            table, kinds = np.array([each.row for each in options]), np.array([each.kind for each in options])
            self._offers.add_bounding(options, np.full(len(options), self._entry.owner), table, kinds)

    def _in_place_of(self, options: list[MixOption]) -> list[MixOption]:
        """Smaller sets, or for a single mix a tighter bound, or else its designs, which are offered at once."""
        if self._entry.listed > MAX_DESIGNS:
            cause = f'"{self._entry.block.name}" has more than {MAX_DESIGNS:,} mixes that could be best'
            self._unexamined.append(
                f"{cause}, and the rest were not examined. List fewer parts, or set mixing = false."
            )
            return [option._replace(kind=UNREFINABLE) for option in options]
        mixes = MixSets(*map(np.concatenate, zip(*(option.mixes for option in options), strict=True)))
        found, cheap = self._bounded(self._tree.children(mixes.take(~mixes.single))), []
        for option in itertools.compress(options, mixes.single.tolist()):
            counts = option.mixes.least[0]
            if option.kind == COSTLY_BOUND:
                found += self._evaluate_costly(option)
            elif self._bounds.is_costly(counts):
                row = self._rows(option.mixes, self._bounds.of_costly_mix(counts))[0]
                found.append(option._replace(row=row, kind=COSTLY_BOUND))
            else:
                cheap += self._designs_of(counts)
        self._offers.add_designs(cheap)
        return found

    def _evaluate_costly(self, option: MixOption) -> list[MixOption]:
        """Offer the designs of one mix. If they have no exact model, its bounding option stays for good."""
        block, counts = self._entry.block, option.mixes.least[0]
        try:
            self._offers.add_designs(self._designs_of(counts))
        except NoExactModel as error:
            pairs = zip(counts.tolist(), block.parts, strict=True)
            mix = " + ".join(f"{count} x {part.name}" for count, part in pairs if count)
            self._unexamined.append(f'{mix} might do better in "{block.name}", but was not examined: {error.cause}.')
            return [option._replace(kind=UNREFINABLE)]
        return []

    def _designs_of(self, counts: Ints) -> list[Design]:
        block = self._entry.block
        designs = self._offers.scheme.designs(replace(block, lineup=lineup_of(counts)), int(counts.sum()))
        return [design._replace(block=block) for design in designs]

    def _bounded(self, mixes: MixSets) -> list[MixOption]:
        # An unmixed design was evaluated when its count was listed.
        mixes = mixes.take(mixes.least.max(axis=1) < mixes.units)
        if not len(mixes.units):
            return []
        rows = self._rows(mixes, self._bounds.over_sets(*mixes, self._tree.budget(mixes)))
        self._entry.listed += len(rows)
        owner, each = self._entry.owner, map(MixSets, *(column[:, None] for column in mixes))
        return [MixOption(owner, one, row, COUNT_BOUND) for one, row in zip(each, rows, strict=True)]

    def _rows(self, mixes: MixSets, figures: Metrics) -> Floats:
        # A model of mixes bounds the outages for each unit of up time, which says nothing of what restarts cost.
        cost = self._offers.least_cost(self._entry.block, mixes.units, {})
        return self._offers.formulation.table({**PERFECT, **figures}, cost, self._tree.least_uses(mixes))


def count_mixes(block: ResolvedSubsystem, units: int) -> int:
    return math.comb(units + len(block.parts) - 1, len(block.parts) - 1)
