"""The `branch` allocator on published instances, on meshes and on a long series with a bridge in it."""

import itertools
import random
from typing import Any

Spec = dict[str, Any]


def subsystems(count: int, rng: random.Random) -> Spec:
    """Four part types each, which may be mixed, and 4.2 of cost and of weight a subsystem."""

    def part(name: str) -> Spec:
        uses = {resource: round(rng.uniform(1.8, 4.7), 2) for resource in ("cost", "weight")}
        return {"name": name, "reliability": round(rng.uniform(0.6, 0.85), 2), "uses": uses}

    return {
        "maximize": "reliability",
        "limits": dict.fromkeys(("cost", "weight"), round(4.2 * count)),
        "defaults": {"scheme": "active", "mixing": True},
        "subsystem": [{"name": f"S{number}", "parts": [part(name) for name in "ABCD"]} for number in range(count)],
    }


def mesh(length: int, width: int, seed: int) -> Spec:
    """Parallel trains, with each link to the next stage of a neighbouring train present at even odds."""
    rng = random.Random(seed)
    stages = [[f"S{stage * width + train}" for train in range(width)] for stage in range(length)]
    edges = [["in", name] for name in stages[0]] + [[name, "out"] for name in stages[-1]]
    for stage, following in itertools.pairwise(stages):
        for i, j in itertools.product(range(width), repeat=2):
            if i == j or (abs(i - j) == 1 and rng.random() < 0.5):
                edges.append([stage[i], following[j]])
    return subsystems(length * width, rng) | {"structure": {"edges": edges}}
