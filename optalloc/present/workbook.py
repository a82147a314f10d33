"""A result for a workbook: its figures in one list, and its tables under names that a sheet can have."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from optalloc.model.formatting import amount, percent, written
from optalloc.model.table_account import summary_among
from optalloc.model.wording import cause
from optalloc.present import fault_tree, figures, money, safety, stock, summary, trains, upgrade
from optalloc.present.sections import sections_of
from optalloc.present.tables import Table

if TYPE_CHECKING:
    from optalloc.model.result import Result

_LONGEST_SHEET_NAME = 31
_LINKING_WORDS = frozenset({"a", "and", "at", "beside", "by", "for", "of", "on", "the", "to"})
_PLANS = {"usual_rule": "Usual rule", "stock_today": "Today's stock", "without_pooling": "Without pooling"}


class Line(NamedTuple):
    item: str
    value: object
    """These two are for programs, and keep the names and units of the result's fields."""
    label: str
    shown: str


def tables(result: "Result") -> dict[str, Table]:
    """An order of spares has a sheet of its own, in place of the subsystems."""
    found = {_sheet_name(each.title): each.table for each in sections_of(result) if each.table and each.table.rows}
    if result.subsystems and not stock.is_order(result):
        found["Events" if result.top_event else "Subsystems"] = summary.design_table(
            result, result.subsystems, brief=False
        )
    return found


def _sheet_name(title: str) -> str:
    """As many whole words as a sheet's name holds."""
    words = title.split()
    while len(words) > 1 and (len(" ".join(words)) > _LONGEST_SHEET_NAME or words[-1] in _LINKING_WORDS):
        words.pop()
    return " ".join(words)


def overview(result: "Result") -> list[Line]:
    """The answer and its warnings, the figures, how far they are proven, and the notes."""
    answer = summary.headline(result)
    lines = [Line("answer", answer, "Answer", answer), *_said(summary.warnings(result))]
    lines += [Line("read", words, "Read", words) for words in summary_among(result.notes)]
    lines += _said([*stock.facts(result), *trains.facts(result), *fault_tree.facts(result), *safety.facts(result)])
    lines += _figures(result, {**{f"uses.{name}": used for name, used in result.uses.items()}, **result.measures})
    lines += _figures(result, result.limits, "limits.", "Limit")
    lines += _figures(result, result.require, "require.", "Required")
    lines += _money(result)
    for field, title in _PLANS.items():
        lines += _figures(result, getattr(result, field) or {}, f"{field}.", title)
    said = _said([(f"{each.title}: {title}", words) for each in sections_of(result) for title, words in each.lines])
    # The worth of an upgrade is given in numbers, and only programs still see the sentences for it.
    worth = [line for line in said if line.item.startswith(f"{upgrade.WORTH}: ")]
    lines += [*_upgrade(result), *(line for line in said if line not in worth)]
    lines += _said([(title or "Assumes", words) for title, words in summary.remarks(result)])
    return [*lines, *_search(result), *(line._replace(label="", shown="") for line in worth)]


def _said(lines: Sequence[tuple[str, str]]) -> list[Line]:
    return [Line(title, words, title, words) for title, words in lines]


def _figures(result: "Result", values: Mapping[str, float], prefix: str = "", of: str = "") -> Iterator[Line]:
    for key, value in values.items():
        name = key.removeprefix("uses.")
        title, shown = figures.heading(result, name), figures.cell(result, name, value, values.get(f"un{key}"))
        if key == "gap":
            title, shown = "Gap to its best", percent(value)
        elif key == "unavailability" and safety.is_about_safety(result):
            title, shown = "PFDavg", written(value, ".2e")
        elif prefix + key == "usual_rule.fill_rate":
            title = "Chance of lasting of each part" if "reliability" in values else "Fill rate of each part"
        yield Line(prefix + key, value, f"{of}: {title}" if of else title, shown)


def _money(result: "Result") -> Iterator[Line]:
    """The running costs by cause, and the present costs."""
    currency = f" ({result.currency})" * bool(result.currency)
    for name, cost in result.costs.items():
        yearly = money.yearly(result, cost)
        yield Line(f"costs.{name} a year", yearly, f"Cost a year: {cause(name)}{currency}", amount(yearly, 5))
    for name, cost in (result.present_costs or {}).items():
        yield Line(f"present_costs.{name}", cost, f"Present cost: {cause(name)}{currency}", amount(cost, 5))


def _upgrade(result: "Result") -> Iterator[Line]:
    if (found := result.upgrade) is None:
        return
    yield from _figures(result, found["new_spend"], "upgrade.new_spend.", "New spend")
    currency, a_year = f" ({result.currency})" * bool(result.currency), money.yearly(result, 1.0)
    for key, value, title, scale in (
        ("downtime_saved", found.get("downtime_saved"), "Downtime saved (h a year)", 1.0),
        ("saving", found.get("saving"), f"Saving a year{currency}", a_year),
        ("payback", found.get("payback"), "Payback (years)", 1 / a_year),
        ("discounted_payback", found.get("discounted_payback"), "Discounted payback (years)", 1 / a_year),
        ("npv", found.get("npv"), f"NPV of the change{currency}", 1.0),
    ):
        if value is not None and not (key == "downtime_saved" and safety.is_about_safety(result)):
            yield Line(f"upgrade.{key}", value, title, amount(value * scale, 3) if value < math.inf else "never")


def _search(result: "Result") -> Iterator[Line]:
    yield Line("status", result.status, "Status", result.status)
    yield Line("method", result.method, "Search method", result.method)
    if result.goal is not None and result.bound is not None:
        shown = figures.cell(result, result.goal, result.bound)
        yield Line("bound", result.bound, f"Best possible: {figures.heading(result, result.goal)}", shown)
    if result.gap is not None:
        yield Line("gap", result.gap, "Gap to the best possible", written(result.gap, ".3%"))
    yield Line("time_unit", result.time_unit, "Unit of time", result.time_unit)
    if result.currency:
        yield Line("currency", result.currency, "Currency", result.currency)
    # Only programs see these, since people have the same figures above.
    for name in filter(result.measures.__contains__, money.RATES):
        yield Line(f"{name} a year", money.yearly(result, result.measures[name]), "", "")
    for name, cost in result.costs.items():
        yield Line(f"costs.{name}", cost, "", "")
