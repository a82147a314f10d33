"""The optimiser under common cause and periodic tests, against every design evaluated one at a time."""

import itertools
import math

import numpy as np
import pytest

from optalloc import Problem, evaluate, solve

RANGES = ("units", "mixing", "test_interval")


def random_subsystem(rng, name, repaired, kind):
    def part(label):
        made = {"name": label, "mtbf": int(rng.choice([300, 900, 4000])), "uses": {"cost": int(rng.integers(2, 5))}}
        made["common_cause"] = float(rng.choice([0, 0.02, 0.2, 1]))
        if kind == "tested":
            made |= {"coverage": float(rng.choice([0, 0.6]))}
        return made | ({"mttr": int(rng.choice([5, 40]))} if repaired else {})

    scheme = "standby" if kind == "standby" else "active"
    made = {"name": name, "scheme": scheme, "required": int(rng.choice([1, 1, 2])), "parts": [part("A"), part("B")]}
    made |= {"mixing": scheme == "active" and bool(rng.random() < 0.7), "costs": {"per_spare": 0.3}}
    if kind == "tested":
        made |= {"test_interval": [50, 200], "costs": {"per_spare": 0.3, "test": 10}}
    return made | ({"crews": 1} if repaired and kind in ("crews", "standby") else {})


def every_design(subsystem, budget, top):
    """Each as its loss, outages for each unit of up time, running cost and price."""
    measure, prices = top.pop("measure"), {part["name"]: part["uses"]["cost"] for part in subsystem["parts"]}
    fixed = {key: value for key, value in subsystem.items() if key not in RANGES}
    for units in range(subsystem["required"], budget // 2 + 1):
        for lineup in itertools.combinations_with_replacement("AB", units):
            price = sum(map(prices.get, lineup))
            if price > budget or (len(set(lineup)) > 1 and not subsystem["mixing"]):
                continue
            for interval in subsystem.get("test_interval", [None]):
                one = fixed | {"lineup": list(lineup), "test_interval": interval}
                (own,) = evaluate(Problem.from_dict({"subsystem": [one], **top})).subsystems
                yield -math.log(own.measures[measure]), 1 / own.measures.get("mtbf", 1), sum(own.costs.values()), price


@pytest.mark.parametrize(
    ("seed", "repaired", "kinds"),
    [
        (0, False, ["own crews", "own crews"]),
        (1, False, ["own crews", "standby"]),
        (2, True, ["own crews", "own crews"]),
        (3, True, ["crews", "standby"]),
        (4, True, ["tested", "own crews"]),
        (5, True, ["crews", "tested"]),
    ],
)
def test_open_counts_equal_brute_force_for_every_objective(seed, repaired, kinds):
    rng, budget = np.random.default_rng(seed), 14
    subsystems = [random_subsystem(rng, name, repaired, kind) for name, kind in zip("XY", kinds, strict=True)]
    measure, top = ("availability", {}) if repaired else ("reliability", {"mission_time": 100})
    menus = [list(every_design(each, budget - 2, top | {"measure": measure})) for each in subsystems]
    totals = np.array([np.add(*pair) for pair in itertools.product(*menus)])
    loss, outages, running, price = totals[totals[:, 3] <= budget].T
    floor = math.exp(-np.quantile(loss, 0.3) * (1 + 1e-6))
    goals = [
        ({"maximize": measure}, math.exp(-loss.min())),
        ({"minimize": "cost", "require": {measure: floor}}, price[np.exp(-loss) >= floor].min()),
    ]
    if repaired:
        spent = (running - 200 * np.expm1(-loss)).min()
        goals.append(({"maximize": "mtbf"}, 1 / outages.min()))
        goals.append(({"minimize": "total_cost", "economics": {"downtime_cost": 200}}, spent))
        goals.append(({"maximize": "profit", "economics": {"revenue": 200}}, 200 - spent))
    for goal, best in goals:
        result = solve(Problem.from_dict({"subsystem": subsystems, "limits": {"cost": budget}, **top, **goal}))
        assert result.status == "optimal", goal
        assert result.objective == pytest.approx(best, rel=1e-9, abs=0), goal


def pumps(**keys):
    part = {"name": "A", "mtbf": 1000, "common_cause": 0.05, "uses": {"cost": 1}} | keys.pop("part", {})
    return {"name": "pumps", "parts": [part], **keys}


REPAIRED = {"part": {"mttr": 10}}
OUT_OF_REACH = {
    "mission": (pumps(), {"reliability": 0.999}),
    "cold spares": (pumps(scheme="standby"), {"reliability": 0.999}),
    "mission with repair": (pumps(**REPAIRED), {"reliability": 0.999}),
    "outages": (pumps(**REPAIRED), {"mtbf": 50_000}),
    "one crew": (pumps(crews=1, **REPAIRED), {"availability": 0.9999}),
    "a pool with one crew": (pumps(scheme="standby", crews=1, **REPAIRED), {"availability": 0.9999}),
    "hidden shocks": (pumps(test_interval=100), {"availability": 0.9999}),
    "a most": (pumps(units={"max": 3}, **REPAIRED), {"availability": 0.99999}),
}


@pytest.mark.parametrize("name", OUT_OF_REACH)
def test_a_floor_out_of_reach_is_proven_so_and_blamed_on_common_cause(name):
    subsystem, floor = OUT_OF_REACH[name]
    result = solve(
        Problem.from_dict({"subsystem": [subsystem], "minimize": "cost", "require": floor, "mission_time": 100})
    )
    assert result.status == "infeasible"
    assert "common cause is why" in result.reason


def test_common_cause_is_not_blamed_for_a_budget_that_is_too_small_anyway():
    top = {"minimize": "cost", "require": {"reliability": 0.9999}, "limits": {"cost": 2}, "mission_time": 100}
    result = solve(Problem.from_dict({"subsystem": [pumps()], **top}))
    assert result.status == "infeasible"
    assert "common cause" not in result.reason


def test_a_dearer_and_poorer_part_is_chosen_for_its_diversity():
    parts = [
        {"name": "A", "reliability": 0.95, "common_cause": 0.1, "uses": {"cost": 2}},
        {"name": "B", "reliability": 0.90, "common_cause": 0.1, "uses": {"cost": 3}},
    ]
    subsystem = {"name": "S", "mixing": True, "parts": parts}
    result = solve(Problem.from_dict({"subsystem": [subsystem], "minimize": "cost", "require": {"reliability": 0.999}}))
    assert (result.status, result.subsystems[0].parts) == ("optimal", {"A": 2, "B": 1})
    pair = 1 - 0.95**0.1 * (1 - (1 - 0.95**0.9) ** 2)
    assert result.measures["unreliability"] == pytest.approx(0.1 * pair, rel=1e-12, abs=0)


VALVE = {"name": "V", "mtbf": 50_000, "mttr": 8, "coverage": 0.3, "common_cause": 0.1}


def valves(units, interval, **top):
    subsystem = {"name": "S", "units": units, "test_interval": interval, "parts": [VALVE]}
    return Problem.from_dict({"subsystem": [subsystem | {"costs": {"test": 300, "per_spare": 0.1}}], **top})


def test_a_continuous_interval_is_no_worse_than_any_on_a_grid_and_its_bound_holds():
    top = {"minimize": "total_cost", "economics": {"downtime_cost": 100}}
    result = solve(valves({"max": 3}, {"min": 100, "max": 50_000}, **top))
    grid = solve(valves({"max": 3}, np.geomspace(100, 50_000, 400).tolist(), **top))
    assert result.bound <= result.objective <= grid.objective < result.objective * 1.0001
    assert result.gap <= 5e-4


@pytest.mark.parametrize("floor", [{"availability": 0.999}, {"reliability": 0.985}, {"mtbf": 400_000}])
def test_a_continuous_interval_is_as_long_as_the_floor_allows(floor):
    top = {"minimize": "total_cost", "require": floor, "mission_time": 6000}
    result = solve(valves(2, {"min": 100, "max": 50_000}, **top))
    interval = result.subsystems[0].decisions["test_interval"]
    assert result.gap <= 5e-4
    assert evaluate(valves(2, interval, **top)).status == "feasible"
    assert evaluate(valves(2, interval * 1.001, **top)).status == "infeasible"
