"""A problem's objective and constraints as columns that add up over a series."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.resolve import complement
from optalloc.model.units import to_time
from optalloc.schemes.base import Measure, Metrics
from optalloc_solvers.base import Floats
from optalloc_solvers.loss import CERTAIN_LOSS as CERTAIN_LOSS
from optalloc_solvers.loss import loss_of as loss_of

MEASURES = ("reliability", "availability", "mtbf")
RUNNING_COST = "running_cost"
MONEY = ("total_cost", "profit", RUNNING_COST)
PERFECT: Metrics = {
    **dict.fromkeys(("unreliability", "unavailability", "frequency"), np.zeros(1)),
    **dict.fromkeys(("reliability", "availability"), np.ones(1)),
}
"""The figures of something that never fails."""
_WORST_RATE = 1e100
_MET = 1 + 1e-12
"""A floor that is met exactly in decimals may be missed by this much in floating point."""


@dataclass(frozen=True)
class Formulation:
    """A menu has these columns, less being better in each.

    - each of `measures`: -log for reliability and availability, and outages per unit of up time for mtbf
    - running cost, if the objective is money
    - each of `resources`, in the catalog's whole numbers
    """

    problem: Problem
    resource_matrix: ResourceMatrix
    objective: str
    limits: Mapping[str, float]
    floors: Mapping[str, float]
    measures: tuple[str, ...]
    money: bool
    resources: tuple[str, ...]
    cap: tuple[int, float] | None = None
    """A further ceiling on one column, in the column's own terms."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        objective: str,
        limits: Mapping[str, float],
        floors: Mapping[str, float],
        *,
        also: str | None = None,
    ) -> "Formulation":
        """With a column for `also`, a measure, though nothing yet asks for it."""
        money = objective in MONEY
        wanted = {objective, also, *floors, *(["availability"] if objective in ("total_cost", "profit") else [])}
        if "mtbf" in wanted and problem.structure is not None:
            wanted.add("availability")
        measures = tuple(measure for measure in MEASURES if measure in wanted)
        spent = not money and objective not in MEASURES and objective not in limits
        resources = (*limits, objective) if spent else tuple(limits)
        return cls(problem, ResourceMatrix(problem), objective, limits, floors, measures, money, resources)

    def with_objective(self, objective: str, limits: Mapping[str, float], floors: Mapping[str, float]) -> "Formulation":
        """Another question over the same menus, which holds only while no limit is loosened."""
        return replace(self, objective=objective, limits=limits, floors=floors)

    @property
    def width(self) -> int:
        return self.first_resource + len(self.resources)

    @property
    def first_resource(self) -> int:
        return len(self.measures) + self.money

    def column(self, name: str) -> int:
        if name in self.measures:
            return self.measures.index(name)
        return len(self.measures) if name in MONEY else self.first_resource + self.resources.index(name)

    @property
    def penalty(self) -> float:
        """What the objective charges for the whole system's unavailability."""
        economics = self.problem.economics
        return {"total_cost": economics.downtime_cost, "profit": economics.downtime_cost + economics.revenue}.get(
            self.objective, 0.0
        )

    @cached_property
    def needs(self) -> tuple[Measure, ...]:
        """What the schemes must evaluate."""
        needs: list[Measure] = ["reliability"] if "reliability" in self.measures else []
        if self.money or {"availability", "mtbf"} & set(self.measures):
            needs.append("availability")
        if self.money and self.problem.economics.restart_basis == "first_failure":
            needs.append("mttf")
        return tuple(needs)

    @cached_property
    def ceilings(self) -> Floats:
        """The most that each column may add up to."""
        ceilings = np.full(self.width, math.inf)
        for name, floor in self.floors.items():
            loss = 1 / floor if name == "mtbf" else -math.log(floor) if floor < 0.5 else -math.log1p(-complement(floor))
            ceilings[self.column(name)] = loss * _MET
        for name, limit in self.limits.items():
            ceilings[self.column(name)] = self.resource_matrix.ceiling(name, limit)
        if self.cap is not None:
            ceilings[self.cap[0]] = min(ceilings[self.cap[0]], self.cap[1])
        return ceilings

    @cached_property
    def unit_uses(self) -> Floats:
        """A row for each part of the catalog, and a column for each of `resources`."""
        return self.resource_matrix.columns(self.resources)

    def table(self, figures: Metrics, cost: Floats | float, uses: Floats) -> Floats:
        table = np.empty((len(uses), self.width))
        with np.errstate(divide="ignore", invalid="ignore"):
            for place, name in enumerate(self.measures):
                if name == "mtbf":
                    table[:, place] = np.fmin(figures["frequency"] / figures["availability"], _WORST_RATE)
                else:
                    table[:, place] = loss_of(figures[f"un{name}"], figures[name])
        if self.money:
            table[:, len(self.measures)] = cost
        table[:, self.first_resource :] = uses
        if not np.isfinite(table).all():
            raise InputError("a design's figures overflow", "Check the sizes and units of its rates and costs.")
        return table

    def to_user_units(self, value: float) -> float:
        """The objective that a minimised value stands for."""
        if self.objective in ("reliability", "availability"):
            return math.exp(-value)
        if self.objective == "mtbf":
            return 1 / value if value else math.inf
        if self.objective in MONEY:
            return self.problem.economics.revenue - value if self.objective == "profit" else value
        return value / self.resource_matrix.scale(self.objective)


def floors_of(problem: Problem) -> dict[str, float]:
    floors = {name: to_time(floor, problem.unit_hours) for name, floor in problem.require.to_dict().items()}
    for name in ("reliability", "availability"):
        if floors.get(name) == 1:
            raise InputError("units that can fail never reach 1", "Ask for a little less.", place=f"require.{name}")
    return {name: floor for name, floor in floors.items() if floor > 0}
