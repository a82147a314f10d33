"""`prices` says about what one more of a resource is worth, even where the next design does not fit today."""

import pytest

import optalloc


def budget_of(cost, **more):
    subsystems = [
        {"name": name, "parts": [{"name": "A", "reliability": chance, "uses": {"cost": price, "mass": 1}}]}
        for name, chance, price in (("pump", 0.85, 1), ("valve", 0.7, 4))
    ]
    return optalloc.solve(
        optalloc.load({"maximize": "reliability", "limits": {"cost": cost, **more}, "subsystem": subsystems})
    )


def test_a_budget_with_no_room_for_the_next_unit_still_has_a_price():
    assert budget_of(5).prices["cost"] == pytest.approx((1 - 0.15**2) * 0.7 - 0.85 * 0.7, rel=1e-9, abs=0)


def test_more_of_a_resource_is_worth_nothing_while_another_limit_binds():
    assert budget_of(5, mass=2).prices == {"cost": 0, "mass": 0}
