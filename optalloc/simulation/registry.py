"""Which model follows a design, and which measures mean something for it."""

import math

from optalloc.model.blocks import NOT_FITTED, Design
from optalloc.simulation.active import Active, LoadSharing
from optalloc.simulation.chain import Chain
from optalloc.simulation.engine import Purpose, Run
from optalloc.simulation.not_fitted import NotFitted
from optalloc.simulation.ordered import InspectedPair, Priority, Sequential
from optalloc.simulation.random_stream import RandomStream
from optalloc.simulation.standby import Standby
from optalloc.simulation.stock import Kit

_MODELS: dict[str, type[Run]] = {
    "active": Active,
    "standby": Standby,
    "sequential": Sequential,
    "load_sharing": LoadSharing,
    "priority": Priority,
    "inspected_pair": InspectedPair,
    "markov": Chain,
    "stock": Kit,
    NOT_FITTED: NotFitted,
}


def check(design: Design) -> None:
    if design.scheme not in _MODELS:
        raise design.block.error(f'scheme "{design.scheme}" cannot be simulated', "Use evaluate.", key="scheme")


def follow(design: Design, chance: RandomStream, purpose: Purpose) -> Run:
    return _MODELS[design.scheme](design, chance, purpose)


def has_life(design: Design) -> bool:
    """Whether it has a time to failure. A resupplied stock, or a part given by its `reliability`, does not."""
    if design.scheme == "stock":
        return design.block.parts[0].resupply_time is None
    return design.scheme == "markov" or all(part.life is not None for part in design.units or design.block.parts)


def has_reliability(design: Design) -> bool:
    if design.block.mission_time is not None:
        return True
    if design.scheme == NOT_FITTED:
        return not has_life(design)
    return design.scheme not in ("markov", "stock") and all(part.life is None for part in design.units)


def is_repaired(design: Design) -> bool:
    if design.scheme == NOT_FITTED:
        return False
    if design.scheme == "stock":
        return False
    return design.scheme in ("markov", "inspected_pair") or design.repair != "none"


def has_long_run(design: Design) -> bool:
    if design.scheme == NOT_FITTED:
        parts = tuple(range(len(design.block.parts)))
        return any(has_long_run(Design(design.block, name, parts)) for name in design.block.schemes)
    if design.scheme == "stock":
        return design.block.parts[0].resupply_time is not None
    return has_life(design) and is_repaired(design)


def is_renewed(design: Design) -> bool:
    """Whether there is no bound on the events before its first outage."""
    return is_repaired(design) or design.pm_interval < math.inf
