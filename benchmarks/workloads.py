"""The timed work of the suites, written so that `releases.py` can run it in any release.

Each entry is named after its suite, prepares its input, and gives the work to time. The problems come from the suites
of the release that is running, so an entry whose suite is younger than that release is left out for it. Run as a
script, this is the process that holds one release. It reads a name from each line, and answers with the seconds and the
objective.
"""

import functools
import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import optalloc

Work = Callable[[], Any]
ROOT = Path(optalloc.__file__).parents[1]
MTBF = "subsystem.S7.parts.A.mtbf"
_SCRATCH = tempfile.TemporaryDirectory()
suite = importlib.import_module


def data(name: str) -> optalloc.Problem:
    return optalloc.load(ROOT / "benchmarks" / "data" / f"{name}.toml")


def case(*path: str) -> Path:
    if not os.environ.get("CASES"):
        raise FileNotFoundError
    return Path(os.environ["CASES"], *path)


def solving(problem: optalloc.Problem, **settings: Any) -> Work:
    return lambda: optalloc.solve(problem, **settings)


def comparing(problem: optalloc.Problem, **settings: Any) -> Work:
    """A stock with the comparisons that the command prints. Before release 0.3, `solve` did not add them itself."""
    add = suite("optalloc.studies.stock_comparisons").with_comparisons

    def work() -> optalloc.Result:
        result = optalloc.solve(problem, **settings)
        return result if result.usual_rule or result.without_pooling else add(result)

    return work


def at_sites() -> optalloc.Problem:
    return suite("sites").problem_of(suite("sites").parts_table(2000))


def loading_and_solving(*specs: Any) -> Work:
    return lambda: [optalloc.solve(optalloc.load(spec)) for spec in specs][-1]


def evaluating(spec: Any) -> Work:
    return lambda: optalloc.evaluate(optalloc.load(spec))


def published(*folders: str) -> Work:
    listed = [(case("networks", name), case("networks", name, "expected.json")) for name in folders]
    return loading_and_solving(*(at / each["file"] for at, file in listed for each in json.loads(file.read_text())))


def studying(study: str, *arguments: Any) -> Work:
    plant = suite("uncertainty").plant
    return lambda: getattr(optalloc, study)(plant(False), *arguments)


def tracing(problem: optalloc.Problem, resource: str) -> Work:
    return lambda: list(optalloc.frontier(problem, resource).points)


def command(*words: object) -> Work:
    line = [sys.executable, "-m", "optalloc", *map(str, words)]
    return lambda: subprocess.run(line, cwd=_SCRATCH.name, capture_output=True, check=True)


def ten_types() -> optalloc.Problem:
    parts = [
        {"name": f"P{i}", "reliability": 0.2 + 0.03 * i, "uses": {"cost": 10 + i * i, "weight": 40 - 3 * i}}
        for i in range(10)
    ]
    subsystem = {"name": "mix", "mixing": True, "units": {"max": 20}, "parts": parts}
    return optalloc.load({"maximize": "reliability", "limits": {"cost": 700, "weight": 500}, "subsystem": [subsystem]})


def long_list() -> Path:
    suite("reading").write_list(path := Path(_SCRATCH.name, "long.csv"), 50_000)
    return path


def plant_file() -> Path:
    keys = suite("uncertainty").plant(False).to_dict()
    kept = {key: value for key, value in keys.items() if key not in ("source", "notes", "warnings")}
    path = Path(_SCRATCH.name, "plant.toml")
    path.write_text("".join(f"{key} = {suite('studies').as_toml(value)}\n" for key, value in kept.items()), "utf-8")
    return path


def _each(pattern: str, values: Any, prepare: Callable[[Any], Work]) -> dict[str, Callable[[], Work]]:
    return {pattern.format(value): functools.partial(prepare, value) for value in values}


_FYFFE = ROOT / "problems" / "fyffe" / "fyffe.toml"
_SERIES = ("50x2", "200x1", "200x2", "200x3", "1000x1", "1000x2", "1000x3")
_SPARES = ("--fleet", 24, "--target", 0.95, "--json")
WORKLOADS: dict[str, Callable[[], Work]] = {
    **_each("series {}", _SERIES, lambda size: solving(data(f"series_{size}"))),
    "series Fyffe": lambda: solving(optalloc.load(_FYFFE)),
    "series ten types": lambda: solving(ten_types()),
    **_each("many_limits {}", ("200x4", "100x6"), lambda size: solving(data(f"series_{size}"))),
    "many_limits I04": lambda: solving(optalloc.load(case("slow", "mmkp_I04.toml"))),
    **_each("mixes {}", range(3), lambda at: solving(optalloc.load([*suite("mixes").CASES.values()][at]))),
    "schemes 200 active units": lambda: evaluating(suite("schemes").active(200)),
    "schemes repaired pool": lambda: evaluating(suite("schemes").pool(200, True)),
    "schemes unrepaired pool": lambda: evaluating(suite("schemes").pool(200, False)),
    "schemes sequential": lambda: evaluating(suite("schemes").sequential(12)),
    "schemes sparse chain": lambda: evaluating(suite("schemes").two_queues(100)),
    "schemes 200 repairable": lambda: solving(optalloc.load(suite("schemes").plant(200))),
    **_each(
        "common_cause {}",
        range(4),
        lambda at: solving(suite("common_cause").plant(*[*suite("common_cause").KINDS.values()][at], True)),
    ),
    "uncertainty mixed parts": lambda: solving(suite("uncertainty").mixed_series(True)),
    "uncertainty repaired": lambda: solving(suite("uncertainty").plant(True)),
    "economics 67,500 designs": lambda: loading_and_solving(suite("economics").plant(0, 50, suite("economics").RATES)),
    "economics continuous": lambda: loading_and_solving(suite("economics").plant(0, 50, {"min": 0.02, "max": 0.3})),
    **_each("cost_curves {}", ("series", "bridge", "overspeed"), lambda name: solving(data(f"cost_curve_{name}"))),
    **_each("capacity curve_{}", (8, 15, 30), lambda size: solving(data(f"curve_{size}"))),
    "capacity 8,760 levels": lambda: solving(
        suite("capacity").plant(15, suite("capacity").load_curve(8760), any_size=True)
    ),
    "capacity 500 subsystems": lambda: solving(suite("capacity").plant(500, suite("capacity").FOUR_LEVELS)),
    **_each("capacity MTTF of {}", (5, 14, 50), lambda size: solving(suite("capacity").unrepaired(size))),
    "spares 5,000 parts": lambda: solving(data("fleet_5000_parts")),
    "spares 5,000 parts, compared": lambda: comparing(data("fleet_5000_parts")),
    "spares 50,000 parts": lambda: solving(suite("spares").fleet(50_000)),
    "reading 50,000 parts": lambda: functools.partial(optalloc.load, long_list(), suite("reading").KEYS),
    "long_lists command": lambda: command("spares", long_list(), *_SPARES),
    "sites 2,000 parts": lambda: solving(at_sites(), gap=1e-4),
    "sites 2,000 parts, compared": lambda: comparing(at_sites(), gap=1e-4),
    "networks published": lambda: published("informs_a", "informs_b"),
    "networks six meshes": lambda: published("mesh"),
    "networks one bridge": lambda: solving(optalloc.load(suite("networks").bridged(200, 0)[0])),
    "networks mesh 250 x 2": lambda: loading_and_solving(suite("networks").mesh(250, 2, 0)),
    "networks mesh 20 x 3": lambda: loading_and_solving(suite("networks").mesh(20, 3, 0)),
    "studies solve": lambda: studying("solve"),
    "studies sensitivity": lambda: studying("sensitivity"),
    "studies sweep": lambda: studying("sweep", {MTBF: range(2000, 42_000, 2000)}),
    "studies break-even": lambda: studying("break_even", MTBF, 2000, 40_000),
    "studies report command": lambda: command("report", plant_file(), "--out", "report.html", "--time-limit", 100),
    "frontier Fyffe": lambda: tracing(optalloc.load(_FYFFE), "weight"),
    "frontier 5,000 parts": lambda: functools.partial(optalloc.frontier, data("fleet_5000_parts")),
    "startup Fyffe": lambda: command("solve", _FYFFE),
    "startup pumping station": lambda: command("solve", ROOT / "examples" / "pumping_station.toml"),
    "startup spares": lambda: command("spares", ROOT / "examples" / "parts.csv", *_SPARES),
    **_each(
        "time_limits {}",
        ("plant_200", "huge_fleet", "k_of_n_mix", "mix_one_crew"),
        lambda name: command("solve", case("slow", f"{name}.toml"), "--json"),
    ),
}


def _prepared(name: str) -> Work | None:
    """It is prepared afresh for each turn, so that nothing that a problem remembers is a help."""
    try:
        suite(name.split()[0])
        return WORKLOADS[name]()
    except (ImportError, FileNotFoundError):
        return None


def _serve() -> None:
    suite("measuring")  # It chooses the compiled kernels.
    for line in sys.stdin:
        if (work := _prepared(line.strip())) is None:
            print("null", flush=True)
            continue
        began = time.perf_counter()
        answer = work()
        spent = time.perf_counter() - began
        print(json.dumps([spent, answer.objective if isinstance(answer, optalloc.Result) else None]), flush=True)


if __name__ == "__main__":
    _serve()
