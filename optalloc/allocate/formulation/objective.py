"""A problem's objective and constraints as columns that add up over a series."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, get_args

import numpy as np

from optalloc.allocate.formulation import safety_targets
from optalloc.allocate.formulation.resources import UPKEEP, ResourceMatrix
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.model.errors import InputError
from optalloc.model.measures import MEASURES, Basis, Charge, Measure, declared, has_unit
from optalloc.model.problem import Problem
from optalloc.model.resolve import complement
from optalloc.model.units import to_rate, to_time
from optalloc.schemes.base import Metrics
from optalloc.schemes.stock_scheme import stock_scheme
from optalloc_solvers.base import Floats
from optalloc_solvers.loss import loss_of

if TYPE_CHECKING:
    from optalloc.allocate.formulation.levels import LevelSums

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

    - each of `measures`, in the form of its declaration's `column`. Each site's own availability comes last
    - money per unit of time, if the objective is money: the running costs, and what is `charged` on the uses
    - each of `levels`, if some measure is a sum over levels. That measure's own column is then 0
    - each of `resources`, in the catalog's whole numbers. That of one which is only `charged` is 0

    A present value is minimised as the steady cost per unit of time that is worth the same. So a purchase is spread
    over the service life, and every search for the least `total_cost` finds the least life-cycle cost too.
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
    levels: "LevelSums | None" = None
    charged: Mapping[str, float] = field(default_factory=dict)
    """What one of a resource adds to the money column."""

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
        goal = problem.measure_sought(objective)
        money = goal is not None and goal.column == "money"
        wanted = {goal and goal.name, also, *floors}
        if goal is not None and goal.charges:
            wanted |= {"availability", "unserved" if problem.economics.unserved_cost else None}
        if "mtbf" in wanted and problem.structure is not None:
            wanted.add("availability")
        names = dict.fromkeys((*MEASURES, *floors))
        measures = tuple(name for name in names if name in wanted and declared(name).column != "money")
        matrix, stakes = ResourceMatrix.of(problem), problem.stakes
        charged = {UPKEEP: 1.0} if money and matrix.has_upkeep else {}
        if goal and "purchase" in goal.charges and stakes.capital in problem.resources and stakes.present_worth:
            charged[stakes.capital] = 1 / stakes.present_worth
        resources = tuple(dict.fromkeys((*limits, *[objective] * (goal is None), *charged)))
        made = cls(problem, matrix, objective, limits, floors, measures, money, resources, charged=charged)
        if problem.demand is None and "mttf" not in measures:
            return made
        from optalloc.allocate.formulation.levels import LevelSums

        return replace(made, levels=LevelSums.of(problem, measures, limits, floors, money))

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

    @cached_property
    def goal(self) -> Measure | None:
        """The objective's declaration, or None if it is a resource."""
        return self.problem.measure_sought(self.objective)

    def column(self, name: str) -> int:
        if name in self.measures:
            return self.measures.index(name)
        return self.first_resource + self.resources.index(name) if name in self.resources else len(self.measures)

    def scale(self, name: str) -> float:
        """How many units of its column stand for one of a resource, or of a measure's own column form."""
        if name in self.resources:
            return self.resource_matrix.scale(name)
        return self._stores_demand if name == "fill_rate" else 1.0

    @cached_property
    def _stores_demand(self) -> float:
        """The units demanded of all the stocks in a unit of time, of which the fill rate's column has those unmet."""
        from optalloc.inventory.demand import demand_rates

        stocks = [block for block in self.problem.blocks if stock_scheme(block.schemes[0])]
        return math.fsum(demand_rates(stocks).tolist()) or 1.0

    def _counts(self, what: Charge) -> bool:
        return self.goal is not None and what in self.goal.charges

    @cached_property
    def revenue(self) -> float:
        """What the objective counts as earned by a system that is never down."""
        return self.problem.stakes.revenue * self._counts("lost revenue")

    @cached_property
    def penalty(self) -> float:
        """What the objective charges for the whole system's unavailability."""
        return self.problem.stakes.downtime_cost * self._counts("outages") + self.revenue

    @property
    def shortfall_price(self) -> float:
        """What the objective charges for each unit of demand that is not served."""
        return self.problem.stakes.unserved_cost * self._counts("outages")

    @property
    def worth(self) -> float:
        """What the objective makes of a cost of 1 per unit of time."""
        return (self._counts("purchase") and self.problem.stakes.present_worth) or 1.0

    @cached_property
    def use_charges(self) -> Floats:
        """What a unit of the column of each of `resources` adds to the money column."""
        return np.array([self.charged.get(name, 0.0) / self.scale(name) for name in self.resources])

    @cached_property
    def needs(self) -> tuple[Basis, ...]:
        """What the schemes must evaluate."""
        needs = {declared(name).basis for name in self.measures}
        if not self.problem.is_one_subsystem:
            needs.discard("mttf")  # That of several subsystems is a sum over `levels`.
        if self.money:
            needs.add("availability")
        if self.money and self.problem.economics.restart_basis == "first_failure":
            needs.add("mttf")
        return tuple(basis for basis in get_args(Basis) if basis in needs)

    @cached_property
    def ceilings(self) -> Floats:
        """The most that each column may add up to."""
        ceilings = np.full(self.width, math.inf)
        for name, floor in self.floors.items():
            measure = declared(name)
            loss = measure.to_column(floor, complement(floor) if measure.unit == "chance" else None)
            ceilings[self.column(name)] = loss * self.scale(name) * _MET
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
                summed = self.levels and name in self.levels.names
                table[:, place] = 0.0 if summed else _own_column(declared(name), figures)
        if self.money:
            table[:, len(self.measures)] = cost + uses @ self.use_charges if self.charged else cost
        if self.levels:
            table[:, self.level_columns] = self.levels.losses_from(figures, len(uses))
        table[:, self.first_resource :] = uses
        for name in self.charged.keys() - self.limits.keys():
            # It counts only as money. Left in its own column, it would keep on the menus many designs that lose there.
            table[:, self.column(name)] = 0.0
        if not np.isfinite(table).all():
            raise InputError("a design's figures overflow", "Check the sizes and units of its rates and costs.")
        return table

    def minimised(self, total: Floats) -> float:
        """The value that is minimised, from the system's total of each column."""
        value = float(total[self.column(self.objective)])
        if self.penalty:
            value -= self.penalty * math.expm1(-total[self.column("availability")])
        return value + (self.shortfall_price and self.shortfall_price * float(total[self.column("unserved")]))

    def to_user_units(self, value: float) -> float:
        """The objective that a minimised value stands for."""
        if self.goal is not None and self.goal.column == "money":
            return self.worth * (self.revenue - value if self.goal.sense == "max" else value)
        value /= self.scale(self.objective)
        return value if self.goal is None else self.goal.from_column(value)

    def chances(self, name: str, total: float) -> dict[str, float]:
        """The chance that a total of its column stands for, and its complement, each with its own digits."""
        measure, total = declared(name), total / self.scale(name)
        rest = 0.0 - math.expm1(-total) if measure.column == "log" else min(total, 1.0)
        return {name: max(measure.from_column(total), 0.0), f"un{name}": rest}

    def slope(self, objective: float) -> float:
        """How fast the objective, at this value, changes with the value that is minimised."""
        return self.worth * (1.0 if self.goal is None else self.goal.slope(objective)) / self.scale(self.objective)


def _own_column(measure: Measure, figures: Metrics) -> Floats | float:
    """What each design adds to a measure's column."""
    if measure.column == "log":
        # What is not a stock is as available at one site as at any other.
        known = measure.basis if measure.needs == "stock" and measure.name not in figures else measure.name
        return loss_of(figures[f"un{known}"], figures[known])
    if measure.column == "reciprocal" and measure.basis == "availability":
        return np.fmin(figures["frequency"] / figures["availability"], _WORST_RATE)
    if measure.column == "reciprocal":
        return np.fmin(1 / figures.get(measure.name, math.inf), _WORST_RATE)
    own, otherwise = figures.get(measure.figure, math.nan), figures[measure.stand_in] if measure.stand_in else 0.0
    return np.where(np.isnan(own), otherwise, own)


def floors_of(problem: Problem) -> dict[str, float]:
    written = problem.require.to_dict().items()
    floors = {
        name: (to_rate if has_unit(name, "rate") else to_time)(each, problem.unit_hours) for name, each in written
    }
    if (most := safety_targets.pfd_target(problem)) is not None:
        in_series = not problem.has_trains and diagram_of(problem) is None
        floors = safety_targets.as_floors(floors, most, in_series=in_series)
    for name, floor in floors.items():
        if floor == 1 and declared(name).unit == "chance" and declared(name).sense == "max":
            raise InputError("units that can fail never reach 1", "Ask for a little less.", place=f"require.{name}")
    if supply := problem.blocks[0].supply:
        floors |= {site.measure: site.min_availability for site in supply.sites if site.min_availability}
    return {name: floor for name, floor in floors.items() if floor > 0 or declared(name).sense == "min"}


def misses(name: str, reached: float, floor: float) -> bool:
    """Whether a figure breaks its floor or ceiling by more than rounding. An MTTF comes from a quadrature."""
    measure = declared(name)
    slack = 1e-15 if measure.column == "log" else 1e-10 if measure.basis == "mttf" else 1e-12
    return measure.falls_short(reached, floor, slack)
