import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from exact_chain import ExactChain, mp
from optalloc import InputError, NoExactModel
from optalloc.schemes import scheme_named
from optalloc.schemes.active import chain
from unit_chains import ActiveChain, block_of, curve_of, design_of, figures_of

A, B, C = {"mtbf": 50, "mttr": 3}, {"mtbf": 120, "mttr": 11}, {"mtbf": 7000, "mttr": 0.2}
STIFF = [{"mtbf": 1e6, "mttr": 1}, {"mtbf": 3e6, "mttr": 2}, {"mtbf": 3e6 + 1e-3, "mttr": 2 + 1e-9}]
ONE_REPAIR_TIME = [{"mtbf": 40, "mttr": 9}, {"mtbf": 40, "mttr": 9}, {"mtbf": 300, "mttr": 9}]
WEIBULL = {"dist": "weibull", "shape": 2.5, "scale": 100}


def assert_figures(found, truth, rel=1e-11):
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=rel, abs=0)


@pytest.mark.parametrize("repair", ["immediate", "deferred"])
@pytest.mark.parametrize("crews", [1, 2, None])
@pytest.mark.parametrize("required", [1, 2, 3])
@pytest.mark.parametrize("units", [[A, B, C], [A, A, A], [B, A, B], STIFF, ONE_REPAIR_TIME], ids=range(5))
def test_every_route_matches_the_chain_of_single_units(units, required, crews, repair):
    design = design_of("active", units, required=required, repair=repair, crews=crews)
    truth = ActiveChain(units, required, repair, crews)
    assert_figures(figures_of(design, "availability"), truth.figures())
    assert figures_of(design, "mttf")["mttf"] == pytest.approx(truth.mttf(), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("units", "repair", "crews"),
    [(STIFF, "immediate", None), ([A, B], "immediate", 1), ([A, B], "deferred", None), ([A, B, C], "none", None)],
)
def test_curves_match_the_chain_of_single_units(units, repair, crews):
    design = design_of("active", units, mission_time=80, repair=repair, crews=crews)
    truth = ActiveChain(units, 1, repair, crews)
    times = [80, 1e-3, 3 * truth.mttf()]
    for measure in ("availability", "reliability"):
        expected = np.array([truth.at(time, measure) for time in times]).T
        assert_allclose(curve_of(design, times, measure), expected, rtol=1e-11)
    assert_allclose(list(figures_of(design, "reliability").values()), expected[:, 0], rtol=1e-11)


def test_a_batch_from_many_subsystems_equals_its_designs_one_by_one():
    designs = [
        design_of("active", units, mission_time=time, repair=repair, crews=crews)
        for units, time in (([A, B], 10), ([B, A], 99), ([C], 5), ([A, A, B], 40))
        for repair, crews in itertools.product(["immediate", "deferred"], [1, None])
    ]
    for measure in ("reliability", "mttf", "availability"):
        together = scheme_named("active").evaluate(designs, measure)
        for row, design in enumerate(designs):
            assert_figures({name: values[row] for name, values in together.items()}, figures_of(design, measure))


@pytest.mark.parametrize("required", [1, 3, 5])
def test_given_reliabilities_match_enumeration(required):
    chances = ["0.999999999", "0.5", "0.5", "0.93", "0.000001"]
    design = design_of("active", [{"reliability": float(chance)} for chance in chances], required=required)
    lost = sum(
        math.prod(mp.mpf(chance) if works else 1 - mp.mpf(chance) for chance, works in zip(chances, state, strict=True))
        for state in itertools.product([0, 1], repeat=5)
        if sum(state) < required
    )
    assert_figures(figures_of(design, "reliability"), {"unreliability": float(lost), "reliability": float(1 - lost)})


def test_a_hundred_thousand_identical_units_are_binomial():
    block = block_of("active", 1, units=100_000, required=98_800, parts=[{"name": "A", "mtbf": 100, "mttr": 1}])
    design = next(scheme_named("active").designs(block, 100_000))
    found = figures_of(design, "availability")
    assert found["unavailability"] == pytest.approx(stats.binom.sf(1200, 100_000, 1 / 101), rel=1e-10, abs=0)
    assert found["frequency"] == pytest.approx(988 * stats.binom.pmf(1200, 100_000, 1 / 101), rel=1e-10, abs=0)


def test_a_hundred_of_two_hundred_different_units():
    units = [{"mtbf": 100 + unit, "mttr": 5 + unit % 7} for unit in range(200)]
    design = design_of("active", units, required=100)
    chances, leaving = [mp.mpf(1)], [mp.mpf(0)]
    for unit in units:  # the frequency is taken from the other side here: by the repairs that end an outage
        down = mp.mpf(unit["mttr"]) / (unit["mtbf"] + unit["mttr"])
        pairs = zip([*leaving, 0], [0, *leaving], [0, *chances], strict=True)
        leaving = [same * (1 - down) + (fewer + chance / unit["mttr"]) * down for same, fewer, chance in pairs]
        chances = [same * (1 - down) + fewer * down for same, fewer in zip([*chances, 0], [0, *chances], strict=True)]
    truth = {"unavailability": float(sum(chances[101:])), "frequency": float(leaving[101])}
    assert_figures(figures_of(design, "availability"), truth)
    with pytest.raises(NoExactModel, match=r'subsystem "S".*at least 1e59 states.*optalloc simulate'):
        figures_of(design, "mttf")


def test_deferred_repair_of_many_nearly_equal_units_tends_to_the_harmonic_sums():
    units = [{"mtbf": 100 + unit * 1e-10, "mttr": 4 + unit * 1e-12} for unit in range(40)]
    found = figures_of(design_of("active", units, required=15, repair="deferred"), "availability")
    up, down = 100 * sum(1 / j for j in range(15, 41)), 4 * sum(1 / j for j in range(1, 27))
    assert_figures(found, {"unavailability": down / (up + down), "repairing": 104 / (up + down)}, rel=1e-10)


def test_any_lives_without_repair_match_plain_quadrature():
    lives = [WEIBULL, {"dist": "lognormal", "mu": 4, "sigma": 1, "shift": 10}, {"dist": "fixed", "value": 90}]
    design = design_of("active", [{"life": life} for life in lives], required=2)

    def alive(t):
        first, second = stats.weibull_min.sf(t, 2.5, scale=100), stats.lognorm.sf(t, 1, 10, math.exp(4))
        return first * second if t > 90 else 1 - (1 - first) * (1 - second)

    truth = sum(integrate.quad(alive, *ends, epsrel=1e-12)[0] for ends in [(0, 10), (10, 90), (90, 1000)])
    assert figures_of(design, "mttf")["mttf"] == pytest.approx(truth, rel=1e-9, abs=0)
    assert_allclose(curve_of(design, [50, 120], "reliability")[1], [alive(50), alive(120)], rtol=1e-12)


def test_deferred_repair_takes_any_repair_times():
    units = [{"mtbf": mtbf, "repair_time": {"dist": "fixed", "value": time}} for mtbf, time in [(1, 2), (2, 3), (4, 7)]]
    rates = [1, 1 / 2, 1 / 4]
    down = sum(
        rates[i] / sum(rates) * rates[j] / (sum(rates) - rates[i]) * (2, 3, 7)[max(i, j)]
        for i, j in itertools.permutations(range(3), 2)
    )
    found = figures_of(design_of("active", units, required=2, repair="deferred"), "availability")
    assert found["unavailability"] / found["frequency"] == pytest.approx(down, rel=1e-10, abs=0)


def test_shared_crews_with_one_repair_rate_depend_on_lives_only_by_their_means():
    stages = [(2, 0.1), (3, 0.05), (1, 0.02)]

    def moves(state):
        ages, queue = state
        for unit, (count, rate) in enumerate(stages):
            if unit not in queue:
                aged = (*ages[:unit], (ages[unit] + 1) % count, *ages[unit + 1 :])
                yield (aged, queue if aged[unit] else (*queue, unit)), rate
        if queue:
            yield (ages, queue[1:]), 0.125

    units = [{"life": {"dist": "gamma", "shape": count, "scale": 1 / rate}} for count, rate in stages]
    truth = ExactChain(((0, 0, 0), ()), moves, lambda state: len(state[1]) > 1).long_run()
    assert_figures(
        figures_of(design_of("active", units, required=2, crews=1, repair_rate=0.125), "availability"), truth
    )


def test_a_pair_with_a_fixed_repair_time_has_gavers_mttf():
    unit = {"mtbf": 100, "repair_time": {"dist": "fixed", "value": 8}}
    truth = 100 + 50 / -math.expm1(-0.08)
    assert figures_of(design_of("active", [unit, unit]), "mttf")["mttf"] == pytest.approx(truth, rel=1e-10, abs=0)


@pytest.mark.parametrize("repair", ["immediate", "deferred"])
@pytest.mark.parametrize("crews", [1, 2, None])
@pytest.mark.parametrize("required", [1, 2])
def test_repairs_that_take_no_time_are_the_limit_of_quick_ones(required, crews, repair):
    design = design_of("active", [A, B, {"mtbf": 30, "mttr": 0}], required=required, crews=crews, repair=repair)
    truth = ActiveChain([A, B, {"mtbf": 30, "mttr": 1e-40}], required, repair, crews)
    assert figures_of(design, "availability") == pytest.approx(
        truth.figures() | {"preventive": 0}, rel=1e-11, abs=1e-35
    )
    assert figures_of(design, "mttf")["mttf"] == pytest.approx(truth.mttf(), rel=1e-11, abs=0)


def test_an_outage_of_no_length_still_counts():
    found = figures_of(design_of("active", [{"life": WEIBULL, "mttr": 0}]), "availability")
    assert (found["unavailability"], found["availability"]) == (0, 1)
    assert found["frequency"] == pytest.approx(1 / (100 * math.gamma(1.4)), rel=1e-6, abs=0)
    assert figures_of(design_of("active", [{"mtbf": 5, "mttr": 0}] * 2), "mttf")["mttf"] == math.inf


@pytest.mark.parametrize("repair", ["immediate", "deferred"])
@pytest.mark.parametrize("crews", [1, 2, None])
def test_a_part_that_is_never_repaired_is_gone_in_the_long_run(crews, repair):
    keys = {"crews": crews, "repair": repair}
    with_it = design_of("active", [A, {"mtbf": 500}, B, C], **keys)
    truth = ActiveChain([A, B, C], 1, repair, crews).figures()
    assert_figures(figures_of(with_it, "availability"), truth)
    assert curve_of(with_it, [1e8], "availability")[0, 0] == pytest.approx(truth["unavailability"], rel=1e-10, abs=0)
    too_few = figures_of(design_of("active", [A, {"mtbf": 500}], required=2, **keys), "availability")
    assert (too_few["unavailability"], too_few["availability"], too_few["frequency"]) == (1, 0, 0)


@pytest.mark.parametrize("repair", ["immediate", "deferred"])
@pytest.mark.parametrize("crews", [1, None])
def test_a_part_that_never_fails_fills_one_required_place(crews, repair):
    units = [A, {"failure_rate": 0, "mttr": 1}, B]
    design, truth = (
        design_of("active", units, required=2, repair=repair, crews=crews),
        ActiveChain([A, B], 1, repair, crews),
    )
    assert_figures(figures_of(design, "availability"), truth.figures())
    assert figures_of(design, "mttf")["mttf"] == pytest.approx(truth.mttf(), rel=1e-11, abs=0)
    safe = design_of("active", units, repair=repair, crews=crews)
    assert figures_of(safe, "availability")["unavailability"] == 0
    assert figures_of(safe, "mttf")["mttf"] == math.inf


def test_maintained_units_with_their_own_crews_are_independent():
    unit, keys = {"life": WEIBULL, "mttr": 10}, {"pm_interval": 40, "pm_time": 2}
    one = figures_of(design_of("active", [unit], **keys), "availability")
    down, up = one["unavailability"], one["availability"]
    truth = {
        "unavailability": down**3 + 3 * down**2 * up,
        "frequency": 6 * one["frequency"] * down * up,
        "preventive": 3 * one["preventive"],
        "visit": 3 * one["visit"] * up**2,
    }
    assert_figures(figures_of(design_of("active", [unit] * 3, required=2, **keys), "availability"), truth)
    pair = design_of("active", [{"life": WEIBULL}] * 2, mission_time=100, pm_interval=40)
    lost = -math.expm1(-2 * 0.4**2.5 - 0.2**2.5)
    assert figures_of(pair, "reliability")["unreliability"] == pytest.approx(lost**2, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("units", "keys", "measure", "cause"),
    [
        ([{"life": WEIBULL, "mttr": 1}] * 2, {}, "mttf", "failure rate is not constant"),
        ([{"mtbf": 9, "repair_time": WEIBULL}] * 3, {"crews": 2}, "availability", "repair time is not exponential"),
        ([{"life": WEIBULL, "mttr": 1}] * 3, {"required": 2, "repair": "deferred"}, "availability", "have aged"),
        ([A, A], {"pm_interval": 10, "crews": 1}, "availability", "preventive maintenance"),
        ([A, A], {"pm_interval": 10}, "mttf", "preventive maintenance"),
        ([{"life": {"dist": "fixed", "value": 9}, "mttr": 0}] * 2, {}, "availability", "both fixed"),
        ([{"mtbf": 9 + at, "mttr": 1 + at} for at in range(8)], {"crews": 1}, "availability", "109,601 states"),
    ],
)
def test_what_has_no_exact_model_is_refused_by_name(units, keys, measure, cause):
    with pytest.raises(NoExactModel, match=f'subsystem "S".*{cause}.*optalloc simulate'):
        figures_of(design_of("active", units, **keys), measure)


@pytest.mark.parametrize("repair", ["immediate", "deferred"])
@pytest.mark.parametrize("measure", ["mttf", "availability"])
def test_the_count_that_refuses_a_chain_is_never_above_its_size(repair, measure, monkeypatch):
    counted = []
    monkeypatch.setattr(chain, "check_size", counted.append)
    for units, crews, required in itertools.product(
        [[A, B, C], [A, A, A, B, B], [A, B, B, {"mtbf": 9}]], [1, 2], [1, 2]
    ):
        counted[:] = [1]
        design = design_of("active", units, crews=crews, required=required, repair=repair)
        assert chain.describe(design, measure)[0].chain.size >= counted[-1]


@pytest.mark.parametrize(
    ("unit", "keys", "cause"),
    [
        ({"mtbf": 5}, {"repair": "deferred"}, "nothing says how long"),
        ({"reliability": 0.9, "mttr": 5}, {}, "repair during the mission needs a life"),
        ({"reliability": 0.9}, {"pm_interval": 5}, "maintenance needs a life"),
        (A, {"pm_time": 5}, "no preventive maintenance"),
    ],
)
def test_input_that_makes_no_sense(unit, keys, cause):
    with pytest.raises(InputError, match=cause):
        design_of("active", [unit], **keys)


def test_plain_reliability_loads_no_heavy_library():
    script = """
import sys
from optalloc import Problem
from optalloc.schemes import scheme_named
(block,) = Problem.from_dict({"subsystem": [{"name": "S", "parts": [{"name": "A", "reliability": 0.5}]}]}).blocks
active = scheme_named("active")
assert active.evaluate(list(active.designs(block, 2)), "reliability")["reliability"] == [0.75]
assert not {"scipy", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
