"""Life-cycle cost against total cost on 200 repairable subsystems, and the cost of a planner's own rules."""

import functools
from collections.abc import Iterator
from typing import Any

import optalloc
from economics import RATES, plant
from measuring import FYFFE, Row, in_turn, same, seconds

LIFE = {"downtime_cost": 1000, "service_life": 20, "discount_rate": 0.08}
PRICE = 10_000
"""The plant's prices are multiplied by this, so that buying costs about as much as running."""


def _pools(size: int) -> dict[str, Any]:
    spec = plant(0, size, RATES[1:4])
    for part in (part for pool in spec["subsystem"] for part in pool["parts"]):
        part["uses"]["cost"] = round(part["uses"]["cost"] * PRICE)
    return spec | {"limits": {"cost": spec["limits"]["cost"] * PRICE}}


def _mixes(size: int) -> dict[str, Any]:
    def mix(pool: dict[str, Any]) -> dict[str, Any]:
        kept = ("name", "failure_rate", "uses")
        parts = [
            {key: part[key] for key in kept} | {"mttr": 12, "upkeep": upkeep}
            for part, upkeep in zip(pool["parts"], (0.9, 0.6, 0.2), strict=True)
        ]
        return {"name": pool["name"], "mixing": True, "units": {"max": 8}, "parts": parts}

    spec = _pools(size)
    return spec | {"defaults": {}, "require": {}, "subsystem": list(map(mix, spec["subsystem"]))}


def _solved(spec: Any, **settings: Any) -> optalloc.Result:
    result = optalloc.solve(spec, **settings)
    assert result.status == "optimal"
    return result


def run() -> Iterator[Row]:
    for what, spec in (("standby pools", _pools(200)), ("mixes of active units", _mixes(200))):
        for limit, limits in (("a budget", spec["limits"]), ("no budget", {})):
            running = spec | {"limits": limits}
            whole_life = running | {"minimize": "life_cycle_cost", "economics": LIFE}
            _solved(whole_life)
            ours, theirs = in_turn(*(functools.partial(_solved, each) for each in (whole_life, running)), runs=3)
            measured = f"{seconds(ours)}, {ours / theirs:.2f} times as long as total_cost"
            yield f"Life-cycle cost of 200 {what}, with {limit}", measured, "at most 1.5 times"
    fyffe = optalloc.load(FYFFE, {"subsystem.*.units": {"max": 8}})
    same(_solved(fyffe).objective, _solved(fyffe, constraints=lambda model: []).objective)

    def ties(model: Any) -> list[Any]:
        names = list(model.subsystems)
        return [model.units[one] == model.units[other] for one, other in zip(names[::2], names[1::2], strict=True)]

    ruled, free = in_turn(lambda: _solved(fyffe, constraints=ties), lambda: _solved(fyffe), runs=3)
    designs = len(optalloc.to_pyomo(fyffe).pick)
    yield f"Fyffe's {designs:,} designs under 7 ties", f"{seconds(ruled)}; {seconds(free)} with no rules", ""
