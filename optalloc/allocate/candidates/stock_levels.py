"""Menus of stock levels, for all stocked parts at once."""

import numpy as np

from optalloc.allocate.candidates.source import COUNT_BOUND, DESIGN, Candidates, Source, most_that_fit, ranges
from optalloc.allocate.formulation.objective import PERFECT, Formulation
from optalloc.allocate.formulation.validate import unbounded
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.values import MAX_UNITS
from optalloc.schemes.base import Measure, Metrics
from optalloc.schemes.stock import figures_between, mean_demand, stock_levels
from optalloc_solvers.base import Floats, Ints, SolveControl

_LEVELS = MAX_UNITS + 2


def takes(formulation: Formulation, block: ResolvedSubsystem, monotone: bool) -> bool:
    return True


def source(formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> Source:
    return StockSource(formulation, owners)


class StockSource:
    def __init__(self, formulation: Formulation, owners: list[int]) -> None:
        self.notes: list[str] = []
        self._formulation, self._owners = formulation, np.array(owners)
        self._blocks = blocks = [formulation.problem.blocks[owner] for owner in owners]
        self._measures: list[Measure] = [need for need in formulation.needs if need != "mttf"]
        levels = [stock_levels(block) for block in blocks]
        self._listed = {place: counts.listed for place, counts in enumerate(levels) if counts.listed}
        self._low = np.array([counts.low for counts in levels])
        self._high = np.array([MAX_UNITS if counts.high is None else counts.high for counts in levels])
        self._owned = np.array([block.parts[0].owned for block in blocks])
        self._holding = np.array([block.costs.get("per_spare", 0.0) * formulation.money for block in blocks])
        self._uses = formulation.unit_uses[formulation.resource_matrix.start[owners]]
        for place in np.flatnonzero(~self._uses.any(axis=1) & (self._holding == 0)):
            if levels[place].high is None:
                raise unbounded(blocks[place], "stock", formulation)
        self._done = self._low - 1

    def least_uses(self) -> tuple[Ints, Floats]:
        return self._owners, self._uses * (self._low - self._owned)[:, None]

    def first(self, room: Floats) -> list[Candidates]:
        self._high = np.minimum(self._high, self._owned + most_that_fit(room[self._owners], self._uses, MAX_UNITS))
        means = np.max([np.zeros(len(self._blocks)), *(mean_demand(self._blocks, m) for m in self._measures)], axis=0)
        likely = np.maximum(means + 4 * np.sqrt(means) + 4, self._low + 1).astype(np.int64)
        return self._extend(np.arange(len(self._blocks)), likely)

    def refine(self, kind: Ints, ref: Ints) -> list[Candidates]:
        places = ref // _LEVELS
        return self._extend(places, self._done[places] + 4 + self._done[places] // 2)

    def design(self, ref: int) -> Design:
        place, level = divmod(ref, _LEVELS)
        return Design(self._blocks[place], "stock", (0,), stock=level)

    def _extend(self, places: Ints, tops: Ints) -> list[Candidates]:
        lows, highs = self._done[places] + 1, np.minimum(tops, self._high[places])
        self._done[places] = highs
        figures: Metrics = {}
        for measure in self._measures:
            figures |= figures_between([self._blocks[place] for place in places], lows, highs, measure)
        levels, which = ranges(lows, highs)
        real = self._options(places[which], levels, figures, DESIGN)
        if self._listed:
            allowed = [
                level in self._listed.get(place, (level,)) for place, level in zip(places[which], levels, strict=True)
            ]
            real = real.take(np.array(allowed))
        more = places[highs < self._high[places]]
        return [real, self._options(more, self._done[more] + 1, None, COUNT_BOUND)]

    def _options(self, places: Ints, levels: Ints, figures: Metrics | None, kind: int) -> Candidates:
        uses = self._uses[places] * (levels - self._owned[places])[:, None]
        table = self._formulation.table(figures or PERFECT, self._holding[places] * levels, uses)
        return Candidates.of(self._owners[places], table, kind, places * _LEVELS + levels)
