"""Saving a result. A purchase list comes with the best that other budgets buy, which takes further solves."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.question import Question, pose
from optalloc.allocate.search.solvers import totals
from optalloc.inventory.figures import are_priced
from optalloc.io.export import write_result
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.present.summary import main_measure
from optalloc.studies import marginal_curve
from optalloc_solvers.base import WORK_PER_SECOND, Floats, Ints, LimitedWork, SolveControl, Stopped, relative_gap

_BUDGETS = (1.5, 0.5, 0.0, 2.0, 0.75, 1.25, 0.9, 1.1, 0.25, 1.75, 0.6, 0.8, 0.4, 0.1)
"""The curve's budgets, as shares of the proposal's cost. The most telling come first, in case the work runs out."""
_CURVE_WORK, _CURVE_GAP = 5 * WORK_PER_SECOND, 1e-3
_MANY_PARTS = 200
"""With more, marginal analysis comes close enough to each budget."""
_PRICED_WORK, _PRICED_GAP = 20 * WORK_PER_SECOND, 0.05
"""Where stocks are made at prices, each point takes about a second."""

_Point = tuple[float, float, float | None]
"""A design's use and loss, in the terms of the columns, and its gap."""


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write JSON (everything), XLSX (the design and every table), CSV or TSV (the design), or TOML (its problem).

    For spares, XLSX also has a purchase list, the curve, and how the parts table was read.

    Args:
        result: What `solve`, `evaluate` or `spares` returned.
        path: The file to write. Its suffix chooses the format. It appears whole or not at all.

    Raises:
        InputError: The suffix is not known, or the file cannot be written.

    Example:
        >>> optalloc.save_result(optalloc.solve("examples/satellite.toml"), "best.json")
        >>> optalloc.load_result("best.json").status
        'optimal'
    """
    write_result(result, path, _curve)


def _curve(problem: Problem, result: Result) -> list[dict[str, Any]]:
    """The best that other budgets buy, with the other limits kept and the floors left out."""
    measure = main_measure(result)
    over = next((name for name in (result.goal or "", "cost", *result.limits) if result.uses.get(name)), None)
    if measure is None or over is None or result.stopped or not result._can_be_solved_again:
        return []
    is_priced = are_priced(problem.blocks, with_floors=False)
    work, gap = (_PRICED_WORK, _PRICED_GAP) if is_priced else (_CURVE_WORK, _CURVE_GAP)
    spent, control = result.uses[over], LimitedWork(SolveControl(), work)
    reached = {measure: result.measures[measure], f"un{measure}": result.measures[f"un{measure}"]}
    points: dict[float, dict[str, Any]] = {}
    try:
        formulation = Formulation.of(problem, measure, {**result.limits, over: spent * max(_BUDGETS)}, {})
        question, column = pose(formulation, control), formulation.column(over)
        scale = formulation.resource_matrix.scale(over)
        is_long = len(problem.blocks) > _MANY_PARTS and marginal_curve.applies(question, column)
        budgets = np.array(_BUDGETS) * spent * scale
        for use, loss, within in (_by_marginal_analysis if is_long else _by_solving)(question, column, budgets, gap):
            points[use] = {over: use / scale, **formulation.chances(measure, loss), "gap": within}
    except (InputError, Stopped):  # The order stands without its curve.
        pass
    rows = [*points.values(), {over: spent, **reached, "note": "the proposal"}]
    rows.sort(key=lambda row: row[over])
    notes = ["The curve reached its limit of work, so points are missing."] * bool(control.stop)
    notes += ["The other points ignore the floors on single sites."] * any(" at " in name for name in result.require)
    return [*rows, *({"note": note} for note in notes)] if points else []


def _by_solving(question: Question, column: int, budgets: Floats, gap: float) -> Iterator[_Point]:
    for budget in budgets.tolist():
        answer = question.ask(replace(question.formulation, cap=(column, budget)), gap)
        if (table := answer.found.table) is not None:
            use = float(totals(question.formulation, question.menus.diagram, table)[column])
            yield use, answer.found.value, None if answer.bound is None else answer.gap
        if question.control.stop:
            break


def _by_marginal_analysis(question: Question, column: int, budgets: Floats, gap: float) -> Iterator[_Point]:
    def within_budgets(uses: Floats, _: Floats) -> Ints:
        steps = np.searchsorted(uses, budgets, side="right") - 1
        return steps[steps >= 0]

    curve = marginal_curve.trace(question, question.formulation, column, budgets.max(), within_budgets, gap)
    for step in within_budgets(curve.uses, curve.losses).tolist():
        yield float(curve.uses[step]), (loss := float(curve.losses[step])), relative_gap(loss, curve.bound(step))
