"""Expected figures, against closed forms and against another quadrature of the figures at known rates."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import optalloc
from optalloc.inventory.predictive_demand import predictive_tails
from optalloc.model.rate_spread import RateSpread
from optalloc.schemes import scheme_named
from optalloc.uncertainty.quadrature import TOLERANCE
from uncertain_samples import alone, at_rate, rate_distribution, rates_and_weights

FIELD = {"name": "A", "failures": 2, "exposure": 9000}
FACTOR = {"name": "A", "mtbf": 4000, "error_factor": 3}
KNOWN = {"name": "B", "mtbf": 2500, "mttr": 30}


def close(value, rel=TOLERANCE):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize("failures", [0, 1, 7, 400])
@pytest.mark.parametrize("units", [1, 3, 12])
@pytest.mark.parametrize("time", [1, 500, 200_000])
def test_field_data_give_the_closed_forms_however_small_the_chance(failures, units, time):
    part, shape = {"name": "A", "failures": failures, "exposure": 40_000}, mpmath.mpf(failures) + 0.5
    with mpmath.workdps(400):
        survive = [(1 + mpmath.mpf(k) * time / 40_000) ** -shape for k in range(units + 1)]
        active = sum((-1) ** k * mpmath.binomial(units, k) * survive[k] for k in range(units + 1))
        cold = mpmath.betainc(units, shape, 0, mpmath.mpf(time) / (time + 40_000), regularized=True)
    for scheme, fails in (("active", active), ("standby", cold)):
        problem = alone({"scheme": scheme, "units": units, "parts": [part]}, mission_time=time, uncertainty=True)
        design = next(scheme_named(scheme).designs(problem.blocks[0], units))
        assert scheme_named(scheme).evaluate([design], "reliability")["unreliability"][0] == close(float(fails))


@pytest.mark.parametrize(("error_factor", "units"), [(1.01, 2), (3, 6), (10, 4), (30, 8), (100, 2)])
@pytest.mark.parametrize("scheme", ["active", "standby"])
def test_wide_error_factors_keep_the_stated_accuracy(error_factor, units, scheme):
    sigma = math.log(error_factor) / stats.norm.ppf(0.95)

    def integrand(z):
        hazard = 1e-4 * math.exp(sigma * z - sigma**2 / 2)
        fails = (-math.expm1(-hazard)) ** units if scheme == "active" else stats.poisson.sf(units - 1, hazard)
        return fails * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    wanted = integrate.quad(integrand, -10, 20, points=range(-8, 20, 2), epsabs=0, epsrel=1e-10)[0]
    part = {"name": "A", "mtbf": 1e4, "error_factor": error_factor}
    problem = alone({"scheme": scheme, "units": units, "parts": [part]}, mission_time=1, uncertainty=True, draws=100)
    assert optalloc.evaluate(problem).measures["unreliability"] == close(wanted)


SUBSYSTEMS = {
    "active, own crews": {"units": 4, "required": 2, "parts": [FIELD | {"mttr": 40}]},
    "active, mixed": {"lineup": ["A", "A", "B"], "required": 2, "parts": [FACTOR | {"mttr": 40}, KNOWN]},
    "active, one crew": {"units": 3, "crews": 1, "parts": [FACTOR | {"mttr": 40}]},
    "active, deferred": {"units": 2, "repair": "deferred", "parts": [FIELD | {"mttr": 40}]},
    "active, part time": {"units": 2, "parts": [FACTOR | {"mttr": 40, "duty_cycle": 0.4}]},
    "warm standby": {
        "scheme": "standby",
        "units": 3,
        "warm": 1,
        "crews": 1,
        "parts": [FIELD | {"mttr": 40, "standby_failure_rate": 1e-4}],
    },
    "sequential": {"scheme": "sequential", "lineup": ["A", "B"], "parts": [FACTOR | {"mttr": 40}, KNOWN]},
    "load sharing": {
        "scheme": "load_sharing",
        "units": 2,
        "parts": [FACTOR | {"mttr": 40, "alone_failure_rate": 1e-3}],
    },
    "priority": {"scheme": "priority", "lineup": ["A", "B"], "parts": [FIELD | {"mttr": 40}, KNOWN]},
    "inspected pair": {"scheme": "inspected_pair", "inspection_time": 2, "parts": [FACTOR | {"mttr": 40}]},
}


@pytest.mark.parametrize("subsystem", SUBSYSTEMS.values(), ids=SUBSYSTEMS)
def test_each_scheme_gives_the_mean_of_its_figures_at_known_rates(subsystem):
    part, *others = subsystem["parts"]
    rates, weights = rates_and_weights(part, panels=10)
    at_rates = [{**subsystem, "name": f"S{n}", "parts": [at_rate(part, rate), *others]} for n, rate in enumerate(rates)]
    blocks = optalloc.load({"mission_time": 700, "subsystem": at_rates}).blocks
    scheme = scheme_named(blocks[0].schemes[0])
    designs = [next(scheme.designs(block, scheme.unit_counts(block).low)) for block in blocks]
    figures = scheme.evaluate(designs, "reliability") | scheme.evaluate(designs, "availability")
    wanted = {key: weights @ values for key, values in figures.items()}

    result = optalloc.evaluate(alone(subsystem, mission_time=700, uncertainty=True, draws=100))
    found = result.subsystems[0].measures
    for key in ("reliability", "unreliability", "availability", "unavailability", "repairing", "visit"):
        if key in wanted:
            assert found[key + "_rate" * (key == "visit")] == close(wanted[key], 3e-7), key
    assert result.measures["mtbf"] == close(wanted["availability"] / wanted["frequency"], 3e-7)
    assert optalloc.over_time(result, [700])["unreliability"][0] == close(wanted["unreliability"], 3e-7)


def test_several_uncertain_parts_by_formula_agree_with_the_grid_over_all_their_rates():
    parts = [FIELD | {"mttr": 40}, FACTOR | {"name": "B", "mttr": 9}]
    subsystem = {"lineup": ["A", "A", "B", "B"], "required": 2, "parts": parts}
    by_formula, by_grid = (
        optalloc.evaluate(alone(subsystem | crews, uncertainty=True, draws=2000)) for crews in ({}, {"crews": 4})
    )
    assert by_formula.subsystems[0].measures == close(by_grid.subsystems[0].measures)
    for name, interval in by_formula.uncertainty["intervals"].items():
        for end in ("low", "median", "high"):
            assert by_grid.uncertainty["intervals"][name][end] == close(interval[end], 3e-3)


def test_any_number_of_uncertain_parts_can_be_mixed_while_their_units_are_independent():
    parts = [{"name": name, "failures": count, "exposure": 5000} for count, name in enumerate("ABCDEF")]
    subsystem = {"lineup": list("ABCDEF"), "parts": parts}
    wanted = math.prod(1 - (5000 / 5400) ** (count + 0.5) for count in range(6))
    found = optalloc.evaluate(alone(subsystem, mission_time=400, uncertainty=True))
    assert found.measures["unreliability"] == close(wanted)
    with pytest.raises(optalloc.NoExactModel, match="6 uncertain failure rates"):
        optalloc.evaluate(alone(subsystem | {"scheme": "sequential"}, mission_time=400, uncertainty=True))


@pytest.mark.parametrize(
    "spread",
    [RateSpread("gamma", 0.5), RateSpread("gamma", 9.5), *(RateSpread("lognormal", s) for s in (0.1, 0.7, 1.4))],
)
def test_predictive_demand_is_the_mean_of_poisson_demand(spread):
    if spread.family == "gamma":
        part = {"failures": spread.parameter - 0.5, "exposure": spread.parameter}
    else:
        part = {"mtbf": 1, "error_factor": math.exp(spread.parameter * stats.norm.ppf(0.95))}
    factors, weights = rates_and_weights(part, panels=150)
    for mean, level in itertools.product((0.02, 3.0, 150.0), (0, 1, 5, 200)):
        demand = stats.poisson(mean * factors)
        backorders = mean * factors * demand.sf(level - 1) - level * demand.sf(level)
        wanted = [demand.sf(level), demand.cdf(level), factors * demand.cdf(level - 1), backorders] @ weights
        assert predictive_tails([spread], [mean], [level])[:, 0] == pytest.approx(wanted, rel=1e-7, abs=1e-19)


def test_an_error_factor_of_1_gives_the_figures_of_known_rates():
    subsystem = {"scheme": "standby", "units": 2, "parts": [KNOWN]}
    sure = optalloc.evaluate(alone(subsystem, mission_time=900))
    same = optalloc.evaluate(
        alone(subsystem | {"parts": [KNOWN | {"error_factor": 1}]}, mission_time=900, uncertainty=True)
    )
    assert same.to_dict() | {"problem": None} == sure.to_dict() | {"problem": None}


def test_the_rate_has_the_mean_and_the_error_factor_that_were_given():
    spread = alone({"units": 1, "parts": [FACTOR]}, uncertainty=True).blocks[0].parts[0].rate_spread
    assert spread.factor(stats.norm.ppf([0.5, 0.95])) / 4000 == close(rate_distribution(FACTOR).ppf([0.5, 0.95]), 1e-12)
    assert np.divide(*spread.factor(stats.norm.ppf([0.95, 0.5]))) == close(3, 1e-12)


def test_the_expected_mttf_is_left_out_or_is_the_harmonic_mean():
    subsystem = {"units": 2, "parts": [FIELD]}
    on_mission = optalloc.evaluate(alone(subsystem, mission_time=100, uncertainty=True))
    assert "mttf" not in on_mission.measures
    assert any("MTTF is left out" in note for note in on_mission.notes)
    with_nothing_else = optalloc.evaluate(alone(subsystem, uncertainty=True))
    assert with_nothing_else.measures["mttf"] == close(1.5 * 9000 / 2.5)
    assert any("1 / MTTF" in note for note in with_nothing_else.notes)
