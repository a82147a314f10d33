"""Subsystems as the schemes see them: defaults filled in, every time and rate a number in the problem's unit."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from optalloc.model.demand import Demand
from optalloc.model.durations import Duration, exponential
from optalloc.model.errors import InputError
from optalloc.model.rate_spread import RateSpread
from optalloc.model.sites import Supply
from optalloc.model.values import MAX_UNITS

Repair = Literal["none", "immediate", "deferred"]
NOT_FITTED = "not_fitted"
"""The scheme of a subsystem that is left out."""
COPIES = "copies."
"""With the number of a train, the key under which the designs of its subsystems record its copies."""
USUAL_CHOICES: Mapping[str, Any] = {
    "warm": 0,
    "crews": None,
    "repair_rate": None,
    "pm_interval": math.inf,
    "announced": True,
}
"""The decisions that are fields of a subsystem and of its result, and what a design has where it makes no choice."""


@dataclass(frozen=True, slots=True)
class Counts:
    """The whole numbers open to a decision. With no `high`, nothing in the subsystem itself bounds it."""

    low: int
    high: int | None
    listed: tuple[int, ...] | None = None

    def within(self, low: int, high: int) -> Sequence[int]:
        if self.listed is not None:
            return [count for count in self.listed if low <= count <= high]
        return range(max(low, self.low), (high if self.high is None else min(high, self.high)) + 1)

    def end_at(self, count: int, least: int, most: float) -> str | None:
        """Which end `count` is at, if any. An end at `least` or `most` could not be moved, and does not count."""
        if self.low == self.high:
            return None
        return "max" if self.high == count < most else "min" if self.low == count > least else None


@dataclass(frozen=True, slots=True)
class Span:
    """A continuous decision; `low` is below `high`."""

    low: float
    high: float


Levels = tuple[float, ...] | Span


class Curve(NamedTuple):
    """What a part's units use of one resource, where that is not a fixed amount for each."""

    by_count: tuple[float, ...]
    coefficient: float
    exponent: float

    def amount(self, count: int, mtbf: float | None) -> float:
        total = self.by_count[count - 1] if self.by_count and count else count
        return float(total * self.coefficient * (mtbf or 1.0) ** self.exponent)


class Transition(NamedTuple):
    source: str
    target: str
    rate: float | str
    """A number, or the name of a parameter."""
    cost: float


@dataclass(slots=True, eq=False)
class ResolvedPart:
    name: str
    given: frozenset[str]
    """The keys that the user wrote."""
    uses: Mapping[str, float]
    description: str | None = None
    reliability: float | None = None
    unreliability: float | None = None
    """The decimal complement of `reliability`, so that 0.999999999 gives 1e-9 to full precision."""
    availability: float | None = None
    unavailability: float | None = None
    life: Duration | None = None
    rate_spread: RateSpread | None = None
    """With `uncertainty`, how far the failure rate may be from that of `life`, which is its mean."""
    repair_time: Duration | None = None
    standby_failure_rate: float = 0.0
    alone_failure_rate: float | None = None
    switch_failure: float = 0.0
    common_cause: float = 0.0
    """Its own beta factor, or else that of its subsystem."""
    coverage: float = 0.0
    common_cause_detected: float | None = None
    capacity: float | None = None
    installed: int = 1
    resupply_time: float | None = None
    owned: int = 0
    min_stock: int = 0
    max_stock: int | None = None
    parent: str | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    """The other keys that were given, by name."""
    curves: Mapping[str, Curve] | None = None
    """The uses that are not linear. `uses` then has what one unit uses; ask the resource matrix about a design."""
    mtbf_levels: Levels | None = None
    """What is open, where its MTBF is a decision."""
    chosen_mtbf: float | None = None
    """The one of those that `life` is for: the highest, but in a design's own subsystem the design's."""
    obtainable: int = MAX_UNITS
    """If it is obsolete, its existing units."""

    @property
    def most_units(self) -> int:
        """How many of them there can be: as many as exist if it is obsolete, and as its `by_count` lists reach."""
        return min([self.obtainable, *(len(curve.by_count) or MAX_UNITS for curve in (self.curves or {}).values())])

    @property
    def mtbf_key(self) -> str:
        return f"parts.{self.name}.mtbf"


@dataclass(slots=True, eq=False)
class ResolvedSubsystem:
    """One subsystem with its decisions still open. Never changed once built; it compares and hashes by identity."""

    name: str
    schemes: tuple[str, ...]
    parts: tuple[ResolvedPart, ...]
    given: frozenset[str]
    """The keys that the subsystem itself sets, with costs as `costs.restart`."""
    inherited: frozenset[str]
    """The keys that it takes from the defaults. A scheme passes over those that it has no use for."""
    mission_time: float | None
    fleet_size: int
    utilisation: float
    uncertain: bool = False
    """Whether some part has a `rate_spread`, so that its figures are expectations."""
    demand: Demand | None = None
    """That on the whole system."""
    required: int = 1
    """Where the voting is a decision: the least that is open, but in a design's own subsystem the design's."""
    units: Counts | None = None
    mixing: bool = False
    lineup: tuple[int, ...] | None = None
    repair: Repair | None = None
    crews: Counts | None = None
    repair_rate: Levels | None = None
    warm: Counts | None = None
    all_warm: bool = False
    """Whether every spare is kept ready. `warm` then has no upper end."""
    warmup: float = 0.0
    costs: Mapping[str, float] = field(default_factory=dict)
    repair_capacity: Callable[[float], float] | None = None
    switch_failure_rate: float = 0.0
    switch_repair_time: Duration | None = None
    switchover_time: Duration | None = None
    pm_interval: Levels | None = None
    """Where it is a decision, running to failure (infinity) is open too."""
    pm_time: Duration | None = None
    hidden_failures: Literal["all", "spares"] = "all"
    discipline: Literal["head_of_line", "preemptive_resume"] = "head_of_line"
    announced: tuple[bool, ...] = (True,)
    repairable: float = 1.0
    inspection_time: Duration | None = None
    replacement_time: Duration | None = None
    start: str | None = None
    down: tuple[str, ...] = ()
    transitions: tuple[Transition, ...] = ()
    parameters: Mapping[str, Levels] = field(default_factory=dict)
    state_costs: Mapping[str, float] = field(default_factory=dict)
    stock: Counts | None = None
    supply: Supply | None = None
    """The sites that hold its spares. It is None only in a subsystem that no problem has resolved."""
    family: "Family | None" = None
    """Set where it has a parent or sub-assemblies. The members' figures and decisions then depend on each other."""
    values: Mapping[str, Any] = field(default_factory=dict)
    """The other keys that were given, by name. A decision among them is a `Counts` or `Levels`."""
    fitted: Literal["always", "optional", "never"] = "always"
    """Whether `units` allows 0, or nothing else. The field `units` holds only the other counts."""
    existing: tuple[int, ...] | None = None
    """How many units of each part are there today."""
    today: "ResolvedSubsystem | None" = None
    """The same subsystem with the decisions that its `today` key fixes."""
    origin: "ResolvedSubsystem | None" = None
    """The problem's own subsystem, if this is a copy of it with its MTBFs or its voting chosen."""
    template: "Template | None" = field(default=None, init=False)
    """Shared by subsystems that differ only in their names and figures. A copy has none."""

    @property
    def open_schemes(self) -> tuple[str, ...]:
        """Those that its designs may have: its own, and `NOT_FITTED` if it may be left out."""
        if self.fitted == "always":
            return self.schemes
        return (NOT_FITTED,) if self.fitted == "never" else (*self.schemes, NOT_FITTED)

    @property
    def is_rated(self) -> bool:
        """Whether its capacities are held against a demand. Either all its parts have one, or none has."""
        return self.demand is not None and bool(self.parts) and self.parts[0].capacity is not None

    @property
    def chooses_voting(self) -> bool:
        return "required" in self.values

    @property
    def most_required(self) -> int:
        return int(self.values["required"].high or MAX_UNITS) if self.chooses_voting else self.required

    def error(self, cause: str, remedy: str, *, key: str | None = None, part: ResolvedPart | None = None) -> InputError:
        return InputError(cause, remedy, subsystem=self.name, part=part.name if part else None, place=key)

    def repair_of(self, parts: Iterable[ResolvedPart]) -> Repair:
        """How a design made of `parts` is repaired."""
        if self.repair is not None:
            return self.repair
        for part in parts:
            if part.repair_time is not None:
                return "immediate"
        return "none" if self.repair_rate is None else "immediate"


@dataclass(slots=True, eq=False)
class Template:
    """What marks subsystems that are given by the same keys. It compares by identity."""

    is_plain: bool = False
    """Whether they are plain ones (see `Resolver`). Otherwise they are the rows of a long parts list."""
    memory: dict[str, tuple[list[ResolvedSubsystem], Any]] = field(default_factory=dict)
    """For `long_list.remembered`."""


@dataclass(frozen=True, slots=True, eq=False)
class Family:
    """A part that is fitted directly to systems, and then all its sub-assemblies, each after its own parent."""

    members: tuple[ResolvedSubsystem, ...]
    parents: tuple[int | None, ...]
    """Each member's parent, as an index into `members`."""


@functools.lru_cache(maxsize=8192)
def _as_chosen(block: ResolvedSubsystem, mtbfs: tuple[float | None, ...], required: int) -> ResolvedSubsystem:
    """A copy with these MTBFs and this voting, so that no scheme needs to know that they were chosen."""
    parts = [
        replace(part, chosen_mtbf=mtbf, life=exponential(mtbf * (part.life.mean / part.chosen_mtbf)))
        if mtbf and part.life and part.chosen_mtbf
        else part
        for part, mtbf in zip(block.parts, mtbfs, strict=True)
    ]
    return replace(block, parts=tuple(parts), required=required, origin=block)


_FEW_UNITS = 12
"""Up to so many, counting each unit's part afresh is quicker than making a `Counter`."""


class Choices(dict[str, Any]):
    """A design's decisions by key, as in "crews", "parameters.NAME" or "parts.NAME.mtbf". Never changed once built."""

    __slots__ = ()

    @classmethod
    def of(cls, levels: Iterable[tuple[str, Any]] = (), **more: Any) -> "Choices":
        """The usual choices are left out, so that equal designs compare equal however they were made."""
        chosen = dict(levels, **more).items()
        return cls((key, level) for key, level in chosen if key not in USUAL_CHOICES or level != USUAL_CHOICES[key])

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


class Design(NamedTuple):
    """One subsystem with every decision made."""

    block: ResolvedSubsystem
    scheme: str
    lineup: tuple[int, ...]
    """Each unit, in order, as an index into `block.parts`."""
    choices: Choices = Choices()
    """Every decision but the units and the stock. Read one with `level`, and change one with `at`."""
    stock: int = 0
    placement: tuple[tuple[int, ...], ...] = ()
    """Where there are sites or sub-assemblies: for each member of its family, the stock at each site."""

    @property
    def is_fitted(self) -> bool:
        return self.scheme != NOT_FITTED

    @property
    def units(self) -> list[ResolvedPart]:
        parts, lineup = self.block.parts, self.lineup
        # Most designs are unmixed, and then there is no need to go through up to a million units one by one.
        if lineup and lineup.count(lineup[0]) == len(lineup):
            return [parts[lineup[0]]] * len(lineup)
        return [parts[index] for index in lineup]

    @property
    def counts(self) -> dict[ResolvedPart, int]:
        parts, lineup = self.block.parts, self.lineup
        if lineup and lineup.count(lineup[0]) == len(lineup):
            return {parts[lineup[0]]: len(lineup)}
        if len(lineup) > _FEW_UNITS:
            return {parts[index]: count for index, count in Counter(lineup).items()}
        return {parts[index]: lineup.count(index) for index in lineup}

    @property
    def repair(self) -> Repair:
        return self.block.repair or self.block.repair_of(self.counts)

    def repair_time(self, part: ResolvedPart) -> Duration | None:
        """The subsystem's repair rate, where it has one, replaces the parts' own times. None is never repaired."""
        if self.block.repair == "none":
            return None
        return part.repair_time if self.repair_rate is None else exponential(1 / self.repair_rate)

    def level(self, key: str) -> Any:
        """The value of a decision, by its key."""
        return self.choices[key] if key in self.choices else USUAL_CHOICES[key]

    def at(self, key: str, level: Any) -> "Design":
        """The same design with another value of one decision."""
        block = self.block
        votes = key == "required" and block.chooses_voting and (block.origin is None or level != block.required)
        if votes or key.startswith("parts."):
            mtbfs = tuple(level if part.mtbf_key == key else part.chosen_mtbf for part in block.parts)
            block = _as_chosen(block.origin or block, mtbfs, level if votes else block.required)
        choices = Choices(self.choices)
        choices[key] = level
        if key in USUAL_CHOICES and level == USUAL_CHOICES[key]:
            del choices[key]
        return Design(block, self.scheme, self.lineup, choices, self.stock, self.placement)

    def moved_to(self, block: ResolvedSubsystem) -> "Design":
        """The same decisions in another subsystem, whose parts are given the MTBFs that were chosen."""
        moved = self._replace(block=block)
        for key, level in self.choices.items():
            moved = moved.at(key, level)
        return moved

    # The decisions that the shipped schemes read most, by name.

    @property
    def warm(self) -> int:
        return int(self.choices.get("warm", 0))

    @property
    def crews(self) -> int | None:
        """None is as many as are needed."""
        return self.choices.get("crews")

    @property
    def repair_rate(self) -> float | None:
        return self.choices.get("repair_rate")

    @property
    def pm_interval(self) -> float:
        return float(self.choices.get("pm_interval", math.inf))

    @property
    def announced(self) -> bool:
        return bool(self.choices.get("announced", True))

    @property
    def parameters(self) -> tuple[float, ...]:
        """In the order of `block.parameters`."""
        return tuple(self.choices[f"parameters.{name}"] for name in self.block.parameters)
