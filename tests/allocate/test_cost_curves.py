"""A part's MTBF as a decision: the bounds over a range, the allocator for dense menus, and whole problems."""

import itertools
import math
import random

import numpy as np
import pytest

import optalloc
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.menus.rows import tabulate
from optalloc.allocate.menus.source import DESIGN, Candidates
from optalloc.allocate.menus.units.boxes import best_within, root_box
from optalloc.allocate.search.cost_curves import branch_and_bound
from optalloc.allocate.solve import formulate
from optalloc.schemes import scheme_named
from optalloc_solvers.base import SolveControl
from upgrade_samples import STRUCTURES, system_availability


def part(name="A", low=200, high=5000, **keys):
    curve = {"coefficient": 1e-4, "exponent": 1.5}
    return {"name": name, "mtbf": {"min": low, "max": high}, "uses": {"cost": curve}} | keys


FALLING = {"cost": {"coefficient": 1e4, "exponent": -1}}
REPAIRED = {"parts": [part(mttr=400)], "units": 3}
BOUNDED = {
    "unrepaired mix": {"parts": [part(), part("B", uses=FALLING)], "lineup": ["A", "A", "B"], "required": 2},
    "repaired mix": {"parts": [part(mttr=900), part("B", mttr=20)], "lineup": ["A", "B", "B"], "required": 2},
    "one crew": REPAIRED | {"crews": 1, "required": 2},
    "deferred": REPAIRED | {"repair": "deferred", "crews": 2},
    "repair rate too": {"parts": [part()], "units": 2, "crews": 1, "repair_rate": {"min": 0.001, "max": 0.01}},
    "warm pool": {"scheme": "standby", "parts": [part(mttr=400, standby_failure_rate=2e-4)], "units": 3, "warm": 1},
    "shocks": {"parts": [part(mttr=400, common_cause=0.2)], "units": 3, "crews": 1},
    "shocks on a pool": {"scheme": "standby", "parts": [part(mttr=400, common_cause=0.2)], "units": 3},
    "duty cycle": {"parts": [part(mttr=400, duty_cycle=0.3)], "units": 2},
}
ON_A_MISSION = {
    "common cause": {"scheme": "standby", "parts": [part(common_cause=0.2, switch_failure=0.1)], "units": 2},
    "sequential": {"scheme": "sequential", "parts": [part(), part("B", switch_failure=0.2)], "lineup": ["A", "B"]},
    "load sharing": {"scheme": "load_sharing", "parts": [part(mttr=90, alone_failure_rate=0.004)], "units": 2},
    "priority": {"scheme": "priority", "parts": [part(mttr=90)]},
}


@pytest.mark.parametrize("name", [*BOUNDED, *ON_A_MISSION])
def test_no_design_in_a_box_beats_its_bound_and_the_bound_closes(name):
    subsystem = {"name": "S", **(BOUNDED | ON_A_MISSION)[name]}
    data = {"maximize": "reliability", "mission_time": 700, "limits": {"cost": 1e9}, "subsystem": [subsystem]}
    if name in BOUNDED and name != "unrepaired mix":
        subsystem["costs"] = {"restart": 50, "repairing": 1, "visit": 70}
        data = {"minimize": "total_cost", "require": {"mtbf": 1}, "limits": {"cost": 1e9}, "subsystem": [subsystem]}
    formulation = formulate(optalloc.load(data))
    (block,), rng = formulation.problem.blocks, random.Random(1)
    scheme = scheme_named(block.schemes[0])
    design = next(scheme.designs(block, scheme.unit_counts(block).low))
    for width in (4, 1.3, 1.3, 1.0001):
        spans = {}
        for key, span in scheme.spans(design).items():
            low = math.exp(rng.uniform(math.log(span.low), math.log(span.high / width)))
            design, spans[key] = design.at(key, low), type(span)(low, low * width)
        (bound,), proven = best_within(formulation, [root_box(design, spans)])
        inside = [design]
        for key, span in spans.items():
            inside = [each.at(key, level) for each in inside for level in np.linspace(span.low, span.high, 3).tolist()]
        least = tabulate(formulation, inside).min(axis=0)
        assert proven and (bound <= least * (1 + 1e-9)).all()
    assert bound == pytest.approx(least, rel=2e-3, abs=0)


def three_subsystems(rng, paths, **goal):
    subsystems = [
        {"name": f"S{place}", "units": {"min": 1, "max": 3}, "costs": {"per_spare": 0.4}}
        | {"parts": [part(mttr=rng.randint(50, 300))]}
        for place in range(3)
    ]
    for each in subsystems:
        each["parts"][0]["uses"]["cost"] |= {"by_count": [count * rng.uniform(0.5, 2) for count in (1, 2, 3)]}
    return {"subsystem": subsystems, **({"structure": {"paths": paths}} if paths else {}), **goal}


GOALS = {
    "most available": {"maximize": "availability", "limits": {"cost": 25}},
    "cheapest": {"minimize": "cost", "require": {"availability": 0.97}},
    "least total cost": {"minimize": "total_cost", "economics": {"downtime_cost": 30}, "limits": {"cost": 25}},
}


def best_of(data, menus):
    """Over every choice of (availability, cost, running cost), one from each menu; less is better."""
    grids = [
        np.array(menu).T.reshape(3, *[-1 if axis == place else 1 for axis in range(3)])
        for place, menu in enumerate(menus)
    ]
    up, cost, running = (
        system_availability(data, [g[0] for g in grids]),
        sum(g[1] for g in grids),
        sum(g[2] for g in grids),
    )
    fits = (cost <= data.get("limits", {}).get("cost", math.inf)) & (
        up >= data.get("require", {}).get("availability", 0)
    )
    with np.errstate(divide="ignore"):
        value = -np.log(up) if "maximize" in data else cost if data["minimize"] == "cost" else running + 30 * (1 - up)
    return np.where(fits, value, math.inf).min()


@pytest.mark.parametrize(("structure", "goal"), list(itertools.product(STRUCTURES, GOALS)))
def test_the_allocator_equals_brute_force_on_any_menus(structure, goal):
    rng = np.random.default_rng(len(structure + goal))
    data = three_subsystems(random.Random(0), STRUCTURES[structure], **GOALS[goal])
    formulation = formulate(optalloc.load(data))
    for _ in range(4):
        ups = 1 - rng.random((3, 12)) ** 4
        ups[0, 0], ups[1, 0] = 0.0, 1.0
        cost, running = 3 + 12 * rng.random((3, 12)) * ups**9, rng.random((3, 12))
        figures = {"availability": ups.ravel(), "unavailability": 1 - ups.ravel()}
        table = formulation.table(figures, running.ravel(), cost.reshape(-1, 1))
        options = Candidates.of(np.repeat(np.arange(3), 12), table, DESIGN, np.arange(36))
        best = best_of(data, np.stack((ups, cost, running), axis=2))
        arguments = formulation, diagram_of(formulation.problem), options, SolveControl(), 1e-9
        found, ruled_out = branch_and_bound.solve(*arguments, best * 1.05)
        assert found.value == pytest.approx(best, rel=1e-8, abs=1e-15) and found.bound <= best + 1e-14
        assert found.choice is None or not ruled_out[found.choice].any()


@pytest.mark.parametrize(("structure", "goal"), list(itertools.product(STRUCTURES, GOALS)))
def test_no_point_of_a_fine_grid_beats_the_design_or_its_bound(structure, goal):
    data = three_subsystems(random.Random(structure + goal), STRUCTURES[structure], **GOALS[goal])
    menus = []
    for (own,) in (each["parts"] for each in data["subsystem"]):
        totals, mttr = own["uses"]["cost"]["by_count"], own["mttr"]
        points = itertools.product((1, 2, 3), np.geomspace(200, 5000, 40))
        menus.append([(1 - (mttr / (mttr + m)) ** n, totals[n - 1] * 1e-4 * m**1.5, 0.4 * (n - 1)) for n, m in points])
    on_grid, result = best_of(data, menus), optalloc.solve(optalloc.load(data), gap=0.01)
    value = -math.log(result.objective) if "maximize" in data else result.objective
    assert result.gap <= 0.01 and 0.8 * on_grid < value and value * (1 - result.gap) <= on_grid
    again = optalloc.evaluate(optalloc.fixed_problem(result))
    assert (again.status, again.objective) == ("feasible", pytest.approx(result.objective, rel=1e-12, abs=0))


def test_the_overspeed_classic_reaches_its_best_known_value():
    """The figures are those that RePyability's tests give for this problem."""
    counts, subsystems = np.arange(1, 11), []
    for place, (alpha, volume, weight) in enumerate([(1, 1, 6), (2.3, 2, 6), (0.3, 3, 8), (2.3, 2, 7)]):
        uses = {
            "cost": optalloc.UseCurve(coefficient=alpha * 1e-5, exponent=1.5, by_count=counts + np.exp(counts / 4)),
            "volume": {"by_count": volume * counts**2},
            "weight": {"by_count": weight * counts * np.exp(counts / 4)},
        }
        own = optalloc.Part(name="A", mtbf=optalloc.Range(1000 / math.log(2), 1e9), uses=uses)
        subsystems.append(optalloc.Subsystem(name=f"S{place}", parts=[own]))
    limits = {"volume": 250, "cost": 400, "weight": 500}
    result = optalloc.solve(
        optalloc.Problem(maximize="reliability", mission_time=1000, limits=limits, subsystems=subsystems)
    )
    assert result.measures["unreliability"] == pytest.approx(4.5325323e-05, rel=1e-6, abs=0)
    assert result.gap < 5e-4 and result.uses["cost"] <= 400


def one_subsystem(**keys):
    return optalloc.load({"maximize": "availability", "limits": {"cost": 10}, "subsystem": [{"name": "S", **keys}]})


def test_listed_mtbfs_are_proven_exactly():
    result = optalloc.solve(one_subsystem(parts=[part(mtbf=[400, 900, 1600], mttr=300)], units=[1, 2, 3]))
    assert (result.status, result.subsystems[0].decisions) == ("optimal", {"parts.A.mtbf": 900})
    assert (result.uses["cost"], result.measures["unavailability"]) == pytest.approx((8.1, 1 / 64), rel=1e-6, abs=0)
    assert "Unit MTBF (h)" in str(result)
    assert len(optalloc.sensitivity(result)) >= 3


@pytest.mark.parametrize("method", ["greedy", "lagrangian", "milp"])
def test_other_methods_give_a_true_bound(method):
    result = optalloc.solve(one_subsystem(parts=[part(mttr=300)], units=2), method, gap=0.01)
    best = 1 - (300 / (300 + 5e4 ** (2 / 3))) ** 2
    assert result.objective == pytest.approx(best, rel=1e-8, abs=0) and result.bound >= best


def test_a_model_with_no_bound_says_so():
    result = optalloc.solve(one_subsystem(scheme="standby", warm=1, warmup=20, parts=[part(mttr=300)], units=3))
    assert (result.status, result.bound) == ("feasible", None)
    assert any("No bound is known" in note for note in result.notes)
    assert result.uses["cost"] == pytest.approx(10, rel=1e-6, abs=0)


def test_an_open_mtbf_cannot_be_evaluated():
    for mtbf in ([400, 900], {"min": 400, "max": 900}):
        with pytest.raises(optalloc.InputError, match=r"parts\.A\.mtbf: this decision is still open"):
            optalloc.evaluate(one_subsystem(parts=[part(mtbf=mtbf, mttr=300)], units=2))
