import numpy as np
import pytest

from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.solve import evaluate
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.structure import k_of_n, parallel, series


def problem(structure, names="ABC"):
    subsystems = [{"name": name, "units": 1, "parts": [{"name": "p", "reliability": 0.9}]} for name in names]
    return Problem.from_dict({"structure": structure, "subsystem": subsystems})


def nested(depth):
    group = {"series": ["A", "B", "C"]}
    for _ in range(depth - 1):
        group = {"parallel": [group, "A"]}
    return group


@pytest.mark.parametrize(
    "structure",
    [
        {"paths": [["A", "B"], ["A", "C"], ["B", "C"]]},
        {"required": 2, "of": ["A", "B", "C"]},
        k_of_n(2, "A", "B", "C"),
        parallel(series("A", parallel("B", "C")), series("B", "C")),
        {
            "parallel": [
                {"edges": [["in", "A"], ["A", "B"], ["A", "C"], ["B", "out"], ["C", "out"]]},
                {"paths": [["B", "C"]]},
            ]
        },
    ],
)
def test_every_form_of_two_out_of_three(structure):
    made = problem(structure)
    fails = np.array([0.1, 0.2, 0.3])
    for each in (made, Problem.from_dict(made.to_dict())):
        assert diagram_of(each).probabilities(fails, 1 - fails) == pytest.approx((0.098, 0.902), rel=1e-14, abs=0)


@pytest.mark.parametrize("structure", [None, {"paths": [["C", "A", "B"]]}, series("A", series("C", "B"), "A")])
def test_a_series_needs_no_diagram(structure):
    assert diagram_of(problem(structure)) is None


def test_the_deepest_nesting_allowed_is_evaluated():
    fails = np.array([0.1, 0.2, 0.3])
    assert diagram_of(problem(nested(50)).replace({})).probabilities(fails, 1 - fails)[0] == pytest.approx(
        0.1, rel=1e-6, abs=0
    )


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"paths": [["A", "b"], ["C"]]}, 'no subsystem "b". Did you mean "B"'),
        ({"paths": [["in", "A", "B", "C"]]}, "Only edges name the ends"),
        ({"paths": [["A"]]}, '"B" is on no path.*same goes for "C"'),
        ({"edges": [["in", "A"], ["A", "B"], ["C", "out"]]}, 'no path leads from "in" to "out".*no further than "B"'),
        ({"edges": [["in", "A"], ["A", "out"], ["A", "B"], ["B", "C"]]}, '"B" is on no path: it does not lead to'),
        ({"edges": [["in", "A"], ["A", "out"], ["B", "A"], ["C", "B"]]}, '"B" is on no path: nothing leads to it'),
        ({"series": ["A", "B", {"edges": [["in", "C"]]}]}, "no path leads"),
        ({"edges": [["in", "A"], ["in", "out"]]}, "structure.edges.2: an edge runs straight"),
        ({"edges": [["out", "A"]]}, "runs backwards"),
        ({"edges": [["in", "A", "out"]]}, "is not an edge"),
        ({"series": ["A", ["B", "C"]]}, "structure.series.2: a bare list"),
        ({"series": ["A", {"paralel": ["B", "C"]}]}, 'Did you mean "parallel"'),
        ({"series": "ABC"}, "not a list"),
        ({"series": ["A"], "parallel": ["B", "C"]}, "series and parallel"),
        ({"required": 4, "of": ["A", "B", "C"]}, "no larger than"),
        ({"paths": [["A", "B", "C"], []]}, "empty"),
        (nested(51), "nested over 50 deep"),
        (nested(5000), "nested over 50 deep"),
    ],
)
def test_bad_structures_are_explained(structure, message):
    with pytest.raises(InputError, match=message):
        problem(structure)


def test_a_subsystem_may_not_be_named_as_an_end():
    with pytest.raises(InputError, match=r'subsystem "out".*Rename'):
        problem({"edges": [["in", "A"], ["A", "out"]]}, ["A", "out"])


def test_a_diagram_past_the_limit_is_an_input_error(monkeypatch):
    monkeypatch.setattr("optalloc_solvers.bdd.program.MAX_JOINS", 1000)
    names = [f"S{number}" for number in range(200)]
    with pytest.raises(InputError, match="structure: it is too interconnected"):
        diagram_of(problem(k_of_n(100, *names), names))


def test_a_subsystem_that_no_route_needs_is_noted():
    edges = [["in", "A"], ["A", "B"], ["B", "C"], ["C", "B"], ["B", "out"]]
    assert evaluate(problem({"edges": edges})).notes == ['No route from end to end needs "C". Check the structure.']
