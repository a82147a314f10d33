"""The sections of the report that solve again: the trade-off curve and the sensitivity study."""

import bisect
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from optalloc.allocate.evaluation.decisions import is_fixed
from optalloc.allocate.formulation.objective import MONEY, RUNNING_COST
from optalloc.allocate.formulation.running_costs import has_costs
from optalloc.model import wording
from optalloc.model.errors import InputError
from optalloc.model.formatting import amount, probability
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.units import short_name
from optalloc.present import charts, summary, tables
from optalloc.present.studies import SIDES, figure_in, input_value, is_infeasible
from optalloc.reporting.recommendation import counted, duration
from optalloc.reporting.sections import NO_PROBLEM, Section
from optalloc.studies.designs import problem_of
from optalloc.studies.frontier import CUT_SHORT, Frontier, _axis, frontier, use_of
from optalloc.studies.running import Deadline
from optalloc.studies.sensitivity import sensitivity

if TYPE_CHECKING:
    import pandas as pd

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
    """Where money is the objective, the best design lies on the curve against running cost."""
    if over is None and problem.objective in MONEY and any(map(has_costs, problem.blocks)):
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
        notes.append(f"Nothing beats its last point for any {_name(over)} up to {amount(up_to, 4)}.")
    if not rows:
        return Section(title, notes=["There is no curve to draw.", *notes])
    chosen = None if used is None else (used, result.measures[fails])
    if len(rows) == 1 and chosen and not traced.stopped and math.isclose(rows[0][over], chosen[0]):
        within = f" up to {amount(up_to, 4)}" if up_to else ""
        return Section(
            title, notes=[f"There is no curve: no design does better on {main} for any {_name(over)}{within}."]
        )

    ax, floor = charts.new_axes(), result.require.get(traced.measure)
    charts.draw_curve(
        ax,
        [row[over] for row in rows],
        [row[fails] for row in rows],
        over=over if over != RUNNING_COST else f"running cost per {short_name(result.time_unit)}",
        measure=traced.measure,
        chosen=chosen,
        limit=limit,
        floor=None if floor is None else 1 - floor,
    )
    others = [name for name in problem.limits if name != over]
    lead = f"The best {traced.measure} for each {_name(over)}" + ", with the other limits held" * bool(others)
    lead += ". On this scale of nines, equal steps up cut failures by the same factor."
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
    return Section(title, lead, chart=Markup(charts.to_svg(ax)), table=table, marked=marked, notes=notes)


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
        harm = duration(8760 * row[fails]) if measure == "availability" else f"{row[fails]:.3g}"
        change = "Chosen" if row is chosen else f"{row[over] / used - 1:+.0%}"
        factor = "" if row is chosen or not ours else f"{amount(row[fails] / ours, 2)} x"
        return [change, amount(row[over], 6), probability(row[measure], row[fails]), harm, factor]

    harm = "Downtime a year" if measure == "availability" else "Chance of failure"
    header = ["Change", wording.capital(_name(over)), wording.capital(measure), harm, "Ratio to chosen"]
    table = tables.Table(header, [cells(row) for row in (*cheaper, chosen, *better)])
    return table if cheaper or better else None, len(cheaper)


def sensitivity_section(result: Result, deadline: Deadline) -> Section:
    title = "If the inputs are wrong"
    if result.problem is None:
        return Section(title, notes=[NO_PROBLEM])
    try:
        frame = _studied(result, deadline)
    except InputError as error:
        return Section(title, notes=[f"This does not apply: {error.cause}."])
    rows, notes, solved = frame.to_dict("records"), list(frame.attrs["notes"]), "best_low" in frame
    if not rows:
        return Section(title, notes=notes or ["This does not apply: no input can move by a share."])
    figure, titles, shown = frame.attrs["figure"], frame.attrs["titles"], _shown(rows, frame.attrs["families"])
    kind, words = "best" if solved else "held", wording.label(figure)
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

    chart, nines = None, f"un{figure}_base" in frame.attrs and frame.attrs["base"] > 0.5
    prefix = f"un{figure}_" * nines
    if any(row["swing"] for row in shown) and math.isfinite(base := frame.attrs[f"{prefix}base"]):
        ax = charts.new_axes(height=0.95 + 0.3 * len(shown))
        ends = [[row[f"{prefix}{kind}_{side}"] for row in shown] for side in SIDES]
        axis = wording.capital(words) + f" per {short_name(result.time_unit)}" * (figure in MONEY)
        names = [titles[row["input"]] for row in shown]
        charts.draw_tornado(ax, names, *ends, base=base, title=axis, share=_SHARE, nines=nines)
        chart = Markup(charts.to_svg(ax))
    else:
        lead = lead.rpartition(" The bars")[0] + f" None of them moves the {words}."

    columns = [f"{_SHARE:.0%} {way}: this design" for way in ("lower", "higher")]
    header = ["Input", "Now", *(each for column in columns for each in (column, *["Best design"] * solved))]
    lines = [
        [
            titles[row["input"]],
            "as given" if row["input"].startswith("all ") else input_value(row, "value"),
            *_outcomes(row, figure, "low"),
            *_outcomes(row, figure, "high"),
        ]
        for row in shown
    ]
    return Section(title, lead, chart=chart, table=tables.Table(header, lines, left=len(header)), notes=notes)


def _shown(rows: Sequence[Mapping[Any, Any]], families: Mapping[str, str]) -> list[Mapping[Any, Any]]:
    """The largest swings, with room kept for the largest of each family of inputs."""
    leaders = {
        families[row["input"]]: place
        for place, row in reversed(list(enumerate(rows)))
        if row["input"] in families and row["swing"]
    }
    places = list(dict.fromkeys([*leaders.values(), *range(len(rows))]))[:_MAX_SHOWN]
    return [rows[place] for place in sorted(places)]


def _studied(result: Result, deadline: Deadline) -> "pd.DataFrame":
    """Where solving again is too slow, the design is only evaluated again."""
    most = _MAX_MOVED if len(result.subsystems) <= _LARGE else _MAX_SHOWN
    study = functools.partial(
        sensitivity, share=_SHARE, most=most, together=len(result.subsystems) <= _MAX_TOGETHER, progress=False
    )
    if result.method == "evaluate":
        return study(result, time_limit=deadline.left)
    solved = study(result, time_limit=deadline.portion(0.7).left)
    if len(solved) >= min(_FEWEST_SOLVED, len(solved.attrs["titles"])):
        return solved
    held = study(replace(result, method="evaluate"), time_limit=deadline.left)
    held.attrs["notes"].insert(0, "This was cut short: solving again for each input needs a longer time limit.")
    return solved if solved["swing"].any() and held["swing"].astype(bool).sum() <= len(solved) else held


def _outcomes(row: Mapping[Any, Any], figure: str, side: str) -> list[str]:
    """The figure of the design as it is, and of the best one if the problem was solved again."""
    held = figure_in(row, figure, f"held_{side}") or "not known"
    cells = ["fails a requirement" if row[f"fits_{side}"] is False else held]
    if f"best_{side}" not in row:
        return cells
    best = figure_in(row, figure, f"best_{side}")
    if row[f"holds_{side}"]:
        return [*cells, "the same" if cells == [best] else f"{best}, retuned"]
    return [*cells, best or ("none is feasible" if is_infeasible(row, side) else "not known")]
