"""Rows written as CSV, TSV or XLSX, with text kept as text."""

import csv
import io
import math
import numbers
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optalloc.io.atomic import replacing
from optalloc.model.errors import InputError
from optalloc.model.formatting import Figure
from optalloc.present.tables import Table

SUFFIXES = (".csv", ".tsv", ".xlsx")
DATA = (*SUFFIXES, ".json")
PICTURES = (".png", ".svg", ".pdf")

Rows = Sequence[Mapping[str, object]]
_Value = str | bool | int | float | None

# A spreadsheet runs such text as a formula. Leading apostrophes count, so that the one added can be taken off again.
_FORMULA = re.compile(r"['\s]*[-=+@\uff0b\uff0d\uff1d\uff20]")
_LONGEST_UNWRAPPED = 40
_PLAIN = frozenset({str, bool, int, float, type(None)})


@dataclass(frozen=True)
class Columns(Sequence[Mapping[str, object]]):
    """Rows that are held as a list of cells under each title, which is far quicker for a long table."""

    cells: Mapping[str, Sequence[object]]

    def __len__(self) -> int:
        return len(next(iter(self.cells.values()), ()))

    def __getitem__(self, row: Any) -> Any:
        return {title: cells[row] for title, cells in self.cells.items()}


@dataclass(frozen=True)
class Listing(Columns):
    """Rows that people work from. Their sheet opens first, with filters, and with a row of totals below them."""

    totals: Mapping[str, object]
    formats: Mapping[str, str]
    """A spreadsheet's number format for some of the columns."""


@dataclass(frozen=True)
class Labelled(Columns):
    """Rows with labels and units, for people."""

    fields: Collection[str] = ()
    """The titles of the columns that hold the same for programs, under fixed names. A workbook hides them."""
    opens: bool = False


def check_destination(path: str | os.PathLike[str], suffixes: Collection[str] = SUFFIXES) -> str:
    """The suffix in lower case, or an error now for a file that could not be written later."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise InputError("its name does not say what to write", f"End it in {', '.join(suffixes)}.", file=str(path))
    if os.path.isdir(target):
        raise InputError("it is a folder", "Name a file.", file=str(path))
    if not os.path.isdir(target.parent) or not os.access(target.parent, os.W_OK):
        raise InputError("its folder is missing or read-only", "Create it, or choose another.", file=str(path))
    return target.suffix.lower()


def labelled(table: Table, fields: Rows = (), *, opens: bool = False) -> Labelled:
    """A table's `Figure`s are written as numbers, so that they can be summed. A name such as "0042" stays text.

    `fields` has a row for each of the table's. Its columns come first, where programs have always found them.
    """
    cells = _columns(fields)
    hidden = list(cells)
    for place, title in enumerate(table.header):
        title = title or "Figure"
        while title in cells:
            title += " "
        cells[title] = [row[place] or None for row in table.rows]
    return Labelled(cells, hidden, opens)


def write_sheets(path: str | os.PathLike[str], sheets: Mapping[str, Rows]) -> None:
    """Write every sheet to an XLSX file, or the first to a CSV or TSV file."""
    suffix = check_destination(path)
    with replacing(path) as scratch:
        if suffix == ".xlsx":
            try:
                _workbook(scratch, sheets)
            except InputError as error:
                error.file = str(path)
                raise
        else:
            text = _delimited(next(iter(sheets.values()), ()), "," if suffix == ".csv" else "\t")
            # Excel needs the mark to recognise UTF-8, and other programs are better off without it.
            scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))


def unguarded(text: str) -> str:
    """A text file's field without its guard against being run or turned into a number."""
    if text[:1] == "'" and _FORMULA.match(text):
        return text[1:]
    return text[2:-1] if text[:2] == '="' and text[-1] == '"' and text.count('"') == 2 else text


def _columns(rows: Rows) -> dict[str, list[Any]]:
    """The cells under each title, as plain values and `Figure`s."""
    if isinstance(rows, Columns):
        found = {title: list(cells) for title, cells in rows.cells.items()}
    else:
        titles = dict.fromkeys(title for keys in dict.fromkeys(map(tuple, rows)) for title in keys)
        found = {title: [row.get(title) for row in rows] for title in titles}
    return {
        title: cells if set(map(type, cells)) <= _PLAIN else list(map(_value, cells)) for title, cells in found.items()
    }


def _value(value: Any) -> _Value:
    if type(value).__module__ == "numpy" and value.ndim == 0:
        value = value.item()
    if type(value).__name__ in ("NAType", "NaTType"):  # The blanks of pandas, which is slow to import.
        return None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | numbers.Real):
        return None if math.isnan(value) else float(value)
    return str(value)


def _delimited(rows: Rows, delimiter: str) -> str:
    def written(value: object) -> _Value:
        plain = _value(value.value if isinstance(value, Figure) else value)
        return f"'{plain}" if isinstance(plain, str) and _FORMULA.match(plain) else plain

    columns = _columns(rows)
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    if columns:
        writer.writerow(map(written, columns))
        writer.writerows(zip(*(map(written, cells) for cells in columns.values()), strict=True))
    return stream.getvalue()


def _workbook(path: Path, sheets: Mapping[str, Rows]) -> None:
    from optalloc.io.xlsx import Column, Sheet, write_workbook

    made = {}
    for name, rows in zip(_sheet_names(sheets), sheets.values(), strict=True):
        columns = _columns(rows)
        if isinstance(rows, Listing):
            # The empty row keeps the totals out of the filters and of sorting.
            each = [
                Column(title, [*cells, None, _value(rows.totals.get(title))], rows.formats.get(title))
                for title, cells in columns.items()
            ]
            made[name] = Sheet(each, len(rows), opens=True)
        elif isinstance(rows, Labelled):
            each = [
                Column(title, cells, is_hidden=title in rows.fields, is_prose=any(map(_is_long, cells)))
                for title, cells in columns.items()
            ]
            made[name] = Sheet(each, opens=rows.opens)
        else:
            made[name] = Sheet([Column(str(title), cells) for title, cells in columns.items()])
    write_workbook(path, made)


def _is_long(cell: object) -> bool:
    return isinstance(cell, str) and len(cell) > _LONGEST_UNWRAPPED


def _sheet_names(names: Collection[str]) -> list[str]:
    """The names as a workbook allows them: short, distinct and without some signs."""
    made: dict[str, str] = {}
    for wanted in names:
        name = stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", wanted)[:31].strip("' ") or "Sheet"
        copy = 1
        while name.lower() in made or name.lower() == "history":  # Excel keeps that name for itself.
            copy += 1
            name = f"{stem[:26]} {copy}"
        made[name.lower()] = name
    return list(made.values())
