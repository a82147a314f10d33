"""The sheets that make a result for spares into a purchase list: the order, the sites, the curve and the reading."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from optalloc.inventory.demand import Demands
from optalloc.inventory.rules import owned_at_sites
from optalloc.io.sheets import Listing, Rows, labelled
from optalloc.model.formatting import HOURS_A_YEAR, Figure, written
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.present import figures, stock
from optalloc.present.summary import main_measure
from optalloc.present.tables import Table

Curve = Callable[[Problem, Result], Rows]
"""Gives the best that other budgets buy."""
_PERCENTAGE = re.compile(r"[0-9]+(\.[0-9]+)?%")
_FORMATS = {"Demand a year": "#,##0.0", "Variance to mean": "0.0", "Fill rate": "0.0%"}
_OUR_KEYS = frozenset({"name", "part", "owned", "on_order"})
"""The user's columns that the order gives under its own headings."""


def order_sheets(result: Result, curve_of: Curve) -> dict[str, Rows]:
    """Empty unless every subsystem is a stock. A result that was opened from JSON gives the order and sites only."""
    if not result.subsystems or any(own.stock is None for own in result.subsystems):
        return {}
    problem = result.problem
    sheets: dict[str, Rows] = {"Order": _order(result)}
    if result.sites:
        fields = [{"site": name, **own} for name, own in result.sites.items()]
        sheets["Sites"] = labelled(stock.site_table(result), fields)
    if problem is not None and (curve := curve_of(problem, result)):
        sheets["Curve"] = labelled(_curve_table(result, curve), curve)
    if problem is not None:
        sheets["Reading"] = _reading(problem)
    return sheets


def _curve_table(result: Result, curve: Rows) -> Table:
    names = [name for name in curve[0] if name not in ("gap", "note")]

    def cells(row: Any) -> list[str]:
        own = [figures.cell(result, name, row.get(name, math.nan), row.get(f"un{name}")) for name in names]
        return [*own, "" if row.get("gap") is None else written(row["gap"], ".2%"), row.get("note", "")]

    header = [*(figures.heading(result, name) for name in names), "Gap to the best possible", "Note"]
    return Table(header, list(map(cells, curve)), left=0)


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
    placed = [owned_at_sites(parts[own.name]) for own in result.subsystems] if parts and result.sites else []
    for site in (result.sites or ()) if any(placed) else ():
        pairs = zip(ours[f"To hold at {site}"], placed, strict=True)
        ours[f"To add at {site}"] = [held - now.get(site, 0) for held, now in pairs]
    ours["To hold"] = [own.stock for own in result.subsystems]
    ours["To buy"] = [own.to_buy for own in result.subsystems]
    line_cost = f"Line cost ({problem.currency})" if problem and problem.currency else "Line cost"
    if "cost" in result.uses:
        ours[line_cost] = [own.uses["cost"] for own in result.subsystems]
    if result.excess:
        ours["In excess"] = [result.excess.get(own.name, 0) for own in result.subsystems]
    for heading, cells in (*_users_columns(result), *_stores_columns(result)):
        while heading in columns or heading in ours:
            heading += " (as given)"
        columns[heading] = cells
    totals = {"Part": "Total"} | {title: math.fsum(cells) for title, cells in ours.items()}
    # What a buyer needs comes first, since the user's own columns may fill the screen.
    every = columns | ours
    first = [title for title in ("Part", "Description", "To buy", line_cost) if title in every]
    return Listing({title: every[title] for title in (*first, *every)}, totals, {line_cost: "#,##0.00"} | _FORMATS)


def _stores_columns(result: Result) -> list[tuple[str, list[Any]]]:
    """Where the stock was chosen on its fill rate: the demand that was planned for, and how much of it is met."""
    if result.problem is None or main_measure(result) != "fill_rate":
        return []
    demands = Demands(result.problem.blocks, False)
    return [
        ("Demand a year", (demands.rates * HOURS_A_YEAR / result.problem.unit_hours).tolist()),
        ("Variance to mean", demands.ratios.tolist()),
        ("Fill rate", [own.measures["fill_rate"] for own in result.subsystems]),
    ]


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
        (column.heading or column.handle, [cells[rows[name]] if name in rows else None for name in names])
        for column in problem.table.columns
        if column.key not in _OUR_KEYS
        for cells in [column.cells if column.key == "description" else _with_percentages(column.cells)]
    ]


def _with_percentages(cells: Sequence[str | float]) -> Sequence[str | float]:
    """A text such as "6.8%" is a number."""
    texts = {cell for cell in set(cells) if isinstance(cell, str) and _PERCENTAGE.fullmatch(cell)}
    shares = {text: Figure(text, float(f"{text[:-1]}e-2")) for text in texts}
    return [shares.get(cell, cell) if isinstance(cell, str) else cell for cell in cells] if shares else cells


def _reading(problem: Problem) -> Rows:
    reading = problem.table.reading() if problem.table else []
    remarks = [*problem.warnings, *problem.notes] or ["The parts were given in the problem itself."] * (not reading)
    rows = [*([*row, ""] for row in reading), *(["", "", "", "", remark] for remark in remarks)]
    return labelled(Table(["column", "read as", "unit", "first values", "note"], rows))
