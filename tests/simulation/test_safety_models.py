"""Imperfect, partial and staggered tests, and failures on demand, against the simulator, which shares no formula."""

from dataclasses import replace

import pytest

from optalloc import evaluate, simulate
from simulation_samples import alike, problem

CHANNEL = {"lambda_du": 0.03, "lambda_dd": 0.02, "mttr": 1, "mrt": 2, "common_cause": 0.2, "common_cause_detected": 0.1}
MISSED = CHANNEL | {"test_coverage": 0.7, "partial_test_coverage": 0.4}
INSTANT = {key: value for key, value in MISSED.items() if key not in ("mttr", "mrt")}
SCHEDULE = {"test_interval": 8, "overhaul_interval": 20, "partial_test_interval": 3}
DIESEL = {"mtbf": 15, "mttr": 2, "start_failure": 0.2, "standby_failure_rate": 0.03}
UNMENDED = {"mtbf": 20, "start_failure": 0.15}
SERVER = {"mtbf": 15, "mttr": 2, "start_failure": 0.1, "failover_failure": 0.2}
WEARS = {"life": {"dist": "weibull", "shape": 2, "scale": 15}, "start_failure": 0.15}


def mixed(first, second, **keys):
    return {"parts": [{"name": "a", **first}, {"name": "b", **second}], "lineup": ["a", "a", "b"], **keys}


VARIANTS = {
    "mrt and one crew": alike("active", 3, CHANNEL, required=2, crews=1, test_interval=8),
    "three classes": alike("active", 3, MISSED | {"lambda_safe": 0.1}, required=2, **SCHEDULE),
    "three classes, replaced at once": alike("active", 2, INSTANT, **SCHEDULE),
    "different parts": mixed(MISSED | {"lambda_safe": 0.1}, INSTANT | {"lambda_safe": 0.2}, required=2, **SCHEDULE),
    "staggered": alike("active", 3, CHANNEL, required=2, stagger=True, test_interval=8),
    "staggered, three classes": alike("active", 2, MISSED, stagger=True, **SCHEDULE),
    "pool, three classes": alike("standby", 2, MISSED | {"standby_failure_rate": 0.04}, warm=1, **SCHEDULE),
    "generators": alike(
        "standby", 3, DIESEL | {"switch_failure": 0.2}, warm="all", hidden_failures="spares", test_interval=6, crews=1
    ),
    "unattended generators": alike(
        "standby", 3, DIESEL | {"switch_failure": 0.1}, required=2, warm=1, switch_failure_rate=0.04, test_interval=6
    ),
    "generators replaced at once": alike(
        "standby", 2, UNMENDED, hidden_failures="spares", switch_failure_rate=0.1, test_interval=6
    ),
    "cold spares": alike("standby", 4, UNMENDED | {"switch_failure": 0.1}, required=2),
    "cold spares that wear": alike("standby", 3, WEARS),
    "repaired pool": alike("standby", 4, DIESEL | {"switch_failure": 0.1}, required=2, warm=1, crews=1),
    "pool, deferred": alike("standby", 3, DIESEL, warm=1, repair="deferred"),
    "pool, slow switchover": alike("standby", 3, DIESEL, warm=1, switchover_time=0.5),
    "pool with no spare": alike("standby", 2, DIESEL, required=2),
    "in turn": mixed(DIESEL | {"switch_failure": 0.2}, DIESEL | {"mttr": 4}, scheme="sequential"),
    "in turn, shocks": mixed(DIESEL | {"common_cause": 0.3}, DIESEL | {"mttr": 4}, scheme="sequential", crews=1),
    "in turn, deferred": alike("sequential", 3, DIESEL | {"switch_failure": 0.2}, repair="deferred"),
    "in turn, cold": alike("sequential", 3, UNMENDED | {"mttr": 3, "switch_failure": 0.2}, repair="deferred"),
    "in turn, alone": alike("sequential", 1, UNMENDED | {"mttr": 3}),
    "failover, any life": mixed(WEARS | {"failover_failure": 0.1, "common_cause": 0.2}, UNMENDED),
    "failover, one crew": mixed(SERVER | {"common_cause": 0.3}, SERVER | {"mttr": 4}, crews=1),
    "failover, deferred": alike("active", 3, SERVER, repair="deferred"),
    "failover, replaced at once": alike("active", 2, SERVER | {"mttr": 0}),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_model_agrees(name):
    simulation = simulate(problem(VARIANTS[name], mission_time=14), seed=1, events=60_000, times=[10])
    assert simulation.agrees, str(simulation)
    text = str(VARIANTS[name])
    compared = simulation.subsystems["A"] | {f"{key}(t)": each for key, each in simulation.curves[10].items()}
    wanted = ["reliability", "reliability(t)", "mttf", *["pfh"] * ("test_interval" in text)]
    wanted += ["availability", "availability(t)", "mtbf", "corrective_rate"] * ("mttr" in text or "test_" in text)
    for key in wanted + ["spurious_trip_rate"] * ("lambda_safe" in text):
        assert compared[key].verdict in ("inside", "near"), key


@pytest.mark.parametrize("change", [{"test_coverage": 0.9}, {"lambda_du": 0.036}, {"lambda_safe": 0.13}])
def test_the_simulator_tells_a_wrong_model(change):
    def voted(**keys):
        return evaluate(problem(alike("active", 2, MISSED | {"lambda_safe": 0.1} | keys, **SCHEDULE)))

    assert not simulate(replace(voted(), measures=voted(**change).measures), seed=1, events=120_000).agrees


def test_the_costs_of_each_kind_of_test_agree():
    costs = {"test": 2, "partial_test": 1, "overhaul": 9, "visit": 3}
    simulation = simulate(
        problem(alike("active", 2, MISSED, stagger=True, costs=costs, **SCHEDULE)), seed=1, events=40_000
    )
    cost = simulation.measures["total_cost"]
    assert cost.verdict in ("inside", "near")
    assert cost.high < 1.05 * cost.low
