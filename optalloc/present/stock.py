"""The sections of output for stock: each site, what pooling saves, a backtest, and today's stock."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from optalloc.model.errors import first_few
from optalloc.model.formatting import amount, measure, percent, time_span, used_amount, written
from optalloc.model.units import hours_in
from optalloc.model.wording import capital, counted, label
from optalloc.present import money
from optalloc.present.tables import Section, Table
from optalloc.schemes import scheme_named

if TYPE_CHECKING:
    from optalloc.model.result import Result

_MOST_PARTS, _MOST_WIDTH = 40, 100
"""The table of each part at each site is shown up to so many rows and characters."""


def is_order(result: "Result") -> bool:
    """Whether the answer is an order of spares, and not the design of a system."""
    if result.subsystems or result.problem is None:
        return bool(result.subsystems) and all(own.stock is not None for own in result.subsystems)
    return all(scheme_named(name).tags.holds_stock for block in result.problem.blocks for name in block.schemes)


def noun(result: "Result") -> str:
    return "order" if is_order(result) else "design"


def to_buy(result: "Result") -> str:
    bought = [own.to_buy for own in result.subsystems if own.to_buy]
    parts = sum(own.stock is not None for own in result.subsystems)
    which = f"all {parts:,} parts" if len(bought) == parts else f"{len(bought):,} of the {parts:,} parts"
    return counted(sum(bought), "spare") + f", for {which}" * (parts > 1) if bought else "no spares"


def prices_of(result: "Result") -> dict[str, float]:
    """The price of one spare of each part, where it is known."""
    stocks = {own.name for own in result.subsystems if own.stock is not None}
    blocks = result.problem.blocks if result.problem and stocks else ()
    return {block.name: block.parts[0].uses.get("cost", 0.0) for block in blocks if block.name in stocks}


def facts(result: "Result") -> list[tuple[str, str]]:
    return [("Buy", to_buy(result))] if result.subsystems and is_order(result) else []


def usual_rule(result: "Result", rule: Mapping[str, float]) -> str:
    takes = money.takes(result, {name: rule[f"uses.{name}"] for name in result.uses})
    reached = next(key for key in ("availability", "reliability", "overall_fill_rate") if key in rule)
    common = "chance of lasting" if reached == "reliability" else "fill rate"
    rate = measure("fill_rate", rule["fill_rate"]) if rule["fill_rate"] > 0.999 else f"{rule['fill_rate']:.1%}"
    got = f"{'a' if reached == 'reliability' else 'an'} {label(reached)} of "
    got += measure(reached.removeprefix("overall_"), rule[reached])
    return f"stocking every part to a {common} of {rate} " + (f"{takes}, for {got}" if takes else f"gives {got}")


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
        plans.append(("Usual rule", rule.get("overall_fill_rate", 0.0), test["usual_rule"], rule.get(f"uses.{spent}")))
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
    return measure(key, figures[key], figures.get(f"un{key}")) if key in figures else ""


def site_table(result: "Result") -> Table:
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
    return Table(header[:width], [row[:width] for row in rows])


def _sites(result: "Result") -> list[Section]:
    lines = [("Pooling", _pooling(result, result.without_pooling))] if result.without_pooling else []
    return [Section("Sites", lines, site_table(result))]


def _pooling(result: "Result", alone: Mapping[str, float]) -> str:
    spent = next(name for name in (result.goal or "", "cost", *result.uses) if name in result.uses)
    theirs, ours = alone[f"uses.{spent}"], result.uses[spent]
    near = f" (within {percent(alone['gap'])} of its best)" if alone["gap"] > 1e-3 else ""
    reached = _chance(alone, "availability")
    takes = money.takes(result, {spent: theirs})
    words = f"stocking each base alone{near} {takes}" + f", for an availability of {reached}" * bool(reached)
    if theirs <= ours:
        return f"{words}. Pooling saves nothing"
    return f"{words}. Pooling saves {money.resource(result, spent, round(theirs - ours, 6))}"


def shows_placement(result: "Result") -> bool:
    stocks = [own for own in result.subsystems if own.site_stock]
    width = max((len(own.name) for own in stocks), default=0) + sum(len(name) + 2 for name in result.sites or ())
    return len(stocks) <= _MOST_PARTS and width <= _MOST_WIDTH


def _placement(result: "Result") -> list[Section]:
    stocks, names = [own for own in result.subsystems if own.site_stock], list(result.sites or ())
    title = "Spares to hold at each site"
    if not shows_placement(result):
        return [Section(title, [("See", "a saved result, such as --out order.xlsx, which has each part at each site")])]
    rows = [[own.name, *(written(held, ",") for held in (own.site_stock or {}).values())] for own in stocks]
    return [Section(title, table=Table(["Part", *names], rows))]


def _today(result: "Result") -> list[Section]:
    today = result.stock_today or {}
    rows = [["Spares", written(today["stock"], ","), written(sum(own.stock or 0 for own in result.subsystems), ",")]]
    for key in filter(today.__contains__, ("availability", "reliability", "fill_rate")):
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
    prices = prices_of(result)
    worst = sorted(excess, key=lambda name: (-excess[name] * prices.get(name, 0.0), -excess[name]))
    worth = sum(units * prices.get(name, 0.0) for name, units in excess.items())
    return (
        f"a plan from empty shelves would hold {sum(excess.values()):,} fewer"
        + f", worth {money.in_currency(result, amount(worth))}" * bool(worth)
        + f": {first_few([f'{excess[name]:,} x {name}' for name in worst], 5)}"
    )
