"""The one adapter to HiGHS, which solves a knapsack as a binary program, or prices its limits.

HiGHS runs on a thread of its own, and its callbacks only pass numbers. The calling thread waits, reports progress and
watches for the time limit. So Ctrl-C, and any error in the user's `progress`, are raised in ordinary Python code and
never inside HiGHS. HiGHS keeps its pool of workers for each thread, so a caller's own use of it is not disturbed.
"""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints, Knapsack, SolveControl

OPTIONS = {
    "output_flag": False,
    "threads": 1,  # Its branch and bound is serial, and more threads would only compete with parallel sweeps.
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_WORK_PER_NODE = 3e5
"""About what the dynamic program gets done in the time of one node."""
_LARGEST = 1e9
"""Scaled coefficients are cut to this, which HiGHS accepts."""
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.25
"""How long HiGHS is given to stop. On a large program it can go seconds without a callback, and is not waited for."""

_Status = highspy.HighsModelStatus
_PROVEN_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_BOUND_HOLDS = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)


class Rules(NamedTuple):
    """Linear constraints on some variables. The first are a knapsack's options, and any others cost nothing."""

    start: Ints
    """Rule `i` has the terms `start[i]:start[i + 1]` of `variables` and `coefficients`."""
    variables: Ints
    coefficients: Floats
    least: Floats
    most: Floats
    lower: Floats
    """This and the next two have an entry for each variable."""
    upper: Floats
    is_whole: Flags


class MipResult(NamedTuple):
    choice: Ints | None
    """Rounded, and not yet checked against the limits."""
    bound: float
    finished: bool
    further: Floats | None = None
    """The values of the rules' own variables, once the run has ended."""


class Relaxation(NamedTuple):
    prices: Floats
    value: float
    fits: bool
    """Whether no limit is exceeded."""


def relaxation(knapsack: Knapsack, charges: Floats) -> Relaxation:
    """The linear relaxation, in which each limit may be exceeded at its charge for each unit.

    The allocators' own dual first drops every option that cannot fit, which is right for menus that are complete. This
    is for menus with more options still to come, whose prices must say what those should be like. Any prices give a
    valid bound, so no proof rests on this solve.
    """
    owner, width = knapsack.owner, len(knapsack.limits)
    # Each menu takes a likely option unless it takes another. So few pivots are needed, and one option needs no row.
    firsts = np.lexsort((knapsack.value + knapsack.uses @ charges / 3, owner))[knapsack.start[:-1]]
    if not width:
        return Relaxation(np.zeros(0), float(knapsack.value[firsts].sum()), True)
    others = np.setdiff1d(np.arange(len(owner)), firsts)
    menus, rows = np.unique(owner[others], return_inverse=True)
    sizes, count = np.where(knapsack.limits > 0, knapsack.limits, 1.0), len(others)
    scale = float(knapsack.value[firsts].sum() or (charges * sizes).min())
    values, uses = np.minimum(knapsack.value / scale, _LARGEST), np.minimum(knapsack.uses / sizes, _LARGEST)
    model = highspy.HighsLp()
    model.num_col_, model.num_row_ = count + width, len(menus) + width
    model.col_cost_ = np.append(
        values[others] - values[firsts][owner[others]], np.minimum(charges * sizes / scale, _LARGEST)
    )
    model.col_lower_, model.col_upper_ = np.zeros(count + width), np.full(count + width, np.inf)
    model.row_lower_ = np.full(len(menus) + width, -np.inf)
    model.row_upper_ = np.append(np.ones(len(menus)), knapsack.limits / sizes - uses[firsts].sum(axis=0))
    limit_rows, matrix = len(menus) + np.arange(width), model.a_matrix_
    matrix.start_ = np.append(np.arange(count) * (width + 1), count * (width + 1) + np.arange(width + 1))
    matrix.index_ = np.append(np.column_stack((rows, np.tile(limit_rows, (count, 1)))), limit_rows)
    changes = uses[others] - uses[firsts][owner[others]]
    matrix.value_ = np.append(np.column_stack((np.ones(count), changes)), -np.ones(width))
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(model)
    highs.run()
    solution = highs.getSolution()
    if not solution.dual_valid:
        return Relaxation(np.zeros(width), 0.0, False)
    prices = np.maximum(-np.array(solution.row_dual[len(menus) :]), 0.0) * scale / sizes
    value = (highs.getObjectiveValue() + float(values[firsts].sum())) * scale
    return Relaxation(prices, value, max(solution.col_value[count:]) < 1e-9)


def solve(
    knapsack: Knapsack,
    no_good_cuts: Sequence[Ints],
    control: SolveControl,
    gap: float,
    progress: Callable[[float, float], None],
    rules: Rules | None = None,
) -> MipResult:
    """Solve the knapsack as it is given, to an absolute `gap`, with no choice that is among `no_good_cuts`."""
    highs = _program(knapsack, no_good_cuts, rules)
    highs.setOptionValue("mip_abs_gap", gap)
    highs.setOptionValue("time_limit", control.remaining)
    if control.work_left < math.inf:
        highs.setOptionValue("mip_max_nodes", max(int(control.work_left / _WORK_PER_NODE), 1))
    run = _Run(highs, len(knapsack.value))
    run.start()
    try:
        while not run.ended.wait(_POLL_SECONDS):
            progress(run.value, run.result.bound)
            if control.stop:
                break
    finally:
        run.must_stop = True
        run.ended.wait(_GRACE_SECONDS)
    if run.error is not None:
        raise run.error
    if run.ended.is_set() and highs.getModelStatus() == _Status.kSolutionLimit:
        control.work_left = 0.0
    return run.result


class _Run(threading.Thread):
    """One run of HiGHS. `result` and `value` are the best that it has so far."""

    def __init__(self, highs: Any, options: int) -> None:
        # Not a daemon, since Python cannot shut down safely while HiGHS may still call back.
        super().__init__(name="optalloc-highs", daemon=False)
        self._highs, self._options = highs, options
        self.result, self.value = MipResult(None, 0.0, False), math.inf
        self.error: Exception | None = None
        self.must_stop = False
        self.ended = threading.Event()

    def run(self) -> None:
        try:
            self._highs.cbMipInterrupt.subscribe(self._check_in)
            self._highs.cbMipImprovingSolution.subscribe(self._keep_improvement)
            self._highs.run()
            self.result = self._final_result()
        except Exception as error:
            self.error = error
        finally:
            self.ended.set()
            # highspy does this after its own threaded solves, to avoid a deadlock on Windows.
            highspy.Highs.resetGlobalScheduler(False)
            self._highs = None

    def _check_in(self, event: Any) -> None:
        self.result = self.result._replace(bound=_usable(event.data_out.mip_dual_bound))
        if self.must_stop:
            event.interrupt()

    def _keep_improvement(self, event: Any) -> None:
        self.result = self.result._replace(choice=self._rounded(event.data_out.mip_solution))
        self.value = event.data_out.objective_function_value

    def _final_result(self) -> MipResult:
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status in _PROVEN_INFEASIBLE:
            return MipResult(None, math.inf, True)
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        levels = np.array(self._highs.getSolution().col_value)
        # After a solver error its bound means nothing.
        bound = _usable(info.mip_dual_bound) if status in _BOUND_HOLDS else 0.0
        choice = self._rounded(levels) if found else None
        return MipResult(choice, bound, status == _Status.kOptimal, levels[self._options :])

    def _rounded(self, levels: Any) -> Ints:
        return np.flatnonzero(np.asarray(levels)[: self._options] > 0.5)


def _usable(bound: float) -> float:
    return max(bound, 0.0) if math.isfinite(bound) else 0.0


def _program(knapsack: Knapsack, no_good_cuts: Sequence[Ints], rules: Rules | None) -> Any:
    """A binary variable for each option, and a row for each menu, each limit, each cut and each rule."""
    highs = highspy.Highs()
    for name, setting in OPTIONS.items():
        highs.setOptionValue(name, setting)
    count, menus = len(knapsack.value), len(knapsack.start) - 1
    columns, ones = np.arange(count, dtype=np.int32), np.ones(count)
    statuses = [
        highs.addVars(count, np.zeros(count), ones),
        highs.changeColsCost(count, columns, knapsack.value),
        highs.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8)),
        highs.addRows(menus, ones[:menus], ones[:menus], count, knapsack.start[:-1].astype(np.int32), columns, ones),
    ]
    for uses, limit in zip(knapsack.uses.T, knapsack.limits, strict=True):
        used = columns[uses != 0]
        statuses.append(highs.addRow(-math.inf, limit, len(used), used, uses[used]))
    for choice in no_good_cuts:
        statuses.append(highs.addRow(-math.inf, menus - 1, menus, choice.astype(np.int32), ones[:menus]))
    if rules is not None:
        every = np.arange(len(rules.lower), dtype=np.int32)
        terms = rules.start[:-1].astype(np.int32), rules.variables.astype(np.int32), rules.coefficients
        statuses += [
            highs.addVars(len(every) - count, rules.lower[count:], rules.upper[count:]),
            highs.changeColsBounds(count, columns, rules.lower[:count], rules.upper[:count]),
            highs.changeColsIntegrality(len(every), every, rules.is_whole.astype(np.uint8)),
            highs.addRows(len(rules.least), rules.least, rules.most, len(rules.variables), *terms),
        ]
    if highspy.HighsStatus.kError in statuses:
        raise ArithmeticError("HiGHS refused the program's coefficients")
    return highs
