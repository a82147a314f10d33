"""HiGHS called directly on the menus that optalloc has already built and pruned."""

import math
import multiprocessing
import time
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

import optalloc
from optalloc.allocate.menus.source import DESIGN
from optalloc.allocate.question import pose
from optalloc.allocate.search.solvers import knapsack_of
from optalloc.allocate.solve import formulate
from optalloc_solvers.base import Knapsack, SolveControl


class Outcome(NamedTuple):
    failure: float
    """The best design's unreliability or unavailability."""
    gap: float
    seconds: float
    finished: bool
    value: float = math.nan
    """The best design's objective, in the terms of the menus."""


def solve(problem: optalloc.Problem, gap: float = 1e-9, time_limit: float = 120, scale_gap: float = 0.0) -> Outcome:
    """Only `run` is timed. The objective is scaled from the optimum, or from a design within `scale_gap` of it."""
    goal = formulate(problem)
    question = pose(goal, SolveControl())
    menus, best = question.menus, question.ask(gap=max(gap, scale_gap)).found.value
    knapsack = knapsack_of(goal, menus.options.take(menus.options.kind == DESIGN))
    # On the largest programs HiGHS overruns its own time limit many times over, so it runs where it can be ended.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_run, (knapsack, best, gap, time_limit)).get(time_limit + 30)
        except multiprocessing.TimeoutError:
            return Outcome(math.nan, math.inf, time_limit, False)


def _run(knapsack: Knapsack, best: float, gap: float, time_limit: float) -> Outcome:
    size, count = len(knapsack.start) - 1, len(knapsack.value)
    picks = sparse.csr_array((np.ones(count), (knapsack.owner, np.arange(count))))
    rows = sparse.vstack([picks, sparse.csr_array(knapsack.uses.T)], format="csr")

    highs = highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": gap, "mip_abs_gap": 0.0, "time_limit": float(time_limit)}
    for name, setting in options.items():
        assert highs.setOptionValue(name, setting) == highspy.HighsStatus.kOk, name
    columns = np.arange(count, dtype=np.int32)
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsCost(count, columns, knapsack.value * 1e4 / best)
    highs.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))
    lower = np.append(np.ones(size), np.full(len(knapsack.limits), -np.inf))
    upper = np.append(np.ones(size), knapsack.limits)
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    began = time.perf_counter()
    highs.run()
    spent, info = time.perf_counter() - began, highs.getInfo()
    finished = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    value = info.objective_function_value * best / 1e4
    return Outcome(-np.expm1(-value), info.mip_gap, spent, finished, value)
