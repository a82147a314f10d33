"""What a design with capacities is made of, and the plain k-out-of-n designs that its figures are built from."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace

from optalloc.capacity.sums import exact, units_needed
from optalloc.model.blocks import Design, Repair, ResolvedPart, ResolvedSubsystem
from optalloc.model.demand import Demand
from optalloc.model.measures import Basis
from optalloc.model.subsystem import key_named
from optalloc.schemes import scheme_named
from optalloc.schemes.shared.checks import crews_of

PLAIN_UNIT_KEYS = frozenset(
    {"name", "description", "uses", "capacity", "reliability", "availability", "mtbf", "failure_rate", "life"}
    | {"mttr", "repair_time", "duty_cycle", "failures", "exposure", "error_factor"}
    | {"scheme", "parts", "units", "mixing", "lineup", "required", "repair", "crews", "repair_rate"}
    | {"existing", "today", "costs"}
)
"""The keys that leave a unit's failures its own affair. A model names any others that it takes."""


def demand_on(block: ResolvedSubsystem) -> Demand:
    assert block.demand is not None
    return block.demand


def size_of(part: ResolvedPart, block: ResolvedSubsystem) -> float:
    """A part's capacity, as far as it can ever be used."""
    assert part.capacity is not None
    return min(part.capacity, demand_on(block).peak)


def is_mixed_pool(design: Design) -> bool:
    """Whether it is a standby pool of several parts, which run in the order listed until they cover the peak."""
    return scheme_named(design.scheme).tags.spares_wait and len(set(design.lineup)) > 1


def common_size(design: Design) -> float | None:
    """The size of its units, if they all have the same and so make a k-out-of-n subsystem."""
    if is_mixed_pool(design):
        return None
    sizes = {size_of(part, design.block) for part in design.counts}
    return sizes.pop() if len(sizes) == 1 else None


def needed_at(design: Design, level: float, size: float) -> int:
    return max(design.block.required, units_needed(level, size))


def on_line(design: Design, size: float) -> int:
    """How many units of one size are run for the peak, or all of them if they are too few."""
    return min(needed_at(design, demand_on(design.block).peak, size), len(design.lineup))


def spares_in(design: Design) -> int:
    """How many units the peak leaves over while all are good. A pool takes them in order, and others largest first."""
    counts = list(design.counts.items())
    if not scheme_named(design.scheme).tags.spares_wait:
        counts.sort(key=lambda each: -size_of(each[0], design.block))
    missing, running = exact(demand_on(design.block).peak), 0
    for part, count in counts:
        size = exact(size_of(part, design.block))
        taken = min(count, max(math.ceil(missing / size), 0))
        missing, running = missing - taken * size, running + taken
    return len(design.lineup) - min(max(running, design.block.required), len(design.lineup))


def keys_beyond(
    block: ResolvedSubsystem, scheme: str, parts: Iterable[ResolvedPart], known: Iterable[str]
) -> list[str]:
    """The keys that bear on these parts under this scheme, other than the plain ones and those `known`.

    The subsystem's own come first, since a part's keys mostly depend on them. A key at its default bears on nothing.
    """
    model, harmless = scheme_named(scheme), PLAIN_UNIT_KEYS.union(known)
    own = (block.given | block.inherited) & model.keys - harmless
    of_parts = {key for part in parts for key in part.given & model.part_keys - harmless if not _is_default(part, key)}
    return [*sorted(key for key in own if not _is_default(block, key)), *sorted(of_parts - own)]


def _is_default(owner: ResolvedSubsystem | ResolvedPart, key: str) -> bool:
    default = key_named(key).default
    return default is not None and getattr(owner, key, owner.values.get(key)) == default


def parts_are_independent(design: Design, measure: Basis) -> bool:
    """Whether the number of working units of each part has no bearing on that of the others."""
    block = design.block
    if scheme_named(design.scheme).tags.spares_wait:
        return False
    if keys_beyond(block, design.scheme, design.counts, ("common_cause", "pm_interval", "pm_time")):
        return False
    if design.repair == "none" or all(part.life is None for part in design.counts):
        return True
    return measure == "availability" and design.repair == "immediate" and crews_of(design) == len(design.lineup)


def units_are_independent(block: ResolvedSubsystem, part: ResolvedPart) -> bool:
    """Whether, where the parts are independent, so are the units of this one."""
    return not part.common_cause and not block.uncertain


def k_out_of_n(design: Design, required: int) -> Design:
    """The same units with no capacities, of which so many must work."""
    spares = len(design.lineup) - required
    return design._replace(block=_requiring(design.block, required, design.repair)).at("warm", min(design.warm, spares))


def of_one_part(design: Design, kind: int, units: int, required: int) -> Design:
    """Some units of one part alone, each with its own crew, and repaired as they are in the design."""
    block = _requiring(design.block, required, design.repair)
    return design._replace(block=block, lineup=(kind,) * units).at("crews", None)


@functools.lru_cache(maxsize=4096)
def _requiring(block: ResolvedSubsystem, required: int, repair: Repair) -> ResolvedSubsystem:
    return replace(block, demand=None, required=required, repair=block.repair if repair == "none" else repair)
