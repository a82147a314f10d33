"""Stock against scipy's Poisson distribution and enumeration."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import optalloc

LEVELS = np.arange(16)


def parts_list(seed, size=3):
    rng = np.random.default_rng(seed)
    ranges = {
        "installed": (1, 4),
        "mtbf": (3000, 30000),
        "resupply_time": (200, 1500),
        "cost": (5, 40),
        "weight": (1, 9),
    }
    return pd.DataFrame(
        {"part": [f"P{i}" for i in range(size)]} | {key: rng.integers(*ends, size) for key, ends in ranges.items()}
    )


def backorders(mean, level):
    demand = np.arange(level, level + 300)
    return ((demand - level) * poisson.pmf(demand, mean)).sum()


def pipeline(row):
    return 10 * row.installed * 0.5 * row.resupply_time / row.mtbf


def availability(row, level):
    return (1 - backorders(pipeline(row), level) / (10 * row.installed)) ** row.installed


def every_stock(parts, chance):
    stocks = np.array(list(itertools.product(LEVELS, repeat=len(parts))))
    chances = np.array([[chance(row, level) for level in LEVELS] for row in parts.itertuples()])
    return stocks, chances[np.arange(len(parts)), stocks].prod(axis=1)


@pytest.mark.parametrize("seed", range(8))
def test_budget_and_target_match_enumeration(seed):
    parts = parts_list(seed)
    stocks, works = every_stock(parts, availability)
    cost = stocks @ parts.cost
    rich = optalloc.spares(parts, fleet=10, utilisation=0.5, budget=75)
    assert rich.status == "optimal" and rich.objective == pytest.approx(works[cost <= 75].max(), rel=1e-12, abs=0)
    cheap = optalloc.spares(parts, fleet=10, utilisation=0.5, target=0.99)
    assert cheap.status == "optimal" and cheap.objective == cost[works >= 0.99].min()
    for row, part in zip(parts.itertuples(), cheap.subsystems, strict=True):
        assert part.measures["backorders"] == pytest.approx(backorders(pipeline(row), part.stock), rel=1e-11, abs=0)
        assert part.measures["fill_rate"] == pytest.approx(poisson.cdf(part.stock - 1, pipeline(row)), rel=1e-11, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_a_mission_kit_matches_enumeration(seed):
    parts = parts_list(seed)
    stocks, works = every_stock(parts, lambda row, level: poisson.cdf(level, 4 * row.installed * 2160 / row.mtbf))
    kit = optalloc.spares(parts, fleet=4, mission="90 days", limits={"weight": 15})
    assert kit.objective == pytest.approx(works[stocks @ parts.weight <= 15].max(), rel=1e-12, abs=0)


def test_owned_stock_is_free_and_a_parts_least_and_most_hold():
    parts = parts_list(0).assign(owned=[2, 0, 0], min_stock=[0, 3, 0], max_stock=[9, 9, 1])
    stocks, works = every_stock(parts, availability)
    allowed = (stocks >= [2, 3, 0]).all(axis=1) & (stocks <= [9, 9, 1]).all(axis=1)
    cost = (stocks - [2, 0, 0]) @ parts.cost
    result = optalloc.spares(parts, fleet=10, utilisation=0.5, budget=160)
    assert result.objective == pytest.approx(works[allowed & (cost <= 160)].max(), rel=1e-12, abs=0)
    assert result.uses["cost"] == sum(
        part.to_buy * price for part, price in zip(result.subsystems, parts.cost, strict=True)
    )
    assert result.subsystems[0].stock == result.subsystems[0].to_buy + 2


def test_the_usual_rule_is_the_least_common_fill_rate_that_does_as_well():
    parts = parts_list(5, 12)
    result = optalloc.spares(parts, fleet=10, utilisation=0.5, budget=700)

    def stocked(rate):
        levels = [int(poisson.ppf(rate, pipeline(row))) + 1 for row in parts.itertuples()]
        return levels @ parts.cost, math.prod(map(availability, parts.itertuples(), levels))

    cost = next(cost for cost, works in map(stocked, np.arange(0.5, 1, 0.002)) if works >= result.objective)
    assert result.usual_rule["uses.cost"] == cost >= result.uses["cost"]


def test_a_tiny_shortage_and_a_vast_pipeline_keep_their_digits():
    for mean, level in [(0.01, 12), (50_000, 51_500)]:
        part = {"name": "A", "mtbf": 1000 / mean}
        spec = {"mission_time": 1000, "subsystem": [{"name": "a", "scheme": "stock", "stock": level, "parts": [part]}]}
        result = optalloc.evaluate(optalloc.load(spec))
        assert result.measures["unreliability"] == pytest.approx(poisson.sf(level, mean), rel=1e-9, abs=0)


def test_stock_sits_beside_other_schemes():
    row = next(parts_list(1).itertuples())
    shelf = {
        "name": "A",
        "installed": row.installed,
        "mtbf": row.mtbf,
        "resupply_time": row.resupply_time,
        "uses": {"cost": 7},
    }
    pump = {"name": "pump", "parts": [{"name": "A", "mtbf": 90, "mttr": 10, "uses": {"cost": 10}}]}
    spec = {"maximize": "availability", "limits": {"cost": 52}, "fleet": {"size": 10, "utilisation": 0.5}}
    result = optalloc.solve(
        optalloc.load(spec | {"subsystem": [pump, {"name": "shelf", "scheme": "stock", "parts": [shelf]}]})
    )
    best = max((1 - 0.1**units) * availability(row, (52 - 10 * units) // 7) for units in range(1, 6))
    assert result.objective == pytest.approx(best, rel=1e-12, abs=0)
