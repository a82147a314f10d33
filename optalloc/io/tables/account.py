"""The account of how a table was read: a line or two of notes, and the role of every column."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from optalloc.io.tables.assemble import Row
from optalloc.io.tables.cell_values import Figures
from optalloc.io.tables.columns import NOT_NEEDED, Assignment
from optalloc.io.tables.findings import listed, quoted
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.grid import Grid, column_letter
from optalloc.io.tables.headings import squash
from optalloc.io.tables.keys import OPTIONAL
from optalloc.io.tables.layout import Column
from optalloc.model.table_account import ColumnAccount, TableAccount


def _read_columns(assignment: Assignment, gatherer: Gatherer | None) -> dict[Column, tuple[str, Figures | None]]:
    """Each column that was read, with its key and its figures. Before any row is read, that is each one assigned."""
    read: dict[Column, tuple[str, Figures | None]] = {}
    for key, column in assignment.columns.items():
        if gatherer is None or key not in gatherer.figures:
            read.setdefault(column, (key, None))
        elif key in gatherer.used:
            read[column] = "resupply_time" if key in gatherer.as_resupply else key, gatherer.used[key]
    return read


def _operands(assignment: Assignment) -> dict[Column, str]:
    """The role of each column that a formula reads after its first."""
    roles = {"+": "a term", "*": "a factor", "/": "a divisor"}
    return {
        column: f"{roles[sign]} of {key}"
        for key, operands in assignment.operands.items()
        for sign, column in operands
        if key in assignment.columns
    }


def table_account(
    name: str, grid: Grid, assignment: Assignment, gatherer: Gatherer | None, rows: Sequence[Row]
) -> TableAccount:
    read = _read_columns(assignment, gatherer)
    kept = {row.number for row in rows}
    # Rows that were joined into one are represented by the one that was kept.
    joined = 0 < len(kept) < len(assignment.table.rows)
    places = {number: place for place, number in enumerate(assignment.table.rows)} if joined else {}
    operands = _operands(assignment)
    columns = []
    for column in assignment.table.columns:
        key, figures = read.get(column, (None, None))
        cells = figures.as_written() if figures else column.cells
        if key is None and column in operands:
            role = operands[column]
        elif key is None:
            role = f"not read ({assignment.passed.get(column, NOT_NEEDED)})"
        else:
            role = f"resource {key}" if assignment.is_resource(key) and key != "cost" else key
        unit = figures.description() if figures else ""
        if figures and assignment.is_resource(figures.key):
            unit = figures.currency() or column.heading.measure or unit
        title = column.title or f"(column {column_letter(column.index)})"
        cells = [cells[places[row.number]] for row in rows] if joined else cells
        source = figures.key if figures else key
        chosen = source in assignment.chosen
        columns.append(ColumnAccount(title, key, role, unit, cells, column.handle, source, chosen))
    numbers, subsystems, parts = ([getattr(row, each) for row in rows] for each in ("number", "subsystem", "part"))
    return TableAccount(name, grid.sheet, columns, numbers, subsystems, parts)


def notes(name: str, grid: Grid, gatherer: Gatherer, count: int, noun: str = "part") -> list[str]:
    assignment, report = gatherer.assignment, gatherer.report
    read = _read_columns(assignment, gatherer)
    said, operands = [], _operands(assignment)
    passed: dict[str, list[Column]] = defaultdict(list)
    for column in assignment.table.columns:
        if column not in read and column in operands:
            said.append(f"{column.label} as {operands[column]}")
            continue
        if column not in read:
            passed[assignment.passed.get(column, NOT_NEEDED)].append(column)
            continue
        key, figures = read[column]
        source = key if squash(column.title) == squash(key) else f"{column.label} as {key}"
        detail = figures.description() if figures else ""
        if key in OPTIONAL and not assignment.is_resource(key):
            # Without this, a column that changes the answer would be listed just as one that is only totalled is.
            source = f"{column.label} as the key {key}"
        said.append(f"{source} ({detail})" if detail else source)
    origin = Path(name).name + (f", sheet {quoted(grid.sheet)}" if grid.sheet else "")
    origin += f" (encoding taken to be {grid.guessed_encoding.name})" if grid.guessed_encoding else ""
    first = f"Read {count:,} {noun}{'s' * (count != 1)} from {origin}: {', '.join(said)}"
    skipped = report.skipped + [
        f"column{'s' * (len(columns) > 1)} {listed((column.label for column in columns), 8)} ({why})"
        for why, columns in passed.items()
    ]
    found = ["; ".join(dict.fromkeys([first, *report.read])) + "."]
    return [*found, f"Skipped {'; '.join(skipped)}."] if skipped else found
