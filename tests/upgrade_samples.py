"""Random problems with existing plant, price lists and optional blocks, and their answers by trying every design.

Nothing here uses optalloc. Units are active and independent, so each subsystem is a sum over its units' states.
"""

import itertools
import math
import random

STRUCTURES = {
    "series": None,
    "parallel then series": [["S0", "S2"], ["S1", "S2"]],
    "two of three": [["S0", "S1"], ["S0", "S2"], ["S1", "S2"]],
}


def random_problem(seed):
    rng = random.Random(seed)
    paths = rng.choice(list(STRUCTURES.values()))
    subsystems = [_random_subsystem(rng, f"S{place}", optional=bool(paths)) for place in range(3)]
    data = {"subsystem": subsystems, "sunk": rng.choice([["cost"], ["cost", "floor"], []])}
    data |= {"structure": {"paths": paths}} if paths else {}
    limits = {"cost": rng.randint(20, 220), "floor": rng.randint(12, 40)}
    goals = [
        {"maximize": "availability", "limits": limits},
        {"minimize": "cost", "require": {"availability": rng.choice([0.7, 0.9, 0.98])}, "limits": {"floor": 40}},
        {"minimize": "total_cost", "economics": {"downtime_cost": 60}, "limits": limits},
    ]
    return data | rng.choice(goals)


def _random_subsystem(rng, name, optional):
    def use(low, high):
        each = rng.randint(low, high)
        # Each count has its own discount, so the total often falls as the count rises.
        totals = [round(each * count * rng.uniform(0.4, 1.2), 1) for count in range(1, rng.randint(3, 5))]
        return rng.choice([each, {"by_count": totals}])

    parts = [
        {"name": kind, "mtbf": rng.randint(200, 900), "mttr": 60, "uses": {"cost": use(10, 40), "floor": use(2, 6)}}
        for kind in "ABC"[: rng.randint(1, 3)]
    ]
    subsystem = {"name": name, "parts": parts, "required": rng.choice([1, 1, 2]), "mixing": rng.random() < 0.6}
    subsystem |= {"units": {"min": 0 if optional and rng.random() < 0.5 else 1, "max": 4}, "costs": {"per_spare": 0.5}}
    return subsystem | ({"existing": {"A": rng.randint(0, 2)}} if rng.random() < 0.7 else {})


def designs_of(subsystem, sunk):
    """Each design's counts, availability, uses and running cost."""
    parts, units = subsystem["parts"], subsystem["units"]
    for counts in itertools.product(range(units["max"] + 1), repeat=len(parts)):
        total = sum(counts)
        allowed = subsystem["required"] <= total <= units["max"] or total == units["min"] == 0
        if not allowed or (sum(map(bool, counts)) > 1 and not subsystem["mixing"]):
            continue
        lists = [(count, use) for count, part in zip(counts, parts, strict=True) for use in part["uses"].values()]
        if any(isinstance(use, dict) and count > len(use["by_count"]) for count, use in lists):
            continue
        uses = dict.fromkeys(("cost", "floor"), 0.0)
        for (count, part), name in itertools.product(zip(counts, parts, strict=True), uses):
            bought = max(count - subsystem.get("existing", {}).get(part["name"], 0) * (name in sunk), 0)
            use = part["uses"][name]
            uses[name] += [0, *use["by_count"]][bought] if isinstance(use, dict) else use * bought
        yield counts, availability(subsystem, counts), uses, 0.5 * max(total - subsystem["required"], 0)


def availability(subsystem, counts):
    pairs = zip(counts, subsystem["parts"], strict=True)
    ups = [part["mtbf"] / (part["mtbf"] + part["mttr"]) for count, part in pairs for _ in range(count)]
    return chance(ups, lambda state: sum(state) >= subsystem["required"])


def chance(ups, works):
    states = filter(works, itertools.product((0, 1), repeat=len(ups)))
    return sum(math.prod(up if on else 1 - up for up, on in zip(ups, state, strict=True)) for state in states)


def system_availability(data, ups):
    paths = data.get("structure", {}).get("paths", [["S0", "S1", "S2"]])
    return chance(ups, lambda state: any(all(state[int(name[1])] for name in path) for path in paths))


def every_system(data):
    """The availability, uses and running cost of each design that keeps to the limits."""
    for chosen in itertools.product(*(list(designs_of(each, data["sunk"])) for each in data["subsystem"])):
        uses = {name: sum(own[2][name] for own in chosen) for name in ("cost", "floor")}
        if all(uses[name] <= limit + 1e-9 for name, limit in data["limits"].items()):
            yield system_availability(data, [own[1] for own in chosen]), uses, sum(own[3] for own in chosen)


def best_objective(data):
    systems = [each for each in every_system(data) if each[0] >= data.get("require", {}).get("availability", 0)]
    if "maximize" in data:
        return max((up for up, _, _ in systems), default=None)
    if data["minimize"] == "cost":
        return min((uses["cost"] for _, uses, _ in systems), default=None)
    return min((running + 60 * (1 - up) for up, _, running in systems), default=None)
