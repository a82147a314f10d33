"""What active units cannot beat however many are added, where crews or deferred repair set the pace.

Shared crews return units no faster than crews that are never idle. Deferred repair must make good, in each stop, every
failure since the last. Both limits hold for any number of units. `shared.common_cause_bounds` has those of a shock.
"""

import math
from dataclasses import replace

import numpy as np

from optalloc.model.blocks import Choices, Design, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.measures import Basis
from optalloc.schemes.active import steady_state
from optalloc.schemes.shared import common_cause, common_cause_bounds


def bound_above_count(block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float] | None:
    """Bounds on every design of more than `units` units."""
    if not common_cause.is_given(block):
        return _long_run(block, units)
    if block.lineup or block.pm_interval:
        return None
    choices = [block.parts] if block.mixing else [(part,) for part in block.parts]
    fewest = max(units + 1, block.required)
    return common_cause_bounds.best([_with_shocks(block, parts, fewest, measure) for parts in choices])


def _with_shocks(
    block: ResolvedSubsystem, parts: tuple[ResolvedPart, ...], fewest: int, measure: Basis
) -> dict[str, float] | None:
    if measure != "availability":
        return common_cause_bounds.first_outage(block, parts, measure)
    if not any(part.common_cause for part in parts):
        return _long_run(replace(block, parts=parts), fewest - 1)
    if len(parts) == 1 and block.repair == "deferred":
        return common_cause_bounds.stopped_for_repair(block, parts[0], fewest)
    if len(parts) == 1:
        return common_cause_bounds.repaired_at_once(block, parts[0], fewest, all_run=True)
    if block.repair == "deferred" or any(part.common_cause == 1 for part in parts):
        return None
    # Taking the shocks away leaves more units working at every moment.
    spared = [replace(part, life=common_cause.split_life(part, True)[0], common_cause=0.0) for part in parts]
    return _long_run(replace(block, parts=tuple(spared)), fewest - 1)


def _long_run(block: ResolvedSubsystem, units: int) -> dict[str, float] | None:
    repair = block.repair_of(block.parts)
    crews = block.crews.high if block.crews else None
    if block.pm_interval or block.lineup or repair == "none" or (repair == "immediate" and crews is None):
        return None
    units = max(units, block.required - 1)
    rates = block.repair_rate
    fastest = None if rates is None else rates.high if isinstance(rates, Span) else max(rates)
    mixed = block.mixing and len(block.parts) > 1
    bounds = []
    for kinds in [tuple(range(len(block.parts)))] if mixed else [(kind,) for kind in range(len(block.parts))]:
        best = Design(block, "active", kinds, Choices.of(crews=crews, repair_rate=fastest))
        odds = _least_odds(best, best.units)
        if not odds:
            return None
        if repair == "deferred":
            odds *= _least_ratio(block.required, units + 2 - block.required, crews)
            bounds.append({"unavailability": odds / (1 + odds), "availability": 1 / (1 + odds), "frequency": 0.0})
        else:
            bounds.append(_crews_never_idle(best, (crews or 1) / odds, units, mixed))
    return {name: (max if name == "availability" else min)(each[name] for each in bounds) for name in bounds[0]}


def _least_odds(design: Design, parts: list[ResolvedPart]) -> float:
    """The shortest mean repair over the longest mean life; 0 unless the times are such that those two bound all."""
    lives, repairs = [part.life for part in parts], [design.repair_time(part) for part in parts]
    mending = [None if time is None else time.rate for time in repairs]
    by_means = design.repair == "immediate" and len(set(mending)) == 1
    if None in mending or not all(life and (by_means or life.rate) for life in lives):
        return 0.0
    return 1 / max(rate or 0.0 for rate in mending) / max(life.mean for life in lives if life)


def _least_ratio(required: int, failed: int, crews: int | None) -> float:
    """The least ratio of down time to up time, for unit rates, in a cycle with `failed` or more repairs."""
    steps = np.arange(1, failed + 1)
    now = (1 / np.minimum(steps, crews or failed)).sum() / (1 / (required - 1 + steps)).sum()
    # Each further unit adds a term to both sums, and the ratio of those terms is least where the crews run out.
    return float(min(now, 1.0 if crews is None else (required - 1 + max(crews, failed + 1)) / crews))


def _crews_never_idle(best: Design, mean: float, units: int, mixed: bool) -> dict[str, float]:
    """Units come back no faster than from crews that always have work, and then the number up is Poisson."""
    from scipy.special import gammainc, gammaincc, xlogy

    block, required = best.block, best.block.required
    lost, kept = float(gammaincc(required, mean)), float(gammainc(required, mean))
    bounds = {"unavailability": lost, "availability": kept, "frequency": 0.0}
    if mixed or not kept or not block.crews:
        return bounds
    # Outages come at the availability over the MTBF, and both rise with units, crews and the repair rate.
    life = best.units[0].life
    falls = required / (life.mean if life else math.inf)
    falls *= math.exp(xlogy(required, mean) - mean - math.lgamma(required + 1)) / kept
    rates = block.repair_rate
    slowest = None if rates is None else rates.low if isinstance(rates, Span) else min(rates)
    worst = best._replace(
        lineup=best.lineup * (units + 1), choices=Choices.of(crews=block.crews.low, repair_rate=slowest)
    )
    return bounds | {"frequency": falls * float(steady_state.evaluate([worst])["availability"][0])}
