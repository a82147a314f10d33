"""The same question gets the same answer by every route: solve, frontier, sweep, the advice, and the command."""

import json
import random

import pytest

import optalloc
from optalloc.io.problem_file import toml_of
from optalloc.model.formatting import amount, measure

KINDS = ("mission", "comes back", "repaired", "tested", "capacity", "stock", "train")
STRUCTURES = (
    None,
    {"series": [{"parallel": ["A", "B"]}, "C"]},
    {"parallel": ["A", {"series": ["B", "C"]}]},
    {"required": 2, "of": ["A", "B", "C"]},
)


def drawn(kind, seed):
    """A problem with no objective, and the measure to ask of it."""
    draw = random.Random(f"{kind} {seed}")

    def part(name):
        made = {"name": name, "mtbf": draw.randint(8, 60) * 100}
        made["uses"] = {"cost": draw.randint(1, 4), "mass": draw.randint(1, 3)}
        if kind == "stock":
            return made | {"resupply_time": draw.randint(100, 900)}
        made |= {} if kind == "mission" else {"mttr": draw.randint(10, 90)}
        made |= {"capacity": draw.choice([50, 100])} if kind == "capacity" else {}
        return made | ({"common_cause": 0.05} if kind != "comes back" and draw.random() < 0.3 else {})

    def subsystem(name):
        if kind == "stock":
            return {"name": name, "scheme": "stock", "parts": [part(name)]}
        made = {"name": name, "parts": [part(each) for each in "XY"[: draw.randint(1, 2)]]}
        if kind in ("comes back", "tested", "train") or draw.random() < 0.5:
            made["units"] = {"max": 2 if kind == "comes back" else 3}
        if kind == "tested":
            return made | {"test_interval": draw.choice([100, [100, 200]])}
        if kind == "mission" and draw.random() < 0.3:
            made["existing"] = {"X": 1}
        crews = {} if kind in ("mission", "capacity") else {"crews": 1}
        return made | draw.choice([{}, {"mixing": kind != "comes back"}, {"scheme": "standby", **crews}])

    top = {"subsystem": [subsystem(name) for name in "ABC"], "limits": {"mass": draw.randint(12, 20)}}
    if kind == "train":
        top["structure"] = {"series": [{"train": {"series": ["A", "B"]}, "copies": {"min": 1, "max": 2}}, "C"]}
    elif kind == "capacity":
        top["demand"] = draw.choice([100, [[100, 1], [50, 3]]])
    elif kind == "stock":
        top["fleet"] = {"size": 4}
    elif structure := draw.choice(STRUCTURES[kind == "comes back" :]):
        top["structure"] = structure
    on_a_mission = kind in ("mission", "comes back")
    return top | ({"mission_time": 1000} if on_a_mission else {}), "reliability" if on_a_mission else "availability"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_every_route_agrees(kind, seed, command, workspace):
    data, name = drawn(kind, seed)
    fails, budgets = f"un{name}", (12, 15, 18)

    def asked(budget, **question):
        return data | question | {"limits": {"cost": budget, **data["limits"]}}

    def near(figure):
        return pytest.approx(figure, rel=1e-7, abs=0)

    best = [optalloc.solve(optalloc.load(asked(budget, maximize=name))) for budget in budgets]
    assert {each.status for each in best} == {"optimal"}
    lost = [each.measures[fails] for each in best]

    problem = optalloc.load(asked(budgets[-1], maximize=name))
    curve = optalloc.frontier(problem, "cost").to_frame()
    assert [curve[curve["cost"] <= budget][fails].min() for budget in budgets] == near(lost)
    assert optalloc.sweep(problem, {"limits.cost": list(budgets)})[fails].tolist() == near(lost)

    (workspace / "problem.toml").write_text(toml_of(asked(budgets[1], maximize=name)))
    printed = json.loads(command("solve", "problem.toml", "--json").out)
    assert (printed["status"], printed["measures"][fails]) == ("optimal", near(lost[1]))

    # A floor between what the least budget and the greatest can reach takes the budget at which the curve passes it.
    floor = 1 - (lost[0] + 3 * lost[-1]) / 4 if lost[-1] < 0.7 * lost[0] else 1 - 0.5 * lost[0]
    enough = curve[curve[name] >= floor]["cost"].tolist()
    cheapest = optalloc.solve(optalloc.load(asked(budgets[-1], minimize="cost", require={name: floor})))
    assert cheapest.objective == (enough[0] if enough else None)
    refused = optalloc.solve(optalloc.load(asked(budgets[0], minimize="cost", require={name: floor})))
    if refused.status == "unknown":
        assert "combined by their means" in refused.warnings[0]
        return
    assert f"{measure(name, best[0].objective)} is the most that can be reached" in refused.reason
    if enough:
        assert f"a cost limit of {amount(enough[0])}, not" in refused.reason
