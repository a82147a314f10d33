"""The bounds of standby, priority and inspected_pair: "optimal" is only as sound as they are."""

import numpy as np
import pytest

from optalloc.schemes import scheme_named
from optalloc.schemes.shared.interval_bounds import LARGER_IS_BETTER
from timed_samples import block_of, design_of, fixed, gamma, lognormal, pool, weibull

SEEDS = range(18)


def assert_unbeaten(bounds, figures, slack):
    for name, bound in bounds.items():
        if name in LARGER_IS_BETTER:
            assert np.all(figures[name] <= bound * (1 + slack)), name
        else:
            assert np.all(figures[name] >= bound * (1 - slack)), name


def check_cells(design, keys, measures, random):
    """No design inside a cell beats its bounds, and those of a narrow cell are all but the figures themselves."""
    scheme, widths, inside = scheme_named(design.scheme), np.array([200, 2, 1.05, 1 + 1e-8]), 5
    lows, highs, points = [design] * 4, [design] * 4, [design] * (4 * inside)
    for key in keys:
        starts = 10 ** random.uniform(-1, 0.3 if key == "pm_interval" else 2, 4)
        shares = random.permuted(np.column_stack((np.zeros(4), np.ones(4), random.random((4, inside - 2)))), axis=1)
        levels = (starts, starts * widths, (starts[:, None] * widths[:, None] ** shares).ravel())
        lows, highs, points = (
            [each.at(key, float(level)) for each, level in zip(designs, own, strict=True)]
            for designs, own in zip((lows, highs, points), levels, strict=True)
        )
    for measure in measures:
        bounds, figures = scheme.bound_over_box(lows, highs, measure), scheme.evaluate(points, measure)
        assert bounds.keys() == figures.keys()
        assert_unbeaten({name: np.repeat(bound, inside) for name, bound in bounds.items()}, figures, 1e-9)
        for name, bound in bounds.items():
            assert bound[-1] == pytest.approx(figures[name][-1], rel=1e-4, abs=1e-300), (name, measure)


def some(random, **options):
    return {key: value for key, value in options.items() if random.random() < 0.5}


def spread(random, low, high):
    return float(10 ** random.uniform(low, high))


def any_life(random):
    return [weibull(0.6), weibull(4), lognormal(0, 0.7), fixed(1.0), gamma(2), weibull(1, shift=0.5)][
        random.integers(6)
    ]


def random_pool(random, aging):
    part = {"life": any_life(random) if aging else weibull(1)}
    part |= some(random, standby_failure_rate=spread(random, -1.5, 1))
    keys = some(random, warmup=spread(random, -2, 0.5)) | {"required": 1 if aging else int(random.integers(1, 4))}
    if random.random() < 0.4:
        part |= some(random, switch_failure=spread(random, -2, -0.3))
        keys |= some(random, switch_failure_rate=spread(random, -2, 0), switchover_time=spread(random, -2, 0))
        keys |= some(random, switch_repair_time=spread(random, -2, 0.5))
    return part, keys | ({"repair": "deferred"} if random.random() < 0.15 else {})


@pytest.mark.parametrize("aging", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_pool_over_repair_rates(seed, aging):
    random = np.random.default_rng(seed)
    (part, keys), spares = random_pool(random, aging), int(random.integers(0, 4))
    counts = {"units": keys["required"] + spares, "warm": int(random.integers(spares + 1)), "crews": 1 + seed % 3}
    design = pool(part, 2.0, repair_rate=1, **counts, **keys)
    check_cells(design, ["repair_rate"], ["availability", "mttf", "reliability"][: 3 - aging], random)


@pytest.mark.parametrize("keys", [{"switchover_time": fixed(0.3)}, {"switch_repair_time": weibull(2, 0.5)}])
def test_a_general_time_in_the_switch(keys):
    design = pool({"mtbf": 1, "switch_failure": 0.2}, units=3, crews=1, repair_rate=1, **keys)
    check_cells(design, ["repair_rate"], ["availability", "mttf"], np.random.default_rng(0))


def test_faster_repair_can_do_harm_and_the_bound_allows_for_it():
    design, standby = pool({"mtbf": 1}, units=2, switchover_time=5, repair_rate=1), scheme_named("standby")
    points = [design.at("repair_rate", float(rate)) for rate in np.geomspace(0.01, 1000, 30)]
    figures = standby.evaluate(points, "availability")
    assert figures["unavailability"].min() < 0.95 * figures["unavailability"][[0, -1]].min()
    assert_unbeaten(standby.bound_over_box(points[:1], points[-1:], "availability"), figures, 0)


@pytest.mark.parametrize("units", [1, 2])
@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_maintenance_intervals(seed, units):
    random = np.random.default_rng(seed)
    life = [weibull(0.6), weibull(3), lognormal(0, 0.5), weibull(2, shift=0.3)][seed % 4]
    crews, stop = 1 + seed // 4 % 2, spread(random, -2, 0)
    keys = some(random, pm_time=stop if crews == 2 else weibull(2, stop))
    design = pool({"life": life}, 2.5, units=units, crews=crews, pm_interval=1, repair_rate=3, **keys)
    measures = ["availability", "mttf", "reliability"][: 4 - units]
    check_cells(design, ["pm_interval"], measures, random)
    check_cells(design, ["pm_interval", "repair_rate"], measures, random)


@pytest.mark.parametrize("seed", SEEDS)
def test_priority_over_repair_rates(seed):
    random, aging = np.random.default_rng(seed), seed % 3 == 0
    preferred = {"life": any_life(random) if aging else weibull(1)}
    ordinary = {"mtbf": spread(random, -1, 1)} | some(random, standby_failure_rate=spread(random, -1, 1))
    discipline = ["head_of_line", "preemptive_resume"][seed % 2]
    design = design_of("priority", [preferred, ordinary], 2.0, repair_rate=1, discipline=discipline)
    check_cells(design, ["repair_rate"], ["availability", "mttf", "reliability"][: 3 - aging], random)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_inspected_pair_over_repair_rates(seed):
    random, aging = np.random.default_rng(seed), seed % 3 == 0
    part = {"life": any_life(random) if aging else weibull(1), "standby_failure_rate": spread(random, -1, 0.5)}
    timed = (lambda: spread(random, -2, 0)) if seed % 3 < 2 else (lambda: any_life(random))
    keys = some(random, inspection_time=timed(), replacement_time=timed(), repairable=random.random())
    design = design_of("inspected_pair", part, 2.0, repair_rate=1, announced=bool(seed % 2), **keys)
    check_cells(design, ["repair_rate"], ["availability", "mttf", "reliability"][: 2 + (seed % 3 == 1)], random)


def test_a_bound_that_is_not_known_is_not_given():
    design = pool({"life": weibull(3), "mttr": 0.1}, 3.0, units=2, pm_interval=0.5)
    assert scheme_named("standby").bound_over_box([design], [design.at("pm_interval", 0.6)], "reliability") is None


@pytest.mark.parametrize("seed", SEEDS)
def test_no_larger_pool_beats_the_bound_on_an_open_count(seed):
    random, standby, aging = np.random.default_rng(seed), scheme_named("standby"), seed % 3 == 0
    part, keys = random_pool(random, aging)
    rates = [spread(random, -0.7, 0.3), spread(random, 0.3, 1.5)]
    keys |= some(random, crews=[1, 2], warm=[0, 1]) | {
        "repair_rate": rates if seed % 2 else {"min": rates[0], "max": rates[1]}
    }
    block = block_of("standby", part, 2.0, **keys)
    for units in block.required + np.array([0, 1, 5]):
        designs = [design.at("repair_rate", rate) for design in standby.designs(block, int(units)) for rate in rates]
        for measure in ["availability", "mttf", "reliability"][: 3 - aging]:
            for fewer in {block.required - 1, int(units) - 1}:
                assert_unbeaten(
                    standby.bound_above_count(block, fewer, measure), standby.evaluate(designs, measure), 1e-9
                )


@pytest.mark.parametrize(
    ("part", "keys"),
    [
        ({"mtbf": 1, "mttr": 3}, {"crews": 1}),
        ({"mtbf": 1, "mttr": 1.5}, {"crews": 2, "required": 3}),
        ({"life": weibull(2), "mttr": 3}, {"crews": 1}),
        ({"mtbf": 1, "mttr": 0.1, "standby_failure_rate": 0.2}, {"warm": [0, 2], "warmup": 0.3}),
        ({"mtbf": 1, "mttr": 0.1, "switch_failure": 0.01}, {"crews": 1}),
        ({"mtbf": 1, "mttr": 0.1}, {"crews": 2, "switchover_time": 0.01}),
    ],
)
def test_the_bound_on_an_open_count_closes_where_spares_stop_helping(part, keys):
    block, standby = block_of("standby", part, **keys), scheme_named("standby")
    best = standby.evaluate(list(standby.designs(block, 50)), "availability")["unavailability"].min()
    assert standby.bound_above_count(block, 49, "availability")["unavailability"] == pytest.approx(
        best, rel=1e-8, abs=0
    )
