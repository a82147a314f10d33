"""The simplex method of the Lagrangian dual ends on a master problem that rounding makes degenerate."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import optalloc
from optalloc_solvers import jit
from optalloc_solvers.series import lagrangian_dual


def test_the_prices_take_few_steps_and_give_the_bound_of_the_linear_program(monkeypatch):
    knapsacks, best_prices = [], lagrangian_dual._best_prices
    planes = lagrangian_dual._cutting_planes

    def counted(*arguments):
        # Cycling took 50 million steps.
        return planes._for_interpreter(jit._Allowance(500_000).range)(*arguments)

    def kept(knapsack, slack):
        knapsacks.append(knapsack)
        return best_prices(knapsack, slack)

    with monkeypatch.context() as patch:
        patch.setattr(lagrangian_dual, "_cutting_planes", counted)
        patch.setattr(lagrangian_dual, "_best_prices", kept)
        assert optalloc.solve(Path(__file__).with_name("degenerate_master.toml")).status == "optimal"
    assert knapsacks
    for knapsack in knapsacks:
        one_each = (knapsack.owner == np.arange(len(knapsack.start) - 1)[:, None]).astype(float)
        linear = linprog(knapsack.value, knapsack.uses.T, knapsack.limits, one_each, np.ones(len(one_each)))
        if linear.success:
            assert lagrangian_dual.solve_dual(knapsack).dual == pytest.approx(linear.fun, rel=1e-6, abs=1e-6)
