"""The allocator for sums over levels, against every choice of small random problems."""

import itertools
import math

import numpy as np
import pytest

from optalloc_solvers.base import SolveControl
from optalloc_solvers.levels import search
from optalloc_solvers.levels.problem import LevelProblem


def random_problem(seed):
    """Losses run from slight to certain, so that the secants are sometimes close and sometimes useless."""
    rng = np.random.default_rng(seed)
    sizes, levels, constraints = rng.integers(2, 7, rng.integers(2, 6)), int(rng.integers(1, 9)), rng.integers(1, 4)
    rows, criteria = sizes.sum(), 1 + constraints
    costs = rng.integers(1, 30, (rows, criteria)).astype(float)
    losses = np.cumsum(rng.exponential(10.0 ** rng.uniform(-5, 0.5), (rows, levels)), axis=1) * 10 / costs[:, :1]
    losses[np.arange(levels) >= rng.integers(0, 5 * levels, (rows, 1))] = 1000.0
    curved = rng.random(criteria) < 0.5
    curved[rng.integers(criteria)] = True
    weights = rng.exponential(1.0, (criteria, levels)) * curved[:, None] * 30
    additive = costs * (~curved | (rng.random(criteria) < 0.2))
    start, bases = np.append(0, np.cumsum(sizes)), (rng.random(criteria) < 0.7).astype(float)
    choices = np.array(list(itertools.product(*map(range, start[:-1], start[1:]))))
    totals = losses[choices].sum(axis=1)
    values = (
        additive[choices].sum(axis=1)
        + np.array([weights[k] @ (-np.expm1(-totals) if bases[k] else -np.exp(-totals)).T for k in range(criteria)]).T
    )
    limits = np.array([np.quantile(column, rng.uniform(0.02, 0.7)) for column in values.T[1:]])
    limits += 1e-9 * np.abs(limits)
    best = values[(values[:, 1:] <= limits).all(axis=1), 0].min(initial=math.inf)
    return LevelProblem(start, additive, losses, weights, bases, limits, (slice(0, levels),)), best


@pytest.mark.parametrize("narrow", [False, True])
def test_it_finds_and_proves_the_best_of_every_choice(narrow, monkeypatch):
    if narrow:  # With so few states, the proof must come from splitting ranges and menus.
        for name in ("_BEAM_WIDTH", "_FIRST_WIDTH", "_MAX_WIDTH"):
            monkeypatch.setattr(search, name, 1)
    infeasible = 0
    for seed in range(120):
        problem, best = random_problem(seed)
        found = search.solve(problem, SolveControl(), 1e-10)
        if best == math.inf:
            assert found.infeasible, seed
            infeasible += 1
            continue
        assert problem.admits(found.choice), seed
        assert found.value == pytest.approx(best, rel=2e-10, abs=0), seed
        assert best - 1e-9 * abs(best) <= found.bound <= best + 1e-13 * abs(best), seed
    assert 0 < infeasible < 60


def test_a_heuristic_or_a_loose_gap_never_gives_a_false_bound():
    for seed in range(40):
        problem, best = random_problem(seed)
        for found in (
            search.solve(problem, SolveControl(), 0.2),
            search.solve(problem, SolveControl(), 0, exact=False),
        ):
            assert found.bound <= best + 1e-13 * abs(best) <= found.value + 2e-13 * abs(best) or best == math.inf


def test_with_no_time_it_claims_nothing():
    problem, best = random_problem(1)
    found = search.solve(problem, SolveControl(0.0), 1e-10)
    assert found.stop == "time"
    assert found.bound <= best
