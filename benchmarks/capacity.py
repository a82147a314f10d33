"""Proofs against a demand curve, beside HiGHS on a piecewise-linear model of the same menus, and the longest MTTF."""

import math
import random
import time
from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np

import optalloc
from measuring import DATA, Row, same, seconds, timed, times_faster
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search.solvers import Allocator
from optalloc.allocate.solve import formulate
from optalloc_solvers.base import PROVEN_GAP, SolveControl

SEGMENTS = 8
FOUR_LEVELS = [[100, 4203], [80, 788], [50, 1228], [20, 2536]]
"""The load curve of Levitin, Lisnianski and others (1997, 1998), as recalled."""


def run() -> Iterator[Row]:
    optalloc.solve(plant(3, FOUR_LEVELS))
    for size in (8, 15, 30):
        yield from against_highs(f"curve_{size}")
    for count in (1, 4, 16, 64, 8760):
        problem = plant(15, 100 if count == 1 else load_curve(count), any_size=True)
        result, span = timed(lambda problem=problem: optalloc.solve(problem), 3)
        levels = formulate(problem).levels
        what = f"15 subsystems; levels of demand: {count:,}; told apart by capacities: {levels.width if levels else 1}"
        yield what, f"{result.status}, {seconds(span)}", "usable" if count == 8760 else ""
    for size in (5, 14, 50):
        problem = unrepaired(size)
        result, span = timed(lambda problem=problem: optalloc.solve(problem), 3)
        yield f"Longest MTTF of {size} subsystems, open counts", f"{result.status}, {seconds(span)}", ""


def against_highs(name: str) -> Iterator[Row]:
    problem = optalloc.load(DATA / f"{name}.toml")
    formulation = formulate(problem)
    options = Menus(formulation, SolveControl()).options
    found, ours = timed(lambda: Allocator("auto", None, SolveControl())(formulation, options, PROVEN_GAP / 2))
    cost, theirs = piecewise_linear(formulation, options.owner, options.table)
    same(found.value, cost)
    whole = timed(lambda: optalloc.solve(problem), 3)[1]
    measured = f"{seconds(ours)} against {seconds(theirs)}, {times_faster(ours, theirs)}"
    yield f"{name}: proof on {len(options.owner):,} pruned options, against HiGHS", measured, "10x"
    yield f"{name}: the whole solve, with listing, ties and figures", seconds(whole), ""


def piecewise_linear(formulation: Formulation, owner: np.ndarray, table: np.ndarray) -> tuple[float, float]:
    """The least cost by HiGHS, and the time of its runs alone.

    Each level's 1 - exp(-loss) is replaced by its chords, with binaries that fill them in order. That is a relaxation,
    so a design that truly misses the floor is cut off and the program is run again.
    """
    assert formulation.levels is not None
    shares, allowed = formulation.levels.weights("availability"), 1 - formulation.floors["availability"]
    most = -np.log1p(-allowed / np.cumsum(shares[::-1])[::-1])
    fits = (table[:, formulation.level_columns] <= most).all(axis=1)
    losses, costs, owner = table[fits][:, formulation.level_columns], table[fits, -1], owner[fits]

    highs = highspy.Highs()
    for option, setting in {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": 0.999}.items():
        highs.setOptionValue(option, setting)
    picks = highs.addBinaries(len(costs), obj=costs.tolist())
    for menu in np.unique(owner):
        highs.addConstr(highs.qsum(picks[owner == menu]) == 1)
    shortfall = highs.expr()
    for level, top in enumerate(most.tolist()):
        filled, full = highs.addVariables(SEGMENTS, lb=0, ub=1), highs.addBinaries(SEGMENTS - 1)
        highs.addConstrs(filled[1:] <= full)
        highs.addConstrs(full <= filled[:-1])
        scaled = losses[:, level] * SEGMENTS / top
        highs.addConstr(highs.qsum(picks[scaled > 1e-8] * scaled[scaled > 1e-8]) <= highs.qsum(filled))
        rises = np.diff(-np.expm1(-np.linspace(0, top, SEGMENTS + 1)))
        shortfall += highs.qsum(filled * (rises * shares[level] / allowed))
    highs.addConstr(shortfall <= 1)
    spent = 0.0
    while True:
        began = time.perf_counter()
        highs.run()
        spent += time.perf_counter() - began
        chosen = highs.vals(picks) > 0.5
        if shares @ -np.expm1(-losses[chosen].sum(axis=0)) <= allowed:
            return float(costs[chosen].sum()), spent
        highs.addConstr(highs.qsum(picks[chosen]) <= chosen.sum() - 1)


def load_curve(count: int) -> list[list[float]]:
    """A made-up year with daily and seasonal swings and a peak of 100, at so many equally likely levels."""
    hours = np.arange(8760)
    load = 60 + 18 * np.sin(2 * math.pi * hours / 24) + 12 * np.cos(2 * math.pi * hours / 8760)
    load = np.sort(load + np.random.default_rng(0).normal(0, 3, 8760))
    return [[round(100 * float(band[-1] / load[-1]), 4), len(band)] for band in np.array_split(load, count)]


def plant(size: int, demand: Any, *, any_size: bool = False) -> optalloc.Problem:
    """Stages of up to 7 mixed units from 5 types, for the least cost at an availability of 0.97."""
    rng, subsystems = random.Random(size), []
    for index in range(size):
        price, parts = rng.uniform(0.6, 3), []
        for kind in range(5):
            capacity = rng.randint(200, 1000) / 10 if any_size else rng.choice([20, 25, 30, 40, 50, 60, 75, 100])
            availability = round(rng.uniform(0.94, 0.995), 3)
            cost = price * (capacity / 100) ** 0.8 * (1 + 6 * (availability - 0.94)) * rng.uniform(0.9, 1.1)
            uses = {"cost": round(cost, 3)}
            parts.append({"name": f"v{kind}", "availability": availability, "capacity": capacity, "uses": uses})
        subsystems.append({"name": f"S{index}", "mixing": True, "units": {"max": 7}, "parts": parts})
    return optalloc.load(
        {"minimize": "cost", "demand": demand, "require": {"availability": 0.97}, "subsystem": subsystems}
    )


def unrepaired(size: int) -> optalloc.Problem:
    rng = random.Random(size)

    def part(kind: int) -> dict[str, Any]:
        return {"name": f"v{kind}", "mtbf": rng.randint(1000, 9000), "uses": {"cost": rng.randint(2, 12)}}

    subsystems = [{"name": f"S{index}", "parts": [part(kind) for kind in range(3)]} for index in range(size)]
    return optalloc.load({"maximize": "mttf", "limits": {"cost": 20 * size}, "subsystem": subsystems})
