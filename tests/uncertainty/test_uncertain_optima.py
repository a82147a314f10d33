"""The best expected objective and the design for a confidence, against every design."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

import optalloc
from uncertain_samples import alone, random_part, rate_distribution, rates_and_weights

MISSION, MOST_UNITS = 1500, 9


def figures_at(rates, scheme, units, mttr):
    """The chance of failure and the outage frequency: over the mission, or in the long run with one crew."""
    if mttr is None:
        hazard = rates * MISSION
        return (-np.expm1(-hazard)) ** units if scheme == "active" else stats.poisson.sf(units - 1, hazard), 0 * rates
    running = np.arange(units, 0, -1) if scheme == "active" else np.ones(units)
    odds = np.cumprod(running[:, None] * rates * mttr, axis=0)
    down = odds[-1] / (1 + odds.sum(axis=0))
    return down, down / mttr


def every_design(subsystem):
    """Rows of the expected chance of working, the expected frequency, the cost and the running cost."""
    rows = []
    for part in subsystem["parts"]:
        rates, weights = rates_and_weights(part, panels=24)
        for scheme, units in itertools.product(subsystem["scheme"], range(1, MOST_UNITS + 1)):
            fails, frequency = np.array(figures_at(rates, scheme, units, part.get("mttr"))) @ weights
            costs = subsystem.get("costs", {})
            running = costs.get("per_spare", 0) * (units - 1) + costs.get("restart", 0) * frequency
            rows.append((1 - fails, frequency, units * part["uses"]["cost"], running))
    return np.array(rows)


def random_problem(seed, repaired):
    rng = np.random.default_rng(seed)
    subsystems = []
    for name in "XYZ":
        parts = [random_part(rng, part) | ({"mttr": int(rng.choice([50, 900]))} if repaired else {}) for part in "AB"]
        upkeep = {"crews": 1, "costs": {"per_spare": 0.02, "restart": 300}} if repaired else {}
        subsystems.append({"name": name, "scheme": ["active", "standby"], "parts": parts, **upkeep})
    # The limit keeps each open count within the most that is enumerated.
    cheapest = [min(part["uses"]["cost"] for part in each["parts"]) for each in subsystems]
    limit = sum(cheapest) + min(cheapest) * (MOST_UNITS - 1)
    top = {"economics": {"downtime_cost": 40, "revenue": 9}} if repaired else {"mission_time": MISSION}
    return {"uncertainty": True, "draws": 100, "limits": {"cost": limit}, "subsystem": subsystems, **top}


@pytest.mark.parametrize("goal", ["reliability", "availability", "mtbf", "total_cost", "profit", "cost", "structure"])
@pytest.mark.parametrize("seed", range(2))
def test_the_best_expected_objective_is_that_of_enumeration(goal, seed):
    spec = random_problem(100 * seed + len(goal), repaired=goal not in ("reliability", "cost", "structure"))
    x, y, z = (
        np.moveaxis(every_design(each).T[:, :, None, None], 1, place + 1)
        for place, each in enumerate(spec["subsystem"])
    )
    works, cost = x[0] * y[0] * z[0], x[2] + y[2] + z[2]
    fits, total_cost = cost <= spec["limits"]["cost"], 40 * (1 - works) + x[3] + y[3] + z[3]
    if goal == "cost":
        floor = round(1 - 2 * (1 - works[fits].max()), 6)
        asked, best = {"minimize": "cost", "require": {"reliability": floor}}, cost[fits & (works >= floor)].min()
    elif goal == "structure":
        asked = {"maximize": "reliability", "structure": {"paths": [["X", "Y"], ["X", "Z"]]}}
        best = (x[0] * (1 - (1 - y[0]) * (1 - z[0])))[fits].max()
    elif goal == "total_cost":
        asked, best = {"minimize": goal}, total_cost[fits].min()
    else:
        outages = x[1] / x[0] + y[1] / y[0] + z[1] / z[0]
        figure = 1 / outages if goal == "mtbf" else 9 * works - total_cost if goal == "profit" else works
        asked, best = {"maximize": goal}, figure[fits].max()

    result = optalloc.solve(optalloc.load(spec | asked))
    assert result.status == "optimal"
    if result.goal in ("reliability", "availability"):
        assert result.measures[f"un{result.goal}"] == pytest.approx(1 - best, rel=1e-6, abs=0)
    else:
        assert result.objective == pytest.approx(best, rel=1e-6, abs=0)


def test_a_continuous_repair_rate_is_bounded_and_found():
    part = {"name": "A", "failures": 2, "exposure": 2000}
    rates, weights = rates_and_weights(part, panels=24)

    def cost(speed, units):
        return 500 * weights @ figures_at(rates, "standby", units, 1 / speed)[0] + 30 * speed + 0.4 * (units - 1)

    best = min(
        optimize.minimize_scalar(cost, bounds=(0.005, 1), args=(units,), options={"xatol": 1e-9}).fun
        for units in range(1, 7)
    )
    costs = {"per_spare": 0.4, "repair_capacity": {"coefficient": 30}}
    subsystem = {"scheme": "standby", "crews": 1, "repair_rate": {"min": 0.005, "max": 1}, "costs": costs}
    top = {"uncertainty": True, "minimize": "total_cost", "economics": {"downtime_cost": 500}}
    result = optalloc.solve(alone(subsystem | {"parts": [part]}, **top), gap=1e-3)
    assert result.objective == pytest.approx(best, rel=1e-6, abs=0)
    assert best * (1 - 1e-3) <= result.bound <= best * (1 + 1e-7)


def test_a_floor_that_no_count_reaches_in_expectation_is_proven_infeasible():
    # One crew keeps up at the mean rate, but not at the rates in the upper tail.
    part = {"name": "A", "mtbf": 1000, "error_factor": 5, "mttr": 300, "uses": {"cost": 1}}
    subsystem = {"scheme": "standby", "crews": 1, "parts": [part]}
    rates, weights = rates_and_weights(part, panels=400)
    least_down = weights @ np.maximum(1 - 1 / (300 * rates), 0)

    def solved(down):
        top = {"minimize": "cost", "require": {"availability": 1 - round(down, 6)}, "uncertainty": True, "draws": 100}
        return optalloc.solve(alone(subsystem, **top))

    assert solved(0.9 * least_down).status == "infeasible"
    wanted = next(n for n in range(1, 40) if weights @ figures_at(rates, "standby", n, 300)[0] <= 1.5 * least_down)
    reached = solved(1.5 * least_down)
    assert (reached.status, reached.objective) == ("optimal", wanted)


@pytest.mark.parametrize(("seed", "confidence"), [(0, 0.9), (1, 0.9), (2, 0.6), (3, 0.99)])
def test_a_confident_design_has_its_chance_and_none_that_clearly_has_it_is_cheaper(seed, confidence):
    rng = np.random.default_rng(seed)
    subsystems = [
        {"name": name, "units": {"max": 5}, "parts": [random_part(rng, part) for part in "AB"]} for name in "XYZ"
    ]
    losses, costs = [], []
    for each in subsystems:
        drawn = [
            np.full(40_000, 1 / part["mtbf"]) if (rate := rate_distribution(part)) is None else rate.rvs(40_000, rng)
            for part in each["parts"]
        ]
        losses.append([-np.log1p(-figures_at(rates, "active", n, None)[0]) for rates in drawn for n in range(1, 6)])
        costs.append([n * part["uses"]["cost"] for part in each["parts"] for n in range(1, 6)])

    def chance(choice):
        return np.mean(sum(own[option] for own, option in zip(losses, choice, strict=True)) <= -math.log(0.95))

    spec = {"minimize": "cost", "require": {"reliability": 0.95}, "mission_time": MISSION, "subsystem": subsystems}
    result = optalloc.solve(optalloc.load(spec), confidence=confidence)
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)
    claimed, error = result.uncertainty["confidence"], math.sqrt(confidence * (1 - confidence) / 20_000)
    ours = chance([5 * ("B" in each.parts) + each.units - 1 for each in result.subsystems])
    assert confidence <= claimed["at_least"] <= ours + 2 * error
    assert claimed["chance"] == pytest.approx(ours, abs=4 * error)
    for choice in itertools.product(range(10), repeat=3):
        if sum(own[option] for own, option in zip(costs, choice, strict=True)) < result.objective:
            assert chance(choice) < confidence + 6 * error


def test_a_confidence_out_of_reach_claims_neither_a_design_nor_a_proof():
    part = {"name": "A", "mtbf": 10_000, "error_factor": 10, "uses": {"cost": 1}}
    top = {"minimize": "cost", "require": {"reliability": 0.99}, "mission_time": 1000}
    result = optalloc.solve(alone({"units": {"max": 2}, "parts": [part]}, **top), confidence="99%")
    assert (result.status, result.bound) == ("unknown", None)
    best = rate_distribution(part).cdf(-math.log(0.9) / 1000)
    assert result.uncertainty["confidence"]["chance"] == pytest.approx(best, abs=0.015)
    assert "best chance seen" in str(result)
