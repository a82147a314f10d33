"""The `branch` allocator on published instances, on meshes and on a long series with a bridge in it."""

import itertools
import json
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import optalloc
from measuring import Row, peak_megabytes, same, seconds, timed

Spec = dict[str, Any]
_MINUTE = 60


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


def bridged(count: int, seed: int) -> tuple[Spec, Spec]:
    """A series whose first five subsystems form a bridge, and the same subsystems all in series."""
    plain = subsystems(count, random.Random(seed))
    bridge = {"paths": [["S0", "S3"], ["S1", "S4"], ["S0", "S2", "S4"], ["S1", "S2", "S3"]]}
    return plain | {"structure": {"series": [bridge, *(f"S{number}" for number in range(5, count))]}}, plain


def run(cases: Path | None) -> Iterator[Row]:
    for warm_up in (mesh(3, 2, 0), mesh(12, 3, 0)):
        optalloc.solve(optalloc.load(warm_up))
    if cases is None:
        yield "Published instances and given meshes", "not run: give `--cases`", ""
    else:
        published = [case for name in ("informs_a", "informs_b") for case in _listed(cases / "networks" / name)]
        spent = timed(lambda: [_proven(*case) for case in published], 1)[1]
        theirs = sum(case["published_seconds"] for _, case in published) / 3600
        measured = f"{seconds(spent)} in all; Gurobi {theirs:.0f} hours, as published on other hardware"
        yield f"{len(published)} instances of Feng and others, loading included", measured, "about 10 s"
        for path, case in _listed(cases / "networks" / "mesh"):
            yield f"`{path.stem}`", seconds(timed(lambda p=path, c=case: _proven(p, c))[1]), "about 2 s"
    with_bridge, without = (optalloc.load(spec) for spec in bridged(200, 0))
    ours, plain = (timed(lambda p=problem: optalloc.solve(p))[1] for problem in (with_bridge, without))
    yield "200 subsystems in series with one bridge", f"{seconds(ours)}; with no bridge {seconds(plain)}", "as quick"


def limits() -> Iterator[Row]:
    """Ever longer meshes, three seeds of each, up to the first that is not proven in a minute."""
    optalloc.solve(optalloc.load(mesh(12, 3, 0)))
    for width, lengths in ((2, (30, 250, 500, 1000, 2000)), (3, (20, 40, 80, 120, 160))):
        for length in lengths:
            runs = [_within_a_minute(mesh(length, width, seed)) for seed in range(3)]
            words = [_outcome(*run) for run in runs]
            yield f"Mesh {length:,} x {width}, {length * width:,} subsystems", ", ".join(words), ""
            if any(each.status != "optimal" for each, _ in runs):
                break
    result, spent = _within_a_minute(mesh(15, 4, 0))
    yield "Mesh 15 x 4, 60 subsystems, one seed", _outcome(result, spent), ""
    solving = f"optalloc.solve(optalloc.load(networks.mesh({length}, 3, 0)), time_limit={_MINUTE})"
    yield f"Peak memory, mesh {length} x 3", f"{peak_megabytes(f'import optalloc, networks; {solving}')} MB", "2 GB"


def _within_a_minute(spec: Spec) -> tuple[optalloc.Result, float]:
    return timed(lambda: optalloc.solve(optalloc.load(spec), time_limit=_MINUTE), 1)


def _outcome(result: optalloc.Result, spent: float) -> str:
    return seconds(spent) if result.status == "optimal" else f"gap {100 * result.gap:.2g}%"


def _listed(folder: Path) -> list[tuple[Path, Spec]]:
    return [(folder / case["file"], case) for case in json.loads((folder / "expected.json").read_text())]


def _proven(path: Path, case: Spec) -> None:
    result = optalloc.solve(optalloc.load(path))
    assert result.status == case["expect"]["status"], path
    same(result.objective, case["expect"]["objective"], case["rtol"])
