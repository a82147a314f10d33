"""Series systems, beside HiGHS and RePyability."""

import itertools
import statistics
from collections.abc import Iterator

import direct_highs
import optalloc
from measuring import DATA, FYFFE, Row, peak_megabytes, same, seconds, timed, times_faster


def run() -> Iterator[Row]:
    fyffe = optalloc.load(FYFFE)
    optalloc.solve(fyffe)
    for size in ("50x2", "200x1", "200x2", "200x3", "1000x1", "1000x2", "1000x3"):
        problem = optalloc.load(DATA / f"series_{size}.toml")
        target = 50 if size == "200x3" else 3 if size[-1] == "1" else 10
        yield beside_highs(f"{size.replace('x', ' subsystems, ')} limited", problem, target)
    code = "import optalloc; optalloc.solve(optalloc.load('data/series_1000x3.toml'))"
    yield "Peak memory, 1000 subsystems, 3 limited", f"{peak_megabytes(code)} MB", "under 1 GB"
    yield _beside_repyability(fyffe)
    yield _ten_types()
    for method in ("lagrangian", "greedy"):
        yield _excess(method)


def beside_highs(what: str, problem: optalloc.Problem, target: int | str, gap: float | None = None) -> Row:
    result, ours = timed(lambda: optalloc.solve(problem, gap=gap))
    assert result.gap <= (gap or 1e-9), result
    highs = direct_highs.solve(problem, gap or 1e-9)
    theirs = f"{seconds(highs.seconds)}, {times_faster(ours, highs.seconds)}"
    if highs.finished:
        same(result.measures[f"un{result.goal}"], highs.failure, max(1e-7, 2 * (gap or 0)))
    else:
        left = f"at a gap of {highs.gap:.1g}" if highs.gap < 1 else "with no answer"
        theirs = f"stopped {left} after {seconds(highs.seconds)}, over {times_faster(ours, highs.seconds)}"
    return what, f"{seconds(ours)}; HiGHS {theirs}", target if isinstance(target, str) else f"{target}x"


def _beside_repyability(fyffe: optalloc.Problem) -> Row:
    what = "Fyffe, mixed parts, weight 191"
    try:
        from repyability import ComponentOption, NonRepairableRBD
        from surpyval import FixedEventProbability
    except ImportError:
        return what, 'not run: pip install ".[benchmark]"', "100x"
    choices = {
        subsystem.name: [ComponentOption(part.name, part.reliability, dict(part.uses)) for part in subsystem.parts]
        for subsystem in fyffe.subsystems
    }
    diagram = NonRepairableRBD(
        list(itertools.pairwise(["in", *choices, "out"])),
        {name: FixedEventProbability.from_params(0.1) for name in choices},
    )
    result, ours = timed(lambda: optalloc.solve(fyffe), 31)
    best, theirs = timed(lambda: diagram.allocate_redundancy(choices, budget=dict(fyffe.limits), max_units=8))
    same(result.objective, best.reliability)
    return what, f"{seconds(ours)}; RePyability 0.15 {seconds(theirs)}, {times_faster(ours, theirs)}", "100x"


def _ten_types() -> Row:
    parts = [
        {"name": f"P{i}", "reliability": 0.2 + 0.03 * i, "uses": {"cost": 10 + i * i, "weight": 40 - 3 * i}}
        for i in range(10)
    ]
    subsystem = {"name": "mix", "mixing": True, "units": {"max": 20}, "parts": parts}
    limits = {"cost": 700, "weight": 500}
    problem = optalloc.load({"maximize": "reliability", "limits": limits, "subsystem": [subsystem]})
    result, ours = timed(lambda: optalloc.solve(problem))
    return "Ten part types, up to 20 mixed units (30 million designs)", f"{seconds(ours)}, {result.status}", ""


def _excess(method: str) -> Row:
    excess = []
    for weight, mixing in itertools.product(range(159, 192), (True, False)):
        problem = optalloc.load(FYFFE, {"limits.weight": weight, "defaults.mixing": mixing})
        best, found = (optalloc.solve(problem, each).measures["unreliability"] for each in ("dp", method))
        excess.append(found / best - 1)
    measured = f"mean {statistics.mean(excess):.2%}, worst {max(excess):.2%}"
    return f"Excess unreliability of `{method}`, 66 Fyffe cases", measured, "mean under 2%"
