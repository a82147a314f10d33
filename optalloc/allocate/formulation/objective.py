"""A problem's objective and constraints as columns that add up over a series."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.model.demand import PRODUCTION
from optalloc.model.errors import InputError
from optalloc.model.formatting import is_chance
from optalloc.model.problem import Problem
from optalloc.model.resolve import complement
from optalloc.model.units import to_time
from optalloc.schemes.base import Measure, Metrics
from optalloc_solvers.base import Floats
from optalloc_solvers.loss import loss_of

if TYPE_CHECKING:
    from optalloc.allocate.formulation.levels import Levels

MEASURES = ("reliability", "availability", "mtbf", "mttf", *PRODUCTION)
CHANCES = ("reliability", "availability", "production_availability")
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

    - each of `measures`: -log for a chance, 1 / mttf, and outages per unit of up time for mtbf. Each site's own
      availability, and then the backorders of stock, come last
    - running cost, if the objective is money
    - each of `levels`, if some measure is a sum over levels. That measure's own column is then 0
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
    levels: "Levels | None" = None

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
        if problem.demand is None:
            wanted.difference_update(PRODUCTION)  # With no demand, a name such as "unserved" is that of a resource.
        if "mtbf" in wanted and problem.structure is not None:
            wanted.add("availability")
        if objective in ("total_cost", "profit") and problem.economics.unserved_cost:
            wanted.add("unserved")
        measures = tuple(measure for measure in MEASURES if measure in wanted)
        measures += tuple(name for name in {objective: 0, **floors} if is_chance(name) and name not in MEASURES)
        if objective == "backorders" and objective not in problem.resources:
            measures += (objective,)
        spent = not money and objective not in measures and objective not in limits
        resources = (*limits, objective) if spent else tuple(limits)
        made = cls(problem, ResourceMatrix(problem), objective, limits, floors, measures, money, resources)
        if problem.demand is None and "mttf" not in measures:
            return made
        from optalloc.allocate.formulation.levels import Levels

        return replace(made, levels=Levels.of(problem, measures, limits, floors, money))

    def with_objective(self, objective: str, limits: Mapping[str, float], floors: Mapping[str, float]) -> "Formulation":
        """Another question over the same menus, which holds only while no limit is loosened."""
        return replace(self, objective=objective, limits=limits, floors=floors)

    @property
    def width(self) -> int:
        return self.first_resource + len(self.resources)

    @property
    def first_resource(self) -> int:
        return len(self.measures) + self.money + (self.levels.width if self.levels else 0)

    @property
    def level_columns(self) -> slice:
        return slice(len(self.measures) + self.money, self.first_resource)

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

    @property
    def shortfall_price(self) -> float:
        """What the objective charges for each unit of demand that is not served."""
        return self.problem.economics.unserved_cost if self.objective in ("total_cost", "profit") else 0.0

    @cached_property
    def needs(self) -> tuple[Measure, ...]:
        """What the schemes must evaluate."""
        needs: list[Measure] = ["reliability"] if "reliability" in self.measures else []
        if self.money or set(self.measures) - {"reliability", "mttf"}:
            needs.append("availability")
        own_mttf = "mttf" in self.measures and len(self.problem.blocks) == 1
        if own_mttf or (self.money and self.problem.economics.restart_basis == "first_failure"):
            needs.append("mttf")
        return tuple(needs)

    @cached_property
    def ceilings(self) -> Floats:
        """The most that each column may add up to."""
        ceilings = np.full(self.width, math.inf)
        for name, floor in self.floors.items():
            loss = floor if name == "unserved" else 1 / floor
            if is_chance(name):
                loss = -math.log(floor) if floor < 0.5 else -math.log1p(-complement(floor))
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
                if self.levels and name in self.levels.names:
                    table[:, place] = 0.0
                elif name == "mttf":
                    table[:, place] = np.fmin(1 / figures.get("mttf", math.inf), _WORST_RATE)
                elif name == "mtbf":
                    table[:, place] = np.fmin(figures["frequency"] / figures["availability"], _WORST_RATE)
                elif name == "backorders":
                    table[:, place] = figures.get(name, 0.0)
                else:
                    # What is not a stock is as available at one site as at any other.
                    known = name if name in figures or name in MEASURES else "availability"
                    table[:, place] = loss_of(figures[f"un{known}"], figures[known])
        if self.money:
            table[:, len(self.measures)] = cost
        if self.levels:
            table[:, self.level_columns] = self.levels.losses_from(figures, len(uses))
        table[:, self.first_resource :] = uses
        if not np.isfinite(table).all():
            raise InputError("a design's figures overflow", "Check the sizes and units of its rates and costs.")
        return table

    def to_user_units(self, value: float) -> float:
        """The objective that a minimised value stands for."""
        if self.objective in ("backorders", "unserved") and self.objective in self.measures:
            return value
        if self.objective in self.measures and is_chance(self.objective):
            return math.exp(-value)
        if self.objective in ("mtbf", "mttf"):
            return 1 / value if value else math.inf
        if self.objective in MONEY:
            return self.problem.economics.revenue - value if self.objective == "profit" else value
        return value / self.resource_matrix.scale(self.objective)


def floors_of(problem: Problem) -> dict[str, float]:
    floors = {name: to_time(floor, problem.unit_hours) for name, floor in problem.require.to_dict().items()}
    for name in CHANCES:
        if floors.get(name) == 1:
            raise InputError("units that can fail never reach 1", "Ask for a little less.", place=f"require.{name}")
    if supply := problem.blocks[0].supply:
        floors |= {site.measure: site.min_availability for site in supply.sites if site.min_availability}
    return {name: floor for name, floor in floors.items() if floor > 0}


def misses(name: str, reached: float, floor: float) -> bool:
    """Whether a figure breaks its floor by more than rounding. The floor on unserved demand is a most."""
    if name == "unserved":
        return reached > floor * _MET
    return reached < floor * (1 - (1e-15 if is_chance(name) else 1e-10 if name == "mttf" else 1e-12))
