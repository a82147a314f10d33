"""The steps from a file to its subsystems, and the account of how it was read."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from optalloc.io.decoding import read_bytes
from optalloc.io.tables import keys
from optalloc.io.tables.assemble import Row, settle_repeats, subsystems
from optalloc.io.tables.cell_values import word
from optalloc.io.tables.columns import Assignment
from optalloc.io.tables.delimited import text_grid
from optalloc.io.tables.findings import Report, Setting, listed, quoted, refusal
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.grid import Grid, as_text, frame_grid
from optalloc.io.tables.headings import squash
from optalloc.io.tables.layout import find_table, header_keys, keep_parts, sheet_rank
from optalloc.io.tables.options import Context, TableOptions
from optalloc.io.tables.xlsx_metadata import ERROR, UNCALCULATED
from optalloc.model.errors import InputError, suggest
from optalloc.model.values import shown
from optalloc.schemes import scheme_names

_STOCK = "stock"


@dataclass(frozen=True)
class PartsTable:
    name: str
    subsystems: list[dict[str, Any]]
    notes: list[str]
    rows: list[Row]

    def rows_of(self, subsystem: str | None, part: str | None) -> list[int]:
        return [row.number for row in self.rows if row.subsystem == subsystem and part in (None, row.part)]


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def table_path(folder: Path, name: str | os.PathLike[str]) -> Path:
    """A problem file from Windows may have backslashes."""
    return folder / name if os.path.exists(folder / name) else folder / str(name).replace("\\", "/")


def read_parts(options: TableOptions, context: Context, folder: Path) -> PartsTable:
    """Read the table of `options.path`, which is a DataFrame or a path from `folder`."""
    if is_frame(options.path):
        path = None
    elif isinstance(options.path, str | os.PathLike) and str(options.path).strip():
        path = table_path(folder, options.path)
    else:
        raise InputError(f"{shown(options.path)} is not a path", "Name a CSV, TSV or XLSX file.", place="parts_file")
    name = str(path or "DataFrame")
    try:
        grid = _file_grid(path, options) if path else frame_grid(options.path)
        return _read(grid, name, options, context)
    except InputError as error:
        error.file = error.file or name
        raise


def _file_grid(path: Path, options: TableOptions) -> Grid:
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal("it is an old XLS workbook, or has a password", "Save it as XLSX with no password, or as CSV")
    if raw.startswith(b"PK\x03\x04"):
        from optalloc.io.tables.workbook import workbook_grid

        return workbook_grid(raw, options.sheet, lambda rows: sheet_rank(rows, options))
    if options.sheet is not None:
        raise refusal("a sheet is chosen, but this is not a workbook", "Leave the sheet out")
    return text_grid(raw, options.encoding, lambda rows: len(header_keys(rows, options)[1]))


def _read(grid: Grid, name: str, options: TableOptions, context: Context) -> PartsTable:
    report = Report()
    early = Report(skipped=report.skipped)
    table = find_table(grid, options, early)
    assignment = Assignment(table, options, context, report)
    report.findings += early.findings
    keep_parts(table, assignment.columns["part"], assignment.columns.get("subsystem"), report)
    rows = _named_rows(assignment)
    stock = [place for place, row in enumerate(rows) if row.stock]
    redundant = [place for place, row in enumerate(rows) if not row.stock]
    assignment.assign_figures(bool(stock), bool(redundant))

    gatherer = Gatherer(assignment, grid.delimiter)
    gatherer.gather(stock, redundant, _timed_repair(rows, assignment))
    for row, found, uses in zip(rows, gatherer.keys, gatherer.uses, strict=True):
        row.keys, row.uses = row.keys | found, uses
    rows = [row for place, row in enumerate(rows) if place not in gatherer.dropped]
    _check_named(rows, assignment)
    rows = settle_repeats([row for row in rows if row.part], options.repeats, report)
    made = subsystems(rows, context, report)
    report.stop_if_any()
    if not rows:
        raise refusal("every row was skipped", "Fill in the blanks")
    return PartsTable(name, made, _notes(grid, Path(name).name, len(rows), gatherer), rows)


def _named_rows(assignment: Assignment) -> list[Row]:
    """The rows with their names and scheme, and no figures yet."""
    table, context = assignment.table, assignment.context

    def texts(key: str) -> list[str]:
        column = assignment.columns.get(key)
        cells = column.cells if column else [""] * len(table.rows)
        return ["" if cell in (ERROR, UNCALCULATED) else as_text(cell) for cell in cells]

    rows = []
    schemes: dict[str, str] = {}
    parts = texts("part")
    groups = texts("subsystem") if "subsystem" in assignment.columns else parts
    for number, part, group, description, cell in zip(
        table.rows, parts, groups, texts("description"), texts("scheme"), strict=True
    ):
        if cell and word(cell):
            schemes[group] = word(cell)
        own = {"scheme": schemes[group]} if group in schemes else {}
        scheme = context.written.get(group, {}).get("scheme") or own.get("scheme") or context.defaults.get("scheme")
        stock = scheme in (_STOCK, [_STOCK]) or context.written.get(part, {}).get("scheme") == _STOCK
        rows.append(Row(number, part, group, stock, description, own, {}))
    for scheme in sorted({row.keys["scheme"] for row in rows if row.keys} - {_STOCK, *scheme_names()}):
        where = (row.number for row in rows if row.keys.get("scheme") == scheme)
        cause = f"there is no scheme {quoted(scheme)}. {suggest(scheme, scheme_names())}"
        assignment.report.add(cause, rows=where, column=assignment.columns["scheme"].title)
    return rows


def _timed_repair(rows: list[Row], assignment: Assignment) -> list[int]:
    """The rows whose subsystem says nothing else about repair, so that a blank MTTR would mean none."""
    context, told = assignment.context, ("repair", "repair_rate")
    if any(key in context.defaults for key in told):
        return []
    settled = {name for name, entry in context.written.items() if any(key in entry for key in told)}
    for column in filter(None, map(assignment.columns.get, told)):
        settled.update(row.group for row, cell in zip(rows, column.cells, strict=True) if word(cell))
    return [place for place, row in enumerate(rows) if not row.stock and row.group not in settled]


def _check_named(rows: list[Row], assignment: Assignment) -> None:
    for key, numbers in (
        ("part", [row.number for row in rows if not row.part]),
        ("subsystem", [row.number for row in rows if row.part and not row.subsystem]),
    ):
        if numbers:
            skip, title = Setting("skip_rows", numbers[0]), assignment.columns[key].title
            assignment.report.add(f"the {key} has no name", "Fill it in", skip, rows=numbers, column=title)


def _notes(grid: Grid, name: str, count: int, gatherer: Gatherer) -> list[str]:
    assignment, report = gatherer.assignment, gatherer.report
    read = []
    for key, column in sorted(assignment.columns.items(), key=lambda item: item[1].index):
        if key in keys.NAMING or key in gatherer.used:
            detail = gatherer.used[key].description() if key in gatherer.used else ""
            shown_key = "resupply_time" if key in keys.RESUPPLY and key in gatherer.as_resupply else key
            source = shown_key if squash(column.title) == squash(shown_key) else f"{column.label} as {shown_key}"
            read.append(f"{source} ({detail})" if detail else source)
    origin = name + (f", sheet {quoted(grid.sheet)}" if grid.sheet else "")
    origin += f" (encoding taken to be {grid.guessed_encoding})" if grid.guessed_encoding else ""
    notes = [
        "; ".join([f"Read {count:,} part{'s' * (count != 1)} from {origin}: {', '.join(read)}", *report.read]) + "."
    ]
    passed = [
        f"column{'s' * (len(columns) > 1)} {listed((column.label for column in columns), 8)} ({why})"
        for why, columns in assignment.passed.items()
    ]
    if skipped := [*report.skipped, *passed]:
        notes.append(f"Skipped {'; '.join(skipped)}.")
    return notes
