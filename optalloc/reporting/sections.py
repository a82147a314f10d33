"""The sections of the report that need only the result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from markupsafe import Markup

from optalloc.model import wording
from optalloc.model.formatting import amount
from optalloc.model.result import Result
from optalloc.model.units import short_name
from optalloc.present import summary, tables
from optalloc.reporting.diagram import Drawing, block_diagram
from optalloc.reporting.recommendation import percent

NO_PROBLEM = "This is left out, as a saved result does not hold its problem. Report on the problem itself."
_MAX_ROWS, _MAX_FOLDED_ROWS, _MAX_BARS, _MAX_RESOURCES = 60, 10_000, 8, 4


class Bar(NamedTuple):
    name: str
    length: float
    """As a share of the longest."""
    value: str
    share: str
    rest: bool = False


@dataclass(frozen=True)
class Section:
    """Whatever it has is shown in this order. Only `chart` and `drawing` hold markup."""

    title: str
    lead: str = ""
    drawing: Drawing | None = None
    chart: Markup | None = None
    bars: Sequence[tuple[str, Sequence[Bar]]] = ()
    points: Sequence[str] = ()
    table: tables.Table | None = None
    marked: int | None = None
    """The row of `table` that stands out."""
    notes: Sequence[str] = ()
    folded: tables.Table | None = None


def left_aligned(table: tables.Table) -> list[bool]:
    """For each column. Probabilities are read from the left, since their nines are what is compared."""
    chances = ("Reliability", "Availability", "Fill rate")
    return [place < table.left or title in chances for place, title in enumerate(table.header)]


def diagram(result: Result) -> Section:
    title = "Block diagram"
    if result.problem is None:
        return Section(title, notes=[NO_PROBLEM])
    drawing = block_diagram(result, result.problem.structure)
    lead = "The system works while some route from end to end has only working boxes."
    lead *= len(result.subsystems) > 1
    lead += " The weakest link is in orange." * ('"card weakest"' in drawing.svg)
    return Section(title, lead, drawing, notes=drawing.notes)


def design(result: Result) -> Section:
    title, everything = "Design", result.subsystems
    shown, omitted = summary.fewest(result, _MAX_ROWS)
    table = summary.design_table(result, shown)
    if not omitted:
        return Section(title, table=table)
    if len(everything) > _MAX_FOLDED_ROWS:
        return Section(title, table=table, notes=[omitted])
    note = f"These are the {len(shown)} weakest of {len(everything):,}. On screen, the whole list opens below."
    return Section(title, table=table, notes=[note], folded=summary.design_table(result, everything))


def costs(result: Result) -> Section:
    title, unit, several = "Cost breakdown", short_name(result.time_unit), len(result.subsystems) > 1
    causes = {wording.capital(wording.cause(key)): cost for key, cost in result.costs.items()}
    if "profit" in result.measures and result.problem is not None:
        causes["Revenue lost while down"] = result.problem.economics.revenue * result.measures["unavailability"]
    whose = "part" if all(own.stock is not None for own in result.subsystems) else "subsystem"
    splits = {f"Cost per {unit}, by cause": causes}
    if several:
        splits[f"Running cost per {unit}, by {whose}"] = {
            s.name: math.fsum(s.costs.values()) for s in result.subsystems
        }
        for name in list(result.uses)[:_MAX_RESOURCES]:
            splits[f"{wording.capital(name)}, by {whose}"] = {own.name: own.uses[name] for own in result.subsystems}
    bars = [(words, _split(amounts)) for words, amounts in splits.items() if any(amounts.values())]
    notes = []
    if not bars:
        notes.append("This does not apply: there are no running costs, and no resource is shared among subsystems.")
    elif causes.get("Revenue lost while down"):
        notes.append("Lost revenue lowers the profit, but is not part of the total cost.")
    if several and len(result.uses) > _MAX_RESOURCES:
        notes.append(f"The first {_MAX_RESOURCES} resources are shown; the design table has the others.")
    return Section(title, bars=bars, notes=notes)


def _split(amounts: Mapping[str, float]) -> list[Bar]:
    """The largest first, and the rest as one."""
    ranked = sorted(((name, each) for name, each in amounts.items() if each), key=lambda item: -item[1])
    total, longest = math.fsum(amounts.values()), ranked[0][1]
    shown = ranked if len(ranked) <= _MAX_BARS + 1 else ranked[:_MAX_BARS]
    bars = [Bar(name, each / longest, amount(each, 4), _share(each / total)) for name, each in shown]
    if others := ranked[len(shown) :]:
        rest = math.fsum(each for _, each in others)
        bars.append(Bar(f"{len(others):,} others", 0.0, amount(rest, 4), _share(rest / total), rest=True))
    return bars


def _share(share: float) -> str:
    return "under 0.1%" if share < 0.0005 else percent(share) if share > 0.999 else f"{share:.1%}"


def weakest(result: Result) -> Section:
    title, main = "Weakest links", summary.main_measure(result)
    if len(result.subsystems) < 2:
        return Section(title, notes=["This does not apply to a single subsystem."])
    if main is None:
        return Section(title, notes=["This does not apply, as the system has no reliability or availability."])
    fails, named = f"un{main}", {own.name: own for own in result.subsystems}
    # A system's chance of failure is linear in each subsystem's, with the Birnbaum importance as its slope.
    gains = [(own, own.measures[fails] * (own.importance or 0.0)) for own in (named[x] for x in result.weakest)]
    if not gains or not (longest := max(gain for _, gain in gains)) or not result.measures[fails]:
        return Section(title, notes=["This does not apply: no one subsystem makes a difference that can be measured."])
    bars = [Bar(own.name, gain / longest, "", _share(gain / result.measures[fails])) for own, gain in gains]
    harm = "downtime" if main == "availability" else "chance of failure"
    notes = [f"These are the {len(bars)} weakest of {len(named):,}."] * (len(bars) < len(named))
    if sum(gain for _, gain in gains) > 1.001 * result.measures[fails]:
        notes.append("The shares overlap, since subsystems back each other up.")
    perfect = "subsystem never failed" if gains[0][0].stock is None else "part never ran short"
    lead = f"The share of the system's {harm} that would go if that one {perfect}."
    return Section(title, lead, bars=[("", bars)], notes=notes)


def assumptions(result: Result) -> Section:
    points = [f"{wording.capital(phrase)}." for phrase in result.assumptions]
    if (problem := result.problem) is not None:
        unit = short_name(result.time_unit)
        if cost := problem.economics.downtime_cost:
            points.append(f"Downtime costs {amount(cost)} per {unit}.")
        if revenue := problem.economics.revenue:
            points.append(f"The system earns {amount(revenue)} per {unit} while it is up.")
    return Section("Assumptions", points=points, notes=result.notes)
