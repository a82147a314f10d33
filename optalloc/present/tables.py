"""Tables and labelled lines, laid out as text or as HTML."""

import html as markup
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from optalloc.model.formatting import printable

_WIDTH = 110
PLAIN = 'class="tex2jax_ignore mathjax_ignore"'  # or a notebook would typeset names that hold a $


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    left: int = 1
    """So many columns hold words; the rest hold numbers."""


def layout(table: Table) -> list[str]:
    lines = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    pads = [str.ljust if place < table.left else str.rjust for place in range(len(widths))]
    return [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
        for row in lines
    ]


def labelled(lines: Sequence[tuple[str, str]]) -> list[str]:
    width = max((len(title) for title, _ in lines), default=0) + 2
    return [
        textwrap.fill(
            printable(words),
            _WIDTH,
            initial_indent=printable(title).ljust(width),
            subsequent_indent=" " * width,
            break_on_hyphens=False,
        )
        for title, words in lines
    ]


def table_html(table: Table, notes: Sequence[str] = ()) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        sides = ["left" if place < table.left else "right" for place in range(len(cells))]
        pairs = zip(sides, map(markup.escape, cells), strict=True)
        return "<tr>" + "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs) + "</tr>"

    rows = [row(table.header, "th"), *(row(cells, "td") for cells in table.rows)]
    below = [f"<p {PLAIN}>{markup.escape(note)}</p>" for note in notes if note]
    return "\n".join([f"<table {PLAIN}>", *rows, "</table>", *below])


class Section(NamedTuple):
    """A titled part of the output, which the terminal, a notebook, the report and the workbook each show."""

    title: str
    lines: Sequence[tuple[str, str]] = ()
    """Each is a label and its words."""
    table: Table | None = None
