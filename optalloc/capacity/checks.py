"""What may be asked of units with capacities, and the inputs that look like a slip."""

from collections.abc import Iterator, Sequence

from optalloc.capacity.sums import exact, units_needed
from optalloc.capacity.units import demand_on, size_of
from optalloc.model.blocks import ResolvedSubsystem, Span
from optalloc.model.formatting import amount
from optalloc.schemes import scheme_named

_NEAR_MISS = 2e-3
"""Units that miss a level by less than this share were probably meant to meet it, as three of 33.3 meet 100."""


def has_mixed_sizes(block: ResolvedSubsystem) -> bool:
    """Whether one of its designs can have units of different sizes, or in a standby pool of different parts."""
    kinds = block.lineup if block.lineup is not None else range(len(block.parts) if block.mixing else 0)
    pooled = any(scheme_named(name).tags.spares_wait for name in block.schemes)
    return len({kind if pooled else size_of(block.parts[kind], block) for kind in kinds}) > 1


def is_full_size(block: ResolvedSubsystem) -> bool:
    """Whether any one of its units meets the peak, so that it passes everything while it is up."""
    return all(part.capacity is None or part.capacity >= demand_on(block).peak for part in block.parts)


def check_capacities(block: ResolvedSubsystem) -> None:
    """Raise for a subsystem, in a problem with a demand, whose capacities cannot be modelled."""
    if all(part.capacity is None for part in block.parts):
        return
    for part in block.parts:
        if part.capacity is None:
            cause = "it has no capacity, and other parts of this subsystem have one"
            raise block.error(cause, "Give every part here a capacity, or none.", key="capacity", part=part)
    for name in block.schemes:
        if not scheme_named(name).tags.adds_capacities and not is_full_size(block):
            cause = f'scheme "{name}" has no model of units that are too small to meet the peak demand alone'
            raise block.error(cause, 'Use scheme "active" or "standby", or remove the capacities.', key="capacity")
    if not any(scheme_named(name).tags.adds_capacities for name in block.schemes):
        return
    if block.required > 1 and has_mixed_sizes(block):
        cause = "among units of different sizes, the demand alone says which must work"
        raise block.error(cause, "Remove required.", key="required")
    waits = any(scheme_named(name).tags.spares_wait for name in block.schemes)
    if waits and block.pm_interval is not None and not is_full_size(block):
        cause = "maintenance of a standby pool is modelled only where one unit meets the peak demand"
        raise block.error(cause, 'Remove pm_interval, or use scheme "active".', key="pm_interval")
    for key in continuous_decisions(block):
        cause = "a continuous range cannot be searched for units with capacities"
        raise block.error(cause, "Give a list of values to choose from.", key=key)
    if block.costs.get("restart") and (why := why_no_outages(block)):
        raise block.error(f"restarts cannot be charged: {why[0]}", "Remove the cost.", key="costs.restart")


def continuous_decisions(block: ResolvedSubsystem) -> list[str]:
    """The keys of the decisions that have a continuous range."""
    decisions = {"repair_rate": block.repair_rate, "pm_interval": block.pm_interval, **block.values}
    decisions |= {f"parameters.{name}": levels for name, levels in block.parameters.items()}
    found = [key for key, levels in decisions.items() if isinstance(levels, Span)]
    return found + ["mtbf"] * any(isinstance(part.mtbf_levels, Span) for part in block.parts)


def why_no_outages(block: ResolvedSubsystem) -> tuple[str, str] | None:
    """The cause and the remedy, if the shortfalls of a subsystem with capacities cannot be counted."""
    if not demand_on(block).is_constant:
        cause = "a demand curve does not say how often the demand changes, so shortfalls cannot be counted"
        return cause, "Give one level of demand, or use availability."
    if has_mixed_sizes(block) and any(part.common_cause for part in block.parts):
        return "shortfalls are not counted for units of different sizes with common_cause", "Use availability."
    return None


def capacity_warnings(blocks: Sequence[ResolvedSubsystem]) -> Iterator[str]:
    for block in blocks:
        if block.demand is None and any(part.capacity is not None for part in block.parts):
            yield (
                f'capacity has no effect on "{block.name}": there is no demand to hold it against, so every unit '
                "counts as one. Set demand, such as demand = 100, or remove the capacities."
            )
            return
        if block.is_rated and len(levels := demand_on(block).levels) <= 10:
            yield from _near_misses(block, levels[levels > 0].tolist())


def _near_misses(block: ResolvedSubsystem, levels: Sequence[float]) -> Iterator[str]:
    for part in block.parts:
        size = part.capacity or 0.0
        for level in levels:
            units = units_needed(level, size) - 1
            reached = float(units * exact(size))
            if 1 < units < 20 and reached > level * (1 - _NEAR_MISS):
                yield (
                    f'{units} units of "{part.name}" with capacity {amount(size)} deliver {amount(reached)}, which '
                    f'just misses the demand of {amount(level)}, so "{block.name}" needs {units + 1}. If {units} are '
                    "meant to be enough, round the capacity up."
                )
