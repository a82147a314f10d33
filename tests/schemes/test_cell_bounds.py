"""A bound that a design beats would let a wrong answer be called optimal."""

import itertools

import numpy as np
import pytest

from optalloc.schemes import scheme_named
from optalloc.schemes.shared.interval_bounds import LARGER_IS_BETTER
from unit_chains import block_of, design_of

MEASURES = ("availability", "mttf", "reliability")


def assert_unbeaten(bounds, figures, context):
    for name, bound in bounds.items():
        if name in LARGER_IS_BETTER:
            assert np.all(figures[name] <= bound * (1 + 1e-11)), (name, context)
        else:
            assert np.all(figures[name] >= bound * (1 - 1e-11)), (name, context)


def check_cell(design, ranges, measure, random):
    """Holds the bounds to points inside, and returns the bounds and the figures at the low corner."""
    scheme, low, high = scheme_named(design.scheme), design, design
    inside = [design] * 24
    for key, (start, end) in ranges.items():
        low, high = low.at(key, start), high.at(key, end)
        levels = [start, end, *(start + (end - start) * random.random(22) ** random.integers(1, 6, 22))]
        inside = [point.at(key, float(level)) for point, level in zip(inside, random.permutation(levels), strict=True)]
    bounds, figures = scheme.bound_over_box([low], [high], measure), scheme.evaluate([low, high, *inside], measure)
    assert bounds.keys() == figures.keys()
    assert_unbeaten(bounds, figures, (ranges, measure))
    return bounds, figures


def check_cells(design, keys, measures, random, scale=1.0):
    for measure, width in itertools.product(measures, [300, 3, 1.2, 1.01, 1 + 1e-7]):
        starts = scale * 10 ** random.uniform(-1.5, 0.5, len(keys))
        ranges = {key: (start, start * width) for key, start in zip(keys, starts, strict=True)}
        bounds, figures = check_cell(design, ranges, measure, random)
        if width < 1.001:
            for name, bound in bounds.items():
                assert bound[0] == pytest.approx(figures[name][0], rel=1e-4, abs=1e-300), (name, measure)


def random_units(random, count, **extras):
    kinds = [
        {"mtbf": float(10 ** random.uniform(-0.5, 1.5))}
        | {key: float(most * random.random()) for key, most in extras.items() if random.random() < 0.7}
        for _ in range(3)
    ]
    return [kinds[kind] for kind in random.integers(3, size=count)]


@pytest.mark.parametrize("seed", range(36))
def test_repair_rates(seed):
    random = np.random.default_rng(seed)
    scheme, most, extras = [
        ("active", 5, {}),
        ("sequential", 3, {"switch_failure": 0.6, "standby_failure_rate": 0.5}),
        ("load_sharing", 2, {"alone_failure_rate": 2}),
    ][seed % 3]
    count = int(random.integers(1, most + 1)) if seed < 12 else most
    design = design_of(
        scheme,
        random_units(random, count, **extras),
        mission_time=3,
        required=int(random.integers(1, min(count, 2) + 1)) if scheme == "active" else 1,
        repair="deferred" if seed % 4 == 0 else "immediate",
        crews=[1, 2, None][seed // 3 % 3],
        repair_rate=1,
    )
    check_cells(design, ["repair_rate"], MEASURES, random)


@pytest.mark.parametrize(("count", "required"), [(1, 1), (2, 1), (3, 2), (3, 3)])
def test_maintenance_intervals(count, required):
    random = np.random.default_rng(count + required)
    units = [{"life": {"dist": "weibull", "shape": shape, "scale": 1}} for shape in (3, 0.7, 3)[:count]]
    keys = {"mission_time": 2.5, "required": required, "pm_interval": 1}
    repaired = design_of("active", units, repair_rate=2, pm_time=0.1, **keys)
    check_cells(repaired, ["pm_interval"], ["availability"], random)
    check_cells(repaired, ["pm_interval", "repair_rate"], ["availability"], random)
    check_cells(design_of("active", units, **keys), ["pm_interval"], ["reliability"], random, scale=0.5)


def random_chain(random, ring):
    """With `ring`, every state is reached at fixed rates; otherwise a parameter at 0 may cut the chain apart."""
    names = [f"s{state}" for state in range(5)]

    def rate(fixed):
        return float(10 ** random.uniform(-2, 1)) if fixed or random.random() < 0.4 else str(random.choice(["x", "y"]))

    transitions = [[names[at - 1], names[at], rate(ring), 1.0] for at in range(5)]
    transitions += [[*map(str, random.choice(names, 2)), each, 2.0] for each in ("x", "y", rate(False), rate(False))]
    keys = {"parameters": {"x": 1, "y": 1}, "state_costs": {"s1": 3}, "transitions": transitions}
    block = block_of("markov", 2, start="s0", down=names[3:], **keys)
    return next(scheme_named("markov").designs(block, 0))


@pytest.mark.parametrize("seed", range(20))
def test_chain_parameters(seed):
    random = np.random.default_rng(seed)
    design = random_chain(random, ring=seed % 2)
    check_cells(design, ["parameters.x", "parameters.y"][: 1 + seed // 2 % 2], MEASURES, random)
    for measure, end in itertools.product(MEASURES, [20, 0.3, 1e-3]):
        check_cell(design, {"parameters.x": (0.0, end), "parameters.y": (0.0, end)}, measure, random)
        check_cell(design, {"parameters.x": (0.0, end), "parameters.y": (0.5, 0.6)}, measure, random)
        check_cell(design.at("parameters.y", 0.0), {"parameters.x": (end / 2, end)}, measure, random)
    for measure in MEASURES if seed % 2 else ():
        bounds, figures = check_cell(design, {"parameters.x": (0.0, 1e-12)}, measure, random)
        assert {name: bound[0] for name, bound in bounds.items()} == pytest.approx(
            {name: values[0] for name, values in figures.items()}, rel=1e-6, abs=0
        )


@pytest.mark.parametrize("repair", ["immediate", "deferred"])
@pytest.mark.parametrize("mixing", [False, True])
@pytest.mark.parametrize("required", [1, 3])
def test_no_count_of_active_units_beats_the_pace_of_the_crews(required, mixing, repair):
    parts = [{"name": "A", "mtbf": 4}, {"name": "B", "mtbf": 7}]
    block = block_of(
        "active", parts=parts, required=required, mixing=mixing, repair=repair, crews=[1, 2], repair_rate=[0.2, 0.5]
    )
    active = scheme_named("active")
    designs = {units: list(active.designs(block, units)) for units in range(required, 12)}
    figures = {units: active.evaluate(batch, "availability") for units, batch in designs.items()}
    for units in range(required - 1, 11):
        bounds = active.bound_above_count(block, units, "availability")
        for more in range(units + 1, 12):
            assert_unbeaten(bounds, figures[more], (units, more))
    if not mixing:
        best = active.evaluate(list(active.designs(block, 61)), "availability")["unavailability"].min()
        assert active.bound_above_count(block, 60, "availability")["unavailability"] == pytest.approx(
            best, rel=1e-9, abs=0
        )


@pytest.mark.parametrize("crews", [1, [1, 2]])
def test_no_lineup_beats_the_pace_of_the_crews_under_deferred_repair(crews):
    parts = [
        {"name": "A", "mtbf": 4, "mttr": 1, "switch_failure": 0.3},
        {"name": "B", "mtbf": 70, "mttr": 20, "standby_failure_rate": 0.01},
    ]
    block, line = (
        block_of("sequential", parts=parts, mixing=True, repair="deferred", crews=crews),
        scheme_named("sequential"),
    )
    bounds = line.bound_above_count(block, 0, "availability")
    for units in range(1, 5):
        assert_unbeaten(bounds, line.evaluate(list(line.designs(block, units)), "availability"), units)
    assert bounds["availability"] == pytest.approx(0.8 if crews == 1 else 8 / 9, rel=1e-6, abs=0)
