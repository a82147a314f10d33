"""Rates, local repair and stock on hand that differ by site, against brute force and the simulator."""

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
