"""Subsystems with a `test_interval`: their figures and bounds, for the `active` and `standby` schemes.

Their unavailability is the mean over time in the periodic steady state, which safety engineers call PFDavg.

    periodic_checks     what is refused or warned of, and the assumptions in words
    proof_schedule      when the tests are, and which failures each finds
    hidden_failures     a design's chain, with `hidden_spares` for a standby pool
    periodic_chain      its figures and bounds, where there is one kind of test
    periodic_cycle      its figures under any schedule, and its curves
    safety_figures      the standard's formula, and spurious trips
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from optalloc.model.batch import blocks_of
from optalloc.model.blocks import Design, Levels, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.durations import Duration, Floats
from optalloc.model.errors import NoExactModel
from optalloc.model.measures import Basis
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import safety_figures
from optalloc.schemes.shared.checks import crews_of, in_groups, naming, no_model, one_by_one
from optalloc.schemes.shared.proof_schedule import (
    ACTIVITIES,
    DEPTHS,
    INTERVALS,
    PARTIAL,
    PROOF,
    class_shares,
    is_plain,
    is_staggered,
    schedule_of,
)

if TYPE_CHECKING:
    from optalloc.schemes.shared.hidden_failures import Shape
    from optalloc.schemes.shared.hidden_spares import Spares
    from optalloc.schemes.shared.periodic_chain import PeriodicChain
    from optalloc.schemes.shared.periodic_cycle import Cycle

# The chains are imported where they are needed, since most problems have no tests.

INTERVAL = INTERVALS[PROOF]
KEYS = frozenset({*INTERVALS, "stagger"})
FURTHER_KEYS = KEYS - {INTERVAL}
"""Those that make a schedule more than one test of all the units at a fixed interval."""
PART_KEYS = frozenset(
    {"coverage", "common_cause_detected", "lambda_du", "lambda_dd", "lambda_safe"}
    | {"mrt", "test_coverage", "partial_test_coverage"}
)
_MAX_SHOCKS_IN_A_BOUND = 10.0
"""A bound takes no more shocks than this in an interval, which keeps it valid and its integrand smooth."""


def is_tested(block: ResolvedSubsystem) -> bool:
    return INTERVAL in block.values


def has_safety_figures(block: ResolvedSubsystem) -> bool:
    """Whether it is tested, or is a device with a certified PFD."""
    for part in block.parts:
        if "pfd" in part.values:
            return True
    return INTERVAL in block.values


def activities(block: ResolvedSubsystem) -> set[str]:
    """The keys of `costs` that its tests can be charged by."""
    return {activity for activity, key in zip(ACTIVITIES, INTERVALS, strict=True) if key in block.values}


def with_tested(designs: Sequence[Design], measure: Basis, usual: Callable[[Sequence[Design]], Metrics]) -> Metrics:
    """The figures of a batch in which some designs may be tested. `usual` gives those of the others."""
    if not any(map(has_safety_figures, blocks_of(designs))):
        return usual(designs)

    def figures(tested: bool, rows: list[int]) -> Metrics:
        some = [designs[row] for row in rows]
        if tested:
            return bound_over_box(some, some, measure)
        found = usual(some)
        if measure != "availability":
            return found
        trips = np.array([safety_figures.spurious_trip_rate(design) for design in some])
        stated = np.array([sum(part.values.get("pfh", 0.0) for part in design.units) for design in some])
        return found | {"pfd_iec": found["unavailability"], "pfh": stated, "spurious_trip_rate": trips}

    return in_groups([is_tested(design.block) for design in designs], figures)


def can_bound(lows: Sequence[Design], highs: Sequence[Design]) -> bool:
    """No bound is known over a range where tests are staggered or of several kinds."""
    return all(low == high or not is_tested(low.block) or is_plain(low) for low, high in zip(lows, highs, strict=True))


def curve(design: Design, times: Floats, measure: Basis) -> tuple[Floats, Floats]:
    lost, kept = _cycle(design, measure).from_new(np.asarray(times, dtype=float).ravel())
    return lost.reshape(np.shape(times)), kept.reshape(np.shape(times))


def between_tests(design: Design, times: Floats) -> Metrics:
    """In the long run, its unavailability, availability and outage frequency at each time since a cycle began."""
    return _cycle(design, "availability").at(times)


def fastest_rate(design: Design) -> float:
    """No state of the design is left faster than this, so its figures change little in less than its inverse."""
    return _cycle(design, "availability").fastest


def only_spares_hide(design: Design) -> bool:
    return design.block.hidden_failures == "spares" and _spares_wait(design)


def has_formula(design: Design) -> bool:
    """Whether the standard's formulas cover a tested design. If not, its exact figure stands in `pfd_iec`.

    They take no account of crews, and hold for shared ones too, so that sharing a crew is no way round them.
    """
    on_standby = _spares_wait(design) and (len(design.lineup) > design.block.required or only_spares_hide(design))
    return len(design.counts) == 1 and not (on_standby or is_staggered(design))


def bound_above_count(block: ResolvedSubsystem, measure: Basis, *, spares_wait: bool) -> dict[str, float] | None:
    """What shocks leave of any number of units: all of a part stay failed from a hidden one until the next test.

    A unit that is with the crews escapes a shock, and among very many there always is one. So the exact long-run figure
    is bounded only where failed units are replaced at once. The standard's formula always has its common-cause term.
    """
    from optalloc.schemes.shared import common_cause_bounds

    bounds: list[dict[str, float] | None] = []
    for parts in [block.parts] if block.mixing else [(part,) for part in block.parts]:
        hidden, shown = np.array([_shocks(part, spares_wait and block.hidden_failures == "spares") for part in parts]).T
        rate = float((hidden + shown)[0])
        if measure == "availability":
            lost = _least_unavailability(block, hidden)
            by_formula = len(parts) == 1 and not (spares_wait or block.values.get("stagger"))
            standard = safety_figures.common_cause_term(_quickest(block, parts[0])) if by_formula else lost
            bounds.append({"unavailability": lost, "availability": 1 - lost, "pfd_iec": standard})
        elif len(parts) > 1 or not rate:
            return None
        else:
            # With one part, any shock is an outage.
            exposure = rate * (block.mission_time or 0.0)
            mission = {"unreliability": -math.expm1(-exposure), "reliability": math.exp(-exposure)}
            bounds.append({"mttf": 1 / rate} if measure == "mttf" else mission)
    return common_cause_bounds.best(bounds)


def _ends(levels: Levels) -> tuple[float, ...]:
    return (levels.low, levels.high) if isinstance(levels, Span) else levels


def _quickest(block: ResolvedSubsystem, part: ResolvedPart) -> Design:
    """One unit, with the shortest intervals and the fastest repair that are open."""
    design = Design(block, "active", (block.parts.index(part),))
    for key in block.values.keys() & INTERVALS:
        design = design.at(key, min(_ends(block.values[key])))
    return design.at("repair_rate", max(_ends(block.repair_rate)) if block.repair_rate else None)


def _least_unavailability(block: ResolvedSubsystem, hidden_shocks: Floats) -> float:
    from optalloc.stochastic.panels import gauss

    timed = any((part.repair_time and part.repair_time.mean) or part.values.get("mrt") for part in block.parts)
    if timed or block.repair_rate or any(block.values.get(key) for key in FURTHER_KEYS):
        return 0.0
    nodes, weights, _ = gauss(32)
    shocks = np.minimum(hidden_shocks * min(_ends(block.values[INTERVAL])), _MAX_SHOCKS_IN_A_BOUND)
    return float(np.prod(-np.expm1(-np.outer(shocks, nodes)), axis=0) @ weights)


def bound_over_box(lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics:
    """Figures that no design between the two can beat, if `can_bound`. They are exact where the two are the same."""
    from optalloc.schemes.shared.periodic_chain import Box

    def describe(design: Design) -> tuple["PeriodicChain | None", list[float]]:
        if not is_plain(design):
            return None, []
        # The interval has no bearing on the chain or its rates, so all the intervals share them.
        return _describe(design.at(INTERVAL, None), measure)

    described = list(map(describe, lows))
    tops = described if highs is lows else list(map(describe, highs))

    def figures(chain: "PeriodicChain | None", rows: list[int]) -> Metrics:
        if chain is None:
            each = (_over_a_cycle(lows[row], measure) for row in rows)
            return one_by_one({name: np.array([figure]) for name, figure in own.items()} for own in each)
        inputs = [np.array([end[row][1] for row in rows]) for end in (described, tops)]
        intervals = [np.array([end[row].level(INTERVAL) for row in rows]) for end in (lows, highs)]
        missions = np.array([lows[row].block.mission_time or 0.0 for row in rows])
        found = chain.figures(Box(inputs[0], inputs[1], intervals[0], intervals[1], missions), measure)
        if measure == "availability":
            found["test"] = np.array([len(lows[row].lineup) for row in rows]) / intervals[1]
        return found

    found = in_groups([chain for chain, _ in described], figures)
    if measure == "availability":
        pairs = zip(lows, highs, found["unavailability"].tolist(), strict=True)
        found["pfd_iec"], found["spurious_trip_rate"] = np.array([_safety_figures(*each) for each in pairs]).T
    return found


def _safety_figures(low: Design, high: Design, exact: float) -> tuple[float, float]:
    """The least `pfd_iec` and rate of spurious trips between two designs.

    That rate is a ratio of polynomials in the repair time, of degree at most the units and with no negative term.
    """
    quickest = low if low is high else low.at("repair_rate", high.repair_rate)
    trips = safety_figures.spurious_trip_rate(quickest)
    if low.repair_rate and high.repair_rate:
        trips *= (low.repair_rate / high.repair_rate) ** len(low.lineup)
    return safety_figures.pfd_iec(quickest) if has_formula(low) else exact, trips


def _over_a_cycle(design: Design, measure: Basis) -> dict[str, float]:
    cycle = _cycle(design, measure)
    if measure == "mttf":
        return {"mttf": cycle.mean_life()}
    if measure == "reliability":
        lost, kept = cycle.from_new(np.array([design.block.mission_time or 0.0]))
        return {"unreliability": lost[0], "reliability": kept[0]}
    charged = activities(design.block)
    rates = {name: cycle.schedule.rate_of(depth, len(design.lineup)) for depth, name in enumerate(ACTIVITIES)}
    return cycle.long_run() | {name: rate for name, rate in rates.items() if name in charged}


def _cycle(design: Design, measure: Basis) -> "Cycle":
    from optalloc.schemes.shared.hidden_failures import of_class
    from optalloc.schemes.shared.periodic_cycle import Cycle, Voting, layer_of

    with naming(design):
        inputs, schedule = _inputs(design), schedule_of(design)
        shape = _shape(design, inputs, measure)
        if len(shape.classes) > 1 and shape.crews is not None and not _spares_wait(design):
            raise no_model(design, "shared crews with imperfect or partial tests", "remove crews")
        if len(shape.classes) == 1 or shape.until_outage or _spares_wait(design):
            return Cycle((layer_of(_chain(shape, _spares(design)), tuple(inputs), None),), schedule, None)
        voting = Voting(tuple(count for _, count in shape.groups), len(design.lineup) - shape.required)
        each = [of_class(inputs, depth) for depth in shape.classes]
        layers = (layer_of(_chain(_shape(design, own, measure), None), tuple(own), voting) for own in each)
        return Cycle(tuple(layers), schedule, voting)


@functools.lru_cache(maxsize=4096)
def _describe(design: Design, measure: Basis) -> tuple["PeriodicChain", list[float]]:
    inputs = _inputs(design)
    try:
        return _chain(_shape(design, inputs, measure), _spares(design)), inputs
    except NoExactModel:
        with naming(design):  # Only now, since this is called for every design at every uncertain rate.
            raise


@functools.lru_cache(maxsize=1024)
def _chain(shape: "Shape", spares: "Spares | None") -> "PeriodicChain":
    from optalloc.schemes.shared.hidden_failures import AllRunning
    from optalloc.schemes.shared.hidden_spares import OnStandby

    return (AllRunning(shape) if spares is None else OnStandby(shape, spares)).chain()


def _spares_wait(design: Design) -> bool:
    return scheme_named(design.scheme).tags.spares_wait


def _spares(design: Design) -> "Spares | None":
    if not _spares_wait(design):
        return None
    from optalloc.schemes.shared.hidden_spares import Spares

    part = design.block.parts[design.lineup[0]]
    return Spares(design.warm, only_spares_hide(design), part.values.get("start_failure", 0.0), part.switch_failure)


def _shape(design: Design, inputs: list[float], measure: Basis) -> "Shape":
    from optalloc.schemes.shared.hidden_failures import Shape

    lineup, kinds, staggered = design.lineup, sorted(set(design.lineup)), is_staggered(design)
    if staggered:
        groups = tuple((kinds.index(kind), 1) for kind in lineup)
    else:
        groups = tuple((place, lineup.count(kind)) for place, kind in enumerate(kinds))
    return Shape(
        groups=groups,
        required=design.block.required,
        crews=crews if (crews := crews_of(design)) < len(lineup) else None,
        present=tuple(rate > 0 for rate in inputs),
        own_mrt=tuple("mrt" in design.block.parts[kind].values for kind in kinds),
        staggered=staggered,
        until_outage=measure != "availability",
    )


def _shocks(part: ResolvedPart, only_spares: bool) -> tuple[float, float]:
    """The rates of the shocks that stay hidden and of those that show."""
    rate = (part.life and part.life.rate) or 0.0
    if only_spares:
        return 0.0, part.common_cause * rate
    return part.common_cause * (1 - part.coverage) * rate, safety_figures.detected_beta(part) * part.coverage * rate


def _inputs(design: Design) -> list[float]:
    """The rates of each type of unit, in the order that `hidden_failures` names them."""
    block, waits, only_spares, inputs = design.block, _spares_wait(design), only_spares_hide(design), []
    for kind in sorted(set(design.lineup)):
        part = block.parts[kind]
        if part.life is None or (rate := part.life.rate) is None:
            raise _wears_out(design)
        shown, (hidden_shock, shown_shock) = 1.0 if only_spares else part.coverage, _shocks(part, only_spares)
        waiting, shares = part.standby_failure_rate * waits, class_shares(part, INTERVALS[PARTIAL] in block.values)
        hidden = (max(rate * (1 - shown) - hidden_shock, 0.0), hidden_shock, waiting * (1 - part.coverage))
        inputs += [each * shares[depth] for each in hidden for depth in DEPTHS]
        inputs += [max(rate * shown - shown_shock, 0.0), shown_shock, waiting * part.coverage]
        repair, mrt = design.repair_time(part), part.values.get("mrt")
        inputs += [_rate_of(design, repair), 1 / mrt if mrt else 0.0, block.switch_failure_rate * waits]
        fallible = waits and (part.switch_failure or block.switch_failure_rate)
        inputs.append(_rate_of(design, block.switch_repair_time or repair) if fallible else 0.0)
    return inputs


def _rate_of(design: Design, repair: Duration | None) -> float:
    """It is 0 for a repair that takes no time."""
    if repair is not None and repair.mean and repair.rate is None:
        raise no_model(design, "periodic tests where a repair time is not exponential", "give each part an mttr")
    return (repair and repair.rate) or 0.0


def _wears_out(design: Design) -> NoExactModel:
    return NoExactModel(
        f"{design.scheme} has no exact model for periodic tests where a failure rate is not constant",
        "If each visit renews every unit, give pm_interval in place of test_interval, or take one interval as the "
        'mission_time with repair = "none". If it mends only the failed units and the rest go on ageing, run '
        "`optalloc simulate`.",
        subsystem=design.block.name,
    )
