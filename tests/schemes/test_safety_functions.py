"""Safety functions against quadrature and closed forms, their targets against enumeration, and what is refused."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom

import optalloc
from optalloc import InputError, evaluate, solve
from simulation_samples import alike, problem

YEAR = 8760
VALVE = {"lambda_du": 3e-6, "common_cause": 0.1, "test_coverage": 0.7, "partial_test_coverage": 0.6}
LOGIC = {"lambda_du": 2.5e-7, "lambda_dd": 2.475e-5, "mttr": 24, "common_cause": 0.1, "common_cause_detected": 0.05}
SENSOR = {"lambda_du": 2e-6, "lambda_safe": 4e-6, "mttr": 8, "common_cause": 0.02, "uses": {"cost": 10}}


def measures(*subsystems, **top):
    return evaluate(problem(*subsystems, **top)).measures


def mean_over(period, height, step=365):
    """Gauss-Legendre on panels of half a month, at whose ends all the tests here fall."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    times = np.arange(0, period, step)[:, None] + step * (nodes + 1) / 2
    return float((height(times) @ weights).mean() / 2)


def exposure(times, partial, proof, overhaul):
    """The mean number of a valve's hidden failures that no test has yet found."""
    since = times % overhaul
    return 3e-6 * (0.6 * (since % proof % partial) + 0.1 * (since % proof) + 0.3 * since)


@pytest.mark.parametrize(("required", "units"), [(1, 1), (1, 2), (2, 3), (2, 4)])
@pytest.mark.parametrize("intervals", [(2190, YEAR, 10 * YEAR), (3650, 3 * YEAR, 10 * YEAR)])
def test_imperfect_and_partial_tests_agree_with_quadrature(required, units, intervals):
    def down(times):
        hazard = exposure(times, *intervals)
        return -np.expm1(-0.1 * hazard) + np.exp(-0.1 * hazard) * binom.sf(
            units - required, units, -np.expm1(-0.9 * hazard)
        )

    keys = dict(zip(("partial_test_interval", "test_interval", "overhaul_interval"), intervals, strict=True))
    found = measures(alike("active", units, VALVE, required=required, **keys))
    assert found["unavailability"] == pytest.approx(mean_over(10 * YEAR, down), rel=1e-9, abs=0)


def test_a_staggered_test_finds_a_common_cause_in_its_own_unit_only():
    def down(times):
        ages = times % YEAR, (times + YEAR / 2) % YEAR
        first, second, both = (np.exp(-3e-6 * age) for age in (*ages, 0.9 * sum(ages) + 0.1 * np.maximum(*ages)))
        return 1 - first - second + both

    found = measures(alike("active", 2, {"lambda_du": 3e-6, "common_cause": 0.1}, test_interval=YEAR, stagger=True))
    assert found["unavailability"] == pytest.approx(mean_over(YEAR, down), rel=1e-9, abs=0)
    assert "pfd_iec" not in found


def test_subsystems_with_different_schedules_that_back_each_other_up():
    schedules = (2190, YEAR, 2 * YEAR), (4380, 4380, 3 * YEAR)
    keys = ("partial_test_interval", "test_interval", "overhaul_interval")
    pair = [alike("active", 1, VALVE, **dict(zip(keys, each, strict=True))) for each in schedules]
    expected = mean_over(6 * YEAR, lambda times: math.prod(-np.expm1(-exposure(times, *each)) for each in schedules))
    found = measures(*pair, structure={"parallel": ["A", "B"]})
    assert found["unavailability"] == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_band_is_the_worse_of_the_exact_figure_and_the_standards():
    pair = alike("active", 2, LOGIC, test_interval="8 months")
    result = evaluate(problem(pair, require={"sil": 4}))
    assert result.measures["unavailability"] == pytest.approx(8.97e-5, rel=2e-3, abs=0)
    assert result.measures["pfd_iec"] == pytest.approx(1.06e-4, rel=5e-3, abs=0)
    assert result.status == "infeasible"
    assert "in the SIL 3 band for low demand" in str(result)
    assert "hours a year" not in str(result)
    assert measures(pair | {"crews": 1})["pfd_iec"] == result.measures["pfd_iec"]
    assert evaluate(problem(pair, require={"sil": "SIL 3"})).status != "infeasible"


def test_a_figure_on_the_edge_of_a_band_is_in_the_worse_one():
    device = {"units": 1, "parts": [{"name": "relay", "pfd": 0.001}]}
    assert evaluate(problem(device, require={"sil": 3})).status == "infeasible"
    assert evaluate(problem(device, require={"pfd": 0.001})).status != "infeasible"
    assert "in the SIL 2 band" in str(evaluate(problem(device)))


def test_a_certified_device_adds_its_own_figures_and_inherits_no_tests():
    sensors = alike("active", 3, SENSOR, required=2)
    device = {"units": 1, "parts": [{"name": "PLC", "pfd": 5e-5, "pfh": 1e-9, "lambda_safe": 2e-7}]}
    alone = measures(sensors, defaults={"test_interval": YEAR})
    result = evaluate(problem(sensors, device, defaults={"test_interval": YEAR}))
    for name, own in {"pfd_iec": 5e-5, "pfh": 1e-9, "spurious_trip_rate": 2e-7}.items():
        assert result.measures[name] == pytest.approx(alone[name] + own, rel=1e-12, abs=0)
    assert evaluate(optalloc.fixed_problem(result)).measures == result.measures
    assert result.subsystems["A"].measures["hardware_fault_tolerance"] == 1
    assert result.subsystems["A"].measures["safe_failure_fraction"] == pytest.approx(2 / 3, rel=1e-12, abs=0)


def test_pfh_and_spurious_trips_agree_with_their_first_order_formulas():
    found = measures(alike("active", 3, SENSOR | {"lambda_du": 2e-8}, required=2, test_interval=YEAR))
    assert found["pfh"] == pytest.approx(0.02 * 2e-8 + 6 * (0.98 * 2e-8) ** 2 * (YEAR / 2 + 8), rel=1e-3, abs=0)
    assert found["spurious_trip_rate"] == pytest.approx(0.02 * 4e-6 + 6 * (0.98 * 4e-6) ** 2 * 8, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    "require",
    [
        {"sil": 3, "spurious_trip_rate": "0.01 per year"},
        {"pfd": 4e-4},
        {"pfh": 6e-8, "spurious_trip_rate": 9e-6},
        {"sil": 2, "spurious_trip_rate": 1e-7},
    ],
)
def test_the_choice_of_voting_and_intervals_is_the_best_of_all_designs(require):
    part = SENSOR | {"test_coverage": 0.9, "upkeep": 0.05}
    costs, intervals = (
        {"test": 300, "overhaul": 900},
        {"test_interval": [2190, YEAR], "overhaul_interval": [YEAR, 5 * YEAR]},
    )
    asked = {"minimize": "total_cost", "require": require}
    result = solve(problem(alike("active", {"max": 4}, part, required=[1, 2, 3], costs=costs, **intervals), **asked))
    every = [
        evaluate(
            problem(
                alike("active", units, part, required=required, costs=costs, **dict(zip(intervals, each, strict=True))),
                **asked,
            )
        )
        for required, units in itertools.combinations_with_replacement(range(1, 5), 2)
        for each in itertools.product(*intervals.values())
        if required < 4
    ]
    best = min(each.measures["total_cost"] for each in every if each.status != "infeasible")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-12, abs=0))
    assert evaluate(optalloc.fixed_problem(optalloc.Result.from_dict(result.to_dict()))).measures == result.measures


def test_a_chosen_voting_is_kept_where_designs_are_moved():
    parts = [{"name": f"P{place}", **SENSOR, "lambda_du": 2e-6 + place * 1e-7, "mttr": 0} for place in range(10)]
    sensors = {"parts": parts, "mixing": True, "required": [1, 2], "units": {"max": 3}, "test_interval": YEAR}
    result = solve(problem(sensors, minimize="pfd_iec", require={"spurious_trip_rate": 1e-6}))
    assert (result.status, result.subsystems[0].required) == ("optimal", 2)
    assert result.bound == pytest.approx(result.objective, rel=1e-8, abs=0)

    sensors = alike("active", {"max": 3}, SENSOR, required=[1, 2], test_interval=YEAR)
    result = solve(problem(sensors, minimize="cost", require={"sil": 3, "spurious_trip_rate": 1e-6}))
    study = optalloc.sensitivity(result, keys=["subsystem.A.parts.unit.lambda_du"])
    lower = measures(alike("active", 3, SENSOR | {"lambda_du": 1.6e-6}, required=2, test_interval=YEAR))
    assert study.loc[0, "held_low"] == pytest.approx(lower["unavailability"], rel=1e-12, abs=0)
    assert study.loc[0, "fits_low"]


def test_todays_plant_keeps_its_own_voting_and_interval():
    keys = {"required": [1, 2], "test_interval": [2190, YEAR], "existing": {"unit": 2}}
    for today in ({"required": 2}, {}):
        sensors = alike("active", {"max": 3}, SENSOR, today={"test_interval": 2 * YEAR} | today, **keys)
        baseline = solve(problem(sensors, minimize="cost", require={"sil": 3})).baseline
        expected = measures(alike("active", 2, SENSOR, test_interval=2 * YEAR, **today))
        assert baseline.measures["unavailability"] == pytest.approx(expected["unavailability"], rel=1e-12, abs=0)


def test_a_sil_that_the_common_cause_puts_out_of_reach_is_proven_so_with_an_open_count():
    sensors = alike("active", {"min": 1}, SENSOR | {"mttr": 0}, test_interval=YEAR)
    result = solve(problem(sensors, minimize="cost", require={"sil": 4}))
    assert result.status == "infeasible"
    assert "PFDavg" in result.reason


def test_the_sensitivity_study_moves_the_pfd():
    sensors = alike("active", {"max": 3}, SENSOR, test_interval=YEAR)
    study = optalloc.sensitivity(
        problem(sensors, minimize="cost", require={"sil": 3}), keys=["subsystem.A.parts.unit.lambda_du"]
    )
    higher = measures(alike("active", 2, SENSOR | {"lambda_du": 2.4e-6}, test_interval=YEAR))
    assert study.loc[0, "held_high"] == pytest.approx(higher["unavailability"], rel=1e-12, abs=0)


def test_a_verifications_table_is_read_with_no_doubt(tmp_path):
    (tmp_path / "trip.csv").write_text(
        "Subsystem,Part,Voting,λDU (FIT),λDD (FIT),λS (FIT),MTTR (h),PTC (%),TI (months),β (%),βD (%)\n"
        "A,unit,2oo3,60,500,800,8,95,12,5,2\n",
        encoding="utf-8",
    )
    keys = {"parts_file": str(tmp_path / "trip.csv"), "defaults": {"overhaul_interval": "20 y"}}
    part = {"lambda_du": 6e-8, "lambda_dd": 5e-7, "lambda_safe": 8e-7, "mttr": 8, "test_coverage": 0.95}
    part |= {"common_cause": 0.05, "common_cause_detected": 0.02}
    result = evaluate(optalloc.load(keys))
    assert not result.warnings
    expected = measures(alike("active", 3, part, required=2, test_interval=YEAR, overhaul_interval=20 * YEAR))
    assert result.measures == pytest.approx(expected, rel=1e-9, abs=0)
    (tmp_path / "trip.csv").write_text("Part,Voting,Lambda DU (FIT)\nA,1oo2,60\nB,2oo3,60\nC,3oo2,60\n")
    with pytest.raises(InputError, match='"3oo2" is not a voting'):
        optalloc.load(keys)


@pytest.mark.parametrize(
    ("subsystem", "top", "message"),
    [
        (alike("active", 2, {"lambda_du": 1e-6, "proof_test_coverage": 0.7}), {}, 'Did you mean "test_coverage"'),
        (alike("active", 2, VALVE, test_interval=YEAR), {}, "Give overhaul_interval"),
        (alike("active", 2, VALVE | {"test_coverage": 0.5}, test_interval=YEAR), {}, "above test_coverage"),
        (alike("active", 2, LOGIC), {}, "found only by a test"),
        (alike("active", 2, LOGIC | {"coverage": 0.5}, test_interval=YEAR), {}, "both lambda_du and coverage"),
        (alike("active", 2, {"pfd": 1e-3}), {}, "too hopeful"),
        (alike("active", 1, {"pfd": 1e-3}), {"require": {"pfh": 1e-8}}, "says nothing of the PFH"),
        (alike("standby", 2, LOGIC, test_interval=YEAR, stagger=True), {}, "staggered tests of a standby pool"),
        (alike("active", 2, SENSOR, test_interval=YEAR, crews=1), {}, "Remove lambda_safe or crews"),
        (alike("active", 2, LOGIC, test_interval=YEAR), {"require": {"spurious_trip_rate": 1}}, "no part has safe"),
        (alike("active", 2, {"mtbf": 9, "mttr": 1}), {"require": {"sil": 2}}, "no subsystem is tested"),
        (alike("active", 2, LOGIC, test_interval=YEAR), {"require": {"sil": 5}}, "not a safety integrity level"),
        (alike("active", 1, VALVE, test_interval=1, overhaul_interval=YEAR), {}, "more than 5,000 tests"),
        (
            alike("active", 2, LOGIC, test_interval=YEAR),
            {"require": {"sil": 2}, "structure": {"train": {"series": ["A"]}, "copies": 2}},
            "copies of a train",
        ),
        (alike("sequential", 3, {"mtbf": 9}, required=[1, 2]), {}, "cannot choose its voting"),
        (alike("active", 2, {"life": {"dist": "weibull", "shape": 2, "scale": 9}}, test_interval=5), {}, "pm_interval"),
    ],
)
def test_what_has_no_meaning_is_refused(subsystem, top, message):
    with pytest.raises(InputError, match=message):
        measures(subsystem, **top)
