"""Branch and bound on the dual, against enumeration."""

import numpy as np
import pytest

from optalloc_solvers.base import Knapsack, SolveControl
from optalloc_solvers.series import splitting


@pytest.mark.parametrize("gap", [1e-9, 0.05])
def test_its_bound_never_cuts_off_the_optimum(gap):
    rng = np.random.default_rng(0)
    for case in range(60):
        width, size = 1 + case % 2, 5
        value, uses = rng.random(4 * size) * 9, rng.integers(0, 20, (4 * size, width)) * 1.0
        value = value.round() if case % 3 == 0 else value
        knapsack = Knapsack(np.arange(5) * size, value, uses, rng.integers(10, 45, width) * 1.0)
        fits = np.all(
            [sum(np.ix_(*each.reshape(4, size))) <= most for each, most in zip(uses.T, knapsack.limits, strict=True)],
            axis=0,
        )
        best = sum(np.ix_(*value.reshape(4, size)))[fits].min(initial=np.inf)
        found = splitting.solve(knapsack, SolveControl(), gap)
        assert (found.choice is not None) == fits.any()
        if fits.any():
            assert knapsack.admits(found.choice)
            assert found.value * (1 - gap) - 1e-12 <= found.bound <= best + 1e-12
