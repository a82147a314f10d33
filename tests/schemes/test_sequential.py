import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import optalloc
from unit_chains import ActiveChain, SequentialChain, curve_of, design_of, figures_of

A, B = {"mtbf": 300, "mttr": 15, "switch_failure": 0.2}, {"mtbf": 1000, "mttr": 20, "switch_failure": 0.01}
C = {"mtbf": 700, "mttr": 5}
WARM_A, WARM_B = A | {"standby_failure_rate": 0.002}, B | {"standby_failure_rate": 0.0004}
STIFF = [{"mtbf": 1e6, "mttr": 1}, {"mtbf": 1e6 + 1e-4, "mttr": 2, "switch_failure": 1e-9}, {"mtbf": 1e6, "mttr": 3}]


@pytest.mark.parametrize("repair", ["immediate", "deferred"])
@pytest.mark.parametrize("crews", [1, 2, None])
@pytest.mark.parametrize(
    "units", [[A], [A, B, C], [A, A, A], [WARM_A, C, WARM_B], [WARM_A] * 3, [WARM_A, C], STIFF], ids=range(7)
)
def test_it_matches_the_chain_of_single_units(units, crews, repair):
    design, truth = design_of("sequential", units, repair=repair, crews=crews), SequentialChain(units, repair, crews)
    assert figures_of(design, "availability") == pytest.approx(truth.figures(), rel=1e-11, abs=0)
    assert figures_of(design, "mttf")["mttf"] == pytest.approx(truth.mttf(), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("units", "repair"), [(STIFF, "immediate"), ([WARM_A, WARM_B], "deferred"), ([A, WARM_A, WARM_B], "none")]
)
def test_curves_match_the_chain_of_single_units(units, repair):
    design, truth = design_of("sequential", units, mission_time=80, repair=repair), SequentialChain(units, repair)
    times = [80, 2 * truth.mttf()]
    for measure in ("availability", "reliability"):
        expected = np.array([truth.at(time, measure) for time in times]).T
        assert_allclose(curve_of(design, times, measure), expected, rtol=1e-11)
    assert_allclose(list(figures_of(design, "reliability").values()), expected[:, 0], rtol=1e-11)


def test_hot_spares_without_repair_are_active_units():
    units = [{"mtbf": mtbf, "standby_failure_rate": 1 / mtbf} for mtbf in range(100, 1100, 100)]
    times = [1, 100, 5000]
    waiting, running = design_of("sequential", units), design_of("active", units)
    assert_allclose(curve_of(waiting, times, "reliability"), curve_of(running, times, "reliability"), rtol=1e-10)
    assert figures_of(waiting, "mttf") == pytest.approx(figures_of(running, "mttf"), rel=1e-12, abs=0)


@pytest.mark.parametrize("repair", ["none", "deferred"])
def test_identical_units_with_sure_switches_are_a_standby_pool(repair):
    units = [{"mtbf": 100, "mttr": 4, "standby_failure_rate": 0.003}] * 20
    line, pool = (
        design_of("sequential", units, 900, repair=repair),
        design_of("standby", units, 900, warm=19, repair=repair),
    )
    for measure in ("reliability", "mttf", "availability")[: 2 if repair == "none" else 3]:
        found, other = figures_of(line, measure), figures_of(pool, measure)
        assert found == pytest.approx({name: other[name] for name in found}, rel=1e-10, abs=0)


def test_gamma_lives_of_one_scale_add_up_to_a_gamma_life():
    units = [{"life": {"dist": "gamma", "shape": shape, "scale": 50}, "switch_failure": 0.1} for shape in (0.7, 2.6, 1)]
    times = np.array([2, 100, 400])
    paths = {0.7: 0.01, 3.3: 0.09, 1.7: 0.09, 4.3: 0.81}
    lost = sum(chance * stats.gamma.cdf(times, shape, scale=50) for shape, chance in paths.items())
    design = design_of("sequential", units, mission_time=2)
    assert_allclose(curve_of(design, times, "reliability"), [lost, 1 - lost], rtol=1e-6)
    assert figures_of(design, "reliability")["unreliability"] == pytest.approx(lost[0], rel=1e-6, abs=0)
    assert figures_of(design, "mttf")["mttf"] == pytest.approx(50 * (0.7 + 0.9 * 3.6), rel=1e-6, abs=0)


def test_a_fixed_life_delays_the_next_unit():
    design = design_of("sequential", [{"life": {"dist": "fixed", "value": 10}}, {"mtbf": 5, "switch_failure": 0.25}])
    assert_allclose(curve_of(design, [9, 15], "reliability")[1], [1, 0.75 / math.e], rtol=1e-6)


def test_a_lineup_of_twelve_is_exponential_once_it_has_settled():
    units = [{"mtbf": 100 + 30 * at, "mttr": 2 + at, "switch_failure": 0.01} for at in range(12)]
    design = design_of("sequential", units)
    mttf, long_run = figures_of(design, "mttf")["mttf"], figures_of(design, "availability")
    assert long_run["availability"] / long_run["frequency"] == pytest.approx(mttf, rel=1e-11, abs=0)
    assert curve_of(design, [mttf], "reliability")[1, 0] == pytest.approx(1 / math.e, rel=1e-9, abs=0)


def test_one_crew_keeps_a_long_lineup_with_sure_switches_small():
    units = [{"mtbf": 10 + at, "mttr": 9} for at in range(20)]

    # The mean time to an outage from each (running unit, units failed), of which none failed is the start.
    states = [(0, 0), *((running, failed) for running in range(1, 20) for failed in range(1, running + 1))]
    leaving = np.diag([1 / (10 + running) + bool(failed) / 9 for running, failed in states])
    for row, (running, failed) in enumerate(states):
        if running < 19:
            leaving[row, states.index((running + 1, failed + 1))] -= 1 / (10 + running)
        if failed:
            leaving[row, states.index((running, failed - 1)) if failed > 1 else 0] -= 1 / 9
    mttf = np.linalg.solve(leaving, np.ones(len(states)))[0]
    assert figures_of(design_of("sequential", units, crews=1), "mttf")["mttf"] == pytest.approx(mttf, rel=1e-9, abs=0)


def test_the_order_is_a_decision():
    parts = [
        {"name": "keeps", "mtbf": 100, "uses": {"keeps": 1}},
        {"name": "spoils", "mtbf": 120, "standby_failure_rate": 0.05, "uses": {"spoils": 1}},
    ]
    subsystem = {"name": "S", "scheme": "sequential", "mixing": True, "units": [1, 2, 3], "parts": parts}
    problem = {"mission_time": 50, "maximize": "reliability", "limits": {"keeps": 1, "spoils": 1}}
    result = optalloc.solve(optalloc.Problem.from_dict(problem | {"subsystem": [subsystem]}))
    assert (result.status, list(result.subsystems[0].lineup)) == ("optimal", ["spoils", "keeps"])


def test_what_it_cannot_take_is_refused():
    with pytest.raises(optalloc.NoExactModel, match=r"524,288 states.*optalloc simulate"):
        figures_of(design_of("sequential", [{"mtbf": 9 + at, "mttr": 1} for at in range(20)]), "mttf")
    for unit, limit in ((A, "100 with switches that may fail"), (C, "300")):
        with pytest.raises(optalloc.NoExactModel, match=f"5,000 units, as the limit is {limit}.*standby"):
            figures_of(design_of("sequential", [unit] * 5000), "mttf")
    with pytest.raises(optalloc.NoExactModel, match="failure rate is not constant"):
        figures_of(design_of("sequential", [{"life": {"dist": "fixed", "value": 3}, "mttr": 1}, C]), "mttf")
    with pytest.raises(optalloc.InputError, match="one unit at a time"):
        design_of("sequential", [A, B], required=2)


SHARING = [
    {"mtbf": 1000, "mttr": 8, "alone_failure_rate": 0.003},
    {"mtbf": 500, "mttr": 2, "alone_failure_rate": 0.005},
]


@pytest.mark.parametrize("repair", ["immediate", "deferred"])
@pytest.mark.parametrize("crews", [1, None])
@pytest.mark.parametrize("units", [SHARING, SHARING[:1], SHARING[:1] * 2, [SHARING[0], C]], ids=range(4))
def test_load_sharing_matches_the_chain_of_single_units(units, crews, repair):
    design, truth = (
        design_of("load_sharing", units, 400, repair=repair, crews=crews),
        ActiveChain(units, 1, repair, crews),
    )
    assert figures_of(design, "availability") == pytest.approx(truth.figures(), rel=1e-12, abs=0)
    assert figures_of(design, "mttf")["mttf"] == pytest.approx(truth.mttf(), rel=1e-12, abs=0)
    assert_allclose(list(figures_of(design, "reliability").values()), truth.at(400, "reliability"), rtol=1e-12)


def test_load_sharing_takes_no_third_unit():
    with pytest.raises(optalloc.InputError, match="one or two units"):
        design_of("load_sharing", [C] * 3)
