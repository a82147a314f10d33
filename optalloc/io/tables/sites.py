"""A table of sites: one row for each depot or base, which becomes a `[[site]]` entry."""

from dataclasses import dataclass, replace
from typing import Any

from optalloc.io.tables.account import notes
from optalloc.io.tables.columns import TEXT, UNKNOWN, Assignment
from optalloc.io.tables.findings import Finding, Report, TableError, listed
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.grid import Cell, Grid, as_text
from optalloc.io.tables.headings import Vocabulary
from optalloc.io.tables.keys import ColumnKey
from optalloc.io.tables.layout import find_table, is_blank, keep_parts
from optalloc.io.tables.meanings import nature_of
from optalloc.io.tables.options import Context, TableOptions
from optalloc.io.tables.source import warn_of_encoding
from optalloc.model import values

_KEYS = {
    "name": ColumnKey("text", names="site, site name, base, base name, location, station, stock point"),
    "supplied_by": ColumnKey(
        "text",
        names="supplier, supplied from, supply from, parent, parent site, source, supported by, support site, "
        "supporting site, supply site, depot, hub",
    ),
    "transit_time": ColumnKey(
        "time",
        names="transit, order and ship time, ost, shipping time, ship time, transport time, delivery time, lead time",
    ),
    "size": ColumnKey(
        "number",
        values.count,
        "fleet, fleet size, systems, number of systems, no of systems, aircraft, vehicles, buses, trains, machines",
    ),
    "utilisation": ColumnKey("share", values.share, "utilization"),
    "min_availability": ColumnKey("share", values.probability, "minimum availability, availability floor"),
}
_VOCABULARY = Vocabulary(_KEYS)
_HEADER_WITHIN = 20


@dataclass(frozen=True)
class SitesTable:
    sites: list[dict[str, Any]]
    notes: list[str]
    warnings: list[Finding]


def sites_rank(rows: list[list[Cell]]) -> int:
    """2 for a sheet that names sites and who supplies them, and less for one that does less."""
    found = [{_key_of(as_text(cell)) for cell in row} for row in rows[:_HEADER_WITHIN]]
    if any({"name", "supplied_by"} <= keys and keys & {"transit_time", "size"} for keys in found):
        return 2
    return int(any("name" in keys for keys in found)) if rows else -1


def is_sites_sheet(grid: Grid) -> bool:
    """Whether a sheet is surely a list of sites. A list of vendors has a name, a supplier and a lead time too."""
    sized = any(_key_of(as_text(cell)) == "size" for row in grid.rows[:_HEADER_WITHIN] for cell in row)
    return sites_rank(grid.rows) == 2 and (sized or (grid.sheet or "").strip().casefold() == "sites")


def may_list_sites(grid: Grid) -> bool:
    """Whether a sheet names sites and gives their fleets, though it is not plain who supplies each."""
    return any({"name", "size"} <= {_key_of(as_text(cell)) for cell in row} for row in grid.rows[:_HEADER_WITHIN])


def _key_of(title: str) -> str | None:
    found = _VOCABULARY.heading(title)
    return found.key if found.understood else None


def read_sites(grid: Grid, name: str, options: TableOptions, context: Context) -> SitesTable:
    try:
        return _read(grid, name, options, replace(context, resources=()))
    except TableError as error:
        raise TableError(_in_words(error.findings)) from None


def _in_words(findings: Any) -> list[Finding]:
    """The flags and keywords are those of the parts table, so here each remedy is a change to the file."""
    return [replace(finding, settings=(), advice=finding.advice or "Write it more plainly") for finding in findings]


def _read(grid: Grid, name: str, options: TableOptions, context: Context) -> SitesTable:
    report = Report()
    table = find_table(grid, options, report)
    warn_of_encoding(grid, report)
    for column in table.columns:
        column.heading = _VOCABULARY.heading(column.title)
    assignment = Assignment(table, options, context, report, _VOCABULARY)
    _assign(assignment)
    # A depot's row may hold nothing but its name, so only a total is dropped here.
    keep_parts(table, assignment.columns["name"], None, report, keep_bare=True)

    sites: list[dict[str, Any]] = [{} for _ in table.rows]
    for key in ("name", "supplied_by"):
        for site, cell in zip(sites, assignment.columns[key].cells if key in assignment.columns else (), strict=False):
            if not is_blank(cell) or (key == "name" and cell != ""):
                site[key] = as_text(cell)
    if unnamed := [number for number, site in zip(table.rows, sites, strict=True) if "name" not in site]:
        report.add("the site has no name", "Fill it in", rows=unnamed, column=assignment.columns["name"].title)
    gatherer = Gatherer(assignment, grid.delimiter, sites, [])
    for key in list(gatherer.figures):
        gatherer.copy(key, range(len(sites)))
    report.stop_if_any()
    for site in sites:
        # A depot's row often says 0 where nothing applies.
        if not site.get("size"):
            site.pop("size", None)
        if "supplied_by" not in site and str(site.get("transit_time")).split()[0] == "0.0":
            del site["transit_time"]
    if "transit_time" in gatherer.used and gatherer.used["transit_time"].lacks_unit and "time_unit" not in context.data:
        title = gatherer.used["transit_time"].column.title
        report.warn("it has no unit, so it was read in hours", "Put the unit in the heading", column=title)
    return SitesTable(sites, notes(name, grid, gatherer, len(sites), "site"), _in_words(report.warnings))


def _assign(assignment: Assignment) -> None:
    report, taken = assignment.report, [*assignment.columns.values(), *assignment.passed]
    free = [column for column in assignment.table.columns if column not in taken]
    unknown = []
    for column in sorted(free, key=lambda column: column.heading.rank):
        key = column.heading.key if column.heading.understood else None
        if key and key not in assignment.columns:
            assignment.take(key, column)
        elif nature_of(column) in ("text", "code"):
            assignment.passed[column] = TEXT
        else:
            assignment.passed[column] = UNKNOWN
            unknown.append(column)
    counts = [column for column in unknown if nature_of(column) == "count"]
    if "size" not in assignment.columns and len(counts) == 1:
        # Some site must have systems, and people head their number with what they are, such as Turbines.
        assignment.take("size", counts[0])
        unknown.remove(counts[0])
        report.warn("it was taken for the number of systems at each site", 'Head it "Systems"', column=counts[0].title)
    elif "size" not in assignment.columns and counts:
        report.add(f"no column gives the number of systems at each site: {assignment.headings()}", 'Head one "Systems"')
    for column in unknown:
        advice = f"Head it with one of {listed(list(_KEYS)[2:])}, or remove it"
        report.warn("it was not understood, so it has no effect", advice, column=column.title)
    for key, what in (("name", "names the sites"), ("supplied_by", "says who supplies each site")):
        if key not in assignment.columns and (key == "name" or len(assignment.table.rows) > 1):
            usual = "Site" if key == "name" else "Supplied by"
            report.add(f"no column {what}: {assignment.headings()}", f'Head one "{usual}"')
    report.stop_if_any()
