"""A pool at its two extremes: with no spare at all, and with as many as one likes.

The second bounds the search over an open count. No pool does better than one whose repairs take no time, and so always
has a cold spare at hand. In the long run it must also keep up with its crews, and wait out its changeovers.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from optalloc.model.blocks import Choices, Design, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.durations import Fixed, Floats
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics, Scheme
from optalloc.schemes.shared import common_cause_bounds, interval_bounds
from optalloc.schemes.shared.age_replacement import NO_TIME, cumulative_hazard, life_of
from optalloc.schemes.shared.regenerative import NAMES
from optalloc.stochastic import quadrature

_CELLS = 64


def _hazards(design: Design) -> float:
    """The hazard of a first failure among the units on line, as a multiple of one unit's. Their shock counts once."""
    return 1 + (design.block.required - 1) * (1 - design.block.parts[design.lineup[0]].common_cause)


def all_alive(design: Design, times: Floats) -> tuple[Floats, Floats]:
    hazard = _hazards(design) * cumulative_hazard(life_of(design), times)
    return -np.expm1(-hazard), np.exp(-hazard)


def without_spares(designs: Sequence[Design], measure: Basis) -> Metrics:
    """The first failure is an outage, whatever the life."""
    if measure == "reliability":
        found = [all_alive(design, np.array([design.block.mission_time])) for design in designs]
        return dict(zip(NAMES[measure], np.hstack(found), strict=True))
    life, count = life_of(designs[0]), designs[0].block.required
    if life.rate is not None:
        return {"mttf": np.array([life_of(design).mean / _hazards(design) for design in designs])}
    pieces = quadrature.stretches([life], lambda _, sampled: [sampled[2] ** count])
    return {"mttf": np.full(len(designs), quadrature.split_at(pieces, np.zeros(1))[1][0, 0])}


def beyond(scheme: Scheme, block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float] | None:
    """The best of the bounds for each type of part."""
    bounds = []
    for part in block.parts if block.lineup is None else [block.parts[block.lineup[0]]]:
        if measure not in scheme.measures(block, [part]) or part.life is None or part.life.mean == math.inf:
            return None
        if part.common_cause:
            if (shocked := _with_shocks(block, part, max(units + 1, block.required), measure)) is None:
                return None
            bounds.append({name: np.array([figure]) for name, figure in shocked.items()})
        elif measure == "availability":
            lost = _least_unavailability(scheme, block, part, units + 1)
            bounds.append({"unavailability": np.array([lost]), "availability": np.array([1 - lost])})
            bounds[-1]["frequency"] = np.zeros(1)
        else:
            bounds.append(scheme.evaluate([_supplied(block, part)], measure))
    # Rounding must not let a bound cut off a design that has all but reached it.
    return {
        name: float(value[0]) * (1 + 1e-12 if name in interval_bounds.LARGER_IS_BETTER else 1 - 1e-12)
        for name, value in interval_bounds.best_of(bounds).items()
    }


def _with_shocks(block: ResolvedSubsystem, part: ResolvedPart, units: int, measure: Basis) -> dict[str, float] | None:
    if measure != "availability":
        return common_cause_bounds.first_outage(block, [part], measure)
    if block.repair == "deferred":
        return common_cause_bounds.stopped_for_repair(block, part, units)
    slow = block.warmup or (block.switchover_time or NO_TIME).mean
    hindered = bool(slow or part.switch_failure or block.switch_failure_rate)
    return common_cause_bounds.repaired_at_once(block, part, units, all_run=False, hindered=hindered)


def _supplied(block: ResolvedSubsystem, part: ResolvedPart) -> Design:
    """The pool with a cold spare always at hand and as many warm ones as it may have: repair takes no time."""
    warm = 0 if block.warm is None else block.warm.high
    warmup = 0.0 if warm is None else block.warmup
    warm = (warm or 0) if warmup else 0
    part = dataclasses.replace(part, repair_time=NO_TIME)
    block = dataclasses.replace(block, parts=(part,), repair="immediate", warmup=warmup)
    return Design(block, "standby", (0,) * (block.required + warm + 1), Choices.of(warm=warm))


def _least_unavailability(scheme: Scheme, block: ResolvedSubsystem, part: ResolvedPart, units: int) -> float:
    """A bound for pools of at least `units` units, over every crew size and repair rate that is open."""
    assert part.life is not None
    levels = block.repair_rate
    if isinstance(levels, Span):
        cells = list(itertools.pairwise(1 / np.geomspace(levels.low, levels.high, _CELLS + 1)))
    else:
        means = [1 / rate for rate in levels] if levels else [(part.repair_time or NO_TIME).mean]
        cells = [(mean, mean) for mean in means]
    quickest, pace = float(cells[-1][1]), block.required / part.life.mean
    most_crews = (block.crews and block.crews.high) or math.inf
    if block.repair == "deferred":
        # A stop takes at least one repair, and the crews must make good every failure since the last.
        mttf = float(scheme.evaluate([_supplied(block, part)], "mttf")["mttf"][0])
        ratio = float(quickest) / mttf
        if part.life.rate is not None or block.required == 1:
            ratio = max(ratio, pace * quickest / most_crews)
        return ratio / (1 + ratio)

    fallible = bool(part.switch_failure or block.switch_failure_rate)
    if not fallible and not (block.switchover_time or NO_TIME).mean:
        overloaded = _overloaded(block, part, most_crews, quickest)
        if block.required > 1 and part.life.rate is None:
            # A place that is filled sooner also wears out sooner, so a full store is not known to be best.
            return overloaded
        return max(overloaded, float(scheme.evaluate([_supplied(block, part)], "availability")["unavailability"][0]))
    fewest_crews = block.crews.low if block.crews else units
    crews = [(count, count) for count in range(fewest_crews, int(min(most_crews, fewest_crews + _CELLS)))]
    crews.append((fewest_crews + len(crews), most_crews))  # type: ignore[arg-type]
    return min(
        max(_overloaded(block, part, most, quick), _switched(block, part, units, fewest, slow, quick))
        for (fewest, most), (slow, quick) in itertools.product(crews, cells)
    )


def _overloaded(block: ResolvedSubsystem, part: ResolvedPart, crews: float, repair: float) -> float:
    """Units cannot go on line faster than the crews return them."""
    assert part.life is not None
    required, in_use = block.required, crews * part.life.mean / repair if repair else math.inf
    if in_use >= required:
        return 0.0
    plain = not (part.switch_failure or block.switch_failure_rate or (block.switchover_time or NO_TIME).mean)
    memoryless = part.life.rate is not None and (block.repair_rate or (part.repair_time or NO_TIME).rate)
    if block.warmup or not (plain and memoryless):
        return 1 - in_use / required
    # The good units are then a queue with `required` servers, and it is up when Erlang's C says that all are busy.
    blocked = 1.0
    for servers in range(1, required + 1):
        blocked = in_use * blocked / (servers + in_use * blocked)
    return 1 - blocked / (1 - in_use / required * (1 - blocked))


def _switched(block: ResolvedSubsystem, part: ResolvedPart, units: int, crews: int, slow: float, quick: float) -> float:
    """The down time that changeovers cause, allowing for the time in which there is no spare to change over to."""
    assert part.life is not None
    if part.life.rate is None or not (block.repair_rate or (part.repair_time or Fixed(shift=1.0)).rate):
        return 0.0
    pace, wear = block.required * part.life.rate, block.switch_failure_rate
    warm = 0 if block.warm is None else block.warm.high
    if warm is None and part.standby_failure_rate:
        return 0.0
    # Failed units are never more than in a queue that is fed at the highest rate of failure.
    load = (pace + ((warm or 0) + block.required) * part.standby_failure_rate) * slow
    spares = units - block.required
    if load >= (crews := min(crews, spares)):
        return 0.0
    logs = np.cumsum(np.log(load / np.minimum(np.arange(1, spares + 1), crews)))
    weights = np.exp(np.append(0.0, logs) - logs.max(initial=0.0))
    weights[-1] /= 1 - load / crews
    short = float(weights[-1] / weights.sum())

    sticks = part.switch_failure + (1 - part.switch_failure) * wear / (wear + pace)
    restoring = block.switch_repair_time.mean if block.switch_repair_time else quick
    each = sticks * restoring + (1 - sticks) * (block.switchover_time or NO_TIME).mean
    if wear:
        # More wear means fewer slow changeovers, so take the better of that and a switch that always sticks.
        each = min(each, restoring)
    if block.warmup:
        # A failure may find no spare ready, and then waits at least for the first of those that are warming.
        each = min(each, block.warmup / (warm + block.required)) if warm is not None else 0.0
    return pace * each * (1 - short) / (1 + pace * each)
