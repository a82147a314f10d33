"""Menus of stock levels, for all stocked parts at once.

A part's levels are listed up to a likely top, and one bounding option, which never runs short, stands for all higher
ones. A part with thousands of likely levels has only some listed at first. Each stretch between them is a bounding
option with the use of its lowest level and the figures of the listed level above it.
"""

from collections.abc import Sequence

import numpy as np

from optalloc.allocate.formulation.objective import PERFECT, Formulation
from optalloc.allocate.formulation.validate import unbounded
from optalloc.allocate.menus.source import COUNT_BOUND, DESIGN, Candidates, Source, most_that_fit, ranges
from optalloc.inventory.demand import Demands, variance_ratio
from optalloc.inventory.pipelines import is_one_shelf
from optalloc.inventory.rules import StockRules, holding_cost, nines_if_free
from optalloc.model.blocks import Choices, Design
from optalloc.model.values import MAX_UNITS
from optalloc.schemes.base import Metrics
from optalloc_solvers.base import Floats, Ints, SolveControl, checkpoint

_LEVELS = MAX_UNITS + 2
_NO_CHOICES = Choices()
_LISTED_AT_ONCE = 200
"""The most levels of one part that a step lists. More means fewer steps, but longer menus."""
_PARTS_AT_ONCE = 10_000
"""This bounds the memory of the working arrays."""


def source(formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> Source:
    return ShelfSource(formulation, owners)


class StockCosts:
    """What the stock of some subsystems is charged, and which totals they may hold."""

    def __init__(self, formulation: Formulation, owners: Sequence[int]) -> None:
        self.owners = np.array(owners)
        self.blocks = [formulation.problem.blocks[owner] for owner in owners]
        self.rules = StockRules(self.blocks)
        self.uses = formulation.unit_uses[formulation.resource_matrix.start[self.owners]]
        """For each unit that is bought."""
        self.holding = np.array(list(map(holding_cost, self.blocks))) if formulation.money else np.zeros(len(owners))
        """For each unit that is held."""
        if (free := np.flatnonzero(~self.uses.any(axis=1) & (self.holding == 0) & self.rules.is_open)).size:
            self._bound_free_parts(free, formulation)
        self.least_uses: Floats = self.uses * (self.rules.low - self.rules.owned)[:, None]

    def _bound_free_parts(self, free: Ints, formulation: Formulation) -> None:
        blocks = [self.blocks[place] for place in free]
        for block in blocks:
            if block.parts[0].uses.get("cost") != 0 or "mttf" in formulation.needs:
                raise unbounded(block, "stock", formulation)
            if not is_one_shelf(block):
                remedy = "Give it its real price, or the most that may be held (max_stock), or leave it out."
                raise block.error("its price is 0, so nothing says how many to hold at the sites", remedy)
        problem = formulation.problem
        missions = {need == "reliability" for need in formulation.needs} or {problem.mission_time is not None}
        service = 1 - 10.0 ** -nines_if_free(problem.require.to_dict())
        levels = [Demands(blocks, mission).least_stock(np.arange(len(free)), service) for mission in missions]
        self.rules.low[free] = self.rules.high[free] = self.rules.at_least(free, np.max(levels, axis=0))

    def fit_within(self, spare_room: Floats) -> None:
        """Lower each highest total to what fits in its row of `spare_room`, which is the room above its least use."""
        fit = most_that_fit(np.maximum(spare_room, 0.0), self.uses, MAX_UNITS)
        self.rules.high = np.minimum(self.rules.high, self.rules.low + fit)


class ShelfSource(Source):
    """Parts whose one decision is a total. An `option_id` is a part's place and the lowest level of an option."""

    def __init__(self, formulation: Formulation, owners: Sequence[int]) -> None:
        super().__init__()
        self._formulation, self._costs = formulation, StockCosts(formulation, owners)
        self._blocks, self._rules = self._costs.blocks, self._costs.rules
        self._demands: list[Demands] = []
        # The tail of batched demand falls by a factor of only about e for each `variance_to_mean` levels.
        self._reach = np.array([8 * (variance_ratio(block.parts[0]) - 1) for block in self._blocks]).astype(np.int64)
        self._ends: dict[int, int] = {}
        """By `option_id`, the highest level of each stretch that lies below a listed level."""

    def least_uses(self) -> tuple[Ints, Floats]:
        return self._costs.owners, self._costs.least_uses

    def first(self, room: Floats) -> list[Candidates]:
        self._costs.fit_within(room[self._costs.owners] - self._costs.least_uses)
        places = np.arange(len(self._blocks))
        return self._options(places, self._rules.low, np.maximum(self._likely(), self._rules.low + 1), self._rules.high)

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        places, lows, highs = self._ranges(option_id)
        return self._options(places, lows, self._next_tops(lows) + self._reach[places], highs)

    def design(self, option_id: int) -> Design:
        return Design(self._blocks[option_id // _LEVELS], "stock", (0,), _NO_CHOICES, option_id % _LEVELS)

    def _ranges(self, option_id: Ints) -> tuple[Ints, Ints, Ints]:
        """The parts of some bounding options, and the lowest and highest level that each stands for."""
        places, lows = np.divmod(option_id, _LEVELS)
        highs = self._rules.high[places]
        if self._ends:
            highs = np.array(
                [self._ends.get(*each) for each in zip(option_id.tolist(), highs.tolist(), strict=True)], np.int64
            )
        return places, lows, highs

    def _next_tops(self, lows: Ints) -> Ints:
        return lows + 3 + lows // 2

    def _likely(self) -> Ints:
        """A level that most optima stay below."""
        needs = [need for need in self._formulation.needs if need != "mttf"]
        self._demands = [Demands(self._blocks, need == "reliability") for need in needs]
        each = (demand.means + 4 * demand.deviations + 3 * demand.ratios for demand in self._demands)
        return np.asarray(np.max([np.full(len(self._blocks), 3), *each], axis=0)).astype(np.int64)

    def _figures(self, places: Ints, levels: Ints) -> Metrics:
        return {key: column for demand in self._demands for key, column in demand.figures(places, levels).items()}

    def _options(self, places: Ints, lows: Ints, tops: Ints, highs: Ints) -> list[Candidates]:
        """Options that cover each range from `lows` to `highs`, with no level above `tops` listed."""
        found = []
        for first in range(0, len(places), _PARTS_AT_ONCE):
            if first:
                checkpoint()
            lot = slice(first, first + _PARTS_AT_ONCE)
            found += self._lot(places[lot], lows[lot], np.minimum(tops[lot], highs[lot]), highs[lot])
        return found

    def _lot(self, places: Ints, lows: Ints, tops: Ints, highs: Ints) -> list[Candidates]:
        strides = (tops - lows) // _LISTED_AT_ONCE + 1
        steps, which = ranges(np.zeros_like(lows), -((lows - tops) // strides))
        parts, levels = places[which], np.minimum(lows[which] + steps * strides[which], tops[which])
        figures = self._figures(parts, levels)

        def options(rows: np.ndarray, lowest: Ints, highest: Ints, kind: int) -> Candidates:
            return self._rows(parts[rows], lowest[rows], highest[rows], {k: v[rows] for k, v in figures.items()}, kind)

        found = [options(self._rules.allow(parts, levels), levels, levels, DESIGN)]
        if strides.max() > 1:
            after_last = self._rules.at_least(parts, np.roll(levels, 1) + 1)
            found.append(options((steps > 0) & (after_last < levels), after_last, levels - 1, COUNT_BOUND))
        beyond = self._rules.at_least(places, tops + 1)
        more = beyond <= highs
        return [*found, self._bounds_from(places[more], beyond[more], highs[more], COUNT_BOUND)]

    def _bounds_from(self, places: Ints, lows: Ints, highs: Ints, kind: int) -> Candidates:
        best = {key: column for demand in self._demands for key, column in demand.never_short(places).items()}
        return self._rows(places, lows, highs, {**PERFECT, **best}, kind)

    def _rows(self, places: Ints, lows: Ints, highs: Ints, figures: Metrics, kind: int) -> Candidates:
        costs = self._costs
        uses = costs.uses[places] * (lows - self._rules.owned[places])[:, None]
        table = self._formulation.table(figures, costs.holding[places] * lows, uses)
        option_ids = places * _LEVELS + lows
        if kind != DESIGN and (inner := highs < self._rules.high[places]).any():
            self._ends.update(zip(option_ids[inner].tolist(), highs[inner].tolist(), strict=True))
        return Candidates.of(costs.owners[places], table, kind, option_ids)
