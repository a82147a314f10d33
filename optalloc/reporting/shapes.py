"""SVG shapes that are wired together. A wire enters each at the middle of its left edge, and leaves on the right."""

from collections.abc import Sequence
from typing import NamedTuple

WIRE = 16
_GAP, _VOTER = 12, 34


class Shape(NamedTuple):
    width: float
    height: float
    svg: str

    def at(self, x: float, middle: float) -> str:
        return f'<g transform="translate({x:g} {middle - self.height / 2:g})">{self.svg}</g>'


def wire(path: str, kind: str = "wire") -> str:
    return f'<path class="{kind}" d="{path}"/>'


def in_series(shapes: Sequence[Shape]) -> Shape:
    height, x, drawn = max(shape.height for shape in shapes), 0.0, []
    for shape in shapes:
        drawn += [wire(f"M{x - WIRE:g} {height / 2:g}h{WIRE}")] * bool(x) + [shape.at(x, height / 2)]
        x += shape.width + WIRE
    return Shape(x - WIRE, height, "".join(drawn))


def in_parallel(shapes: Sequence[Shape], vote: str = "") -> Shape:
    """`vote`, such as "2/3", is drawn where the branches join."""
    width, top, middles, drawn = max(shape.width for shape in shapes) + 2 * WIRE, 0.0, [], []
    for shape in shapes:
        middles.append(middle := top + shape.height / 2)
        lead = (width - shape.width) / 2
        drawn += [wire(f"M0 {middle:g}h{lead:g}M{width:g} {middle:g}h{-lead:g}"), shape.at(lead, middle)]
        top += shape.height + _GAP
    height = top - _GAP
    drawn += [wire(f"M{x:g} {middles[0]:g}V{middles[-1]:g}") for x in (0, width)]
    group = Shape(width, height, "".join(drawn))
    if not vote:
        return group
    size = max(_VOTER, 7 * len(vote) + 8)
    ring = f'<rect class="vote" width="{size}" height="{_VOTER}" rx="{_VOTER / 2:g}"/>'
    return in_series([group, Shape(size, _VOTER, f'{ring}<text x="{size / 2:g}" y="21">{vote}</text>')])


def in_rows(shapes: Sequence[Shape], width: float) -> Shape:
    """A whole series between its two terminals, folded like lines of text so as to fit `width` where it can."""
    rows: list[Shape] = []
    for shape in shapes:
        if rows and rows[-1].width + shape.width + 3 * WIRE + 8 <= width:
            rows[-1] = in_series([rows[-1], shape])
        else:
            rows.append(shape)
    top, left, drawn = 2.0, WIRE + 4, []
    for number, row in enumerate(rows, 1):
        middle, end = top + row.height / 2, left + row.width
        top += row.height + 2 * _GAP
        drawn += [row.at(left, middle), wire(f"M4 {middle:g}H{left}M{end:g} {middle:g}h{WIRE}")]
        if number < len(rows):
            drawn.append(wire(f"M{end + WIRE:g} {middle:g}V{top - _GAP:g}H4V{top + rows[number].height / 2:g}"))
        terminals = [4.0] * (number == 1) + [end + WIRE] * (number == len(rows))
        drawn += [f'<circle class="end" cx="{x:g}" cy="{middle:g}" r="3.5"/>' for x in terminals]
    return Shape(max(row.width for row in rows) + 2 * left, top - 2 * _GAP + 2, "".join(drawn))
