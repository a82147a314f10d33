"""Random plants with prices, upkeep and obsolete parts, and their every design. Nothing here uses optalloc."""

import itertools
import random
from typing import NamedTuple

from upgrade_samples import designs_of, random_problem, system_availability


class System(NamedTuple):
    counts: dict
    """By subsystem and part."""
    availability: float
    uses: dict
    running: float


def random_plant(seed):
    """In series or a structure, with existing units and price lists, for least life-cycle cost or most NPV."""
    rng, plant = random.Random(seed), random_problem(seed)
    data = {key: plant[key] for key in ("subsystem", "structure") if key in plant}
    for subsystem in data["subsystem"]:
        for part in subsystem["parts"]:
            part["upkeep"] = rng.choice([0, 0.05, 0.4, 2])
            part["uses"]["cost"] = _dearer(part["uses"]["cost"])
        if len(subsystem["parts"]) > 1 and rng.random() < 0.4:
            subsystem["parts"][0]["obsolete"] = True
    economics = {"downtime_cost": rng.choice([20, 300]), "service_life": rng.choice([3, 25])}
    economics["discount_rate"] = rng.choice([0, 0.07])
    data |= rng.choice([{"minimize": "life_cycle_cost"}, {"maximize": "npv"}])
    data["economics"] = economics | ({"revenue": 90} if "maximize" in data else {})
    data["limits"] = rng.choice([{}, {"floor": 30}, {"cost": 300_000}])
    return data | rng.choice([{}, {}, {"require": {"availability": 0.9}}])


def _dearer(use):
    return {"by_count": [round(2000 * total) for total in use["by_count"]]} if isinstance(use, dict) else 2000 * use


def _obtainable(subsystem):
    for counts, up, uses, running in designs_of(subsystem, ["cost"]):
        pairs = list(zip(counts, subsystem["parts"], strict=True))
        if all(n <= subsystem.get("existing", {}).get(part["name"], 0) for n, part in pairs if part.get("obsolete")):
            named = {(subsystem["name"], part["name"]): n for n, part in pairs}
            yield named, up, uses, running + sum(n * part["upkeep"] for n, part in pairs)


def every_system(data):
    """Those that keep to the limits and the floor."""
    for chosen in itertools.product(*(list(_obtainable(each)) for each in data["subsystem"])):
        uses = {name: sum(own[2][name] for own in chosen) for name in ("cost", "floor")}
        if all(uses[name] <= limit + 1e-9 for name, limit in data["limits"].items()):
            up = system_availability(data, [own[1] for own in chosen])
            if up >= data.get("require", {}).get("availability", 0):
                counts = {key: count for own in chosen for key, count in own[0].items()}
                yield System(counts, up, uses, sum(own[3] for own in chosen))


def present_value(data, system):
    """Its life-cycle cost or its NPV, added up a year at a time."""
    money = data["economics"]
    a_year = 8760 * (system.running + money["downtime_cost"] * (1 - system.availability))
    a_year -= 8760 * money.get("revenue", 0) * system.availability
    years = range(1, money["service_life"] + 1)
    cost = system.uses["cost"] + sum(a_year / (1 + money["discount_rate"]) ** year for year in years)
    return -cost if "maximize" in data else cost


def best_value(data, systems):
    return (max if "maximize" in data else min)((present_value(data, each) for each in systems), default=None)
