"""Reads `demand_file`: a table with a level of demand on each row, and perhaps its weight."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from optalloc.io.tables.grid import Cell, Grid, as_text, column_letter
from optalloc.io.tables.numbers import Number, parse_number
from optalloc.io.tables.source import is_frame, read_grid, table_path
from optalloc.model.errors import InputError, first_few, suggest
from optalloc.model.values import shown

_OPTIONS = ("path", "level", "weight", "sheet")
_LEVEL_WORDS = frozenset({"level", "demand", "load", "flow", "throughput", "power", "kw", "mw", "gw"})
_WEIGHT_WORDS = frozenset(
    {"weight", "duration", "hours", "days", "share", "probability", "fraction", "percent", "frequency", "count"}
)
_CLOCK_WORDS = frozenset({"time", "timestamp", "date", "datetime", "year", "month", "week", "day", "hour", "index"})


class DemandTable(NamedTuple):
    levels: list[list[float]]
    """Each level and its weight."""
    note: str
    warnings: list[str]


class _Column(NamedTuple):
    heading: str
    cells: list[Cell]

    @property
    def words(self) -> set[str]:
        return set(re.findall(r"[a-z]+", self.heading.casefold()))

    @property
    def is_numeric(self) -> bool:
        sample = self.cells[:100]
        return 2 * sum(parse_number(cell) is not None for cell in sample) > len(sample)

    @property
    def counts_rows(self) -> bool:
        """Whether it runs 0, 1, 2 or 1, 2, 3 and so on, as the hours of a year do."""
        texts = [as_text(cell) for cell in self.cells]
        return len(texts) > 3 and any(texts == [str(first + row) for row in range(len(texts))] for first in (0, 1))


def read_demand(given: Any, folder: Path) -> DemandTable:
    """Read the value of `demand_file`: a path from `folder`, a DataFrame, or a mapping with one of those as `path`.

    Raises:
        InputError: if the table cannot be read, or it is not clear which columns hold the levels and the weights.
    """
    options = dict(given) if isinstance(given, Mapping) else {"path": given}
    for key in options.keys() - set(_OPTIONS):
        raise InputError(f'unknown key "{key}"', suggest(str(key), _OPTIONS), place="demand_file")
    source, sheet = options.get("path"), options.get("sheet")
    if not is_frame(source) and not (isinstance(source, str | os.PathLike) and str(source).strip()):
        raise InputError(f"{shown(source)} is not a path", "Name a CSV, TSV or XLSX file.", place="demand_file")
    path = None if is_frame(source) else table_path(folder, options["path"])
    try:
        grid = read_grid(path or source, _headings_known, None if sheet is None else str(sheet))
        return _read(grid, path.name if path else "the DataFrame", options)
    except InputError as error:
        error.file = error.file or str(path or "DataFrame")
        raise


def _headings_known(rows: list[list[Cell]]) -> int:
    first = next((row for row in rows if any(cell != "" for cell in row)), [])
    return sum(bool(_Column(as_text(cell), []).words & (_LEVEL_WORDS | _WEIGHT_WORDS | _CLOCK_WORDS)) for cell in first)


def _read(grid: Grid, name: str, options: Mapping[str, Any]) -> DemandTable:
    row_numbers, columns = _columns(grid)
    weight = _named(columns, options, "weight")
    level = _named(columns, options, "level") or _level_column([each for each in columns if each is not weight])
    others = [each for each in columns if each is not level and each is not weight and each.is_numeric]
    others = [each for each in others if not each.counts_rows]
    if "weight" not in options:
        likely = [each for each in others if each.words & _WEIGHT_WORDS]
        if len(likely) > 1:
            raise _unclear("weight", likely)
        weight = likely[0] if likely else None
    levels = _numbers(level, row_numbers, grid.delimiter)
    weights = [1.0] * len(levels) if weight is None else _numbers(weight, row_numbers, grid.delimiter, least=0)
    weighted = "each with the same weight" if weight is None else f'weighted by "{weight.heading}"'
    note = f'The demand is {len(levels):,} levels from "{level.heading}" of {name}, {weighted}.'
    if surplus := sum(each < 0 for each in levels):
        note += f" A level below 0 is always met, and counts as no demand ({surplus:,} of them)."
    warnings = [
        f'Column "{each.heading}" of {name} is not used. If it holds the weights, set demand_file.weight = '
        f'"{each.heading}". If all rows count alike, set demand_file.weight = false.'
        for each in others
        if weight is None and "weight" not in options and not each.words & _CLOCK_WORDS
    ]
    return DemandTable([list(pair) for pair in zip(levels, weights, strict=True)], note, warnings)


def _columns(grid: Grid) -> tuple[list[int], list[_Column]]:
    """The number of each row of figures, and the columns that are not empty."""
    rows = [
        (number, row)
        for number, row in enumerate(grid.rows, grid.first_row)
        if any(cell != "" for cell in row) and not as_text(row[0]).startswith("#")
    ]
    headed = bool(rows) and all(parse_number(cell) is None for cell in rows[0][1] if cell != "")
    titles = rows.pop(0)[1] if headed else []
    if not rows:
        raise InputError("it has no levels of demand", "Put one level on each row.")
    width = max(len(row) for _, row in rows)
    if headed and width > len(titles):
        cause = "some rows have more cells than there are headings"
        raise InputError(cause, "Give each column a heading, and write numbers with no commas, as in 1200.5.")
    columns = [
        _Column(
            (as_text(titles[index]) if headed else "") or f"column {column_letter(index)}",
            [row[index] if index < len(row) else "" for _, row in rows],
        )
        for index in range(width)
    ]
    return [number for number, _ in rows], [each for each in columns if any(cell != "" for cell in each.cells)]


def _named(columns: Sequence[_Column], options: Mapping[str, Any], key: str) -> _Column | None:
    if (heading := options.get(key, False)) is False:
        return None
    for column in columns:
        if column.heading.casefold() == str(heading).casefold():
            return column
    remedy = suggest(str(heading), [column.heading for column in columns])
    raise InputError(f"there is no column {shown(heading)}", remedy, place=f"demand_file.{key}")


def _level_column(columns: Sequence[_Column]) -> _Column:
    numeric = [each for each in columns if each.is_numeric]
    if not numeric:
        raise InputError("no column holds numbers", "Put one row of headings first, and then one level on each row.")
    likely = [each for each in numeric if each.words & _LEVEL_WORDS]
    if len(likely) > 1:  # "Hours at load" is a weight.
        likely = [each for each in likely if not each.words & _WEIGHT_WORDS] or likely
    left = [each for each in numeric if not (each.counts_rows or each.words & (_CLOCK_WORDS | _WEIGHT_WORDS))]
    found = likely or left or numeric
    if len(found) > 1:
        raise _unclear("level", found)
    return found[0]


def _unclear(role: str, columns: Sequence[_Column]) -> InputError:
    which = first_few([f'"{column.heading}"' for column in columns], 4)
    remedy = f'Say which, as in demand_file = {{ path = "...", {role} = "{columns[0].heading}" }}.'
    return InputError(f"more than one column could be the {role}: {which}", remedy)


def _numbers(
    column: _Column, row_numbers: Sequence[int], delimiter: str | None, least: float = -math.inf
) -> list[float]:
    def refusal(row: int, cause: str, remedy: str) -> InputError:
        place = f'row {row_numbers[row]}, column "{column.heading}"'
        return InputError(f"{shown(column.cells[row])} {cause}", remedy, place=place)

    numbers: list[Number] = []
    for row, cell in enumerate(column.cells):
        if (number := parse_number(cell)) is None:
            raise refusal(row, "is not a number", "Fill it in. Deleting the row gives its time to the other rows.")
        if number.value(".") < least:
            raise refusal(row, "is a weight below 0", "Give the time spent at this level.")
        if numbers and number.unit != numbers[0].unit:
            raise refusal(row, "has another unit than the first row", "Write the whole column in one unit.")
        numbers.append(number)
    marks = {number.mark for number in numbers if number.mark}
    if not marks and delimiter == "," and not any("," in as_text(cell) for cell in column.cells):
        marks = {"."}
    for row, number in enumerate(numbers if len(marks) != 1 else ()):
        if number.ambiguous or number.mark == ",":
            raise refusal(row, "has no clear decimal mark", "Write numbers with no commas, as in 1200.5 or 1200.0.")
    mark = marks.pop() if len(marks) == 1 else "."
    return [number.value(mark) for number in numbers]
