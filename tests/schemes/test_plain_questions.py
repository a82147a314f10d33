"""A plain availability, spares that are all ready, age replacement with no repair time, and hints between schemes."""

import re

import pytest

from failure_samples import mix
from optalloc import InputError, evaluate, simulate, solve
from simulation_samples import LIVES, alike, problem

CARRIER = {"availability": 0.99}


def test_a_plain_availability():
    result = evaluate(problem(alike("active", 2, CARRIER), alike("active", 1, {"mtbf": 1500, "mttr": 2})))
    assert result.measures["availability"] == pytest.approx(0.9999 * 1500 / 1502, rel=1e-14, abs=0)
    assert "mtbf" not in result.measures and "mtbf" not in result.subsystems[0].measures
    assert result.subsystems[1].measures["mtbf"] == pytest.approx(1500, rel=1e-6, abs=0)
    assert result.warnings == []
    assert "no times to simulate" in " ".join(simulate(result, events=5000).notes)


def test_a_plain_availability_is_mixed_with_a_repaired_part_and_keeps_its_digits():
    parts = [
        {"name": "A", "availability": 0.999999999, "uses": {"cost": 5}},
        {"name": "B", "mtbf": 99, "mttr": 1, "uses": {"cost": 2}},
    ]
    result = solve(problem({"mixing": True, "parts": parts}, maximize="availability", limits={"cost": 12}))
    assert (result.status, result.subsystems[0].parts) == ("optimal", {"A": 2, "B": 1})
    assert result.measures["unavailability"] == pytest.approx(1e-20, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("subsystem", "top", "message"),
    [
        (alike("active", 2, CARRIER), {"maximize": "mtbf"}, "how often outages come"),
        (alike("active", 2, CARRIER), {"maximize": "reliability", "mission_time": 9}, "only an availability"),
        (alike("active", 2, CARRIER, crews=1), {}, "remove crews"),
        (alike("active", 2, CARRIER, costs={"restart": 1}), {}, "remove costs.restart"),
        (alike("active", 2, CARRIER | {"mttr": 3}), {}, "both availability and mttr"),
        (alike("active", 2, CARRIER | {"mtbf": 3}), {}, "both availability and mtbf"),
        (alike("standby", 2, CARRIER), {}, "standby needs to know how it fails"),
    ],
)
def test_what_a_plain_availability_cannot_tell_is_refused(subsystem, top, message):
    with pytest.raises(InputError, match=message):
        solve(problem(subsystem, **(top or {"maximize": "availability"})))


def test_every_spare_ages_however_many_there_are():
    lamp = {"name": "lamp", "failure_rate": 1e-5, "standby_failure_rate": 5e-6, "uses": {"cost": 1}}
    lamps = {"scheme": "standby", "warm": "all", "parts": [lamp]}
    result = solve(problem(lamps, minimize="cost", mission_time=87_600, require={"reliability": 0.99}))
    assert (result.status, result.objective, result.subsystems[0].warm) == ("optimal", 6, 5)
    # From an explicit Markov chain in 50-digit arithmetic.
    assert result.measures["reliability"] == pytest.approx(0.9903020273695294, rel=1e-12, abs=0)
    with pytest.raises(InputError, match='or "all"'):
        problem(lamps | {"warm": "every"})


@pytest.mark.parametrize("scheme", ["active", "standby"])
def test_age_replacement_with_no_repair_time(scheme):
    blade = {"life": {"dist": "weibull", "shape": 2, "scale": 1200}}
    keys = {"pm_interval": {"min": 10, "max": 3000}, "costs": {"preventive": 20, "corrective": 100}}
    result = solve(problem(alike(scheme, 1, blade, **keys), minimize="total_cost"))
    # At the best age, the cost rate is the difference of the two costs times the hazard there.
    assert result.objective == pytest.approx(80 * 2 * result.subsystems[0].pm_interval / 1200**2, rel=1e-4, abs=0)
    assert result.objective == pytest.approx(0.06808736323939286, rel=1e-6, abs=0)
    assert "no time" in " ".join(result.assumptions)
    assert result.warnings == []


@pytest.mark.parametrize("scheme", ["standby", "sequential"])
@pytest.mark.parametrize("keys", [{}, {"required": 2}, {"warm": 1}, {"required": 2, "warm": 1}])
def test_a_scheme_that_a_refusal_suggests_takes_the_subsystem(scheme, keys):
    if scheme == "sequential" and ("warm" in keys or not keys):
        keys = {"required": 3}
    subsystem = mix(scheme, "ABC", LIVES, **keys)
    with pytest.raises(InputError) as refusal:
        evaluate(problem(subsystem))
    suggested = re.findall(r'scheme = "(\w+)"', refusal.value.remedy)
    assert bool(suggested) == ("warm" not in keys)
    for other in suggested:
        assert evaluate(problem(subsystem | {"scheme": other})).measures["mttf"] > 0
