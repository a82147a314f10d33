"""What a result says beside its design is true, whole, and the same on any machine."""

import itertools
import random
import time
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad, quad_vec

import optalloc
from optalloc.allocate.advice import marginal_prices
from optalloc.allocate.evaluation.tested_in_series import eased_floor, eased_floors, longest_cycle
from optalloc.allocate.menus.units import enumerated
from optalloc.cli import progress
from optalloc_solvers import base
from tested_chain import Reference

TESTED = {"name": "P", "mtbf": 87_600, "mttr": 8, "uses": {"cost": 1}}


def solved(subsystems, **top):
    return optalloc.solve(optalloc.load({"subsystem": subsystems, **top}))


class TestAdviceOnInfeasibleProblems:
    def test_it_gives_the_true_reliability_and_not_the_lower_bound(self):
        part = {"name": "A", "mtbf": 1000, "mttr": 20, "uses": {"cost": 1}}
        pair = [{"name": name, "units": {"min": 1, "max": 2}, "parts": [part]} for name in "PQ"]
        top = {"mission_time": 2000, "structure": {"parallel": ["P", "Q"]}}
        reason = solved(pair, minimize="cost", limits={"cost": 2}, require={"reliability": 0.99}, **top).reason
        assert "0.927918 is the most" in reason
        assert "a cost limit of 3, not 2" in reason

    def test_the_cheapest_design_is_one_that_exists(self):
        parts = [{"name": name, "reliability": 0.9, "uses": {"cost": cost}} for name, cost in (("old", 9), ("new", 2))]
        pumps = {"name": "pumps", "mixing": True, "units": [3, 4], "parts": parts, "existing": {"old": 1}}
        pumps["parts"][1]["uses"]["cost"] = {"by_count": [5, 9, 10, 11]}
        cheapest = solved([pumps], minimize="cost").objective
        assert f"costs {cheapest:g}," in solved([pumps], maximize="reliability", limits={"cost": 1}).reason


def test_a_floor_that_the_search_left_out_does_not_upset_the_prices():
    """Units that wear out have no joint chain, so the bound comes from a search without the floor."""
    part = {"name": "A", "life": {"dist": "weibull", "shape": 2, "scale": 1000}, "mttr": 20, "uses": {"cost": 1}}
    train = [{"name": name, "units": 1, "parts": [part]} for name in "PQ"]
    top = {"mission_time": 200, "structure": {"train": {"series": ["P", "Q"]}, "copies": [2, 3]}}
    result = solved(train, minimize="cost", limits={"cost": 9}, require={"reliability": 0.5}, **top)
    assert (result.status, result.objective, result.prices) == ("optimal", 4, {"cost": 0})


class TestDesignsThatWereNotExamined:
    def test_no_redundant_design_has_an_exact_model(self):
        repair = {"dist": "lognormal", "mu": 3.5, "sigma": 0.5}
        pump = {"name": "pump", "mtbf": 2160, "common_cause": 0.05, "repair_time": repair}
        subsystem = {"name": "unit", "costs": {"per_spare": 0.3}, "parts": [pump]}
        problem = optalloc.load(
            {"minimize": "total_cost", "economics": {"downtime_cost": 5000}, "subsystem": [subsystem]}
        )
        result = optalloc.solve(problem)
        assert result.status == "feasible"
        assert "2 or more units were not examined" in result.warnings[0]
        assert "not examined" in optalloc.sweep(problem, {"economics.downtime_cost": [4000]}).attrs["warnings"][0]
        assert "not examined" in optalloc.frontier(problem, "running_cost", up_to=2).warnings[0]
        assert (
            "not examined" in optalloc.break_even(problem, "economics.downtime_cost", 4000, 5000, steps=2).warnings[0]
        )
        assert "not examined" in optalloc.sensitivity(problem, keys=["economics.downtime_cost"]).attrs["warnings"][0]
        with pytest.raises(optalloc.InputError, match="not examined"):
            optalloc.solve(problem, strict=True)
        with pytest.raises(optalloc.InputError, match="not examined"):
            optalloc.frontier(problem, "running_cost", up_to=2, strict=True)

    def test_no_unmixed_design_is_dropped_where_mixes_are_searched_as_sets(self, monkeypatch):
        parts = [{"name": f"P{n}", "mtbf": 300 * n, "mttr": 40 + n, "uses": {"cost": 1}} for n in range(1, 6)]
        pumps = {"name": "pumps", "mixing": True, "units": 3, "crews": 1, "parts": parts}
        monkeypatch.setattr(enumerated, "_FIRST_DESIGNS", 1)
        assert solved([pumps], maximize="availability").subsystems[0].parts == {"P5": 3}

    def test_a_tested_pool_is_left_too_small_for_the_peak(self):
        pump = {"name": "pump", "mtbf": 20_000, "mttr": 50, "capacity": 60, "standby_failure_rate": 1e-5}
        pool = {
            "name": "pool",
            "scheme": "standby",
            "test_interval": 720,
            "costs": {"per_spare": 0.02},
            "parts": [pump],
        }
        result = solved([pool], minimize="total_cost", economics={"downtime_cost": 5000}, demand=[[100, 1], [50, 2]])
        assert result.status == "feasible"
        assert any("were not examined" in warning for warning in result.warnings)


@pytest.mark.parametrize("scheme", ["standby", "active"])
@pytest.mark.parametrize("demand", [100, [[100, 1], [60, 2]], [[100, 1], [30, 5], [0, 1]]], ids=str)
@pytest.mark.parametrize("common_cause", [0.2, 0])
def test_an_open_count_against_a_demand_ends_where_more_units_stop_helping(scheme, demand, common_cause):
    def best(**units):
        pumps = [
            {"name": "small", "mtbf": 1080, "mttr": 50, "common_cause": common_cause, "capacity": 40},
            {"name": "large", "mtbf": 500, "mttr": 60, "common_cause": common_cause, "capacity": 70},
        ]
        pool = {"name": "pool", "scheme": scheme, "crews": 2, "costs": {"per_spare": 0.02}, "parts": pumps, **units}
        valve = {"name": "valve", "units": [1, 2], "costs": {"per_spare": 0.1}}
        valve["parts"] = [{"name": "V", "mtbf": 9000, "mttr": 9, "capacity": 60}]
        return solved([pool, valve], minimize="total_cost", economics={"downtime_cost": 5000}, demand=demand)

    found, listed = best(), best(units={"max": 16})
    assert (found.status, found.warnings) == ("optimal", [])
    assert found.objective == pytest.approx(listed.objective, rel=1e-9, abs=0)


def test_a_command_keeps_saying_that_it_is_at_work_before_it_has_a_design(monkeypatch):
    waits, lines = [], []
    monkeypatch.setattr(progress, "say", lines.append)
    progress._logged(
        progress.Progress("Solving", None), SimpleNamespace(wait=lambda s: waits.append(s) or len(waits) > 9)
    )
    assert (len(lines), max(waits)) == (9, 60)


class TestTheSpeedOfTheMachine:
    SUBSYSTEMS = tuple(
        {"name": name, "parts": [{"name": "A", "reliability": chance, "uses": {"cost": price, "power": 1}}]}
        for name, chance, price in (("pump", 0.85, 1), ("valve", 0.7, 4))
    )

    @pytest.mark.parametrize("require", [{}, {"reliability": 0.9}], ids=["prices", "advice"])
    def test_a_slow_machine_gives_the_same_result(self, require, monkeypatch):
        def result():
            found = solved(
                list(self.SUBSYSTEMS), maximize="reliability", limits={"cost": 5, "power": 9}, require=require
            )
            return found.to_dict()

        usual, minutes = result(), itertools.count(time.monotonic(), 60.0)
        monkeypatch.setattr(base.Clock, "now", lambda _: next(minutes))
        assert result() == usual
        assert usual["reason"] if require else usual["prices"]["cost"] > 0

    def test_a_price_that_cannot_be_checked_is_kept_with_a_note(self, monkeypatch):
        monkeypatch.setattr(marginal_prices, "_WORK", 0)
        result = solved(list(self.SUBSYSTEMS), maximize="reliability", limits={"cost": 5, "power": 2})
        assert result.prices == {"cost": 0, "power": 0}
        assert "was not checked" in result.notes[-1]


class TestTestedSubsystemsInSeries:
    def pair(self):
        return [{"name": name, "units": 1, "test_interval": 8760, "parts": [TESTED]} for name in "AB"]

    def truth(self):
        one = Reference([TESTED], 1, 8760)
        return quad(lambda time: 1 - (1 - one.at(time)[0]) ** 2, 0, 8760, points=[50], epsrel=1e-10)[0] / 8760

    def test_the_result_says_so_and_gives_the_true_figure(self):
        result = optalloc.evaluate(optalloc.load({"subsystem": self.pair()}))
        assert result.measures["unavailability"] > 1.005 * self.truth()
        assert any("by their means" in note and f"{self.truth():.6g}" in note for note in result.notes)

    @pytest.mark.parametrize(("share", "status"), [(1.002, "unknown"), (0.9, "infeasible")])
    def test_a_floor_within_the_margin_is_not_called_infeasible(self, share, status):
        top = {"subsystem": self.pair(), "minimize": "cost", "require": {"availability": 1 - share * self.truth()}}
        found = optalloc.solve(optalloc.load(top))
        assert (found.status, bool(found.warnings)) == (status, status == "unknown")
        assert optalloc.evaluate(optalloc.load(top)).status == status
        curve = optalloc.frontier(optalloc.load(top | {"mission_time": 100}), measure="reliability")
        assert curve.notes[0].startswith("Infeasible") == (status == "infeasible")

    @staticmethod
    def true_mtbf(references, period):
        def at(time):
            fails, outages = np.array([each.at(time) for each in references]).T
            return np.prod(1 - fails) * np.array([1, (outages / (1 - fails)).sum()])

        tests = sorted(
            {time + wait for each in references for time in range(0, period, each.interval) for wait in (0, 50)}
        )
        up, outages = quad_vec(at, 0, period, points=tests, epsrel=1e-9)[0]
        return up / outages

    @pytest.mark.parametrize(
        ("share", "by_search", "as_given"),
        [(0.999, "unknown", "unknown"), (1.001, "unknown", "infeasible"), (1.3, "infeasible", "infeasible")],
    )
    def test_a_floor_on_mtbf_that_is_truly_met_is_not_called_infeasible(self, share, by_search, as_given):
        part = TESTED | {"mtbf": 20_000}
        true = self.true_mtbf([Reference([part] * 2, 1, 8760)] * 2, 8760)
        voted = [each | {"units": 2, "parts": [part]} for each in self.pair()]
        problem = optalloc.load({"subsystem": voted, "minimize": "cost", "require": {"mtbf": share * true}})
        given = optalloc.evaluate(problem)
        assert given.measures["mtbf"] < 0.99 * true
        assert any(f"the MTBF is {true:.6g}" in note for note in given.notes)
        assert (optalloc.solve(problem).status, given.status) == (by_search, as_given)
        assert optalloc.solve(problem, constraints=lambda model: []).status == by_search

    @pytest.mark.parametrize("seed", range(6))
    def test_the_means_understate_the_mtbf_by_less_than_the_longest_interval(self, seed):
        draw = random.Random(seed)
        shapes = [
            (TESTED | {"mtbf": 10 ** draw.uniform(3.3, 5)}, draw.randint(1, 3), draw.choice([2190, 4380, 8760]))
            for _ in range(draw.randint(2, 4))
        ]
        subsystems = [
            {"name": f"S{at}", "units": units, "test_interval": interval, "parts": [part]}
            for at, (part, units, interval) in enumerate(shapes)
        ]
        problem = optalloc.load({"subsystem": subsystems})
        true = self.true_mtbf([Reference([part] * units, 1, interval) for part, units, interval in shapes], 8760)
        eased = eased_floors({"mtbf": true}, problem.blocks, [[at] for at in range(len(shapes))], None)
        assert eased.get("mtbf", 0) == max(true - max(interval for *_, interval in shapes), 0)
        assert eased.get("mtbf", 0) <= optalloc.evaluate(problem).measures["mtbf"]

    @pytest.mark.parametrize("measure", ["mtbf", "availability"])
    def test_copies_of_a_train_that_are_all_required_are_in_series_too(self, measure):
        part = TESTED | {"mtbf": 3000}
        one = Reference([part] * 2, 1, 1000)
        available = quad(lambda time: (1 - one.at(time)[0]) ** 3, 0, 1000, points=[50])[0] / 1000
        floor = {"mtbf": self.true_mtbf([one] * 3, 1000), "availability": available}[measure] * (1 - 1e-5)
        copy = [{"name": "A", "units": 2, "test_interval": 1000, "parts": [part]}]
        train = {"train": "A", "copies": 3, "required": 3}
        assert solved(copy, structure=train, minimize="cost", require={measure: floor}).status == "unknown"

    def test_todays_plant_is_judged_on_todays_test_intervals(self):
        part = TESTED | {"mtbf": 3000}
        keys = {
            "units": 2,
            "test_interval": 10,
            "existing": {"P": 2},
            "today": {"test_interval": 1000},
            "parts": [part],
        }
        floor = 0.99 * self.true_mtbf([Reference([part] * 2, 1, 1000)] * 13, 1000)
        result = solved([{"name": f"S{at}", **keys} for at in range(13)], minimize="cost", require={"mtbf": floor})
        assert result.baseline.measures["mtbf"] < floor
        assert result.baseline.status == "unknown"

    def test_a_floor_that_only_the_means_meet_is_warned_of(self):
        quick, slow = TESTED | {"mtbf": 500, "mttr": 24}, TESTED | {"mtbf": 1000, "mttr": 1000, "coverage": 0.5}
        true = self.true_mtbf([Reference([quick] * 2, 1, 1000), Reference([slow], 1, 1000)], 1000)
        both = [
            {"name": name, "units": units, "test_interval": 1000, "parts": [part]}
            for name, units, part in (("A", 2, quick), ("B", 1, slow))
        ]
        met, missed = (solved(both, minimize="cost", require={"mtbf": true * share}) for share in (0.9998, 1.0002))
        assert (met.status, met.warnings) == ("optimal", [])
        assert "is just missed if their tests start together" in missed.warnings[0]

    def test_tests_that_back_each_other_up_come_round_at_a_common_multiple(self):
        each = [own | {"test_interval": levels} for own, levels in zip(self.pair(), ([2000, 4000], 3000), strict=True)]
        assert longest_cycle(optalloc.load({"subsystem": each}).blocks) == 12_000

    @pytest.mark.parametrize(("units", "mtbf", "count"), [(1, 9000, 5), (2, 20_000, 3), (3, 6000, 8), (1, 1e6, 2)])
    def test_the_eased_floor_admits_every_design_that_truly_meets_its_own(self, units, mtbf, count):
        one = Reference([{**TESTED, "mtbf": mtbf}] * units, 1, 8760)
        true = quad(lambda time: (1 - one.at(time)[0]) ** count, 0, 8760, points=[50])[0] / 8760
        assert eased_floor(true, [units + 1] * count) <= (1 - one.means()[0]) ** count < true
