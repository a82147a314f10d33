"""Problems in which two features meet, against answers that share no formula with the models."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import nbinom, poisson

import optalloc


def solved(**problem):
    return optalloc.solve(optalloc.load(problem))


def stock(name, **part):
    return {"name": name, "scheme": "stock", "parts": [{"name": name, "uses": {"cost": 8}} | part]}


def backorders(chances, level):
    """Their distribution, from that of a pipeline."""
    return np.append(chances[: level + 1].sum(), chances[level + 1 :])


def mean(chances):
    return chances @ np.arange(len(chances))


def pair_until_outage(mtbf, mttr):
    """The rates between the up states of a tested pair, and the matrix of a test.

    The states are: both good, one failed unseen, one in repair.
    """
    rate, repair = 1 / mtbf, 1 / mttr if mttr else 0.0
    rates = np.array([[-2 * rate, 2 * rate, 0], [0, -rate, 0], [repair, 0, -rate - repair]])
    return rates, np.eye(3)[[0, 2 if mttr else 0, 2]]


@pytest.mark.parametrize(("mttr", "tests_a_year"), [(None, 1), (None, 2), (24, 2)])
@pytest.mark.parametrize("mtbf", [1e5, 3e5, 6e5])
def test_tested_subsystems_that_last_hundreds_of_tests_have_an_mttf(mtbf, mttr, tests_a_year):
    pairs = [("a", mtbf, 8760), ("b", 1.3 * mtbf, 8760 / tests_a_year)]
    shared = {"name": "unit", "uses": {"cost": 1}} | ({"mttr": mttr} if mttr else {})
    subsystems = [
        {"name": name, "units": [1, 2], "test_interval": interval, "parts": [shared | {"mtbf": life}]}
        for name, life, interval in pairs
    ]
    result = solved(maximize="mttf", limits={"cost": 4}, subsystem=subsystems)

    (first, first_test), (second, second_test) = (pair_until_outage(life, mttr) for _, life, _ in pairs)
    rates = np.kron(first, np.eye(3)) + np.kron(np.eye(3), second)
    step = expm(rates * 8760 / tests_a_year)
    time_up = np.linalg.solve(rates, (step - np.eye(9)).sum(axis=1))
    year, time_up_in_a_year = np.eye(9), np.zeros(9)
    for _ in range(tests_a_year):
        time_up_in_a_year += year @ time_up
        year = year @ step @ np.kron(np.eye(3), second_test)
    expected = np.linalg.solve(np.eye(9) - year @ np.kron(first_test, np.eye(3)), time_up_in_a_year)[0]
    assert result.objective == pytest.approx(expected, rel=2e-6, abs=0)
    assert expected <= result.bound < 1.01 * expected


def test_the_longest_mttf_has_a_close_bound_where_only_diversity_escapes_a_common_cause():
    parts = [
        {"name": "A", "mtbf": 3500, "mttr": 40, "common_cause": 0.08, "uses": {"cost": 1}},
        {"name": "B", "mtbf": 6800, "mttr": 20, "common_cause": 0.08, "uses": {"cost": 1}},
    ]
    mixes = [{"name": name, "units": {"min": 1, "max": 4}, "mixing": True, "parts": parts} for name in "ST"]
    result = solved(maximize="mttf", limits={"cost": 8}, subsystem=mixes)

    lineups = [["A"] * count + ["B"] * (4 - count) for count in range(5)]
    alone = (optalloc.load({"subsystem": [{"name": "S", "lineup": each, "parts": parts}]}) for each in lineups)
    # Outages are so rare that each subsystem's time to the first is all but exponential.
    expected = max(optalloc.evaluate(problem).measures["mttf"] for problem in alone) / 2
    assert result.objective == pytest.approx(expected, rel=1e-4, abs=0)
    assert result.bound < 1.01 * expected


def test_an_uncertain_stock_beside_sub_assemblies():
    subsystems = [
        stock("box", mtbf=3700, resupply_time=100) | {"stock": 1},
        stock("card", parent="box", mtbf=9000, resupply_time=900) | {"stock": 1},
        stock("seal", failures=2, exposure=5800, resupply_time=400, duty_cycle=0.5) | {"stock": 2},
    ]
    problem = {"uncertainty": True, "draws": 1000, "fleet": {"size": 3}, "subsystem": subsystems}
    result = optalloc.evaluate(optalloc.load(problem))

    counts = np.arange(60)
    boxes = np.convolve(poisson.pmf(counts, 300 / 3700), backorders(poisson.pmf(counts, 2700 / 9000), 1))
    seals = nbinom.pmf(counts, 2.5, 5800 / (5800 + 3 * 400 * 0.5))
    expected = mean(backorders(boxes, 1)) + mean(backorders(seals, 2))
    assert result.measures["backorders"] == pytest.approx(expected, rel=1e-7, abs=0)
    assert [part["part"] for part in result.uncertainty["parts"]] == ["seal"]


@pytest.mark.parametrize("plain", ["reliability", "availability"])
def test_a_duty_cycle_is_refused_for_a_part_with_no_life(plain):
    part = {"name": "A", plain: 0.9, "duty_cycle": 0.5}
    with pytest.raises(optalloc.InputError, match=f"a plain {plain} has no running time"):
        optalloc.evaluate(optalloc.load({"subsystem": [{"name": "S", "units": 2, "parts": [part]}]}))


def test_a_parent_of_which_no_spare_can_be_afforded():
    subsystems = [
        stock("box", mtbf=3800, resupply_time=300, uses={"cost": 50}, max_stock=0),
        stock("card", parent="box", mtbf=9000, resupply_time=600),
    ]
    result = solved(minimize="backorders", limits={"cost": 17}, fleet={"size": 3}, subsystem=subsystems)

    expected = 900 / 3800 + mean(backorders(poisson.pmf(np.arange(40), 1800 / 9000), 2))
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-9, abs=0))


@pytest.mark.parametrize("rule", [{"scrap_rate": 0.5, "lead_time": 900}, {"local_repair": 0.5, "local_repair_time": 3}])
def test_a_rule_of_resupply_in_a_kit_has_a_warning(rule):
    problem = {"mission_time": 300, "subsystem": [stock("seal", mtbf=1000, **rule) | {"stock": 1}]}
    [warning] = optalloc.evaluate(optalloc.load(problem)).warnings
    assert f"{next(iter(rule))} has no effect" in warning


@pytest.mark.parametrize(("card", "warnings"), [({}, 1), ({"duty_cycle": 0.5}, 0)])
def test_a_card_that_runs_for_longer_than_its_box_has_a_warning(card, warnings):
    subsystems = [
        stock("box", mtbf=2000, resupply_time=300, duty_cycle=0.5) | {"stock": 0},
        stock("card", parent="box", mtbf=8000, resupply_time=300, **card) | {"stock": 0},
    ]
    found = optalloc.evaluate(optalloc.load({"subsystem": subsystems})).warnings
    assert ["duty_cycle" in warning for warning in found] == [True] * warnings
