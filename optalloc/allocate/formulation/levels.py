"""Measures that are a weighted sum, over levels, of a product over subsystems.

Against a demand curve, availability is the sum over the levels of demand of each one's share of time, times the product
of the subsystems' chances of meeting it. Production is a like sum over bands of capacity. A system's MTTF is the
integral of a product of reliabilities, which a quadrature turns into a sum over times.

Such a measure does not add up over subsystems, but the -log of the chance at each level does. So a menu has a column
for each level, and an allocator for this form (`optalloc_solvers.levels`) puts them together.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from optalloc.allocate.formulation.life_quadrature import LifeQuadrature
from optalloc.capacity import count_bounds, output
from optalloc.capacity.sums import sums_of
from optalloc.capacity.units import demand_on, size_of
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.errors import InputError, NoExactModel
from optalloc.model.measures import PRODUCTION
from optalloc.model.problem import Problem
from optalloc.model.values import MAX_UNITS
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics
from optalloc_solvers.base import Floats, checkpoint
from optalloc_solvers.loss import loss_of

LOSSES = "level_losses"
"""The key under which a batch's figures hold its columns for the levels."""
MAX_STEPS = 5_000
MAX_CELLS = 50_000_000
"""Of all the designs listed, times the levels. It is 400 MB, and the menus hold a few copies for a moment."""
_FEW_LEVELS = 8
"""So few levels of demand are taken as they are, with no search for those that no subsystem can tell apart."""

Kind = Literal["reliability", "availability", "life"]
_KINDS: Mapping[str, Kind] = {"reliability": "reliability", "mttf": "life"}
"""What each measure sums, where that is not long-run availability."""


class Run(NamedTuple):
    """The columns of one kind. Along them, no subsystem's chance ever rises."""

    kind: Kind
    columns: slice
    points: Floats
    """Steps of capacity, or times."""


@dataclass(frozen=True)
class LevelSums:
    """The levels of one problem. They are worked out when first needed, once the problem has been checked."""

    problem: Problem
    names: tuple[str, ...]
    """The measures that are sums over these levels."""
    limits: Mapping[str, float]
    floors: Mapping[str, float]
    _rows_listed: list[int] = field(default_factory=lambda: [0], compare=False)

    @classmethod
    def of(
        cls,
        problem: Problem,
        measures: Collection[str],
        limits: Mapping[str, float],
        floors: Mapping[str, float],
        money: bool,
    ) -> "LevelSums | None":
        """The levels that these measures need, or None if all of them add up over a series."""
        demand = problem.blocks[0].demand
        summed = {*PRODUCTION, *([] if problem.is_one_subsystem else ["mttf"])}
        if demand is not None and not demand.is_constant:
            summed |= {"availability", "reliability"}
        if money and summed & set(measures):  # The cost of downtime then joins the same objective.
            summed.add("availability")
        names = tuple(name for name in measures if name in summed)
        return cls(problem, names, limits, floors) if names else None

    @cached_property
    def quadrature(self) -> LifeQuadrature:
        return LifeQuadrature(self.problem, self.limits, self.floors.get("mttf"))

    @cached_property
    def runs(self) -> tuple[Run, ...]:
        runs, first = [], 0
        for kind in dict.fromkeys(_KINDS.get(name, "availability") for name in self.names):
            points = self.quadrature.times if kind == "life" else self._steps(kind)
            runs.append(Run(kind, slice(first, first := first + len(points)), points))
        return tuple(runs)

    @property
    def width(self) -> int:
        return self.runs[-1].columns.stop  # type: ignore[no-any-return]

    def weights(self, name: str, *, hopeful: bool = True) -> Floats:
        """A measure's weight on each level. The MTTF's overstate it if `hopeful`, and otherwise understate it."""
        demand, weights = self.problem.blocks[0].demand, np.zeros(self.width)
        run = next(run for run in self.runs if run.kind == _KINDS.get(name, "availability"))
        if name == "mttf":
            weights[run.columns] = self.quadrature.weights(hopeful)
        elif demand is None:
            weights[run.columns] = 1.0
        elif name in PRODUCTION:
            weights[run.columns] = demand.amounts_up_to(run.points) / (1.0 if name == "unserved" else demand.mean)
        else:
            weights[run.columns] = demand.shares_up_to(run.points)
        return weights

    @property
    def notes(self) -> list[str]:
        return [self.quadrature.note] if "mttf" in self.names else []

    def figures_of(self, designs: Sequence[Design], figures: Metrics) -> Metrics:
        """The columns of some designs of one scheme, whose own `figures` are known, under the key `LOSSES`."""
        losses = self.losses_from(figures, len(designs))
        for row, design in enumerate(designs):
            rated = design.block.is_rated and scheme_named(design.scheme).tags.adds_capacities
            for kind, columns, points in self.runs:
                if kind == "life":
                    checkpoint()
                    losses[row, columns] = self.quadrature.losses(design)
                elif rated:
                    losses[row, columns] = loss_of(*output.tails(design, kind, points))
        return {LOSSES: losses}

    def bound_above_count(self, scheme: str, block: ResolvedSubsystem, units: int, figures: Metrics) -> Metrics:
        """The same for all the designs of more than so many units, whose own `figures` are bounded."""
        losses = self.losses_from(figures, 1)
        if block.is_rated and scheme_named(scheme).tags.adds_capacities:
            for kind, columns, points in self.runs:
                if kind != "life":
                    lost = count_bounds.least_shortfalls(scheme, block, units, kind, points)
                    losses[0, columns] = loss_of(lost, 1 - lost)
        return {LOSSES: losses}

    def losses_from(self, figures: Metrics, rows: int) -> Floats:
        """The columns that `figures` hold, or else those of a subsystem that passes everything while it is up.

        That is exact for one with no capacities, and optimistic for a bounding option, whose life is taken as endless.
        """
        if LOSSES in figures:
            self._count(rows)
            return figures[LOSSES]
        losses = np.zeros((rows, self.width))
        for kind, columns, _ in self.runs:
            if kind != "life":
                losses[:, columns] = loss_of(figures[f"un{kind}"], figures[kind])[:, None]
        return losses

    def _count(self, rows: int) -> None:
        self._rows_listed[0] += rows
        if self._rows_listed[0] * self.width > MAX_CELLS:
            cause = f"more than {MAX_CELLS // self.width:,} designs at {self.width:,} levels each are too many to hold"
            raise NoExactModel(cause, "Allow fewer units or parts, or round any capacities to fewer digits.")

    def _steps(self, kind: Kind) -> Floats:
        """Rising levels of capacity, the last being the peak. From one to the next, no design's chance changes."""
        if (demand := self.problem.blocks[0].demand) is None:
            return np.ones(1)
        production = kind == "availability" and not set(PRODUCTION).isdisjoint(self.names)
        if not production and len(demand.levels) <= _FEW_LEVELS:
            return demand.levels[demand.levels > 0]
        steps = np.unique(np.concatenate([_totals(block) for block in self.problem.blocks if block.is_rated]))[1:]
        steps = steps if production else steps[demand.shares_up_to(steps) > 0]
        if len(steps) > MAX_STEPS:
            cause = f"the capacities tell {len(steps):,} levels apart, and the limit is {MAX_STEPS:,}"
            raise InputError(cause, "Round the capacities to fewer digits.", place="demand")
        return steps


def _totals(block: ResolvedSubsystem) -> Floats:
    """Every total that some design of a subsystem can deliver, up to the peak."""
    sizes, peak = tuple(size_of(part, block) for part in block.parts), demand_on(block).peak
    most = max(scheme_named(name).unit_counts(block).high or MAX_UNITS for name in block.schemes)
    try:
        if block.lineup is not None:
            return sums_of(sizes, tuple(map(block.lineup.count, range(len(sizes)))), most, peak).levels
        groups = [sizes] if block.mixing else [(size,) for size in sizes]
        return np.concatenate([sums_of(group, (most,) * len(group), most, peak).levels for group in groups])
    except NoExactModel as error:
        error.subsystem = block.name
        raise
