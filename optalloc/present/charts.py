"""The trade-off curve as a matplotlib picture. The report draws its own charts, in `reporting.svg`.

matplotlib's settings and Python's warning filters belong to the whole process, so even a passing change to them would
reach the caller's other threads. Nothing here changes either. Each artist is given its properties outright instead,
and a letter that no font has is replaced before matplotlib could warn of it.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from optalloc.model.formatting import measure as figure_of
from optalloc.model.formatting import shortened
from optalloc.model.measures import has_unit
from optalloc.present import scales

INK, BLUE, ORANGE, GREY = "#1f2933", "#1f5f99", "#c9571c", "#d9dee4"
FIGURE: dict[str, Any] = {
    "figsize": (8, 4.5),
    "facecolor": "white",
    "edgecolor": "white",
    "frameon": True,
    "layout": "none",
}
_FONT = "DejaVu Sans"
"""It comes with matplotlib."""
_MAX_MARKERS, _LONGEST_TITLE, _DOTS_PER_INCH = 60, 80, 120
_LINE: dict[str, Any] = {
    "linestyle": "-",
    "solid_capstyle": "butt",
    "solid_joinstyle": "round",
    "fillstyle": "full",
    "clip_on": False,
}


def draw_curve(
    ax: Axes,
    used: Sequence[float],
    heights: Sequence[float],
    *,
    measure: str,
    titles: tuple[str, str, str],
    chosen: tuple[float, float] | None = None,
    target: float | None = None,
) -> None:
    """The best `measure` for each amount that is used, as steps. `titles` are the picture's, then those of its axes.

    For a chance, `heights` are those of failure, on a scale of nines: logarithmic, upside down and labelled with the
    complement. `chosen` marks a point `(used, height)`, and `target` a height. A design that cannot fail is drawn at
    the top edge.
    """
    marked = [chosen] if chosen else []
    in_nines, across = has_unit(measure, "chance"), scales.linear([*used, *(x for x, _ in marked)])
    up = (scales.nines if in_nines else scales.linear)([*heights, *(y for _, y in marked), *filter(None, [target])])
    least = up.end if in_nines else up.start
    dots: dict[str, Any] = {"marker": "o" if len(used) <= _MAX_MARKERS else "", "ms": 4, "mew": 0, "mfc": BLUE}
    ax.plot(used, np.maximum(heights, least), drawstyle="steps-post", color=BLUE, lw=1.6, **dots, **_LINE)
    for x, y in marked:
        dots = {"marker": "o", "ms": 10, "mew": 1, "mec": "white", "mfc": ORANGE}
        ax.plot(x, max(y, least), color=ORANGE, lw=0, label="Chosen", **dots, **_LINE)
        ax.annotate(
            "Chosen", (x, max(y, least)), (-8, 5), textcoords="offset points", ha="right", color=ORANGE, usetex=False
        )
    if target:
        dashed: dict[str, Any] = _LINE | {"linestyle": "--", "marker": ""}
        ax.plot((across.start, across.end), (target, target), color=INK, lw=1, **dashed)
        words = f"Required: {figure_of(measure, 1 - target, target)}"
        # The curve rises, so it is furthest from a low line at the right, and from a high one at the left.
        x, inward, side = (across.end, -6, "right") if up.share(target) < 0.5 else (across.start, 6, "left")
        ax.annotate(words, (x, target), (inward, 4), textcoords="offset points", ha=side, color=INK, usetex=False)
    ax.set_yscale("log" if in_nines else "linear")
    ax.set_xlim(across.start, across.end)
    ax.set_ylim(up.start, up.end)
    words, families = _drawable(shortened(titles[0], _LONGEST_TITLE))
    ax.set_title(words, loc="center", y=1.0, pad=10, color=INK, parse_math=False, usetex=False, fontfamily=families)
    for axis, scale, title in zip((ax.xaxis, ax.yaxis), (across, up), titles[1:], strict=True):
        axis.set_major_locator(ticker.FixedLocator(scale.ticks))
        axis.set_minor_locator(ticker.NullLocator())
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _, write=scale.label: write(value)))
        words, families = _drawable(shortened(title, _LONGEST_TITLE))
        axis.set_label_text(words, parse_math=False, usetex=False, fontfamily=families)


def _drawable(words: str) -> tuple[str, list[str]]:
    """The words, with the code of any letter that no installed font has, and the font families that they need."""
    families, missing = [_FONT], _missing(set(words), font_manager.findfont(_properties([_FONT], 10)))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        is_regular = (font.weight, font.style, font.stretch) == (400, "normal", "normal")
        # A font of last resort claims every letter, and draws a box for it.
        is_real = "lastresort" not in font.name.lower().replace(" ", "")
        if missing and is_regular and is_real and (left := _missing(missing, font.fname)) != missing:
            families, missing = [*families, font.name], left
    return "".join(f"[U+{ord(letter):04X}]" if letter in missing else letter for letter in words), families


def _missing(letters: set[str], font_file: str) -> set[str]:
    try:
        font = font_manager.get_font(font_file)
    except (OSError, RuntimeError):  # The font was removed, or cannot be read.
        return letters
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def _properties(families: Sequence[str], size: float) -> font_manager.FontProperties:
    return font_manager.FontProperties(
        family=list(families), style="normal", variant="normal", weight="normal", stretch="normal", size=size
    )


def new_axes(figure: Figure | None = None) -> Axes:
    """Axes at a fixed place on a figure, by default on one that pyplot does not know of."""
    figure = figure or Figure(dpi=_DOTS_PER_INCH, **FIGURE)
    return figure.add_axes((0.16, 0.13, 0.8, 0.77), facecolor="white")


def apply_style(ax: Axes) -> None:
    """Give axes from `new_axes`, once they are drawn on, the same look whatever the caller's settings are."""
    ax.set_axisbelow(True)
    ax.grid(True, color=GREY, linewidth=0.6, linestyle="-", alpha=1.0)
    ax.tick_params(color=GREY, labelcolor=INK, direction="out", length=3.5, width=0.8, pad=3.5)
    ax.tick_params(left=True, bottom=True, labelleft=True, labelbottom=True)
    ax.tick_params(right=False, top=False, labelright=False, labeltop=False)
    for side, spine in ax.spines.items():
        spine.set(visible=side in ("left", "bottom"), edgecolor=GREY, linewidth=0.8)
    ax.xaxis.label.set(x=0.5, horizontalalignment="center", color=INK)
    ax.yaxis.label.set(y=0.5, horizontalalignment="center", color=INK)
    ax.xaxis.labelpad = ax.yaxis.labelpad = 6.0
    for text in ax.get_xticklabels():
        text.set_horizontalalignment("center")
    for text in ax.get_yticklabels():
        text.set_verticalalignment("center_baseline")
    assert ax.figure is not None
    for artist in ax.figure.findobj():
        artist.set_sketch_params(None)
        artist.set_path_effects([])
        if isinstance(artist, Text):
            size = 11 if artist is ax.title else 10 if artist in (ax.xaxis.label, ax.yaxis.label) else None
            font = _properties(artist.get_fontfamily(), size) if size else _properties([_FONT], 9)
            artist.set(fontproperties=font, usetex=False, parse_math=False, antialiased=True)
        elif isinstance(artist, Line2D):
            artist.set(solid_capstyle="butt", antialiased=True)
    for tick in (*ax.xaxis.get_major_ticks(), *ax.yaxis.get_major_ticks()):
        tick.gridline.set_marker("")


def save_picture(ax: Axes, path: str | os.PathLike[str], suffix: str) -> None:
    """Through the canvas itself, since `savefig` would take the size, margins and colours from the settings."""
    assert isinstance(ax.figure, Figure)
    canvas: Any
    if suffix == ".png":
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        canvas = FigureCanvasAgg(ax.figure)
    elif suffix == ".svg":
        from matplotlib.backends.backend_svg import FigureCanvasSVG

        canvas = FigureCanvasSVG(ax.figure)
    else:
        from matplotlib.backends.backend_pdf import FigureCanvasPdf

        canvas = FigureCanvasPdf(ax.figure)
    getattr(canvas, f"print_{suffix[1:]}")(os.fspath(path))
