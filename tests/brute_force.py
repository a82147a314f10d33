"""Small random problems, and their every design by formulas that the product does not use."""

import itertools
import math
from fractions import Fraction

import numpy as np


def exact(number):
    return Fraction(repr(number))


def k_of_n(required, chances):
    """The chance of too few working, and of each unit being critical, summed over every state."""
    fails, critical = 0, [0] * len(chances)
    for state in itertools.product((0, 1), repeat=len(chances)):
        weight = math.prod(p if up else 1 - p for p, up in zip(chances, state, strict=True))
        fails += weight * (sum(state) < required)
        for unit, up in enumerate(state):
            critical[unit] += weight * (up and sum(state) == required)
    return fails, critical


def active_designs(subsystem):
    """Each design as (chance of working, outages per up time, uses), in exact fractions."""
    required, units = subsystem["required"], subsystem["units"]
    counts = units if isinstance(units, list) else range(units["min"], units["max"] + 1)
    for count in (count for count in counts if count >= required):
        for parts in itertools.combinations_with_replacement(subsystem["parts"], count):
            if not subsystem["mixing"] and any(part is not parts[0] for part in parts):
                continue
            lives = [exact(part.get("mtbf", 1)) for part in parts]
            chances = [
                exact(part["reliability"]) if "reliability" in part else life / (life + exact(part["mttr"]))
                for part, life in zip(parts, lives, strict=True)
            ]
            fails, critical = k_of_n(required, chances)
            rate = sum(weight / life for weight, life in zip(critical, lives, strict=True)) / (1 - fails)
            yield (
                1 - fails,
                rate,
                {name: sum(exact(part["uses"][name]) for part in parts) for name in ("cost", "weight")},
            )


def series_designs(spec):
    """Every design of a series of active subsystems that keeps to the limits."""
    limits = {name: exact(limit) for name, limit in spec.get("limits", {}).items()}
    found = [(1, 0, {"cost": 0, "weight": 0})]
    for subsystem in spec["subsystem"]:
        found = [
            (works * more_works, rate + more_rate, {name: uses[name] + more[name] for name in uses})
            for more_works, more_rate, more in active_designs(subsystem)
            for works, rate, uses in found
            if all(uses[name] + more[name] <= limit for name, limit in limits.items())
        ]
    return found


def random_series(seed, repaired=False):
    """With k-of-n steps, ties, free parts, decimal limits and failure chances from 1e-15 to nearly 1."""
    rng = np.random.default_rng(seed)

    def part(name):
        uses = {resource: float(rng.choice([0, 0.1, 0.2, 0.3, 0.7, 1.1])) for resource in ("cost", "weight")}
        if repaired:
            return {
                "name": name,
                "mtbf": int(rng.choice([20, 100, 9000])),
                "mttr": int(rng.integers(1, 30)),
                "uses": uses,
            }
        return {
            "name": name,
            "reliability": float(rng.choice([0.01, 0.5, 0.9, 0.9, 0.97, 0.9999, 0.99999])),
            "uses": uses,
        }

    subsystems = [
        {
            "name": f"S{number}",
            "required": int(rng.choice([1, 1, 2])),
            "units": [1, 2, 4] if rng.random() < 0.2 else {"min": 1, "max": 3},
            "mixing": bool(rng.random() < 0.5),
            "parts": [part(name) for name in "AB"[: rng.integers(1, 3)]],
        }
        for number in range(rng.integers(1, 4))
    ]
    limits = {name: round(float(rng.uniform(0.3, 1.3)) * len(subsystems), 1) for name in ("cost", "weight")}
    return {"limits": limits, "subsystem": subsystems}
