"""What no number of units with capacities can beat. These bounds close the search over an open count.

At each level of demand, units of one part are a k-out-of-n subsystem, so the scheme's own bound serves. A standby pool
keeps enough units on line for the peak, and only fails the more for it, so at a lower level it is no better than a pool
that runs just enough. Whatever the mix, active units deliver nothing unless one of them works.
"""

from dataclasses import replace

import numpy as np

from optalloc.capacity.sums import units_needed
from optalloc.capacity.units import demand_on, keys_beyond, size_of
from optalloc.model.blocks import ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.schemes import scheme_named


def least_shortfalls(scheme: str, block: ResolvedSubsystem, units: int, measure: Basis, levels: Floats) -> Floats:
    """For each of some rising levels, a chance of falling short of it that no design of more than `units` is below."""
    if measure == "mttf" or block.lineup is not None:
        return np.zeros(len(levels))
    if block.mixing and len(block.parts) > 1:
        is_plain = not scheme_named(scheme).tags.spares_wait and block.repair != "deferred"
        return np.full(len(levels), _least_lost(scheme, block, 1, units, measure) if is_plain else 0.0)
    each = [_of_one_part(scheme, block, part, units, measure, levels) for part in block.parts]
    return np.maximum.accumulate(np.min(each, axis=0))


def bound_above_count(scheme: str, block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float] | None:
    """The same against the whole demand, under the names that a scheme gives its figures."""
    demand = demand_on(block)
    if measure == "mttf" or not len(levels := demand.levels[demand.levels > 0]):
        return None
    lost = float(least_shortfalls(scheme, block, units, measure, levels) @ demand.shares_up_to(levels))
    return {f"un{measure}": lost, measure: 1 - lost}


def _of_one_part(
    scheme: str, block: ResolvedSubsystem, part: ResolvedPart, units: int, measure: Basis, levels: Floats
) -> list[float]:
    size, alone = size_of(part, block), replace(block, parts=(part,), mixing=False)
    running = max(block.required, units_needed(demand_on(block).peak, size))
    needed = [max(block.required, units_needed(level, size)) for level in levels.tolist()]
    # A failed switch or a warm-up takes one unit off line, which the others can cover at a lower level.
    hindered = scheme_named(scheme).tags.spares_wait and keys_beyond(
        block, scheme, [part], ("common_cause", "warm", "standby_failure_rate")
    )
    lost = {
        count: 0.0 if hindered and count < running else _least_lost(scheme, alone, count, units, measure)
        for count in set(needed)
    }
    return [lost[count] for count in needed]


def _least_lost(scheme: str, block: ResolvedSubsystem, required: int, units: int, measure: Basis) -> float:
    """A design with fewer units than are required is always short, so only the larger ones need a bound."""
    plain = replace(block, demand=None, required=required)
    return (scheme_named(scheme).bound_above_count(plain, max(units, required - 1), measure) or {}).get(
        f"un{measure}", 0.0
    )
