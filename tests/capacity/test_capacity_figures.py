"""The figures of units with capacities, against listed states, today's k-out-of-n, and the simulator."""

import math

import numpy as np
import pytest
from scipy.linalg import expm, null_space

import optalloc
from capacity_samples import against, chance_of, in_series, outputs, unit_chain

CURVE = [[100, 2], [60, 5], [30, 2], [0, 1]]
BIG = {"name": "big", "capacity": 70, "mtbf": 400, "mttr": 60}
MID = {"name": "mid", "capacity": 40, "mtbf": 700, "mttr": 90}
SMALL = {"name": "small", "capacity": 30, "mtbf": 300, "mttr": 25}
MIXED = {"name": "pumps", "lineup": ["big", "mid", "small", "small"], "parts": [BIG, MID, SMALL]}
UNITS = [BIG, MID, SMALL, SMALL]
WARM = [part | {"standby_failure_rate": 0.001, "common_cause": 0.1} for part in (BIG, MID, SMALL)]
WORK = {"repairing": 3, "corrective": 100, "visit": 200}
VALVE = {"name": "valve", "units": 1, "parts": [{"name": "v", "mtbf": 3000, "mttr": 40}]}


def problem(*subsystems, **top):
    return optalloc.load({"subsystem": list(subsystems), **top})


def figures(*subsystems, **top):
    return optalloc.evaluate(problem(*subsystems, **top)).measures


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=0)


def test_a_series_delivers_its_least_and_a_plain_subsystem_passes_everything():
    found = figures(MIXED, VALVE, demand=CURVE)
    own = outputs([(part["capacity"], chance_of(part)) for part in UNITS]), outputs([(None, 3000 / 3040)])
    assert found == close(against(in_series(own), CURVE))


def test_importance_is_the_gain_if_a_subsystem_never_fell_short():
    other = {"name": "filters", "units": 3, "parts": [MID]}
    both = optalloc.evaluate(problem(MIXED, other, demand=CURVE))
    pumps, filters = both.subsystems
    gain = both.measures["unavailability"] - figures(other, demand=CURVE)["unavailability"]
    assert pumps.importance * pumps.measures["unavailability"] == close(gain)
    assert (pumps.required, filters.required) == (2, 3)


def test_decimal_capacities_add_up_exactly():
    for size, units, demand in ((0.1, 3, 0.3), (0.7, 3, 2.1), (1.1, 3, 3.3), (1e-9, 7, 7e-9)):
        parts = [{"name": name, "capacity": size, "availability": 0.9} for name in "ab"]
        assert figures({"name": "s", "units": units, "parts": parts[:1]}, demand=demand)["availability"] == close(
            0.9**units
        )
    parts = [{"name": "a", "capacity": 0.1, "availability": 0.9}, {"name": "b", "capacity": 0.7, "availability": 0.8}]
    pair = {"name": "s", "lineup": ["a", "b"], "parts": parts}
    assert figures(pair, demand=0.8)["availability"] == close(0.72)
    assert figures(pair, demand=0.8000000000000002)["availability"] == 0


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"crews": 1},
        {"repair": "deferred"},
        {"repair": "none"},
        {"common_cause": 0.1, "crews": 2},
        {"test_interval": 200},
        {"scheme": "standby", "crews": 1},
        {"scheme": "standby", "warm": "all", "warmup": 5, "costs": {"per_warm": 2, "restart": 900}},
        {"scheme": "standby", "warm": 1, "switchover_time": 2},
    ],
    ids=str,
)
def test_equal_sizes_give_the_k_out_of_n_figures(keys):
    part = {"name": "p", "mtbf": 500, "mttr": 30}
    counted = figures({"name": "s", "units": 5, "required": 3, "parts": [part], **keys}, VALVE, mission_time=900)
    sized = figures(
        {"name": "s", "units": 5, "parts": [part | {"capacity": 40}], **keys}, VALVE, mission_time=900, demand=100
    )
    # The standard's figures are for a voting, which a demand is not.
    counted = {name: value for name, value in counted.items() if name not in ("pfd_iec", "pfh")}
    assert len(counted) >= 3
    assert {name: sized[name] for name in counted} == close(dict(counted))


@pytest.mark.parametrize("crews", [1, 2, 4])
def test_shared_crews_and_repair_on_a_mission_agree_with_the_chain_of_every_unit(crews):
    rates, delivered = unit_chain([(part["capacity"], part["mtbf"], part["mttr"]) for part in UNITS], crews)
    shares = null_space(rates.T)[:, 0]
    shares /= shares.sum()
    distribution = {int(level): shares[delivered == level].sum() for level in set(delivered)}

    def lasts(level):
        up = delivered >= level
        return expm(500 * rates[up][:, up])[0].sum()

    expected = against(distribution, CURVE) | {
        "reliability": sum(lasts(level) * weight for level, weight in CURVE) / 10
    }
    found = figures(MIXED | {"crews": crews}, demand=CURVE, mission_time=500)
    assert {name: found[name] for name in expected} == close(expected)
    up = delivered >= 100
    found = figures(MIXED | {"crews": crews}, demand=100)
    assert found["outage_frequency"] == close(shares[up] @ rates[up][:, ~up].sum(axis=1))
    assert found["mttf"] == close(np.linalg.solve(-rates[up][:, up], np.ones(up.sum()))[0])


def test_a_shock_fails_one_part_only():
    parts = [{"name": "a", "capacity": 50, "reliability": 0.9}, {"name": "b", "capacity": 80, "reliability": 0.8}]
    spared, each = 0.9**0.2, 0.9**0.8
    block = {"name": "s", "lineup": ["a", "a", "b"], "parts": parts, "common_cause": 0.2}
    expected = spared * (each**2 + 2 * each * (1 - each) * 0.8)
    assert figures(block, demand=100)["reliability"] == close(expected)


def test_the_chain_and_the_scheme_agree_on_a_pool_with_common_cause():
    """With a crew for each unit and hot spares, a pool is as good as active units at every level."""
    part = SMALL | {"common_cause": 0.2}
    active = figures({"name": "s", "units": 5, "parts": [part]}, demand=CURVE, mission_time=300)
    hot = {"scheme": "standby", "warm": "all", "parts": [part | {"standby_failure_rate": 0.8 / 300}]}
    assert figures({"name": "s", "units": 5, **hot}, demand=CURVE, mission_time=300) == close(dict(active))


def test_a_pool_of_different_parts_runs_them_in_order_until_the_peak_is_covered():
    """The big unit runs alone. Once it has failed, both small ones must last."""
    block = {
        "name": "s",
        "scheme": "standby",
        "repair": "none",
        "lineup": ["big", "small", "small"],
        "parts": [BIG, SMALL],
    }
    assert figures(block, demand=60)["mttf"] == close(400 + 300 / 2)
    twins = {"name": "s", "scheme": "standby", "crews": 1, "parts": [MID, MID | {"name": "twin"}], "costs": WORK}
    expected = figures(twins | {"lineup": ["mid"] * 4}, demand=100, mission_time=200)
    assert figures(twins | {"lineup": ["mid", "mid", "twin", "twin"]}, demand=100, mission_time=200) == close(
        dict(expected)
    )


def test_uncertain_rates_are_averaged_over_the_whole_subsystem():
    from scipy import integrate, stats

    def at(rate):
        units = [(70, chance_of(BIG)), *[(30, 1 / (1 + 25 * rate))] * 2]
        return against(outputs(units), CURVE)["unavailability"] * stats.gamma.pdf(rate, 3.5, scale=1 / 1000)

    small = {"name": "small", "capacity": 30, "failures": 3, "exposure": 1000, "mttr": 25}
    block = {"name": "s", "lineup": ["big", "small", "small"], "parts": [BIG, small]}
    found = figures(block, demand=CURVE, uncertainty=True)["unavailability"]
    assert found == pytest.approx(integrate.quad(at, 0, 0.05)[0], rel=1e-6, abs=0)


def test_a_structure_may_lie_in_series_with_the_capacities():
    other = VALVE | {"name": "bypass"}
    structure = {"series": ["pumps", {"parallel": ["valve", "bypass"]}]}
    found = figures(MIXED, VALVE, other, demand=100, structure=structure)
    own = outputs([(part["capacity"], chance_of(part)) for part in UNITS]), outputs([(None, 3000 / 3040)] * 2)
    expected = against(in_series(own), 100)
    assert {name: found[name] for name in expected} == close(expected)


def test_the_curves_over_time_weigh_the_levels_after_combining_the_subsystems():
    pair = {"name": "a", "units": 2, "repair": "none", "parts": [{"name": "p", "capacity": 50, "mtbf": 1000}]}
    frame = optalloc.over_time(problem(pair, pair | {"name": "b"}, demand=[[100, 1], [50, 3]]), [300])
    alive = math.exp(-0.3)
    assert frame["reliability"][0] == close(alive**4 / 4 + 3 * (1 - (1 - alive) ** 2) ** 2 / 4)


@pytest.mark.parametrize(
    ("block", "demand"),
    [
        (MIXED, CURVE),
        (MIXED | {"crews": 1, "common_cause": 0.15}, CURVE),
        (MIXED | {"crews": 2, "costs": {"restart": 30, "repairing": 1}}, 100),
        ({"name": "pool", "scheme": "standby", "units": 4, "crews": 1, "parts": [MID | {"mtbf": 300}]}, CURVE),
        (MIXED | {"scheme": "standby", "crews": 1, "warm": 1, "parts": WARM, "costs": WORK}, CURVE),
        ({"name": "stops", "repair": "deferred", "units": 4, "parts": [MID]}, CURVE),
    ],
    ids=["independent", "common cause", "one level", "standby", "mixed standby", "deferred"],
)
def test_the_simulator_agrees(block, demand):
    second = {"name": "filters", "units": 3, "parts": [MID | {"capacity": 55}]}
    money = {"downtime_cost": 5, "unserved_cost": 2, "revenue": 400}
    posed = problem(block, second, VALVE, demand=demand, mission_time=300, economics=money)
    seen = optalloc.simulate(posed, events=40_000, times=[150])
    assert seen.agrees, seen
    for name in ("availability", "reliability", "production_availability", "unserved", "total_cost", "profit"):
        estimate = seen.measures[name]
        assert estimate.verdict is not None
        assert estimate.high - estimate.low < 0.5 * abs(estimate.analytic)
    assert {estimate.verdict for estimate in seen.curves[150].values()} <= {"inside", "near"}
