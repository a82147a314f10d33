"""Which model follows a design, and which measures mean something for it."""

import math

from optalloc.model.blocks import NOT_FITTED, Design
from optalloc.simulation.active import Active, LoadSharing
from optalloc.simulation.chain import Chain
from optalloc.simulation.engine import Purpose, Run
from optalloc.simulation.not_fitted import NotFitted
from optalloc.simulation.ordered import InspectedPair, Priority, Sequential
from optalloc.simulation.random_stream import RandomStream
from optalloc.simulation.rated import rated_model
from optalloc.simulation.standby import Standby
from optalloc.simulation.stock import Kit
from optalloc.simulation.tested import TestedActive, TestedStandby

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
_TESTED: dict[str, type[Run]] = {"active": TestedActive, "standby": TestedStandby}


def check(design: Design) -> None:
    if design.scheme not in _MODELS:
        raise design.block.error(f'scheme "{design.scheme}" cannot be simulated', "Use evaluate.", key="scheme")


def model_of(design: Design) -> type[Run]:
    return rated_model(design, (_TESTED if "test_interval" in design.choices else _MODELS)[design.scheme])


def follow(design: Design, chance: RandomStream, purpose: Purpose) -> Run:
    return model_of(design)(design, chance, purpose)


def has_life(design: Design) -> bool:
    """Whether it has a time to failure. A resupplied stock, or a part given by its `reliability`, does not."""
    return model_of(design).has_life(design)


def has_reliability(design: Design) -> bool:
    return model_of(design).has_reliability(design)


def is_repaired(design: Design) -> bool:
    return model_of(design).is_repaired(design)


def comes_back(design: Design) -> bool:
    """Whether an outage can end: by a repair, or with the warm-up or switchover that caused it."""
    return is_repaired(design) or bool(design.block.warmup or design.block.switchover_time)


def has_long_run(design: Design) -> bool:
    return any(model_of(each).has_long_run(each) for each in model_of(design).as_if_fitted(design))


def is_renewed(design: Design) -> bool:
    """Whether there is no bound on the events before its first outage."""
    return is_repaired(design) or design.pm_interval < math.inf
