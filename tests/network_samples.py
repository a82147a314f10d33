"""Random small allocation problems on networks, and their optima by trying every design."""

import itertools
import math
from dataclasses import replace

import numpy as np

from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.bdd.structure_function import SINK, SOURCE, Edges
from optalloc_solvers.network.problem import Network
from structure_samples import bridge, enumerated, random_formula, random_gates, truth_table

FORMS = ["reliability", "least cost", "total cost", "two columns", "two weights", "mtbf", "mtbf floor", "everything"]


def random_case(rng, form, most_options=4):
    """A network, the value of any design (infinite if it breaks a limit), and the least value."""
    size = rng.randint(2, 6)
    formula = bridge(*rng.sample(range(size), 5)) if size >= 5 and rng.random() < 0.3 else random_formula(rng, size)
    return case_of(rng, form, formula, size, lambda *shape: random_menu(rng, most_options, *shape))


def mesh_case(rng, form):
    """Seven subsystems with no series cut, whose options all trade failure against what they use."""
    edges = [(SOURCE, 0), (SOURCE, 1), (0, 2), (1, 3), (1, 4), (2, 5), (3, 5), (4, 6), (5, SINK), (6, SINK)]
    edges += rng.sample([(0, 3), (3, 6), (2, 3), (4, 3), (SOURCE, 4)], 2)

    def menu(columns, resources, whole):
        units = np.array([1, 1, 2, 3])
        amounts = np.array([[rng.uniform(1, 4) for _ in range(1 + resources)] for _ in units]) * units[:, None]
        amounts = np.round(amounts) if whole else amounts
        fails = np.array([[rng.uniform(0.05, 0.3) ** count for _ in range(columns)] for count in units])
        return fails, amounts[:, 0], amounts[:, 1:], units * rng.uniform(0.3, 3)

    return case_of(rng, form, Edges(edges), 7, menu, least_resources=1)


def tree_case(rng, form):
    """Gates that share their inputs, over events of one to three units, which are all likely or spread over decades."""
    rarest = rng.choice([1, 2, 6])

    def menu(columns, resources, whole):
        units = np.arange(1, rng.randint(2, 4))
        amounts = np.outer(units, [rng.randint(1, 9) if whole else rng.uniform(1, 9) for _ in range(1 + resources)])
        fails = np.array([10 ** -rng.uniform(0.3, rarest) for _ in range(columns)]) ** units[:, None]
        return fails, amounts[:, 0].astype(float), amounts[:, 1:].astype(float), np.ones(len(units))

    return case_of(rng, form, random_gates(rng, 8), 8, menu, least_resources=1)


def case_of(rng, form, formula, size, menu, least_resources=0):
    columns = 2 if form in ("two columns", "two weights", "everything") else 1
    resources, whole = rng.randint(least_resources, 3), rng.random() < 0.5
    menus = [menu(columns, resources, whole)]
    while len(menus) < size:
        menus.append(menus[-1] if rng.random() < 0.25 else menu(columns, resources, whole))
    fails, cost, uses, repair = (np.concatenate(side) for side in zip(*menus, strict=True))
    fails = fails ** rng.choice([0.2, 1, 1, 5])
    works, frequency = 1 - fails, repair * fails[:, -1] * (1 - fails[:, -1])
    start = np.cumsum([0, *(len(each[0]) for each in menus)])
    designs = np.array(list(itertools.product(*map(range, start, start[1:]))))
    failing, working, importance = enumerated(truth_table(formula, size), fails[designs.T], works[designs.T])
    outages = sum(
        (each + 0 * working)[:, -1] * frequency[rows] for each, rows in zip(importance, designs.T, strict=True)
    )
    rate = np.divide(outages, working[:, -1], out=np.full(len(designs), math.inf), where=working[:, -1] > 0)

    def somewhere(figures):
        return float(rng.choice(figures) if rng.random() < 0.8 else figures.min()) * rng.choice(
            [1 + 1e-10, 1.001, 0.99]
        )

    used, unlimited = uses[designs].sum(axis=1), np.full(columns, math.inf)
    limits = np.array([math.ceil(somewhere(each) - 0.1) if whole else somewhere(each) for each in used.T], dtype=float)
    ceilings = np.array([somewhere(each) for each in failing.T])
    ceilings[ceilings > 1 - 1e-6] = 1.0
    penalties = np.array([10 ** rng.uniform(-1, 2) / max(somewhere(each), 1e-30) for each in failing.T])
    most_rate, first = somewhere(rate), np.eye(columns)[0]
    keys = {
        "reliability": {"weights": first, "cost": 0 * cost},
        "least cost": {"ceilings": ceilings},
        "total cost": {"weights": penalties, "ceilings": rng.choice([ceilings, unlimited])},
        "two columns": {"weights": first, "ceilings": np.array([math.inf, ceilings[-1]]), "cost": 0 * cost},
        "two weights": {"weights": penalties},
        "mtbf": {"frequency": frequency, "rate_weight": 1.0, "cost": 0 * cost},
        "mtbf floor": {"frequency": frequency, "rate_ceiling": most_rate},
        "everything": {"weights": penalties, "ceilings": ceilings, "frequency": frequency, "rate_weight": 10.0},
    }[form]
    network = Network(Diagram(formula, size), start, fails, works, 0 * first, unlimited, cost, uses, limits)
    network = replace(network, **keys)
    values = network.cost[designs].sum(axis=1) + failing @ network.weights
    values = values + (network.rate_weight * rate if network.rate_weight else 0.0)
    fits = (used <= limits).all(axis=1) & (failing <= network.ceilings * (1 + 1e-13)).all(axis=1)
    fits &= rate <= network.rate_ceiling
    if network.counts_rate:
        fits &= np.isfinite(rate)
    values = np.where(fits, values, math.inf).reshape(np.diff(start))
    return network, lambda choice: values[tuple(choice - start[:-1])], values.min()


def random_menu(rng, most_options, columns, resources, whole):
    count = rng.randint(1, most_options)

    def amounts(width):
        return np.array(
            [[rng.randint(0, 6) if whole else rng.uniform(0, 6) for _ in range(width)] for _ in range(count)]
        )

    def chance():
        return rng.choice([0.0, 1.0, 0.5]) if rng.random() < 0.08 else 10 ** -rng.uniform(0.05, 3)

    fails = np.array([[chance() for _ in range(columns)] for _ in range(count)])
    repair = np.array([10 ** rng.uniform(-1, 1) for _ in range(count)])
    return fails, amounts(1)[:, 0].astype(float), amounts(resources).astype(float), repair
