"""What common cause adds to the time of solving 200 subsystems in series."""

from collections.abc import Iterator

import numpy as np

from measuring import Row, in_turn, seconds
from optalloc import Problem, solve

SUBSYSTEMS = 200
KINDS = {
    "active, mixed parts, mission reliability": ("reliability", {"mixing": True}),
    "active, mixed parts, availability": ("availability", {"mixing": True}),
    "active, one crew, availability": ("availability", {"crews": 1}),
    "standby, one crew, availability": ("availability", {"scheme": "standby", "crews": 1}),
}


def plant(measure: str, keys: dict, with_common_cause: bool) -> Problem:
    """Four types of part in each subsystem, up to six units, and a budget for about three."""
    rng = np.random.default_rng(200)

    def part(name: str) -> dict:
        made = {"name": name, "mtbf": rng.uniform(3000, 20_000), "uses": {"cost": int(rng.integers(2, 10))}}
        made |= {"mttr": rng.uniform(10, 60)} if measure == "availability" else {}
        return made | {"common_cause": rng.uniform(0.02, 0.1) * with_common_cause}

    subsystems = [
        {"name": f"S{number}", "required": 1 + (number % 4 == 0), "units": {"max": 6}, "parts": [*map(part, "ABCD")]}
        for number in range(SUBSYSTEMS)
    ]
    mission = {"mission_time": 500} if measure == "reliability" else {}
    return Problem.from_dict(
        {"subsystem": subsystems, "defaults": keys, "maximize": measure, "limits": {"cost": 11 * SUBSYSTEMS}, **mission}
    )


def run() -> Iterator[Row]:
    for name, (measure, keys) in KINDS.items():
        plain, shocked = plant(measure, keys, False), plant(measure, keys, True)
        if {solve(plain).status, solve(shocked).status} != {"optimal"}:
            raise SystemExit(f"No optimum was proven for: {name}.")
        without, with_it = in_turn(lambda: solve(plain), lambda: solve(shocked), runs=3)  # noqa: B023
        measured = f"{seconds(with_it)} against {seconds(without)} without: {with_it / without:.2f}x"
        yield f"{SUBSYSTEMS} subsystems with common cause: {name}", measured, "at most 2x"
