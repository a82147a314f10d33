"""The figures of a table by key, as its reading says, with its formulas worked out."""

import math
from collections.abc import Collection
from typing import Any

from optalloc.io.tables import keys
from optalloc.io.tables.cell_values import NOT_REPAIRED, Figures, Trouble, decimal_marks
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.reading import HISTORY
from optalloc.model import values
from optalloc.model.errors import InputError
from optalloc.model.units import to_rate, to_time


def figures_of(drafted: Drafted, skipped_if_blank: Collection[str] = ()) -> dict[str, Figures]:
    """Those of every key but the history, which has many columns."""
    found, marks = {}, decimal_marks(drafted)
    for key, columns in drafted.sources.items():
        if key != HISTORY and drafted.spec(key).kind != "text":
            found[key] = figures = Figures(drafted, key, columns[0], marks)
            if key in skipped_if_blank:
                figures.take_zeros_for_blanks()
            if key in drafted.formulas:
                _work_out(figures)
            if key in keys.HELD:
                _round_down(figures)
    return found


def _work_out(figures: Figures) -> None:
    """From left to right. A row with no first value stays as it is, and a blank term of stock is none."""
    drafted, key, spec = figures.drafted, figures.key, figures.spec
    report, rows = drafted.report, drafted.table.rows
    if spec.kind in ("word", "flag"):
        report.add(f"{key} is not a figure, so it cannot be worked out from several columns", "Name one column")
        return
    found = [0.0 if value is None and key in keys.HELD else value for value in figures.values]
    places = [place for place, value in enumerate(found) if _is_figure(value)]
    for sign, column in drafted.table.terms(drafted.formulas[key])[1:]:
        operand = Figures(drafted, key, column, figures.marks_shown)
        operand.spec = spec if sign in "+-" else keys.NUMBER
        operand.unit = operand.unit or figures.unit
        operand.report_trouble(places)
        others = [0.0 if x is None and key in keys.HELD and sign in "+-" else x for x in operand.values]
        unusable = (None, NOT_REPAIRED, 0) if sign == "/" else (None, NOT_REPAIRED)
        if lacking := [rows[place] for place in places if others[place] in unusable]:
            report.add(f"there is no figure to work out {key}", "Fill it in", rows=lacking, column=column.title)
        places = [place for place in places if _is_figure(others[place]) and others[place] not in unusable]
        for place in places:
            found[place] = combined(found[place], sign, others[place], spec.kind, drafted.context.unit_hours)
    for place in places if key not in keys.HELD else ():
        value = found[place]
        try:
            number = spec.check(float(value.split()[0]) if isinstance(value, str) else value)
        except InputError as error:
            report.add(f"worked out as {key}, {error.cause}", "Check the figures", rows=[rows[place]])
            return
        found[place] = value if isinstance(value, str) else number
    figures.values = found


def _round_down(figures: Figures) -> None:
    given, drafted = figures.values, figures.drafted
    whole = {value: _whole_units(value) for value in set(given) if isinstance(value, float)}
    figures.values = list(map(whole.get, given, given))
    if changed := {old for old, new in whole.items() if isinstance(new, int) and new != old}:
        rows = [row for row, old in zip(drafted.table.rows, given, strict=True) if old in changed]
        cause = "a stock that is a fraction or below 0 was counted as the whole units that are there"
        drafted.remark(cause, rows=rows, column=figures.column.title)


def _whole_units(value: float) -> int | Trouble:
    too_many = Trouble(f"more than the limit of {values.MAX_UNITS:,}", "Count it in larger units")
    return max(math.floor(value + 1e-9), 0) if value <= values.MAX_UNITS else too_many


def _is_figure(value: object) -> bool:
    return value is not None and value is not NOT_REPAIRED and not isinstance(value, Trouble) and value != "all"


def combined(one: Any, sign: str, other: Any, kind: str, hours: float) -> Any:
    """A time or a rate with a unit is text, as in "3.0 d". `hours` is the length of the problem's own unit."""
    if sign in "*/":
        number, _, unit = str(one).partition(" ")
        result = float(number) * other if sign == "*" else float(number) / other
        return f"{result!r} {unit}" if unit else result
    factor = 1 if sign == "+" else -1
    if not isinstance(one, str) and not isinstance(other, str):
        return one + factor * other
    if kind == "time":
        return f"{(to_time(one, hours) + factor * to_time(other, hours)) * hours!r} h"
    return f"{(to_rate(one, hours) + factor * to_rate(other, hours)) / hours!r} per h"
