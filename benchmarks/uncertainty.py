"""What uncertain failure rates add to the time of a solve."""

import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import optalloc
from measuring import DATA, Row, in_turn, seconds, timed

MISSION = 1000.0


def mixed_series(uncertain: bool) -> optalloc.Problem:
    """`series_200x2`, with each reliability restated as an MTBF. Its four part types may be mixed."""
    keys = tomllib.loads((DATA / "series_200x2.toml").read_text())
    parts = pd.read_csv(DATA / keys["parts_file"])
    parts["mtbf"] = (-MISSION / np.log(parts.pop("reliability"))).round()
    keys = optalloc.load(keys | {"parts_file": parts, "mission_time": MISSION}).to_dict()
    factors = np.random.default_rng(0)
    for subsystem in keys["subsystem"] if uncertain else ():
        for part in subsystem["parts"]:
            part["error_factor"] = int(factors.choice([2, 3, 5, 10]))
    return optalloc.Problem.from_dict(keys | {"uncertainty": uncertain})


def plant(uncertain: bool, size: int = 200) -> optalloc.Problem:
    """Repaired subsystems with one crew each, a choice of two parts, and active or standby spares."""
    rng = np.random.default_rng(size)
    factors = np.random.default_rng(0)

    def part(name: str, quality: int) -> dict[str, Any]:
        figures = {"mtbf": 100 * quality * int(rng.integers(30, 180)), "mttr": int(rng.integers(8, 70))}
        doubt = {"error_factor": int(factors.choice([2, 3, 5, 10]))} if uncertain else {}
        return {"name": name, **figures, **doubt, "uses": {"cost": quality * int(rng.integers(3, 9))}}

    return optalloc.load(
        {
            "maximize": "availability",
            "mission_time": "1 year",
            "uncertainty": uncertain,
            "limits": {"cost": 16 * size},
            "defaults": {"crews": 1, "units": {"min": 1, "max": 4}, "scheme": ["active", "standby"]},
            "subsystem": [{"name": f"S{number}", "parts": [part("A", 1), part("B", 2)]} for number in range(size)],
        }
    )


def run() -> Iterator[Row]:
    for title, problem in (("200 subsystems of mixed parts", mixed_series), ("200 repaired subsystems", plant)):
        optalloc.solve(problem(True))
        # Each run has problems of its own, so that nothing is remembered from the last.
        known, uncertain = (iter([problem(doubt) for _ in range(3)]) for doubt in (False, True))
        without, with_factors = in_turn(
            *(lambda each=each: optalloc.solve(next(each)) for each in (known, uncertain)), runs=3
        )
        measured = f"{with_factors / without:.1f}x: {seconds(with_factors)} against {seconds(without)}"
        yield f"{title}, with error factors against without", measured, "at most 20x"
    floor = mixed_series(True).replace({"maximize": None, "minimize": "cost", "require.reliability": 0.5})
    result, spent = timed(lambda: optalloc.solve(floor, confidence=0.9), 1)
    yield "200 subsystems of mixed parts, 90% confidence", f"{seconds(spent)}, {result.status}", ""
