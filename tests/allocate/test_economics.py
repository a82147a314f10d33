"""Total cost and profit against enumeration, and continuous decisions against a scalar search."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import optalloc

CHOICES = {"units": [1, 2, 3], "warm": [0, 1], "crews": [1, 2], "repair_rate": [0.05, 0.2]}


def pool(rng, name):
    costs = {
        key: float(rng.uniform(0, most))
        for key, most in {"per_spare": 2, "per_warm": 1, "per_crew": 2, "restart": 300}.items()
    }
    part = {
        "name": "A",
        "failure_rate": float(rng.uniform(0.002, 0.04)),
        "standby_failure_rate": 0.001,
        "uses": {"cost": int(rng.integers(2, 7))},
    }
    capacity = {"coefficient": float(rng.uniform(5, 60)), "exponent": 1.2}
    return {
        "name": name,
        "scheme": "standby",
        "warmup": 2,
        "costs": costs | {"repair_capacity": capacity},
        "parts": [part],
        **CHOICES,
    }


def figures(subsystem, **decisions):
    """Availability, running cost and use, with the money added up here from the costless figures."""
    fixed = subsystem | decisions
    costs, result = fixed.pop("costs"), optalloc.evaluate(optalloc.load({"subsystem": [fixed]}))
    capacity = costs["repair_capacity"]["coefficient"] * fixed["repair_rate"] ** 1.2
    kept = costs["per_spare"] * (fixed["units"] - 1) + costs["per_warm"] * fixed["warm"]
    outages = 1 / (result.measures["mtbf"] + result.measures["mttr"])
    running = kept + fixed["crews"] * (costs["per_crew"] + capacity) + costs["restart"] * outages
    return result.measures["availability"], running, result.uses["cost"]


def menu(subsystem):
    choices = (dict(zip(CHOICES, values, strict=True)) for values in itertools.product(*CHOICES.values()))
    return [figures(subsystem, **choice) for choice in choices if choice["warm"] < choice["units"]]


@pytest.mark.parametrize("seed", range(12))
def test_total_cost_and_profit_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    subsystems, penalty, floor = [pool(rng, name) for name in "abc"], 10 ** rng.uniform(0, 3.5), rng.choice([0.1, 0.9])
    designs = np.array(list(itertools.product(*map(menu, subsystems))))
    works, running, cost = designs[:, :, 0].prod(axis=1), *designs[:, :, 1:].sum(axis=1).T
    best = (running + penalty * (1 - works))[(cost <= 30) & (works >= floor)].min(initial=math.inf)
    spec = {"limits": {"cost": 30}, "require": {"availability": floor}, "subsystem": subsystems}
    for goal, optimum, sign in [
        ({"minimize": "total_cost", "economics": {"downtime_cost": penalty}}, best, 1),
        (
            {"maximize": "profit", "economics": {"revenue": penalty * 0.75, "downtime_cost": penalty / 4}},
            penalty * 0.75 - best,
            -1,
        ),
    ]:
        for method in ("dp", "milp", "lagrangian", "greedy"):
            result = optalloc.solve(optalloc.load(spec | goal), method)
            if best == math.inf:
                assert result.status == "infeasible"
                continue
            assert sign * result.bound - 1e-9 * best <= sign * optimum <= sign * result.objective + 1e-9 * best
            if method in ("dp", "milp") or result.status == "optimal":
                assert result.status == "optimal" and result.objective == pytest.approx(optimum, abs=1e-9 * best)
            assert sum(result.costs.values()) == pytest.approx(result.measures["total_cost"], rel=1e-12, abs=0)


def continuous(seed, **keys):
    fixed = {"warm": 1, "crews": 1, "units": [2, 3], "repair_rate": {"min": 0.01, "max": 2}}
    return pool(np.random.default_rng(seed), f"S{seed}") | fixed | keys


@pytest.mark.parametrize("method", ["dp", "milp", "lagrangian", "greedy"])
def test_a_continuous_repair_rate_matches_a_scalar_search(method):
    subsystem = continuous(1)

    def total(rate, units):
        works, running, _ = figures(subsystem, repair_rate=rate, units=units)
        return running + 500 * (1 - works)

    best = min(minimize_scalar(total, bounds=(0.01, 2), args=(units,), options={"xatol": 1e-7}).fun for units in (2, 3))
    spec = {"minimize": "total_cost", "economics": {"downtime_cost": 500}, "subsystem": [subsystem]}
    result = optalloc.solve(optalloc.load(spec), method)
    assert result.objective == pytest.approx(best, rel=1e-9, abs=0)
    assert best * (1 - 1e-4) < result.bound <= best
    assert (result.status == "optimal") == (result.gap <= 1e-9)


def test_two_continuous_rates_trade_along_a_floor():
    first, second = continuous(1, units=3), continuous(2, units=3)

    def total(rate):
        works, running, _ = figures(first, repair_rate=rate)
        other = brentq(lambda x: works * figures(second, repair_rate=x)[0] - 0.997, 0.01, 2, xtol=1e-12)
        return running + figures(second, repair_rate=other)[1]

    spec = {"minimize": "total_cost", "require": {"availability": 0.997}, "subsystem": [first, second]}
    result = optalloc.solve(optalloc.load(spec))
    rate = result.subsystems[0].repair_rate
    best = minimize_scalar(total, bounds=(rate * 0.97, rate * 1.1), options={"xatol": 1e-6}).fun
    assert result.measures["availability"] >= 0.997 * (1 - 1e-14)
    assert result.objective == pytest.approx(best, rel=1e-6, abs=0) and best * (1 - 1e-3) < result.bound <= best


def test_an_optimum_at_the_end_of_a_range_is_proven_and_said():
    result = optalloc.solve(optalloc.load({"maximize": "availability", "subsystem": [continuous(1)]}))
    assert result.status == "optimal" and result.subsystems[0].repair_rate == 2
    assert result.subsystems[0].at_range_end == {"units": "max", "repair_rate": "max"}
    assert "repair rate is at the top of its range for S1" in str(result)


def test_a_cost_function_of_the_users_own_gives_a_design_but_no_proof():
    spec = {"minimize": "total_cost", "economics": {"downtime_cost": 500}}
    known = optalloc.solve(
        optalloc.load(spec | {"subsystem": [continuous(1, costs={"repair_capacity": {"coefficient": 9}})]})
    )
    own = optalloc.solve(
        optalloc.load(spec | {"subsystem": [continuous(1, costs={"repair_capacity": lambda rate: 9 * rate})]})
    )
    assert (own.status, own.bound) == ("feasible", None)
    assert own.objective == pytest.approx(known.objective, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("shape", "interval", "cost"), [(2.5, 493.0, 0.003462042738782), (0.8, math.inf, 5 / 1000 / math.gamma(2.25))]
)
def test_age_replacement_pays_only_for_a_unit_that_wears(shape, interval, cost):
    part = {"name": "A", "life": {"dist": "weibull", "shape": shape, "scale": 1000}, "mttr": 0}
    unit = {
        "name": "a",
        "units": 1,
        "pm_interval": {"min": 50, "max": 3000},
        "costs": {"preventive": 1, "corrective": 5},
    }
    result = optalloc.solve(optalloc.load({"minimize": "total_cost", "subsystem": [unit | {"parts": [part]}]}))
    assert result.subsystems[0].pm_interval == pytest.approx(interval, rel=1e-3, abs=0)
    assert result.objective == pytest.approx(cost, rel=1e-8, abs=0) and result.bound <= cost * (1 + 1e-9)
    assert ("run to failure" in str(result)) == (interval == math.inf)


def test_a_chains_parameter_is_chosen_against_its_costs():
    moves = [
        ["new", "worn", 0.1],
        ["worn", "failed", 0.2],
        ["worn", "service", "inspect"],
        ["service", "new", 1, 2],
        ["failed", "new", 0.05, 30],
        ["new", "check", "inspect", 0.3],
        ["check", "new", 5],
    ]
    chain = {
        "name": "a",
        "scheme": "markov",
        "start": "new",
        "down": ["failed", "service", "check"],
        "transitions": moves,
    }
    spec = {"minimize": "total_cost", "economics": {"downtime_cost": 10}}

    def problem(level):
        return optalloc.load(spec | {"subsystem": [chain | {"parameters": {"inspect": level}}]})

    best = minimize_scalar(lambda x: optalloc.evaluate(problem(x)).objective, bounds=(0, 20), options={"xatol": 1e-7})
    result = optalloc.solve(problem({"min": 0, "max": 20}))
    assert result.subsystems[0].parameters["inspect"] == pytest.approx(best.x, rel=1e-4, abs=0)
    assert best.fun * (1 - 1e-3) < result.bound <= best.fun


def test_an_open_count_stops_where_a_spare_no_longer_pays():
    subsystem = continuous(3, repair_rate=0.05, units=None)
    spec = {"minimize": "total_cost", "economics": {"downtime_cost": 1e5}, "subsystem": [subsystem]}
    totals = [(f := figures(subsystem, units=units))[1] + 1e5 * (1 - f[0]) for units in range(2, 25)]
    result = optalloc.solve(optalloc.load(spec))
    assert result.status == "optimal" and result.subsystems[0].units == 2 + np.argmin(totals)


def test_continuous_rates_in_a_network_close_their_gap():
    rng = np.random.default_rng(5)
    subsystems = [pool(rng, name) | {"repair_rate": {"min": 0.01, "max": 0.5}} for name in "abc"]
    spec = {"minimize": "total_cost", "economics": {"downtime_cost": 1e5}, "subsystem": subsystems}
    result = optalloc.solve(optalloc.load(spec | {"structure": {"parallel": ["a", "b", "c"]}}))
    assert result.gap <= 5e-4
    designs = np.array(list(itertools.product(*map(menu, subsystems))))
    assert result.objective <= (designs[:, :, 1].sum(axis=1) + 1e5 * (1 - designs[:, :, 0]).prod(axis=1)).min()
