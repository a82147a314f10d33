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

_SUPPLIER = "supplier, supplied from, parent, parent site; supply from, source, supported by, support site, "
_SUPPLIER += "supporting site, supply site, depot, hub"
_TRANSIT = "transit, order and ship time, ost; shipping time, ship time, transport time, delivery time, lead time"
_SIZE = "fleet, fleet size, systems, number of systems, aircraft, vehicles, buses; no of systems, trains, machines"
_KEYS = {
    "name": ColumnKey("text", "The site.", "site, site name, base, location; base name, station, stock point"),
    "supplied_by": ColumnKey("text", "The site that resupplies it.", _SUPPLIER),
    "transit_time": ColumnKey("time", "The time that an order takes to come from there.", _TRANSIT),
    "size": ColumnKey("number", "How many systems operate there.", _SIZE, values.count),
    "utilisation": ColumnKey("share", "The share of time for which they are in use.", "utilization", values.share),
    "min_availability": ColumnKey(
        "share", "Its floor.", "minimum availability; availability floor", values.probability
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
