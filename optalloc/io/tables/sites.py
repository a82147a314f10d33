"""A table of sites: one row for each depot or base, which becomes a `[[site]]` entry."""

from typing import Any

from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.figures import figures_of
from optalloc.io.tables.findings import HEADING, Setting
from optalloc.io.tables.grid import Grid
from optalloc.io.tables.headings import Vocabulary
from optalloc.io.tables.keys import ColumnKey
from optalloc.io.tables.layout import header_keys, is_blank, texts
from optalloc.model import values

_SUPPLIER = "supplier, supplied from, parent, parent site; supply from, source, supported by, support site, "
_SUPPLIER += "supporting site, supply site, depot, hub"
_TRANSIT = "transit, order and ship time, ost; shipping time, ship time, transport time, delivery time, lead time"
_SIZE = "fleet, fleet size, systems, number of systems, aircraft, vehicles, buses; no of systems, trains, machines"
_FLOOR = "minimum availability; availability floor"
_KEYS = {
    "name": ColumnKey("text", "The site.", "site, site name, base, location; base name, station, stock point"),
    "supplied_by": ColumnKey("text", "The site that resupplies it.", _SUPPLIER),
    "transit_time": ColumnKey("time", "The time that an order takes to come from there.", _TRANSIT),
    "size": ColumnKey("number", "How many systems operate there.", _SIZE, values.count),
    "utilisation": ColumnKey("share", "The share of time for which they are in use.", "utilization", values.share),
    "min_availability": ColumnKey("share", "Its floor.", _FLOOR, values.probability),
}
SITE_HEADINGS = Vocabulary(_KEYS)


def is_sites_sheet(grid: Grid) -> bool:
    """Whether a sheet is surely a list of sites. A list of vendors has a name, a supplier and a lead time too."""
    keys = header_keys(grid.rows, SITE_HEADINGS)[1]
    is_titled = (grid.sheet or "").strip().casefold() == "sites"
    return {"name", "supplied_by"} <= keys and ("size" in keys or (is_titled and "transit_time" in keys))


def read_sites(drafted: Drafted) -> list[dict[str, Any]]:
    """What is wrong goes to the table's report."""
    report, sources = drafted.report, drafted.sources
    sites: list[dict[str, Any]] = [{} for _ in drafted.table.rows]
    for key, what in (("supplied_by", "who supplies each site"), ("size", "the number of systems at each site")):
        if key not in sources and len(sites) > 1:
            usual = "Systems" if key == "size" else "Supplied by"
            report.add(drafted.lacking(what), f'Head one "{usual}"', Setting("columns", HEADING, key, example=True))
    for key in sources.keys() & {"name", "supplied_by"}:
        for site, text in zip(sites, texts(*sources[key]), strict=True):
            if text and (key == "name" or not is_blank(text)):
                site[key] = text
    unnamed = [number for number, site in zip(drafted.table.rows, sites, strict=True) if "name" not in site]
    if unnamed and "name" in sources:
        report.add("the site has no name", "Fill it in", rows=unnamed, column=sources["name"][0].title)
    for key, figures in figures_of(drafted).items():
        figures.report_trouble(range(len(sites)))
        blank = drafted.reading.blanks.get(key)
        for site, value in zip(sites, figures.values, strict=True):
            value = figures.filling(blank) if value is None and blank is not None else value
            # A depot's row often says 0 where nothing applies.
            is_idle = str(value).split()[0] in ("0", "0.0") and (key == "size" or "supplied_by" not in site)
            site |= {} if value is None or is_idle else {key: value}
    return sites
