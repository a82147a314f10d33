"""Batching designs, and the checks and phrases that the schemes of different units share."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.errors import InputError, NoExactModel
from optalloc.schemes.base import Metrics
from optalloc_solvers.base import checkpoint

Key = TypeVar("Key", bound=Hashable)

SIMULATE = "Run `optalloc simulate` on the design"


def in_groups(keys: Sequence[Key], figures_of: Callable[[Key, list[int]], Metrics]) -> Metrics:
    """Figures for a batch, worked out for the rows of each key together. A figure that a group lacks is 0."""
    groups: dict[Key, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    figures: Metrics = {}
    for key, rows in groups.items():
        checkpoint()
        for name, values in figures_of(key, rows).items():
            if name not in figures:
                figures[name] = np.zeros(len(keys))
            figures[name][rows] = values
    return figures


def one_by_one(each: Iterable[Metrics]) -> Metrics:
    """Figures for a batch, from those of each of its designs alone."""
    found = list(each)
    return in_groups(range(len(found)), lambda row, _: found[row])


@contextmanager
def naming(design: Design) -> Iterator[None]:
    """Say which subsystem an error from the numerics is about."""
    try:
        yield
    except InputError as error:
        error.subsystem = error.subsystem or design.block.name
        raise


def no_model(design: Design, what: str, instead: str = "") -> NoExactModel:
    remedy = f"{SIMULATE}, or {instead}." if instead else f"{SIMULATE}."
    return NoExactModel(f"{design.scheme} has no exact model for {what}", remedy, subsystem=design.block.name)


def check_repair(block: ResolvedSubsystem) -> None:
    if block.repair in ("immediate", "deferred") and "repair" in block.given and not _has_repair_time(block):
        raise block.error(
            f'repair is "{block.repair}", but nothing says how long it takes',
            "Give the parts an mttr or repair_time, or the subsystem a repair_rate.",
            key="repair",
        )


def _has_repair_time(block: ResolvedSubsystem) -> bool:
    return block.repair_rate is not None or any(part.repair_time is not None for part in block.parts)


def repair_phrase(design: Design) -> str:
    parts = list(design.counts)
    if any(part.availability is not None for part in parts):
        return "each unit repaired independently"
    if all(time is not None and not time.mean for time in map(design.repair_time, parts)):
        return "repair that takes no time"
    if (repair := design.block.repair_of(parts)) == "none":
        return "no repair"
    when = "immediate repair" if repair == "immediate" else "repair only after an outage"
    return f"{when} by shared crews" if crews_of(design) < len(design.lineup) else when


def life_phrase(design: Design) -> str:
    parts = design.counts
    lives = [part.life for part in parts]
    if None in lives:
        stated = any(part.availability is not None for part in parts)
        return "given availabilities" if stated else "given reliabilities"
    return "constant failure rates" if all(life and life.rate is not None for life in lives) else "given lives"


def has_general_repair(design: Design) -> bool:
    """Whether its first unit goes at once to a repair that takes time and is not exponential."""
    repair = design.block.parts[design.lineup[0]].repair_time
    general = design.repair_rate is None and repair is not None and not repair.rate and repair.mean > 0
    return general and design.repair == "immediate"


def crews_of(design: Design) -> int:
    """The crews that can ever be busy."""
    crews, units = design.crews, len(design.lineup)
    return crews if crews and crews < units else units
