"""The sections of output for stock: each site, what pooling saves, a backtest, and today's stock."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from optalloc.model.errors import first_few
from optalloc.model.formatting import amount, percent, probability, time_span, used_amount, written
from optalloc.model.units import hours_in
from optalloc.model.wording import capital, label
from optalloc.present import money
from optalloc.present.tables import Section, Table

if TYPE_CHECKING:
    from optalloc.model.result import Result

_MOST_PARTS, _MOST_WIDTH = 40, 100
"""The table of each part at each site is shown up to so many rows and characters."""


def sections(result: "Result") -> Sequence[Section]:
    found = [*_sites(result), *_placement(result)] if result.sites else []
    return [*found, *_backtest(result), *(_today(result) if result.stock_today else ())]


def _backtest(result: "Result") -> list[Section]:
    if (test := result.backtest) is None:
        return []
    hours, rule = hours_in(result.time_unit) or 1.0, result.usual_rule
    spent = "cost" if "cost" in result.uses else next(iter(result.uses), None)
    plans = [("Proposal", test["promised"], test["fill_rate"], result.uses.get(spent or ""))]
    if rule and "usual_rule" in test:
        plans.append(("Usual rule", rule.get("overall_fill_rate"), test["usual_rule"], rule.get(f"uses.{spent}")))
    rows = [
        [
            name,
            written(promised, ".1%") if promised else "",
            written(met, ".1%"),
            "" if used is None else used_amount(used),
        ]
        for name, promised, met, used in plans
    ]
    header = ["Stock", "Fill rate promised", "Fill rate met", capital(money.heading(result, spent)) if spent else ""]
    planned, replayed = (time_span(hours * span) for span in (test["planned_on"], test["replayed"]))
    lines = [
        ("Planned on", f"the first {planned} of the history. Leave out the backtest to order on all of it"),
        (
            "Replayed",
            f"the last {replayed}: {test['demanded']:,.0f} units, where {test['expected']:,.0f} were expected",
        ),
    ]
    return [Section("Backtest", lines, Table(header, rows))]


def _chance(figures: Mapping[str, float], key: str) -> str:
    return probability(figures[key], figures.get(f"un{key}")) if key in figures else ""


def _sites(result: "Result") -> list[Section]:
    rows = [
        [
            name,
            written(own["size"], ",") if own["size"] else "",
            written(own["stock"], ","),
            amount(own["backorders"], 3) if own["size"] else "",
            written(own["fill_rate"], ".1%") if own["size"] else "",
            _chance(own, "availability"),
            written(floor, "g") if (floor := result.require.get(f"availability at {name}")) else "",
        ]
        for name, own in (result.sites or {}).items()
    ]
    header = ["Site", "Systems", "Spares", "Backorders", "Fill rate", "Availability", "Floor"]
    width = len(header) - (not any(row[-1] for row in rows))
    lines = [("Pooling", _pooling(result, result.without_pooling))] if result.without_pooling else []
    return [Section("Sites", lines, Table(header[:width], [row[:width] for row in rows]))]


def _pooling(result: "Result", alone: Mapping[str, float]) -> str:
    spent = next(name for name in (result.goal or "", "cost", *result.uses) if name in result.uses)
    theirs, ours = alone[f"uses.{spent}"], result.uses[spent]
    near = f" (within {percent(alone['gap'])} of its best)" if alone["gap"] > 1e-3 else ""
    reached = _chance(alone, "availability")
    takes = f"{spent} {money.resource(result, spent, theirs)}"
    words = f"stocking each base alone takes {takes}{near} for availability {reached}"
    if theirs <= ours:
        return f"{words}, so pooling saves nothing"
    return (
        f"{words}, so pooling saves {money.resource(result, spent, round(theirs - ours, 6))} ({1 - ours / theirs:.0%})"
    )


def _placement(result: "Result") -> list[Section]:
    stocks, names = [own for own in result.subsystems if own.site_stock], list(result.sites or ())
    width = max(len(own.name) for own in stocks) + sum(len(name) + 2 for name in names)
    title = "Spares to hold at each site"
    if len(stocks) > _MOST_PARTS or width > _MOST_WIDTH:
        return [Section(title, [("See", "a saved result, such as --out order.xlsx, which has each part at each site")])]
    rows = [[own.name, *(written(held, ",") for held in (own.site_stock or {}).values())] for own in stocks]
    return [Section(title, table=Table(["Part", *names], rows))]


def _today(result: "Result") -> list[Section]:
    today = result.stock_today or {}
    rows = [["Spares", written(today["stock"], ","), written(sum(own.stock or 0 for own in result.subsystems), ",")]]
    for key in today.keys() & {"availability", "reliability", "fill_rate"}:
        rows.append([capital(label(key)), _chance(today, key), _chance(result.measures, key)])
    if "backorders" in today:
        rows.append(["Backorders", amount(today["backorders"], 3), amount(result.measures["backorders"], 3)])
    where = ", held at its best sites" * bool(result.sites)
    if placed := today.get("stock_at_given_sites"):
        where = ", where it is now" + ", or at its best sites where none is given" * (placed < today["stock"])
    lines = [("Today", f"what is on hand and on order{where}")]
    if result.excess is not None:
        lines.append(("Excess", _excess(result, result.excess)))
    return [Section("Today's stock beside the proposal", lines, Table(["", "Today", "Proposed"], rows))]


def _excess(result: "Result", excess: Mapping[str, int]) -> str:
    if not excess:
        return "none"
    prices = {b.name: b.parts[0].uses.get("cost", 0.0) for b in result.problem.blocks} if result.problem else {}
    worst = sorted(excess, key=lambda name: (-excess[name] * prices.get(name, 0.0), -excess[name]))
    worth = sum(units * prices.get(name, 0.0) for name, units in excess.items())
    return (
        f"a plan from empty shelves would hold {sum(excess.values()):,} fewer"
        + f", worth {money.in_currency(result, amount(worth))}" * bool(worth)
        + f": {first_few([f'{excess[name]:,} of {name}' for name in worst], 5)}"
    )
