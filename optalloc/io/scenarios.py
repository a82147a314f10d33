"""A table of scenarios from a CSV, TSV or XLSX file."""

import os
import re
from typing import Any

from optalloc.io.tables.grid import Cell, Grid, as_text, column_letter
from optalloc.io.tables.numbers import parse_number
from optalloc.io.tables.source import is_workbook, read_grid
from optalloc.io.tables.units import CURRENCY
from optalloc.io.toml_text import parse_toml
from optalloc.model.errors import InputError
from optalloc.model.resolve import first_repeat

LABEL = "scenario"
"""The column that names a scenario, and is no input."""
_KEY = re.compile(r"[a-z_]+(\.[^;\t|]+)?")


def read_scenarios(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """The first row that is not empty holds the keys. A blank cell leaves its input as the problem has it."""
    try:
        return _scenarios(read_grid(path, _keys_in, "1" if is_workbook(path) else None))
    except InputError as error:
        error.file = error.file or str(path)
        raise


def _keys_in(rows: list[list[Cell]]) -> int:
    return sum(bool(_KEY.fullmatch(as_text(cell))) for cell in next(filter(any, rows), []))


def _scenarios(grid: Grid) -> list[dict[str, Any]]:
    rows = [(number, row) for number, row in enumerate(grid.rows, grid.first_row) if any(cell != "" for cell in row)]
    if len(rows) < 2:
        raise InputError("it has no scenarios", "Put keys such as limits.cost in the first row, and values below.")
    keys = [LABEL if str(cell).lower() == LABEL else as_text(cell) for cell in rows.pop(0)[1]]
    if repeat := first_repeat(filter(None, keys)):
        raise InputError(f'two columns are named "{repeat}"', "Keep one.")
    cells = []
    for number, row in rows:
        for column, cell in enumerate(row):
            place = f"row {number}, column {column_letter(column)}"
            if cell != "" and (column >= len(keys) or not keys[column]):
                remedy = "Give the column a key, or put quotes round a value that has a comma."
                raise InputError(f'"{as_text(cell)}" is under no key', remedy, place=place)
            if cell != "":
                cells.append((number, keys[column], cell, place))
    numbers = (parse_number(cell) for _, key, cell, _ in cells if key != LABEL)
    marks = {number.mark for number in numbers if number and number.mark}
    mark = marks.pop() if len(marks) == 1 else None
    scenarios: dict[int, dict[str, Any]] = {number: {} for number, _ in rows}
    for number, key, cell, place in cells:
        named = key in (LABEL, "name")
        scenarios[number][key] = as_text(cell) if named else _value(cell, mark, grid.delimiter, place)
    return list(scenarios.values())


def _value(cell: Cell, mark: str | None, delimiter: str | None, place: str) -> Any:
    """A number, a time or rate with its unit, true or false, a TOML list or table, or else text."""
    text = as_text(cell)
    if number := parse_number(cell):
        if number.ambiguous and mark is None and not (delimiter == "," and "," not in text):
            remedy = "Write it with no thousands separator, or with more or fewer than three decimals."
            raise InputError(f'"{text}" could be {number.point:g} or {number.comma:g}', remedy, place=place)
        value = number.value(mark or ".")
        if number.unit == "%":
            return float(f"{value / 100:.15g}")
        if number.unit and not re.fullmatch(CURRENCY, number.unit):
            return f"{as_text(value)} {number.unit}"
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return parse_toml(f"value = {text}")["value"] if text[0] in '[{"' else text
    except (ValueError, RecursionError):
        remedy = 'Write a list as [1, 2] and a range as { min = 1, max = 4 }, with text in "quotes".'
        raise InputError(f"{text[:60]} cannot be read", remedy, place=place) from None
