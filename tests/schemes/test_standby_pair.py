"""One unit and a cold pair with general times, with and without maintenance, against quadrature and closed forms."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import optalloc
from timed_samples import close, curve, disguised, figures, fixed, gamma, lognormal, pool, weibull

LIVES = {
    "weibull 0.5": (weibull(0.5), stats.weibull_min(0.5)),
    "weibull 1.5": (weibull(1.5), stats.weibull_min(1.5)),
    "weibull 8": (weibull(8), stats.weibull_min(8)),
    "shifted weibull": (weibull(0.7, shift=0.001), stats.weibull_min(0.7, loc=0.001)),
    "gamma": (gamma(2.5), stats.gamma(2.5, scale=0.4)),
    "lognormal": (lognormal(0, 0.8), stats.lognorm(0.8)),
    "frozen": (stats.invgauss(0.9), stats.invgauss(0.9)),
    "bounded": (stats.uniform(0, 2), stats.uniform(0, 2)),
}
REPAIRS = {
    "exponential": (0.1, stats.expon(scale=0.1)),
    "quick": (1e-3, stats.expon(scale=1e-3)),
    "lognormal": (lognormal(-3, 1), stats.lognorm(1, scale=math.exp(-3))),
    "lead time": ({"dist": "exponential", "mean": 0.02, "shift": 0.2}, stats.expon(0.2, 0.02)),
}


def integral(function, low=0.0, high=1e5, corners=()):
    """Tanh-sinh rules on half-decades, so that each piece is found to its own digits."""
    edges = np.unique(np.clip([0, 0.001, 0.2, 2, *corners, *np.geomspace(1e-6, 1e5, 45)], low, high))
    edges = edges[np.append(True, np.diff(edges) > 1e-9 * edges[1:])]
    return integrate.tanhsinh(function, edges[:-1], edges[1:], rtol=1e-11, atol=1e-200, maxlevel=6).integral.sum()


def race(life, repair):
    """The chance that the life ends first, and the mean time by which the repair outlasts it."""
    return integral(lambda t: life.cdf(t) * repair.pdf(t)), integral(lambda t: life.cdf(t) * repair.sf(t))


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("life", LIVES)
def test_srinivasans_pair(life, repair):
    (life, lives), (repair, repairs) = LIVES[life], REPAIRS[repair]
    late, wait = race(lives, repairs)
    cycle = lives.mean() + wait
    expected = {"mttf": lives.mean() * (1 + 1 / late), "unavailability": wait / cycle, "frequency": late / cycle}
    expected |= {"corrective": 1 / cycle, "repairing": repairs.mean() / cycle, "visit": (1 - late) / cycle}
    found = figures(pool({"life": life, "repair_time": repair}, units=2, crews=1))
    assert {name: found[name] for name in expected} == close(expected, 1e-6)


@pytest.mark.parametrize("length", [1e-3, 0.5])
@pytest.mark.parametrize("shape", [0.5, 1, 8])
def test_a_fixed_repair_time(shape, length):
    lives = stats.weibull_min(shape)
    found = figures(pool({"life": weibull(shape), "repair_time": fixed(length)}, units=2, crews=1))
    wait = float(mpmath.quad(lambda u: -mpmath.expm1(-((u * length) ** shape)) / length**shape, [0, 1])) * length ** (
        shape + 1
    )
    assert found["mttf"] == close(lives.mean() * (1 + 1 / lives.cdf(length)), 1e-6)
    assert found["unavailability"] == close(wait / (lives.mean() + wait), 1e-6)


def test_a_fixed_life():
    design, late = pool({"life": fixed(2), "mttr": 0.1}, units=2, crews=1), math.exp(-20)
    assert figures(design)["mttf"] == close(2 * (1 + 1 / late), 1e-6)
    assert figures(design)["unavailability"] == close(0.1 * late / 2, 1e-6)
    assert curve(design, [3.9, 4.1, 21])[0] == close([0, late, 9 * late], 1e-6)


@pytest.mark.parametrize("mean", [0.3, 1e-5])
def test_gavers_hot_pair(mean):
    # The transform of the repair time at the failure rate is all that matters.
    late = -math.expm1(-2.5 * math.log1p(mean / 2.5))
    part = {"mtbf": 1, "standby_failure_rate": 1, "repair_time": gamma(2.5, mean)}
    found = figures(pool(part, units=2, warm=1, crews=1))
    assert found["mttf"] == close(1 + 1 / (2 * late), 1e-6)
    assert found["unavailability"] == close(2 * (mean - late) / (2 * mean + 1 - late), 1e-6)


def test_two_general_times_agree_with_their_erlang_chain():
    keys, times = {"units": 2, "crews": 1}, [0.01, 1.0, 30.0, 1e4]
    staged, general = (pool({"life": of(3), "repair_time": of(2, 0.05)}, **keys) for of in (gamma, disguised))
    assert figures(general) == close(figures(staged), 1e-6)
    for measure in ("reliability", "availability"):
        assert curve(general, times, measure)[0] == close(curve(staged, times, measure)[0], 1e-6)
    part = {"switch_failure": 0.01}
    staged, general = (
        pool(part | {"life": of(3), "repair_time": of(2, 0.05)}, 5, switch_failure_rate=0.02, **keys)
        for of in (gamma, disguised)
    )
    assert figures(general, "mttf", "reliability") == close(figures(staged, "mttf", "reliability"), 1e-6)


@pytest.mark.parametrize("name", LIVES)
def test_the_unreliability_of_an_unrepaired_pair_is_a_convolution(name):
    (life, lives), times = LIVES[name], np.array([0.05, 0.7, 1.9])
    halves = [integral(lambda u, t=t: lives.pdf(t - u) * lives.cdf(u), high=t / 2) for t in times]
    # Splitting at t / 2 and integrating by parts keeps the density away from its pole.
    expected = 2 * np.array(halves) + lives.cdf(times / 2) ** 2
    assert curve(pool({"life": life}, units=2), times)[0] == close(expected, 1e-6)


def test_a_warm_spare_with_a_weibull_life_on_line():
    lives, time = stats.weibull_min(3), 0.02
    lost = integral(
        lambda u: lives.pdf(u) * (-np.expm1(-1e-4 * u) + np.exp(-1e-4 * u) * lives.cdf(time - u)), high=time
    )
    design = pool({"life": weibull(3), "standby_failure_rate": 1e-4}, time, units=2, warm=1)
    assert figures(design)["unreliability"] == close(lost, 1e-6)


@pytest.mark.parametrize("age", [0.01, 0.6])
@pytest.mark.parametrize("name", LIVES)
def test_age_replacement(name, age):
    life, lives = LIVES[name]
    run, failed, renewed = integral(lives.sf, high=age), lives.cdf(age), lives.sf(age)
    down = 0.2 * failed + 1e-3 * renewed
    found = figures(pool({"life": life, "mttr": 0.2}, 2.5 * age, units=1, pm_interval=age, pm_time=fixed(1e-3)))
    expected = {"unavailability": down, "frequency": 1, "corrective": failed, "preventive": renewed}
    expected = {name: total / (run + down) for name, total in expected.items()} | {"mttf": run / failed}
    expected["unreliability"] = failed * (1 + renewed) + renewed**2 * lives.cdf(age / 2)
    assert {name: found[name] for name in expected} == close(expected, 1e-6)


def test_one_maintained_unit_settles_at_its_long_run_availability():
    design = pool({"life": weibull(2), "repair_time": lognormal(-2, 0.5)}, units=1, pm_interval=0.8, pm_time=0.05)
    lost, _ = curve(design, [1e-3, 400], "availability")
    assert lost == close([-math.expm1(-1e-6), figures(design)["unavailability"]], 1e-6)


def service_cycle(lives, services, age):
    """From one changeover to the next: chances of an outage, a takeover and a planned swap, and times up and down."""
    late, wait = race(lives, services)
    changed = integral(lambda t: lives.pdf(t) * services.cdf(t), high=age)
    planned = lives.sf(age) * services.cdf(age) + integral(lambda t: services.pdf(t) * lives.sf(t), low=age)
    up = integral(lives.sf, high=age) + integral(lambda t: lives.sf(t) * services.sf(t), low=age)
    return late, changed, planned, up, wait


@pytest.mark.parametrize("age", [0.05, 0.7])
@pytest.mark.parametrize("name", ["weibull 0.5", "weibull 8", "lognormal"])
def test_a_maintained_pair(name, age):
    (life, lives), (repair, repairs), stops = LIVES[name], REPAIRS["lognormal"], stats.gamma(1.5, scale=0.02)
    late, changed, planned, up, wait = np.array([service_cycle(lives, each, age) for each in (repairs, stops)]).T
    with mpmath.workdps(40):
        leaving = [[mpmath.mpf(late[0]) + planned[0], -planned[0]], [-changed[1], mpmath.mpf(late[1]) + changed[1]]]
        onward = mpmath.lu_solve(leaving, list(up))
    mttf = integral(lives.sf, high=age) + lives.cdf(age) * onward[0] + lives.sf(age) * onward[1]
    weights = np.array([late[1] + changed[1], planned[0]])
    totals = {"unavailability": wait, "frequency": late, "preventive": planned, "corrective": late + changed}
    expected = {name: weights @ total / (weights @ (up + wait)) for name, total in totals.items()}
    part = {"life": life, "repair_time": repair}
    found = figures(pool(part, units=2, crews=1, pm_interval=age, pm_time=gamma(1.5, 0.03)))
    assert {name: found[name] for name in expected} == close(expected, 1e-6)
    assert found["mttf"] == close(float(mttf), 1e-6)


@pytest.mark.parametrize("crews", [1, 2])
def test_the_curves_of_a_maintained_pair_agree_with_its_means(crews):
    design = pool({"life": weibull(2), "mttr": 0.5}, units=2, crews=crews, pm_interval=0.6, pm_time=0.3)
    found = figures(design)
    assert curve(design, [200], "availability")[0] == close([found["unavailability"]], 1e-6)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    edges = 0.6 * np.array([*range(13), 20, 40, 80, 200])
    times = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    assert np.diff(edges) @ curve(design, times)[1] @ weights / 2 == close(found["mttf"], 2e-6)


@pytest.mark.parametrize("crews", [1, 2])
def test_maintenance_that_never_falls_due_is_none(crews):
    part, keys = {"life": weibull(2), "mttr": 0.2}, {"units": 2, "crews": crews, "mission_time": 4}
    assert figures(pool(part, pm_interval=50, pm_time=0.1, **keys)) == pytest.approx(
        figures(pool(part, **keys)), rel=1e-6, abs=1e-100
    )


@pytest.mark.parametrize(("shape", "units", "pays"), [(2.5, 1, True), (2.5, 2, True), (0.8, 1, False), (1, 2, False)])
def test_a_unit_that_does_not_wear_is_run_to_failure(shape, units, pays):
    subsystem = {"name": "unit", "scheme": "standby", "units": units, "crews": 1}
    subsystem |= {"pm_interval": {"min": 50, "max": 3000}, "costs": {"preventive": 1, "corrective": 5}}
    subsystem["parts"] = [{"name": "A", "life": weibull(shape, 1000), "mttr": 0}]
    result = optalloc.solve(optalloc.Problem.from_dict({"minimize": "total_cost", "subsystem": [subsystem]}), gap=1e-5)
    lives, ages = stats.weibull_min(shape, scale=1000), np.linspace(0, 3000, 30_001)
    costs = (1 + 4 * lives.cdf(ages[1:])) / integrate.cumulative_trapezoid(lives.sf(ages), ages)
    least = costs.min() if pays else 5 / lives.mean()
    assert result.objective == close(least, 1e-5)
    assert result.bound <= least * (1 + 1e-8)
    assert ("run to failure" in str(result)) != pays
