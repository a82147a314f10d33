"""Park's pool against a chain that is written out from its description and solved in 120-digit arithmetic."""

import math
from typing import NamedTuple

import numpy as np
import pytest

import optalloc
from exact_chain import ExactChain, mp
from optalloc.schemes import scheme_named
from timed_samples import assert_matches, block_of, close, curve, design_of, disguised, figures, gamma, pool, weibull


class Yard(NamedTuple):
    line: tuple
    """The stage of wear of each unit on line."""
    ready: int
    cold: int
    warming: int = 0
    failed: int = 0
    coming: int = 0
    switch: str = "good"
    halted: bool = False


class Reference:
    def __init__(self, part, stages, units, required=1, warm=0, crews=99, warmup=0, repair="immediate", **switch):
        self.__dict__.update(part=part, stages=stages, units=units, required=required, warm=warm, crews=crews)
        self.warmup, self.repair, self.switch = warmup, repair if "mttr" in part else "none", switch
        self.new = Yard((0,) * required, warm, units - required - warm)

    def settle(self, yard):
        if yard.halted:
            return self.new if not yard.failed and yard.switch != "broken" else yard
        empty = self.required - len(yard.line) - yard.coming
        if yard.cold and yard.ready + yard.warming < self.warm + empty:
            started = {"warming": yard.warming + 1} if self.warmup else {"ready": yard.ready + 1}
            return self.settle(yard._replace(cold=yard.cold - 1, **started))
        if empty and yard.ready and yard.switch != "broken":
            return self.settle(yard._replace(line=(0, *yard.line), ready=yard.ready - 1))
        if self.repair == "deferred" and len(yard.line) < self.required:
            return Yard((), 0, 0, failed=yard.failed, switch=yard.switch.replace("worn", "good"), halted=True)
        return yard

    def demand(self, yard):
        sticks = 1 if yard.switch == "worn" else mp.mpf(self.part.get("switch_failure", 0))
        if yard.switch == "broken" or not (yard.ready or (yard.cold and not self.warmup)):
            return [(yard, 1)]
        made = yard
        if "switchover_time" in self.switch:
            taken = {"ready": yard.ready - 1} if yard.ready else {"cold": yard.cold - 1}
            made = yard._replace(coming=yard.coming + 1, **taken)
        return [(made, 1 - sticks), (yard._replace(switch="broken"), sticks)]

    def failures(self, yard):
        pace = self.stages / mp.mpf(self.part["mtbf"])
        for at, stage in enumerate(yard.line):
            if stage == self.stages - 1:
                left = yard._replace(line=yard.line[:at] + yard.line[at + 1 :], failed=yard.failed + 1)
                yield from ((after, pace * chance) for after, chance in self.demand(left))
        if yard.ready:
            rate = yard.ready * mp.mpf(self.part.get("standby_failure_rate", 0))
            yield yard._replace(ready=yard.ready - 1, failed=yard.failed + 1), rate

    def busy(self, yard):
        return min(yard.failed, self.crews) if self.repair == "immediate" or yard.halted else 0

    def others(self, yard):
        for at, stage in enumerate(yard.line):
            if stage < self.stages - 1:
                line = tuple(sorted((*yard.line[:at], stage + 1, *yard.line[at + 1 :])))
                yield yard._replace(line=line), self.stages / mp.mpf(self.part["mtbf"])
        if yard.warming:
            yield yard._replace(warming=yard.warming - 1, ready=yard.ready + 1), yard.warming / mp.mpf(self.warmup)
        if yard.coming:
            rate = yard.coming / mp.mpf(self.switch["switchover_time"])
            yield yard._replace(coming=yard.coming - 1, line=(0, *yard.line)), rate
        if yard.switch == "good" and not yard.halted:
            yield yard._replace(switch="worn"), self.switch.get("switch_failure_rate", 0)
        if yard.switch == "broken" and (self.repair == "immediate" or yard.halted):
            yield yard._replace(switch="good"), 1 / mp.mpf(self.switch.get("switch_repair_time", self.part["mttr"]))
        if self.busy(yard):
            after = yard._replace(failed=yard.failed - 1, cold=yard.cold + (not yard.halted))
            yield after, self.busy(yard) / mp.mpf(self.part["mttr"])

    def moves(self, yard):
        return [(self.settle(after), rate) for after, rate in (*self.failures(yard), *self.others(yard)) if rate]

    def check(self, design, rel, times):
        chain = ExactChain(self.new, self.moves, lambda yard: len(yard.line) < self.required)
        assert_matches(
            design,
            chain,
            rel,
            times if len(chain.states) < 14 else (),
            repairing=self.busy,
            corrective=lambda yard: sum(rate for _, rate in self.failures(yard)),
            visit=lambda yard: 0 if self.busy(yard) else sum(r for after, r in self.moves(yard) if self.busy(after)),
        )


WARM, STICKY = {"standby_failure_rate": 0.3}, {"switch_failure": 0.05}
POOLS = {
    "one unit": ({}, {"units": 1}),
    "one unit that warms up": ({}, {"units": 1, "warmup": 0.2}),
    "cold": ({}, {"units": 3, "crews": 1}),
    "warm and cold": (WARM, {"units": 4, "warm": 2, "crews": 2}),
    "warm-up": (WARM, {"units": 3, "warm": 1, "crews": 1, "warmup": 0.25}),
    "warm-up with no warm spare": ({}, {"units": 2, "warmup": 0.25}),
    "switch that sticks": (STICKY, {"units": 2, "crews": 1}),
    "switch that wears": (STICKY, {"units": 2, "switch_failure_rate": 0.1, "switch_repair_time": 0.7}),
    "slow switchover": (WARM, {"units": 2, "warm": 1, "switchover_time": 0.01}),
    "deferred": (WARM | STICKY, {"units": 3, "warm": 1, "crews": 2, "repair": "deferred"}),
    "unrepaired": (WARM | STICKY, {"units": 3, "warm": 1, "repair": "none"}),
    "unrepaired and cold": (STICKY, {"units": 3, "repair": "none"}),
    "two on line": (WARM, {"units": 4, "required": 2, "warm": 1, "crews": 1, "warmup": 0.1}),
    "three on line": ({}, {"units": 3, "required": 3, "crews": 2}),
    "two on line, cold": (STICKY, {"units": 4, "required": 2, "repair": "deferred"}),
    "everything": (
        WARM | STICKY,
        {"units": 3, "required": 2, "warm": 1, "warmup": 0.1, "switchover_time": 0.02, "switch_failure_rate": 0.1},
    ),
}


@pytest.mark.parametrize("mttr", [2.0, 1e-6])
@pytest.mark.parametrize("name", POOLS)
def test_exponential_pools_keep_nine_digits(name, mttr):
    part, keys = POOLS[name]
    part = part | {"mtbf": 1.0, "mttr": mttr}
    Reference(part, 1, **keys).check(pool(part, **keys), 1e-10, [1e-4, 3.0] if mttr > 1 else [3.0])


@pytest.mark.parametrize(("life", "mttr"), [(gamma, 0.5), (disguised, 0.5), (disguised, 1e-5)])
@pytest.mark.parametrize("name", [name for name, (_, keys) in POOLS.items() if "required" not in keys])
def test_a_general_life_keeps_six_digits(name, life, mttr):
    part, keys = POOLS[name]
    design = pool(part | {"life": life(2), "mttr": mttr}, **keys)
    Reference(part | {"mtbf": 1.0, "mttr": mttr}, 2, **keys).check(design, 1e-6, [0.01 if mttr > 0.1 else 4.0])


def test_several_erlang_units_on_line():
    keys = {"units": 3, "required": 2, "crews": 1}
    Reference({"mtbf": 1.0, "mttr": 0.1}, 2, **keys).check(pool({"life": gamma(2), "mttr": 0.1}, **keys), 1e-10, [2.0])


@pytest.mark.parametrize("name", ["warm-up", "two on line", "deferred", "cold"])
def test_a_nearly_exponential_repair_time_by_one_crew(name):
    part, keys = POOLS[name]
    part, keys = part | {"mtbf": 1.0, "mttr": 0.01}, keys | {"crews": 1, "units": 3}
    general = {key: value for key, value in part.items() if key != "mttr"} | {"repair_time": weibull(1 + 1e-12, 0.01)}
    if name == "deferred":
        keys = keys | {"switch_repair_time": 0.2}
    Reference(part, 1, **keys).check(pool(general, **keys), 1e-6, [0.5])


@pytest.mark.parametrize("shape", [1, 1 + 1e-12])
def test_a_weibull_of_shape_one_is_exponential(shape):
    part, keys = WARM | {"mttr": 0.05}, {"units": 6, "warm": 2, "warmup": 0.1, "crews": 2, "mission_time": 7}
    general = figures(pool(part | {"life": weibull(shape, 2.0)}, **keys))
    assert general == close(figures(pool(part | {"mtbf": 2.0}, **keys)), 1e-6)


def test_a_warm_up_that_tends_to_zero_is_none():
    part, keys = WARM | {"life": weibull(2.5), "mttr": 0.4}, {"units": 4, "warm": 1, "crews": 1, "mission_time": 3}
    assert figures(pool(part, warmup=1e-11, **keys)) == close(figures(pool(part, **keys)), 1e-6)


@pytest.mark.parametrize("repair", ["none", "immediate", "deferred"])
def test_all_hot_standby_is_active(repair):
    part, keys = {"mtbf": 4, "mttr": 0.01}, {"units": 6, "required": 3, "crews": 2, "repair": repair}
    active = figures(design_of("active", part, 5, **keys))
    hot = figures(pool(part | {"standby_failure_rate": 0.25}, 5, warm=3, **keys))
    assert {name: hot[name] for name in active} == close(active, 1e-10)


def test_a_batch_gives_what_each_design_gives_alone():
    keys = {"units": {"min": 1, "max": 3}, "warm": [0, 1], "crews": [1, 2], "repair_rate": [0.5, 8], "warmup": 0.1}
    parts = [WARM | {"mtbf": 3}, STICKY | {"mtbf": 5}, WARM | {"mtbf": 7}, {"life": weibull(2)}, {"life": weibull(3)}]
    blocks, standby = [block_of("standby", part, **keys) for part in parts], scheme_named("standby")
    designs = [design for units in (1, 3) for block in blocks for design in standby.designs(block, units)]
    for measure in ("availability", "mttf"):
        batch = standby.evaluate(designs, measure)
        for row, design in enumerate(designs):
            assert {name: values[row] for name, values in batch.items()} == close(figures(design, measure), 1e-8)


@pytest.mark.parametrize("mission", [60.0, 190.0, 260.0])
def test_two_hundred_cold_spares(mission):
    # A sum of gamma lives is gamma.
    lost = mp.gammainc(201 * 2.5, 0, mission * 2.5, regularized=True)
    found = figures(pool({"life": gamma(2.5)}, mission, units=201))
    assert found["mttf"] == close(201, 1e-12)
    assert found["unreliability"] == pytest.approx(float(lost), rel=1e-6, abs=1e-100)
    assert found["reliability"] == pytest.approx(float(1 - lost), abs=1e-7)
    poisson = mp.gammainc(201, 0, 2 * mission, regularized=True)
    assert figures(pool({"mtbf": 1}, mission, units=202, required=2))["unreliability"] == close(float(poisson), 1e-10)


def test_over_time_follows_the_closed_forms_of_a_repaired_pair():
    subsystem = {"name": "pair", "scheme": "standby", "units": 2, "parts": [{"name": "A", "mtbf": 1, "mttr": 0.25}]}
    times = np.array([0.0, 0.1, 1.0, 20.0])
    frame = optalloc.over_time(optalloc.Problem.from_dict({"subsystem": [subsystem]}), times)
    slow, fast = -3 + math.sqrt(8), -3 - math.sqrt(8)
    assert frame["reliability"].to_numpy() == close(
        (slow * np.exp(fast * times) - fast * np.exp(slow * times)) / (slow - fast), 1e-10
    )
    assert frame["availability"][[0, 3]].to_numpy() == close([1, 40 / 41], 1e-10)


def test_a_curve_keeps_the_shape_of_its_times():
    design = pool({"life": weibull(2), "mttr": 0.3}, units=3)
    times = np.array([[5.0, 0.0], [0.5, 5.0]])
    for measure in ("reliability", "availability"):
        lost, _ = curve(design, times, measure)
        assert lost[0, 1] == 0
        assert lost[[0, 1, 1], [0, 0, 1]] == close([curve(design, [time], measure)[0][0] for time in (5, 0.5, 5)], 1e-6)


AGING = {"life": weibull(2), "mttr": 0.1}


@pytest.mark.parametrize(
    ("part", "keys", "named"),
    [
        (AGING, {"units": 3, "required": 2}, "life is not exponential and runs for several"),
        ({"mtbf": 1, "repair_time": weibull(2)}, {"units": 3, "crews": 2}, "repair time is not exponential.*crews = 1"),
        ({"life": weibull(2), "repair_time": weibull(2)}, {"units": 3, "crews": 1}, "the life and the repair time"),
        (AGING | WARM, {"units": 2, "warm": 1, "pm_interval": 1}, "a warm spare that can fail"),
        (AGING | STICKY, {"units": 2, "pm_interval": 1}, "a switch that can fail"),
        (AGING, {"units": 2, "pm_interval": 1, "warmup": 0.1}, "a warm-up"),
        (AGING, {"units": 900}, "limit .* is 800"),
        ({"mtbf": 1, "mttr": 1}, {"units": 60_000}, "limit is 50,000"),
    ],
)
def test_what_has_no_exact_model_is_refused_by_name(part, keys, named):
    with pytest.raises(optalloc.NoExactModel, match=named) as caught:
        figures(pool(part, **keys), "availability")
    assert "optalloc simulate" in str(caught.value)
    assert caught.value.subsystem == "unit"


@pytest.mark.parametrize(
    ("part", "keys", "named"),
    [
        ([{"mtbf": 1}, {"mtbf": 2}], {}, "identical units"),
        ({"mtbf": 1}, {"units": 3, "pm_interval": 1}, "one unit, or a pair"),
        ({"mtbf": 1}, {"units": 2, "pm_time": 1}, "without pm_interval"),
        ({"mtbf": 1}, {"units": 2, "repair": "immediate"}, "how long it takes"),
    ],
)
def test_input_that_makes_no_sense(part, keys, named):
    with pytest.raises(optalloc.InputError, match=named):
        block_of("standby", part, **keys)
