"""A result in words and tables, for the terminal, notebooks, spreadsheets and the report."""

import functools
import html as markup
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from optalloc.model.formatting import (
    HOURS_A_YEAR,
    IN_NINES,
    Figure,
    amount,
    measure,
    percent,
    printable,
    probability,
    rounded,
    time_span,
    used_amount,
    written,
)
from optalloc.model.measures import MEASURES, declared, has_unit, measure_named
from optalloc.model.subsystem import key_named
from optalloc.model.table_account import is_unconfirmed, summary_among
from optalloc.model.units import short_name
from optalloc.model.wording import capital, cause, counted, describe, label, listed, scheme_of
from optalloc.present import assumptions, fault_tree, figures, money, safety, stock, trains
from optalloc.present.sections import sections_of
from optalloc.present.tables import PLAIN, Table, labelled, layout, table_html

if TYPE_CHECKING:
    from optalloc.model.result import Result, SubsystemResult

_LONGEST_DESCRIPTION = 30
_MOST_TIES_NAMED = 4
TIE = 1e-3
"""Figures within this share of each other are called equal: they print alike, and no input is known so well."""
STOPS = {"time": "at the time limit", "interrupted": "when interrupted", "memory": "at the size limit"}


def main_measure(result: "Result") -> str | None:
    """Availability, reliability or the fill rate, whichever the problem is about."""
    chances = ("availability", "reliability", "fill_rate")
    wanted = [result.goal, *result.require, *chances]
    return next((key for key in wanted if key in chances and key in result.measures), None)


def figure(result: "Result", name: str, value: float, complement: float | None = None) -> str:
    """A measure or a resource, with its unit."""
    unit = short_name(result.time_unit)
    if name in result.uses or (found := measure_named(name)) is None:
        return money.resource(result, name, value)
    match found.unit:
        case "time":
            return f"{rounded(value)} {unit}" if value < math.inf else "infinite"
        case "rate":
            return f"{amount(value, 4)} per {unit}"
        case "money rate":
            return money.both_ways(result, value)
        case "money":
            return money.in_currency(result, amount(value, 6))
    return f"{value:.2e}" if name == "pfd_iec" else measure(name, value, complement)


def named_figure(result: "Result", name: str) -> str:
    """As in "fill rate 87.2%"."""
    if (title := figures.of_failure(result, name)) is not None:
        return f"{title} {result.measures[f'un{name}']:.2e}"
    value = {**result.measures, **result.uses}.get(name)
    words = name if name in result.uses else label(name)
    return words if value is None else f"{words} {figure(result, name, value, result.measures.get(f'un{name}'))}"


def is_expected(result: "Result", name: str) -> bool:
    """Whether a figure is a mean over uncertain failure rates. What a design uses does not depend on them."""
    return bool(result.uncertainty) and name not in result.uses


def title_of(result: "Result", name: str) -> str:
    return "expected " * is_expected(result, name) + label(name)


def confidence(result: "Result") -> str | None:
    """The chance with which the design is known to meet its floors, if one was asked for. It is rounded down."""
    found = (result.uncertainty or {}).get("confidence")
    return f"{amount(math.floor(1e3 * found['at_least']) / 10)}%" if found and result.subsystems else None


def rests_on_bounds(result: "Result") -> list[str]:
    """The objective and the floors for which only a lower bound is known."""
    return [name for name in result.lower_bounds if name in (result.goal, *result.require)]


def headline(result: "Result") -> str:
    """The status first, then whether there are warnings, then the figure that was reached."""
    status, finding = _status(result), _finding(result)
    warned = f", with {counted(len(result.warnings), 'warning')}" if result.warnings else ""
    return (
        status
        + " on an unconfirmed reading" * is_unconfirmed(result.warnings)
        + warned
        + (f": {finding}" if finding else "")
    )


def _status(result: "Result") -> str:
    stopped = f" {STOPS[result.stopped]}" if result.stopped else ""
    if result.status == "infeasible":
        return "Infeasible"
    if result.status == "unknown" and result.reason:
        return "Not known to be feasible"
    if result.status == "unknown":
        return f"No design found{stopped}, and none is proven impossible"
    if result.goal is None or result.objective is None or result.method == "evaluate":
        return "Evaluated as given"
    if result.status != "optimal":
        return "Feasible, not proven best" + f" (stopped{stopped})" * bool(stopped)
    bounded = listed([label(name) for name in rests_on_bounds(result)])
    on = f" on a lower bound of {bounded}" * bool(bounded) + " under your constraints" * result.constrained
    return f"Optimal (proven best{on})"


def _finding(result: "Result") -> str | None:
    if result.status in ("infeasible", "unknown"):
        return result.reason
    if result.goal is None or result.objective is None:
        return None
    rest = result.measures.get(f"un{result.goal}")
    if result.goal == "availability" and result.status == "optimal" and safety.is_about_safety(result):
        return f"PFDavg {rest:.2e}"
    at_least = "at least " * (result.goal in result.lower_bounds)
    reached = f"{title_of(result, result.goal)} {at_least}{figure(result, result.goal, result.objective, rest)}"
    if chance := confidence(result):
        return f"{reached}; it meets its floors with a chance of at least {chance}"
    if result.method == "evaluate" or result.status == "optimal":
        return reached
    if result.bound is None or result.gap is None:
        return f"{reached}; how much better a design could be is not known"
    beaten = "no design's lower bound can beat" if at_least else "no design can beat"
    return f"{reached}; {beaten} {bound(result)}, a gap of {percent(result.gap)}"


def bound(result: "Result") -> str:
    """Very near 1 it has lost its digits, so its complement comes from the gap."""
    assert result.goal is not None and result.bound is not None and result.gap is not None
    rest = result.measures.get(f"un{result.goal}", 1.0)
    return figure(result, result.goal, result.bound, rest * (1 - result.gap) if rest < IN_NINES else None)


def design_table(result: "Result", subsystems: Sequence["SubsystemResult"], *, brief: bool = True) -> Table:
    """A column is left out where no subsystem has it. With `brief`, as on a terminal, a long description is cut
    short, and a resource is headed as it is typed.
    """
    main, unit = main_measure(result), short_name(result.time_unit)
    chance = "availability" if main == "fill_rate" else main or "reliability"

    def shown(value: Any, write: Callable[[Any], str] = rounded) -> str:
        return "" if value is None else write(value)

    def own(subsystem: "SubsystemResult", key: str) -> str:
        reached = subsystem.measures.get(key) if subsystem.is_fitted else None
        return shown(reached, lambda x: probability(x, subsystem.measures.get(f"un{key}")))

    intervals = safety.INTERVALS if safety.is_about_safety(result) else ()

    def chosen(key: str, subsystem: "SubsystemResult") -> str:
        level = (subsystem.decisions or {}).get(key)
        return shown(level, functools.partial(safety.interval, result)) if key in intervals else shown(level)

    has_own_table = safety.replaces(result, main or "")
    stocked = stock.is_order(result)
    words: dict[str, Callable[[SubsystemResult], str]] = {
        "Event" if result.top_event else "Part" if stocked else "Subsystem": lambda s: s.name
    }
    if not stocked:
        words |= {"Scheme": lambda s: "" if result.top_event else scheme_of(s), "Units": describe}
    described = descriptions(result)
    words["Description"] = lambda s: " + ".join(map(_brief if brief else str, described.get(s.name, {}).values()))
    numbers: dict[str, Callable[[SubsystemResult], str]] = {
        "Copies": lambda s: shown(s.copies),
        "Warm": lambda s: shown(s.warm),
        "Crews": lambda s: shown(s.crews),
        f"Repairs/{unit}": lambda s: shown(s.repair_rate),
        f"PM every ({unit})": lambda s: "run to failure" if s.pm_interval == math.inf else shown(s.pm_interval),
        "Announced": lambda s: shown(s.announced, lambda yes: "yes" if yes else "no"),
        "Parameters": lambda s: ", ".join(f"{name} = {rounded(x)}" for name, x in (s.parameters or {}).items()),
        **{
            capital(key_named(key).title) + unit_of(key, unit) * (key not in intervals): functools.partial(chosen, key)
            for key in dict.fromkeys(key for subsystem in subsystems for key in subsystem.decisions or ())
            if not key.startswith("parts.")
        },
        f"Unit MTBF ({unit})": _chosen_mtbfs,
        "Stock": lambda s: shown(s.stock),
        "To buy": lambda s: shown(s.to_buy),
        "Backorders": lambda s: shown(s.measures.get("backorders"), lambda x: amount(x, 3)),
        "Fill rate": lambda s: shown(s.measures.get("fill_rate"), _fill_rate),
        capital(chance): lambda s: "" if has_own_table or result.top_event else own(s, chance),
        "Probability": lambda s: fault_tree.chance(fault_tree.of_event(result, s)) if result.top_event else "",
        f"MTBF ({unit})": lambda s: shown(s.measures.get("mtbf")) if "mtbf" in (result.goal, *result.require) else "",
        f"MTTF ({unit})": lambda s: (
            shown(s.measures.get("mttf")) if main is None or "mttf" in (result.goal, *result.require) else ""
        ),
        "Importance": lambda s: (
            shown(s.importance, lambda x: amount(x, 3)) if _is_network(result) and s.is_fitted else ""
        ),
        "Running cost a year" + f" ({result.currency})" * bool(result.currency): lambda s: (
            amount(money.yearly(result, sum(s.costs.values())), 4) if s.costs else ""
        ),
    }
    columns = [(title, [cell(s) for s in subsystems]) for title, cell in (words | numbers).items()]
    columns += [
        (money.heading(result, name), [used_amount(s.uses[name]) for s in subsystems])
        for name in result.subsystems[0].uses
    ]
    kept = [(title, cells) for title, cells in columns if any(cells)]
    left = sum(any(cells) for _, cells in columns[: len(words)])
    return Table(
        [title if brief else capital(title) for title, _ in kept],
        [list(row) for row in zip(*(c for _, c in kept), strict=True)],
        left,
    )


def descriptions(result: "Result") -> dict[str, dict[str, str]]:
    """By subsystem and part, what each chosen part is. Where only some of a mix say, the others go by their names."""
    found = {
        own.name: {next(iter(own.parts), own.name): own.description} for own in result.subsystems if own.description
    }
    for design in result._designs:
        if len(set(design.lineup)) > 1 and any(part.description for part in design.units):
            found[design.block.name] = {part.name: part.description or part.name for part in design.counts}
    return found


def _fill_rate(share: float) -> str:
    return Figure(">99.9%", share) if 0.999 < share < 1 else written(share, ".1%")


def _chosen_mtbfs(subsystem: "SubsystemResult") -> str:
    """In the order of its units."""
    levels = [(subsystem.decisions or {}).get(f"parts.{name}.mtbf") for name in subsystem.parts]
    return " + ".join("given" if level is None else rounded(level) for level in levels) if any(levels) else ""


def unit_of(key: str, unit: str) -> str:
    return {"time": f" ({unit})", "rate": f" (per {unit})"}.get(key_named(key).kind, "")


def _brief(words: str) -> str:
    return words if len(words) <= _LONGEST_DESCRIPTION else f"{words[: _LONGEST_DESCRIPTION - 3]}..."


def _blamed_on(result: "Result") -> str:
    """The figure that says how much a subsystem in series takes from the main measure."""
    return "unmet_demand" if (main := main_measure(result)) == "fill_rate" else f"un{main}"


def fitted(result: "Result") -> list["SubsystemResult"]:
    """Only these can be weak links. One that is left out never works, but that is by choice."""
    return [own for own in result.subsystems if own.is_fitted]


def weakest_links(result: "Result") -> list["SubsystemResult"]:
    """The weakest subsystem, and all that tie with it."""
    named = {own.name: own for own in fitted(result)}
    first = next((named[name] for name in result.weakest if name in named), None)
    if first is None or len(named) < 2:
        return []
    fails, in_series = _blamed_on(result), result.problem is not None and not _is_network(result)

    def blame(own: "SubsystemResult") -> float:
        return own.measures.get(fails, 0.0) * (1.0 if in_series else own.importance or 0.0)

    most = blame(first)
    return [own for own in named.values() if math.isclose(blame(own), most, rel_tol=TIE)] if most else [first]


def weakest(result: "Result") -> str:
    """Their names, and for a part of stock what it is. A tie is named as one."""
    links = weakest_links(result)
    names = [
        f"{own.name} ({own.description})" if own.description and own.stock is not None else own.name for own in links
    ]
    if len(links) == len(fitted(result)):
        return f"none, as all {len(links):,} are equally weak"
    if len(names) > _MOST_TIES_NAMED:
        names[_MOST_TIES_NAMED - 1 :] = [f"{len(names) - _MOST_TIES_NAMED + 1:,} others"]
    return listed(names) + ", equally" * (len(links) > 1)


def _is_network(result: "Result") -> bool:
    return result.problem is not None and result.problem.structure is not None


def facts(result: "Result") -> list[tuple[str, str]]:
    """The system's figures, each against its floor or limit."""
    lines, measures, unit = trains.facts(result), result.measures, short_name(result.time_unit)
    lines += stock.facts(result) + fault_tree.facts(result) + safety.facts(result)
    for key in (key for key in MEASURES if key in measures and not safety.replaces(result, key)):
        words = [figure(result, key, measures[key], measures.get(f"un{key}"))]
        if 0 < measures.get(f"un{key}", 0.0) < IN_NINES:
            words[0] += f" (it falls short of 1 by {measures[f'un{key}']:.3g})"
        if key == "reliability" and result.mission_time:
            words[0] += f" over {rounded(result.mission_time)} {unit}"
        if key in result.lower_bounds:
            words[0] = f"at least {words[0]} (a lower bound)"
        if is_expected(result, key):
            words[0] += " (expected)"
        if key == "availability" and "mtbf" in measures:
            words.append(f"down {time_span(HOURS_A_YEAR * measures['unavailability'])} a year")
        if key in result.require:
            words.append(f"{figure(result, key, result.require[key])} {declared(key).requirement}")
        lines.append((capital(label(key)), ", ".join(words)))
        if key == "total_cost" and result.costs:
            causes = sorted(result.costs.items(), key=lambda item: -item[1])
            each = [f"{cause(name)} {amount(money.yearly(result, cost), 4)}" for name, cost in causes]
            lines.append(("Costs a year", "; ".join(each)))
        if key == "life_cycle_cost" and result.present_costs:
            causes = sorted(result.present_costs.items(), key=lambda item: -item[1])
            lines.append(("Present costs", "; ".join(f"{cause(name)} {amount(cost, 4)}" for name, cost in causes)))
    for name, used in result.uses.items():
        words = [money.resource(result, name, used)]
        if name in result.limits:
            words = [f"{used_amount(used)} of {money.resource(result, name, result.limits[name])} allowed"]
        if worth := result.prices.get(name, 0.0) * result.limits.get(name, 0.0) / 100:
            words.append(f"allowing 1% more {_bought(result, worth)}")
        lines.append((name, "; ".join(words)))
    spending = {name: most for name, most in result.limits.items() if name not in result.uses and measures}
    lines += [(capital(label(name)), f"at most {money.both_ways(result, most)}") for name, most in spending.items()]
    if result.usual_rule:
        lines.append(("Usual rule", stock.usual_rule(result, result.usual_rule)))
    if weakest_links(result):
        lines.append(("Weakest", weakest(result)))
    return lines


def _bought(result: "Result", worth: float) -> str:
    goal = result.goal or ""
    if fails := result.measures.get(f"un{goal}"):
        harm = "PFDavg" if safety.replaces(result, goal) else label(f"un{goal}")
        return f"cuts {harm} by about {percent(-math.expm1(-worth / fails))}"
    if goal in money.RATES:
        return f"is worth about {money.in_currency(result, amount(money.yearly(result, worth), 2))} a year"
    of = f"{short_name(result.time_unit)} of" if has_unit(goal, "time") else "in"
    return f"is worth about {amount(worth, 2)} {of} {label(goal)}"


def warnings(result: "Result") -> list[tuple[str, str]]:
    return [("Warning", warning) for warning in result.warnings]


def remarks(result: "Result") -> list[tuple[str, str]]:
    assumed = [("" if place else "Assumes", words) for place, words in enumerate(assumptions.in_sentences(result))]
    return assumed + [("Note", note) for note in result.notes if not summary_among([note])]


def records(result: "Result") -> list[dict[str, Any]]:
    """A flat row for each subsystem, at full precision."""
    rows = []
    for subsystem in result.subsystems:
        own = vars(subsystem)
        row: dict[str, Any] = {key: own[key] for key in ("name", "description", "scheme")}
        if subsystem.stock is None:
            row |= {"parts": describe(subsystem), "units": subsystem.units, "required": subsystem.required}
        row |= {
            key: own[key]
            for key in ("copies", "warm", "crews", "repair_rate", "pm_interval", "announced", "stock", "to_buy")
        }
        row |= {f"parameters.{name}": level for name, level in (subsystem.parameters or {}).items()}
        row |= subsystem.decisions or {}
        if subsystem.parent or subsystem.site_stock:
            row |= {
                "parent": subsystem.parent,
                **{f"site_stock.{k}": n for k, n in (subsystem.site_stock or {}).items()},
            }
        row |= {**subsystem.measures, "importance": subsystem.importance}
        row |= {f"costs.{name}": cost for name, cost in subsystem.costs.items()}
        row |= {f"uses.{name}" if name in row else name: used for name, used in subsystem.uses.items()}
        rows.append({key: value for key, value in row.items() if value is not None})
    return rows


def fewest(result: "Result", most_rows: int | None) -> tuple[Sequence["SubsystemResult"], str]:
    """The subsystems to show, and a line on those left out."""
    everything, fails = result.subsystems, _blamed_on(result)
    if result.top_event and everything:
        return fault_tree.changed(result)
    if most_rows is None or len(everything) <= most_rows:
        return everything, ""
    worst = sorted(everything, key=lambda subsystem: -subsystem.measures.get(fails, 0.0))[: most_rows // 2]
    return worst, f"These are the {len(worst)} weakest of {len(everything):,}; a saved result has them all."


def text(result: "Result", most_rows: int | None = None) -> str:
    subsystems, omitted = fewest(result, most_rows)
    blocks = [
        [printable(result.name)] if result.name else [],
        list(map(printable, summary_among(result.notes))),
        [*layout(design_table(result, subsystems)), *filter(None, [omitted])] if subsystems else [],
        [printable(headline(result)) + ".", *labelled(warnings(result))],
        labelled(facts(result) + remarks(result)),
    ]
    for section in sections_of(result):
        table = layout(section.table) if section.table else []
        blocks.append(
            [printable(section.title), *table, *[""] * bool(table and section.lines), *labelled(section.lines)]
        )
    return "\n\n".join("\n".join(block) for block in blocks if block)


def html(result: "Result", most_rows: int | None = None) -> str:
    subsystems, omitted = fewest(result, most_rows)
    title = f"<p {PLAIN}><b>{markup.escape(': '.join(filter(None, [result.name, headline(result)])))}</b></p>"
    design = table_html(design_table(result, subsystems), [omitted]) if subsystems else ""
    read = [f"<p {PLAIN}>{markup.escape(line)}</p>" for line in summary_among(result.notes)]
    pieces = [*read, title, _lines_html(warnings(result)), design, _lines_html(facts(result) + remarks(result))]
    for section in sections_of(result):
        pieces.append(f"<p {PLAIN}><b>{markup.escape(section.title)}</b></p>")
        pieces += [table_html(section.table) if section.table else "", _lines_html(section.lines)]
    return "\n".join(filter(None, pieces))


def _lines_html(lines: Sequence[tuple[str, str]]) -> str:
    return table_html(Table([], [list(line) for line in lines], 2)) if lines else ""
