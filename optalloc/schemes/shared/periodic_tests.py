"""Subsystems with a `test_interval`: their checks, figures and bounds, for the `active` and `standby` schemes.

`hidden_failures` builds a design's chain, and `periodic_chain` solves it. Their unavailability is the mean over a test
interval in the periodic steady state, which safety engineers call PFDavg.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from optalloc.model.batch import Batch
from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Measure, Metrics
from optalloc.schemes.shared.checks import crews_of, in_groups, naming, no_model

if TYPE_CHECKING:
    from optalloc.schemes.shared.periodic_chain import Box, PeriodicChain

INTERVAL = "test_interval"
KEYS = frozenset({INTERVAL})
PART_KEYS = frozenset({"coverage", "common_cause_detected"})
_MAX_SHOCKS_IN_A_BOUND = 10.0
"""A bound takes no more shocks than this in an interval, which keeps it valid and its integrand smooth."""


def is_tested(block: ResolvedSubsystem) -> bool:
    return INTERVAL in block.values


def check(block: ResolvedSubsystem) -> None:
    """Refuse what has no meaning beside periodic tests."""

    def refuse(key: str, cause: str, remedy: str = "", part: ResolvedPart | None = None) -> None:
        raise block.error(cause, remedy or f"Remove {key} or test_interval.", key=key, part=part)

    if not is_tested(block):
        return
    for name in block.schemes:
        if INTERVAL not in scheme_named(name).keys:
            cause = f'scheme "{name}" has no model of hidden failures, so it cannot be compared with one that is tested'
            refuse("scheme", cause, 'Choose among "active" and "standby", or remove test_interval.')
    if block.repair in ("none", "deferred"):
        refuse("repair", f'a test sends the failed units that it finds to repair, but repair is "{block.repair}"')
    if block.pm_interval is not None:
        refuse("pm_interval", "there is no model for preventive maintenance beside periodic tests")
    for part in block.parts:
        if part.life is None:
            refuse(INTERVAL, "periodic tests need a failure rate", "Give the part's mtbf or failure_rate.", part)
        elif part.life.rate is None and (part.common_cause or part.common_cause_detected):
            cause = "common cause with periodic tests needs a constant failure rate"
            refuse("common_cause", cause, "Give the part's mtbf, or set common_cause = 0 on it.", part)


def warnings(block: ResolvedSubsystem) -> Iterator[str]:
    def idle(key: str, why: str) -> str:
        return f'{key} has no effect on "{block.name}": {why}'

    tested, only_spares = is_tested(block), block.hidden_failures == "spares"
    for part in block.parts:
        if not tested and 0 < part.coverage < 1:
            yield idle("coverage", "every failure shows at once unless there are periodic tests. Give test_interval.")
        if part.common_cause_detected and not (tested and part.coverage and not only_spares):
            yield idle("common_cause_detected", "it needs a test_interval, and running units with a coverage above 0.")
    if not tested and "hidden_failures" in block.given:
        yield idle(
            "hidden_failures", "every failure shows at once unless there are periodic tests. Give test_interval."
        )
    if tested and all(part.coverage == 1 for part in block.parts):
        yield idle(INTERVAL, "with a coverage of 1 no failure stays hidden for a test to find. Lower the coverage.")
    elif tested and only_spares and not any(part.standby_failure_rate for part in block.parts):
        yield idle(
            INTERVAL, 'only spares fail unseen, and they never fail. Give standby_failure_rate and warm = "all".'
        )


def phrase(design: Design) -> str:
    """The assumptions of a tested design, after those of its scheme."""
    timed = [bool(time and time.mean) for time in map(design.repair_time, design.counts)]
    repair = "immediate repair" + " by shared crews" * (crews_of(design) < len(design.lineup))
    shared = any(part.common_cause or part.common_cause_detected for part in design.counts)
    phrases = [
        "constant failure rates",
        "failures of waiting spares hidden until a test or a failure on line"
        if _only_spares_hide(design)
        else "failures hidden until a test",
        "perfect tests of all units at once",
        f"{repair if all(timed) else 'replacement in no time' + f' or {repair}' * any(timed)} of what is found",
    ]
    return ", ".join(phrases + ["a common cause among like units"] * shared)


def with_tested(designs: Sequence[Design], measure: Measure, usual: Callable[[Sequence[Design]], Metrics]) -> Metrics:
    """The figures of a batch in which some designs may be tested. `usual` gives those of the others."""
    if not any(is_tested(design.block) for design in (designs.runs[0] if isinstance(designs, Batch) else designs)):
        return usual(designs)

    def figures(tested: bool, rows: list[int]) -> Metrics:
        some = [designs[row] for row in rows]
        return bound_over_box(some, some, measure) if tested else usual(some)

    return in_groups([is_tested(design.block) for design in designs], figures)


def bound_over_box(lows: Sequence[Design], highs: Sequence[Design], measure: Measure) -> Metrics:
    """Figures that no design between the two can beat. They are exact where the two are the same."""
    from optalloc.schemes.shared.periodic_chain import Box

    described = [_describe(design, measure) for design in lows]
    tops = described if highs is lows else [_describe(design, measure) for design in highs]

    def figures(chain: "PeriodicChain", rows: list[int]) -> Metrics:
        inputs = [np.array([end[row][1] for row in rows]) for end in (described, tops)]
        intervals = [np.array([end[row].level(INTERVAL) for row in rows]) for end in (lows, highs)]
        missions = np.array([lows[row].block.mission_time or 0.0 for row in rows])
        found = chain.figures(Box(inputs[0], inputs[1], intervals[0], intervals[1], missions), measure)
        if measure == "availability":
            found["test"] = np.array([len(lows[row].lineup) for row in rows]) / intervals[1]
        return found

    return in_groups([chain for chain, _ in described], figures)


def curve(design: Design, times: Floats, measure: Measure) -> tuple[Floats, Floats]:
    chain, box = _alone(design, measure)
    lost, kept = chain.from_new(box, np.asarray(times, dtype=float).ravel())
    return lost.reshape(np.shape(times)), kept.reshape(np.shape(times))


def between_tests(design: Design, ages: Floats) -> Metrics:
    """In the long run, its unavailability, availability and outage frequency at each time since the last test."""
    chain, box = _alone(design, "availability")
    return chain.between_tests(box, ages)


def fastest_rate(design: Design) -> float:
    """No state of the design is left faster than this, so its figures change little in less than its inverse."""
    return len(design.lineup) * sum(_describe(design, "availability")[1])


def bound_above_count(block: ResolvedSubsystem, measure: Measure) -> dict[str, float] | None:
    """What hidden shocks leave of any number of units: all of a part stay failed from its shock until the next test.

    A unit that is with the crews escapes a shock, and among very many there always is one. So the long-run bound holds
    only where failed units are replaced at once.
    """
    from optalloc.schemes.shared import common_cause_bounds
    from optalloc.stochastic.panels import gauss

    levels = block.values[INTERVAL]
    shortest = levels.low if isinstance(levels, Span) else min(levels)
    instant = block.repair_rate is None and not any(part.repair_time and part.repair_time.mean for part in block.parts)
    bounds: list[dict[str, float] | None] = []
    for parts in [block.parts] if block.mixing else [[part] for part in block.parts]:
        hidden, shown = np.array([_shocks(part, block.hidden_failures == "spares") for part in parts]).T
        rate = float((hidden + shown)[0])
        if measure == "availability" and instant:
            nodes, weights, _ = gauss(32)
            shocks = np.minimum(hidden * shortest, _MAX_SHOCKS_IN_A_BOUND)
            lost = float(np.prod(-np.expm1(-np.outer(shocks, nodes)), axis=0) @ weights)
            bounds.append({"unavailability": lost, "availability": 1 - lost})
        elif measure == "availability" or len(parts) > 1 or not rate:
            return None
        else:
            # With one part, any shock is an outage.
            exposure = rate * (block.mission_time or 0.0)
            mission = {"unreliability": -math.expm1(-exposure), "reliability": math.exp(-exposure)}
            bounds.append({"mttf": 1 / rate} if measure == "mttf" else mission)
    return common_cause_bounds.best(bounds)


def _alone(design: Design, measure: Measure) -> tuple["PeriodicChain", "Box"]:
    from optalloc.schemes.shared.periodic_chain import Box

    chain, inputs = _describe(design, measure)
    interval, row = np.array([design.level(INTERVAL)]), np.array([inputs])
    return chain, Box(row, row, interval, interval, np.zeros(1))


def _only_spares_hide(design: Design) -> bool:
    return design.block.hidden_failures == "spares" and scheme_named(design.scheme).tags.spares_wait


def _shocks(part: ResolvedPart, only_spares_hide: bool) -> tuple[float, float]:
    """The rates of the shocks that stay hidden and of those that show."""
    rate = (part.life and part.life.rate) or 0.0
    if only_spares_hide:
        return 0.0, part.common_cause * rate
    detected = part.common_cause if part.common_cause_detected is None else part.common_cause_detected
    return part.common_cause * (1 - part.coverage) * rate, detected * part.coverage * rate


def _describe(design: Design, measure: Measure) -> tuple["PeriodicChain", list[float]]:
    """Its chain, and the rates of each type of unit in the order that `hidden_failures` names them."""
    from optalloc.schemes.shared.hidden_failures import Shape, chain_of

    # The units that a test finds join the queue in the order in which their parts are listed.
    counts = {design.block.parts[kind]: design.lineup.count(kind) for kind in sorted(set(design.lineup))}
    waits, only_spares, inputs = scheme_named(design.scheme).tags.spares_wait, _only_spares_hide(design), []
    for part in counts:
        rate, repair = part.life.rate if part.life else None, design.repair_time(part)
        if rate is None:
            raise no_model(design, "periodic tests where a failure rate is not constant", "give each part an mtbf")
        if repair is not None and repair.mean and repair.rate is None:
            raise no_model(design, "periodic tests where a repair time is not exponential", "give each part an mttr")
        shown, (hidden_shock, shown_shock) = 1.0 if only_spares else part.coverage, _shocks(part, only_spares)
        waiting = part.standby_failure_rate if waits else 0.0
        inputs += [max(rate * (1 - shown) - hidden_shock, 0.0), max(rate * shown - shown_shock, 0.0)]
        inputs += [waiting * (1 - part.coverage), waiting * part.coverage, hidden_shock, shown_shock]
        inputs.append((repair and repair.rate) or 0.0)
    shape = Shape(
        counts=tuple(counts.values()),
        required=design.block.required,
        crews=crews_of(design),
        warm=design.warm if waits else None,
        only_spares_hide=only_spares,
        present=tuple(rate > 0 for rate in inputs),
        until_outage=measure != "availability",
    )
    try:
        return chain_of(shape), inputs
    except NoExactModel:
        with naming(design):  # Only now, since this is called for every design at every uncertain rate.
            raise
