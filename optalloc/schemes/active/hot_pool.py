"""Like active units with constant failure rates, restated as a `standby` pool whose spares are all hot.

The pool has models for repair times that are not exponential.
"""

import functools
import math
from dataclasses import replace

from optalloc.model.blocks import Choices, Design, ResolvedSubsystem
from optalloc.model.measures import Basis
from optalloc.schemes.active.independent import spare_units
from optalloc.schemes.shared import common_cause
from optalloc.schemes.shared.checks import crews_of, has_general_repair


def is_pool(design: Design, measure: Basis) -> bool:
    """Whether it has like units, constant rates and a general repair time, and needs the model of a pool for that."""
    if not has_general_repair(design):
        return False
    life = design.units[0].life
    alike = len(set(design.lineup)) == 1 and bool(life and life.rate)
    interact = crews_of(design) < len(design.lineup) if measure == "availability" else spare_units(design) > 0
    return alike and (interact or common_cause.has_shock(design)) and design.pm_interval == math.inf


def as_pool(design: Design) -> Design:
    block, kind = design.block, design.lineup[0]
    return Design(
        _all_hot(block, kind),
        "standby",
        (0,) * len(design.lineup),
        Choices.of(warm=spare_units(design), crews=design.crews),
    )


@functools.lru_cache(maxsize=1024)
def _all_hot(block: ResolvedSubsystem, kind: int) -> ResolvedSubsystem:
    part = block.parts[kind]
    own_rate = (1 - part.common_cause) * ((part.life and part.life.rate) or 0.0)
    hot = replace(part, standby_failure_rate=own_rate, switch_failure=0.0, values={})
    return replace(block, parts=(hot,), warmup=0.0, switch_failure_rate=0.0, switchover_time=None)
