"""Recorded demand, from columns of periods or from a log with a row for each issue.

A fraction of a unit counts as it is. A negative quantity is a return, and cancels the part's latest issues before it.
"""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.io.tables.assemble import Row
from optalloc.io.tables.cell_values import Figures, Trouble, parse_unit, unit_choices
from optalloc.io.tables.dates import ORDERS, calendar_of, days_of, without_time
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.figures import TableFigures
from optalloc.io.tables.findings import HEADING, Setting, listed, quoted, skipping
from optalloc.io.tables.reading import HISTORY, SKIP
from optalloc.io.tables.rows import places_of, texts
from optalloc.model.history import History, Issues, Log, Periods
from optalloc.model.units import HOURS, hours_in, to_time
from optalloc_solvers.base import Floats, Ints

_DAY = HOURS["d"]
_IN_WORDS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


class Recorded(NamedTuple):
    history: History
    by_site: dict[str, dict[str, float]]
    """For each part, the units that each site asked for, if the record says where."""


def from_periods(table: TableFigures, rows: Sequence[Row], parts: Sequence[Row]) -> Recorded | None:
    """`rows` are those of the table, and `parts` those that stand for them once repeats are settled."""
    drafted, periods = table.drafted, table.periods
    unit = parse_unit(periods[0].unit or "", "time")
    if isinstance(unit, Trouble):
        drafted.report.add("the length of the history's periods is not known", "", *unit_choices(HISTORY, "time"))
        return None
    order = calendar_of([figures.column.title for figures in periods], drafted.reading.dates).order
    blank = drafted.reading.blanks.get(HISTORY, SKIP)
    fill = np.nan if blank == SKIP else periods[0].filling(blank, drafted.report)
    cells = [_quantities(table, periods[place]) for place in order]
    if drafted.report.findings:
        return None
    demand = np.column_stack(cells)
    demand[np.isnan(demand)] = fill
    at = np.nonzero(np.nan_to_num(demand))
    demand[at] = _without_returns(at[0], demand[at], drafted)
    places = {id(row): place for place, row in enumerate(parts)}
    owner = np.array([places.get(id(row.merged_into or row), -1) for row in rows])
    totals, counts = np.zeros((2, len(parts) + 1, len(periods)))
    np.add.at(totals, owner, np.nan_to_num(demand))
    np.add.at(counts, owner, ~np.isnan(demand))
    names = [row.subsystem for row in parts]
    span = len(periods) * unit.factor * HOURS[unit.name]
    sites = [row.site or "" for row in rows] if "site" in drafted.sources else []
    by_site = _by_site(names, owner, sites, np.nansum(demand, axis=1), drafted)
    return Recorded(Periods(names, span, np.where(counts > 0, totals, np.nan)[:-1]), by_site)


def from_log(log: Drafted, parts: Sequence[Row], period: float | str | None) -> Recorded | None:
    table, report = TableFigures(log), log.report
    if log.sources.keys().isdisjoint(("date", "period")):
        report.add(log.lacking("the date"), "Add one", Setting("columns", HEADING, "date", example=True))
    if period is not None and "period" in log.sources:
        report.add("a period is given, but its rows name their own", "Leave that out")
    if report.findings:
        return None
    figures, length = table.by_key.get("quantity"), None
    if "period" in log.sources:
        days, length = _periods(log)
    else:
        days = _days(log)
    quantity = _quantities(table, figures) if figures else np.ones(len(log.table.rows))
    if figures and not report.findings and np.isnan(quantity).any():
        if (blank := log.reading.blanks.get("quantity")) is None:
            numbers = np.array(log.table.rows)[np.isnan(quantity)].tolist()
            ways = [Setting("blanks", each, "quantity") for each in (1, SKIP)]
            report.add("there is no value", "Fill it in", *ways, rows=numbers, column=figures.column.title)
        elif not isinstance(fill := 0.0 if blank == SKIP else figures.filling(blank, report), Trouble):
            quantity[np.isnan(quantity)] = fill
    if figures and np.sum(quantity < 0) > np.sum(quantity > 0):
        flipped = Setting("columns", f"{figures.column.handle} * -1", "quantity", meaning="if issues are negative")
        report.add("most quantities are negative, so they are not returns", "", flipped, column=figures.column.title)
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
    order = np.lexsort((quantity < 0, days, owner))
    order = order[owner[order] >= 0]
    quantity[order] = _without_returns(owner[order], quantity[order], log)
    names = [row.subsystem for row in parts]
    by_site = _by_site(names, owner, texts(*log.sources["site"]) if "site" in log.sources else [], quantity, log)
    order = order[quantity[order] > 0]
    if length:
        totals = np.zeros((len(names), int(days.max()) + 1))
        np.add.at(totals, (owner[order], days[order]), quantity[order])
        return Recorded(Periods(names, totals.shape[1] * length, totals), by_site)
    span, times = _times(days, period, log)
    return Recorded(Log(names, span, Issues(owner[order], times[order], quantity[order])), by_site)


def _quantities(table: TableFigures, figures: Figures) -> Floats:
    """NaN for a blank."""
    table.report_trouble(figures, range(len(figures.values)))
    return np.zeros(len(figures.values)) if table.drafted.report.findings else np.array(figures.values, dtype=float)


def _periods(log: Drafted) -> tuple[Ints, float | None]:
    """For a row for each part and period: the place of each row's period, and the hours in one."""
    cells = texts(column := log.sources["period"][0])
    labels = list(dict.fromkeys(cells))
    calendar = calendar_of(labels, log.reading.dates)
    places = {labels[index]: place for place, index in enumerate(calendar.order)}
    if is_counted := all(re.fullmatch(r"\d{1,4}", label) for label in labels):
        places = {label: int(label) - min(map(int, labels)) for label in labels}
    unit = parse_unit(log.units.get(column) or calendar.length or column.title.lower(), "time")
    if not is_counted and not (calendar.length and calendar.regular):
        log.report.add("its periods are not a run with no gap", "Number them, or add the rest", column=column.title)
    elif isinstance(unit, Trouble):
        log.report.add("the length of its periods is not known", "", *unit_choices("period", HISTORY))
    hours = None if isinstance(unit, Trouble) else unit.factor * HOURS[unit.name]
    return np.array([places[cell] for cell in cells]), hours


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
        cause = f"{quoted(cells[bad[0]])} is not a date" + " in the order of the others" * bool(ways[bare[bad[0]]])
        report.add(cause, "Write it as 2024-03-31", *skipping(numbers), rows=numbers, column=column.title)
    elif unclear := next((text.strip() for text in ways if len(set(map(ways[text].get, orders))) > 1), None):
        choices = [Setting("dates", order, meaning=f"for {_IN_WORDS[order]}") for order in orders]
        report.add(f"{quoted(unclear)} is ambiguous, and no other date settles it", "", *choices, column=column.title)
    elif 3 < len(ways) < len(bare) and "quantity" in log.sources and _is_evenly_spaced(list(ways)[:999]):
        cause = "its dates are evenly spaced, but each row was taken for one issue and not for a period's total"
        log.remark(f'{cause}. For totals, read the column as "period"', column=column.title)
    return days


def _is_evenly_spaced(dates: list[str]) -> bool:
    calendar = calendar_of(dates)
    return calendar.regular and calendar.length in ("w", "mo", "3 mo", "y")


def _times(days: Ints, period: float | str | None, log: Drafted) -> tuple[float, Floats]:
    """The length of the record, which ends with its last date, and the time of each entry."""
    first, last = int(days.min()), int(days.max())
    covered, dates = (last + 1 - first) * _DAY, " to ".join(str(datetime.date.fromordinal(x)) for x in (first, last))
    hours = hours_in(log.context.time_unit) or 1.0
    span = covered if period is None else to_time(period, hours) * hours
    option = Setting("period", "2 years").spelt(log.context.dialect)
    if period is None:
        cause = f"its period was taken to be the {covered / _DAY:,.0f} days from {dates}, but it may cover longer"
        log.report.warn(cause, f"State it, as in {option}")
    elif covered > 1.01 * span + _DAY:
        cause = f"its dates run from {dates}, which is longer than the period given, so the rates may be too high"
        log.report.warn(cause, f"Check the period and its unit, as in {option}")
    times = (days - first) * _DAY
    return span, np.asarray(times + span - covered if span >= covered else times * span / covered, dtype=float)


def _without_returns(owner: Ints, quantity: Floats, drafted: Drafted) -> Floats:
    """The entries are in order of owner, and then of time."""
    if fractions := int(np.sum(quantity % 1 != 0)):
        drafted.remark(
            f"the demands that are fractions of a unit ({fractions:,}) count as they are, but stock is whole"
        )
    returns = np.flatnonzero(quantity < 0)
    if not len(returns):
        return quantity
    is_net = drafted.reading.returns != "ignore"
    done = "taken for returns, which cancel the part's latest issues before them" if is_net else "left out"
    drafted.remark(f"the negative demands ({len(returns):,}) were {done}", settled=bool(drafted.reading.returns))
    net, owed, whose = quantity.clip(0), 0.0, -1
    touched = np.flatnonzero(np.isin(owner, owner[returns]))[::-1] if is_net else returns[:0]
    for place, own, units in zip(touched.tolist(), owner[touched].tolist(), quantity[touched].tolist(), strict=True):
        units, whose = units - (owed if own == whose else 0.0), own
        net[place], owed = max(units, 0.0), max(-units, 0.0)
    return net


def _by_site(
    names: Sequence[str], owner: Ints, sites: Sequence[str], units: Floats, drafted: Drafted
) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {}
    if sites and "site" in drafted.context.data:
        for own, site, amount in zip(owner.tolist(), sites, units.tolist(), strict=True):
            if own >= 0 and amount > 0:
                totals = found.setdefault(names[own], {})
                totals[site] = totals.get(site, 0.0) + amount
    return found
