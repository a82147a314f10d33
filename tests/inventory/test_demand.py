"""Demand rates, batches and the fill rate, against convolution, enumeration and the simulator."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import optalloc
from optalloc.inventory.batches import batch_quantile, batch_tails


def reference(mean, ratio, most):
    """For each stock below `most`: the chance that it covers the pipeline, its fill rate and its backorders."""
    counts = np.arange(most)
    if ratio == 1:
        chances, batch_exceeds = stats.poisson.pmf(counts, mean), (counts == 0) * 1.0
    else:
        chances = stats.nbinom.pmf(counts, mean / (ratio - 1), 1 / ratio) if mean else (counts == 0) * 1.0
        batch_exceeds = 1 - np.cumsum(stats.logser.pmf(counts, 1 - 1 / ratio))
        batch_exceeds *= math.log(ratio) / (ratio - 1)
    fills = np.append(0.0, np.cumsum(np.convolve(chances, batch_exceeds)))[:most]
    return np.cumsum(chances), fills, mean - counts + np.append(0.0, np.cumsum(np.cumsum(chances)))[:most]


def stores(parts, **keys):
    entries = [{"name": f"P{place}", "parts": [{"name": "A", **part}]} for place, part in enumerate(parts)]
    return optalloc.load({"defaults": {"scheme": "stock"}, "time_unit": "years", "subsystem": entries, **keys})


def random_parts(seed, count=3):
    rng = np.random.default_rng(seed)
    return [
        {
            "demand_rate": float(rng.choice([0.5, 3, 12])),
            "variance_to_mean": float(rng.choice([1, 1.5, 4])),
            "resupply_time": float(rng.choice([0.1, 0.6])),
            "owned": int(rng.integers(2)),
            "uses": {"cost": int(rng.integers(1, 30))},
        }
        for _ in range(count)
    ]


def every_stock(parts, most=45):
    """The cost and the fill rate of every stock, each with an axis for each part."""
    rates = np.array([part["demand_rate"] for part in parts])
    fills, costs = [], []
    for part, share in zip(parts, rates / rates.sum(), strict=True):
        own = reference(part["demand_rate"] * part["resupply_time"], part["variance_to_mean"], most)[1]
        fills.append(share * own[part["owned"] :])
        costs.append(part["uses"]["cost"] * np.arange(len(fills[-1])))
    return sum(np.ix_(*costs)), sum(np.ix_(*fills))


@pytest.mark.parametrize(("mean", "ratio"), [(3, 2.5), (0.01, 50), (400, 1.0001), (900, 12), (0, 4)])
def test_the_figures_of_batches_are_those_of_a_convolution(mean, ratio):
    levels = np.arange(0, int(1.5 * mean) + 40, 1 + int(mean) // 20)
    short, *found = batch_tails(np.array([mean * 1.0]), np.array([ratio * 1.0]), np.zeros_like(levels), levels)
    wanted = reference(mean, ratio, levels[-1] + 1)
    for ours, theirs in zip(found, wanted, strict=True):
        assert ours == pytest.approx(theirs[levels], abs=1e-8)
    assert short + found[0] == pytest.approx(1, abs=1e-12)
    assert batch_quantile(mean * 1.0, ratio * 1.0, 0.9) == np.argmax(wanted[0] >= 0.9)


@pytest.mark.parametrize("seed", range(8))
def test_the_fill_rate_as_floor_objective_and_curve_agrees_with_enumeration(seed):
    parts = random_parts(seed)
    costs, fills = every_stock(parts)
    # A low floor falls where the fill rate of a fast mover is still convex in its stock.
    for floor in (0.3, 0.9):
        result = optalloc.solve(stores(parts, minimize="cost", require={"fill_rate": floor}))
        assert (result.status, result.objective) == ("optimal", costs[fills >= floor].min())
    problem = stores(parts, maximize="fill_rate", limits={"cost": 40})
    result = optalloc.solve(problem)
    assert result.objective == pytest.approx(fills[costs <= 40].max(), abs=1e-10)
    assert "availability" not in result.measures
    for point in optalloc.frontier(problem).to_dict()["points"]:
        assert point["fill_rate"] == pytest.approx(fills[costs <= point["cost"]].max(), abs=1e-9)


def fast_movers(count):
    rng = np.random.default_rng(count)
    rates, ratios, prices = (scale * np.exp(rng.normal(0, 0.7, count)) for scale in (60, 8, 5))
    return [
        {"demand_rate": rate, "variance_to_mean": 1 + ratio, "resupply_time": 0.5, "uses": {"cost": round(price, 2)}}
        for rate, ratio, price in zip(rates.tolist(), ratios.tolist(), prices.tolist(), strict=True)
    ]


def test_the_usual_rule_is_the_least_common_fill_rate_that_does_as_well():
    parts = fast_movers(4)
    result = optalloc.solve(stores(parts, minimize="cost", require={"fill_rate": 0.9}))
    fills = [reference(part["demand_rate"] / 2, part["variance_to_mean"], 900)[1] for part in parts]
    rates = [part["demand_rate"] for part in parts]
    for common in np.sort(np.concatenate(fills)):
        stock = [np.argmax(own >= common) for own in fills]
        if (
            np.average([own[level] for own, level in zip(fills, stock, strict=True)], weights=rates)
            >= result.measures["fill_rate"]
        ):
            break
    assert result.usual_rule["fill_rate"] == pytest.approx(common, abs=1e-9)
    assert result.usual_rule["uses.cost"] == pytest.approx(np.dot(stock, [p["uses"]["cost"] for p in parts]), abs=1e-6)


def test_the_curve_of_many_levels_keeps_its_tolerance():
    problem = stores(fast_movers(30), maximize="fill_rate", limits={"cost": 15_000})
    curve = optalloc.frontier(problem)
    points = curve.to_frame()
    assert curve.tolerance <= 0.03
    for budget in (2000, 8000, 14_000):
        best = optalloc.solve(problem.replace({"limits.cost": budget}), gap=1e-6).measures["unfill_rate"]
        ours = points[points["cost"] <= budget]["unfill_rate"].min()
        assert best * (1 - 1e-6) <= ours <= best * (1 + curve.tolerance)


def test_a_long_list_gives_what_its_rows_give_one_by_one(tmp_path):
    rng = np.random.default_rng(0)
    columns = {"demand_rate [per year]": rng.choice([0.5, 2, 7], 600), "variance_to_mean": rng.choice([1, 3], 600)}
    columns |= {"resupply_time [days]": 60, "installed": rng.choice([1, 4], 600), "cost": rng.integers(1, 99, 600)}
    result = optalloc.spares(pd.DataFrame({"part": [f"P{n}" for n in range(600)], **columns}), fleet=9, fill_rate="90%")
    assert optalloc.solve(optalloc.Problem.from_dict(result.problem.to_dict())).objective == result.objective
    optalloc.save_result(result, tmp_path / "order.xlsx")
    sheets = pd.read_excel(tmp_path / "order.xlsx", sheet_name=None, engine="calamine")
    assert sheets["Order"]["Demand a year"][:600].tolist() == pytest.approx(columns["demand_rate [per year]"], abs=1e-9)
    point = sheets["Curve"].iloc[5]
    best = optalloc.solve(
        result.problem.replace({"minimize": None, "maximize": "fill_rate", "require": {}, "limits.cost": point["cost"]})
    )
    assert point["fill_rate"] == pytest.approx(best.objective, abs=1e-4)


def test_a_demand_rate_is_the_whole_fleets():
    part, fleet = (
        {"resupply_time": 0.3, "installed": 2, "min_stock": 4, "max_stock": 4},
        {"size": 10, "utilisation": 0.5},
    )
    by_rate, by_life = (
        optalloc.evaluate(stores([part | own], fleet=fleet)) for own in ({"demand_rate": 8}, {"mtbf": 1.25})
    )
    assert by_rate.measures == pytest.approx(by_life.measures, abs=1e-14)
    assert any("one unit at a time" in note for note in by_rate.notes)
    assert not by_life.notes


@pytest.mark.parametrize(
    "part",
    [
        {"demand_rate": 9, "variance_to_mean": 4, "resupply_time": 0.4},
        {"demand_rate": 9, "variance_to_mean": 3, "resupply_time": 0.1, "scrap_rate": 0.4, "lead_time": 1},
        {"demand_rate": 9, "resupply_time": 0.4, "essentiality": 0.3, "swap_time": 0.02},
    ],
)
def test_the_simulator_agrees(part):
    fixed = {"min_stock": 5, "max_stock": 5}
    result = optalloc.evaluate(
        stores([part | fixed, {"demand_rate": 2, "resupply_time": 2} | fixed], fleet={"size": 200}, mission_time=0.5)
    )
    seen = optalloc.simulate(result, events=300_000)
    for name in ("fill_rate", "backorders", "unavailability", "reliability"):
        assert seen.measures[name].value == pytest.approx(result.measures[name], rel=0.04, abs=0)


def test_essentiality_swap_time_upkeep_and_obsolete_agree_with_enumeration():
    parts = [
        {"mtbf": 3, "installed": 2, "essentiality": 0.3, "swap_time": 0.01, "upkeep": 40, "owned": 1},
        {"mtbf": 2, "installed": 1, "essentiality": 1, "swap_time": 0.002, "upkeep": 900, "owned": 0},
        {"mtbf": 4, "installed": 1, "essentiality": 1, "swap_time": 0, "upkeep": 0, "owned": 1, "obsolete": True},
    ]
    economics = {"downtime_cost": 20_000, "per_system": True, "service_life": 10, "discount_rate": 0.05}
    given = [part | {"resupply_time": 0.25, "uses": {"cost": 700}} for part in parts]
    result = optalloc.solve(stores(given, minimize="life_cycle_cost", economics=economics, fleet={"size": 12}))

    def cost(stock):
        up, spend, running = 1.0, 0.0, 0.0
        for part, held in zip(parts, stock, strict=True):
            fitted, share = part["installed"], part["essentiality"]
            owed = reference(12 * fitted / part["mtbf"] * 0.25, 1, 20)[2][held]
            up *= ((1 - share * owed / (12 * fitted)) / (1 + share * part["swap_time"] / part["mtbf"])) ** fitted
            spend, running = spend + 700 * (held - part["owned"]), running + part["upkeep"] * held
        return spend + (1 - 1.05**-10) / 0.05 * (running + 12 * 20_000 * (1 - up))

    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(map(cost, itertools.product(range(1, 14), range(14), [1]))), abs=1e-5)


def test_no_stock_makes_up_for_the_time_of_swaps():
    part = {"mtbf": 1, "resupply_time": 0.1, "swap_time": 0.05, "uses": {"cost": 1}}
    assert optalloc.solve(stores([part], minimize="cost", require={"availability": 0.96})).status == "infeasible"


LIST = {"Part": ["a", "b"], "MTBF [h]": [9000, 4000], "Lead time [days]": [30, 20], "Unit cost": [40, 0]}


def test_a_part_with_a_price_of_0_is_stocked_to_a_stated_level():
    result = optalloc.spares(pd.DataFrame(LIST), fleet=20, target="98%")
    assert result.subsystems["b"].stock == np.argmax(reference(20 * 480 / 4000, 1, 40)[1] >= 0.9999)
    assert [warning for warning in result.warnings if 'price of "b" is 0' in warning]


def test_a_confidence_with_a_protection_level_is_sent_to_uncertainty():
    table = pd.DataFrame(LIST | {"Unit cost": [40, 9], "error_factor": [3, 3]})
    with pytest.raises(optalloc.InputError, match="--uncertainty"):
        optalloc.spares(table, protection="95%", confidence="90%")


def test_life_cycle_flags_are_the_keys_of_a_problem():
    table = pd.DataFrame(LIST | {"Unit cost": [400, 90]})
    result = optalloc.spares(table, fleet=20, downtime_cost="240 per day", service_life="15 years", discount_rate="6%")
    years = (1 - 1.06**-15) / 0.06
    downtime = years * 8760 * 20 * 10 * result.measures["unavailability"]
    assert result.objective == pytest.approx(result.uses["cost"] + downtime, abs=1e-6)
    with pytest.raises(optalloc.InputError, match="service life"):
        optalloc.spares(table, downtime_cost=10)


SITES = [{"name": "depot"}, {"name": "base", "supplied_by": "depot", "transit_time": 0, "size": 3}]


@pytest.mark.parametrize(
    ("part", "keys", "words"),
    [
        (
            {"variance_to_mean": 2},
            {"site": SITES, "require": {"availability": 0.9}},
            "batches is not modelled with sites",
        ),
        ({}, {"site": SITES}, "fill rate is not an objective or a floor with sites"),
        ({"variance_to_mean": 2, "error_factor": 3}, {"uncertainty": True}, "with an uncertain rate"),
        ({"error_factor": 3}, {"confidence": 0.9}, "confidence is not modelled for the fill rate"),
        ({"variance_to_mean": 0.5}, {}, "not a usable ratio"),
        ({"variance_to_mean": 500_000}, {}, "the limit is 100,000"),
        ({"mtbf": 3}, {}, "both mtbf and demand_rate"),
        ({"duty_cycle": 0.5}, {}, "already counts every removal"),
        ({}, {"defaults": {"scheme": "active"}}, "stock"),
        ({}, {"backtest": "1 year"}, "no history to replay"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(part, keys, words):
    part = {"demand_rate": 2, "resupply_time": 0.5, "uses": {"cost": 1}} | part
    with pytest.raises(optalloc.InputError, match=words):
        optalloc.solve(stores([part], **{"minimize": "cost", "require": {"fill_rate": 0.9}} | keys))


@pytest.mark.parametrize(
    ("require", "level"),
    [({}, "99.99%"), ({"fill_rate": 0.999999}, "99.999999%"), ({"availability": 0.99999}, "99.99999%")],
)
def test_a_part_with_a_price_of_0_is_stocked_as_stated_and_is_in_no_floors_way(require, level):
    part = {"demand_rate": 1, "resupply_time": 1}
    parts = [part | {"uses": {"cost": 0}}, part | {"protection": 0.9, "uses": {"cost": 5}}]
    result = optalloc.solve(stores(parts, minimize="cost", require=require))
    assert result.status == "optimal"
    assert result.subsystems[0].stock == np.argmax(reference(1, 1, 40)[1] >= float(level[:-1]) / 100)
    assert any(f"fill rate of {level}," in warning for warning in result.warnings)


def test_a_utilisation_that_changes_nothing_is_warned_of():
    problem = stores(random_parts(0), minimize="cost", require={"fill_rate": 0.9}, fleet={"utilisation": 0.5})
    assert any("utilisation has no effect" in warning for warning in optalloc.solve(problem).warnings)


@pytest.mark.parametrize(("rate", "status"), [("mtbf", "optimal"), ("demand_rate", "feasible")])
def test_only_a_list_of_stores_may_end_short_of_its_proof(rate, status, monkeypatch):
    monkeypatch.setattr("optalloc.allocate.search.long_stock_lists._MOST_OPTIONS_FOR_PROOF", 0)
    rng = np.random.default_rng(1)
    lives, prices = rng.uniform(0.05, 1, 200).tolist(), rng.lognormal(4, 2, 200).round(2).clip(0.01).tolist()
    parts = [
        {rate: life if rate == "mtbf" else 200 / life, "resupply_time": 0.08, "uses": {"cost": price}}
        for life, price in zip(lives, prices, strict=True)
    ]
    problem = stores(parts, fleet={"size": 200}, minimize="cost", require={"availability": 0.95})
    assert optalloc.solve(problem).status == status
