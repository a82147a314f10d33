"""Units that fail to start or to fail over, against closed forms and enumeration."""

import math

import numpy as np
import pytest
from scipy.stats import binom, poisson

from optalloc import InputError, evaluate, solve
from simulation_samples import alike, problem

SERVER = {"mtbf": 2100, "failover_failure": 0.01}


def measures(subsystem, **top):
    return evaluate(problem(subsystem, **top)).measures


def test_active_units_that_fail_to_start_are_binomial():
    found = measures(alike("active", 3, {"mtbf": 2100, "start_failure": 0.01}, required=2), mission_time=336)
    assert found["reliability"] == pytest.approx(binom.sf(1, 3, 0.99 * math.exp(-0.16)), rel=1e-12, abs=0)
    assert found["mttf"] == pytest.approx(2100 * binom.pmf([2, 3], 3, 0.99) @ [1 / 2, 5 / 6], rel=1e-8, abs=0)


def test_cold_spares_that_fail_to_start_leave_a_smaller_pool():
    found = measures(alike("standby", 4, {"mtbf": 100, "start_failure": 0.1}, required=2), mission_time=40)
    sound = np.arange(2, 5)
    chances = binom.pmf(sound, 4, 0.9)
    assert found["reliability"] == pytest.approx(chances @ poisson.cdf(sound - 2, 0.8), rel=1e-10, abs=0)
    assert found["mttf"] == pytest.approx(chances @ (sound - 1) * 50, rel=1e-10, abs=0)


@pytest.mark.parametrize("life", [{"mtbf": 100}, {"life": {"dist": "gamma", "shape": 2, "scale": 50}}])
def test_units_in_turn_add_the_lives_of_those_that_start(life):
    part, stages = life | {"start_failure": 0.1, "switch_failure": 0.2}, 1 + ("life" in life)
    found = measures(alike("sequential", 3, part), mission_time=140)
    chances, started = np.convolve([0.1, 0.9], binom.pmf(range(3), 2, 0.72)), np.arange(4)
    assert found["reliability"] == pytest.approx(
        chances @ poisson.cdf(stages * started - 1, 1.4 * stages), rel=1e-6, abs=0
    )
    assert found["mttf"] == pytest.approx(100 * chances @ started, rel=1e-10, abs=0)


def test_a_repaired_array_with_an_uncovered_failure():
    rate, mend, risk = 1e-6, 1 / 24, 0.01
    generator = np.array([[-7 * rate, 7 * rate * (1 - risk)], [mend, -mend - 6 * rate]])
    found = measures(alike("active", 7, {"mtbf": 1e6, "mttr": 24, "failover_failure": risk}, required=6))
    down = rate / (rate + mend)
    assert found["mttf"] == pytest.approx(np.linalg.solve(-generator, np.ones(2))[0], rel=1e-8, abs=0)
    covered = binom.pmf([0, 1], 7, down) @ [1, 1 - risk]
    assert found["unavailability"] == pytest.approx(1 - covered, rel=1e-8, abs=0)


@pytest.mark.parametrize("goal", ["reliability", "availability", "mttf"])
@pytest.mark.parametrize("units", [{"min": 1}, {"max": 9}])
def test_past_some_count_more_units_do_harm(goal, units):
    part = SERVER | {"failover_failure": 0.05} | ({} if goal == "reliability" else {"mttr": 300})
    each = [measures(alike("active", count, part), mission_time=336)[goal] for count in range(1, 10)]
    result = solve(problem(alike("active", units, part), maximize=goal, mission_time=336))
    assert 1 < result.subsystems[0].units == 1 + np.argmax(each) < 9
    assert result.status == "optimal" or goal == "mttf"


def test_a_mix_is_not_thinned_as_if_its_units_could_only_help():
    parts = [
        {"name": "risky", "mtbf": 9000, "failover_failure": 0.5, "uses": {"cost": 1}},
        {"name": "plain", "mtbf": 2000, "uses": {"cost": 1}},
    ]
    asked = {"maximize": "reliability", "mission_time": 336, "limits": {"cost": 5}}
    result = solve(problem({"parts": parts, "mixing": True}, **asked))
    assert (result.status, result.subsystems[0].parts) == ("optimal", {"plain": 5})


@pytest.mark.parametrize(
    "subsystem",
    [
        alike("active", 3, {"mtbf": 20, "start_failure": 0.1, "failover_failure": 0.1}),
        alike("standby", 3, {"mtbf": 20, "start_failure": 0.1}),
        alike("sequential", 3, {"mtbf": 20, "start_failure": 0.1}),
    ],
)
def test_a_range_of_repair_rates_is_bounded(subsystem):
    def posed(rate):
        keys = {"repair_rate": rate, "crews": 1, "costs": {"repair_capacity": {"coefficient": 1, "exponent": 1}}}
        return problem(subsystem | keys, minimize="total_cost", require={"reliability": floor}, mission_time=30)

    floor = measures(subsystem | {"repair_rate": 0.3, "crews": 1}, mission_time=30)["reliability"]
    result = solve(posed({"min": 0.05, "max": 2}), gap=0.05)
    assert result.bound <= 0.3 * (1 + 1e-9) <= result.objective * (1 + 1e-6) < 0.3 * 1.06


def test_a_tested_pool_whose_failures_all_show_is_the_untested_pool():
    part = {"mtbf": 30, "mttr": 4, "start_failure": 0.1, "switch_failure": 0.05}
    pool = alike("standby", 4, part, required=2, crews=1, switch_repair_time=2)
    expected = measures(pool, mission_time=20)
    found = measures(pool | {"hidden_failures": "spares", "test_interval": 7}, mission_time=20)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("subsystem", "message"),
    [
        (alike("active", 2, SERVER, test_interval=5), "among tested units that all run"),
        (alike("active", 2, {"availability": 0.9, "failover_failure": 0.1}), "beside a plain availability"),
        (alike("standby", 2, {"mtbf": 9, "start_failure": 0.1}, warmup=1), "Remove start_failure or warmup"),
        (alike(["standby", "load_sharing"], 2, {"mtbf": 9, "start_failure": 0.1}), 'in scheme "load_sharing"'),
    ],
)
def test_what_has_no_model_is_refused(subsystem, message):
    with pytest.raises(InputError, match=message):
        measures(subsystem, mission_time=9)
