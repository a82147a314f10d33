"""Sites and sub-assemblies, against brute force on an independent reference, and against the simulator."""

import math

import numpy as np
import pytest

import optalloc
from optalloc import InputError
from optalloc.allocate.search import generated_columns
from optalloc.inventory import assembly_front
from stock_reference import Reference, random_family, random_sites, stocks

BASES = [{"name": "Depot"}] + [
    {"name": f"Base {n}", "supplied_by": "Depot", "transit_time": 0.01, "size": 20} for n in range(1, 6)
]
LRU = {"name": "LRU", "mtbf": 20 / 23.2, "resupply_time": 0.02531, "local_repair": 0.2, "local_repair_time": 0.01}
LRU["uses"] = {"cost": 1}
# The number of sites, the sizes of the families, whether repairs are local, and the budget.
KINDS = {
    "sites": (5, (1, 1), True, 24),
    "families": (1, (4, 2), False, 20),
    "both": (3, (3, 1), False, 18),
    "both with local repair": (3, (2, 1), True, 15),
}


def sample(kind, seed):
    count, sizes, local, budget = KINDS[kind]
    rng = np.random.default_rng(seed)
    parts = [part for n, size in enumerate(sizes) for part in random_family(rng, "AB"[n], size, local, seed % 2)]
    return parts, random_sites(rng, count), budget


def held(result):
    return {(own.name, site): level for own in result.subsystems for site, level in own.site_stock.items()}


@pytest.mark.parametrize(
    ("pipeline", "backorders"), [("exact", 0.6078302825), ("metric", 0.5743), ("vari_metric", 0.605843)]
)
def test_sherbrookes_five_bases(pipeline, backorders):
    """The inputs are from the R package xmetric. The METRIC figure is Sherbrooke's, as recalled."""
    result = optalloc.solve(stocks([LRU], BASES, minimize="backorders", limits={"cost": 6}, pipeline=pipeline))
    assert result.objective == pytest.approx(backorders, rel=1e-4, abs=0)
    assert list(result.subsystems[0].site_stock.values()) == [1] * 6


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_optima_equal_brute_force(kind, seed):
    parts, sites, budget = sample(kind, seed)
    reference = Reference(parts, sites)
    cost, owed, loss, *at_sites = reference.everything(budget).T
    fewest = optalloc.solve(stocks(parts, sites, minimize="backorders", limits={"cost": budget}))
    assert (fewest.status, fewest.objective) == ("optimal", pytest.approx(owed.min(), rel=1e-9, abs=0))
    tops = [part["name"] for part in parts if "parent" not in part]
    assert sum(sum(reference.owed(top, held(fewest))) for top in tops) == pytest.approx(owed.min(), rel=1e-9, abs=0)

    target = math.exp(-1.3 * loss.min())
    cheapest = optalloc.solve(stocks(parts, sites, minimize="cost", require={"availability": target}))
    assert (cheapest.status, cheapest.objective) == ("optimal", cost[loss <= 1.3 * loss.min()].min())

    # A floor that the best design for the whole fleet misses, where any design can do better at that site.
    worst = max(range(len(at_sites)), key=lambda site: at_sites[site][loss.argmin()] / at_sites[site].min())
    ceiling = (at_sites[worst][loss.argmin()] + at_sites[worst].min()) / 2 * (1 + 1e-7)
    site = [site for site in sites if "size" in site][worst]
    site["min_availability"] = math.exp(-ceiling)
    floored = optalloc.solve(stocks(parts, sites, maximize="availability", limits={"cost": budget}))
    assert floored.status == "optimal"
    assert -math.log(floored.objective) == pytest.approx(loss[at_sites[worst] <= ceiling].min(), rel=1e-9, abs=0)
    assert floored.sites[site["name"]]["availability"] >= site["min_availability"]

    site["min_availability"] = math.exp(-0.98 * at_sites[worst].min())
    assert optalloc.solve(stocks(parts, sites, maximize="availability", limits={"cost": budget})).status == "infeasible"


@pytest.mark.parametrize("seed", [1, 2, 5])
@pytest.mark.parametrize("goal", ["cost", "availability"])
def test_taking_floors_site_by_site_never_cuts_off_the_optimum(goal, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    parts = [
        part for name in "ABC" for part in random_family(rng, name, 1 + (name == "A" and seed > 3), True, seed % 2)
    ]
    sites = random_sites(rng, 3)
    cost, _, loss, *at_sites = Reference(parts, sites).everything(28).T
    typical = np.argmin(np.where(cost <= 22, sum(at_sites), np.inf))
    ceilings = [own[typical] * 1.02 for own in at_sites]
    for site, ceiling in zip([site for site in sites if "size" in site], ceilings, strict=True):
        site["min_availability"] = math.exp(-ceiling)
    fits = np.all([own <= ceiling for own, ceiling in zip(at_sites, ceilings, strict=True)], axis=0)
    monkeypatch.setattr(generated_columns, "_FEWEST_BY_SITE", 1)
    monkeypatch.setattr(generated_columns, "_DESIGNS_PER_FAMILY", ())
    # With no design to beat, a bound that is too high would not be hidden by the design's own value.
    monkeypatch.setattr(generated_columns._Search, "_keep", lambda self, found: None)
    if goal == "cost":
        assert optalloc.solve(stocks(parts, sites, minimize="cost"), gap=0).bound <= cost[fits].min()
    else:
        result = optalloc.solve(stocks(parts, sites, maximize="availability", limits={"cost": 28}), gap=0)
        assert -math.log(result.bound) <= loss[fits].min() * (1 + 1e-12)


@pytest.mark.parametrize("kind", ["families", "both with local repair"])
def test_bounds_hold_when_the_search_is_cut_short(kind, monkeypatch):
    parts, sites, budget = sample(kind, 0)
    best = Reference(parts, sites).everything(budget)[:, 1].min()
    efforts = (assembly_front.Effort(0.5, 4),) * len(assembly_front.EFFORTS)
    monkeypatch.setattr("optalloc.allocate.menus.stock.stock_families.EFFORTS", efforts)
    for allowance in ("_WORK_PER_STEP", "_WORK_PER_FAMILY"):
        monkeypatch.setattr(generated_columns, allowance, 0)
    result = optalloc.solve(stocks(parts, sites, minimize="backorders", limits={"cost": budget}))
    assert result.status == "feasible"
    assert result.bound <= best * (1 + 1e-9) <= result.objective * (1 + 2e-9)
    assert any("too many" in note for note in result.notes)


@pytest.mark.parametrize("method", ["milp", "lagrangian", "greedy"])
@pytest.mark.parametrize("kind", ["both", "both with local repair"])
def test_every_allocator(kind, method):
    parts, sites, budget = sample(kind, 2)
    problem = stocks(parts, sites, minimize="backorders", limits={"cost": budget})
    best, result = optalloc.solve(problem).objective, optalloc.solve(problem, method)
    assert result.bound <= best * (1 + 1e-9) <= result.objective * (1 + 2e-9)
    assert method != "milp" or result.objective == pytest.approx(best, rel=1e-6, abs=0)


@pytest.mark.parametrize("kind", ["both", "both with local repair"])
def test_least_total_cost_equals_brute_force(kind):
    parts, sites, budget = sample(kind, 0)
    cost, _, loss, *_ = Reference(parts, sites).everything(budget).T
    parts = [part | {"own": {"costs": {"per_spare": part["uses"]["cost"]}}} for part in parts]
    keys = {"minimize": "total_cost", "limits": {"cost": budget}, "economics": {"downtime_cost": 120}}
    result = optalloc.solve(stocks(parts, sites, **keys))
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx((cost - 120 * np.expm1(-loss)).min(), rel=1e-6, abs=0),
    )


@pytest.mark.parametrize("kind", ["sites", "both", "both with local repair"])
def test_the_frontier_has_every_undominated_stock(kind):
    parts, sites, budget = sample(kind, 0)
    cost, _, loss, *_ = Reference(parts, sites).everything(budget).T
    steps = np.unique(np.round([loss[cost <= most].min() for most in range(budget + 1)], 11))[::-1]
    curve = optalloc.frontier(stocks(parts, sites, maximize="availability", limits={"cost": budget}))
    assert [-math.log(point.objective) for point in curve.points] == pytest.approx(steps, rel=1e-7, abs=0)


def test_one_site_is_one_shelf():
    parts = [random_family(np.random.default_rng(seed), f"P{seed}", 1)[0] for seed in range(6)]
    keys = {"minimize": "cost", "require": {"availability": 0.995}}
    shelf = optalloc.solve(stocks(parts, fleet={"size": 30, "utilisation": 0.5}, **keys))
    site = optalloc.solve(stocks(parts, [{"name": "Store", "size": 30, "utilisation": 0.5}], **keys))
    for ours, theirs in zip(site.subsystems, shelf.subsystems, strict=True):
        assert (ours.stock, ours.measures) == (theirs.stock, pytest.approx(theirs.measures, rel=1e-12, abs=0))


def test_a_given_total_is_evaluated_at_its_best_sites_unless_they_are_given_too():
    assert optalloc.evaluate(stocks([LRU | {"own": {"stock": 6}}], BASES)).measures["backorders"] == pytest.approx(
        0.6078302825, rel=1e-6, abs=0
    )
    own = {"stock": 6, "site_stock": {"Depot": 4, "Base 5": 0}}
    result = optalloc.evaluate(stocks([LRU | {"own": own}], BASES))
    assert list(result.subsystems[0].site_stock.values()) == [4, 1, 1, 0, 0, 0]
    assert result.measures["backorders"] == pytest.approx(
        sum(Reference([LRU], BASES).owed("LRU", held(result))), rel=1e-6, abs=0
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_simulator_agrees(kind):
    parts, sites, budget = sample(kind, 4)
    result = optalloc.solve(stocks(parts, sites, minimize="backorders", limits={"cost": budget}))
    simulated = optalloc.simulate(result, events=60_000)
    is_exact = not any("approximation" in phrase for phrase in result.assumptions)
    assert is_exact or "local" in kind or kind == "sites"
    for own in result.subsystems:
        for key in ("backorders", "fill_rate"):
            estimate = simulated.subsystems[own.name][key]
            assert estimate.value == pytest.approx(own.measures[key], rel=0.1, abs=2e-3)
            assert not is_exact or estimate.verdict in ("inside", "near")


CARD = {"name": "card", "parent": "LRU", "mtbf": 2, "resupply_time": 0.1, "uses": {"cost": 1}}


def chain(depth):
    below = [{"name": f"S{n}", "supplied_by": f"S{n - 1}", "transit_time": 0.01, "size": 1} for n in range(1, depth)]
    return [{"name": "S0"}, *below]


@pytest.mark.parametrize(
    ("parts", "sites", "keys", "words"),
    [
        ([LRU], [BASES[1] | {"name": "Depot", "supplied_by": "Base 1"}, BASES[1]], {}, "in a cycle"),
        ([LRU], [BASES[0], BASES[1] | {"supplied_by": "Depto"}], {}, 'Did you mean "Depot"'),
        ([LRU], [*BASES, BASES[1] | {"name": "B", "supplied_by": ["Depot", "Base 1"]}], {}, "supply between bases"),
        ([LRU], [*BASES, {"name": "Other"}], {}, "more than one site has no supplier"),
        ([LRU], chain(9), {}, "more than 8 levels"),
        ([LRU], [BASES[0], *(BASES[1] | {"name": f"B{n}"} for n in range(500))], {}, "at most 500"),
        ([LRU], BASES, {"fleet": {"size": 7}}, "add up to 100"),
        ([LRU | {"mtbf": 1e-4}], BASES, {}, "the limit with sites or sub-assemblies is 1,000"),
        ([LRU | {"own": {"site_stock": {"Base 9": 1}}}], BASES, {}, 'no site "Base 9"'),
        ([LRU | {"parent": "card"}, CARD], [], {}, "parents form a cycle"),
        ([LRU, CARD | {"parent": "LUR"}], [], {}, 'no part "LUR"'),
        ([LRU, CARD | {"parent": ["LRU", "other"]}], [], {}, "shared by two parents"),
        ([LRU, CARD | {"mtbf": 0.5}], [], {}, "1.72 times as often"),
        ([LRU, CARD], [], {"structure": {"parallel": ["LRU", "card"]}}, "not modelled with a structure"),
        ([LRU | {"error_factor": 3}, CARD], BASES, {"uncertainty": True}, "uncertain rates are not modelled"),
        ([LRU], BASES, {"mission_time": 1, "require": {"reliability": 0.9}}, "no mission reliability"),
    ],
)
def test_what_is_refused(parts, sites, keys, words):
    with pytest.raises(InputError, match=words):
        optalloc.solve(stocks(parts, sites, minimize="backorders", limits={"cost": 6}, **keys))


def test_the_deepest_tree_is_solved():
    result = optalloc.solve(stocks([LRU], chain(8), minimize="backorders", limits={"cost": 3}))
    assert result.objective == pytest.approx(Reference([LRU], chain(8)).everything(3)[:, 1].min(), rel=1e-6, abs=0)
