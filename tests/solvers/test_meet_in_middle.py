"""The search for several limits, and the use of threads, against brute force and the dynamic program."""

import math
import threading

import numpy as np
import pytest

import optalloc
from optalloc_solvers import jit
from optalloc_solvers.base import Knapsack, SolveControl, allowed_cores, relative_gap, using_threads
from optalloc_solvers.series import dp, dp_rounds, dp_states
from optalloc_solvers.series.lagrangian_dual import solve_dual
from optalloc_solvers.series.meet_in_middle import search
from optalloc_solvers.series.meet_in_middle.changes import changes_within
from optalloc_solvers.series.meet_in_middle.table import build_grid, build_table
from optalloc_solvers.series.meet_in_middle.walk import Lane, Round

GAP = 1e-9


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    monkeypatch.setattr(jit, "route", "compiled")


def knapsack_of(seed, menus=8, options=4):
    """Options that use more have less value, so the limits bind. Seeds vary ties, whole numbers and twin menus."""
    rng = np.random.default_rng(seed)
    width, scale = rng.integers(2, 8), rng.choice([4, 30, 1000])
    uses = rng.integers(0, scale, (menus, options, width)) + (rng.random((menus, options, width)) if seed % 2 else 0.0)
    value = (scale - uses) @ rng.uniform(0.5, 2, width) + rng.choice([0, 0.3, 3]) * scale * rng.random((menus, options))
    value = np.round(value) if seed % 3 == 0 else value * 1e-9
    if seed % 5 == 0:
        uses[1::2], value[1::2] = uses[::2], value[::2]
    limits = np.floor(menus * scale * rng.uniform(0.4, 0.55, width))
    return Knapsack(np.arange(menus + 1) * options, value.ravel(), uses.reshape(-1, width), limits)


def least_value(knapsack):
    table = np.column_stack((knapsack.value, knapsack.uses))
    sums = np.zeros((1, table.shape[1]))
    for menu in np.split(table, knapsack.start[1:-1]):
        sums = (sums[:, None] + menu).reshape(-1, table.shape[1])
    return sums[(sums[:, 1:] <= knapsack.limits).all(axis=1), 0].min(initial=math.inf)


def assert_is_a_choice(knapsack, choice):
    assert (knapsack.owner[choice] == np.arange(len(knapsack.start) - 1)).all() and knapsack.admits(choice)


def test_a_round_finds_a_choice_that_is_only_just_within_it_however_it_is_divided():
    control = SolveControl(threads=1)
    for seed in range(400):
        rng, knapsack = np.random.default_rng(seed), knapsack_of(seed)
        planted = knapsack.start[:-1] + rng.integers(0, 4, 8)
        # Any prices will do, so the limits can be moved to where the planted choice nearly fills them.
        if (dual := solve_dual(knapsack)) is None or len(dual.rows) < len(knapsack.value) or not dual.prices.any():
            continue
        unused = knapsack.uses.max() * rng.choice([1e-9, 0.02, 0.2]) * rng.random(len(dual.prices))
        room = (knapsack.uses[planted] - knapsack.uses[dual.cheapest]).sum(axis=0) + unused
        limit = dual.reduced[planted].sum() + dual.rounding
        allowed = limit + dual.prices @ unused + dual.rounding
        changes = changes_within(dual, limit)
        caps = np.sort(limit * rng.uniform(-0.2, 1, len(changes.start) - 2))[::-1].copy()
        table = build_table(changes, caps, 4**8, control)
        grid = build_grid(table, dual.prices, max(limit, allowed / 10) * rng.choice([0.3, 1]), control)
        shared, count = Round(changes, caps, table, grid, dual.prices, limit, 0.0), int(rng.integers(1, 5))
        found = [Lane(shared, room, number, count).advance(allowed, 10**9)[0] for number in range(count)]
        assert any(each is not None for each in found), seed
        for each in filter(None, found):
            assert len(set(changes.menu[each])) == len(each) and (changes.shift[each].sum(axis=0) <= room).all(), seed


@pytest.mark.parametrize(("gap", "memory"), [(GAP, 10**8), (GAP, 2000), (0.01, 10**8)])
def test_every_bound_on_the_way_is_true_and_the_end_is_the_optimum(monkeypatch, gap, memory):
    # Tiny rounds, lanes and steps make these small problems take every path that a large one does.
    for name, setting in {"FIRST_ROUND_WORK": 60, "WORK_PER_LANE": 40, "WORK_PER_STEP": 1}.items():
        monkeypatch.setattr(search, name, setting)
    searched = 0
    for seed in range(100):
        dual = solve_dual(knapsack := knapsack_of(seed))
        if dual is None or not search.applies(dual, gap):
            continue
        best, value, searched = least_value(knapsack), math.inf, searched + 1
        meeting = search.MeetInMiddle(dual, SolveControl(threads=1), gap, memory, dual.dual / 100)
        while relative_gap(value, bound := dual.bound(meeting.proven)) > gap and bound <= knapsack.worst_value:
            if (choice := meeting.step(value)) is not None:
                assert_is_a_choice(dual.knapsack, choice)
                value = min(value, dual.value(choice))
            assert dual.bound(meeting.proven) <= best * (1 + 1e-12), seed
        assert value == pytest.approx(best, rel=1.01 * gap, abs=0), seed
    assert searched > 60


@pytest.mark.parametrize("work_alone", [0, 300])
def test_the_two_searches_together_agree_with_brute_force(monkeypatch, work_alone):
    monkeypatch.setattr(dp, "WORK_ALONE", work_alone)
    monkeypatch.setattr(search, "FIRST_ROUND_WORK", 60)
    monkeypatch.setattr(dp_rounds, "_QUERIES_PER_TASK", 3)
    monkeypatch.setattr(dp_states, "_STATES_PER_CALL", 20)
    for seed in range(150, 230):
        knapsack = knapsack_of(seed)
        best, found = least_value(knapsack), dp.solve(knapsack, SolveControl(threads=1), GAP)
        assert found.value == pytest.approx(best, rel=GAP, abs=0), seed
        assert best * (1 - GAP) <= found.bound <= best * (1 + 1e-12), seed
        if found.choice is not None:
            assert_is_a_choice(knapsack, found.choice)


@pytest.mark.parametrize("seed", [1, 8, 12])
def test_it_agrees_with_the_dynamic_program_beyond_brute_force(monkeypatch, seed):
    knapsack = knapsack_of(seed, menus=12, options=6)
    together = dp.solve(knapsack, SolveControl(), GAP)
    monkeypatch.setattr(dp, "WORK_ALONE", math.inf)
    assert together.value == pytest.approx(dp.solve(knapsack, SolveControl(), GAP).value, rel=2 * GAP, abs=0)


@pytest.mark.parametrize("work_alone", [0, math.inf])
def test_the_choice_among_ties_is_the_same_on_any_number_of_threads(monkeypatch, work_alone):
    monkeypatch.setattr(dp, "WORK_ALONE", work_alone)
    monkeypatch.setattr(search, "WORK_PER_LANE", 100)
    monkeypatch.setattr(search, "WORK_PER_STEP", 500)
    monkeypatch.setattr(dp_rounds, "_STATES_WORTH_THREADS", 0)
    monkeypatch.setattr(dp_rounds, "_QUERIES_PER_TASK", 200)
    for seed in (0, 30, 60, 90):
        knapsack = knapsack_of(seed, menus=12)
        one, *more = (dp.solve(knapsack, SolveControl(threads=count), GAP) for count in (1, 2, 5))
        assert all((other.choice == one.choice).all() and other.bound == one.bound for other in more)


def test_a_search_stopped_at_any_point_gives_a_true_bound():
    knapsack = knapsack_of(1, menus=16, options=6)
    reports = []
    best = dp.solve(knapsack, SolveControl(progress=lambda *report: reports.append(report)), GAP).value
    assert len(reports) > 3 and all(bound <= best <= value for value, bound in reports)
    control = SolveControl(progress=lambda *report: setattr(control, "interrupted", report == reports[2]))
    stopped = dp.solve(knapsack, control, GAP)
    assert stopped.stop == "interrupted" and stopped.bound <= best <= stopped.value


def test_threads_are_used_as_set():
    together = threading.Barrier(3, timeout=30)
    assert sorted(SolveControl(threads=3).map(lambda _: together.wait(), range(3))) == [0, 1, 2]
    assert SolveControl().threads == allowed_cores()
    with using_threads(1):
        assert set(SolveControl().map(lambda _: threading.current_thread(), range(3))) == {threading.current_thread()}


def test_a_failed_task_stops_the_others():
    control = SolveControl(time_limit=30, threads=2)

    def task(number):
        while number and not control.stop:
            pass
        raise LookupError(number)

    with pytest.raises(LookupError, match="0"):
        control.map(task, range(2))
    assert control.stop is None


@pytest.mark.parametrize("threads", [0, 1.5, "2"])
def test_a_bad_number_of_threads_is_refused(workspace, threads):
    with pytest.raises(optalloc.InputError, match="threads"):
        optalloc.solve(optalloc.load("examples/satellite.toml"), threads=threads)
