"""Confidence intervals hold the true figure about as often as they say."""

import pytest

from optalloc import evaluate, simulate
from simulation_samples import UNIT, VARIANTS, alike, problem, stock

SEEDS = 200


def coverage(subject, confidence, events):
    result = evaluate(subject)
    runs = [simulate(result, seed, events=events, confidence=confidence) for seed in range(SEEDS)]
    groups = [run.subsystems["A"] | run.measures for run in runs]
    keys = [key for key, estimate in groups[0].items() if estimate.analytic is not None]
    return {
        key: sum(key not in own or own[key].low <= own[key].analytic <= own[key].high for own in groups) / SEEDS
        for key in keys
    }


COMMON = {
    "pool": problem(VARIANTS["standby, warm-up"] | {"costs": {"restart": 5, "repairing": 2}}, mission_time=10),
    "network": problem(*[alike("active", 1, UNIT)] * 3, structure={"required": 2, "of": ["A", "B", "C"]}),
    "stock": problem(stock(2, mtbf=60, resupply_time=10), fleet={"size": 12}, mission_time=10),
}


@pytest.mark.parametrize("name", COMMON)
def test_80_percent_intervals_hold_it_four_times_in_five(name):
    """Each share has a standard error of 0.03."""
    shares = coverage(COMMON[name], 0.8, 4_000)
    assert len(shares) >= 6
    assert all(0.71 < share < 0.93 for share in shares.values()), shares
    assert 0.77 < sum(shares.values()) / len(shares) < 0.88


@pytest.mark.parametrize("mttr", [0.2, 0.02])
def test_intervals_on_a_few_outages_or_none_are_not_too_narrow(mttr):
    shares = coverage(problem(alike("active", 2, {"mtbf": 10, "mttr": mttr}), mission_time=20), 0.95, 1_500)
    assert min(shares[key] for key in ("unavailability", "unreliability", "mttf", "mtbf")) > 0.92


def test_an_outage_too_rare_to_see_gives_a_bound_and_no_estimate():
    simulation = simulate(problem(alike("active", 4, {"mtbf": 1e5, "mttr": 4}), mission_time=8760), events=10_000)
    for key in ("unavailability", "unreliability", "mttf", "mtbf"):
        estimate = simulation.measures[key]
        assert (estimate.value, estimate.seen) == (None, 0)
        assert estimate.low < estimate.analytic < estimate.high
    assert simulation.measures["unreliability"].high == pytest.approx(
        1 - 0.025 ** (1 / simulation.runs), rel=1e-6, abs=0
    )
    assert "weak check" in str(simulation)


def test_four_times_the_events_halve_the_interval():
    subject = problem(alike("active", 2, {"reliability": 0.7}))
    few, many = (simulate(subject, events=events).measures["reliability"] for events in (5_000, 20_000))
    assert (few.high - few.low) / (many.high - many.low) == pytest.approx(2, rel=0.05, abs=0)
