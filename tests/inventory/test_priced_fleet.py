"""A fleet with cards swapped on site that is too large to enumerate: its curve, its report and its threads."""

import math

import numpy as np
import pytest

import optalloc
from optalloc.studies.stock_swings import stock_swings
from stock_reference import random_family, stocks

SITES = [{"name": "Depot"}] + [
    {"name": f"Base {n}", "supplied_by": "Depot", "transit_time": 30 * n, "size": 3 + 4 * n} for n in (1, 2, 3)
]
ASKED = {"minimize": "cost", "require": {"availability": 0.95}}


def fleet_parts():
    rng = np.random.default_rng(0)
    return [part for name in "ABCDEFG" for part in random_family(rng, name, 3, local=True)]


@pytest.fixture(scope="module")
def best():
    return optalloc.solve(stocks(fleet_parts(), SITES, **ASKED), threads=1)


def test_the_optimum_is_proven_and_the_same_on_two_threads(best):
    assert best.status == "optimal"
    assert optalloc.solve(best.problem, threads=2).subsystems == best.subsystems


def test_the_curve_is_within_its_tolerance_of_the_proven_optimum(best):
    curve = optalloc.frontier(best.problem, up_to=1.3 * best.objective)
    assert curve.tolerance <= 0.15
    within = [row for row in curve.to_dict()["points"] if row["cost"] <= best.objective][-1]
    least = best.measures["unavailability"]
    assert least * (1 - 1e-9) <= within["unavailability"] <= least * (1 + curve.tolerance)


def test_the_cost_of_downtime_is_bounded_below_the_cost_of_the_best_stock_for_its_availability(best):
    parts = [part | {"own": {"costs": {"per_spare": part["uses"]["cost"]}}} for part in fleet_parts()]
    result = optalloc.solve(stocks(parts, SITES, minimize="total_cost", economics={"downtime_cost": 3000}))
    assert result.gap < 5e-3
    assert result.bound <= best.objective + 3000 * best.measures["unavailability"]


def test_the_quick_sensitivity_equals_evaluating_the_changed_problem(best):
    rows = {row["input"]: row for row in stock_swings(best, 0.2, 11).rows}
    held = {own.name: {"own": {"site_stock": dict(own.site_stock)}} for own in best.subsystems}

    def availability(key, factor, chosen="ABCDEFG", sites=SITES):
        parts = [p | held[p["name"]] | {key: p[key] * factor ** (p["name"][0] in chosen)} for p in fleet_parts()]
        return pytest.approx(optalloc.evaluate(stocks(parts, sites)).measures["availability"], rel=1e-10, abs=0)

    assert rows["all failure rates"]["held_high"] == availability("mtbf", 1 / 1.2)
    assert rows["C0: removals a year"]["held_low"] == availability("mtbf", 1 / 0.8, "C")
    assert rows["all resupply and lead times"]["held_low"] == availability("resupply_time", 0.8)
    assert rows["all local repair times"]["held_high"] == availability("local_repair_time", 1.2)
    slower = [site | ({"transit_time": 1.2 * site["transit_time"]} if "size" in site else {}) for site in SITES]
    assert rows["all transit times"]["held_high"] == availability("mtbf", 1, sites=slower)
    assert not any(math.isnan(row["swing"]) for row in rows.values())


def test_the_report_of_a_large_stock_moves_its_inputs_without_solving_again(best, tmp_path, monkeypatch):
    monkeypatch.setattr("optalloc.studies.stock_swings._MANY_PRICED", 10)
    optalloc.report(best, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "was not chosen again" in page
    assert "All transit times" in page
