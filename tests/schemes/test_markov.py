import math

import pytest
from numpy.testing import assert_allclose

import optalloc
from unit_chains import ActiveChain, block_of, curve_of, figures_of

UNIT = {"start": "up", "down": ["down"], "transitions": [["up", "down", 0.5], ["down", "up", 2]]}


def chain_of(**keys):
    block = block_of("markov", **UNIT | keys)
    scheme = optalloc.schemes.scheme_named("markov")
    return next(scheme.designs(block, scheme.unit_counts(block).low))


def problem_of(top=None, **keys):
    return optalloc.Problem.from_dict({**(top or {}), "subsystem": [{"name": "S", "scheme": "markov", **UNIT, **keys}]})


def test_a_chain_written_out_gives_the_figures_of_its_model():
    units = [{"mtbf": 1e6, "mttr": 1}, {"mtbf": 2e6, "mttr": 4}, {"mtbf": 5e5, "mttr": 2}]
    truth = ActiveChain(units, 1, "immediate")
    design = chain_of(
        mission_time=1000,
        start="0",
        down=[str(state) for state, down in enumerate(truth.down) if down],
        transitions=[[str(source), str(target), float(rate)] for source, target, rate in reversed(truth.moves)],
    )
    assert figures_of(design, "availability") == pytest.approx(
        truth.long_run() | {"states": 0, "transitions": 0}, rel=1e-12, abs=0
    )
    assert figures_of(design, "mttf")["mttf"] == pytest.approx(truth.mttf(), rel=1e-12, abs=0)
    assert_allclose(list(figures_of(design, "reliability").values()), truth.at(1000, "reliability"), rtol=1e-12)
    assert_allclose(curve_of(design, [3], "availability")[:, 0], truth.at(3, "availability"), rtol=1e-12)


def test_costs_fall_on_states_and_transitions_loops_included():
    transitions = [["up", "down", 0.5, 10], ["down", "up", 2], ["up", "up", 3, 1]]
    found = figures_of(chain_of(transitions=transitions, state_costs={"down": 100, "up": 1}), "availability")
    assert (found["states"], found["transitions"]) == pytest.approx((20.8, 0.8 * (5 + 3)), rel=1e-6, abs=0)


def test_no_way_down_never_fails():
    transitions = [["up", "down", "wear"], ["down", "up", 2]]
    measures = optalloc.evaluate(
        problem_of({"mission_time": 5}, transitions=transitions, parameters={"wear": 0})
    ).measures
    assert (measures["unreliability"], measures["unavailability"], measures["mttf"]) == (0, 0, math.inf)


def test_no_way_up_has_no_long_run():
    measures = optalloc.evaluate(problem_of({"mission_time": 2}, transitions=[["up", "down", 0.5]])).measures
    assert measures == pytest.approx(
        {"reliability": 1 / math.e, "unreliability": 1 - 1 / math.e, "mttf": 2}, rel=1e-6, abs=0
    )


def test_several_closed_classes_count_by_their_chances():
    transitions = [["new", "up", 3], ["new", "lost", 1], *UNIT["transitions"]]
    found = figures_of(chain_of(start="new", down=["down", "lost"], transitions=transitions), "availability")
    assert (found["availability"], found["frequency"]) == pytest.approx((0.75 * 0.8, 0.75 * 0.4), rel=1e-6, abs=0)


def test_a_start_that_is_down_has_failed_at_once():
    design = chain_of(start="down", mission_time=1)
    assert figures_of(design, "mttf") == {"mttf": 0}
    assert figures_of(design, "reliability") == {"unreliability": 1, "reliability": 0}
    assert figures_of(design, "availability")["availability"] == pytest.approx(0.8, rel=1e-6, abs=0)


def test_parts_give_only_their_uses():
    parts = [{"name": "A", "uses": {"cost": 3}}, {"name": "B", "uses": {"cost": 4}}]
    assert optalloc.evaluate(problem_of(parts=parts)).uses == {"cost": 7}
    assert optalloc.evaluate(problem_of(parts=parts[:1], units=2)).uses == {"cost": 6}


def test_a_parameter_is_chosen_over_a_range_that_starts_at_zero():
    # Services at rate x cost 1 each and catch a worn unit, which otherwise fails at a cost of 50.
    transitions = [
        ["up", "worn", 1],
        ["worn", "down", 1, 50],
        ["down", "up", 1e9],
        ["worn", "up", "x", 1],
        ["up", "up", "x", 1],
    ]
    problem = problem_of({"minimize": "total_cost"}, transitions=transitions, parameters={"x": {"min": 0, "max": 40}})
    result = optalloc.solve(problem, gap=1e-4)
    best = 2 * math.sqrt(50) - 2
    assert result.objective == pytest.approx(best, rel=1e-4, abs=0)
    assert best * (1 - 2e-4) <= result.bound <= best


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": None}, "needs start"),
        ({"down": []}, "needs down"),
        ({"transitions": []}, "needs transitions"),
        ({"start": "upp"}, 'start: no transition has the state "upp". Did you mean "up"'),
        ({"down": ["dwon"]}, 'down: no transition has the state "dwon". Did you mean "down"'),
        ({"state_costs": {"idle": 1}}, 'state_costs: no transition has the state "idle"'),
        ({"transitions": [["up", "down", 1], ["down", "pu", 1]]}, '"pu" is up and is never left'),
        ({"transitions": [["up", "down", 1], ["dwon", "up", 1]]}, '"dwon" cannot be reached from "up"'),
        ({"transitions": [["up", "down", -1]]}, "negative"),
        ({"parameters": {"mu": 1}}, 'no transition has the rate "mu"'),
        ({"units": 2}, "does not depend on units"),
    ],
)
def test_a_faulty_chain_gets_a_clear_message(keys, message):
    with pytest.raises(optalloc.InputError, match=message):
        optalloc.evaluate(problem_of(**keys))
