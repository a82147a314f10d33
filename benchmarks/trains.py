"""A train of ten subsystems with 20 designs each and up to four copies: 4e13 designs in all."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import optalloc
from measuring import Row, seconds, timed

NAMES = [f"S{number}" for number in range(10)]
TRAINS = {
    "nothing shared": {"train": {"series": NAMES}},
    "a shared feed": {"train": {"series": NAMES}, "shared": NAMES[:1]},
    "a shared feed that each copy backs up": {
        "train": {"series": [{"parallel": NAMES[:2]}, *NAMES[2:]]},
        "shared": NAMES[:1],
    },
}
QUESTIONS = {
    "availability within a budget": {"maximize": "availability", "limits": {"cost": 1500}},
    "the same with a limit on weight": {"maximize": "availability", "limits": {"cost": 1500, "weight": 500}},
    "least cost for a floor": {"minimize": "cost", "require": {"availability": 0.9999999}},
    "least life-cycle cost": {
        "minimize": "life_cycle_cost",
        "economics": {"downtime_cost": 500, "service_life": 20, "discount_rate": 0.07},
    },
}


def plant(seed: int, train: dict[str, Any]) -> dict[str, Any]:
    """Five parts for each subsystem, the dearer the more reliable, in up to four units."""
    rng = np.random.default_rng(seed)

    def part(grade: int) -> dict[str, Any]:
        uses = {"cost": round((10 + 6 * grade) * rng.uniform(0.8, 1.2), 1), "weight": int(rng.integers(3, 15))}
        return {
            "name": "ABCDE"[grade],
            "mtbf": round(1500 * 1.6**grade * rng.uniform(0.8, 1.2)),
            "mttr": 48,
            "uses": uses,
        }

    return {
        "structure": train | {"copies": {"min": 1, "max": 4}},
        "defaults": {"units": {"min": 1, "max": 4}, "costs": {"per_spare": 1e-4}},
        "subsystem": [{"name": name, "parts": [part(grade) for grade in range(5)]} for name in NAMES],
    }


def run() -> Iterator[Row]:
    for sharing, train in TRAINS.items():
        for words, question in QUESTIONS.items():
            result, ours = timed(functools.partial(optalloc.solve, optalloc.load(plant(0, train) | question)), 2)
            measured = f"{seconds(ours)}, {result.status}, {(result.trains or [])[0]['arrangement']}"
            yield f"With {sharing}: {words}", measured, "a few seconds"
