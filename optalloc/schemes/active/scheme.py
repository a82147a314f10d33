"""The `active` scheme: all units run, and a number of them must work.

This module checks a subsystem and sends each design to the cheapest model that is exact for it. Units that do not
affect each other are combined by counting (`shared.k_out_of_n`). Repair before the first outage needs a Markov chain
(`chain`). The long run is in `steady_state`, periodic tests are in `shared.periodic_tests`, and failures to
start or to fail over are in `on_demand`.

Over a range of repair rates, the fastest rate bounds the time to a first outage, since a repair that ends sooner only
leaves more units working. That fails where different parts queue for a crew, as the order of the queue can change.
There the chain's own bound is used, which assumes nothing.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from optalloc.model.blocks import Choices, Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Duration, Floats, exponential
from optalloc.model.measures import Basis
from optalloc.schemes import scheme_named
from optalloc.schemes.base import LIFE_KEYS, PLAIN_KEYS, REPAIR_KEYS, Metrics, Scheme, Tags
from optalloc.schemes.optimistic import mtbf
from optalloc.schemes.shared import common_cause, failure_on_demand, k_out_of_n, periodic_checks, periodic_tests
from optalloc.schemes.shared.checks import (
    check_repair,
    crews_of,
    has_general_repair,
    in_groups,
    life_phrase,
    naming,
    no_model,
    one_by_one,
    repair_phrase,
)
from optalloc.schemes.shared.failure_on_demand import FAILOVER, START
from optalloc_solvers.base import checkpoint

if TYPE_CHECKING:
    from optalloc.schemes.optimistic.mixes import MixBounds
    from optalloc.stochastic.chains import Chain

# Chains, integrals and compiled loops are imported where they are needed: a plain reliability problem needs none.

Route = Literal["unrepaired", "maintained", "chain"]
_FEW = 40
"""Up to so many units, a mission's reliability is quicker in plain floats than in arrays."""
_CHARGED_BY_FAILURE = ("restart", "repairing", "corrective", "visit")


class Active(Scheme):
    """All units run, alike or not, and `required` of them must work (Sandia report, ch. 2, 3, 6 and 7).

    With immediate repair, units go on failing and being repaired during an outage. With deferred repair nothing is
    repaired until an outage; the subsystem then stops until every failed unit is restored. Crews serve in order of
    failure. Identical units are lumped, and k of n is exact, not the report's cut-set approximation.

    Reliability, R(t) and the MTTF:
    - With no repair, deferred repair or no spare unit: any lives. A part may instead give its `reliability`, which
      yields that one figure.
    - With immediate repair: exponential lives and repair times, by a chain. With one spare unit, the MTTF takes any
      repair times.

    Availability, MTBF, MTTR and crew activities:
    - Immediate repair and a crew for each unit: any lives and repair times.
    - Immediate repair and fewer crews: any lives if all units share one exponential repair time. Otherwise
      exponential times, by a chain.
    - Deferred repair: any lives if `required` is 1, and otherwise exponential ones. Any repair times with one crew or
      a crew for each failed unit, and otherwise exponential ones. At most 400 units where k of n differ in repair time.

    Identical exponential units are an all-hot `standby` pool, and so take any repair time wherever that does.

    A(t): any lives and repair times with immediate repair and a crew for each unit; otherwise exponential times.

    `pm_interval`: every measure for one unit. For several, the long-run figures and A(t) with immediate repair and a
    crew for each unit, and reliability with no repair.

    `common_cause`: any lives with no repair, and otherwise exponential lives and repair times. Identical units with one
    crew take any repair time. `test_interval`: exponential times only; see `shared.periodic_tests`.

    A chain has a state for each set of failed types, and for each order of the queue. The limit of 50,000 states, 6,000
    of them densely linked, allows about 13 different units where one is required, or 7 that share a crew. Without a
    chain, up to 14,000 different units or 1,000,000 identical ones.
    """

    name = "active"
    tags = Tags(adds_capacities=True)
    keys = frozenset(
        {"required", "units", "mixing", "lineup", "repair", "crews", "repair_rate", "pm_interval", "pm_time"}
    ).union(common_cause.KEYS, periodic_tests.KEYS)
    part_keys = LIFE_KEYS.union(
        REPAIR_KEYS, PLAIN_KEYS, common_cause.KEYS, periodic_tests.PART_KEYS, {"pfh", START.name, FAILOVER.name}
    )

    def candidate_source(self, block: ResolvedSubsystem) -> str:
        return "enumerated" if block.chooses_voting else "active_mixes"

    def check(self, block: ResolvedSubsystem) -> None:
        super().check(block)
        check_repair(block)
        common_cause.check(self, block, any_life=True)
        periodic_checks.check(block)
        failure_on_demand.check(self, block)
        for part in block.parts:
            if part.life is not None:
                continue
            if part.availability is not None:
                _check_stated_availability(block, part)
                continue
            if block.repair in (None, "immediate") and (part.repair_time or "repair_rate" in block.given):
                cause = "repair during the mission needs a life, and this has only a reliability"
                raise block.error(cause, 'Give its mtbf instead, or set repair = "none".', part=part)
            if "pm_interval" in block.given:
                cause = "preventive maintenance needs a life, and this has only a reliability"
                raise block.error(cause, "Give its life instead, or remove pm_interval.", part=part)
        if "pm_time" in block.given and block.pm_interval is None:
            raise block.error(
                "there is no preventive maintenance to take that time", "Give pm_interval.", key="pm_time"
            )

    def warnings(self, block: ResolvedSubsystem) -> Iterable[str]:
        yield from common_cause.warnings(self, block)
        yield from periodic_checks.warnings(block)
        yield from failure_on_demand.warnings(self, block)

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Basis]:
        if any(part.availability is not None for part in parts):
            return frozenset({"availability"})
        return super().measures(block, parts) | ({"availability"} if periodic_tests.is_tested(block) else set())

    def why_no_mtbf(self, block: ResolvedSubsystem) -> tuple[str, str] | None:
        if any(part.availability is not None for part in block.parts):
            return "a plain availability does not say how often outages come", "Give the part's mtbf and mttr instead."
        return None

    def activities(self, block: ResolvedSubsystem) -> frozenset[str]:
        planned = ["preventive"] * bool(block.pm_interval)
        return frozenset({"repairing", "corrective", "visit", *planned, *periodic_tests.activities(block)})

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        return periodic_tests.with_tested(designs, measure, lambda untested: self._untested(untested, measure))

    def _untested(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        def figures(way: str, rows: list[int]) -> Metrics:
            some = [designs[row] for row in rows]
            if way == "on demand":
                from optalloc.schemes.active import on_demand

                return one_by_one(on_demand.evaluate(design, measure) for design in some)
            if way == "pool":
                return scheme_named("standby").evaluate(list(map(_as_pool, some)), measure)
            return self._evaluate(some, measure)

        ways = [
            "on demand" if _fails_on_demand(each, measure) else "pool" * _is_pool(each, measure) for each in designs
        ]
        return in_groups(ways, figures) if any(ways) else self._evaluate(designs, measure)

    def _evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        if measure == "availability":
            from optalloc.schemes.active import steady_state

            return steady_state.evaluate(designs)

        def figures(route: Route, rows: list[int]) -> Metrics:
            return _ROUTES[route]([designs[row] for row in rows], measure)

        return in_groups([_route(design) for design in designs], figures)

    def curve(
        self, design: Design, times: Floats, measure: Literal["reliability", "availability"]
    ) -> tuple[Floats, Floats]:
        if any(part.life is None for part in design.counts):
            raise no_model(design, "a curve over time where a part has no life", "give its mtbf")
        if _fails_on_demand(design, "reliability"):
            from optalloc.schemes.active import on_demand

            return on_demand.curve(design, times, measure)
        if periodic_tests.is_tested(design.block):
            return periodic_tests.curve(design, times, measure)
        if _is_pool(design, measure):
            return scheme_named("standby").curve(_as_pool(design), times, measure)
        if measure == "availability" and design.repair != "none":
            units = len(design.lineup)
            own_crews = design.repair == "immediate" and crews_of(design) == units
            apart = units == 1 or (own_crews and not common_cause.has_shock(design))
        else:
            measure, apart = "reliability", _route(design) != "chain"
        if apart:
            return _apart(design, times, measure)
        from optalloc.schemes.active import chain
        from optalloc.schemes.shared import ctmc

        _check_unmaintained(design, "a curve over time")
        return ctmc.curve(chain.describe, design, times, measure)

    def markov_chain(self, design: Design) -> "tuple[Chain, Floats]":
        from optalloc.schemes.active import chain
        from optalloc.schemes.shared import ctmc

        if design.pm_interval < math.inf or periodic_tests.is_tested(design.block):
            raise no_model(design, "a Markov chain with preventive maintenance or periodic tests")
        if _fails_on_demand(design, "reliability"):
            raise no_model(design, "a joint chain with start_failure or failover_failure")
        return ctmc.whole_history(chain.describe, design)

    def assumptions(self, design: Design) -> str:
        if periodic_tests.is_tested(design.block):
            return f"active units, {periodic_checks.phrase(design)}"
        if all("pfd" in part.values for part in design.counts):
            return "a device with a certified PFD"
        maintained = ", renewal at a set age" if design.pm_interval < math.inf else ""
        risks = common_cause.phrase(design) + failure_on_demand.phrase(self, design)
        return f"active units, {life_phrase(design)}, {repair_phrase(design)}{maintained}{risks}"

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics | None:
        from optalloc.schemes.active import chain, on_demand, steady_state
        from optalloc.schemes.shared import age_replacement, ctmc

        if not periodic_tests.can_bound(lows, highs):
            return None

        def bounds(way: str, rows: list[int]) -> Metrics:
            starts, ends = [lows[row] for row in rows], [highs[row] for row in rows]
            if way == "tested":
                return periodic_tests.bound_over_box(starts, ends, measure)
            if way == "on demand":
                return one_by_one(on_demand.bound_over_box(*box, measure) for box in zip(starts, ends, strict=True))
            if way == "long run":
                return steady_state.bound_over_box(starts, ends)
            if way == "monotone":
                return self.evaluate(ends, measure)
            if way == "chain":
                return ctmc.between(chain.describe, starts, ends, measure, as_one=True)
            if way == "single":
                return age_replacement.bound_over_box(starts, ends, measure)
            self.evaluate(starts, measure)
            found = []
            for start, end in zip(starts, ends, strict=True):
                unit = age_replacement.bound_over_box(_each_type(start), _each_type(end), measure)
                found.append(_tails(start, unit["unreliability"][:, None], unit["reliability"][:, None]))
            return dict(zip(("unreliability", "reliability"), np.array(found)[:, :, 0].T, strict=True))

        return in_groups([_way_to_bound(design, measure) for design in lows], bounds)

    def bound_above_count(self, block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float] | None:
        if periodic_tests.is_tested(block):
            return periodic_tests.bound_above_count(block, measure, spares_wait=False)
        if any(map(FAILOVER.of, block.parts)):
            from optalloc.schemes.active import on_demand

            return on_demand.bound_above_count(block, units, measure)
        if block.chooses_voting:
            return None
        if measure != "availability" and not common_cause.is_given(block):
            return None
        from optalloc.schemes.active import count_bounds

        return count_bounds.bound_above_count(block, units, measure)

    def more_units_do_harm(self, block: ResolvedSubsystem) -> bool:
        return all(map(FAILOVER.of, block.parts))

    def mtbf_effect(self, design: Design, measure: Basis) -> mtbf.Effect | None:
        return mtbf.of_active_units(design, measure)

    def mix_bounds(self, block: ResolvedSubsystem, needs: Sequence[Basis]) -> "MixBounds | None":
        from optalloc.schemes.optimistic import mixes

        return None if block.chooses_voting else mixes.of_active_units(self, block, needs)


def _check_stated_availability(block: ResolvedSubsystem, part: ResolvedPart) -> None:
    """A plain availability already allows for repair, and says nothing of times."""
    remedy = "Give the part's mtbf and mttr instead, or remove {}."
    if keys := sorted(part.given & REPAIR_KEYS):
        raise block.error(f"it has both availability and {keys[0]}", remedy.format(keys[0]), part=part)
    of_times = {
        "crews": block.crews,
        "repair_rate": block.repair_rate,
        "pm_interval": block.pm_interval,
        "repair": block.repair in ("none", "deferred"),
        **{f"costs.{key}": block.costs.get(key) for key in _CHARGED_BY_FAILURE},
    }
    for key in filter(of_times.get, of_times):
        cause = "a plain availability is that of a unit with its own crew, and says nothing of its times"
        raise block.error(cause, remedy.format(key), key=key, part=part)
    for other in block.parts:
        if other.reliability is not None:
            cause = f'it has an availability, and "{other.name}" has a reliability, so they cannot be compared'
            raise block.error(cause, "Give both the same one.", part=part)


def _fails_on_demand(design: Design, measure: Basis) -> bool:
    """In the long run only a failover counts."""
    if not failure_on_demand.is_given(design.block.parts):
        return False
    return any(FAILOVER.of(part) or (START.of(part) and measure != "availability") for part in design.counts)


def _is_pool(design: Design, measure: Basis) -> bool:
    """Whether it has like units, constant rates and a general repair time, and needs the model of a pool for that."""
    if not has_general_repair(design):
        return False
    life = design.units[0].life
    alike = len(set(design.lineup)) == 1 and bool(life and life.rate)
    interact = crews_of(design) < len(design.lineup) if measure == "availability" else _spare(design) > 0
    return alike and (interact or common_cause.has_shock(design)) and design.pm_interval == math.inf


def _as_pool(design: Design) -> Design:
    block, kind = design.block, design.lineup[0]
    return Design(
        _all_hot(block, kind), "standby", (0,) * len(design.lineup), Choices.of(warm=_spare(design), crews=design.crews)
    )


@functools.lru_cache(maxsize=1024)
def _all_hot(block: ResolvedSubsystem, kind: int) -> ResolvedSubsystem:
    part = block.parts[kind]
    own_rate = (1 - part.common_cause) * ((part.life and part.life.rate) or 0.0)
    hot = replace(part, standby_failure_rate=own_rate, switch_failure=0.0, values={})
    return replace(block, parts=(hot,), warmup=0.0, switch_failure_rate=0.0, switchover_time=None)


def _route(design: Design) -> Route:
    """How to follow a design to its first outage."""
    block = design.block
    mended = block.repair_of(block.parts) == "immediate" and len(design.lineup) > block.required
    if mended and any(part.life is not None and design.repair_time(part) for part in design.counts):
        return "chain"
    return "maintained" if design.pm_interval < math.inf else "unrepaired"


def _way_to_bound(design: Design, measure: Basis) -> str:
    if periodic_tests.is_tested(design.block):
        return "tested"
    if _fails_on_demand(design, measure):
        return "on demand"
    if measure == "availability":
        return "chain" if design.repair_rate and common_cause.has_shock(design) else "long run"
    route = _route(design)
    if route == "maintained":
        return "single" if len(design.lineup) == 1 else "by unit"
    # Faster repair can only put off the first outage, unless it changes which of several types waits for a crew.
    queues = crews_of(design) < len(design.lineup) - design.block.required and len(design.counts) > 1
    return "chain" if route == "chain" and queues else "monotone"


def _spare(design: Design) -> int:
    return len(design.lineup) - design.block.required


def _each_type(design: Design) -> list[Design]:
    return [design._replace(lineup=(kind,)) for kind in dict.fromkeys(design.lineup)]


def _tails(design: Design, fails: Floats, works: Floats) -> tuple[Floats, Floats]:
    with naming(design):
        if common_cause.has_shock(design):
            counts = list(design.counts.values())
            return common_cause.tails(counts, common_cause.betas(design), _spare(design), fails, works)
        return k_out_of_n.tails(list(design.counts.values()), _spare(design), fails, works)


def _lives(design: Design) -> list[Duration]:
    return [part.life for part in design.counts if part.life is not None]


def _check_unmaintained(design: Design, what: str) -> None:
    if design.pm_interval < math.inf:
        raise no_model(design, f"{what} of several units under preventive maintenance", "remove pm_interval")


def _unrepaired(designs: list[Design], measure: Basis) -> Metrics:
    if measure == "reliability":
        lost, kept = np.array([_mission(design) for design in designs]).T
        return {"unreliability": np.minimum(lost, 1.0), "reliability": np.minimum(kept, 1.0)}
    return {"mttf": np.array([_time_to_outage(design) for design in designs])}


def _time_to_outage(design: Design) -> float:
    from optalloc.schemes.shared import deferred_repair

    checkpoint()
    lives, counts, spare = _lives(design), list(design.counts.values()), _spare(design)
    with naming(design):
        if not common_cause.has_shock(design):
            return deferred_repair.time_to_outage(lives, counts, spare)
        return common_cause.time_to_outage(lives, counts, common_cause.betas(design), spare)


def _mission(design: Design) -> tuple[float, float]:
    """Sandia eq. 3.21 and 7.11, in plain floats, since a result may ask this of thousands of small designs."""
    block = design.block
    if len(design.lineup) > _FEW or common_cause.has_shock(design):
        fails, works = np.array([_chances(part, block.mission_time) for part in design.counts]).T[:, :, None]
        lost, kept = _tails(design, fails, works)
        return lost[0], kept[0]
    short, enough, last = [1.0] + [0.0] * (block.required - 1), 0.0, -1
    steps = range(block.required - 1, 0, -1)
    for kind in design.lineup:
        if kind != last:
            (lose, keep), last = _chances(block.parts[kind], block.mission_time), kind
        enough += short[-1] * keep
        for working in steps:
            short[working] = short[working] * lose + short[working - 1] * keep
        short[0] *= lose
    return sum(short), enough


def _chances(part: ResolvedPart, mission_time: float | None) -> tuple[float, float]:
    life, time = part.life, mission_time or 0.0
    if life is None:
        return part.unreliability or 0.0, part.reliability or 0.0
    if (rate := life.rate) is None:
        return float(life.cdf(time)), float(life.sf(time))
    return -math.expm1(-rate * time), math.exp(-rate * time)


def _maintained(designs: list[Design], measure: Basis) -> Metrics:
    from optalloc.schemes.shared import age_replacement

    def figures(single: bool, rows: list[int]) -> Metrics:
        some = [designs[row] for row in rows]
        if single:
            return age_replacement.evaluate(some, measure)
        if measure == "mttf":
            _check_unmaintained(some[0], "the MTTF")
        found = [SCHEME.curve(design, np.array([design.block.mission_time]), "reliability") for design in some]
        return dict(zip(("unreliability", "reliability"), np.array(found)[:, :, 0].T, strict=True))

    return in_groups([len(design.lineup) == 1 for design in designs], figures)


def _repaired(designs: list[Design], measure: Basis) -> Metrics:
    from optalloc.schemes.active import chain
    from optalloc.schemes.shared import ctmc

    def figures(by_formula: bool, rows: list[int]) -> Metrics:
        if by_formula:
            return {"mttf": np.array([_mttf_with_one_spare(designs[row]) for row in rows])}
        return ctmc.evaluate(chain.describe, [designs[row] for row in rows], measure)

    def by_formula(design: Design) -> bool:
        _check_unmaintained(design, "the time to a first outage")
        if measure != "mttf" or _spare(design) != 1 or common_cause.has_shock(design):
            return False
        return any(time and time.rate is None for time in map(design.repair_time, design.counts))

    return in_groups([by_formula(design) for design in designs], figures)


def _mttf_with_one_spare(design: Design) -> float:
    """After each first failure, its repair races the other units' failures (Gaver 1963, for a pair)."""
    from optalloc.schemes.shared import deferred_repair, repair_queue

    counts = design.counts
    rates = repair_queue.failure_rates(design, counts, "the MTTF with immediate repair")
    totals = [rate * count for rate, count in zip(rates, counts.values(), strict=True)]
    exposed = risk = 0.0
    for kind, (part, count) in enumerate(counts.items()):
        others = sum(totals[:kind]) + sum(totals[kind + 1 :]) + (count - 1) * rates[kind]
        if not others or not totals[kind]:
            continue
        race, repair = 1 / others, design.repair_time(part)
        if repair is not None:
            with naming(design):
                race = deferred_repair.area([repair, exponential(race)], 2, lambda _, going: going[0] * going[1])
        exposed += totals[kind] * race
        risk += totals[kind] * race * others
    return (1 + exposed) / risk if risk else math.inf


def _apart(design: Design, times: Floats, measure: Literal["reliability", "availability"]) -> tuple[Floats, Floats]:
    """The curve of units that do not affect each other."""
    flat = np.asarray(times, dtype=float).ravel()
    fails, works = np.array([_unit_curve(unit, flat, measure) for unit in _each_type(design)]).transpose(1, 0, 2)
    lost, kept = _tails(design, fails, works)
    return lost.reshape(np.shape(times)), kept.reshape(np.shape(times))


def _unit_curve(unit: Design, times: Floats, measure: Literal["reliability", "availability"]) -> tuple[Floats, Floats]:
    (life,) = _lives(unit)
    repair = unit.repair_time(unit.units[0]) if measure == "availability" else None
    if unit.pm_interval == math.inf:
        if repair is None:
            return life.cdf(times), life.sf(times)
        if not repair.mean:
            return np.zeros(len(times)), np.ones(len(times))
        if life.rate is not None and repair.rate is not None:
            both = life.rate + repair.rate
            return -life.rate * np.expm1(-both * times) / both, (repair.rate + life.rate * np.exp(-both * times)) / both
    from optalloc.schemes.shared import age_replacement

    with naming(unit):
        return age_replacement.curve(unit, times, measure)


_ROUTES = {"unrepaired": _unrepaired, "maintained": _maintained, "chain": _repaired}
SCHEME = Active()
