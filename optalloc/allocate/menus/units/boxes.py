"""Boxes of continuous decisions, and the best that any design inside one can do.

A box's bounding option takes each column at its best over the box. The figures come from the scheme's own bound, at the
longest MTBFs in the box, relaxed for the shorter ones (`schemes/optimistic/mtbf.py`). Costs and uses are taken at the
end where they are least. Every column closes on its true value as the box shrinks, so splitting closes the gap.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.rows import table_from
from optalloc.model.blocks import Design, ResolvedSubsystem, Span
from optalloc.model.measures import Basis
from optalloc.model.subsystem import RepairCapacity
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics, Scheme
from optalloc.schemes.optimistic import mtbf
from optalloc_solvers.base import Floats

MAX_SPANS = 6
_NARROWEST = 1e-12
"""A side whose ends are this close, in ratio, is not split again."""


class Box(NamedTuple):
    low: Design
    high: Design
    keys: tuple[str, ...]


def has_spans(block: ResolvedSubsystem) -> bool:
    own = (block.repair_rate, block.pm_interval, *block.parameters.values(), *block.values.values())
    return any(isinstance(levels, Span) for levels in (*own, *(part.mtbf_levels for part in block.parts)))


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
    starts = [box.low.at(key, level) for level in inner]
    ends = starts if len(box.keys) == 1 else [box.high.at(key, level) for level in inner]
    return [Box(start, end, box.keys) for start, end in zip([box.low, *starts], [*ends, box.high], strict=True)]


def best_within(formulation: Formulation, boxes: Sequence[Box]) -> tuple[Floats, bool]:
    """A row that no design in each box beats, and whether that is proven rather than guessed from the corners."""
    lows, highs = [box.low for box in boxes], [box.high for box in boxes]
    scheme, figures = scheme_named(lows[0].scheme), Metrics()
    # A user's own cost function may fall as the rate rises, and nothing here can tell.
    proven = not formulation.money or all(
        isinstance(box.low.block.repair_capacity, RepairCapacity | None) or "repair_rate" not in box.keys
        for box in boxes
    )
    for need in formulation.needs:
        best = _bound(scheme, boxes, need)
        if best is None:
            proven, ends = False, (scheme.evaluate(lows, need), scheme.evaluate(highs, need))
            most = ("reliability", "availability", "mttf")
            best = {key: (np.maximum if key in most else np.minimum)(ends[0][key], ends[1][key]) for key in ends[0]}
        figures |= best
    matrix, names = formulation.resource_matrix, formulation.resources
    uses = matrix.used_by(lows, names)
    if rows := [row for row, box in enumerate(boxes) if _mtbf_keys(box)]:
        uses[rows] = matrix.least_between([lows[row] for row in rows], [highs[row] for row in rows], names)
    table = table_from(formulation, lows, figures, uses)
    if not proven:
        table = np.minimum(table, table_from(formulation, highs, figures, uses))
    return table, proven


def _bound(scheme: Scheme, boxes: Sequence[Box], measure: Basis) -> Metrics | None:
    """Figures that no design in each box beats, if the scheme knows any."""
    lows, highs = [box.low for box in boxes], [box.high for box in boxes]
    if not any(map(_mtbf_keys, boxes)):
        return scheme.bound_over_box(lows, highs, measure)
    effects = [scheme.mtbf_effect(box.high, measure) if _mtbf_keys(box) else "monotone" for box in boxes]
    if None in effects:
        return None
    if all(_mtbf_keys(box) == box.keys for box in boxes):
        best: Metrics | None = scheme.evaluate(highs, measure)
    else:
        best = scheme.bound_over_box([_with_longest_mtbfs(box) for box in boxes], highs, measure)
    return best and mtbf.relaxed(best, [effect for effect in effects if effect], lows, highs)


def _mtbf_keys(box: Box) -> tuple[str, ...]:
    return tuple(key for key in box.keys if key.startswith("parts."))


def _with_longest_mtbfs(box: Box) -> Design:
    """Its low corner, but for the MTBFs. It shares the high corner's subsystem, as a scheme's bound expects."""
    design = box.low
    for key in _mtbf_keys(box):
        design = design.at(key, box.high.level(key))
    return design._replace(block=box.high.block)


def _width(box: Box, key: str) -> float:
    low, high = float(box.low.level(key)), float(box.high.level(key))
    if low:
        return math.log(high / low)
    # A box that starts at 0 has no ratio, so it is measured against the whole range.
    return 10 * high / scheme_named(box.low.scheme).spans(box.low)[key].high
