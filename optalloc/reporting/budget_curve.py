"""The curve of what each budget buys, around a design: for the report, and for the page in the browser."""

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from markupsafe import Markup

from optalloc.allocate.evaluation.decisions import is_fixed
from optalloc.allocate.evaluation.scope import only_figures
from optalloc.allocate.formulation.running_costs import has_costs
from optalloc.inventory.figures import are_priced
from optalloc.model import wording
from optalloc.model.errors import InputError
from optalloc.model.formatting import HOURS_A_YEAR, amount, time_span, written
from optalloc.model.measures import RUNNING_COST, has_unit
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.present import differences, figures, money, safety, stock, summary, tables
from optalloc.present.scales import nines_label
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
        return [note.replace(" design", f" {stock.noun(self.result)}") for note in notes]

    @property
    def failure_title(self) -> str | None:
        return figures.of_failure(self.result, self.frontier.measure)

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
        reached = f"{wording.label(measure)} {figures.cell(self.result, measure, row[measure], row[f'un{measure}'])}"
        reached = f"{self.failure_title} {row[f'un{measure}']:.2e}" if self.failure_title else reached
        return f"{_name(over)} {_use(self.result, over, row[over])}, {reached}"

    def _tick_label(self, fails: float) -> str:
        if self.failure_title:
            return f"{fails:.3g}"
        return (
            f"{100 - 100 * fails:.10g}%"
            if self.frontier.measure == "fill_rate" and fails >= 1e-7
            else nines_label(fails)
        )

    def chart(self, result: Result, picked: int | None = None) -> Markup:
        """With `result` marked, and for spares today's stock and the usual rule."""
        over, measure = self.frontier.over, self.frontier.measure
        scale = money.yearly(result, 1.0) if over == RUNNING_COST else 1.0
        points = [(row[over] * scale, row[f"un{measure}"]) for row in self.rows]
        chosen, limit, floor = self.point_of(result), result.limits.get(over), result.require.get(measure)
        others = _comparisons(self.result, over, measure) | ({} if picked is None else {"Picked": points[picked]})
        return svg.curve(
            points,
            across_title=figures.heading(result, over),
            up_title=self.failure_title or wording.capital(summary.title_of(result, measure)),
            label=self._tick_label,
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

    An upgrade with a budget is drawn against that budget, which is what its owner can change. So is a design that is
    chosen on a present value.
    """
    is_upgrade = problem.limits and any(block.existing for block in problem.blocks)
    if over is None and not is_upgrade and problem.objective in money.RATES and any(map(has_costs, problem.blocks)):
        return RUNNING_COST
    if over is None and has_unit(problem.objective, "money") and problem.economics.capital in problem.resources:
        return problem.economics.capital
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
    is_slow = problem.limits.keys() - {over} or are_priced(problem.blocks)
    tolerance = None if len(problem.blocks) <= _LARGE else 0.1 if is_slow else 0.02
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
        better = f"does better on {curve.failure_title or wording.label(traced.measure)}"
        return Section(
            title, notes=[f"There is no curve: no {stock.noun(result)} {better} for any {_name(over)}{within}."]
        )
    held = ", with the other limits held" * bool(result.limits.keys() - {over})
    harms = {"fill_rate": "the unmet demand", "availability": "the downtime"}.get(traced.measure, "failures")
    lead = f"The best {wording.label(traced.measure)} for each {_budget(result, over)}{held}. "
    lead += f"On this scale of nines, equal steps up cut {harms} by the same factor."
    if curve.failure_title:
        lowest = "exact PFDavg" if curve.failure_title == "PFDavg" else curve.failure_title.lower()
        lead = f"The lowest {lowest} for each {_budget(result, over)}, with any other limits and targets held."
    table, marked = None, None
    if chosen and chosen[0]:
        table, marked = _budgets(curve, chosen[0])
        if any(row[over] <= chosen[0] and row[f"un{traced.measure}"] < chosen[1] * (1 - 1e-3) for row in rows):
            has_other_aim = result.goal not in (traced.measure, over, None) and result.method != "evaluate"
            why = f", as it is chosen for its {wording.label(result.goal or '')}" * has_other_aim
            lead += f" The {stock.noun(result)} lies below the curve{why}."
    return Section(title, lead=lead, chart=curve.chart(result), table=table, marked=marked, notes=curve.notes)


def _name(over: str) -> str:
    return wording.label(over) if over == RUNNING_COST else over


def _budget(result: Result, over: str) -> str:
    return (
        "budget" if money.is_in_currency(result, over) else _name(over) if over == RUNNING_COST else f"limit on {over}"
    )


def _use(result: Result, over: str, used: float) -> str:
    return money.a_year(result, used) if over == RUNNING_COST else money.resource(result, over, float(f"{used:.4g}"))


def _near(curve: Curve, used: float) -> tuple[list[int], list[int]]:
    """The places of a few cheaper points, and of a few better ones."""
    over, fails = curve.frontier.over, f"un{curve.frontier.measure}"
    uses, chances, ours = *([row[key] for row in curve.rows] for key in (over, fails)), curve.result.measures[fails]
    near = dict.fromkeys(bisect.bisect_right(uses, used * share * (1 + 1e-9)) - 1 for share in _BUDGETS)
    near.pop(-1, None)
    cheaper = [place for place in near if uses[place] <= used * 0.9001 and chances[place] > ours * (1 + 1e-6)]
    better = [place for place, chance in enumerate(chances) if chance < ours * (1 - 1e-6)]
    return cheaper, [place for place in better if place in near] or better[:1]


def _budgets(curve: Curve, used: float) -> tuple[tables.Table | None, int]:
    """The chosen design among the best for a few budgets on each side of it, with what each changes, and its row."""
    result, over, measure = curve.result, curve.frontier.over, curve.frontier.measure
    cheaper, better = _near(curve, used)
    if not (cheaper or better):
        return None, 0
    # The curve does not show a cost that the design was chosen on, although each alternative has one.
    is_long = stock.is_order(result) and len(result.subsystems) > _LARGE
    goals = [result.goal] if result.goal and has_unit(result.goal, "money", "money rate") and not is_long else []
    decided, floor = differences.decisions_of(result), result.require.get(measure, 0.0)
    prices = stock.prices_of(result)

    def line(change: str, words: str, row: Mapping[str, Any]) -> list[str]:
        spent = figures.cell(result, over, row[over]) if over == RUNNING_COST else amount(row[over], 6)
        aims = [figures.cell(result, goal, row.get(goal, math.nan)) for goal in goals]
        return [change, words, spent, *_reached(curve, row).values(), *aims]

    def alternative(place: int) -> list[str]:
        row, theirs = curve.rows[place], dict[str, float]()
        if is_long:
            words = differences.changes(decided, curve.frontier._stocks(place), prices)
        else:
            with only_figures(goals):
                point = curve.frontier.points[place]
            words, theirs = differences.changes(decided, differences.decisions_of(point), prices), dict(point.measures)
        short = ". It misses the requirement" * (row[f"un{measure}"] > (1 - floor) * (1 + 1e-9))
        more = row[over] / used - 1
        return line(
            "The same" if abs(more) < 1e-9 else f"{more:+.{int(abs(more) < 0.01)}%}", words + short, theirs | dict(row)
        )

    chosen = {**result.measures, over: used}
    header = ["Budget", "What changes", figures.heading(result, over), *_reached(curve, chosen)]
    rows = [*map(alternative, cheaper), line("Chosen", "", chosen), *map(alternative, better)]
    return tables.Table(header + [figures.heading(result, goal) for goal in goals], rows, left=2), len(cheaper)


def _reached(curve: Curve, row: Mapping[str, Any]) -> dict[str, str]:
    """A point's measure and what that means, under their headings."""
    measure = curve.frontier.measure
    fails, ours = row[f"un{measure}"], curve.result.measures[f"un{measure}"]
    if curve.failure_title == "PFDavg":
        return {"PFDavg": written(fails, ".2e"), "Risk reduction": safety.risk_reduction(fails)}
    if curve.failure_title:
        return {curve.failure_title: written(fails, ".3e"), "Ratio to chosen": amount(fails / ours, 3) if ours else ""}
    found = {figures.heading(curve.result, measure): figures.cell(curve.result, measure, row[measure], fails)}
    if measure == "availability":
        found["Downtime a year"] = time_span(HOURS_A_YEAR * fails)
    elif measure == "reliability":
        found["Chance of failure"] = written(fails, ".3g")
    return found
