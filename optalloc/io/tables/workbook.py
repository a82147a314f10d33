"""Workbooks: XLSX, ODS and XLS. Of an XLS workbook only the values are known, and not their formats."""

import functools
import io
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from operator import eq, ge, gt, le, lt, ne
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from optalloc.io.tables.findings import Setting, TableError, listed, quoted, refusal
from optalloc.io.tables.grid import ERROR, Cell, Grid, Limits, Rank, as_cell, as_text, check_size
from optalloc.io.tables.units import CURRENCY, currency, fold, rate_unit, time_unit, unit_in
from optalloc.io.tables.xlsx_metadata import Package, Survey

_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+(?:\.\d+)?)\]")
_COMPARISONS = {"<": lt, "<=": le, "=": eq, "<>": ne, ">": gt, ">=": ge}


def workbook_grid(raw: bytes, sheet: str | None, rank: Rank, limits: Limits) -> Grid:
    """The sheet that was named, or else the one visible sheet of highest `rank`."""
    with _as_refusal():
        package = Package(raw, limits) if raw.startswith(b"PK") else None
        # An ODS workbook is read whole as it is opened, so it is surveyed first.
        surveys = package.survey_ods() if package and not package.is_xlsx else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def grid_of(name: str) -> Grid:
        with _as_refusal():
            survey = package.survey(name) if package and package.is_xlsx else surveys.get(name, Survey())
            cells = book.get_sheet_by_name(name)
            check_size(cells.total_height, cells.total_width, limits)
            rows = cells.to_python(skip_empty_area=False)
        return _grid(name, rows, survey)

    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    visible = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible] or names
    named = [] if sheet is None else [_named(sheet, names)]
    grids = {}
    for name in dict.fromkeys(named + visible):
        try:
            grids[name] = grid_of(name)
        except TableError as error:
            # Naming a sheet is the way past another that cannot be read, unless that one is needed too.
            if name in (named or visible) or name.strip().casefold() == "sites":
                others = [Setting("sheet", other) for other in visible if other != name and not named]
                raise refusal(error.cause, error.findings[0].advice, *others, place=f"sheet {quoted(name)}") from error
    if not grids:
        raise refusal("it has no worksheet", "Give a workbook with a parts list")
    ranks = {name: rank(grids[name].rows) for name in named or visible}
    best = [name for name in ranks if ranks[name] == max(ranks.values())]
    if len(best) > 1:
        cause = f"the parts list could be on sheet {listed(map(quoted, best)).replace(' and ', ' or ')}"
        raise refusal(cause, "", *(Setting("sheet", name) for name in best))
    chosen = grids.pop(best[0])
    chosen.other_sheets = list(grids.values())
    return chosen


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        yield
    except (TableError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is not an Exception.
        raise refusal(f"the workbook cannot be read ({str(error)[:100]})", "Save it again, with no password") from error


def _named(sheet: str, names: list[str]) -> str:
    for name in (*(name for name in names if name == sheet), *names):
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    if sheet.isdecimal() and len(sheet) < 5 and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise refusal(f"there is no sheet {quoted(sheet)}", "", *(Setting("sheet", name) for name in names))


def _grid(name: str, rows: list[list[Any]], survey: Survey) -> Grid:
    for cells in rows:
        cells[:] = map(as_cell, cells)
    unsaved = ("", 0, "0") if survey.has_placeholders else ("",)
    for (row, column), fault in survey.faults.items():
        if row < len(rows) and column < len(rows[row]) and (fault == ERROR or rows[row][column] in unsaved):
            rows[row][column] = fault
    currencies: dict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), code in survey.formats.items():
        if row < len(rows) and column < len(rows[row]) and isinstance(number := rows[row][column], float):
            rows[row][column] = _as_formatted(number, section := _section_for(number, code))
            if sign := _currency_of(section):
                currencies[column][row] = sign
    for column, signs in currencies.items():
        # One currency throughout is often just the spreadsheet's default, and says nothing.
        for row, sign in signs.items() if len(set(signs.values())) > 1 else ():
            rows[row][column] = f"{as_text(rows[row][column])} {sign}"
    _spread(rows, survey.merged)
    return Grid(rows, sheet=name)


def _spread(rows: list[list[Cell]], merged: list[tuple[range, range]]) -> None:
    """A merged cell holds for each of its rows that has anything of its own, and a unit for each of its columns."""
    used = [row.count("") < len(row) for row in rows] if merged else []
    left = min((next(i for i, x in enumerate(row) if x != "") for row in itertools.compress(rows, used)), default=0)
    for down, across in merged:
        if not (down and across and down[-1] < len(rows) and across[-1] < len(rows[0])):
            continue
        cell = rows[down[0]][across[0]]
        # What starts at the table's left edge is a title.
        is_band = across[0] > left and isinstance(cell, str) and unit_in(cell)
        for row, column in itertools.product(down, across if is_band else across[:1]):
            if used[row]:
                rows[row][column] = cell


@functools.lru_cache(maxsize=256)
def _currency_of(code: str) -> str | None:
    named = re.search(r"\[\$([^\]-]*)", code)  # As in [$€-407]; [$-409] is only a locale.
    found = re.search(CURRENCY, fold(named[1] + re.sub(r"\[.*?\]", "", code) if named else code))
    return currency(found[0]) if found else None


def _section_for(number: float, code: str) -> str:
    """The section of a format that shows this number, as in `[=1]0" day";0" weeks"`, without its condition."""
    if ";" not in code:
        return code
    *others, last = [each for each in re.findall(r'(?:"[^"]*"|\\.|[^;])+', code)[:3] if "@" not in each] or ["#"]
    for section, usual in zip(others, (number > 0 or (number == 0 and len(others) == 1), number < 0), strict=False):
        test = _CONDITION.search(section)
        if _COMPARISONS[test[1]](number, float(test[2])) if test else usual:
            return _CONDITION.sub("", section)
    return _CONDITION.sub("", last)


def _as_formatted(number: float, code: str) -> Cell:
    """A number with the meaning that its format gives it, and all of its digits."""
    if not code.strip("0"):
        return f"{number:0{len(code)}.0f}" if number.is_integer() else number
    literals = r'"([^"]*)"|\\(.)'
    plain, exact = re.sub(literals, "", code), Decimal(repr(number))
    if "%" in plain:
        return _written(exact.scaleb(2)) + "%"
    word = "".join(map("".join, re.findall(literals, code))).strip()
    if word != "%" and not time_unit(word) and not rate_unit(word):
        return number
    # Each comma after the digits shows the number in thousands, and the unit is that of what is shown.
    commas = re.search(r"[0#](,+)(?![,0#])", plain)
    return f"{_written(exact.scaleb(-3 * len(commas[1]) if commas else 0))} {word}"


def _written(number: Decimal) -> str:
    """Never with just three decimals, which could be taken for a group of thousands."""
    text = f"{number.normalize():f}" if -20 < number.adjusted() < 20 else f"{number:e}"
    return text + "0" * bool(re.search(r"\.\d{3}$", text))
