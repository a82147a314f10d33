"""Which subsystems add up their units' capacities."""

from optalloc.model.blocks import ResolvedSubsystem


def is_rated(block: ResolvedSubsystem) -> bool:
    """Whether a subsystem's capacities are held against a demand. Either all its parts have one, or none has."""
    return block.demand is not None and bool(block.parts) and block.parts[0].capacity is not None
