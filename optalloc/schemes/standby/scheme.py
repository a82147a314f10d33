"""A standby pool, after Park: identical units, `required` on line, some spares kept warm and the rest cold.

`states` gives its rules as timers, which `shared.regenerative` solves. This module sends each design there, or to a
model that is quicker or takes more general times: closed forms for cold spares, a renewal cycle for one unit or a cold
pair, and a periodic chain where there are tests.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import ModuleType

import numpy as np

from optalloc.model.batch import Batch
from optalloc.model.blocks import Counts, Design, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.durations import Floats, exponential
from optalloc.model.errors import InputError, NoExactModel
from optalloc.model.measures import Basis
from optalloc.model.resolve import complement
from optalloc.schemes import scheme_named
from optalloc.schemes.base import LIFE_KEYS, REPAIR_KEYS, Metrics, Tags
from optalloc.schemes.optimistic import mtbf
from optalloc.schemes.shared import (
    age_replacement,
    cold_pair,
    common_cause,
    failure_on_demand,
    interval_bounds,
    periodic_checks,
    periodic_tests,
)
from optalloc.schemes.shared.age_replacement import life_of
from optalloc.schemes.shared.checks import check_repair, crews_of, has_general_repair, in_groups, no_model, one_by_one
from optalloc.schemes.shared.common_cause import SHOCK
from optalloc.schemes.shared.failure_on_demand import START
from optalloc.schemes.shared.regenerative import NAMES, Group, Setup, TimedScheme, at_rate, refuse_unless
from optalloc.schemes.standby import ageing_common_cause, cold_no_repair, count_bounds, openings
from optalloc.schemes.standby.states import LIFE, REPAIR, SWITCH_REPAIR, SWITCHOVER, WAITING, WARMUP, WEAR, Pool
from optalloc.stochastic.chains import Chain, Transient, check_size
from optalloc.stochastic.timers import GENERAL, kind_of

_TESTED, _STALLING = -1, -2


class Standby(TimedScheme):
    name = "standby"
    tags = Tags(spares_wait=True, adds_capacities=True)
    keys = frozenset(
        {"required", "units", "mixing", "lineup", "repair", "crews", "repair_rate", "warm", "warmup"}
        | {"switch_failure_rate", "switch_repair_time", "switchover_time", "pm_interval", "pm_time", "hidden_failures"}
    ).union(common_cause.KEYS, periodic_tests.KEYS)
    part_keys = LIFE_KEYS.union(
        REPAIR_KEYS, common_cause.KEYS, periodic_tests.PART_KEYS, {"standby_failure_rate", "switch_failure", START.name}
    )
    busy = (("repairing", (REPAIR,)),)
    counted = ("corrective", "visit", "preventive")

    def check(self, block: ResolvedSubsystem) -> None:
        super().check(block)
        check_repair(block)
        _check_identical(block)
        common_cause.check(self, block, any_life=True)
        _check_tests(block)
        failure_on_demand.check(self, block)
        fewest = super().unit_counts(block).low
        small = block.required == 1 and fewest <= 2
        refuse_unless(block, "pm_interval", small, "maintenance is modelled for one unit, or a pair with one on line")
        refuse_unless(block, "pm_time", block.pm_interval is not None, "pm_time has no use without pm_interval")
        most = self.unit_counts(block).high
        if block.warm and len(block.schemes) == 1 and most is not None and block.warm.low > most - block.required:
            cause = f"{block.warm.low} spares are to be warm, but there are at most {most - block.required}"
            raise block.error(cause, "Lower warm, or raise units, which counts spares too.", key="warm")

    def warnings(self, block: ResolvedSubsystem) -> Iterable[str]:
        return [*common_cause.warnings(self, block), *periodic_checks.warnings(block)]

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Basis]:
        return super().measures(block, parts) | ({"availability"} if periodic_tests.is_tested(block) else set())

    def recovers(self, design: Design) -> bool:
        block = design.block
        delayed = bool(block.warmup or (block.switchover_time and block.switchover_time.mean))
        return super().recovers(design) or (delayed and len(design.lineup) > block.required)

    def unit_counts(self, block: ResolvedSubsystem) -> Counts:
        counts = super().unit_counts(block)
        if _must_maintain(block) and counts.low <= 2 and block.required == 1:
            listed = counts.listed and tuple(count for count in counts.listed if count <= 2)
            return Counts(counts.low, listed[-1] if listed else min(2, counts.high or 2), listed)
        return counts

    def lineups(self, block: ResolvedSubsystem, units: int) -> Iterable[tuple[int, ...]]:
        if block.lineup is not None:
            return [block.lineup] if len(set(block.lineup)) == 1 else []
        return [(index,) * units for index in range(len(block.parts))]

    def designs(self, block: ResolvedSubsystem, units: int) -> Iterator[Design]:
        designs = super().designs(block, units)
        if block.pm_interval is None or (block.required == 1 and units <= 2):
            return designs
        return iter(dict.fromkeys(design.at("pm_interval", math.inf) for design in designs))

    def activities(self, block: ResolvedSubsystem) -> frozenset[str]:
        usual = super().activities(block) - ({"preventive"} if block.pm_interval is None else set())
        return usual | periodic_tests.activities(block)

    def setup(self, design: Design) -> Setup:
        block, part = design.block, design.block.parts[design.lineup[0]]
        repair, slow = design.repair_time(part), block.switchover_time
        fallible = bool(part.switch_failure or block.switch_failure_rate)
        life, shock = common_cause.split_life(part, alike=len(design.lineup) > 1)
        times = {
            LIFE: life,
            SHOCK: shock,
            WAITING: at_rate(part.standby_failure_rate),
            WARMUP: exponential(block.warmup) if block.warmup else None,
            SWITCH_REPAIR: (block.switch_repair_time or repair) if fallible and repair else None,
            REPAIR: repair,
            WEAR: at_rate(block.switch_failure_rate),
            SWITCHOVER: slow if slow and slow.mean else None,
        }
        chances = {"sticks": part.switch_failure, "works": complement(part.switch_failure)}
        if stalls := START.of(part):
            chances |= {"stalls": stalls, "starts": complement(stalls)}
        paced = (REPAIR,) if block.switch_repair_time else (REPAIR, SWITCH_REPAIR)
        return Setup(times, chances, paced, (block.required, design.repair, *map(bool, chances.values())))

    def rules(self, design: Design, kinds: Mapping[str, int]) -> Pool:
        block, units, sticks = design.block, len(design.lineup), design.units[0].switch_failure
        check_size(units - block.required + 2)
        crews, chances = min(design.crews or units, units), (sticks < 1, sticks > 0)
        if (stalls := START.of(design.units[0])) and units > openings.MAX_UNITS:
            raise no_model(design, f"start_failure in a pool of more than {openings.MAX_UNITS} units", "use fewer")
        pool = Pool(
            block.required, units, design.warm, crews, design.repair, WARMUP in kinds, SWITCHOVER in kinds, chances
        )
        return replace(pool, starts=(stalls < 1, True), opening=design.choices.get(openings.KEY)) if stalls else pool

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        return periodic_tests.with_tested(Batch.of(designs), measure, lambda rest: self._untested(rest, measure))

    def _untested(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        batch = Batch.of(designs)
        if any(map(ageing_common_cause.applies, batch.runs[0])):

            def by_life(ageing: bool, rows: list[int]) -> Metrics:
                some = [batch[row] for row in rows]
                return ageing_common_cause.evaluate(self, some, measure) if ageing else self._untested(some, measure)

            return in_groups([ageing_common_cause.applies(design) for design in batch], by_life)
        if measure != "availability" and any(map(openings.are_open, batch.runs[0])):

            def by_start(stalling: bool, rows: list[int]) -> Metrics:
                if not stalling:
                    return self._untested([batch[row] for row in rows], measure)
                return one_by_one(
                    openings.mean(self, batch[row], measure, lambda one: self._untested([one], measure)) for row in rows
                )

            return in_groups(list(map(openings.are_open, batch)), by_start)
        if measure != "availability" or not any(map(_is_insensitive, batch.runs[0])):
            return super().evaluate(batch, measure)

        def figures(by_mean: bool, rows: list[int]) -> Metrics:
            some = [_at_mean_rate(batch[row]) if by_mean else batch[row] for row in rows]
            return TimedScheme.evaluate(self, some, measure)

        own_crews = [crews_of(each) == len(each.lineup) > 1 and each.pm_interval == math.inf for each in batch]
        return in_groups([own and _is_insensitive(each) for own, each in zip(own_crews, batch, strict=True)], figures)

    def solve(self, group: Group, designs: Sequence[Design], measure: Basis) -> Metrics:
        if START.of(group.first.units[0]) and len(group.first.lineup) > group.first.block.required:
            return super().solve(group, designs, measure)
        if special := _special(group.first, measure):
            found: Metrics = special.evaluate([designs[row] for row in group.rows], measure)
            return found
        if measure != "availability" and _is_cold(group):
            spares, values = len(group.first.lineup) - group.first.block.required, group.values
            pace = group.first.block.required * values[LIFE] if dict(group.kinds)[LIFE] == 1 else None
            shock = values.get(SHOCK, np.zeros(len(group.rows)))
            if measure == "mttf" and (pace is not None or group.first.block.required == 1):
                life = np.array(group.times[LIFE].mean) if pace is None else 1 / (pace + shock)
                # A shock ends the pool as a failed changeover does.
                return cold_no_repair.lifetime(spares, life, values["sticks"] + shock * life * values["works"])
            if pace is not None:
                time = values["mission"]
                chances = cold_no_repair.mission(spares, pace * time, values["sticks"], shock * time)
                return dict(zip(NAMES[measure], chances, strict=True))
        if measure != "availability" and len(group.first.lineup) == group.first.block.required > 1:
            return count_bounds.without_spares([designs[row] for row in group.rows], measure)
        return super().solve(group, designs, measure)

    def curve(self, design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
        times = np.asarray(times, dtype=float)
        if periodic_tests.is_tested(design.block):
            return periodic_tests.curve(design, times, measure)
        if ageing_common_cause.applies(design):
            return ageing_common_cause.curve(self, design, times, measure)
        if openings.are_open(design):
            return openings.curve(self, design, times, measure)
        if openings.KEY in design.choices and (measure != "reliability" or len(design.lineup) > design.block.required):
            return super().curve(design, times, measure)
        (group,) = self.groups([design])
        memoryless = design.pm_interval == math.inf and all(kind == 1 for _, kind in group.kinds)
        if not memoryless and (special := _special(design, measure)):
            found: tuple[Floats, Floats] = special.curve(design, times, measure)
            return found
        required, spares = design.block.required, len(design.lineup) - design.block.required
        if measure == "reliability" and not spares:
            return count_bounds.all_alive(design, times)
        if measure == "reliability" and _is_cold(group) and dict(group.kinds)[LIFE] == 1:
            demands = required * group.values[LIFE] * times.ravel()
            sticks, shocks = (
                np.full(times.size, group.values["sticks"][0]),
                group.values.get(SHOCK, 0.0) * times.ravel(),
            )
            lost, kept = cold_no_repair.mission(spares, demands, sticks, shocks)
            return lost.reshape(times.shape), kept.reshape(times.shape)
        return super().curve(design, times, measure)

    def markov_chain(self, design: Design) -> tuple[Chain, Floats]:
        if openings.are_open(design):
            raise no_model(design, "a joint chain with start_failure")
        return super().markov_chain(design)

    def assumptions(self, design: Design) -> str:
        block, part = design.block, design.units[0]
        spares, repair = len(design.lineup) - block.required, design.repair_time(part)
        kind = (
            "cold standby" if not design.warm else "warm standby" if design.warm == spares else "warm and cold spares"
        )
        fallible, stalling = part.switch_failure or block.switch_failure_rate, failure_on_demand.phrase(self, design)
        if periodic_tests.is_tested(block):
            switch = "a switch that can fail" if fallible else "a spare that takes over by itself"
            return f"{kind}, {switch}{stalling}, {periodic_checks.phrase(design)}"
        phrases = [
            kind,
            "constant failure rates" if part.life and part.life.rate is not None else "units start new on line",
            "an exponential warm-up" if block.warmup else "",
            "a switch that can fail" if fallible else "a perfect switch",
            "a slow switchover" if block.switchover_time and block.switchover_time.mean else "",
            "no repair" if repair is None else f"{design.repair} repair" + " that takes no time" * (not repair.mean),
            "preventive maintenance by age" if design.pm_interval < math.inf else "",
        ]
        return ", ".join(phrase for phrase in phrases if phrase) + common_cause.phrase(design) + stalling

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics | None:
        unknown = not periodic_tests.can_bound(lows, highs)

        def bounds(maintained: int, rows: list[int]) -> Metrics:
            nonlocal unknown
            low, high = [lows[row] for row in rows], [highs[row] for row in rows]
            if maintained == _TESTED:
                return periodic_tests.bound_over_box(low, high, measure)
            if maintained == _STALLING:
                each = [openings.bound_over_box(self, *box, measure) for box in zip(low, high, strict=True)]
                unknown |= None in each
                return one_by_one(own or {} for own in each)
            if maintained == 1:
                return age_replacement.bound_over_box(low, high, measure)
            if maintained and measure != "reliability":
                return cold_pair.bound_over_box(low, high, measure)
            found = None if maintained and low != high else TimedScheme.bound_over_box(self, low, high, measure)
            unknown |= found is None
            return found or {}

        def maintained(design: Design) -> int:
            """The number of units under preventive maintenance."""
            if periodic_tests.is_tested(design.block):
                return _TESTED
            if measure != "availability" and openings.are_open(design):
                return _STALLING
            return len(design.lineup) * (design.pm_interval < math.inf)

        found = None if unknown else in_groups([maintained(design) for design in lows], bounds)
        return None if unknown else found

    def best_in(self, group: Group, low: Metrics, high: Metrics, top: Floats, measure: Basis) -> Metrics | None:
        design, timers = group.first, group.times.keys()
        if START.of(design.units[0]):
            return super().best_in(group, low, high, top, measure)
        # More good units mean more ready ones, unless a spare is safe while it warms up and at risk once it is ready.
        orderly = not (design.warm and {WARMUP, WAITING} <= timers)
        if design.repair == "deferred" or (measure != "availability" and orderly):
            return interval_bounds.best_of([low, high])
        queue = not {WARMUP, SWITCH_REPAIR, SWITCHOVER, SHOCK} & timers
        if not queue or (design.block.required > 1 and dict(group.kinds).get(LIFE) != 1):
            return super().best_in(group, low, high, top, measure)
        # The failed units are one queue, which faster repair shortens. So availability, mean up time, throughput and
        # visits all rise with the rate.
        with np.errstate(divide="ignore", invalid="ignore"):
            outages = np.nan_to_num(low["availability"] * high["frequency"] / high["availability"])
        rising = interval_bounds.best_of([low, high]) | {"frequency": outages, "repairing": low["corrective"] / top}
        graph = self.graph(group, measure)
        return rising if graph.clocks else interval_bounds.tighter(rising, self.rational(group, graph, low, high, top))

    def bound_above_count(self, block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float] | None:
        if periodic_tests.is_tested(block):
            return periodic_tests.bound_above_count(block, measure, spares_wait=True)
        if block.chooses_voting or any(map(START.of, block.parts)):
            return None
        if block.pm_interval is not None and block.required == 1 and units < 2:
            return None
        try:
            return count_bounds.beyond(self, block, units, measure)
        except NoExactModel:
            return None

    def mtbf_effect(self, design: Design, measure: Basis) -> mtbf.Effect | None:
        return mtbf.of_standby_pool(design, measure)


def _check_identical(block: ResolvedSubsystem) -> None:
    """Name another scheme only if it would take the subsystem as it stands."""
    key = "lineup" if block.lineup else "mixing"
    mixed = len(set(block.lineup)) > 1 if block.lineup else block.mixing and len(block.parts) > 1
    if not mixed or len(block.schemes) > 1 or (key == "mixing" and key not in block.given):
        return
    remedy = "Name one part only" if block.lineup else "Remove mixing to have one part chosen"
    for name, effect in (("sequential", "to take over in turn"), ("active", "if they can all run")):
        try:
            scheme = scheme_named(name)
            scheme.check(replace(block, schemes=(name,)))
        except InputError:
            continue
        costs = {f"costs.{cost}" for cost in scheme.chargeable(block)}
        if block.given <= scheme.keys | costs | {"name", "scheme", "parts"}:
            remedy += f', or set scheme = "{name}" for different units {effect}'
            break
    several = f", and no scheme has {block.required} different units on line with spares" * (block.required > 1)
    raise block.error(f"standby takes identical units{several}", f"{remedy}.", key=key)


def _check_tests(block: ResolvedSubsystem) -> None:
    periodic_checks.check(block)
    if not periodic_tests.is_tested(block):
        return
    if block.hidden_failures == "spares" and len(block.schemes) > 1:
        cause = "active units have no spares that wait, so their failures would all be hidden"
        raise block.error(cause, 'Set scheme = "standby", or remove hidden_failures.', key="hidden_failures")
    hindrances = {"warmup": block.warmup, "switchover_time": block.switchover_time and block.switchover_time.mean}
    for key in filter(hindrances.get, hindrances):
        cause = "with periodic tests, a spare takes over at once or not at all"
        raise block.error(cause, f"Remove {key} or test_interval.", key=key)


def _must_maintain(block: ResolvedSubsystem) -> bool:
    levels = block.pm_interval
    return not (levels is None or isinstance(levels, Span)) and len(levels) == 1 and levels[0] < math.inf


def _is_insensitive(design: Design) -> bool:
    """Whether, with a crew for each unit, only the mean of a general repair time matters in the long run.

    That holds where the rate of failures depends only on how many units have failed, as in Erlang's loss system.
    """
    block, part = design.block, design.block.parts[design.lineup[0]]
    hindered = block.warmup or part.switch_failure or block.switch_failure_rate or block.switchover_time
    hindered = hindered or part.common_cause or START.of(part)
    return has_general_repair(design) and not hindered and life_of(design).rate is not None


def _at_mean_rate(design: Design) -> Design:
    repair = design.units[0].repair_time
    assert repair is not None
    return design.at("repair_rate", 1 / repair.mean)


def _is_cold(group: Group) -> bool:
    """Whether, until the first outage, nothing happens but failures on line and instant changeovers."""
    timers = group.times.keys()
    unrepaired = group.first.repair != "immediate" and not (group.first.warm and WAITING in timers)
    return unrepaired and LIFE in timers and not {WARMUP, WEAR, SWITCHOVER} & timers


def _special(design: Design, measure: Basis) -> ModuleType | None:
    """The module for a design that has maintenance, or two general times that overlap."""
    units, part = len(design.lineup), design.block.parts[design.lineup[0]]
    if units > 2 or design.block.required > 1 or part.life is None:
        return None
    if design.pm_interval < math.inf:
        return age_replacement if units == 1 else cold_pair
    repair = design.repair_time(part)
    if units == 1:
        return age_replacement if measure != "availability" or repair is not None else None
    if design.repair != "immediate" or repair is None or cold_pair.why_not_regenerative(design, measure):
        return None
    kinds = kind_of(part.life), kind_of(repair)
    return cold_pair if all(kind == GENERAL or kind > 8 for kind in kinds) else None


SCHEME = Standby()
