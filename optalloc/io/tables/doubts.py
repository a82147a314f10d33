"""The warnings about a table that has been read: each guess, default and figure that may make the answer wrong."""

import re
import statistics
from typing import Any

from optalloc.io.tables import hints, keys, meanings
from optalloc.io.tables.assemble import Row
from optalloc.io.tables.columns import CODES, UNSETTLED, Assignment
from optalloc.io.tables.findings import Setting, listed, quoted
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.headings import spaced, squash, words_of
from optalloc.io.tables.layout import Column
from optalloc.io.tables.meanings import could_be, is_line_total, nature_of, points_to, quantity_choices, resembles
from optalloc.model.units import short_name

# Figures beyond these are more often a slip in a unit than a fact. Times are in hours.
_SHORTEST_MTBF = 24
_SHORTEST_BARE_MTBF = 100
"""Where the table names no unit. An MTBF in years is nearly always below this."""
_LONGEST_MTBF = 1e12
_LONGEST_RESUPPLY = 10 * 8760
_MOST_TIME_DOWN = 0.2
_MOST_FAILURES_IN_A_RESUPPLY = 10
_LONGEST_SWAP = 24
"""An MTTR up to this is the time to change a unit, and not the time that it spends away."""
_PLAINLY_HOURS = 500
"""A resupply time this long is not in days."""
_DEFAULTS = {"installed": (1, "1 of each part is installed"), "owned": (0, "no spares are in stock")}
_VAGUE_QUANTITIES = ("qty", "quantity", "population")
_PROOF_TEST_COVERAGE = re.compile(r"ptc|cpt|(?:proof)?test(?:coverage|effectiveness)")
_DANGEROUS_DETECTED = re.compile(r"(?:\b|λ)dd\b|\bdangerous detected\b")
_RATE_FACTOR = re.compile(
    r"(?:k|derating|adjustment|correction|env|environment|environmental)factor|(?:rate|fr)multiplier"
)


def warn_of_columns(rows: list[Row], gatherer: Gatherer) -> None:
    """The doubts about what columns mean. These can be told even of a table that is refused."""
    assignment = gatherer.assignment
    offered = {setting.value for finding in gatherer.report.findings for setting in finding.settings}
    unexplained = [column for column in assignment.unexplained() if column.handle not in offered]
    for warn_if_known in (_warn_if_a_factor, _warn_if_of_a_proof_test):
        unexplained = [column for column in unexplained if not warn_if_known(column, assignment)]
    if assignment.of_stock:
        _rival_quantities(unexplained, assignment)
        _quantities_by_default(unexplained, gatherer)
        _quantity_of_a_whole_fleet(assignment)
        _repairs_sent_on(unexplained, assignment)
        _other_resupply_times(unexplained, gatherer)
    if assignment.of_redundancy:
        _rows_as_alternatives(rows, assignment)
        _quantity_not_read(unexplained, assignment)
    _optional_keys_not_read(unexplained, assignment)
    _words_not_understood(rows, gatherer)
    _units_by_default(gatherer)


def warn_of_figures(rows: list[Row], gatherer: Gatherer) -> None:
    """The doubts about the figures of a table in which every cell could be read."""
    _free_spares(rows, gatherer)
    _implausible_figures(rows, gatherer)


# Columns that were not read, but may matter


def _quantities_by_default(unexplained: list[Column], gatherer: Gatherer) -> None:
    assignment = gatherer.assignment
    given = {keys.GIVES.get(key, key) for key in gatherer.figures} | assignment.columns.keys()

    def choices(column: Column, by_figures: bool = False) -> list[Setting]:
        # A column that only repeats the default could not change the answer.
        figures = {number.value(".") for number in column.sample}
        lacking = [key for key, (usual, _) in _DEFAULTS.items() if key not in given and figures != {usual}]
        return quantity_choices(column, lacking, given, by_figures)

    doubted = {column: ways for column in unexplained if (ways := choices(column))}
    if not any(way.key == "installed" for ways in doubted.values() for way in ways):
        # The likelier columns are settled first, and only then those that have nothing but their figures for it.
        others = (*assignment.passed_as(CODES), *(column for column in unexplained if column not in doubted))
        doubted |= {column: ways for column in others if (ways := choices(column, by_figures=True))}
    for column, ways in doubted.items():
        assumed = listed(_DEFAULTS[way.key][1] for way in ways if way.key in _DEFAULTS)
        cause, ignore = f"it was not understood, so it was assumed that {assumed}", Setting("ignore", column.handle)
        gatherer.report.warn(cause, "", *ways, ignore, column=column.title)


def _rival_quantities(unexplained: list[Column], assignment: Assignment) -> None:
    """Under a bare Qty, a stores list may give what is on the shelf. A survey's Population counts its sample."""
    quantity = assignment.columns.get("installed")
    if not quantity or "installed" in assignment.chosen or squash(quantity.title) not in _VAGUE_QUANTITIES:
        return
    for column in unexplained:
        if points_to(column, "installed") and column.cells != quantity.cells:
            cause = f"{quantity.label} was read as the number installed, but {column.label} could be meant"
            assignment.report.warn(cause, "", *(Setting("columns", c.handle, "installed") for c in (quantity, column)))


def _warn_if_a_factor(column: Column, assignment: Assignment) -> bool:
    """Warn of a column that seems to scale the price, the failure rate or the quantity, and say whether it does."""
    figures, name = {number.value(".") for number in column.sample}, squash(column.title)
    asked = [each for each in assignment.passed_as(UNSETTLED) if could_be(each, "installed")]
    scaled = {"installed": asked[0]} | assignment.columns if asked else assignment.columns
    price = next((key for key in scaled if squash(key) == "cost"), None)
    life = next((key for key in ("mtbf", "failure_rate", "combined_failure_rate") if key in scaled), None)
    # "Qty per car" goes with "Cars per train" or "Number of cars".
    container = (
        re.search(r"(?:\bper |/ ?)(\w{3,})", spaced(scaled["installed"].title)) if "installed" in scaled else None
    )
    if price and meanings.is_price_unit(column) and all(map(float.is_integer, figures)):
        key, sign, sense = price, "/", "the number of units that each price is for"
    elif life and _RATE_FACTOR.fullmatch(name):
        key, sign, sense = life, "/" if life == "mtbf" else "*", "a factor on the failure rate"
    elif container and re.match(rf"(?:(?:number|no|qty)\W+(?:of )?)?{container[1]}e?s\b", spaced(column.title)):
        key, sign, sense = "installed", "*", f"the number of times that {scaled['installed'].label} is fitted"
    else:
        return False
    operands = [*assignment.operands.get(key, ()), (sign, column)]
    formula = " ".join([scaled[key].handle, *(f"{own} {each.handle}" for own, each in operands)])
    ways = (Setting("columns", formula, key), Setting("ignore", column.handle, meaning="if it is counted already"))
    if figures != {1}:
        assignment.report.warn(f"it looks like {sense}, but was not applied", "", *ways, column=column.title)
    return True


def _warn_if_of_a_proof_test(column: Column, assignment: Assignment) -> bool:
    """Warn of a column that a safety function's figures leave out, and say whether it is one."""
    if _PROOF_TEST_COVERAGE.fullmatch(squash(column.title)):
        cause = "it was not read: proof tests are taken to find every failure, so the PFD may be too low"
        advice = "Allow for the failures that a test misses"
    elif _DANGEROUS_DETECTED.search(spaced(column.title)) and nature_of(column) == "rate":
        if "coverage" in assignment.columns:
            return True
        cause = "it was not read, so the time to repair the failures that show at once is left out of the PFD"
        advice = "Give the sum of the dangerous rates as failure_rate, and the detected share of it as coverage"
    else:
        return False
    if "test_interval" in assignment.columns or "test_interval" in assignment.context.defaults:
        assignment.report.warn(cause, advice, Setting("ignore", column.handle), column=column.title)
    return True


def _repairs_sent_on(unexplained: list[Column], assignment: Assignment) -> None:
    for column in unexplained if "site" in assignment.context.data and "local_repair" not in assignment.columns else ():
        if "nrts" in words_of(column.title):
            cause = "it was not read, so every failed unit is sent to the top site"
            advice = "Add a Local repair column that holds 1 less this share"
            assignment.report.warn(cause, advice, Setting("ignore", column.handle), column=column.title)


def _quantity_of_a_whole_fleet(assignment: Assignment) -> None:
    column = assignment.columns.get("installed")
    if column and "installed" not in assignment.chosen and assignment.context.has_many_systems:
        words = set(words_of(column.title))
        if words & {"population", "service", "base"} and "per" not in words:
            cause = "it was read as the number in each system, but it may count the whole fleet already"
            confirm = Setting("columns", column.handle, "installed", meaning="if it is for one system")
            assignment.report.warn(cause, "Make the fleet 1", confirm, column=column.title)


def _other_resupply_times(unexplained: list[Column], gatherer: Gatherer) -> None:
    sources = [gatherer.used[key].column for key in keys.RESUPPLY if key in gatherer.as_resupply]
    if not sources or "resupply_time" in gatherer.assignment.chosen:
        return
    confirm = Setting("columns", sources[0].handle, "resupply_time")
    from_mttr = "mttr" in gatherer.as_resupply
    rivals = [
        column
        for column in unexplained
        if nature_of(column) == "time" and (could_be if from_mttr else points_to)(column, "resupply_time")
    ]
    for column in rivals:
        cause = f"it was not read: the resupply time is {listed(source.label for source in sources)} alone"
        ways = [Setting("columns", column.handle, "resupply_time"), Setting("ignore", column.handle)]
        if len(sources) == 1:
            ways.insert(0, Setting("columns", f"{sources[0].handle} + {column.handle}", "resupply_time"))
        gatherer.report.warn(cause, "Add it to that time" * (len(sources) > 1), *ways, column=column.title)
    if from_mttr and not rivals and "mttr" not in gatherer.assignment.chosen:
        times = gatherer.in_hours(gatherer.values("mttr"))
        if times and statistics.median(times.values()) <= _LONGEST_SWAP:
            cause = (
                "it was read as the time until a failed unit is back in stock, but it looks like the time to swap one"
            )
            gatherer.report.warn(cause, "Add a lead time or a turnaround", confirm, column=sources[0].title)


def _quantity_not_read(unexplained: list[Column], assignment: Assignment) -> None:
    if {"required", "units", "installed"} & assignment.columns.keys():
        return
    for column in unexplained:
        counts = column.heading.key == "installed" or points_to(column, "installed")
        if counts and any(number.value(".") != 1 for number in column.sample):
            ways = [Setting("columns", column.handle, key) for key in ("required", "units")]
            cause = "it looks like a quantity, but was read as neither the units required nor all the units"
            assignment.report.warn(cause, "", *ways, Setting("ignore", column.handle), column=column.title)


def _optional_keys_not_read(unexplained: list[Column], assignment: Assignment) -> None:
    main = {*keys.LIVES, *keys.OTHER_LIVES, *keys.GIVES, "installed", "owned", "resupply_time", "stock", "cost"}
    lacking = sorted((assignment.of_stock | assignment.of_redundancy) - assignment.columns.keys() - main)
    for column in unexplained:
        alike = [key for key in lacking if resembles(column, key, assignment.spec(key))]
        if "mttr" in lacking and assignment.of_redundancy and "repair" in words_of(column.title):
            alike += ["mttr"] * (nature_of(column) == "time")
        if alike:
            ways = [Setting("columns", column.handle, key) for key in alike]
            cause = f"it was not understood, and may be meant as {' or '.join(alike)}"
            assignment.report.warn(cause, "", *ways, Setting("ignore", column.handle), column=column.title)


# Columns that were read on a guess


def _rows_as_alternatives(rows: list[Row], assignment: Assignment) -> None:
    column = assignment.columns.get("subsystem")
    if column is None or "subsystem" in assignment.chosen or squash(column.title).startswith("subsystem"):
        return
    first: dict[str, Row] = {}
    for row in (row for row in rows if not row.stock):
        if (other := first.setdefault(row.group, row)) is not row:
            cause = (
                f"rows with the same value were taken as alternatives, so a design may fit {quoted(other.part)} or "
                f"{quoted(row.part)} and leave the other out"
            )
            ways = (
                Setting("ignore", column.handle, meaning="if every part is needed"),
                Setting("columns", column.handle, "subsystem", meaning="if they are alternatives"),
            )
            assignment.report.warn(cause, "", *ways, column=column.title)
            return


def _words_not_understood(rows: list[Row], gatherer: Gatherer) -> None:
    assignment = gatherer.assignment
    for key, figures in gatherer.used.items():
        column = figures.column
        if figures.is_bare_percentage:
            cause = "its figures are all above 1, so they were read as percentages"
            ways = [Setting("units", "%", key), Setting("ignore", column.handle)]
            gatherer.report.warn(cause, "Put % in the heading", *ways, column=column.title)
        if key in assignment.chosen or key in assignment.context.resources or column.heading.key != key:
            continue
        confirm = Setting("columns", column.handle, key)
        has_unit = any(number.unit for number in column.sample) or any(map(figures.goes_by, assignment.options.units))
        # A heading in working days is read only once an option has said how long those are.
        unknown = [word for word in column.heading.unknown if word not in ("business", "working", "work")]
        if key == "failure_rate" and {"total", "system", "fleet"}.intersection(column.heading.unknown):
            ways = hints.rate_of_one_or_all(confirm, assignment)
            if len(ways) > 2 or any(row.keys.get("installed", 1) != 1 for row in rows):
                cause = "it was read as the failure_rate of one unit, but it may be the total of all those installed"
                gatherer.report.warn(cause, "", *ways, column=column.title)
        elif unknown and not figures.has_trouble and not (key in keys.RESUPPLY and is_line_total(column)):
            cause = f"it was read as {key}, though {quoted(' '.join(unknown))} was not understood"
            gatherer.report.warn(cause, "Rename it", confirm._replace(meaning="if that is right"), column=column.title)
        elif squash(column.title) == "afr" and not has_unit:
            ways = [Setting("units", unit, key) for unit in ("% per year", "per year")]
            cause = "it was read as failures per year, but it is often a percentage"
            gatherer.report.warn(cause, "Put the unit in the heading", *ways, column=column.title)


def _units_by_default(gatherer: Gatherer) -> None:
    """An MTBF or an MTTR is in hours by custom, but other times and rates come in many units."""
    if "time_unit" in gatherer.context.data:
        return
    for key, figures in gatherer.used.items():
        if not figures.lacks_unit or key in ("mtbf", "mttr", "life", "scale", "exposure"):
            continue
        # A table that uses a problem file's own key is likely to use its unit too, if the figures bear that out.
        longest = max((number.value(".") for number in figures.column.sample), default=0)
        if figures.column.title == key == "resupply_time" and longest >= _PLAINLY_HOURS:
            continue
        unit = "per hour" if gatherer.assignment.spec(key).kind == "rate" else "in hours"
        cause = f"it has no unit, so it was read {unit}"
        gatherer.report.warn(cause, "Put the unit in the heading", *figures.unit_choices(), column=figures.column.title)


# Figures that are hard to believe


def _free_spares(rows: list[Row], gatherer: Gatherer) -> None:
    for key in (key for key in gatherer.context.resources if squash(key) == "cost" and key in gatherer.used):
        if 0 in gatherer.values(key) and (free := [row.number for row in rows if row.stock and row.uses[key] == 0]):
            cause = "the price is 0, so any number of spares is free"
            gatherer.report.warn(cause, "Give the real price", rows=free, column=gatherer.used[key].column.title)


def _implausible_figures(rows: list[Row], gatherer: Gatherer) -> None:
    if short_name(gatherer.context.time_unit) != "h" and any(each.lacks_unit for each in gatherer.used.values()):
        return  # The user has chosen a unit for bare figures, which may be a paper's abstract one.
    mtbfs = gatherer.in_hours(row.keys.get("mtbf") for row in rows)
    rates = gatherer.in_hours((row.keys.get("failure_rate") for row in rows), rates=True)
    for key, lives in (("mtbf", mtbfs), ("failure_rate", {value: 1 / rate for value, rate in rates.items() if rate})):
        source = gatherer.used.get(key) or gatherer.used.get("combined_failure_rate")
        if source is None or not lives:
            continue
        shortest = _SHORTEST_BARE_MTBF if source.lacks_unit else _SHORTEST_MTBF
        odd = {value: life for value, life in lives.items() if not shortest <= life <= _LONGEST_MTBF}
        if found := [row for row in rows if row.keys.get(key) in odd] if odd else []:
            cause = f"an MTBF of {odd[found[0].keys[key]]:.3g} hours is hard to believe"
            ways = source.unit_choices() if source.lacks_unit else ()
            advice = "Check the figure and its unit"
            gatherer.report.warn(cause, advice, *ways, rows=(row.number for row in found), column=source.column.title)
        _implausible_waits(rows, gatherer, key, {value: life for value, life in lives.items() if value not in odd})


def _implausible_waits(rows: list[Row], gatherer: Gatherer, life_key: str, lives: dict[Any, float]) -> None:
    """A repair or a resupply that is very long, in itself or beside the part's life."""
    most_of_life = {"mttr": _MOST_TIME_DOWN / (1 - _MOST_TIME_DOWN), "resupply_time": _MOST_FAILURES_IN_A_RESUPPLY}
    for key, most in most_of_life.items():
        waits = gatherer.in_hours(row.keys.get(key) for row in rows)
        if not waits or not lives or max(waits.values()) <= min(_LONGEST_RESUPPLY, most * min(lives.values())):
            continue
        timed = [(row, waits.get(row.keys.get(key), 0.0), lives.get(row.keys.get(life_key))) for row in rows]
        odd = [(row, wait, life) for row, wait, life in timed if life and wait > min(_LONGEST_RESUPPLY, most * life)]
        if odd:
            row, wait, life = odd[0]
            if key == "mttr":
                cause = f"{quoted(row.part)} would be down {wait / (wait + life):.0%} of the time"
            else:
                cause = f"{quoted(row.part)} takes {wait:,.0f} hours to resupply, and has an MTBF of {life:,.0f}"
            names = [life_key, *(gatherer.as_resupply if key == "resupply_time" else [key])]
            titles = listed(figures.column.label for name, figures in gatherer.used.items() if name in names)
            advice = f"Check the figures and units of {titles}"
            gatherer.report.warn(f"{cause}, which is hard to believe", advice, rows=(each[0].number for each in odd))
