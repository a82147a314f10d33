"""Whole problems, from keys to result, against enumeration."""

import math

import pytest

import optalloc
from brute_force import exact, random_series, series_designs
from optalloc.allocate.menus.units import active_mixes
from optalloc_solvers.series import dp

METHODS = ["dp", "milp", "lagrangian", "greedy"]


def failure(result, measure):
    return result.measures[f"un{measure}"]


def check(result, method, got, best, bound):
    """All three figures are of something minimised."""
    if best is None:
        assert result.status == "infeasible" and result.reason
        return
    got, bound = got(), bound()
    assert got >= best * (1 - 1e-9) and bound <= best * (1 + 1e-9) + 3e-16
    assert result.status == "optimal" or (result.status == "feasible" and method in ("lagrangian", "greedy"))
    if result.status == "optimal":
        assert got == pytest.approx(best, rel=1e-9, abs=0)
    assert all(result.uses[name] <= limit for name, limit in result.limits.items())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("measure", ["reliability", "availability"])
def test_most_reliability_or_availability(method, measure):
    for seed in range(60):
        spec = random_series(seed, repaired=measure == "availability")
        best = min((float(1 - works) for works, _, _ in series_designs(spec)), default=None)
        result = optalloc.solve(optalloc.load(spec | {"maximize": measure}), method)
        check(result, method, lambda r=result: failure(r, measure), best, lambda r=result: 1 - r.bound)


@pytest.mark.parametrize("method", METHODS)
def test_most_mtbf_under_an_availability_floor(method):
    for seed in range(60):
        spec = random_series(seed, repaired=True) | {"maximize": "mtbf", "require": {"availability": 0.7}}
        best = min((float(rate) for works, rate, _ in series_designs(spec) if works >= exact(0.7)), default=None)
        result = optalloc.solve(optalloc.load(spec), method)
        check(result, method, lambda r=result: 1 / r.objective, best, lambda r=result: 1 / r.bound)


@pytest.mark.parametrize("method", METHODS)
def test_least_cost_under_a_floor_takes_the_soundest_of_the_cheapest(method):
    for seed in range(60):
        floor = [0.4, 0.81, 0.9, 0.99, 0.999999][seed % 5]
        spec = random_series(seed) | {"minimize": "cost", "require": {"reliability": floor}}
        fitting = [(uses["cost"], 1 - works) for works, _, uses in series_designs(spec) if works >= exact(floor)]
        result = optalloc.solve(optalloc.load(spec), method)
        best = float(min(fitting)[0]) if fitting else None
        check(result, method, lambda r=result: r.objective, best, lambda r=result: r.bound)
        if fitting and method in ("dp", "milp"):
            assert failure(result, "reliability") == pytest.approx(float(min(fitting)[1]), rel=1e-9, abs=0)


def one_part(name, reliability, cost, **keys):
    return {"name": name, "parts": [{"name": "A", "reliability": reliability, "uses": {"cost": cost}}], **keys}


@pytest.mark.parametrize("method", METHODS)
def test_an_open_count_runs_as_far_as_it_must(method):
    spec = {"minimize": "cost", "require": {"reliability": 0.999}, "subsystem": [one_part("weak", 0.01, 1)]}
    result = optalloc.solve(optalloc.load(spec), method)
    assert result.subsystems[0].units == math.ceil(math.log(0.001) / math.log(0.99)) == 688


def test_open_counts_match_generous_ranges(monkeypatch):
    for seed in range(40):
        spec = random_series(seed) | {"maximize": "reliability"}
        for subsystem in spec["subsystem"]:
            subsystem["units"] = {"max": 50}
            for part in subsystem["parts"]:
                part["uses"]["cost"] += 0.1
        listed = optalloc.solve(optalloc.load(spec))
        with monkeypatch.context() as patch:
            patch.setattr(active_mixes, "_units_within", lambda types, mixes: 1)
            lazy = optalloc.solve(optalloc.load(spec, {"subsystem.*.units": None}))
        assert lazy.status == listed.status
        assert lazy.measures.get("unreliability", 1) == pytest.approx(
            listed.measures.get("unreliability", 1), rel=1e-9, abs=0
        )


def test_a_budget_beyond_all_need_ends():
    result = optalloc.solve(
        optalloc.load({"maximize": "reliability", "limits": {"cost": 1e9}, "subsystem": [one_part("a", 0.9, 1)]})
    )
    assert result.status == "optimal" and result.measures["unreliability"] < 1e-300


def test_ten_types_with_twenty_mixed_units():
    parts = [
        {"name": f"P{i}", "reliability": 0.2 + 0.03 * i, "uses": {"cost": 10 + i * i, "weight": 40 - 3 * i}}
        for i in range(10)
    ]
    limits = {"cost": 700, "weight": 500}
    spec = {"name": "mix", "mixing": True, "units": {"max": 20}, "parts": parts}
    result = optalloc.solve(optalloc.load({"maximize": "reliability", "limits": limits, "subsystem": [spec]}))
    least = {(0, 0): 1.0}
    for _ in range(20):
        for (cost, weight), fails in list(least.items()):
            for part in parts:
                key = cost + part["uses"]["cost"], weight + part["uses"]["weight"]
                if key[0] <= 700 and key[1] <= 500:
                    least[key] = min(least.get(key, 1), fails * (1 - part["reliability"]))
    assert result.status == "optimal"
    assert result.measures["unreliability"] == pytest.approx(min(least.values()), rel=1e-9, abs=0)


def test_auto_falls_back_on_milp_rather_than_outgrow_memory(monkeypatch):
    problem = optalloc.load(
        {
            "maximize": "reliability",
            "limits": {"cost": 200},
            "subsystem": [one_part(f"S{i}", 0.7 + i / 70, 2.13 + i / 7) for i in range(15)],
        }
    )
    best = optalloc.solve(problem)
    monkeypatch.setattr(dp, "MEMORY", 1000)
    stopped, rescued = optalloc.solve(problem, "dp"), optalloc.solve(problem)
    assert (stopped.status, stopped.stopped) == ("feasible", "memory")
    assert (rescued.status, rescued.method) == ("optimal", "milp")
    assert rescued.objective == pytest.approx(best.objective, rel=1e-10, abs=0)
    hurried = optalloc.solve(problem, time_limit=0)
    assert (hurried.status, hurried.stopped) == ("feasible", "time")
    assert hurried.objective <= best.objective <= hurried.bound


def test_a_price_is_what_a_little_more_budget_buys():
    subsystems = [one_part(f"S{i}", 0.6 + i / 1000, 1 + i / 100) for i in range(200)]
    problem = optalloc.load({"maximize": "reliability", "limits": {"cost": 3000}, "subsystem": subsystems})
    richer = optalloc.solve(problem.replace({"limits.cost": 3010})).objective - optalloc.solve(problem).objective
    assert optalloc.solve(problem, "lagrangian").prices["cost"] == pytest.approx(richer / 10, rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"limits": {"cost": 4}}, "the cheapest design costs 5, the limit is 4"),
        ({"require": {"reliability": 0.9999}}, "0.998001 is the most that can be reached"),
        ({"require": {"reliability": 0.98}, "limits": {"cost": 8}}, "it would take a cost limit of 10, not 8"),
    ],
)
def test_an_infeasible_problem_says_why_and_by_how_much(keys, reason):
    subsystems = [one_part("a", 0.9, 2, units={"max": 3}), one_part("b", 0.9, 3, units={"max": 3})]
    result = optalloc.solve(optalloc.load({"maximize": "reliability", "subsystem": subsystems} | keys))
    assert result.status == "infeasible" and reason in result.reason


def test_a_floor_beyond_what_the_switch_allows_is_proven_out_of_reach():
    part = {"name": "A", "mtbf": 1000, "switch_failure": 0.05, "uses": {"cost": 1}}
    spec = {"minimize": "cost", "mission_time": 1000, "require": {"reliability": 0.99}}
    result = optalloc.solve(optalloc.load(spec | {"subsystem": [{"name": "a", "scheme": "standby", "parts": [part]}]}))
    assert result.status == "infeasible" and f"{math.exp(-0.05):.6f} is the most" in result.reason
