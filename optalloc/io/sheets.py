"""Rows written as CSV, TSV or XLSX, with text kept as text."""

import csv
import io
import math
import numbers
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from optalloc.io.atomic import replacing
from optalloc.model.errors import InputError

SUFFIXES = (".csv", ".tsv", ".xlsx")
DATA = (*SUFFIXES, ".json")
PICTURES = (".png", ".svg", ".pdf")

Rows = Sequence[Mapping[str, object]]
_Value = str | bool | int | float | None

# A spreadsheet runs such text as a formula. Leading apostrophes count, so that the one added can be taken off again.
_FORMULA = re.compile(r"['\s]*[-=+@\uff0b\uff0d\uff1d\uff20]")
_XLSX_ROWS, _XLSX_COLUMNS, _XLSX_TEXT = 1_048_575, 16_384, 32_767
_MEASURED_ROWS = 1000


class Listing(list[Mapping[str, object]]):
    """Rows that people work from. Their sheet opens first, with filters, and with a row of totals below them."""

    def __init__(self, rows: Rows, totals: Mapping[str, object], money: Collection[str]) -> None:
        super().__init__(rows)
        self.totals, self.money = totals, money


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


def write_sheets(path: str | os.PathLike[str], sheets: Mapping[str, Rows]) -> None:
    """Write every sheet to an XLSX file, or the first to a CSV or TSV file."""
    suffix = check_destination(path)
    with replacing(path) as scratch:
        if suffix == ".xlsx":
            scratch.write_bytes(_workbook(sheets, str(path)))
        else:
            text = _delimited(next(iter(sheets.values()), ()), "," if suffix == ".csv" else "\t")
            # Excel needs the mark to recognise UTF-8, and other programs are better off without it.
            scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))


def unguarded(field: str) -> str:
    """A text file's field without its guard against being run or turned into a number."""
    if field[:1] == "'" and _FORMULA.match(field):
        return field[1:]
    return field[2:-1] if field[:2] == '="' and field[-1] == '"' and field.count('"') == 2 else field


def _titles(rows: Rows) -> list[str]:
    return list(dict.fromkeys(title for row in rows for title in row))


def _value(value: Any) -> _Value:
    if type(value).__module__ == "numpy" and value.ndim == 0:
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | numbers.Real):
        return None if math.isnan(value) else float(value)
    return str(value)


def _delimited(rows: Rows, delimiter: str) -> str:
    def field(value: object) -> _Value:
        plain = _value(value)
        return f"'{plain}" if isinstance(plain, str) and _FORMULA.match(plain) else plain

    titles = _titles(rows)
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    if titles:
        writer.writerow(map(field, titles))
        writer.writerows([field(row.get(title)) for title in titles] for row in rows)
    return stream.getvalue()


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, and a float may need 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def _workbook(sheets: Mapping[str, Rows], file: str) -> bytes:
    import xlsxwriter

    stream = io.BytesIO()
    book = xlsxwriter.Workbook(stream, {"in_memory": True})
    bold = book.add_format({"bold": True, "bottom": 1})
    styles: dict[str, Any] = {}
    for name, rows in zip(_sheet_names(sheets), sheets.values(), strict=True):
        titles = _titles(rows)
        if len(rows) > _XLSX_ROWS or len(titles) > _XLSX_COLUMNS:
            raise InputError("there are more rows or columns than a worksheet holds", "Write a CSV file.", file=file)
        sheet = book.add_worksheet(name)
        sheet.freeze_panes(1, int(isinstance(rows, Listing)))
        money: Collection[str] = ()
        if isinstance(rows, Listing):
            sheet.activate()
            sheet.autofilter(0, 0, len(rows), len(titles) - 1)
            # The empty row keeps the totals out of the filters and of sorting.
            money, rows = rows.money, [*rows, {}, rows.totals]
        for column, title in enumerate(titles):
            values = [_value(row.get(title)) for row in rows]
            sheet.write_string(0, column, str(title), bold)
            sheet.set_column(column, column, _width(str(title), values[:_MEASURED_ROWS]))
            for row, value in enumerate(values, 1):
                if value is None:
                    continue
                if isinstance(value, bool):
                    sheet.write_boolean(row, column, value)
                    continue
                if isinstance(value, str) and len(value) > _XLSX_TEXT:
                    raise InputError("a text is longer than a cell holds", "Write a CSV file.", file=file)
                code = "@" if isinstance(value, str) or math.isinf(value) else _number_format(value)
                code = "#,##0.00" if title in money else code
                style = styles.get(code) or styles.setdefault(code, book.add_format({"num_format": code}))
                if code == "@":
                    sheet.write_string(row, column, _encodable(str(value)), style)
                else:
                    sheet.write_number(row, column, _Exact(value), style)
    book.close()
    return stream.getvalue()


def _encodable(text: str) -> str:
    return text if text.isascii() else text.encode(errors="replace").decode()


def _number_format(value: float) -> str:
    """Enough decimals to show how far short of 1 a probability falls. A spreadsheet shows 15 digits at most."""
    if not 0.9999 < value < 1:
        return "General"
    places = math.ceil(-math.log10(1 - value)) + 2
    return "0." + "0" * min(places, 15) if 1 - value > 1e-15 else '">0.99999999999999"'


def _width(title: str, values: Sequence[_Value]) -> int:
    def length(value: _Value) -> int:
        return max(12, len(_number_format(value))) if isinstance(value, float) else len(str(value or ""))

    return min(60, max(len(title), 6, *map(length, values)) + 2)


def _sheet_names(names: Collection[str]) -> list[str]:
    """The names as a workbook allows them: short, distinct and without some signs."""
    made: dict[str, str] = {}
    for wanted in names:
        name = stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", " ", wanted)[:31].strip("' ") or "Sheet"
        copy = 1
        while name.lower() in made:
            copy += 1
            name = f"{stem[:26]} {copy}"
        made[name.lower()] = name
    return list(made.values())
