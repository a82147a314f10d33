import json
import math

import numpy as np
import pytest

import optalloc
from optalloc.model.json_text import to_json
from optalloc.studies.break_even import break_even
from study_samples import fleet, series

ONLINE, WAITING, INSPECT, REPAIR, REPLACE, REPAIRABLE = 0.01, 0.005, 2.0, 0.5, 1.0, 0.7


def taneja():
    pair = {
        "name": "pair",
        "scheme": "inspected_pair",
        "announced": [False, True],
        "repairable": REPAIRABLE,
        "inspection_time": 1 / INSPECT,
        "replacement_time": 1 / REPLACE,
        "costs": {"repairing": 100, "inspecting": 50, "replacing": 80, "visit": 160, "replacement": 500},
        "parts": [{"name": "A", "failure_rate": ONLINE, "standby_failure_rate": WAITING, "mttr": 1 / REPAIR}],
    }
    return optalloc.load({"maximize": "profit", "economics": {"revenue": 1000}, "subsystem": [pair]})


def profit_line(announced):
    """Profit with free visits, and visits per hour, by renewal reward over one visit of the crew."""
    service = 1 / INSPECT + REPAIRABLE / REPAIR + (1 - REPAIRABLE) / REPLACE
    cost = 50 / INSPECT + 100 * REPAIRABLE / REPAIR + (1 - REPAIRABLE) * (80 / REPLACE + 500)
    inspect, repair, replace = (rate / (rate + ONLINE) for rate in (INSPECT, REPAIR, REPLACE))
    survives = inspect * (REPAIRABLE * repair + (1 - REPAIRABLE) * replace)
    # The crew leaves after the first service that the running unit survives. Unannounced, it finds both units down.
    services = 1 / survives + (not announced)
    idle = 1 / (ONLINE + WAITING) + (not announced) / ONLINE
    up, cycle = idle + (1 - survives) / ONLINE / survives, idle + services * service
    return (1000 * up - services * cost) / cycle, 1 / cycle


def test_tanejas_two_models_earn_the_same_at_the_visit_cost_of_the_closed_form():
    (watched, often), (unwatched, seldom) = profit_line(True), profit_line(False)
    found = break_even(taneja(), "subsystem.pair.costs.visit", 0, 10_000)
    assert found.values == pytest.approx([(watched - unwatched) / (often - seldom)], rel=2e-7, abs=0)
    (change,) = found.changes
    assert (change.below.subsystems[0].announced, change.above.subsystems[0].announced) == (True, False)
    assert change.below.objective == pytest.approx(watched - often * change.value, rel=1e-8, abs=0)
    assert json.loads(to_json(found.to_dict()))["changes"][0]["above"]["status"] == "optimal"


def test_each_change_with_the_budget_is_where_solving_at_every_budget_puts_it():
    problem = series()
    best = [optalloc.solve(problem.replace({"limits.cost": budget})).objective for budget in range(7, 21)]
    steps = [8 + int(place) for place in np.flatnonzero(np.diff([x or 0 for x in best]) > 1e-12)]
    found = break_even(problem, "limits.cost", 7, 20.5, steps=3)
    assert found.values == steps and len(steps) > 5
    assert found.changes[0].below.status == "infeasible"
    assert "feasible only above" in str(found) and "would be missed" in str(found)


def test_times_take_units_and_a_crossing_of_lives_is_found():
    parts = [
        {"name": "wears", "life": {"dist": "weibull", "shape": 2, "scale": 1000}},
        {"name": "random", "mtbf": 2500},
    ]
    unit = {"name": "<b>", "units": 1, "parts": parts}
    problem = optalloc.load({"maximize": "reliability", "mission_time": 1, "subsystem": [unit]})
    found = break_even(problem, "mission_time", "1 day", "1 y")
    assert (found.low, found.high) == (24, 8760)
    assert found.values == pytest.approx([1000**2 / 2500], rel=2e-7, abs=0)
    assert "&lt;b&gt;: 1 x wears -&gt; 1 x random" in found._repr_html_()


def test_a_count_changes_at_whole_numbers():
    problem = fleet(3, maximize=None, minimize="cost", limits={}, require={"availability": 0.98})
    stocks = [[s.stock for s in optalloc.solve(problem.replace({"fleet.size": n})).subsystems] for n in range(1, 13)]
    found = break_even(problem, "fleet.size", 1, 12)
    assert found.values == [n + 1 for n in range(1, 12) if stocks[n] != stocks[n - 1]] != []
    assert not found.notes


def test_a_choice_between_equal_parts_and_a_retuned_rate_are_no_change():
    twins = [{"name": name, "mtbf": 100} for name in "AB"]
    unit = {"name": "unit", "units": 1, "crews": 1, "repair_rate": {"min": 0.1, "max": 9}, "parts": twins}
    unit["costs"] = {"repair_capacity": {"coefficient": 1}}
    problem = optalloc.load({"minimize": "total_cost", "economics": {"downtime_cost": 1}, "subsystem": [unit]})
    assert not break_even(problem, "economics.downtime_cost", 10, 1000, steps=2).changes


def test_it_says_when_nothing_is_feasible_or_time_ran_out():
    assert "infeasible at every value" in str(break_even(series(), "limits.cost", 1, 5, steps=2))
    assert "did not start: the time limit passed" in str(break_even(series(), "limits.cost", 10, 50, time_limit=0))


@pytest.mark.parametrize(
    ("key", "low", "high", "words"),
    [
        ("limits.cots", 1, 2, 'Did you mean "cost"'),
        ("limits.cost", 20, 10, "not below"),
        ("limits.cost", -1, 10, "negative"),
        ("limits.cost", 1, math.nan, "limits.cost"),
        ("limits.cost", None, 10, "limits.cost"),
        ("name", "a", "b", "name"),
    ],
)
def test_bad_input_is_refused(key, low, high, words):
    with pytest.raises(optalloc.InputError, match=words):
        break_even(series(), key, low, high)
