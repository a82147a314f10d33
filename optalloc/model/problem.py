"""The problem: what may be chosen, what is wanted, and within which limits."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, WrapValidator

from optalloc.model import safety, values
from optalloc.model.assemblies import link_families
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.demand import Demand, DemandLevels
from optalloc.model.economics import Economics, Stakes
from optalloc.model.errors import InputError, first_few, suggest
from optalloc.model.history import Backtest
from optalloc.model.long_list import kept_or_checked, names_of, resolve_all
from optalloc.model.measures import Measure, measure_named, objectives
from optalloc.model.overrides import apply_overrides
from optalloc.model.rate_spread import confidence_level, draw_count
from optalloc.model.resolve import Resolver, first_repeat, given_keys
from optalloc.model.sites import Pipeline, Site, Supply, resolve_sites
from optalloc.model.spec import Spec
from optalloc.model.structure import Structure, check_structure
from optalloc.model.subsystem import Subsystem
from optalloc.model.table_account import TableAccount
from optalloc.model.trains import Trains
from optalloc.model.units import HOURS, hours_in, to_time
from optalloc.model.values import Amount, Flag, Name, PositiveCount, PositiveTime, Probability, Share

FORMAT = 1


def check_format(value: Any) -> int:
    if isinstance(value, bool) or value not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"format {values.shown(value)} is not known",
            f"This release reads format {FORMAT}; a later one may read it.",
        )
    return FORMAT


def _time_unit(value: Any) -> str:
    if hours_in(values.label(value)) is None:
        raise InputError(f'"{value}" is not a unit of time', suggest(value, HOURS))
    return str(value)


class Require(Spec):
    """Floors that a design must reach.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> optalloc.Require(availability=0.999, mtbf="1 y").to_dict()
        {'availability': 0.999, 'mtbf': '1 y'}
    """

    reliability: Probability | None = Field(default=None, description="The least reliability over the mission.")
    availability: Probability | None = Field(default=None, description="The least long-run availability.")
    mtbf: PositiveTime | None = Field(default=None, description="The least mean up time between the system's outages.")
    mttf: PositiveTime | None = Field(default=None, description="The least mean time to the system's first outage.")
    production_availability: Probability | None = Field(
        default=None, description="The least share of the demand that must be delivered."
    )
    fill_rate: Probability | None = Field(
        default=None, description="The least share of all the spares demanded that must be met at once."
    )
    unserved: values.Positive | None = Field(default=None, description="The most that the mean shortfall may be.")
    sil: Annotated[int, PlainValidator(safety.level)] | None = Field(
        default=None, description="The SIL band for low demand, by both the exact PFDavg and the standard's formulas."
    )
    pfd: Share | None = Field(
        default=None, description="The most that PFDavg may be, both exactly and by the standard's formulas."
    )
    pfd_iec: Share | None = Field(default=None, description="The most that it may be by the standard's formulas.")
    pfh: values.PositiveRate | None = Field(
        default=None, description="The highest rate at which an undetected failure may disable the safety function."
    )
    spurious_trip_rate: values.PositiveRate | None = Field(
        default=None, description='The highest rate of spurious trips, such as "0.1 per year".'
    )


class Fleet(Spec):
    """The systems that draw on a stock, and the share of calendar time that each is in use.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> optalloc.Fleet(size=40).utilisation
        1.0
    """

    size: PositiveCount = Field(default=1, description="How many systems there are.")
    utilisation: Share = Field(default=1.0, description="The share of calendar time for which each is in use.")


class Problem(Spec):
    """A system, its open decisions and the objective. Frozen; `replace` makes a changed copy.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> pump = optalloc.Part(name="A", reliability=0.9, uses={"cost": 4})
        >>> pumps = optalloc.Subsystem(name="pumps", parts=[pump])
        >>> optalloc.Problem(maximize="reliability", limits={"cost": 10}, subsystems=[pumps])
        <Problem: 1 subsystem, maximize reliability, limits on cost>
    """

    format: Annotated[int, PlainValidator(check_format)] = Field(
        default=FORMAT, description="The version of the file format."
    )
    name: str | None = Field(default=None, description="A title for the output.")
    time_unit: Annotated[str, PlainValidator(_time_unit)] = Field(
        default="hours", description="The unit of every time and rate that is written as a bare number."
    )
    currency: Name | None = Field(
        default=None,
        description='What costs are in, such as "EUR". It only labels them. A parts table that names its currency '
        "sets it.",
    )
    mission_time: PositiveTime | None = Field(default=None, description="The time over which reliability is measured.")
    demand: DemandLevels | None = Field(
        default=None, description="What the system must deliver: one level, or a list of [level, weight]."
    )
    maximize: Name | None = Field(default=None, description=f"The objective, one of: {', '.join(objectives('max'))}.")
    minimize: Name | None = Field(
        default=None, description=f"The objective: {', '.join(objectives('min'))}, or the name of a resource."
    )
    limits: Mapping[Name, Amount] = Field(
        default_factory=dict, description="The most that may be used of each resource, by name."
    )
    sunk: Sequence[Name] | None = Field(
        default=None, description="The resources that existing units have already paid for; by default, the capital."
    )
    require: Require = Field(default_factory=lambda: Require(), description="The floors that a design must reach.")
    economics: Economics = Field(
        default_factory=lambda: Economics(),
        description="The money that the whole system loses when down, and earns when up.",
    )
    uncertainty: Flag = Field(
        default=False,
        description="Whether to use the distributions of the failure rates in place of their point values.",
    )
    confidence: Annotated[float, PlainValidator(confidence_level)] | None = Field(
        default=None,
        description="The chance with which the floors must be met, where they would otherwise hold in expectation.",
    )
    draws: Annotated[int, PlainValidator(draw_count)] | None = Field(
        default=None,
        description="How many random draws of the uncertain rates give the intervals. By default from 1,000 to "
        "20,000, by size.",
    )
    seed: values.Count | None = Field(default=None, description="The seed of those draws, by default 0.")
    structure: Structure | None = Field(
        default=None, description="How the subsystems are connected. Without it they are in series."
    )
    top_event: Name | None = Field(
        default=None,
        description="What the system's failure is called. The output is then a fault tree's. `fault_tree` sets it.",
    )
    fleet: Fleet = Field(default_factory=lambda: Fleet(), description="The systems that draw on a stock.")
    sites: Sequence[Site] = Field(
        default=(), validation_alias="site", description="The depots and bases that hold stock."
    )
    pipeline: Pipeline = Field(
        default="exact",
        description="How the pipelines of sites and sub-assemblies are worked out: exactly, or by METRIC or "
        "VARI-METRIC.",
    )
    defaults: Subsystem | None = Field(
        default=None,
        description="Subsystem keys for each subsystem that does not set them and whose scheme reads them.",
    )
    subsystems: Annotated[Sequence[Subsystem], WrapValidator(kept_or_checked)] = Field(
        validation_alias="subsystem", description="The subsystems."
    )
    source: str | None = Field(default=None, repr=False, description="The file that it came from, for messages.")
    notes: Sequence[str] = Field(default=(), repr=False, description="How its parts table was read.")
    warnings: Sequence[str] = Field(
        default=(), repr=False, description="What was guessed or not understood in reading it."
    )
    _table: TableAccount | None = None
    _backtest: Backtest | None = None

    @property
    def table(self) -> TableAccount | None:
        """Its parts table's columns and cells, and how each column was read. It is not saved with the problem."""
        return self._table

    def replace(self, overrides: Mapping[str, Any]) -> Self:
        """A copy with other inputs, named as in `{"limits.weight": 170, "subsystem.pump.parts.A.mtbf": 900}`."""
        changed = self.from_dict(apply_overrides(self.to_dict(), overrides))
        changed._table = self._table
        return changed

    def with_blocks(self, blocks: Sequence[ResolvedSubsystem] | None, **fields: Any) -> Self:
        """A copy with other resolved subsystems or fields, for optalloc's own use. With None they are resolved afresh.

        It is not checked again, which would take far longer than most solves.
        """
        copy = self.model_copy(update=fields)
        for derived in ("blocks", "resources"):
            vars(copy).pop(derived, None)
        vars(copy).update({} if blocks is None else {"blocks": tuple(blocks)})
        return copy

    @property
    def objective(self) -> str | None:
        return self.maximize or self.minimize

    def measure_sought(self, objective: str | None) -> Measure | None:
        """None for a resource. One with a measure's name is still the resource, as it was before that measure came."""
        found = measure_named(objective)
        is_resource = objective in self.resources and objective != "total_cost"
        return None if found is None or (is_resource and found.sense == "min") else found

    def counts(self, resource: str) -> bool:
        """Whether the answer depends on what the parts use of a resource."""
        is_priced = resource == self.economics.capital and self.economics.service_life is not None
        return resource in self.limits or resource == self.minimize or is_priced

    @property
    def has_trains(self) -> bool:
        return self.structure is not None and self.structure.has_trains

    @property
    def is_one_subsystem(self) -> bool:
        """Whether the system's figures are simply those of its only subsystem."""
        return len(self.blocks) == 1 and not self.has_trains

    @property
    def rates_are_uncertain(self) -> bool:
        return self.uncertainty or self.confidence is not None

    @property
    def wants_confidence(self) -> bool:
        """Whether its floors are to be met with a chance. With no uncertain rate they are simply met or not."""
        return self.confidence is not None and any(block.uncertain for block in self.blocks)

    @property
    def _is_stores_only(self) -> bool:
        """Whether it gives the demand on the stores, and says nothing of the systems that make that demand."""
        if self.sites or self.structure or "size" in self.fleet.model_fields_set:
            return False
        given = (block.parts[0].given if block.parts else frozenset() for block in self.blocks)
        return all("demand_rate" in keys and "installed" not in keys for keys in given)

    @cached_property
    def unit_hours(self) -> float:
        return hours_in(self.time_unit) or 1.0

    def hours_in_unit_of(self, key: str) -> float:
        """How long a bare 1 is, as the value of an input."""
        return HOURS["year"] if key == "economics.service_life" else self.unit_hours

    @property
    def supply(self) -> Supply:
        """The tree of sites, or one shelf for the whole fleet."""
        return resolve_sites(self.sites, self.fleet.size, self.fleet.utilisation, self.pipeline, self.unit_hours)

    @property
    def stakes(self) -> Stakes:
        return Stakes.of(self.economics, self.blocks[0].fleet_size, self.unit_hours)

    @property
    def sunk_resources(self) -> Sequence[str]:
        """The resources that existing units have already paid for."""
        economics = self.economics
        is_bought = self.sunk is None or economics.service_life or "capital" in economics.model_fields_set
        return tuple(dict.fromkeys((*(self.sunk or ()), *[economics.capital] * bool(is_bought))))

    @cached_property
    def blocks(self) -> tuple[ResolvedSubsystem, ...]:
        resolver = Resolver(
            self.unit_hours,
            None if self.mission_time is None else to_time(self.mission_time, self.unit_hours),
            self.supply,
            given_keys(self.defaults) if self.defaults else {},
            uncertainty=self.rates_are_uncertain,
            demand=None if self.demand is None else Demand.of(self.demand),
        )
        blocks = resolve_all(self.subsystems, resolver)
        link_families(blocks)
        return blocks

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """Every resource that some part uses, the limited ones first."""
        used = dict.fromkeys(name for block in self.blocks for part in block.parts for name in part.uses)
        return (*(name for name in self.limits if name in used), *(name for name in used if name not in self.limits))

    def __repr__(self) -> str:
        aim = f"maximize {self.maximize}" if self.maximize else f"minimize {self.minimize}" if self.minimize else ""
        count = f"{len(self.subsystems):,} subsystem{'s' * (len(self.subsystems) != 1)}"
        limits = f"limits on {first_few(list(self.limits), 3)}" if self.limits else ""
        name = f" {values.shown(self.name)}" if self.name else ""
        return f"<Problem{name}: {', '.join(filter(None, (count, aim, limits)))}>"

    __str__ = __repr__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.to_dict() == other.to_dict()

    def _finish(self) -> None:
        try:
            self._check_names()
            self._check_goal()
            self._check_money()
        except InputError as error:
            error.file = error.file or self.source
            raise

    def _check_names(self) -> None:
        if not self.subsystems:
            raise InputError("there are no subsystems", "Add a [[subsystem]] or a parts_file.")
        if self.defaults and self.defaults.name:
            raise InputError("a name cannot be a default", "Name each subsystem itself.", place="defaults.name")
        names = names_of(self.subsystems)
        if "" in names:
            raise InputError('"name" is missing', "Add it.", subsystem=f"#{names.index('') + 1}")
        if repeat := first_repeat(names):
            raise InputError(f'two subsystems are named "{repeat}"', "Give each its own name.")
        if self.structure:
            check_structure(self.structure, names)
            Trains.of(self.structure)

    def _check_goal(self) -> None:
        resources = self.resources
        for name in self.limits:
            if name not in resources:
                raise InputError(f'no part uses "{name}"', suggest(name, resources), place=f"limits.{name}")
        for name in self.sunk or ():
            if name not in resources:
                raise InputError(f'no part uses "{name}"', suggest(name, resources), place="sunk")
        asked = (self.measure_sought(self.objective), *map(measure_named, self.require.to_dict()))
        on_demand = [each.name for each in asked if each and each.needs == "demand"]
        on_demand += ["unserved_cost"] * bool(self.economics.unserved_cost)
        if on_demand and self.demand is None:
            raise InputError(f"{on_demand[0]} needs a demand", "Set demand, and give the parts a capacity.")
        if self.maximize and self.minimize:
            raise InputError(
                "there are two objectives", "Keep maximize or minimize; put the other in [limits] or [require]."
            )
        if self.maximize and self.maximize not in objectives("max"):
            raise InputError(
                f'"{self.maximize}" cannot be maximized', suggest(self.maximize, objectives("max")), place="maximize"
            )
        if self.minimize and self.minimize not in (known := (*objectives("min"), *resources)):
            cause = f'"{self.minimize}" is neither total_cost nor a resource that a part uses'
            raise InputError(cause, suggest(self.minimize, known), place="minimize")

    def _check_money(self) -> None:
        economics, goal = self.economics, self.measure_sought(self.objective)
        capital, is_named = economics.capital, "capital" in economics.model_fields_set
        if is_named and capital not in self.resources:
            raise InputError(f'no part uses "{capital}"', suggest(capital, self.resources), place="economics.capital")
        if goal and goal.unit == "money" and economics.service_life is None:
            remedy = 'Give it under [economics], as in service_life = "20 y", with a discount_rate.'
            raise InputError(f"{goal.name} needs a service_life", remedy, place="economics.service_life")
