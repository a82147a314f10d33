"""General times at their extremes, against closed forms and plain sums."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import optalloc

YOUNG = {"dist": "weibull", "shape": 0.5, "scale": 1000}


def measures(scheme, part, **keys):
    subsystem = {"name": "S", "scheme": scheme, "parts": [{"name": "A", **part}], **keys}
    return optalloc.evaluate(optalloc.load({"subsystem": [subsystem]})).measures


def fixed(value):
    return {"dist": "fixed", "value": value}


@pytest.mark.parametrize("repair", [0.01, 0.1, 2])
def test_a_short_fixed_repair_beside_a_singular_life(repair):
    found = measures("standby", {"life": YOUNG, "repair_time": fixed(repair), "switch_failure": 0.05}, units=2, crews=1)
    goes_on = 0.95 * math.exp(-math.sqrt(repair / 1000))
    assert found["mttf"] == pytest.approx(2000 + 0.95 * 2000 / (1 - goes_on), rel=1e-9, abs=0)


def test_a_short_fixed_stop_beside_a_singular_life():
    found = measures(
        "standby", {"life": YOUNG, "repair_time": fixed(24)}, units=2, crews=1, pm_interval=1000, pm_time=fixed(0.1)
    )
    life = stats.weibull_min(0.5, scale=1000)
    waits = [integrate.quad(life.cdf, 0, service, epsrel=1e-11)[0] for service in (24, 0.1)]
    down, up = life.cdf(1000) * waits[0] + life.sf(1000) * waits[1], integrate.quad(life.sf, 0, 1000, epsrel=1e-11)[0]
    assert found["unavailability"] == pytest.approx(down / (down + up), rel=1e-8, abs=0)


@pytest.mark.parametrize(("sigma", "rate"), [(0.01, 0.0403), (0.1, 0.1), (0.3, 3)])
def test_a_rare_outage_of_a_narrow_life_is_not_lost_in_rounding(sigma, rate):
    life = {"dist": "lognormal", "mu": math.log(1000), "sigma": sigma}
    z = np.arange(-38, 10, 0.002)
    overtaken = 0.002 * (stats.norm.pdf(z) * np.exp(-rate * 1000 * np.exp(sigma * z))).sum()
    found = measures("standby", {"life": life}, units=2, crews=1, repair_rate=rate)
    assert found["mtbf"] == pytest.approx(1000 * math.exp(sigma**2 / 2) / overtaken, rel=1e-6, abs=0)


@pytest.mark.parametrize("units", [2, 5])
def test_a_crew_each_is_erlangs_loss_system_for_any_repair_time(units):
    weights = [0.2**failed / math.factorial(failed) for failed in range(units + 1)]
    found = measures("standby", {"mtbf": 100, "repair_time": fixed(20)}, units=units)
    assert found["unavailability"] == pytest.approx(weights[-1] / sum(weights), rel=1e-12, abs=0)
    assert found["mttr"] == pytest.approx(20 / units, rel=1e-12, abs=0)


def test_one_crew_and_a_crew_each_are_told_apart_in_one_search():
    part = {"name": "A", "mtbf": 100, "repair_time": fixed(20)}
    subsystem = {"name": "S", "scheme": "standby", "units": 2, "crews": [1, 2], "parts": [part]}
    waited = 0.2 + math.expm1(-0.2)
    for price, crews, down in ((0.01, 2, 0.02 / 1.22), (9, 1, waited / (1 + waited))):
        keys = {"minimize": "total_cost", "economics": {"downtime_cost": 100}}
        result = optalloc.solve(optalloc.load(keys | {"subsystem": [subsystem | {"costs": {"per_crew": price}}]}))
        assert [result.objective, result.bound] == pytest.approx([price * crews + 100 * down] * 2, rel=1e-9, abs=0)


def test_an_active_pair_with_one_crew_takes_any_repair_time():
    found = measures("active", {"mtbf": 100, "repair_time": fixed(20)}, units=2, crews=1)
    # Gaver (1963): the other unit outlasts a repair with this chance.
    lasts = math.exp(-0.2)
    assert found["availability"] == pytest.approx((2 - lasts) / (lasts + 0.4), rel=1e-9, abs=0)
    assert found["mttf"] == pytest.approx(100 + 50 / (1 - lasts), rel=1e-9, abs=0)


def test_the_crew_of_an_inspected_pair_can_be_charged_for():
    assert measures("inspected_pair", {"mtbf": 100, "mttr": 5}, costs={"per_crew": 3})["total_cost"] == 3
