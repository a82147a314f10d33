"""A table's cells, whatever kind of file they came from."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from optalloc.io.code_pages import Guess
from optalloc.io.decoding import MAX_BYTES
from optalloc.io.tables.findings import refusal


class Limits(NamedTuple):
    rows: int
    columns: int
    cells: int
    size: int
    """Of the file, in bytes."""


LIST_LIMITS = Limits(250_000, 1_000, 10_000_000, MAX_BYTES)
LOG_LIMITS = Limits(2_000_000, 1_000, 20_000_000, 3 * MAX_BYTES)

Cell = str | float
"""Trimmed text, which is empty for a blank, or a number that the file stores as one."""
Rank = Callable[[list[list[Cell]]], int]
"""How much some rows look like the table that is sought."""
ERROR, UNCALCULATED = "#ERROR", "#UNCALCULATED"
"""These stand for a spreadsheet's error, and for a formula with no saved value."""

_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\u200b\ufeff\ud800-\udfff]")
_GAPS = re.compile(r" *[\x00-\x1f\x7f-\xa0\u2007\u2009\u2028\u2029\u202f][\x00-\x20]*")


@dataclass
class Grid:
    rows: list[list[Cell]]
    first_row: int = 1
    """The number that the user knows `rows[0]` by."""
    sheet: str | None = None
    delimiter: str | None = None
    guessed_encoding: Guess | None = None
    other_sheets: list["Grid"] = field(default_factory=list)
    """The workbook's other visible sheets, in case one of them lists the sites."""


def check_size(rows: int, columns: int, limits: Limits) -> None:
    for count, most, name in zip((rows, columns, rows * columns), limits, limits._fields, strict=False):
        if count > most:
            advice = "Delete any stray cells far from the table, and what is not needed"
            raise refusal(f"it spans more than the limit of {most:,} {name}", advice)


def tidy(text: str) -> str:
    """Text on one line, without what cannot be seen."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", _GAPS.sub(" ", _UNSEEN.sub("", text))).strip()


def as_cell(value: Any) -> Cell:
    if type(value) is float:
        return value
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, numbers.Integral):
        return str(value)  # A long part number would lose digits as a float.
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value, None) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds() / 3600:.16e} h"
    return "" if value is None else tidy(str(value))


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def column_letter(index: int) -> str:
    return (column_letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def frame_grid(frame: Any, limits: Limits) -> Grid:
    """A DataFrame's cells. Its rows go by position from 0, and a named index is a column."""
    check_size(len(frame), len(frame.columns), limits)
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    titles = [" ".join(map(str, title)) if isinstance(title, tuple) else str(title) for title in frame.columns]
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Grid([[as_cell(value) for value in row] for row in (titles, *cells)], first_row=-1)
