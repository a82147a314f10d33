"""The sheets that make a result for spares into a purchase list: the order, the sites, the curve and the reading."""

import math
from dataclasses import replace
from typing import Any

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search.refine import search
from optalloc.allocate.search.solvers import Allocator, totals
from optalloc.io.sheets import Listing, Rows
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.present.summary import main_measure
from optalloc_solvers.base import SolveControl, Stopped, relative_gap

_BUDGETS = (1.5, 0.5, 0.0, 2.0, 0.75, 1.25, 0.9, 1.1, 0.25, 1.75, 0.6, 0.8, 0.4, 0.1)
"""The curve's budgets, as shares of the proposal's cost. The most telling come first, in case the time runs out."""
_CURVE_SECONDS, _CURVE_GAP = 5.0, 1e-3
_GAP_OF_GENERATED_MENUS = 0.05
_OUR_KEYS = frozenset({"name", "part", "owned", "on_order"})
"""The user's columns that the order gives under its own headings."""


def order_sheets(result: Result) -> dict[str, Rows]:
    """Empty unless every subsystem is a stock. A result that was opened from JSON gives the order and sites only."""
    if not result.subsystems or any(own.stock is None for own in result.subsystems):
        return {}
    problem = result.problem
    sheets: dict[str, Rows] = {"Order": _order(result)}
    if result.sites:
        sheets["Sites"] = [{"site": name, **figures} for name, figures in result.sites.items()]
    if problem is not None and (curve := _curve(problem, result)):
        sheets["Curve"] = curve
    if problem is not None:
        sheets["Reading"] = _reading(problem)
    return sheets


def _order(result: Result) -> Listing:
    problem = result.problem
    parts = {block.name: block.parts[0] for block in problem.blocks} if problem else {}
    columns: dict[str, list[Any]] = {"Part": [own.name for own in result.subsystems]}
    ours: dict[str, list[Any]] = {}
    owned = [(own.stock or 0) - (own.to_buy or 0) for own in result.subsystems]
    if parts:
        ours["On hand"] = [parts[own.name].owned for own in result.subsystems]
        ours["On order"] = [units - on_hand for units, on_hand in zip(owned, ours["On hand"], strict=True)]
    else:
        ours["On hand and on order"] = owned
    for site in result.sites or ():
        ours[f"To hold at {site}"] = [(own.site_stock or {})[site] for own in result.subsystems]
    ours["To hold"] = [own.stock for own in result.subsystems]
    ours["To buy"] = [own.to_buy for own in result.subsystems]
    line_cost = f"Line cost ({problem.currency})" if problem and problem.currency else "Line cost"
    if "cost" in result.uses:
        ours[line_cost] = [own.uses["cost"] for own in result.subsystems]
    if result.excess:
        ours["In excess"] = [result.excess.get(own.name, 0) for own in result.subsystems]
    for heading, cells in _users_columns(result):
        while heading in columns or heading in ours:
            heading += " (as given)"
        columns[heading] = cells
    rows = [dict(zip(columns | ours, row, strict=True)) for row in zip(*(columns | ours).values(), strict=True)]
    return Listing(rows, {"Part": "Total"} | {title: math.fsum(cells) for title, cells in ours.items()}, {line_cost})


def _users_columns(result: Result) -> list[tuple[str, list[Any]]]:
    """The parts table's own columns, or else what the problem says of each part."""
    problem, names = result.problem, [own.name for own in result.subsystems]
    if problem is None or problem.table is None:
        prices = {block.name: block.parts[0].uses.get("cost") for block in problem.blocks} if problem else {}
        found: dict[str, list[Any]] = {
            "Description": [own.description for own in result.subsystems],
            "Parent": [own.parent for own in result.subsystems],
            "Unit cost": [prices.get(name) for name in names],
        }
        return [(heading, cells) for heading, cells in found.items() if any(cell is not None for cell in cells)]
    rows = {name: row for row, name in reversed(list(enumerate(problem.table.subsystems)))}
    return [
        (column.heading or column.handle, [column.cells[rows[name]] if name in rows else None for name in names])
        for column in problem.table.columns
        if column.key not in _OUR_KEYS
    ]


def _curve(problem: Problem, result: Result) -> list[dict[str, Any]]:
    """The best that other budgets buy, with the other limits kept and the floors left out."""
    measure = main_measure(result)
    over = next((name for name in (result.goal or "", "cost", *result.limits) if result.uses.get(name)), None)
    if measure is None or over is None or result.stopped or result.method == "evaluate":
        return []
    spent, control = result.uses[over], SolveControl(_CURVE_SECONDS)
    reached = {measure: result.measures[measure], f"un{measure}": result.measures[f"un{measure}"]}
    points: dict[float, dict[str, Any]] = {}
    try:
        formulation = Formulation.of(problem, measure, {**result.limits, over: spent * max(_BUDGETS)}, {})
        menus, column = Menus(formulation, control), formulation.column(over)
        scale, gap = formulation.resource_matrix.scale(over), _GAP_OF_GENERATED_MENUS if menus.priced else _CURVE_GAP
        for share in _BUDGETS:
            capped = replace(formulation, cap=(column, share * spent * scale))
            found = search(capped, menus, Allocator("auto", menus.diagram, control), gap)
            if found.table is not None:
                used = float(totals(formulation, menus.diagram, found.table)[column]) / scale
                figures = {measure: math.exp(-found.value), f"un{measure}": 0.0 - math.expm1(-found.value)}
                gap_left = relative_gap(found.value, found.bound) if menus.bounded else None
                points[used] = {over: used, **figures, "gap": gap_left}
            if control.stop:
                break
    except (InputError, Stopped):  # The order stands without its curve.
        pass
    rows = [*points.values(), {over: spent, **reached, "note": "the proposal"}]
    rows.sort(key=lambda row: row[over])
    notes = ["The time for the curve ran out, so points are missing."] * bool(control.stop)
    notes += ["The other points ignore the floors on single sites."] * any(" at " in name for name in result.require)
    return [*rows, *({"note": note} for note in notes)] if points else []


def _reading(problem: Problem) -> Rows:
    reading = problem.table.reading() if problem.table else []
    rows = [dict(zip(("column", "read as", "unit", "first values"), row, strict=True)) for row in reading]
    remarks = [*problem.warnings, *problem.notes] or ["The parts were given in the problem itself."] * (not rows)
    return [*rows, *({"note": remark} for remark in remarks)]
