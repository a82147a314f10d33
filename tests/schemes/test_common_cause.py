"""Common cause: known figures, the same system by different routes, valid bounds, and bad input."""

import math

import numpy as np
import pytest
from scipy import stats

from failure_samples import COMMON_CAUSE, mix
from optalloc import InputError, evaluate
from optalloc.allocate.evaluation.decisions import only_design
from optalloc.schemes import scheme_named
from optalloc.schemes.active import component_mixing
from simulation_samples import MENDED, STICKY, UNIT, VARIANTS, WARM, WEIBULL, alike, problem

PUMP = {"failure_rate": 0.000154, "common_cause": 0.02}
DIVERSE = [PUMP | {"mttr": 20}, {"failure_rate": 0.000308, "common_cause": 0.03, "mttr": 30}]


def measures(subsystem, **top):
    return evaluate(problem(subsystem, **top)).measures


# From explicit Markov chains in 50-digit arithmetic.
@pytest.mark.parametrize(
    ("subsystem", "time", "expected"),
    [
        (alike("active", 4, PUMP, required=2), 2000, {"reliability": 0.9372868752182263, "mttf": 7071.569138943389}),
        (alike("standby", 4, PUMP, required=2), 2000, {"reliability": 0.9705227472246523, "mttf": 9739.600551298801}),
        (
            alike("active", 3, DIVERSE[0], crews=1),
            9000,
            {"reliability": 0.9725896413197999, "unavailability": 6.194667585148152e-05, "mtbf": 322838.3249236881},
        ),
        (
            alike("standby", 3, DIVERSE[0], crews=3),
            9000,
            {"reliability": 0.9726547025247603, "unavailability": 2.056856038773192e-05, "mttf": 324603.2031968849},
        ),
        (
            mix("active", "AABB", DIVERSE, required=2),
            9000,
            {"unavailability": 2.048102590764711e-06, "mtbf": 4002779.6700738217, "mttf": 4024962.164054029},
        ),
    ],
)
def test_known_figures(subsystem, time, expected):
    found = measures(subsystem, mission_time=time)
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "name", ["active, one crew", "standby, warm-up", "inspected, announced", "load sharing, deferred"]
)
def test_a_beta_of_0_changes_nothing(name):
    assert measures(VARIANTS[name] | {"common_cause": 0}, mission_time=9) == measures(VARIANTS[name], mission_time=9)


@pytest.mark.parametrize("subsystem", [alike("standby", 1, WARM, warmup=2), mix("active", "ABC", MENDED, crews=1)])
def test_units_with_no_twin_are_unchanged_and_that_is_warned_of(subsystem):
    result = evaluate(problem(subsystem | {"common_cause": 0.4}, mission_time=9))
    assert result.measures == pytest.approx(measures(subsystem, mission_time=9), rel=1e-12, abs=0)
    assert any("common_cause has no effect" in warning for warning in result.warnings)


def test_a_parts_own_beta_comes_before_its_subsystems():
    given = measures(mix("active", "AABB", [UNIT | {"common_cause": 0}, UNIT], common_cause=0.2))
    assert given == measures(mix("active", "AABB", [UNIT, UNIT | {"common_cause": 0.2}]))


@pytest.mark.parametrize("keys", [{"crews": 1}, {"crews": 2}, {}, {"repair": "deferred", "crews": 3}])
def test_active_units_are_a_pool_whose_spares_are_all_hot(keys):
    active = measures(alike("active", 4, UNIT, required=2, common_cause=0.2, **keys), mission_time=9)
    hot = UNIT | {"standby_failure_rate": 0.08}
    pool = measures(alike("standby", 4, hot, required=2, warm="all", common_cause=0.2, **keys), mission_time=9)
    assert pool == pytest.approx(active, rel=1e-10, abs=0)


@pytest.mark.parametrize("units", [3, 2001])
def test_an_ageing_life_splits_into_powers(units):
    alive, required = math.exp(-((9 / 11) ** 2.2)), units // 2 + 1
    found = measures(alike("active", units, {"life": WEIBULL}, required=required, common_cause=0.1), mission_time=9)
    assert found["reliability"] == pytest.approx(
        alive**0.1 * stats.binom.sf(required - 1, units, alive**0.9), rel=1e-9, abs=0
    )


def test_an_ageing_pool_with_a_weibull_shape_near_1_is_near_the_constant_rate():
    nearly = {"life": {"dist": "weibull", "shape": 1 + 1e-7, "scale": 10}}
    ageing, constant = (
        measures(alike("standby", 3, p, common_cause=0.2), mission_time=9) for p in (nearly, {"mtbf": 10})
    )
    assert ageing == pytest.approx(constant, rel=3e-6, abs=0)


@pytest.mark.parametrize("measure", ["reliability", "availability"])
def test_the_mixes_that_are_grown_have_the_schemes_own_figures(measure):
    parts = [part | {"common_cause": beta} for part, beta in zip(MENDED, (0.3, 0, 1), strict=True)]
    keys = {"repair": "none"} if measure == "reliability" else {}
    design = only_design(problem(mix("active", "ABC", parts, required=3, **keys), mission_time=4).blocks[0])
    chances = component_mixing.unit_chances(design.block.parts, measure, 4)
    mixes = component_mixing.grow(np.array([[0, 3, 3, 3, 6]]), np.full((1, 3), 9.0), chances, np.eye(3), True)
    designs = [design._replace(lineup=tuple(np.repeat(range(3), counts).tolist())) for counts in mixes.counts]
    figures = scheme_named("active").evaluate(designs, measure)
    assert len(designs) == 10 + 15 + 21 + 28
    for column, name in enumerate([f"un{measure}", measure, "frequency"][: 2 + (measure == "availability")]):
        assert mixes.chances[:, column] == pytest.approx(figures[name], rel=1e-11, abs=0)


def assert_bounds(bound, figures):
    for name, figure in bound.items():
        if name in ("reliability", "availability", "mttf"):
            assert (figures[name] <= figure * (1 + 1e-12)).all(), name
        else:
            assert (figures[name] >= figure * (1 - 1e-12)).all(), name


OPEN = [
    {"scheme": "active"},
    {"scheme": "active", "repair": "none", "mixing": True},
    {"scheme": "active", "crews": [1, 2], "repair_rate": [0.1, 0.4]},
    {"scheme": "active", "crews": 1, "repair_rate": 0.2, "mixing": True},
    {"scheme": "active", "repair": "deferred", "crews": 2},
    {"scheme": "standby", "crews": [1, 2], "warm": [0, 2]},
    {"scheme": "standby", "crews": 1, "warm": "all", "warmup": 2},
    {"scheme": "standby", "repair": "deferred"},
]


@pytest.mark.parametrize("keys", OPEN, ids=str)
def test_no_larger_design_beats_the_bound_over_an_open_count(keys):
    first = (STICKY if "warmup" in keys else WARM) | {"name": "A", "common_cause": 0.3}
    parts = [first, MENDED[1] | {"name": "B", "common_cause": 0.1}]
    (block,) = problem({"required": 2, "parts": parts, **keys}, mission_time=9).blocks
    scheme, bounded = scheme_named(keys["scheme"]), 0
    designs = [design for units in (4, 5, 6 if block.mixing else 25) for design in scheme.designs(block, units)]
    for measure in scheme.measures(block, block.parts):
        bound = scheme.bound_above_count(block, 3, measure) or {}
        assert_bounds(bound, scheme.evaluate(designs, measure))
        bounded += any(bound.get(key) for key in ("unreliability", "unavailability", "frequency"))
    assert bounded


@pytest.mark.parametrize("name", [name for name in COMMON_CAUSE if "mttr" in str(COMMON_CAUSE[name])])
def test_no_repair_rate_in_a_box_beats_its_bound(name):
    design = only_design(problem(COMMON_CAUSE[name] | {"repair_rate": 0.1}, mission_time=9).blocks[0])
    scheme, inside = scheme_named(design.scheme), [design.at("repair_rate", rate) for rate in np.linspace(0.1, 0.16, 5)]
    for measure in ("reliability", "mttf", "availability"):
        assert_bounds(scheme.bound_over_box(inside[:1], inside[-1:], measure), scheme.evaluate(inside, measure))


@pytest.mark.parametrize(
    ("subsystem", "message"),
    [
        (alike("active", 2, UNIT, common_cause=5), "For 5%, write 0.05"),
        (alike("active", 2, UNIT | {"common_cause": -0.1}), "from 0 to 1"),
        (alike("active", 2, {"life": WEIBULL, "mttr": 3}, common_cause=0.1), "needs a constant failure rate"),
        (alike("standby", 2, {"life": WEIBULL}, pm_interval=5, common_cause=0.1), "preventive maintenance"),
        (alike("active", 2, {"availability": 0.9}, common_cause=0.1), "only an availability"),
        (alike("priority", 2, {"life": WEIBULL}, common_cause=0.1), "constant failure rate in scheme priority"),
        (VARIANTS["chain"] | {"common_cause": 0.1}, 'does not apply to scheme "markov"'),
    ],
)
def test_what_has_no_meaning_is_refused(subsystem, message):
    with pytest.raises(InputError, match=message):
        measures(subsystem, mission_time=9)
