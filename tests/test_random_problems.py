"""Every problem ends, in time, in a sound answer or an `InputError`. `random_problems` has a longer run."""

from collections import Counter

import numpy as np
import pytest

import optalloc
from optalloc.model.subsystem import all_keys
from optalloc.schemes import scheme_names
from optalloc.schemes.shared import k_out_of_n
from random_problems import Draw, outcome_of, random_problem


def test_the_problems_cover_every_scheme_key_and_objective():
    problems = [Draw(seed).problem() for seed in range(1500)]
    blocks = [block for problem in problems for block in problem["subsystem"]]
    assert {block["scheme"] for block in blocks if isinstance(block["scheme"], str)} == set(scheme_names())
    assert {key for block in blocks for key in block} == set(all_keys("subsystem"))
    assert {key for block in blocks for part in block["parts"] for key in part} == set(all_keys("part"))
    assert {problem.get("maximize") or problem["minimize"] for problem in problems} == {
        *("reliability", "availability", "mtbf", "mttf", "production_availability", "profit"),
        *("total_cost", "backorders", "unserved", "cost", "mass"),
    }


@pytest.mark.parametrize("first", [0, 60, 120])
def test_random_problems_end_in_an_answer_or_a_refusal(first):
    outcomes = Counter()
    for seed in range(first, first + 60):
        try:
            outcomes[outcome_of(random_problem(seed), cross_check=True)] += 1
        except Exception as fault:
            fault.add_note(f"seed {seed}: {random_problem(seed)}")
            raise
    assert outcomes["optimal"] >= 10


def plant(*blocks, **top):
    return {"subsystem": [{"name": f"S{place}", **block} for place, block in enumerate(blocks)], **top}


def part(name="A", cost=1, **keys):
    return {"name": name, "uses": {"cost": cost}, **keys}


MISSION = {"maximize": "reliability", "mission_time": 100}
TWO_PARTS = [part(mtbf=3000), part("B", mtbf=900)]
MENDED = [part(mtbf=1000, mttr=50)]
TESTED = [part(mtbf=9000, mttr=8), part("B", mtbf=400, mttr=14)]
AWKWARD = {
    "a million cold spares": (
        plant({"scheme": "standby", "units": [4, 10**6], "parts": TWO_PARTS[:1]}, **MISSION),
        None,
    ),
    "every order of 20,000 units": (
        plant({"scheme": "sequential", "mixing": True, "units": 20_000, "parts": TWO_PARTS}, **MISSION),
        "refused",
    ),
    "a shock to 20,000 units": (
        plant({"units": 20_000, "common_cause": 0.01, "repair": "deferred", "parts": MENDED}, **MISSION),
        None,
    ),
    "the MTTF of 200,001 units": (
        plant(
            {"units": 200_001, "required": 10**5, "parts": [part(life={"dist": "weibull", "shape": 2, "scale": 900})]},
            **MISSION,
        ),
        "optimal",
    ),
    "restarts on an MTTF that a part lacks": (
        plant(
            {"units": 2, "parts": [part(availability=0.99)]},
            minimize="total_cost",
            economics={"downtime_cost": 9, "restart_basis": "first_failure"},
        ),
        "refused",
    ),
    "the MTBF of a system that is never up": (
        plant(
            {"units": 0, "parts": MENDED},
            {"units": 2, "parts": MENDED},
            maximize="mtbf",
            structure={"series": ["S0", {"parallel": ["S1"]}]},
        ),
        "refused",
    ),
    "a million repaired units": (plant({"units": 10**6, "required": 2, "parts": MENDED}, **MISSION), "refused"),
    "a shock to a million tested units": (
        plant({"units": 10**6, "common_cause": 0.1, "test_interval": 99, "parts": MENDED}, maximize="availability"),
        "refused",
    ),
    "an assembly that cannot be afforded": (
        plant(
            {"scheme": "stock", "parts": [part(cost=100, mtbf=17_600, resupply_time=1650)]},
            {"scheme": "stock", "parts": [part("B", mtbf=243_000, resupply_time=222, parent="S0")]},
            maximize="availability",
            limits={"cost": 49},
        ),
        "optimal",
    ),
    "tests that seldom coincide": (
        plant(
            {"units": 4, "test_interval": [763, 3600], "parts": TESTED},
            {"units": {"max": 4}, "mixing": True, "test_interval": 205, "parts": TESTED},
            maximize="availability",
            structure={"parallel": ["S0", "S1"]},
        ),
        None,
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_problem(name):
    """Where no outcome is given, it depends on the speed of the machine, but is never a refusal."""
    problem, expected = AWKWARD[name]
    assert outcome_of(problem) in ([expected] if expected else ["optimal", "feasible", "unknown"])


def test_an_objective_that_has_no_exact_figure_is_refused():
    life = {"dist": "weibull", "shape": 2, "scale": 900}
    maintained = {"units": 2, "pm_interval": 300, "pm_time": 2, "parts": [part(life=life)]}
    with pytest.raises(optalloc.NoExactModel, match="MTTF"):
        optalloc.solve(optalloc.load(plant(maintained, {"units": 1, "parts": TWO_PARTS}, maximize="mttf")))


def test_an_expected_availability_never_passes_1():
    pumps = {"scheme": "standby", "units": 5, "parts": [part(failures=1, exposure=19_200, mttr=1.79)]}
    result = optalloc.evaluate(optalloc.load(plant(pumps, uncertainty=True, draws=1000)))
    assert 1 - 1e-15 < result.subsystems[0].measures["availability"] <= 1


def test_under_uncertain_rates_only_a_tested_subsystem_has_a_rate_of_tests():
    unit = {"units": 2, "parts": [part(mtbf=9e4, error_factor=3, mttr=8)]}
    result = optalloc.evaluate(optalloc.load(plant(unit | {"test_interval": 500}, unit, uncertainty=True, draws=1000)))
    assert [own.measures.get("test_rate") for own in result.subsystems] == [
        pytest.approx(2 / 500, rel=1e-9, abs=0),
        None,
    ]


def test_large_groups_get_the_same_figures_a_few_designs_at_a_time(monkeypatch):
    lives, repair = np.array([[900.0, 400.0, 70.0], [50.0, 60.0, 2000.0]]), np.array([5.0, 9.0, 30.0])
    down = repair / (lives + repair)
    unit = {"unavailability": down, "availability": 1 - down, "frequency": down / repair, "visit": down / repair}

    def figures():
        return [k_out_of_n.independent([6, 3], 2, unit), k_out_of_n.queued([6, 3], 2, 2, lives, repair)]

    together = figures()
    monkeypatch.setattr(k_out_of_n, "_MAX_CELLS", 18)
    for whole, pieces in zip(together, figures(), strict=True):
        assert pieces == {name: pytest.approx(values, rel=1e-12, abs=0) for name, values in whole.items()}
