"""Whole curves."""

import bisect
from collections.abc import Iterator

import optalloc
from measuring import DATA, FYFFE, Row, in_turn, same, seconds, timed


def run() -> Iterator[Row]:
    fyffe = optalloc.load(FYFFE)
    points = list(optalloc.frontier(fyffe, "weight").points)
    weights = [point.uses["weight"] for point in points]
    problems = [fyffe.replace({"limits.weight": weight}) for weight in range(int(weights[0]), 192)]
    results = [optalloc.solve(problem) for problem in problems]
    ours, theirs = in_turn(
        lambda: list(optalloc.frontier(fyffe, "weight").points), lambda: list(map(optalloc.solve, problems))
    )
    for result in results:
        same(points[bisect.bisect_right(weights, result.limits["weight"]) - 1].objective, result.objective, 1e-12)
    measured = f"{seconds(ours)}, {ours / theirs:.2f} of the time of {len(problems)} solves"
    yield f"Fyffe over weight, {len(points)} full results", measured, "at most a third"

    fleet = optalloc.load(DATA / "fleet_5000_parts.toml")
    curve, spent = timed(lambda: optalloc.frontier(fleet))
    measured = f"{seconds(spent)}, {len(curve.points):,} points, within {curve.tolerance:.2%}"
    yield "5,000 parts over cost", measured, "about 5 s"
