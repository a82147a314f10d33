"""Tested subsystems that back each other up are averaged over time after they are combined."""

import itertools

import pytest
from scipy.integrate import quad_vec

from optalloc import InputError, Problem, evaluate, frontier, solve
from tested_chain import Reference


def block(name, mtbf, interval, units=1, price=1, **keys):
    part = {"name": "P", "mtbf": mtbf, "mttr": 8, "common_cause": 0.05, "uses": {"cost": price}}
    tests = {"test_interval": interval} if interval else {}
    return {"name": name, "units": units, "parts": [part], **tests, **keys}


def problem(blocks, structure, **top):
    return Problem.from_dict({"subsystem": blocks, "structure": structure, **top})


def test_a_pair_of_subsystems_is_a_subsystem_of_two_different_units():
    parts = [{"name": "A", "mtbf": 1e6, "mttr": 8}, {"name": "B", "mtbf": 3e5, "mttr": 24, "coverage": 0.5}]
    apart = [{"name": part["name"], "units": 1, "test_interval": 8760, "parts": [part]} for part in parts]
    one = {"name": "both", "lineup": ["A", "B"], "test_interval": 8760, "parts": parts}
    result, same = evaluate(problem(apart, {"parallel": ["A", "B"]})), evaluate(Problem.from_dict({"subsystem": [one]}))
    for key in ("unavailability", "mtbf", "mttr"):
        assert result.measures[key] == pytest.approx(same.measures[key], rel=1e-9, abs=0)
    first, second = (own.measures["unavailability"] for own in result.subsystems)
    assert first * second / result.measures["unavailability"] == pytest.approx(0.75, abs=0.01)
    # Making either one perfect would remove all the downtime.
    assert result.subsystems[0].importance * first == pytest.approx(result.measures["unavailability"], rel=1e-9, abs=0)


def test_different_intervals_an_untested_member_and_a_series():
    blocks = [block("A", 2000, 200, 2), block("B", 3000, 300), block("C", 100, None), block("D", 9000, 170)]
    result = evaluate(problem(blocks, {"series": [{"required": 2, "of": ["A", "B", "C"]}, "D"]}))
    a, b, d = (
        Reference(each["parts"] * each["units"], 1, each["test_interval"]) for each in blocks if each != blocks[2]
    )

    def lost(time):
        x, y, z = a.at(time)[0], b.at(time)[0], 8 / 108
        return x * y + x * z + y * z - 2 * x * y * z

    voted = quad_vec(lost, 0, 600, points=[200, 300, 400], epsrel=1e-10)[0] / 600
    assert result.measures["availability"] == pytest.approx((1 - voted) * (1 - d.means()[0]), rel=1e-10, abs=0)


GOALS = [
    {"maximize": "availability", "limits": {"cost": 11}},
    {"maximize": "mtbf", "limits": {"cost": 11}},
    {"minimize": "cost", "require": {"availability": 0.9957}},
    {"minimize": "total_cost", "economics": {"downtime_cost": 3000}, "require": {"mtbf": 2500}},
]
STRUCTURE = {"series": [{"parallel": ["A", {"series": ["B", "C"]}]}, "D"]}


def blocks_of(a, a_interval, b, b_interval, c, d):
    tested = {"costs": {"test": 150, "per_spare": 0.2}}
    return [
        block("A", 2000, a_interval, a, 3, **tested),
        block("B", 3000, b_interval, b, 2, **tested),
        block("C", 500, None, c, costs={"per_spare": 0.1}),
        block("D", 2500, None, d, costs={"per_spare": 0.3}),
    ]


CHOICES = ([1, 2], [200, 400], [1, 2], [300, 400], [1, 2], [1, 2])


@pytest.fixture(scope="module")
def every_design():
    top = {"economics": {"downtime_cost": 3000}}
    return [evaluate(problem(blocks_of(*each), STRUCTURE, **top)) for each in itertools.product(*CHOICES)]


@pytest.mark.parametrize("goal", GOALS, ids=lambda goal: goal.get("maximize") or goal["minimize"])
def test_the_optimum_is_that_of_every_design(goal, every_design):
    name = goal.get("maximize") or goal["minimize"]
    fitting = [
        (each.measures | each.uses)[name]
        for each in every_design
        if each.uses["cost"] <= goal.get("limits", {}).get("cost", 99)
        and all(each.measures[key] >= floor for key, floor in goal.get("require", {}).items())
    ]
    assert 0 < len(fitting) < len(every_design)
    result = solve(problem(blocks_of(*CHOICES), STRUCTURE, **goal))
    assert result.status == "optimal"
    assert result.objective == pytest.approx((max if "maximize" in goal else min)(fitting), rel=1e-10, abs=0)
    assert result.bound == pytest.approx(result.objective, rel=1e-8, abs=0)


def test_a_floor_on_reliability_is_met_beside_the_mean_availability():
    goal = {"minimize": "cost", "mission_time": 300, "require": {"availability": 0.9, "reliability": 0.98}}
    result = solve(problem(blocks_of(*CHOICES), STRUCTURE, **goal))
    assert result.measures["reliability"] >= 0.98
    # The reliability of tested subsystems that back each other up is only a lower bound, so nothing is proven.
    assert result.status == "feasible"


def test_a_floor_that_the_product_of_the_means_would_seem_to_meet():
    def pair(units):
        blocks = [block("A", 1e5, 1000, units, 2), block("B", 1e5, 1000, units, 3)]
        return problem(blocks, {"parallel": ["A", "B"]}, minimize="cost", require={"availability": 0.99997})

    single = evaluate(pair(1))
    assert single.subsystems[0].measures["unavailability"] ** 2 < 3e-5 < single.measures["unavailability"]
    result = solve(pair({"min": 1}))
    assert (result.status, result.objective) == ("optimal", 7)


@pytest.mark.parametrize(
    ("top", "keys"), [({"uncertainty": True}, {"error_factor": 3}), ({"demand": 5}, {"capacity": 5})]
)
def test_other_ways_of_combining_subsystems_are_refused(top, keys):
    blocks = [each | {"parts": [each["parts"][0] | keys]} for each in (block("A", 2000, 200), block("B", 3000, 200))]
    with pytest.raises(InputError, match="tested and back each other up"):
        evaluate(problem(blocks, {"parallel": ["A", "B"]}, **top))


def test_a_frontier_gives_the_figures_of_its_designs():
    blocks = [block("A", 2000, 200, {"max": 3}, 2), block("B", 3000, 400, {"max": 3}, 3)]
    points = frontier(problem(blocks, {"parallel": ["A", "B"]}, maximize="availability", limits={"cost": 12})).points
    assert len(points) > 2
    for point in points:
        fixed = [each | {"units": own.units} for each, own in zip(blocks, point.subsystems, strict=True)]
        assert point.objective == pytest.approx(
            evaluate(problem(fixed, {"parallel": ["A", "B"]})).measures["availability"], rel=1e-6, abs=0
        )


@pytest.mark.parametrize(
    ("interval", "message"), [({"min": 100, "max": 900}, "Give a list of values"), (314.159, "come round together")]
)
def test_what_has_no_exact_mean_is_refused(interval, message):
    blocks = [block("A", 2000, 200), block("B", 3000, interval)]
    with pytest.raises(InputError, match=message):
        solve(problem(blocks, {"parallel": ["A", "B"]}, maximize="availability"))
