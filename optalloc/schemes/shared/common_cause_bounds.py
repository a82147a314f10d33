"""What no number of units can beat under a common cause. These bounds close the search over an open count.

Each rests on one fact: a shock fails every unit of its part, however many there are.

- A subsystem of one part has an outage at the first shock. One of several parts that is not repaired has an outage
  once each part has had its shock.
- In the long run, the good units of one part are never more than in a model with the same shocks, no more single
  failures and no slower repair. The two can be run on the same events, and then the model always stays ahead.
"""

import math
from collections.abc import Sequence

import numpy as np

from optalloc.model.blocks import ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.measures import Basis
from optalloc.schemes.shared import common_cause
from optalloc.schemes.shared.interval_bounds import LARGER_IS_BETTER

Bound = dict[str, float]

_LEVELS_ABOVE = 200
"""The endless pool is followed up to so many spares, where single failures stop. More would only tighten the bound."""
_ROUNDING = 1e-12


def best(bounds: Sequence[Bound | None]) -> Bound | None:
    """A bound over several choices from one for each, eased so that rounding cuts off no design that reaches it."""
    known = [bound for bound in bounds if bound is not None]
    if len(known) < len(bounds):
        return None
    found = {}
    for name in set(known[0]).intersection(*known):
        each = [bound[name] for bound in known]
        found[name] = max(each) * (1 + _ROUNDING) if name in LARGER_IS_BETTER else min(each) * (1 - _ROUNDING)
    return found


def first_outage(block: ResolvedSubsystem, parts: Sequence[ResolvedPart], measure: Basis) -> Bound | None:
    """For reliability or the MTTF of any number of `parts`. Several parts must be active units."""
    if not all(part.common_cause for part in parts) or (len(parts) > 1 and block.repair_of(parts) == "immediate"):
        return None
    if measure == "mttf":
        rates = [part.common_cause * ((part.life and part.life.rate) or 0.0) for part in parts]
        return {"mttf": sum(1 / rate for rate in rates)} if all(rates) else None
    lost, kept = 1.0, 0.0
    for part in parts:
        life, time = part.life, block.mission_time or 0.0
        lone = (part.unreliability, part.reliability) if life is None else (life.cdf(time), life.sf(time))
        shocked, spared = common_cause.share_of(np.array(lone[0]), np.array(lone[1]), part.common_cause)
        lost, kept = lost * float(shocked), kept + lost * float(spared)
    return {"unreliability": lost, "reliability": kept}


def stopped_for_repair(block: ResolvedSubsystem, part: ResolvedPart, units: int) -> Bound | None:
    """For `units` or more of one part, where an outage lasts until all are repaired. Each shock brings that wait."""
    if (means := _repair_means(block, part)) is None:
        return None
    crews = (block.crews and block.crews.high) or units
    odds = _shock_rate(part) * means[0] * float((1 / np.minimum(np.arange(1, units + 1), crews)).sum())
    return {"unavailability": odds / (1 + odds), "availability": 1 / (1 + odds), "frequency": 0.0}


def repaired_at_once(
    block: ResolvedSubsystem, part: ResolvedPart, units: int, *, all_run: bool, hindered: bool = False
) -> Bound | None:
    """For `units` or more of one part. A `hindered` pool can be down with enough good units, as in a warm-up."""
    if (means := _repair_means(block, part)) is None or part.life is None:
        return None
    (quickest, slowest), required, shock = means, block.required, _shock_rate(part)
    own = (1 - part.common_cause) / part.life.mean

    def losses(levels: int, waiting: float) -> list[float]:
        return [own * min(good, required) + waiting * max(good - required, 0) for good in range(1, levels + 1)]

    bound = {"unavailability": 0.0, "availability": 1.0, "frequency": 0.0}
    if block.crews and block.crews.high:
        levels = required + _LEVELS_ABOVE
        fewest = [0.0] * levels if hindered else [*losses(levels - 1, own if all_run else 0.0), 0.0]
        chances = common_cause.good_units([quickest / block.crews.high] * levels, fewest, shock)
        bound |= {"unavailability": float(chances[:required].sum()), "availability": float(chances[required:].sum())}
    if not hindered:
        # Every shock that finds it up is an outage, and it is up at least as often as the poorest design.
        crews = block.crews.low if block.crews else units
        waits = [slowest / min(units - good, crews) for good in range(units)]
        poorest = common_cause.good_units(waits, losses(units, own if all_run else part.standby_failure_rate), shock)
        bound["frequency"] = shock * float(poorest[required:].sum())
    return bound


def _shock_rate(part: ResolvedPart) -> float:
    return part.common_cause / (part.life.mean if part.life else math.inf)


def _repair_means(block: ResolvedSubsystem, part: ResolvedPart) -> tuple[float, float] | None:
    """The shortest and the longest mean repair time that may be chosen, if repair times are exponential."""
    if rates := block.repair_rate:
        ends = (rates.low, rates.high) if isinstance(rates, Span) else rates
        return 1 / max(ends), 1 / min(ends)
    time = part.repair_time
    return (time.mean, time.mean) if time is not None and (time.rate or not time.mean) else None
