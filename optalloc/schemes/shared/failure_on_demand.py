"""Units that fail when called on: what the `active`, `standby` and `sequential` schemes all need to know of them."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.keys import Parameter
from optalloc.model.measures import Basis
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics, Scheme
from optalloc.schemes.shared.periodic_tests import is_tested

START = Parameter("start_failure", "probability", "", on="part", default=0.0)
FAILOVER = Parameter("failover_failure", "probability", "", on="part", default=0.0)
"""`Part` declares them. These only read them."""

State = TypeVar("State")


def is_given(parts: Iterable[ResolvedPart]) -> bool:
    # This is asked of every design, and a loop is several times as quick as `any` of a generator.
    for part in parts:  # noqa: SIM110
        if part.values and (START.of(part) or FAILOVER.of(part)):
            return True
    return False


def check(scheme: Scheme, block: ResolvedSubsystem) -> None:
    spares_wait = scheme.tags.spares_wait
    for part in block.parts if is_given(block.parts) else ():
        for key in (START,) if spares_wait else (START, FAILOVER):
            if key.of(part) and (why := _why_not(block, part, key, spares_wait)):
                raise block.error(f"there is no model for it {why[0]}", why[1], key=key.name, part=part)


def _why_not(block: ResolvedSubsystem, part: ResolvedPart, key: Parameter, spares_wait: bool) -> tuple[str, str] | None:
    for name in block.schemes if key is START else ():
        if key.name not in scheme_named(name).part_keys:
            return (
                f'in scheme "{name}", which would have an unfair lead',
                'Choose among "active", "standby" and "sequential".',
            )
    if part.availability is not None:
        return "beside a plain availability", "Give the part's mtbf and mttr."
    if is_tested(block) and not spares_wait:
        return "among tested units that all run", f'Remove {key.name} or test_interval, or use scheme = "standby".'
    others = {"pm_interval": block.pm_interval, "demand": block.demand, "warmup": spares_wait and block.warmup}
    return next(((f"with {other}", f"Remove {key.name} or {other}.") for other in others if others[other]), None)


def warnings(scheme: Scheme, block: ResolvedSubsystem) -> Iterator[str]:
    if not is_given(block.parts):
        return
    only_long_run = block.mission_time is None and block.repair_of(block.parts) != "none"
    if only_long_run and not scheme.tags.spares_wait and len(block.schemes) == 1 and any(map(START.of, block.parts)):
        yield (
            f'start_failure has no effect on the availability of "{block.name}": active units start only once, with '
            'the mission. Set mission_time, or use scheme = "standby" for spares that are started when called on.'
        )


def phrase(scheme: Scheme, design: Design) -> str:
    """To end a scheme's assumptions."""
    if not is_given(design.block.parts):
        return ""
    words = {START: ", units that can fail to start", FAILOVER: ", a failover that can fail"}
    return "".join(
        text for key, text in words.items() if key.name in scheme.part_keys and any(map(key.of, design.counts))
    )


def mean_over_starts(
    starts: Iterable[tuple[State, float]], figures_from: Callable[[State], Metrics | None], measure: Basis
) -> Metrics:
    """The mean figures, given the chance of each state at the start. None stands for an outage there and then."""
    at_once = {"mttf": np.zeros(1)} if measure == "mttf" else {f"un{measure}": np.ones(1), measure: np.zeros(1)}
    total: Metrics = {}
    for state, chance in starts:
        for name, values in (figures_from(state) or at_once).items():
            total[name] = total.get(name, 0.0) + chance * values
    return total
