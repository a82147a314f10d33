"""Small problems with capacities, and their figures from every state of every unit, with no code of optalloc."""

import itertools
import math
import random
from collections import defaultdict
from fractions import Fraction

import numpy as np


def decimal(number):
    return Fraction(str(number))


def outputs(units):
    """The chance of each output of independent units, each a (capacity, chance of working). With no capacity, any."""
    found = defaultdict(float)
    for working in itertools.product((False, True), repeat=len(units)):
        chance = math.prod(p if up else 1 - p for up, (_, p) in zip(working, units, strict=True))
        sizes = [size for up, (size, _) in zip(working, units, strict=True) if up]
        found[math.inf if None in sizes else sum(map(decimal, sizes))] += chance
    return found


def in_series(distributions):
    found = {math.inf: 1.0}
    for own in distributions:
        joined = defaultdict(float)
        for (one, p), (other, q) in itertools.product(found.items(), own.items()):
            joined[min(one, other)] += p * q
        found = joined
    return found


def against(distribution, demand):
    rows = [(decimal(level), weight) for level, weight in (demand if isinstance(demand, list) else [(demand, 1)])]
    whole = sum(weight for _, weight in rows)
    short = [(level - x, p * weight / whole) for x, p in distribution.items() for level, weight in rows if x < level]
    unserved, mean = (
        sum(float(gap) * p for gap, p in short),
        sum(float(level) * weight for level, weight in rows) / whole,
    )
    unavailability = sum(p for _, p in short)
    return {
        "unavailability": unavailability,
        "availability": 1 - unavailability,
        "unserved": unserved,
        "production_availability": 1 - unserved / mean,
    }


def chance_of(part):
    return part["mtbf"] / (part["mtbf"] + part["mttr"])


def lineups(subsystem):
    parts, units = subsystem["parts"], subsystem["units"]
    for count in range(units.get("min", 1), units["max"] + 1):
        if subsystem["mixing"]:
            yield from itertools.combinations_with_replacement(parts, count)
        else:
            yield from ((part,) * count for part in parts)


def every_design(spec):
    """The figures and uses of every design of a problem from `random_problem`."""
    menus = []
    for subsystem in spec["subsystem"]:
        menus.append([])
        for units in lineups(subsystem):
            uses = {name: sum(part["uses"][name] for part in units) for name in ("cost", "mass")}
            uses["running"] = subsystem.get("costs", {}).get("per_spare", 0) * (len(units) - 1)
            menus[-1].append((outputs([(part.get("capacity"), chance_of(part)) for part in units]), uses))
    for choice in itertools.product(*menus):
        uses = {name: sum(own[name] for _, own in choice) for name in ("cost", "mass", "running")}
        yield against(in_series(own for own, _ in choice), spec["demand"]) | uses


def random_problem(seed):
    rng = random.Random(seed)
    subsystems = []
    for index in range(rng.choice([1, 2, 2, 3])):
        rated = index == 0 or rng.random() < 0.75
        parts = [
            {
                "name": name,
                "mtbf": rng.randint(200, 3000),
                "mttr": rng.randint(10, 90),
                "uses": {"cost": rng.randint(2, 15), "mass": rng.randint(1, 9)},
            }
            | ({"capacity": rng.choice([0.1, 0.2, 0.3, 0.4, 0.7, 1.1])} if rated else {})
            for name in "AB"
        ]
        units = {"min": rng.choice([1, 1, 2]), "max": 3}
        subsystems.append({"name": f"S{index}", "mixing": rng.random() < 0.6, "units": units, "parts": parts})
    levels = rng.sample([0, 0.1, 0.15, 0.2, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.8, 0.9], rng.choice([1, 2, 3, 10]))
    demand = [[level, rng.randint(1, 9)] for level in levels] if len(levels) > 1 else levels[0] or 0.3
    return {"demand": demand, "subsystem": subsystems}


def unit_chain(units, crews):
    """The generator of (capacity, mtbf, mttr) units and their queue, and each state's output. State 0 is all-new."""
    states = [order for count in range(len(units) + 1) for order in itertools.permutations(range(len(units)), count)]
    rates = np.zeros((len(states), len(states)))
    for row, failed in enumerate(states):
        for unit, (_, mtbf, mttr) in enumerate(units):
            if unit not in failed:
                rates[row, states.index((*failed, unit))] += 1 / mtbf
            elif failed.index(unit) < crews:
                rates[row, states.index(tuple(other for other in failed if other != unit))] += 1 / mttr
    delivered = [sum(unit[0] for index, unit in enumerate(units) if index not in failed) for failed in states]
    return rates - np.diag(rates.sum(axis=1)), np.array(delivered)
