"""Every scheme against the simulator, and wrong models against it too."""

from dataclasses import replace

import pytest

import optalloc
from optalloc import evaluate, simulate
from simulation_samples import CHAIN, LEFT_OUT, TANEJA, UNIT, VARIANTS, WARM, WEIBULL, alike, problem, stock

EVENTS = 150_000


def spread(estimate):
    """Half the interval, as a share of the figure."""
    return (estimate.high - estimate.low) / 2 / abs(estimate.value)


def agreeing(subject, **options):
    simulation = simulate(subject, seed=1, **{"events": EVENTS, **options})
    assert simulation.agrees, str(simulation)
    return simulation


def assert_tight(estimates, *keys, within=0.05):
    for key in keys:
        assert estimates[key].verdict in ("inside", "near"), key
        assert spread(estimates[key]) < within, key


@pytest.mark.parametrize("name", VARIANTS)
def test_scheme_agrees(name):
    simulation = agreeing(problem(VARIANTS[name], mission_time=14), events=110_000, times=[9])
    curve = {"R(t)": simulation.curves[9]["reliability"], "A(t)": simulation.curves[9].get("availability")}
    found = simulation.measures | curve
    repaired = any(word in str(VARIANTS[name]) for word in ("mttr", "repair_", "markov"))
    expected = {"reliability", "mttf", "R(t)", *("availability", "A(t)") * repaired} - LEFT_OUT.get(name, set())
    for key in expected:
        assert found[key].verdict in ("inside", "near"), key
        if key == "mttf":
            assert spread(found[key]) < 0.09
        else:
            assert found[key].high - found[key].low < 0.08, key
    if "availability" in expected:
        assert_tight(found, "mtbf", within=0.09)
        assert all(estimate.verdict for key, estimate in simulation.subsystems["A"].items() if key.endswith("_rate"))


WRONG = [
    ("active, one crew", {"crews": 2}),
    ("active, deferred", {"repair": "immediate"}),
    ("one unit, planned stops", {"pm_interval": 8}),
    ("standby, pool", {"warm": 2}),
    ("standby, warm-up", {"warmup": 2.5}),
    ("standby, Gaver's pair", {"repair_rate": 0.2}),
    ("switch worn and restored", {"switch_failure_rate": 0.065}),
    ("switch restored, cold spares", {"switch_repair_time": 7}),
    ("slow switchover", {"switchover_time": 1.4}),
    ("pair with maintenance", {"pm_time": 2}),
    ("sequential, immediate", {"crews": 1}),
    ("load sharing, one crew", {"crews": 2}),
    ("priority, head of line", {"discipline": "preemptive_resume"}),
    ("inspected, announced", {"announced": False}),
    ("inspected, unannounced", {"repairable": 0.66}),
    ("chain", {"parameters": {"mend": 0.46}}),
]


@pytest.mark.parametrize(("name", "change"), WRONG)
def test_figures_of_a_slightly_different_model_disagree(name, change):
    right, wrong = (evaluate(problem(VARIANTS[name] | keys, mission_time=14)) for keys in ({}, change))
    simulation = simulate(replace(right, measures=wrong.measures, subsystems=wrong.subsystems), 1, events=EVENTS)
    assert not simulation.agrees
    assert "DISAGREES" in str(simulation)


def test_a_wrong_curve_disagrees(monkeypatch):
    from optalloc.allocate.evaluation import system_curve

    right = system_curve.curve
    monkeypatch.setattr(
        system_curve, "curve", lambda diagram, designs, times, kind: right(diagram, designs, times * 1.25, kind)
    )
    curves = simulate(problem(alike("active", 2, UNIT, required=2)), events=EVENTS, times=[2]).curves
    assert {curves[2][key].verdict for key in ("reliability", "availability")} == {"disagrees"}


POOL = alike("standby", 4, WARM, required=2, warm=1, crews=2, repair_rate=0.2)
INSPECTED = alike("inspected_pair", 2, WARM, **TANEJA)
CHARGED = {
    "restart": POOL,
    "repairing": POOL,
    "corrective": POOL,
    "visit": POOL,
    "preventive": VARIANTS["pair with maintenance"],
    "inspecting": INSPECTED,
    "replacing": INSPECTED,
    "replacement": INSPECTED,
}


@pytest.mark.parametrize("cost", CHARGED)
def test_each_running_cost_alone(cost):
    simulation = agreeing(problem(CHARGED[cost] | {"costs": {cost: 7}}))
    assert_tight(simulation.measures, "total_cost")
    assert_tight(simulation.subsystems["A"], "running_cost")


def test_standing_costs_add_to_the_rest():
    costs = {"per_spare": 2, "per_warm": 3, "per_crew": 5, "repair_capacity": {"coefficient": 100, "exponent": 2}}
    cost = agreeing(problem(POOL | {"costs": costs | {"visit": 1}}), events=20_000).measures["total_cost"]
    assert cost.value == pytest.approx(2 * 2 + 3 + 2 * 5 + 2 * 100 * 0.2**2, abs=0.1)
    assert spread(cost) < 0.001


def test_restarts_at_the_rate_of_first_failures():
    simulation = agreeing(problem(POOL | {"costs": {"restart": 7}}, economics={"restart_basis": "first_failure"}))
    assert_tight(simulation.measures, "total_cost", within=0.08)
    assert simulation.measures["total_cost"].high < 7 * simulation.measures["outage_frequency"].low


def test_a_chain_with_its_own_costs():
    assert_tight(agreeing(problem(CHAIN)).measures, "total_cost", within=0.02)


def test_downtime_and_revenue_are_charged_on_the_system():
    economics = {"downtime_cost": 20, "revenue": 100}
    simulation = agreeing(problem(POOL | {"costs": {"visit": 9}}, CHAIN, economics=economics))
    assert_tight(simulation.measures, "total_cost", "profit")


def test_resupplied_stock():
    fleet = {"size": 12, "utilisation": 0.5}
    simulation = agreeing(problem(stock(3, mtbf=20, resupply_time=10), fleet=fleet), times=[6])
    assert_tight(simulation.subsystems["A"], "unavailability", "backorders", "fill_rate")
    assert_tight(simulation.curves[6], "unavailability")


def test_stocks_in_a_fleet_beside_another_scheme():
    stocks = stock(2, mtbf=60, resupply_time=10), stock(1, mtbf=90, resupply_time=15)
    assert_tight(agreeing(problem(*stocks, POOL, fleet={"size": 12})).measures, "unavailability")


def test_sherbrookes_availability_is_marked_as_approximate():
    """One system with no stock is whole when nothing is in resupply: exp(-1), against the formula's (1 - 1/2)^2."""
    own = agreeing(problem(stock(0, mtbf=20, resupply_time=10, installed=2))).subsystems["A"]
    assert own["availability"].verdict == "approximate"
    assert own["availability"].value == pytest.approx(0.367879, abs=0.01)
    assert_tight(own, "backorders")


def test_mission_kit():
    kit = stock(4, mtbf=30, installed=3)
    simulation = agreeing(problem(kit, POOL, fleet={"size": 4, "utilisation": 0.5}, mission_time=15), times=[10])
    assert_tight(simulation.subsystems["A"], "reliability", "mttf")
    assert_tight(simulation.measures, "reliability", "mttf", within=0.08)
    assert_tight(simulation.curves[10], "reliability")


BRIDGE = [["in", "A"], ["in", "B"], ["A", "C"], ["B", "C"], ["A", "D"], ["B", "E"], ["C", "D"], ["C", "E"]]
STRUCTURES = {
    "series": {},
    "paths": {"structure": {"paths": [["A", "D"], ["B", "E"], ["A", "C", "E"], ["B", "C", "D"]]}},
    "edges": {"structure": {"edges": [*BRIDGE, ["D", "out"], ["E", "out"]]}},
    "nested": {"structure": {"series": [{"parallel": ["A", "B"]}, {"required": 2, "of": ["A", "C", "D", "E"]}]}},
}
REPAIRED = ["active, one crew", "standby, warm-up", "one unit", "priority, preemptive", "chain"]
UNREPAIRED = ["active, no repair", "standby, warm-up, no repair", "standby, cold", "load sharing, no repair"]


@pytest.mark.parametrize("form", STRUCTURES)
def test_repaired_network(form):
    subject = problem(*(VARIANTS[name] for name in REPAIRED), mission_time=8, **STRUCTURES[form])
    simulation = agreeing(subject, events=400_000, times=[5])
    assert_tight(simulation.measures, "unavailability", "mtbf", "mttr", within=0.12)
    assert_tight(simulation.curves[5], "availability", within=0.08)
    if form == "series":
        assert_tight(simulation.measures, "unreliability", "mttf", within=0.2)
        assert_tight(simulation.curves[5], "reliability", within=0.08)
    else:
        assert simulation.measures["reliability_with_repair"].low > simulation.measures["reliability"].analytic


def test_network_of_chains():
    names = ["standby, warm-up, no repair", "chain", "load sharing, no repair", "chain", "load sharing, one crew"]
    subject = problem(*(VARIANTS[name] for name in names), mission_time=20, **STRUCTURES["nested"])
    simulation = agreeing(subject, events=300_000, times=[12])
    assert_tight(simulation.measures, "reliability", "mttf", within=0.25)
    assert_tight(simulation.curves[12], "reliability", within=0.25)


@pytest.mark.parametrize("form", STRUCTURES)
def test_unrepaired_network(form):
    # A warm-up ends an outage, which beside a Weibull life leaves a structure with only a lower bound.
    names = [name if form == "series" or "warm-up" not in name else "standby, cold" for name in UNREPAIRED]
    members = [*(VARIANTS[name] for name in names), alike("active", 1, {"life": WEIBULL})]
    assert_tight(
        agreeing(problem(*members, mission_time=8, **STRUCTURES[form])).measures, "reliability", "mttf", within=0.12
    )


def test_a_subsystem_comes_back_from_a_slow_switchover_so_the_analytic_mttf_is_a_lower_bound():
    slow = alike("standby", 4, {"mtbf": 10}, switchover_time=1)
    subject = problem(slow, VARIANTS["one unit, maintenance only"], structure={"parallel": ["A", "B"]})
    mttf = agreeing(subject).measures["mttf"]
    assert "mttf" in optalloc.evaluate(subject).lower_bounds
    assert mttf.verdict == "approximate"
    assert mttf.analytic < mttf.low


def test_parts_given_by_their_reliability():
    members = [alike("active", 3, {"reliability": 0.7}, required=2), alike("active", 1, {"reliability": 0.6})]
    simulation = agreeing(problem(*members, structure={"parallel": ["A", "B"]}))
    assert_tight(simulation.measures, "unreliability", within=0.02)
