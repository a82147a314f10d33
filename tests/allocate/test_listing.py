"""Listing designs: the bounds that stand for mixes not yet evaluated, and stopping part of the way through."""

import itertools
import random
import threading

import numpy as np
import pytest

import optalloc
from optalloc.allocate.menus.units import enumerated, mix_sets, offers
from optalloc.model.blocks import Choices, Design
from optalloc.schemes import scheme_named
from optalloc.schemes.optimistic import mixes

ACTIVE = scheme_named("active")


def random_parts(rng, count):
    return [
        {"name": f"p{place}", "mtbf": rng.randint(300, 3000), "mttr": rng.randint(10, 200)}
        | {"uses": {"cost": rng.randint(2, 7), "mass": rng.randint(1, 5)}}
        for place in range(count)
    ]


@pytest.mark.parametrize("seed", range(8))
def test_no_mix_beats_the_bound_of_its_family_or_its_own(seed):
    rng = random.Random(seed)
    keys = {"required": rng.randint(1, 3)} | rng.choice([{"crews": 1}, {"crews": 1}, {"crews": 2}, {}])
    (block,) = optalloc.load({"subsystem": [{"name": "S", "parts": random_parts(rng, 3), **keys}]}).blocks
    bounds, least, most = ACTIVE.mix_bounds(block, ["availability"]), np.array([1, 0, 0]), np.array([4, 2, 3])
    family = bounds.over_sets(least[None], most[None], np.array([5]))
    for counts in filter(lambda counts: sum(counts) == 5, itertools.product(*map(range, least, most + 1))):
        design = Design(block, "active", mixes.lineup_of(np.array(counts)), Choices.of(crews=keys.get("crews")))
        exact, own = ACTIVE.evaluate([design], "availability"), bounds.of_costly_mix(np.array(counts))
        assert 0 < family["unavailability"] <= own["unavailability"] * (1 + 1e-12)
        assert own["unavailability"] <= exact["unavailability"] * (1 + 1e-12)
        for bound in (family, own):
            assert bound.get("frequency", 0) / bound["availability"] <= exact["frequency"] / exact["availability"]


@pytest.mark.parametrize("seed", range(12))
def test_no_mix_within_the_budget_beats_its_family_over_a_mission(seed):
    rng = random.Random(seed)
    keys = {"required": rng.randint(1, 5)} | ({"repair": "none"} if seed % 4 else {"crews": 1, "required": 4})
    parts = random_parts(rng, 3)
    (block,) = optalloc.load({"mission_time": 200, "subsystem": [{"name": "S", "parts": parts, **keys}]}).blocks
    least, most, uses = np.array([1, 0, 0]), np.array([5, 4, 6]), np.array([[*own["uses"].values()] for own in parts])
    family = np.array([own for own in itertools.product(*map(range, least, most + 1)) if sum(own) == 7])
    designs = [Design(block, "active", mixes.lineup_of(own), Choices.of(crews=keys.get("crews"))) for own in family]
    exact, bounds = ACTIVE.evaluate(designs, "reliability")["unreliability"], ACTIVE.mix_bounds(block, ["reliability"])
    for room in family[::4] @ uses:
        budget = mixes.Budget(1.0 * uses[None], 1.0 * (room - least @ uses)[None])
        (bound,) = bounds.over_sets(least[None], most[None], np.array([7]), budget)["unreliability"]
        assert 0 < bound <= exact[(family @ uses <= room).all(axis=1)].min()


@pytest.mark.parametrize("seed", range(5))
def test_searching_the_mixes_gives_what_listing_them_all_gives(seed, monkeypatch):
    rng = random.Random(seed)
    crews = rng.choice([{"crews": 1}, {"crews": [1, 2], "costs": {"per_crew": 0.01, "restart": 30}}])
    subsystems = [
        {"name": name, "mixing": True, "required": rng.randint(1, 2), "units": {"max": 5}, **crews}
        | {"parts": random_parts(rng, 3)}
        for name in "AB"
    ]
    goals = [
        {"maximize": "availability"},
        {"maximize": "mtbf"},
        {"minimize": "cost", "require": {"availability": 0.99}},
        {"minimize": "total_cost", "economics": {"downtime_cost": 100}},
        {"maximize": "reliability", "mission_time": 500},
    ]
    problem = optalloc.load({"subsystem": subsystems, "limits": {"cost": 36, "mass": 25}} | goals[seed])
    monkeypatch.setattr(mixes.SharedCrews, "few", 1)
    monkeypatch.setattr(mixes, "_CHEAP_STATES", 30)
    searched = optalloc.solve(problem)
    monkeypatch.setattr(mixes.SharedCrews, "few", 10**9)
    listed = optalloc.solve(problem)
    assert (searched.status, searched.objective) == (listed.status, pytest.approx(listed.objective, rel=1e-10, abs=0))


@pytest.mark.parametrize("seed", range(4))
def test_searching_k_of_n_mixes_gives_what_growing_them_gives(seed, monkeypatch):
    rng = random.Random(seed)
    subsystems = [
        {"name": name, "mixing": True, "required": 5, "repair": "none", "parts": random_parts(rng, 4)} for name in "AB"
    ]
    limits = {"cost": 95, "mass": 65}
    problem = optalloc.load({"maximize": "reliability", "mission_time": 300, "limits": limits, "subsystem": subsystems})
    grown = optalloc.solve(problem)
    # An existing unit that has paid for nothing changes only which source lists the mixes.
    thinned = optalloc.solve(problem.replace({"subsystem.*.existing": {"p1": 1}, "sunk": []}))
    assert thinned.measures["unreliability"] == pytest.approx(grown.measures["unreliability"], rel=1e-9, abs=0)
    monkeypatch.setattr(mix_sets, "_TOO_MANY", (0, 0))
    monkeypatch.setattr(mix_sets, "_MANY_ALONE", (0, 0))
    monkeypatch.setattr(mixes.IndependentUnits, "few", 1)
    searched = optalloc.solve(problem)
    assert (grown.status, searched.status) == ("optimal", "optimal")
    assert searched.measures["unreliability"] == pytest.approx(grown.measures["unreliability"], rel=1e-9, abs=0)


@pytest.fixture
def evaluated(monkeypatch):
    """The designs that the general source evaluates exactly."""
    seen, tabulate = [], offers.tabulate
    monkeypatch.setattr(offers, "tabulate", lambda goal, designs: seen.extend(designs) or tabulate(goal, designs))
    return seen


def test_very_many_mixes_are_proven_by_evaluating_few(evaluated):
    parts = [{"name": f"p{i}", "reliability": 0.8 + i / 50, "uses": {"cost": 3 + i}} for i in range(6)]
    subsystem = {"name": "S", "required": 30, "mixing": True, "parts": parts}
    result = optalloc.solve(
        optalloc.load({"maximize": "reliability", "limits": {"cost": 300}, "subsystem": [subsystem]})
    )
    assert (result.status, result.subsystems[0].parts) == ("optimal", {"p0": 100}) and len(evaluated) < 2000

    parts = [{"name": f"p{i}", "mtbf": 1000 + 137 * i, "mttr": 20 + 7 * i, "uses": {"cost": 3 + i}} for i in range(4)]
    subsystem = {"name": "S", "crews": 1, "mixing": True, "parts": parts}
    result = optalloc.solve(
        optalloc.load({"maximize": "availability", "limits": {"cost": 60}, "subsystem": [subsystem]})
    )
    assert (result.status, result.subsystems[0].parts) == ("optimal", {"p0": 20})


@pytest.mark.parametrize("pieces", [1, 2, 4, 7])
@pytest.mark.parametrize("kind", ["lineups", "boxes", "families"])
def test_a_stop_after_any_piece_leaves_a_design_and_a_true_bound(kind, pieces, monkeypatch):
    parts = random_parts(random.Random(3), 3)
    keys = {
        "lineups": {"scheme": "sequential", "mixing": True, "units": {"max": 4}},
        "boxes": {"units": {"max": 3}, "crews": 1, "repair_rate": {"min": 0.001, "max": 1}}
        | {"costs": {"repair_capacity": {"coefficient": 9}}},
        "families": {"mixing": True, "crews": 1, "units": {"max": 7}},
    }[kind]
    data = {"minimize": "total_cost", "economics": {"downtime_cost": 100}, "limits": {"cost": 20}}
    problem = optalloc.load(data | {"subsystem": [{"name": "S", "parts": parts, **keys}]})
    best, cancel, calls, tabulate = (
        optalloc.solve(problem, gap=1e-3),
        threading.Event(),
        itertools.count(1),
        offers.tabulate,
    )

    def stopping(formulation, designs):
        if next(calls) == pieces:
            cancel.set()
        return tabulate(formulation, designs)

    monkeypatch.setattr(offers, "tabulate", stopping)
    result = optalloc.solve(problem, cancel=cancel)
    assert result.subsystems and result.bound <= best.objective * (1 + 1e-12)
    assert result.status == "optimal" or (result.stopped == "interrupted" and next(calls) <= pieces + 2)


def test_ranges_that_could_never_be_listed_are_refused_early(evaluated, monkeypatch):
    monkeypatch.setattr(enumerated, "_LONG_LIST", 100)
    wide = {"units": {"max": 900}, "warm": {"max": 900}, "crews": {"max": 900}}
    subsystem = {"name": "S", "scheme": "standby", "parts": random_parts(random.Random(0), 1), **wide}
    data = {"maximize": "availability", "limits": {"cost": 1e6}, "subsystem": [subsystem]}
    with pytest.raises(optalloc.InputError, match="more than 200,000 designs"):
        optalloc.solve(optalloc.load(data))
    assert len(evaluated) < 300
    cheapest = optalloc.load(data, {"minimize": "cost", "require.availability": 0.999999})
    assert optalloc.solve(cheapest).status == "optimal"
