"""The curve of a measure, such as availability or life-cycle cost, against a resource or the running cost."""

import functools
import math
import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from optalloc.allocate.evaluation.decisions import in_words
from optalloc.allocate.evaluation.scope import only_figures
from optalloc.allocate.formulation.objective import Formulation, floors_of
from optalloc.allocate.formulation.running_costs import has_costs
from optalloc.allocate.formulation.validate import check_formulation, errors_name_file
from optalloc.allocate.interrupts import interruptible
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.question import ask, pose
from optalloc.allocate.results import build_result
from optalloc.allocate.search.solvers import SearchState, totals
from optalloc.allocate.solve import solve
from optalloc.model import wording
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.errors import InputError, refuse_warnings, suggest
from optalloc.model.formatting import amount, percent
from optalloc.model.isolation import isolated
from optalloc.model.measures import RUNNING_COST, declared, has_unit, measures_in
from optalloc.model.problem import FORMAT, Problem
from optalloc.model.result import Result
from optalloc.model.settings import check_cancel, check_setting
from optalloc.model.table_account import summary_among
from optalloc.model.units import short_name
from optalloc.model.values import LARGEST
from optalloc.present import figures, summary, tables
from optalloc.present.money import Units
from optalloc.schemes import scheme_named
from optalloc.studies.running import ProblemSource, as_problem, warnings_of
from optalloc.studies.tracing import Point, Tracer
from optalloc_solvers.base import PROVEN_GAP, SolveControl

if TYPE_CHECKING:
    import pandas as pd

_DESCRIBED_SUBSYSTEMS = 30
_ON_A_LOWER_BOUND = "Designs were compared on a lower bound on reliability, so a better one may exist."
CUT_SHORT = {why: f"The search stopped {when}, so points are missing." for why, when in summary.STOPS.items()}


class _Results(Sequence[Result]):
    """Each result is worked out when first asked for, since a long curve of a large system would fill the memory."""

    def __init__(self, points: Sequence[Point], result: Callable[[Point], Result], menus: Menus) -> None:
        self._points, self._result, self._menus = points, result, menus

    def designs(self, index: int) -> Sequence[Design]:
        return self._menus.designs(self._points[index].option_ids())

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        if isinstance(index, slice):
            return [self._result(point) for point in self._points[index]]
        return self._result(self._points[index])

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


@dataclass(frozen=True, repr=False)
class Frontier:
    """The trade-off curve that `frontier` returns: designs by rising use, each better than the last.

    Attributes:
        over: The resource, or "running_cost".
        measure: The figure that is traced, such as "availability".
        points: A full result for each design. There are none if the problem is infeasible.
        notes: How complete the curve is, in words.
        stopped: Why the tracing ended early, if it did.
        warnings: What may make this the answer to another problem than was meant.

    Example:
        >>> pump = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
        >>> curve = optalloc.frontier(optalloc.load({"subsystem": [pump]}), up_to=12)
        >>> curve.to_frame()["pump"].tolist()
        ['1 x A', '2 x A', '3 x A']
    """

    over: str
    measure: str
    points: Sequence[Result]
    tolerance: float | None
    """At no budget is the curve's chance of failure more than this share above the best; 0 if it is complete."""
    notes: Sequence[str]
    stopped: str | None = None
    _rows: Sequence[dict[str, Any]] = field(default=())
    warnings: Sequence[str] = ()
    _name: str | None = None
    _units: Units = field(default=Units())
    _target: float | None = None
    """The problem's floor on the measure."""

    def _stocks(self, place: int) -> dict[str, int]:
        """The spares of each part at a point, without the work of a whole result."""
        points = self.points
        designs = points.designs(place) if isinstance(points, _Results) else points[place]._designs
        return {design.block.name: design.stock or 0 for design in designs}

    def _over_title(self) -> str:
        if self.over != RUNNING_COST:
            return figures.heading(self._units, self.over)
        unit = " ".join(filter(None, [self._units.currency, "per", short_name(self._units.time_unit)]))
        return f"Running cost ({unit})"

    def to_dict(self) -> dict[str, Any]:
        head = {"over": self.over, "measure": self.measure, "tolerance": self.tolerance, "stopped": self.stopped}
        remarks = {"notes": list(self.notes), "warnings": list(self.warnings)}
        return {"format": FORMAT, **head, **remarks, "points": [dict(row) for row in self._rows]}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each point. Up to 30 subsystems each have a column that gives their design in words."""
        import pandas as pd

        return pd.DataFrame(list(self._rows), columns=None if self._rows else [self.over, self.measure])

    def plot(self, ax: Any = None, chosen: Result | None = None) -> Any:
        """Draw it, a chance on a scale of nines, with the `chosen` design marked, and return the matplotlib axes.

        Axes that are given keep their own style. Otherwise pyplot opens a new figure.
        """
        from optalloc.present import charts

        if is_ours := ax is None:
            import matplotlib.pyplot as plt

            ax = charts.new_axes(plt.figure(**charts.FIGURE))
        drawn = f"un{self.measure}" if has_unit(self.measure, "chance") else self.measure
        used, heights = ([row[key] for row in self._rows] for key in (self.over, drawn))
        marked = None if chosen is None else (use_of(chosen, self.over), chosen.measures[drawn])
        over = wording.label(self.over) if self.over == RUNNING_COST else self.over
        title = f"the best {wording.label(self.measure)} against {over}"
        title = f"{self._name}: {title}" if self._name else wording.capital(title)
        titles = (title, self._over_title(), figures.heading(self._units, self.measure))
        target = None if self._target is None else 1 - self._target
        charts.draw_curve(ax, used, heights, measure=self.measure, titles=titles, chosen=marked, target=target)
        if is_ours:
            charts.apply_style(ax)
        return ax

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a table (CSV, TSV, XLSX, JSON) or a picture (PNG, SVG, PDF), by the suffix."""
        from optalloc.io.atomic import replacing
        from optalloc.io.export import write_data
        from optalloc.io.sheets import DATA, PICTURES, check_destination

        if (suffix := check_destination(path, (*DATA, *PICTURES))) not in PICTURES:
            write_data(
                path, self.to_dict, lambda: {"Curve": self._rows, "Notes": [{"note": n} for n in self._remarks()]}
            )
            return
        from optalloc.present import charts

        charts.apply_style(ax := self.plot(charts.new_axes()))
        with replacing(path) as scratch:
            charts.save_picture(ax, scratch, suffix)

    def table(self, most_rows: int | None = None) -> tables.Table:
        """Evenly spaced points, if there are more than `most_rows`."""
        places = np.linspace(0, len(self._rows) - 1, min(len(self._rows), most_rows or len(self._rows))).round()
        fails, rows = f"un{self.measure}", [self._rows[int(place)] for place in places]
        names = [self.measure, *[fails] * has_unit(self.measure, "chance")]
        cells = [
            [amount(row[self.over], 10), *(figures.cell(self._units, x, row[x], row.get(f"un{x}")) for x in names)]
            for row in rows
        ]
        return tables.Table([self._over_title(), *(figures.heading(self._units, x) for x in names)], cells, left=0)

    def __str__(self) -> str:
        return self.text(40)

    def text(self, most_rows: int | None = None) -> str:
        table = self.table(most_rows)
        shown = [f"{len(table.rows)} of the {len(self._rows):,} points are shown."] * (
            len(table.rows) < len(self._rows)
        )
        above = summary_among(self.notes)
        below = [*shown, *(remark for remark in self._remarks() if remark not in above)]
        return "\n\n".join(filter(None, map("\n".join, (above, tables.layout(table) if table.rows else (), below))))

    def _remarks(self) -> list[str]:
        return [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]

    def __repr__(self) -> str:
        return f"<Frontier of {self.measure} over {self.over}: {len(self.points):,} points>"

    def _repr_html_(self) -> str:
        return tables.table_html(self.table(40), self._remarks())


def use_of(result: Result, over: str) -> float:
    if over == RUNNING_COST:
        return math.fsum(cost for subsystem in result.subsystems for cost in subsystem.costs.values())
    return result.uses[over]


def frontier(
    problem: ProblemSource,
    over: str | None = None,
    *,
    measure: Literal["reliability", "availability", "fill_rate", "life_cycle_cost", "npv"] | None = None,
    up_to: float | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    strict: bool = False,
    cancel: threading.Event | None = None,
) -> Frontier:
    """Trace every design that no other beats on both a resource and a measure, such as availability.

    The curve starts at the cheapest design. The other limits and floors hold along it.

    Args:
        problem: A problem, or the path of its file. It needs no objective.
        over: A resource, or "running_cost". By default the one that is minimised or limited.
        measure: "reliability", "availability", "fill_rate", "life_cycle_cost" or "npv". By default the one that the
            problem is about.
        up_to: Where the curve ends. By default, at the problem's limit on `over`.
        tolerance: Thins the curve, so that its chance of failure or cost is at most this share above the least
            possible. By default only a curve of more than about 2,000 points is thinned.
        time_limit: Seconds. The curve so far is returned then, as it is at Ctrl-C.
        strict: Whether a warning is an error.
        cancel: An event that another thread may set, to end the tracing as Ctrl-C would.

    Returns:
        The curve, with a result for each point and a statement of how complete it is.

    Raises:
        InputError: There is nothing to trade against, the curve has no end, or a setting cannot be used.

    Example:
        >>> pump = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
        >>> curve = optalloc.frontier(optalloc.load({"subsystem": [pump]}), up_to=12)
        >>> [point.uses["cost"] for point in curve.points]
        [4.0, 8.0, 12.0]
    """
    check_setting("time_limit", time_limit)
    check_cancel(cancel)
    for name, setting in (("up_to", up_to), ("tolerance", tolerance)):
        check_setting(name, setting, 0, LARGEST)
    control, problem = SolveControl(time_limit, cancel=cancel), as_problem(problem)
    with errors_name_file(problem), interruptible(control):
        warnings = warnings_of(problem, strict)
        over, measured = _axis(problem, over), _measure(problem, measure)
        is_money = declared(measured).column == "money"
        if is_money and over == RUNNING_COST:
            raise InputError(f"{measured} already holds the running cost", "Trace it over a resource.", place="over")
        top, ending = _top(problem, over, measured, up_to, control)
        limits = {**problem.limits, **({} if over == RUNNING_COST or top == math.inf else {over: top})}
        floors = {name: floor for name, floor in floors_of(problem).items() if name != measured}
        if measured == "availability" and problem.require.pfd_iec is None:
            floors.pop("pfd_iec", None)  # It is the other half of a target on the figure that is traced.
        columns = Formulation.of(problem, measured if is_money else over, limits, floors, also=measured)
        cheap = columns.with_objective(over, limits, floors)
        column = cheap.column(over)
        cheap = replace(cheap, cap=(column, top)) if over == RUNNING_COST else cheap
        check_formulation(columns)
        question, formulation = pose(cheap, control), cheap.with_objective(measured, limits, floors)
        menus, start = question.menus, (cheapest := question.ask()).found
        if start.option_ids is None or start.table is None:
            nothing = build_result(cheapest, None)
            return Frontier(
                over,
                measured,
                [],
                None,
                [f"{summary.headline(nothing)}.", *nothing.notes],
                nothing.stopped,
                (),
                list(dict.fromkeys([*warnings, *nothing.warnings])),
            )
        option_ids, loss = start.option_ids, formulation.minimised(totals(formulation, menus.diagram, start.table))
        tracer = Tracer(formulation, question, column, float(over in formulation.resource_matrix.whole))
        points, error_bound = tracer.trace(
            Point(start.value, loss, 0.0, lambda: option_ids), cheap.ceilings[column], tolerance
        )

    @isolated
    def result(point: Point) -> Result:
        reach = limits if over == RUNNING_COST else {**limits, over: cheap.to_user_units(point.use)}
        found = SearchState(point.option_ids(), point.loss, point.bound)
        answer = question.answer(formulation.with_objective(measured, reach, floors), found)
        made = build_result(answer, answer.designs())
        if over != RUNNING_COST:
            return made
        # It is the best only for what it spends, so the result must carry that as a limit.
        return replace(made, limits={**made.limits, over: use_of(made, over)})

    words = functools.cache(in_words)  # Neighbouring points share most of their designs.
    is_bounded = menus.bounds(formulation)
    rows = [_row(cheap, formulation, menus, point, words, is_bounded) for point in points]
    known = error_bound if is_bounded else None
    stopped = control.stop if error_bound > (tolerance or 0.0) else None
    cut = [CUT_SHORT[stopped]] if stopped else []
    is_new_spend = over in cheap.resource_matrix.sunk and any(block.existing for block in problem.blocks)
    warnings = [*warnings, *(menus.unexamined[:3] if error_bound > (tolerance or 0.0) else ())]
    refuse_warnings(warnings if strict else ())
    said = [
        _accuracy(known, measured, tracer.blur),
        *[_ON_A_LOWER_BOUND] * (menus.understates_reliability and not is_bounded),
        *cut,
        *ending,
        *_uncertainty_notes(problem),
        *[f"The {over} is the new spend, since the existing units are already paid for."] * is_new_spend,
        *problem.notes,
    ]
    shown = problem.name, Units.of(problem), floors_of(problem).get(measured)
    return Frontier(over, measured, _Results(points, result, menus), known, said, stopped, rows, warnings, *shown)


def _uncertainty_notes(problem: Problem) -> list[str]:
    if not any(block.uncertain for block in problem.blocks):
        return []
    unused = " The confidence does not apply to the curve." if problem.wants_confidence else ""
    return [f"The figures and floors are expectations over the uncertain failure rates.{unused}"]


def _axis(problem: Problem, over: str | None) -> str:
    known = [*problem.resources, *[RUNNING_COST] * any(map(has_costs, problem.blocks))]
    if not known:
        raise InputError("there is nothing to trade against", "Give the parts uses, or the subsystems costs.")
    if over is not None and over not in known:
        raise InputError(f'there is no "{over}" to trade against', suggest(over, known), place="over")
    capital = problem.economics.capital
    limited = [capital] if capital in problem.limits else list(problem.limits)
    wanted: list[str] = [over or "", problem.minimize or "", *limited, capital, *known]
    return next(name for name in wanted if name in known)


def _measure(problem: Problem, measure: str | None) -> str:
    known = ("reliability", "availability", "fill_rate", *measures_in("money"))
    if measure is not None and measure not in known:
        raise InputError(f'"{measure}" cannot be traced', suggest(measure, known), place="measure")
    if has_unit(measure, "money") and problem.economics.service_life is None:
        raise InputError(f"{measure} needs a service_life", "Give one under [economics].", place="measure")
    sought = problem.measure_sought(problem.objective)
    repaired = all(
        "availability" in scheme_named(name).measures(block, block.parts)
        for block in problem.blocks
        for name in block.schemes
    )
    long_run = "fill_rate" if problem._is_stores_only else "availability"
    wanted = (measure, sought and sought.name, *floors_of(problem), long_run if repaired else "reliability")
    return next(name for name in wanted if name in known)


def _top(
    problem: Problem, over: str, measure: str, up_to: float | None, control: SolveControl
) -> tuple[float, list[str]]:
    """Where the curve ends, and a note if the user did not choose that."""
    if up_to is not None or over in problem.limits:
        return problem.limits[over] if up_to is None else up_to, []
    time_limit = None if control.remaining == math.inf else control.remaining / 2
    if has_unit(measure, "money"):
        aim = Formulation.of(problem, measure, problem.limits, floors_of(problem))
        answer = ask(aim, SolveControl(time_limit))
        if (designs := answer.designs()) is None:
            return LARGEST, []
        with only_figures(()):
            used = use_of(build_result(answer, designs), over)
        return used, [f"It ends at the design with the best {wording.label(measure)}."]
    if problem.limits or not any(map(_is_open, problem.blocks)):
        return math.inf, []
    with only_figures(None):
        best = (
            solve(problem, time_limit=time_limit)
            if problem.minimize or has_unit(problem.maximize, "money rate", "money")
            else None
        )
    if best is None or not best.subsystems:
        raise InputError("the curve has no end, since some counts have none", f"Limit {over}, or give up_to (--up-to).")
    return 2 * use_of(best, over), [
        f"The curve ends at twice the best design's {wording.label(over)}. Move that with up_to (--up-to)."
    ]


def _is_open(block: ResolvedSubsystem) -> bool:
    return any(scheme_named(name).is_open(block) for name in block.open_schemes)


def _row(
    formulation: Formulation,
    traced: Formulation,
    menus: Menus,
    point: Point,
    words: Callable[[Design], str],
    is_bounded: bool,
) -> dict[str, Any]:
    row: dict[str, Any] = {
        formulation.objective: formulation.to_user_units(point.use),
        **(
            {traced.objective: traced.to_user_units(point.loss)}
            if traced.goal and traced.goal.column == "money"
            else formulation.chances(traced.objective, point.loss)
        ),
        "status": "optimal" if is_bounded and point.loss <= point.bound * (1 + PROVEN_GAP) else "feasible",
    }
    if menus.size > _DESCRIBED_SUBSYSTEMS:
        return row
    designs, resource_matrix = menus.designs(point.option_ids()), formulation.resource_matrix
    uses = resource_matrix.used_by(designs).sum(axis=0) / resource_matrix.scales
    row = dict(zip(resource_matrix.names, uses.tolist(), strict=True)) | row
    for design in designs:
        name = design.block.name
        row[f"subsystem.{name}" if name in row else name] = (
            design.stock if scheme_named(design.scheme).tags.holds_stock else words(design)
        )
    return {formulation.objective: row[formulation.objective]} | row


def _accuracy(tolerance: float | None, measure: str, blur: float) -> str:
    if tolerance is None:
        return "No bound is known on the continuous decisions, so better designs may lie between these."
    if not tolerance:
        return "The curve is complete: it has every undominated design."
    least = f"the least possible for {percent(blur)} less" if blur else "the least possible"
    what = f"un{wording.label(measure)}" if has_unit(measure, "chance") else "present cost"
    what = "unmet demand" if measure == "fill_rate" else what
    return f"The curve is thinned: at any budget its {what} is within {percent(tolerance)} of {least}."
