"""Boxes of continuous decisions, and the best that any design inside one can do."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.allocate.candidates.rows import table_from
from optalloc.allocate.formulation.objective import Formulation
from optalloc.model.blocks import Design, ResolvedSubsystem, Span
from optalloc.model.subsystem import RepairCapacity
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics
from optalloc_solvers.base import Floats

MAX_SPANS = 6
_NARROWEST = 1e-12


class Box(NamedTuple):
    low: Design
    high: Design
    keys: tuple[str, ...]


def has_spans(block: ResolvedSubsystem) -> bool:
    return any(
        isinstance(levels, Span)
        for levels in (block.repair_rate, block.pm_interval, *block.parameters.values(), *block.values.values())
    )


def root_box(design: Design, spans: dict[str, Span]) -> Box:
    if len(spans) > MAX_SPANS:
        cause = f"it has {len(spans)} continuous ranges, and the limit is {MAX_SPANS}"
        raise design.block.error(cause, "Give some of them as lists of values.")
    high = design
    for key, span in spans.items():
        high = high.at(key, span.high)
    return Box(design, high, tuple(spans))


def corners(box: Box) -> Iterator[Design]:
    yield box.low
    yield box.high
    for count in range(1, len(box.keys)):
        for raised in itertools.combinations(box.keys, count):
            corner = box.low
            for key in raised:
                corner = corner.at(key, box.high.level(key))
            yield corner


def divisible(box: Box) -> bool:
    return any(_width(box, key) > _NARROWEST for key in box.keys)


def split(box: Box) -> list[Box]:
    """Pieces across the widest side, equal in ratio, since rates and times matter by their ratios."""
    key = max(box.keys, key=lambda key: _width(box, key))
    low, high = box.low.level(key), box.high.level(key)
    pieces = 4 if len(box.keys) == 1 else 2
    inner = [low * (high / low) ** (i / pieces) if low else high / 8 ** (pieces - i) for i in range(1, pieces)]
    return [
        Box(box.low.at(key, start), box.high.at(key, end), box.keys)
        for start, end in itertools.pairwise([low, *inner, high])
    ]


def best_within(formulation: Formulation, boxes: Sequence[Box]) -> tuple[Floats, bool]:
    """A row that no design in each cell beats, and whether that is proven rather than guessed from the corners."""
    lows, highs = [box.low for box in boxes], [box.high for box in boxes]
    scheme, figures = scheme_named(lows[0].scheme), Metrics()
    # A user's own cost function may fall as the rate rises, and nothing here can tell.
    proven = not formulation.money or all(
        isinstance(box.low.block.repair_capacity, RepairCapacity | None) or "repair_rate" not in box.keys
        for box in boxes
    )
    for need in formulation.needs:
        best = scheme.bound_over_box(lows, highs, need)
        if best is None:
            proven, ends = False, (scheme.evaluate(lows, need), scheme.evaluate(highs, need))
            most = ("reliability", "availability", "mttf")
            best = {key: (np.maximum if key in most else np.minimum)(ends[0][key], ends[1][key]) for key in ends[0]}
        figures |= best
    table = table_from(formulation, lows, figures)
    return (table if proven else np.minimum(table, table_from(formulation, highs, figures))), proven


def _width(box: Box, key: str) -> float:
    low, high = box.low.level(key), box.high.level(key)
    if low:
        return math.log(high / low)
    # A cell that starts at 0 has no ratio, so it is measured against the whole range.
    return 10 * high / scheme_named(box.low.scheme).spans(box.low)[key].high
