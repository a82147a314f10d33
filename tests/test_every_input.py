"""No input is ignored in silence: moving each declared key must change the answer, be warned of, or be refused."""

import pytest

import optalloc
from optalloc.model.subsystem import all_keys

UNIT = {"name": "A", "mtbf": 2000, "uses": {"cost": 3}}
MENDED = UNIT | {"mttr": 40}
OTHER = {"name": "B", "mtbf": 900, "mttr": 25, "uses": {"cost": 2}}
CHAIN = {"start": "up", "down": ["down"], "transitions": [["up", "down", 1e-3], ["down", "up", 0.1]]}
STOCKED = {"name": "A", "mtbf": 2000, "uses": {"cost": 3}}

PLANTS = {
    "one unit": {"units": 1, "parts": [MENDED]},
    "plain reliability": {"units": 2, "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 3}}]},
    "active": {"units": 3, "parts": [MENDED]},
    "active, no repair": {"units": 3, "parts": [UNIT]},
    "active, tested": {"units": 2, "test_interval": 700, "parts": [MENDED]},
    "standby": {"scheme": "standby", "units": 3, "parts": [MENDED]},
    "standby, no repair": {"scheme": "standby", "units": 3, "parts": [UNIT]},
    "standby, no spare": {"scheme": "standby", "units": 1, "parts": [MENDED]},
    "sequential": {"scheme": "sequential", "lineup": ["B", "A"], "parts": [MENDED, OTHER]},
    "sequential, first unit": {"scheme": "sequential", "lineup": ["A", "B"], "parts": [MENDED, OTHER]},
    "load sharing": {"scheme": "load_sharing", "units": 2, "parts": [MENDED]},
    "priority": {"scheme": "priority", "lineup": ["B", "A"], "parts": [MENDED, OTHER]},
    "inspected pair": {"scheme": "inspected_pair", "inspection_time": 3, "parts": [MENDED]},
    "markov": {"scheme": "markov", **CHAIN, "parts": [{"name": "A", "uses": {"cost": 3}}]},
    "stock": {"scheme": "stock", "parts": [STOCKED | {"resupply_time": 900}]},
    "kit": {"scheme": "stock", "parts": [STOCKED]},
}
BY_KIND = {
    "time": (30, 300),
    "duration": (30, 300),
    "rate": (1e-3, 1e-2),
    "probability": (0.1, 0.6),
    "success": (0.5, 0.999999),
    "count": (1, 2),
    "amount": (2, 5),
    "flag": (True, False),
}
OWN_VALUES = {
    "repair": ("none", "deferred"),
    "discipline": ("head_of_line", "preemptive_resume"),
    "hidden_failures": ("all", "spares"),
    "crews": (1, 5),
    "parent": ("S", "T"),
    "min_stock": (1, 30),
    "min_order": (1, 30),
    "max_stock": (0, 30),
    "parameters": ({"x": 0.1}, {"x": 0.2}),
    "state_costs": ({"down": 1}, {"down": 2}),
    "at_sites": ({"depot": {"owned": 1}}, {"depot": {"owned": 2}}),
    "site_stock": ({"depot": 1}, {"depot": 2}),
    "uses": ({"cost": 1}, {"cost": 2}),
    "existing": ({"A": 1}, {"A": 2}),
}
NOT_FIGURES = {"name", "description", "scheme", "parts", "lineup", "today", "costs", "start", "down", "transitions"}
"""They name or hold other inputs. `costs` is moved key by key below."""
ONLY_PERMITS = {"mixing"}
TOP = {
    "fleet.size": (2, 5),
    "fleet.utilisation": (0.3, 0.6),
    "economics.downtime_cost": (1, 2),
    "economics.revenue": (1, 2),
    "economics.unserved_cost": (1, 2),
    "economics.restart_basis": ("long_run", "first_failure"),
    "economics.service_life": (5, 20),
    "economics.discount_rate": (0.05, 0.1),
    "economics.capital": ("cost", "price"),
    "economics.per_system": (True, False),
    "demand": (1, 2),
    "uncertainty": (False, True),
    "confidence": (0.5, 0.9),
    "draws": (1000, 2000),
    "seed": (1, 2),
    "sunk": ([], ["cost"]),
    "pipeline": ("exact", "metric"),
}
RESTATED = {
    "top_event",
    "format",
    "name",
    "currency",
    "time_unit",
    "mission_time",
    "maximize",
    "minimize",
    "limits",
    "require",
}
"""The result repeats these, or is judged against them."""


def moves():
    for on, path in (("part", "subsystem.S.parts.A."), ("subsystem", "subsystem.S.")):
        for name, key in all_keys(on).items():
            if name not in NOT_FIGURES | ONLY_PERMITS:
                yield path + name, OWN_VALUES.get(name) or BY_KIND[key.kind]
    for name in optalloc.Costs.model_fields:
        two = ({"coefficient": 1}, {"coefficient": 2}) if name == "repair_capacity" else (1, 2)
        yield f"subsystem.S.costs.{name}", two
    yield from TOP.items()


def outcome(plant, key, value):
    """The figures, or None if the input is refused or warned of."""
    data = {"mission_time": 1000, "subsystem": [{"name": "S", **PLANTS[plant]}]}
    if stocked := PLANTS[plant].get("scheme") == "stock":
        data |= {"minimize": "cost", "require": {"reliability" if plant == "kit" else "availability": 0.97}}
    try:
        problem = optalloc.load(data, {key: value} if value is not None else {})
        result = optalloc.solve(problem) if stocked else optalloc.evaluate(problem)
    except optalloc.InputError:
        return None
    if any(key.rpartition(".")[2] in warning for warning in result.warnings):
        return None
    return result.status, result.measures, result.uses, getattr(result, "baseline", None)


def test_every_key_of_a_problem_is_moved_or_accounted_for():
    held = {"economics", "fleet", "structure", "sites", "defaults", "subsystems", "source", "notes", "warnings"}
    inner = {f"{name.lower()}.{key}" for name in ("Economics", "Fleet") for key in getattr(optalloc, name).model_fields}
    assert {*optalloc.Problem.model_fields, *inner} - held - RESTATED == set(TOP)


@pytest.mark.parametrize("plant", PLANTS)
def test_moving_an_input_changes_the_answer_or_is_warned_of(plant):
    silent = [
        key
        for key, (one, other) in moves()
        if (first := outcome(plant, key, one)) is not None
        and first == outcome(plant, key, other) == outcome(plant, key, None)
    ]
    assert not silent, " ".join(silent)
