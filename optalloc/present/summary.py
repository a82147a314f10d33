"""A result in words and tables, for the terminal, notebooks, spreadsheets and the report."""

import functools
import html as markup
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optalloc.model.demand import PRODUCTION
from optalloc.model.formatting import amount, measure, percent, printable, probability, rounded, used_amount
from optalloc.model.subsystem import key_named
from optalloc.model.units import hours_in, short_name
from optalloc.model.wording import capital, cause, describe, label
from optalloc.present.sections import sections_of
from optalloc.present.tables import PLAIN, Table, labelled, layout, table_html

if TYPE_CHECKING:
    from optalloc.model.result import Result, SubsystemResult

_LONGEST_DESCRIPTION = 30
STOPS = {"time": "at the time limit", "interrupted": "when interrupted", "memory": "at the size limit"}


def main_measure(result: "Result") -> str | None:
    """Reliability or availability, whichever the problem is about."""
    wanted = [result.goal, *result.require, "availability", "reliability"]
    return next((key for key in wanted if key in ("reliability", "availability") and key in result.measures), None)


def figure(result: "Result", name: str, value: float, complement: float | None = None) -> str:
    """A measure or a resource, with its unit."""
    unit = short_name(result.time_unit)
    if name in ("mtbf", "mttf", "mttr"):
        return f"{rounded(value)} {unit}" if value < math.inf else "infinite"
    if name == "backorders" and name not in result.uses:
        return amount(value, 6)
    if name in ("total_cost", "profit"):
        return f"{amount(value, 7)} per {unit}"
    return (
        measure(name, value, complement) if name in ("reliability", "availability", *PRODUCTION) else used_amount(value)
    )


def headline(result: "Result") -> str:
    stopped = f" {STOPS[result.stopped]}" if result.stopped else ""
    if result.status == "infeasible":
        return f"Infeasible: {result.reason}"
    if result.status == "unknown" and result.reason:
        return f"Not known to be feasible: {result.reason}"
    if result.status == "unknown":
        return f"No design found{stopped}, and none is proven impossible"
    if result.goal is None or result.objective is None:
        return "Evaluated as given"
    rest = result.measures.get(f"un{result.goal}")
    at_least = "at least " * (result.goal in result.lower_bounds)
    reached = f"{label(result.goal)} {at_least}{figure(result, result.goal, result.objective, rest)}"
    if result.method == "evaluate":
        return f"Evaluated as given: {reached}"
    if result.status == "optimal":
        return f"Optimal, proven by {result.method}: {reached}"
    if result.bound is None or result.gap is None:
        return f"Feasible, not proven best, by {result.method}{stopped}: {reached}; no bound is known"
    gap = percent(result.gap)
    return f"Feasible, not proven best, by {result.method}{stopped}: {reached}; bound {bound(result)}, gap {gap}"


def bound(result: "Result") -> str:
    """Very near 1 it has lost its digits, so its complement comes from the gap."""
    assert result.goal is not None and result.bound is not None and result.gap is not None
    rest = result.measures.get(f"un{result.goal}", 1.0)
    return figure(result, result.goal, result.bound, rest * (1 - result.gap) if rest < 1e-9 else None)


def design_table(result: "Result", subsystems: Sequence["SubsystemResult"]) -> Table:
    """A column is left out where no subsystem has it."""
    main, unit = main_measure(result), short_name(result.time_unit)

    def shown(value: Any, write: Callable[[Any], str] = rounded) -> str:
        return "" if value is None else write(value)

    def own(subsystem: "SubsystemResult", key: str) -> str:
        return shown(subsystem.measures.get(key), lambda x: probability(x, subsystem.measures.get(f"un{key}")))

    def chosen(key: str, subsystem: "SubsystemResult") -> str:
        return shown((subsystem.decisions or {}).get(key))

    stocked = all(subsystem.stock is not None for subsystem in result.subsystems)
    owned = any(subsystem.stock != subsystem.to_buy for subsystem in result.subsystems)
    words: dict[str, Callable[[SubsystemResult], str]] = {"Part" if stocked else "Subsystem": lambda s: s.name}
    if not stocked:
        words |= {"Scheme": lambda s: s.scheme, "Units": describe}
    else:
        words["Description"] = lambda s: _brief(s.description or "")
    numbers: dict[str, Callable[[SubsystemResult], str]] = {
        "Warm": lambda s: shown(s.warm),
        "Crews": lambda s: shown(s.crews),
        f"Repairs/{unit}": lambda s: shown(s.repair_rate),
        f"PM every ({unit})": lambda s: "run to failure" if s.pm_interval == math.inf else shown(s.pm_interval),
        "Announced": lambda s: shown(s.announced, lambda yes: "yes" if yes else "no"),
        "Parameters": lambda s: ", ".join(f"{name} = {rounded(x)}" for name, x in (s.parameters or {}).items()),
        **{
            capital(key_named(key).title) + _unit_of(key, unit): functools.partial(chosen, key)
            for key in dict.fromkeys(key for subsystem in subsystems for key in subsystem.decisions or ())
            if not key.startswith("parts.")
        },
        f"Unit MTBF ({unit})": _chosen_mtbfs,
        "Stock": lambda s: shown(s.stock),
        "To buy": lambda s: shown(s.to_buy) if owned else "",
        "Backorders": lambda s: shown(s.measures.get("backorders"), lambda x: amount(x, 3)),
        "Fill rate": lambda s: own(s, "fill_rate"),
        capital(main or "reliability"): lambda s: own(s, main or "reliability"),
        f"MTBF ({unit})": lambda s: shown(s.measures.get("mtbf")) if "mtbf" in (result.goal, *result.require) else "",
        f"MTTF ({unit})": lambda s: (
            shown(s.measures.get("mttf")) if main is None or "mttf" in (result.goal, *result.require) else ""
        ),
        "Importance": lambda s: shown(s.importance, lambda x: amount(x, 3)) if _is_network(result) else "",
        f"Running cost/{unit}": lambda s: rounded(sum(s.costs.values())) if s.costs else "",
    }
    columns = [(title, [cell(s) for s in subsystems]) for title, cell in (words | numbers).items()]
    columns += [(name, [used_amount(s.uses[name]) for s in subsystems]) for name in result.subsystems[0].uses]
    kept = [(title, cells) for title, cells in columns if any(cells)]
    left = sum(any(cells) for _, cells in columns[: len(words)])
    return Table([title for title, _ in kept], [list(row) for row in zip(*(c for _, c in kept), strict=True)], left)


def _chosen_mtbfs(subsystem: "SubsystemResult") -> str:
    """In the order of its units."""
    levels = [(subsystem.decisions or {}).get(f"parts.{name}.mtbf") for name in subsystem.parts]
    return " + ".join("given" if level is None else rounded(level) for level in levels) if any(levels) else ""


def _unit_of(key: str, unit: str) -> str:
    return {"time": f" ({unit})", "rate": f" (per {unit})"}.get(key_named(key).kind, "")


def _brief(words: str) -> str:
    return words if len(words) <= _LONGEST_DESCRIPTION else f"{words[: _LONGEST_DESCRIPTION - 3]}..."


def weakest(result: "Result") -> str:
    """Its name, and for a part of stock what it is."""
    own = next(subsystem for subsystem in result.subsystems if subsystem.name == result.weakest[0])
    return f"{own.name} ({own.description})" if own.description and own.stock is not None else own.name


def _is_network(result: "Result") -> bool:
    return result.problem is not None and result.problem.structure is not None


def facts(result: "Result") -> list[tuple[str, str]]:
    """The system's figures, each against its floor or limit."""
    lines, measures, unit = [], result.measures, short_name(result.time_unit)
    for key in (
        "reliability",
        "availability",
        *PRODUCTION,
        "mttf",
        "mtbf",
        "mttr",
        "backorders",
        "total_cost",
        "profit",
    ):
        if key not in measures:
            continue
        words = [figure(result, key, measures[key], measures.get(f"un{key}"))]
        if key == "reliability" and result.mission_time:
            words[0] += f" over {rounded(result.mission_time)} {unit}"
        if key in result.lower_bounds:
            words[0] = f"at least {words[0]} (a lower bound)"
        if key == "availability" and "mtbf" in measures:
            words.append(f"down {_span(8760 * measures['unavailability'])} a year")
        if key in result.require:
            words.append(f"{figure(result, key, result.require[key])} {'allowed' if key == 'unserved' else 'required'}")
        if key == "total_cost":
            causes = sorted(result.costs.items(), key=lambda item: -item[1])
            words[0] += ": " + ", ".join(f"{cause(name)} {amount(cost, 4)}" for name, cost in causes)
        lines.append((capital(label(key)), ", ".join(words)))
    for name, used in result.uses.items():
        words = [used_amount(used) + (f" of {amount(result.limits[name])}" if name in result.limits else "")]
        if worth := result.prices.get(name, 0.0) * result.limits.get(name, 0.0) / 100:
            words.append(f"at the margin, 1% more {_bought(result, worth)}")
        lines.append((name, "; ".join(words)))
    spending = {name: most for name, most in result.limits.items() if name not in result.uses and measures}
    lines += [(capital(label(name)), f"at most {amount(most, 7)} per {unit}") for name, most in spending.items()]
    if result.usual_rule:
        lines.append(("Usual rule", _usual_rule(result, result.usual_rule)))
    if len(result.subsystems) > 1 and result.weakest:
        lines.append(("Weakest", weakest(result)))
    return lines


def _bought(result: "Result", worth: float) -> str:
    goal = result.goal or ""
    if fails := result.measures.get(f"un{goal}"):
        return f"cuts un{goal} by about {percent(-math.expm1(-worth / fails))}"
    unit = short_name(result.time_unit)
    units = {"total_cost": f"per {unit}", "profit": f"per {unit}"}
    units |= {name: f"{unit} of {label(name)}" for name in ("mtbf", "mttf")}
    return f"is worth about {amount(worth, 2)} {units.get(goal, f'in {label(goal)}')}"


def _usual_rule(result: "Result", rule: Mapping[str, float]) -> str:
    needs = [
        f"{name} {amount(used := rule[f'uses.{name}'])}" + (f" ({used / ours - 1:+.0%})" if ours else "")
        for name, ours in result.uses.items()
    ]
    common, reached = ("fill rate", "availability") if "availability" in rule else ("chance of lasting", "reliability")
    rate = probability(rule["fill_rate"]) if rule["fill_rate"] > 0.999 else f"{rule['fill_rate']:.1%}"
    got = probability(rule[reached])
    return f"every part to a {common} of {rate} takes {', '.join(needs) or 'no less'} and reaches {reached} {got}"


def _span(hours: float) -> str:
    unit = next((unit for unit in ("d", "h", "min") if hours >= 2 * (hours_in(unit) or 1)), "s")
    return f"{amount(hours / (hours_in(unit) or 1), 3)} {unit}"


def warnings(result: "Result") -> list[tuple[str, str]]:
    return [("Warning", warning) for warning in result.warnings]


def remarks(result: "Result") -> list[tuple[str, str]]:
    assumed = [("Assumes", "; ".join(result.assumptions))] if result.assumptions else []
    return assumed + [("Note", note) for note in result.notes]


def records(result: "Result") -> list[dict[str, Any]]:
    """A flat row for each subsystem, at full precision."""
    rows = []
    for subsystem in result.subsystems:
        own = subsystem.to_dict()
        row: dict[str, Any] = {key: own[key] for key in ("name", "description", "scheme")}
        if subsystem.stock is None:
            row |= {"parts": describe(subsystem), "units": subsystem.units, "required": subsystem.required}
        row |= {
            key: own[key] for key in ("warm", "crews", "repair_rate", "pm_interval", "announced", "stock", "to_buy")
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
    everything, fails = result.subsystems, f"un{main_measure(result)}"
    if most_rows is None or len(everything) <= most_rows:
        return everything, ""
    worst = sorted(everything, key=lambda subsystem: -subsystem.measures.get(fails, 0.0))[: most_rows // 2]
    return worst, f"These are the {len(worst)} weakest of {len(everything):,}; a saved result has them all."


def text(result: "Result", most_rows: int | None = None) -> str:
    subsystems, omitted = fewest(result, most_rows)
    blocks = [
        [printable(result.name)] if result.name else [],
        [*layout(design_table(result, subsystems)), *filter(None, [omitted])] if subsystems else [],
        [printable(headline(result)) + ".", *labelled(warnings(result))],
        labelled(facts(result) + remarks(result)),
    ]
    for section in sections_of(result):
        blocks.append([section.title, *(layout(section.table) if section.table else ()), *labelled(section.lines)])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def html(result: "Result", most_rows: int | None = None) -> str:
    subsystems, omitted = fewest(result, most_rows)
    title = f"<p {PLAIN}><b>{markup.escape(': '.join(filter(None, [result.name, headline(result)])))}</b></p>"
    design = table_html(design_table(result, subsystems), [omitted]) if subsystems else ""
    pieces = [title, _lines_html(warnings(result)), design, _lines_html(facts(result) + remarks(result))]
    for section in sections_of(result):
        pieces.append(f"<p {PLAIN}><b>{markup.escape(section.title)}</b></p>")
        pieces += [table_html(section.table) if section.table else "", _lines_html(section.lines)]
    return "\n".join(filter(None, pieces))


def _lines_html(lines: Sequence[tuple[str, str]]) -> str:
    return table_html(Table([], [list(line) for line in lines], 2)) if lines else ""
