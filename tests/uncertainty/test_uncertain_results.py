"""What a result, the simulator and the command line say of uncertain rates, and how bad input is met."""

import json
import math

import numpy as np
import pytest

import optalloc
from optalloc.allocate.evaluation.saved_designs import reopened
from uncertain_samples import alone, rate_distribution

PUMP = {"name": "pump", "failures": 3, "exposure": 20_000, "mttr": 80, "uses": {"cost": 5}}
VALVE = {"name": "valve", "mtbf": 30_000, "error_factor": 5, "mttr": 20, "uses": {"cost": 2}}
PLANT = {
    "uncertainty": True,
    "require": {"availability": 0.9985, "mtbf": 25_000},
    "economics": {"downtime_cost": 900, "revenue": 50},
    "subsystem": [
        {"name": "pumps", "scheme": "standby", "units": 2, "crews": 1, "costs": {"restart": 4000}, "parts": [PUMP]},
        {"name": "valve", "units": 1, "parts": [VALVE]},
    ],
}


@pytest.mark.parametrize("in_parallel", [False, True])
def test_intervals_and_chances_are_those_of_independent_draws(in_parallel):
    rng = np.random.default_rng(1)
    pump, valve = (rate_distribution(part).rvs(400_000, rng) * part["mttr"] for part in (PUMP, VALVE))
    down = pump**2 / (1 + pump + pump**2), valve / (1 + valve)
    frequency = down[0] / 80, down[1] / 20
    if in_parallel:
        fails, outages = down[0] * down[1], frequency[0] * down[1] + frequency[1] * down[0]
    else:
        fails, outages = 1 - (1 - down[0]) * (1 - down[1]), frequency[0] * (1 - down[1]) + frequency[1] * (1 - down[0])
    cost = 900 * fails + 4000 * frequency[0]
    drawn = {"unavailability": fails, "mtbf": (1 - fails) / outages, "mttr": fails / outages, "total_cost": cost}
    drawn["profit"] = 50 * (1 - fails) - cost
    if in_parallel:
        del drawn["mttr"]  # It is the same at any rates.

    structure = {"structure": {"parallel": ["pumps", "valve"]}} if in_parallel else {}
    found = optalloc.evaluate(optalloc.load(PLANT | structure)).uncertainty
    for name, values in drawn.items():
        interval = found["intervals"][name]
        for end, share in (("low", 0.05), ("median", 0.5), ("high", 0.95)):
            assert np.mean(values < interval[end]) == pytest.approx(
                share, abs=4 * math.sqrt(share * (1 - share) / 20_000)
            )
            assert interval[end] == pytest.approx(np.quantile(values, share), abs=2 * interval["error"])
    met = {"availability": fails <= 0.0015, "mtbf": drawn["mtbf"] >= 25_000}
    for name, flags in (met | {"all": met["availability"] & met["mtbf"]}).items():
        assert found["floors"][name]["chance"] == pytest.approx(flags.mean(), abs=2 * found["floors"][name]["error"])


def test_parts_are_ranked_by_the_swing_between_their_percentiles():
    first, second = optalloc.evaluate(optalloc.load(PLANT)).uncertainty["parts"]
    assert (first["part"], second["part"]) == ("valve", "pump")
    rate = rate_distribution(VALVE).ppf(0.95)
    pumps = optalloc.evaluate(alone(PLANT["subsystem"][0], uncertainty=True)).measures["availability"]
    assert (first["rate_high"], first["high"]) == pytest.approx((rate, 1 - pumps / (1 + 20 * rate)), rel=1e-6, abs=0)


def test_the_seed_fixes_the_draws_and_the_result_can_be_saved():
    one, again, other = (optalloc.evaluate(optalloc.load(PLANT | keys)) for keys in ({}, {}, {"seed": 7}))
    assert one.uncertainty == again.uncertainty
    assert one.uncertainty["intervals"] != other.uncertainty["intervals"]
    assert str(reopened(optalloc.Result.from_dict(json.loads(one.to_json())))) == str(one)


def test_the_design_for_point_values_is_compared():
    parts = [
        {"name": "proven", "mtbf": 10_000, "error_factor": 1.5, "uses": {"cost": 1}},
        {"name": "new", "mtbf": 15_000, "error_factor": 10, "uses": {"cost": 1}},
    ]
    top = {"maximize": "reliability", "mission_time": 500, "limits": {"cost": 3}, "uncertainty": True}
    result = optalloc.solve(alone({"parts": parts}, **top))
    point = result.uncertainty["point_design"]
    assert point["changes"] == [{"subsystem": "S", "point": "3 x new", "chosen": "3 x proven"}]
    assert point["promised"]["unreliability"] == pytest.approx((-math.expm1(-1 / 30)) ** 3, rel=1e-12, abs=0)
    wanted = rate_distribution(parts[1]).expect(
        lambda rate: (-math.expm1(-500 * rate)) ** 3, ub=1, points=[1e-4, 1e-3, 1e-2]
    )
    assert point["measures"]["unreliability"] == pytest.approx(wanted, rel=1e-4, abs=0)


def test_a_given_design_is_judged_against_the_confidence():
    chance = optalloc.evaluate(optalloc.load(PLANT)).uncertainty["floors"]["all"]["chance"]
    assert optalloc.evaluate(optalloc.load(PLANT | {"confidence": round(chance - 0.03, 2)})).status == "feasible"
    short = optalloc.evaluate(optalloc.load(PLANT | {"confidence": round(chance + 0.03, 2)}))
    assert short.status == "infeasible" and "chance of meeting the floors" in short.reason


def test_the_simulator_agrees_and_can_tell_point_values_from_expectations():
    subsystem = {
        "scheme": "standby",
        "units": 2,
        "crews": 1,
        "parts": [VALVE | {"mtbf": 900, "standby_failure_rate": 4e-4}],
        "warm": 1,
    }
    top = {"mission_time": 300, "economics": {"downtime_cost": 900, "revenue": 50}}
    found = optalloc.simulate(alone(subsystem, uncertainty=True, **top), events=300_000, times=[100])
    assert found.agrees
    point = optalloc.evaluate(alone(subsystem, **top)).measures
    for name in ("unreliability", "unavailability", "mtbf", "profit"):
        assert found.measures[name].analytic is not None
        assert not found.measures[name].low <= point[name] <= found.measures[name].high


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"failures": 3}, "failures but no exposure"),
        ({"exposure": 100}, "no count of failures"),
        ({"failures": 3, "exposure": 0}, "not above 0"),
        ({"failures": 1.5, "exposure": 9}, "not a usable count"),
        ({"failures": 3, "exposure": 9, "mtbf": 5}, "field data as well as"),
        ({"failures": 3, "exposure": 9, "error_factor": 2}, "both field data and an error factor"),
        ({"mtbf": 5, "error_factor": 0.5}, "not an error factor"),
        ({"reliability": 0.9, "error_factor": 3}, "needs a constant failure rate"),
        ({"life": {"dist": "weibull", "shape": 2, "scale": 9}, "error_factor": 3}, "needs a constant failure rate"),
    ],
)
def test_bad_data_on_a_rate_is_named(keys, words):
    with pytest.raises(optalloc.InputError, match=words) as caught:
        alone({"units": 1, "parts": [{"name": "A", **keys}]}, uncertainty=True)
    assert 'part "A"' in str(caught.value)


@pytest.mark.parametrize(
    ("part", "top", "words"),
    [
        ({"failures": 0, "exposure": 900}, {}, "0.5 / exposure"),
        ({"mtbf": 900, "error_factor": 3}, {}, '"error_factor" of part "A" of "S" has no effect'),
        ({"mtbf": 900}, {"uncertainty": True}, '"uncertainty" has no effect'),
        ({"mtbf": 900}, {"seed": 0}, '"seed" has no effect'),
        ({"failures": 2, "exposure": 900}, {}, None),
        ({"failures": 0, "exposure": 900}, {"uncertainty": True}, None),
    ],
)
def test_guesses_and_idle_keys_are_warned_of(part, top, words):
    warnings = optalloc.evaluate(alone({"units": 1, "parts": [{"name": "A", **part}]}, mission_time=9, **top)).warnings
    assert [words in warning for warning in warnings] == [True] * bool(words)


@pytest.mark.parametrize("confidence", [90, "high", 1, 0, True, math.nan, "100%"])
def test_a_confidence_that_is_no_chance_is_refused(confidence):
    with pytest.raises(optalloc.InputError, match="confidence"):
        optalloc.solve(optalloc.load(PLANT | {"minimize": "cost"}), confidence=confidence)


def test_a_confidence_needs_a_floor():
    with pytest.raises(optalloc.InputError, match="there is none"):
        optalloc.solve(optalloc.load(PLANT | {"maximize": "availability", "require": {}}), confidence=0.9)
