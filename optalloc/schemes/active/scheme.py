"""The `active` scheme: all units run, and a number of them must work.

This module checks a subsystem and sends each design to the cheapest model that is exact for it.

    first_outage            reliability and the MTTF, by counting (`independent`) or by a Markov chain (`chain`)
    steady_state            the long run
    hot_pool                like units whose repair time is not exponential
    on_demand               failures to start or to fail over
    shared.periodic_tests   failures that stay hidden until a test

Over a range of repair rates, the fastest rate bounds the time to a first outage, since a repair that ends sooner only
leaves more units working. That fails where different parts queue for a crew, as the order of the queue can change.
There the chain's own bound is used, which assumes nothing.
"""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from optalloc.model.batch import blocks_of
from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.schemes import scheme_named
from optalloc.schemes.active import first_outage, independent
from optalloc.schemes.active.hot_pool import as_pool, is_pool
from optalloc.schemes.base import LIFE_KEYS, PLAIN_KEYS, REPAIR_KEYS, Metrics, Scheme, Tags
from optalloc.schemes.optimistic import mtbf
from optalloc.schemes.shared import common_cause, failure_on_demand, periodic_checks, periodic_tests
from optalloc.schemes.shared.checks import (
    check_repair,
    crews_of,
    in_groups,
    life_phrase,
    no_model,
    one_by_one,
    repair_phrase,
)
from optalloc.schemes.shared.failure_on_demand import FAILOVER, START

if TYPE_CHECKING:
    from optalloc.schemes.optimistic.mixes import MixBounds
    from optalloc.stochastic.chains import Chain

# Chains, integrals and compiled loops are imported where they are needed: a plain reliability problem needs none.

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
    tags = Tags(adds_capacities=True, plain_is_alike=True)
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
        found = super().measures(block, parts)
        return found | {"availability"} if periodic_tests.is_tested(block) else found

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
                return scheme_named("standby").evaluate(list(map(as_pool, some)), measure)
            return self._evaluate(some, measure)

        if not any(map(_needs_other_models, blocks_of(designs))):
            return self._evaluate(designs, measure)
        ways = ["on demand" if _fails_on_demand(each, measure) else "pool" * is_pool(each, measure) for each in designs]
        return in_groups(ways, figures)

    def _evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        if measure == "availability":
            from optalloc.schemes.active import steady_state

            return steady_state.evaluate(designs)
        return first_outage.evaluate(designs, measure)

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
        if is_pool(design, measure):
            return scheme_named("standby").curve(as_pool(design), times, measure)
        if measure == "availability" and design.repair != "none":
            units = len(design.lineup)
            own_crews = design.repair == "immediate" and crews_of(design) == units
            apart = units == 1 or (own_crews and not common_cause.has_shock(design))
        else:
            measure, apart = "reliability", first_outage.route_of(design) != "chain"
        if apart:
            return independent.curve(design, times, measure)
        from optalloc.schemes.active import chain
        from optalloc.schemes.shared import ctmc

        first_outage.check_unmaintained(design, "a curve over time")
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
                unit = age_replacement.bound_over_box(independent.each_type(start), independent.each_type(end), measure)
                found.append(independent.tails(start, unit["unreliability"][:, None], unit["reliability"][:, None]))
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


def _needs_other_models(block: ResolvedSubsystem) -> bool:
    """Whether some design of it might fail on demand, or be a pool."""
    has_general_repair = any(part.repair_time and not part.repair_time.rate for part in block.parts)
    return has_general_repair or failure_on_demand.is_given(block.parts)


def _fails_on_demand(design: Design, measure: Basis) -> bool:
    """In the long run only a failover counts."""
    if not failure_on_demand.is_given(design.block.parts):
        return False
    return any(FAILOVER.of(part) or (START.of(part) and measure != "availability") for part in design.counts)


def _way_to_bound(design: Design, measure: Basis) -> str:
    if periodic_tests.is_tested(design.block):
        return "tested"
    if _fails_on_demand(design, measure):
        return "on demand"
    if measure == "availability":
        return "chain" if design.repair_rate and common_cause.has_shock(design) else "long run"
    route = first_outage.route_of(design)
    if route == "maintained":
        return "single" if len(design.lineup) == 1 else "by unit"
    # Faster repair can only put off the first outage, unless it changes which of several types waits for a crew.
    queues = crews_of(design) < len(design.lineup) - design.block.required and len(design.counts) > 1
    return "chain" if route == "chain" and queues else "monotone"


SCHEME = Active()
