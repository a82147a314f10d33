"""What a stock at sites is compared with, where failure rates are uncertain."""

import pytest

import optalloc

SITES = [
    {"name": "Depot"},
    {"name": "Hub", "supplied_by": "Depot", "transit_time": 30, "size": 2},
    {"name": "Base", "supplied_by": "Hub", "transit_time": 200, "size": 1},
]


def fleet(**keys):
    part = {"name": "box", "mtbf": 5000, "error_factor": 2, "resupply_time": 500, "uses": {"cost": 4}}
    box = {"name": "box", "scheme": "stock", "parts": [part | keys.pop("part", {})], **keys}
    return {"site": SITES, "subsystem": [box], "uncertainty": True}


def test_a_hub_with_systems_of_its_own_has_every_comparison():
    result = optalloc.solve(fleet(part={"owned": 1}) | {"maximize": "availability", "limits": {"cost": 12}})
    assert result.without_pooling["availability"] >= result.objective
    assert result.without_pooling["uses.cost"] >= result.uses["cost"]
    each = [fleet(site_stock={site["name"]: int(site is chosen) for site in SITES}) for chosen in SITES]
    best = max(optalloc.evaluate(keys).measures["availability"] for keys in each)
    assert result.stock_today["availability"] == pytest.approx(best, rel=1e-9, abs=0)
