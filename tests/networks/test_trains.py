"""Trains: optima against enumeration, and every route against the same plant written out by hand."""

import itertools
import json
import math

import numpy as np
import pytest

import optalloc
from optalloc import InputError
from train_samples import SHAPES, parallel, sample, series, train


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0)


def middling(designs, key, rng):
    """A value that rules out some designs, and that none has exactly unless it is a whole number."""
    value = sorted(design[key] for design in designs)[int(len(designs) * rng.uniform(0.3, 0.8))]
    return value if isinstance(value, int) else value * (1 - 1e-7)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES)
def test_the_optimum_is_that_of_enumeration(shape, seed):
    keys, designs, rng = sample(shape, seed)
    limits = {name: middling(designs, name, rng) for name in ("cost", "weight")}
    fitting = [each for each in designs if all(each[name] <= limit for name, limit in limits.items())]
    floor, least_mtbf = middling(designs, "chance", rng), middling(designs, "mtbf", rng)
    questions = [
        ({"maximize": "availability", "limits": limits}, max(each["chance"] for each in fitting)),
        ({"maximize": "mtbf", "limits": limits}, max(each["mtbf"] for each in fitting)),
        (
            {"minimize": "cost", "require": {"availability": floor}},
            min(each["cost"] for each in designs if each["chance"] >= floor),
        ),
        (
            {"minimize": "weight", "require": {"mtbf": least_mtbf}},
            min(each["weight"] for each in designs if each["mtbf"] >= least_mtbf),
        ),
        (
            {"minimize": "total_cost", "economics": {"downtime_cost": 0.5}, "limits": limits},
            min(each["running"] + 0.5 * (1 - each["chance"]) for each in fitting),
        ),
        (
            {"minimize": "life_cycle_cost", "economics": {"downtime_cost": 0.5, "service_life": 2}, "limits": limits},
            min(each["cost"] + 2 * 8760 * (each["running"] + 0.5 * (1 - each["chance"])) for each in fitting),
        ),
    ]
    for question, best in questions:
        result = optalloc.solve(keys | question)
        assert (result.status, result.objective) == ("optimal", close(best, 1e-7)), question
        assert sum(own.uses["cost"] for own in result.subsystems) == result.uses["cost"]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_most_reliable_is_that_of_enumeration(shape):
    keys, designs, rng = sample(shape, 0, repaired=False)
    limit = middling(designs, "cost", rng)
    result = optalloc.solve(keys | {"maximize": "reliability", "limits": {"cost": limit}})
    best = max(each["chance"] for each in designs if each["cost"] <= limit)
    assert (result.status, result.objective) == ("optimal", close(best))


@pytest.mark.parametrize("shape", ["series", "shared feed", "nested", "backed up"])
def test_open_counts_give_what_wide_ranges_do(shape):
    keys, _, _ = sample(shape, 1)

    def with_units(units):
        return keys | {"subsystem": [each | {"units": units} for each in keys["subsystem"]]}

    for question in (
        {"minimize": "cost", "require": {"availability": 1 - 1e-8}},
        {"minimize": "total_cost", "economics": {"downtime_cost": 1000}},
        {"maximize": "availability", "limits": {"cost": 50}},
    ):
        wide, unbounded = (optalloc.solve(with_units(units) | question) for units in ({"max": 12}, {"min": 1}))
        assert (unbounded.status, unbounded.objective) == ("optimal", close(wide.objective))


def plant(pump=None, drive=None, **keys):
    """A feed that is shared, and up to three copies of a pump and its drive."""

    def subsystem(name, mtbf, cost, more):
        part = {"name": "A", "mtbf": mtbf, "mttr": 50, "uses": {"cost": cost}}
        return {"name": name, "units": [1, 2], "costs": {"per_spare": 0.5}, "parts": [part]} | (more or {})

    subsystems = [
        subsystem("feed", 9000, 2, {"units": 1}),
        subsystem("pump", 900, 5, pump),
        subsystem("drive", 2000, 3, drive),
    ]
    return {"structure": train(series("feed", "pump", "drive"), (1, 2, 3), 1, ["feed"]), "subsystem": subsystems} | keys


def by_hand(keys, copies, units):
    feed, pump, drive = keys["subsystem"]
    each = [
        own | {"name": f"{own['name']} {n}", "units": count}
        for n in range(copies)
        for own, count in zip((pump, drive), units, strict=True)
    ]
    sides = parallel(*(series("feed", f"pump {n}", f"drive {n}") for n in range(copies)))
    return keys | {"structure": sides, "subsystem": [feed, *each]}


UNREPAIRED = {"repair": "none"}
TESTED = {"test_interval": 700}


@pytest.mark.parametrize(
    ("goal", "keys"),
    [
        ("reliability", plant(mission_time=1500)),
        ("availability", plant(TESTED, TESTED)),
        ("mtbf", plant(TESTED)),
        ("mttf", plant(defaults=UNREPAIRED)),
    ],
    ids=["repaired during the mission", "tested", "tested, for the MTBF", "mean life"],
)
def test_what_does_not_follow_from_each_subsystems_own_figure(goal, keys):
    keys = keys | {"maximize": goal, "limits": {"cost": 25}}
    every = itertools.product((1, 2, 3), itertools.product((1, 2), repeat=2))
    fitting = [(copies, units) for copies, units in every if 2 + copies * (5 * units[0] + 3 * units[1]) <= 25]
    best = max(optalloc.evaluate(by_hand(keys, *each)).measures[goal] for each in fitting)
    result = optalloc.solve(keys)
    assert (result.status, result.objective, result.lower_bounds) == ("optimal", close(best, 1e-6), [])


def test_the_mean_life_of_copies_of_one_subsystem():
    pump = {"name": "pump", "units": 1, "parts": [{"name": "A", "mtbf": 600, "uses": {"cost": 1}}]}
    keys = {"maximize": "mttf", "limits": {"cost": 3}, "structure": optalloc.train("pump", optalloc.Range(1, 5))}
    result = optalloc.solve(keys | {"subsystem": [pump]})
    assert (result.status, result.objective) == ("optimal", close(600 * (1 + 1 / 2 + 1 / 3), 1e-6))


def sized(capacity):
    return {"parts": [{"name": "A", "mtbf": 900, "mttr": 50, "capacity": capacity, "uses": {"cost": 5}}]}


def down(mtbf, units, repair_time=50):
    return (repair_time / (mtbf + repair_time)) ** units


@pytest.mark.parametrize("demand", [[[100, 1]], [[100, 4], [50, 5], [0, 1]]], ids=["one level", "a curve"])
def test_a_train_of_full_size_copies_against_a_demand(demand):
    economics = {"unserved_cost": 1e-3, "downtime_cost": 0.01, "service_life": 3}
    keys = plant(sized(100), minimize="life_cycle_cost", economics=economics, demand=demand)
    keys["subsystem"][0] |= sized(50) | {"units": [1, 2, 3, 4]}
    keys["subsystem"] = [own | {"costs": {}} for own in keys["subsystem"]]

    def cost(copies, feeds, pumps, drives):
        works, total = 1 - (1 - (1 - down(900, pumps)) * (1 - down(2000, drives))) ** copies, 0.0
        for (level, weight), up in itertools.product(demand, range(feeds + 1)):
            chance = math.comb(feeds, up) * (900 / 950) ** up * down(900, feeds - up)
            for state, output in ((works, 50 * up), (1 - works, 0)):
                total += weight * chance * state * (1e-3 * max(level - output, 0) + 0.01 * (output < level))
        return 5 * feeds + copies * (5 * pumps + 3 * drives) + 3 * 8760 * total / sum(each for _, each in demand)

    result = optalloc.solve(keys)
    best = min(itertools.starmap(cost, itertools.product((1, 2, 3), (1, 2, 3, 4), (1, 2), (1, 2))))
    assert (result.status, result.objective) == ("optimal", close(best))
    assert [own["name"] for own in result.capacity["subsystems"]] == ["feed", "pump", "drive"]
    assert "Capacity against demand" in str(result)


def test_a_continuous_range_inside_a_train_is_bounded_and_polished():
    part = {"name": "A", "mtbf": {"min": 300, "max": 30_000}, "mttr": 50, "upkeep": 1e-4}
    part["uses"] = {"cost": {"coefficient": 0.1, "exponent": 0.5}}
    keys = plant({"parts": [part], "units": 1}, {"units": 1}, minimize="life_cycle_cost")
    keys["subsystem"] = [own | {"costs": {}} for own in keys["subsystem"]]
    result = optalloc.solve(keys | {"economics": {"downtime_cost": 0.1, "service_life": 2}})
    mtbf, copies = np.geomspace(300, 30_000, 100_000), np.array([[1], [2], [3]])
    works = (1 - down(9000, 1)) * (1 - (1 - (1 - down(mtbf, 1)) * (1 - down(2000, 1))) ** copies)
    best = (2 + copies * (3 + 0.1 * mtbf**0.5) + 2 * 8760 * (1e-4 * copies + 0.1 * (1 - works))).min()
    assert result.objective == close(best, 1e-8) and result.subsystems["pump"].copies > 1
    assert best * (1 - 1e-3) < result.bound <= best


def test_new_copies_may_be_chosen_beside_todays_plant():
    keys = plant({"units": 1}, {"units": 1}, maximize="availability", limits={"cost": 16})
    keys["subsystem"][0]["existing"] = {"A": 1}
    result = optalloc.solve(keys | {"structure": parallel("feed", train(series("pump", "drive"), (1, 2, 3)))})
    assert (result.subsystems["pump"].copies, result.baseline.measures["unavailability"]) == (2, close(down(9000, 1)))
    again = optalloc.evaluate(optalloc.fixed_problem(optalloc.Result.from_dict(json.loads(result.to_json()))))
    assert again.upgrade["downtime_saved"] == close(result.upgrade["downtime_saved"])


def test_a_limit_that_one_more_copy_would_break_has_a_price():
    names = list("abcde")
    part = {"name": "A", "availability": 0.9, "uses": {"cost": 2}}
    subsystems = [{"name": name, "units": 1, "parts": [part]} for name in names]
    keys = {"maximize": "availability", "limits": {"cost": 15}, "structure": train(series(*names), (1, 2))}
    assert optalloc.solve(keys | {"subsystem": subsystems}).prices["cost"] == close(0.9**5 * (1 - 0.9**5) / 10)


@pytest.mark.parametrize("shape", ["shared feed", "nested", "shared by the outer", "backed up", "two trains"])
def test_rules_on_a_train_give_the_optimum_of_enumeration(shape):
    keys, designs, rng = sample(shape, 3)
    keys |= {"minimize": "life_cycle_cost", "economics": {"downtime_cost": 0.5, "service_life": 2}}
    least = middling(designs, "weight", rng)
    result = optalloc.solve(keys, constraints=lambda model: [model.uses["weight"] >= least])
    heavy = [each for each in designs if each["weight"] >= least]
    best = min(each["cost"] + 2 * 8760 * (each["running"] + 0.5 * (1 - each["chance"])) for each in heavy)
    assert (result.status, result.objective) == ("optimal", close(best, 1e-7))


@pytest.fixture(scope="module")
def solved():
    return optalloc.solve(plant(drive={"units": 1}, maximize="availability", limits={"cost": 18}))


def test_a_result_has_the_figures_of_the_plant_written_by_hand(solved):
    theirs = optalloc.evaluate(by_hand(plant(), 2, (1, 1)))
    assert dict(solved.measures) == pytest.approx(dict(theirs.measures), rel=1e-7, abs=0)
    assert [(own.copies, own.units, own.uses["cost"]) for own in solved.subsystems] == [
        (None, 1, 2),
        (2, 1, 10),
        (2, 1, 6),
    ]
    assert solved.subsystems["pump"].importance == close(2 * theirs.subsystems["pump 0"].importance)
    assert "pump, drive: 2N (1oo2), 2 copies of which 1 must work, sharing feed" in str(solved)
    curves = [optalloc.over_time(each, [300]).iloc[0].tolist() for each in (solved, theirs)]
    assert curves[0] == close(curves[1])


def test_a_saved_result_and_its_fixed_problem_keep_the_copies(solved):
    opened = optalloc.Result.from_dict(json.loads(solved.to_json()))
    fixed = optalloc.fixed_problem(opened)
    assert (opened.trains, fixed.structure.copies) == (solved.trains, 2)
    assert optalloc.evaluate(fixed).measures == solved.measures


def test_the_simulator_agrees_and_follows_each_copy(solved):
    seen = optalloc.simulate(solved, seed=1, events=60_000, times=[200])
    assert list(seen.subsystems) == ["feed", "pump #1", "drive #1", "pump #2", "drive #2"]
    verdicts = [each.verdict for own in (seen.measures, *seen.subsystems.values()) for each in own.values()]
    assert seen.measures["unavailability"].analytic == solved.measures["unavailability"]
    assert set(verdicts) <= {"inside", "near"}


def test_the_studies_choose_the_copies_too(solved, tmp_path):
    curve = optalloc.frontier(plant(maximize="availability", limits={"cost": 26})).to_frame()
    for cost, reached in zip(curve["cost"], curve["availability"], strict=True):
        assert optalloc.solve(plant(maximize="availability", limits={"cost": cost})).objective == close(reached)
    swept = optalloc.sweep(solved.problem, {"structure.copies": [1, 2]})
    assert swept["availability"][1] == solved.objective > swept["availability"][0]
    assert "subsystem.pump.parts.A.mtbf" in set(optalloc.sensitivity(solved)["input"])
    optalloc.report(solved, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "pump #2" in page and "2N (1oo2)" in page


def test_a_common_cause_is_said_to_stay_within_each_copy():
    keys = plant({"units": 2, "common_cause": 0.1}, {"units": 1})
    result = optalloc.evaluate(keys | {"structure": train(BODY, [2], 1, ["feed"])})
    assert result.measures["availability"] == close(
        optalloc.evaluate(by_hand(keys, 2, (2, 1))).measures["availability"]
    )
    assert any("common cause of pump acts within each copy" in note for note in result.notes)


def test_an_upgrade_of_fixed_copies_counts_each_copys_units():
    keys = plant({"existing": {"A": 1}}, {"existing": {"A": 1}}, maximize="availability", limits={"cost": 12})
    keys["subsystem"][0]["existing"] = {"A": 1}
    result = optalloc.solve(keys | {"structure": keys["structure"] | {"copies": 2}})
    assert (result.uses["cost"], result.subsystems["pump"].units) == (10, 2)
    assert result.baseline.measures["availability"] == close(
        optalloc.evaluate(by_hand(plant(), 2, (1, 1))).measures["availability"]
    )


def test_a_named_train_is_the_same_hardware_wherever_it_stands():
    keys = plant(maximize="availability", limits={"cost": 30})
    groups = {"pumping": train("pump", (1, 2, 3))}
    structure = parallel(series("pumping", "feed"), series("pumping", "drive")) | {"groups": groups}
    result = optalloc.solve(keys | {"structure": structure})
    plain = optalloc.solve(keys | {"structure": series(groups["pumping"], parallel("feed", "drive"))})
    assert (result.objective, [each["name"] for each in result.trains]) == (close(plain.objective), ["pumping"])
    assert optalloc.evaluate(optalloc.fixed_problem(result)).objective == close(result.objective)


@pytest.mark.parametrize(
    ("copies", "required", "words"),
    [(1, 1, "N (1oo1)"), (3, 1, "N+2 (1oo3)"), (3, 2, "N+1 (2oo3)"), (4, 2, "2N (2oo4)")],
)
def test_the_fields_words(copies, required, words):
    pump = {"name": "pump", "units": 1, "parts": [{"name": "A", "availability": 0.9}]}
    result = optalloc.evaluate({"structure": train("pump", [copies], required), "subsystem": [pump]})
    chance = sum(math.comb(copies, up) * 0.9**up * 0.1 ** (copies - up) for up in range(required, copies + 1))
    assert (result.trains[0]["arrangement"], result.measures["availability"]) == (words, close(chance))


BODY = series("feed", "pump", "drive")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"structure": {"train": BODY}}, '"copies" is missing'),
        ({"structure": {"train": BODY, "copies": {"min": 1}}}, "no upper end"),
        ({"structure": {"train": BODY, "copies": 10**6}}, "too many"),
        ({"structure": {"train": BODY, "copies": 0}}, "copies"),
        ({"structure": train(BODY, [2], 3)}, "3 copies are required"),
        ({"structure": BODY | {"copies": 2}}, "only a train"),
        ({"structure": train(BODY, [2], 1, ["fed"])}, 'Did you mean "feed"'),
        ({"structure": train(BODY, [2], 1, BODY["series"])}, "nothing to copy"),
        ({"structure": series(train(BODY, [2]), "feed")}, "also named outside"),
        ({"structure": train(train(train(BODY, [100]), [100]), [100])}, "over 5,000 members"),
        (plant(sized(50), demand=100), "capacities of copies are not added up"),
        (plant(sized(100), demand=[[100, 1], [50, 1]], mission_time=100), "no reliability against a demand curve"),
        ({"uncertainty": True}, "same uncertain rates"),
        ({"maximize": "mttf"}, "mttf of a train"),
        (plant({"existing": {"A": 1}}), "copies of the train there are today"),
        (plant({"test_interval": {"min": 100, "max": 900}}), "continuous range"),
        (plant({"scheme": "stock", "units": None}), "stock cannot be copied"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(keys, words):
    with pytest.raises(InputError, match=words):
        optalloc.solve(plant(maximize="availability", limits={"cost": 30}) | keys)


def test_open_copies_cannot_be_evaluated_or_exported(tmp_path):
    keys = plant({"units": 1}, {"units": 1}, maximize="availability", limits={"cost": 30})
    with pytest.raises(InputError, match="copies of pump, drive is still open"):
        optalloc.evaluate(keys)
    with pytest.raises(InputError, match="only a series"):
        optalloc.export_model(optalloc.load(keys), tmp_path / "plant.lp")


@pytest.mark.parametrize(
    ("structure", "warned"),
    [
        (parallel(BODY, series("drive", "feed", "pump")), True),
        (series("feed", "drive", {"required": 2, "of": ["pump"] * 3}), True),
        ({"paths": [BODY["series"]] * 2}, True),
        (parallel("side", "side") | {"groups": {"side": BODY}}, True),
        (parallel(series("feed", "pump"), series("feed", "drive")), False),
    ],
)
def test_parallel_branches_of_the_same_hardware_are_pointed_to_copies(structure, warned):
    result = optalloc.evaluate(plant({"units": 1}, {"units": 1}, structure=structure))
    assert any("copies = 2" in warning for warning in result.warnings) == warned
