"""With no gap asked for, the search for floors on sites ends by counted work, and never by the clock."""

import itertools

import numpy as np
import pytest

import optalloc
from optalloc.allocate.search import generated_columns
from optalloc_solvers.base import Knapsack, SolveControl, clock
from optalloc_solvers.series import dp, milp


def floored_bases():
    rng = np.random.default_rng(3)
    bases = [
        {"name": f"Base {n}", "supplied_by": "Depot", "transit_time": 48, "size": 4 + 3 * n, "min_availability": 0.97}
        for n in range(3)
    ]
    parts = [
        {"name": f"P{n}", "mtbf": rng.uniform(2e4, 9e4), "resupply_time": 720, "uses": {"cost": int(cost)}}
        for n, cost in enumerate(rng.integers(20, 900, 6))
    ]
    subsystems = [{"name": part["name"], "scheme": "stock", "parts": [part]} for part in parts]
    keys = {"minimize": "cost", "require": {"availability": 0.95}}
    return optalloc.load(keys | {"site": [{"name": "Depot"}, *bases], "subsystem": subsystems})


def test_a_slow_machine_gives_the_same_answer(monkeypatch):
    best = optalloc.solve(floored_bases())
    monkeypatch.setattr(clock, "now", itertools.count(0.0, 100.0).__next__)
    slow = optalloc.solve(floored_bases())
    assert (slow.status, slow.subsystems) == ("optimal", best.subsystems)


def test_a_search_that_runs_out_of_work_says_so_and_keeps_a_true_bound(monkeypatch):
    monkeypatch.setattr(generated_columns, "_WORK_PER_SOLVE", 1.0)
    short, best = optalloc.solve(floored_bases()), optalloc.solve(floored_bases(), gap=0)
    assert (short.status, best.status) == ("feasible", "optimal")
    assert short.bound <= best.objective <= short.objective
    assert any("default limit of work" in note for note in short.notes)


@pytest.mark.parametrize("allocator", [dp, milp])
def test_an_allocator_with_little_work_left_keeps_a_true_bound(allocator):
    rng = np.random.default_rng(1)
    uses = rng.random((90, 5))
    knapsack = Knapsack(np.arange(0, 91, 6), 5.2 - uses.sum(axis=1) - 0.2 * rng.random(90), uses, np.full(5, 7.0))
    best, control = dp.solve(knapsack, SolveControl(), 1e-9), SolveControl()
    control.work_left = 1000.0
    short = allocator.solve(knapsack, control, 1e-9)
    assert control.work_left <= 0
    assert short.bound < best.value <= short.value
