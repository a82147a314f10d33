"""Tables and labelled lines, laid out as text or as HTML.

Text has no set width unless `fitted_to` gives one, as the command line does on a terminal. A table is then made to fit
without losing a column or breaking a number: the names of its groups go above them, its headings wrap, then its words,
and then it is folded into blocks.
"""

import html as markup
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

from optalloc.model.formatting import printable

_WIDTH: ContextVar[int | None] = ContextVar("width", default=None)
_PROSE_WIDTH = 110
"""Sentences wrap here even where there is more room, since longer lines are hard to read."""
_GAP = 2
_NARROWEST_WORDS = 16
"""A column of words is not squeezed below this; the table is folded instead."""
_LONGEST_LABEL = 23
"""A longer label stands on a line of its own."""
_BREAK = re.compile(r"(?<!\(per) (?!nines\b|needed$)")
"""Any space but those inside a chance such as 12 nines, a unit such as (per h), or "2 needed"."""
PLAIN = 'class="tex2jax_ignore mathjax_ignore"'  # or a notebook would typeset names that hold a $


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    left: int = 1
    """So many columns hold words. The rest hold numbers, each made by `model.formatting` so that it keeps its value."""


@contextmanager
def fitted_to(width: int | None) -> Iterator[None]:
    token = _WIDTH.set(width)
    try:
        yield
    finally:
        _WIDTH.reset(token)


def columns_taken(text: str) -> int:
    """Its width on a terminal, where a Chinese character takes two columns and an accent none."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF") for char in text)


def wrapped(text: str, width: int) -> list[str]:
    """Lines of at most `width`, broken only at spaces. A longer word keeps a line to itself."""
    if columns_taken(text) <= width:
        return [text]
    first, *words = _BREAK.split(text)
    lines, indent = [first], text[: len(text) - len(text.lstrip(" "))]
    for word in words:
        if columns_taken(lines[-1]) + 1 + columns_taken(word) <= width or not lines[-1].strip():
            lines[-1] += f" {word}"
        else:
            lines.append(indent + word)
    return lines


def fitted(text: str) -> str:
    """Text with each line that is too long wrapped. Tables and labelled lines fit already."""
    width = _WIDTH.get()
    return text if width is None else "\n".join(part for line in text.split("\n") for part in wrapped(line, width))


def layout(table: Table) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths, room = [max(map(columns_taken, column)) for column in zip(*cells, strict=True)], _WIDTH.get()
    if room is None or _total(widths) <= room:
        return _block(cells, widths, table.left, range(len(widths)))
    left, titles = table.left, [""] * len(cells)
    if left > 1 and not all(row[0] for row in cells[1:]):
        # The first column names groups of rows, so each name can stand above its group instead.
        titles, left = ["", *(row[0] for row in cells[1:])], left - 1
        cells = [[" " * _GAP + row[1], *row[2:]] for row in cells]
    widths = _squeezed(list(zip(*cells, strict=True)), left, room)
    lines: list[str] = []
    for kept in _folded(widths, room):
        lines += ["", *_block(cells, widths, left, kept, titles)]
    return lines[1:]


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _squeezed(columns: Sequence[Sequence[str]], left: int, room: int) -> list[int]:
    """Widths with the headings wrapped, and the columns of words too if that saves folding the table."""

    def longest_word(texts: Sequence[str]) -> int:
        return max(
            columns_taken(word) + len(text) - len(text.lstrip(" ")) for text in texts for word in _BREAK.split(text)
        )

    whole = [max([longest_word(column[:1]), *map(columns_taken, column[1:])]) for column in columns]
    least = [
        min(width, max(_NARROWEST_WORDS, longest_word(column))) if index < left else width
        for index, (width, column) in enumerate(zip(whole, columns, strict=True))
    ]
    if _total(least) > room:
        return [min(width, max(small, room * 2 // 5)) for width, small in zip(whole, least, strict=True)]
    while _total(whole) > room:
        whole[max(range(left), key=lambda index: whole[index] - least[index])] -= 1
    return whole


def _folded(widths: Sequence[int], room: int) -> list[list[int]]:
    """The columns of each block. Every block repeats the first, which names the row."""
    blocks = [[0]]
    for index in range(1, len(widths)):
        if len(blocks[-1]) > 1 and _total([widths[kept] for kept in (*blocks[-1], index)]) > room:
            blocks.append([0])
        blocks[-1].append(index)
    return blocks


def _block(
    cells: Sequence[Sequence[str]], widths: Sequence[int], left: int, kept: Sequence[int], titles: Sequence[str] = ()
) -> list[str]:
    def line(texts: Sequence[str]) -> str:
        padded = []
        for index, text in zip(kept, texts, strict=True):
            spaces = " " * (widths[index] - columns_taken(text))
            padded.append(text + spaces if index < left else spaces + text)
        return (" " * _GAP).join(padded).rstrip()

    lines: list[str] = []
    for number, row in enumerate(cells):
        lines += filter(None, titles[number : number + 1])
        pieces = [wrapped(row[index], widths[index]) for index in kept]
        height = max(map(len, pieces))
        # A heading sits on its rule, and any other cell hangs from the top of its row.
        filled = [
            each + [""] * (height - len(each)) if number else [""] * (height - len(each)) + each for each in pieces
        ]
        lines += map(line, zip(*filled, strict=True))
        if not number:
            lines.append(line(["-" * widths[index] for index in kept]))
    return lines


def labelled(lines: Sequence[tuple[str, str]]) -> list[str]:
    titles = [printable(title) for title, _ in lines]
    indent = max((size for size in map(columns_taken, titles) if size <= _LONGEST_LABEL), default=0) + _GAP
    room = min(_WIDTH.get() or _PROSE_WIDTH, _PROSE_WIDTH) - indent
    made = []
    for title, (_, words) in zip(titles, lines, strict=True):
        size = columns_taken(title)
        lead = title + (" " * (indent - size) if size < indent else "\n" + " " * indent)
        made.append(lead + ("\n" + " " * indent).join(wrapped(printable(words), room)))
    return made


def table_html(table: Table, notes: Sequence[str] = ()) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        sides = ["left" if place < table.left else "right" for place in range(len(cells))]
        pairs = zip(sides, map(markup.escape, cells), strict=True)
        return "<tr>" + "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs) + "</tr>"

    rows = [row(table.header, "th"), *(row(cells, "td") for cells in table.rows)]
    below = [f"<p {PLAIN}>{markup.escape(note)}</p>" for note in notes if note]
    return "\n".join([f"<table {PLAIN}>", *rows, "</table>", *below])


@dataclass(frozen=True)
class Section:
    """A titled part of the output, which the terminal, a notebook, the report and the workbook each show."""

    title: str
    lines: Sequence[tuple[str, str]] = ()
    """Each is a label and its words."""
    table: Table | None = None
