"""Reliability and MTTF where repaired subsystems back each other up, against an explicit chain of the units."""

import itertools
import math
import random

import numpy as np
import pytest
from scipy.linalg import expm

import optalloc
from optalloc import Problem
from optalloc.allocate.menus.groups import whole_modules

BRIDGE = [["A", "D"], ["B", "E"], ["A", "C", "E"], ["B", "C", "D"]]
PAIR = [["A"], ["B"]]
LOGNORMAL = {"dist": "lognormal", "mu": 2, "sigma": 0.5}


def block(name, mtbf, mttr, units=1, cost=1, **part):
    repair = {} if mttr is None else {"mttr": mttr}
    return {
        "name": name,
        "units": units,
        "parts": [{"name": "p", "mtbf": mtbf, **repair, "uses": {"cost": cost}, **part}],
    }


def problem(paths, blocks, mission=500, **top):
    data = {"format": 1, "mission_time": mission, "structure": {"paths": paths}, "subsystem": blocks}
    return Problem.from_dict(data | top)


def explicit(paths, blocks, counts, time):
    """The unreliability and the MTTF, from a dense generator over the number of failed units in each subsystem."""
    names = [each["name"] for each in blocks]

    def works(state):
        up = {name for name, failed, count in zip(names, state, counts, strict=True) if failed < count}
        return any(up >= set(path) for path in paths)

    states = [state for state in itertools.product(*(range(count + 1) for count in counts)) if works(state)]
    index = {state: row for row, state in enumerate(states)}
    rates = np.zeros((len(states) + 1, len(states) + 1))
    for state, place in itertools.product(states, range(len(blocks))):
        part, failed = blocks[place]["parts"][0], state[place]
        for step, rate in ((1, (counts[place] - failed) / part["mtbf"]), (-1, failed / part.get("mttr", math.inf))):
            if rate:
                rates[index[state], index.get((*state[:place], failed + step, *state[place + 1 :]), -1)] += rate
    rates -= np.diag(rates.sum(axis=1))
    return expm(rates * time)[0, -1], np.linalg.solve(-rates[:-1, :-1], np.ones(len(states)))[0]


def test_two_repaired_chillers_in_parallel():
    result = optalloc.evaluate(problem(PAIR, [block(name, 7500, 8) for name in "AB"], 8760))
    assert result.measures["reliability"] == pytest.approx(0.9975215466874321, rel=1e-12, abs=0)
    assert result.measures["mttf"] == pytest.approx((3 / 7500 + 1 / 8) * 7500**2 / 2, rel=1e-12, abs=0)
    assert not result.lower_bounds
    assert "bound" not in str(result)


@pytest.mark.parametrize(
    "paths",
    [
        BRIDGE,
        [["A", "C"], ["B", "C"]],
        [["A", "C"], ["A", "D"], ["B", "C"], ["B", "D"]],
        [[one, two, "E"] for one, two in itertools.combinations("ABCD", 2)],
    ],
    ids=["bridge", "pair and single", "two pairs", "two of four and single"],
)
@pytest.mark.parametrize("seed", range(3))
def test_figures_match_an_explicit_chain(paths, seed):
    draw = random.Random(seed)
    blocks = [
        block(name, draw.uniform(100, 900), draw.choice([None, 5, 20, 60]), draw.randint(1, 3 if seed else 1))
        for name in sorted({name for path in paths for name in path})
    ]
    counts, subject = [each["units"] for each in blocks], problem(paths, blocks)
    measures, (lost, mttf) = optalloc.evaluate(subject).measures, explicit(paths, blocks, counts, 500)
    assert measures["unreliability"] == pytest.approx(lost, rel=1e-8, abs=0)
    assert measures["mttf"] == pytest.approx(mttf, rel=1e-7, abs=0)
    later = optalloc.over_time(subject, [0, 3000])["unreliability"].tolist()
    assert later == pytest.approx([0, explicit(paths, blocks, counts, 3000)[0]], rel=1e-8, abs=0)


def test_a_subsystem_that_is_not_fitted_is_down_throughout():
    blocks = [block("A", 300, 5), block("B", 400, 9), block("C", 500, 7, 0)]
    paths = [["A"], ["B"], ["C"]]
    measures = optalloc.evaluate(problem(paths, blocks)).measures
    expected = explicit(paths, blocks, [1, 1, 0], 500)
    assert (measures["unreliability"], measures["mttf"]) == pytest.approx(expected, rel=1e-9, abs=0)
    blocks = [block(name, 300, 5, {"min": 0, "max": 1}) for name in "ABC"]
    result = optalloc.solve(problem(paths, blocks, minimize="cost", require={"reliability": 0.9}))
    assert (result.status, result.objective) == ("optimal", 2)


def general_pair(units=1, **top):
    blocks = [block(name, 300, None, units, repair_time=LOGNORMAL) for name in "AB"]
    return problem(PAIR, blocks, **top)


def test_a_figure_with_no_joint_chain_is_labelled():
    result = optalloc.evaluate(general_pair())
    assert result.measures["unreliability"] == pytest.approx(math.expm1(-500 / 300) ** 2, rel=1e-9, abs=0)
    assert list(result.lower_bounds) == ["reliability"]
    assert "mttf" not in result.measures
    (line,) = (line for line in str(result).splitlines() if line.startswith("Reliability"))
    assert "at least" in line
    assert "lower bound" in line
    assert "lower bound" in optalloc.over_time(general_pair(), [100]).attrs["notes"][0]


def test_too_large_a_joint_chain_is_refused_before_it_is_built():
    names = [f"B{number}" for number in range(40)]
    result = optalloc.evaluate(problem([[name] for name in names], [block(name, 50, 5) for name in names]))
    assert list(result.lower_bounds) == ["reliability"]
    assert "the limit is 50,000" in result.notes[0]


def test_a_lower_bound_short_of_a_floor_proves_nothing():
    assert optalloc.evaluate(general_pair(require={"reliability": 0.3})).status == "feasible"
    assert optalloc.evaluate(general_pair(require={"reliability": 0.8})).status == "unknown"
    result = optalloc.solve(general_pair(minimize="cost", require={"reliability": 0.8}))
    assert result.status == "unknown"
    assert "may still exist" in result.warnings[0]


def test_the_simulator_sees_the_true_figure():
    exact = optalloc.simulate(problem(PAIR, [block(name, 300, 8) for name in "AB"]), events=100_000, times=[200])
    assert {exact.measures[key].verdict for key in ("reliability", "mttf")} <= {"inside", "near"}
    assert exact.curves[200]["reliability"].verdict in ("inside", "near")
    bounded = optalloc.simulate(general_pair(), events=50_000).measures["reliability"]
    assert bounded.verdict == "approximate"
    assert bounded.low > 2 * bounded.analytic


CHOICES = [("A", 300, 2, 3), ("B", 900, 90, 2), ("C", 500, 10, 1), ("D", 4000, 30, 2)]
TRAINS = [["A", "D"], ["B", "C", "D"]]


def choices(units):
    return [block(name, mtbf, mttr, units, cost) for name, mtbf, mttr, cost in CHOICES]


@pytest.fixture(scope="module")
def every_design():
    """The cost and the true unreliability of each."""
    return [
        (np.dot(counts, [cost for *_, cost in CHOICES]), explicit(TRAINS, choices(1), counts, 500)[0])
        for counts in itertools.product((1, 2, 3), repeat=len(CHOICES))
    ]


@pytest.mark.parametrize("budget", [8, 11, 14, 19])
def test_the_most_reliable_design_is_the_true_one(every_design, budget):
    result = optalloc.solve(problem(TRAINS, choices({"max": 3}), maximize="reliability", limits={"cost": budget}))
    best = min(lost for cost, lost in every_design if cost <= budget)
    assert (result.status, list(result.warnings)) == ("optimal", [])
    assert result.measures["unreliability"] == pytest.approx(best, rel=1e-7, abs=0)


@pytest.mark.parametrize("units", [{"max": 3}, {"min": 1}], ids=["closed", "open"])
@pytest.mark.parametrize("floor", [0.6, 0.99, 0.999])
def test_the_cheapest_design_is_the_true_one(every_design, floor, units):
    result = optalloc.solve(problem(TRAINS, choices(units), minimize="cost", require={"reliability": floor}))
    assert (result.status, result.objective) == ("optimal", min(c for c, lost in every_design if 1 - lost >= floor))


@pytest.mark.parametrize("objective", ["availability", "mtbf", "total_cost"])
def test_a_floor_on_true_reliability_beside_another_objective(objective):
    top = {"economics": {"downtime_cost": 1e4}, "defaults": {"costs": {"per_spare": 3}}}
    fixed = (
        [block(name, mtbf, mttr, count, cost) for (name, mtbf, mttr, cost), count in zip(CHOICES, counts, strict=True)]
        for counts in itertools.product((1, 2), repeat=len(CHOICES))
    )
    results = [optalloc.evaluate(problem(TRAINS, blocks, **top)) for blocks in fixed]
    values = [
        each.measures[objective] for each in results if each.uses["cost"] <= 13 and each.measures["reliability"] >= 0.98
    ]
    top |= {"minimize" if objective == "total_cost" else "maximize": objective}
    top |= {"limits": {"cost": 13}, "require": {"reliability": 0.98}}
    result = optalloc.solve(problem(TRAINS, choices({"max": 2}), **top))
    assert result.status == "optimal"
    assert result.objective == pytest.approx((min if objective == "total_cost" else max)(values), rel=1e-11, abs=0)


def test_a_floor_beyond_the_lower_bound_is_not_called_infeasible():
    blocks = [block(name, 7500, 8) for name in "AB"]
    statuses = [
        optalloc.solve(problem(PAIR, blocks, 8760, minimize="cost", require={"reliability": floor})).status
        for floor in (0.99, 0.999)
    ]
    assert statuses == ["optimal", "infeasible"]


def test_the_frontier_is_the_true_one(every_design):
    curve = optalloc.frontier(problem(TRAINS, choices({"max": 3}), maximize="reliability", limits={"cost": 14}))
    for point in curve.points:
        best = min(lost for cost, lost in every_design if cost <= point.uses["cost"])
        assert point.measures["unreliability"] == pytest.approx(best, rel=1e-7, abs=0)
    assert len(curve.points) > 3


def test_an_optimum_on_the_lower_bound_claims_no_proof(every_design, monkeypatch):
    monkeypatch.setattr(whole_modules, "MAX_COMBINATIONS", 0)
    best = optalloc.solve(problem(TRAINS, choices({"max": 3}), maximize="reliability", limits={"cost": 14}))
    assert (best.status, best.bound, best.gap) == ("feasible", None, None)
    assert "lower bound" in best.warnings[0]

    def cheapest(floor):
        return optalloc.solve(problem(TRAINS, choices({"max": 3}), minimize="cost", require={"reliability": floor}))

    binding, true_cost = cheapest(0.999), min(cost for cost, lost in every_design if lost <= 0.001)
    assert binding.status == "feasible"
    assert binding.bound <= true_cost <= binding.objective
    assert "lower bound" in binding.warnings[0]
    idle = cheapest(0.6)
    assert (idle.status, idle.objective, list(idle.warnings)) == ("optimal", 8, [])
