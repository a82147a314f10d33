"""The account of how tables were read: the role of every column, the notes, and the one warning of what is in doubt."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from optalloc.io.tables.assemble import Row
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.files import Files
from optalloc.io.tables.findings import Dialect, bracketed, listed, quoted, shell_word
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.grid import as_text
from optalloc.io.tables.headings import squash
from optalloc.io.tables.reading import FORMULA, HISTORY, IGNORE, USES
from optalloc.model.table_account import UNCONFIRMED, ColumnAccount, TableAccount

NOT_NEEDED = "not read (not needed)"
_UNREAD = {IGNORE: "not read", FORMULA: "in a formula", "": NOT_NEEDED}
_MOST_NAMED = 60
_HOW_TO_CONFIRM = {
    "flag": "To confirm it, save it with optalloc check {} --save reading.toml and the same flags for the tables, "
    "correct that file, and add --reading reading.toml. Or settle a column with --column KEY=HEADING, --unit KEY=UNIT "
    "or --ignore HEADING",
    "keyword": "To confirm it, correct the reading of optalloc.draft() and pass it as reading=. Or settle a column "
    "with columns=, units= or ignore=",
    "file": "To confirm it, save it with optalloc check FILE --save reading.toml, correct that file, and name it in "
    "parts_file.reading. Or settle a column with parts_file.columns, parts_file.units or parts_file.ignore",
}


def table_account(files: Files, gatherer: Gatherer, parts: Sequence[Row]) -> TableAccount:
    # Rows that were joined into one are represented by the one that was kept.
    places = {id(row): place for place, row in enumerate(gatherer.rows)} if len(parts) < len(gatherer.rows) else {}
    read = {figures.column: figures for figures in gatherer.figures.values()}
    columns = []
    for drafted in (files.main, *files.joins):
        for column in drafted.table.columns:
            key, cells, unit = drafted.meanings[column], column.cells, drafted.units.get(column, "")
            if figures := read.get(column):
                key, unit = gatherer.used.get(figures.key, key if key == "scheme" else ""), figures.description()
                cells = figures.as_written() if key else cells
            if drafted is files.main or key != "part":
                cells = [cells[places[id(row)]] for row in parts] if places else cells
                name = None if key in _UNREAD else key.removeprefix(USES)
                role, title = _role(key), column.title or f"(column {column.handle})"
                columns.append(ColumnAccount(title, name, role, unit, cells, column.handle))
    rows, subsystems, names = [x.number for x in parts], [x.subsystem for x in parts], [x.part for x in parts]
    return TableAccount(files.main.name, files.main.grid.sheet, columns, rows, subsystems, names)


def columns_offered(files: Files) -> dict[str, str]:
    offered: dict[str, str] = {}
    for drafted in (each for each in files if each is not files.sites):
        for column in drafted.table.columns:
            first, role = ", ".join(map(as_text, column.cells[:3])), _role(drafted.meanings[column])
            offered.setdefault(column.handle, f"{column.title or column.label}: {first} (now {role})")
    return offered


def _role(key: str) -> str:
    return _UNREAD.get(key) or key.replace(USES, "resource ")


def _as_read(drafted: Drafted) -> tuple[str, list[str]]:
    """The columns that were read, in words, and those that were not."""
    said, unread = [], []
    for handle, (column, *more) in drafted.spans().items():
        key, unit = drafted.meanings[column].replace(USES, "the resource "), drafted.units.get(column)
        if key == IGNORE:
            unread.append(column.label)
        elif key == HISTORY:
            said.append(f"{quoted(handle)} as the history ({len(more) + 1:,} periods of {unit})")
        elif key != FORMULA:
            said.append((key if column.title == key == squash(key) else f"{column.label} as {key}") + bracketed(unit))
    said += [f"{quoted(text)} as {key}" for key, text in drafted.formulas.items()]
    return ", ".join(said), unread


def _origin(drafted: Drafted) -> str:
    grid = drafted.grid
    origin = Path(drafted.name).name + (f", sheet {quoted(grid.sheet)}" if grid.sheet else "")
    return origin + (f" (encoding taken to be {grid.guessed_encoding.name})" if grid.guessed_encoding else "")


def notes(drafted: Drafted, count: int, noun: str, idle: Sequence[str] = ()) -> list[str]:
    """`idle` are the headings of columns that have a meaning, but none for this problem."""
    read, unread = _as_read(drafted)
    first = f"Read {count:,} {noun}{'s' * (count != 1)} from {_origin(drafted)}: {read}"
    skipped = list(drafted.report.skipped)
    for labels, why in ((unread, "not read"), (list(map(quoted, idle)), "not needed")):
        if labels:
            skipped.append(f"column{'s' * (len(labels) > 1)} {listed(labels, 8)} ({why})")
    found = ["; ".join(dict.fromkeys([first, *drafted.report.read])) + "."]
    return [*found, f"Skipped {'; '.join(skipped)}."] if skipped else found


def doubts_in_words(drafted: Drafted) -> list[str]:
    subjects = defaultdict(list)
    for doubt in drafted.report.doubts:
        subjects[doubt.cause].append(doubt.subject)
    return [f"{listed(dict.fromkeys(each), _MOST_NAMED)}: {cause}" for cause, each in subjects.items()]


def unconfirmed(tables: Sequence[Drafted], dialect: Dialect) -> list[str]:
    """The one warning, if anything is in doubt."""
    said = []
    for drafted in (each for each in tables if each.report.doubts):
        read, unread = _as_read(drafted)
        rest = f"; not read: {listed(unread, _MOST_NAMED)}" if unread else ""
        doubts = "; ".join(doubts_in_words(drafted))
        said.append(f"In {_origin(drafted)}, check {doubts}. The whole table was read so: {read}{rest}.")
    how = _HOW_TO_CONFIRM.get(dialect, _HOW_TO_CONFIRM["file"])
    return [f"{UNCONFIRMED}. {' '.join(said)} {how.format(shell_word(Path(tables[0].name).name))}."] if said else []
