"""The sections of the report that need only the result."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from markupsafe import Markup

from optalloc.model import wording
from optalloc.model.formatting import amount, printable, share_of_whole
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.table_account import summary_among
from optalloc.present import money, safety, stock, summary, tables
from optalloc.present.assumptions import in_sentences
from optalloc.reporting.diagram import Drawing, block_diagram

NO_PROBLEM = "This is left out, as a saved result does not hold its problem. Report on the problem itself."
MAX_ROWS, MAX_FOLDED_ROWS = 60, 10_000
_MAX_EVENTS_DRAWN = 25
_LONGEST_WORD, _PHONE_LETTERS, _MOST_CARDS = 24, 56, 15
_BETWEEN_WORDS = re.compile(r"(?<!\d x) (?<!\d )|(?<=\d) (?![a-zA-Z]{1,7}\b)")
"""Any space but one after a number and before its unit, or in "3 x A"."""
_MAX_BARS, _MAX_RESOURCES = 8, 4


class Bar(NamedTuple):
    name: str
    length: float
    """As a share of the longest."""
    value: str
    share: str
    rest: bool = False


@dataclass(frozen=True, kw_only=True)
class Section(tables.Section):
    """What a page adds to a section of text. Only `chart` and `drawing` hold markup."""

    lead: str = ""
    drawing: Drawing | None = None
    chart: Markup | None = None
    bars: Sequence[tuple[str, Sequence[Bar]]] = ()
    points: Sequence[str] = ()
    marked: int | None = None
    """The row of `table` that stands out."""
    notes: Sequence[str] = ()
    folded: tables.Table | None = None


def unbroken(text: str) -> str:
    """Markup in which no line breaks inside 68-000, 1e-05, "3 x A" or "52 seconds". Only a very long word may break.

    The items of a long list, which semicolons part, each start a line.
    """
    if len(text) <= _LONGEST_WORD and "-" not in text and " " not in text:
        return text
    items = printable(text).split("; ") if len(text) > 2 * _LONGEST_WORD else [printable(text)]
    return Markup(";<br> ").join(Markup(" ").join(map(_word, _BETWEEN_WORDS.split(item))) for item in items)


def _word(word: str) -> str:
    kind = "long" if len(word) > _LONGEST_WORD else "word" if "-" in word or " " in word else None
    return Markup('<span class="{}">{}</span>').format(kind, word) if kind else word


def is_prose(cell: str) -> bool:
    return len(cell) > _LONGEST_WORD


def needs_cards(table: tables.Table) -> bool:
    """Whether its rows become cards on a phone, being too wide for it. A long table scrolls instead."""
    if len(table.rows) > _MOST_CARDS or len(table.header) < 3:
        return False
    widths = [
        max([*map(len, title.split()), *(min(len(row[place]), _LONGEST_WORD) for row in table.rows)], default=0) + 2
        for place, title in enumerate(table.header)
    ]
    return sum(widths) > _PHONE_LETTERS


def left_aligned(table: tables.Table) -> list[bool]:
    """For each column. Probabilities are read from the left, since their nines are what is compared."""
    chances = ("Reliability", "Availability")
    return [place < table.left or title in chances for place, title in enumerate(table.header)]


def diagram(result: Result) -> Section:
    title = "Block diagram"
    if result.problem is None:
        return Section(title, notes=[NO_PROBLEM])
    if result.top_event and len(result.subsystems) > _MAX_EVENTS_DRAWN:
        why = f"A tree of {len(result.subsystems):,} events is not drawn. Its cut sets show what matters in it."
        return Section(title, notes=[why])
    drawing = block_diagram(result, result.problem.structure)
    lead = "The system works while some route from end to end has only working boxes."
    lead *= len(result.subsystems) > 1
    if '"card weakest"' in drawing.svg:
        tied = len(summary.weakest_links(result)) > 1
        lead += " The weakest links, which tie, are in orange." if tied else " The weakest link is in orange."
    return Section(title, lead=lead, drawing=drawing, notes=drawing.notes)


def design(result: Result) -> Section:
    title, everything = "Every part" if stock.is_order(result) else "Design", result.subsystems
    shown, omitted = summary.fewest(result, MAX_ROWS)
    table = summary.design_table(result, shown, brief=False) if shown else None
    if not omitted:
        return Section(title, table=table)
    if len(everything) > MAX_FOLDED_ROWS:
        return Section(title, table=table, notes=[omitted])
    note = omitted if result.top_event else f"These are the {len(shown)} weakest of {len(everything):,}."
    note += " On screen, the whole list opens below."
    return Section(title, table=table, notes=[note], folded=summary.design_table(result, everything, brief=False))


def costs(result: Result) -> Section:
    title, several = "Cost breakdown", len(result.subsystems) > 1
    causes = {wording.capital(wording.cause(key)): cost for key, cost in result.costs.items()}
    if "profit" in result.measures and result.problem is not None:
        causes["Revenue lost while down"] = result.problem.stakes.revenue * result.measures["unavailability"]
    whose = "event" if result.top_event else "part" if stock.is_order(result) else "subsystem"
    a_year = "a year" + f" ({result.currency})" * bool(result.currency)
    splits = {f"Cost {a_year}, by cause": {name: money.yearly(result, cost) for name, cost in causes.items()}}
    if result.present_costs:
        present = {wording.capital(wording.cause(key)): cost for key, cost in result.present_costs.items()}
        splits = {f"Life-cycle cost{f' ({result.currency})' * bool(result.currency)}, by cause": present} | splits
    if several:
        splits[f"Running cost {a_year}, by {whose}"] = {
            _titled(s): money.yearly(result, math.fsum(s.costs.values())) for s in result.subsystems
        }
        for name in list(result.uses)[:_MAX_RESOURCES]:
            splits[f"{wording.capital(money.heading(result, name))}, by {whose}"] = {
                _titled(own): own.uses[name] for own in result.subsystems
            }
    bars = [(words, split(amounts)) for words, amounts in splits.items() if any(amounts.values())]
    notes = []
    if not bars:
        notes.append("This does not apply: there are no running costs, and no resource is shared among subsystems.")
    elif causes.get("Revenue lost while down"):
        notes.append("Lost revenue lowers the profit, but is not part of the total cost.")
    if several and len(result.uses) > _MAX_RESOURCES:
        notes.append(f"The first {_MAX_RESOURCES} resources are shown; the design table has the others.")
    return Section(title, bars=bars, notes=notes)


def _titled(own: SubsystemResult) -> str:
    """A part number says little without its description."""
    return f"{own.name} {own.description}" if own.description and own.stock is not None else own.name


def split(amounts: Mapping[str, float]) -> list[Bar]:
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
    return "under 0.1%" if share < 0.0005 else share_of_whole(share) if share > 0.999 else f"{share:.1%}"


def weakest(result: Result) -> Section:
    title, main = "Weakest links", summary.main_measure(result)
    if len(summary.fitted(result)) < 2:
        return Section(title, notes=["This does not apply to a single subsystem."])
    if main is None:
        return Section(title, notes=["This does not apply, as the system has no reliability or availability."])
    fails, named = f"un{main}", {own.name: own for own in summary.fitted(result)}
    # A system's chance of failure is linear in each subsystem's, with the Birnbaum importance as its slope.
    ranked = [named[name] for name in result.weakest if name in named]
    gains = [(own, own.measures.get(fails, 0.0) * (own.importance or 0.0)) for own in ranked]
    if not gains or not (longest := max(gain for _, gain in gains)) or not result.measures[fails]:
        return Section(title, notes=["This does not apply: no one subsystem makes a difference that can be measured."])
    bars = [Bar(_titled(own), gain / longest, "", _share(gain / result.measures[fails])) for own, gain in gains]
    harm = {"availability": "downtime", "fill_rate": "unmet demand"}.get(main, "chance of failure")
    harm = "PFDavg" if safety.replaces(result, main) else harm
    notes = [f"These are the {len(bars)} weakest of {len(named):,}."] * (len(bars) < len(named))
    if len(summary.weakest_links(result)) > len(bars):
        notes = [f"These are {len(bars)} of the {len(summary.weakest_links(result)):,} that tie as the weakest."]
    notes += ties({own.name: gain for own, gain in gains})
    if sum(gain for _, gain in gains) > 1.001 * result.measures[fails]:
        why = "fall short together when the demand is high" if result.capacity else "back each other up"
        notes.append(f"The shares overlap, since subsystems {why}.")
    perfect = "subsystem never failed" if gains[0][0].stock is None else "part never ran short"
    lead = f"The share of the {harm} that would go if that one {perfect}."
    return Section(title, lead=lead, bars=[("", bars)], notes=notes)


def ties(sizes: Mapping[str, float]) -> list[str]:
    """A sentence for each group of equal sizes, since a ranked list would suggest that they differ."""
    groups: list[list[str]] = []
    for name in sorted(filter(sizes.__getitem__, sizes), key=lambda name: -sizes[name]):
        if groups and math.isclose(sizes[name], sizes[groups[-1][0]], rel_tol=summary.TIE):
            groups[-1].append(name)
        else:
            groups.append([name])
    quoted = [wording.listed([f'"{name}"' for name in group]) for group in groups if len(group) > 1]
    return [f"{names} tie, so their order means nothing." for names in quoted]


def assumptions(result: Result) -> Section:
    points = in_sentences(result)
    if (problem := result.problem) is not None:
        each = bool(problem.economics.per_system)
        if cost := problem.economics.downtime_cost:
            points.append(f"Downtime costs {money.per_time(result, cost, 12)}{' for each system' * each}.")
        if revenue := problem.economics.revenue:
            points.append(
                f"{'Each' if each else 'The'} system earns {money.per_time(result, revenue, 12)} while it is up."
            )
    return Section("Assumptions", points=points, notes=[x for x in result.notes if not summary_among([x])])
