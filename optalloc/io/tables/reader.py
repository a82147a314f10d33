"""From tables and their readings to subsystems. Nothing here guesses.

    gather          give each row its values, from the `figures` of the list and of the tables joined to it
    merging         join the rows of one part, and `sub_assemblies` link it to its parent
    history         read the record of demand
    assemble        group the rows into subsystems

The steps add to each table's report, so that everything that is wrong is refused at once.
"""

import copy
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from optalloc.io.tables import sub_assemblies
from optalloc.io.tables.account import columns_offered, table_account
from optalloc.io.tables.assemble import Row, subsystems
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.figures import combined
from optalloc.io.tables.files import Files
from optalloc.io.tables.findings import Setting, TableError, listed, quoted, skipping
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.history import BySite, Recorded, from_log, from_periods
from optalloc.io.tables.layout import texts, word
from optalloc.io.tables.merging import fill_from_other_sites, one_row_a_part
from optalloc.io.tables.options import Context, holds_stock, schemes_named
from optalloc.io.tables.reading import HISTORY
from optalloc.io.tables.rows import places_of
from optalloc.io.tables.units import currency, currency_name, fold
from optalloc.model.errors import suggest
from optalloc.model.history import History
from optalloc.model.table_account import TableAccount
from optalloc.model.units import hours_in, to_rate
from optalloc.schemes import scheme_names
from optalloc.schemes.base import Scheme


@dataclass(frozen=True)
class PartsTable:
    subsystems: list[dict[str, Any]]
    currency: str | None
    account: TableAccount
    history: History | None
    """The parts that it names have no rate yet."""
    demand_by_site: BySite

    def share_out_demand(self, time_unit: str) -> None:
        """Once the history has given each part its rate, share that among the sites as their own demands were."""
        hours = hours_in(time_unit) or 1.0
        for entry in self.subsystems if self.demand_by_site else ():
            if units := self.demand_by_site.get(entry["name"]):
                part = entry["parts"][0]
                rate = to_rate(part.pop("demand_rate"), hours) / hours / sum(units.values())
                for site, own in units.items():
                    part.setdefault("at_sites", {}).setdefault(site, {})["demand_rate"] = f"{rate * own!r} per h"


def read_parts(files: Files, period: float | str | None) -> PartsTable:
    main, tables = files.main, [files.main, *files.joins]
    if files.findings():  # Figures cannot be judged until their columns and rows are known.
        raise _refused(files)
    for each in filter(None, (*tables, files.log)):
        _check_sites(each)
        if "site" in each.sources and not each.is_log:
            fill_from_other_sites(each)
    files.match_joins()
    gatherer = _gathered(files)
    rows = gatherer.rows
    found_currency = _currency(gatherer, tables)
    if main.sources.keys() & {"parent", "indenture"}:
        sub_assemblies.link_parents(rows, main)
    _check_named(rows, main)
    _share_combined_rates(gatherer)
    by_site = {key for each in tables if "site" in each.sources for key in each.sources}
    parts = [row for row in one_row_a_part(rows, main, by_site, bool(files.findings())) if row.part]
    if "installed_per_parent" in gatherer.figures and not files.findings():
        sub_assemblies.count_per_system(parts)
    _warn_of_zero_rates(parts, main)
    recorded = _recorded(files, rows, [row for row in parts if row.stock], period)
    made = subsystems(parts, main, gatherer.figures.keys() | main.sources.keys())
    if files.findings():
        raise _refused(files)
    return PartsTable(made, found_currency, table_account(files, gatherer, parts), *(recorded or (None, {})))


def _recorded(files: Files, rows: list[Row], stock: list[Row], period: float | str | None) -> Recorded | None:
    periods = [each for each in files if HISTORY in each.sources]
    if len(periods) + bool(files.log) > 1:
        files.main.report.add("there is more than one record of demand", "Leave one out")
    elif (files.log or periods) and not stock:
        files.main.report.add("only stock has a record of demand", 'Set scheme = "stock"')
    elif files.log:
        return from_log(files.log, stock, period)
    elif periods:
        return from_periods(periods[0], rows, stock)
    return None


def _refused(files: Files) -> TableError:
    error = TableError(files.findings(), files.main.name, files.main.context.dialect)
    error.columns, error.options = columns_offered(files), files.main.flags[0].options
    return error


def _gathered(files: Files) -> Gatherer:
    """Rows that lack a value are skipped if the user says so, and nothing in them then bears on the rest."""
    main, tables = files.main, [files.main, *files.joins]
    has_history = bool(files.log) or any(HISTORY in each.sources for each in tables)
    while True:
        before = copy.deepcopy([each.report for each in tables])
        rows, schemes = _named_rows(tables)
        gatherer = Gatherer(tables, rows)
        gatherer.gather(*main.context.keys_read(schemes, main.known.keys), has_history)
        if not gatherer.dropped:
            return gatherer
        for each, report in zip(tables, before, strict=True):
            each.report = report
            each.table.keep([place for place in range(len(rows)) if place not in gatherer.dropped])
        lacking = defaultdict(list)
        for place, key in gatherer.dropped.items():
            lacking[key].append(rows[place].number)
        for key, numbers in lacking.items():
            main.table.left_out.update(numbers)
            main.report.skip(numbers, f"no {key}")
        if not main.table.rows:
            main.report.add(f"every row was skipped, for lack of {listed(lacking)}", "Fill in the blanks")
            raise _refused(files)


def _named_rows(tables: list[Drafted]) -> tuple[list[Row], list[Scheme]]:
    """The rows with their names and no figures yet, and the schemes that they may have."""
    main, context, numbers = tables[0], tables[0].context, tables[0].table.rows

    def cells(key: str, otherwise: list[Any]) -> list[Any]:
        return next((texts(*each.sources[key]) for each in tables if key in each.sources), otherwise)

    blanks = [""] * len(numbers)
    parts = cells("part", blanks)
    usual = schemes_named(context.defaults.get("scheme"))
    stock = holds_stock(usual)
    others = (cells("subsystem", parts), cells("description", blanks), cells("site", [None] * len(numbers)))
    named = zip(numbers, parts, *others, strict=True)
    rows = [Row(number, part, group, stock, text, {}, {}, site) for number, part, group, text, site in named]
    if not context.written and not any("scheme" in each.sources for each in tables):
        return rows, usual
    in_table: dict[str, str] = {}
    found: dict[Scheme, None] = {}
    for row, cell in zip(rows, cells("scheme", blanks), strict=True):
        if scheme := word(cell) or in_table.get(row.group):
            in_table[row.group] = row.keys["scheme"] = scheme
        given = _written_scheme(context, row) or scheme
        schemes = schemes_named(given) if given else usual
        found |= dict.fromkeys(schemes)
        row.stock = holds_stock(schemes)
    for name in sorted(set(in_table.values()).difference(scheme_names())):
        where = (row.number for row in rows if row.keys.get("scheme") == name)
        main.report.add(f"there is no scheme {quoted(name)}", suggest(name, scheme_names()).rstrip("."), rows=where)
    return rows, list(found)


def _written_scheme(context: Context, row: Row) -> object:
    """An entry for a row's group sets its scheme. So does one for its part, if that makes it stock of its own."""
    of_part = context.written.get(row.part, {}).get("scheme")
    is_its_own = of_part and holds_stock(schemes_named(of_part))
    return of_part if is_its_own else context.written.get(row.group, {}).get("scheme")


def _check_named(rows: list[Row], main: Drafted) -> None:
    no_part = [row.number for row in rows if not row.part]
    no_subsystem = [row.number for row in rows if row.part and not row.subsystem]
    for key, numbers in (("part", no_part), ("subsystem", no_subsystem)):
        if numbers:
            title = main.sources[key][0].title if key in main.sources else ""
            main.report.add(f"the {key} has no name", "Fill it in", *skipping(numbers), rows=numbers, column=title)


def _warn_of_zero_rates(parts: list[Row], main: Drafted) -> None:
    def is_zero(row: Row) -> bool:
        places = row.keys["at_sites"].values() if "at_sites" in row.keys else ()
        rates = {own.get("failure_rate", own.get("demand_rate")) for own in (row.keys, *places)} - {None}
        return bool(rates) and all(str(rate).partition(" ")[0] == "0.0" for rate in rates)

    if rows := [row.number for row in parts if "mtbf" not in row.keys and is_zero(row)]:
        advice = "If none was recorded in a known time, give Failures and Exposure, or a history, in place of the rate"
        main.report.warn("the rate is 0, so the part never fails and needs no spare", advice, rows=rows)


def _check_sites(drafted: Drafted) -> None:
    """Spell each row's site as the table of sites does, and refuse one that is not there."""
    if "site" in drafted.sources and (sites := drafted.context.sites):
        column = drafted.sources["site"][0]
        given = texts(column)
        known = places_of(given, sites)
        column.cells = [sites[known[name]] if name in known else name for name in given]
        if rows := [row for row, name in zip(drafted.table.rows, given, strict=True) if name not in known]:
            unknown = listed([quoted(name) for name in dict.fromkeys(given) if name not in known], 5)
            advice, ignore = f"Use one of {listed(map(quoted, sites))}", Setting("ignore", column.handle)
            drafted.report.add(f"there is no site {unknown}", advice, ignore, rows=rows, column=column.title)


def _share_combined_rates(gatherer: Gatherer) -> None:
    """Turn a rate of all the installed units of a part into the rate of one."""
    for own in (row.keys for row in gatherer.rows) if "combined_failure_rate" in gatherer.figures else ():
        rate, count = own.pop("combined_failure_rate", None), own.get("installed", own.get("installed_per_parent", 1))
        if isinstance(rate, str | float) and isinstance(count, int):
            own["failure_rate"] = combined(rate, "/", count, "rate", 1.0)


def _currency(gatherer: Gatherer, tables: list[Drafted]) -> str | None:
    """The one currency of the prices, if a table names it. More than one is an error."""
    if "cost" not in gatherer.used:
        return None
    found = gatherer.figures["cost"].currency()
    for drafted in (each for each in tables if "currency" in each.sources):
        column = drafted.sources["currency"][0]
        names = {fold(text) for text in set(texts(column)) if text}
        if len({currency(name) or name for name in names}) > 1:
            ignore = Setting("ignore", column.handle, meaning="if they are converted already")
            drafted.report.add("the prices are in more than one currency", "Convert them", ignore, column=column.title)
        found = found or (currency_name(min(names)) if names else None)
    return found
