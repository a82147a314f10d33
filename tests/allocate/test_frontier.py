"""Frontiers against enumeration, and against solving at each budget."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import optalloc
from brute_force import random_series, series_designs
from optalloc_solvers.series import pareto_curve


def undominated(pairs):
    steps = []
    for use, fails in sorted(pairs):
        if not steps or fails < steps[-1][1] * (1 - 1e-12):
            steps.append((use, fails))
    return np.array(steps, dtype=float).reshape(-1, 2)


def steps_of(curve):
    rows = curve.to_frame().reindex(columns=[curve.over, f"un{curve.measure}"])
    return rows.to_numpy(dtype=float)


@pytest.mark.parametrize("work", [10**7, 0], ids=["in bulk", "from the hull"])
def test_small_frontiers_equal_brute_force(monkeypatch, work):
    monkeypatch.setattr(pareto_curve, "_MAX_WORK", work)
    for seed in range(80):
        spec = random_series(seed, repaired=seed % 2)
        spec["limits"]["cost"] *= 2
        curve = optalloc.frontier(optalloc.load(spec), over="cost")
        expected = undominated((uses["cost"], 1 - works) for works, _, uses in series_designs(spec))
        np.testing.assert_allclose(steps_of(curve), expected, rtol=1e-9)
        for point, (cost, fails) in zip(curve.points, expected, strict=True):
            assert (point.status, point.uses["cost"]) == ("optimal", cost)
            assert point.measures[f"un{curve.measure}"] == pytest.approx(fails, rel=1e-9, abs=0)
        assert curve.tolerance == (0 if len(expected) else None)


def pools(structure):
    subsystems = [
        {
            "name": name,
            "scheme": "standby",
            "units": [1, 2],
            "crews": 1,
            "repair_rate": [0.1, 0.3],
            "costs": {"per_spare": 1 + place / 3, "repair_capacity": {"coefficient": 7 - place}, "restart": 9},
            "parts": [{"name": "A", "mtbf": 40 + 13 * place, "uses": {"cost": 2 + place}}],
        }
        for place, name in enumerate("abc")
    ]
    return optalloc.load({"limits": {"cost": 15}, "structure": structure, "subsystem": subsystems})


@pytest.mark.parametrize(
    "structure", [None, {"series": ["a", {"parallel": ["b", "c"]}]}, {"required": 2, "of": list("abc")}]
)
@pytest.mark.parametrize("over", ["cost", "running_cost"])
def test_any_structure_over_a_resource_or_the_running_cost(structure, over):
    problem, pairs = pools(structure), []
    keys = [f"subsystem.{name}.{key}" for name in "abc" for key in ("units", "repair_rate")]
    for values in itertools.product(*[[1, 2], [0.1, 0.3]] * 3):
        design = optalloc.evaluate(problem.replace(dict(zip(keys, values, strict=True))))
        if design.status == "feasible":
            pairs.append((design.uses.get(over, design.measures["total_cost"]), design.measures["unavailability"]))
    np.testing.assert_allclose(steps_of(optalloc.frontier(problem, over)), undominated(pairs), rtol=1e-9)


def fleet(size, **limits):
    rng = np.random.default_rng(0)
    columns = {
        "mtbf": rng.integers(10**4, 10**6, size),
        "cost": rng.integers(20, 9000, size),
        "weight": rng.integers(1, 50, size),
    }
    parts = pd.DataFrame({"part": [f"P{i}" for i in range(size)], "resupply_time": 900, **columns})
    return optalloc.load(
        parts, {"maximize": "availability", "limits": limits, "fleet.size": 20, "defaults.scheme": "stock"}
    )


@pytest.mark.parametrize(("limits", "tolerance"), [({}, None), ({}, 0.05), ({"weight": 5000}, 0.05)])
def test_a_thinned_curve_keeps_its_stated_tolerance(limits, tolerance):
    problem = fleet(150, cost=900_000, **limits)
    curve = optalloc.frontier(problem, "cost", tolerance=tolerance)
    steps = steps_of(curve)
    assert 0 < curve.tolerance <= (tolerance or 0.02) and "thinned" in curve.notes[0]
    for place in np.linspace(1, len(steps) - 1, 12).astype(int):
        best = optalloc.solve(problem.replace({"limits.cost": steps[place, 0] - 1})).measures["unavailability"]
        assert best * (1 - 1e-9) <= steps[place - 1, 1] <= best * (1 + curve.tolerance + 1e-9)


def test_the_curve_saves_plots_and_pickles(tmp_path):
    curve = optalloc.frontier(pools(None))
    for suffix in (".csv", ".xlsx", ".json", ".png"):
        curve.save(tmp_path / f"curve{suffix}")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "curve.csv"), curve.to_frame(), check_dtype=False)
    assert (tmp_path / "curve.png").read_bytes()[1:4] == b"PNG"
    assert list(pickle.loads(pickle.dumps(curve)).points) == list(curve.points)


def test_open_counts_need_an_end():
    with pytest.raises(optalloc.InputError, match="up_to"):
        optalloc.frontier(fleet(3))
    assert optalloc.frontier(fleet(3), up_to=20_000).points[-1].uses["cost"] <= 20_000


def test_a_curve_over_running_cost_crosses_its_jumps_and_its_points_carry_their_limit():
    part = {"name": "A", "failure_rate": 1.0}
    costs = {"per_spare": 6, "repair_capacity": {"coefficient": 3, "exponent": 1.3}, "restart": 60}
    pool = {"name": "pool", "scheme": "standby", "units": {"max": 3}, "crews": 1, "costs": costs, "parts": [part]}
    problem = optalloc.load({"subsystem": [pool | {"repair_rate": {"min": 0.5, "max": 9}}]})
    curve = optalloc.frontier(problem, "running_cost", tolerance=0.1)
    assert 0 < curve.tolerance <= 0.1
    spent, failing = steps_of(curve).T
    for units, rate in itertools.product((1, 2, 3), np.geomspace(0.5, 9, 25)):
        shares = (1 / rate) ** np.arange(units + 1)
        down = shares[-1] / shares.sum()
        cost = 6 * (units - 1) + 3 * rate**1.3 + 60 * down * rate
        assert failing[np.searchsorted(spent, cost * 1.00011, side="right") - 1] <= down * (1 + curve.tolerance)
    assert curve.points[1].limits == {"running_cost": pytest.approx(spent[1], rel=1e-6, abs=0)}
    assert "Running cost  at most" in str(curve.points[1])
