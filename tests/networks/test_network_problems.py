"""Whole problems on random structures, against every state and every design."""

import functools
import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

import optalloc
from brute_force import exact
from optalloc_solvers.bdd.structure_function import SINK, SOURCE, Edges, KOutOfN, Paths, members_of, parts_of
from structure_samples import bridge, enumerated, random_formula, truth_table

OBJECTIVES = ["reliability", "availability", "mtbf", "cost", "total_cost", "profit"]
MEASURES = OBJECTIVES[:3]


def written(formula):
    if isinstance(formula, KOutOfN):
        return {"required": formula.required, "of": [written(member) for member in formula.members]}
    if isinstance(formula, Paths):
        return {"paths": [[written(variable) for variable in path] for path in formula.paths]}
    if isinstance(formula, Edges):
        return {"edges": [[written(end) for end in edge] for edge in formula.edges]}
    return {SOURCE: "in", SINK: "out"}.get(formula, f"S{formula}")


def random_structure(rng, size):
    """One that names every subsystem, leaves none stranded and is not a series."""
    while True:
        formula = bridge(*range(5)) if size == 5 and rng.random() < 0.3 else random_formula(rng, size)
        table = truth_table(formula, size)
        units = [{"name": f"S{number}", "parts": [{"name": "p", "reliability": 0.9}]} for number in range(size)]
        if (
            len({x for part in parts_of(formula) for x in members_of(part) if isinstance(x, int)}) == size
            and sum(table.values()) > 1
        ):
            try:
                optalloc.Problem.from_dict({"structure": written(formula), "subsystem": units})
            except optalloc.InputError:
                continue
            return written(formula), table


def single_units(structure, parts, **top):
    subsystems = [{"name": f"S{i}", "units": 1, "parts": [{"name": "p", **part}]} for i, part in enumerate(parts)]
    return optalloc.evaluate(optalloc.Problem.from_dict({"structure": structure, "subsystem": subsystems, **top}))


def without(state, unit):
    return (*state[:unit], 0, *state[unit + 1 :])


@pytest.mark.parametrize("seed", range(12))
def test_long_run_figures_equal_a_sum_over_states(seed):
    rng = random.Random(seed)
    structure, table = random_structure(rng, size := rng.randint(2, 6))
    lives = [rng.choice([50, 2000, 10**9, 10**13]) for _ in range(size)]
    repairs = [rng.randint(1, 60) for _ in range(size)]
    result = single_units(structure, [{"mtbf": life, "mttr": time} for life, time in zip(lives, repairs, strict=True)])

    works = [Fraction(life, life + time) for life, time in zip(lives, repairs, strict=True)]
    down, up, importance = enumerated(table, [1 - chance for chance in works], works)
    outages = sum(
        math.prod(chance if on else 1 - chance for chance, on in zip(works, state, strict=True)) / lives[unit]
        for state, unit in itertools.product(table, range(size))
        if table[state] and not table[without(state, unit)]
    )
    expected = {
        "availability": up,
        "unavailability": down,
        "outage_frequency": outages,
        "mtbf": up / outages,
        "mttr": down / outages,
    }
    long_run = {key: figure for key, figure in result.measures.items() if key != "mttf"}
    assert long_run == pytest.approx({key: float(each) for key, each in expected.items()}, rel=1e-11, abs=0)
    assert [each.importance for each in result.subsystems] == pytest.approx(
        list(map(float, importance)), rel=1e-11, abs=0
    )


@pytest.mark.parametrize("seed", range(8))
def test_mission_figures_equal_a_sum_over_states(seed):
    rng = random.Random(seed)
    structure, table = random_structure(rng, size := rng.randint(2, 6))
    lives, mission = [rng.choice([50, 300, 2000, 10**5]) for _ in range(size)], rng.choice([1e-9, 1, 400])
    result = single_units(structure, [{"mtbf": life} for life in lives], mission_time=mission)

    @functools.cache
    def mean_life(state):
        rates = {unit: Fraction(1, lives[unit]) for unit in range(size) if state[unit] and table[state]}
        onward = sum(rate * mean_life(without(state, unit)) for unit, rate in rates.items())
        return (1 + onward) / sum(rates.values()) if rates else 0

    spans = mission / np.array(lives)
    failing, working, importance = enumerated(table, -np.expm1(-spans), np.exp(-spans))
    assert (result.measures["unreliability"], result.measures["reliability"]) == pytest.approx(
        (failing, working), rel=1e-11, abs=0
    )
    assert result.measures["mttf"] == pytest.approx(float(mean_life((1,) * size)), rel=1e-7, abs=0)
    assert [each.importance for each in result.subsystems] == pytest.approx(importance, rel=1e-11, abs=0)


def random_subsystem(rng, scale):
    """A subsystem and the fixed designs that it allows. An open count weighs so much that 4 units never fit."""
    scheme, is_open = rng.choice(["active", "active", "standby"]), rng.random() < 0.4
    parts = [
        {
            "name": name,
            "mtbf": rng.choice([200, 200, 900, 4000]) * scale,
            "mttr": rng.choice([2, 10, 50]),
            "uses": {
                "cost": rng.choice([0, 0.1, 0.2, 0.7]),
                "weight": rng.choice([3, 3.3] if is_open else [0, 0.1, 1.1]),
            },
        }
        for name in "AB"[: rng.randint(1, 2)]
    ]
    spec = {"scheme": scheme, "required": rng.choice([1, 1, 1, 2]), "costs": {"per_spare": rng.choice([0, 1, 2.5])}}
    counts, crews = range(spec["required"], 4), [None]
    if scheme == "standby":
        spec["costs"] |= {"per_crew": 0.5, "restart": 30}
        crews = [1, 2]
    designs = [
        spec | {"parts": [part], "units": count} | ({"crews": crew} if crew else {})
        for part, count, crew in itertools.product(parts, counts, crews)
    ]
    spec |= {"parts": parts} | ({} if is_open else {"units": {"min": 1, "max": 3}})
    return spec | ({"crews": crews} if scheme == "standby" else {}), designs


def figures_of(design):
    problem = optalloc.Problem.from_dict({"mission_time": 100, "subsystem": [{"name": "S", **design}]})
    measures, uses = optalloc.evaluate(problem).measures, design["parts"][0]["uses"]
    own = [measures[key] for key in ("unreliability", "reliability", "unavailability", "availability")]
    tenths = [int(10 * exact(uses[name])) * design["units"] for name in ("cost", "weight")]
    return [*own, measures["outage_frequency"], measures.get("total_cost", 0.0), *tenths]


@functools.cache
def random_system(seed):
    """A problem with no objective, and each figure of each of its designs."""
    rng = random.Random(seed)
    structure, table = random_structure(rng, size := rng.randint(2, 5))
    scale, subsystems, menus = rng.choice([1, 1, 1000]), [], []
    while len(subsystems) < size:
        if not subsystems or rng.random() < 0.7:
            spec, designs = random_subsystem(rng, scale)
            menu = np.array([figures_of(design) for design in designs])
        subsystems.append({"name": f"S{len(subsystems)}", **spec})
        menus.append(menu)
    picks = np.indices([len(menu) for menu in menus]).reshape(size, -1)
    own = np.array([menu[rows] for menu, rows in zip(menus, picks, strict=True)]).transpose(2, 0, 1)
    down, up, importance = enumerated(table, own[2], own[3])
    figures = dict(zip(("running", "cost", "weight"), own[5:].sum(axis=1) / [[1], [10], [10]], strict=True))
    figures |= {"reliability": enumerated(table, own[0], own[1])[0], "availability": down}
    figures["mtbf"] = sum(each * outages for each, outages in zip(importance, own[4], strict=True)) / up
    # A fourth unit of an open count adds at least 5.4 to the lightest design.
    limits = {"weight": round(figures["weight"].min() + rng.choice([1.1, 3.3, 5.3]), 1)}
    if rng.random() < 0.5:
        limits["cost"] = float(rng.choice(figures["cost"]))
    return {"mission_time": 100, "structure": structure, "subsystem": subsystems, "limits": limits}, figures


def posed(seed, objective):
    """A problem, its least value (failure, outage rate, cost or use), and how to read that from a result."""
    (spec, figures), rng = random_system(seed), random.Random(f"{seed} {objective}")
    fits = np.all([figures[name] <= limit for name, limit in spec["limits"].items()], axis=0)
    floors = {}
    for name in rng.sample(MEASURES, rng.choice([1, 1, 2] if objective == "cost" else [0, 0, 1])):
        most = float(rng.choice(figures[name][fits] if fits.any() else figures[name])) * rng.choice([1.01, 1.01, 0.5])
        if name == "mtbf" or 1e-13 < most < 0.99:
            floors[name] = 1 / most if name == "mtbf" else 1 - most
            fits &= figures[name] <= (most if name == "mtbf" else float(1 - exact(floors[name])))
    spec = spec | {"require": floors, "minimize" if "cost" in objective else "maximize": objective}
    if objective in ("total_cost", "profit"):
        charge = min(1e9, rng.choice([0.3, 3, 30]) / float(np.median(figures["availability"])))
        spec["economics"] = {"downtime_cost": charge, "revenue": 100 * (objective == "profit")}
        values = figures["running"] + sum(spec["economics"].values()) * figures["availability"]
    else:
        values = figures[objective]
    return optalloc.Problem.from_dict(spec), values[fits].min(initial=math.inf)


def value_in(result, objective):
    if objective in ("reliability", "availability"):
        return result.measures[f"un{objective}"]
    if objective == "mtbf":
        return 1 / result.objective
    return 100 - result.objective if objective == "profit" else result.objective


@pytest.fixture
def lost_at_first_outage(monkeypatch):
    """Reliability is then the structure's function of the subsystems' own, as the brute force here takes it."""
    monkeypatch.setattr("optalloc.schemes.base.Scheme.recovers", lambda scheme, design: False)


@pytest.mark.usefixtures("lost_at_first_outage")
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_solve_equals_brute_force(objective):
    statuses = set()
    for seed in range(16):
        problem, best = posed(seed, objective)
        result = optalloc.solve(problem)
        statuses.add(result.status)
        assert (result.method, result.status) == ("branch", "optimal" if best < math.inf else "infeasible"), seed
        if best < math.inf:
            rounding = 1e-13 * (objective == "profit")
            assert value_in(result, objective) == pytest.approx(best, rel=2e-9, abs=rounding), seed
    assert "optimal" in statuses


@pytest.mark.usefixtures("lost_at_first_outage")
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_greedy_is_feasible_and_its_bound_holds(objective):
    for seed in range(8):
        problem, best = posed(seed, objective)
        result = optalloc.solve(problem, method="greedy")
        assert (result.status == "infeasible") == (best == math.inf), seed
        if best < math.inf:
            value = value_in(result, objective)
            assert value * (1 - result.gap) <= best * (1 + 1e-9) + 1e-13 * (objective == "profit"), seed
            assert value >= best * (1 - 1e-9) - 1e-13 * (objective == "profit"), seed


@pytest.mark.parametrize("method", ["dp", "milp", "lagrangian"])
def test_a_series_method_names_those_that_take_a_network(method):
    with pytest.raises(optalloc.InputError, match=r"only subsystems in series.*branch.*greedy"):
        optalloc.solve(posed(0, "reliability")[0], method=method)


@pytest.mark.parametrize("seed", range(8))
def test_counts_with_no_limit_run_as_far_as_the_floor_needs(seed):
    rng = random.Random(seed)
    structure, table = random_structure(rng, 4)
    chances, prices = [rng.choice([0.5, 0.7, 0.9]) for _ in range(4)], [rng.randint(4, 7) for _ in range(4)]
    subsystems = [
        {"name": f"S{number}", "parts": [{"name": "p", "reliability": chance, "uses": {"cost": price}}]}
        for number, (chance, price) in enumerate(zip(chances, prices, strict=True))
    ]
    spec = {"minimize": "cost", "require": {"reliability": 0.9997}, "structure": structure, "subsystem": subsystems}
    counts = np.indices((20,) * 4).reshape(4, -1) + 1
    fails = (1 - np.array(chances)[:, None]) ** counts
    result = optalloc.solve(optalloc.Problem.from_dict(spec))
    assert result.status == "optimal"
    assert result.objective == (prices @ counts)[enumerated(table, fails, 1 - fails)[0] <= 3e-4].min()
