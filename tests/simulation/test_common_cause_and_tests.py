"""The models of common cause and hidden failures against the simulator, which shares no formula with them."""

from dataclasses import replace

import pytest

from failure_samples import COMMON_CAUSE, SEEN, TESTED
from optalloc import evaluate, simulate
from simulation_samples import UNIT, alike, problem

VARIANTS = {f"common cause, {name}": each for name, each in COMMON_CAUSE.items()}
VARIANTS |= {f"tested, {name}": each for name, each in TESTED.items()}


@pytest.mark.parametrize("name", VARIANTS)
def test_model_agrees(name):
    simulation = simulate(problem(VARIANTS[name], mission_time=14), seed=1, events=40_000, times=[9])
    assert simulation.agrees, str(simulation)
    repaired = any(word in str(VARIANTS[name]) for word in ("mttr", "repair_", "test_interval"))
    compared = simulation.subsystems["A"] | {f"{key}(t)": each for key, each in simulation.curves[9].items()}
    long_run = ["availability", "availability(t)", "mtbf", "corrective_rate", "visit_rate"]
    for key in ["reliability", "reliability(t)", "mttf", *long_run * repaired]:
        assert compared[key].verdict in ("inside", "near"), key
    assert compared["mttf"].high < 1.4 * compared["mttf"].low


@pytest.mark.parametrize("change", [{"common_cause": 0.1}, {"coverage": 0.6}, {"common_cause_detected": 0.9}])
def test_the_simulator_tells_a_wrong_model(change):
    def voted(**keys):
        return evaluate(problem(alike("active", 3, UNIT | {"mtbf": 40} | SEEN | keys, test_interval=12)))

    right, wrong = voted(), voted(**change)
    assert not simulate(replace(right, measures=wrong.measures), seed=1, events=60_000).agrees


def test_the_cost_of_tests_agrees():
    tested = alike("active", 3, UNIT | SEEN, test_interval=6, costs={"test": 2, "visit": 3, "repairing": 1})
    simulation = simulate(problem(tested), seed=1, events=40_000)
    cost = simulation.measures["total_cost"]
    assert cost.verdict in ("inside", "near")
    assert cost.high < 1.05 * cost.low


def test_tested_subsystems_that_back_each_other_up_are_seen_in_step():
    pair = [alike("active", 1, {"mtbf": 30, "mttr": 0.5}, test_interval=each) for each in (12, 6)]
    result = evaluate(problem(*pair, structure={"parallel": ["A", "B"]}))
    lost = simulate(result, seed=1, events=150_000).measures["unavailability"]
    assert lost.verdict in ("inside", "near")
    first, second = (own.measures["unavailability"] for own in result.subsystems)
    assert first * second < lost.low
