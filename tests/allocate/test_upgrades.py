"""Existing plant, blocks that may be left out, and uses that are not linear in the count."""

import math
from pathlib import Path

import pytest

import optalloc
import upgrade_samples as samples
from optalloc.allocate.menus.units import enumerated, mix_sets
from optalloc.schemes.optimistic import mixes

EXAMPLE = Path(__file__).parents[2] / "examples" / "plant_upgrade.toml"


def part(name="A", **keys):
    return {"name": name, "mtbf": 900, "mttr": 100, "uses": {"cost": 10, "floor": 2}} | keys


def problem(*subsystems, **top):
    named = [{"name": f"S{place}", "parts": [part()]} | keys for place, keys in enumerate(subsystems)]
    return {"maximize": "availability", "limits": {"cost": 10}, "subsystem": named} | top


def solved(data, **settings):
    return optalloc.solve(optalloc.load(data), **settings)


@pytest.mark.parametrize("seed", range(40))
def test_random_problems_equal_brute_force(seed, monkeypatch):
    # Even these few mixes are made to go through the tree of sets, or to be thinned by dominance.
    monkeypatch.setattr(enumerated, "_FEW_MIXES", 0 if seed % 3 else 20)
    if seed % 3 == 1:
        monkeypatch.setattr(mix_sets, "_TOO_MANY", (0, 0))
        monkeypatch.setattr(mix_sets, "_MANY_ALONE", (0, 0))
        monkeypatch.setattr(mixes.IndependentUnits, "few", 1)
    data = samples.random_problem(seed)
    result, best = solved(data), samples.best_objective(data)
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == (None if best is None else pytest.approx(best, rel=1e-9, abs=1e-12))


def test_a_count_that_fits_is_found_beyond_those_that_do_not():
    dear_until_twelve = [50] * 11 + [9, 60]
    result = solved(problem({"parts": [part(uses={"cost": {"by_count": dear_until_twelve}})]}))
    assert (result.status, result.subsystems[0].units, result.uses["cost"]) == ("optimal", 12, 9)


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_the_frontier_runs_over_new_spend(seed):
    data = samples.random_problem(seed) | {"limits": {"cost": 150}, "sunk": ["cost"], "require": {}}
    steps = []
    for cost, down in sorted((round(uses["cost"], 6), 1 - up) for up, uses, _ in samples.every_system(data)):
        if not steps or down < steps[-1][1] - 1e-13:
            steps.append((cost, down))
    curve = optalloc.frontier(optalloc.load(data), "cost", measure="availability").to_dict()["points"]
    assert len(steps) > 3
    assert [(row["cost"], row["unavailability"]) for row in curve] == [
        pytest.approx(step, rel=1e-6, abs=0) for step in steps
    ]


def test_the_proposal_is_set_beside_today():
    parts = [part("old"), part("new", mtbf=9900, uses={"cost": 30, "floor": 1})]
    pumps = {"parts": parts, "mixing": True, "existing": {"old": 2}}
    result = solved(problem(pumps, limits={"cost": 30, "floor": 4}, economics={"downtime_cost": 100, "revenue": 50}))
    assert (result.baseline.measures["unavailability"], result.baseline.uses) == (
        pytest.approx(0.01, rel=1e-6, abs=0),
        {"cost": 0, "floor": 4},
    )
    assert result.upgrade == {
        "changes": {"S0": {"keep": {"old": 1}, "remove": {"old": 1}, "add": {"new": 1}}},
        "new_spend": {"cost": 30},
        "downtime_saved": pytest.approx(8760 * 0.009, rel=1e-6, abs=0),
        "saving": pytest.approx(150 * 0.009, rel=1e-6, abs=0),
        "payback": pytest.approx(30 / 1.35, rel=1e-6, abs=0),
    }
    assert list(result.warnings) == []
    lines = [" ".join(line.split()) for line in str(result).splitlines()]
    assert {"S0 1 x old 1 x old 1 x new", "Downtime (h a year) 87.6 8.76", "New spend 30"} <= set(lines)


def test_an_infeasible_problem_still_gives_todays_figures():
    result = solved(problem({"existing": {"A": 1}}, require={"availability": 0.999}))
    assert (result.status, result.baseline.measures["availability"]) == (
        "infeasible",
        pytest.approx(0.9, rel=1e-6, abs=0),
    )
    assert "Today's plant" in str(result)


def test_todays_settings_are_used_for_the_baseline():
    keys = {"existing": {"A": 2}, "crews": [1, 2], "scheme": ["active", "standby"]}
    result = solved(problem(keys | {"today": {"crews": 1, "scheme": "standby"}}))
    assert result.baseline.measures["unavailability"] == pytest.approx(1 / (1 + 9 + 81), rel=1e-12, abs=0)
    assert list(result.warnings) == []
    assert "crews 1 to" in str(result) and "crews 2" in str(result)


def test_the_example_is_clean_and_replaces_a_pump():
    result = optalloc.solve(optalloc.load(EXAMPLE), strict=True)
    assert result.upgrade["changes"]["tie"]["add"] == {"breaker": 1}
    assert sum(len(own["remove"]) for own in result.upgrade["changes"].values()) == 1


@pytest.mark.parametrize(
    ("data", "words", "has_baseline"),
    [
        (problem({"existing": {"A": 2}, "crews": [1, 2]}), "today = { crews = 1 }", True),
        (problem({"existing": {"A": 1}}, {"units": 1}), "charged as new", True),
        (problem({"existing": {"A": 1}}, {}), "there is no baseline", False),
        (problem({"existing": {"A": 1, "B": 1}, "parts": [part(), part("B")]}), "mixing = true", True),
        (problem({"existing": {"A": 3}, "scheme": "priority"}), "cannot take", False),
        (problem({"existing": {"A": 1}, "parts": [part(uses={"eur": 1})]}, limits={"eur": 2}), 'sunk = ["eur"]', True),
        (problem({}, sunk=["cost"]), "sunk has no effect", False),
        (problem({"today": {"crews": 1}}), "today has no effect", False),
        (problem({"units": [0, 1]}), "never works without it", False),
    ],
)
def test_a_doubtful_input_gets_one_warning(data, words, has_baseline):
    result = solved(data)
    assert [words in warning for warning in result.warnings] == [True]
    assert (result.baseline is not None) == has_baseline


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (problem({"existing": {"B": 1}}), 'existing: there is no part "B"'),
        (problem({"existing": {"A": -1}}), "not a usable count"),
        (problem({"existing": {"A": 1}}, sunk=["cots"]), 'Did you mean "cost"'),
        (problem({"existing": {"A": 1}, "today": {"units": 2}}), "today.units"),
        (problem({"existing": {"A": 1}, "today": {"crews": [1, 2]}}), "only one value"),
        (problem({"existing": {"A": 1}, "today": {"lineup": ["A", "A"]}}), "today.lineup"),
        (problem({"existing": {"A": 1}, "parts": [part(mtbf=[500, 900])]}), "cannot be chosen"),
        (problem({"existing": {"A": 2}, "parts": [part(uses={"cost": {"by_count": [1]}})]}), "by_count stops at 1"),
        (problem({"units": 2, "parts": [part(uses={"cost": {"by_count": [1]}})]}), "by_count stops at 1"),
        (problem({"parts": [part(uses={"cost": {"by_count": []}})]}), "not a list of amounts"),
        (problem({"parts": [part(uses={"cost": {"by_count": [1, -1]}})]}), "negative"),
        (problem({"parts": [part(uses={"cost": {"bycount": [1]}})]}), '"by_count"'),
        (problem({"parts": [part(uses={"cost": {"exponent": 90}})]}), "not a usable number"),
        (problem({"parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": {"exponent": 1}}}]}), "has none"),
        (problem({"scheme": "stock", "existing": {"A": 1}, "parts": [part(resupply_time=9)]}), "owned"),
        (problem({"scheme": "stock", "parts": [part(resupply_time=9, uses={"cost": {"by_count": [1]}})]}), "by_count"),
        (problem({"scheme": "not_fitted"}), "units = 0"),
        (problem({"units": {"min": 2, "max": 0}}), "above max"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, words):
    with pytest.raises(optalloc.InputError) as caught:
        solved(data)
    assert words in str(caught.value)


CHAIN = {"start": "up", "down": ["down"], "transitions": [["up", "down", 0.001], ["down", "up", 0.1]]}


@pytest.mark.parametrize(
    "scheme", ["active", "standby", "sequential", "load_sharing", "priority", "inspected_pair", "markov"]
)
def test_any_scheme_can_be_left_out(scheme):
    spare = {"scheme": scheme, "units": [0, 2]} | (CHAIN if scheme == "markov" else {})
    data = problem({"units": 1}, spare, structure={"parallel": ["S0", "S1"]}, mission_time=300)
    assert solved(data | {"limits": {"cost": 30}}).subsystems[1].units == 2
    result = solved(data)
    assert (result.status, result.subsystems[1].units, result.uses["cost"]) == ("optimal", 0, 10)
    alone = {"availability": 0.9, "reliability": math.exp(-1 / 3), "mttf": 900, "mtbf": 900}
    assert {key: result.measures[key] for key in alone} == pytest.approx(alone, rel=1e-6, abs=0)
    assert "not fitted" in str(result) and not result.lower_bounds
    assert optalloc.evaluate(optalloc.load(data, {"subsystem.S1.units": 0})).measures == result.measures

    seen = optalloc.simulate(result, events=8000, times=[200])
    assert all(seen.measures[key].verdict in ("inside", "near") for key in alone)
    assert seen.subsystems["S1"]["unavailability"].high == 1
    assert all(each.verdict in ("inside", "near") for each in seen.curves[200].values())


def test_a_block_left_out_goes_through_the_studies(tmp_path):
    data = problem({"units": 1}, {"units": [0, 1]}, structure={"parallel": ["S0", "S1"]}, limits={"cost": 19})
    result = solved(data)
    assert set(optalloc.sensitivity(result)["input"]) >= {"subsystem.S0.parts.A.mtbf", "limits.cost"}
    assert optalloc.over_time(result, [1e6])["availability"].tolist() == [pytest.approx(0.9, rel=1e-6, abs=0)]
    optalloc.report(result, tmp_path / "page.html")
    assert "not fitted" in (tmp_path / "page.html").read_text()
