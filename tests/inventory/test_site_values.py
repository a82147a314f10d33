"""Rates, local repair and stock on hand that differ by site, against brute force and the simulator."""

import pandas as pd
import pytest

import optalloc
from optalloc import InputError
from stock_reference import Reference, stocks

SITES = [
    {"name": "Depot"},
    {"name": "East", "supplied_by": "Depot", "transit_time": 72, "size": 5},
    {"name": "West", "supplied_by": "Depot", "transit_time": 168, "size": 8, "utilisation": 0.5},
]
UNIT = {"name": "unit", "resupply_time": 480, "local_repair_time": 120, "uses": {"cost": 3}}
CARD = {"name": "card", "parent": "unit", "resupply_time": 700, "uses": {"cost": 2}}
# Repair that is wholly local or wholly at the depot makes the model exact, so the simulator must agree.
BY_DEMAND = [
    UNIT | {"at_sites": {"East": {"demand_rate": 0.002, "local_repair": 1}, "West": {"demand_rate": 0.005}}},
    CARD | {"at_sites": {"East": {"demand_rate": 0.0018}, "Depot": {"demand_rate": 0.001}}},
]
BY_MTBF = [
    UNIT | {"mtbf": 2000, "at_sites": {"East": {"mtbf": 900}, "West": {"local_repair": 1, "local_repair_time": 30}}},
    CARD | {"mtbf": 2500, "at_sites": {"East": {"mtbf": 4000}, "West": {"local_repair": 1, "local_repair_time": 200}}},
]


@pytest.mark.parametrize("parts", [BY_DEMAND, BY_MTBF])
def test_the_optimum_equals_brute_force_and_the_simulator_agrees(parts):
    result = optalloc.solve(stocks(parts, SITES, minimize="backorders", limits={"cost": 20}))
    best = Reference(parts, SITES).everything(20)[:, 1].min()
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-9, abs=0))
    simulated = optalloc.simulate(result, events=60_000)
    for own in result.subsystems:
        assert simulated.subsystems[own.name]["backorders"].verdict in ("inside", "near")


def test_a_demand_rate_does_not_depend_on_the_number_installed_or_the_duty_cycle():
    def backorders(**keys):
        parts = [BY_DEMAND[0] | keys, BY_DEMAND[1]]
        return optalloc.solve(stocks(parts, SITES, minimize="backorders", limits={"cost": 9})).objective

    assert backorders(installed=3, duty_cycle=0.5) == pytest.approx(backorders(), rel=1e-12, abs=0)


def with_sites(part, **own):
    return part | {"at_sites": own}


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([with_sites(UNIT, Eastt={"mtbf": 900})], 'Did you mean "East"'),
        ([with_sites(UNIT, East={"mtbf": 900})], "this one has none"),
        ([with_sites(UNIT, East={"mtbf": 900}, West={"demand_rate": 0.1})], "in two ways"),
        ([with_sites(UNIT | {"mtbf": 900}, West={"demand_rate": 0.1})], "another for the whole fleet"),
        ([with_sites(UNIT, Depot={"demand_rate": 0.1})], "where no systems operate"),
        ([with_sites(UNIT | {"mtbf": 900, "owned": 3}, East={"owned": 1})], "add up to 1"),
        ([with_sites(UNIT | {"mtbf": 900, "life_limit": 500}, East={"mtbf": 700})], "life limit"),
        ([with_sites(UNIT | {"mtbf": 900, "scrap_rate": 0.5}, East={"local_repair": 0.7})], "add up to 1.2"),
        ([BY_DEMAND[0], with_sites(CARD, West={"demand_rate": 0.001})], "never repaired there"),
    ],
)
def test_what_is_refused(parts, words):
    with pytest.raises(InputError, match=words):
        optalloc.solve(stocks(parts, SITES, minimize="backorders", limits={"cost": 6}))


PLAIN = {"name": "unit", "mtbf": 900, "resupply_time": 480, "uses": {"cost": 3}}
MENDS = {"local_repair": 1, "local_repair_time": 5}


@pytest.mark.parametrize(
    ("parts", "figure"),
    [
        ([with_sites(PLAIN, Depot=MENDS)], 'local repair at "Depot"'),
        ([with_sites(PLAIN | MENDS, Depot={"local_repair_time": 9})], 'local repair at "Depot"'),
        ([PLAIN, with_sites(CARD | {"mtbf": 1500}, East=MENDS)], 'local repair at "East"'),
        ([with_sites(PLAIN, East={"local_repair_time": 5})], 'local_repair_time at "East"'),
        ([PLAIN, with_sites(CARD | {"mtbf": 1500}, Depot={"mtbf": 5000})], 'mtbf at "Depot"'),
        ([with_sites(PLAIN, East=MENDS, Depot={"local_repair": 0, "local_repair_time": 5})], None),
        ([PLAIN, with_sites(CARD | {"mtbf": 1500}, Depot=MENDS)], None),
    ],
)
def test_a_sites_figure_that_has_no_effect_is_named(parts, figure):
    result = optalloc.solve(stocks(parts, SITES, minimize="backorders", limits={"cost": 3}))
    named = [warning.partition(" has no effect")[0] for warning in result.warnings]
    assert named == ([figure] if figure else [])


def test_todays_stock_is_judged_where_it_is_and_the_order_says_what_to_move(tmp_path):
    own = {"East": {"demand_rate": 0.002, "owned": 2, "on_order": 1}, "West": {"demand_rate": 0.005}}
    parts = [UNIT | {"at_sites": own}]
    result = optalloc.solve(stocks(parts, SITES, minimize="backorders", limits={"cost": 3}))
    as_it_is = sum(Reference(parts, SITES).owed("unit", {("unit", "East"): 3}))
    assert result.stock_today["backorders"] == pytest.approx(as_it_is, rel=1e-9, abs=0)
    assert "where it is now" in str(result)
    optalloc.save_result(result, tmp_path / "order.xlsx")
    order = pd.read_excel(tmp_path / "order.xlsx", "Order", engine="calamine").iloc[0]
    assert order["To add at East"] == order["To hold at East"] - 3 < 0
    assert sum(order[f"To add at {site['name']}"] for site in SITES) == order["To buy"] == 1


def test_an_order_with_no_site_does_not_move_todays_stock_to_its_best_sites():
    parts = [with_sites(PLAIN | {"on_order": 1}, East={"owned": 4})]
    result = optalloc.solve(stocks(parts, SITES, minimize="backorders", limits={"cost": 3}))
    as_it_is = sum(Reference(parts, SITES).owed("unit", {("unit", "East"): 4, ("unit", "Depot"): 1}))
    assert result.stock_today["backorders"] == pytest.approx(as_it_is, rel=1e-9, abs=0)


@pytest.mark.parametrize("floor", [None, 0.9])
def test_essentiality_and_swap_time_at_sites(floor):
    parts = [BY_DEMAND[0] | {"essentiality": 0.6, "swap_time": 20, "installed": 2}]
    sites = [*SITES[:2], SITES[2] | ({"min_availability": floor} if floor else {})]
    result = optalloc.solve(stocks(parts, sites, maximize="availability", limits={"cost": 15}))

    def sherbrooke(backorders, rate, systems):
        return ((1 - 0.6 * backorders / (2 * systems)) / (1 + 0.6 * 20 * rate / (2 * systems))) ** 2

    fewest = Reference(parts, SITES).everything(15)[:, 1].min()
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(sherbrooke(fewest, 0.007, 13), rel=1e-9, abs=0),
    )
    west = result.sites["West"]
    assert west["availability"] == pytest.approx(sherbrooke(west["backorders"], 0.005, 8), rel=1e-12, abs=0)
    simulated = optalloc.simulate(result, events=60_000).measures["unavailability"]
    assert simulated.value == pytest.approx(result.measures["unavailability"], rel=0.1, abs=0)
