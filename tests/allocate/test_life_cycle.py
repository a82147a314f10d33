"""Life-cycle cost and net present value, against enumeration and sums over the years."""

import itertools
import math

import pytest
from scipy.stats import poisson

import optalloc
from money_samples import best_value, every_system, present_value, random_plant

MONEY = {"downtime_cost": 900, "service_life": "20 y", "discount_rate": 0.08}
WORTH = 8760 * sum(1.08**-year for year in range(1, 21))
OLD = {"name": "old", "mtbf": 2500, "mttr": 90, "upkeep": 1.1, "uses": {"cost": 14000}}
NEW = {"name": "new", "mtbf": 12000, "mttr": 40, "upkeep": "3504 /y", "uses": {"cost": 69000}}


def pumps(subsystem=None, **keys):
    pumps = {"name": "pumps", "mixing": True, "parts": [OLD, NEW], **(subsystem or {})}
    return optalloc.load({"minimize": "life_cycle_cost", "economics": MONEY, "subsystem": [pumps]} | keys)


def plant_or_skip(seed):
    data = random_plant(seed)
    try:
        return data, optalloc.load(data)
    except optalloc.InputError:
        assert not list(every_system(data))
        pytest.skip("no part reaches the units that are required")


@pytest.mark.parametrize("seed", range(24))
def test_every_method_agrees_with_enumeration(seed):
    data, problem = plant_or_skip(seed)
    best = best_value(data, every_system(data))
    exact, heuristic = (("branch",), ("greedy",)) if problem.structure else (("dp", "milp"), ("lagrangian", "greedy"))
    for method in exact:
        result = optalloc.solve(problem, method)
        assert result.status == ("infeasible" if best is None else "optimal")
        assert result.objective == (best and pytest.approx(best, rel=1e-9, abs=0))
    sign = -1 if problem.maximize else 1
    for result in (optalloc.solve(problem, method) for method in heuristic if best):
        if result.subsystems:
            assert sign * result.bound <= sign * best + 1e-3 <= sign * result.objective + 2e-3


def test_a_price_bounds_an_open_count_and_the_causes_add_up():
    result = optalloc.solve(pumps())
    costs = {
        (old, new): (14000 * old + 69000 * new, 1.1 * old + 0.4 * new, 900 * (90 / 2590) ** old * (40 / 12040) ** new)
        for old, new in itertools.product(range(8), repeat=2)
    }
    price, upkeep, downtime = min(costs.values(), key=lambda each: each[0] + WORTH * (each[1] + each[2]))
    assert (result.status, result.warnings) == ("optimal", [])
    assert result.present_costs == pytest.approx(
        {"purchase": price, "upkeep": WORTH * upkeep, "downtime": WORTH * downtime}, rel=1e-6, abs=0
    )
    assert result.objective == pytest.approx(sum(result.present_costs.values()), rel=1e-6, abs=0)


def test_the_unit_of_time_changes_nothing():
    in_days = [part | {"mtbf": part["mtbf"] / 24, "mttr": part["mttr"] / 24} for part in (OLD, NEW)]
    in_days[0]["upkeep"] = 1.1 * 24
    other = pumps(
        {"parts": in_days}, time_unit="days", economics=MONEY | {"downtime_cost": 900 * 24, "service_life": 20}
    )
    assert optalloc.solve(other).objective == pytest.approx(optalloc.solve(pumps()).objective, rel=1e-6, abs=0)


def test_an_upgrade_pays_back_when_its_npv_is_zero():
    problem = pumps({"existing": {"old": 1}})
    result = optalloc.solve(problem)
    upgrade = result.upgrade
    assert upgrade["npv"] == pytest.approx(
        result.baseline.measures["life_cycle_cost"] - result.objective, rel=1e-6, abs=0
    )
    assert upgrade["payback"] < upgrade["discounted_payback"] < math.inf
    then = optalloc.fixed_problem(result).replace({"economics.service_life": f"{upgrade['discounted_payback']} h"})
    assert optalloc.evaluate(then).upgrade["npv"] == pytest.approx(0, abs=1e-6)
    assert "Discounted payback" in str(result)


def test_a_saving_below_the_interest_never_pays_back():
    problem = pumps({"existing": {"old": 3}, "lineup": ["old", "old", "new"]}, economics=MONEY | {"discount_rate": 0.2})
    upgrade = optalloc.evaluate(problem).upgrade
    assert 0 < 8760 * upgrade["saving"] < 0.2 * 69000
    assert upgrade["discounted_payback"] == math.inf > upgrade["payback"]


def test_the_capital_is_what_existing_units_have_paid():
    parts = [part | {"uses": {"price": part["uses"]["cost"]}} for part in (OLD, NEW)]
    named = pumps({"existing": {"old": 2}, "parts": parts}, economics=MONEY | {"capital": "price"})
    assert optalloc.solve(named).objective == pytest.approx(
        optalloc.solve(pumps({"existing": {"old": 2}})).objective, rel=1e-6, abs=0
    )


def test_an_mtbf_is_bought_along_its_cost_curve():
    part = {
        "name": "A",
        "mtbf": {"min": 1000, "max": 90000},
        "mttr": 24,
        "uses": {"cost": {"coefficient": 9, "exponent": 1.1}},
    }
    result = optalloc.solve(pumps({"parts": [part], "units": [1, 2], "mixing": False}))
    grid = [1000 * 90 ** (step / 4000) for step in range(4001)]
    best = min(n * 9 * mtbf**1.1 + WORTH * 900 * (24 / (mtbf + 24)) ** n for n in (1, 2) for mtbf in grid)
    assert result.bound <= best
    assert result.objective == pytest.approx(best, rel=1e-5, abs=0)


def test_a_fleet_pays_for_each_systems_downtime_and_for_the_spares_that_it_holds():
    part = {"name": "T", "failure_rate": 0.011, "resupply_time": 1, "owned": 1, "upkeep": 9e3, "uses": {"cost": 2e6}}
    data = {"time_unit": "years", "minimize": "life_cycle_cost", "fleet": {"size": 100}}
    data["subsystem"] = [{"name": "unit", "scheme": "stock", "parts": [part]}]
    money = MONEY | {"downtime_cost": 2e6}

    def cost(stock):
        backorders = sum((demand - stock) * poisson.pmf(demand, 1.1) for demand in range(stock, 40))
        return 2e6 * (stock - 1) + WORTH / 8760 * (2e6 * backorders + 9e3 * stock)

    result = optalloc.solve(data | {"economics": money | {"per_system": True}})
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(min(map(cost, range(1, 20))), rel=1e-6, abs=0),
    )
    assert result.bound == pytest.approx(result.objective, rel=1e-6, abs=0)
    assert "per_system" in optalloc.solve(data | {"economics": money}).warnings[0]
    assert not optalloc.solve(data | {"economics": money | {"per_system": False}}).warnings


def test_the_simulator_charges_upkeep():
    simulated = optalloc.simulate(optalloc.solve(pumps()), events=20_000)
    assert simulated.agrees and "total_cost" in simulated.measures


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 8, 13])
def test_the_frontier_has_the_best_present_value_for_every_budget(seed):
    data, problem = plant_or_skip(seed)
    sign, steps = -1 if problem.maximize else 1, []
    for spend, cost in sorted((each.uses["cost"], sign * present_value(data, each)) for each in every_system(data)):
        if not steps or cost < steps[-1][1] - 1e-6:
            steps.append((spend, cost))
    curve = optalloc.frontier(problem, "cost")
    found = [figure for point in curve.points for figure in (point.uses["cost"], sign * point.objective)]
    assert found == pytest.approx([figure for step in steps for figure in step], rel=1e-6, abs=0)
    assert curve.to_frame()[problem.objective].tolist() == pytest.approx(
        [point.objective for point in curve.points], rel=1e-6, abs=0
    )


def test_a_frontier_counts_every_copy_of_a_train_and_its_points_can_be_studied():
    problem = pumps({"units": 1, "mixing": False}, structure={"train": "pumps", "copies": [1, 2, 3, 4]})
    first, *_, last = optalloc.frontier(problem).points
    assert last.objective == pytest.approx(optalloc.solve(problem).objective, rel=1e-6, abs=0)
    swings = optalloc.sensitivity(first, keys=["economics.service_life"])
    assert swings["best_low"].iloc[-1] < first.objective


def test_studies_take_the_rate_and_the_life_and_agree_with_single_solves():
    three = [{"name": name, "mixing": True, "units": {"max": 4}, "parts": [OLD, NEW]} for name in "ABC"]
    problem = pumps(subsystem=None).replace({"subsystem": three})

    def solved(key, value):
        return optalloc.solve(problem.replace({key: value}))

    for key, values in {
        "economics.discount_rate": [0, 0.3],
        "economics.service_life": [2, "40 y"],
        "limits.cost": [1e5],
    }.items():
        rows = optalloc.sweep(problem, {key: values})
        assert rows["life_cycle_cost"].tolist() == pytest.approx(
            [solved(key, value).objective for value in values], rel=1e-6, abs=0
        )
    swings = optalloc.sensitivity(problem).set_index("input")
    for key, low in {"economics.discount_rate": 0.064, "economics.service_life": 16}.items():
        assert swings.loc[key, ["low", "best_low"]].tolist() == pytest.approx(
            [low, solved(key, low).objective], rel=1e-6, abs=0
        )
    for key, low, high in [("economics.service_life", "1 y", "40 y"), ("economics.discount_rate", "0%", "60%")]:
        edge = optalloc.break_even(problem, key, low, high).values[0]
        assert solved(key, edge * 0.999).uses != solved(key, edge * 1.001).uses


def test_uncertain_rates_give_an_interval():
    result = optalloc.solve(pumps({"parts": [OLD | {"error_factor": 3}], "units": {"max": 5}}, uncertainty=True))
    cost, down = (result.uncertainty["intervals"][name] for name in ("life_cycle_cost", "unavailability"))
    fixed = result.present_costs["purchase"] + result.present_costs["upkeep"]
    assert cost["high"] == pytest.approx(fixed + WORTH * 900 * down["high"], rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"minimize": "total_cost", "economics": {"downtime_cost": 900}}, "The price is not counted"),
        ({"minimize": "cost", "economics": {"discount_rate": 0.1}}, "discount_rate has no effect"),
        ({"economics": MONEY | {"per_system": True}}, "per_system has no effect"),
        ({"economics": MONEY | {"revenue": 5}}, "does not count the revenue"),
        ({"economics": MONEY | {"per_system": True}, "fleet": {"size": 9}}, '"pumps" count once'),
    ],
)
def test_money_that_does_not_count_is_named(keys, words):
    (warning,) = optalloc.solve(pumps(**keys)).warnings
    assert words in warning


def test_a_limit_on_the_price_counts_it():
    assert not optalloc.solve(pumps(minimize="total_cost", limits={"cost": 1e5})).warnings


@pytest.mark.parametrize(
    ("subsystem", "economics", "words"),
    [
        ({}, {"service_life": None}, "needs a service_life"),
        ({}, {"service_life": 175_200}, "A bare number is in years"),
        ({}, {"discount_rate": 8}, "write 0.08"),
        ({}, {"capital": "price"}, 'no part uses "price"'),
        ({"parts": [OLD | {"obsolete": True}]}, {}, "obsolete, and none exists"),
        ({"parts": [OLD | {"obsolete": True}], "existing": {"old": 1}, "required": 2}, {}, "only 1 can be had"),
    ],
)
def test_bad_money_is_refused(subsystem, economics, words):
    with pytest.raises(optalloc.InputError, match=words):
        pumps(subsystem, economics=MONEY | economics)


def test_a_resource_with_the_objectives_name_is_still_that_resource():
    part = {"name": "A", "reliability": 0.9, "uses": {"life_cycle_cost": 4}}
    data = {
        "minimize": "life_cycle_cost",
        "require": {"reliability": 0.99},
        "subsystem": [{"name": "S", "parts": [part]}],
    }
    assert optalloc.solve(data).objective == 8


@pytest.mark.parametrize("heading", ["Upkeep (EUR/year)", "Upkeep per year", "Annual upkeep", "Upkeep ($/y)"])
def test_a_table_gives_upkeep_and_obsolete(heading, tmp_path):
    rows = ["pumps,old,2500,90,14000,9636,yes", "pumps,new,12000,40,69000,3504,no"]
    (path := tmp_path / "parts.csv").write_text(
        "\n".join([f"Subsystem,Part,MTBF (h),MTTR (h),Cost,{heading},Obsolete", *rows])
    )
    existing = {"name": "pumps", "mixing": True, "existing": {"old": 1}}
    result = optalloc.solve(
        {"minimize": "life_cycle_cost", "economics": MONEY, "parts_file": str(path), "subsystem": [existing]}
    )
    written = optalloc.solve(pumps(existing | {"parts": [OLD | {"obsolete": True}, NEW]}))
    assert (result.objective, result.warnings) == (pytest.approx(written.objective, rel=1e-6, abs=0), [])


@pytest.mark.parametrize("budget", [0, 10, 25])
@pytest.mark.parametrize("sunk", [["cost"], []])
def test_an_obsolete_part_with_no_price_does_not_stand_in_the_way_of_a_proof(budget, sunk):
    parts = [
        {"name": "old", "reliability": 0.6, "obsolete": True},
        {"name": "new", "reliability": 0.9, "uses": {"cost": 10}},
    ]
    pumps = {"name": "pumps", "mixing": True, "existing": {"old": 2}, "parts": parts}
    best = optalloc.solve({"maximize": "reliability", "limits": {"cost": budget}, "sunk": sunk, "subsystem": [pumps]})
    assert best.status == "optimal" and best.measures["unreliability"] == pytest.approx(
        0.4**2 * 0.1 ** (budget // 10), rel=1e-6, abs=0
    )
    assert any("No cost is given" in warning for warning in best.warnings) == (not sunk)
