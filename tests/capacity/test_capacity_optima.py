"""Optima against a demand, by brute force and from the literature."""

import math
import random
from pathlib import Path

import pytest

import optalloc
from capacity_samples import every_design, random_problem
from optalloc.allocate.menus.units import mix_growth, sized_mixes

PROBLEMS = Path(__file__).parent
QUESTIONS = ["availability", "production_availability", "unserved", "cost", "cost and unserved", "total_cost", "profit"]


def posed(seed, question):
    """A problem, and its best objective by listing every design. None if it has no design."""
    spec, rng = random_problem(seed), random.Random(seed)
    if question in ("total_cost", "profit"):
        for subsystem in spec["subsystem"]:
            subsystem["costs"] = {"per_spare": rng.uniform(0.1, 2)}
    designs = list(every_design(spec))

    def typical(name, low=0.2):
        return sorted(design[name] for design in designs)[int(len(designs) * rng.uniform(low, 0.95))]

    spec["limits"] = {
        name: typical(name) for name in (["mass"] if "cost" in question else ["cost", "mass"][: 1 + seed % 2])
    }
    if question.startswith("cost"):
        floor = "availability" if seed % 2 else "production_availability"
        spec["require"] = {floor: max(typical(floor, 0.5) - 1e-9, 0.01)}
        spec["require"] |= {"unserved": typical("unserved", 0.05) * 1.000001} if "unserved" in question else {}
    if question in ("total_cost", "profit"):
        spec["economics"] = {
            "downtime_cost": 40,
            "revenue": 100 * (question == "profit"),
            "unserved_cost": 300 * (seed % 2),
        }
    name = question.split()[0]
    spec["maximize" if name.endswith(("availability", "profit")) else "minimize"] = name
    values = []
    for design in designs:
        floors = spec.get("require", {}).items()
        if any(design[key] > most for key, most in spec["limits"].items()):
            continue
        if any(design[key] > floor if key == "unserved" else design[key] < floor for key, floor in floors):
            continue
        if money := spec.get("economics"):
            lost = money["downtime_cost"] * design["unavailability"] + money["unserved_cost"] * design["unserved"]
            design["total_cost"] = design["running"] + lost
            design["profit"] = money["revenue"] * design["availability"] - design["total_cost"]
        values.append(design[name])
    return spec, (max if "maximize" in spec else min)(values, default=None)


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_optimum_is_that_of_brute_force(question, monkeypatch):
    for seed in range(8):
        seed += 100 * QUESTIONS.index(question)
        # Every other problem is listed under caps and pruned on the way, as a large one is.
        monkeypatch.setattr(sized_mixes, "_LISTED_AT_ONCE", 3000 * (seed % 4 < 2))
        monkeypatch.setattr(mix_growth, "_PRUNED_ABOVE", 60_000 * (seed % 4 < 2))
        spec, best = posed(seed, question)
        result = optalloc.solve(optalloc.load(spec))
        assert result.status == ("infeasible" if best is None else "optimal"), seed
        if best is not None:
            assert result.objective == pytest.approx(best, rel=1e-9, abs=1e-14), seed


@pytest.mark.parametrize("method", ["greedy", "lagrangian"])
def test_a_heuristic_gives_a_design_and_a_true_bound(method):
    for seed in range(6):
        spec, best = posed(seed, "production_availability")
        result = optalloc.solve(optalloc.load(spec), method)
        assert best is None or result.objective - 1e-12 <= best <= result.bound + 1e-12


@pytest.mark.parametrize(
    ("file", "floor", "mixing", "cost"),
    [
        ("levitin_4", 0.9, False, 5.986),
        ("levitin_4", 0.96, True, 7.009),
        ("levitin_4", 0.99, True, 8.18),
        ("levitin_5", 0.975, True, 12.855),
        ("levitin_5", 0.99, False, 17.05),
    ],
)
def test_it_proves_the_best_known_costs_of_the_literature(file, floor, mixing, cost):
    """The instances of Levitin and others, with the best known costs of Ouzineb and others, all as recalled."""
    problem = optalloc.load(PROBLEMS / f"{file}.toml", {"require.availability": floor, "defaults.mixing": mixing})
    result = optalloc.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost, rel=1e-6, abs=0))
    assert result.measures["availability"] >= floor
    assert not result.warnings


def test_an_open_count_gives_the_optimum_of_a_long_closed_one(monkeypatch):
    monkeypatch.setattr(mix_growth, "_PRUNED_ABOVE", 0)
    for seed in range(6):
        spec = random_problem(seed) | {"minimize": "cost", "require": {"availability": 0.9995}, "limits": {"mass": 400}}
        found = []
        for units in ({"min": 1}, {"min": 1, "max": 16}):
            for subsystem in spec["subsystem"]:
                subsystem |= {"units": units, "mixing": True}
            found.append(optalloc.solve(optalloc.load(spec)))
        assert [result.status for result in found] == ["optimal"] * 2
        assert found[0].objective == found[1].objective < math.inf


def test_the_frontier_against_a_curve_is_that_of_brute_force():
    spec = next(
        spec
        for spec in map(random_problem, range(50))
        if len(spec["subsystem"]) == 2 and isinstance(spec["demand"], list)
    )
    steps = []
    for design in sorted(every_design(spec), key=lambda design: (design["cost"], design["unavailability"])):
        if not steps or design["unavailability"] < steps[-1][1] * (1 - 1e-9):
            steps.append((design["cost"], design["unavailability"]))
    traced = optalloc.frontier(optalloc.load(spec), "cost").to_frame()
    assert len(steps) > 3
    assert list(traced["cost"]) == [cost for cost, _ in steps]
    assert list(traced["unavailability"]) == pytest.approx([missed for _, missed in steps], rel=1e-9, abs=0)
