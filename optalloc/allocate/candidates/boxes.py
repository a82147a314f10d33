"""Boxes of continuous decisions, and the best that any design inside one can do."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.allocate.candidates.rows import table_from
from optalloc.allocate.formulation.objective import Goal
from optalloc.model.blocks import Block, Design, Span
from optalloc.model.subsystem import RepairCapacity
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Figures
from optalloc_solvers.base import Floats

MOST_SPANS = 6
_NARROWEST = 1e-12


class Cell(NamedTuple):
    low: Design
    high: Design
    keys: tuple[str, ...]


def has_spans(block: Block) -> bool:
    return any(
        isinstance(levels, Span) for levels in (block.repair_rate, block.pm_interval, *block.parameters.values())
    )


def whole(design: Design, spans: dict[str, Span]) -> Cell:
    if len(spans) > MOST_SPANS:
        cause = f"it has {len(spans)} continuous ranges, and the limit is {MOST_SPANS}"
        raise design.block.error(cause, "Give some of them as lists of values.")
    high = design
    for key, span in spans.items():
        high = high.at(key, span.high)
    return Cell(design, high, tuple(spans))


def corners(cell: Cell) -> Iterator[Design]:
    yield cell.low
    yield cell.high
    for count in range(1, len(cell.keys)):
        for raised in itertools.combinations(cell.keys, count):
            corner = cell.low
            for key in raised:
                corner = corner.at(key, cell.high.level(key))
            yield corner


def divisible(cell: Cell) -> bool:
    return any(_width(cell, key) > _NARROWEST for key in cell.keys)


def split(cell: Cell) -> list[Cell]:
    """Pieces across the widest side, equal in ratio, since rates and times matter by their ratios."""
    key = max(cell.keys, key=lambda key: _width(cell, key))
    low, high = cell.low.level(key), cell.high.level(key)
    pieces = 4 if len(cell.keys) == 1 else 2
    inner = [low * (high / low) ** (i / pieces) if low else high / 8 ** (pieces - i) for i in range(1, pieces)]
    return [
        Cell(cell.low.at(key, start), cell.high.at(key, end), cell.keys)
        for start, end in itertools.pairwise([low, *inner, high])
    ]


def best_within(goal: Goal, boxes: Sequence[Cell]) -> tuple[Floats, bool]:
    """A row that no design in each cell beats, and whether that is proven rather than guessed from the corners."""
    lows, highs = [box.low for box in boxes], [box.high for box in boxes]
    scheme, figures = scheme_named(lows[0].scheme), Figures()
    # A user's own cost function may fall as the rate rises, and nothing here can tell.
    proven = not goal.money or all(
        isinstance(box.low.block.repair_capacity, RepairCapacity | None) or "repair_rate" not in box.keys
        for box in boxes
    )
    for need in goal.needs:
        best = scheme.best_between(lows, highs, need)
        if best is None:
            proven, ends = False, (scheme.evaluate(lows, need), scheme.evaluate(highs, need))
            most = ("reliability", "availability", "mttf")
            best = {key: (np.maximum if key in most else np.minimum)(ends[0][key], ends[1][key]) for key in ends[0]}
        figures |= best
    table = table_from(goal, lows, figures)
    return (table if proven else np.minimum(table, table_from(goal, highs, figures))), proven


def _width(cell: Cell, key: str) -> float:
    low, high = cell.low.level(key), cell.high.level(key)
    if low:
        return math.log(high / low)
    # A cell that starts at 0 has no ratio, so it is measured against the whole range.
    return 10 * high / scheme_named(cell.low.scheme).spans(cell.low)[key].high
