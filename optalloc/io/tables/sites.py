"""A table of sites: one row for each depot or base, which becomes a `[[site]]` entry."""

from typing import Any

from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.figures import TableFigures
from optalloc.io.tables.findings import HEADING, Setting
from optalloc.io.tables.grid import Cell, Grid, as_text
from optalloc.io.tables.headings import Vocabulary
from optalloc.io.tables.keys import ColumnKey
from optalloc.io.tables.layout import is_blank
from optalloc.io.tables.rows import texts
from optalloc.model import values

_KEYS = {
    "name": ColumnKey(
        "text",
        names="site, site name, base, base name, location, station, stock point",
        certain="site, site name, base, location",
    ),
    "supplied_by": ColumnKey(
        "text",
        names="supplier, supplied from, supply from, parent, parent site, source, supported by, support site, "
        "supporting site, supply site, depot, hub",
        certain="supplier, supplied from, parent, parent site",
    ),
    "transit_time": ColumnKey(
        "time",
        names="transit, order and ship time, ost, shipping time, ship time, transport time, delivery time, lead time",
        certain="transit, order and ship time, ost",
    ),
    "size": ColumnKey(
        "number",
        values.count,
        "fleet, fleet size, systems, number of systems, no of systems, aircraft, vehicles, buses, trains, machines",
        certain="fleet, fleet size, systems, number of systems, aircraft, vehicles, buses",
    ),
    "utilisation": ColumnKey("share", values.share, "utilization", certain="utilization"),
    "min_availability": ColumnKey(
        "share", values.probability, "minimum availability, availability floor", certain="minimum availability"
    ),
}
SITE_HEADINGS = Vocabulary(_KEYS)
_HEADER_WITHIN = 20


def is_sites_sheet(grid: Grid) -> bool:
    """Whether a sheet is surely a list of sites. A list of vendors has a name, a supplier and a lead time too."""
    found = _keys_by_row(grid.rows)
    linked = any({"name", "supplied_by"} <= keys and keys & {"transit_time", "size"} for keys in found)
    return linked and (any("size" in keys for keys in found) or (grid.sheet or "").strip().casefold() == "sites")


def may_list_sites(grid: Grid) -> bool:
    """Whether a sheet names sites and gives their fleets, though it is not plain who supplies each."""
    return any({"name", "size"} <= keys for keys in _keys_by_row(grid.rows))


def _keys_by_row(rows: list[list[Cell]]) -> list[set[str | None]]:
    headings = [map(SITE_HEADINGS.heading, map(as_text, row)) for row in rows[:_HEADER_WITHIN]]
    return [{found.key for found in row if found.understood} for row in headings]


def read_sites(drafted: Drafted) -> list[dict[str, Any]]:
    """What is wrong goes to the table's report."""
    table, report, sources = TableFigures(drafted), drafted.report, drafted.sources
    sites: list[dict[str, Any]] = [{} for _ in drafted.table.rows]
    for key, what in (("supplied_by", "who supplies each site"), ("size", "the number of systems at each site")):
        if key not in sources and len(sites) > 1:
            usual = "Systems" if key == "size" else "Supplied by"
            report.add(drafted.lacking(what), f'Head one "{usual}"', Setting("columns", HEADING, key, example=True))
    for key in sources.keys() & {"name", "supplied_by"}:
        for site, text in zip(sites, texts(*sources[key]), strict=True):
            site |= {key: text} if text and (key == "name" or not is_blank(text)) else {}
    if "name" in sources and (
        unnamed := [n for n, x in zip(drafted.table.rows, sites, strict=True) if "name" not in x]
    ):
        report.add("the site has no name", "Fill it in", rows=unnamed, column=sources["name"][0].title)
    for key, figures in table.by_key.items():
        table.report_trouble(figures, range(len(sites)))
        blank = drafted.reading.blanks.get(key)
        for site, value in zip(sites, figures.values, strict=True):
            value = figures.filling(blank, report) if value is None and blank is not None else value
            # A depot's row often says 0 where nothing applies.
            is_idle = str(value).split()[0] in ("0", "0.0") and (key == "size" or "supplied_by" not in site)
            site |= {} if value is None or is_idle else {key: value}
    return sites
