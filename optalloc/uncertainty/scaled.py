"""Subsystems and designs as they would be if their uncertain failure rates had particular values."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import exponential

_KEPT_BLOCKS = 1 << 15
"""So many scaled subsystems are remembered. A search asks for the same ones at each count of units."""


def uncertain_parts(design: Design) -> tuple[int, ...]:
    """The places, in `design.block.parts`, of the parts that the design uses and whose rate is uncertain."""
    block = design.block
    if not block.uncertain:
        return ()
    return tuple(place for place in sorted(set(design.lineup)) if block.parts[place].rate_spread is not None)


@functools.lru_cache(maxsize=_KEPT_BLOCKS)
def scaled_block(block: ResolvedSubsystem, places: tuple[int, ...], factors: tuple[float, ...]) -> ResolvedSubsystem:
    """The subsystem with the rates of the parts at `places` multiplied by `factors`, and the others at their means."""
    chosen = dict(zip(places, factors, strict=True))
    parts = tuple(_scaled_part(part, chosen.get(place, 1.0)) for place, part in enumerate(block.parts))
    return replace(block, parts=parts, uncertain=False)


def at_factors(design: Design, places: tuple[int, ...], factors: Sequence[tuple[float, ...]]) -> list[Design]:
    """The same decisions in the scaled subsystem, for each of `factors`."""
    block, decisions = design.block, design[1:]
    return [Design(scaled_block(block, places, each), *decisions) for each in factors]


@functools.lru_cache(maxsize=_KEPT_BLOCKS)
def _scaled_part(part: ResolvedPart, factor: float) -> ResolvedPart:
    """A part that is worse than was thought is worse when waiting or carrying the load alone too, in proportion."""
    if part.rate_spread is None or part.life is None:
        return part
    return replace(
        part,
        life=exponential(part.life.mean / factor),
        standby_failure_rate=part.standby_failure_rate * factor,
        alone_failure_rate=None if part.alone_failure_rate is None else part.alone_failure_rate * factor,
        rate_spread=None,
    )
