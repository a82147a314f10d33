"""Hidden failures with periodic tests: known figures, an independent chain, valid bounds, and bad input."""

import math

import numpy as np
import pytest

from failure_samples import SEEN, TESTED, mix
from optalloc import InputError, evaluate
from optalloc.allocate.evaluation.decisions import only_design
from optalloc.present.safety import sil_band
from optalloc.schemes import scheme_named
from simulation_samples import FIXED, MENDED, UNIT, WARM, WEIBULL, alike, each, problem
from tested_chain import Reference


def measures(subsystem, **top):
    return evaluate(problem(subsystem, **top)).measures


# The exact figures are from a periodic Markov chain in 50-digit arithmetic. The last column is the first-order formula
# of IEC 61508-6 annex B, taken at second hand.
@pytest.mark.parametrize(
    ("required", "units", "rate", "coverage", "beta", "exact", "first_order"),
    [
        (1, 1, 5e-6, 0, 0, 0.021621190233592692, 2.2e-2),
        (1, 2, 5e-6, 0.9, 0.1, 0.00022535755973863633, 2.3e-4),
        (2, 3, 5e-7, 0.9, 0.02, 4.605700207585911e-06, 4.6e-6),
    ],
)
def test_known_pfd(required, units, rate, coverage, beta, exact, first_order):
    part = {
        "failure_rate": rate,
        "mttr": 8,
        "coverage": coverage,
        "common_cause": beta,
        "common_cause_detected": beta / 2,
    }
    found = measures(alike("active", units, part, required=required, test_interval="1 y"))["unavailability"]
    assert found == pytest.approx(exact, rel=1e-9, abs=0)
    assert found == pytest.approx(first_order, rel=0.03, abs=0)


@pytest.mark.parametrize("mtbf", [90_000, 1e16])
def test_a_pair_that_is_made_good_at_each_visit(mtbf):
    exposure = 8760 / mtbf
    both = math.expm1(-exposure) ** 2
    found = measures(alike("active", 2, {"mtbf": mtbf}, test_interval=8760), mission_time=87_600)
    assert found["unreliability"] == pytest.approx(-math.expm1(10 * math.log1p(-both)), rel=1e-10, abs=0)
    mean = sum((-exposure) ** n * (2**n - 2) / math.factorial(n + 1) for n in range(2, 20))
    assert found["unavailability"] == pytest.approx(mean, rel=1e-10, abs=0)
    assert found["mttf"] == pytest.approx(8760 * (1 - mean) / both, rel=1e-10, abs=0)


@pytest.mark.parametrize(("order", "required", "interval"), [("AAB", 2, 3), ("ABAB", 1, 40), ("AAAB", 3, 0.4)])
def test_against_a_chain_of_single_units(order, required, interval):
    subsystem = mix("active", order, each(MENDED[:2], **SEEN), required=required, test_interval=interval)
    reference = Reference([subsystem["parts"]["AB".index(name)] for name in order], required, interval)
    lost, outages = reference.means()
    expected = {"unavailability": lost, "outage_frequency": outages, "reliability": reference.reliability(10)}
    found = measures(subsystem, mission_time=10)
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "subsystem",
    [
        mix("active", "AAB", MENDED[:2], crews=1, common_cause=0.2),
        alike("standby", 4, WARM, required=2, warm=1, crews=2),
    ],
)
def test_full_coverage_gives_the_figures_of_no_tests(subsystem):
    covered = subsystem | {"parts": each(subsystem["parts"], coverage=1), "test_interval": 4}
    result = evaluate(problem(covered, mission_time=9))
    assert result.measures == pytest.approx(measures(subsystem, mission_time=9) | {"pfh": 0}, rel=1e-10, abs=0)
    assert any("test_interval has no effect" in warning for warning in result.warnings)


def test_tested_active_units_are_a_pool_whose_spares_are_all_hot():
    part, keys = UNIT | {"coverage": 0.4}, {"required": 2, "crews": 2, "test_interval": 5}
    pool = measures(alike("standby", 4, part | {"standby_failure_rate": 0.1}, warm="all", **keys), mission_time=9)
    active = measures(alike("active", 4, part, **keys), mission_time=9)
    del active["pfd_iec"]  # The standard has no formula for a pool.
    assert pool == pytest.approx(active, rel=1e-10, abs=0)


def test_a_spare_that_fails_unseen_is_found_by_a_test_or_a_demand():
    running, waiting, interval = 1e-3, 2e-4, 700
    part = {"failure_rate": running, "standby_failure_rate": waiting}
    found = measures(alike("standby", 2, part, warm=1, hidden_failures="spares", test_interval=interval))
    both = running + waiting
    dead = waiting / both * (1 + math.expm1(-both * interval) / (both * interval))
    assert found["outage_frequency"] == pytest.approx(running * dead, rel=1e-10, abs=0)


def test_each_unit_is_charged_at_each_test():
    result = evaluate(problem(alike("active", 3, UNIT, test_interval=4, costs={"test": 10})))
    assert result.costs == {"test": 7.5}


def test_only_a_tested_subsystem_has_a_rate_of_tests():
    pair = alike("active", 2, UNIT)
    result = evaluate(problem(pair | {"test_interval": 4}, pair))
    assert [own.measures.get("test_rate") for own in result.subsystems] == [pytest.approx(0.5, rel=1e-6, abs=0), None]


@pytest.mark.parametrize("name", TESTED)
@pytest.mark.parametrize("rates", [None, (0.2, 0.3)])
def test_no_design_in_a_box_beats_its_bound_and_the_bound_closes(name, rates):
    paced = {"repair_rate": rates[0]} if rates else {}
    low = only_design(problem(TESTED[name] | paced, mission_time=25).blocks[0])
    scheme, interval = scheme_named(low.scheme), low.level("test_interval")

    def stretched(share, rate_share):
        design = low.at("test_interval", interval * (1 + share))
        return design.at("repair_rate", rates[0] + rate_share * (rates[1] - rates[0])) if rates else design

    for measure in ("reliability", "mttf", "availability"):
        for width in (1.0, 0.03, 1e-7):
            inside = [stretched(width * a, width * b) for a in np.linspace(0, 1, 6) for b in (0, 0.5, 1)]
            bound, figures = scheme.bound_over_box(inside[:1], inside[-1:], measure), scheme.evaluate(inside, measure)
            for key, (figure,) in bound.items():
                sign = -1 if key in ("reliability", "availability", "mttf") else 1
                assert (sign * figures[key] >= sign * figure - 1e-13 * figure).all(), (key, width)
                assert width > 1e-6 or figure == pytest.approx(figures[key][0], rel=1e-5, abs=0), key


@pytest.mark.parametrize(
    ("pfd", "band"), [(0.1, "any SIL"), (0.02, "SIL 1"), (0.001, "SIL 2"), (9.99e-4, "SIL 3"), (1e-5, "in the SIL 4")]
)
def test_sil_bands(pfd, band):
    assert band in sil_band(pfd)


def test_the_output_gives_pfd_and_its_band_only_where_there_are_tests():
    valve = {"failure_rate": 5e-6, "mttr": 8}
    text = str(evaluate(problem(alike("active", 1, valve, test_interval=8760))))
    assert "2.16e-02 exact" in text
    assert "in the SIL 1 band for low demand" in text
    assert "SIL" not in str(evaluate(problem(alike("active", 1, valve))))


@pytest.mark.parametrize(
    ("subsystem", "message"),
    [
        (alike("active", 2, UNIT, test_interval=0), "not above 0"),
        (alike("active", 2, UNIT, test_interval=5, repair="deferred"), 'repair is "deferred"'),
        (alike("active", 2, {"reliability": 0.9}, test_interval=5), "need a failure rate"),
        (alike("active", 2, {"life": WEIBULL}, test_interval=5), "failure rate is not constant"),
        (alike("active", 2, {"mtbf": 9, "repair_time": FIXED}, test_interval=5), "repair time is not exponential"),
        (alike("standby", 2, UNIT, warmup=1, test_interval=5), "Remove warmup or test_interval"),
        (alike("sequential", 2, UNIT, test_interval=5), 'does not apply to scheme "sequential"'),
        (alike(["active", "sequential"], 2, UNIT, test_interval=5), "no model of hidden failures"),
        (alike("active", 2, UNIT, costs={"test": 1}), "Give test_interval"),
        (alike("active", 900, UNIT, test_interval=5, required=400), "more than 400 states"),
    ],
)
def test_what_has_no_model_is_refused(subsystem, message):
    with pytest.raises(InputError, match=message):
        measures(subsystem, mission_time=9)


def test_coverage_with_no_tests_is_warned_of():
    assert "Give test_interval" in evaluate(problem(alike("active", 2, UNIT | {"coverage": 0.9}))).warnings[0]
