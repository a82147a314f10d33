"""A subsystem and its parts, as the user writes them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from optalloc.model import values
from optalloc.model.distribution import RandomTime
from optalloc.model.errors import InputError
from optalloc.model.spec import Spec
from optalloc.model.values import (
    Amount,
    Count,
    CountChoice,
    Flag,
    LevelChoice,
    Name,
    PositiveCount,
    PositiveTime,
    Probability,
    Rate,
    Time,
    decision,
)


class Part(Spec):
    """A type of unit. Give one of `reliability`, `mtbf`, `failure_rate` and `life`."""

    name: Name
    description: str | None = None
    reliability: Probability | None = None
    mtbf: PositiveTime | None = None
    failure_rate: Rate | None = None
    life: RandomTime | None = None
    mttr: Time | None = None
    repair_time: RandomTime | None = None
    standby_failure_rate: Rate | None = None
    alone_failure_rate: Rate | None = None
    switch_failure: Probability | None = None
    installed: PositiveCount | None = None
    resupply_time: Time | None = None
    owned: Count | None = None
    min_stock: Count | None = None
    max_stock: Count | None = None
    uses: Mapping[Name, Amount] | None = None


class RepairCapacity(Spec):
    """What one crew costs per unit of time: `coefficient * repair_rate ** exponent`."""

    coefficient: Amount
    exponent: Amount = 1.0

    def __call__(self, rate: float) -> float:
        return float(self.coefficient * rate**self.exponent)


def _capacity(value: Any) -> Any:
    if isinstance(value, Mapping):
        return RepairCapacity.from_dict(value)
    if not callable(value):
        raise InputError(f"{values.shown(value)} is not a cost of repair", "Write { coefficient = 3, exponent = 1 }.")
    return value


class Costs(Spec):
    """Running costs: per unit of time for what is kept or busy, and per event for the rest."""

    per_spare: Amount | None = None
    per_warm: Amount | None = None
    per_crew: Amount | None = None
    repair_capacity: Annotated[Callable[[float], float], PlainValidator(_capacity)] | None = None
    restart: Amount | None = None
    repairing: Amount | None = None
    inspecting: Amount | None = None
    replacing: Amount | None = None
    visit: Amount | None = None
    replacement: Amount | None = None
    preventive: Amount | None = None
    corrective: Amount | None = None


def _transition(value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple) or len(value) not in (3, 4):
        raise InputError(
            f"{values.shown(value)} is not a transition", 'Write ["from", "to", rate], or ["from", "to", rate, cost].'
        )
    source, target, rate, *cost = value
    rate = rate if isinstance(rate, str) else values.amount(rate)
    return (values.label(source), values.label(target), rate, *map(values.amount, cost))


class Subsystem(Spec):
    """One block of the system. A decision takes a value, a list to choose from, or a `Range`."""

    name: Name | None = None
    scheme: Annotated[str | Sequence[str], decision(values.label, ranges=False)] | None = None
    parts: Sequence[Part] | None = None
    required: PositiveCount | None = None
    units: Annotated[CountChoice, decision(values.positive_count)] | None = None
    mixing: Flag | None = None
    lineup: Sequence[Name] | None = None
    repair: Literal["none", "immediate", "deferred"] | None = None
    crews: Annotated[CountChoice, decision(values.positive_count)] | None = None
    repair_rate: Annotated[LevelChoice, decision(values.positive_rate)] | None = None
    warm: Annotated[CountChoice, decision(values.count)] | None = None
    warmup: Time | None = None
    costs: Costs | None = None
    switch_failure_rate: Rate | None = None
    switch_repair_time: RandomTime | None = None
    switchover_time: RandomTime | None = None
    pm_interval: Annotated[LevelChoice, decision(values.interval)] | None = None
    pm_time: RandomTime | None = None
    discipline: Literal["head_of_line", "preemptive_resume"] | None = None
    announced: Annotated[bool | Sequence[bool], decision(values.flag, ranges=False)] | None = None
    repairable: Probability | None = None
    inspection_time: RandomTime | None = None
    replacement_time: RandomTime | None = None
    start: Name | None = None
    down: Sequence[Name] | None = None
    transitions: Sequence[Annotated[Sequence[str | float], PlainValidator(_transition)]] | None = None
    parameters: Mapping[Name, Annotated[LevelChoice, decision(values.rate)]] | None = None
    state_costs: Mapping[Name, Amount] | None = None
    stock: Annotated[CountChoice, decision(values.count)] | None = None
