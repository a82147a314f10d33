"""The curve of what each budget buys, around a design: for the report, and for the page in the browser."""

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from markupsafe import Markup

from optalloc.allocate.evaluation.decisions import is_fixed
from optalloc.allocate.formulation.running_costs import has_costs
from optalloc.model import wording
from optalloc.model.errors import InputError
from optalloc.model.formatting import HOURS_A_YEAR, amount, probability, time_span, written
from optalloc.model.measures import RUNNING_COST
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.present import money, safety, summary, tables
from optalloc.reporting import svg
from optalloc.reporting.sections import NO_PROBLEM, Section
from optalloc.studies.designs import problem_of
from optalloc.studies.frontier import CUT_SHORT, Frontier, _axis, frontier, use_of
from optalloc.studies.running import Deadline

_REACH, _FAR_REACH = 1.5, 10.0
"""How far the curve runs past the chosen design, as a multiple of its use; further if that finds no other."""
_BUDGETS = (0.8, 0.9, 1.0, 1.1, 1.25, _REACH)
_LARGE = 100


@dataclass(frozen=True)
class Curve:
    frontier: Frontier
    up_to: float | None
    result: Result
    """The design that it was traced around."""

    @cached_property
    def rows(self) -> Sequence[Mapping[str, Any]]:
        return list(self.frontier.to_dict()["points"])

    @property
    def notes(self) -> list[str]:
        traced, rows, over = self.frontier, self.rows, self.frontier.over
        notes = [note for note in traced.notes if note not in (*self.result.notes, *CUT_SHORT.values())]
        if traced.stopped:
            cut = "The curve was cut short, and may miss better designs. Allow more time to fill it in."
            notes = [cut] if rows and (traced.tolerance or 0.0) > 0.5 else [cut, *notes]
        if rows and self.up_to and traced.tolerance == 0 and rows[-1][over] < 0.9 * self.up_to:
            notes.append(
                f"Nothing beats its last point for any {_name(over)} up to {_use(self.result, over, self.up_to)}."
            )
        return notes

    @property
    def by_pfd(self) -> bool:
        return safety.replaces(self.result, self.frontier.measure)

    def point_of(self, result: Result) -> svg.Point | None:
        """A design's use and its chance of failure, if it has them."""
        fails = result.measures.get(f"un{self.frontier.measure}")
        return None if fails is None else (use_of(result, self.frontier.over), fails)

    def place_of(self, result: Result) -> int:
        """That of the best point that uses no more than a design does."""
        used, uses = (self.point_of(result) or (0.0,))[0], [row[self.frontier.over] for row in self.rows]
        return max(0, bisect.bisect_right(uses, used * (1 + 1e-9)) - 1)

    def words_for(self, place: int) -> str:
        row, over, measure = self.rows[place], self.frontier.over, self.frontier.measure
        reached = probability(row[measure], row[f"un{measure}"])
        reached = f"PFDavg {row['unavailability']:.2e}" if self.by_pfd else f"{wording.label(measure)} {reached}"
        return f"{_name(over)} {_use(self.result, over, row[over])}, {reached}"

    def chart(self, result: Result, picked: int | None = None) -> Markup:
        """With `result` marked, and for spares today's stock and the usual rule."""
        over, measure = self.frontier.over, self.frontier.measure
        scale = money.yearly(result, 1.0) if over == RUNNING_COST else 1.0
        points = [(row[over] * scale, row[f"un{measure}"]) for row in self.rows]
        chosen, limit, floor = self.point_of(result), result.limits.get(over), result.require.get(measure)
        others = _comparisons(self.result, over, measure) | ({} if picked is None else {"Picked": points[picked]})
        return svg.curve(
            points,
            across_title=axis_title(result, over),
            up_title="PFDavg" if self.by_pfd else wording.capital(summary.title_of(result, measure)),
            as_failures=self.by_pfd,
            chosen=chosen and (chosen[0] * scale, chosen[1]),
            others=others,
            rules={} if limit is None else {"Limit": limit * scale},
            floor=None if floor is None else 1 - floor,
        )


def _comparisons(result: Result, over: str, measure: str) -> dict[str, svg.Point]:
    found, today, rule = {}, result.stock_today or {}, result.usual_rule or {}
    if f"un{measure}" in today and over in result.uses:
        found["Today's stock"] = (0.0, today[f"un{measure}"])
    reached = rule.get("overall_fill_rate" if measure == "fill_rate" else measure)
    if reached is not None and reached < 1 and f"uses.{over}" in rule:
        found["Usual rule"] = (rule[f"uses.{over}"], 1 - reached)
    return found


def axis_of(problem: Problem, over: str | None) -> str:
    """Where money is the objective, the best design lies on the curve against running cost.

    An upgrade with a budget is drawn against that budget, which is what its owner can change.
    """
    is_upgrade = problem.limits and any(block.existing for block in problem.blocks)
    if over is None and not is_upgrade and problem.objective in money.RATES and any(map(has_costs, problem.blocks)):
        return RUNNING_COST
    return _axis(problem, over)


def around(result: Result, over: str | None, deadline: Deadline) -> Curve:
    """That of a large system is coarse, more so where other limits make it slow.

    Raises:
        InputError: There is no curve, and its cause says why.
    """
    if result.constrained:
        raise InputError("a curve would not obey your own constraints")
    problem = problem_of(result) if result.subsystems else result.problem
    if problem is None or is_fixed(problem):
        raise InputError("every decision is fixed")
    over, main = axis_of(problem, over), summary.main_measure(result)
    use = max(use_of(result, over) if main else 0.0, problem.limits.get(over, 0.0))
    usual = min((result.usual_rule or {}).get(f"uses.{over}", 0.0), _FAR_REACH * use)
    tolerance = None if len(problem.blocks) <= _LARGE else 0.1 if problem.limits.keys() - {over} else 0.02
    measure: Any = main
    for up_to in (max(_REACH * use, usual), _FAR_REACH * use) if use else (None,):
        traced = frontier(problem, over, measure=measure, up_to=up_to, tolerance=tolerance, time_limit=deadline.left)
        if len(traced.points) > 1 or traced.stopped:
            break
    return Curve(traced, up_to, result)


def section(result: Result, over: str | None, deadline: Deadline) -> Section:
    title = "What another budget buys"
    if result.problem is None:
        return Section(title, notes=[NO_PROBLEM])
    try:
        curve = around(result, over, deadline)
    except InputError as error:
        return Section(title, notes=[f"This does not apply: {error.cause}."])
    traced, rows, over, chosen = curve.frontier, curve.rows, curve.frontier.over, curve.point_of(result)
    if not rows:
        return Section(title, notes=["There is no curve to draw.", *curve.notes])
    if len(rows) == 1 and chosen and not traced.stopped and math.isclose(rows[0][over], chosen[0]):
        within = f" up to {_use(result, over, curve.up_to)}" if curve.up_to else ""
        better = f"does better on {wording.label(traced.measure)}"
        return Section(title, notes=[f"There is no curve: no design {better} for any {_name(over)}{within}."])
    held = ", with the other limits held" * bool(result.limits.keys() - {over})
    harms = "the unmet demand" if traced.measure == "fill_rate" else "failures"
    lead = f"The best {wording.label(traced.measure)} for each {_name(over)}{held}. "
    lead += f"On this scale of nines, equal steps up cut {harms} by the same factor."
    if curve.by_pfd:
        lead = f"The lowest exact PFDavg for each {_name(over)}, with any other limits and targets held."
    table, marked = None, None
    if chosen and chosen[0]:
        table, marked = _budgets(result, rows, over, traced.measure, chosen[0])
        if any(row[over] <= chosen[0] and row[f"un{traced.measure}"] < chosen[1] * (1 - 1e-3) for row in rows):
            has_other_aim = result.goal not in (traced.measure, over, None) and result.method != "evaluate"
            why = f", as it is chosen for its {wording.label(result.goal or '')}" * has_other_aim
            lead += f" The design lies below the curve{why}."
    return Section(title, lead=lead, chart=curve.chart(result), table=table, marked=marked, notes=curve.notes)


def _name(over: str) -> str:
    return wording.label(over) if over == RUNNING_COST else over


def _use(result: Result, over: str, used: float) -> str:
    return money.a_year(result, used) if over == RUNNING_COST else money.resource(result, over, float(f"{used:.4g}"))


def axis_title(result: Result, name: str) -> str:
    """Running costs are shown by the year."""
    if name in money.RATES:
        return f"{wording.capital(wording.label(name))} a year" + f" ({result.currency})" * bool(result.currency)
    return wording.capital(wording.label(name) if name in result.measures else money.heading(result, name))


def _budgets(
    result: Result, rows: Sequence[Mapping[str, Any]], over: str, measure: str, used: float
) -> tuple[tables.Table | None, int]:
    """The chosen design among the best for a few budgets on each side of it, and its row."""
    fails, uses = f"un{measure}", [row[over] for row in rows]
    ours, by_pfd = result.measures[fails], safety.replaces(result, measure)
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
        if by_pfd:
            return [change, spent, written(row[fails], ".2e"), safety.risk_reduction(row[fails]), factor]
        return [change, spent, probability(row[measure], row[fails]), harm, factor]

    harm = {"availability": "Downtime a year", "fill_rate": "Share not met at once"}.get(measure, "Chance of failure")
    header = ["Change", axis_title(result, over), wording.capital(wording.label(measure)), harm, "Ratio to chosen"]
    header[2:4] = ["PFDavg", "Risk reduction"] if by_pfd else header[2:4]
    table = tables.Table(header, [cells(row) for row in (*cheaper, chosen, *better)])
    return table if cheaper or better else None, len(cheaper)
