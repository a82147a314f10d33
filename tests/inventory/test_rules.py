"""Stock rules, kits that age, the comparisons and the purchase list."""

import itertools
import json
import math
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import optalloc
from optalloc import InputError
from optalloc.inventory.demand import poisson_tails
from optalloc.inventory.renewal_kit import kit_demand, mean_time_to_removal
from optalloc.model.durations import Fixed, Gamma, Weibull
from optalloc.studies.stock_comparisons import with_comparisons
from stock_reference import Reference, stocks

EXAMPLES = Path(__file__).parents[2] / "examples"
PUMP = {"name": "pump", "mtbf": 1000, "resupply_time": 100, "uses": {"cost": 5}}
SEAL = {"name": "seal", "mtbf": 400, "resupply_time": 60, "uses": {"cost": 2}}
FLEET = {"fleet": {"size": 20}}


def backorders(mean, stock):
    return sum((count - stock) * stats.poisson.pmf(count, mean) for count in range(stock, 200))


@pytest.mark.parametrize(
    ("keys", "mean"),
    [
        ({"duty_cycle": 0.25}, 0.5),
        ({"scrap_rate": 0.2, "lead_time": 600}, 4.0),
        ({"scrap_rate": 0.2, "lead_time": 600, "local_repair": 0.5, "local_repair_time": 10}, 3.1),
        ({"resupply_time": None, "lead_time": 150}, 3.0),
        ({"life_limit": 500}, 2 / -math.expm1(-0.5)),
        ({"life_limit": 500, "duty_cycle": 0.5}, 1 / -math.expm1(-0.5)),
    ],
)
def test_rules_set_the_pipeline(keys, mean):
    result = optalloc.evaluate(stocks([PUMP | keys | {"own": {"stock": 3}}], **FLEET))
    assert result.measures["backorders"] == pytest.approx(backorders(mean, 3), rel=1e-12, abs=0)
    assert not result.warnings
    simulated = optalloc.simulate(result, events=40_000).measures["backorders"]
    if "life_limit" in keys:  # Renewals are steadier than a Poisson stream, so the model errs on the safe side.
        assert 0.8 * simulated.analytic < simulated.value < 1.05 * simulated.analytic
    else:
        assert simulated.verdict in ("inside", "near")


@pytest.mark.parametrize("life", [{"dist": "weibull", "shape": 2, "scale": 900}, stats.lognorm(0.5, 20, 800)])
def test_a_duty_cycle_slows_ageing_in_any_scheme(life):
    def reliability(time, **keys):
        pair = {"name": "pair", "scheme": "standby", "units": 2, "parts": [{"name": "A", "life": life, **keys}]}
        return optalloc.evaluate(optalloc.load({"mission_time": time, "subsystem": [pair]})).measures["unreliability"]

    assert reliability(4000, duty_cycle=0.25) == pytest.approx(reliability(1000), rel=1e-6, abs=0)


def test_orders_and_protection_equal_brute_force():
    parts = [PUMP | {"owned": 1, "on_order": 1, "min_order": 4}, SEAL | {"protection": 0.95}]
    protected = int(stats.poisson.ppf(0.95, 3))
    for budget in (12, 31, 32, 40):
        levels = itertools.product([2, *range(6, 12)], range(protected, 21))
        allowed = [(a, b) for a, b in levels if 5 * (a - 2) + 2 * b <= budget]
        best = min(allowed, key=lambda pair: backorders(2, pair[0]) + backorders(3, pair[1]))
        result = optalloc.solve(stocks(parts, minimize="backorders", limits={"cost": budget}, **FLEET))
        assert [(own.stock, own.to_buy) for own in result.subsystems] == [(best[0], best[0] - 2), (best[1], best[1])]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"protection": 1}, "no stock is enough for certain"),
        ({"protection": 0.99, "max_stock": 2}, "Check max_stock, protection"),
        ({"min_order": 5, "min_stock": 1, "max_stock": 3}, "at least 5 and at most 3"),
        ({"local_repair": 0.5}, "Give local_repair_time"),
        ({"local_repair": 0.6, "local_repair_time": 1, "scrap_rate": 0.6}, "add up to 1.2"),
        ({"mtbf": None, "life": {"dist": "weibull", "shape": 3, "scale": 900}}, "constant failure rate"),
    ],
)
def test_rules_that_cannot_hold(keys, words):
    with pytest.raises(InputError, match=words):
        optalloc.solve(stocks([PUMP | keys], minimize="backorders", limits={"cost": 99}, **FLEET))


@pytest.mark.parametrize("keys", [{"lead_time": 5}, {"scrap_rate": 0.1}, {"local_repair_time": 5}])
def test_a_rule_with_no_effect_warns(keys):
    (warning,) = optalloc.evaluate(stocks([PUMP | keys | {"own": {"stock": 1}}])).warnings
    assert warning.startswith(next(iter(keys)))


def test_renewal_counts_against_closed_forms():
    # Lives of two exponential stages end at every second event of a Poisson process.
    events = stats.poisson.pmf(np.arange(60), 7.0)
    assert kit_demand(Gamma(2, 100), math.inf, 700, 1)[:8] == pytest.approx((events[::2] + events[1::2])[:8], abs=1e-8)
    # With a limit past half the mission, one removal is a failure with none after it, or an expiry likewise.
    rate, limit, time = 1 / 900, 600, 1000
    one = math.exp(-rate * time) * (1 + rate * (2 * limit - time))
    assert kit_demand(Weibull(1, 900), limit, time, 1)[:2] == pytest.approx([0, one], abs=1e-8)
    assert list(kit_demand(Fixed(shift=250), math.inf, 1000, 4)) == [0] * 12 + [1]
    assert mean_time_to_removal(Weibull(2, 1000), 800) == pytest.approx(
        500 * math.sqrt(math.pi) * math.erf(0.8), rel=1e-6, abs=0
    )


@pytest.mark.parametrize(
    ("keys", "stock", "reliability"),
    [
        ({"life": {"dist": "weibull", "shape": 3, "scale": 7000}}, 4, 0.9808),
        ({"mtbf": 9000, "life_limit": 1800}, 24, 0.9749),
    ],
)
def test_kits_that_age(keys, stock, reliability):
    question = {"minimize": "cost", "require": {"reliability": 0.95}, "mission_time": 4000, "fleet": {"size": 10}}
    result = optalloc.solve(stocks([{"name": "seal", "uses": {"cost": 1}, **keys}], **question))
    assert (result.objective, result.measures["reliability"]) == (stock, pytest.approx(reliability, abs=2e-4))
    assert optalloc.simulate(result, events=200_000).measures["reliability"].verdict in ("inside", "near")


def test_the_tails_of_a_very_large_pipeline():
    levels = np.array([0, 250_000, 279_000, 280_000, 283_000, 999_999])
    short, enough, _, owed = poisson_tails(np.array([280_000.0]), np.zeros_like(levels), levels)
    assert short == pytest.approx(stats.poisson.sf(levels, 280_000), rel=1e-8, abs=0)
    assert enough == pytest.approx(stats.poisson.cdf(levels, 280_000), rel=1e-8, abs=0)
    assert owed[:2] == pytest.approx([280_000, 30_000], rel=1e-6, abs=0)


def test_levels_listed_in_stretches_give_the_optimum():
    parts = [PUMP | {"resupply_time": 3000}, SEAL | {"resupply_time": 1000}]
    result = optalloc.solve(stocks(parts, minimize="backorders", limits={"cost": 3901}, fleet={"size": 200}))
    levels = np.arange(2000)
    owed = [mean * stats.poisson.sf(levels - 1, mean) - levels * stats.poisson.sf(levels, mean) for mean in (600, 500)]
    best = min(owed[0][pumps] + owed[1][(3901 - 5 * pumps) // 2] for pumps in range(781))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-9, abs=0))


def test_todays_stock_and_the_excess():
    question = {"minimize": "cost", "require": {"availability": 0.98}, **FLEET}
    result = with_comparisons(optalloc.solve(stocks([PUMP | {"owned": 9, "on_order": 3}, SEAL], **question)))
    assert result.stock_today["backorders"] == pytest.approx(backorders(2, 12) + 3, rel=1e-6, abs=0)
    assert result.excess == {"pump": 12 - optalloc.solve(stocks([PUMP, SEAL], **question)).subsystems[0].stock}
    assert f"an availability of {result.usual_rule['availability']:.4f}"[:-1] in " ".join(str(result).split())


def test_pooling_is_measured_against_bases_that_each_stock_alone():
    sites = [{"name": "D", "size": 6}, *({"name": n, "supplied_by": "D", "transit_time": 5, "size": 6} for n in "AB")]
    result = optalloc.solve(stocks([PUMP], sites, minimize="cost", require={"availability": 0.995}))
    means = (0.6, 0.63, 0.63)
    enough = [s for s in itertools.product(range(5), repeat=3) if sum(map(backorders, means, s)) <= 0.005 * 18]
    assert with_comparisons(result).without_pooling["uses.cost"] == 5 * min(map(sum, enough)) > result.objective
    cost, _, loss, *_ = Reference([PUMP], sites).everything(40).T
    assert result.objective == cost[loss <= -math.log(0.995)].min()


@pytest.fixture(scope="module")
def plan():
    return optalloc.spares(EXAMPLES / "fleet_parts.csv", sites=EXAMPLES / "fleet_sites.csv", target=0.97, strict=True)


def test_the_purchase_list(plan, tmp_path):
    optalloc.save_result(plan, path := tmp_path / "order.xlsx")
    sheets = pd.read_excel(path, sheet_name=None, engine="calamine")
    assert list(sheets) == [
        "Design",
        "Order",
        "Summary",
        "Sites",
        "Curve",
        "Reading",
        "Spares to hold at each site",
        "Today's stock",
    ]
    lines, total = sheets["Order"].iloc[:-2], sheets["Order"].iloc[-1]
    assert list(lines["Vendor"]) == list(pd.read_csv(EXAMPLES / "fleet_parts.csv")["Vendor"])
    assert (lines.filter(like="To hold at").sum(axis=1) == lines[["On hand", "On order", "To buy"]].sum(axis=1)).all()
    assert (lines["To buy"] * lines["Unit cost"]).sum() == total["Line cost ($)"] == plan.objective
    curve = sheets["Curve"].dropna(subset="cost")
    assert curve["availability"].iloc[0] == pytest.approx(plan.stock_today["availability"], rel=1e-6, abs=0)
    assert curve["availability"].is_monotonic_increasing
    order = zipfile.ZipFile(path).read("xl/worksheets/sheet2.xml").decode()
    assert all(mark in order for mark in ("<autoFilter", 'state="frozen"', 'tabSelected="1"'))


def test_studies_keep_the_sites_and_the_families(plan):
    key = "subsystem.10620.parts.10620.resupply_time"
    rows = optalloc.sweep(plan.problem, {key: [500, 1500]})
    assert list(rows["objective"]) == [optalloc.solve(plan.problem.replace({key: x})).objective for x in (500, 1500)]
    assert optalloc.evaluate(optalloc.fixed_problem(plan)).sites == plan.sites


def test_a_long_list_is_written_as_the_same_json():
    parts = [SEAL | {"name": f'NaN "{n}"', "mtbf": None, "failure_rate": 0, "resupply_time": None} for n in range(1100)]
    result = optalloc.evaluate(stocks([part | {"own": {"stock": 1}} for part in parts]))
    assert result.subsystems[0].measures["mttf"] == math.inf
    assert json.loads(result.to_json(), parse_constant=pytest.fail) == result.to_dict()


def test_a_long_table_is_saved_with_its_problem(tmp_path):
    table = pd.DataFrame({"part": [f"P{n}" for n in range(2100)], "mtbf": 9e4, "resupply_time": 700, "cost": 3})
    optalloc.save_result(result := optalloc.spares(table, fleet=9, protection=0.95), tmp_path / "stock.json")
    assert optalloc.fixed_problem(optalloc.load_result(tmp_path / "stock.json")) == optalloc.fixed_problem(result)
