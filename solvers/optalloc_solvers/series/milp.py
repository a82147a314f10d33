"""Exact allocation by integer programming.

HiGHS's tolerances are absolute, so on raw losses it takes 1e-7 and 1e-11 for equal. The program is therefore scaled
from an incumbent, and solved again whenever a much better design shows that the scale was too coarse. Each design is
checked against the true limits, and barred if it fits only within the solver's tolerance.
"""

import math
from pathlib import Path

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Floats, Ints, Knapsack, Solution, SolveControl, relative_gap
from optalloc_solvers.series import highs
from optalloc_solvers.series.lagrangian import repaired
from optalloc_solvers.series.lagrangian_dual import LagrangianDual, solve_dual

_SCALE = 1e5
"""The incumbent's value in the program, which puts the solver's tolerances far below a gap of 1e-9."""


def solve(knapsack: Knapsack, control: SolveControl, gap: float) -> Solution:
    priced = solve_dual(knapsack)
    if priced is None:
        return INFEASIBLE
    best, bound = repaired(priced, control, gap), priced.bound()
    no_good_cuts: list[Ints] = []
    while relative_gap(value := priced.value(best), bound) > gap and not control.stop:
        rows, program, offset, unit = _program(priced, value)

        def progress(upper: float, lower: float, at: tuple[float, ...] = (value, bound, offset, unit)) -> None:
            control.report(min(at[0], at[2] + upper * at[3]), max(at[1], at[2] + lower * at[3]))

        cuts = [np.searchsorted(rows, choice) for choice in no_good_cuts if np.isin(choice, rows).all()]
        tolerance = gap * max(bound, min(value, _SCALE * unit) / 100) / 2
        outcome = highs.solve(program, cuts, control, tolerance / unit, progress) if len(rows) else None
        if outcome is None or outcome.bound == math.inf:
            return INFEASIBLE if best is None else priced.solution(best, value)
        if outcome.choice is not None and not priced.knapsack.admits(rows[outcome.choice]):
            no_good_cuts.append(rows[outcome.choice])
            continue
        best = min(best, None if outcome.choice is None else rows[outcome.choice], key=priced.value)
        if priced.value(best) >= _SCALE * unit / 100:
            bound = max(bound, offset + outcome.bound * unit)
            if priced.value(best) == value:
                break
        if not outcome.finished:
            break
    return priced.solution(best, bound, control.stop or "finished")


def write(knapsack: Knapsack, path: Path) -> float:
    """Write the program as LP or MPS with its objective scaled, and return the true value of 1 in that objective."""
    priced = solve_dual(knapsack)
    value = priced.value(repaired(priced, SolveControl(), 0.0)) if priced else math.inf
    unit = 10.0 ** math.floor(math.log10(value)) / _SCALE if 0 < value < math.inf else 1.0
    rows = np.where(knapsack.limits >= 1, 1.0, knapsack.limits / 1e3 + (knapsack.limits == 0))
    # An option worse than a whole design is never chosen, so its cost need not be beyond what solvers can read.
    costs = np.minimum(knapsack.value / unit, 1e3 * _SCALE if value < math.inf else math.inf)
    highs.write(
        Knapsack(
            knapsack.start, costs, np.minimum(knapsack.uses, 2 * knapsack.limits + rows) / rows, knapsack.limits / rows
        ),
        path,
    )
    return unit


def _program(priced: LagrangianDual, value: float) -> tuple[Ints, Knapsack, float, float]:
    """The rows that could beat `value` (none if nothing can), scaled so that true = offset + unit * program's."""
    knapsack = priced.knapsack
    keep = (priced.reduced <= priced.reduced_cost_limit(value)) & (knapsack.value <= value)
    if not np.logical_or.reduceat(keep, knapsack.start[:-1]).all():
        return np.empty(0, dtype=np.int64), knapsack, 0.0, 1.0
    kept = knapsack.only(keep)
    values, offset = _above_least(kept.value, kept)
    uses, least = _above_least(kept.uses, kept)
    slack = kept.limits - least
    whole = (uses == np.floor(uses)).all(axis=0) & (slack < 1e6)
    rows = np.where(whole | (slack <= 0), 1.0, np.maximum(slack, 1e-6 * kept.limits) / 1e3)
    unit = (min(value, float(np.maximum.reduceat(kept.value, kept.start[:-1]).sum())) or 1.0) / _SCALE
    return np.flatnonzero(keep), Knapsack(kept.start, values / unit, uses / rows, slack / rows), float(offset), unit


def _above_least(columns: Floats, knapsack: Knapsack) -> tuple[Floats, Floats]:
    least = np.minimum.reduceat(columns, knapsack.start[:-1])
    return columns - least[knapsack.owner], least.sum(axis=0)
