"""Tables with a row for each failure mode of a part, as an FMEA has. Any mode fails the part, so their rates add."""

import math
from collections import defaultdict
from collections.abc import Sequence

from optalloc.io.tables import keys
from optalloc.io.tables.assemble import Row
from optalloc.io.tables.columns import Assignment
from optalloc.io.tables.findings import Setting
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.headings import words_of
from optalloc.io.tables.layout import Column
from optalloc.model.units import hours_in, to_rate, to_time

_ROUNDED_RATIOS = 0.021
"""Ratios are printed to two digits, so their sum may miss 1 by this much."""
_OF_A_MODE = ("mtbf", "failure_rate", "mode_ratio")


def lists_modes(assignment: Assignment) -> bool:
    repeats = assignment.options.repeats
    return repeats == "modes" or (repeats is None and "failure_mode" in assignment.naming)


def fill_down(assignment: Assignment) -> None:
    """A part's name and figures are often written only in the row of its first mode."""
    part, modes = assignment.columns["part"], assignment.naming.get("failure_mode")
    group = assignment.columns.get("subsystem", part)
    has_ratio = any(column.heading.key == "mode_ratio" for column in assignment.table.columns)
    own = ("failure_mode", "mode_ratio") if has_ratio else ("failure_mode", *keys.LIVES)
    shared = [column for column in assignment.table.columns if column.heading.key not in own and column is not modes]
    for place in range(1, len(part.cells)):
        unnamed = part.cells[place] == "" and modes is not None and modes.cells[place] != ""
        if unnamed or all(column.cells[place] == column.cells[place - 1] for column in (part, group)):
            for column in shared:
                if column.cells[place] == "":
                    column.cells[place] = column.cells[place - 1]


def add_modes(rows: list[Row], gatherer: Gatherer) -> list[Row]:
    """One row for each part, in place of one for each of its modes."""
    same: dict[tuple[str, str], list[int]] = defaultdict(list)
    for place, row in enumerate(rows):
        same[row.subsystem, row.part].append(place)
    parts = [places for places in same.values() if len(places) > 1 and _are_modes(places, rows, gatherer.assignment)]
    if not parts or not (lists_modes(gatherer.assignment) or "mode_ratio" in gatherer.used):
        return rows
    hours = hours_in(gatherer.context.time_unit) or 1.0
    rates = [[_rate(rows[place], hours) for place in places] for places in parts]
    whole = _rates_are_of_whole_parts(gatherer, parts, rates)
    for places, own in zip(parts, rates, strict=True):
        first = rows[places[0]].keys
        if not whole:
            with_unit = isinstance(first.pop("mtbf", None) or first.get("failure_rate"), str)
            first["failure_rate"] = f"{math.fsum(own) / hours!r} per h" if with_unit else math.fsum(own)
    done = "each part's rate counted once, as its ratios share it out" if whole else "their rates added"
    gatherer.report.read.append(f"a row for each failure mode, with {done}")
    later = {place for places in parts for place in places[1:]}
    return [row for place, row in enumerate(rows) if place not in later]


def _are_modes(places: Sequence[int], rows: list[Row], assignment: Assignment) -> bool:
    """Whether rows of one part name different modes, each with a constant rate, and agree in all else."""
    modes = assignment.naming.get("failure_mode")
    if modes and len({modes.cells[place] for place in places}) < len(places):
        return False
    return differ_only_in_rate([rows[place] for place in places], assignment)


def differ_only_in_rate(copies: Sequence[Row], assignment: Assignment) -> bool:
    counted = {"cost", *assignment.context.resources}

    def rest(row: Row) -> tuple[object, ...]:
        own = {key: value for key, value in row.keys.items() if key not in _OF_A_MODE}
        return own, {key: value for key, value in row.uses.items() if key in counted}

    rated = all(isinstance(row.keys.get("mtbf", row.keys.get("failure_rate")), float | str) for row in copies)
    return rated and all(rest(row) == rest(copies[0]) for row in copies)


def _rate(row: Row, hours: float) -> float:
    return 1 / to_time(row.keys["mtbf"], hours) if "mtbf" in row.keys else to_rate(row.keys["failure_rate"], hours)


def _rates_are_of_whole_parts(gatherer: Gatherer, parts: list[list[int]], rates: list[list[float]]) -> bool:
    """Whether each row repeats its part's rate, for a ratio to share out, and does not give its mode's own."""
    assignment, report = gatherer.assignment, gatherer.report
    repeated = all(len(set(own)) == 1 for own in rates)
    column = assignment.columns.get("mode_ratio") or _column_of_shares(gatherer, parts)
    once = Setting("repeats", "first", meaning="to count it once")
    if column is None:
        if repeated and assignment.options.repeats is None:
            cause = "the modes of each part all have the same rate. They were added, but it may be the part's own rate"
            ways = (Setting("repeats", "modes", meaning="to add them"), once)
            report.warn(cause, "", *ways, column=assignment.columns["failure_mode"].title)
        return False
    ratios = [[_number(column, place) for place in places] for places in parts]
    added = Setting("ignore", column.handle, meaning="to add the rates as they are")
    if not repeated:
        if not all(map(_in_proportion, rates, ratios)):
            cause = (
                "the rates of a part's modes are neither the same nor in these ratios, so they were added as they are"
            )
            report.warn(cause, "Give each mode its part's rate", added, column=column.title)
        return False
    life = next(
        gatherer.used[key].column for key in ("failure_rate", "combined_failure_rate", "mtbf") if key in gatherer.used
    )
    if "mode" in words_of(life.title):
        return False
    if not all(_is_everything(sum(own)) for own in ratios):
        cause = "the ratios of a part's modes do not add up to 1. The part's whole rate was used"
        report.warn(cause, "List every mode", once, column=column.title)
    elif "mode_ratio" not in assignment.columns or all(len(set(own)) == 1 for own in ratios):
        cause = "it was taken for each mode's share of its part's rate, so that rate was counted once"
        report.warn(cause, "", once, added, column=column.title)
    return True


def _column_of_shares(gatherer: Gatherer, parts: list[list[int]]) -> Column | None:
    """A column whose figures add up to 1 or 100 over each part's modes is their ratio, whatever its heading."""
    assignment = gatherer.assignment
    for column in assignment.unexplained():
        if all(_is_everything(sum(_number(column, place) for place in places)) for places in parts):
            for name in [name for name, each in assignment.columns.items() if each is column]:
                # It had been taken for an amount to total.
                del assignment.columns[name], gatherer.used[name]
                for uses in gatherer.uses:
                    del uses[name]
            assignment.passed[column] = "the ratios of the modes"
            return column
    return None


def _number(column: Column, place: int) -> float:
    number = column.numbers.get(column.cells[place])
    return min(number.value("."), number.value(",")) if number else 0.0


def _is_everything(total: float) -> bool:
    return any(math.isclose(total, whole, rel_tol=_ROUNDED_RATIOS) for whole in (1, 100))


def _in_proportion(rates: list[float], ratios: list[float]) -> bool:
    pairs = zip(rates, ratios, strict=True)
    room = _ROUNDED_RATIOS * sum(rates) * sum(ratios)
    return all(abs(rate * sum(ratios) - ratio * sum(rates)) <= room for rate, ratio in pairs)
