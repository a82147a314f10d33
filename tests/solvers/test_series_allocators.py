"""The series allocators against brute force."""

import itertools
import math

import highspy
import numpy as np
import pytest

from optalloc_solvers.base import Knapsack, SolveControl, Stopped
from optalloc_solvers.pareto import undominated
from optalloc_solvers.series import concave_downtime, dp, dp_states, greedy, highs, lagrangian, milp

GAP = 1e-10
VALUES = {
    "any": lambda rng, n: rng.random(n),
    "ties": lambda rng, n: rng.integers(0, 4, n).astype(float),
    "vast range": lambda rng, n: 10.0 ** rng.uniform(-15, 0, n),
    "cliffs": lambda rng, n: rng.choice([1.0, 1e-7, 1e-15], n) * rng.uniform(1, 1.001, n),
}


def random_knapsack(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 7, rng.integers(1, 7))
    start, width = np.concatenate(([0], np.cumsum(sizes))), rng.integers(0, 5)
    value = list(VALUES.values())[seed % len(VALUES)](rng, start[-1])
    uses = rng.integers(0, rng.choice([3, 10, 1000]), (start[-1], width)).astype(float)
    if width and seed % 3 == 0:
        uses[:, 0] = 10.0 ** rng.uniform(-15, 0, start[-1])
    some_design = start[:-1] + rng.integers(0, sizes)
    return Knapsack(start, value, uses, uses[some_design].sum(axis=0) * rng.choice([0.8, 1 + 1e-12, 1.3], width))


def fitting(knapsack):
    choices = np.array(list(itertools.product(*map(range, knapsack.start[:-1], knapsack.start[1:]))))
    return choices[(knapsack.uses[choices].sum(axis=1) <= knapsack.limits).all(axis=1)]


def check(solution, knapsack, best, exact):
    if best == math.inf:
        assert solution.infeasible and solution.choice is None
        return
    assert (knapsack.owner[solution.choice] == np.arange(len(knapsack.start) - 1)).all()
    assert knapsack.admits(solution.choice)
    assert solution.bound <= best * (1 + 1e-11) and best <= solution.value * (1 + 1e-12)
    if exact:
        assert solution.value <= best * (1 + 1e-9) and solution.bound >= solution.value * (1 - 1e-9)


@pytest.mark.parametrize(
    ("allocator", "exact", "trials"),
    [(dp, True, 1500), (milp, True, 400), (lagrangian, False, 400), (greedy, False, 400)],
)
def test_allocators_agree_with_brute_force(allocator, exact, trials):
    for seed in range(trials):
        knapsack = random_knapsack(seed)
        best = knapsack.value[fitting(knapsack)].sum(axis=1).min(initial=math.inf)
        check(allocator.solve(knapsack, SolveControl(), GAP), knapsack, best, exact)


@pytest.mark.parametrize("gap", [GAP, 1e-3, 0.2])
def test_dp_keeps_a_true_bound_when_it_does_without_some_limits(monkeypatch, gap):
    monkeypatch.setattr(dp, "MANY_STATES", 0)
    for seed in range(800):
        knapsack = random_knapsack(seed)
        best = knapsack.value[fitting(knapsack)].sum(axis=1).min(initial=math.inf)
        solution = dp.solve(knapsack, SolveControl(), gap)
        check(solution, knapsack, best, exact=False)
        assert solution.bound >= solution.value * (1 - gap)


@pytest.mark.parametrize(("allocator", "exact"), [(dp, True), (greedy, False)])
def test_downtime_objective_agrees_with_brute_force(allocator, exact):
    for seed in range(400):
        knapsack, rng = random_knapsack(seed), np.random.default_rng(seed)
        loss = rng.choice([1e-9, 0.01, 3.0]) * rng.random(len(knapsack.value)) ** 3
        penalty, choices = 10.0 ** rng.uniform(-1, 9 if loss.max() < 1e-8 else 2), fitting(knapsack)
        totals = knapsack.value[choices].sum(axis=1) - penalty * np.expm1(-loss[choices].sum(axis=1))
        solution = concave_downtime.solve(knapsack, loss, penalty, allocator.solve, SolveControl(), GAP)
        check(solution, knapsack, totals.min(initial=math.inf), exact)


def large_knapsack(seed, menus=40, width=2):
    rng = np.random.default_rng(seed)
    units = np.tile(np.arange(1, 7), 3 * menus)
    fails = np.repeat(rng.uniform(0.02, 0.2, 3 * menus), 6) ** units
    uses = np.repeat(rng.integers(100, 1000, (3 * menus, width)), 6, axis=0) * units[:, None]
    return Knapsack(np.arange(menus + 1) * 18, -np.log1p(-fails), uses.astype(float), np.full(width, 1200.0 * menus))


@pytest.mark.parametrize("width", [1, 2, 3])
def test_dp_and_milp_agree_beyond_brute_force(width):
    knapsack = large_knapsack(width, 25, width)
    assert dp.solve(knapsack, SolveControl(), GAP).value == pytest.approx(
        milp.solve(knapsack, SolveControl(), GAP).value, rel=1e-9, abs=0
    )


@pytest.mark.parametrize("allocator", [dp, milp, lagrangian, greedy])
def test_an_interrupted_search_gives_a_design_and_a_true_bound(allocator):
    knapsack, control = large_knapsack(0, 100, 3), SolveControl()
    control.interrupted = True
    stopped = allocator.solve(knapsack, control, GAP)
    assert stopped.stop == "interrupted"
    check(stopped, knapsack, dp.solve(knapsack, SolveControl(), GAP).value, exact=False)


def test_highs_can_be_interrupted_mid_search(capfd):
    knapsack = large_knapsack(0, 100, 3)
    control = SolveControl(progress=lambda value, bound: setattr(control, "interrupted", True))
    stopped = milp.solve(knapsack, control, GAP)
    assert stopped.stop == "interrupted" and stopped.bound < stopped.value * (1 - 1e-9)
    check(stopped, knapsack, dp.solve(knapsack, SolveControl(), GAP).value, exact=False)
    assert capfd.readouterr().out == ""


def test_dp_stops_rather_than_outgrow_its_memory(monkeypatch):
    knapsack = large_knapsack(0, 100, 3)
    best = dp.solve(knapsack, SolveControl(), GAP).value
    monkeypatch.setattr(dp, "MEMORY", 1000)
    stopped = dp.solve(knapsack, SolveControl(), GAP)
    assert stopped.stop == "memory"
    check(stopped, knapsack, best, exact=False)


def test_highs_knows_every_option_we_set():
    assert all(highspy.Highs().setOptionValue(*option) == highspy.HighsStatus.kOk for option in highs.OPTIONS.items())


@pytest.mark.parametrize("width", [1, 2, 3, 5])
@pytest.mark.parametrize("odd", [None, np.inf, np.nan])
def test_dominance_agrees_with_every_pair(width, odd):
    rng = np.random.default_rng(width)
    points = rng.integers(0, 12, (900, width)).astype(float)
    points[:, 0] -= points[:, 1:].sum(axis=1)
    points[500:700] = sorted(points[500:700].tolist())
    if odd:
        points[rng.random(points.shape) < 0.02] = odd
    for first, last in [(0, 1), (1, 30), (30, 900)]:
        group = points[first:last]
        covers = (group[:, None] <= group).all(axis=2)
        beats = covers & (~covers.T | np.triu(np.ones_like(covers), 1))
        assert (undominated(points, np.array([0, 1, 30, 900]))[first:last] == ~beats.any(axis=0)).all()


def test_pruning_in_steps_drops_the_same_states_and_can_be_stopped(monkeypatch):
    monkeypatch.setattr(dp_states, "_STATES_PER_CALL", 70)
    points = np.random.default_rng(0).integers(0, 30, (500, 4)).astype(float)
    assert (dp_states._undominated_in_steps(points, SolveControl()) == undominated(points)).all()
    with pytest.raises(Stopped):
        dp_states._undominated_in_steps(points, SolveControl(time_limit=0))
