"""Single subsystems with too many mixes, or mixes too costly, to evaluate them all."""

from collections.abc import Iterator
from typing import Any

import optalloc
from measuring import Row, peak_megabytes, seconds, timed


def _one_subsystem(goal: str, budget: float, **keys: Any) -> dict[str, Any]:
    return {"maximize": goal, "limits": {"cost": budget}, "subsystem": [{"name": "S", "mixing": True, **keys}]}


_PLAIN = [{"name": f"p{i}", "reliability": (80 + 2 * i) / 100, "uses": {"cost": 3 + i}} for i in range(6)]
_REPAIRED = [{"name": f"p{i}", "mtbf": 1000 + 137 * i, "mttr": 20 + 7 * i, "uses": {"cost": 3 + i}} for i in range(4)]
CASES = {
    "30 needed, six parts": _one_subsystem("reliability", 300, required=30, parts=_PLAIN),
    "The same, with at most 55 units": _one_subsystem("reliability", 300, required=30, units={"max": 55}, parts=_PLAIN),
    "Four parts that share one crew": _one_subsystem("availability", 60, crews=1, parts=_REPAIRED),
}


def run() -> Iterator[Row]:
    for name, data in CASES.items():
        problem = optalloc.load(data)
        result, spent = timed(lambda problem=problem: optalloc.solve(problem), most_runs=3)
        memory = peak_megabytes(f"import optalloc; optalloc.solve(optalloc.load({data!r}))")
        yield name, f"{result.status} in {seconds(spent)}, {memory} MB", "proven in a few seconds"
