"""The sections of the report that solve again: the trade-off curve and the sensitivity study."""

import bisect
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from optalloc.allocate.evaluation.decisions import is_fixed
from optalloc.allocate.formulation.running_costs import has_costs
from optalloc.model import wording
from optalloc.model.errors import InputError
from optalloc.model.formatting import HOURS_A_YEAR, amount, probability, time_span
from optalloc.model.measures import RUNNING_COST
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.wording import counted
from optalloc.present import money, summary, tables
from optalloc.present.studies import SIDES, figure_in, input_value, is_infeasible
from optalloc.reporting import svg
from optalloc.reporting.sections import NO_PROBLEM, Section, ties
from optalloc.studies.designs import problem_of
from optalloc.studies.frontier import CUT_SHORT, Frontier, _axis, frontier, use_of
from optalloc.studies.running import Deadline
from optalloc.studies.sensitivity import Swings, swings

_REACH, _FAR_REACH = 1.5, 10.0
"""How far the curve runs past the chosen design, as a multiple of its use; further if that finds no other."""
_BUDGETS = (0.8, 0.9, 1.0, 1.1, 1.25, _REACH)
_SHARE = 0.2
"""How far each input is moved."""
_MAX_SHOWN, _MAX_MOVED = 10, 24
"""So many inputs are drawn, out of so many that are moved. A large system has only as many moved as are drawn."""
_LARGE = 100
_MAX_TOGETHER = 2_000
"""Past so many subsystems, moving all the failure rates at once would take most of the report's time."""
_FEWEST_SOLVED = 3
"""If fewer inputs than this were solved again in time, the design is only evaluated again."""


def axis_of(problem: Problem, over: str | None) -> str:
    """Where money is the objective, the best design lies on the curve against running cost.

    An upgrade with a budget is drawn against that budget, which is what its owner can change.
    """
    is_upgrade = problem.limits and any(block.existing for block in problem.blocks)
    if over is None and not is_upgrade and problem.objective in money.RATES and any(map(has_costs, problem.blocks)):
        return RUNNING_COST
    return _axis(problem, over)


def curve(result: Result, over: str | None, deadline: Deadline) -> Section:
    title = "What another budget buys"
    if result.problem is None:
        return Section(title, notes=[NO_PROBLEM])
    problem, main = problem_of(result) if result.subsystems else result.problem, summary.main_measure(result)
    if is_fixed(problem):
        return Section(title, notes=["This does not apply, as every decision is fixed."])
    try:
        over = axis_of(problem, over)
        used, limit = use_of(result, over) if main else None, problem.limits.get(over)
        traced, up_to = _traced(problem, over, main, max(used or 0.0, limit or 0.0), deadline)
    except InputError as error:
        return Section(title, notes=[f"This does not apply: {error.cause}."])
    rows, fails = traced.to_dict()["points"], f"un{traced.measure}"
    notes = [note for note in traced.notes if note not in (*result.notes, *CUT_SHORT.values())]
    if traced.stopped:
        cut = "The curve was cut short, and may miss better designs. Allow more time to fill it in."
        notes = [cut] if rows and (traced.tolerance or 0.0) > 0.5 else [cut, *notes]
    if rows and up_to and traced.tolerance == 0 and rows[-1][over] < 0.9 * up_to:
        notes.append(f"Nothing beats its last point for any {_name(over)} up to {_use(result, over, up_to)}.")
    if not rows:
        return Section(title, notes=["There is no curve to draw.", *notes])
    chosen = None if used is None else (used, result.measures[fails])
    if len(rows) == 1 and chosen and not traced.stopped and math.isclose(rows[0][over], chosen[0]):
        within = f" up to {_use(result, over, up_to)}" if up_to else ""
        better = f"does better on {wording.label(traced.measure)}"
        return Section(title, notes=[f"There is no curve: no design {better} for any {_name(over)}{within}."])

    floor, scale = result.require.get(traced.measure), money.yearly(result, 1.0) if over == RUNNING_COST else 1.0
    chart = svg.curve(
        [(row[over] * scale, row[fails]) for row in rows],
        across_title=_axis_title(result, over),
        up_title=wording.capital(summary.title_of(result, traced.measure)),
        chosen=chosen and (chosen[0] * scale, chosen[1]),
        rules={} if limit is None else {"Limit": limit * scale},
        floor=None if floor is None else 1 - floor,
    )
    others = [name for name in problem.limits if name != over]
    lead = f"The best {wording.label(traced.measure)} for each {_name(over)}" + ", with the other limits held" * bool(
        others
    )
    harms = "the unmet demand" if traced.measure == "fill_rate" else "failures"
    lead += f". On this scale of nines, equal steps up cut {harms} by the same factor."
    table, marked = None, None
    if chosen and chosen[0]:
        table, marked = _budgets(result, rows, over, traced.measure, chosen[0])
        if any(row[over] <= chosen[0] and row[fails] < chosen[1] * (1 - 1e-3) for row in rows):
            why = (
                f", as it is chosen for its {wording.label(result.goal)}"
                if result.goal not in (main, over, None)
                else ""
            )
            lead += f" The design lies below the curve{why if result.method != 'evaluate' else ''}."
    return Section(title, lead=lead, chart=chart, table=table, marked=marked, notes=notes)


def _traced(problem: Problem, over: str, measure: Any, use: float, deadline: Deadline) -> tuple[Frontier, float | None]:
    """The curve, and where it ends. That of a large system is coarse, more so where other limits make it slow."""
    tolerance = None if len(problem.blocks) <= _LARGE else 0.1 if problem.limits.keys() - {over} else 0.02
    for up_to in (_REACH * use, _FAR_REACH * use) if use else (None,):
        traced = frontier(problem, over, measure=measure, up_to=up_to, tolerance=tolerance, time_limit=deadline.left)
        if len(traced.points) > 1 or traced.stopped:
            break
    return traced, up_to


def _name(over: str) -> str:
    return wording.label(over) if over == RUNNING_COST else over


def _use(result: Result, over: str, used: float) -> str:
    return money.a_year(result, used) if over == RUNNING_COST else money.resource(result, over, float(f"{used:.4g}"))


def _axis_title(result: Result, name: str) -> str:
    """Running costs are shown by the year."""
    if name in money.RATES:
        return f"{wording.capital(wording.label(name))} a year" + f" ({result.currency})" * bool(result.currency)
    return wording.capital(wording.label(name) if name in result.measures else money.heading(result, name))


def _budgets(
    result: Result, rows: Sequence[Mapping[str, Any]], over: str, measure: str, used: float
) -> tuple[tables.Table | None, int]:
    """The chosen design among the best for a few budgets on each side of it, and its row."""
    fails, uses = f"un{measure}", [row[over] for row in rows]
    ours = result.measures[fails]
    places = dict.fromkeys(bisect.bisect_right(uses, used * share * (1 + 1e-9)) - 1 for share in _BUDGETS)
    chosen = {**result.measures, over: used}
    near = [rows[place] for place in places if place >= 0]
    cheaper = [row for row in near if row[over] <= used * 0.9001 and row[fails] > ours * (1 + 1e-6)]
    better = [row for row in near if row[fails] < ours * (1 - 1e-6)]
    better = better or [row for row in rows if row[fails] < ours * (1 - 1e-6)][:1]

    def cells(row: Mapping[str, Any]) -> list[str]:
        harm = time_span(HOURS_A_YEAR * row[fails]) if measure == "availability" else f"{row[fails]:.3g}"
        spent = amount(money.yearly(result, row[over]), 4) if over == RUNNING_COST else amount(row[over], 6)
        change = "Chosen" if row is chosen else f"{row[over] / used - 1:+.0%}"
        factor = "" if row is chosen or not ours else f"{amount(row[fails] / ours, 2)} x"
        return [change, spent, probability(row[measure], row[fails]), harm, factor]

    harm = {"availability": "Downtime a year", "fill_rate": "Share not met at once"}.get(measure, "Chance of failure")
    header = ["Change", _axis_title(result, over), wording.capital(wording.label(measure)), harm, "Ratio to chosen"]
    table = tables.Table(header, [cells(row) for row in (*cheaper, chosen, *better)])
    return table if cheaper or better else None, len(cheaper)


def sensitivity_section(result: Result, deadline: Deadline) -> Section:
    title = "If the inputs are wrong"
    if result.problem is None:
        return Section(title, notes=[NO_PROBLEM])
    try:
        study = _studied(result, deadline)
    except InputError as error:
        return Section(title, notes=[f"This does not apply: {error.cause}."])
    rows, notes, solved = study.rows, list(study.attrs["notes"]), "best_low" in study.columns
    if not rows:
        return Section(title, notes=notes or ["This does not apply: no input can move by a share."])
    figure, titles, shown = study.attrs["figure"], study.attrs["titles"], _shown(rows, study.attrs["families"])
    kind, words = "best" if solved else "held", wording.label(figure) + " a year" * (figure in money.RATES)
    lead = f"Each input was moved {_SHARE:.0%} down and up, one at a time"
    if solved:
        steady = sum(bool(row["holds_low"] and row["holds_high"]) for row in rows)
        lead += f", and the problem solved again. The design stays best, both ways, for {steady or 'none'} of the "
        lead += f"{counted(len(rows), 'input')} tried. The bars show the best {words} that can then be had."
    else:
        lead += f", with the design unchanged. The bars show the {words} that results."
    if len(shown) < len(rows):
        notes.insert(
            0, f"These {len(shown)} inputs are those that move it most, with the leading failure rate and repair time."
        )
    if any(row["input"].endswith((".reliability", ".availability", ".repairable")) for row in shown):
        notes.append("A chance of success moves by its complement: 0.9 goes to 0.88 and 0.92.")

    chart, nines = None, f"un{figure}_base" in study.attrs and study.attrs["base"] > 0.5
    prefix = f"un{figure}_" * nines
    if any(row["swing"] for row in shown) and math.isfinite(base := study.attrs[f"{prefix}base"]):
        scale = money.yearly(result, 1.0) if figure in money.RATES else 1.0
        lowered, raised = ([row[f"{prefix}{kind}_{side}"] * scale for row in shown] for side in SIDES)
        names, axis = [titles[row["input"]] for row in shown], _axis_title(result, figure)
        chart = svg.tornado(names, lowered, raised, base=base * scale, title=axis, share=_SHARE, nines=nines)
        notes += ties({titles[row["input"]]: row["swing"] for row in shown})
        if left_out := sum(
            math.isclose(row["swing"], shown[-1]["swing"], rel_tol=summary.TIE)
            for row in rows
            if row["swing"] and row not in shown
        ):
            notes.append(f"The last ties with {counted(left_out, 'other input')}, not shown.")
    else:
        lead = lead.rpartition(" The bars")[0] + f" None of them moves the {words}."

    columns = [f"{_SHARE:.0%} {way}: this design" for way in ("lower", "higher")]
    header = [
        "Input",
        "Now",
        *(each for column in columns for each in (column, *[column.replace("this design", "best design")] * solved)),
    ]
    lines = [
        [
            titles[row["input"]],
            "as given" if row["input"].startswith("all ") else input_value(row, "value"),
            *_outcomes(result, row, figure, "low"),
            *_outcomes(result, row, figure, "high"),
        ]
        for row in shown
    ]
    return Section(title, lead=lead, chart=chart, table=tables.Table(header, lines, left=len(header)), notes=notes)


def _shown(rows: Sequence[Mapping[Any, Any]], families: Mapping[str, str]) -> list[Mapping[Any, Any]]:
    """The largest swings, with room kept for the largest of each family of inputs."""
    leaders = {
        families[row["input"]]: place
        for place, row in reversed(list(enumerate(rows)))
        if row["input"] in families and row["swing"]
    }
    places = list(dict.fromkeys([*leaders.values(), *range(len(rows))]))[:_MAX_SHOWN]
    return [rows[place] for place in sorted(places)]


def _studied(result: Result, deadline: Deadline) -> Swings:
    """Where solving again is too slow, the design is only evaluated again."""
    most = _MAX_MOVED if len(result.subsystems) <= _LARGE else _MAX_SHOWN
    study = functools.partial(
        swings, share=_SHARE, most=most, together=len(result.subsystems) <= _MAX_TOGETHER, progress=False
    )
    if result.method == "evaluate":
        return study(result, deadline)
    solved = study(result, deadline.portion(0.7))
    if len(solved.rows) >= min(_FEWEST_SOLVED, len(solved.attrs["titles"])):
        return solved
    held = study(replace(result, method="evaluate"), deadline)
    held.attrs["notes"].insert(0, "This was cut short: solving again for each input needs a longer time limit.")
    moved = sum(bool(row["swing"]) for row in held.rows)
    return solved if any(row["swing"] for row in solved.rows) and moved <= len(solved.rows) else held


def _outcomes(result: Result, row: Mapping[Any, Any], figure: str, side: str) -> list[str]:
    """The figure of the design as it is, and of the best one if the problem was solved again."""

    def shown(column: str) -> str:
        if figure in money.RATES and not math.isnan(row[column]):
            return amount(money.yearly(result, row[column]), 4)
        return figure_in(row, figure, column)

    held = shown(f"held_{side}") or "not known"
    cells = ["fails a requirement" if row[f"fits_{side}"] is False else held]
    if f"best_{side}" not in row:
        return cells
    best = shown(f"best_{side}")
    if row[f"holds_{side}"]:
        return [*cells, "the same" if cells == [best] else f"{best}, retuned"]
    return [*cells, best or ("none is feasible" if is_infeasible(row, side) else "not known")]
