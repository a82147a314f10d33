"""The report's charts, written as SVG.

Positions across a chart are percentages and its text has a fixed size, so it narrows to a phone and stays legible. The
text stays text, so the reader's browser supplies a font for any script. The page's style sheet gives the colours.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from markupsafe import Markup, escape

from optalloc.model.formatting import shortened
from optalloc.present import scales
from optalloc.present.scales import Scale

_CURVE_HEIGHT, _AXIS_HEIGHT, _ROW_HEIGHT, _LETTER_WIDTH = 250, 42, 42, 7
_MAX_MARKERS, _LONGEST_NAME = 60, 48
_TICKS_ON_A_PHONE = 4
"""Where an axis has more, a narrow screen hides every other label."""
COLOURS = ("blue", "orange", "green", "grey")
Point = tuple[float, float]


class Interval(NamedTuple):
    name: str
    low: float
    median: float
    high: float
    mean: float
    floor: float | None


def _x(scale: Scale, value: float) -> str:
    return f"{100 * scale.share(value):.2f}%"


def _text(words: str, x: str, y: float, kind: str = "") -> str:
    return f'<text class="{kind}" x="{x}" y="{y:.1f}">{escape(shortened(words, _LONGEST_NAME))}</text>'


def _line(kind: str, x1: str, y1: float, x2: str, y2: float) -> str:
    return f'<line class="{kind}" x1="{x1}" y1="{y1:.1f}" x2="{x2}" y2="{y2:.1f}"/>'


def _dot(kind: str, x: str, y: float, radius: float) -> str:
    return f'<circle class="{kind}" cx="{x}" cy="{y:.1f}" r="{radius:g}"/>'


def _bar(kind: str, scale: Scale, ends: Point, top: float, height: float) -> str:
    left, right = sorted(100 * scale.share(end) for end in ends)
    return f'<rect class="{kind}" x="{left:.2f}%" y="{top:g}" width="{right - left:.2f}%" height="{height:g}"/>'


def _y(up: Scale, value: float) -> float:
    return _CURVE_HEIGHT * (1 - up.share(value))


def _heights(up: Scale) -> list[str]:
    """The level lines of a grid, and their labels."""
    return [
        _line("grid", "0", _y(up, tick), "100%", _y(up, tick)) + _text(up.label(tick), "-6", _y(up, tick) + 4, "right")
        for tick in up.ticks
    ]


def _room_for(up: Scale) -> int:
    return _LETTER_WIDTH * max((len(up.label(tick)) for tick in up.ticks), default=1) + 10


def _path(kind: str, steps: str) -> str:
    """A path cannot take percentages, so it is stretched inside a frame of its own."""
    frame = f'height="{_CURVE_HEIGHT}" viewBox="0 0 100 {_CURVE_HEIGHT}" preserveAspectRatio="none"'
    return f'<svg {frame}><path class="{kind}" d="{steps}"/></svg>'


def _chart(
    marks: Sequence[str],
    across: Scale,
    height: float,
    title: str,
    key: Mapping[str, str],
    *,
    left: int = 22,
    above: str = "",
) -> Markup:
    """The marks over a grid, with the axis below them and the key above."""
    axis = [_line("grid", "0", height, "100%", height), _text(title, "50%", height + 36, "middle")]
    for place, tick in enumerate(across.ticks):
        x, spare = _x(across, tick), place % 2 and len(across.ticks) > _TICKS_ON_A_PHONE
        axis += [
            _line("grid", x, 0, x, height + 4),
            _text(across.label(tick), x, height + 17, "middle" + " spare" * spare),
        ]
    entries = "".join(f'<span><i class="{kind}"></i>{escape(words)}</span>' for kind, words in key.items())
    return Markup(
        f'<div class="legend"><b>{escape(above)}</b>{entries}</div><div class="plot" style="padding-left:{left}px">'
        f'<svg width="100%" height="{height + _AXIS_HEIGHT:g}">{"".join([*axis, *marks])}</svg></div>'
    )


def curve(
    points: Sequence[Point],
    *,
    across_title: str,
    up_title: str,
    chosen: Point | None = None,
    others: Mapping[str, Point] | None = None,
    rules: Mapping[str, float] | None = None,
    floor: float | None = None,
    markers: bool = True,
    label: Callable[[float], str] = scales.nines_label,
) -> Markup:
    """Steps through points `(x, chance of failure)` on a scale of nines. Each point's chance holds up to the next.

    `others` are up to three further points by name, and `rules` up to two upright lines. `floor` is the greatest
    chance of failure that is allowed. `label` writes the chance of failure at a tick.
    """
    everything, rules = [*points, *filter(None, [chosen]), *(others or {}).values()], rules or {}
    across = scales.linear([*(x for x, _ in everything), *rules.values()])
    up = scales.nines([*(y for _, y in everything), *filter(None, [floor])])
    up = up._replace(label=label)

    height, marks, key = functools.partial(_y, up), _heights(up), {}
    for kind, (name, x) in zip(("dashed", "dotted"), rules.items(), strict=False):
        marks.append(_line(kind, _x(across, x), 0, _x(across, x), _CURVE_HEIGHT))
        key[kind] = name
    if floor:
        marks.append(_line("dotted", "0", height(floor), "100%", height(floor)))
        key["dotted"] = "Required"
    first, *later = [(100 * across.share(x), height(y)) for x, y in points]
    path = f"M{first[0]:.2f} {first[1]:.1f}" + "".join(f"H{x:.2f}V{y:.1f}" for x, y in later)
    marks.append(_path("steps", path))
    if markers and len(points) <= _MAX_MARKERS:
        marks += [_dot("blue", _x(across, x), height(y), 2.5) for x, y in points]
    for kind, (name, (x, y)) in zip(("green", "grey", "ink"), (others or {}).items(), strict=False):
        marks.append(_dot(kind, _x(across, x), height(y), 5.5))
        key[f"{kind} round"] = name
    if chosen:
        marks.append(_dot("orange", _x(across, chosen[0]), height(chosen[1]), 6))
        key["orange round"] = "Chosen"
    return _chart(marks, across, _CURVE_HEIGHT, across_title, key, left=_room_for(up), above=up_title)


def lines(
    series: Mapping[str, Sequence[Point]],
    *,
    across_title: str,
    up_title: str,
    nines: bool,
    rules: Sequence[float] = (),
    ruled: str = "",
) -> Markup:
    """Up to four named lines through points. With `nines`, their heights are chances of failure.

    `rules` are upright lines, which the key calls `ruled`.
    """
    everything = [point for points in series.values() for point in points]
    across = scales.linear([*(x for x, _ in everything), *rules])
    if all(x % 1 == 0 for x, _ in everything) and not rules:  # It may be a count, such as of copies.
        across = across._replace(ticks=[tick for tick in across.ticks if tick % 1 == 0] or across.ticks)
    up = (scales.nines if nines else scales.linear)(y for _, y in everything)
    marks, key = _heights(up), {"dashed": ruled} if rules else {}
    marks += [_line("dashed", _x(across, x), 0, _x(across, x), _CURVE_HEIGHT) for x in rules]
    for kind, (name, points) in zip(COLOURS, series.items(), strict=False):
        placed = [(100 * across.share(x), _y(up, y)) for x, y in sorted(points)]
        marks.append(_path(f"steps {kind}", "M" + "L".join(f"{x:.2f} {y:.1f}" for x, y in placed)))
        marks += [_dot(kind, f"{x:.2f}%", y, 3) for x, y in placed if len(placed) <= _MAX_MARKERS]
        key |= {f"{kind} round": name} if name else {}
    return _chart(marks, across, _CURVE_HEIGHT, across_title, key, left=_room_for(up), above=up_title)


def tornado(
    names: Sequence[str],
    lowered: Sequence[float],
    raised: Sequence[float],
    *,
    base: float,
    title: str,
    share: float,
    nines: bool = False,
) -> Markup:
    """For each input, bars from `base` to where the figure goes when the input is lowered and raised by `share`.

    With `nines` the figures are chances of failure, and the axis is reversed and labelled with their complements.
    """
    across = (scales.linear_chances if nines else scales.linear)([base, *lowered, *raised])
    marks, middle = [], _x(across, base)
    for place, (name, *ends) in enumerate(zip(names, lowered, raised, strict=True)):
        top = place * _ROW_HEIGHT
        marks += [_line("grid", "0", top, "100%", top), _text(name, "0", top + 13, "name")]
        for kind, end, y in zip(("blue", "orange"), ends, (top + 18, top + 28), strict=True):
            if math.isnan(end):
                marks.append(
                    _text("(no answer)", middle, y + 8, f"small {kind}" + " right" * (across.share(base) > 0.7))
                )
            else:
                marks.append(_bar(kind, across, (base, end), y, 9))
        marks.append(_line("rule", middle, top + 16, middle, top + 39))
    key = {"blue": f"Input {100 * share:g}% lower", "orange": f"Input {100 * share:g}% higher"}
    return _chart(marks, across, len(names) * _ROW_HEIGHT + 4, title, key)


def intervals(rows: Sequence[Interval], title: str) -> Markup:
    """For each chance of failure, its range from the 5% to the 95% point, on a scale of nines."""
    across = scales.nines(value for row in rows for value in row[1:] if value is not None)
    marks, key = [], {"pale": "5% to 95%", "blue round": "Median", "orange round": "Expected"}
    for place, row in enumerate(rows):
        top = place * (_ROW_HEIGHT + 8)
        marks += [_text(row.name, "0", top + 13, "name"), _bar("pale", across, (row.low, row.high), top + 22, 16)]
        marks += [_dot("blue", _x(across, row.median), top + 30, 5), _dot("orange", _x(across, row.mean), top + 30, 5)]
        if row.floor is not None:
            marks.append(_line("dashed", _x(across, row.floor), top + 16, _x(across, row.floor), top + 46))
            key["dashed"] = "Required"
    return _chart(marks, across, len(rows) * (_ROW_HEIGHT + 8) + 4, title, key)


def on_bands(values: Sequence[tuple[str, float]], bands: Mapping[str, Point], title: str) -> Markup:
    """Named values on a logarithmic axis that falls to the right, over named bands. The first value stands out."""
    ends = sorted({end for band in bands.values() for end in band})
    shown = [value for _, value in values if value > 0]
    worst, best = min(1.0, 1.5 * max(ends + shown)), max(min(ends + shown) / 1.5, ends[0] / 1000)
    across = Scale(worst, best, ends, lambda value: f"{value:.0e}", logarithmic=True)
    height, marks = 22 + len(values) * 32, []
    for place, (name, band) in enumerate(bands.items()):
        marks += [_bar("band", across, band, 0, height)] * (place % 2)
        marks.append(_text(name, _x(across, math.sqrt(band[0] * band[1])), 14, "middle strong"))
    for place, (name, value) in enumerate(values):
        top, x = 22 + place * 32, _x(across, value)
        marks += [_text(name, "0", top + 11, "name"), _line("rule", "0", top + 21, x, top + 21)]
        marks.append(_dot("blue" if place else "orange", x, top + 21, 4.5 if place else 6))
    return _chart(marks, across, height, title, {})
