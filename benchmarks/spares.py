"""Fleet spares, from 5,000 parts to 50,000."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import optalloc
from measuring import DATA, Row, peak_megabytes, seconds, timed
from series import beside_highs


def fleet(size: int) -> optalloc.Problem:
    """A list with the spread of `fleet_5000_parts`, and lives that lengthen so that the fleet fares as well."""
    rng = np.random.default_rng(size)
    parts = {
        "part": [f"P{number}" for number in range(size)],
        "installed": rng.choice([1, 1, 1, 2, 2, 4], size),
        "mtbf": (9 * size * 100 ** rng.random(size)).round(),
        "resupply_time": rng.choice([168, 336, 720, 1440, 2160], size),
        "cost": (20 * 1000 ** rng.random(size)).round(),
    }
    keys = {"maximize": "availability", "fleet": {"size": 24, "utilisation": 0.5}, "defaults": {"scheme": "stock"}}
    return optalloc.load(keys | {"parts_file": pd.DataFrame(parts), "limits": {"cost": 1300 * size}})


def run() -> Iterator[Row]:
    optalloc.solve(fleet(100))
    yield beside_highs("5,000 parts, proven", optalloc.load(DATA / "fleet_5000_parts.toml"), "about 2 s")
    for size in (12_500, 25_000):
        problem = fleet(size)
        spent = timed(lambda problem=problem: optalloc.solve(problem, gap=1e-6))[1]
        yield f"{size:,} parts, to a gap of 1e-6", seconds(spent), "near linear"
    problem, reading = timed(lambda: fleet(50_000), 1)
    yield beside_highs("50,000 parts, to a gap of 1e-6", problem, "about 20 s", 1e-6)
    result, spent = timed(lambda: optalloc.solve(problem))
    yield "50,000 parts, proven", f"{seconds(spent)}, {result.status}; {seconds(reading)} to read the table", ""
    code = "import optalloc, spares; optalloc.solve(spares.fleet(50_000), gap=1e-6)"
    yield "Peak memory, 50,000 parts", f"{peak_megabytes(code)} MB", "2 GB"
    yield "Writing its JSON", f"{timed(result.to_json, 1)[1] / spent:.1f} times the solve", ""
