"""The steps from a table's cells to its subsystems.

    layout          find the header and the rows that are parts
    columns         give each column a key, or a reason for passing it over
    gather          give each row its values, with `lives` and `resupply` for those that several columns can give
    failure_modes   join the rows of one part, and `sub_assemblies` link it to its parent
    assemble        group the rows into subsystems
    doubts          warn of whatever was guessed, and `account` say how every column was read

The steps add to one report, so that everything that is wrong is refused at once.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from optalloc.io.tables import failure_modes, sub_assemblies
from optalloc.io.tables.account import notes, table_account
from optalloc.io.tables.assemble import Row, settle_repeats, subsystems
from optalloc.io.tables.cell_values import word
from optalloc.io.tables.columns import Assignment
from optalloc.io.tables.doubts import warn_of_columns, warn_of_figures
from optalloc.io.tables.findings import Finding, Report, Setting, TableError, quoted, refusal, rows_named, skipping
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.grid import Grid, as_text
from optalloc.io.tables.headings import squash
from optalloc.io.tables.layout import Table, find_table, keep_parts
from optalloc.io.tables.lives import gather_lives, share_combined_rates
from optalloc.io.tables.options import Context, TableOptions
from optalloc.io.tables.resupply import gather_repair, gather_resupply
from optalloc.io.tables.source import warn_of_encoding
from optalloc.io.tables.xlsx_metadata import ERROR, UNCALCULATED
from optalloc.model.errors import suggest
from optalloc.model.table_account import TableAccount
from optalloc.schemes import scheme_named, scheme_names

if TYPE_CHECKING:
    from optalloc.schemes.base import Scheme


@dataclass(frozen=True)
class PartsTable:
    subsystems: list[dict[str, Any]]
    notes: list[str]
    warnings: list[Finding]
    currency: str | None
    account: TableAccount


def read_parts(grid: Grid, name: str, options: TableOptions, context: Context) -> PartsTable:
    """Read the parts in `grid`, which messages call `name`. Its rows are used up, as a long list's take much memory."""
    layout = Report()
    table = find_table(grid, options, layout)
    grid.rows = []
    warn_of_encoding(grid, layout)
    context = _with_objective_column(table, options, context, layout)
    names = Assignment(table, options, context, Report())
    names.assign_names()
    keep_parts(table, names.columns["part"], names.columns.get("subsystem"), layout)
    if failure_modes.lists_modes(names):
        failure_modes.fill_down(names)

    rows, gatherer = _gather_rows(table, options, context, layout.copy(), grid.delimiter)
    while gatherer.dropped:
        # Reading the rest afresh ensures that nothing in a skipped row is refused, or bears on how the others are read.
        _leave_out(table, gatherer.dropped, layout)
        rows, gatherer = _gather_rows(table, options, context, layout.copy(), grid.delimiter)
    assignment, report = gatherer.assignment, gatherer.report

    currency = gatherer.currency()
    sub_assemblies.link_parents(rows, assignment)
    _check_named(rows, assignment)
    rows = _one_row_a_part(rows, gatherer)
    if not report.findings:
        sub_assemblies.count_per_system(rows, assignment)
    made = subsystems(rows, assignment)
    warn_of_columns(rows, gatherer)
    if report.findings:
        account = table_account(name, grid, assignment, gatherer, ())
        raise TableError(report.findings, warnings=report.warnings, account=account)
    warn_of_figures(rows, gatherer)
    account = table_account(name, grid, assignment, gatherer, rows)
    return PartsTable(made, notes(name, grid, gatherer, len(rows)), report.warnings, currency, account)


def _with_objective_column(table: Table, options: TableOptions, context: Context, report: Report) -> Context:
    """A column that is named like a figure to minimize, such as Backorders, is what is minimized."""
    objective = context.data.get("minimize")
    if objective != "backorders" or objective in context.resources:
        return context
    named = {squash(title) for title in (*options.ignore, *options.columns.values())}
    found = [each for each in table.columns if each.heading.name == objective and squash(each.title) not in named]
    if found and objective not in options.columns:
        if not found[0].numeric:
            return context
        ways = (
            Setting("columns", found[0].handle, objective, meaning="if so"),
            Setting("ignore", found[0].handle, meaning="for the fewest expected backorders"),
        )
        report.warn("its total was minimized, as that of any resource would be", "", *ways, column=found[0].title)
    elif objective not in options.columns:
        return context
    return replace(context, resources=[*context.resources, objective])


def _gather_rows(
    table: Table, options: TableOptions, context: Context, report: Report, delimiter: str | None
) -> tuple[list[Row], Gatherer]:
    assignment = Assignment(table, options, context, Report())
    assignment.assign_names()
    assignment.report = report
    rows, schemes = _named_rows(assignment)
    assignment.assign_figures(schemes)
    stock = [place for place, row in enumerate(rows) if row.stock]
    redundant = [place for place, row in enumerate(rows) if not row.stock]

    gatherer = Gatherer(assignment, delimiter, [row.keys for row in rows], [row.uses for row in rows])
    gather_lives(gatherer)
    if stock:
        gatherer.copy_plain_keys(assignment.of_stock, stock)
        if gatherer.figures.keys().isdisjoint(("installed", "installed_per_parent")):
            report.read.append("no quantity column, so 1 of each part is installed")
        if not context.is_kit:
            gather_resupply(gatherer, stock)
    if redundant:
        gatherer.copy_plain_keys(assignment.of_redundancy - {"installed"}, redundant)
        gather_repair(gatherer, redundant, _timed_repair(rows, assignment))
        _refuse_quantities(gatherer, redundant)
    share_combined_rates(gatherer)
    gatherer.copy_resources()
    return rows, gatherer


def _leave_out(table: Table, dropped: dict[int, str], report: Report) -> None:
    lacking: dict[str, list[int]] = defaultdict(list)
    for place, key in dropped.items():
        lacking[key].append(table.rows[place])
        table.left_out.add(table.rows[place])
    report.skipped += [f"{rows_named(numbers)} (no {key})" for key, numbers in lacking.items()]
    table.keep([place for place in range(len(table.rows)) if place not in dropped])
    if not table.rows:
        raise refusal("every row was skipped", "Fill in the blanks")


def _named_rows(assignment: Assignment) -> tuple[list[Row], list["Scheme"]]:
    """The rows with their names and no figures yet, and the schemes that they may have."""
    table, context = assignment.table, assignment.context

    def texts(key: str) -> list[str]:
        if key not in assignment.columns:
            return [""] * len(table.rows)
        cells = [cell if isinstance(cell, str) else as_text(cell) for cell in assignment.columns[key].cells]
        return list(map({ERROR: "", UNCALCULATED: ""}.get, cells, cells))

    parts = texts("part")
    groups = texts("subsystem") if "subsystem" in assignment.columns else parts
    descriptions = texts("description")
    usual = _schemes_named(context.defaults.get("scheme"))
    if "scheme" not in assignment.columns and not context.written:
        stock = _is_stock(usual)
        named_rows = zip(table.rows, parts, groups, descriptions, strict=True)
        return [Row(number, part, group, stock, text, {}, {}) for number, part, group, text in named_rows], usual
    rows = []
    in_table: dict[str, str] = {}
    all_schemes: dict[Scheme, None] = {}
    for number, part, group, text, cell in zip(table.rows, parts, groups, descriptions, texts("scheme"), strict=True):
        if word(cell):
            in_table[group] = word(cell)
        own = {"scheme": in_table[group]} if group in in_table else {}
        named = _written_scheme(context, part, group) or own.get("scheme")
        schemes = _schemes_named(named) if named else usual
        all_schemes |= dict.fromkeys(schemes)
        rows.append(Row(number, part, group, _is_stock(schemes), text, own, {}))
    for name in sorted(set(in_table.values()).difference(scheme_names())):
        where = (row.number for row in rows if row.keys.get("scheme") == name)
        cause = f"there is no scheme {quoted(name)}. {suggest(name, scheme_names())}"
        assignment.report.add(cause, rows=where, column=assignment.columns["scheme"].title)
    return rows, list(all_schemes)


def _is_stock(schemes: list["Scheme"]) -> bool:
    return len(schemes) == 1 and schemes[0].tags.holds_stock


def _written_scheme(context: Context, part: str, group: str) -> object:
    """An entry for a row's group sets its scheme. So does one for its part, if that makes it stock of its own."""
    of_part = context.written.get(part, {}).get("scheme")
    if of_part and _is_stock(_schemes_named(of_part)):
        return of_part
    return context.written.get(group, {}).get("scheme")


def _schemes_named(given: object) -> list["Scheme"]:
    """Names that are not those of schemes are left for the model to refuse."""
    names = given if isinstance(given, list) else [given]
    return [scheme_named(name) for name in names if name in scheme_names()] or [scheme_named("active")]


def _timed_repair(rows: list[Row], assignment: Assignment) -> list[int]:
    """The rows whose subsystem says nothing else about repair, so that a blank MTTR would mean none."""
    context, told = assignment.context, ("repair", "repair_rate")
    if any(key in context.defaults for key in told):
        return []
    settled = {name for name, entry in context.written.items() if any(key in entry for key in told)}
    for column in filter(None, map(assignment.columns.get, told)):
        settled.update(row.group for row, cell in zip(rows, column.cells, strict=True) if word(cell))
    untimed = [row.stock or row.group in settled or "availability" in row.keys for row in rows]
    return [place for place, is_untimed in enumerate(untimed) if not is_untimed]


def _refuse_quantities(gatherer: Gatherer, places: list[int]) -> None:
    values = gatherer.values("installed")
    if counted := gatherer.numbered(place for place in places if values[place] not in (None, 1)):
        column = gatherer.figures["installed"].column
        ways = [Setting("columns", column.handle, key) for key in ("required", "units")]
        cause = "outside the stock scheme, a quantity may be the units required or all the units"
        gatherer.report.add(cause, "", *ways, Setting("ignore", column.handle), rows=counted, column=column.title)


def _check_named(rows: list[Row], assignment: Assignment) -> None:
    for key, numbers in (
        ("part", [row.number for row in rows if not row.part]),
        ("subsystem", [row.number for row in rows if row.part and not row.subsystem]),
    ):
        if numbers:
            title = assignment.columns[key].title
            assignment.report.add(
                f"the {key} has no name", "Fill it in", *skipping(numbers), rows=numbers, column=title
            )


def _one_row_a_part(rows: list[Row], gatherer: Gatherer) -> list[Row]:
    assignment = gatherer.assignment
    may_be_modes = failure_modes.lists_modes(assignment)
    if may_be_modes or ("mode_ratio" in gatherer.used and assignment.options.repeats is None):
        if gatherer.report.findings:
            # The rates cannot be added yet, and that the rows repeat is no news.
            return list({(row.subsystem, row.part): row for row in rows if row.part}.values())
        rows = failure_modes.add_modes(rows, gatherer)
    for row in rows if "mode_ratio" in gatherer.figures else ():
        row.keys.pop("mode_ratio", None)

    def could_be_modes(copies: list[Row]) -> bool:
        return not may_be_modes and failure_modes.differ_only_in_rate(copies, assignment)

    return settle_repeats([row for row in rows if row.part], assignment, could_be_modes)
