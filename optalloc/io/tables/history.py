"""Recorded demand, from columns of periods or from a log with a row for each issue.

A fraction of a unit counts as it is. A negative quantity is a return, and cancels the part's latest issues before it.
"""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from optalloc.io.tables.assemble import Row
from optalloc.io.tables.cell_values import UNITS, Figures, Trouble, decimal_marks, parse_unit
from optalloc.io.tables.dates import ORDERS, calendar_of, days_of, without_time
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.figures import figures_of
from optalloc.io.tables.findings import HEADING, Setting, listed, quoted, skipping
from optalloc.io.tables.layout import texts
from optalloc.io.tables.reading import HISTORY, SKIP
from optalloc.io.tables.rows import places_of
from optalloc.model.history import History, Issues, Log, Periods, net_of_returns
from optalloc.model.units import HOURS, to_time
from optalloc_solvers.base import Floats, Ints

_DAY = HOURS["d"]
_FEW_ROWS = 20
_IN_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}

BySite = dict[str, dict[str, float]]
"""For each part, the units that each site asked for, if the record says where."""
Recorded = tuple[History, BySite]


def from_periods(drafted: Drafted, rows: Sequence[Row], parts: Sequence[Row]) -> Recorded | None:
    """`rows` are those of the table, and `parts` those that stand for them once repeats are settled."""
    marks = decimal_marks(drafted)
    periods = [Figures(drafted, HISTORY, column, marks) for column in drafted.sources[HISTORY]]
    length = _hours_in_period(periods[0].unit or "", HISTORY, drafted)
    order = calendar_of([figures.column.title for figures in periods], drafted.reading.dates).order
    blank = drafted.reading.blanks.get(HISTORY, SKIP)
    fill = np.nan if blank == SKIP else periods[0].filling(blank)
    cells = [_quantities(periods[place]) for place in order]
    if drafted.report.findings:
        return None
    demand = np.column_stack(cells)
    demand[np.isnan(demand)] = fill
    places = {id(row): place for place, row in enumerate(parts)}
    owner = np.array([places.get(id(row.merged_into or row), -1) for row in rows])
    # A row is repeated for each site of a table that it is joined to, but its demand counts once.
    _, firsts = np.unique(np.column_stack([owner, drafted.table.rows]), axis=0, return_index=True)
    firsts = firsts[owner[firsts] >= 0]
    known, column = np.nonzero(~np.isnan(demand[firsts]))
    row = firsts[known]
    entries = Issues(owner[row], column.astype(float), demand[row, column])
    issues, gross, by_site = _net_of_returns(entries, row, parts, drafted)
    totals = np.full((len(parts), len(periods)), np.nan)
    totals[owner[row], column] = 0.0
    np.add.at(totals, (issues.part, issues.time.astype(int)), issues.quantity)
    gross = gross and gross._replace(time=gross.time * length)
    return Periods([part.subsystem for part in parts], len(periods) * length, totals, gross=gross), by_site


def from_log(log: Drafted, parts: Sequence[Row], period: float | str | None) -> Recorded | None:
    report = log.report
    if log.sources.keys().isdisjoint(("date", "period")):
        report.add(log.lacking("the date"), "Add one", Setting("columns", HEADING, "date", example=True))
        return None
    if period is not None and "period" in log.sources:
        report.add("a period is given, but its rows name their own", "Leave that out")
    days, length = _periods(log) if "period" in log.sources else (_days(log), None)
    figures = figures_of(log).get("quantity")
    quantity = _logged_quantities(figures) if figures else np.ones(len(days))
    logged = texts(*log.sources["part"])
    known = places_of(logged, [row.part for row in parts])
    if not known:
        cause = f"none of its parts, such as {quoted(logged[0])}, is in the list"
        report.add(cause, "Name them alike", Setting("columns", HEADING, "part", example=True))
    if report.findings:
        return None
    owner = np.array([known.get(name, -1) for name in logged])
    if strays := [quoted(name) for name in dict.fromkeys(logged) if name not in known]:
        cause = f"{np.sum(owner < 0):,} of its rows were left out, as the list does not have {listed(strays)}"
        report.warn(cause, "Add any that should be stocked")
    entries = Issues(owner, days.astype(float), quantity)
    issues, gross, by_site = _net_of_returns(entries, np.arange(len(days)), parts, log)
    names = [row.subsystem for row in parts]
    if length:
        totals = np.zeros((len(names), int(days.max()) + 1))
        np.add.at(totals, (issues.part, issues.time.astype(int)), issues.quantity)
        gross = gross and gross._replace(time=gross.time * length)
        return Periods(names, totals.shape[1] * length, totals, gross=gross), by_site
    span, timed = _times(days, period, log)
    return Log(names, span, timed(issues), gross=gross and timed(gross)), by_site


def _quantities(figures: Figures) -> Floats:
    """NaN for a blank."""
    figures.report_trouble(range(len(figures.values)))
    return np.zeros(len(figures.values)) if figures.drafted.report.findings else np.array(figures.values, dtype=float)


def _logged_quantities(figures: Figures) -> Floats:
    quantity, log, column = _quantities(figures), figures.drafted, figures.column
    if (is_blank := np.isnan(quantity)).any():
        if (blank := log.reading.blanks.get("quantity")) is None:
            numbers = np.array(log.table.rows)[is_blank].tolist()
            ways = [Setting("blanks", each, "quantity") for each in (1, SKIP)]
            log.report.add("there is no value", "Fill it in", *ways, rows=numbers, column=column.title)
        elif not isinstance(fill := 0.0 if blank == SKIP else figures.filling(blank), Trouble):
            quantity[is_blank] = fill
    if np.sum(quantity < 0) > np.sum(quantity > 0):
        flipped = Setting("columns", f"{column.handle} * -1", "quantity", meaning="if issues are negative")
        log.report.add("most quantities are negative, so they are not returns", "", flipped, column=column.title)
    return quantity


def _periods(log: Drafted) -> tuple[Ints, float]:
    """For a row for each part and period: the place of each row's period, and the hours in one."""
    columns = log.sources["period"]
    cells = texts(column := columns[0])
    if len(columns) > 1:  # Together they read as "Year 2024 Month 5" or "Year 2024 May".
        words = [[f"{each.title} {text}" if text.isdecimal() else text for text in texts(each)] for each in columns]
        cells = list(map(" ".join, zip(*words, strict=True)))
    labels = list(dict.fromkeys(cells))
    calendar = calendar_of(labels, log.reading.dates)
    places = {labels[index]: place for place, index in enumerate(calendar.order)}
    if all(re.fullmatch(r"\d{1,4}", label) for label in labels):
        places = {label: int(label) - min(map(int, labels)) for label in labels}
        if gaps := max(places.values()) + 1 - len(labels):
            log.report.warn(f"the periods with no row ({gaps:,}) were taken to have no demand", "Check their numbers")
    elif not (calendar.length and calendar.regular):
        log.report.add("its periods are not a run with no gap", "Number them, or add the rest", column=column.title)
    hours = _hours_in_period(log.units.get(column) or calendar.length or column.title.lower(), "period", log)
    return np.array([places[cell] for cell in cells]), hours


def _hours_in_period(text: str, key: str, drafted: Drafted) -> float:
    if isinstance(unit := parse_unit(text, "time"), Trouble):
        ways = [Setting("units", name, key) for name in UNITS[HISTORY]]
        drafted.report.add("the length of the history's periods is not known", "", *ways)
        return 0.0
    return unit.factor * HOURS[unit.name]


def _days(log: Drafted) -> Ints:
    (column, *_), report = log.sources["date"], log.report
    cells = texts(column)
    bare = without_time("\n".join(["", *cells, ""])).split("\n")[1:-1]
    ways = {text: days_of(text) for text in dict.fromkeys(bare)}
    stated = [log.reading.dates] if log.reading.dates else ORDERS
    fitting = {order: sum(order in each for each in ways.values()) for order in stated}
    orders = [order for order in stated if fitting[order] == max(fitting.values())]
    # Two digits are a year at the start only where ISO's hyphens suggest it, or nothing else fits.
    orders = orders if "-" in cells[0] else [order for order in orders if order != "ymd"] or orders
    found = {text: each.get(orders[0], 0) for text, each in ways.items()}
    days = np.fromiter(map(found.__getitem__, bare), np.int64, len(bare))
    if bad := np.flatnonzero(days == 0).tolist():
        numbers = [log.table.rows[place] for place in bad]
        cause = f"{quoted(cells[bad[0]])} is not a date" + (" in the order of the others" if ways[bare[bad[0]]] else "")
        report.add(cause, "Write it as 2024-03-31", *skipping(numbers), rows=numbers, column=column.title)
    elif unclear := next((text.strip() for text in ways if len(set(map(ways[text].get, orders))) > 1), None):
        choices = [Setting("dates", order, meaning=f"for {_IN_WORDS[order]}") for order in orders]
        report.add(f"{quoted(unclear)} is ambiguous, and no other date settles it", "", *choices, column=column.title)
    elif 3 < len(ways) < len(bare) and "quantity" in log.sources:
        calendar = calendar_of(list(ways)[:999])
        if calendar.regular and calendar.length in ("w", "mo", "3 mo", "y"):
            cause = "its dates are evenly spaced, but each row was taken for one issue and not for a period's total"
            log.remark(f'{cause}. For totals, read the column as "period"', column=column.title)
    return days


def _times(days: Ints, period: float | str | None, log: Drafted) -> tuple[float, Callable[[Issues], Issues]]:
    """The length of the record, which ends with its last date, and what turns the days of issues into times."""
    first, last = int(days.min()), int(days.max())
    covered, dates = (last + 1 - first) * _DAY, " to ".join(str(datetime.date.fromordinal(x)) for x in (first, last))
    hours = log.context.unit_hours
    span = covered if period is None else to_time(period, hours) * hours
    option = Setting("period", "2 years").spelt(log.context.dialect)
    if period is None:
        cause = f"its period was taken to be the {covered / _DAY:,.0f} days from {dates}, but it may cover longer"
        log.report.warn(cause, f"State it, as in {option}")
    elif covered > 1.01 * span + _DAY or (covered < span / 2 and len(days) > _FEW_ROWS):
        extent, rates = ("longer", "high") if covered > span else ("far shorter", "low")
        cause = f"its dates run from {dates}, which is {extent} than the period given, so the rates may be too {rates}"
        log.report.warn(cause, f"Check the period and its unit, as in {option}")
    start, day = max(span - covered, 0.0), _DAY * min(span / covered, 1.0)
    return span, lambda issues: issues._replace(time=start + (issues.time - first) * day)


def _net_of_returns(
    entries: Issues, rows: Ints, parts: Sequence[Row], drafted: Drafted
) -> tuple[Issues, Issues | None, BySite]:
    """The demands of listed parts that no return cancels, `History.gross`, and the demand of each site.

    Each entry is from one of the table's `rows`.
    """
    has_sites = "site" in drafted.sources and "site" in drafted.context.data
    sites, codes = np.unique(texts(*drafted.sources["site"]) if has_sites else [""], return_inverse=True)
    account = entries.part * len(sites) + (codes[rows] if has_sites else 0)
    order = np.flatnonzero((entries.part >= 0) & (entries.quantity != 0))
    order = order[np.lexsort((entries.quantity[order] < 0, entries.time[order], account[order]))]
    account, quantity = account[order], entries.quantity[order]
    if fractions := int(np.sum(quantity % 1 != 0)):
        drafted.remark(f"the demands that are fractions of a unit ({fractions:,}) count as they are")
    is_return, how = quantity < 0, drafted.reading.returns
    if is_return.any():
        done = "left out" if how == "ignore" else "taken for returns, which cancel the part's latest issues before them"
        drafted.remark(f"the negative demands ({is_return.sum():,}) were {done}", settled=bool(how))
    net = quantity.clip(0) if how == "ignore" else net_of_returns(account, quantity)
    by_site: BySite = defaultdict(dict)
    totals = np.bincount(account, net)
    for own in np.flatnonzero(totals).tolist() if has_sites else ():
        by_site[parts[own // len(sites)].subsystem][str(sites[own % len(sites)])] = float(totals[own])
    gross = entries.where(order)
    is_kept = is_return.any() and how != "ignore" and not has_sites  # Demand at sites is never replayed.
    return gross._replace(quantity=net).where(net > 0), gross if is_kept else None, by_site
