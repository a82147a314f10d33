"""Which model follows a design, and which measures mean something for it."""

import math

from optalloc.model.blocks import Design
from optalloc.studies.simulation.active import Active, LoadSharing
from optalloc.studies.simulation.chain import Chain
from optalloc.studies.simulation.chance import Chance
from optalloc.studies.simulation.engine import Purpose, Run
from optalloc.studies.simulation.ordered import InspectedPair, Priority, Sequential
from optalloc.studies.simulation.standby import Standby

_MODELS: dict[str, type[Run]] = {
    "active": Active,
    "standby": Standby,
    "sequential": Sequential,
    "load_sharing": LoadSharing,
    "priority": Priority,
    "inspected_pair": InspectedPair,
    "markov": Chain,
}


def check(design: Design) -> None:
    block, units = design.block, len(design.lineup)
    if design.scheme not in _MODELS and design.scheme != "stock":
        raise block.error(f'scheme "{design.scheme}" cannot be simulated', "Use evaluate.", key="scheme")
    pair = design.scheme == "standby" and (units, block.required) == (2, 1)
    if design.pm_interval < math.inf and not (pair or (units == 1 and not block.warmup)):
        cause = "preventive maintenance is simulated for a standby pair, or for one unit with no warm-up"
        raise block.error(cause, "Remove it, or change the units.", key="pm_interval")


def follow(design: Design, chance: Chance, purpose: Purpose) -> Run:
    alone = len(design.lineup) == 1 and design.pm_interval < math.inf
    return (Active if alone else _MODELS[design.scheme])(design, chance, purpose)


def has_life(design: Design) -> bool:
    """Whether it fails in time, event by event. A stock, or a part given by its `reliability`, does not."""
    if design.scheme in ("markov", "stock"):
        return design.scheme == "markov"
    return all(part.life is not None for part in design.units)


def has_reliability(design: Design) -> bool:
    if design.block.mission_time is not None:
        return True
    return design.scheme not in ("markov", "stock") and all(part.life is None for part in design.units)


def is_repaired(design: Design) -> bool:
    if design.scheme == "stock":
        return False
    return design.scheme in ("markov", "inspected_pair") or design.repair != "none"


def has_long_run(design: Design) -> bool:
    if design.scheme == "stock":
        return design.block.parts[0].resupply_time is not None
    return has_life(design) and is_repaired(design)


def is_renewed(design: Design) -> bool:
    """Whether there is no bound on the events before its first outage."""
    return is_repaired(design) or design.pm_interval < math.inf
