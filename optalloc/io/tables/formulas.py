"""A key that several columns give together, as in `--column "cost=Moving price / Per"`.

The first column is read as the key. Each further one is added to it, multiplies it or divides it, from left to right.
"""

from typing import Any

from optalloc.io.tables.cell_values import NOT_REPAIRED, Figures, Marks, Trouble
from optalloc.io.tables.columns import Assignment
from optalloc.model.errors import InputError
from optalloc.model.units import hours_in, to_rate, to_time


def work_out(figures: Figures, assignment: Assignment, marks: Marks) -> None:
    """Replace the values of `figures` by those of its formula. A row with no first value stays as it is."""
    key, report, rows = figures.key, assignment.report, assignment.table.rows
    spec, hours = assignment.spec(key), hours_in(assignment.context.time_unit) or 1.0
    if spec.kind in ("word", "flag"):
        report.add(f"{key} is not a figure, so it cannot be worked out from several columns", "Name one column")
        return
    values = list(figures.values)
    places = [place for place, value in enumerate(values) if _is_figure(value)]
    for sign, column in assignment.operands[key]:
        operand = Figures(key if sign == "+" else "factor", column, assignment, marks)
        operand.report_trouble(places)
        if sign == "+" and operand.lacks_unit != figures.lacks_unit:
            bare = operand if operand.lacks_unit else figures
            report.add("it has no unit, but is added to one that has", "Give it one", column=bare.column.title)
        unusable = (None, NOT_REPAIRED, 0) if sign == "/" else (None, NOT_REPAIRED)
        if lacking := [rows[place] for place in places if operand.values[place] in unusable]:
            report.add(f"there is no figure to work out {key} with", "Fill it in", rows=lacking, column=column.title)
        places = [place for place in places if _is_figure(other := operand.values[place]) and other not in unusable]
        for place in places:
            values[place] = _combined(values[place], sign, operand.values[place], spec.kind, hours)
    for place in places:
        value = values[place]
        try:
            number = spec.check(float(value.split()[0]) if isinstance(value, str) else value)
        except InputError as error:
            report.add(f"worked out as {key}, {error.cause}", "Check the figures", rows=[rows[place]])
            return
        values[place] = value if isinstance(value, str) else number
    figures.values = values


def _is_figure(value: object) -> bool:
    return value is not None and value is not NOT_REPAIRED and not isinstance(value, Trouble) and value != "all"


def _combined(one: Any, sign: str, other: Any, kind: str, hours: float) -> Any:
    """A time or a rate with a unit is text, as in "3.0 d"."""
    if sign != "+":
        number, _, unit = str(one).partition(" ")
        result = float(number) * other if sign == "*" else float(number) / other
        return f"{result!r} {unit}" if unit else result
    if not isinstance(one, str) and not isinstance(other, str):
        return one + other
    if kind == "time":
        return f"{(to_time(one, hours) + to_time(other, hours)) * hours!r} h"
    return f"{(to_rate(one, hours) + to_rate(other, hours)) / hours!r} per h"
