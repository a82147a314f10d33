"""The MTTF as an objective and as a floor, against exact integrals of every design."""

import itertools
import math
import random
import re
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate

import optalloc
from optalloc.allocate.formulation.life_quadrature import LifeQuadrature
from optalloc.model.blocks import Choices, Design


def times(*sums):
    """The product of sums of exponentials, each {rate: coefficient}."""
    found = {0: 1}
    for terms in sums:
        product = defaultdict(int)
        for (rate, one), (other_rate, other) in itertools.product(found.items(), terms.items()):
            product[rate + other_rate] += one * other
        found = product
    return found


def complement(terms):
    return {rate: -factor for rate, factor in terms.items() if rate} | {0: 1 - terms.get(0, 0)}


def either(*sums):
    return complement(times(*map(complement, sums)))


def mean(terms):
    return float(sum(Fraction(1000 * factor, rate) for rate, factor in terms.items() if factor))


def random_system(seed, combine=times):
    """A problem of active units with no repair, and the cost and exact MTTF of each of its designs."""
    rng, subsystems, menus = random.Random(seed), [], []
    for index in range(3):
        kinds = [(rng.randint(1, 9), rng.randint(1, 9)) for _ in range(2)]
        parts = [
            {"name": f"p{n}", "failure_rate": rate / 1000, "uses": {"cost": cost}}
            for n, (rate, cost) in enumerate(kinds)
        ]
        subsystems.append({"name": f"S{index}", "mixing": index == 0, "units": {"max": 3}, "parts": parts})
        lineups = [units for n in (1, 2, 3) for units in itertools.combinations_with_replacement(kinds, n)]
        lineups = [units for units in lineups if index == 0 or len(set(units)) == 1]
        menus.append([(sum(cost for _, cost in units), either(*({rate: 1} for rate, _ in units))) for units in lineups])
    choices = itertools.product(*menus)
    return subsystems, [(sum(own[0] for own in each), mean(combine(*(own[1] for own in each)))) for each in choices]


def solved(**spec):
    return optalloc.solve(optalloc.load(spec))


def test_one_subsystem_has_its_closed_form():
    unit = {"name": "unit", "parts": [{"name": "sensor", "mtbf": 60000, "uses": {"cost": 1}}]}
    result = solved(maximize="mttf", limits={"cost": 3}, subsystem=[unit])
    assert (result.status, result.objective) == ("optimal", pytest.approx(110_000, rel=1e-12, abs=0))
    assert solved(minimize="cost", require={"mttf": 110_000}, subsystem=[unit]).objective == 3
    assert solved(minimize="cost", require={"mttf": "13 y"}, subsystem=[unit]).objective == 4


@pytest.mark.parametrize("in_series", [True, False])
def test_several_subsystems_reach_the_optimum_of_brute_force(in_series):
    shape = {} if in_series else {"structure": {"series": ["S0", {"parallel": ["S1", "S2"]}]}}
    for seed in range(3):
        subsystems, designs = random_system(seed, times if in_series else lambda a, b, c: times(a, either(b, c)))
        budget = sorted(designs)[len(designs) // 3][0]
        longest = max(life for cost, life in designs if cost <= budget)
        result = solved(maximize="mttf", limits={"cost": budget}, subsystem=subsystems, **shape)
        assert (result.status, result.objective) == ("optimal", pytest.approx(longest, rel=1e-9, abs=0))
        assert longest <= result.bound * (1 + 1e-14) <= longest * (1 + 1e-9)
        for floor in (longest, longest * (1 + 1e-8)):
            least = min(cost for cost, life in designs if life >= floor)
            result = solved(minimize="cost", require={"mttf": floor}, subsystem=subsystems, **shape)
            assert (result.status, result.objective) == ("optimal", least)


@pytest.mark.parametrize(
    "keys",
    [
        {"parts": [{"name": "p", "life": {"dist": "weibull", "shape": 3.5, "scale": 900}}]},
        {"parts": [{"name": "p", "life": {"dist": "weibull", "shape": 0.6, "scale": 900}}]},
        {"parts": [{"name": "p", "life": {"dist": "lognormal", "mu": 6.7, "sigma": 0.4}}]},
        {"parts": [{"name": "p", "mtbf": 900}], "scheme": "standby"},
        {"parts": [{"name": "p", "mtbf": 900, "mttr": 100}], "crews": 1},
        {"parts": [{"name": "p", "life": {"dist": "weibull", "shape": 1, "scale": 90, "shift": 700}}]},
    ],
    ids=["wear-out", "early failures", "lognormal", "cold standby", "repaired", "not smooth"],
)
def test_the_two_sets_of_weights_enclose_the_true_integral(keys):
    problem = optalloc.load({"subsystem": [{"name": name, "units": 4, **keys} for name in "ab"]})
    rule = LifeQuadrature(problem, {}, None)
    crews = keys.get("crews")
    alive = np.exp(
        -sum(
            rule.losses(Design(block, block.schemes[0], (0,) * 4, Choices.of(crews=crews))) for block in problem.blocks
        )
    )
    exact = optalloc.evaluate(problem).measures["mttf"]
    low, high = (rule.weights(hopeful) @ alive for hopeful in (False, True))
    assert low * (1 - 1e-11) <= exact <= high * (1 + 1e-11)
    assert high - low < exact * (0.011 if "shift" in str(keys) else 2e-10)


def test_where_the_error_is_not_proven_small_no_optimum_is_claimed():
    def part(name, shift, cost):
        return {
            "name": name,
            "life": {"dist": "weibull", "shape": 1, "scale": 300, "shift": shift},
            "uses": {"cost": cost},
        }

    subsystems = [{"name": name, "units": {"max": 3}, "parts": [part("a", 100, 1), part("b", 500, 3)]} for name in "xy"]
    result = solved(maximize="mttf", limits={"cost": 7}, subsystem=subsystems)
    both_b = 500 + integrate.quad(lambda t: math.exp(-2 * t / 300), 0, math.inf)[0]
    assert (result.status, result.objective) == ("feasible", pytest.approx(both_b, rel=1e-7, abs=0))
    assert result.objective < result.bound < 1.011 * result.objective
    assert any("is not known to be smooth" in note for note in result.notes)


def test_the_life_of_a_system_with_capacities_ends_at_its_first_shortfall():
    parts = [{"name": "half", "capacity": 50, "mtbf": 1000, "uses": {"cost": 1}}]
    subsystems = [{"name": name, "parts": parts} for name in "ab"]
    result = solved(maximize="mttf", demand=100, limits={"cost": 6}, subsystem=subsystems)
    two_of_three = {2: 3, 3: -2}
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(mean(times(two_of_three, two_of_three)), rel=1e-6, abs=0),
    )


@pytest.mark.parametrize(
    ("keys", "top", "words"),
    [
        ({"parts": [{"name": "p", "reliability": 0.9}]}, {}, "it has no time to failure"),
        ({"repair_rate": {"min": 0.1, "max": 1}}, {}, "a continuous range cannot be searched"),
        ({"repair_rate": 0.1}, {"structure": {"parallel": ["a", "b"]}}, "may be repaired while another stands in"),
        ({"parts": [{"name": "p", "failure_rate": 0}]}, {}, "some design may never fail"),
    ],
)
def test_what_cannot_be_integrated_is_refused(keys, top, words):
    subsystems = [{"name": name, "units": [1, 2], "parts": [{"name": "p", "mtbf": 90}], **keys} for name in "ab"]
    with pytest.raises(optalloc.InputError, match=re.escape(words)):
        solved(maximize="mttf", subsystem=subsystems, **top)
