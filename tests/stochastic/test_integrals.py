"""Integrals of curves that jump or bend, against closed forms and SciPy's quadrature between the known corners."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import optalloc
from optalloc import Problem
from optalloc.model.durations import Weibull
from optalloc.schemes.shared import deferred_repair
from optalloc.stochastic.mean_life import area_under


def mttf_with_a_board(first, mtbf, **top):
    board = {"name": "board", "units": 1, "parts": [{"name": "pcb", "mtbf": mtbf}]}
    data = {"format": 1, "subsystem": [{"name": "battery", "units": 1} | first, board]}
    return optalloc.evaluate(Problem.from_dict(data | top)).measures["mttf"]


def lasting(**life):
    return {"parts": [{"name": "cell", "life": life}]}


@pytest.mark.parametrize(("life", "mtbf"), [(8760, 1e6), (5000, 1e5), (1, 1e9), (700, 1e3), (9e3, 1e3)])
@pytest.mark.parametrize("units", [1, 3])
def test_fixed_lives(life, mtbf, units):
    battery = lasting(dist="fixed", value=life) | {"scheme": "sequential", "units": units}
    assert mttf_with_a_board(battery, mtbf) == pytest.approx(-mtbf * math.expm1(-units * life / mtbf), rel=1e-9, abs=0)
    either = mttf_with_a_board(battery, mtbf, structure={"parallel": ["battery", "board"]})
    assert either == pytest.approx(units * life + mtbf * math.exp(-units * life / mtbf), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("mean", "units", "scheme"),
    [(0.5, 1, "active"), (30, 1, "active"), (9000, 1, "active"), (300, 2, "standby"), (9000, 2, "sequential")],
)
def test_shifted_lives(mean, units, scheme):
    battery = lasting(dist="exponential", mean=mean, shift=8760) | {"scheme": scheme, "units": units}
    outlasted = (math.exp(-8760 / 1e5) / (1 + mean / 1e5)) ** units
    assert mttf_with_a_board(battery, 1e5) == pytest.approx(1e5 * (1 - outlasted), rel=1e-6, abs=0)


def test_planned_renewals():
    battery = lasting(dist="weibull", shape=3, scale=1000) | {"pm_interval": 400}
    life = stats.weibull_min(3, scale=1000)
    one = integrate.quad(lambda t: life.sf(t) * math.exp(-t / 5e4), 0, 400)[0]
    expected = one / (1 - life.sf(400) * math.exp(-400 / 5e4))
    assert mttf_with_a_board(battery, 5e4) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("end", [0.996, 0.99999, 1.0, 1.004, 2.83, 7.99])
def test_a_jump_that_no_input_shows(end):
    area = area_under(lambda times: 1.0 * (times < end), np.ones(1), True, np.empty(0))
    assert area == pytest.approx(end, rel=1e-6, abs=0)


def test_a_steep_fall_beside_the_edge_of_a_panel():
    # Half of 200,001 units have failed within 0.01% of the median life, which lies just past a power of two.
    units, life = 200_001, Weibull(30, 1024.5 / math.log(2) ** (1 / 30))
    share = stats.beta(100_001, 100_001)
    expected = integrate.quad(lambda p: float(life.ppf(p)) * share.pdf(p), 0.48, 0.52, points=[0.5])[0]
    area = deferred_repair.area([life], units, lambda _, going: share.cdf(going[0]))
    assert area == pytest.approx(expected, rel=1e-8, abs=0)
