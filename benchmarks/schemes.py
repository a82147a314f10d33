"""Large subsystems, each evaluated for every measure that applies, and many repairable ones solved together."""

from typing import Any

import numpy as np

import optalloc
from measuring import Row, seconds, timed

Spec = dict[str, Any]


def _alone(scheme: str, mission_time: float | None, **keys: Any) -> Spec:
    mission = {"mission_time": mission_time} if mission_time else {}
    return {**mission, "subsystem": [{"name": "S", "scheme": scheme, **keys}]}


def _lineup(units: int, **keys: Any) -> Spec:
    parts = [{"name": f"U{at}", "mtbf": 100 + 30 * at, "mttr": 2 + at % 13, **keys} for at in range(units)]
    return {"parts": parts, "lineup": [part["name"] for part in parts], "repair": "immediate"}


def active(units: int) -> Spec:
    return _alone("active", None, required=units // 2, **_lineup(units))


def pool(spares: int, repaired: bool) -> Spec:
    part = {"name": "A", "life": {"dist": "weibull", "shape": 1.8, "scale": 400}, "standby_failure_rate": 2e-4}
    repair = {"crews": 1, "repair_rate": 0.004} if repaired else {}
    return _alone("standby", None if repaired else 250.0 * spares, units=spares + 1, warm=2, parts=[part], **repair)


def sequential(units: int) -> Spec:
    return _alone("sequential", 87_600, **_lineup(units, switch_failure=0.01))


def two_queues(side: int) -> Spec:
    """Two repair shops in a row, each with room for `side` - 1 jobs. It is down while either is full."""
    moves = []
    for first in range(side):
        for second in range(side):
            steps = [(first + 1, second, 0.8), (first - 1, second + 1, 1.0), (first, second - 1, 1.1)]
            moves += [
                [f"{first},{second}", f"{i},{j}", rate] for i, j, rate in steps if 0 <= i < side and 0 <= j < side
            ]
    full = [f"{side - 1},{at}" for at in range(side)] + [f"{at},{side - 1}" for at in range(side - 1)]
    return _alone("markov", 8760, start="0,0", down=full, transitions=moves)


def plant(size: int) -> Spec:
    rng = np.random.default_rng(size)

    def part(name: str) -> Spec:
        life, repair, price = rng.uniform(500, 5000), rng.uniform(5, 50), rng.uniform(1, 4)
        return {"name": name, "mtbf": round(life), "mttr": round(repair), "uses": {"cost": round(price, 1)}}

    defaults = {"units": {"min": 1, "max": 8}, "crews": [1, 2, 3], "costs": {"per_crew": 0.02, "restart": 100}}
    return {
        "minimize": "total_cost",
        "economics": {"downtime_cost": 1000},
        "limits": {"cost": 7 * size},
        "defaults": defaults,
        "subsystem": [{"name": f"S{at}", "required": 1 + at % 2, "parts": [*map(part, "ABC")]} for at in range(size)],
    }


def _evaluated(what: str, small: Spec, large: Spec, target: str) -> Row:
    optalloc.evaluate(optalloc.load(small))
    # Chains are cached by their shape, so only a first run is a fair one.
    result, took = timed(lambda: optalloc.evaluate(optalloc.load(large)), 1)
    found = [name for name in ("reliability", "availability", "mttf") if name in result.measures]
    return f"{what}: {', '.join(found)}", seconds(took), target


def run() -> list[Row]:
    rows = [
        _evaluated("100 of 200 different active units with immediate repair", active(4), active(200), "1 s"),
        _evaluated("A pool of 200 spares with a Weibull life and one crew", pool(3, True), pool(200, True), "1 s"),
        _evaluated("The same pool with no repair", pool(3, False), pool(200, False), "1 s"),
        _evaluated("A sequential lineup of 12 with immediate repair", sequential(10), sequential(12), "10 s"),
        _evaluated("A sparse chain of 10,000 states", two_queues(30), two_queues(100), "10 s"),
    ]
    optalloc.solve(optalloc.load(plant(2)))
    problem = optalloc.load(plant(200))
    result, took = timed(lambda: optalloc.solve(problem), 1)
    what = "Least cost of 200 repairable active subsystems, with 3 part types, 1 to 8 units and 1 to 3 crews"
    return [*rows, (what, f"{seconds(took)}, {result.status}", "")]
