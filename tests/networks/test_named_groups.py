import numpy as np
import pytest

import optalloc
from optalloc import InputError, Structure, parallel, series
from optalloc.simulation.network import Network


def problem(structure, names="ABC", **keys):
    subsystems = [{"name": name, "units": 1, "parts": [{"name": "p", "reliability": 0.9}]} for name in names]
    return optalloc.load({"structure": structure, "subsystem": subsystems, **keys})


def ladder(rungs):
    """Two out of three, with each rung using both groups of the one below. Unfolded, it doubles with each."""
    groups = {"x0": {"parallel": ["A", "B"]}, "y0": {"parallel": ["C", {"series": ["A", "B"]}]}}
    for rung in range(rungs):
        below = [f"x{rung}", f"y{rung}"]
        groups |= {f"x{rung + 1}": {"series": below}, f"y{rung + 1}": {"parallel": below}}
    return {"series": [f"x{rungs}", f"y{rungs}"], "groups": groups}


@pytest.mark.parametrize("rungs", [0, 1, 1500])
def test_named_groups_are_evaluated_saved_and_simulated_without_unfolding(rungs):
    made = problem(ladder(rungs))
    result = optalloc.evaluate(made)
    assert result.measures["unreliability"] == pytest.approx(3 * 0.01 * 0.9 + 0.001, rel=1e-13, abs=0)
    assert optalloc.Problem.from_dict(made.to_dict()) == made
    states = np.array([[state >> bit & 1 for state in range(8)] for bit in range(3)], dtype=bool)
    assert (Network(made).combine(states) == (states.sum(axis=0) >= 2)).all()


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"series": ["g"], "groups": {"g": series("A", "B", "C", "h"), "h": series("g")}}, 'itself, through "h"'),
        ({"series": ["A", "B", "C"], "groups": {"g": series("A")}}, '"g" is never used'),
        ({"series": ["A", "B", "C"], "groups": {"A": series("B")}}, "both a group and a subsystem"),
        ({"series": ["g", {"paths": [["g", "C"]]}], "groups": {"g": series("A", "B")}}, '"g" is a group'),
        ({"series": ["A", {"series": ["g"], "groups": {"g": series("B", "C")}}]}, "outermost"),
        ({"series": ["A", "B", "pump"], "groups": {"pumps": series("C")}}, 'Did you mean "pumps"'),
        ({"series": ["g"], "groups": {"g": {"seres": ["A"]}}}, 'groups.g: .*Did you mean "series"'),
    ],
)
def test_bad_groups_are_explained(structure, message):
    with pytest.raises(InputError, match=message):
        problem(structure)


def doubling(times, group_of):
    group = {"series": ["A", "B", "C"]}
    for _ in range(times):
        group = group_of(group, group)
    return group


@pytest.mark.parametrize("group_of", [parallel, lambda *members: {"parallel": list(members)}])
def test_a_shared_group_is_checked_once_or_refused(group_of):
    structure = problem(doubling(17, group_of)).replace({"name": "again"}).structure
    assert isinstance(structure, Structure) and len(list(structure.parts())) == 18
    with pytest.raises(InputError, match=r"over 1,000,000 members.*Name"):
        problem(doubling(45, group_of))
