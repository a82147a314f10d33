"""A plant of 50 repairable pools, for least total cost under a budget and a floor."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import optalloc
from measuring import Row, in_turn, same, seconds, timed, times_faster

RATES = [0.02, 0.04, 0.08, 0.15, 0.3]


def plant(seed: int, size: int, rates: Any) -> dict[str, Any]:
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(f"{rng.uniform(low, high):.3g}")

    def pool(number: int) -> dict[str, Any]:
        rate, price = between(0.001, 0.015), between(2, 6)
        parts = [
            {
                "name": name,
                "failure_rate": rate * better * between(0.8, 1.2),
                "standby_failure_rate": rate * better * between(0.05, 0.4),
                "uses": {"cost": round(price * dearer * between(0.9, 1.1), 1)},
            }
            for name, better, dearer in (("A", 1.0, 1.0), ("B", 0.6, 1.5), ("C", 0.3, 2.5))
        ]
        costs = {"per_spare": between(0.3, 1.5), "per_warm": between(0.1, 0.8), "per_crew": between(2, 3)}
        costs |= {"restart": between(300, 500), "repair_capacity": {"coefficient": between(20, 80), "exponent": 1.2}}
        return {"name": f"S{number}", "warmup": between(1, 5), "costs": costs, "parts": parts}

    decisions = {"units": {"min": 1, "max": 8}, "warm": {"min": 0, "max": 4}, "crews": [1, 2, 3], "repair_rate": rates}
    return {
        "minimize": "total_cost",
        "economics": {"downtime_cost": 1000},
        "limits": {"cost": 16 * size},
        "require": {"availability": 0.9998**size},
        "defaults": {"scheme": "standby", **decisions},
        "subsystem": [pool(number) for number in range(size)],
    }


def run() -> Iterator[Row]:
    optalloc.solve(optalloc.load(plant(1, 2, RATES)))
    spec = plant(0, 50, RATES)
    problem = optalloc.load(spec)
    result, first = timed(lambda: optalloc.solve(problem), 1)
    each = _one_by_one(spec)
    ours, theirs = in_turn(lambda: optalloc.solve(optalloc.load(spec)), lambda: _one_by_one(spec), runs=5)
    for pool in result.subsystems:
        chosen = (pool.name, *pool.parts, pool.units, pool.warm, pool.crews, pool.repair_rate)
        same(pool.measures["availability"], each[chosen][0], 1e-10)
        same(pool.measures["outage_frequency"], each[chosen][1], 1e-6)
    measured = f"{seconds(ours)}, {result.status}; {seconds(first)} the first time, which plans each shape of chain"
    yield f"50 pools, {len(each):,} designs", measured, "about 10 s"
    measured = f"{seconds(theirs)}, {times_faster(ours, theirs)}; {times_faster(first, theirs)} the first time"
    yield "Each design's chain built and solved alone with NumPy, with no search", measured, "10x"
    ranged = optalloc.load(plant(0, 50, {"min": RATES[0], "max": RATES[-1]}))
    result, ours = timed(lambda: optalloc.solve(ranged), 1)
    yield "The same with continuous repair rates", f"{seconds(ours)}, gap {result.gap:.3%}", "0.1% in a minute"


def _one_by_one(spec: dict[str, Any]) -> dict[tuple[Any, ...], tuple[float, float]]:
    return {
        (pool["name"], part["name"], units, warm, crews, rate): _long_run(
            units, warm, crews, part["failure_rate"], part["standby_failure_rate"], 1 / pool["warmup"], rate
        )
        for pool in spec["subsystem"]
        for part, units, warm, crews, rate in itertools.product(pool["parts"], range(1, 9), range(5), (1, 2, 3), RATES)
        if warm < units
    }


def _long_run(
    units: int, warm: int, crews: int, fail: float, wait: float, heat: float, mend: float
) -> tuple[float, float]:
    """Availability and outage frequency, from a dense generator over (units on line or ready, units failed)."""
    states = [(live, failed) for failed in range(units + 1) for live in range(min(warm + 1, units - failed) + 1)]
    index = {state: place for place, state in enumerate(states)}
    generator = np.zeros((len(states), len(states)))
    for (live, failed), place in index.items():
        if live:
            generator[place, index[live - 1, failed + 1]] = fail + wait * (live - 1)
        if warming := min(warm + 1, units - failed) - live:
            generator[place, index[live + 1, failed]] = heat * warming
        if failed:
            generator[place, index[live, failed - 1]] = mend * min(failed, crews)
    np.fill_diagonal(generator, -generator.sum(axis=1))
    generator[:, -1] = 1.0
    shares = np.linalg.solve(generator.T, np.arange(len(states)) == len(states) - 1)
    alive = np.array([live for live, _ in states])
    return float(shares[alive > 0].sum()), float(fail * shares[alive == 1].sum())
