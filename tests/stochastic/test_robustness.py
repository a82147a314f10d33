"""Long calculations stop when told, leave nothing half done, and never end in a numerical error."""

import decimal
import random

import numpy as np
import pytest

import optalloc
from optalloc import Problem
from optalloc.model.errors import NoExactModel
from optalloc.schemes.base import Scheme
from optalloc.stochastic import gth
from optalloc.stochastic.chains import Chain
from optalloc_solvers.base import SolveControl, Stopped
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.bdd.structure_function import KOutOfN, Paths

WEIBULL = {"dist": "weibull", "shape": 2.5, "scale": 410}
LOGNORMAL = {"dist": "lognormal", "mu": 2.1, "sigma": 0.7}


class StopsAfter(SolveControl):
    def __init__(self, polls):
        super().__init__()
        self.polls = polls

    @property
    def stop(self):
        self.polls -= 1
        return "time" if self.polls < 0 else None


def problem(mission=500, **subsystem):
    return Problem.from_dict({"format": 1, "mission_time": mission, "subsystem": [{"name": "S", **subsystem}]})


def lineup(count, **keys):
    parts = [{"name": f"p{kind}", "mtbf": 300 + 70 * kind, **keys} for kind in range(count)]
    return {"scheme": "sequential", "lineup": [part["name"] for part in parts], "parts": parts}


SUBSYSTEMS = {
    "mixed lineup": lineup(4, mttr=21, standby_failure_rate=1e-4),
    "convolution": {"scheme": "sequential", "units": 3, "parts": [{"name": "p", "life": WEIBULL}]},
    "regenerative": {
        "scheme": "standby",
        "units": 4,
        "crews": 1,
        "parts": [{"name": "p", "mtbf": 93, "repair_time": LOGNORMAL}],
    },
    "integral": {"units": 5, "required": 2, "parts": [{"name": "p", "life": WEIBULL | {"scale": 411}}]},
}


@pytest.mark.parametrize("name", SUBSYSTEMS)
def test_a_calculation_stopped_at_any_point_can_be_made_again(name):
    subject, stops = problem(**SUBSYSTEMS[name]), 0
    for polls in (0, 1, 2, 3, 5, 8, 13, 21, 34):
        try:
            with StopsAfter(polls).enforced():
                optalloc.evaluate(subject)
        except Stopped:
            stops += 1
    assert stops >= 2
    # The simulator shares no cache with the calculation.
    assert optalloc.simulate(optalloc.evaluate(subject), events=20_000).agrees


def test_elimination_gives_the_same_answer_however_often_it_pauses(monkeypatch):
    draw, size = np.random.default_rng(0), 60
    sources, targets = np.append(np.arange(size), draw.integers(size, size=90)), draw.integers(size, size=150)
    targets[:size] = (np.arange(size) + 1) % size
    rates = draw.uniform(0.1, 5, (3, 150))
    monkeypatch.setattr("optalloc_solvers.jit.route", "python")
    at_once = Chain(sources, targets, np.zeros(size)).stationary(rates)
    monkeypatch.setattr(gth, "_CALL_WORK", 10)
    control = StopsAfter(10**6)
    with control.enforced():
        paused = Chain(sources, targets, np.zeros(size)).stationary(rates)
    assert (paused == at_once).all()
    generator = np.zeros((size, size))
    np.add.at(generator, (sources, targets), rates[0])
    assert paused[0] @ generator == pytest.approx(paused[0] * generator.sum(axis=1), rel=1e-12, abs=0)


def test_building_a_diagram_can_be_stopped():
    draw = random.Random(0)
    with pytest.raises(Stopped), StopsAfter(3).enforced():
        Diagram(Paths([draw.sample(range(60), 6) for _ in range(200)]), 60)


def test_importances_ignore_the_default_decimal_context(monkeypatch):
    diagram = Diagram(KOutOfN(1, [KOutOfN(2, [0, 1]), KOutOfN(2, [2, 3])]), 4)
    fails = np.array([1e-9, 1 - 1e-12, 0.3, 0.3])
    works = np.array([1 - 1e-9, 1e-12, 0.7, 0.7])
    monkeypatch.setattr(decimal.DefaultContext, "Emin", -5)
    monkeypatch.setitem(decimal.DefaultContext.traps, decimal.Inexact, True)
    monkeypatch.setitem(decimal.DefaultContext.traps, decimal.FloatOperation, True)
    assert diagram.importance(fails, works)[0] == pytest.approx(1e-12 * (1 - 0.49), rel=1e-12, abs=0)


def test_a_large_pool():
    pool = {"scheme": "standby", "units": 200, "required": 100, "warm": 50, "warmup": 2, "crews": 10}
    subject = problem(5000, **pool, parts=[{"name": "a", "mtbf": 1000, "mttr": 50}])
    assert optalloc.evaluate(subject).measures["unreliability"] == pytest.approx(3.5645e-27, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    "fault", [lambda: np.linalg.inv(np.zeros((2, 2))), lambda: 1 / 0, lambda: 10.0**400, lambda: int(np.nan)]
)
def test_a_breakdown_of_arithmetic_is_a_refusal(fault):
    class Broken(Scheme):
        def evaluate(self, designs, measure):
            return fault()

    with pytest.raises(NoExactModel, match="floating-point"):
        Broken.evaluate(None, [], "mttf")


@pytest.mark.parametrize(
    ("key", "repair", "warned"),
    [
        ("switch_failure", {"mttr": 5}, True),
        ("standby_failure_rate", {}, True),
        ("standby_failure_rate", {"mttr": 5}, False),
    ],
)
def test_a_key_on_only_the_first_unit_of_a_lineup(key, repair, warned):
    plain, given = lineup(3, **repair), lineup(3, **repair)
    given["parts"][0][key] = 0.01
    without, with_key = (optalloc.evaluate(problem(**each)) for each in (plain, given))
    assert (with_key.measures == pytest.approx(without.measures, rel=1e-12, abs=0)) == warned
    assert [key in warning for warning in with_key.warnings] == [True] * warned
