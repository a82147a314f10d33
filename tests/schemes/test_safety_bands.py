"""Ways in which a safety function could be given a band that is too good, or be called infeasible when it is not."""

import numpy as np
import pytest

from optalloc import InputError, evaluate, solve
from optalloc.allocate.evaluation.tested_in_series import peak_ratio
from optalloc.model.errors import NoExactModel
from optalloc.schemes.shared import periodic_tests, proof_schedule
from simulation_samples import alike, problem

YEAR = 8760
LOGIC = {"lambda_du": 2.5e-7, "lambda_dd": 2.475e-5, "mttr": 24, "common_cause": 0.1, "common_cause_detected": 0.05}
PAIR = alike("active", 2, LOGIC | {"uses": {"cost": 1}}, test_interval="8 months")
"""Its exact PFDavg is in the SIL 4 band, and the standard's is not."""
VALVE = {"lambda_du": 3e-6, "mrt": 200, "test_coverage": 0.7, "partial_test_coverage": 0.4}
BACKED_UP = {"series": ["A", {"parallel": ["B", "C"]}]}


def single(part, **keys):
    return alike("active", 1, part, **keys)


def test_the_standard_still_counts_beside_subsystems_that_back_each_other_up():
    valve = single({"lambda_du": 1e-7, "uses": {"cost": 1}}, test_interval=YEAR)
    result = evaluate(problem(PAIR, valve, valve, structure=BACKED_UP, require={"sil": 4}))
    by_formula = evaluate(problem(PAIR)).measures["pfd_iec"]
    assert result.measures["unavailability"] < 1e-4
    assert result.measures["pfd_iec"] - by_formula == pytest.approx((1e-7 * YEAR) ** 2 / 3, rel=1e-3, abs=0)
    assert result.status == "infeasible"
    assert "in the SIL 3 band for low demand" in str(result)
    chosen = (PAIR | {"units": [1, 2]}, valve, valve)
    assert solve(problem(*chosen, structure=BACKED_UP, require={"sil": 3}, minimize="cost")).status == "optimal"
    with pytest.raises(NoExactModel, match="misses the target"):
        solve(problem(*chosen, structure=BACKED_UP, require={"sil": 4}, minimize="cost"))


def test_certified_devices_are_not_multiplied_in_a_structure():
    device = single({"pfd": 1e-2})
    with pytest.raises(InputError, match="their product would be too low"):
        evaluate(problem(PAIR, device, device, structure=BACKED_UP))


@pytest.mark.parametrize("scheme", ["sequential", "load_sharing"])
def test_undetected_failures_are_refused_where_every_failure_shows(scheme):
    with pytest.raises(InputError, match="takes every failure to show at once"):
        evaluate(problem(PAIR, alike(scheme, 2, {"lambda_du": 1e-5, "mttr": 8})))


def test_a_target_is_not_met_by_leaving_out_a_subsystem_that_has_no_model():
    too_large = alike("active", 7, LOGIC, test_interval=YEAR, stagger=True)
    result = evaluate(problem(PAIR, too_large, require={"sil": 1, "pfh": 1e-3}))
    assert result.status == "unknown"
    assert not result.measures.keys() & {"pfh", "pfd_iec"}


def test_a_plain_availability_has_no_pfh():
    assert "pfh" not in evaluate(problem(PAIR, single({"availability": 0.99}))).measures
    with pytest.raises(InputError, match="says nothing of the PFH"):
        evaluate(problem(PAIR, single({"availability": 0.99}), require={"pfh": 1e-7}))


@pytest.mark.parametrize(
    ("part", "keys", "missing"),
    [
        ({"lambda_dd": 1e-4}, {"units": 1}, {"mttr": 0}),
        ({}, {"units": 2}, {"common_cause": 0}),
        ({}, {"units": 1, "overhaul_interval": 10 * YEAR}, {"test_coverage": 1}),
    ],
)
def test_a_default_that_flatters_is_warned_of_until_it_is_stated(part, keys, missing):
    def warnings(**stated):
        return evaluate(problem(single({"lambda_du": 1e-6, **part, **stated}, test_interval=YEAR) | keys)).warnings

    (warning,) = warnings()
    assert f"no {next(iter(missing))}" in warning
    assert not warnings(**missing)


def peak_over_mean(*designs):
    period = max(proof_schedule.schedule_of(design).period for design in designs)
    times = (np.arange(2400) + 0.5) * period / 2400
    each = [periodic_tests.between_tests(d, times % proof_schedule.schedule_of(d).period) for d in designs]
    down = np.prod([own["unavailability"] for own in each], axis=0)
    return down.max() / down.mean()


@pytest.mark.parametrize("units", [1, 2])
@pytest.mark.parametrize("stagger", [False, True])
@pytest.mark.parametrize("partial", [0.1 * YEAR, 0.7 * YEAR])
def test_the_margin_for_a_series_allows_for_the_peaks_of_any_schedule(units, stagger, partial):
    keys = {"test_interval": YEAR, "overhaul_interval": 4.3 * YEAR, "partial_test_interval": partial}
    (design,) = evaluate(problem(alike("active", units, VALVE, stagger=stagger, **keys)))._designs
    assert 1.5 < peak_over_mean(design) <= peak_ratio([(design.block, units)])


def test_the_margin_allows_for_backups_on_different_calendars():
    each = [single({"lambda_du": 1e-7}, test_interval=interval) for interval in (YEAR, YEAR / 12)]
    designs = evaluate(problem(*each))._designs
    assert 3 < peak_over_mean(*designs) <= peak_ratio((design.block, 1) for design in designs)


@pytest.mark.parametrize("keys", [{}, {"stagger": True}, {"partial_test_interval": YEAR / 4}])
@pytest.mark.parametrize("target", ["availability", "pfd"])
def test_a_target_within_the_margin_is_infeasible_only_by_the_standards_sum(keys, target):
    valve = {"lambda_du": 5e-5, "partial_test_coverage": 0.5, "mrt": 100, "uses": {"cost": 1}}
    both = [alike("active", 2, valve, test_interval=YEAR, **keys)] * 2
    result = evaluate(problem(*both))
    times = (np.arange(4000) + 0.5) * YEAR / 4000
    true = 1 - np.mean(periodic_tests.between_tests(result._designs[0], times)["availability"] ** 2)
    most = (true + result.measures["unavailability"]) / 2
    assert true < most
    posed = problem(*both, minimize="cost", require={target: most if target == "pfd" else 1 - most})
    assert solve(posed).status == evaluate(posed).status == ("infeasible" if target == "pfd" else "unknown")
