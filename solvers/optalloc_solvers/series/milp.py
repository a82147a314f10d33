"""The best choice from a knapsack's menus, proven by integer programming.

The Lagrangian heuristic gives a first design, and options whose reduced cost shows that they cannot beat it are left
out. HiGHS solves the rest as a binary program. Two things keep its tolerances from making the answer false:

- Its tolerances are absolute, so on raw losses it would take 1e-7 and 1e-11 for equal. The objective is therefore
  scaled from the best design so far. If HiGHS finds one so much better that the scale was too coarse, its bound is not
  used, and the program is scaled and solved again.
- Each design is checked against the true limits. One that fits only within the tolerance is barred by a no-good cut.

The bound is the greater of the Lagrangian bound and HiGHS's own. It holds for the options left out too, since they
cannot beat the best design.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Floats, Ints, Knapsack, Solution, SolveControl, relative_gap
from optalloc_solvers.series import highs
from optalloc_solvers.series.lagrangian import repaired
from optalloc_solvers.series.lagrangian_dual import LagrangianDual, solve_dual

SCALED_VALUE = 1e5
"""The best design's value in the program, which puts the solver's tolerances far below a gap of 1e-9."""
LEAST_TRUSTED_VALUE = 1e3
"""A design whose value in the program is below this shows that the scale was too coarse."""
_SCALED_SLACK = 1e3
"""The right-hand side of a limit in the program, unless its uses are small whole numbers, which stay as they are."""
_LARGEST_UNSCALED_SLACK = 1e6
_LEAST_SLACK_SHARE = 1e-6
"""A slack below this share of its limit is scaled as if it were this share, so as not to magnify its rounding."""


class _Program(NamedTuple):
    """Some of a knapsack's options, scaled. A true value is `offset + unit *` the program's."""

    knapsack: Knapsack
    rows: Ints
    """Each option's row in the original."""
    offset: float
    unit: float

    def true_value(self, scaled: float) -> float:
        return self.offset + self.unit * scaled


def solve(knapsack: Knapsack, control: SolveControl, gap: float) -> Solution:
    """The best choice, to within the relative `gap`, or the best so far if `control` says to stop."""
    dual = solve_dual(knapsack)
    if dual is None:
        return INFEASIBLE
    best, bound = repaired(dual, control, gap), dual.bound()
    no_good_cuts: list[Ints] = []
    while relative_gap(value := dual.value(best), bound) > gap and not control.stop:
        program = _program_to_beat(dual, value)
        result = None if program is None else _run(program, no_good_cuts, value, bound, control, gap)
        if program is None or result is None or result.bound == math.inf:
            return INFEASIBLE if best is None else dual.solution(best, value)
        if result.choice is not None and not dual.knapsack.admits(result.choice):
            no_good_cuts.append(result.choice)
            continue
        best = min(best, result.choice, key=dual.value)
        if dual.value(best) >= LEAST_TRUSTED_VALUE * program.unit:
            bound = max(bound, result.bound)
            if dual.value(best) == value:
                break
        if not result.finished:
            break
    return dual.solution(best, bound, control.stop or "finished")


def _run(
    program: _Program, no_good_cuts: Sequence[Ints], value: float, bound: float, control: SolveControl, gap: float
) -> highs.MipResult:
    """One run of HiGHS, with its choice and bound in the terms of the original knapsack."""

    def progress(upper: float, lower: float) -> None:
        control.report(min(value, program.true_value(upper)), max(bound, program.true_value(lower)))

    control.report(value, bound)
    cuts = [np.searchsorted(program.rows, choice) for choice in no_good_cuts if np.isin(choice, program.rows).all()]
    absolute_gap = gap * max(bound / program.unit, LEAST_TRUSTED_VALUE) / 2
    result = highs.solve(program.knapsack, cuts, control, absolute_gap, progress)
    choice = None if result.choice is None else program.rows[result.choice]
    return highs.MipResult(choice, program.true_value(result.bound), result.finished)


def _program_to_beat(dual: LagrangianDual, value: float) -> _Program | None:
    """The options that could be in a choice better than `value`, or None if some menu has none."""
    knapsack = dual.knapsack
    keep = (dual.reduced <= dual.reduced_cost_limit(value)) & (knapsack.value <= value)
    if not np.logical_or.reduceat(keep, knapsack.start[:-1]).all():
        return None
    kept = knapsack.only(keep)
    unit = (min(value, kept.worst_value) or 1.0) / SCALED_VALUE
    program, offset = scaled(kept, unit)
    return _Program(program, np.flatnonzero(keep), offset, unit)


def scaled(knapsack: Knapsack, unit: float) -> tuple[Knapsack, float]:
    """The knapsack in numbers that suit HiGHS. A true value is the offset returned, plus `unit` times one of these."""
    values, offset = _above_least(knapsack.value, knapsack)
    uses, least_uses = _above_least(knapsack.uses, knapsack)
    slack = knapsack.limits - least_uses
    unscaled = ((uses == np.floor(uses)).all(axis=0) & (slack < _LARGEST_UNSCALED_SLACK)) | (slack <= 0)
    row_units = np.where(unscaled, 1.0, np.maximum(slack, _LEAST_SLACK_SHARE * knapsack.limits) / _SCALED_SLACK)
    return Knapsack(knapsack.start, values / unit, uses / row_units, slack / row_units), float(offset)


def _above_least(columns: Floats, knapsack: Knapsack) -> tuple[Floats, Floats]:
    """Each option's excess over the least of its menu, and the sum of those least figures."""
    least = np.minimum.reduceat(columns, knapsack.start[:-1])
    return columns - least[knapsack.owner], least.sum(axis=0)
