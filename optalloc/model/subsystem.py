"""A subsystem and its parts, as the user writes them."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import ConfigDict, Field, PlainValidator, model_validator

from optalloc.model import rate_spread, values
from optalloc.model.assemblies import SHARED_CARD
from optalloc.model.distribution import RandomTime
from optalloc.model.errors import InputError
from optalloc.model.key_hints import unknown_key
from optalloc.model.keys import Key, Owner, declare, scheme_keys
from optalloc.model.site_values import PartAtSite
from optalloc.model.sites import one_name
from optalloc.model.spec import Spec
from optalloc.model.use_curves import Use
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
    Share,
    Time,
    decision,
)


class _Keyed(Spec):
    """Takes the keys that schemes declare for themselves, as well as its own fields."""

    model_config = ConfigDict(extra="allow")
    _owner: ClassVar[Owner]

    @model_validator(mode="before")
    @classmethod
    def _check_scheme_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or data.keys() <= built_in_keys(cls._owner).keys():
            return data
        known, checked = all_keys(cls._owner), dict(data)
        for name in (name for name in data if name not in built_in_keys(cls._owner)):
            if name not in known:
                raise unknown_key(str(name), data[name], known, cls._owner, all_keys)
            try:
                checked[name] = None if data[name] is None else known[name].check(data[name])
            except InputError as error:
                error.place = name
                raise
        return checked


class Part(_Keyed):
    """A type of unit. Give one of `reliability`, `mtbf`, `failure_rate` and `life`.

    A time or a rate is a number in the problem's unit of time, or text with a unit, such as "30 days" or "200 FIT".

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> optalloc.Part(name="pump", mtbf="2 y", mttr=36, uses={"cost": 4000}).mttr
        36.0
    """

    _owner: ClassVar[Owner] = "part"

    name: Name = Field(description="Its name, which no other part of the subsystem may have.")
    description: str | None = declare("other", "What it is, in words. It is shown beside the name.")
    reliability: Probability | None = declare("success", "The chance that a unit survives the mission.")
    availability: Probability | None = declare(
        "success", "The long-run share of time that a unit works, for active units that are repaired independently."
    )
    unreliability: Probability | None = declare(
        "probability",
        "The chance that a unit fails in the mission. In place of `reliability`, it keeps a small figure's digits.",
        headings="probability of failure, failure probability, probability",
    )
    unavailability: Probability | None = declare(
        "probability", "The long-run share of time that a unit is down. It stands in place of `availability`."
    )
    mtbf: Annotated[LevelChoice, decision(values.positive_time)] | None = declare(
        "time",
        "The mean life of a unit whose failure rate is constant. A list or a range asks how good a unit to buy.",
        is_decision=True,
        label="MTBF",
        headings="mttf, mean time between failures, mean time between failure, mean time to failure, mean life",
    )
    failure_rate: Rate | None = declare(
        "rate",
        "A running unit's constant failure rate.",
        headings="failure rates, fail rate, fr, lambda, λ, fit, fits, fit rate, fpmh",
    )
    life: RandomTime | None = declare("duration", "The distribution of a running unit's life.")
    failures: Count | None = declare(
        "count",
        "Field data: how many units failed in the `exposure`. The two stand in place of an MTBF.",
        headings="number of failures, failure count, observed failures, no of failures, failures observed",
    )
    exposure: PositiveTime | None = declare(
        "time",
        "Field data: the running time of all the units together, in which the `failures` happened.",
        headings="exposure time, unit hours, operating hours, time in service, cumulative hours, total operating time",
    )
    error_factor: Annotated[float, PlainValidator(rate_spread.error_factor)] | None = declare(
        "amount",
        "The failure rate's 95th percentile over its median. The rate is lognormal, with the given rate as its mean.",
        default=1.0,
        headings="ef, uncertainty factor",
    )
    mttr: Time | None = declare(
        "time",
        "The mean of an exponential repair time.",
        label="MTTR",
        headings="repair time, mean time to repair",
    )
    repair_time: RandomTime | None = declare("duration", "The distribution of the time to repair a unit.")
    standby_failure_rate: Rate | None = declare(
        "rate", "The failure rate of a spare that is kept ready.", headings="dormant failure rate"
    )
    alone_failure_rate: Rate | None = declare("rate", "The failure rate of a unit left to carry a shared load alone.")
    switch_failure: Probability | None = declare(
        "probability", "The chance that a changeover to this unit fails.", headings="switch failure probability"
    )
    common_cause: Probability | None = declare(
        "probability",
        "The beta factor: the share of its failure rate that fails all of the subsystem's good units of this part.",
        default=0.0,
        headings="beta factor, common cause beta, common cause factor, ccf, ccf beta, ccf factor",
    )
    coverage: Probability | None = declare(
        "success",
        "The share of its failures that show at once. The rest stay hidden until the subsystem's next test.",
        default=0.0,
        headings="diagnostic coverage",
    )
    common_cause_detected: Probability | None = declare(
        "probability",
        "The beta factor of the failures that show at once. By default it is the same as common_cause.",
        label="common cause of detected failures",
        headings="beta d, beta detected",
    )
    lambda_du: Rate | None = declare(
        "rate",
        "The rate of dangerous undetected failures. With lambda_dd it stands in place of failure_rate and coverage.",
        label="lambda DU",
        headings="dangerous undetected, dangerous undetected failure rate, du, ldu",
    )
    lambda_dd: Rate | None = declare(
        "rate",
        "The rate of dangerous failures that diagnostics show at once.",
        label="lambda DD",
        headings="dangerous detected, dangerous detected failure rate, dd, ldd",
    )
    lambda_safe: Rate | None = declare(
        "rate",
        "The rate of safe failures, each of which is a vote to trip until it is repaired.",
        label="lambda S",
        headings="lambda s, safe failure rate, spurious failure rate, lambda sp",
    )
    pfd: Probability | None = declare(
        "probability",
        "The certified PFDavg of a whole device, in place of its rates.",
        label="PFD",
        headings="pfdavg, pfd avg, certified pfd",
    )
    pfh: Rate | None = declare("rate", "The certified PFH of a device that is given by its pfd.", label="PFH")
    mrt: Time | None = declare(
        "time",
        "The mean time to repair a failure that a test finds. By default it is the same as mttr.",
        label="MRT",
        headings="mean repair time after test",
    )
    test_coverage: Probability | None = declare(
        "success",
        "The share of its hidden failures that a proof test finds. The rest stay until the overhaul.",
        default=1.0,
        label="proof test coverage",
        headings="ptc, proof test coverage, cpt, proof test effectiveness",
    )
    partial_test_coverage: Probability | None = declare(
        "probability",
        "The share of all its hidden failures that a partial test finds. A proof test finds those too.",
        default=0.0,
        headings="pst coverage, partial stroke coverage, partial stroke test coverage, pvst coverage",
    )
    start_failure: Probability | None = declare(
        "probability",
        "The chance that a unit fails when the mission starts, or when it is called on from standby.",
        default=0.0,
        headings="failure to start, fail to start, fails to start, start failure probability, fts",
    )
    failover_failure: Probability | None = declare(
        "probability",
        "The chance that an active unit's failure is an outage although enough others are good.",
        default=0.0,
        headings="failover failure probability, uncovered failure",
    )
    capacity: values.Positive | None = declare(
        "amount",
        "What one working unit delivers, in the unit of the problem's demand.",
        headings="unit capacity, rated capacity, rated output, rated flow, throughput",
    )
    installed: PositiveCount | None = declare(
        "count",
        "How many are fitted to each system of the fleet.",
        least=1,
        default=1,
        headings="qty, quantity, qpa, qpei, qps, qty installed, quantity installed, installed qty, installed quantity, "
        "number installed, no installed, fitted, qty fitted, number fitted, units installed, installed units, "
        "units fitted, no off, qty off, count",
    )
    demand_rate: Rate | None = declare(
        "rate",
        "The units asked of the stores per unit of calendar time, by all systems together. It stands in place of an "
        "MTBF.",
        headings="demand, usage, consumption, usage rate, consumption rate, issue rate, average demand, mean demand",
    )
    variance_to_mean: Annotated[float, PlainValidator(values.variance_ratio)] | None = declare(
        "amount",
        "The variance of the demand over its mean. At 1 units are asked for one at a time, and above 1 in batches.",
        default=1.0,
        label="variance-to-mean ratio",
        headings="variance to mean ratio, vmr, vtmr, vtm",
    )
    essentiality: Probability | None = declare(
        "probability", "The share of its shortages and swaps that stop the system.", default=1.0
    )
    swap_time: Time | None = declare(
        "time", "The time to fit a spare.", default=0.0, headings="remove and replace time, time to swap"
    )
    resupply_time: Time | None = declare(
        "time",
        "The mean time from a failure until a good unit is back in stock.",
        headings="resupply, replenishment time, pipeline time",
    )
    owned: Count | None = declare(
        "count",
        "The spares already in stock, which cost nothing more.",
        default=0,
        headings="on hand, qty on hand, quantity on hand, on hand qty, stock on hand, spares on hand, in stock, "
        "qty in stock, current stock, existing stock, stock owned, already owned, qty owned, spares owned, soh, qoh, "
        "inventory",
    )
    min_stock: Count | None = declare(
        "count",
        "The fewest spares that may be held.",
        headings="minimum stock, stock min, min qty, minimum qty, min spares, min stock level, min, minimum",
    )
    max_stock: Count | None = declare(
        "count",
        "The most spares that may be held.",
        headings="maximum stock, stock max, max qty, maximum qty, max spares, max stock level, max, maximum",
    )
    on_order: Count | None = declare(
        "count",
        "The spares already ordered, which count as owned.",
        default=0,
        headings="qty on order, quantity on order, on order qty, due in, dues in, open orders, open po qty",
    )
    min_order: Count | None = declare(
        "count",
        "The fewest spares that can be bought, if any are.",
        label="minimum order",
        headings="moq, minimum order, minimum order quantity, minimum order qty, min order qty, min order quantity",
    )
    protection: Probability | None = declare(
        "success",
        "A floor on the chance that demand in the resupply time, or the mission, does not exceed the stock.",
        headings="protection level, probability of sufficiency",
    )
    scrap_rate: Probability | None = declare(
        "probability",
        "The share of failed units that are not repaired, but bought anew in the lead time.",
        headings="scrap, condemnation rate, discard rate, ber rate",
    )
    lead_time: Time | None = declare("time", "The mean time to buy a unit in place of one that is scrapped.")
    life_limit: PositiveTime | None = declare(
        "time",
        "The running time at which a unit is replaced from stock, if it has not failed.",
        headings="hard time, replacement age, limited life",
    )
    duty_cycle: Share | None = declare(
        "probability",
        "The share of the system's running time in which it runs and ages.",
        default=1.0,
        headings="duty factor, operating ratio",
    )
    local_repair: Probability | None = declare(
        "probability",
        "The share of failures that are mended at the site where they happen.",
        headings="local repair share, local repair fraction, base repair fraction, base repair share",
    )
    local_repair_time: Time | None = declare(
        "time", "The mean time of a repair at the site of the failure.", headings="base repair time, local tat"
    )
    at_sites: Mapping[Name, PartAtSite] | None = declare(
        "other", "Its rate, local repair and stock on hand at each site that is named, where the sites differ."
    )
    parent: Annotated[str, PlainValidator(one_name(*SHARED_CARD))] | None = declare(
        "word",
        "The part that it is a sub-assembly of, and that is repaired by swapping it.",
        headings="parent part, parent part number, parent part no, next higher assembly, nha",
    )
    upkeep: Rate | None = declare(
        "rate",
        'A running cost per unit of time for each unit fitted or held, such as energy or a service contract: "900 /y".',
        headings="upkeep cost",
    )
    obsolete: Flag | None = declare(
        "flag",
        "Whether no more can be had. Existing or owned units may be kept.",
        default=False,
        headings="discontinued",
    )
    uses: Mapping[Name, Use] | None = declare(
        "other", "What one unit uses of each resource, such as cost or mass, or a `UseCurve` for any number of units."
    )


class RepairCapacity(Spec):
    """What one crew costs per unit of time: `coefficient * repair_rate ** exponent`.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> optalloc.RepairCapacity(coefficient=40, exponent=2)(0.5)
        10.0
    """

    coefficient: Amount = Field(description="The cost of a crew that repairs at a rate of 1.")
    exponent: Amount = Field(default=1.0, description="The power of the repair rate.")

    def __call__(self, rate: float) -> float:
        return float(self.coefficient * rate**self.exponent)


def _capacity(value: Any) -> Any:
    if isinstance(value, Mapping):
        return RepairCapacity.from_dict(value)
    if not callable(value):
        raise InputError(f"{values.shown(value)} is not a cost of repair", "Write { coefficient = 3, exponent = 1 }.")
    return value


class Costs(Spec):
    """Running costs: per unit of time for what is kept or busy, and per event for the rest.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> optalloc.Costs(per_spare=0.9, restart=500).to_dict()
        {'per_spare': 0.9, 'restart': 500.0}
    """

    per_spare: Amount | None = Field(
        default=None, description="Per unit of time, for each unit beyond those required, or each unit of a stock."
    )
    per_warm: Amount | None = Field(default=None, description="Per unit of time, for each warm spare.")
    per_crew: Amount | None = Field(default=None, description="Per unit of time, for each repair crew.")
    repair_capacity: Annotated[Callable[[float], float], PlainValidator(_capacity)] | None = Field(
        default=None,
        description="Per unit of time, for each crew: coefficient x repair_rate ^ exponent. From Python, any "
        "function of the rate.",
    )
    restart: Amount | None = Field(default=None, description="For each outage of the subsystem.")
    repairing: Amount | None = Field(default=None, description="For each unit of time that a crew spends on repair.")
    inspecting: Amount | None = Field(
        default=None, description="For each unit of time that a crew spends on inspection."
    )
    replacing: Amount | None = Field(
        default=None, description="For each unit of time that a crew spends on replacement."
    )
    visit: Amount | None = Field(default=None, description="For each call-out of a crew.")
    replacement: Amount | None = Field(
        default=None, description="For each unit that is replaced because it is beyond repair."
    )
    preventive: Amount | None = Field(default=None, description="For each preventive renewal.")
    corrective: Amount | None = Field(default=None, description="For each repair after a failure.")
    test: Amount | None = Field(default=None, description="For each unit, at each periodic test.")
    partial_test: Amount | None = Field(default=None, description="For each unit, at each partial test.")
    overhaul: Amount | None = Field(default=None, description="For each unit, at each overhaul, on top of its test.")


def _warm(value: Any) -> Any:
    if not isinstance(value, str):
        return values.choice_of(values.count)(value)
    if value != "all":
        raise InputError(f"{values.shown(value)} is not a number of spares", 'Give a whole number, or "all".')
    return value


def _transition(value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple) or len(value) not in (3, 4):
        raise InputError(
            f"{values.shown(value)} is not a transition", 'Write ["from", "to", rate], or ["from", "to", rate, cost].'
        )
    source, target, rate, *cost = value
    rate = rate if isinstance(rate, str) else values.amount(rate)
    return (values.label(source), values.label(target), rate, *map(values.amount, cost))


class Subsystem(_Keyed):
    """One block of the system. A decision takes a value, a list to choose from, or a `Range`.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> pump = optalloc.Part(name="A", mtbf=9000, mttr=36, uses={"cost": 4})
        >>> optalloc.Subsystem(name="pumps", scheme="standby", units=optalloc.Range(2, 4), parts=[pump]).units
        Range(min=2, max=4)
    """

    _owner: ClassVar[Owner] = "subsystem"

    name: Name | None = declare("other", "Its name, which no other subsystem may have.")
    scheme: Annotated[str | Sequence[str], decision(values.label, ranges=False)] | None = declare(
        "other", "How its units back each other up, or a list of schemes to choose from.", default="active"
    )
    parts: Sequence[Part] | None = declare("other", "The types of unit that may be fitted.")
    required: Annotated[CountChoice, decision(values.positive_count)] | None = declare(
        "count",
        "How many units must work. With a list, the voting is chosen.",
        least=1,
        default=1,
        is_decision=True,
        headings="units required, required units, needed",
    )
    units: Annotated[CountChoice, decision(values.count)] | None = declare(
        "count", "How many units are fitted, spares included. With 0 it is left out.", least=1, is_decision=True
    )
    existing: Mapping[Name, Count] | None = declare("other", "Today's units, as a count for each part.")
    today: "Subsystem | None" = declare(
        "other", "Today's scheme, crews and other settings, where those are open or differ."
    )
    mixing: Flag | None = declare("flag", "Whether units of different parts may be fitted together.", default=False)
    lineup: Sequence[Name] | None = declare("other", "The part of each unit, in order. It fixes the units.")
    repair: Literal["none", "immediate", "deferred"] | None = declare(
        "word", "Whether failed units are repaired at once, only after an outage, or never."
    )
    crews: Annotated[CountChoice, decision(values.positive_count)] | None = declare(
        "count",
        "How many units can be repaired at once. By default there is no limit.",
        least=1,
        is_decision=True,
        headings="repair crews",
    )
    repair_rate: Annotated[LevelChoice, decision(values.positive_rate)] | None = declare(
        "rate", "How fast one crew repairs. It replaces the parts' own repair times.", is_decision=True
    )
    warm: Annotated[CountChoice | Literal["all"], PlainValidator(_warm)] | None = declare(
        "count", 'How many spares are kept ready, or "all".', default=0, is_decision=True, headings="warm spares"
    )
    warmup: Time | None = declare("time", "The mean time to make a cold spare ready.", headings="warmup time")
    costs: Costs | None = declare("other", "Its running costs.")
    switch_failure_rate: Rate | None = declare("rate", "The rate at which the changeover switch wears out.")
    switch_repair_time: RandomTime | None = declare("duration", "The time to repair the switch.")
    switchover_time: RandomTime | None = declare("duration", "The outage while a spare takes over.")
    pm_interval: Annotated[LevelChoice, decision(values.interval)] | None = declare(
        "time",
        "The age at which preventive maintenance renews a running unit.",
        label="PM interval",
        is_decision=True,
    )
    pm_time: RandomTime | None = declare("duration", "The time that preventive maintenance takes.", label="PM time")
    common_cause: Probability | None = declare(
        "probability", "The beta factor of each of its parts that does not give its own.", default=0.0
    )
    test_interval: Annotated[LevelChoice, decision(values.positive_time)] | None = declare(
        "time",
        "The time between the periodic tests of all its units. Failures stay hidden until a test.",
        is_decision=True,
        headings="proof test interval, proof test period, test period, ti, pti, t1",
    )
    partial_test_interval: Annotated[LevelChoice, decision(values.positive_time)] | None = declare(
        "time",
        "The time between partial tests, counted afresh from each proof test.",
        is_decision=True,
        headings="pst interval, partial stroke interval, partial stroke test interval, pvst interval",
    )
    overhaul_interval: Annotated[LevelChoice, decision(values.positive_time)] | None = declare(
        "time",
        "The time between overhauls, which find the failures that proof tests miss.",
        is_decision=True,
        headings="overhaul period, overhaul, t2",
    )
    stagger: Flag | None = declare(
        "flag", "Whether its units are tested in turn, evenly spaced.", default=False, headings="staggered"
    )
    hidden_failures: Literal["all", "spares"] | None = declare(
        "word", "Whether every standby unit fails unseen, or only the spares that wait.", default="all"
    )
    discipline: Literal["head_of_line", "preemptive_resume"] | None = declare(
        "word", "Whether the preferred unit waits for a repair in hand, or interrupts it.", default="head_of_line"
    )
    announced: Annotated[bool | Sequence[bool], decision(values.flag, ranges=False)] | None = declare(
        "flag", "Whether a failure shows at once, or only when both units are down.", default=True, is_decision=True
    )
    repairable: Probability | None = declare(
        "success", "The chance that an inspected unit can be repaired and need not be replaced.", default=1.0
    )
    inspection_time: RandomTime | None = declare("duration", "The time to inspect a failed unit.")
    replacement_time: RandomTime | None = declare("duration", "The time to replace a unit that is beyond repair.")
    start: Name | None = declare("other", "The state in which the Markov chain starts.")
    down: Sequence[Name] | None = declare("other", "The states in which the subsystem is down.")
    transitions: Sequence[Annotated[Sequence[str | float], PlainValidator(_transition)]] | None = declare(
        "other", "Each transition as [from, to, rate], or [from, to, rate, cost]."
    )
    parameters: Mapping[Name, Annotated[LevelChoice, decision(values.rate)]] | None = declare(
        "other", "Rates that transitions refer to by name. Each may be a decision."
    )
    state_costs: Mapping[Name, Amount] | None = declare("other", "The cost per unit of time in each state.")
    stock: Annotated[CountChoice, decision(values.count)] | None = declare(
        "count", "How many spares are held.", is_decision=True, headings="stock level, stock qty, spares"
    )
    site_stock: Mapping[Name, Count] | None = declare(
        "other", "The spares held at each site that is named. The optimiser chooses for the other sites."
    )


@functools.cache
def built_in_keys(on: Owner) -> Mapping[str, Key]:
    """The declarations of the fields of `Part` or `Subsystem`, by name."""
    keys = {}
    for name, field in (Part if on == "part" else Subsystem).model_fields.items():
        declared = next((each for each in field.metadata if isinstance(each, Key)), Key("", "other", "Its name."))
        keys[name] = dataclasses.replace(declared, name=name, on=on)
    return keys


def all_keys(on: Owner) -> Mapping[str, Key]:
    """Those, and the keys that schemes declare for themselves. It imports every scheme."""
    return {**built_in_keys(on), **{name: key for name, key in scheme_keys().items() if key.on == on}}


def key_named(name: str) -> Key:
    """The declaration of a key that a part or a subsystem has."""
    if name.startswith("parts."):
        part, _, key = name.removeprefix("parts.").rpartition(".")
        return dataclasses.replace(key_named(key), name=name, label=f"{key_named(key).title} of {part}")
    return built_in_keys("subsystem").get(name) or built_in_keys("part").get(name) or scheme_keys()[name]
