"""The reliability-redundancy classics, in which each subsystem's count and its units' MTBF are both chosen.

The problems and their best known values are as RePyability's tests give them.
"""

from collections.abc import Iterator

import optalloc
from measuring import DATA, Row, same, seconds, timed

BEST_KNOWN_UNRELIABILITY = {
    "series": 0.0683176120929162,
    "bridge": 1.103624474019238e-4,
    "overspeed": 4.532532321521732e-5,
}


def run() -> Iterator[Row]:
    optalloc.solve(optalloc.load(DATA / "cost_curve_overspeed.toml"), gap=0.05)
    for name, best in BEST_KNOWN_UNRELIABILITY.items():
        problem = optalloc.load(DATA / f"cost_curve_{name}.toml")
        result, spent = timed(lambda problem=problem: optalloc.solve(problem), most_runs=3)
        same(result.measures["unreliability"], best, 1e-6)
        measured = f"{seconds(spent)}, reliability {result.objective:.8f}, gap {result.gap:.3%}"
        yield f"The {name} system", measured, "the best known value, with a gap under 0.05%, in about 5 s"
