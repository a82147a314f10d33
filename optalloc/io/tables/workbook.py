"""XLSX workbooks."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from optalloc.io.tables.findings import Setting, TableError, listed, quoted, refusal
from optalloc.io.tables.grid import Cell, Grid, as_cell
from optalloc.io.tables.survey import Package
from optalloc.io.tables.units import rate_unit, time_unit


def workbook_grid(raw: bytes, sheet: str | None, rank: Callable[[list[list[Cell]]], int]) -> Grid:
    """The sheet that was named, or else the one visible sheet of highest `rank`."""
    with _as_refusal():
        package = Package(raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if sheet is not None:
        return _grid(book, package, _named(sheet, names))
    visible = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible] or names
    best: list[Grid] = []
    highest = -1
    for name in visible:
        try:
            grid = _grid(book, package, name)
        except TableError as error:
            others = [Setting("sheet", other) for other in visible if other != name]
            raise refusal(error.cause, error.findings[0].advice, *others, place=f"sheet {quoted(name)}") from error
        if (merit := rank(grid.rows)) >= highest:
            best, highest = [*best, grid] if merit == highest else [grid], merit
    if not best:
        raise refusal("it has no worksheet", "Give a workbook with a parts list")
    if len(best) > 1:
        choices = [str(grid.sheet) for grid in best]
        cause = f"the parts list could be on sheet {listed(map(quoted, choices)).replace(' and ', ' or ')}"
        raise refusal(cause, "", *(Setting("sheet", name) for name in choices))
    return best[0]


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        yield
    except (TableError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is not an Exception.
        raise refusal(f"the workbook cannot be read ({str(error)[:100]})", "Open it and save it again") from error


def _named(sheet: str, names: list[str]) -> str:
    for name in (*(name for name in names if name == sheet), *names):
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    if sheet.isdecimal() and len(sheet) < 5 and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise refusal(f"there is no sheet {quoted(sheet)}", "", *(Setting("sheet", name) for name in names))


def _grid(book: CalamineWorkbook, package: Package, name: str) -> Grid:
    with _as_refusal():
        survey = package.survey(name)
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    rows = [[as_cell(value) for value in row] for row in values]
    for (row, column), fault in survey.faults.items():
        if row < len(rows) and column < len(rows[row]) and rows[row][column] == "":
            rows[row][column] = fault
    for (row, column), code in survey.formats.items():
        if row < len(rows) and column < len(rows[row]) and isinstance(number := rows[row][column], float):
            rows[row][column] = _as_formatted(number, code)
    return Grid(rows, sheet=name)


def _as_formatted(number: float, code: str) -> Cell:
    """A number with the meaning that its format gives it, and all of its digits."""
    if not code.strip("0"):
        return f"{number:0{len(code)}.0f}" if number.is_integer() else number
    literals = r'"([^"]*)"|\\(.)'
    digits, _, exponent = repr(number).partition("e")
    if "%" in re.sub(literals, "", code):
        return f"{digits}e{int(exponent or 0) + 2}%"
    word = "".join(map("".join, re.findall(literals, code))).strip()
    return f"{digits}e{exponent or 0} {word}" if word == "%" or time_unit(word) or rate_unit(word) else number
