"""Uncertain rates together with the other models."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import optalloc
from uncertain_samples import alone, at_rate, rate_distribution, rates_and_weights

PART = {"name": "A", "failures": 2, "exposure": 9000}
SUBSYSTEMS = {
    "common cause on a mission": ({"units": 3, "parts": [PART | {"common_cause": 0.1}]}, "unreliability"),
    "common cause with repair": ({"units": 3, "parts": [PART | {"common_cause": 0.1, "mttr": 30}]}, "unavailability"),
    "periodic tests": (
        {"units": 2, "test_interval": 400, "parts": [PART | {"coverage": 0.6, "common_cause": 0.05, "mttr": 8}]},
        "unavailability",
    ),
}


@pytest.mark.parametrize(("subsystem", "figure"), SUBSYSTEMS.values(), ids=SUBSYSTEMS)
def test_other_ways_to_fail_are_averaged_too(subsystem, figure):
    (part,) = subsystem["parts"]
    rates, weights = rates_and_weights(part, panels=10)
    at_rates = [{**subsystem, "name": f"S{n}", "parts": [at_rate(part, rate)]} for n, rate in enumerate(rates)]
    top = {"mission_time": 700} if figure == "unreliability" else {}
    known = optalloc.evaluate(optalloc.load({"subsystem": at_rates, **top}))
    found = optalloc.evaluate(alone(subsystem, uncertainty=True, draws=4000, **top))
    assert found.measures[figure] == pytest.approx(
        weights @ [each.measures[figure] for each in known.subsystems], rel=3e-7, abs=0
    )
    median = optalloc.evaluate(alone(subsystem | {"parts": [at_rate(part, rate_distribution(part).median())]}, **top))
    interval = found.uncertainty["intervals"][figure]
    assert interval["median"] == pytest.approx(median.measures[figure], abs=interval["error"])


def test_a_demand_curve_has_expectations_and_intervals():
    parts = [
        PART | {"mttr": 200, "capacity": 50},
        {"name": "B", "mtbf": 3000, "error_factor": 3, "mttr": 90, "capacity": 40},
    ]
    subsystems = [{"name": part["name"], "units": 2, "parts": [part]} for part in parts]
    spec = {"demand": [[40, 3], [70, 1]], "uncertainty": True, "require": {"unserved": 1.5}, "subsystem": subsystems}
    result = optalloc.evaluate(optalloc.load(spec))

    rng = np.random.default_rng(0)
    a, b = (1 / (1 + rate_distribution(part).rvs(400_000, rng) * part["mttr"]) for part in parts)
    reaches = {40: (1 - (1 - a) ** 2) * (1 - (1 - b) ** 2), 50: (1 - (1 - a) ** 2) * b**2, 70: a**2 * b**2}
    drawn = {
        "availability": 0.75 * reaches[40] + 0.25 * reaches[70],
        "unserved": 40 * (1 - reaches[40]) + 2.5 * (1 - reaches[50]) + 5 * (1 - reaches[70]),
    }
    for name, values in drawn.items():
        assert result.measures[name] == pytest.approx(values.mean(), abs=4 * values.std() / math.sqrt(len(values)))
        interval = result.uncertainty["intervals"][name]
        ends = [interval[end] for end in ("low", "median", "high")]
        assert ends == pytest.approx(np.quantile(values, [0.05, 0.5, 0.95]), abs=2 * interval["error"])
    chance = result.uncertainty["floors"]["unserved"]
    assert chance["chance"] == pytest.approx(np.mean(drawn["unserved"] <= 1.5), abs=2 * chance["error"])
    assert optalloc.simulate(result, events=130_000).agrees


def test_a_chosen_mtbf_keeps_its_error_factor():
    def expected_failure(mtbf):
        rates, weights = rates_and_weights({"mtbf": mtbf, "error_factor": 4})
        return weights @ (-np.expm1(-500 * rates)) ** 2

    part = {"name": "A", "mtbf": {"min": 1000, "max": 90_000}, "error_factor": 4}
    part["uses"] = {"cost": {"coefficient": 0.001, "exponent": 1}}
    top = {"minimize": "cost", "require": {"reliability": 0.995}, "mission_time": 500, "uncertainty": True}
    result = optalloc.solve(alone({"units": 2, "parts": [part]}, **top))
    assert expected_failure(500 * result.objective) == pytest.approx(0.005, rel=1e-5, abs=0)
    assert result.uncertainty["point_design"]["measures"]["unreliability"] > 0.008


@pytest.mark.parametrize("subsystems", [1, 2])
@pytest.mark.parametrize("asked", [{"maximize": "mttf"}, {"minimize": "cost", "require": {"mttf": 5000}}])
def test_the_mttf_cannot_be_aimed_at(subsystems, asked):
    each = [{"name": f"S{n}", "units": [1, 2], "parts": [PART | {"uses": {"cost": 1}}]} for n in range(subsystems)]
    with pytest.raises(optalloc.InputError, match="uncertain"):
        optalloc.solve(optalloc.load({"uncertainty": True, "mission_time": 9, "subsystem": each, **asked}))


def test_a_subsystem_that_is_left_out_can_be_simulated():
    subsystems = [{"name": name, "units": units, "parts": [PART]} for name, units in (("none", 0), ("pair", 2))]
    spec = {"uncertainty": True, "mission_time": 900, "structure": {"parallel": ["none", "pair"]}}
    assert optalloc.simulate(optalloc.load(spec | {"subsystem": subsystems}), events=20_000).agrees


def test_spares_for_a_confidence_from_a_table_of_field_data(command):
    rows = [("seal", 9, 30_000, 700, 40), ("motor", 1, 50_000, 1400, 900), ("board", 4, 80_000, 1000, 300)]
    with open("field.csv", "w") as file:
        file.write("Part,Failures,Exposure (h),Lead time (h),Unit cost\n")
        file.writelines(",".join(map(str, row)) + "\n" for row in rows)
    ran = command("spares", "field.csv", "--fleet", 12, "--target", 0.97, "--confidence", "90%", "--json")
    result = json.loads(ran.out)
    assert (ran.status, result["status"], result["bound"]) == (0, "feasible", None)

    rng, availability = np.random.default_rng(0), 1.0
    for (_, failures, exposure, wait, _), own in zip(rows, result["subsystems"], strict=True):
        mean = 12 * wait * rng.gamma(failures + 0.5, 1 / exposure, 100_000)
        backorders = mean * stats.poisson.sf(own["stock"] - 1, mean) - own["stock"] * stats.poisson.sf(
            own["stock"], mean
        )
        availability *= 1 - np.minimum(backorders / 12, 1)
    claimed = result["uncertainty"]["confidence"]
    assert claimed["chance"] == pytest.approx(np.mean(availability >= 0.97), abs=0.005)
    assert 0.9 <= claimed["at_least"] < 0.92
    assert result["measures"]["availability"] == pytest.approx(availability.mean(), abs=3e-4)
    in_library = optalloc.spares("field.csv", fleet=12, target=0.97, confidence=0.9)
    assert in_library.objective == result["objective"]
    assert optalloc.simulate(in_library, events=200_000).agrees
