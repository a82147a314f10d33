"""Charts, drawn with matplotlib's objects alone: no pyplot, no window, and no name read as mathtext."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from optalloc.model.formatting import amount, printable
from optalloc.model.wording import capital, label

INK, BLUE, ORANGE, GREY = "#1f2933", "#1f5f99", "#c9571c", "#d9dee4"
_MAX_MARKERS = 60
_LONGEST_NAME = 48


def new_axes(width: float = 7.2, height: float = 3.6) -> Axes:
    """Axes on a figure of their own, sized in inches."""
    return Figure(figsize=(width, height), layout="constrained").add_subplot()


def draw_curve(
    ax: Axes,
    used: ArrayLike,
    fails: ArrayLike,
    *,
    over: str,
    measure: str,
    chosen: tuple[float, float] | None = None,
    limit: float | None = None,
    floor: float | None = None,
) -> None:
    """The best `measure` for each amount of `over`, as steps on a scale of nines.

    `fails` is the chance of failure, and so is the y axis: logarithmic, upside down and labelled with the complement.
    `chosen` marks a point `(used, fails)`, `limit` a budget and `floor` the most `fails` allowed. A design that cannot
    fail is drawn at the top edge.
    """
    order = np.argsort(used, kind="stable")
    x, y = np.asarray(used, dtype=float)[order], np.asarray(fails, dtype=float)[order]
    shown = np.concatenate([y, [chosen[1]] if chosen else [], [floor] if floor else []])
    positive = shown[shown > 0]
    best, worst = (float(positive.min()), float(positive.max())) if len(positive) else (1e-3, 1.0)
    margin = max(worst / best, 1.2) ** 0.07
    top = best / margin / (10 if len(positive) < len(shown) else 1)

    marker = "o" if len(x) <= _MAX_MARKERS else ""
    ax.plot(x, np.maximum(y, top), drawstyle="steps-post", color=BLUE, lw=1.6, marker=marker, ms=3.5, clip_on=False)
    if limit is not None:
        ax.axvline(limit, color=INK, lw=0.8, ls=(0, (4, 3)), label="Limit")
    if floor:
        ax.axhline(floor, color=INK, lw=0.8, ls=(0, (1, 2)), label="Required")
    if chosen:
        ax.plot(chosen[0], max(chosen[1], top), "o", color=ORANGE, mec="white", ms=10, clip_on=False, label="Chosen")
    if chosen or floor or limit is not None:
        _legend(ax, reverse=True)
    ax.set_yscale("log")
    ax.set_ylim(min(worst * margin, 1.0), top)
    ax.yaxis.set_major_locator(_Nines())
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.yaxis.set_major_formatter(lambda value, _: nines_label(value))
    ax.set_ylabel(capital(label(measure)), parse_math=False)
    _finish(ax, capital(label(over) if over == "running_cost" else over), grid="both")


def nines_label(fails: float) -> str:
    """The complement of a tick's chance of failure, exactly."""
    short = Decimal(f"{fails:.6g}")
    return f"1 - {fails:.3g}" if 0 < fails < 1e-7 else f"{(1 - short).normalize():f}"


class _Nines(ticker.Locator):
    """Whole nines where there are several; else 1, 2 and 5 of each; else even steps."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        stride = math.ceil(len(powers) / 9)
        for digits in ((1,), (1, 2, 5)):
            ticks = [float(f"{digit}e{power}") for power in powers if power % stride == 0 for digit in digits]
            if len(inside := [tick for tick in ticks if low <= tick <= high]) >= 4:
                return inside
        even = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low / high * _mantissa(high), _mantissa(high))
        return [tick for step in even if low <= (tick := step * high / _mantissa(high)) <= high]


def _mantissa(value: float) -> float:
    return float(value / 10.0 ** math.floor(math.log10(value)))


def draw_tornado(
    ax: Axes,
    names: Sequence[str],
    lowered: ArrayLike,
    raised: ArrayLike,
    *,
    base: float,
    title: str,
    share: float,
    nines: bool = False,
) -> None:
    """For each input, bars from `base` to where the figure goes when the input is lowered and raised by `share`.

    With `nines` the figures are chances of failure, and the axis is reversed and labelled with their complements.
    """
    places = np.arange(len(names))
    for ends, offset, colour, words in ((lowered, -0.19, BLUE, "lower"), (raised, 0.19, ORANGE, "higher")):
        widths = np.asarray(ends, dtype=float) - base
        for place in places[np.isnan(widths)]:
            ax.text(base, place + offset, " no answer", color=colour, fontsize=7.5, va="center")
        widths[~np.isfinite(widths)] = 0.0
        ax.barh(places + offset, widths, 0.36, left=base, color=colour, label=f"Input {100 * share:g}% {words}")
    ax.axvline(base, color=INK, lw=0.8)
    ax.use_sticky_edges = False
    ax.set_yticks(places, [shortened(name, _LONGEST_NAME) for name in names], parse_math=False)
    ax.set_ylim(len(names) - 0.4, -0.6)
    _legend(ax)
    _finish(ax, title, grid="x")
    ax.tick_params(axis="y", length=0)
    if nines:
        best, worst = ax.get_xlim()
        ax.set_xlim(min(worst, 1.0), max(best, 0.0))
        ax.xaxis.set_major_formatter(lambda value, _: nines_label(value))


def shortened(name: str, most: int) -> str:
    """With its middle left out, since names in a list tend to differ at their ends."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}\u2026{name[most // 2 - most + 1 :]}"


def _legend(ax: Axes, *, reverse: bool = False) -> None:
    above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(**above, ncols=3, frameon=False, fontsize=9, labelcolor=INK, reverse=reverse)


def _finish(ax: Axes, title: str, grid: Any) -> None:
    ax.set_xlabel(shortened(title, 2 * _LONGEST_NAME), parse_math=False)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda value, _: amount(value, 10))
    ax.grid(axis=grid, color=GREY, lw=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=9)


def to_svg(ax: Axes) -> str:
    """An `<svg>` element for a page. Its text stays text, so the browser's fonts cover every script."""
    stream = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "optalloc"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        assert isinstance(ax.figure, Figure)
        ax.figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = stream.getvalue()
    # Several charts share a page, where ids must differ and a style sheet would reach everything.
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    return re.sub(r'<g id="[^"]*"', "<g", svg)
