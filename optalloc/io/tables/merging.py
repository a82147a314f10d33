"""From several rows for one part to one: its failure modes, its sites, or plain repeats."""

import functools
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from optalloc.io.tables import keys
from optalloc.io.tables.assemble import Row
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.figures import combined
from optalloc.io.tables.findings import Setting, listed, quoted, rows_named
from optalloc.io.tables.layout import texts
from optalloc.io.tables.reading import HISTORY
from optalloc.model.site_values import PartAtSite
from optalloc.model.units import to_time

_OF_A_MODE = ("mtbf", "failure_rate", "mode_ratio")
_QUANTITIES = (*keys.QUANTITIES, "demand_rate")
_ADDED_OVER_SITES = ("demand_rate", *keys.HELD)


def one_row_a_part(rows: list[Row], drafted: Drafted, by_site: set[str], is_refused: bool) -> list[Row]:
    """`by_site` are the keys of the tables that have a column of sites."""
    if rows[0].site is None and len({row.part for row in rows}) == len(rows):
        return rows
    same: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        same[row.subsystem, row.part].append(row)
    if is_refused:  # Figures that cannot be read cannot be compared.
        return [copies[0] for copies in same.values()]
    how = drafted.reading.repeats
    groups = list(same.values())
    if rows[0].site is not None:
        _join_sites(groups, drafted, by_site)
    elif (repeats := [copies for copies in groups if len(copies) > 1]) and _settle_repeats(repeats, drafted):
        drafted.report.read.append(f"repeated parts in {rows_named(x.number for each in repeats for x in each)}: {how}")
    return rows if how == "separate" else [copies[-1 if how == "last" else 0] for copies in groups]


def _differ(copies: Sequence[Row], but: Collection[str], counted: Collection[str] | None = None) -> str | None:
    """A key or a resource in which the rows differ."""
    figures = [row.keys | {key: row.uses[key] for key in row.uses.keys() & (counted or row.uses)} for row in copies]
    names = (key for each in figures for key in each if key not in but)
    return next((key for key in names if any(each.get(key) != figures[0].get(key) for each in figures)), None)


def _named(groups: Sequence[Sequence[Row]]) -> str:
    return listed((f"{quoted(copies[0].part)} ({rows_named(row.number for row in copies)})" for copies in groups), 8)


def _settle_repeats(repeats: list[list[Row]], drafted: Drafted) -> bool:
    how, counted = drafted.reading.repeats, {"cost", *drafted.context.resources}
    unlike = [copies for copies in repeats if not copies[0].stock or _differ(copies, _QUANTITIES)]
    column = drafted.sources.get("failure_mode")
    modes = dict(zip(drafted.table.rows, texts(*column), strict=True)) if column else {}
    not_modes = [
        copies
        for copies in repeats
        if _differ(copies, _OF_A_MODE, counted)
        or any(row.keys.keys().isdisjoint(_OF_A_MODE[:2]) for row in copies)
        or len({modes.get(row.number, row.number) for row in copies}) < len(copies)
    ]
    if refused := {None: repeats, "add": unlike, "modes": not_modes}.get(how):
        cause = {
            "add": "only like rows of stock can be added, and these are not",
            "modes": "the failure modes of a part must each be listed once and differ only in rate, and these are not",
        }.get(str(how), "a part is listed more than once")
        ways = [] if unlike else [Setting("repeats", "add", meaning="to add their quantities")]
        ways += [] if not_modes else [Setting("repeats", "modes", meaning="to add their failure rates")]
        ways += [Setting("repeats", way) for way in ("first", "last", "separate")]
        drafted.report.add(f"{cause}: {_named(refused)}", "Keep one row", *ways)
        return False
    if how == "modes":
        _add_modes(repeats, drafted)
    for copies in repeats if how == "add" else ():
        key = "installed_per_parent" if "installed_per_parent" in copies[0].keys else "installed"
        key = "demand_rate" if "demand_rate" in copies[0].keys and "demand_rate" in drafted.sources else key
        copies[0].keys[key] = _sum([row.keys.get(key, 1) for row in copies], drafted)
        for row in copies:
            row.merged_into = copies[0]
    for row in (row for copies in repeats for row in copies) if how == "separate" else ():
        name = f"{row.part} (row {row.number})"
        row.part, row.group = name, name if row.group == row.part else row.group
    return True


def _sum(figures: Sequence[Any], drafted: Drafted) -> Any:
    """Of counts or of rates."""
    return functools.reduce(lambda one, other: combined(one, "+", other, "rate", drafted.context.unit_hours), figures)


def _add_modes(parts: list[list[Row]], drafted: Drafted) -> None:
    """Any mode fails the part, so their rates add, unless each row repeats the part's rate for a ratio to share out."""
    hours = drafted.context.unit_hours

    def rate(row: Row) -> Any:
        mtbf = row.keys.get("mtbf")
        own = 1 / to_time(mtbf, hours) if mtbf else row.keys["failure_rate"]
        return f"{own / hours!r} per h" if isinstance(mtbf, str) else own

    rates = [list(map(rate, copies)) for copies in parts]
    if "mode_ratio" in drafted.sources and all(len(set(own)) == 1 for own in rates):
        drafted.report.read.append("each part's rate counted once, as its ratios share it out")
        return
    for copies, own in zip(parts, rates, strict=True):
        copies[0].keys.pop("mtbf", None)
        copies[0].keys["failure_rate"] = _sum(own, drafted)


def fill_from_other_sites(drafted: Drafted) -> None:
    """A figure that is the same at every site may be in only one of a part's rows, and a blank demand is none."""
    names = texts(*drafted.sources["part"])
    for key, (column, *_) in drafted.sources.items():
        if "" in column.cells and key not in ("part", "site", HISTORY, "local_repair", *keys.HELD):
            given: dict[str, set[str | float]] = defaultdict(set)
            for name, cell in zip(names, column.cells, strict=True):
                given[name] |= {0.0 if key == "demand_rate" else cell} if cell != "" else set()
            only = {name: cells.pop() for name, cells in given.items() if len(cells) == 1}
            pairs = zip(names, column.cells, strict=True)
            column.set_cells([only.get(name, "") if cell == "" else cell for name, cell in pairs])


def _join_sites(parts: list[list[Row]], drafted: Drafted, varying: set[str]) -> None:
    """Each part's first row gets the figures of all. With no table of sites, demand and stock are added up."""
    has_sites, report = "site" in drafted.context.data, drafted.report
    by_site = set(PartAtSite.model_fields if has_sites else _ADDED_OVER_SITES)
    if twice := [copies for copies in parts if len({row.site for row in copies}) < len(copies)]:
        report.add(f"a part is listed twice at one site: {_named(twice)}", "Keep one row for each part and site")
    unlike, bases = defaultdict(list), len(drafted.context.sites) - 1
    for copies in parts:
        first = copies[0]
        for row in copies:
            row.merged_into = first
        if key := _differ(copies, by_site):
            unlike[key].append(copies)
        # What the sites have alike is the part's own, except for what they add up to, and repairs that some lack.
        apart = {*_ADDED_OVER_SITES, "local_repair"} if len(copies) < bases else set(_ADDED_OVER_SITES)
        given = {key for row in copies for key in row.keys if key in by_site}
        own = {key for key in given if len({row.keys.get(key) for row in copies}) > 1 or key in apart}
        own = own & varying if first.site else set()
        at_sites = {str(row.site): {key: row.keys.pop(key) for key in sorted(own) if key in row.keys} for row in copies}
        if has_sites and own:
            first.keys["at_sites"] = {site: figures for site, figures in at_sites.items() if figures}
        elif own:
            first.keys |= {key: _sum([x[key] for x in at_sites.values() if key in x], drafted) for key in sorted(own)}
    for key, groups in unlike.items():
        advice = "Give it the same in each row" + ", or give a table of sites" * (key in PartAtSite.model_fields)
        report.add(f"{key} cannot differ by site, as it does for {_named(groups)}", advice)
